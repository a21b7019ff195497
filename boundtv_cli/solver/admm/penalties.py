"""Choosing the penalties λ and δ: a central value for each, and a swing about it.

**The centre.** The shrink threshold 1/λ works best at a fixed share of the model's range, so λ
follows that range as it emerges. δ keeps a fixed ratio to λ while a bound is reached, follows the
bounds' multiplier if that is large, and falls away while no bound is reached. No rule has a unit,
so rescaled data take the same steps. A penalty that the user gave is never changed.

**The swing.** With isotropic TV, a large λ makes the model converge and a small one makes the
multipliers converge. The gap needs both, but not from the same iterate, so the two kinds of phase
take turns, each longer than the last. Where new penalties cost little, a cold start has a warm-up
of three phases in which they climb or fall. That damps each scale of the error in turn, and is
often all that a well-conditioned problem needs.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.admm.linear_step import LinearStep
from boundtv_cli.solver.admm.scaled_problem import ScaledProblem
from boundtv_cli.solver.admm.splitting import Splitting
from boundtv_cli.solver.problem import Problem, Settings, State

# Unless a comment says otherwise, these were tuned on maps of 32² to 320² cells, 5 to 200 depths
# wide, with gridded and scattered data. With n cells along the longest axis, w the cost of a jump
# and s the model's range, λ = LAMBDA_FACTOR·√n/(w·s) and δ/λ = w²·RATIO_FACTOR/n.
LAMBDA_FACTOR, RATIO_FACTOR = 0.9, 8.0
DIAGONAL_FACTOR = 3.0  # multiplies δ/λ for a diagonal Ĥ, whose error a larger δ hides
INACTIVE_FACTOR = 0.03  # multiplies δ/λ while no bound is reached
MOST_LAMBDA_CHANGE = 4.0  # the factor by which λ may change in one phase
MULTIPLIER_FACTOR = 2.0  # a bound's penalty is this times ‖its multiplier‖/‖model‖
MONOTONE_FACTOR = 5.0  # the same where the projection imposes a direction; tuned on series
RATIO_STEP = 3.0  # δ/λ moves by at least this, since each move costs a factorisation; a judgement
NEAR_BOUND = 0.25  # a bound this share of the first guess's size away may be reached; a judgement
# The factor above and below the centre, a phase's least steps, and the share of the iterations
# before it that it lasts.
SWING, SHORTEST_PHASE, PHASE_GROWTH = 5.0, 16, 0.25

PhaseTarget = Literal["start", "model", "multipliers"]
"""What a phase makes converge. A start only finds the model's range and its active bounds."""
WARM_UP: dict[PhaseTarget, tuple[int, tuple[float, float], tuple[float, float]]] = {
    "start": (12, (0.8, 0.35), (0.7, 6.0)),
    "model": (20, (0.45, 8.0), (0.65, 2.1)),
    "multipliers": (8, (0.25, 0.11), (0.65, 0.1)),
}
"""Each phase's steps, and the first and last factors of λ and of δ. Tuned by an evolution strategy
on a dozen random maps, 10 to 120 depths wide, with two bounds, one or none."""
LOOSE_TOLERANCE, LOOSE_STEPS = 7e-4, 8  # from this tolerance on, the most steps of such a phase
RAMP_STAIR = 4  # the steps for which the penalties of a ramp stay level; a judgement


@dataclass(frozen=True)
class Penalties:
    """The central λ and δ, and `TimeAxis.stretch`, which gives the time axis a λ of its own."""

    lam: float
    delta: float
    stretch: float = 1.0


@dataclass(frozen=True)
class Phase:
    """The iterations after `begin`, up to `end`. With no `target`, the penalties do not swing."""

    target: PhaseTarget | None
    begin: int
    end: int
    warm_up_steps: float = 0
    """During the warm-up, the most steps of a phase. After it, 0."""

    @classmethod
    def first(cls, iteration: int, tolerance: float, *, swings: bool, warms_up: bool) -> "Phase":
        """The phase with which a solve begins or carries on."""
        if swings and warms_up:
            most_steps = LOOSE_STEPS if tolerance >= LOOSE_TOLERANCE else math.inf
            return cls._of_warm_up("start", iteration, most_steps)
        return cls("model" if swings else None, iteration, iteration + SHORTEST_PHASE)

    @classmethod
    def _of_warm_up(cls, target: PhaseTarget, begin: int, most_steps: float) -> "Phase":
        return cls(target, begin, begin + int(min(WARM_UP[target][0], most_steps)), most_steps)

    def following(self, iteration: int) -> "Phase":
        """The next phase, if it begins at this iteration."""
        target: PhaseTarget = "multipliers" if self.target == "model" else "model"
        if self.warm_up_steps and self.target != "multipliers":
            return self._of_warm_up(target, iteration, self.warm_up_steps)
        length = max(SHORTEST_PHASE, int(PHASE_GROWTH * iteration))
        return Phase(target if self.target else None, iteration, iteration + length)

    def without_ramps(self) -> "Phase":
        """The same phase with level penalties, which ends the warm-up."""
        return replace(self, warm_up_steps=0)

    def factors(self, iteration: int) -> tuple[float, float]:
        """What multiplies λ and δ in the step after this iteration."""
        if self.target is None or not self.warm_up_steps:
            factor = {"model": SWING, "multipliers": 1 / SWING}.get(self.target or "", 1.0)
            return factor, factor
        stairs = (self.end - self.begin) // RAMP_STAIR - 1
        share = min((iteration - self.begin) // RAMP_STAIR / stairs, 1.0)
        lam, delta = (first * (last / first) ** share for first, last in WARM_UP[self.target][1:])
        return lam, delta


class PenaltyRule:
    """The rules for one solve. They return penalties, and keep none but the `initial` ones."""

    def __init__(self, scaled: ScaledProblem, settings: Settings, start: State) -> None:
        self._problem, self._settings = scaled.problem, settings
        self._multiplier_factor = MONOTONE_FACTOR if scaled.monotone else MULTIPLIER_FACTOR
        if "penalties" in start:
            self.initial = Penalties(*start["penalties"].tolist())
        else:
            self.initial = Penalties(*starting_penalties(self._problem, settings))

    def for_step(
        self, centre: Penalties, phase: Phase, iteration: int, linear: LinearStep
    ) -> tuple[float, float]:
        """λ and δ for the step after this iteration."""
        lam_swing, delta_swing = phase.factors(iteration)
        if self._settings.delta:
            return centre.lam * lam_swing, centre.delta
        delta, usual = centre.delta, centre.lam * _usual_ratio(self._problem)
        if linear.diagonal_hessian:
            delta = max(delta, DIAGONAL_FACTOR * min(delta, usual))
        bound_is_reached = centre.delta > RATIO_STEP * INACTIVE_FACTOR * usual
        if bound_is_reached and linear.diagonal is not None:  # at least the data's mean curvature
            delta = max(delta, self._problem.alpha * linear.diagonal.mean)
        return centre.lam * lam_swing, delta * delta_swing

    def adapted(self, centre: Penalties, splitting: Splitting) -> Penalties:
        """The centre for the next phase, from the iterate that the last one ended with."""
        settings, y = self._settings, splitting.variables.y
        lam, ratio, stretch = centre.lam, centre.delta / centre.lam, centre.stretch
        if settings.lambda_ is None:
            lam = self._adapted_lambda(lam, y)
        if length := _norm(y):
            if settings.lambda_ is None:
                stretch = _adapted_stretch(stretch, lam, length, splitting)
            if settings.delta is None:
                multiplier = splitting.linear.delta * _norm(splitting.variables.c)
                ratio = self._adapted_ratio(ratio, lam, multiplier / length)
        return Penalties(lam, centre.delta if settings.delta else ratio * lam, stretch)

    def _adapted_lambda(self, lam: float, model: Array) -> float:
        span = float(np.ptp(self._problem.variation.departure(model)))
        if not span:
            return lam
        # The limit is for a model that turns out flat, and so has no range to follow.
        wanted = min(_usual_lambda(self._problem, span), 30 * self.initial.lam)
        return lam * float(np.clip(wanted / lam, 1 / MOST_LAMBDA_CHANGE, MOST_LAMBDA_CHANGE))

    def _adapted_ratio(self, ratio: float, lam: float, multiplier: float) -> float:
        """δ/λ, given the length of the bounds' multiplier over that of the model."""
        usual = _usual_ratio(self._problem)
        if multiplier:
            wanted = max(self._multiplier_factor * multiplier / lam, usual)
        else:  # δ then only holds the model back, and its mean most of all
            wanted = min(INACTIVE_FACTOR * usual, max(self._mean_curvature / lam, 1e-12 * usual))
        return min(wanted, 100 * ratio) if _is_worth_changing(wanted / ratio) else ratio

    @cached_property
    def _mean_curvature(self) -> float:
        """A tenth of the data's curvature α‖A1‖²/cells along a constant model."""
        problem = self._problem
        image = problem.operator.low_precision.forward(np.ones(problem.shape)).astype(float)
        return 0.1 * problem.alpha * float(image @ image) / problem.cells


def starting_penalties(problem: Problem, settings: Settings) -> tuple[float, float]:
    """λ and δ: those of the settings, or else from one steepest-descent step on the data."""
    size, near_bound = _first_guess(problem)
    lam = settings.lambda_ or _usual_lambda(problem, size)
    if settings.delta is None:
        return lam, lam * _usual_ratio(problem) * (1 if near_bound else INACTIVE_FACTOR)
    # δ = 0 is kept just large enough for the DCT's constant mode to have an inverse.
    return lam, settings.delta or 1e-9 * lam * _usual_ratio(problem)


def _first_guess(problem: Problem) -> tuple[float, bool]:
    """The model's size after one steepest-descent step on the data, and whether a bound is near."""
    operator = problem.operator.low_precision
    # This operator has single precision's short range, so it is given numbers near 1.
    unit = float(np.abs(problem.data).max(initial=0)) or 1.0
    guess = operator.adjoint(problem.data / unit).astype(float)
    guess *= problem.lower < problem.upper
    if peak := float(np.abs(guess).max()):
        guess /= peak
        image = operator.forward(guess).astype(float)
        guess *= unit * peak * float(np.vdot(guess, guess)) / float(image @ image)
    size = float(np.abs(np.clip(guess, problem.lower, problem.upper)).max())
    size = min(size or float(np.abs(guess).max()), float(np.max(problem.upper - problem.lower)))
    margin = NEAR_BOUND * size
    near = (guess - margin <= problem.lower) | (guess + margin >= problem.upper)
    return size or 1.0, bool(near.any() or problem.bounded_sums)


def _usual_lambda(problem: Problem, span: float) -> float:
    """λ for a model whose values have this span. 1/λ works best when it is no less than τ."""
    variation = problem.variation
    threshold = (
        variation.largest_cost * span / (LAMBDA_FACTOR * math.sqrt(max(variation.space_shape)))
    )
    return 1 / (threshold + float(variation.smoothness.max()))


def _usual_ratio(problem: Problem) -> float:
    """δ/λ while a bound is reached, but its multiplier is small."""
    variation = problem.variation
    return variation.largest_cost**2 * RATIO_FACTOR / max(RATIO_FACTOR, *variation.space_shape)


def _adapted_stretch(stretch: float, lam: float, length: float, splitting: Splitting) -> float:
    """A direction in time is a bound on Δm, so its penalty follows its multiplier as δ does."""
    variation = splitting.problem.variation
    if not (variation.time and variation.time.direction):
        return stretch
    multiplier = splitting.linear.lam * _norm(splitting.variables.b[0]) * stretch
    unstretched = float(variation.weights[0]) / stretch
    wanted = max(MULTIPLIER_FACTOR * multiplier / (length * lam * unstretched), 1.0)
    if _is_worth_changing(wanted / stretch**2):
        return min(math.sqrt(wanted), 10 * stretch)
    return stretch


def _is_worth_changing(factor: float) -> bool:
    return not 1 / RATIO_STEP**2 < factor < RATIO_STEP


def _norm(array: Array) -> float:
    return math.sqrt(np.vdot(array, array))
