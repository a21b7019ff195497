"""The files of a simulation: its surveys, its true model and the config that inverts them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from boundtv_cli.config.dump import dump_config
from boundtv_cli.config.schema import (
    Config,
    Covariance,
    GridFile,
    ObservationSet,
    Simulation,
    Survey,
)
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.kinds import KINDS
from boundtv_cli.core.observations import Observations
from boundtv_cli.output.files.columns import model_columns, simulator_columns
from boundtv_cli.output.files.directory import publish
from boundtv_cli.output.files.surveys import write_survey
from boundtv_cli.output.files.tables import write_table
from boundtv_cli.output.reservoirs import reservoir_endings
from boundtv_cli.problem.model_space import ModelSpace
from boundtv_cli.workflows.check import draw_inputs
from boundtv_cli.workflows.simulate.synthesise import WHITE_SHARE, Synthetic

HEADER = "# Written by boundtv simulate"
MOST_COVARIANCE = 5000  # the most points whose covariance the written config states


def write_simulation(config: Config, synthetic: Synthetic, directory: Path, *, plots: bool) -> None:
    """Write the surveys, the true models and the config as one set."""
    inverting = _inverting_config(config, synthetic, directory.absolute())
    reservoirs, names = [space.reservoir for space in synthetic.spaces], _truth_names(config)
    for name in names:
        if any(f"{survey.name}.csv".lower() == name.lower() for survey in synthetic.surveys):
            raise InputError(
                f"{config.source}: {name} is the true model's file. Rename that survey."
            )
    with publish(directory) as staging:
        for spec, observations in zip(inverting.observations, synthetic.sets, strict=True):
            write_survey(staging / spec.file.name, observations, on_map=reservoirs[0].grid.on_map)
        for name, space, truth in zip(names, synthetic.spaces, synthetic.truths, strict=True):
            write_table(staging / name, _truth_columns(space, truth))
        text = dump_config(inverting, relative_to=directory, defaults=False)
        heading = f"{HEADER}, with seed {config.simulate.seed}. Run: boundtv invert config.yaml\n"
        (staging / "config.yaml").write_text(heading + text, encoding="utf-8")
        if plots:
            period = sorted(map(str, config.simulate.dates or ()))
            draw_inputs(staging / "data.png", config, period, reservoirs, synthetic.sets)


def simulation_names(config: Config, *, plots: bool) -> list[str]:
    """The files that `write_simulation` will write, known before anything is simulated."""
    surveys = [_file_name(config, survey) for survey in config.simulate.surveys or (Survey(),)]
    figures = config.output.figure_names("data") if plots else []
    return [*surveys, *_truth_names(config), "config.yaml", *figures]


def _file_name(config: Config, survey: Survey) -> str:
    return f"{survey.name}.{'csv' if config.simulate.format == 'csv' else 'h5'}"


def _truth_names(config: Config) -> list[str]:
    return [f"truth{ending}.csv" for ending in reservoir_endings(config.names)]


def _truth_columns(space: ModelSpace, truth: Array) -> dict[str, Array]:
    reservoir, dates = space.reservoir, space.time.dates
    if reservoir.grid.geometry == "simulator":
        return simulator_columns(
            truth, np.stack(reservoir.grid.points, -1), reservoir.inside, dates
        )
    y = reservoir.centres[0] if reservoir.grid.on_map else None
    return model_columns(truth, reservoir.centres[-1], y, dates)


def _inverting_config(config: Config, synthetic: Synthetic, directory: Path) -> Config:
    """The config that inverts the simulated files in `directory`."""
    sets = tuple(
        ObservationSet(
            file=directory / _file_name(config, survey),
            name=survey.name,
            kind=survey.kind,
            reservoir=survey.reservoir,
            unit=KINDS[survey.kind].measurand.unit_name(per_year=False),
            nuisance="offset" if survey.offset else "none",
            misfit="huber" if survey.wild else "l2",
            covariance=_covariance(survey, observations),
        )
        for survey, observations in zip(synthetic.surveys, synthetic.sets, strict=True)
    )
    creeps = any(space.reservoir.law.creep for space in synthetic.spaces)
    truths = [GridFile(file=directory / name) for name in _truth_names(config)]
    entries = zip(config.reservoirs or (), truths, strict=False)
    return replace(
        config,
        observations=sets,
        truth=truths[0],
        reservoirs=tuple(replace(entry, truth=truth) for entry, truth in entries) or None,
        time=replace(config.time, model="rates") if creeps else config.time,
        simulate=Simulation(),
        output=replace(config.output, directory=directory / "out"),
    )


def _covariance(survey: Survey, observations: Observations) -> Covariance | None:
    """The covariance to state for a survey with correlated noise, unless it is too large."""
    if (
        survey.correlation is None
        or observations.sigma is None
        or len(observations.x) > MOST_COVARIANCE
    ):
        return None
    sigma = observations.sigma.flat[0]
    shared, own = (float(f"{sigma * share**0.5:.4g}") for share in (1 - WHITE_SHARE, WHITE_SHARE))
    return Covariance(sigma=shared, range=survey.correlation, nugget=own)
