"""Improving the multipliers p and r before they are used in a proof.

The splitting leaves an imbalance g = Φᵀp + Aᵀr + Cᵀμ from cell to cell, which the lower bound pays
for in full. Better multipliers are those of the proximal problem

    minimise J(m) + ‖m − model‖²/(2t) within the bounds,

for a long step t, whose dual is smooth. The short waves of g are p's to remove, by accelerated
projected ascent (FISTA), at a fraction of the cost of as many steps of the splitting. The long ones
are r's: r = α(Aw − d) for some w, which takes conjugate steps, preconditioned by the m-step. The
proof holds whatever comes of it.
"""

import copy
from dataclasses import replace
from functools import partial

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.parallel import each
from boundtv_cli.solver.admm.bands import Band
from boundtv_cli.solver.admm.compiled_passes import Terms, library_for
from boundtv_cli.solver.admm.scaled_problem import Form
from boundtv_cli.solver.admm.splitting import Splitting
from boundtv_cli.solver.convergence import ConvergenceTracker
from boundtv_cli.solver.problem import Problem

# All of these were tuned on maps and series. t, in the model's range over the cost of a jump; the
# changes of r; and the steps of FISTA around each. Each is given as its least, what every iteration
# so far adds, and its most.
LENGTH, CORRECTIONS, STEPS = (50.0, 4.0, 1e5), (2.5, 0.015, 8), (5.0, 0.05, 40)
WIDENING = 5.0  # each bound moves this many times its distance from the model, so as to hide no g
LEAN = 2.0  # the step after which a cell leans on a bound in the proof, over t
ONCE_MORE = 1.5  # a gap within this many tolerances gets a second round


def refine_dual(
    problem: Problem, splitting: Splitting, dual: Array, tracker: ConvergenceTracker, goal: float
) -> None:
    """Offer the tracker bounds towards a gap of `goal`, from a splitting whose slope is fresh.

    `dual` is that splitting's p.
    """
    length, corrections, steps = (
        int(min(least + growth * tracker.iterations, most))
        for least, growth, most in (LENGTH, CORRECTIONS, STEPS)
    )
    slope, mu, rows = copy.copy(splitting.slope), splitting.mu, problem.constraints
    held = 0.0 if rows is None else (rows.matrix.T @ mu).reshape(problem.shape)
    ascent, source = _Ascent(problem, tracker.model, dual, length), splitting.at.m.copy()
    pull = slope.latest
    for _ in range(2):
        _correct(splitting, ascent, source, (pull + held).astype(dual.dtype), corrections, steps)
        if splitting.single:
            r, pull = slope.multipliers(source)
        else:
            r, pull = slope.anchor(source, problem.operator)
        ascent.run(pull + held, steps)
        dual, lean = ascent.dual / ascent.radius, LEAN * ascent.length
        tracker.update_dual_bound(tracker.model, dual, r, pull, mu, length=lean)
        if not goal < tracker.gap < ONCE_MORE * goal:
            return


def _correct(
    splitting: Splitting, ascent: "_Ascent", source: Array, force: Array, count: int, steps: int
) -> None:
    """Move w = `source` and its `force` in place, each time by the best mix of all moves so far."""
    moves, pulls = np.empty((2, count, *source.shape), source.dtype)

    def products(known: int, band: Band) -> Array:
        """The dual's curvature along the moves, in its two parts, and then its slope."""
        masked = band(pulls[known - 1]) * ascent.free(band)
        others = band(moves[known - 1]), masked, band(ascent.model) - band(source)
        return np.array([[np.vdot(band(p), other) for p in pulls[:known]] for other in others])

    def mix(weights: Array, band: Band) -> None:
        for total, parts in ((band(source), moves), (band(force), pulls)):
            for weight, part in zip(weights, parts, strict=False):
                total += weight * band(part)

    curvature = np.zeros((count, count))
    for known in range(1, count + 1):
        ascent.run(force, steps)
        move = splitting.linear.precondition(ascent.model - source)[0]
        if not 0 < (size := max(move.max(), -move.min())) < np.inf:
            return
        pulls[known - 1] = splitting.slope.curved(np.divide(move, size, out=moves[known - 1]))
        own, masked, slope = np.sum(each(partial(products, known), ascent.bands), 0, dtype=float)
        curvature[known - 1, :known] = curvature[:known, known - 1] = own + ascent.length * masked
        if not np.isfinite(curvature).all():
            return
        weights = np.linalg.lstsq(curvature[:known, :known], slope, 1e-5)[0]
        each(partial(mix, weights.astype(source.dtype)), ascent.bands)


class _Ascent:
    """FISTA on q = radius · p, for which m = clip(centre − t · force − rate · Φᵀq)."""

    def __init__(self, problem: Problem, centre: Array, dual: Array, length: float) -> None:
        variation, real = problem.variation, dual.dtype
        self.length = (
            length * float(np.ptp(centre) or np.abs(centre).max() or 1) / variation.typical
        )
        self._rate = 0.25 / (sum(float(weight.max()) ** 2 for weight in variation.weights) or 1)
        self.radius = self.length / self._rate
        self.dual = np.ascontiguousarray(self.radius * dual)
        self._ahead, self._steps = self.dual.copy(), 0
        self._centre = centre = centre.astype(real)
        self.model, self._pushed = np.empty((2, *problem.shape), real)
        bounds = problem.bounds_in(real)
        with np.errstate(over="ignore"):  # a far bound may be widened to infinity
            self._bounds = [bound + WIDENING * (bound - centre) for bound in bounds]
        self._inside = (centre > bounds[0]) & (centre < bounds[1])
        self._form = Form(replace(problem, lower=self._bounds[0], upper=self._bounds[1]))
        self._variation, self._weights = variation, variation.weights_for(dual)
        self.bands, self._loops = self._form.bands, library_for(variation, real)
        if self._loops:
            self._terms = Terms(self._form.problem, self._loops)
            self.bands = self._terms.bands

    def free(self, band: Band) -> Array:
        """The cells that are at neither bound, in m or in the centre."""
        model, lower, upper = (band(array) for array in (self.model, *self._bounds))
        return np.asarray((model > lower) & (model < upper) | band(self._inside))

    def run(self, force: Array, steps: int) -> None:
        """Each step finds m for the q that is `ahead`, then moves q along Φm within its ball."""
        np.multiply(force, -self.length, out=self._pushed, casting="same_kind")
        self._pushed += self._centre
        for _ in range(steps):
            each(self._balance, self.bands)
            each(partial(self._ascend, self._steps / (self._steps + 3)), self.bands)
            self._steps += 1

    def _balance(self, band: Band) -> None:
        if self._loops:
            arrays = self._pushed, self._ahead, self._rate, self.model
            self._loops.call("balance", self._terms, *arrays, band.start, band.stop)
            return
        weights = [-self._rate * band.padded(weight) for weight in self._weights]
        model = band.trimmed(self._variation.adjoint(band.padded(self._ahead), weights))
        model += band(self._pushed)
        model.clip(*map(band, self._bounds), out=band(self.model))

    def _ascend(self, momentum: float, band: Band) -> None:
        if self._loops:
            arrays, rows = (self.model, self.dual, self._ahead), (band.start, band.stop)
            self._loops.call(
                "ascend", self._terms, *arrays, self.radius, momentum, *rows, self._terms.work()
            )
            return
        weights = [band.padded(weight) for weight in self._weights]
        moved = band.trimmed(self._variation.apply(band.padded(self.model), weights))
        old, ahead = band(self.dual), band(self._ahead)
        moved += ahead
        new = self._form.project_dual_ball(band, moved, 1 / self.radius)
        np.subtract(new, old, out=ahead)
        ahead *= momentum
        ahead += new
        old[...] = new
