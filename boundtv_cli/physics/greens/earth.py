"""The Green's-function interface: how the rock carries a volume change to the surface.

An earth that is the same in every horizontal direction is described by two spectra. A nucleus of
strain at `depth`, seen from a station at the elevation z and the horizontal distance r, gives

    uplift  = 1/(2π) ∫ S_up(k)  J₀(kr) k dk
    outward = 1/(2π) ∫ S_out(k) J₁(kr) k dk

per unit of `SourceGrid.gain` · model · area. Lengths are metres, and k is in radians per metre. The
ground is taken to be flat at the elevation of each station.

To add an earth model, subclass `Earth`. Every operator gets what it needs from the spectra,
through `gaussians.Kernel`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from boundtv_cli.core.arrays import Array

# The step in ln k between tabulated wavenumbers. Derived: the finest sum of Gaussians has one term
# for every 0.1, and its fit needs two samples for each.
WAVE_STEP = 0.05
WAVENUMBERS = np.exp(WAVE_STEP * np.arange(-600, 280))
"""Where spectra are tabulated: 10⁻¹³ to 10⁶ per metre, far beyond any survey at both ends."""


class Earth(ABC):
    """The elastic rock around the reservoir."""

    @abstractmethod
    def spectra(self, z: Array, depth: Array, band: slice = slice(None)) -> Array:
        """S_up and S_out at `WAVENUMBERS[band]`, as (len(z), len(depth), 2, wavenumbers).

        `z` is positive up and `depth` positive down. Every station lies above every source.
        """

    @property
    def interfaces(self) -> Array:
        """The depths, in ascending order, at which the spectra are not smooth in z or depth."""
        return np.empty(0)

    @property
    def floor(self) -> float:
        """The depth below which there can be no source."""
        return np.inf


@dataclass(frozen=True)
class HalfSpace(Earth):
    """Uniform rock: Geertsma's nucleus of strain, which has the shape of Mogi's point source.

    Both spectra are 2π exp(−kD) with D = depth + z, so the motion is (r, D)/R³. The factor
    (1 − ν)/π is in `SourceGrid.gain`. `kernels` has its integrals over cells in closed form.
    """

    def spectra(self, z: Array, depth: Array, band: slice = slice(None)) -> Array:
        decay = np.exp(-np.add.outer(z, depth)[..., None, None] * WAVENUMBERS[band])
        return np.repeat(2 * np.pi * decay, 2, axis=2)
