"""Improving the multipliers p and r before they are used in a proof.

The splitting leaves an imbalance g = Φᵀp + Aᵀr + Cᵀμ from cell to cell, which the lower bound pays
for in full. Better multipliers are those of the proximal problem

    minimise J(m) + ‖m − model‖²/(2t) within the bounds,

for a long step t, whose dual is smooth. Its short waves are p's to remove, by accelerated projected
ascent (FISTA), at a fraction of the cost of as many steps of the splitting. Its long waves are
r's: r = α(Aw − d) for some w, which takes conjugate steps, preconditioned by the m-step. The proof holds
whatever comes of it.
"""

import copy
from functools import partial

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.admm.bands import Band, each
from boundtv_cli.solver.admm.form import Form
from boundtv_cli.solver.admm.fused import Terms, library_for
from boundtv_cli.solver.admm.splitting import Splitting
from boundtv_cli.solver.convergence import ConvergenceTracker
from boundtv_cli.solver.problem import Problem

LENGTH = 5.0  # t for each iteration so far, in the model's range over a jump's cost; tuned on maps
# The changes of r, and the steps of FISTA around each: at first, more for each iteration so far, and
# at most. All were tuned on maps and series.
CORRECTIONS, STEPS = (2.5, 0.035, 10), (3.0, 0.1, 60)
LEAN = 2.0  # the step after which a cell leans on a bound, over t; tuned on maps with one bound


def polish(
    problem: Problem, splitting: Splitting, dual: Array, tracker: ConvergenceTracker
) -> None:
    """Offer the tracker a bound, from a splitting whose slope is fresh and whose p is `dual`."""
    corrections, steps = (
        int(min(first + growth * tracker.iterations, most))
        for first, growth, most in (CORRECTIONS, STEPS)
    )
    slope, mu, rows = copy.copy(splitting.slope), splitting.mu, problem.constraints
    held = 0.0 if rows is None else (rows.matrix.T @ mu).reshape(problem.shape)
    ascent, source = (
        _Ascent(problem, tracker.model, dual, LENGTH * max(tracker.iterations, 40)),
        splitting.at.m.copy(),
    )
    force = (slope.latest + held).astype(dual.dtype)
    moves, pulls = np.empty((2, corrections, source.size), dual.dtype)
    for count in range(1, corrections + 1):
        ascent.run(force, steps)
        apart = ascent.model - source
        move = splitting.linear.precondition(apart)[0]
        if not 0 < (size := np.abs(move).max()) < np.inf:
            break
        move /= size
        moves[count - 1], pulls[count - 1] = move.ravel(), slope.curved(move).ravel()
        weights = _best_mix(moves[:count], pulls[:count], apart, ascent)
        source += (weights @ moves[:count]).reshape(source.shape)
        force += (weights @ pulls[:count]).reshape(source.shape)
    del moves, pulls, force
    exact = splitting.single
    r, pull = slope.multipliers(source) if exact else slope.anchor(source, problem.operator)
    ascent.run(pull + held, steps)
    dual, length = ascent.dual / ascent.radius, LEAN * ascent.length
    del ascent, source
    tracker.update_dual_bound(tracker.model, dual, r, pull, mu, length=length)


def _best_mix(moves: Array, pulls: Array, apart: Array, ascent: "_Ascent") -> Array:
    """The weights of these moves of w that raise the dual most, while m keeps its free cells.

    `pulls` holds αAᵀA times each move, and `apart` is m − w.
    """
    overlap = (pulls * ascent.free().ravel()) @ pulls.T
    curvature = moves @ pulls.T + ascent.length * overlap.astype(float)
    if not np.isfinite(curvature).all():
        return np.zeros(len(moves), moves.dtype)
    weights = np.linalg.lstsq(curvature + curvature.T, 2 * pulls @ apart.ravel(), 1e-5)[0]
    return np.asarray(weights, moves.dtype)


class _Ascent:
    """FISTA on q = radius · p, for which m = clip(centre − t · force − rate · Φᵀq)."""

    def __init__(self, problem: Problem, centre: Array, dual: Array, length: float) -> None:
        variation = problem.variation
        self._problem, self._start, self._steps = problem, centre.astype(dual.dtype), 0
        self.length = (
            length * float(np.ptp(centre) or np.abs(centre).max() or 1) / variation.typical
        )
        self._rate = 0.25 / sum(float(weight.max()) ** 2 for weight in variation.weights)
        self.radius = self.length / self._rate
        self.dual = np.ascontiguousarray(self.radius * dual)
        self._ahead, self.model = self.dual.copy(), np.empty(problem.shape, dual.dtype)
        self._form, self._loops = Form(problem), library_for(variation, dual.dtype)
        if self._loops:
            self._terms = Terms(problem, self._loops)
        self._weights = variation.weights_for(dual)
        with np.errstate(over="ignore"):  # a bound beyond float32's range becomes infinite
            self._bounds = [at.astype(dual.dtype) for at in (problem.lower, problem.upper)]

    def free(self) -> Array:
        """The cells of m that are at neither bound."""
        return np.asarray((self.model > self._bounds[0]) & (self.model < self._bounds[1]))

    def run(self, force: Array, steps: int) -> None:
        """Each step finds m for the q that is `ahead`, then moves q along Φm within its ball."""
        self._centre = np.ascontiguousarray(self._start - self.length * force, self.dual.dtype)
        bands = self._terms.bands if self._loops else self._form.bands
        for _ in range(steps):
            each(self._balance, bands)
            each(partial(self._ascend, self.radius, self._steps / (self._steps + 3)), bands)
            self._steps += 1

    def _balance(self, band: Band) -> None:
        if self._loops:
            arrays = self._centre, self._ahead, self._rate, self.model
            self._loops.call("balance", self._terms, *arrays, band.start, band.stop)
            return
        weights = [-self._rate * band.padded(weight) for weight in self._weights]
        model = band.trimmed(self._problem.variation.adjoint(band.padded(self._ahead), weights))
        model += band(self._centre)
        model.clip(*map(band, self._bounds), out=band(self.model))

    def _ascend(self, radius: float, momentum: float, band: Band) -> None:
        if self._loops:
            arrays, rows = (self.model, self.dual, self._ahead), (band.start, band.stop)
            self._loops.call(
                "ascend", self._terms, *arrays, radius, momentum, *rows, self._terms.work()
            )
            return
        weights = [band.padded(weight) for weight in self._weights]
        moved = band.trimmed(self._problem.variation.apply(band.padded(self.model), weights))
        old, ahead = band(self.dual), band(self._ahead)
        moved += ahead
        new = self._form.shrink(band, moved, 1 / radius)
        np.subtract(new, old, out=ahead)
        ahead *= momentum
        ahead += new
        old[...] = new
