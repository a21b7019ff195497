"""An equivalent form of a problem, on which the splitting converges sooner.

The m-step's DCT takes ΦᵀΦ to have even weights, and every cell to be free. Whatever departs from
that slows the iteration, so it is moved into the shrink and the projection, which are exact:

- cells that are fixed and tied to nothing else are held still;
- uneven weights are divided out of Φ, and into the shrink's threshold;
- a direction in time joins the bounds (see `monotone`), or else has its rows of Φ stretched.

States that come in and go out are always those of the problem as it was posed.
"""

import math
from dataclasses import replace

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.admm.bands import Band, bands_of
from boundtv_cli.solver.admm.monotone import MonotoneProjection
from boundtv_cli.solver.problem import Problem, State
from boundtv_cli.solver.variation import Variation

EVEN = 1.2  # weights whose greatest is within this factor of their median are left; a judgement


class Form:
    """The problem as it was posed, which the baselines keep to."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        """What the m-step sees."""
        self.held: Array | None = None
        """The dates that never move."""
        self.moving: Array | None = None
        """The cells that a step may change, if that is not all at the other dates."""
        axes = len(problem.shape[problem.variation.space])
        # The shrink about a prior takes whole arrays.
        self.bands = bands_of(problem.shape if problem.prior is None else (1,) * axes, axes)
        self._shrinking = problem.variation

    def enter(self, state: State) -> State:
        """A state in this form's variables. The one given is not changed."""
        return state

    def leave(self, state: State, delta: float) -> State:
        """Undo `enter`, in place, for a splitting with this δ."""
        return state

    def project_dual_ball(self, band: Band, shifted: Array, lam: float) -> Array:
        """What shrinking takes away from one band of Φm + b."""
        variation = self._shrinking
        if not band.whole:
            variation = variation.with_smoothness(band(variation.smoothness))
        return variation.project_dual_ball(shifted, 1 / lam)

    def project(
        self, band: Band, shifted: Array, bounds: list[Array], delta: float, out: Array
    ) -> None:
        """Write the y-step for one band of m − c to `out`."""
        shifted.clip(band(bounds[0]), band(bounds[1]), out=out)


class ScaledProblem(Form):
    """The form for `bound-tv`. If `factored`, the m-step is exact and needs no even weights."""

    def __init__(self, problem: Problem, stretch: float, *, factored: bool) -> None:
        super().__init__(problem)
        self.held, idle = _held_dates(problem), None if factored else _idle_cells(problem)
        self._still = idle
        if idle is not None:
            self.moving = ~idle
        if self.held is not None:
            dates = self.held.reshape(-1, *[1] * (len(problem.shape) - 1))
            self._still = dates if idle is None else dates | idle
        self.monotone = MonotoneProjection.of(problem, self.held)
        self.stretch = stretch
        variation = problem.variation.stretched(stretch)
        self._shrinking = variation = self.monotone.variation if self.monotone else variation
        self.evening = None if factored else _evening(variation)
        """The factors (axes or 1, *cells) of Φ's rows in space, if any are not 1."""
        if self.evening is not None:
            # With x' = sx the threshold is 1/(λs), which is 1/λ again for sx' = s²x.
            self._shrinking = _reweighted(variation, self.evening**2)
            variation = _reweighted(variation, self.evening)
            self._single = self.evening.astype(np.float32)
        self.problem = replace(problem, variation=variation)
        self._time_scale = 1.0
        if variation.time:
            self._time_scale = float(variation.weights[0] / problem.variation.weights[0])

    def enter(self, state: State) -> State:
        state = self.monotone.absorbed(state) if self.monotone else state.copy()
        if self._still is not None:
            state["m"] = np.where(self._still, self.problem.lower, state["m"])
            if "nu" in state:
                state["nu"] = np.where(self._still, 0, state["nu"])
        if "x" in state:
            state["x"] = self._scaled(state["x"].copy(), 1)
        if "p" in state:
            state["p"] = self._scaled(state["p"].copy(), -1)
        return state

    def leave(self, state: State, delta: float) -> State:
        self._scaled(state["x"], -1)
        self._scaled(state["p"], 1)
        if self.monotone:
            self.monotone.release(state, delta)
        return state

    def _scaled(self, gradient: Array, power: int) -> Array:
        """Multiply each component in place by this power of its rows' factor in Φ."""
        if self._time_scale != 1:
            gradient[0] *= self._time_scale**power
        if self.evening is not None:
            spatial = gradient[self.problem.variation.space]
            spatial *= self._factor(spatial) ** power
        return gradient

    def _factor(self, spatial: Array) -> Array:
        assert self.evening is not None
        return self._single if spatial.dtype == np.float32 else self.evening

    def project_dual_ball(self, band: Band, shifted: Array, lam: float) -> Array:
        if self.evening is None:
            return super().project_dual_ball(band, shifted, lam)
        space, factor = self.problem.variation.space, band(self._factor(shifted))
        scaled = shifted.copy()
        scaled[space] *= factor
        taken = super().project_dual_ball(band, scaled, lam)
        taken[space] /= factor
        return taken

    def project(
        self, band: Band, shifted: Array, bounds: list[Array], delta: float, out: Array
    ) -> None:
        if self.monotone:
            self.monotone.project(band, shifted, delta, out)
        else:
            super().project(band, shifted, bounds, delta, out)


def _held_dates(problem: Problem) -> Array | None:
    """The dates at which the bounds fix every cell, such as the first of a series, if some do."""
    if problem.variation.time is None:
        return None
    fixed = np.broadcast_to(problem.lower == problem.upper, problem.shape)
    held = fixed.reshape(len(fixed), -1).all(axis=1)
    return np.asarray(held) if held.any() and not held.all() else None


def _idle_cells(problem: Problem) -> Array | None:
    """The cells absent at every date, if neither the data nor an edge of TV ties them to the rest.

    The DCT drags such cells along and their bounds pull them back, which rings for hundreds of
    steps. Holding them still instead leaves a step that is no longer than the true one.
    """
    if not problem.absent.any():
        return None
    idle = np.broadcast_to(problem.absent, problem.shape)
    idle = np.broadcast_to(idle.all(axis=0) if problem.variation.time else idle, problem.shape)
    marks = idle.astype(float)
    if not idle.any() or problem.variation.apply(marks).any():
        return None
    return None if problem.operator.rough.forward(marks).any() else np.ascontiguousarray(idle)


def _evening(variation: Variation) -> Array | None:
    """Factors (axes or 1, *cells) that bring each term's weights down or up to the usual ones."""
    costs = variation.costs[variation.space]
    usual = [float(np.median(cost[cost > 0])) if cost.any() else math.inf for cost in costs]
    if all(cost.max() <= EVEN * median for cost, median in zip(costs, usual, strict=True)):
        return None
    shares = np.array(np.broadcast_arrays(*(c / u for c, u in zip(costs, usual, strict=True))))
    shares = shares.reshape(
        len(costs), *[1] * (1 + len(variation.shape) - shares.ndim), *shares.shape[1:]
    )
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
