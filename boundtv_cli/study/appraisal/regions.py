"""The mean and the volume change of each region, at each date, and their rates.

A region's mean is Σ w·m / Σ w over its cells, with w from `Reservoir.mean_weights`, in the model's
unit. Its volume change is the sum of `ModelSpace.volumes`, in m³, and is negative for compaction.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.problem.model_space import ModelSpace
from boundtv_cli.problem.result import Result
from boundtv_cli.problem.summary import RegionSummary
from boundtv_cli.problem.timeline import Timeline
from boundtv_cli.study.appraisal.compartments import find_compartments
from boundtv_cli.study.appraisal.settings import Region


class Quantities(NamedTuple):
    """A number for each cell, and for each region's mean and volume, at each date or period."""

    cells: Array
    """(dates, *cells)."""
    means: Array
    """(dates, regions), and likewise `volumes`."""
    volumes: Array

    def by_period(self, time: Timeline) -> "Quantities":
        """These quantities by date, preceded under rates by their changes in each interval."""
        return Quantities(*map(time.with_changes, self))


def measure(space: ModelSpace, model: Array, regions: Sequence[Region]) -> Quantities:
    """The quantities of one model, at its dates."""
    models = space.by_date(model)
    weights, volumes = space.reservoir.mean_weights(), space.volumes(model)
    masks = [region.cells for region in regions]
    means = [np.average(models[:, cells], axis=1, weights=weights[cells]) for cells in masks]
    totals = [volumes[:, cells].sum(axis=1) for cells in masks]
    return Quantities(models, np.transpose(means), np.transpose(totals))


def reported_volumes(space: ModelSpace, model: Array, cells: Mask, table: Array) -> Array:
    """`_at_surveys` for the volume change in these cells. Under creep it curves in an interval."""
    if not (time := space.time).has_rates:
        return table
    equivalent = space.reservoir.law.equivalent_pressure(model[:, cells])
    elastic = equivalent @ space.reservoir.unit_volumes()[cells]
    linear, exact = _at_surveys(time, table), space.history(time.surveys, of_strain=True) @ elastic
    curved = linear + (exact - linear[0])
    curved[curved * linear <= 0] = 0  # no end is taken past 0, which may be a bound
    return np.array([exact, *np.minimum(curved[1:2], exact), *np.maximum(curved[2:], exact)])


def _at_surveys(time: Timeline, table: Array) -> Array:
    """A row of values by period, and any rows of their low and high ends, at the result's dates."""
    return np.array([*map(time.at_surveys, table[:, -time.count :], (0, -1, 1))])


def with_regions(
    result: Result, space: ModelSpace, regions: Sequence[Region], ranges: Sequence[Quantities] = ()
) -> Result:
    """The result with the named regions or else its compartments, and any 5% and 95% values."""
    listed, time = regions or find_compartments(space, result.model), space.time
    found = measure(space, result.model, listed).by_period(time)

    def rows(mean: str, volume: str, means: Array, volumes: Array) -> list[Any]:
        """An entry for each column of the two tables, whose rows are the values and any ends."""
        columns = dict(zip((mean, "low", "high"), means.tolist(), strict=False))
        for key, values in zip((volume, "volume_low_m3", "volume_high_m3"), volumes, strict=False):
            columns[key] = values.tolist() if space.grid.has_volume else [None] * len(values)
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    entries = []
    for index, region in enumerate(listed):
        means = np.array([source.means[:, index] for source in (found, *ranges)])
        volumes = np.array([source.volumes[:, index] for source in (found, *ranges)])
        dated = reported_volumes(space, result.model, region.cells, volumes)
        by_date = rows("mean", "volume_change_m3", _at_surveys(time, means), dated)
        entry = cast(RegionSummary, {"name": region.name, **by_date[-1]})
        entry["cells"] = int(region.cells.sum())
        if time.is_series:
            entry["by_date"] = by_date
        if time.has_rates:
            rates = (table[:, : -time.count] / time.years for table in (means, volumes))
            by_interval, days = rows("rate", "volume_rate_m3", *rates), np.asarray(time.dates)
            spans = zip(days[:-1], days[1:], by_interval, strict=True)
            entry["by_interval"] = [{"start": str(a), "end": str(b)} | row for a, b, row in spans]
        entries.append(entry)
    summary = result.summary.copy()
    summary["regions" if regions else "compartments"] = entries
    return replace(result, summary=summary, regions=tuple(region.cells for region in listed))
