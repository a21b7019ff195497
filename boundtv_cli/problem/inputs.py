"""Everything that one inversion takes, read and checked, before any operator is built."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.constraints import NamedConstraints
from boundtv_cli.problem.dataset import DataSet
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.problem.response import Accuracy
from boundtv_cli.problem.settings import InversionSettings, TimeSettings
from boundtv_cli.solver.problem import Settings


@dataclass(frozen=True, kw_only=True)
class InversionInputs:
    """The reservoir, the data sets and the settings: plain data that can be sent to a worker."""

    reservoir: Reservoir
    sets: tuple[DataSet, ...]
    inversion: InversionSettings
    accuracy: Accuracy
    time: TimeSettings
    dates: Array | None = None
    """The model's time axis in a series: datetime64[D], ascending."""
    baseline: bool = False
    """The first date is only ever a reference, so the model is 0 there."""
    constraints: NamedConstraints | None = None
    prior: Array | None = None
    """The expected model, in the model's shape. TV acts on the difference from it."""

    @property
    def motion(self) -> tuple[DataSet, ...]:
        """The sets that measure the ground's motion."""
        return tuple(data for data in self.sets if data.kind.is_motion)

    @property
    def shape(self) -> tuple[int, ...]:
        """The model's shape: the dates of a series, then the cells."""
        return (*(() if self.dates is None else (len(self.dates),)), *self.reservoir.grid.shape)

    @property
    def height(self) -> float:
        """The typical distance from the stations down to the layer."""
        return self.reservoir.depth + float(
            np.mean([data.observations.z.mean() for data in self.motion])
        )

    @property
    def settings(self) -> Settings:
        """How the solver is to iterate."""
        return self.inversion.solver

    def bounds(self, reservoir: Reservoir | None = None) -> tuple[Array, Array]:
        """The solver's bounds: 0-dimensional, or of the model's shape."""
        reservoir = reservoir or self.reservoir
        bounds = reservoir.bounds()
        if self.dates is None or not (self.baseline or bounds[0].ndim or bounds[1].ndim):
            return bounds
        lower, upper = (
            np.tile(
                np.broadcast_to(b, reservoir.grid.shape),
                (len(self.dates), *[1] * reservoir.inside.ndim),
            )
            for b in bounds
        )
        if self.baseline:
            lower[0] = upper[0] = 0
        return lower, upper

    def motion_keys(self, key: str) -> str:
        """The full name of this config key in each set of ground motion, for a message."""
        indices = [index for index, data in enumerate(self.sets) if data.kind.is_motion]
        return ", ".join(f"observations.{index}.{key}" for index in indices)

    def using(self, method: str) -> "InversionInputs":
        """The same inputs, to be inverted by another method."""
        return self.with_settings(method=method)

    def with_settings(self, **changes: Any) -> "InversionInputs":
        """The same inputs with these fields of `inversion` changed."""
        return replace(self, inversion=replace(self.inversion, **changes))

    def with_compressibility(self, factor: float) -> "InversionInputs":
        """The same inputs with the rock's compressibility multiplied by `factor`."""
        old = self.reservoir
        reservoir = replace(
            old,
            expansion=old.expansion * factor,
            grid=replace(old.grid, gain=old.grid.gain * factor),
        )
        constraints = self.constraints and self.constraints.with_volumes_times(factor)
        return replace(self, reservoir=reservoir, constraints=constraints)
