"""Bounded TV with a nonlinear operator, by Gauss-Newton steps.

Each step solves the problem with F replaced by its tangent, from the last step's multipliers, and
then searches along the way there. The tangent problem is convex and has J(m) as its value at m,
so its lower bound D gives (J − D)/J, which is zero exactly where m is first-order optimal.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.baselines import Method
from boundtv_cli.solver.constraints import Constraints
from boundtv_cli.solver.convergence import History, warm_start
from boundtv_cli.solver.minimise import minimise
from boundtv_cli.solver.operators import Dense, Factored, Operator, Sketch
from boundtv_cli.solver.problem import Callback, Problem, Settings, Solution, State, Status

# Judgements: a step shortened 2³⁰ times is no step, and a baseline whose model still moves after
# this many tangents is cycling.
MOST_HALVINGS = 30
MOST_BASELINE_STEPS = 40


@dataclass(frozen=True)
class Nonlinear:
    """A function F and its Jacobian, which replace a problem's operator, and curved constraints."""

    value: Callable[[Array], Array]
    jacobian: Callable[[Array], Operator]
    constraints: Callable[[Array], Constraints | None] | None = None

    def constraints_at(self, problem: Problem, model: Array) -> Constraints | None:
        """The constraints' tangent at `model`."""
        return self.constraints(model) if self.constraints else problem.constraints

    def tangent(self, problem: Problem, model: Array) -> Problem:
        """The linear problem that agrees with this one at `model`, to first order."""
        operator = self.jacobian(model)
        data = problem.data - self.value(model) + operator.forward(model)
        return replace(
            problem, operator=operator, data=data, constraints=self.constraints_at(problem, model)
        )

    def evaluate(self, problem: Problem, model: Array) -> tuple[float, float, float, float]:
        """The objective J, TV, the misfit and the constraints' violation at `model`."""
        with np.errstate(over="ignore", invalid="ignore"):
            misfit = problem.misfit_of(self.value(model) - problem.data)
        tv, constraints = problem.regulariser(model), self.constraints_at(problem, model)
        violation = constraints.violation(model) if constraints else 0.0
        return tv + problem.alpha / 2 * misfit, tv, misfit, violation


class ColumnScaled(Operator):
    """A · diag(`slope`): the Jacobian of A φ(m) for a law φ that acts on each cell."""

    def __init__(self, operator: Operator, slope: Array) -> None:
        self._operator, self._slope = operator, slope
        self.shape, self.rows = operator.shape, operator.rows

    @classmethod
    def of(cls, operator: Operator, slope: Array) -> Operator:
        """The scaled operator, held as matrices if `operator` is."""
        if operator.factors is None:
            return cls(operator, slope)
        *outer, inner = operator.factors
        inner = inner * slope.ravel()
        return Factored(outer[0], inner) if outer else Dense(inner, operator.shape)

    def forward(self, model: Array) -> Array:
        return self._operator.forward(self._slope * model)

    def adjoint(self, values: Array) -> Array:
        return np.asarray(self._slope * self._operator.adjoint(values))

    @cached_property
    def sketch(self) -> Sketch | None:
        sketch = self._operator.sketch
        return None if sketch is None else sketch.scaled(self._slope)

    @property
    def sketch_seconds(self) -> float:
        return self._operator.sketch_seconds

    @cached_property
    def low_precision(self) -> Operator:
        low_precision = self._operator.low_precision
        return (
            self
            if low_precision is self._operator
            else ColumnScaled(low_precision, self._slope.astype(np.float32))
        )

    @property
    def product_seconds(self) -> float:
        return self._operator.product_seconds


class _InnerRows:
    """Copies the rows of one inner solve into the run's history, as they come."""

    def __init__(self, history: History, before: int, overrides: dict[str, float]) -> None:
        self._history, self._before, self._overrides = history, before, overrides
        self._began, self._copied = history.seconds(), 0

    def copy(self, inner: Solution) -> int:
        """Copy the new rows, with `overrides` in them, and return the run's iterations."""
        fresh = (column[self._copied :] for column in inner.history.values())
        for values in zip(*fresh, strict=True):
            row = dict(zip(inner.history, values, strict=True))
            row["iteration"] += self._before
            row["seconds"] += self._began
            self._history.add(row | self._overrides)
            self._copied += 1
        return self._before + inner.iterations


def gauss_newton(
    problem: Problem,
    nonlinear: Nonlinear,
    settings: Settings,
    start: State,
    callback: Callback | None = None,
) -> Solution:
    """A first-order optimal model. `gap` is None, and `optimality` takes its place.

    The history has a row for each inner iteration, with J and the optimality as last measured.
    """
    model = problem.feasible(start.get("best", start["m"]))
    state: State = {
        name: start[name] for name in start if name not in ("bound", "history", "iterations")
    }
    iterations, optimality, weight = int(start.get("iterations", 0)), 1.0, 0.0
    history = History(start)

    def solution(status: Status) -> Solution:
        objective, tv, misfit, _ = nonlinear.evaluate(problem, model)
        kept: State = {**state, "best": model, "iterations": np.asarray(iterations)}
        kept["history"] = history.table()
        return Solution(
            model, status, objective, tv, misfit, None, iterations, history.columns, kept,
            optimality,
        )  # fmt: skip

    def relay(found: Solution) -> bool | None:
        nonlocal iterations
        iterations = rows.copy(found)
        return callback(solution("running")) if callback else None

    while True:
        objective, *_, violation = nonlinear.evaluate(problem, model)
        inner = replace(
            settings,
            tolerance=max(settings.tolerance / 4, min(optimality / 30, 1e-2)),
            max_iterations=settings.max_iterations - iterations,
        )
        rows = _InnerRows(history, iterations, {"objective": objective, "gap": optimality})
        found = minimise(nonlinear.tangent(problem, model), inner, state | {"best": model}, relay)
        state, iterations = warm_start(found), rows.copy(found)
        excess = abs(objective - float(found.state["bound"]))
        optimality = min(excess / objective, 1.0) if excess else 0.0
        history.amend({"gap": optimality})
        if max(optimality, violation) <= settings.tolerance or objective == 0:
            return solution("converged")

        # Backtrack on J, plus a charge for violated constraints that outweighs what they save.
        if violation > settings.tolerance:
            weight = max(weight, 3 * (found.objective - objective + excess) / violation)
        merit = objective + weight * violation
        for halving in range(MOST_HALVINGS):
            length = 0.5**halving
            trial = problem.feasible(model + length * (found.model - model))
            value, *_, violated = nonlinear.evaluate(problem, trial)
            if value + weight * violated <= merit - 0.25 * length * (merit - found.objective):
                model = trial
                break
        else:
            optimality /= 10  # no descent at this accuracy: solve the next tangent more closely
        if found.status != "converged" or iterations >= settings.max_iterations:
            return solution("interrupted" if found.status == "interrupted" else "max_iterations")


def relinearise(
    method: Method,
    problem: Problem,
    nonlinear: Nonlinear,
    settings: Settings,
    start: State,
    callback: Callback | None = None,
) -> Solution:
    """Run a baseline on one tangent after another, until its model stops moving."""
    model, iterations = problem.feasible(start["m"]), 0
    history = History({})
    for _ in range(MOST_BASELINE_STEPS):
        tangent = nonlinear.tangent(problem, model)
        rows = _InnerRows(history, iterations, {"gap": np.nan})
        found = method(tangent, settings, {"m": start["m"]}, callback)
        step, iterations = found.model - model, rows.copy(found)
        converged = np.linalg.norm(step) <= np.sqrt(settings.tolerance) * np.linalg.norm(
            found.model
        )
        if converged or found.status == "interrupted":
            break
        for _ in range(MOST_HALVINGS):  # go only as far as the tangent can be trusted
            if nonlinear.evaluate(problem, model + step)[2] <= 2 * tangent.misfit(model + step):
                break
            step /= 2
        model = model + step
    else:
        found = replace(found, status="max_iterations")
    objective, tv, misfit, _ = nonlinear.evaluate(problem, found.model)
    found = replace(found, objective=objective, tv=tv, misfit=misfit, gap=None)
    return replace(found, iterations=iterations, history=history.columns)
