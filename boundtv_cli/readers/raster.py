"""Values at the nodes of a grid or at scattered places, read by windows and sampled on demand."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.core.units import Unit

WINDOW = 2**18
"""The number of values that are read at a time. A judgement: a quarter as many were no quicker."""
SENTINELS = (-9999.0, -99999.0, -999999.0)
"""Values that mark a gap in any file, whether or not it says so."""
IRAP_GAP = 9999900.0
"""IRAP's mark of a gap, which survives in the grids and tables that are exported from it."""
_FILL_SIZES = (*(10**n - 1 for n in range(3, 10)), 32767, 32768, 65535, IRAP_GAP, 1e10)
_FILL_SEPARATION = 0.25  # A fill lies this share of the range beyond the rest. A judgement.
_BATCH = 4  # So many windows' worth of nodes may be sampled in one read. A judgement.
_HUGE = 1e15  # A finite value above this is a fill value, such as 1e20, 1e30 or Surfer's.
_SNAP = 1e-4  # A point this close to a node, in cells, takes the node's value. A judgement.

Window = tuple[slice, slice]
"""Rows and columns, each with a start and a stop."""


@dataclass(frozen=True, kw_only=True)
class Raster:
    """A grid whose values stay in the file until they are asked for. The file must stay open."""

    fetch: Callable[[int, slice, slice], Array]
    """Takes a layer, rows and columns, and returns their values as floats, with NaN in gaps."""
    x: Array
    """The centres of the columns, rising or falling."""
    y: Array | None = None
    """The centres of the rows, or None on a profile."""
    frame: Array | None = None
    """For a rotated grid, the 2 × 3 matrix that takes (x, y, 1) to map coordinates."""
    scattered: bool = False
    """Whether there is one row of values, at the places (x[n], y[n])."""
    on_cells: bool = False
    """Whether the file has no coordinates, and was laid on the model's cells."""
    crs: str | None = None
    axis_unit: Unit | None = None
    """The unit of the map coordinates, if the file states one apart from its projection's."""
    unit: str = ""
    """The unit of the values, as the file spells it."""
    dates: Array | None = None
    """One date per layer, or None for a single layer."""
    name: str = ""
    """The name of the dataset or band."""
    labels: tuple[str, ...] = ()
    """The file's descriptions of the values, the most specific first."""
    packing: tuple[float, float] = (1.0, 0.0)
    """The scale and the offset that were applied to the stored values."""
    block: tuple[int, int] | None = None
    """The rows and columns that the file stores together. None stands for whole rows."""

    @classmethod
    def from_array(cls, values: Array, **fields: Any) -> "Raster":
        """A raster of an array in memory, of shape (layers, rows, columns)."""
        return cls(fetch=lambda layer, rows, columns: values[layer, rows, columns], **fields)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return 1 if self.y is None or self.scattered else len(self.y), len(self.x)

    @property
    def layers(self) -> int:
        """The number of dates, or 1."""
        return 1 if self.dates is None else len(self.dates)

    def mapped(self, function: Callable[[Array], Array], **fields: Any) -> "Raster":
        """This raster with `function` applied to its values, and any fields replaced."""
        return dataclasses.replace(self, fetch=lambda *at: function(self.fetch(*at)), **fields)

    def shares_grid(self, other: "Raster") -> bool:
        """Whether the two have the same nodes."""
        pairs = (self.x, other.x), (self.y, other.y), (self.frame, other.frame)
        return all(np.array_equal(np.asarray(a), np.asarray(b)) for a, b in pairs)

    def places(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """The map coordinates of these nodes."""
        x = self.x[columns]
        y = np.zeros_like(x) if self.y is None else self.y[columns if self.scattered else rows]
        if self.frame is None:
            return x, y
        east, north = (a * x + b * y + c for a, b, c in self.frame)
        return east, north

    def outline(self) -> tuple[Array, Array]:
        """The map coordinates of nodes that span the raster."""
        if self.scattered:
            return self.places(np.zeros(1, int), np.arange(len(self.x)))
        return self.places(np.array([0, 0, -1, -1]), np.array([0, -1, 0, -1]))

    def windows(self, within: Window, size: int) -> Iterator[Window]:
        """Windows of about `size` nodes that cover `within`, one stored block after another."""
        rows, columns = within
        height, width, strip = self._tiling(size)
        for top in range(rows.start - rows.start % height, rows.stop, height):
            bottom = min(top + height, rows.stop)
            for left in range(columns.start - columns.start % width, columns.stop, width):
                across = slice(max(left, columns.start), min(left + width, columns.stop))
                for start in range(max(top, rows.start), bottom, strip):
                    yield slice(start, min(start + strip, bottom)), across

    def take(self, layers: Sequence[int], rows: Array, columns: Array) -> Array:
        """The values at these nodes, as (layers, nodes). Only windows that hold one are read."""
        values = np.empty((len(layers), len(rows)))
        for group in self._by_window(rows, columns):
            j, i = rows[group], columns[group]
            top, left = int(j.min()), int(i.min())
            window = slice(top, int(j.max()) + 1), slice(left, int(i.max()) + 1)
            flat = (j - top) * (window[1].stop - left) + (i - left)
            for n, layer in enumerate(layers):
                values[n, group] = self.fetch(int(layer), *window).ravel()[flat]
        return values

    def sample(self, x: Array, y: Array, *, nearest: bool = False) -> Array:
        """The values at map coordinates, as (layers, *x.shape), interpolated bilinearly.

        The result is NaN where the closest node is a gap, and over half a cell beyond the edge.
        """
        if self.scattered:
            return self._triangulated(x, y, nearest)
        shape, x, y = x.shape, x.ravel(), y.ravel()
        if self.frame is not None:
            x, y = np.linalg.inv(self.frame[:, :2]) @ (np.array([x, y]) - self.frame[:, 2:])
        columns = _index(self.x, x)
        rows = np.zeros_like(columns) if self.y is None else _index(self.y, y)
        inside = np.flatnonzero(np.isfinite(rows + columns))
        values = np.full((self.layers, len(x)), np.nan)
        for start in range(0, len(inside), _BATCH * WINDOW):
            batch = inside[start : start + _BATCH * WINDOW]
            values[:, batch] = self._interpolated(rows[batch], columns[batch], nearest)
        return values.reshape(self.layers, *shape)

    def _interpolated(self, rows: Array, columns: Array, nearest: bool) -> Array:
        """The values at fractional rows and columns, as (layers, points)."""
        layers = range(self.layers)
        if nearest or not ((rows % 1).any() or (columns % 1).any()):
            return self.take(layers, (rows + 0.5).astype(int), (columns + 0.5).astype(int))
        j = np.floor(rows).astype(int) + np.array([[0], [0], [1], [1]])
        i = np.floor(columns).astype(int) + np.array([[0], [1], [0], [1]])
        last_row, last_column = (n - 1 for n in self.shape)
        corners = self.take(
            layers, np.minimum(j, last_row).ravel(), np.minimum(i, last_column).ravel()
        ).reshape(self.layers, 4, -1)
        closest = corners[:, 2 * (rows % 1 >= 0.5) + (columns % 1 >= 0.5), np.arange(len(rows))]
        # Offsets from the closest node keep a constant exact, and let gaps drop out of the mean.
        known = np.isfinite(corners)
        offsets = np.where(known, corners, 0) - np.where(np.isfinite(closest), closest, 0)[:, None]
        weights = known * (1 - np.abs(rows - j)) * (1 - np.abs(columns - i))
        total = weights.sum(axis=1)
        sampled: Array = closest + (weights * offsets).sum(axis=1) / np.where(total > 0, total, 1)
        return sampled

    def _tiling(self, size: int) -> tuple[int, int, int]:
        """The height and width of a run of whole blocks, and the rows of it to read at a time."""
        height, width = self.block or (1, len(self.x))
        width = min(width * max(1, size // (height * width)), len(self.x))
        height *= max(1, size // (height * width))
        return height, width, min(height, max(1, size // width))

    def _by_window(self, rows: Array, columns: Array) -> Sequence[Array | slice]:
        """The indices of these nodes, in groups that each lie in one window."""
        if not len(rows):
            return []
        if (np.ptp(rows) + 1) * (np.ptp(columns) + 1) <= _BATCH * WINDOW:
            return [slice(None)]
        height, width, strip = self._tiling(WINDOW)
        key = (rows // height * len(self.x) + columns // width) * height + rows % height // strip
        order = np.argsort(key, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(key[order])) + 1)

    def _triangulated(self, x: Array, y: Array, nearest: bool) -> Array:
        """`sample` for scattered values: linear on their Delaunay triangles, and NaN outside."""
        from scipy.interpolate import LinearNDInterpolator
        from scipy.spatial import KDTree, QhullError

        assert self.y is not None
        count = len(self.x)
        known = self.take(range(self.layers), np.zeros(count, int), np.arange(count))
        origin = self.x.mean(), self.y.mean()
        nodes = np.column_stack([self.x, self.y]) - origin
        has_value = ~np.isnan(known).all(axis=0)
        if has_value.any() and not nearest:
            nodes, known = nodes[has_value], known[:, has_value]  # A mask keeps its gaps.
        points = np.nan_to_num(np.column_stack([x.ravel(), y.ravel()]) - origin, nan=_HUGE)
        distance, index = KDTree(nodes).query(points)
        try:
            values = LinearNDInterpolator(nodes, known.T)(points).T
        except QhullError:  # the places lie on one line, so only they themselves have values
            values = np.full((self.layers, len(points)), np.nan)
        exact = distance <= 1e-6 * np.ptp(nodes)
        use_nearest = exact | (nearest & np.isfinite(values))
        return np.where(use_nearest, known[:, index], values).reshape(-1, *x.shape)


def gaps(values: Array, nodata: float | None = None) -> Mask:
    """Where values are missing: NaN, −9999 and its like, a huge fill value, or `nodata`."""
    if nodata is None and values.size and max(SENTINELS) < values.min() <= values.max() <= _HUGE:
        return np.zeros(values.shape, bool)
    size = np.abs(values)
    missing: Mask = np.isnan(values) | ((size > _HUGE) & (size < np.inf))
    for sentinel in SENTINELS:
        missing |= values == sentinel
    if nodata is not None:
        missing |= np.abs(values - nodata) <= 1e-7 * abs(nodata)  # it may have been a float32
    return missing


def isolated_fills(values: Array) -> Mask:
    """Where a value such as −999 or 9999.9 lies far from the rest, for their range and its size."""
    size = np.abs(values)
    suspect = np.isin(np.floor(size + 1e-6), _FILL_SIZES)
    rest = values[~suspect & np.isfinite(values)]
    low, high = (rest.min(), rest.max()) if rest.size else (0, 1000)  # Alone, 999 is a value.
    beyond = np.maximum(low - values, values - high)
    return np.asarray(suspect & (beyond > _FILL_SEPARATION * np.maximum(high - low, size)))


def _index(axis: Array, at: Array) -> Array:
    """Fractional positions along an axis. They are NaN more than half a cell beyond its ends."""
    if len(axis) == 1:
        return np.where(np.isclose(at, axis[0], rtol=1e-9, atol=1e-3), 0.0, np.nan)
    if axis[0] > axis[-1]:
        axis, at = -axis, -at
    index = np.interp(at, axis, np.arange(len(axis)))
    index = np.where(np.abs(index - np.round(index)) < _SNAP, np.round(index), index)
    reach = 0.5 + _SNAP
    low, high = axis[0] - reach * (axis[1] - axis[0]), axis[-1] + reach * (axis[-1] - axis[-2])
    return np.where((at >= low) & (at <= high), index, np.nan)
