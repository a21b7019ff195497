"""Reporting a result under rates at the surveys' dates, and not at the ends of its intervals."""

from dataclasses import replace
from typing import Any

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.model_space import ModelSpace
from boundtv_cli.problem.result import Rates, Result
from boundtv_cli.problem.summary import RegionSummary

VOLUME_KEYS = ("volume_change_m3", "volume_low_m3", "volume_high_m3")


def at_survey_dates(result: Result, space: ModelSpace) -> Result:
    """The result with a map for each date of the surveys, and with its rates.

    The model is linear in time within an interval, so its values are exact. The ends of its ranges
    are interpolated too, which can only overstate their width.
    """
    time, sums = space.time, space.accumulation
    if sums is None or time.dates is None or time.surveys is None:
        return result
    strain = space.history(time.surveys, of_strain=True)
    equivalent = space.reservoir.law.equivalent_pressure(result.model)

    def volumes(cells: Array) -> Array:
        return np.asarray(strain @ (equivalent[:, cells] @ space.reservoir.unit_volumes()[cells]))

    def region(entry: RegionSummary, cells: Array) -> RegionSummary:
        dated: list[Any] = entry["by_date"]
        columns = {
            key: time.at_surveys(np.array([values[key] for values in dated]))
            for key, first in dated[0].items()
            if first is not None
        }
        if VOLUME_KEYS[0] in columns:  # under creep, a volume curves within an interval
            curve = volumes(cells) - columns[VOLUME_KEYS[0]]
            columns |= {key: columns[key] + curve for key in VOLUME_KEYS if key in columns}
        rows = np.transpose(list(columns.values())).tolist()
        resampled = entry.copy()
        resampled["by_date"] = [dated[0] | dict(zip(columns, row, strict=True)) for row in rows]
        return resampled

    summary = result.summary | {
        "dates": [str(date) for date in time.surveys],
        "intervals": [str(date) for date in time.dates],
    }
    for key in ("regions", "compartments"):
        if key in summary:
            summary[key] = list(map(region, summary[key], result.regions))
    if (ranges := result.uncertainty) is not None:
        maps = {name: getattr(ranges, name) for name in ("low", "high", "boundary_x", "boundary_y")}
        ranges = replace(
            ranges, **{k: time.at_surveys(v) for k, v in maps.items() if v is not None}
        )
    return replace(
        result,
        summary=summary,
        model=time.at_surveys(result.model),
        dates=time.surveys,
        rates=result.rates or Rates(ends=time.dates, values=sums.rates(result.model)),
        volumes=None if result.volumes is None else volumes(space.reservoir.inside),
        prior=None if result.prior is None else time.at_surveys(result.prior),
        uncertainty=ranges,
    )
