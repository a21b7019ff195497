"""Spreading a model from its cells to a convolution's source nodes, and the adjoint of that.

    sources[date, l, i, j] = ∫ gain · model[date] · φₗ(depth) · Bᵢ(y) · Bⱼ(x) dA

A spreader's `forward` maps models (dates, y, x) to sources (dates, l, node rows, node columns). The
φₗ are the kernel's depth modes, and B the nodes' B-splines. Where the nodes are the cells
themselves, a source is the integrand without B, and the convolution does the integral.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.batches import batches
from boundtv_cli.physics.corner_point import CornerPointGrid
from boundtv_cli.physics.greens.gaussians import Kernel
from boundtv_cli.physics.operators.sampling import choose_sampler, sparse_product
from boundtv_cli.physics.operators.splines import LinearMap, Nodes, SeparableMap, basis_values
from boundtv_cli.physics.source_grid import SourceGrid, Stations

# Nuclei spread at a time. Tuned on a grid of a million cells.
BATCH_NUCLEI = 1 << 15
# The most weights in the matrix of a simulator grid. A judgement, which keeps it near 1 GB.
MAX_COLUMN_WEIGHTS = 8e7


class CellSpreader:
    """For a rectangular map, whose cells are integrated against the splines one axis at a time."""

    def __init__(
        self, grid: SourceGrid, kernel: Kernel, nodes: tuple[Nodes, ...], dtype: DTypeLike
    ) -> None:
        strengths = kernel.strengths(grid).astype(dtype, copy=False)
        self._strengths = strengths if strengths.ndim == 3 else strengths[:, None, None]
        self._map = None
        if nodes[0].order > 1:
            along_y, along_x = map(Nodes.cell_integrals, nodes, grid.edges)
            self._map = SeparableMap(along_y, along_x, dtype)

    def forward(self, models: Array) -> Array:
        if self._map is None:
            return np.asarray(models[:, None] * self._strengths)
        if self._strengths[0].size == 1:
            return np.asarray(self._map.adjoint(models)[:, None] * self._strengths)
        return np.stack([self._map.adjoint(models * mode) for mode in self._strengths], axis=1)

    def adjoint(self, sources: Array) -> Array:
        if self._map is None or self._strengths[0].size == 1:
            models = np.einsum("dlyx,lyx->dyx", sources, self._strengths)
            return np.asarray(models if self._map is None else self._map.forward(models))
        models = self._map.forward(sources[:, 0]) * self._strengths[0]
        for mode in range(1, len(self._strengths)):
            models += self._map.forward(sources[:, mode]) * self._strengths[mode]
        return np.asarray(models)


class ColumnSpreader:
    """For a simulator grid: one sparse matrix, in which each column's nuclei are already summed."""

    def __init__(
        self,
        grid: CornerPointGrid,
        kernel: Kernel,
        nodes: tuple[Nodes, ...],
        error: float,
        dtype: DTypeLike,
    ) -> None:
        self._shape = grid.shape
        self._source_shape = len(kernel.depth_modes), nodes[0].count, nodes[1].count
        self._matrix = _column_matrix(grid, kernel, nodes, error, dtype)
        self._transpose = self._matrix.T

    def forward(self, models: Array) -> Array:
        sources = sparse_product(self._transpose, models.reshape(len(models), -1))
        return sources.reshape(-1, *self._source_shape)

    def adjoint(self, sources: Array) -> Array:
        models = sparse_product(self._matrix, sources.reshape(len(sources), -1))
        return models.reshape(-1, *self._shape)


class NucleusSpreader:
    """For a simulator grid with few nuclei to a column, which gains nothing from summing them."""

    def __init__(
        self, grid: CornerPointGrid, kernel: Kernel, nodes: tuple[Nodes, ...], dtype: DTypeLike
    ) -> None:
        nuclei, self._shape = grid.nuclei, grid.shape
        self._column = nuclei.column
        strengths = kernel.depth_modes.at(nuclei.depth)
        strengths *= nuclei.area * np.broadcast_to(grid.gain, grid.shape).ravel()[nuclei.column]
        # Spreading from points is the adjoint of interpolating at them.
        points = Stations(nuclei.x, nuclei.y, -nuclei.depth, np.empty((len(nuclei.x), 0)))
        self._sampler = choose_sampler(nodes, points, strengths.astype(dtype, copy=False), dtype)

    def forward(self, models: Array) -> Array:
        return self._sampler.adjoint(models.reshape(len(models), -1)[:, self._column])

    def adjoint(self, sources: Array) -> Array:
        cells = self._shape[0] * self._shape[1]
        models = [np.bincount(self._column, row, cells) for row in self._sampler.forward(sources)]
        return np.array(models, dtype=sources.dtype).reshape(-1, *self._shape)


def column_matrix_size(grid: CornerPointGrid, modes: int, order: int) -> float | None:
    """About the entries in a `ColumnSpreader`'s matrix, or None if a `NucleusSpreader` is best."""
    nuclei = len(grid.nuclei.x)
    columns = min(grid.shape[0] * grid.shape[1], nuclei)
    weights = 0.7 * columns * modes * order**2
    return weights if nuclei > 1.5 * columns and weights <= MAX_COLUMN_WEIGHTS else None


def choose_spreader(
    grid: SourceGrid, kernel: Kernel, nodes: tuple[Nodes, ...], error: float, dtype: DTypeLike
) -> LinearMap:
    """The quickest spreader from this grid's cells to the nodes."""
    if not isinstance(grid, CornerPointGrid):
        return CellSpreader(grid, kernel, nodes, dtype)
    if column_matrix_size(grid, len(kernel.depth_modes), nodes[0].order) is None:
        return NucleusSpreader(grid, kernel, nodes, dtype)
    return ColumnSpreader(grid, kernel, nodes, error, dtype)


def _column_matrix(
    grid: CornerPointGrid, kernel: Kernel, nodes: tuple[Nodes, ...], error: float, dtype: DTypeLike
) -> sparse.csr_array:
    """(columns, depth modes × nodes): each column's weights, without those too small to matter."""
    nuclei, (y_nodes, x_nodes) = grid.nuclei, nodes
    gain = np.broadcast_to(grid.gain, grid.shape).ravel()
    modes, node_count = len(kernel.depth_modes), y_nodes.count * x_nodes.count
    # A weight is dropped if its effect is under a twentieth of the error, since many are dropped.
    threshold = error / 20 / np.abs(kernel.spectra()).max(axis=(0, 2, 3))
    values, indices, counts = [], [], np.zeros(len(gain) + 1, dtype=np.int64)
    for column, members, present in _nuclei_by_column(nuclei.column):
        area = nuclei.area[members] * present
        first_y, along_y = _column_splines(y_nodes, nuclei.y[members])
        first_x, along_x = _column_splines(x_nodes, nuclei.x[members])
        strength = np.moveaxis(kernel.depth_modes.at(nuclei.depth[members]) * area, 0, 1)
        left = (strength[:, :, None] * along_y[:, None]).reshape(len(column), -1, members.shape[1])
        weights = (left @ along_x.transpose(0, 2, 1)).reshape(len(column), modes, -1)
        kept = np.abs(weights) > np.outer(np.abs(area).sum(axis=1), threshold)[:, :, None]
        stencil = np.arange(along_y.shape[1])[:, None] * x_nodes.count + np.arange(along_x.shape[1])
        offsets = (np.arange(modes)[:, None] * node_count + stencil.ravel()).astype(np.int32)
        weights *= gain[column, None, None]
        values.append(weights[kept].astype(dtype, copy=False))
        indices.append(((first_y * x_nodes.count + first_x)[:, None, None] + offsets)[kept])
        counts[column + 1] = np.count_nonzero(kept, axis=(1, 2))
    starts = np.cumsum(counts)
    starts = starts.astype(np.int32) if starts[-1] < 2**31 else starts
    return sparse.csr_array(
        (np.concatenate(values), np.concatenate(indices), starts), (len(gain), modes * node_count)
    )


def _nuclei_by_column(column: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Batches of columns, each with a padded table of their nuclei and a mask of its real ones."""
    order, counts = np.argsort(column, kind="stable"), np.bincount(column)
    active, starts = np.flatnonzero(counts), np.cumsum(counts) - counts
    for batch in batches(len(active), BATCH_NUCLEI // max(8, int(counts.max()))):
        columns = active[batch]
        rank = np.arange(counts[columns].max())
        present = rank < counts[columns, None]
        yield columns, order[starts[columns, None] + rank * present], present


def _column_splines(nodes: Nodes, positions: Array) -> tuple[Array, Array]:
    """Each column's first node, and the (columns, nodes from there, nuclei) spline weights."""
    first, fraction = nodes.locate(positions)
    start = first.min(axis=1)
    shift = first - start[:, None]
    splines = basis_values(fraction.ravel(), nodes.order).reshape(-1, *positions.shape)
    weights = np.zeros((len(start), nodes.order + shift.max(), positions.shape[1]))
    for lag in range(shift.max() + 1):
        weights[:, lag : lag + nodes.order] += splines.swapaxes(0, 1) * (shift == lag)[:, None]
    return start, weights
