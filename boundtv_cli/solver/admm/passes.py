"""The local part of a step of the splitting, in NumPy: move m, shrink, project, gather the force.

It is done in place, one band of rows at a time. `fused` has a compiled version.
"""

from functools import partial

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.parallel import each
from boundtv_cli.solver.admm.bands import Band
from boundtv_cli.solver.admm.scaled_problem import Form
from boundtv_cli.solver.admm.variables import Variables


class Passes:
    """The passes over one set of variables, whose m nothing else may change."""

    def __init__(self, form: Form, variables: Variables) -> None:
        self._form, self._variables, self._variation = form, variables, form.problem.variation
        self._force = np.empty_like(variables.m)
        self._gradient = self._variation.apply(variables.m)
        self._weights = self._variation.weights_for(variables.m)
        self._bounds = form.problem.bounds_in(variables.m.dtype)

    def force(self, lam: float, delta: float) -> Array:
        """The penalties' pull on m, λΦᵀ(x − b − Φm) + δ(y + c − m), for the caller to overwrite."""
        each(partial(self._gather_force, lam, delta), self._form.bands)
        return self._force

    def advance(
        self, step: Array, lam: float, delta: float, relaxation: float, last: bool
    ) -> tuple[float, float]:
        """Move m and shrink. If `last`, update b, y and c.

        Returns the squared lengths of the move, and of m before it.
        """
        moved = each(partial(self._move, step), self._form.bands)
        each(partial(self._update, lam, delta, relaxation, last), self._form.bands)
        change, size = np.sum(moved, axis=0)
        return float(change), float(size)

    def _gather_force(self, lam: float, delta: float, band: Band) -> None:
        at = self._variables
        wanted = band.padded(at.x) - band.padded(at.b)
        wanted -= band.padded(self._gradient)
        weights = [lam * band.padded(weight) for weight in self._weights]
        force = np.add(band(at.y), band(at.c), out=band(self._force))
        force -= band(at.m)
        force *= delta
        force += band.trimmed(self._variation.adjoint(wanted, weights))

    def _move(self, step: Array, band: Band) -> tuple[float, float]:
        m, change = band(self._variables.m), band(step)
        size = float(np.vdot(m, m))
        if self._form.moving is not None:
            change *= band(self._form.moving)
        m += change
        return float(np.vdot(change, change)), size

    def _update(self, lam: float, delta: float, relaxation: float, last: bool, band: Band) -> None:
        at = self._variables
        x, weights = band(at.x), [band.padded(weight) for weight in self._weights]
        gradient = band.trimmed(self._variation.apply(band.padded(at.m), weights))
        if band.whole:
            self._gradient = gradient
        else:
            band(self._gradient)[...] = gradient
        _relax(x, gradient, relaxation)
        x += band(at.b)
        taken = self._form.project_dual_ball(band, x, lam)
        x -= taken
        if last and band.whole:
            at.b = taken
        elif last:
            band(at.b)[...] = taken
        if last:
            y, c = band(at.y), band(at.c)
            _relax(y, band(at.m), relaxation)
            np.subtract(y, c, out=c)
            self._form.project(band, c, self._bounds, delta, y)
            np.subtract(y, c, out=c)


def _relax(old: Array, new: Array, relaxation: float) -> None:
    """old += relaxation · (new − old), with no temporary array."""
    if relaxation == 1:
        old[...] = new
        return
    old -= new
    old *= 1 - relaxation
    old += new
