"""`boundtv check`."""

import shlex
from pathlib import Path

import click

from boundtv_cli.cli.options import (
    config_argument,
    console_options,
    output_option,
    plots_option,
    set_option,
)
from boundtv_cli.core import findings


@click.command()
@config_argument
@output_option("output.directory")
@set_option
@plots_option
@console_options
def check(
    config_file: Path,
    directory: Path | None,
    overrides: tuple[str, ...],
    plots: bool,
    **flags: bool,
) -> None:
    """Read everything and say what was understood; solve nothing.

    Shows the reservoir, each set's columns, units, points and extent, and the memory needed, and
    draws the data over the reservoir in check.png, and any layers in check-earth.png.
    """
    from boundtv_cli.cli.console import Console
    from boundtv_cli.config.loader import load_config
    from boundtv_cli.problem.summary import Summary, record_findings
    from boundtv_cli.workflows.check import draw_inputs, overview
    from boundtv_cli.workflows.invert import read_job

    config, console = load_config(config_file, overrides), Console(**flags)
    with findings.recording() as log:
        inputs = read_job(config).inputs
        console.print(*overview(config, inputs, list(log.notes)))
        log.report_to(console.warn)
    directory = directory or config.output.directory
    if plots:
        from boundtv_cli.core.errors import BoundTVError
        from boundtv_cli.output.files.directory import publish

        data, earth = (config.output.figure_names(stem)[0] for stem in ("check", "check-earth"))
        layered = inputs.reservoir.assumptions.get("layers")
        try:
            with publish(directory) as staging:
                sets, reservoir = [one.observations for one in inputs.sets], inputs.reservoir
                draw_inputs(staging / data, config, inputs.period, reservoir, sets, staging / earth)
        except BoundTVError as error:  # the inputs are sound all the same
            missing = f"{data} and {earth} were" if layered else f"{data} was"
            findings.warn("output-missing", f"{missing} not drawn. {error}")
        else:
            console.print(f"The data over the reservoir: {directory / data}")
            if layered:
                console.print(f"The layers: {directory / earth}")
    summary = Summary(accept=list(config.output.accept))
    record_findings(summary, log.findings)
    console.conclude(summary, f"Next: boundtv invert {shlex.quote(str(config_file))}")
