"""The printed algorithm, against a dense transcription of its steps and against Clarabel."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import random_problem
from reference import differences

from boundtv_cli.solver import paper
from boundtv_cli.solver.admm import linear_step
from boundtv_cli.solver.baselines import METHODS
from boundtv_cli.solver.problem import Settings
from boundtv_cli.solver.variation import Variation

GEOMETRIES = {
    "profile": {"shape": (40,)},
    "isotropic map with faults": {"shape": (7, 6), "faults": True},
    "anisotropic map": {"shape": (6, 7), "isotropic": False},
}


def run(method, problem, start=0.0, callback=None, **keys):
    state = start if isinstance(start, dict) else {"m": np.full(problem.shape, start)}
    return METHODS[method](problem, Settings(**keys), state, callback)


def printed(problem, lam, delta, cycles, iterations, start, clip=False):
    """Steps 1 to 4 of SEP-158, for bounds of 0 and 0.8."""
    matrix, shape, cells = problem.operator.matrix, problem.shape, np.prod(problem.shape)
    phi = np.vstack([
        np.broadcast_to(weight, shape).reshape(-1, 1) * differences(shape, axis).toarray()
        for axis, weight in enumerate(problem.variation.weights)
    ])  # fmt: skip
    hessian = problem.alpha * matrix.T @ matrix + lam * phi.T @ phi + delta * np.eye(cells)
    m, x, b, c = np.full(cells, start), np.zeros(len(phi)), np.zeros(len(phi)), np.zeros(cells)
    y = m.clip(0, 0.8)
    for _ in range(iterations):
        for _ in range(cycles):
            rhs = problem.alpha * matrix.T @ problem.data + lam * phi.T @ (x - b) + delta * (y + c)
            m = np.linalg.solve(hessian, rhs)
            m = m.clip(0, 0.8) if clip else m
            v = (phi @ m + b).reshape(-1, cells)
            length = np.linalg.norm(v, axis=0) if problem.variation.isotropic else np.abs(v)
            x = (v * (1 - 1 / np.maximum(lam * length, 1))).ravel()
        b, c, y = b + phi @ m - x, c + y - m, m.clip(0, 0.8)
    return y.reshape(shape)


@pytest.mark.parametrize("geometry", GEOMETRIES)
@pytest.mark.parametrize(("cycles", "start"), [(1, 0.0), (2, 1.0)])
def test_paper_is_the_printed_algorithm(geometry, cycles, start):
    problem = random_problem(7, alpha=1.0, **GEOMETRIES[geometry])[0]
    keys = {"lambda_": 2.0, "delta": 3.0, "inner_iterations": cycles}
    found = run("paper", problem, start, tolerance=0, max_iterations=30, **keys)
    assert_allclose(found.model, printed(problem, 2, 3, cycles, 30, start), atol=1e-9)


def test_a_model_too_large_to_factor_takes_the_same_steps(monkeypatch):
    monkeypatch.setattr(linear_step, "EXACT_CELLS", 0)
    problem = random_problem(7, (7, 6), alpha=1.0, faults=True)[0]
    found = run("paper", problem, tolerance=0, max_iterations=30, lambda_=2.0, delta=3.0)
    assert_allclose(found.model, printed(problem, 2, 3, 1, 30, 0.0), atol=1e-5)


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_clip_each_clips_every_m_step(geometry):
    problem = random_problem(7, alpha=1.0, **GEOMETRIES[geometry])[0]
    found = run("clip-each", problem, tolerance=0, max_iterations=30, lambda_=2.0)
    assert_allclose(found.model, printed(problem, 2, 0, 1, 30, 0.0, clip=True), atol=1e-5)


@pytest.mark.parametrize("bounds", ["none", "idle"])
@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_it_reaches_the_optimum_if_no_bound_is_active(geometry, bounds):
    problem, reference = random_problem(3, bounds=bounds, alpha=0.3, **GEOMETRIES[geometry])
    found = run("paper", problem, tolerance=1e-7, max_iterations=3000)
    assert found.objective == pytest.approx(reference.optimum(), rel=1e-4)


@pytest.mark.parametrize(
    "keys",
    [
        {"shape": (6, 5), "features": ("smoothness", "prior")},
        {"shape": (30,), "features": ("huber", "nuisance")},
        {"shape": (3, 10), "time": (0.4, 1)},
    ],
)
def test_without_bounds_it_reaches_the_optimum_of_what_the_paper_lacks(keys):
    problem, reference = random_problem(3, bounds="none", alpha=0.3, **keys)
    found = run("paper", problem, tolerance=1e-7, max_iterations=3000)
    assert found.objective == pytest.approx(reference.optimum(), rel=1e-4)


@pytest.mark.parametrize("method", ["paper", "clip-each"])
def test_an_interrupted_run_resumes_where_it_stopped(method):
    problem, keys = random_problem(1, (6, 5))[0], {"tolerance": 0, "max_iterations": 12}
    stopped = run(method, problem, callback=lambda found: found.iterations == 5, **keys)
    resumed, whole = run(method, problem, stopped.state, **keys), run(method, problem, **keys)
    assert (stopped.status, resumed.status) == ("interrupted", "max_iterations")
    assert_allclose(resumed.model, whole.model, atol=1e-12)
    assert_allclose(resumed.history["objective"], whole.history["objective"])


def test_isotropic_shrinking_shortens_the_vector():
    gradient, variation = np.array([[[3.0, 0.3, 0]], [[4.0, 0.4, 0]]]), Variation((1, 3), [1, 1])
    shrunk = paper.shrink(gradient, 1.0, variation)
    assert_allclose(shrunk, [[[2.4, 0, 0]], [[3.2, 0, 0]]])
    assert_allclose(gradient - variation.project_dual_ball(gradient, 1.0), shrunk)
