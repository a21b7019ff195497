"""Fast inverses of the m-step's matrix, αAᵀA + λΦᵀΦ + δI.

A DCT diagonalises λΦᵀΦ + δI when the weights are even. Uneven weights and the time axis are
replaced by even ones that are no smaller, which only adds a proximal term to the step. AᵀA is
replaced by a stand-in Ĥ: its own DCT diagonal, or a sketch of low rank (`Sketch`), plus any few
rows that neither describes.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft, linalg
from scipy.linalg import blas

from boundtv_cli.compiled.library import library
from boundtv_cli.core import costs
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.parallel import each
from boundtv_cli.solver.admm.bands import Band, bands_of
from boundtv_cli.solver.admm.dct import dct, inverse_dct
from boundtv_cli.solver.admm.hessian_diagonal import estimate_hessian_diagonal
from boundtv_cli.solver.operators import Sketch
from boundtv_cli.solver.problem import Problem
from boundtv_cli.solver.variation import Variation, laplacian_spectrum

HEADROOM = 30.0  # α/δ may grow this much before more of the sketch is needed; a judgement
FAINT_CURVATURE = 3e-3  # the data's curvature below this share of the penalties' is left out; tuned
SINGLE_TRACE = 1e6  # up to this trace of αAᵀA/δ, float32 diagonalises to 10%; derived
# A sketch on every cell is cut to one of these shares of the wavenumbers along each axis, where the
# curvature so lost is below this share of the penalties'. Both were tuned on maps of few stations.
CORNERS, CUT_OFF = (1 / 8, 1 / 5, 1 / 3, 1 / 2), 0.05
KEPT_FACTORISATIONS = 2  # of one sketch, for other solves to share; a judgement
# A diagonal may understate the curvature by this factor. Tuned on wide maps; at 2 it diverges.
UNDERSTATEMENT = 1.1
# Stations whose greatest density is over this many times the mean get the sketch at once, as does
# a problem whose sketch costs less than this many steps. Both were tuned on maps and series.
SKETCH_UNEVENNESS, SKETCH_STEPS = 2.0, 12


class Preconditioner(ABC):
    """M = αĤ + λΦᵀΦ + δI, in an orthonormal basis of its own."""

    exact = False
    """M is the step's matrix itself."""
    stiffness = 0.0
    """How many times the data's largest curvature exceeds the penalties'."""
    rows: Array | None = None
    """The rows of A that Ĥ leaves out, as (dates or 1, rows, cells of a date)."""

    def to_basis(self, array: Array, *, overwrite: bool = False) -> Array:
        """From cells to this basis, as a new array (dates, ...) unless it may `overwrite`."""
        return array.reshape(1, -1).copy()

    def from_basis(self, coefficients: Array) -> Array:
        """Back to cells, in any shape. It may overwrite its argument."""
        return coefficients

    @abstractmethod
    def set_weights(self, alpha: float, lam: float, delta: float) -> None:
        """Set α, λ and δ, and with them `stiffness`."""

    @abstractmethod
    def solve(self, rhs: Array, gradient: Array) -> Array:
        """s = M⁻¹(rhs − gradient), which may overwrite `rhs`. It adds αĤs to `gradient`."""


class Direct(Preconditioner):
    """The matrix itself, by Cholesky's factorisation, for small models."""

    exact, stiffness = True, np.inf

    def __init__(self, problem: Problem) -> None:
        self._gram = problem.operator.gram
        self._edges = problem.variation.edges(problem.variation.weights)

    def set_weights(self, alpha: float, lam: float, delta: float) -> None:
        self._alpha, matrix = alpha, alpha * self._gram
        diagonal = np.einsum("ii->i", matrix)
        for near, far, weights in self._edges:
            coupling = lam * weights**2
            matrix[far, near] -= coupling  # the factorisation reads only this half
            diagonal[near] += coupling
            diagonal[far] += coupling
        diagonal += max(delta, 1e-14 * len(matrix) * diagonal.max(), 1e-300)
        self._factor = linalg.cholesky(matrix.T, overwrite_a=True, check_finite=False)

    def solve(self, rhs: Array, gradient: Array) -> Array:
        step = blas.dtrsv(self._factor, blas.dtrsv(self._factor, (rhs - gradient)[0], trans=1))
        gradient += self._alpha * (self._gram @ step)
        return np.asarray(step[None])


class _CosineBasis(Preconditioner):
    """The basis is the DCT over the axes of space. The marked `fixed_dates` never move."""

    def __init__(self, variation: Variation, fixed_dates: Array | None) -> None:
        self._space = variation.space_shape
        dates = variation.shape[0] if variation.time else 1
        self._fixed_dates = np.zeros(dates, dtype=bool) if fixed_dates is None else fixed_dates
        self._bands = bands_of(variation.shape, len(self._space))
        largest = [float(weight.max()) for weight in variation.weights]
        self._laplacian = laplacian_spectrum(self._space, largest[variation.space])
        if variation.time:
            self._laplacian += 4 * largest[0] ** 2
        self._by_dtype: dict[DTypeLike, list[Array]] = {}

    def to_basis(self, array: Array, *, overwrite: bool = False) -> Array:
        coefficients = dct(array, self._space, overwrite=overwrite)
        coefficients[self._fixed_dates] = 0
        return coefficients

    def from_basis(self, coefficients: Array) -> Array:
        return inverse_dct(coefficients)


class Diagonal(_CosineBasis):
    """Ĥ is the DCT's diagonal of AᵀA, raised until it covers the densest stations.

    It costs a few products with A at any width, but describes AᵀA only roughly, so the true
    gradient is needed every few steps.
    """

    def __init__(self, problem: Problem, fixed_dates: Array | None = None) -> None:
        super().__init__(problem.variation, fixed_dates)
        convolution, self.rows = problem.operator.parts
        self._diagonal, self.unevenness = estimate_hessian_diagonal(
            convolution, self._space, self._fixed_dates
        )
        self.mean = float(self._diagonal.mean())
        """The mean of AᵀA's diagonal."""
        self._largest = float(self._diagonal.max()) * self.unevenness or 1.0
        self._scale = max(1.0, self.unevenness / UNDERSTATEMENT)

    def multiply(self, factor: float) -> None:
        """Multiply Ĥ, from the next `set_weights` on."""
        self._scale *= factor

    def set_weights(self, alpha: float, lam: float, delta: float) -> None:
        self._weights = float(alpha * self._scale * self._largest), float(lam), float(delta)
        lowest_mode = float(self._laplacian.flat[min(1, self._laplacian.size - 1)])
        self.stiffness = alpha * self._largest / (lam * lowest_mode + delta)

    def solve(self, rhs: Array, gradient: Array) -> Array:
        if (dtype := rhs.dtype) not in self._by_dtype:
            # Single precision has a short range, so Ĥ is kept without its unit.
            arrays = self._diagonal / self._largest, self._laplacian
            self._by_dtype[dtype] = [np.ascontiguousarray(array, dtype) for array in arrays]
        (diagonal, laplacian), loops = self._by_dtype[dtype], library(dtype)
        alpha, lam, delta = self._weights

        def in_numpy(band: Band) -> None:
            move, advanced, data = band(rhs), band(gradient), alpha * band(diagonal)
            move -= advanced
            move /= lam * band(laplacian) + delta + data
            data *= move
            advanced += data

        def in_c(band: Band) -> None:
            assert loops is not None
            for date in zip(band(rhs), band(gradient), band(diagonal), strict=True):
                loops.call("solve_diagonal", *date, band(laplacian), date[0].size, *self._weights)

        suits_c = rhs.flags.c_contiguous and gradient.flags.c_contiguous and gradient.dtype == dtype
        each(in_c if loops and suits_c else in_numpy, self._bands)
        return rhs


class Woodbury(_CosineBasis):
    """Ĥ is a sketch of low rank, which Woodbury's identity adds to the DCT.

    The sketch is diagonalised against ΦᵀΦ + (δ/λ)I, so α and λ change for nothing as long as
    δ/λ stays.
    """

    def __init__(
        self, variation: Variation, sketch: Sketch, fixed_dates: Array | None = None
    ) -> None:
        super().__init__(variation, fixed_dates)
        self._sketch, self.rows = sketch, sketch.rows
        self._bases = [fft.dct(basis, axis=0, norm="ortho") for basis in sketch.bases or ()]
        gain = math.prod(float(np.mean(np.sum(basis**2, axis=0))) for basis in self._bases)
        free = np.flatnonzero(~self._fixed_dates)
        owners = np.array([id(sketch.factors[date]) for date in free])
        self._dates = [free[owners == owner] for owner in dict.fromkeys(owners)]
        """For each distinct factor, the dates that share it."""
        self._factors = [sketch.factors[dates[0]] for dates in self._dates]
        # ΦᵀΦ's stand-in treats all dates alike, so any orthogonal mix of them leaves it diagonal.
        self._date_gains, self._date_modes = np.ones(1), None
        if sketch.coupling is not None:
            self._date_gains, self._date_modes = np.linalg.eigh(sketch.coupling[np.ix_(free, free)])
            self._date_gains = np.maximum(self._date_gains, 0)
        self._strengths = [gain * np.einsum("ij,ij->i", f, f) for f in self._factors]
        """The squared length of each row of each factor."""
        self._sorted_strengths = np.sort(np.concatenate(self._strengths))[::-1].astype(float)
        self._ratio, self._least_strength, self._single = np.nan, np.inf, False
        self._corner = (0,) * len(self._space)
        """Without bases, how many low wavenumbers along each axis the modes are kept on."""
        if not self._bases:
            self._factors = [self._row_dct(factor) for factor in self._factors]
            self._energy = np.max([np.einsum("i...,i...", f, f) for f in self._factors], axis=0)

    def _row_dct(self, factor: Array) -> Array:
        """The DCT of each of a factor's rows, which is kept with the sketch."""
        if id(factor) not in self._sketch.row_dcts:
            self._sketch.row_dcts[id(factor)] = dct(factor, self._space)
        return self._sketch.row_dcts[id(factor)]

    def _needed_corner(self, weight: float) -> tuple[int, ...]:
        """The low wavenumbers that hold all of the sketch that matters while α/λ is `weight`."""
        if self._bases:
            return self._corner
        energy = weight * self._energy * self._inverse
        for share in CORNERS:
            corner = tuple(math.ceil(share * size) for size in self._space)
            if energy.sum() - energy[tuple(map(slice, corner))].sum() < CUT_OFF:
                return corner
        return self._space

    def _weakest_row(self, stiffness: float) -> float:
        """The strength below which rows do not matter while α/δ is at most `stiffness`.

        The rows kept are a half, a quarter and so on of all, so that other solves can share them.
        """
        needed = max(int(np.sum(stiffness * self._sorted_strengths > FAINT_CURVATURE)), 1)
        halvings = max(len(self._sorted_strengths) // needed, 1).bit_length() - 1
        if not halvings:
            return 0.0
        return float(self._sorted_strengths[len(self._sorted_strengths) // 2**halvings - 1])

    def _shared_spectra(self) -> list[tuple[Array, Array]]:
        """`_diagonalise`, through the sketch's store of the latest results."""
        store, dates = self._sketch.factorisations, self._fixed_dates.tobytes()
        key = self._least_strength, self._single, self._corner, self._inverse.sum(), dates
        store[key] = store.pop(key) if key in store else self._diagonalise()
        if len(store) > KEPT_FACTORISATIONS:
            del store[next(iter(store))]
        return store[key]

    def _diagonalise(self) -> list[tuple[Array, Array]]:
        """For each distinct factor, the eigenvalues and modes of the rows kept, largest first."""
        dtype = np.float32 if self._single else np.float64
        inner = self._inner_products(dtype) if self._bases else None
        # Single precision has a short range, so it works on numbers without their units.
        size, found = math.sqrt(self._sorted_strengths[0]) or 1.0, []
        corner = tuple(map(slice, self._corner))
        for factor, strengths in zip(self._factors, self._strengths, strict=True):
            rows = factor if self._bases else factor[(slice(None), *corner)]
            rows = rows[strengths >= min(self._least_strength, strengths.max())]
            rows = (rows.reshape(len(rows), -1) / size).astype(dtype, copy=False)
            if inner is None:
                weighted = rows * np.sqrt(self._ratio * self._inverse[corner]).astype(dtype).ravel()
                overlap = weighted @ weighted.T
            else:
                overlap = rows @ inner @ rows.T
            values, vectors = linalg.eigh(overlap, driver="evd", check_finite=False)
            kept = np.flatnonzero(values >= np.finfo(dtype).eps * values[-1])[::-1]
            modes = (vectors[:, kept].T * dtype(size)) @ rows
            found.append((values[kept].astype(float) * size**2 / self._ratio, modes))
        return found

    def _inner_products(self, dtype: DTypeLike) -> Array:
        """Qᵀ(ΦᵀΦ/ratio + I)⁻¹Q for the sketch's basis Q, one axis at a time."""
        down, across = (
            (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1).astype(dtype)
            for basis in self._bases
        )
        rows, columns = (basis.shape[1] for basis in self._bases)
        products = down.T @ (self._ratio * self._inverse).astype(dtype) @ across
        products = products.reshape(rows, rows, columns, columns)
        return np.asarray(products.transpose(0, 2, 1, 3).reshape(rows * columns, -1))

    def set_weights(self, alpha: float, lam: float, delta: float) -> None:
        ratio, stiffness = float(f"{delta / lam:.9g}"), alpha / delta * self._date_gains.max()
        single = stiffness * max(strengths.sum() for strengths in self._strengths) < SINGLE_TRACE
        stale = ratio != self._ratio
        if stale:
            self._ratio, self._inverse = ratio, 1 / (self._laplacian + ratio)
        if (
            stale
            or self._weakest_row(stiffness) < self._least_strength
            or (self._single and not single)
            or self._needed_corner(stiffness * ratio) > self._corner
        ):
            self._single, self._least_strength = single, self._weakest_row(HEADROOM * stiffness)
            self._corner = self._needed_corner(stiffness * ratio)
            self._spectra = self._shared_spectra()
        self._gains, self.stiffness = [], 0.0
        for values, _ in self._spectra:
            relative = alpha / lam * np.outer(self._date_gains, values)
            rank = max(1, int((relative.max(axis=0) > FAINT_CURVATURE).sum()))
            self._gains.append(alpha * self._date_gains[:, None] / (1 + relative[:, :rank]))
            self.stiffness = max(self.stiffness, float(relative.max()))
        self._lam = lam
        self._by_dtype.clear()

    def _arrays(self, dtype: DTypeLike) -> list[Array]:
        """(λΦᵀΦ + δI)⁻¹, the bases and each factor's modes, in this precision."""
        if dtype not in self._by_dtype:
            pairs = zip(self._spectra, self._gains, strict=True)
            modes = [modes[: gains.shape[1]] for (_, modes), gains in pairs]
            arrays = self._inverse / self._lam, *self._bases, *modes
            self._by_dtype[dtype] = [array.astype(dtype, copy=False) for array in arrays]
        return self._by_dtype[dtype]

    def solve(self, rhs: Array, gradient: Array) -> Array:
        inverse, *arrays = self._arrays(rhs.dtype)
        bases, all_modes = arrays[: len(self._bases)], arrays[len(self._bases) :]

        def solve_penalties(band: Band) -> Array:
            move = band(rhs)
            move -= band(gradient)
            move *= band(inverse)
            return band(bases[0]).T @ move @ bases[1] if bases else move

        parts = each(solve_penalties, self._bands)
        corner = (slice(None), *map(slice, self._corner))
        small = sum(parts[1:], parts[0]) if bases else rhs[corner]
        flat = small.reshape(len(small), -1)
        low_rank: Array = np.zeros_like(flat)
        for dates, modes, gains in zip(self._dates, all_modes, self._gains, strict=True):
            weights = flat[dates] @ modes.T
            if self._date_modes is None:
                weights *= gains
            else:
                weights[:] = self._date_modes @ (gains * (self._date_modes.T @ weights))
            low_rank[dates] = weights @ modes
        low_rank = low_rank.reshape(small.shape)
        if not bases:
            gradient[corner] += low_rank
            small -= low_rank * inverse[corner[1:]]
            return rhs
        across = low_rank @ bases[1].T

        def correct(band: Band) -> None:
            change = band(bases[0]) @ across
            move, advanced = band(rhs), band(gradient)
            advanced += change
            change *= band(inverse)
            move -= change

        each(correct, self._bands)
        return rhs


def suits_direct(problem: Problem, direct_cells: int) -> bool:
    """Whether the model is this small, and AᵀA can be formed in about a second."""
    cells, operator = problem.cells, problem.operator
    return cells <= direct_cells and (
        operator.matrix is not None or cells * operator.product_seconds < 1
    )


def precondition(
    problem: Problem,
    direct_cells: int,
    fixed_dates: Array | None = None,
    seconds_spent: float = 0.0,
) -> Preconditioner:
    """The preconditioner that suits the problem, in a solve that has cost `seconds_spent`.

    The diagonal is ready at once, and a sketch needs fewer steps. So the sketch is made where it is
    cheap or the stations are uneven, and otherwise once the solve has cost as much as it would.
    """
    operator = problem.operator
    if suits_direct(problem, direct_cells):
        return Direct(problem)
    step = costs.splitting_step(problem.cells) + costs.DIAGONAL_PRODUCTS * operator.product_seconds
    if operator.sketch_seconds > max(SKETCH_STEPS * step, seconds_spent):
        diagonal = Diagonal(problem, fixed_dates)
        if diagonal.unevenness < SKETCH_UNEVENNESS:
            return diagonal
    dates = problem.shape[0] if problem.variation.time else 1
    if operator.sketch is None or len(operator.sketch.factors) != dates:
        return Diagonal(problem, fixed_dates)
    return Woodbury(problem.variation, operator.sketch, fixed_dates)
