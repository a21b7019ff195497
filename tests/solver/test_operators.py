"""Adjoint tests of the solver's own operators."""

import numpy as np
import pytest
from lab import assert_adjoint
from numpy.testing import assert_allclose
from scipy import sparse

from boundtv_cli.solver.adapters import linear_operator
from boundtv_cli.solver.nonlinear import ColumnScaled
from boundtv_cli.solver.operators import Dense, Factored
from boundtv_cli.solver.variation import TimeAxis, Variation

normal = np.random.default_rng(0).standard_normal
FACTORED = Factored(normal((30, 5)), normal((5, 24)))
OPERATORS = {
    "dense": Dense(normal((30, 24)), (4, 6)),
    "factored": FACTORED,
    "scaled": ColumnScaled(Dense(normal((30, 24)), (4, 6)), normal((4, 6))),
    "scaled factors": ColumnScaled.of(FACTORED, normal(24)),
    "sparse": linear_operator(sparse.random(30, 600, 0.1, rng=0), np.full(30, 2.0), (20, 30)),
}


@pytest.mark.parametrize("name", OPERATORS)
def test_adjoint_and_gram(name):
    operator = OPERATORS[name]
    assert_adjoint(operator.forward, operator.adjoint, operator.shape)
    model = normal(operator.shape)
    twice = operator.adjoint(operator.forward(model))
    assert_allclose(operator.gram @ model.ravel(), twice.ravel(), atol=1e-10)


@pytest.mark.parametrize(
    ("shape", "axes", "time"),
    [((9,), 1, None), ((5, 7), 2, None), ((3, 4, 5), 3, None), ((3, 4, 5), 2, TimeAxis(0.5))],
)
def test_the_gradient_and_its_adjoint(shape, axes, time):
    variation = Variation(shape, [np.abs(normal(shape)) for _ in range(axes)], time=time)
    assert_adjoint(variation.apply, variation.adjoint, shape)
