"""Synthetic data: noisy surveys of a true model."""

from dataclasses import dataclass, replace

import numpy as np

from boundtv_cli.config import schema
from boundtv_cli.config.schema import Axis, Bounds, Config, Survey
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.observations import Observations
from boundtv_cli.problem.dataset import DataSet
from boundtv_cli.problem.forward.response import Accuracy
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.problem.timeline import Timeline
from boundtv_cli.runtime import memory
from boundtv_cli.study.coarse import averaged
from boundtv_cli.workflows.inputs.assemble import memory_needed
from boundtv_cli.workflows.inputs.data_sets import check_gauges
from boundtv_cli.workflows.inputs.reservoir import read_reservoir
from boundtv_cli.workflows.settings import inversion_settings
from boundtv_cli.workflows.simulate.stations import blank_observations
from boundtv_cli.workflows.simulate.truth import true_model

PAPER_CONFIG = Config(
    reservoir=schema.ReservoirConfig(depth=100.0, x=Axis(start=0.0, stop=2000.0, cells=200)),
    bounds=Bounds(lower=0.0, upper=1.0),
)
WHITE_SHARE = 0.1  # of the variance of correlated noise that is a point's own; a judgement
WAVES = 4000  # summed into correlated noise; its covariance is then right to about 2%
OUTLIER_SIGMAS = (20, 200)  # how far off a wild value is, spread evenly in the logarithm


@dataclass(frozen=True)
class Synthetic:
    """A true model and its noisy surveys."""

    reservoir: Reservoir
    dates: Array | None
    truth: Array
    surveys: tuple[Survey, ...]
    sets: tuple[Observations, ...]


def simulate(config: Config) -> Synthetic:
    """The true model and the surveys that the config's `simulate` section describes."""
    plan, reservoir = config.simulate, read_reservoir(config)
    surveys = plan.surveys or (Survey(),)
    dates = np.unique(np.array(plan.dates, dtype="datetime64[D]")) if plan.dates else None
    generators = [np.random.default_rng([plan.seed, index]) for index in range(len(surveys))]
    blank = [
        blank_observations(config, reservoir, index, survey, dates, generator)
        for index, (survey, generator) in enumerate(zip(surveys, generators, strict=True))
    ]
    fine = _refined(config, reservoir)
    data_sets = tuple(map(DataSet, blank))
    check_gauges(config, reservoir, data_sets)
    inputs = InversionInputs(
        reservoir=fine,
        sets=data_sets,
        inversion=inversion_settings(config),
        accuracy=Accuracy(error=1e-7),
        time=Timeline(dates=dates),
    )
    memory.check(
        memory_needed(inputs, config),
        config.source,
        "this simulation",
        "Use fewer cells or points.",
    )
    truth, inverse = true_model(config, inputs.space), InverseProblem(inputs)
    sets = []
    for survey, term, values, generator in zip(
        surveys, inverse.terms, inverse.predict(inverse.frame(truth)), generators, strict=True
    ):
        observations, clean = term.data.observations, term.table(values)
        sigma = (
            survey.sigma
            or (plan.noise if survey.noise is None else survey.noise)
            * np.abs(truth if term.data.kind.is_gauge else clean).max()
        )
        noise = generator.standard_normal(clean.shape)
        if survey.correlation is not None:
            noise *= np.sqrt(WHITE_SHARE)
            for group in term.groups:
                points, component = term.rows.point[group.values], term.rows.component[group.values]
                field = _correlated_noise(
                    observations.x[points], observations.y[points], survey.correlation, generator
                )
                noise[points, component] += np.sqrt(1 - WHITE_SHARE) * field
        if survey.wild:
            chosen = generator.permutation(noise.size)[: round(survey.wild * noise.size)]
            least, most = OUTLIER_SIGMAS
            sizes = least * (most / least) ** generator.random(len(chosen))
            noise.flat[chosen] += sizes * generator.choice([-1, 1], len(chosen))
        stated = np.full(clean.shape, sigma) if sigma else None
        sets.append(
            replace(observations, value=clean + sigma * noise + survey.offset, sigma=stated)
        )
    return Synthetic(reservoir, dates, averaged(truth, fine, reservoir), surveys, tuple(sets))


def _refined(config: Config, reservoir: Reservoir) -> Reservoir:
    """The reservoir on the cells that the data are made on."""
    times, stated = config.simulate.refine, config.reservoir
    if times == 1:
        return reservoir
    if reservoir.grid.geometry == "simulator":
        raise InputError(
            f"{config.source}: simulate.refine is not for a simulator grid. Remove it."
        )
    x, y = (axis and replace(axis, cells=times * axis.cells) for axis in (stated.x, stated.y))
    assert x is not None
    return read_reservoir(replace(config, reservoir=replace(stated, x=x, y=y)))


def _correlated_noise(
    x: Array, y: Array, correlation_range: float, generator: np.random.Generator
) -> Array:
    """Unit noise with correlation exp(−distance/reach), as waves drawn from its Cauchy spectrum."""
    waves = (
        generator.standard_normal((2, WAVES))
        / np.abs(generator.standard_normal(WAVES))
        / correlation_range
    )
    phases = generator.uniform(0, 2 * np.pi, WAVES)
    places = np.column_stack([x - x.mean(), y - y.mean()])
    parts = np.array_split(places, len(places) // 256 + 1)
    sums = [np.cos((part @ waves + phases).astype(np.float32)).sum(axis=1) for part in parts]
    return np.asarray(np.concatenate(sums) * np.sqrt(2 / WAVES), dtype=float)


def with_common_noise(config: Config) -> Config:
    """The config with `simulate.noise` in force for every survey."""
    surveys = tuple(replace(survey, noise=None, sigma=None) for survey in config.simulate.surveys)
    return replace(config, simulate=replace(config.simulate, surveys=surveys))
