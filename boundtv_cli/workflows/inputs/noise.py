"""`covariance: auto`: a set's noise, estimated from its own values.

The atmosphere is independent from date to date, and the ground's motion is not. So divided
differences in time, which remove each station's constant and its smooth motion, are maps of
nearly pure noise.
"""

import math
from dataclasses import replace

import numpy as np

from boundtv_cli.config.schema import Config
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.text import number
from boundtv_cli.problem.dataset import DataSet
from boundtv_cli.problem.noise import NoiseMap, distances, fit_exponential, robust_sigma

# All of these are judgements. The first two limit the time.
MAPS, ONE_MAP = 16, 400  # maps that are fitted, and the points of one that is fitted alone
LEAST_VALUES = 30  # from which three parameters of the noise are estimated
EVIDENCE = 14.0  # against white noise, which reaches it less than once in a thousand
FAR_OFF = 4.0  # robust sigmas from its neighbours at which a value is a blunder


class SeriesTable:
    """A series as arrays of (components, dates, stations), with NaN in the gaps."""

    def __init__(self, data: DataSet) -> None:
        observations = data.observations
        assert observations.date is not None
        self.dates, self.date = np.unique(observations.date, return_inverse=True)
        places = observations.x + 1j * observations.y
        labels = places if observations.station is None else observations.station
        _, first, self.station = np.unique(labels, return_index=True, return_inverse=True)
        self.x, self.y = observations.x[first], observations.y[first]
        self.values = self.spread(observations.value)

    def spread(self, values: Array) -> Array:
        """The table of an array of (points, components)."""
        table = np.full((values.shape[1], len(self.dates), len(self.x)), np.nan)
        table[:, self.date, self.station] = values.T
        return table

    def differences(self, order: int) -> Array:
        """(dates − order, dates): divided differences, scaled to keep the size of white noise."""
        days = self.dates.astype(float)
        matrix = np.eye(len(days))
        for step in range(1, order + 1):
            matrix = np.diff(matrix, axis=0) / (days[step:] - days[:-step])[:, None]
        return np.asarray(matrix / np.linalg.norm(matrix, axis=1, keepdims=True))


def with_noise(config: Config, index: int, data: DataSet) -> DataSet:
    """The set `observations.<index>`, with its noise estimated if the config asks for that."""
    observations, where = data.observations, f"{config.source}: observations.{index}.covariance"
    if config.observations[index].covariance != "auto" or data.is_blank:
        return data
    if data.kind.is_gauge:
        raise InputError(f"{where}: auto is for motion of the ground. Give gauges a sigma instead.")
    found = None if observations.date is None else _from_differences(data)
    if found is None:
        raise InputError(
            f"{where}: auto needs noisy values from the same stations on three dates in a row, "
            f"{LEAST_VALUES} or more in all. Give sigma, or the covariance's sigma and range."
        )
    return found


def _from_differences(data: DataSet) -> DataSet | None:
    """The series with the noise that its differences show, or None if they are too few."""
    observations, table = data.observations, SeriesTable(data)
    own = data.sigma / np.sqrt(np.mean(data.sigma**2, axis=0))
    weights = table.differences(2 if len(table.dates) < 8 else 3)
    kept = np.random.default_rng(0).permutation(len(table.x))[: 2 * ONE_MAP]
    x, y, values = table.x[kept], table.y[kept], table.values[..., kept]
    maps = weights @ np.nan_to_num(values)
    maps[np.abs(weights) @ np.isnan(values) > 0] = np.nan
    nuggets = np.sqrt(weights**2 @ np.nan_to_num(table.spread(own)[..., kept]) ** 2)
    usable = (np.isfinite(maps).sum(axis=2) > 3) & (np.abs(np.diff(maps)) > 1e-13).any(axis=2)
    if np.isfinite(maps[usable]).sum() < LEAST_VALUES or not np.ptp(x) + np.ptp(y):
        return None
    factors = _date_factors(maps, weights**2, distances(x, y))
    maps /= np.sqrt(factors**2 @ weights.T**2)[..., None]
    samples = _samples(x, y, maps[usable], nuggets[usable], data.robust)
    model, evidence = fit_exponential(samples, ramp=data.nuisance == "ramp")
    factors = factors.T[table.date]
    if observations.reference_date is not None and not data.free_datums:
        factors *= math.sqrt(2)  # each value holds the reference date's noise too
    assert model.nugget is not None
    if data.nuisance in ("offset", "ramp") or model.common < model.sigma:
        model = replace(model, common=0.0)
    unit = data.kind.measurand.unit_name(observations.per_year)
    if evidence < EVIDENCE and model.common < model.nugget / 2:
        white = math.hypot(model.sigma, model.nugget)
        note = f"white, with sigma {number(white, unit)}"
        observations = replace(observations, sigma=white * own * factors)
    else:
        note = (
            f"sigma {number(model.sigma, unit)}, range {number(model.range, 'm')}, "
            f"nugget {number(model.nugget, unit)}"
        )
        observations = replace(observations, sigma=model.nugget * own)
        data = replace(data, correlation=replace(model, nugget=None), date_noise=factors)
    notes = (*observations.notes, f"noise of a usual date, from differences in time: {note}")
    return replace(data, observations=replace(observations, notes=notes), noise_estimated=True)


def _date_factors(maps: Array, shares: Array, apart: Array) -> Array:
    """(components, dates): the size of the noise, over that of the last component's usual date.

    A map's size is that of its differences between stations a fair way apart. Its square is the sum
    of the dates' squares times their `shares`, which Richardson and Lucy's iteration undoes.
    """
    rank = 1 + len(apart) // 16
    steps = np.ma.masked_invalid(maps - maps[..., apart.argpartition(rank)[:, rank]])
    sizes = np.ma.masked_equal(np.ma.median(abs(steps), axis=2), 0)
    usual = np.ma.median(sizes, axis=1, keepdims=True)
    chance = 0.1 + 1.5 / np.sqrt(steps.count(axis=2).clip(1))
    logs = np.ma.log(sizes / usual).filled(0)
    squares = np.exp(2 * logs * logs**2 / (logs**2 + chance**2))
    variances = np.ones((len(maps), shares.shape[1]))
    for _ in range(8):
        variances *= (squares / (variances @ shares.T)) @ shares / shares.sum(axis=0)
    return np.asarray(np.sqrt(variances.clip(0.25)) * (usual / usual[-1]).filled(1))


def _samples(x: Array, y: Array, maps: Array, nuggets: Array, robust: bool) -> list[NoiseMap]:
    """Random points of some of the maps, without the maps that an abrupt motion stands out in."""
    generator, sizes = np.random.default_rng(0), np.nanstd(maps, axis=1)
    calm = np.flatnonzero(sizes <= 2 * np.median(sizes))
    chosen = generator.permutation(calm)[: max(MAPS, 2 * ONE_MAP // len(x))]
    samples = []
    for values, own in zip(maps[chosen], nuggets[chosen], strict=True):
        at = generator.permutation(np.flatnonzero(np.isfinite(values)))
        at = at[: int(ONE_MAP / len(chosen) ** (1 / 3))]
        if robust:
            nearest = distances(x[at], y[at]).argsort()[:, 1:6]
            off = (values[at] - np.median(values[at][nearest], axis=1)) / own[at]
            at = at[np.abs(off) <= FAR_OFF * robust_sigma(off)]
        samples.append(NoiseMap(x[at], y[at], values[at], own[at]))
    return samples
