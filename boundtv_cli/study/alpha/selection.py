"""`alpha: auto` and `smoothness: auto`. Only the last rule needs the noise's size to be right.

α weighs the misfit in J = TV(m) + (α/2) ‖Am − d‖², so a larger α fits the data more closely.

1. A linear profile takes α from generalised cross-validation (`gcv`), if its residuals are white.
2. All else takes it from block cross-validation (`cross_validation`), on blocks 1.5 depths wide,
   or 3 if neighbouring blocks share noise. Few stations cannot predict a crest that is held out, so
   there α then rises until the misfit is that of the noise (`sparse_survey`).
3. `smoothness: auto` repeats the search under Huber TV at two thresholds, and takes the larger one
   that predicts nearly as well as plain TV, or else neither.
4. Shallow motion predicts held-out blocks too, so α stays below where the model would follow it.
5. Several reservoirs under a covariance predict held-out blocks worse at any useful α. So there α
   is a multiple of that at which the noise would show in the deepest, unless rule 2 gives
   the deepest alone less.

Only the ground's motion is used. A gauge that is held out cannot be predicted to anything near its
own sigma, so a few gauges would outvote all the stations.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.choices import QUADRATIC_METHODS
from boundtv_cli.problem.forward.response import Response
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.problem.result import AlphaCurve
from boundtv_cli.problem.stack.stacked_problem import inverse_problem
from boundtv_cli.problem.stack.weights import tv_factors
from boundtv_cli.runtime.context import Context
from boundtv_cli.solver.convergence import warm_start
from boundtv_cli.solver.problem import Settings, Solution
from boundtv_cli.study.alpha import gcv
from boundtv_cli.study.alpha.alpha_range import ALPHA_STEP, noise_alpha, smallest_alpha
from boundtv_cli.study.alpha.cross_validation import AlphaPath, Progress
from boundtv_cli.study.alpha.folds import Folds
from boundtv_cli.study.coarse import COARSE_ACCURACY, coarsened, on_coarse_cells, refined
from boundtv_cli.study.diagnosis.shallow_motion import BOWL_DEPTH, find_shallow_motion
from boundtv_cli.study.sparse_survey import Regression, is_sparse

NARROW_BLOCKS, WIDE_BLOCKS = 1.5, 3.0  # in depths; tuned on white and on correlated noise
FALLBACK_ALPHA = 100  # times the least α, where the stations are too few to choose; a judgement
LOWEST_INDEX = -12  # a quadratic penalty has no α below which the model is flat
SMOOTHNESSES = ((1.0, 0.5), (0.3, 1.0))
"""The candidates, in the model's range per depth, each with the standard errors by which it may
predict worse than plain TV and still be taken. Tuned on random blocky and smooth fields: a wrong
"smooth" costs a tenth more error, and a wrong "blocky" doubles it."""
TRIAL_SOLVE = Settings(tolerance=1e-3, max_iterations=100)  # only to guide a choice
MAX_STEPS_TO_FIT = 8  # four decades of α; a judgement
GCV_ERROR = 2.0  # derived: a misfit's sigma, in units of the variance, for two degrees of freedom
NOISE_ALPHAS = 3.0  # times the least α at which noise gives any contrast; tuned on random fields
SHALLOW_ALPHAS = {False: 2.5, True: 1.6}
"""The limit on α, over the least α at which shallow motion alone gives any contrast. The key is
whether every set has a covariance, which weighs narrow motion more. Tuned on random fields."""


@dataclass(frozen=True)
class AlphaChoice:
    """α with the reason for it, and the smoothness if that was chosen too."""

    alpha: float
    reason: str
    curve: AlphaCurve | None = None
    smoothness: float = 0.0


def choose_alpha(inverse: InverseProblem, context: Context, name: str = "alpha") -> AlphaChoice:
    """The stated α and smoothness, or the best by their rules. `name` keys the checkpoint."""
    inversion, space = inverse.inputs.inversion, inverse.space
    has_tv = inversion.method not in QUADRATIC_METHODS
    choose_smoothness = inversion.smoothness == "auto" and has_tv
    if inversion.alpha != "auto" and not choose_smoothness:
        return AlphaChoice(inversion.alpha, "as given")
    correlated = any(data.correlated for data in inverse.inputs.motion)
    if inversion.alpha == "auto" and inverse.inputs.others and correlated:
        return _by_noise(inverse, context, name)
    choice = None
    alone = inverse.parts[0] is inverse
    if alone and space.is_single_profile and space.reservoir.law.linear and has_tv:
        choice = None if inversion.alpha_rule == "blocks" else _by_gcv(inverse, context)
    elif inversion.alpha_rule == "gcv":
        findings.warn(
            "alpha-unreliable",
            "alpha_rule: gcv needs TV on a linear profile, so blocks were held out instead.",
        )
    choice = choice or _by_blocks(inverse, context, name, choose_smoothness)
    if inversion.alpha != "auto":
        return AlphaChoice(inversion.alpha, "as given", smoothness=choice.smoothness)
    return choice


def without_idle_bounds(
    inverse: InverseProblem, choice: AlphaChoice, context: Context
) -> AlphaChoice:
    """The choice made again without each bound, if its model then stays clear of that bound.

    The trial models do reach such a bound, and with few stations that is enough to tip the choice.
    """
    if choice.curve is None or not is_sparse(inverse.inputs):
        return choice
    for side, no_bound in (("lower", -np.inf), ("upper", np.inf)):
        bound = getattr(inverse.inputs.reservoir, side)
        if np.all(bound == no_bound):
            continue
        # A bound of 0 is nearly always needed, so the search is spared where it is reached.
        if not bound.any() and _reaches(inverse, choice, side, bound):
            continue
        freed: dict[str, Any] = {side: np.asarray(no_bound)}
        reservoir = replace(inverse.inputs.reservoir, **freed)
        relaxed = inverse_problem(replace(inverse.inputs, reservoir=reservoir), inverse.responses)
        with findings.withheld():
            other = choose_alpha(relaxed, context, f"alpha-no-{side}")
        if not _reaches(relaxed, other, side, bound):
            inverse, choice = relaxed, other
    return choice


def _reaches(inverse: InverseProblem, choice: AlphaChoice, side: str, bound: Array) -> bool:
    """Whether the model of this choice reaches or passes a "lower" or an "upper" bound."""
    solved = inverse.solve(choice.alpha, settings=TRIAL_SOLVE, smoothness=choice.smoothness or None)
    model = inverse.crop(solved.model)
    room = model - bound if side == "lower" else bound - model
    return bool(room[..., inverse.inputs.reservoir.inside].min() <= 1e-3 * np.abs(model).max())


def _by_gcv(inverse: InverseProblem, context: Context) -> AlphaChoice | None:
    """GCV's choice, or None if the values are too few, or correlated residuals would mislead it."""
    inputs, inversion = inverse.inputs, inverse.inputs.inversion
    motion = inverse
    if inversion.smoothness:  # the trace of an influence matrix costs the cube of the cells
        motion = InverseProblem(on_coarse_cells(replace(inputs, sets=inputs.motion)))
    elif len(inputs.motion) < len(inputs.sets):
        kept = [np.full(len(data.observations.x), data.kind.is_motion) for data in inputs.sets]
        motion = inverse.subset(kept)
    progress, smoothness = _progress_callback(inverse, motion, context), inversion.fixed_smoothness
    best = gcv.best_alpha(motion, smoothness, context, progress)
    if best is None or (inversion.alpha_rule != "gcv" and gcv.is_correlated(motion, best)):
        return None
    if inversion.smoothness == "auto":
        prior = motion.problem.prior
        span = float(np.ptp(best.model if prior is None else best.model - prior))
        for candidate, allowed in _candidates(span / inputs.height):
            margin = allowed * GCV_ERROR / motion.problem.operator.rows
            other = gcv.best_alpha(motion, candidate, context, progress, best.alpha)
            if other is not None and other.score <= best.score * (1 + margin):
                best, smoothness = other, candidate
                break
    count = len(best.curve.alpha)
    reason = f"chosen by generalised cross-validation, the best of {count} values tried"
    return AlphaChoice(best.alpha, reason, best.curve, smoothness)


def _by_blocks(
    inverse: InverseProblem, context: Context, name: str, choose_smoothness: bool
) -> AlphaChoice:
    """The choice of block cross-validation. With a stated α, only the smoothness is chosen."""
    inputs, inversion = inverse.inputs, inverse.inputs.inversion
    folds = Folds.of(coarsened(replace(inputs, sets=inputs.motion)), NARROW_BLOCKS)
    if folds is None:
        if inversion.alpha != "auto":
            return AlphaChoice(inversion.alpha, "as given")
        findings.warn(
            "alpha-unreliable", "There are too few stations to choose α from. Set inversion.alpha."
        )
        return AlphaChoice(
            FALLBACK_ALPHA * smallest_alpha(inverse.problem, inversion.method),
            f"{FALLBACK_ALPHA} times the least α that gives any contrast",
        )
    progress = _progress_callback(inverse, folds.inverse, context)
    if inversion.alpha == "auto":
        path = _search(folds, context, name, progress)
    else:
        path = AlphaPath(folds, inversion.alpha, context, name, progress)
        path.run([0])
    if choose_smoothness:
        path = _smoothest(path, context, name, progress)
    index, at_top = path.pick()
    reason = (
        f"chosen by holding out blocks {path.folds.width:,.0f} m wide, a fifth of "
        f"{path.folds.blocks} at a time; no larger value predicts them clearly better"
    )
    if at_top and inversion.alpha == "auto":
        findings.warn(
            "alpha-unreliable",
            "The held-out misfit still falls at the largest α tried; the data seem free of noise.",
        )
    steps = _steps_to_fit(path, index) if inversion.alpha == "auto" and is_sparse(inputs) else 0
    if steps:
        index += steps
        reason = "chosen as the least that fits the few stations as closely as their noise allows"
    if inversion.alpha == "auto" and (most := _limit(inverse, folds.inverse)) < path.alpha(index):
        reason = "held down so that the model does not follow motion from a shallower source"
        return AlphaChoice(most, reason, path.curve(), path.smoothness or 0.0)
    return AlphaChoice(path.alpha(index), reason, path.curve(), path.smoothness or 0.0)


def _by_noise(inverse: InverseProblem, context: Context, name: str) -> AlphaChoice:
    """α from the stated noise and the deepest reservoir, with any smoothness chosen at that α."""
    inputs = inverse.inputs
    parts = replace(inputs, sets=inputs.motion).apart()
    deepest = int(np.argmax([part.height for part in parts]))
    coarse = coarsened(parts[deepest])
    folds = Folds.of(coarse, NARROW_BLOCKS)
    alpha = NOISE_ALPHAS * noise_alpha((folds.inverse if folds else InverseProblem(coarse)).problem)
    reason = "chosen from the size of the correlated noise"
    if folds is not None:  # real data hold more than their stated noise, such as stations' drifts
        path = _search(folds, context, f"{name}-deepest", lambda *_: None)
        if (held_out := path.alpha(path.pick()[0])) < alpha:
            alpha, reason = (
                held_out,
                "chosen by holding out blocks, for the deepest reservoir alone",
            )
    alpha *= tv_factors(parts)[deepest]
    choice = choose_alpha(inverse.with_inputs(inputs.with_settings(alpha=alpha)), context, name)
    return replace(choice, reason=reason)


def _limit(full: InverseProblem, trial: InverseProblem) -> float:
    """The greatest α at which the model leaves out shallow motion; infinite if there is none."""
    method, time = trial.inputs.inversion.method, trial.inputs.time
    if method in QUADRATIC_METHODS or (fit := find_shallow_motion(full.inputs)) is None:
        return np.inf
    growth, data = time.progress if time.count > 1 else 1.0, []
    for term in trial.terms:
        response = Response(fit.sheet(BOWL_DEPTH), term.rows.stations, COARSE_ACCURACY, None)
        data.append(term.forward(np.outer(growth, response.forward(fit.model[None]))))
    problem = replace(trial.problem_for(method), data=np.concatenate(data), prior=None)
    correlated = all(data.correlated for data in trial.inputs.sets)
    return SHALLOW_ALPHAS[correlated] * smallest_alpha(problem, method)


def _steps_to_fit(path: AlphaPath, index: float) -> int:
    """The fewest steps up from `index` after which a larger α has little left to gain.

    Little means that the misfit can fall by no more than the noise's whole sum of squares.
    """
    inverse, state, misfits = path.folds.inverse, None, []
    for step in range(MAX_STEPS_TO_FIT + 1):
        alpha = path.alpha(index + step)
        solved = inverse.solve(alpha, state, settings=TRIAL_SOLVE, smoothness=path.smoothness)
        state = warm_start(solved)
        misfits.append(solved.misfit)
    allowed = Regression.of(inverse.parts[0]).noise_squares
    return int(np.argmax(np.array(misfits) <= min(misfits) + allowed))


def _candidates(gradient: float) -> list[tuple[float, float]]:
    """The smoothnesses to try, largest first, for a model's range per depth, with their margins."""
    if not gradient > 0:
        return []
    return [(float(f"{share * gradient:.2g}"), allowed) for share, allowed in SMOOTHNESSES]


def _smoothest(plain: AlphaPath, context: Context, name: str, progress: Progress) -> AlphaPath:
    """The path of the largest smoothness that the held-out data do not speak against."""
    inputs = plain.folds.inputs
    candidates = _candidates(plain.model_range() / inputs.height)
    for number, (smoothness, allowed) in enumerate(candidates):
        key = f"{name}-smooth{number}"
        path = AlphaPath(plain.folds, plain.first, context, key, progress, smoothness)
        if inputs.inversion.alpha == "auto":
            path.search(LOWEST_INDEX, round(plain.pick()[0]) - 2)
        else:
            path.run([0])
        if path.excess_over(plain) <= allowed:
            return path
    return plain


def _search(folds: Folds, context: Context, name: str, progress: Progress) -> AlphaPath:
    """The path on narrow blocks, or on wide ones if neighbouring blocks share noise too."""
    inversion = folds.inputs.inversion
    problem = folds.inverse.problem_for(inversion.method)
    first = ALPHA_STEP * smallest_alpha(problem, inversion.method)
    lowest = 0 if inversion.smoothness in (0, "auto") else LOWEST_INDEX
    path = AlphaPath(folds, first, context, name, progress)
    path.search(lowest)
    if path.has_correlated_noise():
        wide = folds.widened(WIDE_BLOCKS)
        if wide is not None:
            start = min(path.indices[0], round(path.pick()[0]) - 2)
            path = AlphaPath(wide, first, context, f"{name}-wide", progress)
            path.search(lowest, start)
    return path


def _progress_callback(full: InverseProblem, trial: InverseProblem, context: Context) -> Progress:
    """A callback that offers the monitor each model of `trial`, on the user's grid on demand."""

    def solution(alpha: float, model: Array) -> Solution:
        shown = refined(trial.crop(model), trial.inputs.space, full.inputs.space)
        framed = full.frame(shown)
        tv = full.problem.variation.value(framed)
        misfit = full.misfit(*full.residuals(framed))
        return Solution(shown, "running", tv + alpha / 2 * misfit, tv, misfit, None, 0, {}, {})

    return lambda alpha, model: context.monitor.trial(lambda: solution(alpha, model))
