"""The best model and the best lower bound found so far, whichever method found them."""

import time

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.choices import Stage
from boundtv_cli.solver.certificate import Certificate, DualPoint
from boundtv_cli.solver.problem import (
    HISTORY_COLUMNS,
    INTEGER_COLUMNS,
    Callback,
    Candidate,
    Problem,
    Settings,
    Solution,
    State,
    Status,
    record,
)

# The gap is a share of J, or of this share of the zero model's misfit term if that is larger, since
# an exact fit has J* = 0. A judgement: residuals of 10⁻⁷ of the data are zero for every purpose.
EXACT_FIT = 1e-14
# An inexact repair may cost this share of the tolerance, or of a tenth of the gap. A judgement.
REPAIR_SHARE = 0.1
# Beyond this many tolerances, the splitting's repair may cost that share of the whole gap. A
# judgement: with uneven costs, each digit takes several steps of conjugate gradients.
FAR_FROM_DONE = 30.0


class History:
    """One row per iteration, as lists for callers and as an array for the state."""

    def __init__(self, state: State) -> None:
        self._table = np.array(state.get("history", np.empty((len(HISTORY_COLUMNS), 0))))
        if len(self._table) < len(HISTORY_COLUMNS):  # stored without stages: λ marks the splitting
            has_lambda = np.isfinite(self._table[HISTORY_COLUMNS.index("lambda")])
            stages = np.where(has_lambda, Stage.SPLITTING, Stage.UNKNOWN)
            self._table = np.vstack([self._table, stages])
        self.columns: dict[str, list[float]] = {
            name: column.astype(int if name in INTEGER_COLUMNS else float).tolist()
            for name, column in zip(HISTORY_COLUMNS, self._table, strict=True)
            if column.size
        }
        self._rows_in_table = self._table.shape[1]
        self._began = time.perf_counter() - (self.columns["seconds"][-1] if len(self) else 0)

    def __len__(self) -> int:
        return len(self.columns.get("iteration", ()))

    def seconds(self) -> float:
        """The time since the solve began, with that of the runs that it resumes."""
        return time.perf_counter() - self._began

    def add(self, row: dict[str, float]) -> None:
        """Add a row at the present time: by default the splitting's, with NaN for what it lacks."""
        record(self.columns, {"seconds": self.seconds(), "stage": Stage.SPLITTING} | row)

    def amend(self, values: dict[str, float]) -> None:
        """Change some values of the last row."""
        for name, value in values.items():
            self.columns[name][-1] = value
        self._rows_in_table = min(self._rows_in_table, len(self) - 1)

    def table(self) -> Array:
        """The array (columns, rows). Only new rows are copied, so asking often costs little."""
        if (rows := len(self)) > self._table.shape[1]:
            self._table = np.pad(self._table, ((0, 0), (0, rows)))
        if rows > self._rows_in_table:
            fresh = [column[self._rows_in_table :] for column in self.columns.values()]
            self._table[:, self._rows_in_table : rows], self._rows_in_table = fresh, rows
        return self._table[:, :rows]


class ConvergenceTracker:
    """Decides when a run has converged, and keeps its history."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        callback: Callback | None,
        state: State,
    ) -> None:
        self._problem, self._settings, self._callback = problem, settings, callback
        self.certificate = Certificate(problem)
        self._floor = EXACT_FIT * problem.alpha / 2 * float(problem.data @ problem.data)
        self._merit, self._feasible = np.inf, False  # J plus a charge for violated constraints
        self._rounding = 0.0
        """The TV that a prior or constraints leave by rounding, which the gap does not count."""
        self.objective = self.tv = self.misfit = np.inf
        self.model = state["m"]
        self.residual = np.zeros(0)
        """Am − d for the model that `update_primal` last returned."""
        self.bound = float(state.get("bound", 0.0))
        self.status: Status = "running"
        self.iterations = int(state.get("iterations", 0))
        self._rows = History(state)
        self.history = self._rows.columns
        if "best" in state:
            self.update_primal(state["best"], state.get("mu"))

    @property
    def gap(self) -> float:
        """A proven upper limit on (J − J*)/J."""
        excess = max(self._merit - self.bound - self._rounding, 0.0)
        return min(excess / max(self.objective, self._floor), 1.0) if excess else 0.0

    def update_primal(self, model: Array, mu: Array | None = None) -> Array:
        """Keep the model, made feasible, if it is the best. Returns it either way."""
        problem, penalty, feasible = self._problem, 0.0, True
        model = problem.feasible(model)
        if (constraints := problem.constraints) is not None:
            model = problem.feasible(constraints.restore(model, problem.lower, problem.upper))
            feasible = constraints.violation(model) <= max(self._settings.tolerance, 1e-12)
            if mu is not None:  # what the little that is still violated may have saved
                penalty = float(np.abs(mu) @ np.abs(constraints.excess(model)))
        self.residual = problem.operator.forward(model) - problem.data
        tv, misfit = problem.regulariser(model), problem.misfit_of(self.residual)
        objective = tv + problem.alpha / 2 * misfit
        if np.isfinite(objective) and (
            not self._feasible or (feasible and objective + penalty < self._merit)
        ):
            self.model, self.objective, self.tv, self.misfit = model, objective, tv, misfit
            self._merit, self._feasible = objective + penalty, feasible
            if problem.prior is not None or constraints is not None:
                weights = sum(float(cost.max()) for cost in problem.variation.costs)
                self._rounding = np.finfo(float).eps * weights * float(np.abs(model).sum())
        return model

    def update_dual_bound(self, model: Array, dual: DualPoint) -> None:
        """Keep the lower bound from these multipliers if it is the best; see `Certificate`."""
        tolerance = max(self._settings.tolerance, 1e-12)
        early = not dual.unbalanced and self.gap > FAR_FROM_DONE * tolerance
        allowed = max(tolerance, self.gap if early else self.gap / 10) * self.objective
        slack = REPAIR_SHARE * allowed / max(self._tv_sensitivity(model), allowed, 1e-300)
        bound = self.certificate.bound(model, dual, slack)
        if np.isfinite(bound):
            self.bound = max(self.bound, bound)

    def _tv_sensitivity(self, model: Array) -> float:
        """About what the bound loses for each unit of error in p."""
        variation = self._problem.variation
        if variation.plain:
            return self.tv
        plain = variation.with_smoothness(0.0)
        return plain.value(model) + plain.value(np.zeros_like(model))

    def count_iteration(self) -> None:
        """Begin the next iteration, which `add_row` or `report` will record."""
        self.iterations += 1

    def add_row(self, measures: dict[str, float]) -> None:
        """Record iteration number `iterations` with these measures, and no new proof.

        The objective and the gap are the best so far, or NaN before any model has been judged.
        """
        row: dict[str, float] = {"iteration": self.iterations}
        if self.objective < np.inf:
            row |= {"objective": self.objective, "gap": self.gap}
        self._rows.add(row | measures)

    def report(self, state: State, measures: dict[str, float]) -> Solution:
        """Record the iteration and its proof, call the callback, and update `status`."""
        self.add_row(measures)
        self.check_stop()
        if self._callback and self._callback(self.solution(state)) and self.status == "running":
            self.status = "interrupted"
        return self.solution(state)

    def report_candidate(self, candidate: Candidate, stage: Stage, state: State) -> Solution:
        """Count a step of an exact method as one iteration, with its own proof."""
        problem, r = self._problem, candidate.r
        self.count_iteration()
        model = self.update_primal(candidate.model, candidate.mu)
        if r is None:
            r = problem.alpha * problem.influence(candidate.model)
        adjoint_residual = problem.operator.adjoint(r)
        dual = DualPoint(candidate.p, r, adjoint_residual, candidate.mu, candidate.unbalanced)
        self.update_dual_bound(model, dual)
        if candidate.provisional and self.iterations < self._settings.max_iterations:
            self.add_row({"stage": stage})
            return self.solution(state)
        return self.report(state, {"stage": stage})

    def check_stop(self) -> Status:
        """Apply the stopping rules."""
        if self._feasible and self.gap <= self._settings.tolerance:
            self.status = "converged"
        elif self.iterations >= self._settings.max_iterations:
            self.status = "max_iterations"
        return self.status

    def solution(self, state: State) -> Solution:
        """The best model so far, with the iteration's `state` to carry on from."""
        progress: State = {
            "best": self.model,
            "bound": np.asarray(self.bound),
            "iterations": np.asarray(self.iterations),
            "history": self._rows.table(),
        }
        return Solution(
            self.model, self.status, self.objective, self.tv, self.misfit, self.gap,
            self.iterations, self.history, state | progress,
        )  # fmt: skip


def unproven_solution(
    problem: Problem, model: Array, status: Status, history: dict[str, list[float]], state: State
) -> Solution:
    """The `Solution` of a method that has no lower bound: its objective is J, and its gap None."""
    tv, misfit = problem.regulariser(model), problem.misfit(model)
    iterations = int(history["iteration"][-1]) if history else 0
    objective = tv + problem.alpha / 2 * misfit
    return Solution(model, status, objective, tv, misfit, None, iterations, history, state)


def warm_start(solution: Solution) -> State:
    """The part of a solution's state that holds for another α or other data."""
    progress = ("best", "bound", "iterations", "history")
    return {name: value for name, value in solution.state.items() if name not in progress}
