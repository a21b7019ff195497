"""A long profile's operator as the product of two thin matrices.

At any station, the response to the profile from its start up to a point is analytic in that point,
to within a depth of the real axis. So the responses to a few cells per depth, between Chebyshev
points, give that of every cell by polynomial interpolation.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.source_grid import SourceGrid


@dataclass(frozen=True)
class Condensed:
    """A few uneven cells, `grid`, that stand in for a profile's many: F ≈ F_grid · mix.

    `mix` is (condensed cells, cells), and includes the profile's gain.
    """

    grid: SourceGrid
    mix: Array

    @staticmethod
    def cells(grid: SourceGrid, lowest: float, error: float) -> int | None:
        """The condensed cells needed for a relative `error`, or None unless that saves much.

        Only a level profile can be condensed. `lowest` is the least elevation of a station.
        """
        if grid.on_map or not grid.level:
            return None
        rate = math.asinh(2 * (grid.top + lowest) / np.ptp(grid.x_edges))
        count = math.ceil(math.log(10 / error) / rate) + 4
        return count if 3 * count <= grid.shape[0] else None

    @classmethod
    def of(cls, grid: SourceGrid, count: int) -> "Condensed":
        """The profile condensed onto `count` cells between Chebyshev points."""
        edges = grid.x_edges
        nodes = edges[0] + np.ptp(edges) * np.sin(np.pi / 2 * np.arange(count + 1) / count) ** 2
        signs = (-1.0) ** np.arange(count + 1)
        signs[[0, -1]] /= 2
        # Barycentric weights, summed from the far end: the fraction of each cell before each edge.
        weights = np.subtract.outer(nodes, edges)
        weights[weights == 0] = 1e-100
        np.divide(signs[:, None], weights, out=weights)
        for node in range(count - 1, -1, -1):
            weights[node] += weights[node + 1]
        weights[1:] /= weights[0]
        mix = np.diff(weights[1:], axis=1)
        mix *= grid.gain
        return cls(replace(grid, x_edges=nodes, gain=np.ones(())), mix)
