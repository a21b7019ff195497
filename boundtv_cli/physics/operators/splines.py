"""B-spline weights between a grid of nodes and cells or points, along one axis."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.parallel import each

ORDERS = (4, 6, 8, 10)  # of the B-splines in use; `compiled/sampling.c` has a loop for each
# The side of the dense blocks in which a banded matrix is applied. Tuned on maps of 256² to
# 1,000² cells: smaller blocks cost more calls, and larger ones multiply more zeros.
BLOCK_SIDE = 16
# The entries of a field from which threads share the work, in blocks of half the side. Tuned too.
THREADED_ENTRIES = 260_000


class LinearMap(Protocol):
    """A linear map, and its transpose."""

    def forward(self, values: Array, /) -> Array: ...
    def adjoint(self, values: Array, /) -> Array: ...


@cache
def polynomial_pieces(order: int) -> Array:
    """(pieces, powers): the B-spline's polynomial pieces, from its truncated-power form."""
    table = np.zeros((order, order))
    for piece in range(order):
        for power in range(order):
            total = sum(
                (-1) ** knot
                * math.comb(order, knot)
                * (order - 1 - piece - knot) ** (order - 1 - power)
                for knot in range(order - piece)
            )
            table[piece, power] = total * math.comb(order - 1, power)
    return table / math.factorial(order - 1)


def basis_values(fraction: Array, order: int) -> Array:
    """(order, points): the B-splines that are not zero `fraction` of the way to the next node."""
    powers = np.ones((order, len(fraction)), dtype=fraction.dtype)
    for power in range(1, order):
        np.multiply(powers[power - 1], fraction, out=powers[power])
    return np.asarray(polynomial_pieces(order).astype(fraction.dtype) @ powers)


def spectrum(frequencies: Array, order: int) -> Array:
    """The transform of the B-spline's values at its nodes, at frequencies in cycles per node."""
    lags = np.arange(order) - (order - 1) // 2
    at_nodes = polynomial_pieces(order)[:, 0]
    return np.asarray(np.cos(2 * np.pi * np.outer(frequencies, lags)) @ at_nodes)


def prefilter_margin(order: int) -> int:
    """The nodes over which dividing by `spectrum` spreads an edge, to about 10⁻¹¹.

    Derived from the largest pole of the inverse filter, which is 0.54 at order 8.
    """
    return 0 if order == 1 else 6 * order


def prefiltered(samples: Array, filters: list[tuple[int, float]]) -> Array:
    """Samples along the axis before the last, divided by the `spectrum` of some B-splines.

    That undoes their smoothing, so that the splines pass through the original samples.
    Each filter is a spline's order, and its nodes' spacing over that of the samples. The first
    and the last `prefilter_margin` samples are spoilt.
    """
    count = samples.shape[-2]
    size = fft.next_fast_len(count, real=True)
    frequencies = fft.rfftfreq(size)
    gains = math.prod(spectrum(frequencies * ratio, order) for order, ratio in filters)
    waves = fft.rfft(samples, size, axis=-2) / np.reshape(gains, (-1, 1))
    return np.asarray(fft.irfft(waves, size, axis=-2)[..., :count, :])


@dataclass(frozen=True)
class Banded:
    """A matrix whose row i holds `weights[i]` from the column `first[i]` on, and else zeros."""

    first: Array
    weights: Array
    columns: int

    def dense(self, rows: slice = slice(None), columns: slice = slice(None)) -> Array:
        """These rows and columns as an ordinary array."""
        start, stop, _ = columns.indices(self.columns)
        weights = self.weights[rows]
        # What lies outside the columns goes to a spare column on either side.
        indices = self.first[rows, None] + np.arange(1 - start, 1 - start + weights.shape[1])
        padded = np.zeros((len(weights), stop - start + 2))
        indices = np.minimum(np.maximum(indices, 0), stop - start + 1)
        padded[np.arange(len(weights))[:, None], indices] = weights
        return padded[:, 1:-1]


@dataclass(frozen=True)
class Nodes:
    """Evenly spaced nodes on one axis, each the centre of a B-spline.

    The `order` is even, or 1 for nodes that are used as they are, without interpolation.
    """

    origin: float
    spacing: float
    count: int
    order: int

    @classmethod
    def covering(cls, span: tuple[float, float], spacing: float, order: int) -> "Nodes":
        """The fewest nodes whose splines span the interval."""
        if order == 1:
            return cls(span[0], spacing, round((span[1] - span[0]) / spacing) + 1, 1)
        count = int((span[1] - span[0]) / spacing + 1e-9) + order
        return cls(span[0] - (order // 2 - 1) * spacing, spacing, count, order)

    def positions(self, margin: int = 0) -> Array:
        """Where the nodes are, in metres, continued by `margin` more at each end."""
        return np.asarray(self.origin + self.spacing * np.arange(-margin, self.count + margin))

    @property
    def span(self) -> tuple[float, float]:
        """The positions of the first and the last node."""
        return self.origin, self.origin + self.spacing * (self.count - 1)

    def locate(self, positions: Array) -> tuple[Array, Array]:
        """The first node whose spline reaches each position, and the fraction of a step left."""
        steps = (positions - self.origin) / self.spacing - (self.order / 2 - 1)
        first = np.clip(steps.astype(np.int32), 0, self.count - self.order)
        return first, steps - first

    def at(self, positions: Array) -> Banded:
        """(points, nodes): each spline's value at each position."""
        first, fraction = self.locate(positions)
        return Banded(first, basis_values(fraction, self.order).T, self.count)

    def cell_integrals(self, edges: Array) -> Banded:
        """(cells, nodes): each spline's exact integral over each cell."""
        # A B-spline's integral up to a point is a sum of the B-splines of the next order. It is 1
        # for the splines before the first that reaches the point, and 0 for those after the last.
        first, fraction = self.locate(edges)
        sums = np.cumsum(basis_values(fraction, self.order + 1)[::-1], axis=0)[::-1].T
        sums, shifts = np.pad(sums, ((0, 0), (0, 1))), np.diff(first)[:, None]
        offsets = np.arange(1, self.order + shifts.max() + 1)
        after = np.take_along_axis(sums[1:], np.clip(offsets - shifts, 0, self.order + 1), axis=1)
        before = sums[:-1, np.minimum(offsets, self.order + 1)]
        return Banded(first[:-1], (after - before) * self.spacing, self.count)


class SeparableMap:
    """A matrix along y and one along x, applied to the last two axes of an array.

    The rows of each must be in the order of their first columns.
    """

    def __init__(self, along_y: Banded, along_x: Banded, dtype: DTypeLike) -> None:
        self._forward = [_Blocks(m, dtype, transposed=False) for m in (along_y, along_x)]
        self._adjoint = [_Blocks(m, dtype, transposed=True) for m in (along_y, along_x)]

    def forward(self, fields: Array) -> Array:
        """along_y · fields · along_xᵀ."""
        return _along_both(fields, *self._forward)

    def adjoint(self, fields: Array) -> Array:
        """along_yᵀ · fields · along_x."""
        return _along_both(fields, *self._adjoint)


class _Blocks:
    """A banded matrix, or its transpose, as dense blocks of rows without the zeros beside them."""

    def __init__(self, matrix: Banded, dtype: DTypeLike, *, transposed: bool) -> None:
        first, width = matrix.first, matrix.weights.shape[1]
        self.rows, self.columns = len(first), matrix.columns
        if transposed:
            self.rows, self.columns = self.columns, self.rows
        threaded = max(self.rows, self.columns) ** 2 > THREADED_ENTRIES
        side = BLOCK_SIDE // 2 if threaded else BLOCK_SIDE
        step = self.rows if min(self.rows, self.columns) <= 2 * side else side
        step *= max(1, self.rows // self.columns)
        self.blocks = []
        for start in range(0, self.rows, step):
            rows = slice(start, start + step)
            if transposed:
                columns = slice(*np.searchsorted(first, (start - width + 1, start + step)))
                block = matrix.dense(columns, rows).T
            else:
                columns = slice(first[start], first[rows][-1] + width)
                block = matrix.dense(rows, columns)
            self.blocks.append((rows, columns, np.ascontiguousarray(block, dtype=dtype)))

    def along_y(self, fields: Array) -> Array:
        """The product along the axis before the last."""
        result = np.empty((*fields.shape[:-2], self.rows, fields.shape[-1]), dtype=fields.dtype)

        def product(part: tuple[slice, slice, Array]) -> None:
            rows, columns, block = part
            np.matmul(block, fields[..., columns, :], out=result[..., rows, :])

        each(product, self.blocks, threaded=max(fields.size, result.size) > THREADED_ENTRIES)
        return result

    def along_x(self, fields: Array) -> Array:
        """The product along the last axis."""
        flat = fields.reshape(-1, self.columns)
        result = np.empty((len(flat), self.rows), dtype=fields.dtype)
        for rows, columns, block in self.blocks:
            np.matmul(flat[:, columns], block.T, out=result[:, rows])
        return result.reshape(*fields.shape[:-1], self.rows)


def _along_both(fields: Array, y_matrix: _Blocks, x_matrix: _Blocks) -> Array:
    """Both products. That along y reads whole rows and is quicker, so it gets the larger array."""
    if y_matrix.rows < y_matrix.columns:
        return x_matrix.along_x(y_matrix.along_y(fields))
    return y_matrix.along_y(x_matrix.along_x(fields))
