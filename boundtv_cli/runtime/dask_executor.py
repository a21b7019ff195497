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

# Judgements: the time between looks for a stop, the time allowed for withdrawing a map's tasks,
# and the attempts to send its shared value.
POLL_SECONDS, CLEANUP_SECONDS, SHARING_ATTEMPTS = 0.1, 10.0, 4
_SHARING = -1  # in the place of an item's index

_shared: dict[str, Any] = {}
"""On a worker: the shared value of each map in progress."""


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
    """One task. Being opaque, its item is never searched by Dask for keys or nested tasks."""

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
        waiting = enumerate(items)
        running: dict[int, Any] = {}
        arrived: queue.SimpleQueue[tuple[int, Future[Any]]] = queue.SimpleQueue()
        lost = []

        def wait_in_background(index: int, call: Callable[[], Any]) -> None:
            in_background(call).add_done_callback(lambda done: arrived.put((index, done)))

        def submit(count: int | None) -> None:
            for index, item in itertools.islice(waiting, count):
                task = self.client.submit(_Task(function, name, item), key=f"{name}-{index}")
                running[index] = task
                task.add_done_callback(
                    lambda task, index=index: wait_in_background(index, task.result)
                )

        self._watchdog.moved()
        wait_in_background(_SHARING, lambda: self._share(name, shared))
        shared_yet = False
        try:
            while running or not shared_yet:
                if stop is not None and stop():
                    return
                try:
                    index, done = arrived.get(timeout=POLL_SECONDS)
                except queue.Empty:
                    self._watchdog.check(starting=not shared_yet)
                    continue
                if self.client.status != "running" or isinstance(done.exception(), CancelledError):
                    raise WorkersLostError(
                        "the Dask scheduler went away or cancelled the work. "
                        "Check that it is running, then run the command again."
                    )
                if index == _SHARING:
                    done.result()
                    shared_yet = True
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
            tidying = in_background(lambda: self._cancel(name, list(running.values())))
            wait([tidying], timeout=CLEANUP_SECONDS)
        if lost:
            raise TasksLostError(lost)

    def _share(self, name: str, shared: Any) -> None:
        """Give every worker the shared value. One that dies meanwhile breaks the attempt."""
        for left in reversed(range(SHARING_ATTEMPTS)):
            try:
                self.client.register_plugin(_SharedValuePlugin(name, shared), name=name)
                return
            except OSError as error:
                if not left:
                    raise WorkersLostError(
                        f"the workers cannot be reached, or die on receiving the data ({error}). "
                        "Give each more memory, and check cluster.interface."
                    ) from error

    def _cancel(self, name: str, tasks: list[Any]) -> None:
        if self.client.status == "running":
            self.client.cancel(tasks)
            self.client.unregister_worker_plugin(name)
