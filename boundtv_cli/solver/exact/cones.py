"""The algebra of second-order cones, for the interior-point finish.

A point is an array (1 + d, cones), in the cone when row 0 is at least the length of the rest.
With d = 0 that is an ordinary inequality.
"""

import numpy as np

from boundtv_cli.core.arrays import Array


def _dot(left: Array, right: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->j", left, right))


def _determinant(point: Array) -> Array:
    length = np.sqrt(_dot(point[1:], point[1:]))
    return np.asarray((point[0] - length) * (point[0] + length))


def product(left: Array, right: Array) -> Array:
    """The Jordan product (l·r, l₀r₁ + r₀l₁), which is l·r itself for an inequality."""
    return np.vstack([_dot(left, right), left[0] * right[1:] + right[0] * left[1:]])


def quotient(value: Array, point: Array) -> Array:
    """The u with `product(point, u)` = `value`."""
    first = (point[0] * value[0] - _dot(point[1:], value[1:])) / _determinant(point)
    return np.vstack([first, (value[1:] - first * point[1:]) / point[0]])


def longest_step(point: Array, direction: Array) -> float:
    """How far every cone can go along `direction`."""
    size = np.sqrt(_determinant(point))
    unit = point / size
    first = unit[0] * direction[0] - _dot(unit[1:], direction[1:])
    rest = direction[1:] - (first + direction[0]) / (unit[0] + 1) * unit[1:]
    worst = float(np.max((np.sqrt(_dot(rest, rest)) - first) / size, initial=0))
    return 1 / worst if worst > 0 else np.inf


class Scaling:
    """Nesterov and Todd's W, for which Wz = W⁻¹s = `point`."""

    def __init__(self, s: Array, z: Array) -> None:
        s_size, z_size = np.sqrt(_determinant(s)), np.sqrt(_determinant(z))
        s_unit, z_unit = s / s_size, z / z_size
        self.w = np.vstack([s_unit[0] + z_unit[0], s_unit[1:] - z_unit[1:]])
        self.w /= np.sqrt(2 * (1 + _dot(s_unit, z_unit)))
        self.eta = np.sqrt(s_size / z_size)
        self.point = self.apply(z)

    def apply(self, value: Array, power: int = 1) -> Array:
        """The product of W with `value`, or that of W⁻¹ if `power` is −1."""
        w = self.w
        inner = power * _dot(w[1:], value[1:])
        rest = value[1:] + power * (value[0] + inner / (1 + w[0])) * w[1:]
        return np.asarray(self.eta**power * np.vstack([w[0] * value[0] + inner, rest]))

    def curvature(self, tau: Array) -> Array:
        """The inverse of W² + τI without its first row and column, as (d, d, cones)."""
        rest, diagonal = self.w[1:], self.eta**2 + tau
        stretched = diagonal + 2 * self.eta**2 * _dot(rest, rest)
        if len(rest) == 1:
            return np.asarray(1 / stretched)[None, None]
        outer = rest[:, None] * rest[None, :] * 2 * self.eta**2 / stretched
        return np.asarray((np.eye(len(rest))[:, :, None] - outer) / diagonal)
