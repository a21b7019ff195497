"""Pressure gauges as rows of the operator: each reads the model in one cell, or a mean of it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.physics.source_grid import Stations
from boundtv_cli.problem.reservoir import Reservoir

MOST_DENSE_ENTRIES = 1.2e7  # gauges × cells up to which the rows are offered as a matrix (0.1 GB)


def gauge_cells(reservoir: Reservoir, x: Array, y: Array) -> Array:
    """The flat index of each gauge's cell, or −1 for one outside the reservoir."""
    return reservoir.locate(np.hypot(x, y) if reservoir.grid.geometry == "radial" else x, y)


def nearest_cells(reservoir: Reservoir, x: Array, y: Array) -> Array:
    """As `gauge_cells`, with the nearest cell for a gauge that coarser cells leave outside."""
    cells, grid = gauge_cells(reservoir, x, y), reservoir.grid
    for gauge in np.flatnonzero(cells < 0):
        place = [np.hypot(x, y)[gauge]] if grid.geometry == "radial" else [x[gauge], y[gauge]]
        squares = sum((axis - at) ** 2 for axis, at in zip(grid.points, place, strict=False))
        cells[gauge] = np.where(reservoir.inside, squares, np.inf).argmin()
    return cells


@dataclass(frozen=True)
class RegionMean:
    """The mean over a region, Σ w·m, with w from `Reservoir.mean_weights`."""

    cells: Mask
    weights: Array
    """(marked cells,), with a sum of 1."""
    places: Array
    """(2, marked cells): their x and y, by which coarser cells take over their weights."""

    @classmethod
    def of(cls, reservoir: Reservoir, cells: Mask) -> "RegionMean":
        """The mean over the marked cells of this reservoir."""
        weights = reservoir.mean_weights()[cells]
        return cls(cells, weights / weights.sum(), reservoir.grid.places[:, cells])


@dataclass(frozen=True)
class GaugeResponse:
    """The counterpart of `Response` for gauges: readings = `weights` (`factor` · model)."""

    shape: tuple[int, ...]
    weights: sparse.csr_array
    """(gauges, cells): a 1 at a well's cell, or the weights of a region's mean."""
    factor: Array | float = 1.0
    """A number, or one for each (date, cell)."""
    mix = None

    @classmethod
    def of(cls, reservoir: Reservoir, at: Stations, region: RegionMean | None) -> "GaugeResponse":
        """The wells at these stations, or a region's mean for each, on these or coarser cells."""
        shape = reservoir.grid.shape
        if region is None:
            cells, weights = nearest_cells(reservoir, at.x, at.y), np.ones(len(at))
        else:
            same = region.cells.shape == shape
            own = np.flatnonzero(region.cells) if same else nearest_cells(reservoir, *region.places)
            cells, weights = np.tile(own, len(at)), np.tile(region.weights, len(at))
        gauge = np.repeat(np.arange(len(at)), len(cells) // len(at))
        return cls(shape, sparse.csr_array((weights, (gauge, cells)), (len(at), math.prod(shape))))

    def framed(self, shape: tuple[int, ...], window: tuple[slice, ...]) -> "GaugeResponse":
        """The same gauges on a larger grid, of whose last axes these cells are the `window`."""
        size = math.prod(shape)
        cells = np.arange(size).reshape(shape)[window[-len(shape) :]].ravel()
        return GaugeResponse(shape, self.weights @ sparse.eye_array(size, format="csr")[cells])

    @property
    def dense(self) -> bool:
        """Whether `matrix` is small enough to be used."""
        return math.prod(self.weights.shape) <= MOST_DENSE_ENTRIES

    @property
    def bytes(self) -> float:
        """About the memory that the response takes."""
        return 24.0 * float(math.prod(self.weights.shape) if self.dense else self.weights.nnz)

    @cached_property
    def matrix(self) -> Array:
        """(gauges, cells) at the last date, or no rows at all if it is not `dense`."""
        if not self.dense:
            return np.zeros((0, math.prod(self.shape)))
        return np.asarray(self.weights.toarray() * np.atleast_2d(self.factor)[-1])

    def forward(self, models: Array) -> Array:
        """(dates, *cells) to (dates, gauges)."""
        scaled = models.reshape(len(models), -1) * self.factor
        return np.array([self.weights @ model for model in scaled], models.dtype)

    def adjoint(self, readings: Array) -> Array:
        """The transpose of `forward`."""
        models = np.ascontiguousarray(readings @ self.weights * self.factor, readings.dtype)
        return models.reshape(-1, *self.shape)
