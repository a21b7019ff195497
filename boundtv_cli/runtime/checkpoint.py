"""Finished pieces of a run, saved now and then so that `--resume` need not repeat them."""

import time
from collections.abc import Callable
from typing import Any

from boundtv_cli.core.arrays import Array

Piece = dict[Any, Array]
"""The named arrays that one finished task, or the solver so far, has produced."""
MAX_SAVING_FRACTION = 0.1  # the most of a run's time that goes to saving; a judgement, not tuned


class Checkpoint:
    """Pieces by name. `save` is given them all at most every `seconds`, or never if it is None."""

    def __init__(
        self, save: Callable[[dict[str, Piece]], None] | None = None, seconds: float = 0.0
    ) -> None:
        self.pieces: dict[str, Piece] = {}
        self._save, self._seconds = save, seconds
        self._due = time.monotonic() + seconds

    def put(self, name: str, piece: Piece) -> None:
        """Remember a piece, and save all of them if it is time to."""
        self.pieces[name] = piece
        if time.monotonic() >= self._due:
            self.write()

    def write(self) -> None:
        """Save all the pieces now."""
        if self._save is None:
            return
        began = time.monotonic()
        self._save(self.pieces)
        now = time.monotonic()
        wait = max(self._seconds, (now - began) / MAX_SAVING_FRACTION)
        self._due = now + (wait if self._seconds else 0)
