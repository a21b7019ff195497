"""Huber's loss, the misfit that bounds the influence of an outlier.

With the whitened residual e = Am − d, thresholds k and the projector P that removes nuisance terms,

    misfit(e) = min over w of ‖P(e − w)‖² + 2 Σ k|w|.

Without nuisance terms a row costs e² up to |e| = k, and 2k|e| − k² beyond. With them, this is the
same loss after the nuisance terms have been fitted under it. The gradient of α/2 · misfit is
r = αP(e − w), and its conjugate is ‖r‖²/(2α) for r in the range of P with |r| ≤ αk.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from boundtv_cli.core.arrays import Array

# The robust fit of the nuisance terms stops when its gradient is below this share of the clipped
# residual, or after so many steps. All are judgements: an early stop can only overstate the
# misfit, so the proof holds either way.
FIT_TOLERANCE = 1e-11
MOST_FIT_STEPS = 500
MOST_SEARCH_STEPS = 20


@dataclass(frozen=True)
class Huber:
    """Huber's loss on the rows of an operator whose output, like the data, is in the range of P."""

    threshold: Array
    """k for each row, in units of its sigma. It is infinite for a least-squares row."""
    project: Callable[[Array], Array] | None = None
    """The orthogonal projector P that removes the nuisance terms, if there are any."""
    nuisance_dof: int = 0
    """The number of those terms, if it is known."""

    def projected(self, values: Array) -> Array:
        """The product of P with one value per row."""
        return values if self.project is None else self.project(values)

    def excess(self, residual: Array) -> Array:
        """The minimising w: how far each row lies beyond its threshold, and 0 for ordinary rows."""
        if self.project is not None:
            residual = self._refitted(residual)
        return np.asarray(residual - residual.clip(-self.threshold, self.threshold))

    def value(self, residual: Array, excess: Array | None = None) -> float:
        """The misfit of this residual, whose `excess` may be given if it is known."""
        excess = self.excess(residual) if excess is None else excess
        rest, outliers = self.projected(residual - excess), np.flatnonzero(excess)
        return float(rest @ rest + 2 * self.threshold[outliers] @ np.abs(excess[outliers]))

    def influence(self, residual: Array) -> Array:
        """P(e − w), half the misfit's gradient. It takes the residual's place in every formula."""
        return self.influence_from(residual, 0.0)[0]

    def influence_from(
        self, residual: Array, nuisance: Array | float, steps: int = MOST_FIT_STEPS
    ) -> tuple[Array, Array]:
        """The `influence` and the nuisance terms, after at most so many steps from these terms."""
        fitted = residual if self.project is None else self._refitted(residual - nuisance, steps)
        return self.projected(fitted.clip(-self.threshold, self.threshold)), residual - fitted

    def dual_norm(self, influence: Array) -> float:
        """The factor by which r/α lies outside the box |r/α| ≤ k."""
        return float(np.max(np.abs(influence) / self.threshold))

    def nuisance_basis(self, most: int) -> Array | None:
        """Orthonormal columns that span the nuisance terms, or None if there are over `most`.

        Random vectors are sent through I − P until they find nothing new.
        """
        if self.nuisance_dof > most:
            return None
        rows, generator = len(self.threshold), np.random.default_rng(0)
        found = np.empty((0, rows))
        while self.project is not None and len(found) <= most:
            probes = generator.standard_normal((max(len(found), 4), rows))
            probes -= [self.project(probe) for probe in probes]
            for _ in range(2):
                probes -= probes @ found.T @ found
            _, strengths, directions = np.linalg.svd(probes, full_matrices=False)
            found = np.vstack([found, directions[strengths > 1e-7]])
            if np.sum(strengths > 1e-7) < len(probes):
                break
        return found.T if len(found) <= most else None

    def reweighted(
        self, columns: Array, excess: Array, nuisance: Array | None, damping: float = 1.0
    ) -> Array:
        """A matrix B for which BᵀB stands for the curvature of half the loss along these columns.

        An outlier has the weight `damping` · k/|e|, as in iteratively reweighted least squares,
        and the columns of `nuisance_basis` are refitted. Without them, every row keeps its weight.
        """
        if nuisance is None:
            return columns
        roots = np.sqrt(np.where(excess, damping / (1 + np.abs(excess) / self.threshold), 1))
        columns, nuisance = roots[:, None] * columns, roots[:, None] * nuisance
        if nuisance.size:
            columns -= nuisance @ np.linalg.solve(nuisance.T @ nuisance, nuisance.T @ columns)
        return columns

    def _refitted(self, residual: Array, steps: int = MOST_FIT_STEPS) -> Array:
        """The residual less the nuisance terms c, with Pc = 0, that minimise Σ huber(residual − c).

        It uses Polak and Ribière's conjugate gradients. Once the outliers are known the problem
        is quadratic, with few distinct curvatures, so a few more steps end it.
        """
        clipped = residual.clip(-self.threshold, self.threshold)
        direction = last = None
        rounding = np.finfo(float).eps ** 2 * float(residual @ residual)
        for _ in range(steps):
            descent = clipped - self.projected(clipped)
            energy = float(descent @ descent)
            if not energy > FIT_TOLERANCE**2 * (clipped @ clipped) + rounding:
                break
            if last is not None:
                direction = descent + max(energy - descent @ last, 0) / (last @ last) * direction
            if direction is None or direction @ descent < energy / 2:
                direction = descent
            last = descent
            residual, clipped = self._line_search(residual, clipped, direction, direction @ descent)
        return residual

    def _line_search(
        self, residual: Array, clipped: Array, direction: Array, slope: float
    ) -> tuple[Array, Array]:
        """Go to where the loss has lost nine tenths of its `slope`, by Newton's rule in a bracket.

        Returns the residual there, and its clipped values.
        """
        squares, start, low = direction * direction, clipped, -self.threshold
        least, most, length, left = slope / squares.sum(), np.inf, 0.0, slope
        trial = residual
        for _ in range(MOST_SEARCH_STEPS):
            curvature = float(squares @ (trial == clipped))
            length = length + left / curvature if curvature else np.inf
            # Where nearly every row is an outlier, Newton's step is unbounded, so it is limited.
            if not least * (1 - 1e-9) <= length < min(most, 8 * least):
                length = min(8 * least, (least + most) / 2)
            trial = residual - length * direction
            clipped = np.minimum(np.maximum(trial, low), self.threshold)
            left = slope - float(direction @ (start - clipped))
            if abs(left) <= slope / 10:
                break
            least, most = (length, most) if left > 0 else (least, length)
        return trial, clipped
