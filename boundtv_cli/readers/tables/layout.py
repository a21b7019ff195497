"""Where the header and the data are, in the first rows of a text table or a sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from boundtv_cli.core.parsing.dates import possible_dates
from boundtv_cli.core.parsing.numbers import parse_number, tidy
from boundtv_cli.readers.tables.headers import parse_header, stated_unit
from boundtv_cli.readers.tables.names import is_place

SAMPLE_ROWS = 300
"""The rows within which the header and the first data must come. A judgement."""
COMMENT = re.compile(r'\s*"?(#(?!(N/A|NV|VALUE!|DIV/0!|NUM!|REF!))|%|//)')
Row = Sequence[str]
_GAPS = frozenset(
    {"", "-", "--", "---", ".", "?", "*", "nan", "-nan", "na", "n/a", "n.a.", "nd", "n.d.", "nat"}
    | {"null", "none", "nil", "missing", "nodata", "no data", "<na>", "\\n", "#n/a", "#nv"}
    | {"#value!", "#div/0!", "#num!", "#ref!", "#null!"}
)
_NOT_MEASURED = re.compile(
    r"\b(destr|disturb|damag|lost|gone|missing|removed|buried|paved|flooded|inaccessib|abandon"
    r"|broken|vandal|offline|unknown|void|not |no |n[./]? ?[mfsr]\b|x+$|zerstört|verloren|vernield"
    r"|verdwenen|vervallen|distrutt|scompars|détruit|disparu|perdid)"
)
_SUMMARY = "(sub|grand )?totals?|averages?|avg|mean|median|summe|gesamt|mittel(wert)?|moyenne"
_SUMMARY += "|totaal|totale|gemiddelde?|media|média|promedio|durchschnitt|итого|среднее"
SUMMARY_WORD = re.compile(_SUMMARY, re.IGNORECASE)
_SUMMARY_LABEL = re.compile(
    rf"(\S+ ){{0,3}}({_SUMMARY})( ?\(.*\)| (of|for|all|values?|line|uplift|subsidence)\b.*)?\W*"
)
_STATISTIC = re.compile(
    r"(sum|σ|min(imum)?|max(imum)?|st(an)?d(ard)?[ ._]*(dev(iation)?)?|stdev|rms|count|range"
    r"|variance|[257][05]%)( ?\(.*\))?\W*"
)


@dataclass(frozen=True)
class Layout:
    """The header of a table, and where its data begin."""

    names: list[str]
    start: int
    """Index of the first row below the header."""
    min_cells: int
    """How many cells a row must have: up to the last column of numbers."""
    text_columns: tuple[int, ...]
    """The columns that hold text, such as names or remarks."""
    header: int | None = None
    """Index of the header's row, if there is one."""


def is_gap(cell: str) -> bool:
    """Whether a cell is empty, or holds one of the usual signs for a missing value."""
    return tidy(cell) in _GAPS


def is_remark(cell: str, *, any_word: bool) -> bool:
    """Whether a cell says why it has no value, as `destroyed` does.

    With `any_word`, so does any text without a digit, which cannot be a mistyped number.
    """
    text = tidy(cell[:200])
    if re.match(r"[+-]?[.,]?\d", text):
        return False
    return bool(_NOT_MEASURED.search(text) or (any_word and not re.search(r"\d", text)))


def is_summary(row: Row, *, at_end: bool = False) -> bool:
    """Whether a row's first cell calls it a total or an average.

    Shorter labels, such as Max, could be stations' names, and count only at the end of a table.
    """
    label = next((tidy(cell[:80]) for cell in row if cell.strip()), "")
    return bool(_SUMMARY_LABEL.fullmatch(label) or (at_end and _STATISTIC.fullmatch(label)))


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    if cell.isascii() and cell.replace(".", "", 1).removeprefix("-").isdigit():
        return True
    return not is_gap(cell) and any(parse_number(cell, mark) is not None for mark in ".,")


def filled(row: Row) -> int:
    """The length of a row without its trailing empty cells."""
    return next((n for n in range(len(row), 0, -1) if row[n - 1].strip()), 0)


def find_layout(rows: Sequence[Row]) -> Layout | None:
    """Find the table below any titles. None if no row holds a number."""
    typical = _typical_rows(rows)
    if not typical:
        return None
    columns = dict(enumerate(zip(*typical, strict=True)))
    numeric = [c for c, cells in columns.items() if _mostly_numbers(cells)]
    text_columns = tuple(
        c for c in columns if c not in numeric and not all(map(is_gap, columns[c]))
    )
    min_cells = max(numeric, default=0) + 1
    header, first_numbers = _find_header(rows, numeric)
    is_title = header is not None and filled(rows[header]) == 1 and len(numeric) > 1
    if header is None or is_title:
        start = _start_without_header(rows, header, first_numbers)
        return Layout([""] * max(map(filled, typical)), start, min_cells, text_columns)
    names, names_row = _column_names(rows, header)
    return Layout(names, header + 1, min_cells, text_columns, names_row)


def _typical_rows(rows: Sequence[Row]) -> list[Row]:
    """Rows that are surely data: of the last rows with numbers, those of the commonest length."""
    numbered = [row for row in rows if any(map(is_number, row[:40]))]
    numbered = [row for row in numbered if not is_summary(row)] or numbered
    last = numbered[len(numbered) // 2 :][-20:]
    widths = Counter(map(len, last))
    width = max(widths, key=lambda n: (widths[n], n), default=0)
    return [row for row in last if len(row) == width]


def _find_header(rows: Sequence[Row], numeric: list[int]) -> tuple[int | None, int | None]:
    """The index of the header, and that of the first row of numbers below it.

    The header is the last row with words in the `numeric` columns that comes before the data.
    """
    header = first = None
    for n, row in enumerate(rows):
        cells = [row[c] for c in numeric if c < len(row) and not is_gap(row[c])]
        numbers = list(filter(is_number, cells))
        if len(numbers) < len(cells) and _are_date_names(numbers, row):
            if header is None or _supersedes(row, rows[header], len(numeric)):
                header, first = n, None
        elif numbers and len(row) > numeric[-1]:
            first = n if first is None else first
            if len(numbers) == len(numeric) or (header is not None and _fits(rows[header], row)):
                break
    return header, first


def _start_without_header(rows: Sequence[Row], title: int | None, first_numbers: int | None) -> int:
    """The index of the first row of data below the title, in a table that has no header."""
    top = 0 if title is None else title + 1
    return next((n for n in range(top, len(rows)) if _starts_data(rows[n])), first_numbers or top)


def _column_names(rows: Sequence[Row], header: int) -> tuple[list[str], int]:
    """The columns' names and their row. A `header` of units is joined to the names above it."""
    cells = [cell.strip() for cell in rows[header]]
    above = next((n for n in reversed(range(header)) if filled(rows[n])), None)
    if above is None or filled(rows[above]) < 2 or not _are_units(cells):
        return cells, header
    units = [cell.strip("()[] ") for cell in cells] + [""] * len(rows[above])
    names = [
        name.strip() if is_gap(unit) else f"{name.strip()} ({unit})"
        for name, unit in zip(rows[above], units, strict=False)
    ]
    return names, above


def _mostly_numbers(cells: Row) -> bool:
    present = [cell for cell in cells if not is_gap(cell)]
    return 2 * sum(map(is_number, present)) > len(present)


def _supersedes(row: Row, header: Row, columns: int) -> bool:
    """Whether a later row of words is the header, and not a label or a mistyped number."""
    if columns == 1:
        return not any(map(is_number, row))
    return filled(row) > 1 or filled(header) <= 1


def _fits(header: Row, row: Row) -> bool:
    return filled(header) > 1 and filled(header) >= filled(row)


def _starts_data(row: Row) -> bool:
    """Whether a row is data, in a table with no header. One number among words is a title."""
    numbers = sum(map(is_number, row))
    words = sum(not is_gap(cell) for cell in row) - numbers
    return numbers > 0 and (numbers > 1 or words == 0)


def _are_date_names(numbers: list[str], row: Row) -> bool:
    """Whether the numbers in a row of words head columns of dates, as 20100101 or 2010 may."""
    if not all(map(possible_dates, numbers)):
        return False
    if all(re.fullmatch(r"\d{8}", cell.strip()) for cell in numbers):
        return True
    rising = len(numbers) > 2 and numbers == sorted(set(numbers))
    return rising or any(is_place(parse_header(cell).stem) for cell in row[:40])


def _are_units(names: Row) -> bool:
    given = [name.strip("()[] ") for name in names if not is_gap(name.strip("()[] "))]
    return 2 * sum(stated_unit(name) is not None for name in given) > len(given)
