"""Problems that are hard to finish. benchmarks/robustness.py runs a thousand of them."""

from dataclasses import replace

import numpy as np
import pytest
from problems import hostile_problem, judged, random_problem

from boundtv_cli.solver.exact import interior_point
from boundtv_cli.solver.minimise import minimise
from boundtv_cli.solver.nonlinear import ColumnScaled, Nonlinear, gauss_newton
from boundtv_cli.solver.poisson import Poisson
from boundtv_cli.solver.problem import Settings
from boundtv_cli.solver.variation import TimeAxis, Variation


@pytest.mark.parametrize("seed", [*range(26), 187, 355, 474, 578, 972, 974])
def test_a_random_problem_converges_within_its_gap(seed):
    problem, reference, description = hostile_problem(seed)
    assert judged(problem, reference, minimise(problem, Settings())) is None, description


@pytest.mark.parametrize(
    "keys",
    [
        {"bounds": "lower", "alpha": 1e-8},
        {"bounds": "both", "alpha": 1e-8, "faults": True, "features": ("huber",)},
        {"bounds": "far", "alpha": 1e-8, "constrained": True},
        {"bounds": "lower", "alpha": 1e-8, "shape": (3, 7, 7), "time": (0.0, 1)},
        {"bounds": "lower", "alpha": 1.0, "fit": "flat"},
        {"bounds": "far", "alpha": 1e-3, "fit": "flat", "features": ("prior",)},
        {"bounds": "far", "alpha": 0.1},
    ],
)
def test_they_finish_where_the_interior_point_cannot_help(keys, monkeypatch):
    monkeypatch.setattr(interior_point, "MOST_CELLS", 0)
    problem, reference = random_problem(1, **{"shape": (12, 12)} | keys)
    assert judged(problem, reference, minimise(problem, Settings(max_iterations=600))) is None


@pytest.mark.parametrize("even", [True, False])
def test_the_flux_balances_its_sources_to_within_its_stated_limit(even):
    generator, shape = np.random.default_rng(0), (3, 9, 8)
    costs = [1.0, 3.0] if even else list(generator.choice([0, 1e-3, 1, 1, 2], (2, 9, 8)))
    variation = Variation(shape, costs, time=TimeAxis(0.2))
    poisson, sources = Poisson(variation), generator.standard_normal(shape)
    sources -= poisson.to_cells(poisson.totals(sources) / poisson.sizes)
    flux, error = poisson.flux(sources, 1e-8)
    assert error <= 1e-8
    assert np.abs(variation.adjoint(flux) - sources).max() < 1e-7
    # Whatever the model, what an early stop leaves can do no more work than `error` · TV.
    flux, error = poisson.flux(sources, 3e3)
    left = sources - variation.adjoint(flux)
    for model in (np.sign(left), *np.indices(shape) * 1.0):
        assert abs(np.vdot(left, model)) <= error * variation.value(model) + 1e-12


@pytest.mark.parametrize("shape", [(60,), (9, 9)])
def test_every_iteration_has_a_row(shape):
    problem, _ = random_problem(0, shape, alpha=30.0)
    operator = problem.operator
    law = Nonlinear(
        lambda m: operator.forward(np.expm1(m)), lambda m: ColumnScaled.of(operator, np.exp(m))
    )
    start, settings = {"m": np.zeros(shape)}, Settings(1e-7)
    stopped = gauss_newton(problem, law, replace(settings, max_iterations=30), start)
    for found in (minimise(problem, settings), gauss_newton(problem, law, settings, stopped.state)):
        assert found.status == "converged"
        assert found.history["iteration"] == list(range(1, found.iterations + 1))
        assert {type(number) for number in found.history["iteration"]} == {int}
        assert found.history["gap"][-1] <= 1e-7
        np.testing.assert_array_equal(found.state["history"], list(found.history.values()))
