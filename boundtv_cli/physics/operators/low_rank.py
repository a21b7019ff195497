"""A rough, small copy of a map's operator, from which the solver learns its curvature.

Seen from the surface, the cells along each axis are nearly combinations of a few of them, one
to four per depth. Those form the skeleton: F ≈ rows · (basis_y ⊗ basis_x)ᵀ.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.operators.separable import chosen_cells
from boundtv_cli.physics.source_grid import SourceGrid, Stations, centres

MAX_SKELETON_CELLS = 2500  # of a skeleton; a judgement, since diagonalising it then takes seconds
# The chosen cells per depth: the usual number and the fewest that still serve. More are taken where
# they cost little, and each axis gets some to spare. All were tuned on maps 5 to 50 depths wide.
CELLS_PER_DEPTH, MIN_CELLS_PER_DEPTH, SPARE_CELLS = 1.25, 0.9, 3
ROUGH = 1e-2  # the error allowed in the skeleton's rows; a judgement


@dataclass(frozen=True)
class LowRankBasis:
    """The chosen cells of each axis, and the (cells, chosen) bases that rebuild the others."""

    grid: SourceGrid
    chosen: tuple[Array, ...]
    bases: tuple[Array, ...]

    @staticmethod
    def counts(grid: SourceGrid, height: float) -> list[int] | None:
        """The cells to choose along each axis, for stations `height` metres above the layer.

        None if the layer is too many depths wide, or if its cells are not a map's rectangles.
        """
        if grid.geometry != "map":
            return None
        spans = [float(edges[-1] - edges[0]) / height for edges in grid.edges]
        for per_depth in (4.0, 3.0, 2.2, 1.7, CELLS_PER_DEPTH, MIN_CELLS_PER_DEPTH):
            counts = [
                min(cells, math.ceil(per_depth * span) + SPARE_CELLS)
                for cells, span in zip(grid.shape, spans, strict=True)
            ]
            if math.prod(counts) <= (
                MAX_SKELETON_CELLS if per_depth <= CELLS_PER_DEPTH else MAX_SKELETON_CELLS // 4
            ):
                return counts
        return None

    @classmethod
    def of(cls, grid: SourceGrid, height: float, counts: list[int]) -> "LowRankBasis":
        """The skeleton with this many cells along each axis."""
        pairs = [
            _interpolate(centres(edges), height, count)
            for edges, count in zip(grid.edges, counts, strict=True)
        ]
        return cls(grid, *zip(*pairs, strict=True))

    def rows(self, stations: Stations) -> Array:
        """The effect of each chosen cell at each station, as (stations, skeleton cells)."""
        return chosen_cells(self.grid, stations, self.chosen, ROUGH)


def _interpolate(positions: Array, height: float, count: int) -> tuple[Array, Array]:
    """An interpolative decomposition of the kernel along one axis."""
    if count == len(positions):
        return np.arange(count), np.eye(count)
    probes = np.linspace(positions[0] - height, positions[-1] + height, 3 * count)
    family = (1 + ((probes[:, None] - positions) / height) ** 2) ** -1.5
    modes = np.linalg.svd(family, full_matrices=False)[2][:count]
    chosen = np.sort(linalg.qr(modes, mode="r", pivoting=True)[1][:count])
    return chosen, np.linalg.solve(modes[:, chosen], modes).T
