"""The data's gradient αAᵀ(Am − d): exactly, or cheaply by its change since an anchor m₀."""

import numpy as np
from numpy.typing import DTypeLike

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.operators import Operator
from boundtv_cli.solver.problem import Problem


class DataGradient:
    """The rough operator Ã only ever acts on m − m₀, so its error vanishes as m settles."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.latest: Array = np.zeros(0)
        """The gradient last found, in the precision of the model that it was found for."""

    def anchor(
        self, model: Array, operator: Operator, residual: Array | None = None
    ) -> tuple[Array, Array]:
        """Make this model m₀, with A or Ã. Its `residual` Am − d may be known already.

        Returns r = α(Am − d), less what a robust loss sets aside, and the operator's adjoint of r.
        """
        problem = self._problem
        if residual is None:
            predicted = operator.forward(model.astype(float, copy=False)) if model.any() else 0.0
            residual = predicted - problem.data
        self._influence = residual
        if problem.loss is not None:
            self._residual, self._influence = residual, problem.loss.influence(residual)
        r = problem.alpha * self._influence
        pull = operator.adjoint(r)
        self._model = model.copy()
        self.latest = self._pull = pull.astype(model.dtype, copy=False)
        return r, pull

    def rough(self, model: Array) -> Array:
        """The gradient at m₀, plus αÃᵀÃ(m − m₀) or its robust counterpart."""
        self.latest = self._pulled(self._change(model), model.dtype)
        self.latest += self._pull
        return np.asarray(self.latest)

    def curved(self, move: Array) -> Array:
        """αÃᵀÃ times a move, without the rows that were wild at m₀."""
        problem = self._problem
        change = problem.operator.rough.forward(move)
        if (loss := problem.loss) is not None:
            change = loss.projected(change * (np.abs(self._influence) < 0.999 * loss.threshold))
        return self._pulled(change, move.dtype)

    def multipliers(self, model: Array) -> tuple[Array, Array]:
        """An r near α(Am − d), and exactly Aᵀr, in float64. A proof needs no more."""
        problem = self._problem
        r = problem.alpha * (self._influence + self._change(model))
        return r, problem.operator.adjoint(r)

    def _pulled(self, change: Array, dtype: DTypeLike) -> Array:
        """αÃᵀ times a change in the residual, in this precision."""
        pull = self._problem.operator.rough.adjoint(change).astype(dtype, copy=False)
        return np.asarray(self._problem.alpha * pull)

    def _change(self, model: Array) -> Array:
        """About that of r/α since m₀."""
        problem = self._problem
        change = problem.operator.rough.forward(model - self._model)
        if problem.loss is None:
            return change
        return problem.loss.influence(self._residual + change) - self._influence
