"""Learning the data's curvature AᵀA, wave by wave, from products with A alone.

Where the stations cover a map evenly, AᵀA is nearly a convolution, which the DCT nearly
diagonalises. For random signs ξ, the square of each DCT coefficient of Aᵀξ has that diagonal as its
mean. Neighbouring waves have almost the same curvature, so a few probes and a running mean give it.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft, linalg

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.parallel import each
from boundtv_cli.solver.admm.bands import BAND_CELLS
from boundtv_cli.solver.operators import Operator

# The running mean spans this share of the waves that the data see, and the probes bring the squares
# in it to this number, which leaves an error of 15%. Both were tuned on maps 5 to 500 depths wide.
WINDOW_SHARE, SAMPLES = 0.5, 80
MOST_PROBES = 8  # a judgement; so narrow a map has a cheap sketch
MOST_CORRECTION = 2.0  # the factor by which one product with AᵀA may change the diagonal; likewise
# The Lanczos steps that find how uneven the stations are, and the share of the largest curvature
# below which waves are left out of that. Both are judgements: a run corrects a poor estimate.
LANCZOS_STEPS, FAINT = 2, 1e-2
LONGEST_MARGIN = 2.0  # over a single wave's measured curvature, for its ties to others; tuned
MATRIX_CELLS = 80  # along each axis of a map, up to which matrices beat the FFT; measured


def dct(array: Array, space: tuple[int, ...], *, overwrite: bool = False) -> Array:
    """The orthonormal DCT over the axes of space, as (dates, *space)."""
    if len(space) == 2 and max(space) <= MATRIX_CELLS:
        down, across = (_cosines(size, array.dtype) for size in space)
        return np.asarray(down @ array.reshape(-1, *space) @ across.T)
    return _transformed(fft.dctn, array.reshape(-1, *space), overwrite)


def inverse_dct(waves: Array) -> Array:
    """The inverse of `dct`. It may overwrite its argument."""
    if waves.ndim == 3 and max(waves.shape[1:]) <= MATRIX_CELLS:
        down, across = (_cosines(size, waves.dtype) for size in waves.shape[1:])
        return np.asarray(down.T @ waves @ across)
    return _transformed(fft.idctn, waves, True)


def _transformed(transform: Callable[..., Array], array: Array, overwrite: bool) -> Array:
    """Along every axis but the first. Our threads share a large map sooner than SciPy's do."""
    parts = fft.get_workers()
    if array.ndim != 3 or array.size <= BAND_CELLS:
        axes = tuple(range(1, array.ndim))
        return np.asarray(transform(array, axes=axes, norm="ortho", overwrite_x=overwrite))
    result = array if overwrite else np.empty_like(array)

    def along(axis: int, part: int) -> None:
        size = array.shape[3 - axis]
        at = (slice(None),) * (3 - axis) + (
            slice(size * part // parts, size * (part + 1) // parts),
        )
        if axis == 1 and not overwrite:
            result[at] = array[at]
        found = transform(result[at], axes=axis, norm="ortho", overwrite_x=True, workers=1)
        if not np.may_share_memory(found, result):
            result[at] = found

    for axis in (1, 2):
        each(partial(along, axis), range(parts))
    return result


@lru_cache(16)
def _cosines(size: int, dtype: DTypeLike) -> Array:
    """The DCT's matrix (waves, cells), in single precision for that type and else in double."""
    return np.asarray(
        fft.dct(np.eye(size), axis=0, norm="ortho"), np.result_type(dtype, np.float32)
    )


def estimate_hessian_diagonal(
    operator: Operator, space: tuple[int, ...], held: Array
) -> tuple[Array, float]:
    """The DCT's diagonal h of AᵀA as (dates, *space), and about the least c with AᵀA ≤ c·diag(h).

    c is near 1 for even stations, and is the greatest density of data over the mean one otherwise.
    The dates marked `held` take no part. The answer is kept with the operator.
    """
    key = "spectrum", space, held.tobytes()
    if key not in operator.learnt:
        operator.learnt[key] = _Probes(operator, space, held).estimate_hessian_diagonal()
    return operator.learnt[key]


class _Probes:
    """Products with one operator, seen in the DCT's basis."""

    def __init__(self, operator: Operator, space: tuple[int, ...], held: Array) -> None:
        self._operator, self._space, self._held = operator, space, held
        self._generator = np.random.default_rng(0)

    def _signs(self, shape: int | tuple[int, ...]) -> Array:
        return self._generator.integers(0, 2, shape, dtype=np.int8) * np.float32(2) - 1

    def _pulled(self, values: Array) -> Array:
        waves = dct(self._operator.adjoint(values), self._space)
        waves[self._held] = 0
        return waves

    def _squares(self) -> Array:
        return np.square(self._pulled(self._signs(self._operator.rows)), dtype=float)

    def estimate_hessian_diagonal(self) -> tuple[Array, float]:
        """The diagonal and the unevenness."""
        power, axes = self._squares(), len(self._space)
        if not (largest := float(power.max())):
            return power, 1.0
        total = power.sum(axis=0) / largest
        # The waves that the data see. A square's own scatter adds 2/dates to its mean square.
        seen = (1 + 2 / len(power)) * total.sum() ** 2 / np.vdot(total, total)
        reach = max(1, int((WINDOW_SHARE * seen) ** (1 / axes) / 2))
        probes = min(math.ceil(SAMPLES / (2 * reach + 1) ** axes), MOST_PROBES)
        for _ in range(probes - 1):
            power += self._squares()
        power = _running_mean(power, reach) / probes

        # The rest concerns only the long waves that are not faint.
        floor = FAINT * power.max()
        strong = power > floor / 10
        ends = [np.flatnonzero(strong.any(axis=_others(axis, axes)))[-1] for axis in range(axes)]
        corner = power[(slice(None), *(slice(end + 1) for end in ends))]
        self._correct(corner, floor, max(1, reach // 3))
        unevenness = self._unevenness(corner, floor)
        self._measure_longest(power)
        return power, unevenness

    def _measure_longest(self, power: Array) -> None:
        """Lower the constant wave and the next along each axis, in place, if the data miss them.

        They do under an unknown offset or ramp, a dip that is too narrow for the running mean.
        """
        axes = len(self._space)
        for wave in np.eye(axes + 1, axes, -1, dtype=int) if len(power) == 1 else ():
            if np.any(wave >= self._space):
                continue
            unit, at = np.zeros(power.shape, dtype=np.float32), (0, *wave)
            unit[at] = 1
            image = self._operator.forward(inverse_dct(unit).reshape(self._operator.shape))
            measured = LONGEST_MARGIN * float(np.sum(np.square(image, dtype=float)))
            if measured >= power[at]:
                return
            power[at] = measured

    def _curved(self, waves: Array) -> Array:
        """AᵀA times these long waves, cut to as many."""
        whole = np.zeros((len(waves), *self._space), dtype=np.float32)
        corner, size = tuple(map(slice, waves.shape)), np.abs(waves).max()
        whole[corner], whole[self._held] = waves / size, 0
        model = inverse_dct(whole).reshape(self._operator.shape)
        return np.asarray(size * self._pulled(self._operator.forward(model))[corner])

    def _correct(self, power: Array, floor: float, reach: int) -> None:
        """Undo the running mean's blur, in place.

        For random signs v, v·(AᵀAv) wave by wave is the diagonal, with no scatter but that from the
        entries off it. So it needs far less smoothing than the squares do.
        """
        scale, signs = (power + floor) ** -0.5, self._signs(power.shape)
        expected = power * scale**2
        surplus = signs * scale * self._curved(scale * signs) - expected
        share = _running_mean(surplus * expected, reach) / (_running_mean(expected**2, reach) + 0.1)
        power *= np.clip(1 + share, 1 / MOST_CORRECTION, MOST_CORRECTION)

    def _unevenness(self, power: Array, floor: float) -> float:
        """A lower limit on the largest eigenvalue of AᵀA over diag(`power`), after Lanczos."""
        scale = (power + floor) ** -0.5
        vector = power * scale**2 * self._signs(power.shape)
        vector, last, length = vector / np.linalg.norm(vector), 0 * vector, 0.0
        diagonal, beside = [], []
        for _ in range(LANCZOS_STEPS):
            image = scale * self._curved(scale * vector)
            diagonal.append(float(np.vdot(image, vector)))
            image -= diagonal[-1] * vector + length * last
            beside.append(length := float(np.linalg.norm(image)))
            if length <= 1e-6 * diagonal[0]:
                break
            last, vector = vector, image / length
        # The last coupling still raises the estimate. The next entry is guessed to be the least.
        return float(linalg.eigvalsh_tridiagonal([*diagonal, min(diagonal)], beside)[-1])


def _others(axis: int, axes: int) -> tuple[int, ...]:
    """The axes of an array (dates, *space) other than this axis of space."""
    return tuple(other for other in range(axes + 1) if other != axis + 1)


def _running_mean(values: Array, reach: int) -> Array:
    """The mean over `reach` waves to either side along each axis of space, or those there are."""
    for axis in range(1, values.ndim):
        size = values.shape[axis]
        # Summing from the short waves keeps their small values from being lost among large ones.
        sums = np.cumsum(np.flip(values, axis), axis)
        places = np.arange(size)[::-1]
        high, low = np.minimum(places + reach, size - 1), places - reach - 1
        shape = (-1, *[1] * (values.ndim - 1 - axis))
        values = sums.take(high, axis)
        values -= sums.take(np.maximum(low, 0), axis) * (low >= 0).reshape(shape)
        values /= (high - np.maximum(low, -1)).reshape(shape)
    return values
