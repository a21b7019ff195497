"""The arguments, options and exit codes that several commands share."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])

EXIT_NOT_CONVERGED = 3  # of a command that wrote its results short of the tolerance
EXIT_NOT_OK = 4  # under --strict, in place of 0

config_argument = click.argument("config_file", metavar="CONFIG", type=click.Path(path_type=Path))
set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a config key, such as inversion.alpha=3 or observations.0.file=b.csv.",
)
plots_option = click.option(
    "--no-plots",
    "plots",
    is_flag=True,
    flag_value=False,
    default=True,
    help="Skip the plots and the report.",
)


def output_option(default: str) -> Callable[[Command], Command]:
    """`-o DIR`, with the default that its help names."""
    return click.option(
        "-o",
        "--output",
        "directory",
        type=click.Path(path_type=Path),
        metavar="DIR",
        help=f"Where to write. Default: {default}.",
    )


def _export_threads(
    _context: click.Context, _option: click.Parameter, threads: int | None
) -> int | None:
    """Export the limit now, since BLAS starts its threads when NumPy is first imported."""
    if threads is not None:
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ[name] = str(threads)
    return threads


threads_option = click.option(
    "--threads",
    type=click.IntRange(min=1),
    metavar="N",
    callback=_export_threads,
    help="Use at most N threads. Default: OMP_NUM_THREADS, or the cores that the job was given.",
)


def console_options(command: Command) -> Command:
    """Add `--strict`, `--json` and `--quiet`, the arguments of `Console`."""
    strict = click.option(
        "--strict", is_flag=True, help="Exit 4 in place of 0 unless the verdict is ok."
    )
    as_json = click.option(
        "--json", "as_json", is_flag=True, help="Print the summary alone on standard output."
    )
    quiet = click.option("--quiet", is_flag=True, help="Print only warnings and errors.")
    return strict(as_json(quiet(command)))


def worker_options(command: Command) -> Command:
    """Add `--workers` and `--scheduler`, the arguments of `open_executor`."""
    workers = click.option(
        "--workers",
        type=click.IntRange(min=1),
        metavar="N",
        help="Start N single-threaded Dask workers on this machine.",
    )
    scheduler = click.option(
        "--scheduler",
        metavar="ADDRESS",
        help="Use the workers of a running Dask scheduler, such as tcp://node01:8786.",
    )
    return workers(scheduler(command))
