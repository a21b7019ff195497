"""A reservoir whose cells are the columns of a simulator's corner-point grid."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.physics import shapes
from boundtv_cli.physics.corner_point import (
    CornerPointGrid,
    Nuclei,
    areas_of,
    continued,
    corners_of,
)
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.problem.result import Result

# A coarser reservoir merges the nuclei of a column that lie within this share of the least depth
# of each other. Merging changes the motion by about the square of that share: a judgement.
MERGED_DEPTHS = 0.05


@dataclass(frozen=True, kw_only=True)
class ColumnReservoir(Reservoir):
    """A reservoir whose model is [j, i], and whose `inside` marks columns with an active cell."""

    grid: CornerPointGrid
    active: Mask
    """(k, j, i): the active cells of the grid that was read. A copy for the solver, whether framed
    or coarser, keeps this array unchanged."""

    def within(self, polygons: Sequence[Sequence[Array]]) -> Mask:
        """The columns whose centroids lie in any polygon."""
        return shapes.contains_points(polygons, *self.grid.points)

    def locate(self, x: Array, y: Array) -> Array:
        """The flat index of the reservoir's column at each place on the map, or else −1."""
        found = self._outlines.holding(np.column_stack([x, y]))
        return np.where(found < 0, -1, self._columns[found])

    @cached_property
    def _columns(self) -> Array:
        return np.flatnonzero(self.inside)

    @cached_property
    def _outlines(self) -> shapes.ShapeIndex:
        return shapes.ShapeIndex(self.grid.corners[self.inside])

    def mean_weights(self) -> Array:
        """Each column's weight in the mean of the model over a region: its bulk volume."""
        return np.asarray(self.grid.areas() * self.grid.thickness)

    def cell_size(self) -> float:
        """The mean area of a column."""
        return float(self.grid.areas()[self.inside].mean())

    def with_grid(self, result: Result) -> Result:
        """The result with the columns' corners and centroids, and the grid's active cells."""
        centres = np.stack(self.grid.points, axis=-1)
        return replace(
            result, corners=self.grid.corners, column_centres=centres, active=self.active
        )

    def face_lengths(self) -> list[Array]:
        """Along j and along i, the length on the map of the face that a column shares."""
        corners = self.grid.corners
        return [np.linalg.norm(corners[:, :, 2] - corners[:, :, n], axis=-1) for n in (3, 1)]

    def cut_by(self, trace: Array) -> Mask:
        """Along each axis, whether a fault passes between each column and the next.

        A piece of the trace that is exactly a face cuts that face. Any other piece cuts the
        straight lines between neighbouring centroids that it crosses.
        """
        cut = np.zeros((2, *self.grid.shape), dtype=bool)
        segments = np.stack([trace[:-1], trace[1:]], axis=1)
        face = np.array([self._faces.get(piece.tobytes(), -1) for piece in _ordered(segments)], int)
        cut.flat[face[face >= 0]] = True
        if np.any(face < 0) and len(self._edges):
            cut.flat[self._edges[self._links.crossed(segments[face < 0])]] = True
        return cut

    @cached_property
    def _edges(self) -> Array:
        """The flat indices, in (axis, j, i), of the faces between two columns."""
        inner = np.ones((2, *self.grid.shape), dtype=bool)
        inner[0, -1] = inner[1, :, -1] = False
        return np.flatnonzero(inner)

    @cached_property
    def _faces(self) -> dict[bytes, int]:
        """Each of `_edges`, by the bytes of its two ends."""
        corners = self.grid.corners
        ends = np.array([corners[:, :, [3, 2]], corners[:, :, [1, 2]]]).reshape(-1, 2, 2)
        keys = (piece.tobytes() for piece in _ordered(ends[self._edges]))
        return dict(zip(keys, self._edges.tolist(), strict=True))

    @cached_property
    def _links(self) -> shapes.ShapeIndex:
        """For each of `_edges`, the line between the centroids on its two sides."""
        centres = np.stack(self.grid.points, axis=-1)
        links = [np.stack([centres, np.roll(centres, -1, axis)], axis=2) for axis in (0, 1)]
        return shapes.ShapeIndex(np.reshape(links, (-1, 2, 2))[self._edges])

    def traces_along(self, faces: Array) -> list[Array]:
        """Faces, as rows of (axis, j, i), joined end to end into traces on the map."""
        neighbours: dict[tuple[int, int], list[tuple[int, int]]] = {}
        for axis, j, i in faces.tolist():
            one, other = (j + 1 - axis, i + axis), (j + 1, i + 1)
            neighbours.setdefault(one, []).append(other)
            neighbours.setdefault(other, []).append(one)
        traces, nodes = [], self._nodes
        # Starting from the loose ends gives the fewest traces.
        for start in sorted(neighbours, key=lambda node: len(neighbours[node]) % 2 == 0):
            while neighbours[start]:
                path = [start]
                while neighbours[path[-1]]:
                    path.append(neighbours[path[-1]].pop())
                    neighbours[path[-1]].remove(path[-2])
                traces.append(nodes[tuple(np.transpose(path))])
        return traces

    @cached_property
    def _nodes(self) -> Array:
        return self.grid.nodes

    def coarser(self, width: float, least: int) -> "ColumnReservoir":
        """This reservoir with blocks of columns merged into ones about `width` metres wide.

        Each axis keeps at least `least` columns. A uniform model causes the same volume change and
        nearly the same motion as before, because the nuclei stay where they are.
        """
        grid, starts = self.grid, []
        for count, step in zip(grid.shape, grid.steps, strict=True):
            wanted = fft.next_fast_len(max(least, math.ceil(count * step / width)), real=True)
            starts.append(np.linspace(0, count, min(wanted, count) + 1).round().astype(int))
        if tuple(len(start) - 1 for start in starts) == grid.shape:
            return self
        row, column = (np.repeat(np.arange(len(at) - 1), np.diff(at)) for at in starts)
        shape = row[-1] + 1, column[-1] + 1
        block = row[:, None] * shape[1] + column  # the coarse column that each column joins
        weights = np.where(self.inside, grid.areas(), 0)

        def total(values: Array) -> Array:
            return np.bincount(block.ravel(), values.ravel()).reshape(shape)

        area = total(weights)
        inside = area > 0

        def mean(values: Array) -> Array:
            if not values.ndim:
                return values
            means = total(np.where(self.inside, values, 0) * weights) / np.where(inside, area, 1)
            return np.where(inside, means, values[self.inside].flat[0])

        gain, nodes = mean(grid.gain), grid.nodes[np.ix_(*starts)]
        fine = _merged(grid.nuclei, MERGED_DEPTHS * grid.top)
        owner = block.ravel()[fine.column]
        share = np.broadcast_to(grid.gain, grid.shape).ravel()[fine.column]
        share = share / np.broadcast_to(gain, shape).ravel()[owner]
        nuclei = replace(fine, column=owner, area=fine.area * share)
        areas = np.where(inside, area, areas_of(nodes))
        coarse = CornerPointGrid.of(nodes, nuclei, areas, mean(grid.thickness))
        return self._on(replace(coarse, gain=gain, earth=grid.earth), inside, mean)

    def framed(self) -> tuple["ColumnReservoir", tuple[slice, ...]]:
        """The reservoir that the solver gets, and the window in it that is this one.

        A counted edge needs a frame of inactive columns for the model to step down to.
        """
        grid = self.grid
        if not self.counted_edge:
            return self, (slice(None), slice(None))
        pads = [(1, fft.next_fast_len(count + 2, real=True) - count - 1) for count in grid.shape]
        window = tuple(slice(1, 1 + count) for count in grid.shape)

        def padded(values: Array) -> Array:
            return np.pad(values, pads, mode="edge") if values.ndim else values

        inside = np.pad(self.inside, pads)
        nodes = continued(np.pad(grid.nodes, [*pads, (0, 0)], constant_values=np.nan))
        corners = corners_of(nodes)
        centres = corners.mean(axis=2)
        centres[window] = np.stack(grid.points, axis=-1)
        moved = np.arange(inside.size).reshape(inside.shape)[window].ravel()
        larger = replace(
            grid,
            x_edges=np.arange(inside.shape[1] + 1) - 0.5,
            y_edges=np.arange(inside.shape[0] + 1) - 0.5,
            depth=padded(grid.depth),
            thickness=padded(grid.thickness),
            gain=padded(grid.gain),
            corners=corners,
            centre_x=centres[..., 0],
            centre_y=centres[..., 1],
            column_areas=padded(grid.column_areas),
            nuclei=replace(grid.nuclei, column=moved[grid.nuclei.column]),
        )
        return self._on(larger, inside, padded), window

    def _on(
        self, grid: CornerPointGrid, inside: Mask, carry: Callable[[Array], Array]
    ) -> "ColumnReservoir":
        """This reservoir on other columns, to which `carry` takes each array."""
        return replace(
            self,
            grid=grid,
            inside=inside,
            lower=carry(self.lower),
            upper=carry(self.upper),
            start=carry(self.start),
            expansion=carry(self.expansion),
        )


def _ordered(segments: Array) -> Array:
    """Segments (segments, 2, 2), each turned so that its lesser end comes first."""
    (x0, y0), (x1, y1) = segments.transpose(1, 2, 0)
    turned = (x0 > x1) | ((x0 == x1) & (y0 > y1))
    return np.where(turned[:, None, None], segments[:, ::-1], segments)


def _merged(nuclei: Nuclei, height: float) -> Nuclei:
    """The nuclei, with those of one column and one slice of this height merged into one."""
    level = ((nuclei.depth - nuclei.depth.min()) // height).astype(np.intp)
    levels = level.max() + 1
    keys, group = np.unique(nuclei.column * levels + level, return_inverse=True)
    area = np.bincount(group, nuclei.area)
    x, y, depth = (
        np.bincount(group, nuclei.area * at) / area for at in (nuclei.x, nuclei.y, nuclei.depth)
    )
    return Nuclei(x=x, y=y, depth=depth, column=keys // levels, area=area)
