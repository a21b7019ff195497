"""Making the ranges agree with one another, by interval arithmetic.

A whole lies within the sum of its parts' ranges, and a part within the whole's less the others'.
Under `time.direction`, both ends move one way. Under rates, a value is the sum of the one before
and the interval's change. The regions' ranges are exact, and are narrowed by
one another and by the cells' limits. The cells' ranges are sampled, so they give way to those.
An end's reach is its distance from the estimate, times the size that makes the values add up.
"""

from collections.abc import Iterator

import numpy as np

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.timeline import Timeline
from boundtv_cli.study.appraisal.regions import Quantities
from boundtv_cli.study.appraisal.settings import Region

SWEEPS = 3  # over all the sums; a judgement
SIDES = np.array([-1, 1])[:, None, None]


def reconciled(
    inputs: InversionInputs,
    regions: list[Region],
    factors: list[float],
    quantities: list[Quantities],
) -> tuple[Quantities, Quantities]:
    """The low and the high ends, from the estimate, those ends, and the lower and upper limits."""
    inside, time, count = inputs.reservoir.inside, inputs.time, len(regions)
    masks = np.array([region.cells[inside] for region in regions])
    sums, weights = list(_partitions(masks)), inputs.reservoir.mean_weights()[inside]
    cells, means, volumes = (np.array(kind) for kind in zip(*quantities, strict=True))

    def joined(of_regions: Array, of_cells: Array) -> Array:
        """(3, regions + cells, periods): the estimates, and then the low and the high ends."""
        return np.dstack([of_regions[:3], of_cells[..., inside]]).swapaxes(1, 2)

    spaces = [inputs.with_compressibility(factor).space for factor in (1.0, *factors)]
    held, least, most = (
        [space.volumes(cells[n, -time.count :]) for space in spaces] for n in (0, 3, 4)
    )
    limits = time.limits_with_changes(np.min(least, axis=0), np.max(most, axis=0))
    limits = np.array([time.with_changes(held[0]), *limits])
    volumes = _narrowed(joined(volumes, limits), np.ones(1), sums, time)

    sizes = np.append(masks @ weights, weights)[:, None]
    allowed = _narrowed(joined(means, cells[[0, 3, 4]]), sizes, sums, time)
    values, *first = joined(means, cells[:3])
    own, room = ((SIDES * sizes * (np.array(at) - values)).clip(0) for at in (first, allowed))
    reach = np.minimum(own, room)
    for whole, mask in enumerate(masks):
        parts = count + np.flatnonzero(mask)
        short = (reach[:, [whole]] - reach[:, parts].sum(axis=1, keepdims=True)).clip(0)
        spare = np.minimum(room[:, parts] - reach[:, parts], short)
        reach[:, parts] += spare * short / spare.sum(axis=1, keepdims=True).clip(short + 1e-200)
    ends = np.where(np.isclose(reach, room, 1e-9, 0), allowed, values + SIDES * reach / sizes)
    ends = _along_time(_one_way(ends[::-1, count:], time)[::-1], time)
    cells[1:3, :, inside] = ends.swapaxes(1, 2)
    low, high = (
        Quantities(cells[1 + n], allowed[n, :count].T, volumes[n, :count].T) for n in (0, 1)
    )
    return low, high


def _partitions(masks: Mask) -> Iterator[tuple[int, Array]]:
    """Each region, smallest first, with each way to make it of others and of the cells left over.

    `masks` is (regions, cells), and the cells are numbered after the regions.
    """
    shared = masks @ masks.T.astype(float)
    order = np.argsort(shared.diagonal())
    for whole in order:
        inner = [n for n in order[::-1] if n != whole and shared[n, whole] == shared[n, n]]
        ways: list[list[int]] = [[]]
        while unused := [n for n in inner if not any(n in way for way in ways)]:
            ways.append([])
            for n in unused + inner:
                if not shared[n, ways[-1]].any():
                    ways[-1].append(n)
        for way in ways:
            rest = len(masks) + np.flatnonzero(masks[whole] & ~masks[way].any(axis=0))
            yield whole, np.append(way, rest).astype(int)


def _narrowed(stated: Array, sizes: Array, sums: list[tuple[int, Array]], time: Timeline) -> Array:
    """(2, quantities, periods): the ends that are left once each sum has cut whole and parts."""
    values, ends = stated[0], stated[1:]
    for _ in range(SWEEPS):
        ends = _along_time(ends, time)
        before = SIDES * sizes * (ends - values)
        reach = before.clip(0)
        for whole, parts in sums:
            reach[:, whole] = np.minimum(reach[:, whole], reach[:, parts].sum(axis=1))
            endless = np.isinf(reach[::-1, parts])
            back = np.where(endless, 0, reach[::-1, parts])
            room = reach[:, [whole]] + (back.sum(axis=1, keepdims=True) - back)
            room[endless.sum(axis=1, keepdims=True) > endless] = np.inf
            reach[:, parts] = np.minimum(reach[:, parts], room)
        # An end that only rounding would move stays exactly on its bound.
        ends = np.where(np.isclose(reach, before, 1e-9, 0), ends, values + SIDES * reach / sizes)
    return ends


def _one_way(ends: Array, time: Timeline) -> Array:
    """The ends of a value that only rises, or only falls. Given swapped, they widen instead."""
    if not (sign := time.sign):
        return ends
    ends = ends.copy()
    low, high = ends[..., -time.count :]
    low[:, ::sign] = np.maximum.accumulate(low[:, ::sign], axis=1)
    high[:, ::-sign] = np.minimum.accumulate(high[:, ::-sign], axis=1)
    return ends


def _along_time(ends: Array, time: Timeline) -> Array:
    """The ends, once the direction, and each value and change, have cut those next to them."""
    ends = _one_way(ends, time)
    if not time.has_rates:
        return ends
    changes, values = np.split(ends.swapaxes(1, 2).copy(), [-time.count], axis=1)
    for k in range(time.count - 1):
        values[:, k + 1] = values[:, k + 1].clip(*(values[:, k] + changes[:, k]))
    allowed = time.limits_with_changes(*values)
    return np.asarray(np.hstack([changes, values]).clip(*allowed).swapaxes(1, 2))
