"""`covariance: auto`: a set's noise, estimated from its own values.

The atmosphere is independent from date to date, and the ground's motion is not. So divided
differences in time, which remove each station's constant and its smooth motion, are maps of
nearly pure noise. What motion is left in them, which for a single date is all of it, is fitted with
the noise, as that of a random field on the reservoir's cells. Such motion has no detail narrower
than the depth, and fades beyond the reservoir, whereas noise is rough and lies everywhere.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.ma import MaskedArray

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.text import number
from boundtv_cli.physics.operators.matrix import forward_matrix
from boundtv_cli.physics.source_grid import Stations
from boundtv_cli.problem.dataset import DataSet
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.noise import (
    Exponential,
    NoiseMap,
    distances,
    fit_exponential,
    robust_sigma,
)
from boundtv_cli.problem.series_table import SeriesTable

# All of these are judgements.
POINTS = 450  # of a map that is fitted alone, for speed; each of k maps has 1/√k as many
SPANS = 40  # differences skip dates to leave about this many, as products smooth nearer ones
MANY_DATES = 8  # from which third differences are taken, and each date has its own factor
LEAST_VALUES = 50  # from which three parameters of the noise are estimated
LEAST_PLACES = 20  # from which a series is searched for noise that it does not state
EVIDENCE = 14.0  # against white noise, which reaches it less than once in a thousand
FAR_OFF = 4.0  # robust sigmas from its neighbours at which a value is a blunder


class NoiseEstimate(NamedTuple):
    """A usual date's noise, whose sigma is 0 if it is white, and each value's factor on it."""

    model: Exponential
    factors: Array
    order: int
    """Of the differences in time that it was found from."""


def estimate_noise(inputs: InversionInputs, data: DataSet) -> NoiseEstimate | None:
    """The noise of a set of motion, or None if it has too few values, or they have no noise."""
    table = SeriesTable(data, with_reference=True)
    kept = np.random.default_rng(0).permutation(len(table.x))[: 2 * POINTS]
    x, y, values = table.x[kept], table.y[kept], table.values[..., kept]
    apart, dates = distances(x, y), len(table.days)
    orders = [order for order in (2, 1) if order < dates] if dates < MANY_DATES else [3, 2, 1]
    for order in orders or [0]:  # the highest is taken that the gaps leave enough of
        weights = table.differences(order, max(1, dates // SPANS))
        maps = _combined(weights, values)
        if maps.count() >= max(LEAST_VALUES, np.isfinite(values).sum() / 10) and apart.any():
            break
    else:
        return None
    usual = _median(_sizes(maps, apart))
    factors = (usual / usual[-1]).filled(1) * _date_factors(table.days, values, apart)
    scaled = maps.data / np.sqrt(factors**2 @ weights.T**2)[..., None]
    own = np.ma.masked_invalid(table.spread(_own(data))[..., kept]).mean(axis=1).filled(1)
    motion = _motion_covariance(inputs, data.take(table.first[kept]))
    motion /= factors.mean(axis=1)[:, None, None] ** 2
    samples = [
        NoiseMap(x[at], y[at], scaled[c, row, at], own[c, at], motion[c][np.ix_(at, at)])
        for c, row, at in _samples(maps, apart, robust=data.robust)
    ]
    model = fit_exponential(samples, ramp=data.nuisance == "ramp", least_evidence=EVIDENCE)
    # Where no pair is close enough to show a nugget, none would make the closest ones exact.
    model = replace(model, nugget=max(model.nugget or 0.0, model.sigma / 10))
    return NoiseEstimate(model, factors.T[table.date], order)


def _samples(maps: MaskedArray, apart: Array, *, robust: bool) -> Iterator[tuple[int, int, Array]]:
    """The component, the row and some points of some maps, but of none with an abrupt motion.

    The points are random, each with its nearest neighbour, since close pairs show the nugget.
    """
    generator, spread = np.random.default_rng(0), maps.std(axis=2)
    calm = np.argwhere((spread <= 2 * _median(spread)).filled(False))
    chosen = generator.permutation(calm)[: np.clip(POINTS // len(apart), 8, 32)]
    for component, row in chosen:
        values = maps[component, row].filled(np.nan)
        at = generator.permutation(np.flatnonzero(np.isfinite(values)))
        pairs = at[apart[np.ix_(at, at)].argpartition(1)[:, :2]].ravel()
        at = np.array(list(dict.fromkeys(pairs))[: int(POINTS / math.sqrt(len(chosen)))])
        if robust:
            nearest = apart[np.ix_(at, at)].argsort()[:, 1:6]
            off = np.abs(values[at] - np.median(values[at][nearest], axis=1))
            at = at[off <= FAR_OFF * (robust_sigma(off) or np.inf)]
        yield component, row, at


def _own(data: DataSet) -> Array:
    """(N, C): the proportions of the nuggets, from any sigmas or the counts of averaged blocks."""
    return np.asarray(data.sigma / np.sqrt(np.mean(data.sigma**2, axis=0)))


def _motion_covariance(inputs: InversionInputs, data: DataSet) -> Array:
    """(C, N, N): that of the points' motion, for a random field on the reservoir's cells."""
    width = float(np.ptp(inputs.reservoir.grid.extent, axis=1).max())
    coarse = inputs.reservoir.coarser(max(inputs.height / 2, width / 40), 12)
    at, grid = data.observations, coarse.grid
    field = np.exp(-distances(*grid.places[:, coarse.inside]) / (width / 4))
    tilt, found = data.kind.measurand.response == "uplift gradient", []
    for direction in at.direction.swapaxes(0, 1):
        matrix = forward_matrix(grid, Stations(at.x, at.y, at.z, direction, tilt), 1e-4)
        matrix = matrix[:, coarse.inside.ravel()]
        found.append(matrix @ field @ matrix.T)
    return np.asarray(np.array(found) / (np.max(found) or 1.0))


def _combined(weights: Array, values: Array) -> MaskedArray:
    """These weighted sums over the dates, less those that meet a gap, and any map without noise."""
    maps = np.ma.array(weights @ np.nan_to_num(values), mask=np.abs(weights) @ np.isnan(values) > 0)
    varies = maps.std(axis=2).filled(0) > 1e-9 * np.nanmax(np.abs(values))
    maps[~varies | (maps.count(axis=2) <= 3)] = np.ma.masked
    return maps


def _median(table: MaskedArray) -> MaskedArray:
    """The median along the last axis, which is kept."""
    return np.ma.asarray(np.ma.median(table, axis=-1, keepdims=True))  # type: ignore[no-untyped-call]


def _sizes(maps: MaskedArray, apart: Array) -> MaskedArray:
    """The size of each map's noise: the median difference between stations a fair way apart."""
    rank = 1 + len(apart) // 16
    steps = maps - maps[..., apart.argpartition(rank)[:, rank]]
    return np.ma.masked_equal(_median(abs(steps))[..., 0], 0)


def _date_factors(days: Array, values: Array, apart: Array) -> Array:
    """(components, dates): the size of each date's noise over that of a usual date.

    A date's departure from the line through the five nearest is mostly its own noise. Richardson
    and Lucy's iteration takes the others' shares out of its square.
    """
    weights, variances = np.zeros((len(days),) * 2), np.ones(values.shape[:2])
    if len(days) < MANY_DATES:
        return variances
    for date, start in enumerate(np.clip(np.arange(len(days)) - 2, 0, len(days) - 5)):
        line = np.vander(days[start : start + 5] - days[date], 2)
        weights[date, start : start + 5] = (np.eye(5) - line @ np.linalg.pinv(line))[date - start]
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    maps, shares = _combined(weights, values), weights**2
    sizes = _sizes(maps, apart)
    logs = np.ma.log(sizes / _median(sizes)).filled(0)
    chance = 0.1 + 1.5 / np.sqrt(maps.count(axis=2).clip(1))  # smaller departures are shrunk
    squares = np.exp(2 * logs**3 / (logs**2 + chance**2))
    for _ in range(12):
        variances *= (squares / (variances @ shares.T)) @ shares / shares.sum(axis=0)
    return np.asarray(np.sqrt(variances.clip(0.4)))


def with_estimate(data: DataSet, found: NoiseEstimate) -> DataSet:
    """The set with this noise, which takes no matrix if it is white."""
    observations, (model, factors, order) = data.observations, found
    assert model.nugget is not None
    if observations.reference_date is not None and not data.free_datums:
        factors = factors * math.sqrt(2)  # each value holds the reference date's noise too
    if data.nuisance in ("offset", "ramp") or model.common < max(model.sigma, model.nugget / 2):
        model = replace(model, common=0.0)
    sigma = (model.nugget or 0.0) * _own(data)
    if model.sigma or model.common:
        data = replace(data, correlation=replace(model, nugget=None), date_noise=factors)
    else:
        sigma *= factors
    source = "of a usual date, from differences in time" if order else "from one map, so roughly"
    notes = (*observations.notes, f"noise {source}: {_in_words(data, model)}")
    observations = replace(observations, sigma=sigma, notes=notes)
    return replace(data, observations=observations, noise_estimated=True)


def warn_if_noise_doubtful(inputs: InversionInputs, data: DataSet, key: str) -> None:
    """Warn where noise that was estimated from one map cannot be told from the motion."""
    if not data.noise_estimated:
        return
    table = SeriesTable(data, with_reference=True)
    if len(table.days) > 2:
        return
    at = np.flatnonzero(np.isfinite(table.values[-1, -1]))
    at = np.random.default_rng(0).permutation(at)[: 2 * POINTS]
    apart, values = distances(table.x[at], table.y[at]), table.values[-1, -1, at]
    variance, model = np.mean(data.sigma[:, -1] ** 2), data.correlation
    if model is not None:
        variance += model.sigma**2 * np.mean(1 - np.exp(-apart / model.range))
    if np.median(np.partition(apart, 1)[:, 1]) > inputs.height / 2:
        cause = "its points are over half a depth apart, so noise passes for the reservoir's motion"
    elif variance > np.var(values) / 2:
        cause = "most of its variation was taken for noise, as motion from outside the cells is"
    else:
        return
    findings.warn(
        "noise-doubtful",
        f"The noise of {data.observations.name} is estimated from one map, but {cause}. Check the "
        f"grid and the depth, or give {key}.covariance a quiet area, or its sigma and range.",
    )


def _in_words(data: DataSet, model: Exponential) -> str:
    unit = data.kind.measurand.unit_name(data.observations.per_year)
    nugget = number(model.nugget or 0.0, unit)
    if not model.sigma:
        return f"white, with sigma {nugget}"
    return f"sigma {number(model.sigma, unit)}, range {number(model.range, 'm')}, nugget {nugget}"


def warn_if_noise_correlated(inputs: InversionInputs, data: DataSet, key: str) -> None:
    """Warn of a series whose neighbours share noise that the set `key` does not state."""
    observations = data.observations
    if observations.date is None or data.kind.is_gauge or data.correlated or data.noise_estimated:
        return
    if len(np.unique(observations.x + 1j * observations.y)) < LEAST_PLACES:
        return
    found = estimate_noise(inputs, data)
    if found is None or found.order < 2 or found.model.sigma <= (found.model.nugget or 0.0) / 2:
        return
    motion = np.ma.masked_invalid(SeriesTable(data).values).ptp(axis=1).max()
    if found.model.sigma > motion / 200:  # less is the rounding and blur of data without noise
        rates = "" if inputs.time.has_rates else " and time.model: rates"
        findings.warn(
            "correlated-noise",
            f"Neighbouring points of {observations.name} share noise that changes from date to "
            f"date, as an atmosphere does ({_in_words(data, found.model)}). Taken as white, it "
            f"passes for the reservoir's motion. Set {key}.covariance: auto{rates}.",
        )
