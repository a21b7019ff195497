"""Tables in text files, separated by commas, semicolons, tabs, bars or blanks."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.parsing.decoding import FALLBACK, decode
from boundtv_cli.core.parsing.numbers import tidy
from boundtv_cli.readers.tables.cells import CellTable, no_rows
from boundtv_cli.readers.tables.headers import parse_header
from boundtv_cli.readers.tables.layout import (
    COMMENT,
    SAMPLE_ROWS,
    SUMMARY_WORD,
    Layout,
    Row,
    filled,
    find_layout,
    is_number,
)
from boundtv_cli.readers.tables.names import is_place

_DELIMITER_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", None: "blanks"}
_RULE = re.compile(r"""[\s,;|"=_+-]*""")
_NUMERAL = re.compile(r"[+-]?[\d.,']*\d\.?([ed][+-]?\d+)?")
_WORD = re.compile(r'"([^"]*)"|(\S+(?:\s+[(\[][^)\]]{0,60}[)\]])?)')
_OPEN_QUOTE = re.compile(r'(^|[,;\t])"([^"]|"")*$')
_MAX_LINE = 2**24  # characters; a judgement, far above a row with thousands of dates


class TextTable(CellTable):
    """A table in a text file. NumPy's parser reads it if it is clean; else each cell is parsed."""

    def __init__(
        self, path: Path, data: bytes, encoding: str | None = None, decimal: str | None = None
    ) -> None:
        text, used = decode(data, path, encoding)
        self.text = text.rstrip("\n").split("\n")
        if len(max(self.text[:SAMPLE_ROWS], key=len)) > _MAX_LINE:
            raise InputError(f"{path} is not a table: a line is over {_MAX_LINE:,} characters.")
        if '"' in text:
            _join_quoted(self.text)
        self.delimiter = self._find_delimiter()
        head = list(itertools.islice(self._content(0), SAMPLE_ROWS))
        layout = find_layout([split(self.text[n], self.delimiter) for n in head])
        if layout is None or layout.start >= len(head):
            raise no_rows(path)
        start = head[layout.start]
        header = None if layout.header is None else self.text[head[layout.header]]
        layout, certain = self._resolve_header(layout, header, start)
        lines = self._data_lines(start, header, ruled="\n--" in text)
        super().__init__(path, layout, lines, decimal)
        self.header_is_certain = certain
        first_line = start if layout.header is None else head[layout.header]
        self.preamble = self._preamble(first_line, ends_in_header=any(self.names) and not header)
        self.title = header if header and not any(self.names) else ""
        self.usual_mark = None if self.delimiter == ";" else "."
        if used == FALLBACK and encoding != FALLBACK:
            used += " (not UTF-8; set encoding if names look wrong)"
        self.notes.append(
            f"text table in {used}, separated by {_DELIMITER_NAMES[self.delimiter]}, "
            f"{self.rows:,} rows on lines {lines[0] + 1} to {lines[-1] + 1}"
        )

    def line_cells(self, line: int) -> Row:
        return split(self.text[line], self.delimiter)

    def lines_with_text(self, lines: Sequence[int]) -> Iterable[int]:
        if not self.text_columns and not any(self.text[n][:1].isalpha() for n in lines):
            return ()
        return [n for n in lines if SUMMARY_WORD.search(self.text[n], 0, 40)]

    def numbers(self, columns: Sequence[int]) -> list[Array]:
        marks = {self.decimal} if self.decimal else self.sample_marks()
        values = None
        if marks == {"."} or (not marks and self.usual_mark):
            values = self._load_numbers(self._body(), columns)
        elif marks == {","} and self.delimiter != ",":
            text = "\n".join(self._body()).replace(".", "?").replace(",", ".")
            values = self._load_numbers(text.split("\n"), columns)
        return values or super().numbers(columns)

    def texts(self, column: int) -> Array:
        values = self._load(self._body(), [column], "O")
        if values is None:
            return super().texts(column)
        return np.array([cell.strip().strip('"')[:100] for cell in values[0]])

    def _preamble(self, stop: int, ends_in_header: bool) -> str:
        """The text above line `stop`, without its last line if that comment is the header."""
        titles = [line[:500] for line in self.text[: min(stop, SAMPLE_ROWS)]]
        return "\n".join(titles[:-1] if ends_in_header else titles)

    def _body(self) -> list[str]:
        if isinstance(self.lines, range):
            return self.text[self.lines.start : self.lines.stop]
        return [self.text[n] for n in self.lines]

    def _load_numbers(self, body: list[str], columns: Sequence[int]) -> list[Array] | None:
        """Try the rows as they are, and then with NaN in their empty cells."""
        values = self._load(body, columns, "f8")
        sep = self.delimiter
        if values is None and sep:
            text = "\n".join(["", *body, ""])
            # Replacements do not overlap, so a run of empty cells takes two passes.
            for left, right in ((sep, sep), (sep, sep), (sep, "\n"), ("\n", sep)):
                text = text.replace(left + right, f"{left}nan{right}")
            values = self._load(text.split("\n")[1:-1], columns, "f8")
        return values

    def _load(self, body: list[str], columns: Sequence[int], dtype: str) -> list[Array] | None:
        """Read with NumPy's parser, which takes only clean rows. None if it refuses one."""
        wanted = set(columns)
        fields = [(f"c{n}", dtype if n in wanted else "U0") for n in range(len(self.names))]
        try:
            rows = np.loadtxt(
                body, fields, comments=None, delimiter=self.delimiter, quotechar='"', ndmin=1
            )
        except ValueError:
            return None
        return [rows[f"c{n}"].copy() for n in columns] if len(rows) == self.rows else None

    def _content(self, start: int) -> Iterator[int]:
        """The lines that are not comments, blank or rules."""
        for n in range(start, len(self.text)):
            line = self.text[n]
            if line[:1].isalnum() or not (_RULE.fullmatch(line) or COMMENT.match(line)):
                yield n

    def _find_delimiter(self) -> str | None:
        """The delimiter in Excel's `sep=` line, which is then blanked, or else the likeliest."""
        if stated := re.fullmatch(r'"?sep=([,;\t|])"?[,;\s]*', self.text[0], re.IGNORECASE):
            self.text[0] = ""
            return stated[1]
        sample = [self.text[n] for n in itertools.islice(self._content(0), SAMPLE_ROWS)]
        return _guess_delimiter([line[:2000] for line in sample if re.search(r"\d", line)][-30:])

    def _resolve_header(
        self, layout: Layout, header: str | None, start: int
    ) -> tuple[Layout, bool]:
        """Mend a header with blanks in its names, or find one in a comment.

        Returns the layout with those names, and whether they are certain to be a header.
        """
        width = len(split(self.text[start], self.delimiter))
        if header and len(layout.names) == width - 1 and self._has_row_names(header, start):
            return replace(layout, names=["", *layout.names]), True
        if header is not None and (self.delimiter or len(layout.names) == width):
            return layout, self.delimiter is not None or len(layout.names) > 3
        comments = [line for line in self.text[:start] if COMMENT.match(line)]
        for line in [header] if header else reversed(comments[-20:]):
            if names := _split_names(line, self.delimiter, width):
                return replace(layout, names=names), False
        if header and len(layout.names) == len(split(self.text[-1], self.delimiter)):
            return layout, True
        return replace(layout, names=[""] * (width if header else len(layout.names))), False

    def _has_row_names(self, header: str, start: int) -> bool:
        """Whether a header that is one name short lacks the first, as R and pandas write it."""
        line = self.text[start]
        cells = zip(split(header, self.delimiter), split(line, self.delimiter), strict=False)
        if any(is_place(parse_header(name).stem) and not is_number(cell) for name, cell in cells):
            return True
        return bool(re.match(r'"\d+".(?!"[-\d])', line) or (header[0] == " " and line[:2] == "0 "))

    def _data_lines(self, start: int, header: str | None, ruled: bool) -> Sequence[int]:
        """The lines from `start` that hold data: no comments, rules, repeated headers or footer."""
        stop = len(self.text)
        while stop > start and self._is_footer(self.text[stop - 1]):
            stop -= 1
        body = self.text[start:stop]
        starts = {line[:1] for line in body} - {"+", "-", "."}
        if not ruled and all(map(str.isalnum, starts)) and header not in body:
            return range(start, stop)
        return [n for n in self._content(start) if n < stop and self.text[n] != header]

    def _is_footer(self, line: str) -> bool:
        cells = split(line, self.delimiter)
        if self.delimiter is None or filled(cells) <= 1:
            measured = any(is_number(cell) or tidy(cell) == "nan" for cell in cells)
            return not measured and not line.lstrip()[:1].isdigit()
        return False


def split(line: str, delimiter: str | None) -> list[str]:
    """The cells of a line. A `delimiter` of None stands for any run of blanks."""
    if delimiter is None:
        if "#" in line or "%" in line:
            line = re.sub(r"\s[#%](\s.*|$)", "", line)
        if '"' in line or "(" in line or "[" in line:
            return [quoted or word for quoted, word in _WORD.findall(line)]
        return line.split()
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            pass
    return line.split(delimiter)


def _split_names(line: str, delimiter: str | None, width: int) -> list[str] | None:
    """The names in a header or a comment, if it splits into `width` cells that are not numbers."""
    line = re.sub(r"^[\s#%/]+(columns?\s*:)?", "", line, flags=re.IGNORECASE).strip()
    for names in (split(line, delimiter), re.split(r"\s{2,}|\s*[\t,]\s*", line)):
        if len(names) == width and not any(map(is_number, names)):
            return [name.strip() for name in names]
    return None


def _guess_delimiter(lines: list[str]) -> str | None:
    """The delimiter that splits most of these lines into numbers, or None for blanks."""
    if len(lines) > 4:
        lines = lines[len(lines) // 2 :]  # The first may be titles.
    words = [split(line, None) for line in lines]
    for delimiter in ";\t|":
        rows = [split(line, delimiter) for line in lines]
        parted = [row for row in rows if len(row) > 1 and not row[0].endswith(",")]
        if 2 * len(parted) >= len(rows) and any(map(_count_numerals, parted)):
            return None if delimiter == "\t" and _tabs_are_padding(rows, words) else delimiter
    rows = [split(line, ",") for line in lines]
    has_commas = 2 * sum(len(row) > 1 for row in rows) >= len(rows)
    return "," if has_commas and _numeric_share(rows) >= _numeric_share(words) else None


def _tabs_are_padding(by_tabs: list[list[str]], by_blanks: list[list[str]]) -> bool:
    """Whether tabs only align the columns: rows of numbers are equally long only by blanks."""
    ragged = len(set(map(len, by_tabs))) > 1
    return ragged and len(set(map(len, by_blanks))) == 1 and _numeric_share(by_blanks) > 0.5


def _count_numerals(row: Row) -> int:
    return sum(_NUMERAL.fullmatch(tidy(cell)) is not None for cell in row)


def _numeric_share(rows: list[list[str]]) -> float:
    """The share of the filled cells that are numbers."""
    cells = sum(bool(cell.strip()) for row in rows for cell in row)
    return sum(map(_count_numerals, rows)) / max(1, cells)


def _join_quoted(lines: list[str]) -> None:
    """Bring a quoted cell that spans lines onto its first one, keeping the line numbers."""
    for n, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line[-2000:]) and not COMMENT.match(line):
            rest = range(n + 1, min(n + 20, len(lines)))
            last = next((m for m in rest if '"' in lines[m]), None)
            if last and re.match(r'([^"]|"")*"([,;\t]|$)', lines[last][:2000]):
                lines[n : last + 1] = [" ".join(lines[n : last + 1])] + [""] * (last - n)
