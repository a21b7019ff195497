"""A direction in time, imposed exactly by the projection.

Split off as differences, a direction chains the dates together, and the iterations grow with their
number. But a model that only rises has a TV in time of cost · Σ (last − first), which is linear.
With that term and the bounds, the nearest rising series is an isotonic regression, clipped. So the
y-step can take the whole time axis, and the dates then meet nowhere else.
"""

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.admm.bands import Band
from boundtv_cli.solver.problem import Problem, State
from boundtv_cli.solver.variation import TimeAxis, Variation

LEAST_DATES = 6  # with fewer, the differences converge as soon and cost less; tuned on maps
NO_STRETCH = 1e-4  # the stretch that leaves Φ's time rows without effect; any small number serves


class MonotoneProjection:
    """The y-step of a series with a direction. A fixed first date acts as a bound."""

    def __init__(self, problem: Problem, first_free: int) -> None:
        variation = problem.variation
        assert variation.time is not None
        self.sign, self.cost = variation.time.direction, variation.time.cost
        self._scale, self.first_free = float(variation.weights[0]), first_free
        lower, upper = problem.cell_bounds()
        self._fixed_values, self._bounds = lower[:first_free], (lower[-1], upper[-1])
        self._limits = self._bounds
        """The bounds, narrowed by a fixed first date."""
        if first_free and self.sign > 0:
            self._limits = np.maximum(lower[-1], lower[0]), upper[-1]
        elif first_free:
            self._limits = lower[-1], np.minimum(upper[-1], lower[0])
        self.variation = Variation(
            problem.shape,
            variation.costs[1:],
            isotropic=variation.isotropic,
            time=TimeAxis(0.0, stretch=NO_STRETCH),
            smoothness=variation.smoothness,
        )
        """The TV that is left for the shrink."""

    @classmethod
    def of(cls, problem: Problem, fixed_dates: Array | None) -> "MonotoneProjection | None":
        """None unless there is a direction, the bounds are alike at all dates, and TV is linear."""
        time, first_free = problem.variation.time, 0 if fixed_dates is None else 1
        if time is None or not time.direction or time.smoothness or problem.prior is not None:
            return None
        if problem.sparsity is not None:
            return None
        if problem.shape[0] < LEAST_DATES or (fixed_dates is not None and fixed_dates[1:].any()):
            return None
        bounds = (bound[first_free:] for bound in problem.cell_bounds())
        return cls(problem, first_free) if all((b == b[-1]).all() for b in bounds) else None

    def dated_limits(self) -> list[Array]:
        """The lower and the upper limit to which `project` clips, at every date."""
        if not self.first_free:
            return list(self._limits)
        shape = self.variation.shape[0] - 1, *self._fixed_values.shape[1:]
        return [
            np.concatenate([self._fixed_values, np.broadcast_to(at, shape)]) for at in self._limits
        ]

    def _regression(self, values: Array, delta: float) -> Array:
        """The free dates of argmin δ/2 ‖w − values‖² + cost · Σ|last − first| over monotone w."""
        from scipy.optimize import isotonic_regression

        free = values[self.first_free :]
        chains = np.ascontiguousarray(free.reshape(len(free), -1).T, dtype=float)
        chains[:, -1] -= self.sign * self.cost / delta
        if not self.first_free:
            chains[:, 0] += self.sign * self.cost / delta
        # Each cell's series is lifted clear of the one before, so that one call serves them all.
        lift = self.sign * 2 * float(np.ptp(chains)) * np.arange(len(chains))[:, None]
        chains += lift
        fitted = isotonic_regression(chains.ravel(), increasing=self.sign > 0).x
        np.subtract(fitted.reshape(chains.shape), lift, out=chains)
        return chains.T.reshape(free.shape)

    def project(self, band: Band, values: Array, delta: float, out: Array) -> None:
        """Write the y-step for one band's `values` of m − c to `out`."""
        out[: self.first_free] = band(self._fixed_values)
        free = out[self.first_free :]
        free[...] = self._regression(values, delta)
        free.clip(*(band(limit).astype(out.dtype) for limit in self._limits), out=free)

    def merge_multipliers(self, state: State) -> State:
        """The state with the multiplier of the differences in time moved into that of y."""
        if "p" not in state or "nu" not in state:
            return state.copy()
        p = state["p"].copy()
        flux, p[0] = self._scale * p[0], 0
        flux[-1] = 0
        nu = state["nu"] - np.diff(flux, axis=0, prepend=0)
        nu[: self.first_free] = 0
        return state | {"p": p, "nu": nu}

    def split_multipliers(self, state: State, delta: float) -> None:
        """Undo `merge_multipliers` in place, so that the state is that of the whole problem."""
        nu = state["nu"]
        fitted = self._regression(state["y"] + nu / delta, delta)
        at_bounds = delta * (fitted - fitted.clip(*self._bounds))
        if self.first_free:  # where the fixed date is the nearer limit, the multiplier is its
            side = 0 if self.sign > 0 else 1
            beyond = (self._limits[side] != self._bounds[side]) & (self.sign * at_bounds < 0)
            at_bounds[beyond] = 0
        carried = nu.astype(float)
        carried[self.first_free :] -= at_bounds
        nu[self.first_free :] = at_bounds
        state["p"][0, :-1] = np.cumsum(carried[:0:-1], axis=0)[::-1] / self._scale
        state["p"][0, -1] = 0
