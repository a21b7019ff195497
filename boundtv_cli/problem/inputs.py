"""Everything that one inversion takes, read and checked, before any operator is built."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.constraints import NamedConstraints
from boundtv_cli.problem.dataset import DataSet
from boundtv_cli.problem.forward.response import Accuracy
from boundtv_cli.problem.model_space import ModelSpace
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.problem.settings import InversionSettings
from boundtv_cli.problem.timeline import Timeline
from boundtv_cli.solver.problem import Settings


@dataclass(frozen=True)
class OtherReservoir:
    """A reservoir after the first, with its own constraints and prior."""

    reservoir: Reservoir
    constraints: NamedConstraints | None = None
    prior: Array | None = None


@dataclass(frozen=True, kw_only=True)
class InversionInputs:
    """The reservoirs, the data sets and the settings: plain data that can be sent to a worker.

    `reservoir`, `constraints`, `prior`, `space` and `height` are those of the first reservoir.
    """

    reservoir: Reservoir
    sets: tuple[DataSet, ...]
    inversion: InversionSettings
    accuracy: Accuracy
    time: Timeline
    constraints: NamedConstraints | None = None
    prior: Array | None = None
    """The expected model, in the model's shape. TV acts on the difference from it."""
    watched: tuple[tuple[float, float], ...] = ()
    """The places (x, y) whose history is plotted."""
    others: tuple[OtherReservoir, ...] = ()
    numbers: tuple[int, ...] = ()
    """Each set's index in the config, if other reservoirs' gauges have been left out."""

    def apart(self) -> list["InversionInputs"]:
        """The inputs of each reservoir as if it were alone, with all motion and its own gauges."""
        first = OtherReservoir(self.reservoir, self.constraints, self.prior)
        return [
            replace(
                self,
                reservoir=one.reservoir,
                constraints=one.constraints,
                prior=one.prior,
                sets=tuple(replace(data, reservoir=0) for data in self.sets if data.senses(index)),
                others=(),
                numbers=tuple(n for n, data in enumerate(self.sets) if data.senses(index)),
            )
            for index, one in enumerate((first, *self.others))
        ]

    def with_reservoirs(self, parts: Sequence["InversionInputs"]) -> "InversionInputs":
        """The same data and settings, with the reservoir, constraints and prior of each part."""
        first, *others = (OtherReservoir(p.reservoir, p.constraints, p.prior) for p in parts)
        return replace(self, **vars(first), others=tuple(others))

    @property
    def creep_alike(self) -> bool:
        """Whether every reservoir's strain lags as the first's does, if at all."""
        return all(other.reservoir.law.creep == self.reservoir.law.creep for other in self.others)

    @property
    def motion(self) -> tuple[DataSet, ...]:
        """The sets that measure the ground's motion."""
        return tuple(data for data in self.sets if data.kind.is_motion)

    @property
    def period(self) -> list[str]:
        """The first and last date of the motion, in ISO form. Empty if no set states any."""
        dates = [date for data in self.motion for date in data.observations.period]
        return [str(min(dates)), str(max(dates))] if dates else []

    @cached_property
    def space(self) -> ModelSpace:
        """The space of the model, on the user's cells."""
        return ModelSpace(self.reservoir, self.time)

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

    def motion_keys(self, key: str) -> str:
        """The full name of this config key in each set of ground motion, for a message."""
        indices = [index for index, data in enumerate(self.sets) if data.kind.is_motion]
        return ", ".join(f"observations.{self.number(index)}.{key}" for index in indices)

    def number(self, index: int) -> int:
        """The index in the config's `observations` of the set that has this one here."""
        return self.numbers[index] if self.numbers else index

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
