"""Telling work that is slow or queued, which is worth waiting for, from work that has stalled."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from boundtv_cli.runtime.executor import WorkersLostError
from boundtv_cli.runtime.jobs import Jobs, JobState
from boundtv_cli.runtime.monitor import Monitor

Value = TypeVar("Value")

PATIENCE_SECONDS = 120.0
"""How long work may stand still, with no job queued, before the run gives up; a judgement."""
# Judgements, as multiples of the patience. A worker may be slow to start from a shared disk, or to
# receive its data. The scheduler is asked often, and the shared batch system less and less so.
STARTING, PROBING, MOST_BETWEEN_QUERIES = 5.0, 1 / 60, 1 / 4


def in_background(function: Callable[[], Value]) -> "Future[Value]":
    """Call what may never return, in a thread that keeps neither the caller nor the process."""
    future: Future[Value] = Future()

    def call() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    return future


class Watchdog:
    """Watches a Dask client's workers, and their batch jobs if there are any. It never blocks."""

    def __init__(self, client: Any, jobs: Jobs | None, monitor: Monitor) -> None:
        self._client, self._jobs, self._monitor = client, jobs, monitor
        self._began = self._moved = self._probed = self._queried = time.monotonic()
        self._probe: Future[dict[str, tuple[str, bool]]] | None = None
        self._query: Future[dict[str, JobState]] | None = None
        self._workers: dict[str, tuple[str, bool]] | None = {}
        self._states: dict[str, JobState] = {}
        self._connected = False
        self._told: set[str] = set()

    def moved(self, *, by_worker: bool = False) -> None:
        """Record that the work has just begun or advanced."""
        self._moved = time.monotonic()
        self._connected |= by_worker

    def check(self, *, starting: bool = False) -> None:
        """Raise `WorkersLostError` if waiting any longer is of no use.

        `starting` is true while the shared data are on their way to the workers.
        """
        now = time.monotonic()
        self._follow_workers(now)
        if self._jobs is not None:
            self._follow_jobs(self._jobs, now)
        starting |= self._jobs is not None and not self._connected
        if now - self._moved > PATIENCE_SECONDS * (STARTING if starting else 1):
            raise WorkersLostError(self._diagnosis(now))

    def _follow_workers(self, now: float) -> None:
        if self._probe is None and now - self._probed >= PROBING * PATIENCE_SECONDS:
            self._probe, self._probed = in_background(self._ask_scheduler), now
        if self._probe is not None and self._probe.done():
            self._workers = None if self._probe.exception() else self._probe.result()
            self._probe = None
            self._connected |= bool(self._workers)
            if any(busy for _, busy in (self._workers or {}).values()):
                self.moved()

    def _ask_scheduler(self) -> dict[str, tuple[str, bool]]:
        """Each worker's status, and whether it has a task that it is doing or is free to do."""
        client = self._client
        try:
            identity = client.sync(client.scheduler.identity, n_workers=-1)
        except TypeError:  # an older Dask, which lists every worker unasked
            identity = client.sync(client.scheduler.identity)
        assigned, found = client.processing(), {}
        for address, worker in identity["workers"].items():
            status, counts = worker["status"], worker["metrics"].get("task_counts", {})
            able = status == "running" or counts.get("executing", 0) > 0
            found[address] = status, able and bool(assigned.get(address))
        return found

    def _follow_jobs(self, jobs: Jobs, now: float) -> None:
        pause = min((now - self._began) / 4, MOST_BETWEEN_QUERIES * PATIENCE_SECONDS)
        if self._query is None and now - self._queried >= max(pause, PROBING * PATIENCE_SECONDS):
            self._query, self._queried = in_background(jobs.states), now
        if self._query is None or not self._query.done():
            return
        self._states, self._query = self._query.result(), None
        if all(state.phase == "ended" for state in self._states.values()):
            raise WorkersLostError(self._diagnosis(now))
        for job, state in self._states.items():
            if state.phase == "ended" and job not in self._told:
                self._told.add(job)
                self._monitor.warn(f"The other jobs carry on. {jobs.describe(job, state)}")
            elif state.phase == "queued" and not self._workers:
                self._connected = False
                self.moved()
                text = f"Waiting in the queue: {state.words or 'no reason given'}"
                if text not in self._told:
                    self._told.add(text)
                    self._monitor.say(text)

    def _diagnosis(self, now: float) -> str:
        again = "What is finished is kept: run it again, with --resume for invert, to carry on."
        unanswered = self._probe is not None and now - self._probed > PATIENCE_SECONDS / 2
        if self._workers is None or unanswered:
            return f"the Dask scheduler does not answer. Check that it is running. {again}"
        if any(status == "paused" for status, _ in self._workers.values()):
            return (
                "the workers have paused for lack of memory, with work still to do. Give each "
                f"more, or start them with --memory-limit 0. {again}"
            )
        if self._jobs is not None and self._states:
            job = next((job for job in self._states if job not in self._told), [*self._states][-1])
            description = self._jobs.describe(job, self._states[job])
            if not self._connected:
                return f"no worker has connected. {description}"
            return f"every worker has ended, with work still to do. {again}\n{description}"
        if self._workers:
            return f"the workers take no task. Look at their logs. {again}"
        cause = "every worker has ended" if self._connected else "the scheduler has no workers"
        return (
            f"{cause}, with work still to do, and none came within {PATIENCE_SECONDS:g} s. "
            f"Start some. {again}"
        )
