"""The misfit's gradient αAᵀ(Am − d): exact at a reference model m₀, and cheap near it."""

import numpy as np
from numpy.typing import DTypeLike

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.losses import MOST_FIT_STEPS
from boundtv_cli.solver.operators import Operator
from boundtv_cli.solver.problem import Problem

# Between proofs, the nuisance terms under Huber's loss follow the model by this many steps at each
# refresh. Tuned on levelling series with gaps, whose whole fit takes about fifteen.
TRACKING_STEPS = 2


class DataGradient:
    """The low-precision operator Ã only acts on m − m₀, so its error vanishes as m converges.

    Under Huber's loss, the loss's `influence` takes the place of Am − d throughout.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.latest: Array = np.zeros(0)
        """The gradient last computed, in the precision of its model."""
        self._nuisance: Array | float = 0.0

    def set_reference(
        self, model: Array, operator: Operator | None = None, residual: Array | None = None
    ) -> tuple[Array, Array]:
        """Make this model m₀, and return r = α(Am₀ − d) and Aᵀr.

        `operator` replaces the exact A, and `residual` is Am₀ − d if that is known already.
        """
        problem, operator = self._problem, operator or self._problem.operator
        if residual is None:
            predicted = operator.forward(model.astype(float, copy=False)) if model.any() else 0.0
            residual = predicted - problem.data
        self._model, self._residual = model.copy(), residual
        self._influence = self._influence_of(residual, MOST_FIT_STEPS)
        r = problem.alpha * self._influence
        adjoint_residual = operator.adjoint(r)
        self.latest = self._gradient = adjoint_residual.astype(model.dtype, copy=False)
        return r, adjoint_residual

    def update(self, model: Array) -> Array:
        """The gradient at `model`, as that at m₀ plus αÃᵀÃ(m − m₀)."""
        self.latest = self._adjoint(self._residual_change(model, TRACKING_STEPS), model.dtype)
        self.latest += self._gradient
        return np.asarray(self.latest)

    def hessian_times(self, move: Array) -> Array:
        """αÃᵀÃ times a move, without the rows that are outliers at m₀."""
        change = self._problem.operator.low_precision.forward(move)
        if (loss := self._problem.loss) is not None:
            change = loss.projected(change * (np.abs(self._influence) < 0.999 * loss.threshold))
        return self._adjoint(change, move.dtype)

    def multipliers(self, model: Array) -> tuple[Array, Array]:
        """An r near α(Am − d), and exactly Aᵀr, in float64. A proof needs no more."""
        r = self._problem.alpha * (self._influence + self._residual_change(model, MOST_FIT_STEPS))
        return r, self._problem.operator.adjoint(r)

    def _adjoint(self, change: Array, dtype: DTypeLike) -> Array:
        """αÃᵀ times a change in the residual, in this precision."""
        image = self._problem.operator.low_precision.adjoint(change).astype(dtype, copy=False)
        return np.asarray(self._problem.alpha * image)

    def _residual_change(self, model: Array, steps: int) -> Array:
        """Ã(m − m₀), which is the change in r/α."""
        change = self._problem.operator.low_precision.forward(model - self._model)
        if self._problem.loss is None:
            return change
        return np.asarray(self._influence_of(self._residual + change, steps) - self._influence)

    def _influence_of(self, residual: Array, steps: int) -> Array:
        """The loss's influence, whose nuisance terms take this many steps from the last ones."""
        if (loss := self._problem.loss) is not None:
            residual, self._nuisance = loss.influence_from(residual, self._nuisance, steps)
        return residual
