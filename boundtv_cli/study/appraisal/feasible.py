"""The least and greatest value that bounds, constraints and the overburden allow each quantity."""

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.study.appraisal.regions import Quantities, measure
from boundtv_cli.study.appraisal.settings import Region
from boundtv_cli.study.diagnosis.model import overburden


def sum_weights(inputs: InversionInputs, region: Region) -> Array:
    """(2, *cells): the weights that give a region's mean, and those that give its volume."""
    reservoir = inputs.reservoir
    mean = region.cells * reservoir.mean_weights()
    volume = region.cells * reservoir.unit_volumes()
    return np.array([mean / mean.sum(), volume])


def feasible(
    inputs: InversionInputs, regions: list[Region], factors: list[float]
) -> tuple[Quantities, Quantities]:
    """The lower and the upper limits, at the factor on the compressibility that allows most."""
    rocks = [inputs.with_compressibility(factor) for factor in factors] or [inputs]
    lows, highs = zip(*(_limits(rock, regions) for rock in rocks), strict=True)
    return (
        Quantities(*(np.min(kind, axis=0) for kind in zip(*lows, strict=True))),
        Quantities(*(np.max(kind, axis=0) for kind in zip(*highs, strict=True))),
    )


def _limits(inputs: InversionInputs, regions: list[Region]) -> tuple[Quantities, Quantities]:
    """The limits for one rock. A constraint limits only the quantity that it is on."""
    reservoir, constraints = inputs.reservoir, inputs.constraints
    weight = np.broadcast_to(overburden(inputs), inputs.space.shape)
    lower, upper = (np.clip(side * weight, *inputs.space.bounds()) for side in (-1, 1))
    linear = reservoir.law.linear
    if constraints is not None:
        on_model = constraints.rows.take(np.flatnonzero(~constraints.volume | linear))
        _, lower, upper = on_model.fold(lower, upper)
    if inputs.time.sign:
        onward = slice(None, None, inputs.time.sign)  # the order in which the model rises
        lower = np.maximum.accumulate(lower[onward])[onward]
        upper = np.minimum.accumulate(upper[onward][::-1])[::-1][onward]
    least, most = (measure(inputs.space, bound, regions) for bound in (lower, upper))
    _tighten(inputs, regions, least, most)
    return least, most


def _tighten(
    inputs: InversionInputs, regions: list[Region], least: Quantities, most: Quantities
) -> None:
    """Narrow in place, date by date, the limits of each mean and volume that a constraint is on."""
    constraints = inputs.constraints
    if constraints is None:
        return
    # A row is a multiple of the weights if the two have the same weighted mean of random marks.
    rows, linear = constraints.rows, inputs.reservoir.law.linear
    marks = np.random.default_rng(0).random((inputs.time.count, inputs.reservoir.inside.size))
    totals, marked = rows.matrix.sum(axis=1), rows.matrix @ marks.ravel()

    def narrow(weights: Array, low: Array, high: Array, *, volume: bool) -> None:
        expected = np.outer(totals, marks @ weights / weights.sum())
        same = np.isclose(marked[:, None], expected, 1e-11, 0)
        same &= ((totals != 0) & (linear | (constraints.volume == volume)))[:, None]
        for row, date in np.argwhere(same):
            ends = np.sort(np.array([rows.low[row], rows.high[row]]) * weights.sum() / totals[row])
            low[date], high[date] = max(low[date], ends[0]), min(high[date], ends[1])

    for index, region in enumerate(regions):
        for_mean, for_volume = sum_weights(inputs, region).reshape(2, -1)
        narrow(for_mean, least.means[:, index], most.means[:, index], volume=False)
        narrow(for_volume, least.volumes[:, index], most.volumes[:, index], volume=True)
