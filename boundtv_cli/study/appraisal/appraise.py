"""Adding the regions, the ranges and the resolution test to a finished inversion."""

from dataclasses import replace

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.problem.result import Result
from boundtv_cli.problem.summary import UncertaintySummary
from boundtv_cli.runtime.context import Context, StoppedError
from boundtv_cli.study.appraisal import resolution
from boundtv_cli.study.appraisal.compartments import find_compartments
from boundtv_cli.study.appraisal.finished import FinishedRun
from boundtv_cli.study.appraisal.regions import reported_volumes, with_regions
from boundtv_cli.study.appraisal.sensitivity import depends_on_rock
from boundtv_cli.study.appraisal.settings import AppraisalSettings
from boundtv_cli.study.appraisal.uncertainty import Spread, find_ranges
from boundtv_cli.study.survey_dates import rates_of

MIN_INDEPENDENT_VALUES = 10  # fewer get a warning; a judgement, as ranges were measured from 15


def appraise(
    settings: AppraisalSettings,
    result: Result,
    run: FinishedRun,
    context: Context,
    trade: Spread | None,
) -> Result:
    """The result with its regions, and with the studies that `settings` ask for, unless stopped."""
    result = bare = with_regions(result, run.inputs.space, settings.regions)
    try:
        if settings.uncertainty is not None:
            result = _with_ranges(settings, result, run, context, trade)
        if settings.resolution is not None:
            test = resolution.recovery(run.together or run, settings.resolution, context)
            summary = result.summary | {"resolution": resolution.tabulate(test)}
            result = replace(result, resolution=test, summary=summary)
    except StoppedError:
        return unfinished(bare)
    return result


def unfinished(result: Result) -> Result:
    """Mark a result whose studies were stopped, and return it."""
    result.summary["status"] = "interrupted"
    findings.warn(
        "unfinished-study", "The model is final, but its uncertainty or resolution test is not."
    )
    return result


def _with_ranges(
    settings: AppraisalSettings,
    result: Result,
    run: FinishedRun,
    context: Context,
    trade: Spread | None,
) -> Result:
    asked, space = settings.uncertainty, run.inputs.space
    assert asked is not None
    if asked.compressibility and not depends_on_rock(run.inputs):
        findings.warn(
            "no-effect",
            "uncertainty.compressibility has no effect, because without reservoir.rock the model "
            "is a volume change per area. Give the rock to get a pressure.",
        )
    # Beside named regions the compartments are not listed, but their ranges narrow the total's.
    regions = [*settings.regions, *find_compartments(space, result.model)]
    found = find_ranges(run, regions, asked, result.summary.get("calibration"), context, trade)
    if found is None:
        findings.warn(
            "ranges-unreliable",
            "No ranges can be given, because the data say nothing about any cell that is free to "
            "change. Add stations, drop a nuisance term, or loosen the bounds.",
        )
        return result
    count = run.independent_values.sum()
    if count < MIN_INDEPENDENT_VALUES:
        findings.warn(
            "ranges-unreliable",
            f"The ranges rest on only {count} independent values, too few to show how much the "
            "reservoir varies between the stations. Take them as a rough guide, or add stations.",
        )
    for index in found.correlated:
        name, number = run.inputs.sets[index].observations.name, run.inputs.number(index)
        with findings.concerning(number):
            findings.warn(
                "correlated-noise",
                f"Neighbouring points of {name} share their noise, or motion that no reservoir "
                "explains. The ranges allow for as much as the residuals show, which is not all of "
                f"it. For a better model and safer ranges, state observations.{number}.covariance.",
            )
    finite = space.grid.has_volume
    entry: UncertaintySummary = {
        "samples": asked.samples,
        "volume_low_m3": float(found.low.volumes[-1, -1]) if finite else None,
        "volume_high_m3": float(found.high.volumes[-1, -1]) if finite else None,
        "depth": asked.depth,
        "compressibility": asked.compressibility,
    }
    result = with_regions(result, space, settings.regions, (found.low, found.high))
    maps, time, ends = found.maps, space.time, (found.low, found.high)
    if result.volumes is not None:
        totals = np.array([time.with_changes(result.volumes), *(e.volumes[:, -1] for e in ends)])
        _, low, high = reported_volumes(space, result.model, space.reservoir.inside, totals)
        maps = replace(maps, volume_low=low, volume_high=high)
    if time.has_rates:
        low, high = ((end.cells[: -time.count].T / time.years).T for end in ends)
        result = replace(result, rates=replace(rates_of(space, result.model), low=low, high=high))
    return replace(result, uncertainty=maps, summary=result.summary | {"uncertainty": entry})
