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
        return replace(fit_exponential([sample])[0], common=0.0)


class NoiseMap(NamedTuple):
    """One draw of the noise at some points, whose nuggets are in the proportions `own`."""

    x: Array
    y: Array
    values: Array
    own: Array


def fit_exponential(maps: Sequence[NoiseMap], *, ramp: bool = False) -> tuple[Exponential, float]:
    """The restricted maximum-likelihood fit to independent maps, each with its own offset or ramp.

    The nugget is that of a point whose `own` is 1. The second result is the evidence against
    white noise: twice the logarithm of the ratio of the likelihoods.
    """
    from scipy.optimize import minimize_scalar

    aparts = [distances(one.x, one.y) for one in maps]
    shares = np.geomspace(1e-4, 1e2, 49)[:, None]  # nugget² over sigma²

    @cache
    def fit(log_range: float) -> tuple[Array, Array, Array]:
        """The deviance, sigma² and the variance of the offsets, for each share."""
        parts = [
            _restricted(one, np.exp(-apart / np.exp(log_range)), shares, ramp)
            for one, apart in zip(maps, aparts, strict=True)
        ]
        freedom, squares, log_determinant, offset, doubt = np.sum(parts, axis=0)
        sill = squares / freedom
        return freedom * np.log(sill) + log_determinant, sill, (offset - sill * doubt) / len(maps)

    most = max(len(apart) for apart in aparts)
    limits = np.log(max(apart.max() for apart in aparts) / np.array([3 * np.sqrt(most), 1]))
    log_range = minimize_scalar(
        lambda at: fit(at)[0].min(), bounds=limits, method="bounded", options={"xatol": 0.1}
    ).x
    deviance, sill, common = fit(log_range)
    best = int(deviance.argmin())
    variances = sill[best], sill[best] * shares[best, 0], max(common[best], 0)
    sigma, nugget, shared = map(math.sqrt, variances)
    return Exponential(sigma, math.exp(log_range), nugget, shared), deviance[-1] - deviance[best]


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
