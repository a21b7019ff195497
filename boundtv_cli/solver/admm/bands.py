"""Cutting a large model into bands of rows, which fit the cache and can go to separate threads.

The bands depend on the model's shape alone, so the threads never change a result.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from scipy import fft

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.variation import Variation

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

# The most cells of a band. Tuned on 10⁶ cells: a band's dozen arrays stay in the processor's cache,
# and an operation on one still takes longer than handing the interpreter to another thread.
BAND_CELLS = 260_000
LEAST_ROWS = 16  # of a band, which reads a row on either side of itself; a judgement


@dataclass(frozen=True)
class Band:
    """Some rows along one axis, counted from the last, so that it cuts gradients as it does models.

    An array that merely broadcasts along that axis is returned whole.
    """

    axis: int
    start: int
    stop: int
    whole: bool

    def __call__(self, array: Array) -> Array:
        """A view of the band's rows."""
        return self._rows(array, self.start, self.stop)

    def padded(self, array: Array) -> Array:
        """A view of the band's rows and those next to them, which differences need."""
        return self._rows(array, max(self.start - 1, 0), self.stop + 1)

    def trimmed(self, array: Array) -> Array:
        """The band's own rows, of an array that was computed from `padded` ones."""
        first = min(self.start, 1)
        return self._rows(array, first, first + self.stop - self.start)

    def replaced(self, array: Array, rows: Array) -> Array:
        """`array` with the band's rows overwritten, or, to save a copy, `rows` if they are all."""
        if self.whole:
            return rows
        self(array)[...] = rows
        return array

    def _rows(self, array: Array, start: int, stop: int) -> Array:
        if self.whole or array.ndim < -self.axis or array.shape[self.axis] == 1:
            return array
        return array[(slice(None),) * (array.ndim + self.axis) + (slice(start, stop),)]


def bands_of(shape: tuple[int, ...], space_axes: int) -> list[Band]:
    """Bands along the first axis of space, so that each holds every date of its cells."""
    rows = shape[-space_axes]
    count = max(1, min(math.ceil(math.prod(shape) / BAND_CELLS), rows // LEAST_ROWS))
    if count > 1:
        count += count % 2  # two threads then finish together
    ends = [rows * index // count for index in range(count + 1)]
    return [Band(-space_axes, start, stop, count == 1) for start, stop in pairwise(ends)]


def numpy_bands(variation: Variation) -> list[Band]:
    """The bands for passes in NumPy, whose shrink about a prior needs whole arrays."""
    axes = len(variation.space_shape)
    return bands_of(variation.shape if variation.prior is None else (1,) * axes, axes)


@cache
def _blas() -> "ThreadpoolController":
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@cache
def keep_temporaries() -> None:
    """Stop glibc's allocator from handing every large temporary back to the system.

    Mapping those pages afresh takes a sixth of a solve. The allocator keeps blocks as large as the
    largest that it has freed, up to 32 MB, so one such block is made and dropped, untouched. A
    second one then comes from the heap, where NumPy asks for huge pages, which later arrays reuse.
    """
    np.empty(31 << 20, dtype=np.uint8)
    np.empty(30 << 20, dtype=np.uint8)


@contextmanager
def sharing_cores(shape: tuple[int, ...]) -> Iterator[None]:
    """Hold BLAS to one thread if this model's bands use the cores, on which its threads spin."""
    if math.prod(shape) <= BAND_CELLS or fft.get_workers() == 1:
        yield
        return
    with _blas().limit(limits=1, user_api="blas"):
        yield
