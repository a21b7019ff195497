"""Three ways to get Dask workers: start them here, join a scheduler, or submit batch jobs."""

import asyncio
import logging
import os
import re
import shutil
import signal
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import wait
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster, Status

from boundtv_cli.core.errors import BoundTVError, InputError, require
from boundtv_cli.core.text import counted
from boundtv_cli.runtime.dask_executor import DaskExecutor
from boundtv_cli.runtime.jobs import Jobs, logging_prologue, run_command
from boundtv_cli.runtime.monitor import STOP_SIGNALS, Monitor
from boundtv_cli.runtime.settings import ClusterSettings
from boundtv_cli.runtime.watchdog import in_background

LOOPBACK = "127.0.0.1"
CONNECT_SECONDS, CLOSING_SECONDS = 10, 30  # for a scheduler to answer, and to close; judgements
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
DASK_SETTINGS = {
    # Dask's default writes into this process's environment, and slows NumPy's allocations.
    "distributed.nanny.pre-spawn-environ": {},
    "distributed.worker.profile.enabled": False,
    # A worker inside one long call to compiled code sends no heartbeat, but is not dead. Only one
    # that is silent for this long has frozen. The time is a judgement.
    "distributed.scheduler.worker-ttl": "15 minutes",
    # By default Dask cancels a job whose worker takes more than 15 s to restart.
    "distributed.deploy.lost-worker-timeout": "3650 days",
}
NO_MEMORY_PAUSE = {
    f"DASK_DISTRIBUTED__WORKER__MEMORY__{step}": "False" for step in ("TARGET", "SPILL", "PAUSE")
}
"""A worker here holds nothing that it could spill, so a pause for memory would never end."""
_JOB_NAME_PLACEHOLDER = "BOUNDTV_JOB_NAME"  # stands in a job script until the job has its name


def dask_setup(worker: Any) -> None:
    """Run by each local worker: leave signals to the parent, which stops the work in order."""
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)


@contextmanager
def _stop_signals_blocked() -> Iterator[None]:
    """Block the stop signals. Threads and processes that start meanwhile keep them blocked.

    That shields a worker from a signal to the whole process group before `dask_setup` has run.
    """
    if sys.platform == "win32":
        yield
        return
    previous_mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        resource_tracker.ensure_running()  # which unblocks two of them
        signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous_mask)


@contextmanager
def start_local(workers: int) -> Iterator[DaskExecutor]:
    """Start single-threaded worker processes that listen on loopback only."""
    with (
        tempfile.TemporaryDirectory(prefix="boundtv-", ignore_cleanup_errors=True) as scratch,
        dask.config.set({**DASK_SETTINGS, "temporary-directory": scratch}),
        ExitStack() as stack,
    ):
        with _stop_signals_blocked():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                host=LOOPBACK,
                dashboard_address=f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                worker_dashboard_address=f"{LOOPBACK}:0",
                memory_limit=0,
                silence_logs=logging.CRITICAL,
                env=ONE_THREAD,
                preload=[__name__],
            )
            stack.enter_context(_closing(cluster))
        client = stack.enter_context(_closing(Client(cluster, set_as_default=False)))
        yield DaskExecutor(client, workers, window=workers)


@contextmanager
def join(address: str) -> Iterator[DaskExecutor]:
    """Use a running scheduler's workers, and leave them running."""
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers there ({error}). "
            "Give the address that `dask scheduler` prints, such as tcp://node01:8786."
        ) from error
    with _closing(client):
        yield DaskExecutor(client, max(1, sum(client.nthreads().values())))


def job_cluster(settings: ClusterSettings, logs: Path) -> Any:
    """A dask-jobqueue cluster that has submitted nothing yet. Its jobs will write into `logs`."""
    jobqueue = require("dask_jobqueue", "cluster", "The cluster section")
    cluster_class = jobqueue.SLURMCluster if settings.kind == "slurm" else jobqueue.PBSCluster
    exports = [f"export {name}={value}" for name, value in (ONE_THREAD | NO_MEMORY_PAUSE).items()]
    logging_lines = logging_prologue(str(logs / f"{_JOB_NAME_PLACEHOLDER}.log"))
    options = {
        "job_name": "boundtv",
        "cores": settings.cores,
        "processes": settings.cores,
        "memory": settings.memory,
        "walltime": settings.walltime,
        "queue": settings.queue,
        "account": settings.account,
        "interface": settings.interface,
        "job_extra_directives": list(settings.directives),
        "job_script_prologue": [*logging_lines, *exports, *settings.prologue],
        "shebang": "#!/usr/bin/env bash",
        "job_cls": _with_log_and_timeout(cluster_class.job_cls),
    }
    try:
        dask.utils.parse_bytes(settings.memory)
    except ValueError as error:
        raise InputError(
            f"cluster.memory: {settings.memory!r} is not an amount of memory. Write it as 4GB."
        ) from error
    try:
        return cluster_class(
            **options,
            scheduler_options={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
            silence_logs=logging.CRITICAL,
        )
    except ValueError as error:
        raise InputError(f"cluster: {error}") from error


def _with_log_and_timeout(job_class: Any) -> Any:
    """A subclass of dask-jobqueue's job, with a log for each job and a timeout on commands."""

    class Job(job_class):  # type: ignore[misc]
        slurm_cluster: str | None = None

        def _job_id_from_submit_output(self, out: str) -> str:
            # With --clusters, the job's number means something only on the cluster that took it.
            if named := re.search(r"on cluster ([\w.-]+)", out):
                self.slurm_cluster = named[1]
                self.cancel_command = f"scancel -M {named[1]}"
            return str(super()._job_id_from_submit_output(out))

        def job_script(self) -> str:
            return str(super().job_script()).replace(_JOB_NAME_PLACEHOLDER, str(self.name))

        @staticmethod
        async def _call(command: list[str]) -> str:
            succeeded, text = await asyncio.to_thread(run_command, *command)
            if not succeeded:
                raise RuntimeError(text)
            return text

    return Job


@contextmanager
def submit_jobs(settings: ClusterSettings, monitor: Monitor) -> Iterator[DaskExecutor]:
    """Submit worker jobs to SLURM or PBS, and cancel them afterwards."""
    command = "sbatch" if settings.kind == "slurm" else "qsub"
    if shutil.which(command) is None:
        raise InputError(
            f"cluster.kind is {settings.kind}, but {command} is not on the PATH. "
            "Run this on the cluster's login node, or use --workers N to run here."
        )
    # The nodes see the working directory, where the batch system writes its own logs.
    parent = Path.cwd() if os.access(Path.cwd(), os.W_OK) else None
    with (
        dask.config.set(DASK_SETTINGS),
        tempfile.TemporaryDirectory(
            prefix=".boundtv-jobs-", dir=parent, ignore_cleanup_errors=True
        ) as logs,
        _closing(job_cluster(settings, Path(logs))) as cluster,
        _closing(Client(cluster, set_as_default=False)) as client,
    ):
        try:
            cluster.sync(_submit, cluster, settings.jobs)
        except (RuntimeError, ValueError) as error:
            raise BoundTVError(f"{command} refused the workers' job: {error}") from error
        files = {job.job_id: Path(logs, f"{job.name}.log") for job in cluster.workers.values()}
        monitor.say(f"Submitted {counted(len(files), 'worker job')}: {', '.join(files)}")
        names = {job.slurm_cluster for job in cluster.workers.values()} - {None}
        jobs = Jobs(settings.kind, files, sorted(names))
        yield DaskExecutor(client, settings.jobs * settings.cores, jobs=jobs, monitor=monitor)


@contextmanager
def _closing(resource: Any) -> Iterator[Any]:
    """Close a cluster or a client afterwards, ignoring errors, and waiting a limited time."""
    try:
        yield resource
    finally:
        wait([in_background(resource.close)], timeout=CLOSING_SECONDS)


async def _submit(cluster: Any, jobs: int) -> None:
    """Submit the jobs and wait for the answer, since `scale` alone would only log a refusal."""
    cluster.scale(jobs=jobs)
    try:
        await cluster
    finally:
        for job in cluster.workers.values():
            if job.job_id is None:
                job.status = Status.failed  # or the cluster would refuse to close
