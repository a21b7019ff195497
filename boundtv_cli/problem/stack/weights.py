"""What each reservoir's variation costs, beside the others'.

A shallow layer can mimic the motion of any deeper one, and never the reverse. So no data can choose
these weights, and they are set to prefer the deeper explanation wherever there is one.
"""

from collections.abc import Sequence

import numpy as np

from boundtv_cli.problem.inputs import InversionInputs

# With q a reservoir's depth over that of the deepest, D, its `auto` weight is q^−WEIGHT_POWER, and
# its k is SIZE_COST · (1 − q)²/D. Both were tuned on random fields under an aquifer.
WEIGHT_POWER, SIZE_COST = 0.3, 2.0


def auto_weights(parts: Sequence[InversionInputs]) -> list[float]:
    """The weight w that each reservoir's depth gives it."""
    deepest = max(part.height for part in parts)
    return [(deepest / part.height) ** WEIGHT_POWER for part in parts]


def weights_of(parts: Sequence[InversionInputs]) -> list[float]:
    """Each reservoir's weight w: the stated one, or else that of its depth."""
    pairs = zip(parts, auto_weights(parts), strict=True)
    return [part.reservoir.weight or auto for part, auto in pairs]


def size_costs(parts: Sequence[InversionInputs]) -> list[float]:
    """Each reservoir's k, per metre: the cost of a change's area beside that of its perimeter."""
    deepest = max(part.height for part in parts)
    return [
        0.0 if part.reservoir.favoured else SIZE_COST * (1 - part.height / deepest) ** 2 / deepest
        for part in parts
    ]


def tv_factors(parts: Sequence[InversionInputs]) -> list[float]:
    """The factor w · e/e₁ on each reservoir's TV, where e is its volume change per area and unit.

    So every model is charged as a volume, whatever its rock, and in the unit of the first.
    """
    expansions = [
        float(np.broadcast_to(one.expansion, one.inside.shape)[one.inside].mean())
        for one in (part.reservoir for part in parts)
    ]
    return [w * e / expansions[0] for w, e in zip(weights_of(parts), expansions, strict=True)]
