"""Making the ranges agree with one another, by interval arithmetic.

1. A whole lies within the sum of its parts' ranges, and a part within the whole's less the others'.
2. Under `time.direction`, both ends of a range move one way.
3. Under rates, a value is the sum of the one before and the interval's change.

The regions' ranges are exact, and are narrowed by one another and by the cells' limits. The cells'
ranges are sampled, so they are widened or narrowed to suit the regions'.

The *terms* of the sums are the regions and then the cells. Estimates are (terms, periods), and the
ends of their ranges are (2, terms, periods), with the low ends first.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.timeline import Timeline
from boundtv_cli.study.appraisal.regions import Quantities
from boundtv_cli.study.appraisal.settings import Region

SWEEPS = 3  # over all the sums; a judgement
SIDES = np.array([-1, 1])[:, None, None]

Ends = tuple[Quantities, Quantities]
Sums = list[tuple[int, Array]]
"""Each whole's number among the terms, with the numbers of its parts."""


class _Terms(NamedTuple):
    """Estimates, with the sizes that make them add up: a mean's weight, or 1 for a volume."""

    values: Array
    sizes: Array

    def reach(self, ends: Array) -> Array:
        """How far each end lies outward from its estimate, times its size."""
        return np.asarray(SIDES * self.sizes * (ends - self.values))

    def moved(self, ends: Array, reach: Array) -> Array:
        """The ends, moved to this reach. One that only rounding would move stays on its bound."""
        unmoved = np.isclose(reach, self.reach(ends), rtol=1e-9, atol=0)
        return np.where(unmoved, ends, self.values + SIDES * reach / self.sizes)


def reconciled(
    inputs: InversionInputs,
    regions: list[Region],
    factors: list[float],
    estimate: Quantities,
    ends: Ends,
    limits: Ends,
) -> Ends:
    """The low and the high `ends`, made to agree. All the quantities are by period.

    `limits` are the least and the most that the bounds allow, and `factors` are the rock's.
    """
    inside, time, count = inputs.reservoir.inside, inputs.time, len(regions)
    masks = np.array([region.cells[inside] for region in regions])
    sums, weights = list(_partitions(masks)), inputs.reservoir.mean_weights()[inside]

    def by_term(of_regions: ArrayLike, of_cells: ArrayLike) -> Array:
        """Join (..., periods, regions) and (..., periods, *cells) as (..., terms, periods)."""
        return np.concatenate([of_regions, np.asarray(of_cells)[..., inside]], -1).swapaxes(-1, -2)

    cell_volumes, volume_limits = _cell_volumes(inputs, factors, estimate, limits)
    volumes = _Terms(by_term(estimate.volumes, cell_volumes), np.ones(1))
    volume_ends = by_term([end.volumes for end in ends], volume_limits)
    volume_ends = _narrowed(volumes, volume_ends, sums, time)

    sizes = np.append(masks @ weights, weights)[:, None]
    means = _Terms(by_term(estimate.means, estimate.cells), sizes)
    mean_ends, cell_ends = [end.means for end in ends], np.array([end.cells for end in ends])
    allowed = _narrowed(means, by_term(mean_ends, [limit.cells for limit in limits]), sums, time)

    suited = _suited_to_regions(means, by_term(mean_ends, cell_ends), allowed, masks)[:, count:]
    suited = _one_way(suited[::-1], time)[::-1]  # with the ends swapped, it widens them
    cell_ends[..., inside] = _along_time(suited, time).swapaxes(1, 2)
    low, high = (
        Quantities(cell_ends[side], allowed[side, :count].T, volume_ends[side, :count].T)
        for side in (0, 1)
    )
    return low, high


def _cell_volumes(
    inputs: InversionInputs, factors: list[float], estimate: Quantities, limits: Ends
) -> tuple[Array, Array]:
    """Each cell's volume change by period, and its limits under any of the rock's factors."""
    time, (lower, upper) = inputs.time, limits
    dates = slice(-time.count, None)
    spaces = [inputs.with_compressibility(factor).space for factor in (1.0, *factors)]
    least = np.min([space.volumes(lower.cells[dates]) for space in spaces], axis=0)
    most = np.max([space.volumes(upper.cells[dates]) for space in spaces], axis=0)
    volumes = spaces[0].volumes(estimate.cells[dates])
    return time.with_changes(volumes), time.limits_with_changes(least, most)


def _partitions(masks: Mask) -> Iterator[tuple[int, Array]]:
    """Each region, smallest first, with each way to make it of others and of the cells left over.

    `masks` is (regions, cells). One way is of cells alone, and every region that lies within the
    whole is part of at least one other.
    """
    shared = masks @ masks.T.astype(float)  # the number of cells that two regions have in common
    order = np.argsort(shared.diagonal())
    for whole in order:
        inner = [n for n in order[::-1] if n != whole and shared[n, whole] == shared[n, n]]
        ways: list[list[int]] = [[]]
        unused = inner
        while unused:
            way: list[int] = []
            for n in unused + inner:  # take each that overlaps none taken so far
                if not shared[n, way].any():
                    way.append(n)
            ways.append(way)
            unused = [n for n in unused if n not in way]
        for way in ways:
            left_over = np.flatnonzero(masks[whole] & ~masks[way].any(axis=0))
            yield whole, np.append(way, len(masks) + left_over).astype(int)


def _narrowed(terms: _Terms, ends: Array, sums: Sums, time: Timeline) -> Array:
    """The ends that are left once all three rules have cut them."""
    for _ in range(SWEEPS):
        ends = _along_time(ends, time)
        reach = terms.reach(ends).clip(0)
        for whole, parts in sums:
            reach[:, whole] = np.minimum(reach[:, whole], reach[:, parts].sum(axis=1))
            # A part goes furthest one way when the whole does, and the others go the opposite way.
            room = reach[:, [whole]] + _sum_of_others(reach[::-1, parts])
            reach[:, parts] = np.minimum(reach[:, parts], room)
        ends = terms.moved(ends, reach)
    return ends


def _sum_of_others(reach: Array) -> Array:
    """For each term, the sum of all the other terms' reaches, which may be infinite."""
    endless = np.isinf(reach)
    finite = np.where(endless, 0, reach)
    another_is_endless = endless.sum(axis=1, keepdims=True) > endless
    return np.where(another_is_endless, np.inf, finite.sum(axis=1, keepdims=True) - finite)


def _suited_to_regions(terms: _Terms, ends: Array, allowed: Array, masks: Mask) -> Array:
    """The ends, cut to those allowed, and widened until each region's cells reach as far as it.

    A region's shortfall is shared among its cells, in proportion to the room that each has left.
    """
    room = terms.reach(allowed).clip(0)
    reach = terms.reach(ends).clip(0, room)
    for whole, mask in enumerate(masks):
        cells = len(masks) + np.flatnonzero(mask)
        shortfall = (reach[:, [whole]] - reach[:, cells].sum(axis=1, keepdims=True)).clip(0)
        spare = np.minimum(room[:, cells] - reach[:, cells], shortfall)
        all_spare = spare.sum(axis=1, keepdims=True)
        reach[:, cells] += spare * shortfall / np.maximum(all_spare, shortfall + 1e-200)
    return terms.moved(allowed, reach)


def _one_way(ends: Array, time: Timeline) -> Array:
    """Rule 2: a rising value is above every earlier low end, and below every later high end."""
    if not time.sign:
        return ends
    ends = ends.copy()
    # These are views of `ends`, with the dates in the order in which the value rises.
    low, high = ends[..., -time.count :][..., :: time.sign]
    low[:] = np.maximum.accumulate(low, axis=1)
    high[:, ::-1] = np.minimum.accumulate(high[:, ::-1], axis=1)
    return ends


def _along_time(ends: Array, time: Timeline) -> Array:
    """The ends, once rules 2 and 3 have cut them."""
    ends = _one_way(ends, time)
    if not time.has_rates:
        return ends
    by_period = ends.swapaxes(1, 2).copy()
    changes, values = by_period[:, : -time.count], by_period[:, -time.count :]  # views of it
    for k in range(time.count - 1):
        low, high = values[:, k] + changes[:, k]
        values[:, k + 1] = values[:, k + 1].clip(low, high)
    least, most = time.limits_with_changes(*values)
    return np.asarray(by_period.clip(least, most).swapaxes(1, 2))
