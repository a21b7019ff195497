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
from boundtv_cli.core.units import DAYS_PER_YEAR
from boundtv_cli.physics.source_grid import SourceGrid
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.problem.timeline import Timeline
from boundtv_cli.solver.accumulation import Accumulation
from boundtv_cli.solver.variation import TimeAxis, Variation

RATE_CHANGE_SPAN = 1 / 6
"""Under rates, a change of rate costs as much as the change in value that it makes over this share
of the surveys' span. Tuned on random series."""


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

    @cached_property
    def accumulation(self) -> Accumulation | None:
        """Under rates, how the solver's unknowns add up to a model. Otherwise they are one."""
        if not self.time.has_rates:
            return None
        return Accumulation(self.time.years, *self.reservoir.bounds(), self.time.sign)

    def variation(self, height: float, *, isotropic: bool) -> Variation:
        """TV of the solver's unknowns, for stations `height` metres above the reservoir.

        A unit jump between two cells costs the length of their face. A unit change of one cell
        between two dates costs the timeline's weight times the cell's size, over `height`. Each map
        of rates counts by its interval's length, so a steady change costs what its total would.
        """
        cell, costs, time = self.reservoir.cell_size(), self.reservoir.edge_costs(), None
        cost = self.time.weight * cell / height
        if self.time.has_rates:
            years = self._interval_weights()
            time = TimeAxis(cost * RATE_CHANGE_SPAN * float(self.time.years.sum()))
            shape, costs = (self.time.count - 1, *self.grid.shape), [c * years for c in costs]
            cell *= float(years.mean())
            return Variation(shape, costs, isotropic=isotropic, time=time, cell=cell)
        if self.time.is_series:
            time = TimeAxis(cost, self.time.sign)
        return Variation(self.shape, costs, isotropic=isotropic, time=time, cell=cell)

    def _interval_weights(self) -> Array:
        """The intervals' years, broadcasting to the rates. Those equal to a day count as equal."""
        years = self.time.years
        if np.ptp(years) * DAYS_PER_YEAR < 1.5:
            return np.asarray(years.mean())
        return years.reshape(-1, *[1] * len(self.grid.shape))

    def term_sizes(self) -> Array:
        """The area (or length) by which TV multiplies the model's gradient at each cell.

        Under rates, that is the gradient which the rate would build up over the whole span.
        """
        grid, sizes = self.grid, np.asarray(self.reservoir.cell_size())
        if grid.geometry == "radial":
            sizes = 2 * np.pi * grid.x_edges[1:] * grid.steps[0]
        elif grid.geometry == "simulator":
            sizes = np.where(self.reservoir.inside, grid.areas(), sizes)
        if self.time.has_rates:
            sizes = sizes * self._interval_weights() / self.time.years.sum()
        return np.asarray(sizes)

    def history(self, dates: Array | None, *, of_strain: bool) -> sparse.csr_array:
        """(dates, the model's dates): the matrix that takes a model to the pressure at these dates.

        With `of_strain` it gives the strain instead, which lags if the rock creeps. If the model
        starts at 0, the strain too is counted from the first date.
        """
        knots, creep = self.time.dates, self.reservoir.law.creep
        if knots is None or dates is None:
            return sparse.csr_array(np.ones((1, 1)))
        matrix = self.time.interpolation(dates)
        if creep is None or not of_strain:
            return matrix
        lag = creep.lag(knots, dates)
        if self.time.starts_at_zero:
            lag -= creep.lag(knots, knots[:1])
        return sparse.csr_array(matrix - lag)

    @cached_property
    def delay(self) -> sparse.csr_array | None:
        """(dates, dates): the `history` of the strain, or None if the rock does not creep."""
        creeps = self.reservoir.law.creep is not None
        return self.history(self.time.dates, of_strain=True) if creeps else None

    def through(self, rows: sparse.csr_array, matrix: sparse.csr_array) -> sparse.csr_array:
        """Rows on a model, made to act on what this `matrix` over time turns into that model."""
        each_cell = sparse.eye_array(self.size // self.time.count)
        return sparse.csr_array(rows @ sparse.kron(matrix, each_cell))

    def volumes(self, model: Array) -> Array:
        """(dates, *cells): volume changes in m³, positive for a gain; per metre of y on `strip`."""
        equivalent = self.by_date(self.reservoir.law.equivalent_pressure(model))
        if self.delay is not None:
            equivalent = self.by_date(self.delay @ equivalent.reshape(self.time.count, -1))
        return np.asarray(equivalent * self.reservoir.unit_volumes())
