"""The orthogonal projector away from two families of nuisance patterns at once."""

from typing import TypeAlias

import numpy as np
from scipy import sparse

from boundtv_cli.core.arrays import Array

Basis: TypeAlias = Array | sparse.csr_array
SHARED = 1e-9  # a pattern with less than this share of its square outside the other family is in it


class Projector:
    """P for two bases, each with orthonormal columns, such as stations' and dates' constants.

    With A the wider basis, B the other and Q = I − AAᵀ, it is P = Q − QB (BᵀQB)⁺ BᵀQ.
    """

    def __init__(self, one: Basis, other: Basis) -> None:
        self._narrow, self._wide = sorted((one, other), key=lambda basis: basis.shape[1])
        self._narrow_t, self._wide_t = self._narrow.T, self._wide.T  # a sparse .T is not free
        overlap = self._wide_t @ self._narrow
        gram = np.eye(self._narrow.shape[1]) - overlap.T @ overlap
        squares, mixes = np.linalg.eigh(gram)
        self._root = mixes[:, squares > SHARED] / np.sqrt(squares[squares > SHARED])
        self.rank: int = self._wide.shape[1] + self._root.shape[1]
        """The number of independent patterns that P removes."""

    def __call__(self, values: Array) -> Array:
        """P times a vector, or times each column."""
        rest = self._less_wide(values)
        if self._root.size:
            weights = self._root @ (self._root.T @ (self._narrow_t @ rest))
            rest -= self._less_wide(self._narrow @ weights)
        return rest

    def _less_wide(self, values: Array) -> Array:
        return np.asarray(values - self._wide @ (self._wide_t @ values))
