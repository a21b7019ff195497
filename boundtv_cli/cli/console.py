"""Progress on standard error, and the signals that stop a run."""

import math
import shutil
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from types import FrameType

from boundtv_cli.cli import streams
from boundtv_cli.runtime.monitor import STOP_SIGNALS, Monitor
from boundtv_cli.solver.problem import Solution

TERMINAL_SECONDS, LOG_SECONDS = 0.1, 5.0  # between lines of progress; judgements
HOLD_SECONDS = 3.0  # a judgement: after this wait, an early warning is worth its repeat


class Console(Monitor):
    """One line that is rewritten on a terminal; plain lines, now and then, in a log.

    `summarised` says that the command's last lines will give α and the warnings. Where those go to
    the same screen, each is printed beforehand only if the run goes on for some time after it.
    """

    def __init__(self, *, summarised: bool = False) -> None:
        self._terminal = sys.stderr.isatty()
        self._holding = summarised and self._terminal and sys.stdout.isatty()
        self._held: list[tuple[float, Callable[[], None]]] = []
        self._pause = TERMINAL_SECONDS if self._terminal else LOG_SECONDS
        self._due = time.monotonic() + min(self._pause, 1.0)
        self._showing = self._stop = False

    def _write(self, text: str) -> None:
        streams.echo(text, err=True, nl=False)

    def clear(self) -> None:
        """Take away the line of progress."""
        if self._showing:
            self._write("\r\x1b[K")
            self._showing = False

    def say(self, text: str, *, in_summary: bool = False) -> None:
        self._print(lambda: self._write(f"{text}\n"), repeated=in_summary)

    def warn(self, text: str) -> None:
        self._print(lambda: streams.warn(text), repeated=True)

    def _print(self, line: Callable[[], None], *, repeated: bool) -> None:
        if repeated and self._holding:
            self._held.append((time.monotonic() + HOLD_SECONDS, line))
        else:
            self.clear()
            line()

    def summarise(self, lines: Sequence[str], warnings: Sequence[str]) -> None:
        """Print the command's last lines, which hold these warnings."""
        streams.echo("\n".join(lines))
        streams.warnings_shown().update(warnings)

    def _show(self, text: str) -> None:
        if (now := time.monotonic()) < self._due:
            return
        self._due = now + self._pause
        while self._held and self._held[0][0] <= now:
            self._print(self._held.pop(0)[1], repeated=False)
        if self._terminal:
            self.clear()
            self._write(text[: shutil.get_terminal_size().columns - 1])
            self._showing = True
        else:
            self.say(text)

    def progress(self, solution: Solution, tolerance: float) -> None:
        text = f"Iteration {solution.iterations}: objective {solution.objective:.7g}"
        if (gap := solution.optimality if solution.gap is None else solution.gap) is not None:
            text += (
                f", {'optimality' if solution.gap is None else 'gap'} {gap:.1e} of {tolerance:g}"
            )
        if (left := seconds_left(solution.history, tolerance)) is not None:
            text += (
                f", about {left:.0f} s left" if left < 180 else f", about {left / 60:.0f} min left"
            )
        self._show(text)

    def count(self, task: str, done: int, total: int) -> None:
        if total > 1:
            self._show(f"{task}: {done} of {total}")

    def stop_requested(self) -> bool:
        return self._stop

    def on_signal(self, number: int, _frame: FrameType | None) -> None:
        """Wind up; a second Ctrl-C does not wait."""
        if self._stop and number == signal.SIGINT:
            raise KeyboardInterrupt
        self._stop = True


def seconds_left(history: dict[str, list[float]], tolerance: float) -> float | None:
    """The time until the gap reaches the tolerance, if it goes on closing as a power of time."""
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
        monitor.clear()
        for number, handler in earlier.items():
            signal.signal(number, handler)
