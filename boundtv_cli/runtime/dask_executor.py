"""The executor that hands tasks to a Dask client."""

import itertools
import queue
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, wait
from typing import Any

from distributed import KilledWorker, WorkerPlugin

from boundtv_cli.core.errors import BoundTVError
from boundtv_cli.runtime.executor import (
    Item,
    Stop,
    TasksLostError,
    Value,
    WorkersLostError,
    run_task,
)
from boundtv_cli.runtime.jobs import Jobs
from boundtv_cli.runtime.monitor import Monitor
from boundtv_cli.runtime.watchdog import Watchdog, in_background

POLL_SECONDS = 0.1  # between checks for a request to stop; a judgement, as are the next two
CLEANUP_SECONDS = 10.0  # allowed for cancelling the tasks that are left
SHARING_ATTEMPTS = 4  # to send the shared value to the workers
_SHARING = -1  # stands for the sending of the shared value, in the place of an item's index

_shared: dict[str, Any] = {}
"""On a worker: the shared value of each `map_unordered` in progress."""


class _SharedValuePlugin(WorkerPlugin):  # type: ignore[misc]
    """Holds a value on every worker. The scheduler also gives it to workers that join later."""

    def __init__(self, name: str, value: Any) -> None:
        self.name = name
        self.value = value

    def setup(self, worker: Any) -> None:
        _shared[self.name] = self.value

    def teardown(self, worker: Any) -> None:
        _shared.pop(self.name, None)


class _Task:
    """One task. Wrapping the item keeps Dask from searching it for keys or nested tasks."""

    def __init__(self, function: Callable[[Any, Any], Any], name: str, item: Any) -> None:
        self.function = function
        self.name = name
        self.item = item

    def __call__(self) -> Any:
        if self.name not in _shared:
            raise BoundTVError("a worker was given a task after its run had ended.")
        return run_task(
            self.function, _shared[self.name], self.item, lambda: self.name not in _shared
        )


class DaskExecutor:
    """Runs tasks on a client's workers, with at most `window` submitted at a time.

    Any call to the client can block for ever when a worker dies at the wrong moment, even that
    for the result of a finished task. So each is made in the background, under a `Watchdog`.
    """

    def __init__(
        self,
        client: Any,
        workers: int,
        window: int | None = None,
        jobs: Jobs | None = None,
        monitor: Monitor | None = None,
    ) -> None:
        self.client, self.workers, self.window = client, workers, window
        self._watchdog = Watchdog(client, jobs, monitor or Monitor())

    def map_unordered(
        self,
        function: Callable[[Any, Item], Value],
        items: Sequence[Item],
        *,
        shared: Any = None,
        stop: Stop | None = None,
    ) -> Iterator[tuple[int, Value]]:
        """As `Executor.map_unordered`. Raises `WorkersLostError` if the work stalls."""
        name = f"boundtv-{uuid.uuid4().hex}"
        pending = enumerate(items)
        running: dict[int, Any] = {}
        finished: queue.SimpleQueue[tuple[int, Future[Any]]] = queue.SimpleQueue()
        lost = []

        def collect(index: int, call: Callable[[], Any]) -> None:
            in_background(call).add_done_callback(lambda done: finished.put((index, done)))

        def submit(count: int | None) -> None:
            for index, item in itertools.islice(pending, count):
                task = self.client.submit(_Task(function, name, item), key=f"{name}-{index}")
                running[index] = task
                task.add_done_callback(lambda task, index=index: collect(index, task.result))

        self._watchdog.moved()
        collect(_SHARING, lambda: self._share(name, shared))
        sharing_done = False
        try:
            while running or not sharing_done:
                if stop is not None and stop():
                    return
                try:
                    index, done = finished.get(timeout=POLL_SECONDS)
                except queue.Empty:
                    self._watchdog.check(starting=not sharing_done)
                    continue
                if self.client.status != "running" or isinstance(done.exception(), CancelledError):
                    raise WorkersLostError(
                        "the Dask scheduler went away or cancelled the work. "
                        "Check that it is running, then run the command again."
                    )
                if index == _SHARING:
                    done.result()
                    sharing_done = True
                    submit(self.window)
                    continue
                running.pop(index).release()
                submit(1)
                if isinstance(done.exception(), KilledWorker):
                    lost.append(index)
                else:
                    yield index, done.result()
                self._watchdog.moved(by_worker=True)
        finally:
            cleanup = in_background(lambda: self._cancel(name, list(running.values())))
            wait([cleanup], timeout=CLEANUP_SECONDS)
        if lost:
            raise TasksLostError(lost)

    def _share(self, name: str, shared: Any) -> None:
        """Send every worker the shared value, and try again if one dies meanwhile."""
        for attempts_left in reversed(range(SHARING_ATTEMPTS)):
            try:
                self.client.register_plugin(_SharedValuePlugin(name, shared), name=name)
                return
            except OSError as error:
                if not attempts_left:
                    raise WorkersLostError(
                        f"the workers cannot be reached, or die on receiving the data ({error}). "
                        "Give each more memory, and check cluster.interface."
                    ) from error

    def _cancel(self, name: str, tasks: list[Any]) -> None:
        if self.client.status == "running":
            self.client.cancel(tasks)
            self.client.unregister_worker_plugin(name)
