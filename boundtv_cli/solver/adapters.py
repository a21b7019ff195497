"""A user's own operator, checked and put in the solver's terms."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.solver.nonlinear import Nonlinear
from boundtv_cli.solver.operators import Dense, Operator

# Up to this many cells an operator is turned into its matrix, for the exact methods. A judgement.
SMALL_CELLS = 500


@dataclass(frozen=True)
class NonlinearOperator:
    """A function F of the model, with its Jacobian's products. Models have the solve's `shape`."""

    function: Callable[[Array], Array]
    """m ↦ F(m)."""
    jvp: Callable[[Array, Array], Array]
    """(m, v) ↦ J(m) v."""
    vjp: Callable[[Array, Array], Array]
    """(m, w) ↦ J(m)ᵀ w, for w in the shape of the data."""


class Products(Operator):
    """An operator made of a forward and an adjoint function, with rows divided by their sigma."""

    def __init__(
        self,
        forward: Callable[[Array], Any],
        adjoint: Callable[[Array], Any],
        sigma: Array,
        shape: tuple[int, ...],
    ) -> None:
        self._forward, self._adjoint, self._sigma = forward, adjoint, sigma
        self.shape, self.rows = shape, len(sigma)

    def forward(self, model: Array) -> Array:
        return _flat(self._forward(model.copy()), self.rows, "the operator", "data") / self._sigma

    def adjoint(self, values: Array) -> Array:
        image = self._adjoint(values / self._sigma)
        return _flat(image, math.prod(self.shape), "the adjoint", "cells").reshape(self.shape)

    def dense_if_small(self) -> Operator:
        """This operator as a matrix if it has few columns, which lets the exact methods use it."""
        cells = math.prod(self.shape)
        if cells > SMALL_CELLS or cells * self.rows > 1e7:
            return self
        return Dense(self.to_matrix(), self.shape)


def _flat(values: Any, size: int, source: str, kind: str) -> Array:
    if np.iscomplexobj(values) and np.abs(np.imag(values)).max() > 1e-9 * np.abs(values).max():
        raise InputError(f"{source} gave complex values; split them into real and imaginary rows.")
    try:
        flat = np.array(np.real(values), dtype=float).ravel()
    except (TypeError, ValueError) as error:
        raise InputError(f"{source} must give an array of numbers: {error}") from error
    if flat.size != size:
        raise InputError(f"{source} gave {flat.size} values for {size} {kind}.")
    return flat


def check_adjoint(operator: Operator, name: str) -> None:
    """Raise unless ⟨Ax, y⟩ = ⟨x, Aᵀy⟩ for random x and y, on which the proof depends."""
    generator = np.random.default_rng(0)
    for _ in range(2):
        model = generator.standard_normal(operator.shape)
        image = operator.forward(model)
        size = float(np.linalg.norm(image)) / math.sqrt(operator.rows)
        values = image + (size or 1.0) * generator.standard_normal(operator.rows)
        one, other = float(image @ values), float(np.vdot(model, operator.adjoint(values)))
        if not (np.isfinite(one) and np.isfinite(other)):
            raise InputError(f"the operator or {name} gave values that are not finite.")
        if abs(one - other) > 2e-5 * size**2 * math.sqrt(operator.rows) + 1e-7 * abs(one):
            raise InputError(
                f"{name} is not the adjoint of the operator: ⟨Ax, y⟩ = {one:.9g} but ⟨x, Aᵀy⟩ = "
                f"{other:.9g} for random x and y."
            )


def _checked_kind(operator: Any) -> Any:
    """The operator as an array, unless it is sparse or has `matvec`, `rmatvec` and `shape`."""
    if sparse.issparse(operator):
        return operator
    if hasattr(operator, "matvec"):
        for needed in ("shape", "rmatvec"):
            if not hasattr(operator, needed):
                raise InputError(f"the operator has a matvec, but needs its {needed} too.")
        return operator
    if callable(operator):
        raise InputError(
            "a function needs its Jacobian: pass NonlinearOperator(function, jvp, vjp)."
        )
    matrix = np.asarray(operator)
    if matrix.ndim != 2 or matrix.dtype.kind not in "biufc":
        raise InputError(
            "the operator must be a matrix of numbers, a LinearOperator or a NonlinearOperator."
        )
    return matrix


def linear_operator(operator: Any, sigma: Array, shape: tuple[int, ...]) -> Operator:
    """The whitened operator of an array, a sparse matrix, or anything with `matvec`, `rmatvec`."""
    operator, expected = _checked_kind(operator), (len(sigma), math.prod(shape))
    if tuple(operator.shape) != expected:
        raise InputError(
            f"the operator has shape {tuple(operator.shape)}, but {expected[0]} data and a model "
            f"of shape {shape} need {expected}."
        )
    if isinstance(operator, np.ndarray):
        if np.iscomplexobj(operator) or not np.isfinite(operator).all():
            raise InputError("the operator holds values that are complex or not finite.")
        return Dense(operator / sigma[:, None], shape)
    if sparse.issparse(operator):
        matrix = sparse.csr_array(operator)
        products = Products(lambda m: matrix @ m.ravel(), lambda r: r @ matrix, sigma, shape)
    else:
        products = Products(lambda m: operator.matvec(m.ravel()), operator.rmatvec, sigma, shape)
    try:
        check_adjoint(products, "rmatvec")
    except NotImplementedError as error:
        raise InputError("the operator has no adjoint: give it an rmatvec.") from error
    return products.dense_if_small()


def nonlinear_operator(
    operator: NonlinearOperator, sigma: Array, data_shape: tuple[int, ...], start: Array
) -> Nonlinear:
    """The whitened function, once its `jvp` and `vjp` have passed their tests at `start`."""
    for name in ("function", "jvp", "vjp"):
        if not callable(getattr(operator, name)):
            raise InputError(f"the NonlinearOperator's {name} must be a function.")

    def value(model: Array) -> Array:
        return _flat(operator.function(model.copy()), len(sigma), "the function", "data") / sigma

    def products(model: Array) -> Products:
        return Products(
            lambda v: operator.jvp(model, v),
            lambda w: operator.vjp(model, w.reshape(data_shape)),
            sigma,
            start.shape,
        )

    here = value(start)
    if not np.isfinite(here).all():
        raise InputError("the function is not finite at the starting model. Give another start.")
    check_adjoint(products(start), "vjp")
    direction = np.random.default_rng(1).random(start.shape) * (float(np.abs(start).max()) or 1.0)
    claimed = products(start).forward(direction)
    with np.errstate(all="ignore"):
        steps = [sign * 10.0**-power for power in range(2, 10) for sign in (1, -1)]
        errors = [
            np.linalg.norm((value(start + h * direction) - here) / h - claimed) for h in steps
        ]
    if claimed.any() and not np.any(np.array(errors) <= 1e-2 * np.linalg.norm(claimed)):
        raise InputError("jvp is not the derivative of the function at the starting model.")
    return Nonlinear(value, lambda model: products(model).dense_if_small())
