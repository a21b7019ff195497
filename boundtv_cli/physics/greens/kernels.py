"""Geertsma's nucleus of strain in a uniform half-space, integrated over sheets in closed form.

The nucleus moves the surface by (east, north, D)/R³, where D is `depth`, the height of the station
above the source, and R their distance. That is to be multiplied by (1 − ν)/π and by the volume
change per unit area. Each kernel but `point` is an antiderivative over the source's position, so
a cell's effect is a difference between its edges. Lengths are metres, and motion is positive east,
north and up. Tilt is plus the gradient of uplift.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from boundtv_cli.core.arrays import Array

Quantity = Literal["horizontal", "uplift", "tilt"]
"""Displacement along the first coordinate, uplift, or the slope of uplift along that coordinate."""


def line(quantity: Quantity, station: Array, edge: Array, depth: Array) -> Array:
    """Motion above a row of nuclei, each scaled to an uplift of 1 above it: the paper's D³/R³.

    Uplift is D (edge − station)/R, to be multiplied by the config's `scale` alone.
    """
    offset = edge - station
    distance = offset * offset
    distance += depth * depth
    np.sqrt(distance, out=distance)
    if quantity == "uplift":
        offset /= distance
        offset *= depth
        return offset
    if quantity == "horizontal":
        return np.asarray(depth**2 / distance)
    return np.asarray(-((depth / distance) ** 3))


def strip(quantity: Quantity, station: Array, edge: Array, depth: Array) -> Array:
    """Motion above a sheet that has no end along y, as an antiderivative over x.

    Uplift is 2 arctan((edge − station)/D), motion along x is −ln((edge − station)² + D²), and
    tilt is −2D/((edge − station)² + D²).
    """
    offset = edge - station
    if quantity == "uplift":
        return np.asarray(2 * np.arctan(offset / depth))
    square = offset**2 + depth**2
    return np.asarray(-np.log(square) if quantity == "horizontal" else -2 * depth / square)


def disc(quantity: Quantity, station: Array, edge: Array, depth: Array) -> Array:
    """Motion at the radius `station` above a disc of the radius `edge`, by elliptic integrals.

    Uplift is the solid angle of the disc, which at its centre is 2π (1 − D/√(edge² + D²)).
    """
    from scipy.special import ellipe, ellipkm1, elliprj

    # Squared distances to the far and near sides of the rim. The parameter is 1 − near/far.
    far, near = (edge + station) ** 2 + depth**2, (edge - station) ** 2 + depth**2
    elliptic_k = ellipkm1(near / far)
    if quantity == "uplift":
        ratio = (edge - station) / np.maximum(edge + station, np.finfo(float).tiny)
        square = np.where(np.abs(ratio) < 1e-100, 1.0, ratio**2)
        elliptic_pi = elliptic_k + (1 - square) / 3 * elliprj(0.0, near / far, 1.0, square)
        rim = 2 * depth / np.sqrt(far) * (elliptic_k + ratio * elliptic_pi)
        return np.where(edge > 0, np.pi * (1 + np.sign(ratio)) - rim, 0.0)

    # Both are rim integrals of cos θ / (mean − amplitude · cos θ)^power. Near the axis the elliptic
    # forms cancel, and two terms of the series are exact to rounding.
    elliptic_e = ellipe(1 - near / far)
    mean, amplitude = (far + near) / 2, 2 * edge * station
    if quantity == "horizontal":
        power, factor, elliptic = 0.5, edge, mean * elliptic_k - far * elliptic_e
    else:
        power, factor, elliptic = 1.5, -depth * edge, mean * elliptic_e / near - elliptic_k
    ratio = amplitude / mean
    series = np.pi * power * ratio / mean**power * (1 + (power + 1) * (power + 2) / 8 * ratio**2)
    closed = 4 * elliptic / (np.sqrt(far) * np.where(amplitude, amplitude, 1.0))
    return np.asarray(factor * np.where(ratio < 1e-3, series, closed))


def corner(quantity: Quantity, along: Array, across: Array, depth: Array) -> Array:
    """Motion above a rectangle, as a double antiderivative at a corner's offsets from the station.

    Uplift is the solid angle, arctan(along · across/(D R)). Motion along the first offset is
    arsinh(across/√(along² + D²)), and tilt along it is −D · across/((along² + D²) R).
    """
    square = along**2 + depth**2
    if quantity == "horizontal":
        return np.asarray(np.arcsinh(across / np.sqrt(square)))
    distance = np.sqrt(square + across**2)
    if quantity == "uplift":
        return np.asarray(np.arctan(along / depth * across / distance))
    return np.asarray(-depth / square * across / distance)


def point(east: Array, north: Array, depth: Array, direction: Array, quantity: Quantity) -> Array:
    """Motion or tilt along `direction[..., :]`, at a station this far east and north of a nucleus.

    Motion is (east, north, D)/R³, and tilt is −3D (east, north)/R⁵. `quantity` is what the
    horizontal part of the direction measures.
    """
    inverse = 1 / (east**2 + depth**2 + north**2)
    motion = np.sqrt(inverse)
    motion *= inverse
    if not direction[..., :2].any():
        return np.asarray(motion * (direction[..., 2] * depth))
    offset = direction[..., 0] * east + direction[..., 1] * north
    if quantity == "tilt":
        motion *= -3 * depth * offset * inverse
    else:
        motion *= offset + direction[..., 2] * depth
    return np.asarray(motion)


PROFILES: dict[str, Callable[[Quantity, Array, Array, Array], Array]] = {
    "line": line,
    "strip": strip,
    "radial": disc,
}
