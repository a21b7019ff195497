"""`boundtv sweep`."""

from collections import Counter
from pathlib import Path

import click

from boundtv_cli.cli.options import (
    config_argument,
    console_options,
    output_option,
    plots_option,
    set_option,
    worker_options,
)
from boundtv_cli.cli.streams import write
from boundtv_cli.core.findings import recording


@click.command()
@config_argument
@click.option(
    "--over",
    multiple=True,
    required=True,
    metavar="KEY=V1,V2,...",
    help="A config key and its values. Repeat it to run every combination.",
)
@set_option
@output_option("output.directory")
@plots_option
@click.option(
    "--threads", type=click.IntRange(min=1), default=1, metavar="N", help="Per run. Default: 1."
)
@worker_options
@click.option("--count", is_flag=True, help="Print the number of runs, and stop.")
@click.option("--list", "listing", is_flag=True, help="Print each run's number and values.")
@click.option(
    "--task", type=click.IntRange(min=0), metavar="I", help="Do only run I, counting from 0."
)
@click.option("--gather", is_flag=True, help="Run nothing; write sweep.csv from what is there.")
@console_options
def sweep(
    config_file: Path,
    over: tuple[str, ...],
    overrides: tuple[str, ...],
    directory: Path | None,
    plots: bool,
    threads: int,
    workers: int | None,
    scheduler: str | None,
    count: bool,
    listing: bool,
    task: int | None,
    gather: bool,
    **flags: bool,
) -> None:
    """Invert once for every combination of some config values.

    Each run gets a directory, and a row in sweep.csv. Run it again to carry on: finished runs are
    skipped unless their inputs have changed. The exit code is 0 if every run converged, 1 if any
    failed, and otherwise 3. The sweep's verdict is the worst of its runs'.

    \b
    boundtv sweep config.yaml --over inversion.alpha=0.1,1,10 --workers 2
    """
    from boundtv_cli.cli.console import console
    from boundtv_cli.workflows.sweep.gather import gather_sweep, run_sweep, sweep_summary
    from boundtv_cli.workflows.sweep.plan import plan_sweep
    from boundtv_cli.workflows.sweep.run import RunOptions

    if [count, listing, gather, task is not None].count(True) > 1:
        raise click.UsageError("Give only one of --count, --list, --task and --gather.")
    if task is not None and (workers or scheduler):
        raise click.UsageError("--task does one run here. Leave out --workers and --scheduler.")
    if listing and flags["as_json"]:
        raise click.UsageError("--list has no summary. Leave out --json.")
    plan = plan_sweep(config_file, over, overrides, directory)
    if task is not None and task >= len(plan.runs):
        raise click.UsageError(f"--task {task}: the runs are numbered 0 to {len(plan.runs) - 1}.")
    if count:
        write(f"{len(plan.runs)}\n")
        return
    if listing:
        for index, run in enumerate(plan.runs):
            write(f"{index}\t{run.label}\t{run.directory}\n")
        return

    with console(**flags) as monitor, recording() as log:
        log.report_to(monitor.warn)
        if gather:
            outcomes = gather_sweep(plan, plots=plots)
        else:
            options = RunOptions(plots, threads, None if task is None else monitor)
            outcomes = run_sweep(
                plan, options, monitor, workers=workers, scheduler=scheduler, task=task
            )
    runs = plan.runs if task is None else [plan.runs[task]]
    place = plan.directory / "sweep.csv" if task is None else runs[0].directory
    lines = _tally([outcome.status for outcome in outcomes], place, gathered=gather)
    monitor.conclude(sweep_summary(runs, outcomes), *lines)


def _tally(statuses: list[str], place: Path, *, gathered: bool) -> list[str]:
    """The lines that count the runs of each status, and say how to finish the rest."""
    counts = ", ".join(f"{count} {status}" for status, count in Counter(statuses).items())
    lines = [f"{counts}: {place}"]
    if "interrupted" in statuses or "pending" in statuses:
        lines.append(f"To carry on, run it again{' without --gather' if gathered else ''}.")
    return lines
