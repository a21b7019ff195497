"""The space in which the model lies: its axes, its bounds, and the weights of its total variation.

A model is an array with the axes (time, y, x), of which a profile lacks y, and data without dates
lack time. `by_date` gives every model a time axis, so that code which works on one need not ask.
A space belongs to one reservoir, because another would have cells of its own.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.physics.source_grid import SourceGrid
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.problem.timeline import Timeline
from boundtv_cli.solver.variation import TimeAxis, Variation


@dataclass(frozen=True)
class ModelSpace:
    """A reservoir's cells at each date of a timeline."""

    reservoir: Reservoir
    time: Timeline

    @property
    def grid(self) -> SourceGrid:
        """The reservoir's cells."""
        return self.reservoir.grid

    @cached_property
    def axes(self) -> dict[str, int]:
        """The name and the length of each axis of a model, in order."""
        time = {"time": self.time.count} if self.time.is_series else {}
        names = ("y", "x") if self.grid.on_map else ("x",)
        return time | dict(zip(names, self.grid.shape, strict=True))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a model."""
        return tuple(self.axes.values())

    @property
    def size(self) -> int:
        """The number of values in a model."""
        return math.prod(self.shape)

    @property
    def is_single_profile(self) -> bool:
        """Whether x is the only axis, for which exact methods are cheap."""
        return list(self.axes) == ["x"]

    def by_date(self, model: Array) -> Array:
        """A model as (dates, *cells), without a copy."""
        return model.reshape(-1, *self.grid.shape)

    def latest(self, model: Array) -> Array:
        """(*cells): a model at its last date."""
        return np.asarray(self.by_date(model)[-1])

    def framed(self) -> tuple["ModelSpace", tuple[slice, ...]]:
        """The space on the cells of `Reservoir.framed`, and the window in it that is this one."""
        reservoir, window = self.reservoir.framed()
        time = (slice(None),) if self.time.is_series else ()
        return replace(self, reservoir=reservoir), (*time, *window)

    def bounds(self) -> tuple[Array, Array]:
        """The lower and the upper bound, each 0-dimensional or of the model's shape.

        Both are 0 wherever the model is `absent`.
        """
        lower, upper = self.reservoir.bounds()
        if not (self.time.starts_at_zero or lower.ndim or upper.ndim):
            return lower, upper
        absent = self.absent()
        return np.where(absent, 0.0, lower), np.where(absent, 0.0, upper)

    def absent(self) -> Mask:
        """Where the model is 0 by definition: outside the outline, and on a date of reference."""
        absent = np.broadcast_to(~self.reservoir.inside, self.shape).copy()
        if self.time.starts_at_zero:
            absent[0] = True
        return absent

    def variation(self, height: float, *, isotropic: bool) -> Variation:
        """TV on this space, for stations `height` metres above the reservoir.

        A unit jump between two cells costs the length of their face. A unit change of one cell
        between two dates costs the timeline's weight times the cell's size, over `height`.
        """
        cell, time = self.reservoir.cell_size(), None
        if self.time.is_series:
            time = TimeAxis(self.time.weight * cell / height, self.time.sign)
        costs = self.reservoir.edge_costs()
        return Variation(self.shape, costs, isotropic=isotropic, time=time, cell=cell)

    def term_sizes(self) -> Array:
        """The area (or length) by which TV multiplies the gradient at each cell."""
        grid, typical = self.grid, np.asarray(self.reservoir.cell_size())
        if grid.geometry == "radial":
            return np.asarray(2 * np.pi * grid.x_edges[1:] * grid.steps[0])
        if grid.geometry == "simulator":
            return np.where(self.reservoir.inside, grid.areas(), typical)
        return typical

    @cached_property
    def delay(self) -> sparse.csr_array | None:
        """(dates, dates): the compaction law's delay on this timeline, or None if it has none."""
        dates = self.time.dates
        delay = None if dates is None else self.reservoir.law.delay(dates)
        return None if delay is None else sparse.csr_array(delay)

    def delayed(self, rows: sparse.csr_array) -> sparse.csr_array:
        """Rows that act on something at each date, (rows, dates · n), made to act on its cause."""
        if self.delay is None:
            return rows
        each_date = sparse.eye_array(rows.shape[1] // self.time.count)
        return sparse.csr_array(rows @ sparse.kron(self.delay, each_date))

    def volumes(self, model: Array) -> Array:
        """(dates, *cells): volume changes in m³, positive for a gain; per metre of y on `strip`."""
        equivalent = self.by_date(self.reservoir.law.equivalent_pressure(model))
        if self.delay is not None:
            equivalent = self.by_date(self.delay @ equivalent.reshape(self.time.count, -1))
        return np.asarray(equivalent * self.reservoir.unit_volumes())
