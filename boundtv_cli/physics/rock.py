"""Elastic properties of rock."""

import numpy as np

from boundtv_cli.core.arrays import Array

MOST_BLOCKS = 50
"""How many layers a log is blocked into. A judgement: docs/physics.md gives the error."""


def uniaxial_compressibility(young: Array, poisson: float | Array) -> Array:
    """The vertical strain per unit of pressure of rock that cannot move sideways.

    It is (1 + ν)(1 − 2ν) / (E (1 − ν)), in the inverse of the unit of Young's modulus E.
    """
    return np.asarray((1 + poisson) * (1 - 2 * poisson) / (young * (1 - poisson)))


def moduli_from_velocities(vp: Array, vs: Array, density: Array) -> tuple[Array, Array]:
    """The dynamic Young's modulus in Pa and Poisson's ratio, from m/s and kg/m³.

    ν = (vp² − 2vs²) / (2 (vp² − vs²)), and E = 2 ρ vs² (1 + ν).
    """
    poisson = (vp**2 - 2 * vs**2) / (2 * (vp**2 - vs**2))
    return 2 * density * vs**2 * (1 + poisson), poisson


def block_log(
    depth: Array, thickness: Array, young: Array, poisson: Array
) -> tuple[Array, Array, Array]:
    """The tops, E and ν of isotropic blocks that stand for a log's samples, in order of depth.

    A block keeps two of the five moduli of the Backus average: C₃₃ = ⟨1/M⟩⁻¹ and C₄₄ = ⟨1/μ⟩⁻¹,
    where ⟨·⟩ is the mean by thickness, μ = E / (2 (1 + ν)) and M = λ + 2μ. So it yields as its
    samples do to a normal or a shear traction on a level plane.
    """
    compliance = np.array([uniaxial_compressibility(young, poisson), 2 * (1 + poisson) / young])
    starts = _block_starts(depth, thickness, np.log(compliance))
    sums = np.add.reduceat(thickness * compliance, starts, axis=1)
    p_modulus, shear = np.add.reduceat(thickness, starts) / sums
    return depth[starts], *moduli_from_velocities(p_modulus**0.5, shear**0.5, np.asarray(1.0))


def _block_starts(depth: Array, weight: Array, curves: Array) -> Array:
    """The first sample of each block, by binary segmentation of the (curves, samples).

    Each cut is the one that most lowers the weighted sum of squares about the blocks' means. None
    lies near an end of the log or just above a gap, since those blocks stand for unlogged rock too.
    """
    total = np.append(0, np.cumsum(weight))
    sums = np.pad(np.cumsum(weight * curves, axis=1), ((0, 0), (1, 0)))
    margin = total[-1] / MOST_BLOCKS
    before_gap = np.diff(depth, append=np.inf) > weight + margin
    next_gap = np.minimum.accumulate(np.where(before_gap, total[1:], np.inf)[::-1])[::-1]
    inner = (total[:-1] >= margin) & (total[:-1] <= next_gap - margin)
    cuts = np.flatnonzero(inner & (np.diff(depth, prepend=depth[0]) > 0))
    edges = np.array([0, len(depth)])
    while len(edges) <= MOST_BLOCKS and len(cuts):
        block = np.searchsorted(edges, cuts)
        top, base = edges[block - 1], edges[block]
        above, below = total[cuts] - total[top], total[base] - total[cuts]
        step = (sums[:, cuts] - sums[:, top]) / above - (sums[:, base] - sums[:, cuts]) / below
        best = np.argmax(np.sum(step**2, axis=0) * above * below / (above + below))
        edges, cuts = np.insert(edges, block[best], cuts[best]), np.delete(cuts, best)
    return edges[:-1]
