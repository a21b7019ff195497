"""Handing a solve from the splitting to an exact method, where that is quicker."""

from collections.abc import Callable, Iterator

from boundtv_cli.core.choices import Stage
from boundtv_cli.solver.certificate import Certificate
from boundtv_cli.solver.exact import active_set, interior_point, smooth_profile
from boundtv_cli.solver.exact.component_offsets import ComponentOffsets
from boundtv_cli.solver.problem import Candidate, Problem, Settings, Solution

# The splitting's steps before a profile's own method takes over. Tuned on the paper's profile,
# where they are enough to show the jumps.
PROFILE_STEPS = 12
# Rounding can stop the interior point just short of the tolerance. It then starts again from the
# better model, once the iterations have grown by this factor. A judgement.
RETRY_AFTER = 4

Finish = Callable[[Solution, float], Iterator[Candidate]]
"""From the best solution, and the seconds that the splitting may still need, to any candidates."""


class Finishes:
    """The exact methods that one solve may still use."""

    def __init__(self, problem: Problem, settings: Settings, certificate: Certificate) -> None:
        self._problem, self._allowed = problem, settings.finish and problem.sparsity is None
        suited = (method for method in (active_set, smooth_profile) if method.suits(problem))
        self._profile_method = next(suited, None) if self._allowed else None
        self.first_iteration = PROFILE_STEPS if self._profile_method else 0
        """The iteration at which a profile's own method takes over, or else 0."""
        self._offsets = ComponentOffsets(problem, certificate)
        self._next_interior_point = 0

    def methods(self, iteration: int) -> dict[Stage, Finish]:
        """Those to try at this iteration, in order."""
        if not self._allowed or iteration < self.first_iteration:
            return {}
        smooth = self._profile_method is smooth_profile
        return {
            Stage.TRIDIAGONAL_INTERIOR_POINT if smooth else Stage.ACTIVE_SET: self._profile,
            Stage.BLOCK_CONSTANTS: self._offsets.candidates,
            Stage.INTERIOR_POINT: self._interior_point,
        }

    def _profile(self, solution: Solution, _: float) -> Iterator[Candidate]:
        method, self._profile_method = self._profile_method, None  # it is tried only once
        if method:
            yield from method.candidates(self._problem, solution.model)

    def _interior_point(self, solution: Solution, seconds_left: float) -> Iterator[Candidate]:
        iteration = solution.iterations
        if iteration < self._next_interior_point:
            return
        if interior_point.suits(self._problem, seconds_left):
            for candidate in interior_point.candidates(self._problem, solution.model):
                iteration += 1
                yield candidate
            self._next_interior_point = RETRY_AFTER * iteration
