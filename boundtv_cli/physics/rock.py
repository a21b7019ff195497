"""Elastic properties of rock."""

import numpy as np

from boundtv_cli.core.arrays import Array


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
