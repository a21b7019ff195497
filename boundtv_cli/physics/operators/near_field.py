"""The effect of the cells near each station, through the kernel's narrowest Gaussians.

Where cells are as wide as the depth, the motion has detail between their centres that no grid of
their spacing can carry. That detail has a short reach, so it is a sparse matrix, in which every
station has the same stencil of cells around it. A station's row depends only on its place within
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
from boundtv_cli.physics.batches import batches
from boundtv_cli.physics.greens import gaussians
from boundtv_cli.physics.greens.gaussians import Kernel
from boundtv_cli.physics.operators.separable import separable_responses
from boundtv_cli.physics.source_grid import SourceGrid, Stations

# Entries of the matrix computed at a time, so that temporaries stay in the cache. A judgement.
NEAR_BATCH_ENTRIES = 1 << 17
# Beyond this degree, a series is no quicker than the integrals themselves. It is reached by cells
# about five depths wide. A judgement.
MAX_DEGREE = 36

_Rows = Callable[[Stations, Array, Array], Array]
"""From stations and their fractions of a cell along y and x, to (stations, depth modes, ...)."""


def near_field(
    grid: SourceGrid, stations: Stations, kernel: Kernel, error: float, dtype: DTypeLike
) -> sparse.csr_array:
    """(stations, cells): the matrix of all of `kernel`, to within `error` of the norm."""
    radius = kernel.cutoff_radius(error / 2)
    y_window, x_window = (_Window(edges, radius, kernel.widths) for edges in grid.edges)

    def whole_window(batch: Stations, y: Array, x: Array) -> Array:
        return separable_responses(kernel, batch, y_window.integrals(y), x_window.integrals(x))

    rows, columns = _stencil(whole_window, stations, error / kernel.normalisation.max())

    def exact(batch: Stations, y: Array, x: Array) -> Array:
        return whole_window(batch, y, x)[:, :, rows, columns]

    # The motion is analytic to within `height` of the real axis, which sets the series' degree.
    height = grid.top + stations.extent[2][0]
    degrees = [math.ceil(math.log(4 / error) / math.asinh(2 * height / s)) for s in grid.steps]
    terms = math.prod(degrees) * len(kernel.elevation_modes) * len(stations.direction_basis)
    responses: _Rows = exact
    if max(degrees) <= MAX_DEGREE and terms < 2 * len(stations):
        along_y = y_window.series(degrees[0])[:, :, rows]
        along_x = x_window.series(degrees[1])[:, :, columns]
        responses = _as_series(kernel, stations.direction_basis, along_y, along_x, error, dtype)
    strengths = kernel.strengths(grid).astype(dtype)
    return _assemble(stations, (y_window, x_window), (rows, columns), responses, strengths)


class _Window:
    """Along one axis of the map's `cells`, the `side` cells within `radius` metres of a station."""

    def __init__(self, edges: Array, radius: float, widths: Array) -> None:
        self.cells, self._step = len(edges) - 1, np.ptp(edges) / (len(edges) - 1)
        self.side = math.ceil(2 * radius / self._step) + 1
        self._start, self._radius, self._widths = edges[0], radius, widths

    def locate(self, positions: Array) -> tuple[Array, Array]:
        """The first cell of each station's window, and the fraction of a cell that is left over."""
        first, fraction = np.divmod((positions - self._radius - self._start) / self._step, 1)
        return first.astype(np.int64), fraction

    def overlaps(self, first: Array) -> Array:
        """Whether the windows that start at these cells hold any cell of the map."""
        return np.asarray((first > -self.side) & (first < self.cells))

    def overhangs(self, first: Array) -> Array:
        """Whether the windows that start at these cells reach beyond the map."""
        return np.asarray((first < 0) | (first + self.side > self.cells))

    def on_map(self, first: Array) -> Array:
        """(windows, side): whether each cell of these windows is on the map."""
        cells = first[:, None] + np.arange(self.side)
        return np.asarray((cells >= 0) & (cells < self.cells))

    def integrals(self, fraction: Array) -> tuple[Array, Array | None]:
        """(stations, side, j) twice: the Gaussians and their slopes, integrated over each cell."""
        offsets = self._radius + self._step * (fraction[:, None] - np.arange(self.side + 1))
        return gaussians.over_cells(offsets, self._widths)

    def series(self, degree: int) -> Array:
        """(2, degree + 1, side, j): the Chebyshev coefficients of `integrals` in the fraction."""
        nodes = chebyshev.chebpts1(degree + 1)
        samples = np.array(self.integrals((nodes + 1) / 2))
        vandermonde = chebyshev.chebvander(nodes, degree)
        coefficients = np.linalg.solve(vandermonde, samples.reshape(2, len(nodes), -1))
        return np.asarray(coefficients.reshape(samples.shape))


def _stencil(responses: _Rows, stations: Stations, loss: float) -> tuple[Array, Array]:
    """The rows and columns of a window's cells, without the weakest, which sum to `loss`."""
    fractions = np.linspace(0, 1, 3)
    probes = np.meshgrid(fractions, fractions, stations.extent[2], range(3))
    y, x, z, axis = (values.ravel() for values in probes)
    directions = np.diag(np.abs(stations.direction_basis).sum(axis=0))[axis]
    sizes = np.abs(responses(Stations(x, y, z, directions), y, x)).max(axis=(0, 1))
    ranked = np.sort(sizes, axis=None)
    dropped = min(int(np.searchsorted(np.cumsum(ranked), loss)), ranked.size - 1)
    rows, columns = np.nonzero(sizes >= ranked[dropped])
    return rows, columns


def _as_series(
    kernel: Kernel, basis: Array, along_y: Array, along_x: Array, error: float, dtype: DTypeLike
) -> _Rows:
    """The rows as a sum of terms ψ_c(z) · (direction along a `basis` vector) · T_p(y) · T_q(x).

    `along_y` and `along_x` are `_Window.series` at the cells of the stencil.
    """
    y_value, y_slope = along_y.transpose(0, 2, 1, 3)
    x_value, x_slope = along_x.transpose(0, 2, 3, 1)
    terms, tables = [], []
    for mode, axis in np.ndindex(len(kernel.elevation_modes), len(basis)):
        east, north, up = basis[axis]
        value, slope = kernel.weights[mode].transpose(1, 0, 2)[:, :, None, None]
        table = (y_value * (up * value) + y_slope * (north * slope)) @ x_value
        table += (y_value * (east * slope)) @ x_slope
        # The terms that are dropped have either sign, and fall off geometrically.
        sizes = np.linalg.norm(table, axis=1).max(axis=0) * kernel.normalisation.max()
        p, q = np.nonzero(sizes > error / 4)
        terms.append((mode, axis, p, q))
        tables.append(table[:, :, p, q].reshape(table[..., 0, 0].size, len(p)))
    coefficients = np.hstack(tables).T.astype(dtype)
    dual_basis = basis / np.sum(basis**2, axis=1, keepdims=True)

    def rows(stations: Stations, y: Array, x: Array) -> Array:
        psi, components = kernel.elevation_modes.at(stations.z), dual_basis @ stations.direction.T
        t_y, t_x = (
            np.ascontiguousarray(chebyshev.chebvander(2 * fraction - 1, len(series) - 1).T, dtype)
            for fraction, series in ((y, along_y[0]), (x, along_x[0]))
        )
        products = [
            (t_y * (psi[mode] * components[axis]).astype(dtype))[p] * t_x[q]
            for mode, axis, p, q in terms
        ]
        values = np.vstack(products).T @ coefficients
        return np.asarray(values.reshape(len(y), len(kernel.depth_modes), -1))

    return rows


def _assemble(
    stations: Stations,
    windows: tuple[_Window, _Window],
    stencil: tuple[Array, Array],
    responses: _Rows,
    strengths: Array,
) -> sparse.csr_array:
    """The sparse matrix with each station's `responses`, times `strengths`, in its stencil."""
    (y_window, x_window), (rows, columns) = windows, stencil
    (row, y), (column, x) = y_window.locate(stations.y), x_window.locate(stations.x)
    reached = y_window.overlaps(row) & x_window.overlaps(column)
    members, row, column = np.flatnonzero(reached), row[reached], column[reached]
    first, offsets = row * x_window.cells + column, rows * x_window.cells + columns
    cells = first.astype(np.int32)[:, None] + offsets.astype(np.int32)
    # A cell beyond the map gets the index 0, and then the value 0.
    rim = np.flatnonzero(y_window.overhangs(row) | x_window.overhangs(column))
    on_map = y_window.on_map(row[rim])[:, rows] & x_window.on_map(column[rim])[:, columns]
    cells[rim] *= on_map

    values = np.empty(cells.shape, dtype=strengths.dtype)
    for batch in batches(len(members), NEAR_BATCH_ENTRIES // (len(rows) * len(strengths))):
        index = members[batch]
        by_mode = responses(stations.take(index), y[index], x[index])
        if strengths.ndim == 1:
            np.multiply(by_mode[:, 0], strengths[0], out=values[batch])
        else:
            local = strengths.reshape(len(strengths), -1).take(cells[batch], axis=1)
            values[batch] = np.einsum("slw,lsw->sw", by_mode, local)
    values[rim] *= on_map
    starts = (np.append(0, np.cumsum(reached)) * len(rows)).astype(np.int32)
    shape = len(stations), y_window.cells * x_window.cells
    return sparse.csr_array((values.ravel(), cells.ravel(), starts), shape)
