"""Fast inverses of the m-step's matrix, αAᵀA + λΦᵀΦ + δI.

A DCT diagonalises λΦᵀΦ + δI when the weights are even. Uneven weights and the time axis are
replaced by even ones that are no smaller, which only adds a proximal term to the step. AᵀA is
replaced by a stand-in Ĥ: its own DCT diagonal, or a sketch of low rank, plus any few rows that
neither describes.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft, linalg
from scipy.linalg import blas

from boundtv_cli.compiled.library import library
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.parallel import each
from boundtv_cli.solver.admm import hessian_diagonal
from boundtv_cli.solver.admm.bands import Band, bands_of
from boundtv_cli.solver.operators import Sketch
from boundtv_cli.solver.problem import Problem
from boundtv_cli.solver.variation import Variation, laplacian_spectrum

HEADROOM = 30.0  # α/δ may grow this much before more of the sketch is needed; a judgement
NEGLIGIBLE = 3e-3  # the data's curvature below this share of the penalties' is left out; tuned
SINGLE_TRACE = 1e6  # up to this trace of αAᵀA/δ, float32 diagonalises to 10%; derived
# A sketch on every cell is cut to one of these shares of the waves along each axis, where the
# curvature so lost is below this share of the penalties'. Both were tuned on maps of few stations.
CORNERS, CUT_OFF = (1 / 8, 1 / 5, 1 / 3, 1 / 2), 0.05
KEPT_FACTORISATIONS = 2  # of one sketch, for other solves to share; a judgement
# A diagonal may understate the curvature by this factor. Tuned on wide maps; at 2 it diverges.
UNDERSTATEMENT = 1.1
# Stations whose greatest density is over this many times the mean get the sketch at once, as does
# a problem whose sketch costs less than this many steps. Both were tuned on maps and series.
UNEVEN, SKETCH_STEPS = 2.0, 12


class Preconditioner(ABC):
    """M = αĤ + λΦᵀΦ + δI, in an orthonormal basis of its own."""

    exact = False
    """M is the step's matrix itself."""
    stiffness = 0.0
    """How many times the data's largest curvature exceeds the penalties'."""
    rows: Array | None = None
    """The rows of A that Ĥ leaves out, as (dates or 1, rows, cells of a date)."""

    def encode(self, array: Array, *, overwrite: bool = False) -> Array:
        """From cells to this basis, as a new array (dates, ...) unless it may `overwrite`."""
        return array.reshape(1, -1).copy()

    def decode(self, encoded: Array) -> Array:
        """Back to cells, in any shape. It may overwrite its argument."""
        return encoded

    @abstractmethod
    def tune(self, alpha: float, lam: float, delta: float) -> None:
        """Set the weights."""

    @abstractmethod
    def solve(self, residual: Array, slope: Array) -> Array:
        """s = M⁻¹(residual − slope), which may overwrite `residual`. It adds αĤs to `slope`."""


class Direct(Preconditioner):
    """The matrix itself, by Cholesky's factorisation, for small models."""

    exact, stiffness = True, np.inf

    def __init__(self, problem: Problem) -> None:
        self._gram = problem.operator.gram
        self._edges = []  # along each axis: the cells at both ends, and the squared weights
        cells = np.arange(len(self._gram)).reshape(problem.shape)
        for axis, weight in enumerate(problem.variation.weights):
            near, far = ((slice(None),) * axis + (at,) for at in (slice(-1), slice(1, None)))
            squares = np.broadcast_to(weight, problem.shape)[near] ** 2
            self._edges.append((cells[near], cells[far], squares))

    def tune(self, alpha: float, lam: float, delta: float) -> None:
        self._alpha, matrix = alpha, alpha * self._gram
        diagonal = np.einsum("ii->i", matrix)
        for near, far, squares in self._edges:
            matrix[far, near] -= lam * squares  # the factorisation reads only this half
            diagonal[near] += lam * squares
            diagonal[far] += lam * squares
        diagonal += max(delta, 1e-14 * len(matrix) * diagonal.max(), 1e-300)
        self._factor = linalg.cholesky(matrix.T, overwrite_a=True, check_finite=False)

    def solve(self, residual: Array, slope: Array) -> Array:
        step = blas.dtrsv(self._factor, blas.dtrsv(self._factor, (residual - slope)[0], trans=1))
        slope += self._alpha * (self._gram @ step)
        return np.asarray(step[None])


class _Cosines(Preconditioner):
    """The basis is the DCT over the axes of space. The dates marked `held` never move."""

    def __init__(self, variation: Variation, held: Array | None) -> None:
        self._space = variation.shape[variation.space]
        self._held = np.zeros(variation.shape[0] if variation.time else 1, dtype=bool)
        self._held |= False if held is None else held
        self._bands = bands_of(variation.shape, len(self._space))
        largest = [float(weight.max()) for weight in variation.weights]
        self._laplacian = laplacian_spectrum(self._space, largest[variation.space])
        if variation.time:
            self._laplacian += 4 * largest[0] ** 2
        self._cast: dict[DTypeLike, list[Array]] = {}

    def encode(self, array: Array, *, overwrite: bool = False) -> Array:
        waves = hessian_diagonal.dct(array, self._space, overwrite=overwrite)
        waves[self._held] = 0
        return waves

    def decode(self, encoded: Array) -> Array:
        return hessian_diagonal.inverse_dct(encoded)


class Diagonal(_Cosines):
    """Ĥ is the DCT's diagonal of AᵀA, raised until it covers the densest stations.

    It costs a few products with A at any width, but describes AᵀA only roughly, so the true
    gradient is needed every few steps.
    """

    def __init__(self, problem: Problem, held: Array | None = None) -> None:
        super().__init__(problem.variation, held)
        bulk, self.rows = problem.operator.parts
        self._power, self.unevenness = hessian_diagonal.estimate_hessian_diagonal(
            bulk, self._space, self._held
        )
        self.mean = float(self._power.mean())
        """The mean of AᵀA's diagonal."""
        self._largest = float(self._power.max()) * self.unevenness or 1.0
        self.scale = max(1.0, self.unevenness / UNDERSTATEMENT)
        """What multiplies the diagonal, from the next `tune` on."""

    def tune(self, alpha: float, lam: float, delta: float) -> None:
        self._weights = float(alpha * self.scale * self._largest), float(lam), float(delta)
        longest = float(self._laplacian.flat[min(1, self._laplacian.size - 1)])
        self.stiffness = alpha * self._largest / (lam * longest + delta)

    def solve(self, residual: Array, slope: Array) -> Array:
        if (dtype := residual.dtype) not in self._cast:
            # Single precision has a short range, so Ĥ is kept without its unit.
            arrays = self._power / self._largest, self._laplacian
            self._cast[dtype] = [np.ascontiguousarray(array, dtype) for array in arrays]
        (power, laplacian), loops = self._cast[dtype], library(dtype)
        alpha, lam, delta = self._weights

        def solve(band: Band) -> None:
            waves, moved, data = band(residual), band(slope), alpha * band(power)
            waves -= moved
            waves /= lam * band(laplacian) + delta + data
            data *= waves
            moved += data

        def compiled(band: Band) -> None:
            assert loops is not None
            for date in zip(band(residual), band(slope), band(power), strict=True):
                loops.call("divide", *date, band(laplacian), date[0].size, alpha, lam, delta)

        plain = residual.flags.c_contiguous and slope.flags.c_contiguous and slope.dtype == dtype
        each(compiled if loops and plain else solve, self._bands)
        return residual


class Woodbury(_Cosines):
    """Ĥ is a sketch of low rank, which Woodbury's identity adds to the DCT.

    The sketch is diagonalised against ΦᵀΦ + (δ/λ)I, so α and λ change for nothing as long as
    δ/λ stays.
    """

    def __init__(self, variation: Variation, sketch: Sketch, held: Array | None = None) -> None:
        super().__init__(variation, held)
        self._sketch, self.rows = sketch, sketch.rows
        self._bases = [fft.dct(basis, axis=0, norm="ortho") for basis in sketch.bases or ()]
        stretch = math.prod(float(np.mean(np.sum(basis**2, axis=0))) for basis in self._bases)
        free = np.flatnonzero(~self._held)
        owners = np.array([id(sketch.factors[date]) for date in free])
        self._dates = [free[owners == owner] for owner in dict.fromkeys(owners)]
        """For each distinct factor, the dates that share it."""
        self._factors = [sketch.factors[dates[0]] for dates in self._dates]
        # ΦᵀΦ's stand-in treats all dates alike, so any orthogonal mix of them leaves it diagonal.
        self._levels, self._mixes = np.ones(1), None
        if sketch.coupling is not None:
            self._levels, self._mixes = np.linalg.eigh(sketch.coupling[np.ix_(free, free)])
            self._levels = np.maximum(self._levels, 0)
        self._strengths = [stretch * np.einsum("ij,ij->i", f, f) for f in self._factors]
        self._ranked = np.sort(np.concatenate(self._strengths))[::-1].astype(float)
        self._ratio, self._least, self._single = np.nan, np.inf, False
        self._corner = (0,) * len(self._space)
        """Without bases, the waves along each axis that the modes are kept on."""
        if not self._bases:
            self._factors = [self._in_waves(factor) for factor in self._factors]
            self._energy = np.max([np.einsum("i...,i...", f, f) for f in self._factors], axis=0)

    def _in_waves(self, factor: Array) -> Array:
        """The DCT of each row, which is kept with the sketch."""
        if id(factor) not in self._sketch.waves:
            self._sketch.waves[id(factor)] = hessian_diagonal.dct(factor, self._space)
        return self._sketch.waves[id(factor)]

    def _needed_corner(self, weight: float) -> tuple[int, ...]:
        """The longest waves that hold all of the sketch that matters while α/λ is `weight`."""
        if self._bases:
            return self._corner
        energy = weight * self._energy * self._inverse
        for share in CORNERS:
            corner = tuple(math.ceil(share * size) for size in self._space)
            if energy.sum() - energy[tuple(map(slice, corner))].sum() < CUT_OFF:
                return corner
        return self._space

    def _weakest_row(self, reach: float) -> float:
        """The strength below which rows do not matter while α/δ is at most `reach`.

        The rows kept are a half, a quarter and so on of all, so that other solves can share them.
        """
        needed = max(int(np.sum(reach * self._ranked > NEGLIGIBLE)), 1)
        halvings = max(len(self._ranked) // needed, 1).bit_length() - 1
        return float(self._ranked[(len(self._ranked) >> halvings) - 1]) if halvings else 0.0

    def _diagonalise(self) -> list[tuple[Array, Array]]:
        """For each distinct factor, the eigenvalues and modes of the rows kept, largest first."""
        real = np.float32 if self._single else np.float64
        inner = self._inner_products(real) if self._bases else None
        # Single precision has a short range, so it works on numbers without their units.
        size, found = math.sqrt(self._ranked[0]) or 1.0, []
        corner = tuple(map(slice, self._corner))
        for factor, strengths in zip(self._factors, self._strengths, strict=True):
            rows = factor if self._bases else factor[(slice(None), *corner)]
            rows = rows[strengths >= min(self._least, strengths.max())]
            rows = (rows.reshape(len(rows), -1) / size).astype(real, copy=False)
            if inner is None:
                weighted = rows * np.sqrt(self._ratio * self._inverse[corner]).astype(real).ravel()
                overlap = weighted @ weighted.T
            else:
                overlap = rows @ inner @ rows.T
            values, vectors = linalg.eigh(overlap, driver="evd", check_finite=False)
            kept = np.flatnonzero(values >= np.finfo(real).eps * values[-1])[::-1]
            modes = (vectors[:, kept].T * real(size)) @ rows
            found.append((values[kept].astype(float) * size**2 / self._ratio, modes))
        return found

    def _inner_products(self, real: DTypeLike) -> Array:
        """Qᵀ(ΦᵀΦ/ratio + I)⁻¹Q for the sketch's basis Q, one axis at a time."""
        down, across = (
            (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1).astype(real)
            for basis in self._bases
        )
        rows, columns = (basis.shape[1] for basis in self._bases)
        products = down.T @ (self._ratio * self._inverse).astype(real) @ across
        products = products.reshape(rows, rows, columns, columns)
        return np.asarray(products.transpose(0, 2, 1, 3).reshape(rows * columns, -1))

    def tune(self, alpha: float, lam: float, delta: float) -> None:
        ratio, reach = float(f"{delta / lam:.9g}"), alpha / delta * self._levels.max()
        single = reach * max(strengths.sum() for strengths in self._strengths) < SINGLE_TRACE
        stale = ratio != self._ratio
        if stale:
            self._ratio, self._inverse = ratio, 1 / (self._laplacian + ratio)
        if (
            stale
            or self._weakest_row(reach) < self._least
            or self._single > single
            or self._needed_corner(reach * ratio) > self._corner
        ):
            self._single, self._least = single, self._weakest_row(HEADROOM * reach)
            self._corner = self._needed_corner(reach * ratio)
            key = self._least, single, self._corner, self._inverse.sum(), self._held.tobytes()
            kept = self._sketch.derived
            self._spectra = kept[key] = kept.pop(key) if key in kept else self._diagonalise()
            if len(kept) > KEPT_FACTORISATIONS:
                del kept[next(iter(kept))]
        self._gains, self.stiffness = [], 0.0
        for values, _ in self._spectra:
            relative = alpha / lam * np.outer(self._levels, values)
            rank = max(1, int((relative.max(axis=0) > NEGLIGIBLE).sum()))
            self._gains.append(alpha * self._levels[:, None] / (1 + relative[:, :rank]))
            self.stiffness = max(self.stiffness, float(relative.max()))
        self._lam = lam
        self._cast.clear()

    def _arrays(self, dtype: DTypeLike) -> list[Array]:
        """(λΦᵀΦ + δI)⁻¹, the bases and each factor's modes, in this precision."""
        if dtype not in self._cast:
            pairs = zip(self._spectra, self._gains, strict=True)
            modes = [modes[: gains.shape[1]] for (_, modes), gains in pairs]
            arrays = self._inverse / self._lam, *self._bases, *modes
            self._cast[dtype] = [array.astype(dtype, copy=False) for array in arrays]
        return self._cast[dtype]

    def solve(self, residual: Array, slope: Array) -> Array:
        inverse, *arrays = self._arrays(residual.dtype)
        bases, all_modes = arrays[: len(self._bases)], arrays[len(self._bases) :]

        def smooth(band: Band) -> Array:
            waves = band(residual)
            waves -= band(slope)
            waves *= band(inverse)
            return band(bases[0]).T @ waves @ bases[1] if bases else waves

        parts = each(smooth, self._bands)
        corner = (slice(None), *map(slice, self._corner))
        small = sum(parts[1:], parts[0]) if bases else residual[corner]
        flat = small.reshape(len(small), -1)
        pull: Array = np.zeros_like(flat)
        for dates, modes, gains in zip(self._dates, all_modes, self._gains, strict=True):
            weights = flat[dates] @ modes.T
            if self._mixes is None:
                weights *= gains
            else:
                weights[:] = self._mixes @ (gains * (self._mixes.T @ weights))
            pull[dates] = weights @ modes
        pull = pull.reshape(small.shape)
        if not bases:
            slope[corner] += pull
            small -= pull * inverse[corner[1:]]
            return residual
        across = pull @ bases[1].T

        def correct(band: Band) -> None:
            change = band(bases[0]) @ across
            waves, moved = band(residual), band(slope)
            moved += change
            change *= band(inverse)
            waves -= change

        each(correct, self._bands)
        return residual


def step_seconds(problem: Problem) -> float:
    """About the time of one step without products with A. A fixed guess keeps runs repeatable."""
    return 1e-4 + 1.5e-8 * math.prod(problem.shape)


def suits_direct(problem: Problem, direct_cells: int) -> bool:
    """Whether the model is this small, and AᵀA can be formed in about a second."""
    cells, operator = math.prod(problem.shape), problem.operator
    return cells <= direct_cells and (operator.matrix is not None or cells * operator.work < 1)


def precondition(
    problem: Problem, direct_cells: int, held: Array | None = None, spent: float = 0.0
) -> Preconditioner:
    """The inverse that suits the problem, after a solve has taken about `spent` seconds.

    The diagonal is ready at once, and a sketch needs fewer steps. So the sketch is made where it is
    cheap or the stations are uneven, and otherwise once the solve has cost as much as it would.
    """
    operator = problem.operator
    if suits_direct(problem, direct_cells):
        return Direct(problem)
    step = step_seconds(problem) + operator.work / 3
    if operator.sketch_work > max(SKETCH_STEPS * step, spent):
        diagonal = Diagonal(problem, held)
        if diagonal.unevenness < UNEVEN:
            return diagonal
    dates = problem.shape[0] if problem.variation.time else 1
    if operator.sketch is None or len(operator.sketch.factors) != dates:
        return Diagonal(problem, held)
    return Woodbury(problem.variation, operator.sketch, held)
