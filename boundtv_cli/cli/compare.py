"""`boundtv compare`."""

from collections.abc import Sequence
from pathlib import Path

import click

from boundtv_cli.cli.options import config_argument, output_option, set_option, threads_option
from boundtv_cli.cli.streams import echo

PRINTED_COLUMNS = ("alpha", "objective", "gap", "error", "min", "max")


@click.command()
@config_argument
@output_option("compare in output.directory")
@set_option
@threads_option
def compare(
    config_file: Path, directory: Path | None, overrides: tuple[str, ...], threads: int | None
) -> None:
    """Run every method on the same data: six figures and a table.

    Each method gets its own best α: the one with the least error if CONFIG names a true model,
    or else the one that alpha: auto chooses. A stated α is run as well. In compare.csv, gap is how
    far each bounded model is from the optimum at its α, and error is ‖m − truth‖/‖truth‖.
    """
    from boundtv_cli.cli.console import console
    from boundtv_cli.config.loader import load_config
    from boundtv_cli.core.text import number
    from boundtv_cli.output.plots.comparison import WEIGHTS
    from boundtv_cli.workflows.compare import run_compare

    config = load_config(config_file, overrides)
    directory = directory or config.output.directory / "compare"
    with console() as monitor:
        rows = run_compare(config, directory, threads, monitor)
    for weight in dict.fromkeys(row["weight"] for row in rows):
        echo(f"{WEIGHTS[weight]}.")
        _print_row("method", PRINTED_COLUMNS)
        for row in (row for row in rows if row["weight"] == weight):
            # Each value keeps its own digits, since the methods' α can differ a millionfold.
            values = [row[key] for key in PRINTED_COLUMNS]
            _print_row(row["method"], ["-" if x is None else number(x, digits=4) for x in values])
        echo("")
    echo(f"The figures and compare.csv are in {directory}")


def _print_row(method: str, cells: Sequence[str]) -> None:
    echo(f"{method:<14}" + "".join(f" {cell:>10}" for cell in cells))
