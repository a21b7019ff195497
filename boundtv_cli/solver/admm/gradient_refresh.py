"""Keeping the m-step's stand-in for AᵀA honest.

Between refreshes the data's gradient follows the stand-in Ĥ, which makes the iteration a proximal
gradient method in the metric Ĥ. Its fixed points are those of the true problem whatever Ĥ is. This
module decides how many steps may pass between refreshes, and reacts where Ĥ proves too poor.
"""

import math

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.admm.preconditioner import UNDERSTATEMENT, Diagonal
from boundtv_cli.solver.admm.splitting import Splitting

MOST_LAG = 100  # steps between refreshes with a sketch; a judgement
# With a diagonal, the lag starts at 1, grows by one in this many steps, and ends at the second
# number. Both were tuned on maps 20 to 200 depths wide, with gridded and scattered data.
LAG_RAMP, DIAGONAL_LAG = 5, 4
MOMENTUM = 0.35  # of the slope, times the share by which the diagonal overstates; tuned so too
UNSTABLE = 1.4  # the true curvature over the step's, at which the diagonal is raised; tuned so too
WARY_LOOKS = 2  # refreshes at which the guard looks each time; after them, at one in as many
CG_LAG = 4  # steps of CG between refreshes, under a robust loss or a rough operator; a judgement


class GradientRefresh:
    """Refreshes the slope of one splitting when that is due."""

    def __init__(self, splitting: Splitting) -> None:
        self._splitting, self._linear = splitting, splitting.linear
        self.lag = 1 if isinstance(self._linear.preconditioner, Diagonal) else 2
        """The steps that Ĥ may stand in for AᵀA."""
        self._stale = self._steps = self._looks = 0
        self._excess = 1.0
        """The true curvature over the step's, along the move that was last looked at."""
        self._ahead: Array | float = 0.0
        self._last: tuple[Array, Array, Array] | None = None

    @property
    def wants_energy(self) -> bool:
        """Whether the next step must be measured, for the refresh that follows it."""
        sketched = not isinstance(self._linear.preconditioner, Diagonal)
        return sketched and self._stale + 1 >= self.lag

    def after_step(self, *, due: bool = False) -> None:
        """Count a step, and refresh the slope if that is due, or is said to be."""
        splitting, linear = self._splitting, self._linear
        self._stale += 1
        self._steps += 1
        if not linear.approximate_hessian:
            if self._stale >= CG_LAG and (
                splitting.problem.loss or linear.operator is not splitting.problem.operator
            ):
                self._stale = 0
                splitting.refresh()
        elif due or self._stale >= self.lag:
            approximate_hessian = linear.slope
            if splitting.single:
                linear.set_slope(splitting.slope.rough(splitting.at.m))
            else:
                splitting.refresh()
            self._judge(approximate_hessian)

    def anchor(self, model: Array, residual: Array) -> None:
        """Count a step, and rid the rough slope of its error at a model near m, given Am − d."""
        splitting = self._splitting
        splitting.slope.anchor(model.astype(np.float32), splitting.problem.operator, residual)
        approximate_hessian = self._last_step()
        self._linear.set_slope(splitting.slope.rough(splitting.at.m))
        self._judge(approximate_hessian, corrected=True)

    def exact(self) -> tuple[Array, Array]:
        """Count a step, and refresh exactly. Returns what `Splitting.refresh` does."""
        approximate_hessian = self._last_step()
        found = self._splitting.refresh()
        if self._linear.approximate_hessian:
            self._judge(approximate_hessian, corrected=self._splitting.single)
        self._stale = 0
        return found

    def _last_step(self) -> Array:
        """Count the step before a new anchor, and return the slope that Ĥ has led to."""
        self._stale += 1
        self._steps += 1
        self._last = None
        return self._linear.slope

    def _judge(self, approximate_hessian: Array, *, corrected: bool = False) -> None:
        """Set the next lag. `corrected` says that the slope's jump holds the rough copy's error."""
        if isinstance(preconditioner := self._linear.preconditioner, Diagonal):
            self._guard(preconditioner)
            self._look_ahead(
                approximate_hessian, 0.0 if corrected else MOMENTUM * max(1 - self._excess, 0)
            )
            self.lag = min(1 + self._steps // LAG_RAMP, DIAGONAL_LAG)
        else:
            self._follow_error(self._linear.slope - approximate_hessian, corrected)
        self._stale = 0

    def _follow_error(self, error: Array, corrected: bool) -> None:
        """Let a sketch run until its error would move m about as far as a step does."""
        splitting, linear = self._splitting, self._linear
        energy = splitting.energy
        ratio = math.sqrt(abs(linear.energy(error)) / energy) if energy > 0 else 0.0
        robust = splitting.problem.loss is not None
        if ratio > 0.5 and self._stale == 1 == self.lag and not (robust or corrected):
            self.switch_to_cg()
        allowed = self._stale / max(ratio, 1e-3)
        self.lag = int(np.clip(allowed, 1, min(8 * self.lag, MOST_LAG)))

    def _guard(self, diagonal: Diagonal) -> None:
        """Raise the diagonal if the last move shows more curvature than keeps the steps stable.

        For a move s that changed the gradient by g = αAᵀAs, g·M⁻¹g / g·s is a lower limit on the
        largest eigenvalue of αM⁻¹AᵀA, and an unstable wave soon dominates it.
        """
        splitting, linear = self._splitting, self._linear
        self._looks += 1
        if self._looks > WARY_LOOKS and self._looks % WARY_LOOKS:
            return
        now = splitting.at.m.copy(), splitting.slope.latest, linear.slope.copy()
        last, self._last = self._last, now
        if last is None:
            return
        move, change, waves = (new - old for new, old in zip(now, last, strict=True))
        work = float(np.vdot(move, change))
        rounding = (1e3 * np.finfo(move.dtype).eps) ** 2 * float(np.vdot(now[1], now[1]))
        if work > 0 and np.vdot(change, change) > rounding:
            self._excess = excess = linear.energy(waves) / work
            if excess > UNSTABLE:
                diagonal.scale *= excess / UNDERSTATEMENT
                linear.tune(splitting.lam, splitting.delta)
                self._looks = 1

    def _look_ahead(self, approximate_hessian: Array, momentum: float) -> None:
        """Add to the fresh slope a share of what Ĥ got wrong in the last move.

        That is Nesterov's momentum, which makes up for a diagonal that overstates most curvatures.
        `approximate_hessian` is overwritten.
        """
        if momentum:
            approximate_hessian -= self._linear.slope
            approximate_hessian -= self._ahead
            approximate_hessian *= -momentum
            self._ahead = approximate_hessian
            self._linear.slope += approximate_hessian
        else:
            self._ahead = 0.0

    def switch_to_cg(self) -> None:
        """Solve the m-step by conjugate gradients from now on."""
        self._linear.approximate_hessian = False
        self._splitting.use(np.float64)
        self._splitting.refresh()
