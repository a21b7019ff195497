"""`boundtv init`."""

import shlex
from pathlib import Path

import click

from boundtv_cli.core.errors import InputError


@click.command()
@click.argument("file", default="config.yaml", type=click.Path(path_type=Path, allow_dash=True))
@click.option(
    "--geometry",
    type=click.Choice(["line", "strip", "radial", "map"]),
    default="line",
    show_default=True,
    help="A profile (line, strip, radial) or a map.",
)
@click.option("--series", is_flag=True, help="For data with many dates, such as an InSAR series.")
def init(file: Path, geometry: str, series: bool) -> None:
    """Write a commented starter config.

    FILE is config.yaml unless given, and is never overwritten; - prints the config instead.
    """
    from boundtv_cli.config.starter import starter_config

    text = starter_config(geometry, series=series)
    if str(file) == "-":
        click.echo(text, nl=False)
        return
    file = file / "config.yaml" if file.is_dir() else file
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except OSError as error:
        raise InputError(
            f"{file}: {error.strerror}. Name another file: boundtv init FILE."
        ) from error
    if geometry == "line":
        click.echo("This is the paper's profile. A real field wants: boundtv init --geometry map")
    click.echo(f"Wrote {file}. Edit it, then run: boundtv check {shlex.quote(str(file))}")
