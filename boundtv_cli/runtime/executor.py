"""Run independent tasks here or on Dask workers, with the same results either way."""

import functools
import importlib
import sys
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

from threadpoolctl import ThreadpoolController

from boundtv_cli.core.errors import BoundTVError

Item = TypeVar("Item")
Value = TypeVar("Value")
Stop = Callable[[], bool]

_stop: ContextVar[Stop | None] = ContextVar("stop", default=None)


class WorkersLostError(BoundTVError):
    """The workers or their scheduler cannot finish the tasks."""


class TasksLostError(WorkersLostError):
    """Some tasks killed every worker that took them. All the others have been yielded."""

    def __init__(self, indices: Sequence[int]) -> None:
        super().__init__(
            "a task killed every worker that took it, most likely for lack of memory. "
            "Use fewer workers, or give each more memory."
        )
        self.indices = tuple(indices)


class Executor(Protocol):
    """Calls one function on many items, in this process or on `workers` workers."""

    workers: int

    def map_unordered(
        self,
        function: Callable[[Any, Item], Value],
        items: Sequence[Item],
        *,
        shared: Any = None,
        stop: Stop | None = None,
    ) -> Iterator[tuple[int, Value]]:
        """Yield `(index, function(shared, item))` as each finishes, until `stop()` is true.

        `function` must be defined at the top of a module. `shared` is sent once to each worker.
        """


class SerialExecutor:
    """Runs the tasks one after another in this process."""

    workers = 1

    def map_unordered(
        self,
        function: Callable[[Any, Item], Value],
        items: Sequence[Item],
        *,
        shared: Any = None,
        stop: Stop | None = None,
    ) -> Iterator[tuple[int, Value]]:
        """As `Executor.map_unordered`, in the order of the items."""
        for index, item in enumerate(items):
            if stop is not None and stop():
                return
            yield index, run_task(function, shared, item, stop)


def run_task(
    function: Callable[[Any, Item], Value], shared: Any, item: Item, stop: Stop | None
) -> Value:
    """Call `function` on one BLAS thread, so that sums round alike wherever it runs."""
    importlib.import_module("scipy.linalg")  # SciPy's own BLAS can be limited only once loaded
    token = _stop.set(stop)
    try:
        with _thread_pools(len(sys.modules)).limit(limits=1):
            return function(shared, item)
    finally:
        _stop.reset(token)


@functools.lru_cache(maxsize=1)
def _thread_pools(_module_count: int) -> Any:
    """The loaded BLAS libraries. The search takes 3 ms, so it is cached until a new import."""
    return ThreadpoolController()


def task_stop() -> Stop:
    """The function by which the running task can ask whether it should stop, wherever it runs."""
    return _stop.get() or (lambda: False)
