"""The mean and the volume change of each region, at each date.

A region's mean is Σ w·m / Σ w over its cells, with w from `Reservoir.mean_weights`, in the model's
unit. Its volume change is the sum of `ModelSpace.volumes`, in m³, and is negative for compaction.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.model_space import ModelSpace
from boundtv_cli.problem.result import Result
from boundtv_cli.problem.summary import RegionSummary, RegionValues
from boundtv_cli.study.appraisal.compartments import find_compartments
from boundtv_cli.study.appraisal.settings import Region


class Quantities(NamedTuple):
    """A number for each cell, and for each region's mean and volume, at each date."""

    cells: Array
    """(dates, *cells)."""
    means: Array
    """(regions, dates), and likewise `volumes`."""
    volumes: Array


def measure(space: ModelSpace, model: Array, regions: Sequence[Region]) -> Quantities:
    """The quantities of one model."""
    models = space.by_date(model)
    weights, volumes = space.reservoir.mean_weights(), space.volumes(model)
    masks = [region.cells for region in regions]
    return Quantities(
        models,
        np.array([np.average(models[:, cells], axis=1, weights=weights[cells]) for cells in masks]),
        np.array([volumes[:, cells].sum(axis=1) for cells in masks]),
    )


def with_regions(
    result: Result,
    space: ModelSpace,
    regions: Sequence[Region],
    ranges: tuple[Quantities, Quantities] | None = None,
) -> Result:
    """The result with the named regions or else its compartments, and any 5% and 95% values."""
    listed = regions or find_compartments(space, result.model)
    found = measure(space, result.model, listed)

    def volume(source: Quantities, at: tuple[int, int]) -> float | None:
        return float(source.volumes[at]) if space.grid.has_volume else None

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
        if space.time.is_series:
            entry["by_date"] = [values((index, date)) for date in range(space.time.count)]
        entries.append(entry)
    summary = result.summary.copy()
    summary["regions" if regions else "compartments"] = entries
    return replace(result, summary=summary, regions=tuple(region.cells for region in listed))
