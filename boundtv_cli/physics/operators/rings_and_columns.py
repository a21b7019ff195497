"""The matrices, in any earth, of cells that are not rectangles: rings and simulator columns."""

import math

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.corner_point import CornerPointGrid
from boundtv_cli.physics.greens import gaussians
from boundtv_cli.physics.greens.gaussians import Kernel
from boundtv_cli.physics.operators import splines
from boundtv_cli.physics.operators.plan import widest_spacings
from boundtv_cli.physics.operators.separable import separable_responses, station_batches
from boundtv_cli.physics.operators.splines import Nodes
from boundtv_cli.physics.operators.spreading import choose_spreader
from boundtv_cli.physics.source_grid import SourceGrid, Stations

# The order of the B-splines that stand in for sources and stations. A judgement: lower orders
# need many more nodes at the accuracy of a matrix.
ORDER = 8
_MARGIN = splines.prefilter_margin(ORDER)


def columns_matrix(grid: CornerPointGrid, stations: Stations, error: float) -> Array:
    """(stations, columns): each station's response to sources on nodes, gathered into columns."""
    kernel = Kernel.of(grid, stations, error)
    spacing = widest_spacings(kernel, error, ORDER)[0]
    nodes = tuple(Nodes.covering(span, spacing, ORDER) for span in grid.extent[::-1])
    spreader = choose_spreader(grid, kernel, nodes, error, float)
    prefilters = [_prefiltered(np.eye(n.count + 2 * _MARGIN))[_MARGIN:-_MARGIN] for n in nodes]

    def factors(axis: int, positions: Array) -> tuple[Array, Array]:
        offsets = positions[:, None] - nodes[axis].positions(_MARGIN)
        values, slopes = gaussians.at_points(offsets, kernel.widths)
        return prefilters[axis] @ values, prefilters[axis] @ slopes

    matrix = np.empty((len(stations), math.prod(grid.shape)))
    entries = len(kernel.depth_modes) * nodes[0].count * nodes[1].count
    # The batches are 16 times the usual, as the sparse product is much quicker with many vectors.
    for rows, batch in station_batches(stations, entries // 16):
        responses = separable_responses(kernel, batch, factors(0, batch.y), factors(1, batch.x))
        matrix[rows] = spreader.adjoint(responses).reshape(len(batch), -1)
    return matrix


def rings_matrix(grid: SourceGrid, stations: Stations, error: float) -> Array:
    """(stations, rings). With many stations, it is interpolated from a table over their radius."""
    kernel = Kernel.of(grid, stations, error)
    spacing = widest_spacings(kernel, error / 10, ORDER)[0]
    radius, outward = stations.radial()
    radii, index = np.unique(radius, return_inverse=True)
    targets = Nodes.covering((radii[0], radii[-1]), spacing, ORDER)
    interpolate = targets.count + 2 * _MARGIN < len(radii)
    if interpolate:
        table = _ring_responses(grid, kernel, spacing, targets.positions(_MARGIN))
        table = _prefiltered(table)[_MARGIN:-_MARGIN]
    else:
        table = _ring_responses(grid, kernel, spacing, radii)
    matrix = np.empty((len(stations), grid.shape[0]))
    for rows, batch in station_batches(stations, table.shape[1]):
        responses = targets.at(radius[rows]).dense() @ table if interpolate else table[index[rows]]
        matrix[rows] = np.einsum(
            "scpx,cs,ps->sx",
            responses.reshape(len(batch), len(kernel.elevation_modes), 2, -1),
            kernel.elevation_modes.at(batch.z),
            np.array([batch.direction[:, 2], outward[rows]]),
        )
    return matrix


def _ring_responses(grid: SourceGrid, kernel: Kernel, spacing: float, radii: Array) -> Array:
    """(radii, c × 2 × rings): the kernel's `value` and `slope` terms, integrated over each ring.

    At the radius r, a Gaussian's integral around a circle of radius a is
    (a/σ²) exp(−(a² + r²)/2σ²) I₀(ar/σ²). Divided by a, that is smooth in both radii, so it is
    evaluated on circles `spacing` metres apart, and integrated over the rings as a spline.
    """
    from scipy.special import i0e, i1e

    nodes = Nodes.covering(grid.extent[0], spacing, ORDER)
    circles = nodes.positions(_MARGIN)
    to_rings = np.pad(nodes.cell_integrals(grid.x_edges).dense().T, ((_MARGIN, _MARGIN), (0, 0)))
    to_rings = _prefiltered(to_rings) * circles[:, None]
    strengths = kernel.strengths(grid).reshape(len(kernel.depth_modes), -1)
    precision = kernel.widths[:, None] ** -2
    table = np.empty((len(radii), len(kernel.elevation_modes), 2, grid.shape[0]))
    for row, r in zip(table, radii, strict=True):
        argument = precision * (circles * r)
        decay = precision * np.exp(-np.minimum(precision / 2 * (abs(circles) - abs(r)) ** 2, 100))
        value = i0e(argument)
        terms = decay * np.array([value, precision * (circles * i1e(argument) - r * value)])
        by_mode = np.einsum("clpj,pja->clpa", kernel.weights, terms) @ to_rings
        row[:] = np.einsum("clpx,lx->cpx", by_mode, strengths)
    return table.reshape(len(radii), -1)


def _prefiltered(samples: Array) -> Array:
    return splines.prefiltered(samples, [(ORDER, 1.0)])
