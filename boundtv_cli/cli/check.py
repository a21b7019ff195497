"""`boundtv check`."""

import shlex
from pathlib import Path

import click

from boundtv_cli.cli.options import config_argument, output_option, plots_option, set_option
from boundtv_cli.cli.streams import echo, warn
from boundtv_cli.core import findings


@click.command()
@config_argument
@output_option("output.directory")
@set_option
@plots_option
def check(
    config_file: Path, directory: Path | None, overrides: tuple[str, ...], plots: bool
) -> None:
    """Read everything and say what was understood; solve nothing.

    Shows the reservoir, each set's columns, units, points and extent, and the memory needed, and
    draws the data over the reservoir in check.png, and any layers in check-earth.png.
    """
    from boundtv_cli.config.loader import load_config
    from boundtv_cli.workflows.check import draw_inputs, overview
    from boundtv_cli.workflows.invert import read_job

    config = load_config(config_file, overrides)
    with findings.recording() as log:
        inputs = read_job(config).inputs
        echo("\n".join(overview(config, inputs, list(log.notes))))
        log.report_to(warn)
    directory = directory or config.output.directory
    if plots:
        from boundtv_cli.core.errors import BoundTVError
        from boundtv_cli.output.files.directory import publish

        data, earth = (config.output.figure_names(stem)[0] for stem in ("check", "check-earth"))
        try:
            with publish(directory) as staging:
                sets, reservoir = [one.observations for one in inputs.sets], inputs.reservoir
                draw_inputs(staging / data, config, inputs.period, reservoir, sets, staging / earth)
        except BoundTVError as error:  # the inputs are sound all the same
            findings.warn("output-missing", f"{data} was not drawn. {error}")
        else:
            echo(f"The data over the reservoir: {directory / data}")
            if reservoir.assumptions.get("layers"):
                echo(f"The layers: {directory / earth}")
    echo(f"Next: boundtv invert {shlex.quote(str(config_file))}")
