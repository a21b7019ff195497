"""What each reservoir's variation costs, beside the others'.

A shallow layer can mimic the motion of any deeper one, and never the reverse. So no data can choose
these weights, and they are set to prefer the deeper explanation wherever there is one.
"""

from collections.abc import Sequence

import numpy as np

from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.reservoir import Reservoir

SIZE_COST = 1.75
"""The greatest k, times the depth of the deepest reservoir. It and the greatest `auto` weight, 2,
were tuned on random fields under an aquifer, and on leaks at half their depth."""


def _shallowness(parts: Sequence[InversionInputs]) -> list[float]:
    """s for each reservoir: 0 for the deepest, rising evenly to 1 at half its depth and above."""
    deepest = max(part.height for part in parts)
    return [min(2 * (1 - part.height / deepest), 1.0) for part in parts]


def auto_weights(parts: Sequence[InversionInputs]) -> list[float]:
    """The weight w = 1 + s that each reservoir's depth gives it."""
    return [1 + share for share in _shallowness(parts)]


def weights_of(parts: Sequence[InversionInputs]) -> list[float]:
    """Each reservoir's weight w: the stated one, or else that of its depth."""
    pairs = zip(parts, auto_weights(parts), strict=True)
    return [part.reservoir.weight or auto for part, auto in pairs]


def size_costs(parts: Sequence[InversionInputs]) -> list[float]:
    """Each reservoir's k, per metre: the cost of a change's area beside that of its perimeter."""
    deepest = max(part.height for part in parts)
    return [SIZE_COST * share / deepest for share in _shallowness(parts)]


def expansion_of(reservoir: Reservoir) -> float:
    """e: the mean volume change per area, in metres, for a unit of the model."""
    inside = reservoir.inside
    return float(np.broadcast_to(reservoir.expansion, inside.shape)[inside].mean())


def tv_factors(parts: Sequence[InversionInputs]) -> list[float]:
    """The factor w · e/e₁ on each reservoir's part of the regulariser.

    So every model is charged as a volume, whatever its rock, and in the unit of the first.
    """
    pairs, first = zip(parts, weights_of(parts), strict=True), expansion_of(parts[0].reservoir)
    return [weight * expansion_of(part.reservoir) / first for part, weight in pairs]
