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
from boundtv_cli.workflows.check import draw_inputs
from boundtv_cli.workflows.simulate.synthesise import WHITE_SHARE, Synthetic

HEADER = "# Written by boundtv simulate"
MOST_COVARIANCE = 5000  # the most points whose covariance the written config states


def write_simulation(config: Config, synthetic: Synthetic, directory: Path, *, plots: bool) -> None:
    """Write the surveys, the true model and the config as one set."""
    inverting = _inverting_config(config, synthetic, directory.absolute())
    reservoir = synthetic.space.reservoir
    if any(survey.name.lower() == "truth" for survey in synthetic.surveys):
        raise InputError(
            f"{config.source}: truth.csv is the true model's file. Rename that survey."
        )
    with publish(directory) as staging:
        for spec, observations in zip(inverting.observations, synthetic.sets, strict=True):
            write_survey(staging / spec.file.name, observations, on_map=reservoir.grid.on_map)
        write_table(staging / "truth.csv", _truth_columns(synthetic))
        text = dump_config(inverting, relative_to=directory, defaults=False)
        heading = f"{HEADER}, with seed {config.simulate.seed}. Run: boundtv invert config.yaml\n"
        (staging / "config.yaml").write_text(heading + text, encoding="utf-8")
        if plots:
            period = sorted(map(str, config.simulate.dates or ()))
            draw_inputs(staging / "data.png", config, period, reservoir, synthetic.sets)


def simulation_names(config: Config, *, plots: bool) -> list[str]:
    """The files that `write_simulation` will write, known before anything is simulated."""
    surveys = [_file_name(config, survey) for survey in config.simulate.surveys or (Survey(),)]
    figures = config.output.figure_names("data") if plots else []
    return [*surveys, "truth.csv", "config.yaml", *figures]


def _file_name(config: Config, survey: Survey) -> str:
    return f"{survey.name}.{'csv' if config.simulate.format == 'csv' else 'h5'}"


def _truth_columns(synthetic: Synthetic) -> dict[str, Array]:
    reservoir, truth, dates = synthetic.space.reservoir, synthetic.truth, synthetic.space.time.dates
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
            unit=KINDS[survey.kind].measurand.unit_name(per_year=False),
            nuisance="offset" if survey.offset else "none",
            misfit="huber" if survey.wild else "l2",
            covariance=_covariance(survey, observations),
        )
        for survey, observations in zip(synthetic.surveys, synthetic.sets, strict=True)
    )
    creeps = synthetic.space.reservoir.law.creep is not None
    return replace(
        config,
        observations=sets,
        truth=GridFile(file=directory / "truth.csv"),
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
