"""Handing a solve from the splitting to an exact method, where that is quicker."""

import math
from collections.abc import Iterable

from boundtv_cli.solver.convergence import ConvergenceTracker
from boundtv_cli.solver.exact import active_set, interior_point, smooth_profile
from boundtv_cli.solver.exact.component_offsets import ComponentOffsets
from boundtv_cli.solver.problem import Candidate, Problem, Settings, Solution

# The splitting's steps before a profile's own method takes over. Tuned on the paper's profile,
# where they are enough to show the jumps.
PROFILE_STEPS = 12
RETRY_AFTER = 4
"""Rounding can stop the interior point just short of the tolerance. It then starts again from the
better model, once the iterations have grown by this factor. A judgement."""


class Finishes:
    """The exact methods that one solve may still use. The tracker judges all that they offer."""

    def __init__(self, problem: Problem, settings: Settings, tracker: ConvergenceTracker) -> None:
        self._problem, self._settings, self._tracker = problem, settings, tracker
        suited = (method for method in (active_set, smooth_profile) if method.suits(problem))
        self._profile_method = next(suited, None) if settings.finish else None
        self._interior_point = 0.0 if settings.finish else math.inf
        """The iteration from which the interior point may be tried."""
        self._levels = ComponentOffsets(problem, tracker.certificate) if settings.finish else None

    @property
    def first_attempt(self) -> int:
        """The iteration by which the splitting should first call `attempt`."""
        return PROFILE_STEPS if self._profile_method else self._settings.max_iterations

    def attempt(self, solution: Solution, work_left: float) -> Solution:
        """Run each method that is due, from the splitting's latest report.

        `work_left` is a guess of the seconds that the splitting would still need.
        """
        problem = self._problem
        if self._profile_method and solution.iterations < PROFILE_STEPS:
            return solution
        if solution.status == "running" and (method := self._profile_method):
            self._profile_method = None
            solution = self._follow(method.candidates(problem, solution), solution)
        if solution.status == "running" and self._levels:
            solution = self._follow(self._levels.candidates(solution, work_left), solution)
        if (
            solution.status == "running"
            and solution.iterations >= self._interior_point
            and interior_point.suits(problem, work_left)
        ):
            solution = self._follow(interior_point.candidates(problem, solution), solution)
            self._interior_point = RETRY_AFTER * solution.iterations
        return solution

    def _follow(self, candidates: Iterable[Candidate], solution: Solution) -> Solution:
        """Count each candidate as one iteration, with its own proof and row of the history."""
        problem, tracker = self._problem, self._tracker
        for candidate in candidates:
            tracker.iterations += 1
            model = tracker.update_primal(candidate.model, candidate.mu)
            if (r := candidate.r) is None:
                r = problem.alpha * problem.influence(candidate.model)
            pull = problem.operator.adjoint(r)
            tracker.update_dual_bound(
                model, candidate.dual, r, pull, candidate.mu, repair=candidate.unbalanced
            )
            if candidate.provisional and tracker.iterations < self._settings.max_iterations:
                tracker.add_row({})
                solution = tracker.solution(solution.state)
                continue
            solution = tracker.report(solution.state, {})
            if solution.status != "running":
                break
        return solution
