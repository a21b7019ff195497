"""The three-way splitting (ADMM, or split Bregman): m-step, shrink, project.

With x = Φm, y = m and z = Cm split off, and scaled multipliers b, c and μ/γ, one iteration is

    N₁ times:  m = argmin α/2 ‖Am − d‖² + λ/2 ‖x − Φm − b‖² + δ/2 ‖m − y − c‖²
               x = shrink(Φm + b, 1/λ)
    b += Φm − x;   y = Π(m − c);   c += y − m.

The paper prints c += y − m with the old y, and then y = Π(m). That has fixed points which are not
the minimum; `solver/paper.py` reproduces it.

Everything but the m-step's solve is local, and is left to `passes`.
"""

import math

import numpy as np
from numpy.typing import DTypeLike

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.admm.compiled_passes import passes_for
from boundtv_cli.solver.admm.data_gradient import DataGradient
from boundtv_cli.solver.admm.linear_step import LinearStep
from boundtv_cli.solver.admm.scaled_problem import ScaledProblem
from boundtv_cli.solver.admm.variables import Variables, measure_step, relative_change
from boundtv_cli.solver.problem import Problem, State


class Splitting:
    """The iteration, whose variables `at` are named as in the formulas above."""

    def __init__(
        self,
        problem: Problem,
        linear: LinearStep,
        state: State,
        lam: float,
        delta: float,
        dtype: DTypeLike,
        form: ScaledProblem,
    ) -> None:
        self._form = form
        self.problem, self.linear, self.lam, self.delta = problem, linear, lam, delta
        state = form.enter(state)
        variables = Variables.from_state(state, problem, lam, delta, dtype)
        m = variables.m
        self.mu = self.z = np.zeros(0)
        if (constraints := problem.constraints) is not None:
            self.z = np.clip(constraints.matrix @ m.ravel(), constraints.low, constraints.high)
            self.mu = np.array(state.get("mu", np.zeros_like(self.z)))
        self.energy = 0.0
        """The last measured m-step, squared in the norm of the step's matrix."""
        self.change = 0.0
        """The last m-step's length over that of the model before it."""
        self.slope = DataGradient(problem)
        self._cast(variables, dtype)
        if self.single and "p" not in state:  # far from the optimum, where Ã serves as well as A
            self.slope.anchor(m, problem.operator.rough)
            linear.set_slope(self.slope.latest)
        else:
            self.refresh()

    @property
    def single(self) -> bool:
        """Whether the iteration is in single precision, and so is steered by the rough operator."""
        return bool(self.at.m.dtype == np.float32)

    def use(self, dtype: DTypeLike) -> None:
        """Iterate in this precision from now on."""
        if self.at.m.dtype != dtype:
            self._cast(self.at, dtype)

    def _cast(self, given: Variables, dtype: DTypeLike) -> None:
        self.at = given.astype(dtype)
        self.linear.slope = self.linear.slope.astype(dtype)
        self._passes = passes_for(self._form, self.at)

    def state(self) -> State:
        """A copy of the variables, with the multipliers unscaled for any penalties to take over."""
        state = self.at.to_state(self.lam, self.delta) | {"mu": self.mu}
        return self._form.leave(state, self.delta)

    def tune(self, lam: float, delta: float) -> None:
        """Change the penalties, keeping the multipliers."""
        if (lam, delta) != (self.lam, self.delta):
            self.at.b *= self.lam / lam
            self.at.c *= self.delta / delta
            self.lam, self.delta = lam, delta
            self.linear.tune(lam, delta)

    def refresh(self) -> tuple[Array, Array]:
        """Make the data's gradient exact. Returns r = α(Am − d) and Aᵀr, in float64."""
        r, pull = self.slope.anchor(self.at.m, self.problem.operator)
        self.linear.set_slope(self.slope.latest)
        return r, pull

    def advance(self, cycles: int, relaxation: float, *, measured: bool = False) -> None:
        """One outer iteration in place. A `relaxation` above 1 oversteps, and converges sooner."""
        at, problem, penalties = self.at, self.problem, (float(self.lam), float(self.delta))
        constraints = problem.constraints
        for cycle in range(cycles):
            force = self._passes.force(*penalties)
            if constraints is not None:
                pull = self.linear.gamma * (self.z - constraints.matrix @ at.m.ravel()) - self.mu
                force += (constraints.matrix.T @ pull).reshape(force.shape)
            step, self.energy = self.linear.solve(force, measured=measured)
            change, size = self._passes.advance(step, *penalties, relaxation, cycle == cycles - 1)
            self.change = relative_change(math.sqrt(change), math.sqrt(size))
        if constraints is not None:
            shifted = self.z + relaxation * (constraints.matrix @ at.m.ravel() - self.z)
            shifted += self.mu / self.linear.gamma
            self.z = shifted.clip(constraints.low, constraints.high)
            self.mu = self.linear.gamma * (shifted - self.z)

    def before(self) -> tuple[Array, Array, Array]:
        """Copies of the variables that `measures` compares the next step with."""
        return self.at.m.copy(), self.at.x.copy(), self.at.y.copy()

    def measures(self, m: Array, x: Array, y: Array) -> dict[str, float]:
        """The history's measures of the step just taken from these values."""
        return measure_step(self.problem.variation, (m, x, y), self.at, self.lam, self.delta)

    def cheap_measures(self) -> dict[str, float]:
        """The measures that every step knows without further work."""
        return {"model_change": self.change, "lambda": self.lam, "delta": self.delta}
