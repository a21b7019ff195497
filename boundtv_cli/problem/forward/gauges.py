"""Pressure gauges as rows of the operator: each reads the model in the cell that it stands in."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from boundtv_cli.core.arrays import Array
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
class GaugeResponse:
    """The counterpart of `Response` for gauges: reading = `factor` · model[cell]."""

    shape: tuple[int, ...]
    cells: Array
    """The flat index of each gauge's cell."""
    factor: Array | float = 1.0
    """A number, or one for each (date, gauge)."""
    mix = None

    @property
    def dense(self) -> bool:
        """Whether `matrix` is small enough to be used."""
        return len(self.cells) * math.prod(self.shape) <= MOST_DENSE_ENTRIES

    @property
    def bytes(self) -> float:
        """About the memory that the response takes."""
        return 24.0 * len(self.cells) * (math.prod(self.shape) if self.dense else 1)

    @cached_property
    def matrix(self) -> Array:
        """(gauges, cells) at the last date, or no rows at all if it is not `dense`."""
        if not self.dense:
            return np.zeros((0, math.prod(self.shape)))
        rows = np.zeros((len(self.cells), math.prod(self.shape)))
        rows[np.arange(len(rows)), self.cells] = np.atleast_2d(self.factor)[-1]
        return rows

    def forward(self, models: Array) -> Array:
        """(dates, *cells) to (dates, gauges)."""
        return np.asarray(models.reshape(len(models), -1)[:, self.cells] * self.factor)

    def adjoint(self, readings: Array) -> Array:
        """The transpose of `forward`."""
        models = np.zeros((len(readings), math.prod(self.shape)), dtype=readings.dtype)
        np.add.at(models.T, self.cells, (readings * self.factor).T)
        return models.reshape(-1, *self.shape)
