"""What a command prints while it runs and when it ends, and the signals that stop it."""

import math
import signal
import sys
import textwrap
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

import click

from boundtv_cli.cli import streams
from boundtv_cli.cli.options import EXIT_NOT_CONVERGED, EXIT_NOT_OK
from boundtv_cli.core.text import number, strict_json
from boundtv_cli.output.summary_text import alpha_sentence, describe
from boundtv_cli.problem.result import Result
from boundtv_cli.problem.summary import Summary, findings_of, verdict_of
from boundtv_cli.runtime.monitor import STOP_SIGNALS, Monitor
from boundtv_cli.solver.problem import Solution

TERMINAL_SECONDS, LOG_SECONDS = 0.1, 5.0  # between lines of progress; judgements
VERDICT_COLOURS = {"ok": "green", "doubtful": "yellow", "unusable": "red"}


class Console(Monitor):
    """Prints progress and warnings on standard error, and the outcome on standard output.

    Progress is one rewritten line on a terminal, and otherwise a line now and then. Both streams
    get α and the warnings, unless they go to the same place.
    """

    def __init__(self, *, strict: bool = False, as_json: bool = False, quiet: bool = False) -> None:
        self._strict, self._as_json, self._quiet = strict, as_json, quiet
        self._prints_outcome = not (quiet or as_json)
        self._terminal = streams.takes_escapes(sys.stderr)
        self._pause = TERMINAL_SECONDS if self._terminal else LOG_SECONDS
        self._due = time.monotonic() + min(self._pause, 1.0)
        self._warnings: set[str] = set()
        self._said_alpha = self._showing = self._stop = False

    def close(self) -> None:
        """Take away the line of progress."""
        if self._showing:
            streams.write("\r\x1b[K", err=True)
            self._showing = False

    def say(self, text: str, *, in_summary: bool = False) -> None:
        if not self._quiet:
            self.close()
            streams.echo(text, err=True)
            self._said_alpha |= in_summary

    def warn(self, text: str, code: str = "") -> None:
        self.close()
        streams.warn(text, code)
        self._warnings.add(text)

    def print(self, *lines: str, colour: str | None = None) -> None:
        """Print on standard output, unless that is to be empty or to hold JSON alone."""
        self.close()
        if self._prints_outcome:
            for line in lines:
                streams.echo(line, colour=colour)

    def summarise(self, result: Result) -> None:
        """Print what a run found, and its warnings."""
        merged, summary = streams.are_merged(), result.summary
        said = alpha_sentence(summary) if merged and self._said_alpha else None
        self.print(*(line for line in describe(result) if line != said))
        if self._prints_outcome:
            for finding in findings_of(summary):
                if not (merged and finding["message"] in self._warnings):
                    streams.warn(finding["message"], finding["code"], err=False)

    def print_verdict(self, summary: Summary) -> None:
        """Print the verdict with its reasons, and the codes that were accepted."""
        codes = dict.fromkeys(finding["code"] for finding in findings_of(summary))
        accepted = [code for code in codes if code in summary.get("accept", [])]
        reasons = [code for code in codes if code not in accepted]
        if summary.get("status", "converged") != "converged":
            reasons.insert(0, "not converged")
        verdict = verdict_of(summary)
        because = f" ({', '.join(reasons)}; see docs/findings.md)" if reasons else ""
        despite = f" Accepted: {', '.join(accepted)}." if accepted else ""
        self.print(f"Verdict: {verdict}{because}.{despite}", colour=VERDICT_COLOURS[verdict])

    def conclude(self, summary: Summary, *last_lines: str) -> None:
        """Print the last lines and the verdict, or the JSON. Exit unless the code would be 0."""
        self.print(*last_lines)
        self.print_verdict(summary)
        if self._as_json:
            streams.write(strict_json(summary))
        if (status := summary.get("status", "converged")) != "converged":
            if self._quiet:
                self.warn(f"The status is {status}, so the result is unusable.")
            raise click.exceptions.Exit(1 if status == "failed" else EXIT_NOT_CONVERGED)
        if self._strict and verdict_of(summary) != "ok":
            raise click.exceptions.Exit(EXIT_NOT_OK)

    def _show(self, text: str) -> None:
        """Show a line of progress if one is due."""
        now = time.monotonic()
        if self._quiet or now < self._due:
            return
        self._due = now + self._pause
        if self._terminal:
            self.close()
            width = max(streams.columns(sys.stderr) - 1, 1)
            streams.write(textwrap.shorten(text, width, placeholder=""), err=True)
            self._showing = True
        else:
            self.say(text)

    def progress(self, solution: Solution, tolerance: float) -> None:
        text = f"Iteration {solution.iterations}: objective {number(solution.objective, digits=7)}"
        if solution.gap is not None:
            text += f", gap {number(100 * solution.gap, digits=2)}% of {number(100 * tolerance)}%"
            left = seconds_left(solution.gap, tolerance, solution.history["seconds"][-1])
            if left is not None and left >= 1:
                duration = f"{left:.0f} s" if left < 180 else f"{left / 60:.0f} min"
                text += f", about {duration} left"
        elif solution.optimality is not None:
            text += f", optimality {number(solution.optimality, digits=2)} of {number(tolerance)}"
        self._show(text)

    def count(self, task: str, done: int, total: int) -> None:
        if total > 1:
            self._show(f"{task}: {done} of {total}")

    def stop_requested(self) -> bool:
        return self._stop

    def on_signal(self, signum: int, _frame: FrameType | None) -> None:
        """Ask the run to stop with what it has. A second Ctrl-C ends it at once."""
        if self._stop and signum == signal.SIGINT:
            raise KeyboardInterrupt
        self._stop = True


def seconds_left(gap: float, tolerance: float, elapsed: float) -> float | None:
    """The seconds until the gap reaches the tolerance, if it falls as t⁻³ from now on.

    It is None except from 20 tolerances down to 4, where it is mostly within a factor of three.
    Further off the gap falls at any rate, and nearer it may stall or drop at once.
    """
    if not 4 * tolerance < gap < 20 * tolerance:
        return None
    return elapsed * (math.cbrt(gap / tolerance) - 1)


@contextmanager
def console(**flags: bool) -> Iterator[Console]:
    """A monitor for one command, which turns SIGTERM, SIGHUP and Ctrl-C into a request to stop."""
    monitor = Console(**flags)
    caught = [
        signum
        for signum in STOP_SIGNALS
        if threading.current_thread() is threading.main_thread()
        and not (signum.name == "SIGHUP" and signal.getsignal(signum) == signal.SIG_IGN)  # nohup
    ]
    earlier = {signum: signal.signal(signum, monitor.on_signal) for signum in caught}
    try:
        yield monitor
    finally:
        monitor.close()
        for signum, handler in earlier.items():
            signal.signal(signum, handler)
