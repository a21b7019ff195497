"""A low-rank approximation of a map's operator F, from which the solver estimates its Hessian.

Along each axis, the response of any cell is nearly a combination of those of a few cells, one to
four per depth. This is an interpolative decomposition, and those cells are its skeleton:
F ≈ rows · (basis_y ⊗ basis_x)ᵀ.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.operators.separable import chosen_cells
from boundtv_cli.physics.source_grid import SourceGrid, Stations, centres

MAX_SKELETON_CELLS = 2500  # a judgement, since diagonalising that many takes seconds
# The skeleton's cells per depth of width: the usual number and the fewest that still serve. More
# are taken where they cost little, and each axis has spares. Tuned on maps 5 to 50 depths wide.
CELLS_PER_DEPTH, MIN_CELLS_PER_DEPTH, SPARE_CELLS = 1.25, 0.9, 3
ROUGH = 1e-2  # the error of the skeleton's rows, as a fraction of their norm; a judgement


@dataclass(frozen=True)
class LowRankBasis:
    """The skeleton's indices along y and x, and each axis's (cells, skeleton cells) basis."""

    grid: SourceGrid
    chosen: tuple[Array, ...]
    bases: tuple[Array, ...]

    @staticmethod
    def counts(grid: SourceGrid, height: float) -> list[int] | None:
        """The cells to choose along each axis, for stations `height` metres above the grid.

        None if the grid is too many depths wide, or if its cells are not a map's rectangles.
        """
        if grid.geometry != "map":
            return None
        spans = [float(edges[-1] - edges[0]) / height for edges in grid.edges]
        for per_depth in (4.0, 3.0, 2.2, 1.7, CELLS_PER_DEPTH, MIN_CELLS_PER_DEPTH):
            counts = [
                min(cells, math.ceil(per_depth * span) + SPARE_CELLS)
                for cells, span in zip(grid.shape, spans, strict=True)
            ]
            limit = MAX_SKELETON_CELLS if per_depth <= CELLS_PER_DEPTH else MAX_SKELETON_CELLS // 4
            if math.prod(counts) <= limit:
                return counts
        return None

    @classmethod
    def of(cls, grid: SourceGrid, height: float, counts: list[int]) -> "LowRankBasis":
        """The skeleton with this many cells along each axis."""
        pairs = [
            _skeleton(centres(edges), height, count)
            for edges, count in zip(grid.edges, counts, strict=True)
        ]
        return cls(grid, *zip(*pairs, strict=True))

    def rows(self, stations: Stations) -> Array:
        """(stations, skeleton cells): the columns of the forward matrix at the skeleton."""
        return chosen_cells(self.grid, stations, self.chosen, ROUGH)


def _skeleton(positions: Array, height: float, count: int) -> tuple[Array, Array]:
    """The skeleton and the basis of one axis, found from a half-space's uplift D³/R³."""
    if count == len(positions):
        return np.arange(count), np.eye(count)
    probes = np.linspace(positions[0] - height, positions[-1] + height, 3 * count)
    uplift = (1 + ((probes[:, None] - positions) / height) ** 2) ** -1.5
    modes = np.linalg.svd(uplift, full_matrices=False)[2][:count]
    chosen = np.sort(linalg.qr(modes, mode="r", pivoting=True)[1][:count])
    return chosen, np.linalg.solve(modes[:, chosen], modes).T
