"""The sources and the stations: the reservoir's cells, and where their effect is measured."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.greens.earth import Earth, HalfSpace
from boundtv_cli.physics.greens.kernels import Quantity

# Stations are treated as a lattice if they fill at least one in this many of its points. Derived:
# a scattered station costs about as much to read as that many points of a lattice.
SPARSEST_LATTICE = 12


def centres(edges: Array) -> Array:
    """The middle of each cell."""
    return np.asarray((edges[:-1] + edges[1:]) / 2)


@dataclass(frozen=True, kw_only=True)
class SourceGrid:
    """The reservoir's cells, as sources of motion. Lengths are metres, with x east and y north.

    A cell is filled with nuclei of strain, of total strength gain · model · area, and a positive
    one lifts the ground. `depth`, `thickness` and `gain` are each 0-dimensional, or have `shape`.
    """

    geometry: str
    """One of line, strip, radial (where x is the radius), map and simulator."""
    x_edges: Array
    y_edges: Array | None
    depth: Array
    """Metres below z = 0, to the middle of the cell."""
    thickness: Array
    """Metres; 0 is a sheet."""
    gain: Array
    """What multiplies the model before the kernel: `scale`, or (1−ν)/π times the rock's factor."""
    earth: Earth = field(default_factory=HalfSpace)
    """The rock between the cells and the stations."""

    @property
    def shape(self) -> tuple[int, ...]:
        """(nx,) or (ny, nx)."""
        return tuple(len(edges) - 1 for edges in self.edges)

    @property
    def edges(self) -> tuple[Array, ...]:
        """The cell edges of each axis, in the order of `shape`."""
        return (self.x_edges,) if self.y_edges is None else (self.y_edges, self.x_edges)

    @property
    def steps(self) -> tuple[float, ...]:
        """The cell width along each axis, in the order of `shape`."""
        return tuple(float(edges[-1] - edges[0]) / (len(edges) - 1) for edges in self.edges)

    @property
    def on_map(self) -> bool:
        """Whether the cells cover an area, as opposed to lying along a profile or a radius."""
        return self.y_edges is not None

    @property
    def has_volume(self) -> bool:
        """Whether the reservoir is finite, so that its volume change is a number of m³."""
        return self.geometry in ("map", "radial", "simulator")

    @property
    def extent(self) -> tuple[tuple[float, float], ...]:
        """The least and greatest x that the cells reach, and on a map, then those of y."""
        return tuple((float(edges[0]), float(edges[-1])) for edges in self.edges[::-1])

    @property
    def points(self) -> tuple[Array, ...]:
        """The x of each cell's centre, and on a map its y, as arrays that broadcast to `shape`."""
        axes = np.meshgrid(*map(centres, self.edges), indexing="ij", sparse=True)
        return tuple(axes[::-1])

    @property
    def places(self) -> Array:
        """(2, *shape): the x and the y of every cell's centre. On a profile, y is 0."""
        places = np.zeros((2, *self.shape))
        for axis, at in enumerate(self.points):
            places[axis] = at
        return places

    @property
    def top(self) -> float:
        """The depth of the reservoir's shallowest point."""
        return float(np.min(self.depth - self.thickness / 2))

    @property
    def level(self) -> bool:
        """Whether every cell has the same depth and the same thickness."""
        return self.geometry != "simulator" and not (self.depth.ndim or self.thickness.ndim)

    @property
    def bottom(self) -> float:
        """The depth of the reservoir's deepest point."""
        return float(np.max(self.depth + self.thickness / 2))

    @property
    def room_below(self) -> float:
        """How many metres the reservoir may move down before it reaches a rigid basement."""
        return self.earth.floor - self.bottom

    def deeper(self, metres: float) -> "SourceGrid":
        """The same cells moved down by this much, in the same earth."""
        return replace(self, depth=np.asarray(self.depth + metres))

    def areas(self) -> Array:
        """Each cell's area in m² on `map` and `radial`, and otherwise its length in metres."""
        if self.geometry == "radial":
            return np.pi * np.diff(self.x_edges**2)
        return np.full(self.shape, np.prod(self.steps))


@dataclass(frozen=True)
class Lattice:
    """The distinct coordinates, in ascending order, of stations that lie in rows and columns."""

    y: Array
    x: Array
    flat_index: Array | None
    """Each station's flat index in [y, x], or None if they fill the lattice in that order."""


@dataclass(frozen=True)
class Stations:
    """Where a set is measured, and along which direction: one row for each measured number.

    A row is the displacement u along its direction e, which is e · u in metres.
    """

    x: Array
    y: Array
    z: Array
    """The elevation in metres, positive up."""
    direction: Array
    """(rows, 3): the east, north and up components of e."""
    tilt: bool = False
    """Whether each row is instead the horizontal gradient of uplift along e, e · ∇u_up in radians.

    It is positive where the ground rises toward e, which must be horizontal. The closed forms
    learn of it from `horizontal_quantity`, and the sum of Gaussians in `Kernel.of`.
    """

    def __len__(self) -> int:
        return len(self.x)

    def take(self, rows: Array | slice) -> "Stations":
        """The stations of these rows."""
        return Stations(self.x[rows], self.y[rows], self.z[rows], self.direction[rows], self.tilt)

    @property
    def horizontal_quantity(self) -> Quantity:
        """What the horizontal part of a direction measures. The vertical part measures uplift."""
        return "tilt" if self.tilt else "horizontal"

    def radial(self) -> tuple[Array, Array]:
        """Each station's distance from x = y = 0, and the outward part of its direction."""
        radius = np.hypot(self.x, self.y)
        outward = self.direction[:, 0] * self.x + self.direction[:, 1] * self.y
        return radius, outward / np.where(radius, radius, 1.0)

    @cached_property
    def extent(self) -> tuple[tuple[float, float], ...]:
        """The least and the greatest x, then those of y, and of z."""
        return tuple((float(at.min()), float(at.max())) for at in (self.x, self.y, self.z))

    @cached_property
    def same_direction(self) -> bool:
        """Whether every station has the same direction."""
        return bool(np.array_equal(self.direction[1:], self.direction[:-1]))

    @cached_property
    def direction_basis(self) -> Array:
        """(up to 3, 3): orthogonal vectors that span the directions.

        Each is as long as the largest part that any direction has along it.
        """
        if self.same_direction:
            return self.direction[:1]
        vectors = np.linalg.eigh(self.direction.T @ self.direction)[1].T
        lengths = np.array([np.abs(self.direction @ vector).max() for vector in vectors])
        return np.asarray((vectors * lengths[:, None])[lengths > 1e-12 * lengths.max()])

    @cached_property
    def lattice(self) -> Lattice | None:
        """The rows and columns that the stations lie in, or None if they are scattered."""
        count = len(self)
        # Counting the first row is enough to try the order of a raster, which needs no sorting.
        width = int(np.argmax(self.y != self.y[0])) or count
        if count % width == 0:
            y, x = self.y.reshape(-1, width), self.x.reshape(-1, width)
            if (x == x[0]).all() and (y == y[:, :1]).all():
                ys, row = np.unique(y[:, 0], return_inverse=True)
                xs, column = np.unique(x[0], return_inverse=True)
                if np.array_equal(ys, y[:, 0]) and np.array_equal(xs, x[0]):
                    return Lattice(ys, xs, None)
                return Lattice(ys, xs, (row[:, None] * len(xs) + column).ravel())
        ys, xs = np.unique(self.y), np.unique(self.x)
        if len(ys) * len(xs) > SPARSEST_LATTICE * count:
            return None
        return Lattice(ys, xs, np.searchsorted(ys, self.y) * len(xs) + np.searchsorted(xs, self.x))
