"""The options that spread a command's work over Dask workers."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])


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
