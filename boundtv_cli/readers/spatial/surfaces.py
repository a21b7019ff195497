"""The surfaces that geomodelling software exports: IRAP classic, ZMAP+ and CPS-3.

All three give values at nodes. GDAL has no driver for IRAP or CPS-3, and its ZMAP+ driver takes
only columns of the declared width, which not every exporter keeps to.
"""

import contextlib
import math
import re
import struct
from pathlib import Path

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.units import Unit
from boundtv_cli.readers import limits
from boundtv_cli.readers.raster import IRAP_GAP, Raster
from boundtv_cli.readers.source import Source
from boundtv_cli.readers.spatial.projection import MAX_COORDINATE
from boundtv_cli.readers.tables.headers import stated_unit

TITLES = {
    "irap": "IRAP ASCII surface",
    "irap-binary": "IRAP binary surface",
    "zmap": "ZMAP+ grid",
    "cps3": "CPS-3 grid",
}
"""The name of each format, by the kind of source."""
_CHUNK_CHARACTERS = 2**22  # So much text is split into words at a time, to bound the memory.
_UNIT_COMMENT = re.compile(
    r"^[ \t]*(?:[!#]|->)[^\n]{0,80}?\b(xy|x y|horizontal|z|depth|vertical)[ _-]?units?"
    r"[ \t]*[:=][ \t]*([^\n,;]{1,40})",
    re.I | re.M,
)


def recognise(source: Source) -> bool:
    """Whether the file is in one of these formats."""
    return source.format in TITLES


def read_raster(source: Source, dataset: str | None) -> Raster:
    """The surface, with any units that its comments state."""
    path, title = source.path, TITLES[source.format]
    if dataset:
        raise InputError(f"{path} holds one surface, so it has no dataset {dataset!r}. Remove it.")
    with limits.parsing(path, f"a {title}"), np.errstate(all="ignore"):
        if source.format == "irap-binary":
            raster, text = _irap_binary(source), ""
        else:
            text = source.text(limits.MAX_SURFACE_BYTES)
            raster = {"irap": _irap_text, "zmap": _zmap, "cps3": _cps3}[source.format](path, text)
        assert raster.y is not None
        steps = np.r_[np.diff(raster.x), np.diff(raster.y)]
        on_a_map = (np.abs(raster.outline()) < MAX_COORDINATE).all()
        if not on_a_map or not (np.abs(steps) > 1e-12).all():
            raise InputError(f"{path}: the limits or the spacing in its header give no grid.")
    findings.note(f"{path.name}: {title}")
    unit, axis_unit = commented_units(text)
    return raster.mapped(np.asarray, unit=unit, axis_unit=axis_unit)


def commented_units(text: str) -> tuple[str, Unit | None]:
    """The units of the values and of the coordinates, from comments such as `! Z units: feet`."""
    unit, axis_unit = "", None
    for which, name in _UNIT_COMMENT.findall(text[:20_000]):
        if which.lower() in ("z", "depth", "vertical"):
            unit = name.strip()
        elif (found := stated_unit(name.strip())) and found.quantity == "length":
            axis_unit = found
    return unit, axis_unit


def numbers(path: Path, text: str, start: int = 0) -> Array:
    """The numbers in `text` from `start` on. Blanks separate them, or only their minus signs."""
    pieces = [np.empty(0)]
    while start < len(text):
        gap = re.compile(r"\s|$").search(text, min(start + _CHUNK_CHARACTERS, len(text)))
        stop = gap.end() if gap else len(text)
        try:
            pieces.append(np.array(text[start:stop].split(), float))
        except ValueError:
            pieces.append(_fortran_numbers(path, text, start, stop))
        start = stop
    return np.concatenate(pieces)


def check_count(path: Path, count: int, rows: float, columns: float) -> tuple[int, int]:
    """The rows and columns that a header declares. Raise unless they make `count` values."""
    if rows % 1 or columns % 1 or min(rows, columns) < 1 or rows * columns != count:
        raise InputError(
            f"{path}: its header declares {rows:,.10g} rows of {columns:,.10g} values, but it "
            f"holds {count:,}. It may be cut short or edited: export it again."
        )
    return int(rows), int(columns)


def _fortran_numbers(path: Path, text: str, start: int, stop: int) -> Array:
    """Parse word by word, which allows D for an exponent and finds the line of a stray word."""
    found: list[float] = []
    for n, line in enumerate(text[start:stop].split("\n")):
        for word in re.sub(r"(?<=[\d.])(?=-)", " ", line).split():
            try:
                found.append(float(word.lower().replace("d", "e")))
            except ValueError:
                line_number = text.count("\n", 0, start) + n + 1
                raise InputError(
                    f"{path}, line {line_number}: {word[:40]!r} is not a number. Correct it, or "
                    "export the grid again."
                ) from None
    return np.array(found)


def _irap_text(path: Path, text: str) -> Raster:
    """Read IRAP classic text: nineteen numbers of header, and then the values."""
    values = numbers(path, text)
    return _irap(path, values[19:], values[:12].tolist())


def _irap_binary(source: Source) -> Raster:
    """Read IRAP's big-endian Fortran records: three of header, in 100 bytes, then the values."""
    data = source.content(limits.MAX_SURFACE_BYTES)
    code, rows, *box, dx, dy = struct.unpack_from(">4x2i6f", data)
    header = [code, rows, dx, dy, *box, *struct.unpack_from(">44xi3f", data)]
    records, at = [np.empty(0, ">f4")], 100
    while at < len(data):
        (size,) = struct.unpack_from(">I", data, at)
        records.append(np.frombuffer(data, ">f4", size // 4, at + 4))
        at += size + 8
    return _irap(source.path, np.concatenate(records).astype(float), header)


def _irap(path: Path, values: Array, header: list[float]) -> Raster:
    """Lay values row by row from the first node, and turn them anticlockwise about it."""
    _, rows, dx, dy, x0, _, y0, _, columns, angle, *pivot = header
    rows, columns = check_count(path, len(values), rows, columns)
    values = np.where(values >= IRAP_GAP, np.nan, values).reshape(1, rows, columns)
    x, y = dx * np.arange(columns), dy * np.arange(rows)
    if not angle:
        return Raster.from_array(values, x=x0 + x, y=y0 + y)
    if any(pivot) and math.dist(pivot, (x0, y0)) > min(abs(dx), abs(dy)):
        findings.warn(
            "reservoir-geometry",
            f"{path.name}: its header names a pivot apart from its first node. It was rotated "
            "about the first node: check where it lies, or export it unrotated.",
        )
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    frame = np.array([[cos, -sin, x0], [sin, cos, y0]])
    return Raster.from_array(values, x=x, y=y, frame=frame)


def _zmap(path: Path, text: str) -> Raster:
    """Read ZMAP+: a header between two lines of @, any remark after a +, and then the values."""
    text = re.sub(r"(?m)^[ \t]*(!|\+(?![\d.])).*", "", text)
    marks = list(re.finditer(r"(?m)^[ \t]*@.*", text[:100_000]))
    if len(marks) < 2:
        raise InputError(f"{path}: no line of @ ends its ZMAP+ header. Export it again.")
    lines = text[marks[0].end() : marks[1].start()].strip().split("\n")
    fields = [
        field.strip() for line in lines for field in line.strip().removesuffix(",").split(",")
    ]
    width, gap, gap_text, decimals = fields[:4]
    rows, columns, *extent = map(float, fields[5:11])
    body = text[marks[1].end() :]
    if gap_text:
        text = text[: marks[1].end()] + re.sub(rf"(?<!\S){re.escape(gap_text)}(?!\S)", "nan", body)
    try:
        values = numbers(path, text, marks[1].end())
    except InputError:  # Numbers that fill their columns have no blank between them.
        values = numbers(path, re.sub(f"(.{{{max(int(width), 4)}}})", r"\1 ", body))
    _blank(values, gap, gap_text)
    if "." not in body and int(decimals or 0) > 0:
        findings.warn(
            "assumed-unit",
            f"{path.name}: its values have no decimal point, and were read as they stand, though "
            f"its header implies {decimals} decimals. Check their size.",
        )
    return _column_major_raster(path, values, rows, columns, extent)


def _cps3(path: Path, text: str) -> Raster:
    """Read CPS-3: lines of header that start with FS, a title after ->, and then the values."""
    lines = re.findall(r"(?m)^[ \t]*(FS\w+)(.*)", text[:100_000])
    header = {key: re.findall(r'"[^"]*"|\S+', items) for key, items in lines}
    values = numbers(path, re.sub(r"(?m)^[ \t]*(FS|->|!).*", "", text))
    _blank(values, header["FSASCI"][:5][-1])  # the fifth item, or the last of fewer
    rows, columns = map(float, header["FSNROW"][:2])
    extent = [float(n) for n in header["FSLIMI"][:4]]
    return _column_major_raster(path, values, rows, columns, extent)


def _blank(values: Array, *marks: str) -> None:
    """Set to NaN the values that equal one of a header's marks, which may be empty or a word."""
    for mark in marks:
        with contextlib.suppress(ValueError):
            values[np.isclose(values, float(mark.upper().replace("D", "E")), 1e-7, 0)] = np.nan


def _column_major_raster(
    path: Path, values: Array, rows: float, columns: float, box: list[float]
) -> Raster:
    """Lay values column by column from the west, each from north to south."""
    rows, columns = check_count(path, len(values), rows, columns)
    west, east, south, north = box
    x, y = np.linspace(west, east, columns), np.linspace(north, south, rows)
    return Raster.from_array(values.reshape(columns, rows).T[None], x=x, y=y)
