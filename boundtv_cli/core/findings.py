"""The one log of a run: its warnings, its notes on what it read, and the files that it opened.

Any code may call `warn`, `note` and `opened`, however deep it is. They write to the log of the
enclosing `recording` block, and do nothing outside one. The terminal, the summary and `check` all
read that log.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from boundtv_cli.core.codes import SEVERE, SLIPS, Code
from boundtv_cli.core.errors import InputError

_OWN_KEY = re.compile(
    r"(?<![\w./\\-])(?:reservoir\.(?=(?:simulator|map_unit|geometry|depth|x|y|scale|poisson"
    r"|thickness|rock|crs|outline|mask|faults|edge)\b)"
    r"|(?=bounds\.(?:lower|upper)\b|(?:regions|constraints)\.\d))"
)
"""The start of a key that an entry of `reservoirs` has for itself, but not of a file's name."""


@dataclass(frozen=True)
class Finding:
    """Something that may make the answer wrong, or other than the user meant."""

    code: Code
    message: str
    """Names the place, the likely cause and the key to change."""
    data_set: int | None = None
    """The position, among the config's `observations`, of the set that it concerns."""

    @property
    def severity(self) -> Literal["warning", "error"]:
        """`error` if the model is not to be used as it stands."""
        return "error" if self.code in SEVERE else "warning"


@dataclass
class Log:
    """What a run has recorded, each item once and in order."""

    findings: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What was understood or harmlessly ignored. `boundtv check` prints these."""
    files: list[Path] = field(default_factory=list)
    """Every file that was opened, those found beside a named one too."""
    listener: Callable[[str, Code], None] | None = None
    accepted: set[Code] = field(default_factory=set)
    """The codes of `output.accept`."""

    @property
    def warnings(self) -> list[str]:
        """The message of each finding."""
        return [finding.message for finding in self.findings]

    def report_to(self, listener: Callable[[str, Code], None]) -> None:
        """Give `listener` the message and code of each finding so far, and of each later one."""
        self.listener = listener
        for finding in self.findings:
            listener(finding.message, finding.code)


_log: ContextVar[Log | None] = ContextVar("log", default=None)
_data_set: ContextVar[int | None] = ContextVar("data_set", default=None)
_reword: ContextVar[Callable[[str], str]] = ContextVar("reword", default=str)


@contextmanager
def recording(log: Log | None = None) -> Iterator[Log]:
    """Record into `log` within this block. By default that is the open log, or else a new one."""
    log = log or _log.get() or Log()
    token = _log.set(log)
    try:
        yield log
    finally:
        _log.reset(token)


@contextmanager
def withheld() -> Iterator[list[Finding]]:
    """Collect this block's findings apart from the log, for work that is only a part or a trial."""
    with recording() as log, recording(Log(notes=log.notes, files=log.files)) as apart:
        yield apart.findings


@contextmanager
def concerning(data_set: int | None) -> Iterator[None]:
    """Attribute this block's findings to the set `observations.<data_set>`."""
    token = _data_set.set(data_set)
    try:
        yield
    finally:
        _data_set.reset(token)


def with_keys_of(index: int, text: str) -> str:
    """The text with each key of a plain `reservoir` spelt as that of `reservoirs.<index>`."""
    return _OWN_KEY.sub(f"reservoirs.{index}.", text)


@contextmanager
def of_reservoir(index: int, name: str, *, shared: bool = False) -> Iterator[None]:
    """Word this block's findings, notes and errors for the entry `reservoirs.<index>`.

    A message that names no entry's key begins with the `name`, unless it concerns a data set or the
    block's work is `shared`. A plain `reservoir` has an empty name, and its messages do not change.
    """

    def reword(text: str) -> str:
        if not name:
            return text
        text, label = with_keys_of(index, text), f"Reservoir {name}: "
        is_clear = (
            shared
            or _data_set.get() is not None
            or text.startswith(label)
            or re.search(r"\breservoirs\.\d", text)
        )
        return text if is_clear else label + text

    token = _reword.set(reword)
    try:
        yield
    except InputError as error:
        error.args = (reword(str(error)),)
        raise
    finally:
        _reword.reset(token)


def warn(code: Code, message: str) -> None:
    """Record a finding, unless the log has its message already."""
    log, message = _log.get(), _reword.get()(message)
    if log is not None and message not in log.warnings:
        log.findings.append(Finding(code, message, _data_set.get()))
        if log.listener is not None:
            log.listener(message, code)


def accept(codes: Iterable[Code]) -> None:
    """Record the codes that the user accepts, so that their findings hide no others."""
    if (log := _log.get()) is not None:
        log.accepted.update(codes)


def has(*codes: Code) -> bool:
    """Whether a finding so far has one of these codes, and is not accepted."""
    log = _log.get()
    return log is not None and any(f.code in set(codes) - log.accepted for f in log.findings)


def cure(guess: str) -> str:
    """The end of a symptom's message: this guess at its cure, unless the cause is known already."""
    return "An earlier warning names the likely cause." if has(*SLIPS) else guess


def note(text: str) -> None:
    """Record what was understood of a file. The text names the file."""
    log, text = _log.get(), _reword.get()(text)
    if log is not None and text not in log.notes:
        log.notes.append(text)


def opened(path: Path) -> None:
    """Record that `path` is an input of the run, which no output may replace."""
    log = _log.get()
    if log is not None and path not in log.files:
        log.files.append(path)


def files_read() -> list[Path]:
    """The files that the open log has recorded."""
    log = _log.get()
    return [] if log is None else list(log.files)
