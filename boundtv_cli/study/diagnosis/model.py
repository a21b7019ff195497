"""Warnings about a model that fits the data, but that no engineer should believe."""

import math

import numpy as np
from scipy import sparse

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.core.codes import SLIPS
from boundtv_cli.core.text import counted, number
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.reservoir import Reservoir

OVERBURDEN_MPA_PER_M = 0.023  # derived: rock of 2,350 kg/m³ under gravity
SATURATED_SLOPE = math.exp(-4)  # of a rock's first compressibility, at which 2% is left
# The rest are judgements.
MAX_INVISIBLE_SHARE = 1 / 3  # of the volume change, that may lie in cells that no station sees
RIM, MAX_RIM_SHARE = 0.08, 0.5  # of the grid's span; of the change, that may lie so near its ends
MIN_EDGE_COST = 0.02  # an edge with less than this share of the usual cost ties nothing
MIN_BLOCK_WIDTH = 1.0  # in depths: the data cannot fix a narrower block
ISLAND_EXCESS = 0.25  # of the other cells' peak, by which an isolated block must pass their range


def diagnose_model(inputs: InversionInputs, model: Array, visible: Mask) -> None:
    """Warn of an implausible model on the user's grid. `visible` marks the cells that data see."""
    reservoir = inputs.reservoir
    if reservoir.law.slope(model).min() < SATURATED_SLOPE:
        findings.warn(
            "saturated-rock",
            "The model falls so far below pressure_scale_mpa that the rock compacts no further, "
            "and the data cannot fix it there. Set bounds.lower, or check the rock.",
        )
    if reservoir.grid.geometry == "line":  # the paper's kernel has no physical scale
        return
    _warn_if_beyond_overburden(inputs, np.abs(inputs.space.by_date(model)).max(axis=0))
    _warn_if_volume_invisible(inputs, model, visible)
    _warn_if_blocks_isolated(inputs, inputs.space.latest(model), visible)


def overburden(inputs: InversionInputs) -> Array:
    """(*cells): the weight of the rock over each cell in MPa. Infinite without a rock."""
    reservoir = inputs.reservoir
    heights = reservoir.grid.depth + inputs.height - reservoir.depth
    weights = OVERBURDEN_MPA_PER_M * heights if reservoir.has_rock else np.inf
    return np.broadcast_to(weights, reservoir.grid.shape)


def warn_if_piled_at_rim(inputs: InversionInputs, model: Array) -> None:
    """Warn if most of the change is squeezed against the grid's ends, as if it came from beyond."""
    grid, volumes = inputs.reservoir.grid, np.abs(inputs.space.volumes(model)[-1])
    if grid.geometry == "simulator" or findings.has(*SLIPS) or not volumes.any():
        return
    rims = {}
    for axis, at, (low, high) in zip("xy", grid.places, grid.extent, strict=False):
        place = (at - low) / (high - low)
        rims[f"reservoir.{axis}.stop"] = place > 1 - RIM
        if low or grid.geometry != "radial":
            rims[f"reservoir.{axis}.start"] = place < RIM
    shares, rim = volumes / volumes.sum(), np.any(list(rims.values()), axis=0)
    if (share := shares[rim].sum()) > MAX_RIM_SHARE:
        sides = ", ".join(key for key, cells in rims.items() if shares[cells].sum() > share / 5)
        findings.warn(
            "grid-too-small",
            f"{share:.0%} of the change is piled against the grid's edge, so it likely comes from "
            f"beyond. Move {sides} outward.",
        )


def _warn_if_beyond_overburden(inputs: InversionInputs, sizes: Array) -> None:
    """No reservoir holds a pressure above the weight of the rock over it, nor loses as much."""
    weights = overburden(inputs)
    beyond = inputs.reservoir.inside & (sizes > weights)
    if beyond.any():
        worst = np.where(beyond, sizes, 0).argmax()
        warn_of_impossible_pressure(inputs, sizes.flat[worst], weights.flat[worst])


def warn_of_impossible_pressure(inputs: InversionInputs, pressure: float, weight: float) -> None:
    """Say that a pressure change exceeds the weight of the overburden, unless that is known."""
    if findings.has("impossible-pressure"):
        return
    causes = (
        f"The data's unit ({inputs.motion_keys('unit')}), reservoir.rock, reservoir.thickness or "
        "reservoir.depth is likely wrong, or the rock is layered (earth.layers)."
    )
    findings.warn(
        "impossible-pressure",
        f"The motion takes a pressure change of {number(pressure, 'MPa')} or more, which exceeds "
        f"the weight of the overburden, about {number(weight, 'MPa', 2)}. {findings.cure(causes)}",
    )


def _warn_if_volume_invisible(inputs: InversionInputs, model: Array, visible: Mask) -> None:
    reservoir = inputs.reservoir
    volumes = inputs.space.volumes(model)[-1]
    # Where a prior fills the invisible cells, only what departs from it is a guess.
    expected = 0.0 if inputs.prior is None else inputs.space.volumes(inputs.prior)[-1]
    share = float(np.abs(volumes - expected)[~visible].sum() / (np.abs(volumes).sum() or 1.0))
    if share > MAX_INVISIBLE_SHARE:
        cure = "Shrink the reservoir to the surveyed ground, or add stations."
        if not reservoir.counted_edge:
            cure = (
                "With a free edge, TV carries the nearest value out to the rim. Set "
                "reservoir.edge: counted, or shrink the reservoir to the surveyed ground."
            )
        findings.warn(
            "unseen-cells",
            f"{min(share, 1):.0%} of the volume change lies in cells that no station sees, so it "
            f"is inferred and not measured. {findings.cure(cure)}",
        )


def _warn_if_blocks_isolated(inputs: InversionInputs, model: Array, visible: Mask) -> None:
    """Warn of blocks that TV ties to nothing, and are too small or too far off for the data."""
    reservoir, grid = inputs.reservoir, inputs.reservoir.grid
    if not reservoir.faults and reservoir.inside.all() and grid.geometry != "simulator":
        return
    block = _block_labels(reservoir)
    inside = reservoir.inside.ravel()
    cell = grid.areas() if grid.on_map else np.full(grid.shape, grid.steps[0])
    sizes = np.bincount(block, cell.ravel() * inside)
    too_small = sizes < (MIN_BLOCK_WIDTH * inputs.height) ** len(grid.shape)
    isolated = too_small | (np.bincount(block, visible.ravel() & inside) == 0)
    isolated[sizes.argmax()] = False
    cells, values = isolated[block] & inside, model.ravel()
    if not cells.any():
        return
    rest = values[inside & ~cells]
    departure = np.abs(values - values.clip(rest.min(), rest.max())) * cells
    enclosed = _block_labels(reservoir, faults=False)
    cut_off = np.bincount(enclosed, inside)[enclosed] > np.bincount(block, inside)[block]
    by_faults = cells & cut_off
    if by_faults.any():
        cells, cause = by_faults, "Faults of weight 0 cut off"
        cure = "Give reservoir.faults a weight such as 0.1"
    elif not reservoir.counted_edge and departure.max() > ISLAND_EXCESS * np.abs(rest).max():
        cause = "Gaps in the reservoir cut off"
        cure = "Leave them out with reservoir.mask, or set bounds"
    else:
        return
    worst = int(np.where(cells, departure + 1e-9 * np.abs(values), -1).argmax())
    place = ", ".join(
        f"{name} = {np.broadcast_to(at, grid.shape).flat[worst]:.0f}"
        for name, at in zip("xy", grid.points, strict=False)
    )
    count = len(np.unique(block[cells]))
    findings.warn(
        "isolated-blocks",
        f"{cause} {counted(count, 'block')} too small or too far from the stations for "
        f"the data to fix, so values there can run away (at {place} it is "
        f"{number(values[worst])}). {cure}.",
    )


def _block_labels(reservoir: Reservoir, *, faults: bool = True) -> Array:
    """For each cell, flat, the number of the block of cells that TV ties it to."""
    from scipy.sparse.csgraph import connected_components

    shape, inside = reservoir.grid.shape, reservoir.inside
    index, pairs = np.arange(math.prod(shape)).reshape(shape), []
    for axis, cost in enumerate(reservoir.edge_costs()):
        near, far = ((slice(None),) * axis + (at,) for at in (slice(-1), slice(1, None)))
        tied = inside[near] & inside[far]
        if faults:
            cost = np.broadcast_to(cost, shape)[near]
            usual = cost.max(initial=0) if reservoir.grid.geometry != "radial" else 0
            tied &= cost > MIN_EDGE_COST * usual
        pairs.append([index[near][tied], index[far][tied]])
    ends = np.hstack(pairs)
    links = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (index.size, index.size))
    return np.asarray(connected_components(links, directed=False)[1])
