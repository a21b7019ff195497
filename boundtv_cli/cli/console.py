"""Progress on standard error, and the signals that stop a run."""

import math
import shutil
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import FrameType
from typing import NamedTuple

from boundtv_cli.cli import streams
from boundtv_cli.runtime.monitor import STOP_SIGNALS, Monitor
from boundtv_cli.solver.problem import Solution

TERMINAL_SECONDS, LOG_SECONDS = 0.1, 5.0  # between lines of progress; judgements
HOLD_SECONDS = 3.0  # a run must go on this long for a line of its summary to come early too


class _HeldLine(NamedTuple):
    """A line that is printed at the time `due`, unless the summary gives it first."""

    due: float
    text: str
    is_warning: bool


class Console(Monitor):
    """Shows progress as one rewritten line on a terminal, and otherwise as a line now and then.

    `summarised` says that the command's last lines will give α and the warnings. Where those go to
    the same screen, each is printed beforehand only if the run goes on for some time after it.
    """

    def __init__(self, *, summarised: bool = False) -> None:
        self._terminal = sys.stderr.isatty()
        self._holding = summarised and self._terminal and sys.stdout.isatty()
        self._held: list[_HeldLine] = []
        self._pause = TERMINAL_SECONDS if self._terminal else LOG_SECONDS
        self._due = time.monotonic() + min(self._pause, 1.0)
        self._showing = self._stop = False

    def _clear(self) -> None:
        """Take away the line of progress."""
        if self._showing:
            streams.echo("\r\x1b[K", err=True, nl=False)
            self._showing = False

    def say(self, text: str, *, in_summary: bool = False) -> None:
        if in_summary and self._holding:
            self._held.append(_HeldLine(time.monotonic() + HOLD_SECONDS, text, is_warning=False))
        else:
            self._print(text, is_warning=False)

    def warn(self, text: str) -> None:
        if self._holding:
            self._held.append(_HeldLine(time.monotonic() + HOLD_SECONDS, text, is_warning=True))
        else:
            self._print(text, is_warning=True)

    def _print(self, text: str, *, is_warning: bool) -> None:
        self._clear()
        if is_warning:
            streams.warn(text)
        else:
            streams.echo(text, err=True)

    def summarise(self, lines: Sequence[str], warnings: Sequence[str]) -> None:
        """Print the command's last lines, which hold these warnings."""
        self._clear()
        streams.echo("\n".join(lines))
        self._held = [line for line in self._held if line.text not in warnings]

    def close(self) -> None:
        """Take away the line of progress, and print the warnings that no summary has given."""
        self._clear()
        for line in self._held:
            if line.is_warning:
                streams.warn(line.text)
        self._held = []

    def _show(self, text: str) -> None:
        """Show a line of progress if one is due, after the held lines that are."""
        now = time.monotonic()
        if now < self._due:
            return
        self._due = now + self._pause
        while self._held and self._held[0].due <= now:
            line = self._held.pop(0)
            self._print(line.text, is_warning=line.is_warning)
        if self._terminal:
            self._clear()
            streams.echo(text[: shutil.get_terminal_size().columns - 1], err=True, nl=False)
            self._showing = True
        else:
            self.say(text)

    def progress(self, solution: Solution, tolerance: float) -> None:
        text = f"Iteration {solution.iterations}: objective {solution.objective:.7g}"
        if solution.gap is not None:
            text += f", gap {solution.gap:.1e} of {tolerance:g}"
        elif solution.optimality is not None:
            text += f", optimality {solution.optimality:.1e} of {tolerance:g}"
        left = seconds_left(solution.history, tolerance)
        if left is not None:
            duration = f"{left:.0f} s" if left < 180 else f"{left / 60:.0f} min"
            text += f", about {duration} left"
        self._show(text)

    def count(self, task: str, done: int, total: int) -> None:
        if total > 1:
            self._show(f"{task}: {done} of {total}")

    def stop_requested(self) -> bool:
        return self._stop

    def on_signal(self, number: int, _frame: FrameType | None) -> None:
        """Ask the run to stop with what it has. A second Ctrl-C ends it at once."""
        if self._stop and number == signal.SIGINT:
            raise KeyboardInterrupt
        self._stop = True


def seconds_left(history: dict[str, list[float]], tolerance: float) -> float | None:
    """The seconds until the gap reaches the tolerance, or None if that cannot be estimated.

    The gap is taken to fall as t⁻ᵖ, with p fitted to the later half of the run, from 1 to 3.
    """
    gaps, seconds = history.get("gap", []), history.get("seconds", [])
    half = len(gaps) // 2 - 1
    if half < 0 or not gaps[-1] > tolerance > 0 or not seconds[-1] > seconds[half] > 0:
        return None
    power = math.log(gaps[half] / gaps[-1]) / math.log(seconds[-1] / seconds[half])
    return float(seconds[-1] * ((gaps[-1] / tolerance) ** (1 / min(max(power, 1.0), 3.0)) - 1))


@contextmanager
def console(*, summarised: bool = False) -> Iterator[Console]:
    """A monitor for one command, which turns SIGTERM, SIGHUP and Ctrl-C into a request to stop."""
    monitor = Console(summarised=summarised)
    numbers = [
        number
        for number in STOP_SIGNALS
        if threading.current_thread() is threading.main_thread()
        and not (number.name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN)  # nohup
    ]
    earlier = {number: signal.signal(number, monitor.on_signal) for number in numbers}
    try:
        yield monitor
    finally:
        monitor.close()
        for number, handler in earlier.items():
            signal.signal(number, handler)
