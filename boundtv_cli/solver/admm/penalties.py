"""Choosing the penalties λ and δ.

The shrink threshold 1/λ works best at a fixed share of the model's range, so λ follows that range
as it emerges. δ keeps a fixed ratio to λ while a bound is reached, follows the bounds' multiplier
if they push hard, and falls away while none is reached. No rule has a unit, so rescaled data take
the same steps. `schedule` says how both swing about that centre.
"""

import math
from functools import cached_property

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.admm.schedule import Phase
from boundtv_cli.solver.admm.splitting import Splitting
from boundtv_cli.solver.problem import Problem, Settings, State

# Unless a comment says otherwise, these were tuned on maps of 40² to 320² cells, 5 to 200 depths
# wide, with gridded and scattered data. With n cells along the longest axis, w the cost of a jump
# and s the model's range, λ = SHARPNESS·√n/(w·s) and δ/λ = w²·REACH/n.
SHARPNESS, REACH = 0.9, 8.0
FIRMNESS = 3.0  # multiplies δ/λ for a diagonal stand-in, whose error a larger δ hides
SLACK = 0.03  # multiplies δ/λ while no bound is reached
LARGEST_MOVE = 4.0  # the factor by which λ may change in one phase
PUSH = 2.0  # a penalty, against its multiplier over the model
CHAINED_PUSH = 5.0  # the same for δ where the projection takes a direction; tuned on series
RATIO_STEP = 3.0  # δ/λ moves by at least this, since each move costs a factorisation; a judgement
NEAR = 0.25  # a bound this share of the first guess's size away may be reached; a judgement


def _natural_lambda(problem: Problem, size: float) -> float:
    """λ for a model whose values span `size`."""
    variation = problem.variation
    side = max(variation.shape[variation.space])
    threshold = variation.typical * size / (SHARPNESS * math.sqrt(side))
    return 1 / (threshold + variation.typical_smoothness)


def _natural_ratio(problem: Problem) -> float:
    """δ/λ while a bound is reached but does not push hard."""
    variation = problem.variation
    return variation.typical**2 * REACH / max(REACH, *variation.shape[variation.space])


def _first_guess(problem: Problem) -> tuple[float, bool]:
    """The model's size after one steepest-descent step on the data, and whether a bound is near."""
    operator = problem.operator.rough
    # The rough operator has single precision's short range, so it is given numbers near 1.
    unit = float(np.abs(problem.data).max(initial=0)) or 1.0
    guess = operator.adjoint(problem.data / unit).astype(float)
    guess *= problem.lower < problem.upper
    if peak := float(np.abs(guess).max()):
        guess /= peak
        image = operator.forward(guess).astype(float)
        guess *= unit * peak * float(np.vdot(guess, guess)) / float(image @ image)
    size = float(np.abs(np.clip(guess, problem.lower, problem.upper)).max())
    size = min(size or float(np.abs(guess).max()), float(np.max(problem.upper - problem.lower)))
    near = (guess - NEAR * size <= problem.lower) | (guess + NEAR * size >= problem.upper)
    return size or 1.0, bool(near.any())


def starting_penalties(problem: Problem, settings: Settings) -> tuple[float, float]:
    """λ and δ from the size of one steepest-descent step on the data."""
    size, near = _first_guess(problem)
    lam = settings.lambda_ or _natural_lambda(problem, size)
    if settings.delta is None:
        return lam, lam * _natural_ratio(problem) * (1 if near else SLACK)
    # δ = 0 is kept just large enough for the DCT's constant mode to have an inverse.
    return lam, settings.delta or 1e-9 * lam * _natural_ratio(problem)


class Penalties:
    """The schedule. A penalty that the user gave is never touched."""

    def __init__(self, problem: Problem, settings: Settings, state: State) -> None:
        self._problem, self._settings = problem, settings
        if "penalties" in state:
            self._lam, self._delta, self.stretch = state["penalties"].tolist()
        else:
            (self._lam, self._delta), self.stretch = starting_penalties(problem, settings), 1.0
        self._most = 30 * self._lam  # a model that turns out flat has no range to follow
        self.phase = Phase(None, 0, 0)
        """The present phase, which the solve sets before its first step."""
        self.firm = False
        """Whether the m-step's stand-in is a diagonal."""
        self.floor = 0.0
        """The least δ while a bound is reached: the data's mean curvature, if it is known."""
        self.chained = False
        """Whether the projection imposes a direction in time."""

    @property
    def centre(self) -> Array:
        """λ and δ without the swing, and the stretch of the time axis."""
        return np.array([self._lam, self._delta, self.stretch])

    def values(self, iteration: int) -> tuple[float, float]:
        """λ and δ for the step after this iteration, in the present phase."""
        swing, delta_swing = self.phase.factors(iteration)
        if self._settings.delta:
            return self._lam * swing, self._delta
        usual = self._lam * _natural_ratio(self._problem)
        delta = max(self._delta, FIRMNESS * min(self._delta, usual)) if self.firm else self._delta
        if self._delta > RATIO_STEP * SLACK * usual:  # a bound is reached
            delta = max(delta, self.floor)
        return self._lam * swing, delta * delta_swing

    def advance(self, splitting: Splitting, iteration: int) -> None:
        """Begin the next phase."""
        self.phase = self.phase.following(iteration)
        settings, ratio, variation = (
            self._settings,
            self._delta / self._lam,
            self._problem.variation,
        )
        if settings.lambda_ is None and (
            size := float(np.ptp(variation.departure(splitting.at.y)))
        ):
            move = min(_natural_lambda(self._problem, size), self._most) / self._lam
            self._lam *= float(np.clip(move, 1 / LARGEST_MOVE, LARGEST_MOVE))
        length = _norm(splitting.at.y)
        time = splitting.problem.variation.time
        if settings.lambda_ is None and length and time and time.direction:
            # A direction in time is a bound on Δm, and may push as hard as one on m.
            push = splitting.lam * _norm(splitting.at.b[0]) * self.stretch
            unstretched = float(splitting.problem.variation.weights[0]) / self.stretch
            wish = max(PUSH * push / (length * self._lam * unstretched), 1.0)
            if not 1 / RATIO_STEP**2 < wish / self.stretch**2 < RATIO_STEP:
                self.stretch = min(math.sqrt(wish), 10 * self.stretch)
        if settings.delta is None and length:
            wish = _natural_ratio(self._problem)
            if push := splitting.delta * _norm(splitting.at.c):
                factor = CHAINED_PUSH if self.chained else PUSH
                wish = max(factor * push / length / self._lam, wish)
            else:  # δ then only holds the model back, and its mean level most of all
                wish = min(SLACK * wish, max(self._level_curvature / self._lam, 1e-12 * wish))
            if not 1 / RATIO_STEP**2 < wish / ratio < RATIO_STEP:
                ratio = min(wish, 100 * ratio)
        if not settings.delta:
            self._delta = ratio * self._lam

    @cached_property
    def _level_curvature(self) -> float:
        """A tenth of the data's curvature α‖A1‖²/cells along a constant model."""
        problem = self._problem
        image = problem.operator.rough.forward(np.ones(problem.shape)).astype(float)
        return 0.1 * problem.alpha * float(image @ image) / math.prod(problem.shape)


def _norm(array: Array) -> float:
    return math.sqrt(np.vdot(array, array))
