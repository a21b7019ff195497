"""The stand-in for AᵀA on packed grids: a diagonal in each grid's own DCT, and one full block.

At long wavelengths one grid can stand in for another, so AᵀA is far from diagonal there: the data
hold the sum stiffly, and the difference not at all. Those cosines get their true Gram matrix G, and
the rest a diagonal D. With T the curvature over the dates, Ĥ = T ⊗ (G ⊕ D). The rows that only one
grid has, which are sharp, are left to `Preconditioner.rows`.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.solver.admm.dct import dct, inverse_dct
from boundtv_cli.solver.admm.hessian_diagonal import estimate_hessian_diagonal
from boundtv_cli.solver.admm.preconditioner import UNDERSTATEMENT, Diagonal
from boundtv_cli.solver.packed.packing import PackedOperator
from boundtv_cli.solver.problem import Problem
from boundtv_cli.solver.variation import laplacian_spectrum

MOST_ROWS = 20_000  # that G is formed from; a judgement, as 20 to a cosine keep it within a half
MOST_SHARP_ENTRIES = 2e7  # of the rows that enter the inverse exactly; a judgement


@dataclass(frozen=True)
class Curvature:
    """What is measured of one operator, which every solve with it can use."""

    coupled: Array
    """The flat indices of the cosines that G is on."""
    gram: Array
    diagonal: Array
    """D, in the packed shape, with 0 at those cosines."""
    date_gains: Array
    date_modes: Array
    """(dates, dates): T's eigenvectors as columns. Those of the fixed dates are 0."""
    unevenness: float
    rows: Array | None

    @classmethod
    def of(cls, operator: PackedOperator, fixed_dates: Array) -> "Curvature":
        """Measured with one product for each coupled cosine and for each date."""
        packing, free = operator.packing, ~fixed_dates
        probe = _map_of(packing.coupled[0])
        over_time = _gram(operator.on_map(0, date).forward(probe) for date in np.diag(free))
        gains, modes = np.linalg.eigh(over_time)
        blocks = [operator.on_map(grid, modes[:, -1]) for grid in range(len(packing.cells))]
        diagonals, unevenness = [], []
        for block, marks in zip(blocks, packing.coupled, strict=True):
            diagonal, uneven = estimate_hessian_diagonal(block, marks.shape, np.zeros(1, bool))
            diagonals.append(diagonal[0] * ~marks * max(1, uneven / UNDERSTATEMENT))
            unevenness.append(uneven)
        flat = np.arange(math.prod(packing.shape)).reshape(packing.shape)
        each = list(zip(blocks, packing.coupled, packing.windows, strict=True))
        return cls(
            np.concatenate([flat[window][marks] for _, marks, window in each]),
            _gram(block.forward(cosine) for block, marks, _ in each for cosine in _cosines(marks)),
            packing.place(diagonals),
            gains.clip(0) / (gains[-1] or 1.0),
            modes * free[:, None],
            max(unevenness),
            _sharp_rows(operator),
        )


def _map_of(coefficients: Array) -> Array:
    return np.asarray(inverse_dct(coefficients[None].astype(np.float32))[0])


def _cosines(marks: Mask) -> Iterator[Array]:
    """The map of each marked cosine."""
    for index in np.flatnonzero(marks).tolist():
        yield _map_of(np.eye(1, marks.size, index).reshape(marks.shape))


def _gram(vectors: Iterable[Array]) -> Array:
    """The vectors' products with one another. Long ones are first folded, with random signs."""
    folded, signs = [], None
    for vector in vectors:
        if signs is None:
            signs = np.random.default_rng(0).choice([-1.0, 1.0], len(vector))
        folded.append(np.bincount(np.arange(len(vector)) % MOST_ROWS, signs * vector))
    table = np.array(folded)
    return np.asarray(table @ table.T)


def _sharp_rows(operator: PackedOperator) -> Array | None:
    """The `own_rows` as (1, rows, all cells), unless they are none or too many."""
    if not 0 < len(operator.own_rows) * math.prod(operator.shape) <= MOST_SHARP_ENTRIES:
        return None
    units = (np.eye(1, operator.rows, row)[0] for row in operator.own_rows)
    return np.array([[operator.adjoint(unit).ravel() for unit in units]])


class Coupled(Diagonal):
    """The basis is each grid's DCT in space, and T's eigenvectors in time."""

    def __init__(self, problem: Problem, fixed_dates: Array | None) -> None:
        variation, operator = problem.variation, problem.operator
        assert isinstance(operator, PackedOperator)
        super(Diagonal, self).__init__(variation, fixed_dates)  # the diagonal is measured here
        key = self._fixed_dates.tobytes()
        if key not in operator.curvatures:
            operator.curvatures[key] = Curvature.of(operator, self._fixed_dates)
        self._curvature = curvature = operator.curvatures[key]
        self._packing = packing = operator.packing
        spectra = [
            laplacian_spectrum(
                cells, [float(w[at].max()) for w in variation.weights[variation.space]]
            )
            for cells, at in zip(packing.cells, packing.windows, strict=True)
        ]
        self._laplacian = packing.place(spectra) + self._laplacian.flat[0]
        self._diagonal = np.multiply.outer(curvature.date_gains, curvature.diagonal)
        self.rows, self.unevenness = curvature.rows, curvature.unevenness
        self.mean = 0.0  # a δ as large as the data's curvature would hold back the trade
        self._largest, self._scale = float(self._diagonal.max()) or 1.0, 1.0
        self._ratio = np.nan

    def to_basis(self, array: Array, *, overwrite: bool = False) -> Array:
        packing, array = self._packing, array.reshape(-1, *self._space)
        pairs = zip(packing.windows, packing.cells, strict=True)
        coefficients = packing.place([dct(array[window], cells) for window, cells in pairs])
        return _along_time(self._curvature.date_modes.T, coefficients)

    def from_basis(self, coefficients: Array) -> Array:
        maps = _along_time(self._curvature.date_modes, coefficients)
        return self._packing.place([inverse_dct(maps[at]) for at in self._packing.windows])

    def set_weights(self, alpha: float, lam: float, delta: float) -> None:
        super().set_weights(alpha, lam, delta)
        curvature = self._curvature
        self._penalties = lam * self._laplacian.flat[curvature.coupled] + delta
        if not math.isclose(delta / lam, self._ratio):
            self._ratio, root = delta / lam, np.sqrt(lam / self._penalties)
            self._values, vectors = np.linalg.eigh(root[:, None] * curvature.gram * root)
            self._modes = root[:, None] * vectors
        relative = alpha * self._scale / lam * np.outer(curvature.date_gains, self._values.clip(0))
        self._gains = 1 / (lam * (1 + relative))
        self.stiffness = float(relative.max())

    def solve(self, rhs: Array, gradient: Array) -> Array:
        at = slice(None), self._curvature.coupled
        move, advanced = (a.reshape(len(rhs), -1) for a in (rhs, gradient))
        residual = move[at] - advanced[at]
        super().solve(rhs, gradient)
        move[at] = low = (residual @ self._modes * self._gains) @ self._modes.T
        advanced[at] += residual - self._penalties * low
        return rhs


def _along_time(matrix: Array, maps: Array) -> Array:
    """A matrix over the dates times (dates, *cells), in the maps' precision."""
    if len(maps) == 1:
        return maps
    return np.reshape(matrix.astype(maps.dtype) @ maps.reshape(len(maps), -1), maps.shape)
