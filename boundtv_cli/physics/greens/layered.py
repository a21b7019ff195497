"""The spectra of a nucleus of strain among flat elastic layers.

At one wavenumber k, the state at the depth ζ is (U, W, τ/k, σ/k): the outward and the downward
displacement, and the shear and the normal traction on a level plane. In a layer with the shear
modulus μ and κ = 3 − 4ν, two solutions decay downward:

    state(ζ) = F P(ζ) a,    F = ⎡  1       0     ⎤    P(ζ) = exp(−kζ) ⎡ 1  kζ ⎤
                                ⎢  1       κ     ⎥                    ⎣ 0   1 ⎦
                                ⎢ −2μ  −μ(κ − 1) ⎥
                                ⎣ −2μ  −μ(κ + 1) ⎦

and their mirror images decay upward. One sweep from the deepest layer gives each interface a 2 × 2
matrix of reflection and one of transmission. Only decaying exponentials appear, so nothing
overflows, however thick or many the layers.

By Betti's reciprocity, the motion that a source causes at a station equals the work that a unit
load at the station does on the source. For a uniaxial volume change s per unit area that work is
s (λ + 2μ) div u = s (σ + 2μkU), with the μ of the layer that holds the source.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.greens.earth import WAVENUMBERS, Earth

# The signs that turn a state into its mirror image in a level plane.
_MIRROR = np.array([1.0, -1.0, -1.0, 1.0])[:, None]


@dataclass(frozen=True, kw_only=True)
class LayeredEarth(Earth):
    """Welded flat layers. The first reaches up to the stations.

    The last layer has no bottom, unless there is a `basement`. A station that lies below the top
    of a deeper layer stands on that layer, with nothing above it.
    """

    tops: tuple[float, ...]
    """Metres below z = 0, in ascending order."""
    young: tuple[float, ...] | None = None
    """Young's moduli in MPa. Only their ratios matter, so a single layer needs none."""
    poisson: tuple[float, ...]
    """Each layer's Poisson's ratio ν."""
    basement: float | None = None
    """The rock does not move below this depth, which is greater than every top."""
    gain_poisson: float = 0.25
    """The ν of the factor (1 − ν)/π in `SourceGrid.gain`, by which the spectra are divided."""

    @property
    def interfaces(self) -> Array:
        return np.array(self.tops[1:])

    @property
    def floor(self) -> float:
        return np.inf if self.basement is None else self.basement

    def layer_at(self, depth: Array) -> Array:
        """The index of the layer at each depth. An interface belongs to the layer below it."""
        return np.asarray(np.searchsorted(self.interfaces, depth, side="right"))

    def spectra(self, z: Array, depth: Array, band: slice = slice(None)) -> Array:
        level = float(depth.min())
        loads, works = self._load_amplitudes(z, level, band), self._source_work(depth, level, band)
        # An upward load is the traction (0, 1), and an outward one is (−1, 0).
        motion = _product(works, loads[:, None])[..., 0, :] * (np.pi / (1 - self.gain_poisson))
        return np.stack([motion[..., 1], -motion[..., 0]], axis=2)

    def _load_amplitudes(self, z: Array, level: float, band: slice) -> Array:
        """(z, k, 2, 2): the amplitudes a at the depth `level`, for unit tractions at a station."""
        k, transmissions = WAVENUMBERS[band], self._reflection_transmission[1][:, band]
        loads = np.empty((len(z), len(k), 2, 2))
        layers, propagator, reached = self.layer_at(-z), np.eye(2), level
        for index in range(int(self.layer_at(np.asarray(level))), int(layers.min()) - 1, -1):
            if (here := layers == index).any():
                compliance = _inverse(self._states(index, -z[here], band)[..., 2:, :])
                to_level = _product(propagator, _decay(reached + z[here], k))
                loads[here] = _product(to_level, compliance)
            if index > layers.min():
                across = _product(_decay(reached - self.tops[index], k), transmissions[index - 1])
                propagator, reached = _product(propagator, across), self.tops[index]
        return loads

    def _source_work(self, depth: Array, level: float, band: slice) -> Array:
        """(depth, k, 1, 2): the work σ/k + 2μU on a source, for unit amplitudes at `level`."""
        k, transmissions = WAVENUMBERS[band], self._reflection_transmission[1][:, band]
        works = np.empty((len(depth), len(k), 1, 2))
        layers, propagator, reached = self.layer_at(depth), np.eye(2), level
        for index in range(int(self.layer_at(np.asarray(level))), int(layers.max()) + 1):
            if (here := layers == index).any():
                states = self._states(index, depth[here], band)
                work = states[..., 3:, :] + 2 * self._shear[index] * states[..., :1, :]
                works[here] = _product(work, _product(_decay(depth[here] - reached, k), propagator))
            if index < layers.max():
                across = _product(transmissions[index], _decay(self.tops[index + 1] - reached, k))
                propagator, reached = _product(across, propagator), self.tops[index + 1]
        return works

    @cached_property
    def _shear(self) -> Array:
        """Each layer's shear modulus, scaled to about 1 so that the state's entries are alike."""
        shear = np.array(self.young or 1.0) / (1 + np.array(self.poisson))
        return np.asarray(shear / np.exp(np.log(shear).mean()))

    def _downward_solutions(self, index: int) -> Array:
        """F of the module's docstring."""
        shear, kappa = self._shear[index], 3 - 4 * self.poisson[index]
        return np.array(
            [
                [1, 0],
                [1, kappa],
                [-2 * shear, shear * (1 - kappa)],
                [-2 * shear, -shear * (1 + kappa)],
            ]
        )

    @cached_property
    def _reflection_transmission(self) -> tuple[Array, Array]:
        """(layers, wavenumbers, 2, 2) twice: reflection and transmission at each layer's bottom."""
        count = len(self.tops)
        reflections, transmissions = np.zeros((2, count, len(WAVENUMBERS), 2, 2))
        below = np.eye(4)[:, 2:]  # A rigid base has no displacement, and any traction.
        for index in reversed(range(count)):
            downward = self._downward_solutions(index)
            if index < count - 1 or self.basement is not None:
                amplitudes = np.linalg.inv(np.hstack([downward, _MIRROR * downward])) @ below
                transmissions[index] = _inverse(amplitudes[..., :2, :])
                reflections[index] = _product(amplitudes[..., 2:, :], transmissions[index])
            if index:
                top = np.asarray(self.tops[index])
                below = self._reflected(index, top, reflections[index], WAVENUMBERS)
        return reflections, transmissions

    def _states(self, index: int, depth: Array, band: slice) -> Array:
        """(depths, wavenumbers, 4, 2): the state within a layer for unit amplitudes there."""
        reflection = self._reflection_transmission[0][index, band]
        return self._reflected(index, depth, reflection, WAVENUMBERS[band])

    def _reflected(self, index: int, depth: Array, reflection: Array, k: Array) -> Array:
        """The solutions that decay downward, plus their reflection from the layer's bottom."""
        downward, bottom = self._downward_solutions(index), (*self.tops[1:], self.basement)[index]
        if bottom is None:
            return np.broadcast_to(downward, (*depth.shape, len(k), 4, 2))
        decay = _decay(bottom - depth, k)
        upward = _product(_product(decay, reflection), decay)
        return np.asarray(downward + _product(_MIRROR * downward, upward))


def _decay(distance: Array | float, k: Array) -> Array:
    """P of the module's docstring, as (*distances, wavenumbers, 2, 2)."""
    phase = np.multiply.outer(distance, k)
    decay = np.zeros((*phase.shape, 2, 2))
    decay[..., 0, 0] = decay[..., 1, 1] = np.exp(-np.minimum(phase, 200))
    decay[..., 0, 1] = phase * decay[..., 0, 0]
    return decay


def _product(left: Array, right: Array) -> Array:
    """The product of stacks of matrices whose shared side is 2."""
    return np.asarray(left[..., :1] * right[..., :1, :] + left[..., 1:] * right[..., 1:, :])


def _inverse(matrices: Array) -> Array:
    """The inverses of a stack of 2 × 2 matrices."""
    (a, b), (c, d) = np.moveaxis(matrices, (-2, -1), (0, 1))
    inverses = np.array([[d, -b], [-c, a]]) / (a * d - b * c)
    return np.asarray(np.moveaxis(inverses, (0, 1), (-2, -1)))
