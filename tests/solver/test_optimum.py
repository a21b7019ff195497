"""The stated gap against Clarabel's optimum, on seeded random problems."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import BOUNDS, FEATURES, random_problem

from boundtv_cli.solver.adapters import Products
from boundtv_cli.solver.certificate import Certificate, DualPoint
from boundtv_cli.solver.minimise import minimise
from boundtv_cli.solver.problem import Settings

KINDS = {
    "profile": {"shape": (60,)},
    "faulted profile": {"shape": (45,), "faults": True},
    "constrained profile": {"shape": (40,), "constrained": True},
    "isotropic": {"shape": (9, 11)},
    "anisotropic": {"shape": (10, 8), "isotropic": False},
    "faulted map": {"shape": (9, 9), "faults": True},
    "constrained map": {"shape": (8, 9), "constrained": True},
    "volume": {"shape": (4, 5, 4)},
    "series": {"shape": (4, 5, 5), "time": (0.7, 0)},
    "rising series": {"shape": (5, 20), "time": (0.3, 1)},
    "falling series": {"shape": (3, 5, 5), "time": (0.0, -1)},
}


def solved(problem, reference, tolerance, **keys):
    found = minimise(problem, Settings(tolerance=tolerance, **keys))
    assert found.status == "converged"
    assert np.all((problem.lower <= found.model) & (found.model <= problem.upper))
    reference.check(found.model, found.objective, found.gap, tolerance)
    return found


@pytest.mark.parametrize("bounds", BOUNDS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_objective_is_within_its_gap_of_the_optimum(kind, bounds):
    for seed in range(2):
        seed += 10 * list(KINDS).index(kind) + 1000 * BOUNDS.index(bounds)
        problem, reference = random_problem(seed, bounds=bounds, **KINDS[kind])
        found = solved(problem, reference, 1e-6)
        if problem.constraints is not None:
            assert problem.constraints.violation(found.model) <= 1e-5


@pytest.mark.parametrize("bounds", BOUNDS)
@pytest.mark.parametrize("shape", [(50,), (9, 9), (22, 21)])
def test_the_splitting_needs_no_exact_finish(shape, bounds):
    problem, reference = random_problem(3, shape, bounds, alpha=0.3)
    solved(problem, reference, 1e-6 if shape[0] != 22 else 1e-4, finish=False)


@pytest.mark.parametrize("memory", [0, 20])
def test_an_operator_with_no_known_structure(memory):
    problem, reference = random_problem(1, (22, 21), alpha=0.3)
    dense = problem.operator
    bare = Products(dense.forward, dense.adjoint, np.ones(dense.rows), dense.shape)
    solved(replace(problem, operator=bare), reference, 1e-4, finish=False, memory=memory)


def test_equal_bounds_leave_one_model():
    problem, _ = random_problem(0, (30,))
    fixed = replace(problem, lower=np.asarray(0.4), upper=np.asarray(0.4))
    found = minimise(fixed, Settings(tolerance=1e-9))
    assert found.status == "converged"
    assert np.all(found.model == 0.4)


def test_data_of_zeros_give_a_model_of_zeros():
    problem, _ = random_problem(0, (7, 7), "lower")
    found = minimise(replace(problem, data=0 * problem.data), Settings())
    assert (found.status, found.objective, found.model.any()) == ("converged", 0, False)


@pytest.mark.parametrize(
    "penalties", [(1e-7, None), (1e7, None), (None, 1e-9), (None, 1e9), (2, 20)]
)
@pytest.mark.parametrize("finish", [True, False])
def test_bad_penalties_never_converge_at_a_wrong_model(penalties, finish):
    problem, reference = random_problem(5, (40,), alpha=1.0)
    found = minimise(problem, Settings(1e-4, 1500, *penalties, finish=finish))
    reference.check(found.model, found.objective, found.gap, 1.0)
    assert (found.status == "converged") == (found.gap <= 1e-4)
    for name, given_value in zip(("lambda", "delta"), penalties, strict=True):
        used = np.array(found.history[name])
        assert given_value is None or set(used[np.isfinite(used)]) == {given_value}


@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize("shape", [(40,), (22, 21)])
def test_the_unit_of_the_model_changes_nothing(shape, scale):
    problem, _ = random_problem(2, shape, alpha=1.0)
    scaled = replace(
        problem, data=problem.data * scale, upper=problem.upper * scale, alpha=1 / scale
    )
    plain, found = (minimise(p, Settings(finish=False)) for p in (problem, scaled))
    assert found.status == "converged"
    assert found.objective / scale == pytest.approx(plain.objective, rel=1e-4)


def test_a_larger_alpha_trades_tv_for_misfit():
    problem, _ = random_problem(4, (60,))
    found = [minimise(replace(problem, alpha=a), Settings(1e-9)) for a in np.logspace(-2, 2, 5)]
    assert np.all(np.diff([s.misfit for s in found]) < 0)
    assert np.all(np.diff([s.tv for s in found]) > 0)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 10**6),
    bounds=st.sampled_from(BOUNDS),
    kind=st.sampled_from(list(KINDS)),
    steps=st.sampled_from([1, 10, 200]),
    noise=st.sampled_from([0, 1e-4, 1e-2, 1]),
    features=st.sets(st.sampled_from(FEATURES)),
)
def test_no_multipliers_prove_a_bound_above_a_feasible_model(
    seed, bounds, kind, steps, noise, features
):
    problem, _ = random_problem(seed, bounds=bounds, features=features, **KINDS[kind])
    problem = replace(problem, constraints=None)
    best = minimise(problem, Settings(1e-7))
    early, generator = minimise(problem, Settings(0, steps, finish=False)), np.random.default_rng(0)
    dual = early.state["p"] + noise * generator.standard_normal(early.state["p"].shape)
    r = problem.alpha * problem.influence(early.state["m"])
    r *= 1 + noise * generator.standard_normal(r.shape)
    bound = Certificate(problem).bound(
        early.model, DualPoint(dual, r, problem.operator.adjoint(r)), 1e-6
    )
    assert max(bound, early.state["bound"]) <= best.objective * (1 + 1e-10)
