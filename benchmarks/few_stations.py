"""Huber's misfit on 10 to 30 stations with no sigma: does it keep the crest, and find a blunder?

The settings are those that `init` writes, with an offset on every other field. The test for
blunders was tuned on seeds below 1000, and is measured here on others.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from fields import EXPANSION, KINDS, POISSON, THICKNESS, YOUNG, Field, write_table
from harness import Bench, Row

import boundtv_cli

SEEDS = range(1000, 1030)


@dataclass(frozen=True)
class Survey:
    """A reservoir's config, its stations, and their uplift without noise."""

    reservoir: dict
    x: np.ndarray
    y: np.ndarray
    clean: np.ndarray
    seed: int

    @classmethod
    def random(cls, geometry: str, seed: int) -> "Survey":
        """A field 4 to 8 depths wide. A profile is its most depleted row, or half of that row."""
        stations, depth = (10, 15, 20, 25, 30)[seed % 5], (1000.0, 1400.0, 2000.0)[seed // 3 % 3]
        field = Field(KINDS[seed % 3], seed, stations, depth=depth, cells=20)
        (x, y), row = field.places, field.fine[field.fine.sum(axis=1).argmin()]
        edges = np.linspace(0, field.width, len(row) + 1)
        axis = {"start": 0, "stop": field.width, "cells": field.cells}
        reservoir = {"geometry": geometry, "depth": depth, "thickness": THICKNESS, "x": axis}
        reservoir |= {"rock": {"young_mpa": YOUNG}, "edge": "counted"}
        if geometry == "map":
            return cls(reservoir | {"y": axis}, x, y, field.uplift(field.fine), seed)
        if geometry == "strip":
            kernel = 2 * np.diff(np.arctan((edges - x[:, None]) / depth))
        else:
            x, radii = x + depth, (edges[1:] + edges[:-1]) / 2
            row = np.append(row, 0 * row)[row.argmin() :][: len(row)]
            nuclei = np.outer(radii, np.exp(1j * np.pi * (np.arange(90) + 0.5) / 90))
            cubes = (abs(x[:, None, None] - nuclei) ** 2 + depth**2) ** 1.5
            kernel = np.mean(depth / cubes, axis=2) * np.pi * np.diff(edges**2)
        return cls(reservoir, x, 0 * x, (1 - POISSON) / np.pi * EXPANSION * kernel @ row, seed)

    def values(self, *, spoilt: bool) -> tuple[np.ndarray, int]:
        """The uplift with noise of 2 to 8% of the peak, and the station that may be spoilt.

        Its blunder is a half to twice the peak, of either sign.
        """
        generator, peak = np.random.default_rng(self.seed), abs(self.clean).max()
        values = generator.normal(self.clean, generator.uniform(0.02, 0.08) * peak)
        station = generator.integers(len(values))
        values[station] += spoilt * generator.choice([-1, 1]) * generator.uniform(0.5, 2) * peak
        return values, station

    def config(self, folder: Path, values: np.ndarray, misfit: str) -> dict:
        file = write_table(folder / "few.csv", x=self.x, y=self.y, value=values)
        data = {"file": file, "misfit": misfit, "nuisance": ("none", "offset")[self.seed % 2]}
        config = {"reservoir": self.reservoir, "observations": data, "bounds": {"upper": 0}}
        return config | {"inversion": {"smoothness": "auto"}}

    def outcome(
        self, folder: Path, misfit: str, *, spoilt: bool
    ) -> tuple[bool, bool, float, float]:
        """Whether the crest and the spoilt station are down-weighted, and two errors.

        They are of the predicted uplift, at the crest and as an rms, as shares of the peak.
        """
        values, station = self.values(spoilt=spoilt)
        fit = boundtv_cli.invert(self.config(folder, values, misfit), threads=1).fits[0]
        cut, crest = fit.down_weighted.ravel(), self.clean.argmin()
        errors = (fit.predicted.ravel() - self.clean) / self.clean[crest]
        return cut[crest], cut[station], abs(errors[crest]), np.sqrt(np.mean(errors**2))


def few_stations(bench: Bench) -> Iterator[Row]:
    """Each geometry on clean data and with one blunder, against least squares."""
    for geometry in ("map", "radial", "strip"):
        surveys = [Survey.random(geometry, seed) for seed in SEEDS]
        for spoilt, what in enumerate(("crest down-weighted", "blunder found")):
            huber, plain = (
                np.array([one.outcome(bench.folder, misfit, spoilt=spoilt) for one in surveys])
                for misfit in ("huber", "l2")
            )
            ours, other = (
                f"{('crest', 'rms')[spoilt]} error {np.median(errors):.0%}, worst {max(errors):.0%}"
                for errors in (huber[:, 2 + spoilt], plain[:, 2 + spoilt])
            )
            title = f"Few stations, {geometry}: {what} in {huber[:, spoilt].mean():.0%}"
            yield Row(title, ours, f"`l2`: {other}", "")


PARTS = (few_stations,)
