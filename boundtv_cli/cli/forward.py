"""`boundtv forward`: the observations that a given model predicts."""

import datetime
from contextlib import closing
from pathlib import Path

import click

from boundtv_cli.cli.options import (
    config_argument,
    console_options,
    output_option,
    plots_option,
    set_option,
    threads_option,
)


@click.command()
@config_argument
@click.option(
    "--model",
    "model_files",
    multiple=True,
    required=True,
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="A model.csv, truth.csv, result.h5, any grid file, or a simulator's restart file.",
)
@click.option(
    "--dates",
    nargs=2,
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="FIRST LAST",
    help="Take the model's change between these dates. Default: a restart's first and last steps.",
)
@output_option("forward in output.directory")
@set_option
@plots_option
@threads_option
@console_options
def forward(
    config_file: Path,
    model_files: tuple[Path, ...],
    dates: tuple[datetime.datetime, datetime.datetime] | None,
    directory: Path | None,
    overrides: tuple[str, ...],
    plots: bool,
    threads: int | None,
    **flags: bool,
) -> None:
    """Predict the observations of a given model.

    Writes the same files as invert, with the predictions in result.h5 and residuals-NAME.csv. A
    data file may hold stations alone, without values. Several reservoirs take their result.h5, or
    --model once for each, or the first's FILE.csv with each other's FILE-NAME.csv beside it.
    """
    from boundtv_cli.cli.console import Console
    from boundtv_cli.config.loader import load_config
    from boundtv_cli.workflows.forward import run_forward

    config = load_config(config_file, overrides)
    directory = directory or config.output.directory / "forward"
    days = (dates[0].date(), dates[1].date()) if dates else None
    with closing(Console(**flags)) as monitor:
        result = run_forward(
            config, model_files, directory, monitor, plots=plots, threads=threads, dates=days
        )
    monitor.summarise(result)
    monitor.conclude(result.summary, f"The predictions are in {directory}")
