"""Noise: a robust estimate of its size, and an exponential covariance fitted to a quiet area."""

from dataclasses import dataclass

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

    def matrix(self, x: Array, y: Array, own: Array) -> Array:
        """The covariance of these points, whose stated sigmas are `own`."""
        matrix = distances(x, y)
        matrix /= -self.range
        np.exp(matrix, out=matrix)
        matrix *= self.sigma**2
        np.einsum("ii->i", matrix)[:] += (own if self.nugget is None else self.nugget) ** 2
        return matrix

    @classmethod
    def estimate(cls, x: Array, y: Array, values: Array) -> "Exponential":
        """The restricted maximum-likelihood fit to values with an unknown constant mean."""
        from scipy.optimize import minimize_scalar

        sample = np.random.default_rng(0).permutation(len(x))[:MOST_FITTED_POINTS]
        apart, values = distances(x[sample], y[sample]), values[sample] - values.mean()
        freedom = len(values) - 1
        shares = np.geomspace(1e-4, 1e2, 49)[:, None]  # nugget² over sigma²

        def fit(log_range: float) -> tuple[float, float, float]:
            """The least deviance at this range, with its sigma² and nugget share."""
            strengths, modes = np.linalg.eigh(np.exp(-apart / np.exp(log_range)))
            variances = np.maximum(strengths, 0) + shares
            ones, data = modes.sum(axis=0), values @ modes
            mass, moment = (1 / variances) @ ones**2, (1 / variances) @ (ones * data)
            sill = ((1 / variances) @ data**2 - moment**2 / mass) / freedom
            deviance = freedom * np.log(sill) + np.log(variances).sum(axis=1) + np.log(mass)
            best = int(deviance.argmin())
            return float(deviance[best]), float(sill[best]), float(shares[best, 0])

        limits = np.log(apart.max() / np.array([3 * np.sqrt(len(values)), 1]))
        log_range = minimize_scalar(
            lambda at: fit(at)[0], bounds=limits, method="bounded", options={"xatol": 0.1}
        ).x
        _, sill, share = fit(log_range)
        return cls(sill**0.5, float(np.exp(log_range)), (sill * share) ** 0.5)
