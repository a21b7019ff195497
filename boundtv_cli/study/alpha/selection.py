"""`alpha: auto` and `smoothness: auto`. No rule here needs the sigmas to be right, or stated.

Both are chosen from the ground's motion alone. A gauge that is held out cannot be predicted to
anything near its own sigma, so a few gauges would outvote all the stations.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.choices import QUADRATIC_METHODS
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.problem.result import AlphaCurve
from boundtv_cli.runtime.context import Context
from boundtv_cli.solver.problem import Solution
from boundtv_cli.study.alpha.alpha_range import smallest_alpha
from boundtv_cli.study.alpha.cross_validation import STEP, AlphaPath
from boundtv_cli.study.alpha.folds import Folds
from boundtv_cli.study.alpha.gcv import (
    GcvChoice,
    generalised_cross_validation,
    has_correlated_residuals,
)
from boundtv_cli.study.coarse import coarsened, on_coarse_cells, refined

NARROW_BLOCKS, WIDE_BLOCKS = (
    1.5,
    3.0,
)  # the blocks' width in depths; tuned on white and on correlated noise
FALLBACK_ALPHA = 100  # times the least α, where the stations are too few to choose; a judgement
LOWEST_INDEX = -12  # a quadratic penalty has no α below which the model is flat
SMOOTHNESSES = ((1.0, 0.5), (0.3, 1.0))
"""The candidates, in the model's range per depth, each with the standard errors by which it may
predict worse than plain TV and still be taken. Tuned on random blocky and smooth fields: a wrong
"smooth" costs a tenth more error, and a wrong "blocky" doubles it."""
GCV_ERROR = 2.0  # derived: a misfit's sigma, in units of the variance, for two degrees of freedom

Progress = Callable[[float, Array], None]
"""Is given each α that a search has tried, with its model."""


@dataclass(frozen=True)
class AlphaChoice:
    """α with the reason for it, and the smoothness if that was chosen too."""

    alpha: float
    reason: str
    curve: AlphaCurve | None = None
    smoothness: float = 0.0


def choose_alpha(inverse: InverseProblem, context: Context, name: str = "alpha") -> AlphaChoice:
    """The stated α and smoothness, or the best by their rules. `name` keys the checkpoint."""
    inversion = inverse.inputs.inversion
    quadratic = inversion.method in QUADRATIC_METHODS
    smooth = inversion.smoothness == "auto" and not quadratic
    if inversion.alpha != "auto" and not smooth:
        return AlphaChoice(inversion.alpha, "as given")
    suits_gcv = inverse.space.is_single_profile and inverse.nonlinear is None and not quadratic
    if suits_gcv and inversion.alpha_rule != "blocks" and (choice := _by_gcv(inverse, context)):
        return (
            choice
            if inversion.alpha == "auto"
            else AlphaChoice(inversion.alpha, "as given", smoothness=choice.smoothness)
        )
    if inversion.alpha_rule == "gcv" and not suits_gcv:
        findings.warn(
            "alpha-unreliable",
            "alpha_rule: gcv needs TV on a linear profile, so blocks were held out instead.",
        )
    return _by_blocks(inverse, context, name, smooth)


def _by_gcv(inverse: InverseProblem, context: Context) -> AlphaChoice | None:
    """None if the values are too few, or if correlated residuals would mislead the rule."""
    inputs, stated = inverse.inputs, inverse.inputs.inversion.smoothness
    motion = inverse
    if stated:  # the trace of an influence matrix is cubic in the cells
        motion = InverseProblem(on_coarse_cells(replace(inputs, sets=inputs.motion)))
    elif len(inputs.motion) < len(inputs.sets):
        motion = inverse.subset(
            [np.full(len(d.observations.x), d.kind.is_motion) for d in inputs.sets]
        )

    def best_at(smoothness: float, near: float | None = None) -> GcvChoice | None:
        return generalised_cross_validation(
            motion, smoothness, context, _progress_callback(inverse, motion, context), near
        )

    smoothness = inputs.inversion.fixed_smoothness
    best = best_at(smoothness)
    if best is None or (
        inputs.inversion.alpha_rule != "gcv" and has_correlated_residuals(motion, best)
    ):
        return None
    if stated == "auto":
        prior = motion.problem.prior
        span = float(np.ptp(best.model if prior is None else best.model - prior))
        for candidate, allowed in _candidates(span / inputs.height):
            margin = allowed * GCV_ERROR / motion.problem.operator.rows
            if (other := best_at(candidate, best.alpha)) and other.score <= best.score * (
                1 + margin
            ):
                best, smoothness = other, candidate
                break
    reason = (
        f"chosen by generalised cross-validation, the best of {len(best.curve.alpha)} values tried"
    )
    return AlphaChoice(best.alpha, reason, best.curve, smoothness=smoothness)


def _by_blocks(inverse: InverseProblem, context: Context, name: str, smooth: bool) -> AlphaChoice:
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
    if smooth:
        path = _smoothest(path, context, name, progress)
    smoothness = path.smoothness or 0.0
    if inversion.alpha != "auto":
        return AlphaChoice(inversion.alpha, "as given", smoothness=smoothness)
    index, at_top = path.pick()
    reason = (
        f"chosen by holding out blocks {path.folds.width:.0f} m wide, a fifth of "
        f"{path.folds.blocks} at a time; no larger value predicts them clearly better"
    )
    if at_top:
        findings.warn(
            "alpha-unreliable",
            "The held-out misfit still falls at the largest α tried; the data seem free of noise.",
        )
    return AlphaChoice(path.alpha(index), reason, path.curve(), smoothness)


def _candidates(gradient: float) -> list[tuple[float, float]]:
    """The smoothnesses to try, largest first, for a model's range per depth, with their margins."""
    return [
        (float(f"{share * gradient:.2g}"), allowed)
        for share, allowed in SMOOTHNESSES
        if gradient > 0
    ]


def _smoothest(plain: AlphaPath, context: Context, name: str, progress: Progress) -> AlphaPath:
    """The ladder of the largest smoothness that the held-out data do not speak against."""
    inputs = plain.folds.inputs
    for number, (smoothness, allowed) in enumerate(
        _candidates(plain.model_range() / inputs.height)
    ):
        path = AlphaPath(
            plain.folds, plain.first, context, f"{name}-smooth{number}", progress, smoothness
        )
        if inputs.inversion.alpha == "auto":
            path.search(LOWEST_INDEX, round(plain.pick()[0]) - 2)
        else:
            path.run([0])
        if path.excess_over(plain) <= allowed:
            return path
    return plain


def _search(folds: Folds, context: Context, name: str, progress: Progress) -> AlphaPath:
    """The ladder on narrow blocks, or on wide ones if neighbouring blocks share noise too."""
    inversion = folds.inputs.inversion
    first = STEP * smallest_alpha(folds.inverse.problem_for(inversion.method), inversion.method)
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


def _progress_callback(
    inverse: InverseProblem, trying: InverseProblem, context: Context
) -> Progress:
    """Offers the monitor each model of `trying`, which is carried to the user's grid on demand."""

    def solution(alpha: float, model: Array) -> Solution:
        shown = refined(trying.crop(model), trying.inputs.reservoir, inverse.inputs.reservoir)
        framed = inverse.frame(shown)
        tv, misfit = (
            inverse.problem.variation.value(framed),
            inverse.misfit(*inverse.residuals(framed)),
        )
        return Solution(shown, "running", tv + alpha / 2 * misfit, tv, misfit, None, 0, {}, {})

    return lambda alpha, model: context.monitor.trial(lambda: solution(alpha, model))
