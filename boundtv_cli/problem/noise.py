"""Noise: a robust estimate of its size, and an exponential covariance fitted to maps of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from boundtv_cli.core.arrays import Array

MOST_FITTED_POINTS = 1200  # by a covariance; a judgement, as the cost is cubic
MAD_TO_SIGMA = 1.4826  # derived: a normal variable's sigma over its median absolute deviation


def robust_sigma(residuals: Array) -> float:
    """The sigma of residuals about 0, from their median size, which outliers barely move."""
    return MAD_TO_SIGMA * float(np.median(np.abs(residuals)))


def distances(x: Array, y: Array) -> Array:
    """The matrix of distances between every two points."""
    from scipy.spatial.distance import cdist

    places = np.column_stack([x, y])
    return np.asarray(cdist(places, places))


@dataclass(frozen=True)
class Exponential:
    """sigma² · exp(−distance / range), plus nugget² on the diagonal, in metres or radians."""

    sigma: float
    range: float
    nugget: float | None
    """None takes each point's own sigma."""
    common: float = field(default=0.0, repr=False)
    """The sigma of a shift that all points share, such as a reference station's own noise."""

    def matrix(self, x: Array, y: Array, own: Array) -> Array:
        """The covariance of these points, whose stated sigmas are `own`."""
        matrix = distances(x, y)
        matrix /= -self.range
        np.exp(matrix, out=matrix)
        matrix *= self.sigma**2
        matrix += self.common**2
        np.einsum("ii->i", matrix)[:] += (own if self.nugget is None else self.nugget) ** 2
        return matrix

    @classmethod
    def estimate(cls, x: Array, y: Array, values: Array) -> "Exponential":
        """The restricted maximum-likelihood fit to values with an unknown constant mean."""
        at = np.random.default_rng(0).permutation(len(x))[:MOST_FITTED_POINTS]
        sample = NoiseMap(x[at], y[at], values[at] - values.mean(), np.ones(len(at)))
        return replace(fit_exponential([sample]), common=0.0)


class NoiseMap(NamedTuple):
    """One draw of the noise at some points, whose nuggets are in the proportions `own`."""

    x: Array
    y: Array
    values: Array
    own: Array
    signal: Array | None = None
    """The covariance of any signal in the values, up to a factor that all maps share."""


def fit_exponential(
    maps: Sequence[NoiseMap], *, ramp: bool = False, least_evidence: float = 0.0
) -> Exponential:
    """The restricted maximum-likelihood fit to independent maps, each with its own offset or ramp.

    The nugget is that of a point whose `own` is 1. The fit is white noise, with a sigma of 0, if
    that adds less than `least_evidence` to the deviance.
    """
    from scipy.optimize import minimize, minimize_scalar

    aparts = [distances(one.x, one.y) for one in maps]
    signals = [0.0 if one.signal is None else one.signal for one in maps]
    shares = np.geomspace(1e-4, 1e2, 49)[:, None]  # nugget² over sigma²

    def best(matrices: list[Array], shares: Array) -> tuple[float, Array]:
        """The least deviance over the shares, with its sigma, nugget and common shift."""
        parts = [_restricted(*pair, shares, ramp) for pair in zip(maps, matrices, strict=True)]
        freedom, squares, log_determinant, offset, doubt = np.sum(parts, axis=0)
        sill = squares / freedom
        deviance = freedom * np.log(sill) + log_determinant
        variances = np.array([sill, sill * shares[:, 0], (offset - sill * doubt) / len(maps)])
        return deviance.min(), np.sqrt(variances[:, deviance.argmin()].clip(0))

    @cache
    def fit(log_range: float, log_signal: float = 0.0) -> tuple[float, Array]:
        """`best` at this range, and at this variance of the signal over sigma²."""
        reach, power = np.exp([log_range, log_signal])
        pairs = zip(aparts, signals, strict=True)
        return best([np.exp(-apart / reach) + power * signal for apart, signal in pairs], shares)

    most = max(len(apart) for apart in aparts)
    limits = np.log(max(apart.max() for apart in aparts) / np.array([3 * np.sqrt(most), 1]))
    if maps[0].signal is None:
        options: dict[str, object] = {"xatol": 0.1}
        at = [minimize_scalar(lambda at: fit(at)[0], bounds=limits, options=options).x]
    else:
        start = np.array([limits[1] - 1.5, 0]) + np.array([[0, -2], [0, 3], [-1, 3]])
        options = {"xatol": 1.0, "fatol": 0.5, "maxfev": 30, "initial_simplex": start}
        bounds = [limits, (-8, 16)]
        at = minimize(
            lambda at: fit(*at)[0], start[0], method="Nelder-Mead", bounds=bounds, options=options
        ).x
    deviance, sizes = fit(*at)
    if least_evidence > 0:
        alone = [signal + 0 * apart for apart, signal in zip(aparts, signals, strict=True)]
        white, white_sizes = best(alone, np.geomspace(1e-10, 1e4, 57)[:, None])
        if white - deviance < least_evidence:
            sizes = white_sizes * [0, 1, 1]
    sigma, nugget, common = sizes.tolist()
    return Exponential(sigma, math.exp(at[0]), nugget, common)


def _restricted(one: NoiseMap, correlation: Array, shares: Array, ramp: bool) -> Array:
    """(5, shares): a map's terms of the likelihood under V = correlation + share · own².

    With B the offset and any ramp, they are the degrees of freedom, the least weighted sum of
    squares, log |V| + log |BᵀV⁻¹B|, the square of the offset, and its variance.
    """
    strengths, modes = np.linalg.eigh(correlation / np.outer(one.own, one.own))
    variances = np.maximum(strengths, 0) + shares
    slopes = [(at - at.mean()) / np.ptp(at) for at in (one.x, one.y) if ramp and np.ptp(at)]
    columns = np.array([np.ones(len(one.x)), *slopes, one.values]) / one.own @ modes
    gram = (columns / variances[:, None]) @ columns.T
    mass, moment = gram[:, :-1, :-1] * (1 + 1e-12 * np.eye(len(slopes) + 1)), gram[:, :-1, -1]
    inverse = np.linalg.inv(mass)
    terms = np.einsum("sij,sj->si", inverse, moment)
    return np.array(
        [
            np.full(len(shares), len(one.x) - len(slopes) - 1),
            gram[:, -1, -1] - np.sum(terms * moment, axis=1),
            np.log(variances).sum(axis=1) + np.linalg.slogdet(mass)[1],
            terms[:, 0] ** 2,
            inverse[:, 0, 0],
        ]
    )
