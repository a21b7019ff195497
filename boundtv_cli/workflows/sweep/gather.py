"""Do the runs of a sweep that are not yet done, and gather them all in `sweep.csv`."""

import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from boundtv_cli.config.schema import Config
from boundtv_cli.core import findings
from boundtv_cli.core.codes import Code
from boundtv_cli.core.errors import BoundTVError
from boundtv_cli.core.text import counted
from boundtv_cli.output.files import store
from boundtv_cli.output.files.directory import check_names, claim, publish
from boundtv_cli.output.files.finished import destination
from boundtv_cli.output.files.lock import DirectoryBusyError
from boundtv_cli.output.files.tables import write_table
from boundtv_cli.output.write import write_result
from boundtv_cli.problem.summary import Summary, record_findings
from boundtv_cli.runtime.executor import Executor, SerialExecutor, TasksLostError, WorkersLostError
from boundtv_cli.runtime.monitor import Monitor
from boundtv_cli.runtime.settings import ClusterSettings
from boundtv_cli.runtime.workers import open_executor
from boundtv_cli.workflows.provenance import presentation, protect_inputs
from boundtv_cli.workflows.settings import optional_settings
from boundtv_cli.workflows.sweep.plan import Plan, Run
from boundtv_cli.workflows.sweep.run import (
    Outcome,
    OutcomeReader,
    RunOptions,
    execute_run,
    record_failure,
    run_names,
)

# The keys of a summary that become columns of sweep.csv, before and after `directory`.
FIRST_COLUMNS = ("objective", "tv", "misfit")
LATER_COLUMNS = ("alpha", "gap", "iterations", "volume_change_m3", "model_error")
GRACE_SECONDS = 60.0
"""How long a stopped sweep waits for its workers to write what they have; a judgement."""


@findings.recording()
def run_sweep(
    plan: Plan,
    options: RunOptions,
    monitor: Monitor,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    task: int | None = None,
) -> list[Outcome]:
    """Bring every run up to date and write the table, or with `task`, do that run alone."""
    protect_inputs(plan.inputs)
    options = replace(options, inputs=plan.inputs)
    if task is not None:
        runs = [plan.runs[task]]
        outcomes = _look_up(runs)
        _run_unfinished(runs, outcomes, options, monitor, nullcontext(SerialExecutor()))
        return outcomes
    cluster = optional_settings(ClusterSettings, plan.config.cluster)
    opened = open_executor(workers=workers, scheduler=scheduler, cluster=cluster, monitor=monitor)
    with claim(plan.directory, _table_names(plan, options.plots)):
        outcomes = _look_up(plan.runs)
        try:
            _run_unfinished(plan.runs, outcomes, options, monitor, opened)
        except WorkersLostError:
            _write_table(plan, outcomes, options.plots)
            raise
        _write_table(plan, outcomes, options.plots)
    return outcomes


@findings.recording()
def gather_sweep(plan: Plan, *, plots: bool) -> list[Outcome]:
    """Write the table from what is on disk, running nothing."""
    protect_inputs(plan.inputs)
    with claim(plan.directory, _table_names(plan, plots)):
        outcomes = _look_up(plan.runs)
        _write_table(plan, outcomes, plots)
    return outcomes


def sweep_summary(runs: Sequence[Run], outcomes: Sequence[Outcome]) -> Summary:
    """The findings of all the runs, the worst status and verdict, and each run's own summary."""
    statuses = [outcome.status for outcome in outcomes]
    worst = max(statuses, key=lambda status: (status == "failed", status != "converged"))
    accept = {code for outcome in outcomes for code in outcome.summary.get("accept", [])}
    for outcome in outcomes:  # where `accept` is itself swept, one run that refuses a code decides
        found = {finding["code"] for finding in outcome.judged["findings"]}
        accept -= found.difference(outcome.summary.get("accept", []))
    summary = Summary(status=worst, accept=sorted(accept))
    summary["runs"] = []
    labelled: list[findings.Finding] = []
    for run, outcome in zip(runs, outcomes, strict=True):
        directory = destination(run.directory, outcome.status)
        summary["runs"].append({"settings": run.settings, "directory": directory, **outcome.judged})
        labelled += _labelled_findings(run, outcome)
    record_findings(summary, labelled)
    return summary


def _table_names(plan: Plan, plots: bool) -> list[str]:
    return ["sweep.csv", *(plan.config.output.figure_names("sweep") if plots else [])]


def _look_up(runs: Sequence[Run]) -> list[Outcome]:
    return list(map(OutcomeReader().look_up, runs))


def _run_unfinished(
    runs: Sequence[Run],
    outcomes: list[Outcome],
    options: RunOptions,
    monitor: Monitor,
    workers: AbstractContextManager[Executor],
) -> None:
    """Do the runs that are not done, and put each one's outcome in its place in `outcomes`."""
    tasks = _load_unfinished(runs, outcomes, plots=options.plots)
    done = [(run, outcome) for run, outcome in zip(runs, outcomes, strict=True) if outcome.done]
    for run, outcome in done:
        if not monitor.stop_requested():
            with _errors_as_warnings(run, "output-missing"):
                _refresh_files(run.directory, outcome, plots=options.plots)
    if done:
        monitor.say(f"Already done: {len(done)} of {len(runs)}.")
    if not tasks:
        return

    with workers as executor:
        monitor.say(f"Running {len(tasks)}, on {counted(executor.workers, 'worker')}.")
        unreported = set(tasks)
        for index, outcome in _execute_all(tasks, options, executor, monitor):
            outcomes[index] = outcome
            unreported.remove(index)
            progress = f"[{len(tasks) - len(unreported)}/{len(tasks)}] {runs[index].label}"
            monitor.say(f"{progress}: {outcome.status}, {outcome.judged['verdict']}")
            for finding in _labelled_findings(runs[index], outcome):
                findings.warn(finding.code, finding.message)
        # After a stop, the runs that did not report are judged by what they left on disk.
        deadline, reader = time.monotonic() + GRACE_SECONDS, OutcomeReader()
        for index in unreported:
            _wait_until_free(runs[index].directory, deadline)
            outcomes[index] = reader.look_up(runs[index])


def _load_unfinished(
    runs: Sequence[Run], outcomes: Sequence[Outcome], *, plots: bool
) -> dict[int, tuple[Config, Path]]:
    """The config and the directory of each run that is not done, by the run's index."""
    tasks: dict[int, tuple[Config, Path]] = {}
    for index, run in enumerate(runs):
        if not outcomes[index].done:
            with _errors_as_warnings(run, "run-failed"):
                tasks[index] = run.load(), run.directory
    for config, directory in tasks.values():
        check_names(directory, run_names(config, plots=plots))
    return tasks


@contextmanager
def _errors_as_warnings(run: Run, code: Code) -> Iterator[None]:
    """Turn one run's error into a warning, so that it spoils no other."""
    try:
        yield
    except BoundTVError as error:
        findings.warn(code, _labelled(run, str(error)))


def _labelled(run: Run, message: str) -> str:
    """A run's message under its label, which an error in a swept value has already."""
    return message if f"--over {run.label}:" in message else f"{run.label}: {message}"


def _labelled_findings(run: Run, outcome: Outcome) -> Iterator[findings.Finding]:
    for finding in outcome.judged["findings"]:
        yield findings.Finding(cast(Code, finding["code"]), _labelled(run, finding["message"]))


def _execute_all(
    tasks: dict[int, tuple[Config, Path]], options: RunOptions, executor: Executor, monitor: Monitor
) -> Iterator[tuple[int, Outcome]]:
    """Yield each run's index and outcome as it ends. One lost with its worker has failed."""
    indices, items = list(tasks), list(tasks.values())
    try:
        for position, outcome in executor.map_unordered(
            execute_run, items, shared=options, stop=monitor.stop_requested
        ):
            yield indices[position], outcome
    except TasksLostError as error:
        for position in error.indices:
            yield indices[position], record_failure(items[position][1], str(error))


def _refresh_files(directory: Path, outcome: Outcome, *, plots: bool) -> None:
    """Give a finished run the present `title` and `output`, or the plots that it lacks."""
    has_plots = (directory / "report.html").exists()
    if outcome.changed:
        with findings.withheld(), claim(directory):
            result = store.load(directory / "result.h5")
            result.summary.update(outcome.changed)
            write_result(result, directory, plots=plots or has_plots)
    elif plots and not has_plots:
        from boundtv_cli.output.report.page import redraw

        redraw(directory / "result.h5")


def _wait_until_free(directory: Path, deadline: float) -> None:
    """Wait until no process holds the directory, or until the deadline."""
    while directory.is_dir() and time.monotonic() < deadline:
        try:
            with claim(directory):
                return
        except DirectoryBusyError:
            time.sleep(0.05)


def _write_table(plan: Plan, outcomes: Sequence[Outcome], plots: bool) -> None:
    def from_summaries(names: Sequence[str]) -> dict[str, list[Any]]:
        return {name: [outcome.summary.get(name) for outcome in outcomes] for name in names}

    keys, statuses = list(plan.runs[0].settings), [outcome.status for outcome in outcomes]
    columns: dict[str, list[Any]] = {
        **{key: [run.settings[key] for run in plan.runs] for key in keys},
        "status": statuses,
        **from_summaries(FIRST_COLUMNS),
        "directory": list(map(destination, (run.directory for run in plan.runs), statuses)),
        **from_summaries(LATER_COLUMNS),
        "seconds": [outcome.summary.get("seconds", {}).get("total") for outcome in outcomes],
        "message": [outcome.message for outcome in outcomes],
        "verdict": [outcome.judged["verdict"] for outcome in outcomes],
    }
    for row, outcome in enumerate(outcomes):
        for region in outcome.summary.get("regions", []):
            means = columns.setdefault(f"mean_{region['name']}", [None] * len(outcomes))
            means[row] = region["mean"]
    for row, outcome in enumerate(outcomes):
        for entry in outcome.summary.get("reservoirs", []):
            volumes = columns.setdefault(f"volume_m3_{entry['name']}", [None] * len(outcomes))
            volumes[row] = entry.get("volume_change_m3")
    with publish(plan.directory) as staging:
        write_table(staging / "sweep.csv", columns)
        if plots:
            from boundtv_cli.output.plots.drawing.canvas import presenting
            from boundtv_cli.output.plots.sweep import draw_sweep

            dates = [date for outcome in outcomes for date in outcome.summary.get("period", [])]
            shown = presentation(plan.config.title, plan.config.output) | {"period": sorted(dates)}
            if not all(outcome.done or outcome.status == "failed" for outcome in outcomes):
                shown["status"] = "interrupted"
            with presenting(shown):
                draw_sweep(staging / "sweep.png", columns, keys)
