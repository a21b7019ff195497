"""CVXPY with Clarabel, on a profile. Only Clarabel's own solve is timed."""

import cvxpy as cp
from task import Task, serve


def solve(task: Task) -> dict:
    matrix, runs = task.matrix(), []
    model = cp.Variable(len(matrix))
    gram, pull = cp.psd_wrap(matrix.T @ matrix), task.data @ matrix
    forms = {
        "residuals": cp.sum_squares(matrix @ model - task.data),
        "normal matrix": cp.quad_form(model, gram) - 2 * pull @ model,
    }
    for form, misfit in forms.items():
        objective = cp.Minimize(cp.norm1(cp.diff(model)) + task.alpha / 2 * misfit)
        problem = cp.Problem(objective, [model >= 0, model <= 1])
        for tolerance in (1e-6, 1e-7, 1e-8, 1e-9):
            times = []
            for _ in range(5 if len(matrix) < 500 else 1):
                problem.solve(
                    cp.CLARABEL,
                    warm_start=False,
                    tol_gap_rel=tolerance,
                    tol_feas=100 * tolerance,
                    direct_solve_method="faer",
                )
                times.append(problem.solver_stats.solve_time)
            if (reached := task.objective(model.value)) <= task.target:
                break
        setting = {"misfit": form, "tol_gap_rel": tolerance}
        runs.append({"setting": setting, "points": [(min(times), reached)]})
    return min(runs, key=lambda r: (max(r["points"][0][1], task.target), r["points"][0][0]))


if __name__ == "__main__":
    serve(solve)
