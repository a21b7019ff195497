"""Lines and polygons in a table of vertices, and the many ways in which programs tell them apart.

Each of these starts a new shape: a separating line (GMT's `>`, CPS-3's `->`, `END`, a lone number,
a row of 999, a count of vertices in Surfer's .bln), a blank line, a change in a column of names or
numbers, a vertex number that starts again, and the end of a closed ring.
"""

import re
from itertools import compress
from pathlib import Path
from typing import Literal

import numpy as np

from boundtv_cli.config.document import key_name
from boundtv_cli.config.schema import Where
from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.core.errors import InputError
from boundtv_cli.readers.formats.text import TextTable
from boundtv_cli.readers.spatial import attributes, projection
from boundtv_cli.readers.spatial.grid_tables import (
    coordinate_columns,
    read_coordinates,
    refuse_missing_coordinates,
)
from boundtv_cli.readers.tables.cells import CellTable
from boundtv_cli.readers.tables.names import PLACES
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
    r"(vertex|point|pt|node)(id|no|nr|num|number|index|ind)?|order|seq(uence)?|id"
)
_SEGMENT_END = "[0-9ab]|start|begin|from|end|stop|to"
_HEIGHT_HEADER = re.compile(r"z.{0,8}|.*(depth|elev|height|tvd).*")
_NO_VERTEX = 1e29  # A coordinate above this is a fill value, which separates shapes.
_LEAP_RATIO = 20  # A step this many times the median one suggests two traces. A judgement.
_REVERSAL_COSINE = -0.7  # The cosine of a turn that doubles back, about 135°. A judgement.


def is_closed(ring: Array) -> bool:
    """Whether the last of the vertices (n, 2) repeats the first."""
    return bool((ring[0] == ring[-1]).all())


def text_table(path: Path, text: str) -> tuple[Table, list[int], list[int]]:
    """The vertices in a text file, and the numbers of the lines that start a shape, and a hole."""
    lines = [line.strip(" ") for line in text.rstrip("\n").split("\n")]
    holes = [n for n, line in enumerate(lines) if _HOLE.match(line)]
    cuts = _bln_counts(path, lines) or [n for n, line in enumerate(lines) if _is_separator(line)]
    marks = [n for n in cuts if lines[n].startswith("@")]
    zmap_header = range(marks[0], marks[1]) if len(marks) > 1 else ()
    for n in (*cuts, *zmap_header):
        lines[n] = ""
    return TextTable(path, "\n".join(lines).encode()), cuts, holes


def gmt_crs(text: str) -> str | None:
    """The projection that a text file states in the manner of GMT's vector format, if any."""
    code = re.search(r"(?m)^#[^\n]{0,200}@Je(\d+)", text[:9000])
    return f"EPSG:{code[1]}" if code else None


class VertexTable:
    """A table's vertices, and the spare columns that may tell its shapes apart.

    `xy` is (rows, 1, 2), or (rows, 2, 2) where each row is a segment with both of its ends. `crs`
    is their projection, if the table implies one.
    """

    def __init__(self, table: Table, reservoir_crs: str | None, where: Where) -> None:
        self.table, self.where = table, where
        ends, self.headerless = _vertex_columns(table, reservoir_crs)
        taken = {n for places in ends for n in places.values()}
        self.spare = [n for n in range(len(table.names)) if n not in taken]
        coordinates = [read_coordinates(table, places) for places in ends]
        self.xy = np.stack([np.column_stack(axes) for axes, _ in coordinates], axis=1)
        self.crs = coordinates[0][1]
        given = np.abs(self.xy) < _NO_VERTEX
        self.present: Mask = np.asarray(given.all(axis=(1, 2)))
        refuse_missing_coordinates(table, given.any(axis=(1, 2)) & ~self.present)
        if self.headerless and reservoir_crs and (np.abs(self.xy[self.present]) <= (360, 90)).all():
            self.crs = projection.LON_LAT
            findings.note(
                f"{table.path.name}: it has no header, and was read as longitude, latitude"
            )
        self.lines = (
            np.array(table.lines) if isinstance(table, CellTable) else np.arange(table.rows)
        )
        self.headers = {n: table.names[n] or str(n + 1) for n in self.spare if where}

    def shapes(self, cuts: list[int], holes: list[int], *, are_rings: bool) -> list[Shape]:
        """The shapes whose first rows meet `where`. `cuts` and `holes` are from `text_table`."""
        are_segments = self.xy.shape[1] == 2
        groups = np.argwhere(self.present).tolist() if are_segments else self._group_rows(cuts)
        firsts = [rows[0] for rows in groups]
        texts = {name: self.table.texts(n)[firsts] for n, name in self.headers.items()}
        chosen = attributes.matching(self.table.path, texts, self.where, len(groups))
        is_hole = np.diff(np.searchsorted(holes, self.lines), prepend=0) > 0
        shapes: list[Shape] = []
        for rows in compress(groups, chosen):
            rings = _split_rings(self.xy[rows].reshape(-1, 2))
            _warn_if_joined(self.table, rows, rings[0], is_ring=are_rings)
            if is_hole[rows[0]] and shapes:
                shapes[-1] += rings
            else:
                shapes += [[ring] for ring in rings]
        return shapes

    def _group_rows(self, cuts: list[int]) -> list[list[int]]:
        """The rows of each shape: those that have the same labels and no break between them."""
        blanks = np.diff(self.lines) > 1
        blanks &= ~blanks.all()  # A file that is merely double-spaced has none.
        breaks = ~self.present
        marked = np.diff(np.searchsorted(cuts, self.lines)) > 0
        breaks[1:] |= marked
        labels = self._shape_labels(breaks, has_blanks=bool(blanks.any()))
        # Blank lines are strays if marks part the shapes, or a label changes without one.
        if not marked.any() and all(blanks[label[1:] != label[:-1]].all() for label in labels):
            breaks[1:] |= blanks
        labels.append(np.cumsum(breaks))
        groups: dict[tuple[object, ...], list[int]] = {}
        for row in np.flatnonzero(self.present):
            groups.setdefault(tuple(label[row] for label in labels), []).append(int(row))
        return list(groups.values())

    def _shape_labels(self, breaks: Mask, *, has_blanks: bool) -> list[Array]:
        """The columns that name the shapes. This sets `breaks` where a vertex number restarts."""
        table, labels = self.table, []
        for column in self.spare:
            texts = np.array([" ".join(text.split()) for text in table.texts(column)])
            # A name may be written on its shape's first row only.
            texts = texts[np.maximum.accumulate(np.arange(table.rows) * (texts != ""))]
            cells = texts[self.present]
            role, subject = self._role(column, cells), f"{table.path.name}: {table.label(column)}"
            if role == "vertex number":
                breaks[np.flatnonzero(self.present)[1:]] |= np.diff(cells.astype(float)) < 0
            elif role == "label":
                labels.append(texts)
                findings.note(f"{subject} tells the shapes apart")
            elif role == "unused":
                findings.note(f"{subject} was not used")
            elif not (labels or has_blanks or breaks.any()):
                findings.warn(
                    "unused-content",
                    f"{subject} was not used, though it changes in {len(_run_lengths(cells))} runs "
                    "of rows. If it tells shapes apart, head it id.",
                )
        return labels

    def _role(self, column: int, cells: Array) -> Literal["vertex number", "label", "unused", None]:
        """What a spare column is, by its header and its vertices' cells. None means unclear."""
        stem, runs = self.table.stems[column], _run_lengths(cells)
        constant = len(runs) < 2
        if _counts_up(cells) and (self.headerless or _VERTEX_HEADER.fullmatch(stem)):
            return "vertex number"
        if key_name(self.headers.get(column, "")) in map(key_name, self.where) or (
            stem
            and _SHAPE_HEADER.fullmatch(stem)
            and (constant or len(set(cells)) < len(cells) - 1)
        ):
            return "label"
        if constant or runs.min() < 2 or _HEIGHT_HEADER.fullmatch(stem):
            return "unused"
        outermost = column in (0, self.spare[-1])
        if column in self.table.text_columns or (
            self.headerless and outermost and _all_whole(cells)
        ):
            return "label"
        return None


def _run_lengths(cells: Array) -> Array:
    """The length of each run of equal cells."""
    return np.diff(np.flatnonzero(np.r_[True, cells[1:] != cells[:-1], True]))


def _all_whole(cells: Array) -> bool:
    return all(re.fullmatch(r"-?\d{1,15}(\.0*)?", cell) for cell in set(cells))


def _counts_up(cells: Array) -> bool:
    """Whether the cells are whole numbers that change on every row, at least half of them by +1."""
    if len(cells) < 3 or not _all_whole(cells) or (_run_lengths(cells) > 1).any():
        return False
    return bool(np.mean(np.diff(cells.astype(float)) == 1) >= 0.5)


def _is_separator(line: str) -> bool:
    """Whether a line holds no vertex, but a mark such as `>`, `END` or `999 999 999`."""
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


def _vertex_columns(table: Table, reservoir_crs: str | None) -> tuple[list[dict[str, int]], bool]:
    """The columns of each vertex in a row, and whether they were found without a header."""
    ends = _segment_ends(table) or [coordinate_columns(table, reservoir_crs is not None)]
    headerless = not ends[0] and not (any(table.names) and table.header_is_certain)
    if headerless:
        ends = _headerless_coordinates(table)
    if "x" not in ends[0] or "y" not in ends[0]:
        raise InputError(
            f"{table.path} needs columns headed x and y, or lon and lat. {table.listing()}"
        )
    return ends, headerless


def _segment_ends(table: Table) -> list[dict[str, int]]:
    """The columns of each end, if the headers name both coordinates twice, as x0, y0, x1, y1 do."""
    stems = [re.sub(f"^({_SEGMENT_END})|({_SEGMENT_END})$", "", stem) for stem in table.stems]
    for axes in (("x", "y"), ("east", "north"), ("lon", "lat")):
        patterns = ["|".join(PLACES.get(axis, [axis])[:2]) for axis in axes]
        xs, ys = ([n for n, stem in enumerate(stems) if re.fullmatch(p, stem)] for p in patterns)
        if len(xs) == len(ys) == 2 and stems[xs[1]] != table.stems[xs[1]]:
            return [{"x": x, "y": y, axes[0]: x} for x, y in zip(xs, ys, strict=True)]
    return []


def _headerless_coordinates(table: Table) -> list[dict[str, int]]:
    """Without a header, x and y are the first two numbers, unless a shape's number comes first.

    Two more of the same size, which a height and a shape's number are not, end a segment.
    """
    numeric = [n for n in range(len(table.names)) if n not in table.text_columns]
    if not 2 <= len(numeric) <= 4:
        return [{}]
    if len(numeric) > 2:
        (first,) = table.numbers(numeric[:1])
        steps = np.diff(first)
        if first[0] in (0, 1) and (np.isin(steps, (0, 1)) | (first[1:] == first[0])).all():
            all_zero = not first.any()  # That may as well be a trace along x = 0.
            numeric = numeric if all_zero else numeric[1:]
    ends = [{"x": x, "y": y} for x, y in zip(numeric[::2], numeric[1::2], strict=False)]
    columns = np.nan_to_num(table.numbers(numeric))
    start, end = np.split(np.abs(columns).max(axis=1), [2])
    alike = len(ends) == 2 and (3 * end > start).all() and end.max() < 3 * start.max()
    return ends if alike and all(set(np.diff(one)) != {0, 1} for one in columns[2:]) else ends[:1]


def _split_rings(vertices: Array) -> list[Array]:
    """Split after each return to the first vertex, since closed rings may simply follow on."""
    rings, start = [], 0
    places = (vertices[:, 0] + 1j * vertices[:, 1]).tolist()
    for n, place in enumerate(places):
        if n - start > 2 and place == places[start] and len(places) - n > 4:
            rings.append(vertices[start : n + 1])
            start = n + 1
    last = vertices[start:]
    return [*rings, last] if is_closed(last) else [vertices]


def _warn_if_joined(table: Table, rows: list[int], trace: Array, *, is_ring: bool) -> None:
    """Warn where an open trace leaps or doubles back, as two traces do if nothing parts them."""
    if len(trace) < 4 or is_closed(trace):
        return
    steps = np.diff(trace, axis=0)
    lengths = np.hypot(*steps.T)
    back = (steps[1:] * steps[:-1]).sum(axis=1) < _REVERSAL_COSINE * lengths[1:] * lengths[:-1]
    leap = (lengths[1:-1] > _LEAP_RATIO * np.median(lengths)) & (np.median(lengths) > 0)
    join = (back[1:] & back[:-1]) | leap
    if is_ring:  # Two joined rings each end near their own start. A long edge alone does not.
        gaps = np.hypot(*(trace[1:-2] - trace[0]).T) + np.hypot(*(trace[2:-1] - trace[-1]).T)
        join &= gaps < lengths[1:-1]
    if join.any():
        place = table.place(rows[int(join.argmax()) + 2]).removeprefix(f"{table.path}, ")
        findings.warn(
            "reservoir-geometry",
            f"{table.path.name}, {place}: the shape leaps or doubles back here, as if two were "
            "joined. If so, part them by a blank line, or add a column headed id.",
        )
