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
IDLE = 1e-4  # the stretch that leaves Φ's time rows without effect; any small number serves


class MonotoneProjection:
    """The y-step of a series with a direction. A first date that is `held` acts as a bound."""

    def __init__(self, problem: Problem, first: int) -> None:
        variation = problem.variation
        assert variation.time is not None
        self.sign, self.cost = variation.time.direction, variation.time.cost
        self._scale, self.first = float(variation.weights[0]), first
        lower, upper = (np.broadcast_to(b, problem.shape) for b in (problem.lower, problem.upper))
        self._held = lower[:first]
        self._bounds = lower[-1], upper[-1]
        """The user's bounds, and below, those that the held date narrows."""
        self._limits = list(self._bounds)
        if first:
            narrow = np.maximum if self.sign > 0 else np.minimum
            self._limits[self.sign < 0] = narrow(self._bounds[self.sign < 0], lower[0])
        self.variation = Variation(
            problem.shape,
            variation.costs[1:],
            isotropic=variation.isotropic,
            time=TimeAxis(0.0, stretch=IDLE),
            smoothness=variation.smoothness,
        )
        """The TV that is left for the shrink."""

    @classmethod
    def of(cls, problem: Problem, held: Array | None) -> "MonotoneProjection | None":
        """None unless there is a direction, the bounds are alike at all dates, and TV is linear."""
        time, first = problem.variation.time, 0 if held is None else 1
        if time is None or not time.direction or time.smoothness or problem.prior is not None:
            return None
        if problem.shape[0] < LEAST_DATES or (held is not None and held[1:].any()):
            return None
        bounds = (np.broadcast_to(b, problem.shape)[first:] for b in (problem.lower, problem.upper))
        return cls(problem, first) if all((b == b[-1]).all() for b in bounds) else None

    def dated_limits(self) -> list[Array]:
        """The lower and the upper limit to which `project` clips, at every date."""
        if not self.first:
            return self._limits
        shape = self.variation.shape[0] - 1, *self._held.shape[1:]
        return [np.concatenate([self._held, np.broadcast_to(at, shape)]) for at in self._limits]

    def _regression(self, values: Array, delta: float) -> Array:
        """The free dates of argmin δ/2 ‖w − values‖² + cost · Σ|last − first| over monotone w."""
        from scipy.optimize import isotonic_regression

        free = values[self.first :]
        chains = np.ascontiguousarray(free.reshape(len(free), -1).T, dtype=float)
        chains[:, -1] -= self.sign * self.cost / delta
        if not self.first:
            chains[:, 0] += self.sign * self.cost / delta
        # Each cell's series is lifted clear of the one before, so that one call serves them all.
        lift = self.sign * 2 * float(np.ptp(chains)) * np.arange(len(chains))[:, None]
        chains += lift
        fitted = isotonic_regression(chains.ravel(), increasing=self.sign > 0).x
        np.subtract(fitted.reshape(chains.shape), lift, out=chains)
        return chains.T.reshape(free.shape)

    def project(self, band: Band, values: Array, delta: float, out: Array) -> None:
        """Write the y-step for one band's `values` of m − c to `out`."""
        out[: self.first] = band(self._held)
        free = out[self.first :]
        free[...] = self._regression(values, delta)
        free.clip(*(band(limit).astype(out.dtype) for limit in self._limits), out=free)

    def absorbed(self, state: State) -> State:
        """The state with the multiplier of the differences in time moved into that of y."""
        if "p" not in state or "nu" not in state:
            return state.copy()
        dual = state["p"].copy()
        flux, dual[0] = self._scale * dual[0], 0
        flux[-1] = 0
        force = state["nu"] - np.diff(flux, axis=0, prepend=0)
        force[: self.first] = 0
        return state | {"p": dual, "nu": force}

    def release(self, state: State, delta: float) -> None:
        """Undo `absorbed` in place, so that the state is that of the whole problem."""
        force = state["nu"]
        fitted = self._regression(state["y"] + force / delta, delta)
        at_bounds = delta * (fitted - fitted.clip(*self._bounds))
        if self.first:  # where the held date is the nearer limit, it takes the force
            side = int(self.sign < 0)
            beyond = (self._limits[side] != self._bounds[side]) & (self.sign * at_bounds < 0)
            at_bounds[beyond] = 0
        carried = force.astype(float)
        carried[self.first :] -= at_bounds
        force[self.first :] = at_bounds
        state["p"][0, :-1] = np.cumsum(carried[:0:-1], axis=0)[::-1] / self._scale
        state["p"][0, -1] = 0
