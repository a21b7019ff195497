"""The updates of `Splitting.step` that need only neighbouring cells, in NumPy.

They are done in place, one band of rows at a time. `compiled_passes` has the same in C.
"""

from functools import partial

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.parallel import each
from boundtv_cli.solver.admm.bands import Band, numpy_bands
from boundtv_cli.solver.admm.scaled_problem import ScaledProblem
from boundtv_cli.solver.admm.variables import Variables


class Passes:
    """The passes over one set of variables, whose m nothing else may change."""

    def __init__(self, scaled: ScaledProblem, variables: Variables) -> None:
        self._scaled, self._variables, self._phi = scaled, variables, scaled.problem.variation
        self._bands = numpy_bands(self._phi)
        self._rhs = np.empty_like(variables.m)
        self._phi_m = self._phi.apply(variables.m)
        self._weights = self._phi.weights_for(variables.m)
        self._lower, self._upper = scaled.problem.bounds_in(variables.m.dtype)

    def rhs(self, lam: float, delta: float) -> Array:
        """λΦᵀ(x − b − Φm) + δ(y + c − m), in an array that the caller may overwrite."""
        each(partial(self._fill_rhs, lam, delta), self._bands)
        return self._rhs

    def forget_rhs(self) -> None:
        """Note that y or c has been changed from outside. Nothing here depends on that."""

    def update(
        self, move: Array, lam: float, delta: float, relaxation: float, last_cycle: bool
    ) -> tuple[float, float]:
        """Update m and x, and in the last cycle b, y and c. Returns ‖move‖² and the old ‖m‖²."""

        def update_copies(band: Band) -> None:
            self._update_x(band, lam, relaxation, last_cycle)
            if last_cycle:
                self._update_y(band, delta, relaxation)

        change, size = np.sum(each(partial(self._update_m, move), self._bands), axis=0)
        each(update_copies, self._bands)
        return float(change), float(size)

    def _fill_rhs(self, lam: float, delta: float, band: Band) -> None:
        at = self._variables
        mismatch = band.padded(at.x) - band.padded(at.b)
        mismatch -= band.padded(self._phi_m)
        weights = [lam * band.padded(weight) for weight in self._weights]
        rhs = np.add(band(at.y), band(at.c), out=band(self._rhs))
        rhs -= band(at.m)
        rhs *= delta
        rhs += band.trimmed(self._phi.adjoint(mismatch, weights))

    def _update_m(self, move: Array, band: Band) -> tuple[float, float]:
        m, move = band(self._variables.m), band(move)
        size = float(np.vdot(m, m))
        if self._scaled.moving is not None:
            move *= band(self._scaled.moving)
        m += move
        return float(np.vdot(move, move)), size

    def _update_x(self, band: Band, lam: float, relaxation: float, last_cycle: bool) -> None:
        """v = x + ρ(Φm − x) + b, x ← shrink(v, 1/λ), and in the last cycle b ← v − x."""
        at, weights = self._variables, [band.padded(weight) for weight in self._weights]
        phi_m = band.trimmed(self._phi.apply(band.padded(at.m), weights))
        self._phi_m = band.replaced(self._phi_m, phi_m)
        v = _relax(band(at.x), phi_m, relaxation)
        v += band(at.b)
        b = self._scaled.project_dual_ball(band, v, 1 / lam)
        np.subtract(v, b, out=band(at.x))  # shrink(v) is v less its projection
        if last_cycle:
            at.b = band.replaced(at.b, b)

    def _update_y(self, band: Band, delta: float, relaxation: float) -> None:
        """w = y + ρ(m − y) − c, y ← Π(w), c ← y − w."""
        y, c = band(self._variables.y), band(self._variables.c)
        w = np.subtract(_relax(y, band(self._variables.m), relaxation), c, out=c)
        if self._scaled.monotone:
            self._scaled.monotone.project(band, w, delta, out=y)
        else:
            w.clip(band(self._lower), band(self._upper), out=y)
        np.subtract(y, w, out=c)


def _relax(old: Array, new: Array, relaxation: float) -> Array:
    """old + ρ(new − old), in the place of `old` and with no temporary array."""
    if relaxation == 1:
        old[...] = new
    else:
        old -= new
        old *= 1 - relaxation
        old += new
    return old
