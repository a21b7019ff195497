"""Unknowns that are rates, while the data and the bounds concern what they add up to.

With u_k the rate in an interval of length Δt_k, the values at the intervals' ends are

    v = Su:   v_0 = 0,   v_k = v_(k−1) + Δt_k u_k.

TV acts on u, and a direction in time is a plain bound on u. The bounds on v tie each cell's rates
together, and the splitting imposes them by an exact projection.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.operators import Operator, Sketch


@dataclass(frozen=True)
class Accumulation:
    """The map S, and the bounds lower ≤ 0 ≤ upper on Su, which broadcast to the cells of a date."""

    steps: Array
    """Δt for each interval."""
    lower: Array = field(default_factory=lambda: np.asarray(-np.inf))
    upper: Array = field(default_factory=lambda: np.asarray(np.inf))
    direction: int = 0
    """1 if no rate may be negative, and −1 if none may be positive."""

    @cached_property
    def matrix(self) -> Array:
        """S, as (intervals + 1, intervals)."""
        return np.tri(len(self.steps) + 1, len(self.steps), -1) * self.steps

    def values(self, rates: Array) -> Array:
        """Su: (intervals, *cells) to (intervals + 1, *cells)."""
        return _along_time(self.matrix, rates)

    def adjoint(self, values: Array) -> Array:
        """Sᵀ times an array of (intervals + 1, *cells)."""
        return _along_time(self.matrix.T, values)

    def rates(self, values: Array) -> Array:
        """The inverse of `values`."""
        return np.asarray((np.diff(values, axis=0).T / self.steps).T)

    def rate_bounds(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """The bounds on each rate of this shape, from the direction and the cells held at 0."""
        lower = np.asarray(0.0 if self.direction > 0 else -np.inf)
        upper = np.asarray(0.0 if self.direction < 0 else np.inf)
        held = np.broadcast_to(self.lower == self.upper, shape)
        if not held.any():
            return lower, upper
        return np.where(held, 0, lower), np.where(held, 0, upper)

    @cached_property
    def binds(self) -> bool:
        """Whether the bounds on the values say more than `rate_bounds` do."""
        finite_below = np.isfinite(self.lower) & (self.direction <= 0)
        finite_above = np.isfinite(self.upper) & (self.direction >= 0)
        return bool(np.any((finite_below | finite_above) & (self.lower < self.upper)))

    def clip(self, rates: Array) -> Array:
        """The rates whose values are these rates' values, clipped to the bounds."""
        return self.rates(self.values(rates).clip(self.lower, self.upper))

    def project(self, rates: Array) -> Array:
        """The nearest rates that keep the direction, and whose values are within the bounds."""
        flat = rates.reshape(len(rates), -1)
        lower = np.broadcast_to(self.lower, rates.shape[1:]).ravel()
        upper = np.broadcast_to(self.upper, rates.shape[1:]).ravel()
        if self.direction:
            most = upper if self.direction > 0 else -lower
            nearest = self.direction * _below_total(self.direction * flat, self.steps, most)
        else:
            nearest = _taut_string(flat, self.steps, lower, upper)
        return nearest.reshape(rates.shape)

    def multiplier(self, normal: Array) -> tuple[Array, float]:
        """Sᵀμ and the most that μ·Su can be, for the μ behind a multiplier of `project`.

        Any `normal` gives a valid pair, so its rounding cannot falsify a proof.
        """
        tail_sums = (normal.astype(float).T / self.steps).T  # Σ μ_j over the later ends j
        mu = np.zeros((len(normal) + 1, *normal.shape[1:]))
        if self.direction:  # only the last value can reach the far bound
            mu[-1] = self.direction * (self.direction * tail_sums).max(axis=0).clip(0)
        else:
            mu[1:] = -np.diff(tail_sums, axis=0, append=0)
        limits = np.where(mu > 0, self.upper, self.lower)
        finite = np.isfinite(limits)
        return self.adjoint(mu * finite), float(mu[finite] @ limits[finite])


def _along_time(matrix: Array, array: Array) -> Array:
    """A matrix times the first axis of an array, in that array's precision."""
    product = matrix.astype(np.result_type(array, np.float32)) @ array.reshape(len(array), -1)
    return np.reshape(product, (-1, *array.shape[1:]))


def _taut_string(rates: Array, steps: Array, lower: Array, upper: Array) -> Array:
    """The nearest (intervals, cells) rates whose running sums stay within each cell's bounds.

    Against the running sum of Δt², the correction to the values is a string pulled taut between the
    bounds, with its far end free. From any point, its slope is 0 clipped to the slopes that reach
    the bounds at each later end, from the last end back to the nearest.
    """
    values, clock = np.cumsum(steps[:, None] * rates, axis=0), np.cumsum(np.append(0, steps**2))
    floors, ceilings = lower - values, upper - values
    has_floor, has_ceiling = np.isfinite(lower).any(), np.isfinite(upper).any()
    slopes, height = np.zeros(rates.shape), np.zeros(rates.shape[1])
    for k, slope in enumerate(slopes):
        runs = (clock[k + 1 :] - clock[k])[:, None]
        least, most = (floors[k:] - height) / runs, (ceilings[k:] - height) / runs
        if has_floor and has_ceiling:
            for low, high in zip(least[::-1], most[::-1], strict=True):
                np.minimum(np.maximum(slope, low, out=slope), high, out=slope)
        else:
            slope[:] = least.max(axis=0, initial=0) + most.min(axis=0, initial=0)
        height += steps[k] ** 2 * slope
    return np.asarray(rates + steps[:, None] * slopes)


def _below_total(rates: Array, steps: Array, most: Array) -> Array:
    """The nearest (intervals, cells) rates that are at least 0, and add up to at most `most`.

    They are max(u − θΔt, 0). Michelot's iteration finds θ from the rates that are still positive.
    """
    nearest = rates.clip(0)
    for _ in steps:
        curvature = steps**2 @ (nearest > 0)
        theta = (steps @ nearest - most).clip(0) / np.where(curvature > 0, curvature, math.inf)
        if not theta.any():
            break
        nearest = (nearest - np.outer(steps, theta)).clip(0)
    return nearest


class OnRates(Operator):
    """A · diag(`slope`) · S, for an operator A on the values."""

    def __init__(
        self, operator: Operator, accumulation: Accumulation, slope: Array | float = 1.0
    ) -> None:
        self._operator, self._accumulation, self._slope = operator, accumulation, slope
        self.shape, self.rows = (len(accumulation.steps), *operator.shape[1:]), operator.rows

    def forward(self, model: Array) -> Array:
        return self._operator.forward(self._slope * self._accumulation.values(model))

    def adjoint(self, values: Array) -> Array:
        return self._accumulation.adjoint(self._slope * self._operator.adjoint(values))

    @cached_property
    def sketch(self) -> Sketch | None:
        sketch, sums = self._operator.sketch, self._accumulation.matrix
        if sketch is None or sketch.coupling is None:
            return None
        rows = sketch.rows
        if rows is not None:
            shaped = self._slope * rows.reshape(-1, *self._operator.shape)
            rows = np.array([[self._accumulation.adjoint(row).ravel() for row in shaped]])
        coupling = np.max(self._slope) ** 2 * sums.T @ sketch.coupling @ sums
        return replace(sketch, factors=sketch.factors[1:], coupling=coupling, rows=rows)

    @property
    def sketch_seconds(self) -> float:
        return self._operator.sketch_seconds

    @cached_property
    def low_precision(self) -> Operator:
        cheap = self._operator.low_precision
        return self if cheap is self._operator else OnRates(cheap, self._accumulation, self._slope)

    @property
    def product_seconds(self) -> float:
        return self._operator.product_seconds
