"""`boundtv report`."""

from pathlib import Path

import click


@click.command()
@click.argument("directory", metavar="DIR", type=click.Path(path_type=Path))
def report(directory: Path) -> None:
    """Redraw a result's plots and report.html.

    Only DIR/result.h5 is read, so the config and the data need not be at hand.
    """
    from boundtv_cli.output import store
    from boundtv_cli.output.directory import claim, publish
    from boundtv_cli.output.report import write_report
    from boundtv_cli.output.verdict import describe

    source = directory if directory.is_file() else directory / "result.h5"
    with claim(source.parent):
        result = store.load(source)
        with publish(source.parent, joining=source.name) as staging:
            write_report(result, staging)
    for line in describe(result):
        click.echo(line)
    click.echo(f"Report: {source.parent / 'report.html'}")
