"""`boundtv invert`, and `boundtv resolution`, which is an inversion with the test added."""

from pathlib import Path
from typing import Any

import click

from boundtv_cli.cli.options import (
    Command,
    config_argument,
    console_options,
    output_option,
    plots_option,
    set_option,
    threads_option,
    worker_options,
)


def _job_options(command: Command) -> Command:
    resume = click.option("--resume", is_flag=True, help="Carry on from the checkpoint in DIR.")
    output = output_option("output.directory, which is out beside CONFIG")
    command = console_options(command)
    for decorate in (worker_options, threads_option, resume, plots_option, set_option, output):
        command = decorate(command)
    return config_argument(command)


def _run(
    *,
    config_file: Path,
    directory: Path | None,
    overrides: tuple[str, ...],
    plots: bool,
    resume: bool,
    threads: int | None,
    workers: int | None,
    scheduler: str | None,
    resolution_flags: dict[str, Any] | None = None,
    **flags: bool,
) -> None:
    """Invert. `resolution_flags` asks for the resolution test, and overrides its config keys."""
    from dataclasses import replace

    from boundtv_cli.cli.console import console
    from boundtv_cli.config.loader import load_config
    from boundtv_cli.config.schema import Resolution
    from boundtv_cli.output.files.finished import destination
    from boundtv_cli.runtime.settings import ClusterSettings
    from boundtv_cli.runtime.workers import open_executor
    from boundtv_cli.workflows.invert import run_invert
    from boundtv_cli.workflows.settings import optional_settings

    config = load_config(config_file, overrides)
    if resolution_flags is not None:
        given = {key: values for key, values in resolution_flags.items() if values}
        config = replace(config, resolution=replace(config.resolution or Resolution(), **given))
    directory = directory or config.output.directory
    cluster = optional_settings(ClusterSettings, config.cluster)
    with console(**flags) as monitor:
        pool = open_executor(workers=workers, scheduler=scheduler, cluster=cluster, monitor=monitor)
        result = run_invert(
            config,
            directory,
            plots=plots,
            resume=resume,
            threads=threads,
            monitor=monitor,
            workers=pool,
        )
        monitor.summarise(result)
    directory = destination(directory, result.summary["status"])
    hint = "; open report.html there." if plots else ""
    monitor.conclude(result.summary, f"Results are in {directory}{hint}")


@click.command()
@_job_options
def invert(**options: Any) -> None:
    """Find the reservoir model that explains the data.

    Minimises TV(m) + α/2 · misfit within the bounds of CONFIG, until the objective is proven to be
    within inversion.tolerance of its optimum. A larger α fits the data more closely, and a smaller
    one gives a simpler model; with alpha: auto it is chosen by cross-validation.

    Writes summary.json, result.h5, model.csv, history.csv, plots and report.html. On Ctrl-C,
    SIGTERM or SIGHUP it writes the best model so far, and --resume carries on.
    """
    _run(**options)


@click.command()
@_job_options
@click.option(
    "--size",
    "sizes",
    multiple=True,
    type=click.FloatRange(min=0, min_open=True, max=1e9),
    metavar="METRES",
    help="A width of compartment to test. Default: ½, 1, 2 and 4 depths.",
)
@click.option(
    "--contrast",
    "contrasts",
    multiple=True,
    type=float,
    metavar="VALUE",
    help="A contrast to test, in the model's unit. Default: ¼, ½ and all of the model's peak.",
)
def resolution(sizes: tuple[float, ...], contrasts: tuple[float, ...], **options: Any) -> None:
    """Invert, then test which compartments the stations can see.

    Test compartments of each size and contrast are placed all over the reservoir, observed at your
    stations with your noise, and inverted with the same α. resolution.png and the report show
    where they came back.
    """
    if not all(0 < abs(contrast) < float("inf") for contrast in contrasts):
        raise click.BadParameter("must be a number other than 0.", param_hint="--contrast")
    _run(**options, resolution_flags={"sizes": sizes, "contrasts": contrasts})
