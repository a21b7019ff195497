"""Synthetic data: noisy surveys of a true model."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from boundtv_cli.config import schema
from boundtv_cli.config.schema import Axis, Bounds, Config, Survey
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.observations import Observations
from boundtv_cli.problem.dataset import DataSet
from boundtv_cli.problem.forward.response import Accuracy
from boundtv_cli.problem.inputs import InversionInputs, OtherReservoir
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.problem.misfit import DataMisfit
from boundtv_cli.problem.model_space import ModelSpace
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.problem.stack.stacked_problem import inverse_problem
from boundtv_cli.problem.timeline import Timeline
from boundtv_cli.runtime import memory
from boundtv_cli.study.coarse import averaged
from boundtv_cli.workflows.inputs.assemble import memory_needed
from boundtv_cli.workflows.inputs.data_sets import check_gauges
from boundtv_cli.workflows.inputs.earth import with_earth
from boundtv_cli.workflows.inputs.reservoir import read_reservoir
from boundtv_cli.workflows.inputs.several import for_each, read_reservoirs
from boundtv_cli.workflows.inputs.timeline import check_creep
from boundtv_cli.workflows.settings import inversion_settings
from boundtv_cli.workflows.simulate.stations import blank_observations
from boundtv_cli.workflows.simulate.truth import true_model, true_timeline

PAPER_CONFIG = Config(
    reservoir=schema.ReservoirConfig(depth=100.0, x=Axis(start=0.0, stop=2000.0, cells=200)),
    bounds=Bounds(lower=0.0, upper=1.0),
)
WHITE_SHARE = 0.1  # of the variance of correlated noise that is a point's own; a judgement
WAVES = 4000  # summed into correlated noise; its covariance is then right to about 2%
OUTLIER_SIGMAS = (20, 200)  # how far off an outlier is, spread evenly in the logarithm
OPERATOR_ERROR = 1e-7  # as a share of the peak motion; a judgement, far below any noise


@dataclass(frozen=True)
class Synthetic:
    """Each reservoir's true model, in the shape of its space, and their noisy surveys."""

    spaces: list[ModelSpace]
    truths: list[Array]
    surveys: tuple[Survey, ...]
    sets: tuple[Observations, ...]


def simulate(config: Config) -> Synthetic:
    """The true model and the surveys that the config's `simulate` section describes."""
    section, reservoirs = config.simulate, read_reservoirs(config)
    dates = np.unique(np.array(section.dates, dtype="datetime64[D]")) if section.dates else None
    for_each(config, partial(check_creep, dates=dates, cure="Give simulate.dates"), reservoirs)
    surveys, time = section.surveys or (Survey(),), Timeline(dates=dates)
    generators = [np.random.default_rng([section.seed, index]) for index in range(len(surveys))]
    blank = tuple(
        DataSet(
            blank_observations(config, reservoirs, time, index, survey, generators[index]),
            reservoir=config.index_of(survey.reservoir),
        )
        for index, survey in enumerate(surveys)
    )
    time = true_timeline(config, dates, creeps=any(one.law.creep for one in reservoirs))
    fine = with_earth(config, for_each(config, _refined, reservoirs), blank)
    inputs = InversionInputs(
        reservoir=fine[0],
        others=tuple(map(OtherReservoir, fine[1:])),
        sets=blank,
        inversion=inversion_settings(config),
        accuracy=Accuracy(error=OPERATOR_ERROR),
        time=time,
    )
    check_gauges(config, reservoirs, blank)
    needed = memory_needed(inputs, config)
    memory.check(needed, config.source, "this simulation", "Use fewer cells or points.")

    inverse, sets = inverse_problem(inputs), []
    truths = [true_model(config, part.inputs.space) for part in inverse.parts]
    predictions = inverse.predict(inverse.join([*map(InverseProblem.frame, inverse.parts, truths)]))
    for index, (survey, term) in enumerate(zip(surveys, inverse.terms, strict=True)):
        clean = term.table(predictions[index])
        peak = np.abs(truths[term.data.reservoir] if term.data.kind.is_gauge else clean).max()
        sigma = survey.sigma or (section.noise if survey.noise is None else survey.noise) * peak
        value = clean + sigma * _unit_noise(survey, term, generators[index]) + survey.offset
        stated = np.full(clean.shape, sigma) if sigma else None
        sets.append(replace(term.data.observations, value=value, sigma=stated))
    spaces = [ModelSpace(reservoir, time) for reservoir in reservoirs]
    return Synthetic(spaces, list(map(averaged, truths, fine, reservoirs)), surveys, tuple(sets))


def _unit_noise(survey: Survey, term: DataMisfit, generator: np.random.Generator) -> Array:
    """A survey's noise in sigmas, as (points, components): white, correlated, and its outliers."""
    observations = term.data.observations
    noise = generator.standard_normal(observations.value.shape)
    if survey.correlation is not None:
        noise *= np.sqrt(WHITE_SHARE)
        for group in term.groups:  # each date and component is drawn on its own
            points, component = term.rows.point[group.values], term.rows.component[group.values]
            x, y = observations.x[points], observations.y[points]
            field = _correlated_noise(x, y, survey.correlation, generator)
            noise[points, component] += np.sqrt(1 - WHITE_SHARE) * field
    if survey.wild:
        outliers = generator.permutation(noise.size)[: round(survey.wild * noise.size)]
        least, most = OUTLIER_SIGMAS
        sizes = least * (most / least) ** generator.random(len(outliers))
        noise.flat[outliers] += sizes * generator.choice([-1, 1], len(outliers))
    return noise


def _refined(config: Config, reservoir: Reservoir) -> Reservoir:
    """The reservoir on cells `simulate.refine` times finer, on which the data are made."""
    times, stated = config.simulate.refine, config.reservoir
    if times == 1:
        return reservoir
    if reservoir.grid.geometry == "simulator":
        raise InputError(
            f"{config.source}: simulate.refine is not for a simulator grid. Remove it."
        )
    x, y = (axis and replace(axis, cells=times * axis.cells) for axis in (stated.x, stated.y))
    assert x is not None
    fine = read_reservoir(replace(config, reservoir=replace(stated, x=x, y=y)))
    return replace(fine, name=reservoir.name)


def _correlated_noise(x: Array, y: Array, length: float, generator: np.random.Generator) -> Array:
    """Noise of unit variance with the correlation exp(−distance/length), one value per point.

    It is a sum of cosines, whose wavenumbers are drawn from that correlation's Cauchy spectrum.
    """
    waves = (
        generator.standard_normal((2, WAVES)) / np.abs(generator.standard_normal(WAVES)) / length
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
