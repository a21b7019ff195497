"""What the solver asks of a linear operator, and the plain matrix that answers it."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np
from scipy.linalg import lapack

from boundtv_cli.core import costs
from boundtv_cli.core.arrays import Array

# The share of trace(AᵀA) that a matrix's sketch may leave out, and that of a matrix which is itself
# an approximation. Both are judgements: what is left out only shortens the runs between refreshes.
SKETCH_TAIL, LOW_PRECISION_TAIL = 1e-9, 1e-7
MOST_RANK = 2500  # of a sketch; a judgement, since diagonalising it then takes seconds


@dataclass(frozen=True)
class Sketch:
    """A cheap stand-in for A with nearly the same AᵀA. It changes speed, never the answer.

    A ≈ factor · Qᵀ, where Q is the Kronecker product of `bases`, or the identity without them.
    A time series has one factor per date; any other model has one.
    """

    factors: tuple[Array, ...]
    bases: tuple[Array, ...] | None = None
    coupling: Array | None = None
    """A matrix T over the dates, if all have one factor F. Then AᵀA ≈ T ⊗ QFᵀFQᵀ."""
    rows: Array | None = None
    """Further rows of A, too sharp for Q, as (dates or 1, rows, cells of a date), or if they span
    the dates, as (1, rows, cells of all dates)."""
    factorisations: dict[object, list[tuple[Array, Array]]] = field(default_factory=dict)
    """The latest factorisations, which solves at another α or on other data can use again."""
    row_dcts: dict[int, Array] = field(default_factory=dict)
    """Likewise the DCT of each factor's rows, by the factor's `id`."""

    def scaled(self, slope: Array) -> "Sketch":
        """The sketch of A · diag(`slope`), without any coupling between dates."""
        slopes, dates = slope, len(self.factors)
        if self.bases:  # each skeleton cell takes the mean slope of the cells that it stands for
            down, across = (basis**2 / np.sum(basis**2, axis=0) for basis in self.bases)
            slopes = down.T @ slopes @ across
        slopes = slopes.reshape(dates, -1)
        if self.coupling is not None:
            slopes = slopes * np.sqrt(self.coupling.diagonal().clip(0))[:, None]
        factors = tuple(
            factor * date_slopes for factor, date_slopes in zip(self.factors, slopes, strict=True)
        )
        rows = None if self.rows is None else self.rows * slope.reshape(dates, 1, -1)
        return Sketch(factors, self.bases, rows=rows)


class Operator(ABC):
    """A linear map from a model of `shape` to `rows` whitened values."""

    shape: tuple[int, ...]
    rows: int

    @abstractmethod
    def forward(self, model: Array) -> Array:
        """The product Am, with one value per row, for a model of `shape`."""

    @abstractmethod
    def adjoint(self, values: Array) -> Array:
        """The product Aᵀr, in the model's shape."""

    @cached_property
    def sketch(self) -> Sketch | None:
        """A stand-in of low rank, or None where the operator has none that is known."""
        return None

    @property
    def sketch_seconds(self) -> float:
        """About the seconds that making and diagonalising the sketch takes."""
        return 0.0

    @property
    def low_precision(self) -> "Operator":
        """A quicker copy in low precision, good to about 1%, for use between exact products."""
        return self

    @property
    def parts(self) -> "tuple[Operator, Array | None]":
        """The rows that are nearly a convolution, in low precision, and the few `Sketch.rows`."""
        return self.low_precision, None

    @cached_property
    def hessian_diagonals(self) -> dict[object, tuple[Array, float]]:
        """The results of `estimate_hessian_diagonal`, which other solves can use again."""
        return {}

    @property
    def matrix(self) -> Array | None:
        """The matrix (rows, cells), if the operator is held as one."""
        return None

    @property
    def factors(self) -> tuple[Array, ...] | None:
        """Matrices whose product is the operator, if it is held as such."""
        return None if self.matrix is None else (self.matrix,)

    def to_matrix(self) -> Array:
        """The matrix (rows, cells), from the factors or else from one product for each cell."""
        if self.factors:
            return reduce(np.matmul, self.factors)
        cells = math.prod(self.shape)
        units = (np.eye(1, cells, cell).reshape(self.shape) for cell in range(cells))
        return np.column_stack([self.forward(unit) for unit in units])

    @property
    def product_seconds(self) -> float:
        """A guess of the seconds that one product takes."""
        return costs.unknown_product(self.rows, math.prod(self.shape))

    @cached_property
    def gram(self) -> Array:
        """AᵀA as a matrix, for small models."""
        if self.matrix is not None:
            return np.asarray(self.matrix.T @ self.matrix)
        units = np.eye(math.prod(self.shape)).reshape(-1, *self.shape)
        gram = np.array([self.adjoint(self.forward(unit)).ravel() for unit in units])
        return np.asarray((gram + gram.T) / 2)


class Dense(Operator):
    """A matrix with one column per cell, in C order."""

    def __init__(self, matrix: Array, shape: tuple[int, ...]) -> None:
        self._matrix, self.shape, self.rows = matrix, shape, len(matrix)

    def forward(self, model: Array) -> Array:
        return np.asarray(self._matrix @ model.ravel())

    def adjoint(self, values: Array) -> Array:
        return np.asarray(values @ self._matrix).reshape(self.shape)

    @cached_property
    def sketch(self) -> Sketch | None:
        factor = compress(self._matrix)
        return None if factor is None else Sketch((factor,))

    @property
    def matrix(self) -> Array:
        return self._matrix

    @property
    def product_seconds(self) -> float:
        return costs.PER_MATRIX_ENTRY * self._matrix.size


class Factored(Operator):
    """The product `outer` @ `inner` of two matrices whose shared side is short."""

    def __init__(self, outer: Array, inner: Array) -> None:
        self.outer, self._inner = outer, inner
        self.shape, self.rows = inner.shape[1:], len(outer)

    def forward(self, model: Array) -> Array:
        return np.asarray(self.outer @ (self._inner @ model))

    def adjoint(self, values: Array) -> Array:
        return np.asarray((values @ self.outer) @ self._inner)

    @cached_property
    def outer_gram(self) -> Array:
        """The Gram matrix of `outer`."""
        return np.asarray(self.outer.T @ self.outer)

    @cached_property
    def sketch(self) -> Sketch:
        return Sketch((gram_factor(self.outer_gram, LOW_PRECISION_TAIL) @ self._inner,))

    @property
    def factors(self) -> tuple[Array, ...]:
        return self.outer, self._inner

    @property
    def product_seconds(self) -> float:
        return costs.PER_MATRIX_ENTRY * (self.outer.size + self._inner.size)

    @cached_property
    def gram(self) -> Array:
        root = np.linalg.qr(self.outer, mode="r") @ self._inner
        return np.asarray(root.T @ root)


def compress(matrix: Array) -> Array | None:
    """A matrix R of few rows with RᵀR ≈ `matrix`ᵀ`matrix`, or None if that takes too many."""
    rows, columns = matrix.shape
    if rows <= 100:
        return matrix
    if min(rows, columns) <= 1200:
        if columns <= rows:
            return gram_factor(matrix.T @ matrix)
        basis = np.linalg.qr(gram_factor(matrix @ matrix.T).T)[0]
        return np.asarray(basis.T @ matrix)

    # A randomised range finder, which grows until fresh probes find nothing new.
    generator = np.random.default_rng(0)
    basis, total, block = np.empty((rows, 0)), 0.0, 32
    while basis.shape[1] < min(rows, columns):
        if basis.shape[1] > MOST_RANK:
            return None
        probes = matrix @ generator.standard_normal((columns, block))
        total = total or float(np.mean(probes**2))
        for _ in range(2):
            probes -= basis @ (basis.T @ probes)
        strength, mixes = np.linalg.eigh(probes.T @ probes)
        new = strength > SKETCH_TAIL * total * rows
        basis = np.hstack([basis, probes @ (mixes[:, new] / np.sqrt(strength[new]))])
        if new.sum() < block - 4:
            break
        block = max(32, basis.shape[1] // 2)
    return np.asarray(basis.T @ matrix)


def gram_factor(gram: Array, tail: float = SKETCH_TAIL) -> Array:
    """R with RᵀR ≈ `gram` and as few rows as pivoted Cholesky needs."""
    size = len(gram)
    packed, pivots, rank, _ = lapack.dpstrf(gram, tol=tail * max(np.trace(gram), 1e-300) / size)
    factor = np.empty((rank, size))
    factor[:, pivots - 1] = np.triu(packed[:rank])
    return factor
