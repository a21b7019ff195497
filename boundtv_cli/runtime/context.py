"""What every long stage of a run shares: its monitor, its executor and its checkpoint."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from boundtv_cli.runtime.checkpoint import Checkpoint, TaskResult
from boundtv_cli.runtime.executor import Executor, SerialExecutor
from boundtv_cli.runtime.monitor import Monitor

Item = TypeVar("Item")


class StoppedError(Exception):
    """The user asked to stop before a stage was complete."""

    def __init__(self, alpha: float | None = None) -> None:
        super().__init__(alpha)
        self.alpha = alpha
        """The best guess at α so far."""


@dataclass
class Context:
    """Where one run reports its progress, runs its tasks and saves their results."""

    monitor: Monitor = field(default_factory=Monitor)
    executor: Executor = field(default_factory=SerialExecutor)
    checkpoint: Checkpoint = field(default_factory=Checkpoint)

    def gather(
        self,
        task: str,
        name: str,
        function: Callable[[Any, Item], TaskResult | None],
        items: Sequence[Item],
        shared: Any,
    ) -> list[TaskResult]:
        """`function(shared, item)` for each item, skipping those that the checkpoint holds.

        A function that was stopped returns None.
        """
        keys, pieces = [f"{name}.{index}" for index in range(len(items))], self.checkpoint.pieces
        todo = [index for index, key in enumerate(keys) if key not in pieces]
        if todo:
            for place, piece in self.executor.map_unordered(
                function,
                [items[index] for index in todo],
                shared=shared,
                stop=self.monitor.stop_requested,
            ):
                if piece is not None:
                    self.checkpoint.put(keys[todo[place]], piece)
                    self.monitor.count(task, sum(key in pieces for key in keys), len(keys))
        if not all(key in pieces for key in keys):
            raise StoppedError
        return [pieces[key] for key in keys]
