"""LAS files, and the heights that a well's header gives."""

import io
import logging
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import require
from boundtv_cli.core.parsing.decoding import decode
from boundtv_cli.core.units import METRE, parse_unit
from boundtv_cli.readers import limits
from boundtv_cli.readers.tables.table import Table

NULLS = (-999.25, -999.0, -9999.0, -99999.0)
"""What well logs write for a missing value."""


def is_las(path: Path) -> bool:
    """Whether the file opens with the version section of the Log ASCII Standard."""
    with limits.parsing(path, "a file"), path.open("rb") as file:
        return re.search(rb"(?im)^(\xef\xbb\xbf)?\s*~v", file.read(4096)) is not None


class LasTable(Table):
    """The curves of a LAS file, each headed by its mnemonic and its unit."""

    def __init__(self, path: Path) -> None:
        lasio = require("lasio", "geo", f"{path}, a LAS file,")
        logging.getLogger("lasio").setLevel(logging.ERROR)
        with limits.parsing(path, "a LAS file"):
            text = decode(path.read_bytes(), path)[0].replace("\xa0", " ")
            las = lasio.read(io.StringIO(text))
        self.curves, items = list(las.curves), [*las.params, *las.well]
        for item in (*self.curves, *items):
            item.unit = {"F": "ft"}.get(item.unit.upper(), item.unit)
        names = [f"{c.original_mnemonic} ({c.unit})".removesuffix(" ()") for c in self.curves]
        super().__init__(path, names, len(self.curves[0].data) if names else 0)
        self._header = {item.original_mnemonic: item for item in items if item.value != ""}
        index = [*self.curves[:1], *(self._header.get(name) for name in ("STRT", "STOP", "STEP"))]
        self.depth_unit = next((item.unit for item in index if item is not None and item.unit), "")
        """The unit of the index curve, or else that of its range."""
        comments = re.findall(r"(?m)^\s*#.*", text[:20_000])
        self.preamble = "\n".join([*comments, las.other, *(c.descr for c in self.curves[:1])])

    def numbers(self, columns: Sequence[int]) -> list[Array]:
        with limits.parsing(self.path, "a LAS file"):
            return [np.asarray(self.curves[n].data, dtype=float) for n in columns]

    def texts(self, column: int) -> Array:
        return np.asarray(self.curves[column].data, dtype=str)

    def heights(self) -> tuple[float, float, float]:
        """The log's zero and the ground above sea level, and that zero above the ground.

        Each is in metres, or NaN if the header does not give it. The log is measured from LMF,
        which is APD above the permanent datum PDAT, which is EPD above sea level.
        """
        above, datum = self._length("APD"), self._length("EPD")
        ground = _first(self._length("EGL", "GL"), -abs(self._length("WD", "WDEP")))
        on_ground = self._says("PDAT", r"g\.? ?l|ground")
        if on_ground:
            ground = datum = _first(datum, ground)
        elif self._says("PDAT", r"m\.?s\.?l|.*sea level|lat|nap"):
            datum = _first(datum, 0.0)
        if self._says("LMF", r"g\.? ?l|ground"):
            return ground, ground, 0.0
        if self._says("LMF", r"m\.?s\.?l|.*sea level"):
            return 0.0, ground, -ground
        floor = self._length("EREF", "EKB", "KB", "EDF", "DF", "ERT", "ELEV")
        zero = _first(above + datum, floor)
        rig = _first(above if on_ground else np.nan, zero - ground)
        return zero, _first(ground, zero - rig), rig

    def _says(self, name: str, pattern: str) -> bool:
        """Whether the header has this item, with a value that starts with the pattern."""
        return name in self._header and bool(re.match(pattern, str(self._header[name].value), re.I))

    def _length(self, *names: str) -> float:
        """The first of these header items in metres, or NaN. Writers put 0 for an unknown one."""
        for item in (self._header[name] for name in names if name in self._header):
            found = re.match(r"([-+]?\d*\.?\d+) *([a-zA-Z]*)", str(item.value))
            if found and float(found[1]) not in (0, *NULLS):
                unit = parse_unit(found[2]) or parse_unit(item.unit or self.depth_unit) or METRE
                return float(found[1]) * unit.factor
        return np.nan


def _first(value: float, otherwise: float) -> float:
    """The value, unless it is NaN."""
    return otherwise if np.isnan(value) else value
