"""A long profile's operator as the product of two thin matrices.

Seen from any station, the effect of the layer from its start up to a point is analytic in that
point, to within a depth of the real axis. So a few cells per depth, between Chebyshev points, give
the effect of every cell by interpolation.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.source_grid import SourceGrid


@dataclass(frozen=True)
class Condensed:
    """A model acts as `mix` @ model does on the uneven cells of `layer`."""

    layer: SourceGrid
    mix: Array

    @staticmethod
    def cells(layer: SourceGrid, lowest: float, error: float) -> int | None:
        """The number of cells needed, or None if that saves little or the layer is not level."""
        if layer.y_edges is not None or layer.depth.ndim or layer.thickness.ndim:
            return None
        rate = math.asinh(2 * (layer.top + lowest) / np.ptp(layer.x_edges))
        count = math.ceil(math.log(10 / error) / rate) + 4
        return count if 3 * count <= layer.shape[0] else None

    @classmethod
    def of(cls, layer: SourceGrid, count: int) -> "Condensed":
        """The layer condensed onto `count` cells between Chebyshev points."""
        edges = layer.x_edges
        nodes = edges[0] + np.ptp(edges) * np.sin(np.pi / 2 * np.arange(count + 1) / count) ** 2
        signs = (-1.0) ** np.arange(count + 1)
        signs[[0, -1]] /= 2
        # Barycentric weights, summed from the far end: the share of each cell before each edge.
        weights = np.subtract.outer(nodes, edges)
        weights[weights == 0] = 1e-100
        np.divide(signs[:, None], weights, out=weights)
        for node in range(count - 1, -1, -1):
            weights[node] += weights[node + 1]
        weights[1:] /= weights[0]
        mix = np.diff(weights[1:], axis=1)
        mix *= layer.gain
        return cls(replace(layer, x_edges=nodes, gain=np.ones(())), mix)
