"""INTEHEAD, the array of whole numbers that heads an INIT file and each step of a restart."""

import datetime
from dataclasses import dataclass
from pathlib import Path

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.readers.simulator.records import numeric_array

# The name of each of Eclipse's unit systems, with its units of length and pressure.
SYSTEMS = {
    1: ("METRIC", "m", "bar"),
    2: ("FIELD", "ft", "psi"),
    3: ("LAB", "cm", "atm"),
    4: ("PVT-M", "m", "atm"),
}
# Positions in INTEHEAD, from 0.
UNITS, NI, NJ, NK, DAY, MONTH, YEAR, HOUR, MINUTE = 2, 8, 9, 10, 64, 65, 66, 206, 207


@dataclass(frozen=True)
class Header:
    """The units and the size of a simulation, and the time of one of its steps."""

    system: str
    length_unit: str
    pressure_unit: str
    shape: tuple[int, int, int]
    """(k, j, i). With dual porosity, k may count the matrix's layers and the fractures' too."""
    time: datetime.datetime | None

    @classmethod
    def of(cls, values: Array, path: Path) -> "Header":
        """The header in the INTEHEAD array of the file `path`."""
        values = numeric_array({"INTEHEAD": values}, "INTEHEAD", path, NK + 1)
        items = [max(int(item), 0) for item in values]  # Eclipse writes -2345 for an unset item.
        items += [0] * (MINUTE + 1 - len(items))
        if items[UNITS] not in SYSTEMS:
            raise InputError(
                f"{path}: INTEHEAD gives the unit system {items[UNITS]}, which is none of 1 "
                "(METRIC), 2 (FIELD), 3 (LAB) and 4 (PVT-M). Write it again from the simulator."
            )
        try:
            time = datetime.datetime(items[YEAR], items[MONTH], items[DAY])
            time += datetime.timedelta(hours=items[HOUR] % 24, minutes=items[MINUTE] % 60)
        except ValueError:
            time = None
        return cls(*SYSTEMS[items[UNITS]], (items[NK], items[NJ], items[NI]), time)

    def check_shape(self, shape: tuple[int, ...], path: Path, grid: Path) -> None:
        """Raise unless the file `path`, with this header, is of a grid of `shape` (k, j, i)."""
        if self.shape[1:] != shape[1:] or self.shape[0] not in (shape[0], 2 * shape[0]):
            raise InputError(
                f"{path} is of a grid of {dimensions(self.shape)} cells, but {grid} has "
                f"{dimensions(shape)}. They must come from one run of the simulator."
            )


def dimensions(shape: tuple[int, ...]) -> str:
    """A shape (k, j, i) as engineers write it: i × j × k."""
    return " × ".join(map(str, shape[::-1]))
