"""Huber's loss, Huber TV and the prior, alone and combined, against Clarabel."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import FEATURES, random_problem

from boundtv_cli.solver.exact.active_set import Profile
from boundtv_cli.solver.losses import Huber
from boundtv_cli.solver.minimise import minimise
from boundtv_cli.solver.problem import Settings
from boundtv_cli.solver.variation import TimeAxis, Variation

KINDS = {
    "profile": {"shape": (40,), "bounds": "lower"},
    "uneven map": {"shape": (7, 8), "bounds": "pinned", "faults": True},
    "rising series": {"shape": (3, 4, 4), "time": (0.4, 1), "isotropic": False},
}
COMBINATIONS = [("huber",), ("huber", "nuisance"), ("smoothness",), ("prior",), FEATURES]


@pytest.mark.parametrize("features", COMBINATIONS, ids="+".join)
@pytest.mark.parametrize("kind", KINDS)
def test_the_splitting_and_the_finishes_prove_the_optimum(kind, features):
    problem, reference = random_problem(3, alpha=0.3, features=features, **KINDS[kind])
    exact, split = (minimise(problem, s) for s in (Settings(1e-7), Settings(finish=False)))
    assert exact.status == split.status == "converged"
    reference.check(exact.model, exact.objective, exact.gap, 1e-7)
    assert split.state["bound"] <= exact.objective <= split.objective * (1 + 1e-7)


def test_the_active_set_alone_solves_a_profile_with_outliers_and_a_prior():
    problem, reference = random_problem(5, (60,), features=("huber", "nuisance", "prior"))
    model = Profile(problem).solve(problem.alpha, np.zeros(60)).model
    reference.check(model, problem.objective(model), 0, 1e-7)


def test_an_offset_is_fitted_to_the_ordinary_rows():
    loss = Huber(np.full(5, 2.0), lambda values: values - values.mean())
    residual = np.array([0.0, 0, 0, 0, 100])
    # The outlier has an influence of 2, so it moves the offset of the other four by 1/2.
    assert_allclose(loss.excess(residual - 20), [0, 0, 0, 0, 97.5], atol=1e-9)
    assert_allclose(loss.influence(residual - 20), [-0.5, -0.5, -0.5, -0.5, 2])
    assert loss.value(residual - 20) == pytest.approx(4 * 0.25 + 4 * 99.5 - 4)
    assert_allclose(np.abs(loss.nuisance_basis(3)), np.full((5, 1), 5**-0.5))


@pytest.mark.parametrize("direction", [-1, 0, 1])
@pytest.mark.parametrize("isotropic", [True, False])
def test_the_proximal_step_and_the_conjugate_agree_with_the_value(isotropic, direction):
    generator, shape = np.random.default_rng(0), (3, 4, 5)
    plain = Variation(shape, [1.0, 2.0], isotropic=isotropic, time=TimeAxis(0.5, direction))
    variation = plain.with_smoothness(generator.random((4, 5))).with_prior(generator.random(shape))
    model = generator.random(shape)
    model = direction * np.sort(model, axis=0) if direction else model
    gradient = variation.apply(model)
    # A subgradient, where Fenchel's bound is met.
    dual = variation.project_dual_ball(gradient, 1e-9) / 1e-9
    assert variation.value(model) + variation.conjugate(dual) == pytest.approx(
        np.vdot(dual, gradient)
    )
    assert plain.plain


def test_taking_the_prior_away_gives_the_plain_problem_back():
    problem, _ = random_problem(0, (20,), features=("prior",))
    assert problem.variation.value(problem.prior) == 0
    assert replace(problem, prior=None).variation.plain
