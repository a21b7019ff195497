"""`boundtv simulate`."""

import shlex
from pathlib import Path

import click

from boundtv_cli.cli.options import output_option, plots_option, set_option
from boundtv_cli.cli.streams import echo


@click.command()
@click.argument("config_file", metavar="[CONFIG]", required=False, type=click.Path(path_type=Path))
@click.option(
    "--seed", type=click.IntRange(min=0), metavar="N", help="The same seed gives the same data."
)
@click.option(
    "--noise",
    type=click.FloatRange(min=0),
    metavar="F",
    help="Sigma as a share of each survey's peak, in place of the config's. Default: 0.15.",
)
@output_option("simulated")
@set_option
@plots_option
def simulate(
    config_file: Path | None,
    seed: int | None,
    noise: float | None,
    directory: Path | None,
    overrides: tuple[str, ...],
    plots: bool,
) -> None:
    """Make synthetic data, and a config that inverts them.

    With no CONFIG this is the paper's test: a blocky profile 2 km long and 100 m deep, seen at 200
    points. With one, its simulate section gives the compartments, surveys and noise. Writes the
    observations, truth.csv and config.yaml.
    """
    from boundtv_cli.config.dump import to_mapping
    from boundtv_cli.config.loader import config_from_mapping, load_config
    from boundtv_cli.core.kinds import KINDS
    from boundtv_cli.core.text import number
    from boundtv_cli.output.files.directory import check_names
    from boundtv_cli.workflows.simulate import synthesise
    from boundtv_cli.workflows.simulate.files import simulation_names, write_simulation

    stated = [
        f"simulate.{key}={value}"
        for key, value in (("seed", seed), ("noise", noise))
        if value is not None
    ]
    if config_file is None:
        paper = to_mapping(synthesise.PAPER_CONFIG, defaults=False)
        config = config_from_mapping(paper, Path.cwd(), [*overrides, *stated])
    else:
        config = load_config(config_file, [*overrides, *stated])
    if noise is not None:
        config = synthesise.with_common_noise(config)
    directory = directory or Path("simulated")
    check_names(directory, simulation_names(config, plots=plots))
    synthetic = synthesise.simulate(config)
    write_simulation(config, synthetic, directory, plots=plots)
    for observations in synthetic.sets:
        name, kind, sigma = observations.name, observations.kind, observations.sigma
        unit = KINDS[kind].measurand.unit.name
        level = "no noise" if sigma is None else f"sigma {number(sigma.flat[0], unit)}"
        echo(f"Simulated {name}: {len(observations.x):,} {kind} points, {level}.")
    echo(f"Next: boundtv invert {shlex.quote(str(directory / 'config.yaml'))}")
