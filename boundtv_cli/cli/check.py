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
    from boundtv_cli.workflows.check import overview, write_pictures
    from boundtv_cli.workflows.invert import read_job

    config, console = load_config(config_file, overrides), Console(**flags)
    with findings.recording() as log:
        inputs = read_job(config).inputs
        console.print(*overview(config, inputs, list(log.notes)))
        log.report_to(console.warn)
    if plots:
        console.print(*write_pictures(config, inputs, directory or config.output.directory))
    summary = Summary(accept=list(config.output.accept))
    record_findings(summary, log.findings)
    command = ["boundtv", "invert", str(config_file)]
    for override in overrides:
        command += ["--set", override]
    console.conclude(summary, f"Next: {shlex.join(command)}")
