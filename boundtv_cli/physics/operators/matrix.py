"""The forward operator as a matrix, with the kernel integrated over each cell."""

from functools import partial

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.columns import Columns
from boundtv_cli.physics.greens import kernels
from boundtv_cli.physics.greens.earth import HalfSpace
from boundtv_cli.physics.greens.quadrature import sheets
from boundtv_cli.physics.operators.rings_and_columns import columns_matrix, rings_matrix
from boundtv_cli.physics.operators.separable import chosen_cells, strip_matrix
from boundtv_cli.physics.source_grid import SourceGrid, Stations

# The error of the rule over a layer's thickness in a half-space. A judgement: near to rounding.
QUADRATURE_ERROR = 1e-11
# Entries computed at a time, so that temporaries stay in the cache. A judgement.
CHUNK = 1 << 13


def forward_matrix(grid: SourceGrid, stations: Stations, error: float = 1e-8) -> Array:
    """(rows, cells): metres or radians per unit of the model.

    A half-space has closed forms. In any other earth, `error` is relative to the matrix's norm.
    """
    cells = int(np.prod(grid.shape))
    matrix = np.empty((len(stations), *grid.shape))
    if not len(stations):
        return matrix.reshape(0, cells)
    if not isinstance(grid.earth, HalfSpace):
        return _from_gaussians(grid, stations, error)
    if isinstance(grid, Columns):
        return _sum_of_nuclei(grid, stations)
    sheet = _profile_sheet if grid.y_edges is None else _map_sheet
    rule = sheets(grid, float(stations.z.min()), QUADRATURE_ERROR)
    step = max(1, CHUNK // cells)
    for first in range(0, len(stations), step):
        rows = slice(first, first + step)
        some = stations.take(rows)
        terms = (
            (values, factor * weight * grid.gain)
            for depth, weight in rule
            for values, factor in sheet(grid, some, depth)
        )
        values, factor = next(terms, (np.zeros(()), np.zeros(())))
        np.multiply(values, factor, out=matrix[rows])
        for values, factor in terms:
            matrix[rows] += values * factor
    return matrix.reshape(-1, cells)


def _from_gaussians(grid: SourceGrid, stations: Stations, error: float) -> Array:
    """The matrix in an earth that is known only by its spectra."""
    if isinstance(grid, Columns):
        return columns_matrix(grid, stations, error)
    if grid.on_map:
        return chosen_cells(grid, stations, None, error)
    return (rings_matrix if grid.geometry == "radial" else strip_matrix)(grid, stations, error)


def _sum_of_nuclei(grid: Columns, stations: Stations) -> Array:
    """The matrix of a simulator grid in a half-space: one point source for each active cell."""
    nuclei, cells = grid.nuclei, int(np.prod(grid.shape))
    matrix = np.empty((len(stations), cells))
    for row, x, y, z, direction in zip(
        matrix, stations.x, stations.y, stations.z, stations.direction, strict=True
    ):
        motion = kernels.point(
            x - nuclei.x, y - nuclei.y, z + nuclei.depth, direction, stations.tilt
        )
        row[:] = np.bincount(nuclei.column, motion * nuclei.area, cells)
    matrix *= grid.gain.ravel()
    return matrix


def _profile_sheet(grid: SourceGrid, stations: Stations, depth: Array) -> list[tuple[Array, Array]]:
    """Each needed part of the motion, with the share of it that each station measures."""
    position, along = stations.x, stations.direction[:, 0]
    if grid.geometry == "radial":
        position, along = stations.radial()
    shares: dict[kernels.Part, Array] = (
        {"tilt": along} if stations.tilt else {"along": along, "up": stations.direction[:, 2]}
    )
    height, edges = stations.z[:, None] + depth, grid.x_edges
    parts = []
    for part, share in shares.items():
        if share.any():
            at = partial(kernels.PROFILES[grid.geometry], part, position[:, None])
            if depth.ndim:
                parts.append((at(edges[1:], height) - at(edges[:-1], height), share[:, None]))
            else:
                parts.append((np.diff(at(edges, height)), share[:, None]))
    return parts


def _map_sheet(grid: SourceGrid, stations: Stations, depth: Array) -> list[tuple[Array, Array]]:
    """Each needed component above one sheet of rectangles, with each station's share of it."""
    east = grid.x_edges - stations.x[:, None, None]
    north = grid.edges[0][:, None] - stations.y[:, None, None]
    height = stations.z[:, None, None] + depth
    sideways: kernels.Part = "tilt" if stations.tilt else "along"
    parts = []
    for axis, share in enumerate(stations.direction.T):
        if not share.any():
            continue

        def at(east: Array, north: Array, axis: int = axis) -> Array:
            along, across = (north, east) if axis == 1 else (east, north)
            return kernels.corner("up" if axis == 2 else sideways, along, across, height)

        if depth.ndim:
            left, right, low, high = east[..., :-1], east[..., 1:], north[:, :-1], north[:, 1:]
            values = at(right, high) - at(left, high) - at(right, low) + at(left, low)
        else:
            values = np.diff(np.diff(at(east, north), axis=1), axis=2)
        parts.append((values, share[:, None, None]))
    return parts
