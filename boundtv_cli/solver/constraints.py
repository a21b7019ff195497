"""Linear constraints low ≤ Cm ≤ high, and the search for those that contradict one another."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from boundtv_cli.core.arrays import Array

# The most halvings spent on naming the constraints that contradict each other. A judgement: enough
# for ten culprits among 10⁴ rows.
MOST_TRIALS = 150


@dataclass(frozen=True)
class Constraints:
    """Rows of low ≤ Cm ≤ high. C has a column per cell, in C order; a missing limit is infinite."""

    matrix: sparse.csr_array
    low: Array
    high: Array

    def __len__(self) -> int:
        return len(self.low)

    def take(self, rows: Array) -> "Constraints":
        """The constraints made of these rows alone."""
        return Constraints(self.matrix[rows], self.low[rows], self.high[rows])

    def normalised(self) -> "Constraints":
        """The same constraints, with rows of unit length."""
        lengths = np.sqrt(self.matrix.multiply(self.matrix).sum(axis=1))
        lengths[lengths == 0] = 1
        matrix = sparse.csr_array(sparse.diags_array(1 / lengths) @ self.matrix)
        return Constraints(matrix, self.low / lengths, self.high / lengths)

    @cached_property
    def _magnitudes(self) -> sparse.csr_array:
        return abs(self.matrix)

    def excess(self, model: Array) -> Array:
        """How far each row lies above (positive) or below its limits."""
        values = self.matrix @ model.ravel()
        return np.asarray(values - np.clip(values, self.low, self.high))

    def scales(self, model: Array) -> Array:
        """Each row's size: that of its nearer limit or, if that is 0, what the model could give."""
        values = self.matrix @ model.ravel()
        nearer = np.where(values - self.low < self.high - values, self.low, self.high)
        stated = np.where(np.isfinite(nearer), np.abs(nearer), 0)
        reach = self._magnitudes.sum(axis=1) * max(float(np.abs(model).max()), 1e-300)
        scales: Array = np.where(stated > 0, np.maximum(stated, 1e-4 * reach), reach)
        return scales.clip(1e-300)

    def violation(self, model: Array) -> float:
        """The largest excess, as a share of its row's scale."""
        return float(np.max(np.abs(self.excess(model)) / self.scales(model)))

    def support(self, multipliers: Array) -> float:
        """The most that μ·Cm can be under the constraints."""
        used = multipliers != 0
        limits = np.where(multipliers > 0, self.high, self.low)
        return float(multipliers[used] @ limits[used])

    def restore(self, model: Array, lower: Array, upper: Array) -> Array:
        """Move a model that nearly meets the constraints onto them, within the bounds."""
        from scipy.sparse.linalg import lsqr

        active = np.zeros(len(self), dtype=bool)
        for _ in range(4):
            excess = self.excess(model)
            if np.all(np.abs(excess) <= 1e-13 * self.scales(model)):
                break
            active |= excess != 0
            descent = -(self.matrix.T @ excess).reshape(model.shape)
            free = ((model > lower) | (descent > 0)) & ((model < upper) | (descent < 0))
            rows = self.matrix[np.flatnonzero(active)].multiply(free.ravel())
            step = lsqr(rows, -excess[active], atol=1e-12, btol=1e-12, iter_lim=50)[0]
            model = np.clip(model + step.reshape(model.shape), lower, upper)
        return model

    def fold(self, lower: Array, upper: Array) -> tuple["Constraints | None", Array, Array]:
        """Turn the rows that touch one cell into bounds, which have the model's full shape."""
        lower, upper = self.tightened(lower, upper)
        rest = np.flatnonzero(np.diff(self.matrix.indptr) > 1)
        return self.take(rest) if len(rest) else None, np.minimum(lower, upper), upper

    def tightened(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The bounds together with the rows that touch one cell. They may cross."""
        single = self.take(np.flatnonzero(np.diff(self.matrix.indptr) == 1))
        cells, factors = single.matrix.indices, single.matrix.data
        ends = np.sort([single.low / factors, single.high / factors], axis=0)
        lower, upper = lower.copy(), upper.copy()
        np.maximum.at(lower.reshape(-1), cells, ends[0])
        np.minimum.at(upper.reshape(-1), cells, ends[1])
        return lower, upper


def contradiction(
    constraints: Constraints, groups: Array, lower: Array, upper: Array, direction: int = 0
) -> tuple[list[int], bool] | None:
    """A small set of row groups that no model meets, and whether the bounds are part of it.

    None if all can be met. The bounds have the model's full shape, and a `direction` in time
    counts as one of them. The groups are halved recursively, so a few culprits among n take about
    log n trials each. No group can be left out of the set, unless `MOST_TRIALS` ran out.
    """
    scaled, trials = constraints.normalised(), itertools.count()
    free = np.broadcast_to(-np.inf, lower.shape), np.broadcast_to(np.inf, lower.shape), 0

    def feasible(kept: list[int], bounded: bool) -> bool:
        some = scaled.take(np.flatnonzero(np.isin(groups, kept)))
        return _feasible(some, lower, upper, direction) if bounded else _feasible(some, *free)

    def needed(given: list[int], suspects: list[int]) -> list[int]:
        """The suspects that it takes to contradict `given`, which can be met on its own."""
        if len(suspects) == 1 or next(trials) > MOST_TRIALS:
            return suspects
        first, second = suspects[: len(suspects) // 2], suspects[len(suspects) // 2 :]
        if not feasible(given + second, bounded):
            return needed(given, second)
        first = needed(given + second, first)
        return first + needed(given + first, second) if feasible(given + first, bounded) else first

    everything = np.unique(groups).tolist()
    if feasible(everything, bounded=True):
        return None
    bounded = feasible(everything, bounded=False)
    return needed([], everything), bounded


def _feasible(constraints: Constraints, lower: Array, upper: Array, direction: int) -> bool:
    """Whether any model meets the constraints. Rows on single cells need only comparisons."""
    lower, upper = constraints.tightened(lower, upper)
    if direction:  # a limit on one date holds for all those after it, or before it
        lower = np.maximum.accumulate(lower[::direction])[::direction]
        upper = np.minimum.accumulate(upper[::-direction])[::-direction]
    crossed = lower > upper
    if not np.allclose(lower[crossed], upper[crossed], rtol=1e-9, atol=0):
        return False
    rest = constraints.take(np.flatnonzero(np.diff(constraints.matrix.indptr) != 1))
    return not len(rest) or _linear_programme(rest, np.minimum(lower, upper), upper, direction)


def _linear_programme(constraints: Constraints, lower: Array, upper: Array, direction: int) -> bool:
    """Whether the rows can be met, judged on the means of the cells that every row treats alike."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    dates = len(lower) if direction else 1
    signature = constraints.matrix.T @ np.random.default_rng(0).uniform(1, 2, len(constraints))
    places = signature.reshape(dates, -1)
    keys = places[0]
    if dates > 1:
        keys = np.vstack([places, lower.reshape(dates, -1), upper.reshape(dates, -1)]).T
    _, kind, sizes = np.unique(
        keys, return_inverse=True, return_counts=True, axis=0 if dates > 1 else None
    )
    label = (kind.ravel() + len(sizes) * np.arange(dates)[:, None]).ravel()
    merge = sparse.csr_array((np.ones(len(label)), (np.arange(len(label)), label)))
    least, most = (merge.T @ bound.ravel() / np.tile(sizes, dates) for bound in (lower, upper))

    merged = Constraints(constraints.matrix @ merge, constraints.low, constraints.high).normalised()
    limits = np.abs([merged.low, merged.high])
    stated = limits[np.isfinite(limits) & (limits > 0)]
    # The programme's tolerance is absolute, so a far limit must not set the unit alone.
    unit = float(max(stated.min(), 1e-6 * stated.max())) if len(stated) else 1.0
    rows = [LinearConstraint(merged.matrix, merged.low / unit, merged.high / unit)]
    if dates > 1:
        steps = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(dates - 1, dates))
        rows.append(LinearConstraint(direction * sparse.kron(steps, sparse.eye(len(sizes))), 0))
    outcome = milp(np.zeros(len(least)), constraints=rows, bounds=Bounds(least / unit, most / unit))
    return bool(outcome.status != 2)
