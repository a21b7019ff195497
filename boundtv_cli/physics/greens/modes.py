"""A few functions of depth, or of elevation, whose combinations give the kernel anywhere.

The spectra change slowly with the depth of the source and the elevation of the station, so a
singular value decomposition separates them into a few terms. The functions are piecewise
Chebyshev series, with breaks at the earth's interfaces, where the spectra jump.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev
from scipy import linalg

from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.batches import batches

# Terms in each piece's series. A judgement: ten resolve a doubling of the depth to about 10⁻⁷.
TERMS = 10
# How often a piece may be halved. A judgement: the pieces are then far thinner than any layer.
MAX_HALVINGS = 14
# Points evaluated at a time, so that temporaries stay in the cache. A judgement.
SERIES_BATCH = 1 << 14

_NODES = chebyshev.chebpts1(TERMS)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, TERMS - 1))


@dataclass(frozen=True)
class Modes:
    """A few piecewise Chebyshev series in one variable: a depth or an elevation, in metres."""

    breaks: Array
    """The ends of the pieces, in ascending order."""
    series: Array
    """(pieces, terms, modes): Chebyshev coefficients."""

    @classmethod
    def constant(cls) -> "Modes":
        """The one function that is 1 everywhere."""
        return cls(np.array([0.0, 1.0]), np.ones((1, 1, 1)))

    @classmethod
    def spanning(
        cls, sample: Callable[[Array], Array], breaks: Array, error: float
    ) -> tuple["Modes", Array]:
        """Modes φ and points v with sample(x) ≈ Σ φₗ(x) · sample(vₗ) between the outer `breaks`.

        `sample` gives a row of numbers for each point, and `error` is relative to the largest.
        """
        breaks, values, size = _resolved_samples(sample, breaks, error)
        left, singular, right = np.linalg.svd(values, full_matrices=False)
        peaks = np.abs(left).max(axis=0) * singular * np.abs(right).max(axis=1)
        left = left[:, : max(1, np.count_nonzero(peaks > error * size / 4))]
        chosen = linalg.qr(left.T, mode="r", pivoting=True)[1][: left.shape[1]]
        cardinal = np.linalg.solve(left[chosen].T, left.T).T.reshape(len(breaks) - 1, TERMS, -1)
        points = _nodes_between(breaks[:-1], breaks[1:]).ravel()
        return cls(breaks, _TO_SERIES @ cardinal), points[chosen]

    def __len__(self) -> int:
        return int(self.series.shape[2])

    def at(self, points: Array) -> Array:
        """(modes, *points.shape): each function's value at each point."""
        return self._evaluate(self.series, points)

    def mean(self, middle: Array, width: Array) -> Array:
        """(modes, *shape): each function's exact mean over intervals, which may be points."""
        middle, width = np.broadcast_arrays(middle, width)
        # Below this width, the difference of the integrals would lose too many digits.
        thin = width <= 1e-5 * np.ptp(self.breaks)
        if thin.all():
            return self.at(middle)
        integral = chebyshev.chebint(self.series, lbnd=-1, axis=1)
        integral *= np.diff(self.breaks)[:, None, None] / 2
        integral[1:, 0] += np.cumsum(integral.sum(axis=1), axis=0)[:-1]
        means = self._evaluate(integral, middle + width / 2)
        means -= self._evaluate(integral, middle - width / 2)
        means /= np.where(thin, 1.0, width)
        return np.where(thin, self.at(middle), means) if thin.any() else means

    def compressed(self, values: Array, error: float) -> tuple["Modes", Array]:
        """Fewer modes for the sum Σ φₗ · values[l], to within the absolute `error`.

        Returns them, largest first and each with a peak of 1, and the (new, old) matrix that
        gives their values from `values`.
        """
        if self.series.shape[1] == 1:
            return self, np.eye(len(self))
        samples = chebyshev.chebvander(_NODES, self.series.shape[1] - 1) @ self.series
        basis, triangle = np.linalg.qr(samples.reshape(-1, len(self)))
        left = np.linalg.svd(triangle @ values, full_matrices=False)[0]
        peaks = np.abs(basis @ left).max(axis=0)
        change = peaks[:, None] * (left.T @ triangle)
        kept = np.abs(change @ values).max(axis=1) > error
        kept[0] = True
        series = self.series @ np.linalg.solve(triangle, left[:, kept] / peaks[kept])
        return Modes(self.breaks, series), change[kept]

    def _evaluate(self, series: Array, points: Array) -> Array:
        flat = np.ravel(points)
        values = np.empty((series.shape[2], len(flat)))
        for batch in batches(len(flat), SERIES_BATCH):
            x, out = flat[batch], values[:, batch]
            piece = np.searchsorted(self.breaks[1:-1], x, side="right")
            local = 2 * (x - self.breaks[piece]) / np.diff(self.breaks)[piece] - 1
            terms = chebyshev.chebvander(local, series.shape[1] - 1).T
            if len(series) == 1:
                out[:] = series[0].T @ terms
                continue
            for index in np.unique(piece):
                here = np.flatnonzero(piece == index)
                out[:, here] = series[index].T @ terms[:, here]
        return values.reshape(-1, *np.shape(points))


def _resolved_samples(
    sample: Callable[[Array], Array], breaks: Array, error: float
) -> tuple[Array, Array, float]:
    """Halve the pieces between `breaks` until the last term of each one's series is negligible.

    Returns the new breaks, the samples at all their Chebyshev points, and the largest size met.
    """
    done: list[tuple[float, float, Array]] = []
    pending, size = np.array(list(pairwise(breaks))), 0.0
    for halvings in range(MAX_HALVINGS + 1):
        values = sample(_nodes_between(*pending.T).ravel()).reshape(len(pending), TERMS, -1)
        size = max(size, float(np.abs(values).max()))
        last_terms = np.abs(_TO_SERIES[-1] @ values).max(axis=1)
        resolved = (last_terms <= 2 * error * size) | (halvings == MAX_HALVINGS)
        done += zip(*pending[resolved].T, values[resolved], strict=True)
        if resolved.all():
            break
        low, high = pending[~resolved].T
        pending = np.column_stack([low, (low + high) / 2, (low + high) / 2, high]).reshape(-1, 2)
    lows, highs, samples = zip(*sorted(done, key=lambda piece: piece[0]), strict=True)
    return np.array([*lows, highs[-1]]), np.vstack(samples), size


def _nodes_between(low: Array, high: Array) -> Array:
    """(pieces, TERMS): the Chebyshev points of each piece."""
    return np.asarray(low[:, None] + (high - low)[:, None] * (1 + _NODES) / 2)
