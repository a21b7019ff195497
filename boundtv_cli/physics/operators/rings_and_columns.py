"""The matrices of rings and of simulator grids in any earth, whose cells are not rectangles."""

import math

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.columns import Columns
from boundtv_cli.physics.greens import gaussians
from boundtv_cli.physics.greens.gaussians import Kernel
from boundtv_cli.physics.operators import splines
from boundtv_cli.physics.operators.plan import widest_spacings
from boundtv_cli.physics.operators.separable import in_batches, rectangle_responses
from boundtv_cli.physics.operators.splines import Nodes
from boundtv_cli.physics.operators.spreading import choose_spreader
from boundtv_cli.physics.source_grid import SourceGrid, Stations

# The order of the B-splines that stand in for sources and stations. A judgement: lower orders
# need many more nodes at the accuracy of a matrix.
ORDER = 8


def columns_matrix(grid: Columns, stations: Stations, error: float) -> Array:
    """(stations, columns). The nuclei are spread onto nodes once, and each station sees those."""
    kernel = Kernel.of(grid, stations, error)
    spacing, margin = widest_spacings(kernel, error, ORDER)[0], splines.prefilter_margin(ORDER)
    nodes = tuple(Nodes.covering(span, spacing, ORDER) for span in grid.extent[::-1])
    sources = choose_spreader(grid, kernel, nodes, error, float)
    sharpen = [
        splines.prefiltered(np.eye(n.count + 2 * margin), [(ORDER, 1.0)])[margin:-margin]
        for n in nodes
    ]

    def factors(axis: int, positions: Array) -> tuple[Array, Array]:
        places = nodes[axis].origin + spacing * np.arange(-margin, nodes[axis].count + margin)
        values, slopes = gaussians.at_points(positions[:, None] - places, kernel.widths)
        return sharpen[axis] @ values, sharpen[axis] @ slopes

    matrix = np.empty((len(stations), math.prod(grid.shape)))
    # Large batches, because the sparse product is much quicker with many vectors.
    for rows, some in in_batches(
        stations, len(kernel.depth_modes) * nodes[0].count * nodes[1].count // 16
    ):
        effects = rectangle_responses(kernel, some, factors(0, some.y), factors(1, some.x))
        matrix[rows] = sources.adjoint(effects).reshape(len(some), -1)
    return matrix


def rings_matrix(grid: SourceGrid, stations: Stations, error: float) -> Array:
    """(stations, rings).

    A circle of radius a, seen from the radius r, gives a Gaussian the integral
    (a/σ²) exp(−(a² + r²)/2σ²) I₀(ar/σ²). Divided by a, that is smooth in both radii, so it is
    tabulated on nodes and interpolated: to the rings, and for many stations, to those as well.
    """
    from scipy.special import i0e, i1e

    kernel = Kernel.of(grid, stations, error)
    spacing, margin = widest_spacings(kernel, error / 10, ORDER)[0], splines.prefilter_margin(ORDER)
    radius, outward = stations.radial()
    sources = Nodes.covering(grid.extent[0], spacing, ORDER)
    circles = sources.origin + spacing * np.arange(-margin, sources.count + margin)
    to_rings = np.pad(sources.cell_integrals(grid.x_edges).dense().T, ((margin, margin), (0, 0)))
    to_rings = splines.prefiltered(to_rings, [(ORDER, 1.0)]) * circles[:, None]
    strengths = kernel.strengths(grid).reshape(len(kernel.depth_modes), -1)

    def tabulate(radii: Array) -> Array:
        """(radii, c, 2, rings): uplift and its slope, or outward motion, for each mode ψ."""
        table = np.empty((len(radii), len(kernel.elevation_modes), 2, grid.shape[0]))
        for row, r in zip(table, radii, strict=True):
            precision = kernel.widths[:, None] ** -2
            product = precision * (circles * r)
            fade = precision * np.exp(
                -np.minimum(precision / 2 * (abs(circles) - abs(r)) ** 2, 100)
            )
            value = i0e(product)
            terms = fade * np.array([value, precision * (circles * i1e(product) - r * value)])
            by_mode = np.einsum("clpj,pja->clpa", kernel.weights, terms) @ to_rings
            row[:] = np.einsum("clpx,lx->cpx", by_mode, strengths)
        return table

    radii, index = np.unique(radius, return_inverse=True)
    targets = Nodes.covering((radii[0], radii[-1]), spacing, ORDER)
    interpolate = targets.count + 2 * margin < len(radii)
    if interpolate:
        table = tabulate(targets.origin + spacing * np.arange(-margin, targets.count + margin))
        table = splines.prefiltered(table.reshape(len(table), -1), [(ORDER, 1.0)])[margin:-margin]
    else:
        table = tabulate(radii).reshape(len(radii), -1)
    matrix = np.empty((len(stations), grid.shape[0]))
    for rows, some in in_batches(stations, table.shape[1]):
        read = targets.at(radius[rows]).dense() @ table if interpolate else table[index[rows]]
        matrix[rows] = np.einsum(
            "scpx,cs,ps->sx",
            read.reshape(len(some), len(kernel.elevation_modes), 2, -1),
            kernel.elevation_modes.at(some.z),
            np.array([some.direction[:, 2], outward[rows]]),
        )
    return matrix
