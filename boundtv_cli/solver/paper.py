"""The algorithm as Maharramov and Levin print it (Stanford Exploration Project report 158).

The letters and the equation numbers are theirs. The aim is

    minimise ‖Φm‖₁ + α/2 ‖Fm − d‖²   with m₁ ≤ m ≤ m₂.                                       (1)

x is a copy of the gradient Φm, and y a copy of m within the bounds. The penalties λ and δ, and the
scaled multipliers b and c, tie the copies to m. From x = b = c = 0 and y = Π(m), `step` is repeated
until m stops moving. `admm/splitting.py` has the faster, corrected steps that `bound-tv` takes.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.admm.linear_step import accurate_step
from boundtv_cli.solver.admm.penalties import starting_penalties
from boundtv_cli.solver.admm.variables import Variables, measure_step
from boundtv_cli.solver.convergence import History, unproven_solution
from boundtv_cli.solver.problem import Callback, Problem, Settings, Solution, State, Status
from boundtv_cli.solver.variation import Variation


def project(m: Array, problem: Problem) -> Array:
    """Π(m) = max(min(m, m₂), m₁), equation (6), or its like for bounds on the sums of rates."""
    if problem.bounded_sums:
        return problem.bounded_sums.project(m)
    return np.asarray(np.maximum(np.minimum(m, problem.upper), problem.lower))


def shrink(v: Array, gamma: float, variation: Variation) -> Array:
    """shrink(v, γ) = v/|v| · max(|v| − γ, 0), equation (14), for v of shape (axes, *cells).

    |v| is the length of a cell's gradient if TV is isotropic, and of each component if not. The
    paper has no time axis, prior or smoothness: with those, Moreau's identity gives the same step.
    """
    if variation.time or not variation.plain:
        return v - variation.project_dual_ball(v, gamma)
    length = variation.lengths(v)
    return np.asarray(v / np.where(length > 0, length, 1) * np.maximum(length - gamma, 0))


def step(
    problem: Problem,
    old: Variables,
    lam: float,
    delta: float,
    n1: int,
    inverse: Callable[[Array], Array],
    *,
    clip_each: bool = False,
) -> Variables:
    """One outer iteration, which is the paper's steps 3 and 4.

        N₁ times:  m ← argmin λ/2 ‖x − Φm − b‖² + α/2 ‖Fm − d‖² + δ/2 ‖m − y − c‖²         (16)
                   x ← shrink(Φm + b, 1/λ)
        b ← b + Φm − x;   c ← c + y − m;   y ← Π(m)                                        (17)

    `inverse` applies (λΦᵀΦ + αFᵀF + δI)⁻¹, so one Newton step finds the argmin. `clip_each` is the
    baseline that has no c, and projects m itself.
    """
    phi, f, alpha = problem.variation, problem.operator, problem.alpha
    m, x, b, y, c = old.m, old.x, old.b, old.y, old.c
    d = problem.data_without_outliers(m)
    for _ in range(n1):
        m = m + inverse(
            lam * phi.adjoint(x - phi.apply(m) - b)
            - alpha * f.adjoint(f.forward(m) - d)
            - delta * (m - y - c)
        )
        if clip_each:
            m = project(m, problem)
            d = problem.data_without_outliers(m)
        x = shrink(phi.apply(m) + b, 1 / lam, phi)
    b = b + phi.apply(m) - x
    if not clip_each:
        c = c + y - m
    y = project(m, problem)
    return Variables(m, x, b, y, c)


def solve(
    problem: Problem,
    settings: Settings,
    start: State,
    callback: Callback | None,
    *,
    clip_each: bool = False,
) -> Solution:
    """Steps 1, 2 and 5: start, repeat `step`, and stop once ‖Δm‖/‖m‖ is within the tolerance.

    The model returned is y. Linear constraints are no part of the paper, and are ignored.
    """
    problem = replace(problem, constraints=None)
    lam, delta = starting_penalties(problem, settings)
    inverse = accurate_step(problem, lam, delta).solve_accurately
    # Equation (15), for each variable that `start` does not bring from an earlier run.
    zero_gradient = np.zeros((len(problem.shape), *problem.shape))
    new = Variables.from_state({"x": zero_gradient, **start}, problem, lam, delta)
    history, k = History(start), int(start.get("iterations", 0))
    while True:
        old, k = new, k + 1
        new = step(
            problem, old, lam, delta, settings.inner_iterations, inverse, clip_each=clip_each
        )
        measures = measure_step(problem.variation, (old.m, old.x, old.y), new, lam, delta)
        status: Status = "running"
        if measures["model_change"] <= settings.tolerance:  # equation (18)
            status = "converged"
        elif k >= settings.max_iterations:
            status = "max_iterations"

        history.add({"iteration": k} | measures)
        state = new.to_state(lam, delta)
        state["iterations"] = np.asarray(k)
        model = problem.feasible(new.y)
        solution = unproven_solution(problem, model, status, history.columns, state)
        history.amend({"objective": solution.objective})
        state["history"] = history.table()
        if callback and callback(solution) and status == "running":
            return replace(solution, status="interrupted")
        if status != "running":
            return solution
