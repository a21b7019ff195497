"""Rows of the forward operator in any earth, from the kernel's sum of Gaussians.

A Gaussian's integral over a rectangle is a product of one along y and one along x, so a station's
row over a whole map is one small matrix product.
"""

import math
from collections.abc import Iterator

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.batches import BATCH_ENTRIES, batches
from boundtv_cli.physics.greens import gaussians
from boundtv_cli.physics.greens.gaussians import Kernel
from boundtv_cli.physics.source_grid import SourceGrid, Stations

Factors = tuple[Array, Array | None]
"""(stations, cells, j) along one axis: each Gaussian's values, and its slopes if needed."""


def separable_responses(
    kernel: Kernel, stations: Stations, along_y: Factors, along_x: Factors
) -> Array:
    """(stations, depth modes, y, x): each station's response to a unit of each mode in a cell."""
    (y_value, y_slope), (x_value, x_slope) = along_y, along_x
    psi = kernel.elevation_modes.at(stations.z)
    weights = np.tensordot(psi.T, kernel.weights, 1)[:, :, :, None]
    east, north, up = stations.direction.T[:, :, None, None, None]
    left = y_value[:, None] * (weights[:, :, 0] * up)
    if y_slope is not None and north.any():
        left += y_slope[:, None] * (weights[:, :, 1] * north)
    shape = len(stations), -1, len(kernel)
    responses = left.reshape(shape) @ x_value.transpose(0, 2, 1)
    if x_slope is not None and east.any():
        left = y_value[:, None] * (weights[:, :, 1] * east)
        responses += left.reshape(shape) @ x_slope.transpose(0, 2, 1)
    return np.asarray(responses.reshape(*weights.shape[:2], y_value.shape[1], -1))


def chosen_cells(
    grid: SourceGrid, stations: Stations, chosen: tuple[Array, ...] | None, error: float
) -> Array:
    """A map's matrix (stations, cells), as `forward_matrix` gives it, to `error` of its norm.

    `chosen` holds the indices of some cells along y and some along x. If it is given, the matrix
    has only the cells where those cross, in C order.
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
    entries = len(strengths) * (math.prod(shape) + shape[0] * len(kernel))
    for rows, batch in station_batches(stations, entries):
        along_y = factors(0, batch.y, slopes=bool(batch.direction[:, 1].any()))
        along_x = factors(1, batch.x, slopes=bool(batch.direction[:, 0].any()))
        responses = separable_responses(kernel, batch, along_y, along_x)
        matrix[rows] = np.einsum("slyx,lyx->syx", responses, strengths)
    return matrix.reshape(len(stations), -1)


def strip_matrix(grid: SourceGrid, stations: Stations, error: float) -> Array:
    """(stations, cells) of a reservoir without end along y, along which each Gaussian sums to 1."""
    kernel = Kernel.of(grid, stations, error)
    strengths = kernel.strengths(grid).reshape(len(kernel.depth_modes), -1)
    matrix = np.empty((len(stations), *grid.shape))
    for rows, batch in station_batches(stations, grid.shape[0] * len(kernel)):
        offsets, slopes = batch.x[:, None] - grid.x_edges, bool(batch.direction[:, 0].any())
        along_y = np.ones((len(batch), 1, len(kernel))), None
        along_x = gaussians.over_cells(offsets, kernel.widths, slopes)
        responses = separable_responses(kernel, batch, along_y, along_x)
        matrix[rows] = np.einsum("slx,lx->sx", responses[:, :, 0], strengths)
    return matrix


def station_batches(stations: Stations, entries: int) -> Iterator[tuple[slice, Stations]]:
    """Rows and their stations, a few at a time, where each station takes this many entries."""
    for rows in batches(len(stations), BATCH_ENTRIES // entries):
        yield rows, stations.take(rows)
