"""Compaction laws: from a cell's history of pressure change to its history of volume change.

Every law has two stages. With p(t) the pressure change at each date, in MPa and positive for a
rise, the volume change per area in metres, positive for a gain, is

    s(t) = biot · c · thickness · Σ D[t, t′] φ(p(t′)).

φ acts on each value alone, and gives the *equivalent pressure*: the change that would strain a
linear rock of compressibility c as much. The *delay* D is a small matrix over the dates, which is
the identity for a rock that answers at once. So the Jacobian is D diag(φ′(p)), and its adjoint
diag(φ′(p)) Dᵀ. Where φ is the identity the inversion stays convex, whatever D is.
"""

import math
from dataclasses import dataclass

import numpy as np

from boundtv_cli.core.arrays import Array

RIGID_SLOPE = math.exp(-7)
"""The φ′ of an all but rigid rock. A law is inverted, or linearised for ranges, no further."""
LARGEST_EXPONENT = 50.0
"""The cap on p/p₀. More is far outside any rock, and would overflow the misfit."""


@dataclass(frozen=True)
class CompactionLaw:
    """A linear elastic rock, in which φ and D are the identity. Other laws override either."""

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

    def delay(self, dates: Array) -> Array | None:
        """D for these ascending datetime64 dates, with no entry below 0; None is the identity."""
        return None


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
