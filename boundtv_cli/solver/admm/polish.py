"""Improving the multiplier p before it is used in a proof.

The splitting leaves an imbalance g = Φᵀp + force from cell to cell, which the lower bound pays for
in full. With the force held fixed, a better p is the multiplier of the proximal problem

    minimise TV(m) + force·m + ‖m − model‖²/(2t) within the bounds,

for a long step t. Accelerated projected ascent (FISTA) on its dual finds that at a fraction of the
cost of as many steps of the splitting. The proof holds whatever comes of it.
"""

from functools import partial

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.admm.bands import Band, each
from boundtv_cli.solver.admm.form import Form
from boundtv_cli.solver.admm.fused import Terms, library_for
from boundtv_cli.solver.problem import Problem

LENGTH = 30.0  # t, in the model's range over the cost of a jump; tuned on maps


def polished(problem: Problem, model: Array, dual: Array, force: Array, steps: int) -> Array:
    """A p that balances `force` = Aᵀr + Cᵀμ better near `model`, in the precision of `dual`."""
    variation = problem.variation
    length = LENGTH * float(np.ptp(model) or np.abs(model).max() or 1) / variation.typical
    rate = 0.25 / sum(float(weight.max()) ** 2 for weight in variation.weights)
    radius = length / rate
    ascent = _Ascent(problem, (model - length * force).astype(dual.dtype), radius * dual, rate)
    for step in range(steps):
        ascent.step(radius, step / (step + 3))
    return np.asarray(ascent.dual / radius)


class _Ascent:
    """FISTA on q = radius · p, for which m = clip(centre − rate · Φᵀq)."""

    def __init__(self, problem: Problem, centre: Array, dual: Array, rate: float) -> None:
        self._problem, self._centre, self._rate = problem, centre, rate
        self.dual = np.ascontiguousarray(dual)
        self._ahead, self._model = self.dual.copy(), np.empty_like(centre)
        self._form, self._loops = Form(problem), library_for(problem.variation, dual.dtype)
        if self._loops:
            self._terms = Terms(problem, self._loops)
        else:
            self._weights = problem.variation.weights_for(dual)
            with np.errstate(over="ignore"):  # a bound beyond float32's range becomes infinite
                self._bounds = [at.astype(dual.dtype) for at in (problem.lower, problem.upper)]

    def step(self, radius: float, momentum: float) -> None:
        """Find m for the q that is `ahead`, then move q along Φm and back into the dual ball."""
        bands = self._terms.bands if self._loops else self._form.bands
        each(self._balance, bands)
        each(partial(self._ascend, radius, momentum), bands)

    def _balance(self, band: Band) -> None:
        if self._loops:
            arrays = self._centre, self._ahead, self._rate, self._model
            self._loops.call("balance", self._terms, *arrays, band.start, band.stop)
            return
        weights = [-self._rate * band.padded(weight) for weight in self._weights]
        model = band.trimmed(self._problem.variation.adjoint(band.padded(self._ahead), weights))
        model += band(self._centre)
        model.clip(*map(band, self._bounds), out=band(self._model))

    def _ascend(self, radius: float, momentum: float, band: Band) -> None:
        if self._loops:
            arrays, rows = (self._model, self.dual, self._ahead), (band.start, band.stop)
            self._loops.call(
                "ascend", self._terms, *arrays, radius, momentum, *rows, self._terms.work()
            )
            return
        weights = [band.padded(weight) for weight in self._weights]
        moved = band.trimmed(self._problem.variation.apply(band.padded(self._model), weights))
        old, ahead = band(self.dual), band(self._ahead)
        moved += ahead
        new = self._form.shrink(band, moved, 1 / radius)
        np.subtract(new, old, out=ahead)
        ahead *= momentum
        ahead += new
        old[...] = new
