"""Named columns of equal length, whatever file they are in."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.codes import Code
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.parsing.decoding import fold
from boundtv_cli.readers.tables.headers import Header, parse_header

SAMPLE_CELLS = 40
"""How many cells of a column are looked at to tell what it holds."""


class Table(ABC):
    """A file's columns, read on demand as numbers or as text, so that unused ones cost nothing."""

    def __init__(self, path: Path, names: Sequence[str], rows: int) -> None:
        self.path = path
        self.names = list(names)
        """The header of each column; empty where the file gives none."""
        self.rows = rows
        self.header_is_certain = True
        """False if the header is a line that may as well be a comment or a title."""
        self.title = ""
        """The line above the data, if it has too few or too many words to be their header."""
        self.text_columns: Sequence[int] = ()
        """The columns that are known to hold text."""
        self.preamble = ""
        """The titles and comments above the data."""
        self.may_hold_remarks: set[int] = set()
        """The columns of a series' values, in which any word is a gap."""
        self.remarks: dict[tuple[int, int], str] = {}
        """The words that were read as gaps so far, such as `destroyed`."""
        self.skipped: dict[str, int] = {}
        """The number of rows of the file that are not rows of the table, by reason."""
        self.notes: list[str] = []
        self._samples: dict[int, Array] = {}

    @cached_property
    def headers(self) -> list[Header]:
        """What each column's header says."""
        return [parse_header(name) for name in self.names]

    @cached_property
    def stems(self) -> list[str]:
        """Each column's name without its case, punctuation and unit."""
        return [header.stem for header in self.headers]

    @abstractmethod
    def numbers(self, columns: Sequence[int]) -> list[Array]:
        """These columns as floats, NaN where a cell is empty."""

    @abstractmethod
    def texts(self, column: int) -> Array:
        """One column as strings."""

    def sample(self, column: int) -> Sequence[str]:
        """Some cells of a column, from all along it."""
        return [str(cell) for cell in self.texts(column)[:: 1 + self.rows // SAMPLE_CELLS]]

    def sample_numbers(self, column: int) -> Array:
        """Those cells as floats, with NaN for any that is not a number."""
        if column not in self._samples:  # A sample costs a read of the whole column.
            step = 1 + self.rows // SAMPLE_CELLS
            try:
                self._samples[column] = self.numbers([column])[0][::step].copy()
            except InputError:
                self._samples[column] = np.full(len(range(0, self.rows, step)), np.nan)
        return self._samples[column]

    def warn(self, code: Code, text: str) -> None:
        """Record a finding about this file, whose name is put before the text."""
        findings.warn(code, f"{self.path.name}: {text}")

    def place(self, row: int) -> str:
        """Where a row is in the file, for a message."""
        return f"{self.path}, row {row + 1}"

    def label(self, column: int) -> str:
        """What to call a column in a message."""
        return repr(self.names[column]) if self.names[column] else f"column {column + 1}"

    def listing(self) -> str:
        """A sentence that lists the columns, for a message."""
        if not any(self.names):
            return f"It has {len(self.names)} columns and no header."
        shown = ", ".join(f"{n} {name!r}" for n, name in enumerate(self.names[:30], 1))
        return f"Its columns are {shown}{', ...' if len(self.names) > 30 else ''}."

    def find(self, wanted: str | int, key: str) -> int:
        """The column with this name or 1-based position, which the config gave under `key`."""
        if isinstance(wanted, int) and wanted <= len(self.names):
            return wanted - 1
        name = str(wanted).lstrip("/")
        for spell in (str, fold, lambda text: parse_header(text).stem):
            found = [n for n, own in enumerate(self.names) if own and spell(own) == spell(name)]
            if len(found) > 1:
                raise InputError(
                    f"{self.path}: columns {found[0] + 1} and {found[1] + 1} are both named "
                    f"{name!r}. Set {key} to the position of the one you mean."
                )
            if found:
                return found[0]
        raise InputError(f"{self.path} has no column {wanted!r}, as {key} asks. {self.listing()}")
