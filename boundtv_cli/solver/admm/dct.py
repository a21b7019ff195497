"""The orthonormal discrete cosine transform over the axes of space, which diagonalises ΦᵀΦ."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.parallel import each
from boundtv_cli.solver.admm.bands import BAND_CELLS

# Up to this many cells along each axis of a map, products with matrices beat the FFT. Without them,
# small maps and series take a tenth longer to solve.
MATRIX_CELLS = 80


def dct(array: Array, space: tuple[int, ...], *, overwrite: bool = False) -> Array:
    """The cosine coefficients of maps or profiles of shape `space`, as (dates, *space)."""
    if len(space) == 2 and max(space) <= MATRIX_CELLS:
        down, across = (_matrix(size, array.dtype) for size in space)
        return np.asarray(down @ array.reshape(-1, *space) @ across.T)
    return _by_fft(fft.dctn, array.reshape(-1, *space), overwrite)


def inverse_dct(coefficients: Array) -> Array:
    """The inverse of `dct`. It may overwrite its argument."""
    if coefficients.ndim == 3 and max(coefficients.shape[1:]) <= MATRIX_CELLS:
        down, across = (_matrix(size, coefficients.dtype) for size in coefficients.shape[1:])
        return np.asarray(down.T @ coefficients @ across)
    return _by_fft(fft.idctn, coefficients, overwrite=True)


def _by_fft(transform: Callable[..., Array], array: Array, overwrite: bool) -> Array:
    """Along every axis but the first. Our threads share a large map sooner than SciPy's do."""
    if array.ndim != 3 or array.size <= BAND_CELLS:
        axes = tuple(range(1, array.ndim))
        return np.asarray(transform(array, axes=axes, norm="ortho", overwrite_x=overwrite))
    result, strips = array if overwrite else np.empty_like(array), fft.get_workers()

    def along(axis: int, strip: int) -> None:
        size = array.shape[3 - axis]
        across = slice(size * strip // strips, size * (strip + 1) // strips)
        at = np.s_[:, :, across] if axis == 1 else np.s_[:, across, :]
        if axis == 1 and not overwrite:
            result[at] = array[at]
        found = transform(result[at], axes=axis, norm="ortho", overwrite_x=True, workers=1)
        if not np.may_share_memory(found, result):
            result[at] = found

    for axis in (1, 2):
        each(partial(along, axis), range(strips))
    return result


@lru_cache(16)
def _matrix(size: int, dtype: DTypeLike) -> Array:
    """The DCT as a matrix (coefficients, cells), in float32 for that type and else in float64."""
    matrix = fft.dct(np.eye(size), axis=0, norm="ortho")
    return np.asarray(matrix, np.result_type(dtype, np.float32))
