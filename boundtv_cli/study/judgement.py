"""From a solution to its whole result: each reservoir described, diagnosed and appraised."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.problem.result import Result
from boundtv_cli.problem.stack.stacked_problem import StackedProblem
from boundtv_cli.problem.stack.weights import weights_of
from boundtv_cli.problem.summary import Calibration, Summary
from boundtv_cli.runtime.context import Context, StoppedError
from boundtv_cli.solver.problem import Solution
from boundtv_cli.study import separation
from boundtv_cli.study.alpha.selection import AlphaChoice
from boundtv_cli.study.appraisal.appraise import appraise, unfinished
from boundtv_cli.study.appraisal.finished import FinishedRun
from boundtv_cli.study.appraisal.regions import with_regions
from boundtv_cli.study.appraisal.settings import AppraisalSettings
from boundtv_cli.study.diagnosis.fit import diagnose_fit, diagnose_sets
from boundtv_cli.study.diagnosis.model import diagnose_model, warn_if_piled_at_rim
from boundtv_cli.study.summary import fits_of, result_of
from boundtv_cli.study.survey_dates import at_survey_dates
from boundtv_cli.study.trade import Trade

OWN_KEYS = (
    *("geometry", "model", "centre", "volume_change_m3", "regions", "compartments", "uncertainty"),
    *("resolution", "constraints", "assumptions", "calibration", "dates", "intervals", "period"),
    "model_error",
)
"""The keys of a summary that describe one reservoir."""


def judged_result(
    inverse: InverseProblem,
    choice: AlphaChoice,
    solution: Solution,
    appraisals: Sequence[AppraisalSettings],
    truths: Sequence[Array | None],
    calibration: Calibration | None,
    context: Context,
) -> Result:
    """The result with its findings and studies. An interrupted one gets only its regions."""
    each, models = separation.each_alone(inverse, solution.model), inverse.split(solution.model)
    results = [
        result_of(one, choice, replace(solution, model=model), truth)
        for one, model, truth in zip(each, models, truths, strict=True)
    ]
    if calibration is not None:
        results[0].summary["calibration"] = calibration
    runs: list[FinishedRun] = []
    trade = None
    if solution.status != "interrupted":
        _diagnose(inverse, solution.model, each, results)
        runs = separation.finished_runs(inverse, each, choice.alpha, solution)
    if len(runs) > 1:
        try:
            trade = Trade(runs, [appraisal.regions for appraisal in appraisals], context)
        except StoppedError:
            results[0], runs = unfinished(results[0]), []
    for index, (one, appraisal) in enumerate(zip(each, appraisals, strict=True)):
        space = one.inputs.space
        with findings.of_reservoir(index, space.reservoir.name):
            if runs:
                spread = None if trade is None else partial(trade.spread, index)
                found = appraise(appraisal, results[index], runs[index], context, spread)
            else:
                found = with_regions(results[index], space, appraisal.regions)
        results[index] = at_survey_dates(found, space)
    result = _combined(inverse, solution.model, results)
    if trade is not None:
        separation.add_volume_ranges(result.summary, runs, trade)
    return result


def _diagnose(
    inverse: InverseProblem, model: Array, each: list[InverseProblem], results: list[Result]
) -> None:
    """Warn of what looks wrong with each reservoir's model, and with the fit of them all."""
    trios = zip(each, inverse.split(model), results, strict=True)
    for index, (one, own, result) in enumerate(trios):
        others = None if one is inverse else inverse.parts[index].problem.data - one.problem.data
        assert result.seen is not None
        with findings.of_reservoir(index, one.inputs.reservoir.name):
            warn_if_piled_at_rim(one.inputs, result.model)  # first, as it may cause what follows
            diagnose_fit(one, own, others)
            diagnose_model(one.inputs, result.model, result.seen)
    if each[0] is not inverse:
        residuals = inverse.residuals(model)
        for number, data in enumerate(inverse.inputs.sets):
            name = each[data.reservoir].inputs.reservoir.name
            with findings.of_reservoir(data.reservoir, name, shared=True):
                diagnose_sets(inverse, model, residuals, [number])


def _combined(inverse: InverseProblem, model: Array, results: list[Result]) -> Result:
    """The first reservoir's result, and for a config with `reservoirs`, the others' within it."""
    first, parts = results[0], inverse.inputs.apart()
    if not inverse.inputs.reservoir.name:
        return first
    entries = []
    for result, part, weight in zip(results, parts, weights_of(parts), strict=True):
        own = {key: value for key, value in result.summary.items() if key in OWN_KEYS}
        blanks: dict[str, object] = {"volume_change_m3": None, "regions": [], "uncertainty": None}
        entries.append(
            cast(Summary, {"name": part.reservoir.name, "weight": weight} | blanks | own)
        )
    summary = first.summary | {"reservoirs": entries}
    if isinstance(inverse, StackedProblem) and inverse.inputs.others:
        fits, summary["observations"] = fits_of(inverse, model)
        tables = zip(fits, inverse.terms, inverse.contributions(model), strict=True)
        fits = tuple(replace(f, parts=np.array([*map(t.table, each)])) for f, t, each in tables)
        first = replace(first, fits=fits)
        if inverse.space.grid.has_volume:
            summary["total"] = {"volume_change_m3": sum(e["volume_change_m3"] for e in entries)}
        for key, last in (("operator", "matrix-free"), ("status", "interrupted")):
            if any(result.summary.get(key) == last for result in results):
                summary |= cast(Summary, {key: last})
    pairs = zip(results, entries, strict=True)
    bare = (replace(r, summary=entry, fits=(), history={}, alpha_curve=None) for r, entry in pairs)
    return replace(first, summary=summary, reservoirs=tuple(bare))
