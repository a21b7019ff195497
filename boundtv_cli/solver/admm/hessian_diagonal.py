"""Estimating the diagonal of AᵀA in the DCT's basis, from products with A alone.

Where the stations cover a map evenly, AᵀA is nearly a convolution, which the DCT nearly
diagonalises. For random signs ξ, the square of each DCT coefficient of Aᵀξ has that diagonal as its
mean. Neighbouring wavenumbers have almost the same value, so a few probes and a running mean do.
"""

import math

import numpy as np
from scipy import linalg

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.admm.dct import dct, inverse_dct
from boundtv_cli.solver.operators import Operator

# The running mean spans this share of the wavenumbers that the data resolve, and the probes bring
# the squares in it to this number, for an error of 15%. Tuned on maps 5 to 500 depths wide.
WINDOW_SHARE, SAMPLES = 0.5, 80
MOST_PROBES = 8  # a judgement; so narrow a map has a cheap sketch
MOST_CORRECTION = 2.0  # the factor by which one product with AᵀA may change the diagonal; likewise
# The Lanczos steps that find how uneven the stations are, and the share of the largest entry below
# which wavenumbers are left out of that. Both are judgements: a run corrects a poor estimate.
LANCZOS_STEPS, FAINT = 2, 1e-2
COUPLING_MARGIN = 2.0  # multiplies an entry that was measured alone, for its ties to others; tuned


def estimate_hessian_diagonal(
    operator: Operator, space: tuple[int, ...], fixed_dates: Array
) -> tuple[Array, float]:
    """The diagonal h as (dates, *space), and the unevenness c.

    c is about the least factor with AᵀA ≤ c·diag(h). It is the greatest density of data over the
    mean one, so it is near 1 for even stations. The marked `fixed_dates` take no part. The answer
    is kept with the operator.
    """
    key = space, fixed_dates.tobytes()
    if key not in operator.hessian_diagonals:
        operator.hessian_diagonals[key] = _Probes(operator, space, fixed_dates).estimate()
    return operator.hessian_diagonals[key]


class _Probes:
    """Products with one operator, in the DCT's basis."""

    def __init__(self, operator: Operator, space: tuple[int, ...], fixed_dates: Array) -> None:
        self._operator, self._space, self._fixed_dates = operator, space, fixed_dates
        self._generator = np.random.default_rng(0)

    def estimate(self) -> tuple[Array, float]:
        """The diagonal and the unevenness."""
        diagonal, axes = self._squares(), len(self._space)
        if not (largest := float(diagonal.max())):
            return diagonal, 1.0
        total = diagonal.sum(axis=0) / largest
        # The count of resolved wavenumbers. A square's scatter adds 2/dates to its mean square.
        resolved = (1 + 2 / len(diagonal)) * total.sum() ** 2 / np.vdot(total, total)
        radius = max(1, int((WINDOW_SHARE * resolved) ** (1 / axes) / 2))
        probes = min(math.ceil(SAMPLES / (2 * radius + 1) ** axes), MOST_PROBES)
        for _ in range(probes - 1):
            diagonal += self._squares()
        diagonal = _running_mean(diagonal, radius) / probes

        # The rest concerns only the low wavenumbers, up to the last that is not faint.
        floor = FAINT * diagonal.max()
        strong = np.nonzero((diagonal > floor / 10).any(axis=0))
        low = diagonal[(slice(None), *(slice(indices.max() + 1) for indices in strong))]
        self._sharpen(low, floor, max(1, radius // 3))
        unevenness = self._unevenness(low, floor)
        if len(diagonal) == 1:
            self._measure_lowest(diagonal)
        return diagonal, unevenness

    def _signs(self, shape: int | tuple[int, ...]) -> Array:
        return self._generator.integers(0, 2, shape, dtype=np.int8) * np.float32(2) - 1

    def _adjoint(self, values: Array) -> Array:
        coefficients = dct(self._operator.adjoint(values), self._space)
        coefficients[self._fixed_dates] = 0
        return coefficients

    def _forward(self, coefficients: Array) -> Array:
        return self._operator.forward(inverse_dct(coefficients).reshape(self._operator.shape))

    def _squares(self) -> Array:
        return np.square(self._adjoint(self._signs(self._operator.rows)), dtype=float)

    def _hessian_times(self, low: Array) -> Array:
        """AᵀA times these coefficients of low wavenumbers, cut to as many."""
        whole = np.zeros((len(low), *self._space), dtype=np.float32)
        corner, size = tuple(map(slice, low.shape)), np.abs(low).max()
        whole[corner], whole[self._fixed_dates] = low / size, 0
        return np.asarray(size * self._adjoint(self._forward(whole))[corner])

    def _measure_lowest(self, diagonal: Array) -> None:
        """Lower the constant's entry and the next along each axis, in place, if they are too high.

        They are under an unknown offset or ramp, whose dip is too narrow for the running mean.
        """
        axes = len(self._space)
        for wavenumber in np.eye(axes + 1, axes, -1, dtype=int):
            if np.any(wavenumber >= self._space):
                continue
            unit, at = np.zeros(diagonal.shape, dtype=np.float32), (0, *wavenumber)
            unit[at] = 1
            measured = COUPLING_MARGIN * float(np.sum(np.square(self._forward(unit), dtype=float)))
            if measured >= diagonal[at]:
                return
            diagonal[at] = measured

    def _sharpen(self, diagonal: Array, floor: float, radius: int) -> None:
        """Undo the running mean's blur, in place.

        For random signs v, the entries of v·(AᵀAv) are the diagonal, with no scatter but that from
        the entries off it. So they need far less smoothing than the squares do.
        """
        scale, signs = (diagonal + floor) ** -0.5, self._signs(diagonal.shape)
        expected = diagonal * scale**2
        surplus = signs * scale * self._hessian_times(scale * signs) - expected
        share = _running_mean(surplus * expected, radius)
        share /= _running_mean(expected**2, radius) + 0.1
        diagonal *= np.clip(1 + share, 1 / MOST_CORRECTION, MOST_CORRECTION)

    def _unevenness(self, diagonal: Array, floor: float) -> float:
        """A lower limit on the largest eigenvalue of AᵀA over `diagonal`, by Lanczos's method."""
        scale = (diagonal + floor) ** -0.5
        vector = diagonal * scale**2 * self._signs(diagonal.shape)
        vector, last, length = vector / np.linalg.norm(vector), 0 * vector, 0.0
        main, beside = [], []  # the entries of the tridiagonal matrix
        for _ in range(LANCZOS_STEPS):
            image = scale * self._hessian_times(scale * vector)
            main.append(float(np.vdot(image, vector)))
            image -= main[-1] * vector + length * last
            length = float(np.linalg.norm(image))
            beside.append(length)
            if length <= 1e-6 * main[0]:
                break
            last, vector = vector, image / length
        # The last coupling still raises the estimate. The next entry is guessed to be the least.
        return float(linalg.eigvalsh_tridiagonal([*main, min(main)], beside)[-1])


def _running_mean(values: Array, radius: int) -> Array:
    """The mean over up to `radius` entries to either side, along each axis of space."""
    for axis in range(1, values.ndim):
        size = values.shape[axis]
        # Summing from the high wavenumbers keeps their small values from being lost in large ones.
        sums = np.cumsum(np.flip(values, axis), axis)
        places = np.arange(size)[::-1]
        high, low = np.minimum(places + radius, size - 1), places - radius - 1
        shape = (-1, *[1] * (values.ndim - 1 - axis))
        values = sums.take(high, axis)
        values -= sums.take(np.maximum(low, 0), axis) * (low >= 0).reshape(shape)
        values /= (high - np.maximum(low, -1)).reshape(shape)
    return values
