"""The paper's baselines, against their normal equations or Clarabel."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import random_problem
from reference import Reference

from boundtv_cli.solver.baselines import METHODS
from boundtv_cli.solver.problem import Settings

CELLS = 40


@pytest.fixture(scope="module")
def problem():
    return random_problem(7, (CELLS,), alpha=1.0)[0]


def run(method, problem, start=0.0, **keys):
    return METHODS[method](problem, Settings(**keys), {"m": np.full(CELLS, start)}, None)


def test_the_printed_projection_stalls_where_the_corrected_one_does_not(problem):
    keys = {"lambda_": 2.0, "delta": 200.0, "inner_iterations": 2, "finish": False}
    stalled, right = (run(method, problem, **keys) for method in ("paper", "bound-tv"))
    assert stalled.history["model_change"][-1] <= 1e-4
    assert right.status == "converged"
    assert stalled.objective > 1.01 * right.objective


def test_tv_ignores_the_bounds_and_clip_after_clips_it(problem):
    free, clipped = (run(method, problem, tolerance=1e-7) for method in ("tv", "clip-after"))
    random_problem(7, (CELLS,), "none", alpha=1.0)[1].check(
        free.model, free.objective, free.gap, 1e-7
    )
    assert free.model.max() > 0.8
    assert_allclose(clipped.model, free.model.clip(0, 0.8))
    assert clipped.gap is None


def test_tikhonov_solves_its_normal_equations(problem):
    matrix, phi = problem.operator.matrix, np.diff(np.eye(CELLS), axis=0)
    hessian = matrix.T @ matrix + problem.variation.weights[0] ** 2 * phi.T @ phi
    expected = np.linalg.solve(hessian, matrix.T @ problem.data)
    assert_allclose(run("tikhonov", problem).model, expected, atol=1e-6)


@pytest.mark.parametrize("features", [(), ("prior",), ("huber", "prior")])
@pytest.mark.parametrize(
    ("method", "keys"),
    [
        ("tikhonov", {"shape": (7, 8)}),
        ("bound-tikhonov", {"shape": (40,), "constrained": True}),
        ("bound-tikhonov", {"shape": (7, 8), "faults": True}),
        ("bound-tikhonov", {"shape": (3, 14), "time": (2.0, 1)}),
    ],
)
def test_both_tikhonovs_reach_the_optimum_of_the_quadratic_penalty(method, keys, features):
    problem, _ = random_problem(2, alpha=0.3, features=features, **keys)
    weights, rows = problem.variation.weights, problem.constraints
    limits = {"lower": 0, "upper": 0.8} if method == "bound-tikhonov" else {}
    reference = Reference(
        problem.operator.matrix, problem.data, 0.3, problem.shape, weights[problem.variation.space],
        time=(weights[0], 1) if "time" in keys else None, prior=problem.prior, quadratic=True,
        huber=problem.loss and problem.loss.threshold,
        constraints=rows and (rows.matrix, rows.low, rows.high), **limits,
    )  # fmt: skip
    found = METHODS[method](problem, Settings(1e-6), {"m": np.zeros(problem.shape)}, None)
    assert (found.status, found.gap) == ("converged", None)
    assert reference.value(found.model) == pytest.approx(reference.optimum(), rel=2e-6)
    assert found.objective == pytest.approx(problem.objective(found.model))
