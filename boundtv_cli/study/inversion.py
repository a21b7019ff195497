"""One inversion, from its inputs in memory to its result."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.text import number
from boundtv_cli.problem.constraints import LEEWAY
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.problem.result import Result
from boundtv_cli.problem.stack.stacked_problem import inverse_problem
from boundtv_cli.problem.summary import Calibration
from boundtv_cli.runtime.context import Context, StoppedError
from boundtv_cli.solver.problem import Callback, Solution
from boundtv_cli.study.alpha.alpha_range import smallest_alpha
from boundtv_cli.study.alpha.selection import AlphaChoice, choose_alpha, without_idle_bounds
from boundtv_cli.study.appraisal.settings import AppraisalSettings
from boundtv_cli.study.calibration import calibrate
from boundtv_cli.study.judgement import judged_result
from boundtv_cli.study.variance_components import estimate_variance_components

PAPER_GAP_LIMIT = 10  # times the tolerance: a paper run this far from the optimum gets a warning
GUESSED_ALPHA = 30  # times the least α, for a run stopped before α is chosen; a judgement


@dataclass(frozen=True)
class Tuned:
    """A problem whose noise, rock and smoothness are all known, and its α."""

    inverse: InverseProblem
    choice: AlphaChoice
    calibration: Calibration | None = None


def run_inversion(
    inputs: InversionInputs,
    appraisals: Sequence[AppraisalSettings],
    truths: Sequence[Array | None],
    context: Context,
) -> Result:
    """Resolve all that is `auto`, solve, judge the model, and add the studies asked for.

    Each reservoir has an appraisal, and a truth in the shape of its result or else None. A run that
    the user stops still returns its best model so far.
    """
    began, monitor = time.perf_counter(), context.monitor
    try:
        tuned = tune(inputs, context)
    except StoppedError as stop:
        tuned = _untuned(inputs, stop.alpha)
        solution = _solve(tuned.inverse, tuned.choice.alpha, context, resumable=False)
        solution = replace(solution, status="interrupted")
    else:
        solution = _solve(tuned.inverse, tuned.choice.alpha, context, resumable=True)
    inverse, alpha = tuned.inverse, tuned.choice.alpha
    interrupted, printed = solution.status == "interrupted", inputs.inversion.method == "paper"
    if printed and not interrupted:
        solution = with_optimality_gap(inverse, alpha, solution, lambda _: monitor.stop_requested())
        if interrupted := monitor.stop_requested():  # then the bound is too loose to judge by
            solution = replace(solution, status="interrupted", gap=None)
    seconds = time.perf_counter() - began

    result = judged_result(
        inverse, tuned.choice, solution, appraisals, truths, tuned.calibration, context
    )
    result.summary["seconds"] = {"solve": seconds, "total": seconds}
    if printed and (solution.gap or 0) > PAPER_GAP_LIMIT * inputs.settings.tolerance:
        findings.warn(
            "not-optimal",
            f"The printed algorithm ended with an objective {solution.gap:.2%} from the optimum. "
            "Its stopping rule does not mean that it reached the minimum; method bound-tv does.",
        )
    return result


def tune(inputs: InversionInputs, context: Context) -> Tuned:
    """Estimate the noise, the rock's factor, α and the smoothness, where they are not given."""
    stated, say = inputs.inversion, context.monitor.say
    inputs, calibration = with_noise_and_rock(inputs, context)
    inverse = inverse_problem(inputs)
    choice = without_idle_bounds(inverse, choose_alpha(inverse, context), context)
    if stated.alpha == "auto":
        say(f"α = {number(choice.alpha)}, {choice.reason}", in_summary=True)
    if stated.smoothness == "auto":
        say(f"Smoothness = {number(choice.smoothness)} per metre")
        inverse = inverse.with_inputs(inputs.with_settings(smoothness=choice.smoothness))
    return Tuned(inverse, choice, calibration)


def with_noise_and_rock(
    inputs: InversionInputs, context: Context
) -> tuple[InversionInputs, Calibration | None]:
    """The inputs with their noise estimated and their rock calibrated, where they ask for it."""
    inputs = estimate_variance_components(inputs, context)
    if not inputs.inversion.calibrate:
        return inputs, None
    calibration = calibrate(inputs, context)
    context.monitor.say(
        f"The gauges show {number(calibration['factor'])} times the stated compressibility"
    )
    return inputs.with_compressibility(calibration["factor"]), calibration


def _untuned(inputs: InversionInputs, alpha: float | None) -> Tuned:
    """The problem as stated, for a run stopped while tuning. `alpha` is the best so far."""
    inverse, stated = inverse_problem(inputs), inputs.inversion
    if stated.alpha != "auto":
        return Tuned(inverse, AlphaChoice(stated.alpha, "as given"))
    alpha = alpha or GUESSED_ALPHA * smallest_alpha(inverse.problem, stated.method)
    return Tuned(inverse, AlphaChoice(alpha, "a first guess, as its choice was interrupted"))


def with_optimality_gap(
    inverse: InverseProblem, alpha: float, solution: Solution, callback: Callback | None
) -> Solution:
    """Another method's solution with its gap (J − J*)/J, for a bound J* that bound-tv proves."""
    constraints, settings = inverse.problem.constraints, inverse.inputs.settings
    infeasible = constraints and constraints.violation(solution.model) > LEEWAY
    if infeasible or not inverse.space.reservoir.law.linear:
        return solution
    tolerance = min(max(settings.tolerance, 1e-7), 1e-4)
    settings = replace(settings, lambda_=None, delta=None, inner_iterations=1, finish=True)
    settings = replace(settings, tolerance=tolerance, max_iterations=20000)
    best = inverse.solve(alpha, None, callback, method="bound-tv", settings=settings)
    excess = max(solution.objective - float(best.state["bound"]), 0.0)
    return replace(solution, gap=excess / solution.objective if excess else 0.0)


def _solve(whole: InverseProblem, alpha: float, context: Context, *, resumable: bool) -> Solution:
    """The run's own solve. If `resumable`, it carries on from the checkpoint and adds to it."""
    solution = _solve_condensed(whole.condensed, alpha, context, resumable=resumable)
    if whole.condensed is whole:
        return solution
    data, kept = whole.problem.data, whole.condensed.problem.data
    return solution.with_constant(max(float(data @ data - kept @ kept), 0.0), alpha)


def _solve_condensed(
    inverse: InverseProblem, alpha: float, context: Context, *, resumable: bool
) -> Solution:
    monitor, checkpoint = context.monitor, context.checkpoint

    def watch(solution: Solution) -> bool:
        shown = replace(solution, model=inverse.space.time.at_surveys(inverse.crop(solution.model)))
        monitor.progress(shown, inverse.inputs.settings.tolerance)
        if resumable and solution.status == "running":
            checkpoint.put("solve", solution.state)
        return monitor.stop_requested()

    if not resumable:
        return inverse.solve(alpha, None, watch)
    # A lower bound holds only for its own problem, which another release may read or tune anew.
    data, start = inverse.problem.data, checkpoint.pieces.get("solve")
    fingerprint = np.array([alpha, inverse.inputs.inversion.fixed_smoothness, data @ data])
    stored = checkpoint.pieces.get("problem", {}).get("mark", np.full(3, np.nan))
    if start and not np.allclose(stored, fingerprint, rtol=1e-12, atol=0):
        start.pop("bound", None)
    checkpoint.pieces["problem"] = {"mark": fingerprint}
    solution = inverse.solve(alpha, start, watch)
    checkpoint.pieces["solve"] = solution.state
    return solution
