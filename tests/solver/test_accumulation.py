"""The projection onto rates whose sums are bounded, against Clarabel."""

import cvxpy as cp
import numpy as np
import pytest

from boundtv_cli.solver.accumulation import Accumulation


@pytest.mark.parametrize("direction", [0, 1, -1])
@pytest.mark.parametrize("finite", ["lower", "upper", "both"])
def test_the_projection_is_the_nearest_point_and_its_multiplier_is_tight(direction, finite):
    generator = np.random.default_rng(4)
    steps, rates = generator.uniform(0.1, 2, 7), generator.normal(0, 2, (7, 9))
    lower = np.asarray(-np.inf) if finite == "upper" else -generator.uniform(0, 2, 9)
    upper = np.asarray(np.inf) if finite == "lower" else generator.uniform(0, 2, 9)
    sums, nearest = Accumulation(steps, lower, upper, direction), cp.Variable(rates.shape)
    values = np.tri(7) * steps @ nearest
    limits = [direction * nearest >= 0] if direction else []
    limits += [values >= np.tile(lower, (7, 1))] if lower.ndim else []
    limits += [values <= np.tile(upper, (7, 1))] if upper.ndim else []
    cp.Problem(cp.Minimize(cp.sum_squares(nearest - rates)), limits).solve(cp.CLARABEL)
    found = sums.project(rates)
    assert np.allclose(found, nearest.value, atol=1e-4)
    gradient, support = sums.multiplier(rates - found)
    assert np.vdot(gradient, found) == pytest.approx(support, abs=1e-9)
    assert np.allclose(found * (rates - found - gradient), 0, atol=1e-9)
