"""The mean and the volume change of each region, at each date.

A region's mean is Σ w·m / Σ w over its cells, with w from `Reservoir.mean_weights`, in the model's
unit. Its volume change is the sum of `Reservoir.volumes`, in m³, and is negative for compaction.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.problem.result import Result
from boundtv_cli.problem.summary import RegionSummary, RegionValues
from boundtv_cli.study.appraisal.compartments import find_compartments
from boundtv_cli.study.appraisal.settings import Region


class Quantities(NamedTuple):
    """A number for each thing that gets a range."""

    cells: Array
    """(dates, *cells)."""
    means: Array
    """(regions, dates), and likewise `volumes`."""
    volumes: Array


def measure(reservoir: Reservoir, model: Array, regions: Sequence[Region]) -> Quantities:
    """The quantities of one model."""
    models = model.reshape(-1, *reservoir.grid.shape)
    weights, volumes = reservoir.mean_weights(), reservoir.volumes(models)
    masks = [region.cells for region in regions]
    return Quantities(
        models,
        np.array([np.average(models[:, cells], axis=1, weights=weights[cells]) for cells in masks]),
        np.array([volumes[:, cells].sum(axis=1) for cells in masks]),
    )


def listed_regions(reservoir: Reservoir, model: Array, named: Sequence[Region]) -> list[Region]:
    """The named regions, or if there are none, the compartments of the model."""
    return list(named or find_compartments(reservoir, model))


def with_regions(
    result: Result,
    reservoir: Reservoir,
    regions: Sequence[Region],
    ranges: tuple[Quantities, Quantities] | None = None,
) -> Result:
    """The result with the `listed_regions`, and with their 5% and 95% values if those are given."""
    listed = listed_regions(reservoir, result.model, regions)
    found = measure(reservoir, result.model, listed)

    def volume(source: Quantities, at: tuple[int, int]) -> float | None:
        return float(source.volumes[at]) if reservoir.grid.has_volume else None

    def values(place: tuple[int, int]) -> RegionValues:
        entry: RegionValues = {"mean": float(found.means[place])}
        entry["volume_change_m3"] = volume(found, place)
        if ranges is not None:
            entry["low"], entry["high"] = (float(end.means[place]) for end in ranges)
            entry["volume_low_m3"], entry["volume_high_m3"] = (volume(end, place) for end in ranges)
        return entry

    entries = []
    for index, region in enumerate(listed):
        entry = cast(RegionSummary, {"name": region.name, **values((index, -1))})
        entry["cells"] = int(region.cells.sum())
        if result.dates is not None:
            entry["by_date"] = [values((index, date)) for date in range(len(result.dates))]
        entries.append(entry)
    summary = result.summary.copy()
    summary["regions" if regions else "compartments"] = entries
    return replace(result, summary=summary, regions=tuple(region.cells for region in listed))
