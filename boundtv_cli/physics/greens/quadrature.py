"""The rule that integrates a half-space's kernel over a reservoir's thickness."""

import math

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.source_grid import SourceGrid

# The most sheets in a rule. A judgement: it binds only within 0.1% of a thickness of the surface.
MAX_SHEETS = 200


def sheets(grid: SourceGrid, lowest: float, error: float) -> list[tuple[Array, float]]:
    """The depths in metres, and the weights, of a Gauss-Legendre rule with this relative error.

    The weights sum to 1. The kernel is analytic up to `lowest`, the least elevation of a station,
    which sets the rate at which the rule converges.
    """
    relative = float(np.max(grid.thickness / 2 / (grid.depth + lowest)))
    if relative == 0:
        return [(grid.depth, 1.0)]
    rate = math.acosh(1 / relative)
    count = min(MAX_SHEETS, math.ceil(math.log(10 / error) / (2 * rate)))
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return [
        (grid.depth + node * grid.thickness / 2, weight / 2)
        for node, weight in zip(nodes, weights, strict=True)
    ]
