"""The columns of a reservoir simulator's corner-point grid, as sources of motion.

A column (i, j) is the stack of cells between four pillars, and has one value of the model. Each of
its active cells is a nucleus of strain. A node is the point on the map where a pillar stands.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.source_grid import SourceGrid

# The least area of a column, as a fraction of the largest. A column whose pillars coincide has
# none, and its thickness would be undefined. Any tiny number serves.
MIN_RELATIVE_AREA = 1e-9


@dataclass(frozen=True, kw_only=True)
class Nuclei:
    """A corner-point grid's active cells, each a point source. All fields are (cells,)."""

    x: Array
    y: Array
    depth: Array
    """Metres below z = 0."""
    column: Array
    """The flat index, in the model's shape [j, i], of the column that the cell belongs to."""
    area: Array
    """The cell's share of its column's area, by bulk volume, in m².

    The cell acts as a point source of strength model[column] · gain[column] · area.
    """

    def take(self, rows: Array) -> "Nuclei":
        """The nuclei that `rows` marks or lists."""
        return Nuclei(**{name: values[rows] for name, values in vars(self).items()})


@dataclass(frozen=True, kw_only=True)
class CornerPointGrid(SourceGrid):
    """A source grid whose cells are the columns (i, j) of a corner-point grid.

    `x_edges` and `y_edges` count columns here (0.5, 1.5, ...), so that the centres are i and j.
    `depth` and `thickness` are each column's means, and `geometry` is "simulator".
    """

    corners: Array
    """(j, i, 4, 2): map x and y of each column's corners, in the order (i−, j−), (i+, j−),
    (i+, j+), (i−, j+). They are finite for inactive columns too."""
    centre_x: Array
    """(j, i): map x of each column's centroid; likewise `centre_y`."""
    centre_y: Array
    column_areas: Array
    """(j, i): each column's area on the map, in m²."""
    spacing: tuple[float, float]
    """The typical width of a column along j and along i, in metres."""
    nuclei: Nuclei

    @classmethod
    def of(cls, nodes: Array, nuclei: Nuclei, areas: Array, thickness: Array) -> "CornerPointGrid":
        """The columns between `nodes` (j + 1, i + 1, 2) that hold these nuclei, with a gain of 1.

        `areas` (m²) and `thickness` (m) are (j, i). A column's centre and depth are the means of
        its nuclei's. An inactive one gets the middle of its corners, and the others' mean depth
        and thickness.
        """
        corners = corners_of(nodes)
        shape = corners.shape[:2]

        def column_sums(values: Array) -> Array:
            return np.bincount(nuclei.column, values, shape[0] * shape[1]).reshape(shape)

        weight = column_sums(nuclei.area)
        active = weight > 0
        x, y, depth = (
            column_sums(nuclei.area * at) / np.where(active, weight, 1)
            for at in (nuclei.x, nuclei.y, nuclei.depth)
        )
        along_j, along_i = (
            float(np.median(np.hypot(*(corners[active, n] - corners[active, 0]).T))) for n in (3, 1)
        )
        middle = corners.mean(axis=2)
        return cls(
            geometry="simulator",
            x_edges=np.arange(shape[1] + 1) + 0.5,
            y_edges=np.arange(shape[0] + 1) + 0.5,
            depth=np.where(active, depth, depth[active].mean()),
            thickness=np.where(active, thickness, thickness[active].mean()),
            gain=np.asarray(1.0),
            corners=corners,
            centre_x=np.where(active, x, middle[..., 0]),
            centre_y=np.where(active, y, middle[..., 1]),
            column_areas=areas,
            spacing=(along_j or 1.0, along_i or 1.0),
            nuclei=nuclei,
        )

    @property
    def nodes(self) -> Array:
        """(j + 1, i + 1, 2): map x and y of the corners, each of which four columns share."""
        nodes = np.empty((self.shape[0] + 1, self.shape[1] + 1, 2))
        nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1] = np.moveaxis(
            self.corners, 2, 0
        )
        return nodes

    @property
    def steps(self) -> tuple[float, ...]:
        """The typical width of a column along j and along i, in metres."""
        return self.spacing

    @cached_property
    def extent(self) -> tuple[tuple[float, float], ...]:
        """The least and greatest map x of the nuclei and their columns, and then those of y."""
        active = np.flatnonzero(np.bincount(self.nuclei.column))
        corner_x, corner_y = self.corners.reshape(-1, 4, 2)[active].reshape(-1, 2).T
        # Between leaning pillars, a nucleus can lie beyond its column's corners.
        return tuple(
            (float(min(corners.min(), nuclei.min())), float(max(corners.max(), nuclei.max())))
            for corners, nuclei in ((corner_x, self.nuclei.x), (corner_y, self.nuclei.y))
        )

    @property
    def points(self) -> tuple[Array, ...]:
        """Map x and y of each column's centroid."""
        return self.centre_x, self.centre_y

    @property
    def top(self) -> float:
        """The depth of the shallowest nucleus."""
        return float(self.nuclei.depth.min())

    @property
    def bottom(self) -> float:
        """The depth of the deepest nucleus."""
        return float(self.nuclei.depth.max())

    def deeper(self, metres: float) -> "CornerPointGrid":
        """The same columns moved down by this much, in the same earth."""
        nuclei = replace(self.nuclei, depth=self.nuclei.depth + metres)
        return replace(self, depth=np.asarray(self.depth + metres), nuclei=nuclei)

    def singly(self) -> "CornerPointGrid":
        """The same sources with a column for each nucleus, so that the model is (1, nuclei)."""
        column = self.nuclei.column

        def per_nucleus(values: Array) -> Array:
            return values.reshape(1, -1, *values.shape[2:])[:, column] if values.ndim else values

        return replace(
            self,
            x_edges=np.arange(len(column) + 1) + 0.5,
            y_edges=np.array([0.5, 1.5]),
            depth=self.nuclei.depth[None],
            thickness=per_nucleus(self.thickness),
            gain=per_nucleus(self.gain),
            corners=per_nucleus(self.corners),
            centre_x=self.nuclei.x[None],
            centre_y=self.nuclei.y[None],
            column_areas=self.nuclei.area[None],
            nuclei=replace(self.nuclei, column=np.arange(len(column))),
        )

    def areas(self) -> Array:
        """Each column's area on the map, in m²."""
        return self.column_areas


def corners_of(nodes: Array) -> Array:
    """(j, i, 4, 2): each column's corners, from the map x and y of the nodes (j + 1, i + 1, 2)."""
    return np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], axis=2)


def areas_of(nodes: Array) -> Array:
    """(j, i): each column's area in m², which is half the cross product of its diagonals."""
    one, other = nodes[1:, 1:] - nodes[:-1, :-1], nodes[1:, :-1] - nodes[:-1, 1:]
    areas = np.abs(one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0]) / 2
    return np.asarray(np.maximum(areas, MIN_RELATIVE_AREA * areas.max()))


def continued(nodes: Array) -> Array:
    """The nodes (j + 1, i + 1, 2), with each NaN extrapolated from the nearest known node.

    The slope is that of the even lattice that fits the known nodes best. Files often hold no real
    pillars where the cells are inactive, and a frame around the grid has none.
    """
    missing = np.isnan(nodes[..., 0] + nodes[..., 1])
    if not missing.any():
        return nodes
    from scipy.ndimage import distance_transform_edt

    index, known = np.moveaxis(np.indices(missing.shape), 0, -1), ~missing
    offsets = index[known] - index[known].mean(axis=0)
    steps = np.linalg.lstsq(offsets, nodes[known] - nodes[known].mean(axis=0))[0]
    nearest = distance_transform_edt(missing, return_distances=False, return_indices=True)
    return np.asarray(nodes[tuple(nearest)] + (index - np.moveaxis(nearest, 0, -1)) @ steps)
