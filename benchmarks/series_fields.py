"""Random producing fields, seen by InSAR through an atmosphere, on the `Field` of `fields.py`.

Each block of a field has a history of its own. The truth is known on every day, so it favours no
choice of intervals.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from fields import REFINEMENT, Field, write_table
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

FIRST_DATE = np.datetime64("2018-01-01")
HISTORIES = {
    "store": (lambda t: -t, lambda t: 0.25 * np.sin(8 * np.pi * t)),
    "stop": (lambda t: -np.minimum(2 * t, 1), lambda t: 0.7 * (t - 0.6).clip(0) / 0.4),
    "decline": (lambda t: np.expm1(-2.5 * t), lambda t: 0.5 * np.expm1(-5 * t)),
    "shut-in": (
        lambda t: -np.minimum(t / (8 / 14), 1),
        lambda t: -0.6 * np.minimum(t / (8 / 14), 1),
    ),
}
"""Two blocks' pressure, as a share of the greatest, against the share of the span that has passed:
a steady fall beside a seasonal store, a fall that stops beside a late injection, a decline, and
production that stops."""


@dataclass(frozen=True)
class Series:
    """A reservoir with two blocks, and the motion of random points on many dates."""

    history: str
    seed: int
    stations: int = 1200
    dates: int = 40
    years: float = 4.0
    drop: float = 9.0
    """The greatest change of pressure, in MPa."""
    atmosphere: float = 0.004
    """Its sigma in metres, with a range of 3 km."""
    white: float = 0.002
    lag: float = 0.0
    """The rock's creep, in years."""
    cells: int = 24

    @cached_property
    def field(self) -> Field:
        """The cells and the stations."""
        return Field("blocky", self.seed, self.stations, 0.0, 1000.0, 9600.0, self.cells)

    def generator(self, purpose: int) -> np.random.Generator:
        """Random numbers of this series' own."""
        return np.random.default_rng([list(HISTORIES).index(self.history), self.seed, purpose])

    @cached_property
    def blocks(self) -> np.ndarray:
        """[block, y, x]: two rotated rectangles on the fine cells, which do not overlap."""
        generator, count = self.generator(0), REFINEMENT * self.cells
        x, y = np.meshgrid(*[(np.arange(count) + 0.5) / count] * 2)
        apart, found = 0.2 * np.exp(2j * np.pi * generator.random()), []
        for centre in (0.5 + 0.5j + apart, 0.5 + 0.5j - apart):
            turned = (x + 1j * y - centre) * np.exp(1j * generator.uniform(0, np.pi))
            along, across = generator.uniform(0.11, 0.2, 2)
            found.append((abs(turned.real) < along) & (abs(turned.imag) < across))
        return np.array([found[0], found[1] & ~found[0]], dtype=float)

    @property
    def shares(self) -> np.ndarray:
        """[block, y, x]: the share of each of the inversion's cells that a block covers."""
        return np.array([self.field.averaged(block) for block in self.blocks])

    @cached_property
    def days(self) -> np.ndarray:
        """The days from the first date to each survey."""
        return np.linspace(0, 365.25 * self.years, self.dates).round().astype(int)

    def pressures(self, days: np.ndarray) -> np.ndarray:
        """(days, blocks): each block's change of pressure, in MPa."""
        share = days / self.days[-1]
        return self.drop * np.column_stack([history(share) for history in HISTORIES[self.history]])

    def truth(self, days: np.ndarray | None = None) -> np.ndarray:
        """[date, y, x]: the true change on the inversion's cells, by default at the surveys."""
        pressures = self.pressures(self.days if days is None else days)
        return np.tensordot(pressures, self.shares, 1)

    @cached_property
    def strains(self) -> np.ndarray:
        """(dates, blocks): the pressure that the rock has answered. Creep is integrated by day."""
        strain = self.pressures(np.arange(self.days[-1] + 1))
        if self.lag:
            kept = np.exp(-1 / (365.25 * self.lag))
            strain = lfilter([(1 - kept) / 2] * 2, [1, -kept], strain, axis=0)
        return strain[self.days]

    @cached_property
    def clean(self) -> np.ndarray:
        """(dates, stations): the uplift in metres."""
        return self.strains @ [self.field.uplift(block) for block in self.blocks]

    @cached_property
    def heights(self) -> np.ndarray:
        """(dates, stations): the uplift, with each date's own noise."""
        generator, places = self.generator(1), self.field.places.T
        noise = self.white * generator.standard_normal(self.clean.shape)
        if self.atmosphere:
            root = np.linalg.cholesky(np.exp(-cdist(places, places) / 3000))
            noise += self.atmosphere * generator.standard_normal(self.clean.shape) @ root.T
        return self.clean + noise

    def config(self, folder: Path, **keys: object) -> dict:
        """Write the motion since the first date, and return a config with these keys in its set."""
        names = [str(FIRST_DATE + day) for day in self.days]
        columns = dict(zip(names, (self.heights - self.heights[0]).round(6), strict=True))
        x, y = self.field.places
        config = self.field.config(folder)
        file = write_table(folder / "series.csv", x=x, y=y, **columns)
        config["observations"] = [{"file": file, "series": True} | keys]
        return config | {"bounds": {}, "time": {"model": "rates"}}
