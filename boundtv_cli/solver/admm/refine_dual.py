"""Improving the multipliers p and r before they are used in a proof.

The splitting leaves an imbalance g = Φᵀp + Aᵀr + Cᵀμ from cell to cell, which the lower bound pays
for in full. Better multipliers are those of the proximal problem

    minimise J(m) + ‖m − centre‖²/(2t) within the bounds,

for a long step t, whose dual is smooth. The short wavelengths of g are removed through p, by
accelerated projected ascent (FISTA), at a fraction of the cost of as many steps of the splitting.
The long ones are removed through r = α(Aw − d), by conjugate steps on a model w that the m-step
preconditions. The proof holds whatever comes of it.
"""

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.parallel import each
from boundtv_cli.solver.admm.bands import Band, numpy_bands
from boundtv_cli.solver.admm.compiled_passes import Terms, library_for
from boundtv_cli.solver.admm.scaled_problem import project_band
from boundtv_cli.solver.admm.splitting import Splitting
from boundtv_cli.solver.certificate import DualPoint
from boundtv_cli.solver.problem import Problem

# All were tuned on maps and series. The first three are (least, added per iteration so far, most).
PROXIMAL_STEP = 50.0, 4.0, 1e5  # t, in the model's range over the cost of a jump
CONJUGATE_STEPS = 2.5, 0.015, 8
FISTA_STEPS = 5.0, 0.05, 40  # before each conjugate step, and after the last
WIDENING = 5.0  # each bound moves this many times its distance from the centre, so as to hide no g
ACTIVE_STEP = 2.0  # `DualPoint.step_length`, over t


def refine_dual(
    problem: Problem, splitting: Splitting, centre: Array, p: Array, iteration: int
) -> Iterator[DualPoint]:
    """Better multipliers than a splitting's own `p`, after one round and after a second.

    `centre` is the best model so far. The splitting's gradient must be fresh, and is not changed.
    """
    t, conjugate_steps, fista_steps = (
        int(min(least + growth * iteration, most))
        for least, growth, most in (PROXIMAL_STEP, CONJUGATE_STEPS, FISTA_STEPS)
    )
    data_gradient, mu, rows = copy.copy(splitting.data_gradient), splitting.mu, problem.constraints
    constraint_term = 0.0 if rows is None else (rows.matrix.T @ mu).reshape(problem.shape)
    constraint_term += splitting.xi
    nu = splitting.nu
    if problem.bounded_sums and nu is not None:
        constraint_term += problem.bounded_sums.multiplier(nu)[0]
    ascent, w = _Ascent(problem, centre, p, t), splitting.variables.m.copy()
    adjoint_residual = data_gradient.latest
    for _ in range(2):
        gradient = (adjoint_residual + constraint_term).astype(p.dtype)
        _improve_w(splitting, ascent, w, gradient, conjugate_steps, fista_steps)
        del gradient
        if splitting.single_precision:
            r, adjoint_residual = data_gradient.multipliers(w)
        else:
            r, adjoint_residual = data_gradient.set_reference(w)
        ascent.run(adjoint_residual + constraint_term, fista_steps)
        p = ascent.q / ascent.radius
        yield DualPoint(p, r, adjoint_residual, mu, step_length=ACTIVE_STEP * ascent.t, nu=nu)


def _improve_w(
    splitting: Splitting, ascent: "_Ascent", w: Array, gradient: Array, count: int, fista_steps: int
) -> None:
    """Move w and `gradient` = Aᵀr + Cᵀμ in place, each time by the best mix of all moves so far."""
    moves, images = np.empty((2, count, *w.shape), w.dtype)  # an image is αAᵀA times its move

    def products(known: int, band: Band) -> Array:
        """The dual's curvature along the moves, in its two parts, and then its slope."""
        on_free_cells = band(images[known - 1]) * ascent.free(band)
        others = band(moves[known - 1]), on_free_cells, band(ascent.model) - band(w)
        return np.array([[np.vdot(band(a), b) for a in images[:known]] for b in others])

    def mix(weights: Array, band: Band) -> None:
        for total, parts in ((band(w), moves), (band(gradient), images)):
            for weight, part in zip(weights, parts, strict=False):
                total += weight * band(part)

    curvature = np.zeros((count, count))
    for known in range(1, count + 1):
        ascent.run(gradient, fista_steps)
        move = splitting.linear.precondition(ascent.model - w)
        size = max(move.max(), -move.min())
        if not 0 < size < np.inf:
            return
        np.divide(move, size, out=moves[known - 1])
        images[known - 1] = splitting.data_gradient.hessian_times(moves[known - 1])
        data, proximal, slope = np.sum(each(partial(products, known), ascent.bands), 0, dtype=float)
        curvature[known - 1, :known] = curvature[:known, known - 1] = data + ascent.t * proximal
        if not np.isfinite(curvature).all():
            return
        weights = np.linalg.lstsq(curvature[:known, :known], slope, 1e-5)[0]
        each(partial(mix, weights.astype(w.dtype)), ascent.bands)


class _Ascent:
    """FISTA on q = radius · p, whose `model` is clip(centre − t · gradient − rate · Φᵀq)."""

    def __init__(self, problem: Problem, centre: Array, p: Array, relative_t: float) -> None:
        variation, dtype = problem.variation, p.dtype
        self.t = (
            relative_t * float(np.ptp(centre) or np.abs(centre).max() or 1) / variation.largest_cost
        )
        self._rate = 0.25 / (sum(float(weight.max()) ** 2 for weight in variation.weights) or 1)
        self.radius = self.t / self._rate
        self.q = np.ascontiguousarray(self.radius * p)
        self._extrapolated, self._steps = self.q.copy(), 0
        self._centre = centre = centre.astype(dtype)
        self.model, self._shifted = np.empty((2, *problem.shape), dtype)
        lower, upper = problem.bounds_in(dtype)
        self._inside = (centre > lower) & (centre < upper)
        with np.errstate(over="ignore"):  # a far bound may be widened to infinity
            lower, upper = (bound + WIDENING * (bound - centre) for bound in (lower, upper))
        self._bounds = lower, upper
        self._variation, self._weights = variation, variation.weights_for(p)
        self.bands, self._loops = numpy_bands(variation), library_for(variation, dtype)
        if self._loops:
            self._terms = Terms(replace(problem, lower=lower, upper=upper), self._loops)
            self.bands = self._terms.bands

    def free(self, band: Band) -> Array:
        """The cells that are at neither bound, in the model or in the centre."""
        model, lower, upper = (band(array) for array in (self.model, *self._bounds))
        return np.asarray((model > lower) & (model < upper) | band(self._inside))

    def run(self, gradient: Array, steps: int) -> None:
        """Each step finds the model of the extrapolated q, then moves q along Φm in its ball."""
        np.multiply(gradient, -self.t, out=self._shifted, casting="same_kind")
        self._shifted += self._centre
        for _ in range(steps):
            each(self._find_model, self.bands)
            each(partial(self._ascend, self._steps / (self._steps + 3)), self.bands)
            self._steps += 1

    def _find_model(self, band: Band) -> None:
        if self._loops:
            arguments = self._shifted, self._extrapolated, self._rate, self.model
            self._loops.call("find_model", self._terms, *arguments, band.start, band.stop)
            return
        weights = [-self._rate * band.padded(weight) for weight in self._weights]
        model = band.trimmed(self._variation.adjoint(band.padded(self._extrapolated), weights))
        model += band(self._shifted)
        model.clip(*map(band, self._bounds), out=band(self.model))

    def _ascend(self, momentum: float, band: Band) -> None:
        if self._loops:
            arguments = self.model, self.q, self._extrapolated, self.radius, momentum
            scratch = self._terms.scratch()
            self._loops.call("ascend", self._terms, *arguments, band.start, band.stop, scratch)
            return
        weights = [band.padded(weight) for weight in self._weights]
        moved = band.trimmed(self._variation.apply(band.padded(self.model), weights))
        old, extrapolated = band(self.q), band(self._extrapolated)
        moved += extrapolated
        new = project_band(self._variation, band, moved, self.radius)
        np.subtract(new, old, out=extrapolated)
        extrapolated *= momentum
        extrapolated += new
        old[...] = new
