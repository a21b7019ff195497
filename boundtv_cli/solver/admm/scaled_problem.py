"""An equivalent form of a problem, on which the splitting converges sooner.

The m-step's DCT takes ΦᵀΦ to have even weights, and every cell to be free. Whatever departs from
that slows the iteration, so it is moved into the shrink and the projection, which are exact:

- cells that are fixed and tied to nothing else are left out of the move;
- uneven weights are divided out of Φ, and into the shrink's threshold;
- a direction in time joins the bounds (see `monotone`), or else has its rows of Φ stretched.
"""

import math
from dataclasses import replace

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.admm.bands import Band
from boundtv_cli.solver.admm.monotone import MonotoneProjection
from boundtv_cli.solver.problem import Problem, State
from boundtv_cli.solver.variation import Variation

EVEN = 1.2  # weights whose greatest is within this factor of their median are left; a judgement


class ScaledProblem:
    """The rescaled `problem`, its shrink, and the conversion of a state to it and back.

    `stretch` is that of the time axis. A `factored` m-step is exact, and needs no even weights.
    """

    def __init__(self, problem: Problem, stretch: float, *, factored: bool) -> None:
        self.stretch, self.fixed_dates = stretch, _fixed_dates(problem)
        self._fixed = isolated = None if factored else _isolated_cells(problem)
        self.moving = None if isolated is None else ~isolated
        """The cells that a step may change, if some are isolated."""
        if self.fixed_dates is not None:
            dates = self.fixed_dates.reshape(-1, *[1] * (len(problem.shape) - 1))
            self._fixed = dates if isolated is None else dates | isolated
        self.monotone = MonotoneProjection.of(problem, self.fixed_dates)
        variation = problem.variation.stretched(stretch)
        self._shrunk = variation = self.monotone.variation if self.monotone else variation
        self.row_scales = None if factored else _row_scales(variation)
        """The factors s (axes or 1, *cells) of Φ's rows in space, if any are not 1."""
        if self.row_scales is not None:
            # With x' = sx the threshold is 1/(λs), which is 1/λ again for sx' = s²x.
            self._shrunk = _reweighted(variation, self.row_scales**2)
            variation = _reweighted(variation, self.row_scales)
            self._single_scales = self.row_scales.astype(np.float32)
        self.problem = replace(problem, variation=variation)
        self._time_scale = 1.0
        if variation.time:
            self._time_scale = float(variation.weights[0] / problem.variation.weights[0])

    def to_scaled(self, state: State) -> State:
        """A state of the problem as it was posed, as a new state of the scaled one."""
        state = self.monotone.merge_multipliers(state) if self.monotone else state.copy()
        if self._fixed is not None:
            state["m"] = np.where(self._fixed, self.problem.lower, state["m"])
            if "nu" in state:
                state["nu"] = np.where(self._fixed, 0, state["nu"])
        if "x" in state:
            state["x"] = self._scale_rows(state["x"].copy(), 1)
        if "p" in state:
            state["p"] = self._scale_rows(state["p"].copy(), -1)
        return state

    def from_scaled(self, state: State, delta: float) -> State:
        """Undo `to_scaled`, in place, for a splitting with this δ."""
        self._scale_rows(state["x"], -1)
        self._scale_rows(state["p"], 1)
        if self.monotone:
            self.monotone.split_multipliers(state, delta)
        return state

    def project_dual_ball(self, band: Band, v: Array, radius: float) -> Array:
        """v − shrink(v, `radius`), for one band of v = Φm + b."""
        if self.row_scales is None:
            return project_band(self._shrunk, band, v, radius)
        space, scales, scaled = self._shrunk.space, band(self._row_scales_for(v)), v.copy()
        scaled[space] *= scales
        projected = project_band(self._shrunk, band, scaled, radius)
        projected[space] /= scales
        return projected

    def _scale_rows(self, gradient: Array, power: int) -> Array:
        """Multiply each component in place by this power of its rows' factor in Φ."""
        if self._time_scale != 1:
            gradient[0] *= self._time_scale**power
        if self.row_scales is not None:
            gradient[self.problem.variation.space] *= self._row_scales_for(gradient) ** power
        return gradient

    def _row_scales_for(self, array: Array) -> Array:
        assert self.row_scales is not None
        return self._single_scales if array.dtype == np.float32 else self.row_scales


def project_band(variation: Variation, band: Band, v: Array, radius: float) -> Array:
    """`Variation.project_dual_ball`, for one band of v."""
    if not band.whole:
        variation = variation.with_smoothness(band(variation.smoothness))
    return variation.project_dual_ball(v, radius)


def _fixed_dates(problem: Problem) -> Array | None:
    """Marks the dates at which the bounds fix every cell, such as a series' first, if some do."""
    if problem.variation.time is None:
        return None
    fixed = np.broadcast_to(problem.lower == problem.upper, problem.shape)
    dates = fixed.reshape(len(fixed), -1).all(axis=1)
    return np.asarray(dates) if dates.any() and not dates.all() else None


def _isolated_cells(problem: Problem) -> Array | None:
    """The cells absent at every date, if neither the data nor an edge of TV ties them to the rest.

    The DCT drags such cells along and their bounds pull them back, which rings for hundreds of
    steps. Holding them still instead leaves a step that is no longer than the true one. On a large
    simulator grid that saves up to half the iterations.
    """
    if not problem.absent.any():
        return None
    absent = np.broadcast_to(problem.absent, problem.shape)
    if problem.variation.time:
        absent = np.broadcast_to(absent.all(axis=0), problem.shape)
    marks = absent.astype(float)
    if not absent.any() or problem.variation.apply(marks).any():
        return None
    return (
        None
        if problem.operator.low_precision.forward(marks).any()
        else np.ascontiguousarray(absent)
    )


def _row_scales(variation: Variation) -> Array | None:
    """Factors (axes or 1, *cells) that bring each term's weights to the median of their axis.

    On a large simulator grid, they save 40% to 70% of the iterations.
    """
    costs = variation.costs[variation.space]
    medians = [float(np.median(cost[cost > 0])) if cost.any() else math.inf for cost in costs]
    pairs = list(zip(costs, medians, strict=True))
    if all(cost.max() <= EVEN * median for cost, median in pairs):
        return None
    shares = np.array(np.broadcast_arrays(*(cost / median for cost, median in pairs)))
    shares = np.expand_dims(shares, tuple(range(1, len(variation.shape) + 2 - shares.ndim)))
    if variation.isotropic or variation.smoothness.any():  # the axes share a length, or a τ
        shares = shares.max(axis=0, keepdims=True)
    return np.asarray(1 / np.where(shares > 0, shares, 1).clip(0.1))


def _reweighted(variation: Variation, factors: Array) -> Variation:
    """The same differences with the weights in space, and τ, multiplied by `factors`."""
    costs = variation.costs[variation.space]
    factors = np.broadcast_to(factors, (len(costs), *factors.shape[1:]))
    other = Variation(
        variation.shape,
        [cost * factor for cost, factor in zip(costs, factors, strict=True)],
        isotropic=variation.isotropic,
        time=variation.time,
        smoothness=variation.smoothness * factors[0] if variation.smoothness.any() else 0.0,
    )
    if other.time and variation.time:  # the rows in time keep their weight
        other = other.stretched(other.time.stretch * float(variation.weights[0] / other.weights[0]))
    return other.with_prior(variation.prior)
