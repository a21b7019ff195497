"""Lines and polygons in a table of vertices, and the many ways in which programs tell them apart.

Each of these starts a new shape: a separating line (GMT's `>`, CPS-3's `->`, `END`, a lone number,
a row of 999, a count of vertices in Surfer's .bln), a blank line, a change in a column of names or
numbers, a vertex number that starts again, and the end of a closed ring.
"""

import re
from pathlib import Path

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.core.errors import InputError
from boundtv_cli.readers.formats.text import TextTable
from boundtv_cli.readers.spatial import projection
from boundtv_cli.readers.spatial.grid_tables import (
    coordinate_columns,
    read_coordinates,
    refuse_missing_coordinates,
)
from boundtv_cli.readers.tables.cells import CellTable
from boundtv_cli.readers.tables.headers import parse_header
from boundtv_cli.readers.tables.table import Table

Shape = list[Array]
"""The rings of a polygon, outer first, or the one trace of a line."""
_SEPARATOR = re.compile(r"(>|->|!|@|FF[A-Z]{4}|END$|\d{1,6}$)", re.I)
_END_MARK = re.compile(r"-?999+([.,]0*|\.9+)?|0?\.1\d*e\+?0?31|1(\.0*)?e\+?0?30", re.I)
_HOLE = re.compile(r"#\s*@H|>.*-Ph")
_SHAPE_HEADER = re.compile(
    r"(fault|poly|polygon|trace|line|seg|segment|part|stick|ring|shape|feature|object|group)?"
    r"(id|name|no|nr|num|number|index|idx)?|fid|label"
)
_VERTEX_HEADER = re.compile(
    r"(vertex|point|pt|node)(id|no|nr|num|number|index|ind)?|order|seq(uence)?"
)
_HEIGHT_HEADER = re.compile(r"z.{0,8}|.*(depth|elev|height|tvd).*")
_LEAP_RATIO = 20  # A step this many times the median one suggests two traces. A judgement.
_REVERSAL_COSINE = -0.7  # The cosine of a turn that doubles back, about 135°. A judgement.


def from_text(path: Path, text: str, crs: str | None) -> tuple[list[Shape], str | None]:
    """The shapes in a text file, and their projection if the file implies one."""
    lines = [line.strip(" ") for line in text.rstrip("\n").split("\n")]
    holes = [n for n, line in enumerate(lines) if _HOLE.match(line)]
    cuts = _bln_counts(path, lines) or [n for n, line in enumerate(lines) if _is_separator(line)]
    marks = [n for n in cuts if lines[n].startswith("@")]
    for n in (*cuts, *(range(marks[0], marks[1]) if len(marks) > 1 else ())):  # a ZMAP+ header
        lines[n] = ""
    shapes, own = from_table(TextTable(path, "\n".join(lines).encode()), crs, cuts, holes)
    if code := re.search(r"(?m)^#[^\n]{0,200}@Je(\d+)", text[:9000]):  # GMT's vector format
        own = f"EPSG:{code[1]}"
    return shapes, own


def from_table(
    table: Table, crs: str | None, cuts: list[int] | None = None, holes: list[int] | None = None
) -> tuple[list[Shape], str | None]:
    """The shapes in a table. `cuts` and `holes` are the lines that start a shape or a hole."""
    places, bare = coordinate_columns(table, crs is not None), False
    if not places and not (any(table.names) and table.header_is_certain):
        places, bare = _headerless_coordinates(table), True
    if "x" not in places or "y" not in places:
        raise InputError(
            f"{table.path} needs columns headed x and y, or lon and lat. {table.listing()}"
        )
    axes, own = read_coordinates(table, places)
    vertices = np.column_stack(axes)
    present = (np.abs(vertices) < 1e29).all(axis=1)
    refuse_missing_coordinates(table, (np.abs(vertices) < 1e29).any(axis=1) & ~present)
    if bare and crs and (np.abs(vertices[present]) <= (360, 90)).all():
        own = projection.LON_LAT
        findings.note(f"{table.path.name}: it has no header, and was read as longitude, latitude")
    lines = np.array(table.lines) if isinstance(table, CellTable) else np.arange(table.rows)
    skips = np.diff(lines) > 1
    skips &= ~skips.all()  # and the file is not merely double-spaced
    breaks = ~present
    breaks[1:] |= np.diff(np.searchsorted(cuts or [], lines)) > 0
    keys = _keys(table, set(places.values()), present, breaks, bare, parted=bool(skips.any()))
    # A blank line is a stray one if the names change without any.
    if all(skips[key[1:] != key[:-1]].all() for key in keys):
        breaks[1:] |= skips
    keys.append(np.cumsum(breaks))
    groups: dict[tuple[object, ...], list[int]] = {}
    for row in np.flatnonzero(present):
        groups.setdefault(tuple(key[row] for key in keys), []).append(int(row))
    is_hole = np.diff(np.searchsorted(holes or [], lines), prepend=0) > 0
    shapes: list[Shape] = []
    for rows in groups.values():
        _warn_if_joined(table, rows, rings := _split_rings(vertices[rows]))
        if is_hole[rows[0]] and shapes:
            shapes[-1] += rings
        else:
            shapes += [[ring] for ring in rings]
    return shapes, own


def _is_separator(line: str) -> bool:
    cells = re.split(r"[\s;]+|,(?!0+(?:\s|;|$))", line.strip(), maxsplit=3)[:3]
    ends = len(cells) > 1 and all(_END_MARK.fullmatch(cell) for cell in cells if cell)
    return (ends and all(cells[:2])) or _SEPARATOR.match(line) is not None


def _bln_counts(path: Path, lines: list[str]) -> list[int]:
    """The lines of a Surfer .bln file that give the number of vertices to follow."""
    filled = [n for n, line in enumerate(lines) if line.strip()]
    counts: list[int] = []
    at = 0
    while at < len(filled):
        found = re.fullmatch(r'(\d{1,9})([\s,]+[01]\b.*|[\s,]+".*|[\s,]*)', lines[filled[at]])
        if not found or int(found[1]) < 2:
            break
        counts.append(filled[at])
        at += int(found[1]) + 1
    is_bln = path.suffix.lower() == ".bln"
    if is_bln and at != len(filled):
        line = filled[at] if at < len(filled) else counts[-1]
        raise InputError(
            f"{path}, line {line + 1}: in a .bln file, each shape starts with its number of "
            "vertices, and has just so many. Correct the count."
        )
    # Under another name, one count that happens to fit could be a vertex such as (2, 1).
    lone = len(counts) == 1 and re.fullmatch(r"\d+[\s,]+[01]", lines[counts[0]]) and at < 6
    return counts if at == len(filled) and (is_bln or not lone) else []


def _headerless_coordinates(table: Table) -> dict[str, int]:
    """Without a header, x and y are the first two numbers, unless a shape's number comes first."""
    numeric = [n for n in range(len(table.names)) if n not in table.worded]
    if not 2 <= len(numeric) <= 4:
        return {}
    if len(numeric) > 2:
        (first,) = table.numbers(numeric[:1])
        steps = np.diff(first)
        if first[0] in (0, 1) and (np.isin(steps, (0, 1)) | (first[1:] == first[0])).all():
            lone = first[0] == 0 and not steps.any()  # as well a trace along x = 0
            numeric = numeric if lone else numeric[1:]
    return {"x": numeric[0], "y": numeric[1]}


def _keys(
    table: Table, taken: set[int], present: Mask, breaks: Mask, bare: bool, parted: bool
) -> list[Array]:
    """The columns that name the shapes. Where a vertex number starts again, `breaks` is set.

    `bare` says that the table has no header, and `parted` that it has blank lines.
    """
    keys, spare = [], [n for n in range(len(table.names)) if n not in taken]
    for column in spare:
        stem = parse_header(table.names[column]).stem
        texts = np.array([" ".join(text.split()) for text in table.texts(column)])
        # A name may be written on its shape's first row only.
        texts = texts[np.maximum.accumulate(np.arange(table.rows) * (texts != ""))]
        names = texts[present]
        runs = np.diff(np.flatnonzero(np.r_[True, names[1:] != names[:-1], True]))
        whole = all(re.fullmatch(r"-?\d{1,15}(\.0*)?", name) for name in set(names))
        counts = whole and len(names) > 2 and np.mean(np.diff(names.astype(float)) == 1) >= 0.5
        said = f"{table.path.name}: {table.label(column)}"
        if (
            counts
            and (runs == 1).all()
            and (bare or _VERTEX_HEADER.fullmatch(stem) or stem == "id")
        ):
            breaks[np.flatnonzero(present)[1:]] |= np.diff(names.astype(float)) < 0
        elif (
            stem
            and _SHAPE_HEADER.fullmatch(stem)
            and (len(set(names)) < len(names) - 1 or len(runs) < 2)
        ):
            keys.append(texts)
            findings.note(f"{said} tells the shapes apart")
        elif len(runs) < 2 or runs.min() < 2 or _HEIGHT_HEADER.fullmatch(stem):
            findings.note(f"{said} was not used")
        elif column in table.worded or (bare and whole and column in (spare[-1], 0)):
            keys.append(texts)
            findings.note(f"{said} tells the shapes apart")
        elif not (keys or parted or breaks.any()):
            findings.warn(
                "unused-content",
                f"{said} was not used, though it changes in {len(runs)} runs of rows. If it tells "
                "shapes apart, head it id.",
            )
    return keys


def _split_rings(vertices: Array) -> list[Array]:
    """Split after each return to the first vertex, since closed rings may simply follow on."""
    rings, start = [], 0
    places = (vertices[:, 0] + 1j * vertices[:, 1]).tolist()
    for n, place in enumerate(places):
        if n - start > 2 and place == places[start] and len(places) - n > 4:
            rings.append(vertices[start : n + 1])
            start = n + 1
    last = vertices[start:]
    return [*rings, last] if (last[0] == last[-1]).all() else [vertices]


def _warn_if_joined(table: Table, rows: list[int], rings: list[Array]) -> None:
    """Warn where an open trace leaps or doubles back, as two traces do if nothing parts them."""
    trace = rings[0]
    if len(trace) < 4 or (trace[0] == trace[-1]).all():
        return
    steps = np.diff(trace, axis=0)
    lengths = np.hypot(*steps.T)
    back = (steps[1:] * steps[:-1]).sum(axis=1) < _REVERSAL_COSINE * lengths[1:] * lengths[:-1]
    leap = (lengths[1:-1] > _LEAP_RATIO * np.median(lengths)) & (np.median(lengths) > 0)
    if (join := (back[1:] & back[:-1]) | leap).any():
        place = table.place(rows[int(join.argmax()) + 2]).removeprefix(f"{table.path}, ")
        findings.warn(
            "reservoir-geometry",
            f"{table.path.name}, {place}: the shape leaps or doubles back here, as if two were "
            "joined. If so, part them by a blank line, or add a column headed id.",
        )
