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

# Terms in each piece's series. A judgement: ten resolve a doubling of the depth to about 10⁻⁷.
TERMS = 10
# How often a piece may be halved. A judgement: the pieces are then far thinner than any layer.
MAX_HALVINGS = 14
# Values handled at a time, so that temporaries stay in the cache. A judgement.
CHUNK = 1 << 14

_NODES = chebyshev.chebpts1(TERMS)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, TERMS - 1))


@dataclass(frozen=True)
class Modes:
    """Functions of one variable, which is in metres."""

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
        """Modes φ and places v with sample(x) ≈ Σ φₗ(x) · sample(vₗ) between the outer `breaks`.

        `sample` gives a row of numbers for each place, and `error` is relative to the largest.
        """
        done: list[tuple[float, float, Array]] = []
        waiting, size = np.array(list(pairwise(breaks))), 0.0
        for halvings in range(MAX_HALVINGS + 1):
            values = sample(_nodes_between(*waiting.T).ravel()).reshape(len(waiting), TERMS, -1)
            size = max(size, float(np.abs(values).max()))
            tails = np.abs(_TO_SERIES[-1] @ values).max(axis=1)
            resolved = (tails <= 2 * error * size) | (halvings == MAX_HALVINGS)
            done += zip(*waiting[resolved].T, values[resolved], strict=True)
            if resolved.all():
                break
            low, high = waiting[~resolved].T
            waiting = np.column_stack([low, (low + high) / 2, (low + high) / 2, high]).reshape(
                -1, 2
            )
        done.sort(key=lambda piece: piece[0])
        ends = np.array([piece[0] for piece in done] + [done[-1][1]])

        left, strength, right = np.linalg.svd(np.vstack([p[2] for p in done]), full_matrices=False)
        sizes = np.abs(left).max(axis=0) * strength * np.abs(right).max(axis=1)
        left = left[:, : max(1, np.count_nonzero(sizes > error * size / 4))]
        chosen = linalg.qr(left.T, mode="r", pivoting=True)[1][: left.shape[1]]
        cardinal = np.linalg.solve(left[chosen].T, left.T).T.reshape(len(done), TERMS, -1)
        places = _nodes_between(ends[:-1], ends[1:]).ravel()
        return cls(ends, _TO_SERIES @ cardinal), places[chosen]

    def __len__(self) -> int:
        return int(self.series.shape[2])

    def at(self, places: Array) -> Array:
        """(modes, *places.shape): each function's value at each place."""
        return self._evaluate(self.series, places)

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

    def _evaluate(self, series: Array, places: Array) -> Array:
        flat = np.ravel(places)
        values = np.empty((series.shape[2], len(flat)))
        for first in range(0, len(flat), CHUNK):
            some, out = flat[first : first + CHUNK], values[:, first : first + CHUNK]
            piece = np.searchsorted(self.breaks[1:-1], some, side="right")
            local = 2 * (some - self.breaks[piece]) / np.diff(self.breaks)[piece] - 1
            terms = chebyshev.chebvander(local, series.shape[1] - 1).T
            if len(series) == 1:
                out[:] = series[0].T @ terms
                continue
            for index in np.unique(piece):
                here = np.flatnonzero(piece == index)
                out[:, here] = series[index].T @ terms[:, here]
        return values.reshape(-1, *np.shape(places))


def _nodes_between(low: Array, high: Array) -> Array:
    """(pieces, TERMS): the Chebyshev points of each piece."""
    return np.asarray(low[:, None] + (high - low)[:, None] * (1 + _NODES) / 2)
