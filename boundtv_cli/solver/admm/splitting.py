"""The three-way splitting (ADMM, or split Bregman) that `bound-tv` runs.

It takes the steps of `solver/paper.py`, with these changes:

- **The order of y and c.** The paper updates c with the old y, and then sets y = Π(m). That has
  fixed points which are not the minimum.
- **Constraints.** z = Cm is split off as y is, with the multiplier μ and the penalties Γ.
- **Bounds on sums of rates.** Π is then the projection of `solver/accumulation.py`.
- **A term Σ κ |m − prior|.** w is then shrunk toward the prior before it is projected.
- **An inexact m-step.** A cheap Ĥ stands in for AᵀA (`linear_step`), and the true gradient of the
  misfit corrects it every few steps (`gradient_refresh`).
- **Over-relaxation,** by a factor ρ.
- **Rescaling** of uneven weights, fixed cells and a direction in time (`scaled_problem`).
- **Single precision,** while that is enough.

`solver/minimise.py` also adapts λ and δ, and stops on a proven gap.
"""

import numpy as np

from boundtv_cli.core import costs
from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.admm.compiled_passes import passes_for
from boundtv_cli.solver.admm.data_gradient import DataGradient
from boundtv_cli.solver.admm.gradient_refresh import CG_INTERVAL, GradientRefresh
from boundtv_cli.solver.admm.linear_step import LinearStep
from boundtv_cli.solver.admm.scaled_problem import ScaledProblem
from boundtv_cli.solver.admm.variables import Variables, measure_step, relative_change
from boundtv_cli.solver.operators import Operator
from boundtv_cli.solver.problem import State


class Splitting:
    """The iterate, which only the methods here change. `linear` comes with its penalties set."""

    def __init__(
        self, scaled: ScaledProblem, linear: LinearStep, state: State, *, low_precision: bool
    ) -> None:
        self._scaled, self.problem, self.linear = scaled, scaled.problem, linear
        self._low_precision = low_precision
        state = scaled.to_scaled(state)
        self.variables = Variables.from_state(
            state, self.problem, linear.lam, linear.delta, self._dtype
        )
        self._passes = passes_for(scaled, self.variables)
        self.mu = self._z = np.zeros(0)
        if (rows := self.problem.constraints) is not None:
            self._z = np.clip(rows.matrix @ self.variables.m.ravel(), rows.low, rows.high)
            self.mu = np.array(state.get("mu", np.zeros_like(self._z)))
        self.xi: Array | float = 0.0
        self.nu: Array | None = None
        """The multiplier of Π, if a proof needs it for bounds on the sums of rates."""
        self._model_change = self._step_energy = 0.0
        self._schedule = GradientRefresh(linear)
        self.data_gradient = DataGradient(self.problem)
        # A cold start is far from the optimum, where the low-precision operator serves as well.
        cheap = self.single_precision and "p" not in state
        self._compute_gradient(self._operator if cheap else None)

    def step(self, cycles: int, relaxation: float, *, before_refresh: bool = False) -> None:
        """One outer iteration in place, with N₁ = `cycles` and ρ = `relaxation`.

            N₁ times:  m ← argmin λ/2 ‖x − Φm − b‖² + α/2 ‖Am − d‖² + δ/2 ‖m − y − c‖²
                                  + ½ (Cm − z)ᵀΓ(Cm − z) + μ·Cm
                       v = x + ρ(Φm − x) + b;     x ← shrink(v, 1/λ)
            b ← v − x
            w = y + ρ(m − y) − c;          y ← Π(w);      c ← y − w
            u = z + ρ(Cm − z) + Γ⁻¹μ;      z ← clip(u);   μ ← Γ(u − z)

        With ρ = 1 and no constraints, m, x and b follow the paper's (16) and (17), though the
        argmin is inexact. The line for y and c corrects the paper's, and that for z is new.

        The caller then refreshes the gradient: out of turn if it said `before_refresh`, and
        otherwise by `refresh_if_due`.
        """
        lam, delta = self.linear.lam, self.linear.delta
        self._schedule.count_step()
        measured = before_refresh or self._schedule.needs_step_energy
        for cycle in range(1, cycles + 1):
            move = self._solve_m_step(measured)
            # m and x, and in the last cycle b, y and c, in one sweep over the cells.
            squares = self._passes.update(move, lam, delta, relaxation, cycle == cycles)
            self._model_change = relative_change(*np.sqrt(squares))
        self._redo_projection()
        self._update_z_and_mu(relaxation)

    def _solve_m_step(self, measured: bool) -> Array:
        """The move s from m to the argmin. If it is `measured`, s·Ms is kept for the refresh."""
        linear, rows = self.linear, self.problem.constraints
        rhs = self._passes.rhs(linear.lam, linear.delta)
        if rows is not None:
            multiplier = linear.gamma * (self._z - rows.matrix @ self.variables.m.ravel())
            rhs += (rows.matrix.T @ (multiplier - self.mu)).reshape(rhs.shape)
        move, self._step_energy = linear.solve(rhs, self._gradient, self._operator, measured)
        return move

    def _redo_projection(self) -> None:
        """Redo y ← Π(w − ξ/δ) and c ← y − w, if there is a `sparsity` or a bound on sums of rates.

        ξ is the multiplier of κ |m − prior|. With bounds on sums it is found from their last
        multiplier ν, which makes this one step of Dykstra's method for the two together.
        """
        problem, delta = self.problem, self.linear.delta
        sums, kappa = problem.bounded_sums, problem.sparsity
        if sums is None and kappa is None:
            return
        y, c = self.variables.y, self.variables.c
        w = shrunk = y - c
        if kappa is not None:
            pull = delta * problem.variation.departure(w) - (0 if self.nu is None else self.nu)
            self.xi = np.clip(pull, *problem.sparsity_slopes)
            shrunk = w - self.xi / delta
        y[...] = sums.project(shrunk) if sums else shrunk.clip(problem.lower, problem.upper)
        self.nu = delta * (shrunk - y) if sums else None
        np.subtract(y, w, out=c)
        self._passes.forget_rhs()

    def _update_z_and_mu(self, relaxation: float) -> None:
        rows, gamma = self.problem.constraints, self.linear.gamma
        if rows is None:
            return
        u = self._z + relaxation * (rows.matrix @ self.variables.m.ravel() - self._z)
        u += self.mu / gamma
        self._z = u.clip(rows.low, rows.high)
        self.mu = gamma * (u - self._z)

    def set_penalties(self, lam: float, delta: float) -> None:
        """Change λ and δ, keeping the unscaled multipliers."""
        linear = self.linear
        if (lam, delta) != (linear.lam, linear.delta):
            self.variables.b *= linear.lam / lam
            self.variables.c *= linear.delta / delta
            linear.set_penalties(lam, delta)

    def state(self) -> State:
        """A copy of the variables, for the problem as it was posed."""
        state = self.variables.to_state(self.linear.lam, self.linear.delta)
        state["mu"] = self.mu
        return self._scaled.from_scaled(state, self.linear.delta)

    def snapshot(self) -> tuple[Array, Array, Array]:
        """Copies of m, x and y, for `measures` to compare the next step with."""
        return self.variables.m.copy(), self.variables.x.copy(), self.variables.y.copy()

    def measures(self, old: tuple[Array, Array, Array] | None) -> dict[str, float]:
        """The history's columns for the last step. The residuals need its `old` snapshot."""
        lam, delta = self.linear.lam, self.linear.delta
        if old is None:
            return {"model_change": self._model_change, "lambda": lam, "delta": delta}
        return measure_step(self.problem.variation, old, self.variables, lam, delta)

    def step_seconds(self) -> float:
        """A guess of the time of one step, with its share of the products with A."""
        local, operator = costs.splitting_step(self.problem.cells), self.problem.operator
        if not self.linear.approximate_hessian:
            return costs.CG_STEP * local + costs.CG_PRODUCTS * operator.product_seconds
        if not self.single_precision:
            local *= costs.DOUBLE_PRECISION_STEP
        return local + 2 / self._schedule.interval * self._operator.product_seconds

    # Precision

    @property
    def single_precision(self) -> bool:
        """Whether the variables are float32. Conjugate gradients always keep them float64."""
        return self._low_precision and self.linear.approximate_hessian

    @property
    def _dtype(self) -> type[np.floating]:
        return np.float32 if self.single_precision else np.float64

    @property
    def _operator(self) -> Operator:
        """The operator for products between proofs."""
        return self.problem.operator.low_precision if self._low_precision else self.problem.operator

    def set_precision(self, *, low: bool) -> None:
        """Use the low-precision operator, and float32 if the m-step allows it, or stop doing so."""
        self._low_precision = low
        if self.variables.m.dtype != self._dtype:
            self.variables = self.variables.astype(self._dtype)
            self._gradient: Array = self._gradient.astype(self._dtype)
            self._passes = passes_for(self._scaled, self.variables)

    def switch_to_cg(self) -> None:
        """Solve the m-step by conjugate gradients from here on."""
        self.linear.switch_to_cg()
        self.set_precision(low=False)
        self._compute_gradient()

    # The misfit's gradient. `_gradient` holds it in the m-step's basis, where each step moves it.

    def refresh_if_due(self) -> None:
        """Recompute the gradient, if the steps may have let it drift."""
        if self.linear.approximate_hessian:
            if self._schedule.age >= self._schedule.interval:
                self.refresh()
        elif self._schedule.age >= CG_INTERVAL and (
            self.problem.loss or self._operator is not self.problem.operator
        ):
            self._compute_gradient()
            self._schedule.restart()

    def refresh(self) -> None:
        """Replace the gradient that Ĥ has predicted, in the precision of the iteration."""
        predicted = self._gradient
        if self.single_precision:
            self._gradient = self.linear.to_basis(self.data_gradient.update(self.variables.m))
        else:
            self._compute_gradient()
        self._check_hessian(predicted, new_reference=False)

    def refresh_exactly(self) -> tuple[Array, Array]:
        """Refresh with the exact operator. Returns r = α(Am − d) and Aᵀr, in float64."""
        predicted = self._gradient
        multipliers = self._compute_gradient()
        if self.linear.approximate_hessian:
            self._check_hessian(predicted, new_reference=True)
        else:
            self._schedule.restart()
        return multipliers

    def refresh_from(self, model: Array, residual: Array) -> None:
        """Refresh in single precision, from a `model` near m whose exact Am − d is known."""
        predicted = self._gradient
        self.data_gradient.set_reference(model.astype(np.float32), residual=residual)
        self._gradient = self.linear.to_basis(self.data_gradient.update(self.variables.m))
        self._check_hessian(predicted, new_reference=True)

    def _compute_gradient(self, operator: Operator | None = None) -> tuple[Array, Array]:
        multipliers = self.data_gradient.set_reference(self.variables.m, operator)
        self._gradient = self.linear.to_basis(self.data_gradient.latest)
        return multipliers

    def _check_hessian(self, predicted: Array, *, new_reference: bool) -> None:
        """Compare Ĥ with the fresh gradient. If Ĥ is poor, raise it or switch to CG."""
        if self.linear.diagonal is not None:
            sample = self.variables.m, self.data_gradient.latest, self._gradient
            factor = self._schedule.check_diagonal(*sample, comparable=not new_reference)
            if factor > 1:
                self.linear.raise_diagonal(factor)
        else:
            failed = self._schedule.check_sketch(self._gradient - predicted, self._step_energy)
            # Outliers, or the low-precision operator's error, move the gradient whatever Ĥ is.
            excused = self.problem.loss is not None or (new_reference and self.single_precision)
            if failed and not excused:
                self.switch_to_cg()
        self._schedule.restart()
