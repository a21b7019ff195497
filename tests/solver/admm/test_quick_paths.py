"""Every quick path of the splitting ends at the optimum of the dense problem."""

from dataclasses import replace

import numpy as np
import pytest
from lab import line, square
from numpy.testing import assert_allclose, assert_array_equal
from problems import random_problem
from reference import Reference
from scipy import fft, sparse

from boundtv_cli.solver.admm import bands, dct, hessian_diagonal, monotone
from boundtv_cli.solver.admm.linear_step import LinearStep
from boundtv_cli.solver.admm.preconditioner import Direct, Woodbury
from boundtv_cli.solver.admm.scaled_problem import ScaledProblem
from boundtv_cli.solver.convergence import warm_start
from boundtv_cli.solver.minimise import estimate, minimise
from boundtv_cli.solver.operators import Dense, Sketch
from boundtv_cli.solver.problem import Problem, Settings
from boundtv_cli.solver.variation import TimeAxis, Variation

SPLITTING = Settings(finish=False)
normal = np.random.default_rng(0).standard_normal


def hessian(problem, gram, alpha=5.0, lam=2.0, delta=0.3):
    phi = sparse.vstack(problem.variation.matrices)
    return alpha * gram + lam * phi.T @ phi + delta * np.eye(len(gram))


def test_the_preconditioners_invert_the_m_step():
    problem, residual = random_problem(0, (9, 8), alpha=5)[0], normal((9, 8))
    matrix = problem.operator.matrix
    expected = np.linalg.solve(hessian(problem, matrix.T @ matrix), residual.ravel())
    for inverse, error in (
        (Direct(problem), 1e-10),
        (Woodbury(problem.variation, problem.operator.sketch), 3e-3),
        (Woodbury(problem.variation, Sketch((matrix[5:],), rows=matrix[None, :5])), 3e-3),
    ):
        linear = LinearStep(problem, inverse, 0)
        linear.set_penalties(2, 0.3)
        gradient = linear.to_basis(np.zeros((9, 8)))
        step, _ = linear.solve(residual.copy(), gradient, problem.operator, measured=False)
        assert_allclose(step.ravel(), expected, atol=error * np.abs(expected).max())
        slope = 5 * matrix.T @ (matrix @ expected)
        assert_allclose(inverse.from_basis(gradient).ravel(), slope, atol=error * abs(slope).max())


def test_probing_finds_a_blur_s_spectrum_and_that_half_the_stations_are_missing():
    waves = np.arange(40) * np.pi / 40
    gains = np.exp(-2 * np.hypot(waves[:, None], waves))
    cosines = np.kron(*[fft.dct(np.eye(40), axis=0, norm="ortho")] * 2)
    blur, free = cosines.T @ (gains.reshape(-1, 1) * cosines), np.zeros(1, dtype=bool)
    power, unevenness = hessian_diagonal.estimate_hessian_diagonal(
        Dense(blur, (40, 40)), (40, 40), free
    )
    assert_allclose(power[0][gains > 0.2], gains[gains > 0.2] ** 2, rtol=0.3)
    assert unevenness < 1.3
    assert (
        hessian_diagonal.estimate_hessian_diagonal(Dense(blur[:400], (40, 40)), (40, 40), free)[1]
        > 2.5
    )


def series(direction, lower, held):
    """Eight dates of a small map, with a block that runs in the direction and one against it."""
    generator, shape = np.random.default_rng(3), (8, 7, 7)
    truth = np.zeros(shape)
    truth[:, 1:4, 1:4] = np.linspace(0, 1, 8)[:, None, None]
    truth[4:, 5:, 3:] = -0.05
    matrix = np.kron(np.eye(8), 10 * random_problem(1, shape[1:])[0].operator.matrix[:15])
    data = direction * matrix @ truth.ravel() + generator.standard_normal(len(matrix))
    lower, upper = np.full(shape, lower), np.full(shape, 0.8)
    if held:
        lower[0] = upper[0] = 0
    variation = Variation(shape, [1.0, 1.0], time=TimeAxis(0.3, direction))
    return Problem(Dense(matrix, shape), data, 0.02, variation, lower, upper), Reference(
        matrix, data, 0.02, shape, [1.0, 1.0], lower=lower, upper=upper, time=(0.3, direction)
    )


@pytest.mark.parametrize(
    ("direction", "lower", "held"),
    [(1, 0.0, False), (1, -1.0, True), (-1, -0.7, True), (-1, -np.inf, False)],
)
def test_a_direction_as_isotonic_regression_and_resumed(direction, lower, held):
    problem, reference = series(direction, lower, held)
    assert ScaledProblem(problem, 1.0, factored=False).monotone
    first = minimise(problem, replace(SPLITTING, max_iterations=20))
    found = minimise(problem, SPLITTING, first.state)
    assert found.status == "converged"
    assert np.all(direction * np.diff(found.model, axis=0) >= 0)
    reference.check(found.model, found.objective, found.gap, 1e-4)


def test_a_state_passes_between_the_two_ways_of_imposing_a_direction(monkeypatch):
    problem, _ = series(1, 0.0, False)
    with monkeypatch.context() as patch:
        patch.setattr(monotone, "LEAST_DATES", 100)
        differenced = minimise(problem, SPLITTING)
    assert differenced.iterations > 50
    assert (
        minimise(problem, replace(SPLITTING, tolerance=1e-3), warm_start(differenced)).iterations
        <= 16
    )


@pytest.mark.parametrize("isotropic", [True, False])
def test_uneven_weights_and_isolated_cells(isotropic):
    generator, shape = np.random.default_rng(2), (22, 21)
    plain, absent = random_problem(2, shape, alpha=1.0)[0], np.zeros(shape, dtype=bool)
    absent[:6, :8] = True
    weights = [
        generator.uniform(0.5, 3, shape) * (absent == np.roll(absent, -1, axis)) for axis in (0, 1)
    ]
    matrix = plain.operator.matrix * ~absent.ravel()
    limits = {"lower": np.zeros(shape), "upper": np.where(absent, 0, 0.8)}
    variation = Variation(shape, weights, isotropic=isotropic)
    problem = Problem(Dense(matrix, shape), plain.data, 1.0, variation, absent=absent, **limits)
    scaled = ScaledProblem(problem, 1.0, factored=False)
    assert_array_equal(scaled.moving, ~absent)
    assert scaled.problem.variation.largest_cost < 2
    found = minimise(problem, SPLITTING)
    assert found.status == "converged"
    reference = Reference(matrix, plain.data, 1.0, shape, weights, isotropic=isotropic, **limits)
    reference.check(found.model, found.objective, found.gap, 1e-4)


def test_bands_and_threads_change_nothing(monkeypatch):
    problem, settings = random_problem(3, (40, 21), "cells", faults=True)[0], Settings(0, 40)
    whole = minimise(problem, replace(settings, finish=False))
    monkeypatch.setattr(bands, "BAND_CELLS", 200)
    monkeypatch.setattr(bands, "LEAST_ROWS", 4)
    assert len(bands.bands_of(problem.shape, 2)) == 6
    banded = minimise(problem, replace(settings, finish=False))
    with fft.set_workers(2):
        threaded = minimise(problem, replace(settings, finish=False))
    for name in ("m", "p"):
        assert_allclose(banded.state[name], whole.state[name], atol=1e-9)
        assert_array_equal(threaded.state[name], banded.state[name])
    assert_allclose(banded.history["dual_residual"], whole.history["dual_residual"], rtol=1e-6)


def test_threads_transform_a_large_map_as_one_does(monkeypatch):
    monkeypatch.setattr(dct, "BAND_CELLS", 100)
    cells = normal((2, 91, 83))
    with fft.set_workers(3):
        waves = dct.dct(cells, (91, 83))
        assert_allclose(waves, fft.dctn(cells, axes=(1, 2), norm="ortho"), atol=1e-12)
        assert_allclose(dct.inverse_dct(waves), cells, atol=1e-12)


def test_probing_sees_that_an_unknown_offset_hides_the_constant_wave():
    waves = np.arange(40) * np.pi / 40
    gains = np.exp(-2 * np.hypot(waves[:, None], waves))
    gains[0, 0] = 0.1
    cosines = np.kron(*[fft.dct(np.eye(40), axis=0, norm="ortho")] * 2)
    blur = Dense(gains.reshape(-1, 1) * cosines, (40, 40))
    power = hessian_diagonal.estimate_hessian_diagonal(blur, (40, 40), np.zeros(1, dtype=bool))[0][
        0
    ]
    assert 0.01 <= power[0, 0] < 0.03 and power[0, 1] > 0.4


def test_one_bound_is_proven_almost_as_soon_as_two():
    closed = random_problem(7, (48, 47), alpha=3.0)[0]
    closed = replace(closed, upper=np.asarray(1.5))
    steps = [
        minimise(problem, SPLITTING).iterations
        for problem in (closed, replace(closed, upper=np.asarray(np.inf)))
    ]
    assert steps[1] <= 1.6 * steps[0]


@pytest.mark.parametrize("reservoir", [line(200), square(50)])
def test_every_iteration_has_a_row_and_the_objective_makes_a_curve(lab, reservoir):
    found = lab.invert(lab.simulate(reservoir), alpha=1)
    history = {name: np.array(column) for name, column in found.history.items()}
    assert_array_equal(history["iteration"], np.arange(found.summary["iterations"]) + 1)
    changes = np.diff(history["objective"][np.isfinite(history["objective"])])
    assert np.all(changes <= 0) and np.sum(changes < 0) >= 5
    # The first step starts from a model of zeros, and an exact finish has no step to measure.
    assert_array_equal(np.isfinite(history["model_change"][1:]), history["stage"][1:] == 0)


def test_a_large_wide_map_is_proven_within_its_warm_up_and_has_a_falling_objective(lab):
    found = lab.invert(lab.simulate(square(180) | {"depth": 20}), alpha=25)
    assert found.summary["status"] == "converged" and found.summary["iterations"] <= 40
    objective = np.array(found.history["objective"])
    changes = np.diff(objective[np.isfinite(objective)])
    assert np.all(changes <= 0) and np.sum(changes < 0) >= 2
    assert objective[-1] == found.summary["objective"]


def test_an_estimate_comes_near_the_optimum_and_can_start_another():
    problem, reference = random_problem(5, (22, 21), alpha=1.0)
    first = estimate(problem, 10)
    errors = [
        problem.objective(state["y"]) / reference.optimum() - 1
        for state in (first, estimate(problem, 100, first))
    ]
    assert errors[1] < min(errors[0], 5e-3)
