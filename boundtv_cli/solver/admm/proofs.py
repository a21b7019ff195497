"""Measuring the gap of a running splitting, at no more cost than is likely to pay."""

import math

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.admm.gradient_refresh import GradientRefresh
from boundtv_cli.solver.admm.refine_dual import refine_dual
from boundtv_cli.solver.admm.schedule import PhaseTarget
from boundtv_cli.solver.admm.splitting import Splitting
from boundtv_cli.solver.convergence import ConvergenceTracker
from boundtv_cli.solver.problem import Problem, Settings

CHEAP_CELLS = 30_000  # up to here a proof costs less than a user notices; a judgement
HALVED_STEPS = 150  # later phases are so long that whole proofs cost little; a judgement
# Multipliers that no phase has settled are polished within this many tolerances. Tuned on maps.
POLISH_REACH = 50.0


class Proofs:
    """Offers the tracker the splitting's model, its multipliers, or both."""

    def __init__(self, problem: Problem, settings: Settings, tracker: ConvergenceTracker) -> None:
        self._problem, self._settings, self._tracker = problem, settings, tracker
        self.cheap = math.prod(problem.shape) <= CHEAP_CELLS
        self.bounded = False
        """Whether a lower bound has been sought yet."""

    def offer(
        self, splitting: Splitting, steering: GradientRefresh, dual: Array, aim: PhaseTarget | None
    ) -> None:
        """Count and judge the unrelaxed step just taken, whose p is `dual`.

        `aim` is that of the phase which the step ends, and None if the penalties do not swing.
        Where proofs are costly, only the half of the gap that the phase improves is measured.
        """
        tracker = self._tracker
        halved = (
            aim is not None
            and splitting.single
            and not self.cheap
            and self._problem.constraints is None
            and tracker.iterations < min(self._settings.max_iterations, HALVED_STEPS)
        )
        if halved and aim != "multipliers":
            steering.anchor(tracker.update_primal(splitting.at.y), tracker.residual)
        elif halved and tracker.objective < np.inf:
            steering.after_step(due=True)
            self.bounded = True
            refine_dual(self._problem, splitting, dual, tracker, self._settings.tolerance)
        else:
            self._whole(splitting, steering, dual, aim)

    def _whole(
        self, splitting: Splitting, steering: GradientRefresh, dual: Array, aim: PhaseTarget | None
    ) -> None:
        tracker, settings, first = self._tracker, self._settings, not self.bounded
        r, pull = steering.exact()
        model, self.bounded = tracker.update_primal(splitting.at.y, splitting.mu), True
        if tracker.check_stop() != "converged":
            tracker.update_dual_bound(model, dual, r, pull, splitting.mu)
        near = tracker.gap < POLISH_REACH * settings.tolerance
        last = tracker.iterations >= settings.max_iterations
        helps = near if aim is None else aim == "multipliers" or last or (first and near)
        if helps and tracker.gap > settings.tolerance:
            refine_dual(self._problem, splitting, dual, tracker, self._settings.tolerance)
