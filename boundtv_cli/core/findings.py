"""An account of the files that a run reads: what was used, and what was left out or doubted.

Any reader may call `opened`, `note` and `warn`, however deep it is. A workflow gathers the calls
with `recording`. Outside such a block they do nothing.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class Account:
    """What was said while reading, each item once and in order."""

    files: list[Path] = field(default_factory=list)
    """Every file that was opened, those found beside a named one too."""
    notes: list[str] = field(default_factory=list)
    """What was understood or harmlessly ignored. `boundtv check` prints these."""
    warnings: list[str] = field(default_factory=list)
    """What may change the answer. Every command prints these, and the summary keeps them."""


_open_accounts: ContextVar[tuple[Account, ...]] = ContextVar("accounts", default=())


@contextmanager
def recording() -> Iterator[Account]:
    """Gather what the readers say within this block. An enclosing block hears it as well."""
    account = Account()
    token = _open_accounts.set((*_open_accounts.get(), account))
    try:
        yield account
    finally:
        _open_accounts.reset(token)


def files_read() -> list[Path]:
    """The files opened since the outermost `recording` block began."""
    return [path for account in _open_accounts.get()[:1] for path in account.files]


def opened(path: Path) -> None:
    """Record that `path` is an input of the run, which no output may replace."""
    for account in _open_accounts.get():
        if path not in account.files:
            account.files.append(path)


def note(text: str) -> None:
    """Record what was understood of a file. The text names the file."""
    for account in _open_accounts.get():
        if text not in account.notes:
            account.notes.append(text)


def warn(text: str) -> None:
    """Record a doubt. The text names the file, the likely cause and the key to change."""
    for account in _open_accounts.get():
        if text not in account.warnings:
            account.warnings.append(text)
