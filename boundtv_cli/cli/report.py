"""`boundtv report`."""

from pathlib import Path

import click


@click.command()
@click.argument("directory", metavar="DIR", type=click.Path(path_type=Path))
def report(directory: Path) -> None:
    """Redraw a result's plots and report.html.

    Only DIR/result.h5 is read, so the config and the data need not be at hand.
    """
    from boundtv_cli.cli.console import Console
    from boundtv_cli.output.report.page import redraw

    source = directory if directory.is_file() else directory / "result.h5"
    result, console = redraw(source), Console()
    console.summarise(result)
    console.print(f"Report: {source.parent / 'report.html'}")
    console.print_verdict(result.summary)
