"""The forward operator as a matrix, with the kernel integrated over each cell."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.batches import batches
from boundtv_cli.physics.corner_point import CornerPointGrid
from boundtv_cli.physics.greens import kernels
from boundtv_cli.physics.greens.earth import HalfSpace
from boundtv_cli.physics.greens.quadrature import sheets
from boundtv_cli.physics.operators.rings_and_columns import columns_matrix, rings_matrix
from boundtv_cli.physics.operators.separable import chosen_cells, strip_matrix
from boundtv_cli.physics.source_grid import SourceGrid, Stations

# The relative error of the quadrature over a reservoir's thickness. A judgement: near to rounding.
QUADRATURE_ERROR = 1e-11
# Entries of a closed form computed at a time, so that its many temporaries stay in the cache.
CLOSED_FORM_BATCH = 1 << 13

_Terms = Iterator[tuple[Array, Array]]
"""For each axis that is measured: the (stations, *cells) kernel, and the directions' component."""


def forward_matrix(grid: SourceGrid, stations: Stations, error: float = 1e-8) -> Array:
    """(stations, cells): each station's metres or radians for a model of 1 in each cell.

    The cells are in C order. Expansion is positive, and so is motion along a station's direction.
    A half-space has closed forms. In any other earth, `error` is relative to the matrix's norm.
    """
    if not len(stations):
        return np.empty((0, math.prod(grid.shape)))
    if isinstance(grid.earth, HalfSpace):
        if isinstance(grid, CornerPointGrid):
            return _sum_of_nuclei(grid, stations)
        return _sum_of_sheets(grid, stations)
    if isinstance(grid, CornerPointGrid):
        return columns_matrix(grid, stations, error)
    if grid.on_map:
        return chosen_cells(grid, stations, None, error)
    if grid.geometry == "radial":
        return rings_matrix(grid, stations, error)
    return strip_matrix(grid, stations, error)


def _sum_of_sheets(grid: SourceGrid, stations: Stations) -> Array:
    """The matrix of a map or a profile in a half-space, by quadrature over its thickness."""
    cells = math.prod(grid.shape)
    matrix = np.empty((len(stations), *grid.shape))
    sheet = _map_sheet if grid.on_map else _profile_sheet
    rule = sheets(grid, float(stations.z.min()), QUADRATURE_ERROR)
    for rows in batches(len(stations), CLOSED_FORM_BATCH // cells):
        batch = stations.take(rows)
        terms = (
            (values, component * weight * grid.gain)
            for depth, weight in rule
            for values, component in sheet(grid, batch, depth)
        )
        # Writing the first term in place saves a pass over the matrix.
        values, factor = next(terms, (np.zeros(()), np.zeros(())))
        np.multiply(values, factor, out=matrix[rows])
        for values, factor in terms:
            matrix[rows] += values * factor
    return matrix.reshape(-1, cells)


def _sum_of_nuclei(grid: CornerPointGrid, stations: Stations) -> Array:
    """The matrix of a simulator grid in a half-space: one point source for each active cell."""
    nuclei, cells = grid.nuclei, math.prod(grid.shape)
    matrix = np.empty((len(stations), cells))
    for row, x, y, z, direction in zip(
        matrix, stations.x, stations.y, stations.z, stations.direction, strict=True
    ):
        motion = kernels.point(
            x - nuclei.x, y - nuclei.y, z + nuclei.depth, direction, stations.horizontal_quantity
        )
        row[:] = np.bincount(nuclei.column, motion * nuclei.area, cells)
    matrix *= grid.gain.ravel()
    return matrix


def _profile_sheet(grid: SourceGrid, stations: Stations, depth: Array) -> _Terms:
    """The terms of one sheet of a profile's cells, or of rings."""
    position, horizontal = stations.x, stations.direction[:, 0]
    if grid.geometry == "radial":
        position, horizontal = stations.radial()
    components = {stations.horizontal_quantity: horizontal, "uplift": stations.direction[:, 2]}
    height, edges = stations.z[:, None] + depth, grid.x_edges
    for quantity, component in components.items():
        if not component.any():
            continue
        integral = partial(kernels.PROFILES[grid.geometry], quantity, position[:, None])
        if depth.ndim:
            values = integral(edges[1:], height) - integral(edges[:-1], height)
        else:
            values = np.diff(integral(edges, height))
        yield values, component[:, None]


def _map_sheet(grid: SourceGrid, stations: Stations, depth: Array) -> _Terms:
    """The terms of one sheet of rectangles."""
    east = grid.x_edges - stations.x[:, None, None]
    north = grid.edges[0][:, None] - stations.y[:, None, None]
    height = stations.z[:, None, None] + depth

    def corner(axis: int, x: Array, y: Array) -> Array:
        if axis == 2:
            return kernels.corner("uplift", x, y, height)
        along, across = (x, y) if axis == 0 else (y, x)
        return kernels.corner(stations.horizontal_quantity, along, across, height)

    for axis, component in enumerate(stations.direction.T):
        if not component.any():
            continue
        at = partial(corner, axis)
        if depth.ndim:
            left, right, low, high = east[..., :-1], east[..., 1:], north[:, :-1], north[:, 1:]
            values = at(right, high) - at(left, high) - at(right, low) + at(left, low)
        else:
            values = np.diff(np.diff(at(east, north), axis=1), axis=2)
        yield values, component[:, None, None]
