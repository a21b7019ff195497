"""Which cells a polygon holds, and which edges between cells a trace cuts.

A point is inside a polygon if a ray from it crosses the rings an odd number of times.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from boundtv_cli.core.arrays import Array, Mask


def _crossings(trace: Array, x: Array, y: Array) -> Array:
    """(y, x + 1): in each row of centres, the trace's crossings just before each centre."""
    counts = np.zeros((len(y), len(x) + 1), dtype=np.int32)
    for (x0, y0), (x1, y1) in pairwise(trace.tolist()):
        rows = np.arange(*np.searchsorted(y, sorted((y0, y1))))
        if len(rows):
            counts[rows, np.searchsorted(x, x0 + (y[rows] - y0) * (x1 - x0) / (y1 - y0))] += 1
    return counts


def contains(polygons: Sequence[Sequence[Array]], x: Array, y: Array) -> Mask:
    """Mark, as [y, x], the points of the lattice with axes x and y that lie in any polygon.

    Each polygon is a list of rings (vertices, 2), with the holes after the rim.
    """
    inside = np.zeros((len(y), len(x)), dtype=bool)
    for rings in polygons:
        counts = np.sum([_crossings(np.vstack([ring, ring[:1]]), x, y) for ring in rings], axis=0)
        inside |= np.cumsum(counts, axis=1)[:, :-1] % 2 == 1
    return inside


def cuts(trace: Array, x: Array, y: Array) -> tuple[Mask, Mask]:
    """Two masks (y, x) of the centres that the trace (vertices, 2) separates from the next one.

    The first is for the next centre along y, and the second along x.
    """
    along_x = _crossings(trace, x, y)[:, 1:] > 0
    along_y = _crossings(trace[:, ::-1], y, x)[:, 1:].T > 0
    along_x[:, -1] = along_y[-1] = False
    return along_y, along_x


def contains_points(polygons: Sequence[Sequence[Array]], x: Array, y: Array) -> Mask:
    """Mark the scattered points that lie in any polygon, by the same rule as `contains`."""
    order = np.argsort(y, axis=None)
    east, north = x.ravel()[order], y.ravel()[order]
    inside = np.zeros(x.size, dtype=bool)
    for rings in polygons:
        odd = np.zeros(x.size, dtype=bool)
        for ring in rings:
            for (x0, y0), (x1, y1) in pairwise(np.vstack([ring, ring[:1]]).tolist()):
                if y0 != y1:
                    rows = slice(*np.searchsorted(north, sorted((y0, y1))))
                    odd[rows] ^= east[rows] >= x0 + (north[rows] - y0) * (x1 - x0) / (y1 - y0)
        inside[order[odd]] = True
    return inside.reshape(x.shape)


def _side(start: Array, stop: Array, point: Array) -> Array:
    """A number that is positive where `point` lies to the left of the line from start to stop."""
    along, towards = stop - start, point - start
    return np.asarray(along[..., 0] * towards[..., 1] - along[..., 1] * towards[..., 0])


class ShapeIndex:
    """A spatial index of small polygons or segments (shapes, vertices, 2), in square buckets."""

    def __init__(self, shapes: Array) -> None:
        self.shapes = shapes
        low, high = shapes.min(axis=1), shapes.max(axis=1)
        self._origin, span = low.min(axis=0), high.max(axis=0) - low.min(axis=0)
        # With buckets this wide, both they and their entries number a few per shape.
        typical = np.sqrt(np.mean(np.square(high - low)))
        self._width = float(max(typical, span.max() / np.sqrt(4 * len(shapes)))) or 1.0
        self._counts = (span // self._width).astype(np.intp) + 1
        shape, bucket = self._buckets(low, high)
        order = np.argsort(bucket, kind="stable")
        self._entries = shape[order]
        self._starts = np.searchsorted(bucket[order], np.arange(self._counts.prod() + 1))

    def _buckets(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Index pairs (box, bucket) of each box, from `low` to `high`, and the buckets it meets."""
        first, last = (
            np.clip((at - self._origin) // self._width, 0, self._counts - 1).astype(np.intp)
            for at in (low, high)
        )
        sizes = last - first + 1
        box, rank = _group_and_rank(sizes.prod(axis=1))
        north, east = np.divmod(rank, sizes[box, 0])
        return box, (first[box, 1] + north) * self._counts[0] + first[box, 0] + east

    def _candidates(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Index pairs (box, shape) that share a bucket, which include all that overlap."""
        box, bucket = self._buckets(low, high)
        pair, rank = _group_and_rank(self._starts[bucket + 1] - self._starts[bucket])
        return box[pair], self._entries[self._starts[bucket[pair]] + rank]

    def holding(self, points: Array) -> Array:
        """The index of the last polygon that contains each point (n, 2), rim included, or −1."""
        point, shape = self._candidates(points, points)
        start, at = self.shapes[shape], points[point, None]
        stop = np.roll(start, -1, axis=1)
        side = _side(start, stop, at)
        straddles = (start[..., 1] <= at[..., 1]) != (stop[..., 1] <= at[..., 1])
        odd = np.sum(straddles & ((side > 0) == (stop[..., 1] > start[..., 1])), axis=1) % 2 == 1
        between_ends = np.sum((start - at) * (stop - at), axis=-1) <= 0
        on_rim = (np.abs(side) <= 1e-9 * self._width**2) & between_ends
        inside, found = odd | on_rim.any(axis=1), np.full(len(points), -1)
        np.maximum.at(found, point[inside], shape[inside])
        return found

    def crossed(self, segments: Array) -> Array:
        """The indices of the shapes, here segments, that any of `segments` (n, 2, 2) crosses.

        An end that lies on the other segment counts as being to one side of it, so that a trace
        through a centre or a corner cuts once, and not twice or never.
        """
        segment, shape = self._candidates(segments.min(axis=1), segments.max(axis=1))
        (a, b), (c, d) = segments[segment].swapaxes(0, 1), self.shapes[shape].swapaxes(0, 1)
        nudge = 1e-7 * self._width * np.array([1, 0.618])
        c, d = c + nudge, d + nudge
        apart = (_side(a, b, c) > 0) != (_side(a, b, d) > 0)
        return np.unique(shape[apart & ((_side(c, d, a) > 0) != (_side(c, d, b) > 0))])


def _group_and_rank(counts: Array) -> tuple[Array, Array]:
    """For groups of these sizes, each member's group and its place within the group."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]
