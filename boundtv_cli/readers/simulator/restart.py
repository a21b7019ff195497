"""Reading the pressures of a simulation from its restart files, unified or split."""

import datetime
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.units import size_of
from boundtv_cli.readers.simulator.grid import Grid, beside
from boundtv_cli.readers.simulator.header import Header
from boundtv_cli.readers.simulator.records import Record, numeric_array, read_arrays, records

_MAX_PRESSURE = 1e6  # MPa. Far beyond any reservoir, and below the 10²⁰ that marks a missing value.
_SPLIT = re.compile(r"\.([xf])\d{4}", re.IGNORECASE)


@dataclass(frozen=True)
class Step:
    """A report step that holds pressures."""

    time: np.datetime64
    file: Path
    position: int
    """How many steps with pressures come before it in that file."""

    @property
    def date(self) -> np.datetime64:
        """The step's day."""
        return np.datetime64(str(self.time), "D")


class Restart:
    """The steps of a simulation. Pressures are read on demand, in MPa and per active cell."""

    def __init__(self, path: Path, grid: Grid) -> None:
        self.path, self.grid = path, grid
        self._check_same_active_cells()
        steps = {}  # A run that was restarted repeats steps, and the later copy holds.
        for file in _restart_files(path):
            for position, (header, _) in enumerate(_pressure_records(file)):
                header.check_shape(grid.shape, file, grid.path)
                if header.time is None:
                    raise InputError(f"{file}: INTEHEAD gives a step no valid date.")
                steps[header.time] = Step(np.datetime64(header.time, "m"), file, position)
        self.steps = [steps[time] for time in sorted(steps)]
        if len(self.steps) < 2:
            held = f"PRESSURE on {self.steps[0].date} only" if self.steps else "no PRESSURE"
            raise InputError(
                f"{path} holds {held}, and a change needs two report steps. Name a unified "
                "restart file (UNRST), or one of a split set (X0000, X0001, ...) with the others "
                "beside it. The deck asks for them with RPTRST."
            )

    def _check_same_active_cells(self) -> None:
        """Refuse another realisation of the grid, with as many active cells but other ones."""
        own, pores = beside(self.path, "INIT"), self.grid.activity.pore_volume.ravel()
        if own is None or own.samefile(self.grid.init):
            return
        theirs = numeric_array(read_arrays(own, "PORV"), "PORV", own)
        if len(theirs) == len(pores) and np.any((theirs > 0) != (pores > 0)):
            raise InputError(
                f"{self.path} is of a run whose active cells, by {own.name}, differ from those of "
                f"{self.grid.path}. Set reservoir.simulator to the EGRID file of that run."
            )

    def interval(self, dates: Sequence[datetime.date] | None) -> tuple[Step, Step]:
        """The steps on these two dates, or else the first and the last.

        Of a split set, the last is the file that was named, unless that is the first.
        """
        if dates is not None:
            first, last = map(self.step_on, dates)
            if first.time >= last.time:
                raise InputError(f"{self.path}: the dates must be [first, last], and differ.")
            return first, last
        named = [step for step in self.steps[1:] if step.file == self.path]
        return self.steps[0], (named or self.steps)[-1]

    def step_on(self, date: datetime.date) -> Step:
        """The first step on this day."""
        day = np.datetime64(date, "D")
        nearest = sorted(self.steps, key=lambda step: abs(step.date - day))
        if nearest[0].date != day:
            listed = ", ".join(sorted(str(step.date) for step in nearest[:6]))
            raise InputError(
                f"{self.path} has no report step on {date}. Its steps run from "
                f"{self.steps[0].date} to {self.steps[-1].date}, and the nearest are {listed}."
            )
        return nearest[0]

    def at(self, times: Array) -> Iterator[Array]:
        """The active cells' pressures in MPa at each time, linear between the report steps.

        Before the first step the reservoir is taken to be at rest. Nothing is known after the last.
        """
        known = np.array([step.time for step in self.steps])
        times = times.astype(known.dtype)
        if times.max() > known[-1]:
            raise InputError(
                f"{self.path} ends on {self.steps[-1].date}, before "
                f"{times.max().astype('datetime64[D]')}, a date of the observations. Run the "
                "simulation further, or leave the later observations out."
            )
        if times.min().astype("datetime64[D]") < self.steps[0].date:
            findings.warn(
                "assumed-dates",
                f"{self.path} begins on {self.steps[0].date}, after the first observations. The "
                "pressure is taken as constant until then, which is wrong if the field was "
                "already in production.",
            )
        places = np.interp(times.astype(float), known.astype(float), np.arange(len(known)))
        reader = _PressureReader(self.grid)
        held: dict[int, Array] = {}  # Only the two steps around the present time stay in memory.
        for place in places:
            before, after = math.floor(place), math.ceil(place)
            held = {
                n: held[n] if n in held else reader.read(self.steps[n])
                for n in sorted({before, after})
            }
            yield held[before] + (place - before) * (held[after] - held[before])


class _PressureReader:
    """Reads the pressures of steps. Steps in the file's own order take one pass through it."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._last: Step | None = None
        self._records: Iterator[tuple[Header, Record]] = iter(())

    def read(self, step: Step) -> Array:
        """The step's pressure in each active cell, in MPa."""
        last, skipped = self._last, step.position
        if last and last.file == step.file and last.position < step.position:
            skipped -= last.position + 1
        else:
            self._records = _pressure_records(step.file)
        header, record = next(islice(self._records, skipped, None))
        self._last = step
        what = f"{step.file}: PRESSURE on {step.date}"
        values = numeric_array({"PRESSURE": record.read()}, "PRESSURE", step.file)
        pressure = self._grid.activity.mean(values, what) * size_of(header.pressure_unit)
        if missing := int(np.sum(~(np.abs(pressure) < _MAX_PRESSURE))):
            raise InputError(f"{what} has no value in {missing:,} active cells.")
        return pressure


def _restart_files(path: Path) -> list[Path]:
    """The file itself, or the whole of the split set that it is one of."""
    if not (split := _SPLIT.fullmatch(path.suffix)):
        return [path]
    pattern = re.compile(rf"\.{split[1]}\d{{4}}")
    siblings = (file for file in path.parent.iterdir() if file.stem == path.stem)
    return sorted(file for file in siblings if pattern.fullmatch(file.suffix))


def _pressure_records(file: Path) -> Iterator[tuple[Header, Record]]:
    """Each step's header, with its PRESSURE on the main grid."""
    header = None
    for record in records(file):
        if record.keyword == "INTEHEAD":
            header = Header.of(record.read(), file)
        elif record.keyword == "PRESSURE" and header is not None:
            yield header, record
            header = None
