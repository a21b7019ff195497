"""Compaction laws: from a cell's history of pressure change to its history of volume change.

Every law has two stages. With p(t) the pressure change at each date, in MPa and positive for a
rise, the volume change per area in metres, positive for a gain, is

    s(t) = biot · c · thickness · (φ(p(t)) − Σ L[t, t′] φ(p(t′))).

φ acts on each value alone, and gives the *equivalent pressure*: the change that would strain a
linear rock of compressibility c as much. The *lag* L is a small matrix over the dates, which is 0
for a rock that answers at once. Where φ is the identity the inversion stays convex, whatever L is.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.units import DAYS_PER_YEAR

RIGID_SLOPE = math.exp(-7)
"""The φ′ of an all but rigid rock. A law is inverted, or linearised for ranges, no further."""
LARGEST_EXPONENT = 50.0
"""The cap on p/p₀. More is far outside any rock, and would overflow the misfit."""


@dataclass(frozen=True)
class Creep:
    """Delayed compaction: a `share` of the strain follows q, where `years` · dq/dt = p − q."""

    years: float
    share: float = 1.0
    since: np.datetime64 | None = None
    """The date on which q was p, by default the first. From then until the first date, the pressure
    changes at the first interval's rate."""

    def lag(self, knots: Array, dates: Array) -> Array:
        """L as (dates, knots), for a pressure that is linear between the knots, and level after.

        A rate r from time a to time b leaves p − q = r τ (exp(−(t − b)/τ) − exp(−(t − a)/τ)), where
        τ is `years`, and each time that has not yet come counts as t.
        """
        days = self.years * DAYS_PER_YEAR
        rest = knots[0] if self.since is None else self.since
        ends = np.append(rest, np.maximum(knots[1:], rest))
        elapsed = np.subtract.outer(dates, ends).astype(float).clip(0)
        by_rate = days * np.diff(np.expm1(-elapsed / days), axis=1)
        rates = np.diff(np.eye(len(knots)), axis=0) / np.diff(knots).astype(float)[:, None]
        return np.asarray(self.share * by_rate @ rates)


@dataclass(frozen=True)
class CompactionLaw:
    """A linear rock, in which φ is the identity. Other laws override φ."""

    creep: Creep | None = field(default=None, kw_only=True)
    """What gives the lag L, if the rock has one."""

    @property
    def linear(self) -> bool:
        """Whether φ is the identity, which it is unless a law overrides it."""
        return type(self).equivalent_pressure is CompactionLaw.equivalent_pressure

    def equivalent_pressure(self, pressure: Array) -> Array:
        """φ(p), in MPa, for an array of any shape. It must rise with p, and be 0 at 0."""
        return pressure

    def slope(self, pressure: Array) -> Array:
        """φ′(p), as an array that broadcasts to the shape of p."""
        return np.ones(())

    def pressure(self, equivalent: Array) -> Array:
        """The inverse of φ, in MPa, which goes no further than to where φ′ is `RIGID_SLOPE`."""
        return equivalent


@dataclass(frozen=True)
class StressDependent(CompactionLaw):
    """A rock that stiffens as the pressure falls: φ(p) = p₀ (exp(p/p₀) − 1)."""

    scale: float
    """p₀ in MPa: the fall in pressure over which the compressibility shrinks by a factor of e."""

    def equivalent_pressure(self, pressure: Array) -> Array:
        return self.scale * np.expm1(np.minimum(pressure / self.scale, LARGEST_EXPONENT))

    def slope(self, pressure: Array) -> Array:
        return np.exp(np.minimum(pressure / self.scale, LARGEST_EXPONENT))

    def pressure(self, equivalent: Array) -> Array:
        return self.scale * np.log(np.maximum(1 + equivalent / self.scale, RIGID_SLOPE))
