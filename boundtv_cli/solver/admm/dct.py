"""The orthonormal discrete cosine transform over the axes of space, which diagonalises ΦᵀΦ."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import fft

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.parallel import each
from boundtv_cli.solver.admm.bands import BAND_CELLS


def dct(array: Array, space: tuple[int, ...], *, overwrite: bool = False) -> Array:
    """The cosine coefficients of maps or profiles of shape `space`, as (dates, *space)."""
    return _transform(fft.dctn, array.reshape(-1, *space), overwrite)


def inverse_dct(coefficients: Array) -> Array:
    """The inverse of `dct`. It may overwrite its argument."""
    return _transform(fft.idctn, coefficients, overwrite=True)


def _transform(transform: Callable[..., Array], array: Array, overwrite: bool) -> Array:
    """Transform along every axis but the first. A large map is cut into strips for the threads."""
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
