"""Random fields with motion from two depths, whose data the inversion's grids did not make."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from fields import THICKNESS, YOUNG, Field


@dataclass(frozen=True)
class TwoDepths:
    """A field 2 km down, under bowls in an aquifer that move the ground `share` as much."""

    seed: int
    share: float = 0.5
    shallow_depth: float = 200.0
    bowls: int = 4
    radii: tuple[float, float] = (600.0, 1800.0)
    """The least and the greatest standard deviation of a Gaussian bowl, in metres."""
    stations: int = 1500
    cells: tuple[int, int] = (24, 32)
    faulted: bool = False
    """Whether faults cut the whole field into compartments. Otherwise it has a few small blocks."""

    @cached_property
    def deep(self) -> Field:
        """The field, with its stations and its noise of 2% of its own peak."""
        field = Field("blocky", self.seed, self.stations, 0.02, 2000.0, 16000.0, self.cells[0])
        if self.faulted:  # every second one ends 2 km short of the grid's edge
            rim = 0.125 * (self.seed % 2)
            vars(field)["fine"] = compartments(field, (rim, 1 - rim), (rim, 1 - rim))
        return field

    @cached_property
    def shallow(self) -> Field:
        """The aquifer, under the same stations."""
        aquifer = replace(self.deep, depth=self.shallow_depth, cells=self.cells[1])
        vars(aquifer)["places"] = self.deep.places
        generator, count = self.deep.generator(3), 3 * aquifer.cells
        x, y = np.meshgrid(*[(np.arange(count) + 0.5) / count * aquifer.width] * 2)
        fine = np.zeros_like(x)
        for _ in range(self.bowls):
            x0, y0 = generator.uniform(0.15, 0.85, 2) * aquifer.width
            radius, size = generator.uniform(*self.radii), generator.uniform(0.5, 1)
            fine -= size * np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / (2 * radius**2))
        peaks = abs(self.deep.uplift(self.deep.fine)).max(), abs(aquifer.uplift(fine)).max()
        vars(aquifer)["fine"] = fine * self.share * peaks[0] / peaks[1]
        return aquifer

    @cached_property
    def values(self) -> np.ndarray:
        """The noisy uplift of both, in metres."""
        return self.deep.survey[0] + self.shallow.uplift(self.shallow.fine)

    def one_reservoir(self, folder: Path, **sections: object) -> dict:
        """Write the survey, and return a config that knows only of the field."""
        return self.deep.config(folder, self.values, **sections)

    def two_reservoirs(self, folder: Path, **sections: object) -> dict:
        """Write the survey, and return a config of the field and then the aquifer."""
        observations = self.one_reservoir(folder)["observations"]
        entries = [entry("gas", self.deep), entry("aquifer", self.shallow)]
        return {"reservoirs": entries, "observations": observations} | sections


def compartments(field: Field, across: tuple, along: tuple, purpose: int = 7) -> np.ndarray:
    """[y, x]: fine cells, depleted within these shares of the width and cut by straight faults."""
    generator, count = field.generator(purpose), 3 * field.cells
    x, y = np.meshgrid(*[(np.arange(count) + 0.5) / count] * 2)
    label = np.zeros(x.shape, int)
    for _ in range(generator.integers(2, 4)):
        angle, (x0, y0) = generator.uniform(0, np.pi), generator.uniform(0.3, 0.7, 2)
        label = 2 * label + ((x - x0) * np.cos(angle) + (y - y0) * np.sin(angle) > 0)
    inside = (across[0] < x) & (x < across[1]) & (along[0] < y) & (y < along[1])
    return -generator.uniform(1, 10, 8)[label] * inside


def entry(name: str, field: Field) -> dict:
    """An entry of `reservoirs` for this field, in which pressure may only fall."""
    axis = {"start": 0, "stop": field.width, "cells": field.cells}
    layer = {"depth": field.depth, "thickness": THICKNESS, "rock": {"young_mpa": YOUNG}}
    return {"name": name, "geometry": "map", "x": axis, "y": axis, "bounds": {"upper": 0}} | layer
