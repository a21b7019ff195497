"""How often the misfit's gradient is recomputed, while Ĥ stands in for AᵀA.

Between refreshes the gradient follows Ĥ, which makes the iteration a proximal gradient method in
the metric Ĥ. Its fixed points are those of the true problem whatever Ĥ is, but a poor Ĥ needs
frequent refreshes, and one that understates the curvature makes the steps unstable.
"""

import math

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.admm.linear_step import LinearStep
from boundtv_cli.solver.admm.preconditioner import UNDERSTATEMENT

SKETCH_INTERVAL = 100  # the most steps between refreshes with a sketch; a judgement
CG_INTERVAL = 4  # the steps between them with CG, if its gradient can drift at all; a judgement
# With a diagonal, the interval starts at 1, grows by one in this many steps, and ends at the second
# number. Both were tuned on maps 20 to 200 depths wide, with gridded and scattered data.
STEPS_PER_INCREASE, DIAGONAL_INTERVAL = 5, 4
UNSTABLE = 1.4  # the true curvature over the step's, at which the diagonal is raised; tuned so too


class GradientRefresh:
    """The schedule of refreshes. It reads the m-step, and changes nothing but its own counts."""

    def __init__(self, linear: LinearStep) -> None:
        self._linear = linear
        self.interval = 2 if linear.diagonal is None else 1
        """The steps for which Ĥ may stand in for AᵀA."""
        self.age = 0
        """The steps since the last refresh."""
        self._steps = self._checks = 0
        self._last_sample: tuple[Array, Array, Array] | None = None

    def count_step(self) -> None:
        """Note that a step is taken."""
        self.age += 1
        self._steps += 1

    def restart(self) -> None:
        """Note that the gradient is fresh."""
        self.age = 0

    @property
    def needs_step_energy(self) -> bool:
        """Whether `check_sketch` will follow the step that was last counted."""
        return self._linear.diagonal is None and self.age >= self.interval

    def check_sketch(self, error: Array, step_energy: float) -> bool:
        """Set the interval in which the gradient's `error` would move m as far as one step does.

        `step_energy` is s·Ms for the last step s. Returns whether the sketch has failed: the error
        is too large even with a refresh at every step.
        """
        ratio = math.sqrt(abs(self._linear.energy(error)) / step_energy) if step_energy > 0 else 0.0
        failed = ratio > 0.5 and self.age == self.interval == 1
        allowed = self.age / max(ratio, 1e-3)
        self.interval = int(np.clip(allowed, 1, min(8 * self.interval, SKETCH_INTERVAL)))
        return failed

    def check_diagonal(
        self, model: Array, gradient: Array, in_basis: Array, *, comparable: bool
    ) -> float:
        """Set the interval, and return the factor (1 or more) that keeps the diagonal stable.

        For a move s that changed the gradient by g = αAᵀAs, g·M⁻¹g / g·s is a lower limit on the
        largest eigenvalue of αM⁻¹AᵀA, and an unstable mode soon dominates it. `in_basis` is the
        gradient in the m-step's basis, and `comparable` says that it was computed as the last was.
        """
        self.interval = min(1 + self._steps // STEPS_PER_INCREASE, DIAGONAL_INTERVAL)
        last = self._last_sample if comparable else None
        self._checks += 1
        if self._checks > 1 and self._checks % 2:  # after the first, every second check is enough
            self._last_sample = last
            return 1.0
        self._last_sample = sample = model.copy(), gradient, in_basis.copy()
        if last is None:
            return 1.0
        move, change, change_in_basis = (new - old for new, old in zip(sample, last, strict=True))
        curvature = float(np.vdot(move, change))
        rounding = (1e3 * np.finfo(move.dtype).eps) ** 2 * float(np.vdot(gradient, gradient))
        if curvature > 0 and np.vdot(change, change) > rounding:
            eigenvalue = self._linear.energy(change_in_basis) / curvature
            if eigenvalue > UNSTABLE:
                self._checks = 1
                return eigenvalue / UNDERSTATEMENT
        return 1.0
