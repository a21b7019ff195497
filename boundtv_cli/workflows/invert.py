"""`boundtv invert`: read the inputs, claim the directory, solve, and write the result."""

import math
import time
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

from boundtv_cli.config.schema import Config
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.findings import Log, recording
from boundtv_cli.output.files import checkpoint, store
from boundtv_cli.output.files.directory import claim
from boundtv_cli.output.write import result_names, write_result
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.result import Result
from boundtv_cli.problem.summary import record_findings
from boundtv_cli.runtime.checkpoint import Checkpoint
from boundtv_cli.runtime.context import Context
from boundtv_cli.runtime.executor import Executor, SerialExecutor, WorkersLostError
from boundtv_cli.runtime.monitor import Monitor
from boundtv_cli.runtime.threads import limited, threads_for
from boundtv_cli.study.appraisal.settings import AppraisalSettings
from boundtv_cli.study.diagnosis.inputs import diagnose_inputs
from boundtv_cli.study.inversion import run_inversion
from boundtv_cli.workflows.appraisal import appraisal_settings
from boundtv_cli.workflows.inputs.assemble import read_inputs
from boundtv_cli.workflows.inputs.models import read_truth
from boundtv_cli.workflows.inputs.several import for_each
from boundtv_cli.workflows.provenance import Provenance, files_opened, named_files, protect_inputs


@dataclass(frozen=True)
class InversionJob:
    """All that a config names for an inversion, with each reservoir's truth and appraisal."""

    inputs: InversionInputs
    truths: tuple[Array | None, ...]
    appraisals: tuple[AppraisalSettings, ...]


def read_job(config: Config) -> InversionJob:
    """Read and check the data, the reservoirs, their truths and the regions."""
    protect_inputs(named_files(config))
    inputs = read_inputs(config)
    truths = tuple(for_each(config, read_truth, inputs.apart()))
    job = InversionJob(inputs, truths, appraisal_settings(config, inputs))
    diagnose_inputs(inputs, job.appraisals)
    return job


def report_inputs(inputs: InversionInputs, log: Log, monitor: Monitor) -> None:
    """Say what was read, and pass each warning of the log to the monitor, now and from now on."""
    for data in inputs.sets:
        observations = data.observations
        dropped = "".join(
            f", {count:,} dropped ({why})" for why, count in observations.dropped.items() if count
        )
        points = f"{observations.used:,} {observations.kind} points"
        monitor.say(f"Read {observations.name}: {points}{dropped}")
    log.report_to(monitor.warn)


def run_invert(
    config: Config,
    directory: Path | None,
    *,
    plots: bool = True,
    resume: bool | Literal["if-current"] = False,
    threads: int | None = None,
    monitor: Monitor | None = None,
    workers: AbstractContextManager[Executor] | None = None,
) -> Result:
    """Run the config. With no `directory`, nothing is written.

    `resume` refuses a checkpoint of other inputs, and "if-current" passes it over. `workers` is
    entered only once the inputs are known to be sound.
    """
    began, context = time.perf_counter(), Context(monitor or Monitor())
    with recording() as log, ExitStack() as stack:
        with files_opened() as files:  # in a sweep, the log holds the other runs' inputs too
            job = read_job(config)
        provenance = Provenance.of(config, files)
        if directory is not None:
            path = directory / checkpoint.NAME
            names = [*result_names(config, plots=plots), checkpoint.NAME]
            stack.enter_context(claim(directory, names))
            save = partial(checkpoint.save, path, provenance.config, provenance.checksums)
            context.checkpoint = Checkpoint(save, config.output.checkpoint_seconds)
        report_inputs(job.inputs, log, context.monitor)
        if directory is not None:
            if resume is True:
                _resume(directory, provenance, context)
            elif resume == "if-current" and path.exists():
                with suppress(InputError):
                    _resume(directory, provenance, context)
        with workers or nullcontext(SerialExecutor()) as context.executor:
            result = provenance.stamp(_invert(job, context, threads))
            converged = result.summary["status"] == "converged"
            # Save before the workers end, which may take until a scheduler's SIGKILL.
            if not converged:
                context.checkpoint.write()
        result.summary["seconds"]["total"] = time.perf_counter() - began
        record_findings(result.summary, log.findings)
        if directory is not None:
            write_result(result, directory, plots=plots)
            if converged:
                checkpoint.remove(path)
    return result


def _invert(job: InversionJob, context: Context, threads: int | None) -> Result:
    """Solve. If the workers are lost, what they had finished is saved for `--resume`."""
    largest = max((part.space.shape for part in job.inputs.apart()), key=math.prod)
    try:
        with limited(threads_for(largest, threads)):
            return run_inversion(job.inputs, job.appraisals, job.truths, context)
    except WorkersLostError:
        if context.checkpoint.pieces:
            context.checkpoint.write()
        raise


def _resume(directory: Path, provenance: Provenance, context: Context) -> None:
    """Take over the checkpoint, unless the inputs differ from those of the work found there."""
    path = directory / checkpoint.NAME
    if path.exists():
        earlier = checkpoint.load(path)
    elif (directory / "result.h5").exists():
        path = directory / "result.h5"
        finished = store.load(path)
        earlier = checkpoint.StoredCheckpoint(finished.config, finished.checksums, {})
    else:
        return
    before = Provenance(earlier.config, earlier.checksums)
    if changes := provenance.changes(before):
        raise InputError(
            f"{path}: cannot resume, because these changed: {'; '.join(changes)}. "
            "Run without --resume to start again."
        )
    if earlier.pieces:
        context.monitor.say(f"Resuming from {path}")
    if provenance.fingerprint != before.fingerprint:
        # Another tolerance may bring a more accurate operator, and so another problem. The solve
        # keeps a stored lower bound only if the checkpoint records the same problem as its own.
        earlier.pieces.pop("problem", None)
    context.checkpoint.pieces = earlier.pieces
