"""Tables in Excel workbooks, with their merged cells, formulas and hidden rows."""

import re
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from boundtv_cli.core.errors import InputError
from boundtv_cli.core.parsing.dates import possible_dates
from boundtv_cli.core.parsing.decoding import fold
from boundtv_cli.readers.limits import check_shape, parsing
from boundtv_cli.readers.tables.cells import CellTable, Exact, Uncomputed, no_rows
from boundtv_cli.readers.tables.headers import parse_header
from boundtv_cli.readers.tables.layout import (
    COMMENT,
    SAMPLE_ROWS,
    Layout,
    Row,
    filled,
    find_layout,
    is_number,
)

_MAX_ROWS = 2**20  # Excel's own limit
# openpyxl's streaming mode tells none of these, and its other mode expands ranges without limit.
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]{1,3}\d{1,7}):([A-Z]{1,3}\d{1,7})"')
_HIDDEN = re.compile(rb'<(?:\w+:)?row (?=[^<>]*\bhidden="(?:1|true)")[^<>]*?\br="(\d{1,7})"')
_FORMULA = re.compile(
    rb'<(?:\w+:)?c (?![^<>]*\bt="(?:str|e|b)")[^<>]*?\br="([A-Z]{1,3}\d{1,7})"[^<>]*>\s*'
    rb"<(?:\w+:)?f\b[^<>]*?(?:/>|>[^<]*</(?:\w+:)?f>)\s*(?:<(?:\w+:)?v>([^<]*)<)?"
)


@dataclass(frozen=True)
class _Sheet:
    """A sheet's cells. Rows and columns count from 0."""

    title: str
    rows: dict[int, Row]
    """The rows that are not blank or comments, by their numbers, all padded to one length."""
    spans: list[tuple[int, int, int]]
    """The last row, first column and last column of each cell that is merged across columns."""
    hidden: set[int]
    comments: list[str]


class SheetTable(CellTable):
    """The table on one sheet: the one that is named, or else the only one with data."""

    def __init__(self, path: Path, sheet: str | None, decimal: str | None) -> None:
        self.sheet, layout = _choose(path, _load(path, sheet))
        rows, order = self.sheet.rows, list(self.sheet.rows)
        while _is_footnote(rows[order[-1]]):
            order.pop()
        if layout.header:
            layout = _with_headings(layout, self.sheet, order[layout.header - 1])
        self.line_word = f"sheet {self.sheet.title}, row"
        super().__init__(path, layout, order[layout.start :], decimal)
        titles = [" ".join(rows[n]) for n in order[: layout.header or 0]]
        self.preamble = "\n".join([*self.sheet.comments[:50], *titles])
        self.notes.append(f"Excel sheet {self.sheet.title!r}, {self.rows:,} rows")
        if hidden := sorted(self.sheet.hidden.intersection(self.lines)):
            self.warn(
                "unused-content",
                f"{len(hidden):,} of its rows are hidden or filtered out, from row {hidden[0] + 1} "
                "on, and were read like the rest. Delete those that are not to be used.",
            )

    def line_cells(self, line: int) -> Row:
        return self.sheet.rows[line]


def _is_footnote(row: Row) -> bool:
    return filled(row) == 1 and not any(map(is_number, row))


def _with_headings(layout: Layout, sheet: _Sheet, above: int) -> Layout:
    """Add to each header what a merged heading above it says, as `Height (m)` above its years."""
    names, counts = list(layout.names), Counter(layout.names)
    for row, first, last in sheet.spans:
        heading = sheet.rows[above][first].strip() if row == above and first < len(names) else ""
        if not heading or last - first + 1 >= filled(names):  # one across the table is a title
            continue
        unit = parse_header(heading).unit
        for n in range(first, min(last + 1, len(names))):
            if counts[names[n]] > 1 or possible_dates(heading) or possible_dates(names[n]):
                names[n] = f"{heading} {names[n]}"
            elif unit and not parse_header(names[n]).unit:
                names[n] = f"{names[n]} ({unit.name})"
    return replace(layout, names=names)


def _choose(path: Path, sheets: list[_Sheet]) -> tuple[_Sheet, Layout]:
    """The only sheet with a table. One with a single row of data counts only if none has more."""
    found = [
        (sheet, layout)
        for sheet in sheets
        if (layout := find_layout(list(sheet.rows.values())[:SAMPLE_ROWS]))
    ]
    longer = [(sheet, layout) for sheet, layout in found if len(sheet.rows) - layout.start > 1]
    found = longer or found
    if not found:
        raise no_rows(path)
    if len(found) > 1:
        titles = ", ".join(repr(sheet.title) for sheet, _ in found)
        raise InputError(f"{path} has data on the sheets {titles}. Set dataset to one of them.")
    return found[0]


def _load(path: Path, wanted: str | None) -> list[_Sheet]:
    """The sheet that is wanted, or else every visible one."""
    import openpyxl

    with parsing(path, "an Excel workbook"), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets = [
            sheet
            for sheet in book.worksheets
            if (fold(sheet.title) == fold(wanted) if wanted else sheet.sheet_state == "visible")
        ]
        if not sheets:
            titles = ", ".join(map(repr, book.sheetnames))
            raise InputError(f"{path} has no sheet {wanted!r}. Set dataset to one of {titles}.")
        return [_read_sheet(path, sheet) for sheet in sheets]


def _read_sheet(path: Path, sheet: Any) -> _Sheet:
    with sheet._get_source() as source:
        xml = source.read()
    uncomputed = _uncomputed(xml)
    sheet.reset_dimensions()  # some writers state a wrong size, which would cut the table short
    rows, comments, width = {}, [], 0
    for n, values in enumerate(sheet.iter_rows(values_only=True)):
        if n >= _MAX_ROWS:
            raise InputError(f"{path} declares more than the {_MAX_ROWS:,} rows of a sheet.")
        row = [_text(value) for value in values]
        if uncomputed:
            row = [Uncomputed(0) if (n, c) in uncomputed else cell for c, cell in enumerate(row)]
        row = row[: filled(row)]
        if row and COMMENT.match(row[0]):
            comments.append(" ".join(row))
        elif row:
            rows[n], width = row, max(width, len(row))
            check_shape((len(rows), width), f"{path}, sheet {sheet.title},")
    rows = {n: row + [""] * (width - len(row)) for n, row in rows.items()}
    spans = _unmerge(rows, width, xml)
    hidden = {int(row) - 1 for row in _HIDDEN.findall(xml)} if b"hidden=" in xml else set()
    return _Sheet(sheet.title, dict(rows), spans, hidden, comments)


def _unmerge(rows: dict[int, list[str]], width: int, xml: bytes) -> list[tuple[int, int, int]]:
    """Copy each merged cell down its rows. Returns the cells that are merged across columns."""
    spans, last, budget = [], max(rows, default=0), _MAX_ROWS + len(rows) * width
    for corner, opposite in _MERGED.findall(xml) if b"mergeCell" in xml else ():
        (top, left), (bottom, right) = _position(corner), _position(opposite)
        budget -= max(0, min(bottom, last) - top)  # only ranges that overlap can use it up
        if top not in rows or left >= width or budget < 0:
            continue
        for n in range(top + 1, min(bottom, last) + 1):
            if n in rows:
                rows[n][left] = rows[top][left]
        if right > left:
            spans.append((bottom, left, right))
    return spans


def _uncomputed(xml: bytes) -> set[tuple[int, int]]:
    """The formulas with no result. Some libraries store none, and others 0 for every one."""
    found = _FORMULA.findall(xml) if re.search(rb"[<:]f[ >]", xml) else []
    placeholders = len(found) > 2 and all(value == b"0" for _, value in found)
    return {_position(cell) for cell, value in found if placeholders or not value}


def _position(reference: bytes) -> tuple[int, int]:
    from openpyxl.utils.cell import coordinate_to_tuple

    row, column = coordinate_to_tuple(reference.decode())
    return row - 1, column - 1


def _text(value: object) -> str:
    if isinstance(value, float):
        return Exact(int(value) if value.is_integer() else value)
    return "" if value is None else str(value)
