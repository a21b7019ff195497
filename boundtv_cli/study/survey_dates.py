"""Reporting a result under rates at the surveys' dates, and not at the ends of its intervals."""

from dataclasses import replace

from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.model_space import ModelSpace
from boundtv_cli.problem.result import Rates, Result
from boundtv_cli.study.appraisal.regions import reported_volumes


def rates_of(space: ModelSpace, model: Array) -> Rates:
    """The rates of a model that is given at the intervals' ends."""
    assert space.accumulation is not None and space.time.dates is not None
    return Rates(ends=space.time.dates, values=space.accumulation.rates(model))


def at_survey_dates(result: Result, space: ModelSpace) -> Result:
    """The result with a map for each date of the surveys, and with its rates.

    The model is linear in time within an interval, so its values are exact. The ends of its ranges
    are interpolated too. Regions and the total's range come at the surveys' dates already.
    """
    time = space.time
    if time.dates is None or time.surveys is None:
        return result
    if (volumes := result.volumes) is not None:
        volumes = reported_volumes(space, result.model, space.reservoir.inside, volumes[None])[0]
    summary = result.summary | {
        "dates": [str(date) for date in time.surveys],
        "intervals": [str(date) for date in time.dates],
    }
    if (ranges := result.uncertainty) is not None:
        sides = {"low": -1, "high": 1, "boundary_x": 0, "boundary_y": 0}
        for name, side in sides.items():
            if (values := getattr(ranges, name)) is not None:
                ranges = replace(ranges, **{name: time.at_surveys(values, side)})
    return replace(
        result,
        summary=summary,
        model=time.at_surveys(result.model),
        dates=time.surveys,
        rates=result.rates or rates_of(space, result.model),
        volumes=volumes,
        prior=None if result.prior is None else time.at_surveys(result.prior),
        uncertainty=ranges,
    )
