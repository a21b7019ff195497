"""Rows of the forward operator in any earth, from the kernel's sum of Gaussians.

A Gaussian's integral over a rectangle is a product of one along y and one along x, so a station's
row over a whole map is one small matrix product.
"""

import math
from collections.abc import Iterator

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.greens import gaussians
from boundtv_cli.physics.greens.gaussians import Kernel
from boundtv_cli.physics.source_grid import SourceGrid, Stations

Factors = tuple[Array, Array | None]
"""(stations, cells, j) along one axis: each Gaussian's values, and its slopes if needed."""

# Numbers handled at a time, so that temporaries stay in the cache. A judgement.
BATCH_ENTRIES = 1 << 16


def rectangle_responses(
    kernel: Kernel, stations: Stations, along_y: Factors, along_x: Factors
) -> Array:
    """(stations, modes of depth, y, x): the motion for a unit of each mode in each cell."""
    weights = kernel.weights_at(stations)[:, :, :, None]
    east, north, up = stations.direction.T[:, :, None, None, None]
    left = along_y[0][:, None] * (weights[:, :, 0] * up)
    if along_y[1] is not None and north.any():
        left += along_y[1][:, None] * (weights[:, :, 1] * north)
    shape = len(stations), -1, len(kernel)
    effects = left.reshape(shape) @ along_x[0].transpose(0, 2, 1)
    if along_x[1] is not None and east.any():
        left = along_y[0][:, None] * (weights[:, :, 1] * east)
        effects += left.reshape(shape) @ along_x[1].transpose(0, 2, 1)
    return np.asarray(
        effects.reshape(len(stations), len(kernel.depth_modes), along_y[0].shape[1], -1)
    )


def chosen_cells(
    grid: SourceGrid,
    stations: Stations,
    chosen: tuple[Array, ...] | None = None,
    error: float = 1e-2,
) -> Array:
    """(stations, cells): a map's matrix, to within `error` of its norm.

    `chosen` holds the indices of some rows and some columns of cells, and limits it to those.
    """
    kernel = Kernel.of(grid, stations, error)
    strengths = kernel.strengths(grid)
    if strengths.ndim < 3:
        strengths = strengths[:, None, None]
    elif chosen is not None:
        strengths = strengths[:, chosen[0][:, None], chosen[1]]
    shape = grid.shape if chosen is None else tuple(map(len, chosen))

    def factors(axis: int, positions: Array, slopes: bool) -> Factors:
        edges = grid.edges[axis]
        # Stations on a lattice, and the components of one station, share their integrals.
        positions, index = np.unique(positions, return_inverse=True)
        if chosen is not None:
            edges = np.column_stack([edges[chosen[axis]], edges[chosen[axis] + 1]])
        values, slope = gaussians.over_cells(
            np.subtract.outer(positions, edges), kernel.widths, slopes
        )
        size = len(index), -1, len(kernel)
        return values[index].reshape(size), None if slope is None else slope[index].reshape(size)

    matrix = np.empty((len(stations), *shape))
    each = len(strengths) * (math.prod(shape) + shape[0] * len(kernel))
    for rows, some in in_batches(stations, each):
        east, north = (bool(some.direction[:, axis].any()) for axis in range(2))
        effects = rectangle_responses(
            kernel, some, factors(0, some.y, north), factors(1, some.x, east)
        )
        matrix[rows] = np.einsum("slyx,lyx->syx", effects, strengths)
    return matrix.reshape(len(stations), -1)


def strip_matrix(grid: SourceGrid, stations: Stations, error: float) -> Array:
    """(stations, cells) of a reservoir without end along y, along which each Gaussian sums to 1."""
    kernel = Kernel.of(grid, stations, error)
    strengths = kernel.strengths(grid).reshape(len(kernel.depth_modes), -1)
    matrix = np.empty((len(stations), *grid.shape))
    for rows, some in in_batches(stations, grid.shape[0] * len(kernel)):
        offsets, slopes = some.x[:, None] - grid.x_edges, bool(some.direction[:, 0].any())
        along_x = gaussians.over_cells(offsets, kernel.widths, slopes)
        effects = rectangle_responses(
            kernel, some, (np.ones((len(some), 1, len(kernel))), None), along_x
        )
        matrix[rows] = np.einsum("slx,lx->sx", effects[:, :, 0], strengths)
    return matrix


def in_batches(stations: Stations, entries: int) -> Iterator[tuple[slice, Stations]]:
    """The stations a few at a time, where each takes about this many numbers."""
    step = max(1, BATCH_ENTRIES // entries)
    for first in range(0, len(stations), step):
        rows = slice(first, first + step)
        yield rows, stations.take(rows)
