"""The places and volumes of the cells of a corner-point grid.

Each corner of a cell lies on a straight pillar (COORD), at a depth of its own (ZCORN).
"""

import numpy as np

from boundtv_cli.core.arrays import Array, Mask


def on_pillars(pillars: Array, depth: Array) -> tuple[Array, Array]:
    """x and y at `depth` on pillars (..., 6), each given by x, y and depth at its two ends."""
    x, y, top, x_end, y_end, bottom = np.moveaxis(pillars, -1, 0)
    rise = bottom - top
    along = (depth - top) / np.where(rise == 0, np.inf, rise)
    return x + along * (x_end - x), y + along * (y_end - y)


def cell_geometry(pillars: Array, depths: Array, active: Mask) -> Array:
    """(4, active cells): x, y and depth of each cell's centre, and its volume.

    `pillars` is (j + 1, i + 1, 6), and `depths` is (k, 2, j, 2, i, 2). The centre is the mean of
    the eight corners, as in the simulators. The unit of length is that of the arguments.
    """
    _, nj, ni = active.shape
    around = np.array([[pillars[j : j + nj, i : i + ni] for i in (0, 1)] for j in (0, 1)])
    around = np.moveaxis(np.moveaxis(around, -1, 0).copy(), 0, -1)  # each part contiguous
    layers = []
    for layer, chosen in zip(depths, active, strict=True):
        depth = layer.transpose(0, 2, 4, 1, 3).astype(float, order="C")
        with np.errstate(all="ignore"):  # Inactive cells may hold anything.
            corners = np.array([*on_pillars(around, depth), depth]).reshape(3, 8, -1)
            volume = hexahedron_volume(corners.swapaxes(0, 1))
            layers.append(np.vstack([corners.mean(axis=1), volume])[:, chosen.ravel()])
    return np.hstack(layers)


def hexahedron_volume(p: Array) -> Array:
    """The volume of trilinear hexahedra with corners p (8, 3, cells), numbered 4k + 2j + i.

    The integral of the Jacobian over the cell reduces to three determinants, which is exact for
    warped faces too.
    """

    def determinant(a: Array, b: Array, c: Array) -> Array:
        return np.asarray(sum(a[n] * (b[n - 2] * c[n - 1] - b[n - 1] * c[n - 2]) for n in range(3)))

    far_i, far_j, far_k = p[7] - p[1], p[7] - p[2], p[7] - p[4]
    near_i, near_j, near_k = p[6] - p[0], p[5] - p[0], p[3] - p[0]
    total = (
        determinant(far_i + near_i, far_j, near_k)
        + determinant(near_i, far_j + near_j, far_k)
        + determinant(far_i, near_j, far_k + near_k)
    )
    return np.asarray(np.abs(total) / 12)


def column_nodes(pillars: Array, depth: Array, active: Mask) -> Array:
    """(j + 1, i + 1, 2): where each pillar passes the mean `depth` of the active columns at it.

    Neighbouring columns share these nodes, so they tile the map even if the pillars lean. A pillar
    that touches no active column gets NaN.
    """

    def sum_at_pillars(values: Array) -> Array:
        padded = np.pad(values, 1)
        return np.asarray(padded[1:, 1:] + padded[1:, :-1] + padded[:-1, 1:] + padded[:-1, :-1])

    with np.errstate(all="ignore"):
        level = sum_at_pillars(np.where(active, depth, 0)) / sum_at_pillars(active.astype(float))
        return np.stack(on_pillars(pillars, level), axis=-1)
