"""How a run tells its caller what it is doing, and learns that it should stop."""

import signal
from collections.abc import Callable

from boundtv_cli.solver.problem import Solution

STOP_SIGNALS = tuple(s for s in signal.Signals if s.name in ("SIGINT", "SIGTERM", "SIGHUP"))
"""The signals on which a command saves what it has, and ends."""


class Monitor:
    """Says nothing and never stops a run. The command line overrides it."""

    def say(self, text: str, *, in_summary: bool = False) -> None:
        """A stage has begun or ended. `in_summary` marks what the run's last lines will repeat."""

    def warn(self, text: str, code: str = "") -> None:
        """Something that the user should look at. If it bears on the result, it has a code."""

    def progress(self, solution: Solution, tolerance: float) -> None:
        """The solver has measured where it stands."""

    def trial(self, solution: Callable[[], Solution]) -> None:
        """The search for α has tried a model, which `solution()` makes on the user's grid."""

    def count(self, task: str, done: int, total: int) -> None:
        """One more of a number of like tasks has finished."""

    def stop_requested(self) -> bool:
        """Whether to wind up with the best result so far."""
        return False
