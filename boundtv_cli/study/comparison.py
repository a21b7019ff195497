"""Every method on the same data, at its own best α and at any that is stated."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.choices import QUADRATIC_METHODS
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.inverse_problem import TUNED_AS, InverseProblem
from boundtv_cli.problem.result import Result
from boundtv_cli.runtime.context import Context, StoppedError
from boundtv_cli.solver.baselines import METHODS
from boundtv_cli.solver.problem import Solution
from boundtv_cli.study.alpha.alpha_range import ALPHA_STEP
from boundtv_cli.study.alpha.selection import AlphaChoice, choose_alpha
from boundtv_cli.study.inversion import with_noise_and_rock, with_optimality_gap
from boundtv_cli.study.summary import model_error, result_of
from boundtv_cli.study.survey_dates import at_survey_dates

MAX_TRIALS = 16  # values of α tried for one method, which bounds the time
TUNING_ITERATIONS = 1000  # for the methods that may never converge
# The iterations at which the figures draw the model, about evenly spaced in their logarithm.
SHOWN_ITERATES = (1, 2, 3, 5, 10, 20, 50, 100, 200, 500, 1000)


@dataclass(frozen=True)
class Comparison:
    """The table's rows, and for the figures: results by weight and method, iterates, clean data."""

    rows: list[dict[str, Any]]
    shown: dict[str, dict[str, Result]]
    iterates: list[tuple[int, Array]]
    clean: list[Array] | None


def compare(inputs: InversionInputs, truth: Array | None, context: Context) -> Comparison:
    """Run every method at its best α: that of the least true error, or else of `alpha: auto`.

    A stated α is run as well, and is then the one whose iterates are kept.
    """
    inputs, _ = with_noise_and_rock(inputs, context)
    common, rows = InverseProblem(inputs), []
    shown: dict[str, dict[str, Result]] = {}
    smoothness = inputs.inversion.smoothness
    if smoothness == "auto":
        free = common.with_inputs(inputs.with_settings(method="bound-tv", alpha="auto"))
        smoothness = choose_alpha(free, context, "smoothness").smoothness
        common = common.with_inputs(inputs.with_settings(smoothness=smoothness))
    for method in METHODS:
        context.monitor.say(f"Running {method}")
        auto = inputs.with_settings(alpha="auto", method=method, smoothness=smoothness)
        inverse = common.with_inputs(auto)
        for weight, choice in _alphas_to_run(inverse, inputs, truth, context):
            solution = _solve(inverse, choice.alpha, context, inputs.settings.max_iterations)
            gap = None
            if method not in ("tv", *QUADRATIC_METHODS):
                gap = with_optimality_gap(inverse, choice.alpha, solution, None).gap
            result = at_survey_dates(result_of(inverse, choice, solution, truth), inputs.space)
            shown.setdefault(weight, {})[method] = result
            rows.append({"method": method, "weight": weight} | _columns(result.summary, gap))
    clean = None
    if truth is not None and not inputs.time.has_rates:
        pairs = zip(common.terms, common.predict(common.frame(truth)), strict=True)
        clean = [term.table(term.with_nuisance(values)[0]) for term, values in pairs]
    alpha = list(shown.values())[-1]["bound-tv"].summary["alpha"]
    return Comparison(rows, shown, _iterates(common, alpha), clean)


def _columns(summary: Mapping[str, Any], gap: float | None) -> dict[str, Any]:
    copied = ("alpha", "status", "iterations", "objective", "tv", "misfit")
    row = {key: summary[key] for key in copied} | {"gap": gap, "error": summary.get("model_error")}
    return row | {key: summary["model"][key] for key in ("min", "max")}


def _solve(inverse: InverseProblem, alpha: float, context: Context, iterations: int) -> Solution:
    settings = replace(inverse.inputs.settings, max_iterations=iterations)
    solution = inverse.solve(
        alpha, None, lambda _: context.monitor.stop_requested(), settings=settings
    )
    if context.monitor.stop_requested():
        raise StoppedError
    return solution


def _alphas_to_run(
    inverse: InverseProblem, inputs: InversionInputs, truth: Array | None, context: Context
) -> Iterator[tuple[str, AlphaChoice]]:
    """Each α at which to run a method, with its label in the table's column `weight`."""
    method = inverse.inputs.inversion.method
    family = TUNED_AS.get(method, method)
    choice = choose_alpha(inverse, context, f"alpha-{family}")
    if truth is None:
        yield "auto", choice
    else:
        alpha = _alpha_of_least_error(inverse, choice.alpha, truth, context)
        yield "best", AlphaChoice(alpha, "least true error")
    if inputs.inversion.alpha != "auto":
        yield "stated", AlphaChoice(inputs.inversion.alpha, "as given")


def _alpha_of_least_error(
    inverse: InverseProblem, start: float, truth: Array, context: Context
) -> float:
    """Step α until the best value has two worse ones on each side, and then try half steps."""
    errors: dict[float, float] = {}
    iterations = min(inverse.inputs.settings.max_iterations, TUNING_ITERATIONS)

    def best_of(indices: list[float]) -> float:
        for index in indices:
            if index not in errors:
                model = _solve(inverse, start * ALPHA_STEP**index, context, iterations).model
                errors[index] = model_error(
                    inverse.space.time.at_surveys(inverse.crop(model)), truth
                )
        return min(errors, key=errors.__getitem__)

    best, last = 0.0, np.nan
    while best != last and len(errors) < MAX_TRIALS:
        last, best = best, best_of([best + offset for offset in (0, -1, 1, -2, 2)])
    return float(start * ALPHA_STEP ** best_of([best - 0.5, best + 0.5]))


def _iterates(inverse: InverseProblem, alpha: float) -> list[tuple[int, Array]]:
    """The splitting's models at chosen iterations, with no exact finish."""
    found: list[tuple[int, Array]] = []
    settings, state = inverse.inputs.settings, None
    for count in SHOWN_ITERATES:
        limit = min(count, settings.max_iterations)
        solution = inverse.solve(
            alpha,
            state,
            method="bound-tv",
            settings=replace(settings, finish=False, max_iterations=limit),
        )
        state = solution.state
        found.append((solution.iterations, inverse.crop(solution.state["y"])))
        if solution.status == "converged" or limit < count:
            break
    return found
