"""A table whose cells are text, as in a CSV file or a spreadsheet."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from boundtv_cli.core import keys
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.parsing.numbers import has_ambiguous_separator, parse_number
from boundtv_cli.core.text import counted
from boundtv_cli.readers.tables.layout import Layout, Row, filled, is_gap, is_remark, is_summary
from boundtv_cli.readers.tables.table import SAMPLE_CELLS, Table

_MAX_SEARCHED_ROWS = 100_000  # a longer table is no spreadsheet, so only its ends can be summaries


class Exact(str):
    """A number that the file stores as one, so that its decimal point is not in doubt."""


class Uncomputed(Exact):
    """A spreadsheet's formula whose result was not stored."""


class CellTable(Table):
    """A table that parses its numbers cell by cell, and tells the decimal mark from the cells."""

    line_word = "line"
    usual_mark: str | None = "."
    """The decimal mark of cells such as 1.500 when no other cell tells."""

    def __init__(
        self, path: Path, layout: Layout, lines: Sequence[int], decimal: str | None
    ) -> None:
        """`lines` are the 0-based lines of the data, which `line_cells` must be able to read."""
        if not lines:
            raise no_rows(path)
        super().__init__(path, layout.names, len(lines))
        self.min_cells, self.text_columns = layout.min_cells, layout.text_columns
        self.lines = lines
        """The 0-based line of each data row."""
        self.decimal = decimal
        self._skip_summaries()

    @abstractmethod
    def line_cells(self, line: int) -> Row:
        """The cells on one line of the file."""

    def cell_rows(self) -> Iterator[Row]:
        """The cells of each data row."""
        return map(self.line_cells, self.lines)

    def lines_with_text(self, lines: Sequence[int]) -> Iterable[int]:
        """Those of these lines that could be summary rows. It is only a quick first sieve."""
        return lines

    def _skip_summaries(self) -> None:
        """Leave out the rows that a spreadsheet adds, such as Total and Average."""
        lines, end = self.lines, self._end_of_data()
        searched = lines[: end if end <= _MAX_SEARCHED_ROWS else 1]
        inner = [n for n in self.lines_with_text(searched) if is_summary(self.line_cells(n))]
        found = [*inner, *lines[end:]]
        # If most rows bear such a word, it is the name of something.
        if not found or not end or 2 * len(inner) > end:
            return
        label = next(filter(None, map(str.strip, self.line_cells(found[0]))))
        note = f"{counted(len(found), 'summary row')} left out, from {label!r} on "
        note += f"{self.line_word} {found[0] + 1}"
        self.notes.append(note)
        if inner not in ([], [lines[0]]):
            self.warn("dropped-rows", f"{note}. If these are stations, rename them.")
        self.skipped["summary row"] = len(found)
        unwanted = set(inner)
        self.lines = [n for n in lines[:end] if n not in unwanted] if inner else lines[:end]
        self.rows = len(self.lines)

    def _end_of_data(self) -> int:
        """The number of rows above the summaries at the foot of the table."""
        end = len(self.lines)
        while end and is_summary(self.line_cells(self.lines[end - 1]), at_end=True):
            end -= 1
        labels = [self.line_cells(n)[0] for n in self.lines[end:]]
        if len(labels) > 1 and len(set(labels)) == 1 and not is_summary(labels[:1]):
            return len(self.lines)  # the rows of one station, with a name such as MAX
        return end

    def sample(self, column: int) -> Sequence[str]:
        rows = map(self.line_cells, self.lines[:: 1 + self.rows // SAMPLE_CELLS])
        return [row[column].strip() if column < len(row) else "" for row in rows]

    def sample_numbers(self, column: int) -> Array:
        cells = list(map(_bare, self.sample(column)))
        mark = self.decimal or next(filter(None, map(_proven_mark, cells)), ".")
        return np.array([parse_number(cell, mark) for cell in cells], float)

    def place(self, row: int) -> str:
        return f"{self.path}, {self.line_word} {self.lines[row] + 1}"

    def texts(self, column: int) -> Array:
        return np.array([cell.strip()[:100] for cell in self._cells([column])[0]])

    def numbers(self, columns: Sequence[int]) -> list[Array]:
        cells = self._cells(columns)
        mark = self.decimal or self._decimal_mark(cells)
        if self.decimal and not all(isinstance(cell, Exact) for _, cell in _by_row(cells)):
            keys.claim("decimal")
        return [self._convert(c, column, mark) for c, column in zip(cells, columns, strict=True)]

    def sample_marks(self) -> set[str]:
        """The decimal marks that the first rows prove, in any column."""
        rows = itertools.islice(self.cell_rows(), 50)
        return {mark for row in rows for cell in row[:40] if (mark := _proven_mark(cell))}

    def _cells(self, columns: Sequence[int]) -> list[list[str]]:
        width = len(self.names)
        picked: list[list[str]] = [[] for _ in columns]
        for n, row in enumerate(self.cell_rows()):
            if len(row) != width:
                if filled(row) > width or len(row) < self.min_cells:
                    raise InputError(
                        f"{self.place(n)}: {filled(row)} cells, where the table has {width} "
                        "columns. Look for a missing cell or a stray separator; with decimal "
                        "commas, separate the columns by semicolons or tabs."
                    )
                row = [*row, *[""] * width]
            for cells, column in zip(picked, columns, strict=True):
                if isinstance(row[column], Uncomputed):
                    raise InputError(
                        f"{self.place(n)}: {self.label(column)} is a formula with no stored "
                        "result, as when a script wrote the workbook. Open it in Excel or "
                        "LibreOffice, recalculate it and save it again."
                    )
                cells.append(row[column])
        return picked

    def _decimal_mark(self, columns: list[list[str]]) -> str:
        if self.usual_mark and not any("," in "".join(cells) for cells in columns):
            return "." if "." in self.sample_marks() else self._infer_mark(columns)
        return self._infer_mark(columns)

    def _infer_mark(self, columns: list[list[str]]) -> str:
        """The decimal mark that some cell proves. Cells such as 1,500 alone are an error."""
        ambiguous = None
        for row, cell in _by_row(columns):
            if mark := _proven_mark(cell):
                return mark
            if has_ambiguous_separator(cell) and not isinstance(cell, Exact):
                ambiguous = (row, cell) if ambiguous is None or "," in cell else ambiguous
        marks = self.sample_marks()
        if ambiguous is None or len(marks) == 1:
            return marks.pop() if marks else "."
        row, cell = ambiguous
        if self.usual_mark and self.usual_mark in cell and not marks:
            return self.usual_mark
        raise InputError(
            f"{self.place(row)}: {cell.strip()} could be {parse_number(cell):g} or "
            f"{parse_number(cell, ','):g}, and no other number tells. Set decimal: '.' or "
            "decimal: ',' for this set, or save the file without thousands separators."
        )

    def _convert(self, cells: list[str], column: int, mark: str) -> Array:
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                if mark == "." or isinstance(cell, Exact):
                    values[row] = float(cell)
                    continue
            except ValueError:
                pass
            number = math.nan if is_gap(cell) else parse_number(_bare(cell), mark)
            if number is None and is_remark(cell, any_word=column in self.may_hold_remarks):
                self.remarks[row, column] = cell.strip()[:40]
                number = math.nan
            if number is None:
                other = parse_number(cell, "," if mark == "." else ".") is not None
                cure = (
                    f"The decimal mark elsewhere is {mark!r}: use one mark throughout."
                    if other
                    else "Correct it, leave it empty, or start the line with # to skip it."
                )
                raise InputError(
                    f"{self.place(row)}: {cell.strip()[:40]!r} in {self.label(column)} is not a "
                    f"number. {cure}"
                )
            values[row] = number
        return values


def no_rows(path: Path) -> InputError:
    """The error for a file in which no table was found."""
    return InputError(f"{path} has no rows of numbers: it holds only a header, text or comments.")


def _by_row(columns: list[list[str]]) -> Iterable[tuple[int, str]]:
    for row, cells in enumerate(zip(*columns, strict=True)):
        yield from ((row, cell) for cell in cells if "," in cell or "." in cell)


def _bare(cell: str) -> str:
    """A cell without a trailing comment, or the ' and ="" that make a spreadsheet keep text."""
    return cell.partition("#")[0].strip().lstrip("'=").strip('"')


def _proven_mark(cell: str) -> str | None:
    """The decimal mark of a cell that is a number with only one of the two."""
    if isinstance(cell, Exact) or ("," not in cell and "." not in cell):
        return None
    marks = [mark for mark in ".," if parse_number(_bare(cell), mark) is not None]
    return marks[0] if len(marks) == 1 else None
