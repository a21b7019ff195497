"""The results of finished tasks, saved now and then so that `--resume` need not repeat them."""

import time
from collections.abc import Callable
from typing import Any

from boundtv_cli.core.arrays import Array

TaskResult = dict[Any, Array]
"""The named arrays that one finished task, or the solver so far, has produced."""
MAX_SAVING_FRACTION = 0.1  # the largest fraction of a run's time spent on saving; a judgement


class Checkpoint:
    """The tasks' results, by name.

    `save`, if given, is called with all of them at most every `seconds`. With 0 seconds it is
    called for every new result, however long it takes.
    """

    def __init__(
        self, save: Callable[[dict[str, TaskResult]], None] | None = None, seconds: float = 0.0
    ) -> None:
        self.pieces: dict[str, TaskResult] = {}
        self._save, self._seconds = save, seconds
        self._due = time.monotonic() + seconds

    def put(self, name: str, piece: TaskResult) -> None:
        """Keep a result, and save all of them if it is time to."""
        self.pieces[name] = piece
        if time.monotonic() >= self._due:
            self.write()

    def write(self) -> None:
        """Save all the results at once."""
        if self._save is None:
            return
        start = time.monotonic()
        self._save(self.pieces)
        now = time.monotonic()
        wait = max(self._seconds, (now - start) / MAX_SAVING_FRACTION)
        self._due = now + (wait if self._seconds else 0)
