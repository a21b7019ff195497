"""The effect of the cells near each station, through the kernel's narrowest Gaussians.

Where cells are as wide as the depth, the motion has detail between their centres that no grid of
their spacing can carry. That detail has a short reach, so it is a sparse matrix, in which every
station has the same pattern of cells around it. A station's row depends only on its place within
its cell, its elevation and its direction. As a short series in those, all the rows are one dense
product.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import DTypeLike
from scipy import sparse

from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.greens import gaussians
from boundtv_cli.physics.greens.gaussians import Kernel
from boundtv_cli.physics.operators.separable import rectangle_responses
from boundtv_cli.physics.source_grid import SourceGrid, Stations

# Entries computed at a time, so that temporaries stay in the cache. A judgement.
BATCH_ENTRIES = 1 << 17
# Beyond this degree, a series is no quicker than the integrals themselves. It is reached by cells
# about five depths wide. A judgement.
MAX_DEGREE = 36

_Rows = Callable[[Stations, Array, Array], Array]
"""From stations and their places within a cell along y and x, to (stations, modes, pattern)."""


def near_field(
    grid: SourceGrid, stations: Stations, kernel: Kernel, error: float, dtype: DTypeLike
) -> sparse.csr_array:
    """(stations, cells): the effect of all of `kernel`, to within `error` of the norm."""
    reach, height = kernel.cutoff_radius(error / 2), grid.top + stations.extent[2][0]
    along_y, along_x = (_Window(edges, reach, kernel.widths) for edges in grid.edges)

    def whole(some: Stations, y: Array, x: Array) -> Array:
        return rectangle_responses(kernel, some, along_y.integrals(y), along_x.integrals(x))

    rows, columns = _pattern(whole, stations, error / kernel.normalisation.max())

    def exact(some: Stations, y: Array, x: Array) -> Array:
        return whole(some, y, x)[:, :, rows, columns]

    # The motion is analytic to within `height` of the real axis, which sets the series' degree.
    degrees = [math.ceil(math.log(4 / error) / math.asinh(2 * height / s)) for s in grid.steps]
    effects: _Rows = exact
    terms = math.prod(degrees) * len(kernel.elevation_modes) * len(stations.direction_basis)
    if max(degrees) <= MAX_DEGREE and terms < 2 * len(stations):
        along = along_y.series(degrees[0])[:, :, rows], along_x.series(degrees[1])[:, :, columns]
        effects = _as_series(kernel, stations.direction_basis, *along, error, dtype)

    (row, y), (column, x) = along_y.locate(stations.y), along_x.locate(stations.x)
    reached = (row > -along_y.side) & (row < along_y.cells)
    reached &= (column > -along_x.side) & (column < along_x.cells)
    members, strengths = np.flatnonzero(reached), kernel.strengths(grid).astype(dtype)
    values = np.empty((len(members), len(rows)), dtype=dtype)
    first, offsets = (row * along_x.cells + column)[members], rows * along_x.cells + columns
    cells = first.astype(np.int32)[:, None] + offsets.astype(np.int32)

    # A cell beyond the map has no effect, so any index serves for it.
    rim = np.flatnonzero(along_y.overhangs(row[members]) | along_x.overhangs(column[members]))
    on_map = (
        along_y.holds(row[members[rim]])[:, rows] & along_x.holds(column[members[rim]])[:, columns]
    )
    cells[rim] *= on_map
    step = max(1, BATCH_ENTRIES // (len(rows) * len(strengths)))
    for start in range(0, len(members), step):
        batch = slice(start, start + step)
        some = members[batch]
        found = effects(stations.take(some), y[some], x[some])
        if strengths.ndim == 1:
            np.multiply(found[:, 0], strengths[0], out=values[batch])
        else:
            own = strengths.reshape(len(strengths), -1).take(cells[batch], axis=1)
            values[batch] = np.einsum("slw,lsw->sw", found, own)
    values[rim] *= on_map
    starts = (np.append(0, np.cumsum(reached)) * len(rows)).astype(np.int32)
    return sparse.csr_array(
        (values.ravel(), cells.ravel(), starts), shape=(len(stations), math.prod(grid.shape))
    )


class _Window:
    """Along one axis, the `side` cells within reach of a station."""

    def __init__(self, edges: Array, reach: float, widths: Array) -> None:
        self.cells, self._step = len(edges) - 1, np.ptp(edges) / (len(edges) - 1)
        self.side = math.ceil(2 * reach / self._step) + 1
        self._start, self._reach, self._widths = edges[0], reach, widths

    def locate(self, positions: Array) -> tuple[Array, Array]:
        """The first cell of each station's window, and the fraction of a cell that is left over."""
        first, fraction = np.divmod((positions - self._reach - self._start) / self._step, 1)
        return first.astype(np.int64), fraction

    def overhangs(self, first: Array) -> Array:
        """Whether the windows that start at these cells reach beyond the map."""
        return np.asarray((first < 0) | (first + self.side > self.cells))

    def holds(self, first: Array) -> Array:
        """(windows, side): whether each cell of these windows is on the map."""
        cells = first[:, None] + np.arange(self.side)
        return np.asarray((cells >= 0) & (cells < self.cells))

    def integrals(self, fraction: Array) -> tuple[Array, Array | None]:
        """(stations, side, j) twice: the Gaussians and their slopes, integrated over each cell."""
        offsets = self._reach + self._step * (fraction[:, None] - np.arange(self.side + 1))
        return gaussians.over_cells(offsets, self._widths)

    def series(self, degree: int) -> Array:
        """(2, degree + 1, side, j): the Chebyshev coefficients of `integrals` in the fraction."""
        nodes = chebyshev.chebpts1(degree + 1)
        known = np.array(self.integrals((nodes + 1) / 2))
        flat = np.linalg.solve(
            chebyshev.chebvander(nodes, degree), known.reshape(2, len(nodes), -1)
        )
        return np.asarray(flat.reshape(known.shape))


def _pattern(effects: _Rows, stations: Stations, loss: float) -> tuple[Array, Array]:
    """The rows and columns of a window's cells, without those whose effects sum to `loss`."""
    places = np.linspace(0, 1, 3)
    y, x, z, axis = (
        values.ravel() for values in np.meshgrid(places, places, stations.extent[2], range(3))
    )
    directions = np.diag(np.abs(stations.direction_basis).sum(axis=0))[axis]
    sizes = np.abs(effects(Stations(x, y, z, directions), y, x)).max(axis=(0, 1))
    ranked = np.sort(sizes, axis=None)
    dropped = min(int(np.searchsorted(np.cumsum(ranked), loss)), ranked.size - 1)
    rows, columns = np.nonzero(sizes >= ranked[dropped])
    return rows, columns


def _as_series(
    kernel: Kernel, axes: Array, along_y: Array, along_x: Array, error: float, dtype: DTypeLike
) -> _Rows:
    """The rows as a sum of terms ψ_c(z) · (direction along an axis) · T_p(y) · T_q(x).

    `along_y` and `along_x` are `_Window.series` at the cells of the pattern.
    """
    along_y, along_x = along_y.transpose(0, 2, 1, 3), along_x.transpose(0, 2, 3, 1)
    terms, tables = [], []
    for mode, axis in np.ndindex(len(kernel.elevation_modes), len(axes)):
        east, north, up = axes[axis]
        value, slope = kernel.weights[mode].transpose(1, 0, 2)[:, :, None, None]
        table = (along_y[0] * (up * value) + along_y[1] * (north * slope)) @ along_x[0]
        table += (along_y[0] * (east * slope)) @ along_x[1]
        # The terms that are dropped have either sign, and fall off geometrically.
        p, q = np.nonzero(
            np.linalg.norm(table, axis=1).max(axis=0) * kernel.normalisation.max() > error / 4
        )
        terms.append((mode, axis, p, q))
        tables.append(table[:, :, p, q].reshape(table[..., 0, 0].size, len(p)))
    coefficients = np.hstack(tables).T.astype(dtype)
    duals = axes / np.sum(axes**2, axis=1, keepdims=True)

    def rows(stations: Stations, y: Array, x: Array) -> Array:
        heights, shares = kernel.elevation_modes.at(stations.z), duals @ stations.direction.T
        t_y, t_x = (
            np.ascontiguousarray(chebyshev.chebvander(2 * at - 1, count - 1).T, dtype)
            for at, count in ((y, along_y.shape[2]), (x, along_x.shape[3]))
        )
        products = [
            (t_y * (heights[mode] * shares[axis]).astype(dtype))[p] * t_x[q]
            for mode, axis, p, q in terms
        ]
        return np.asarray(np.vstack(products).T @ coefficients).reshape(
            len(y), len(kernel.depth_modes), -1
        )

    return rows
