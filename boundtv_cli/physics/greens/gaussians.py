"""Any earth's Green's function as a sum of Gaussians, which is the form that the operators use.

With gⱼ(r) = exp(−r²/2σⱼ²) / (2πσⱼ²), a station that measures along the direction e reads

    Σ ψ_c(z) φₗ(depth) · (e_up · value[c, l, j] · gⱼ + e_horizontal · slope[c, l, j] · ∇gⱼ)

from a unit source, where ∇ moves the station. The weights come from a least-squares fit to the
earth's spectra, since gⱼ has the spectrum exp(−k²σⱼ²/2). The form has three uses. A Gaussian is a
product of a function of x and one of y, so its integral over a cell is known and its Fourier
transform is cheap. The narrow terms are the near field and the wide ones the far field. And no
oscillating Hankel integral is needed, however distant the station.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.greens.earth import WAVE_STEP, WAVENUMBERS
from boundtv_cli.physics.greens.modes import Modes
from boundtv_cli.physics.source_grid import SourceGrid, Stations

# The steps in ln σ that are tried in turn until the fit is close enough. Derived: a half-space is
# fitted to about exp(−π²/2·step), and strong contrasts converge up to three times more slowly.
WIDTH_STEPS = (0.5, 0.4, 0.32, 0.26, 0.2, 0.15, 0.1)
# Every how manyth tabulated wavenumber is looked at to judge a size or a rank. A judgement.
STRIDE = 4


@dataclass(frozen=True)
class Kernel:
    """The Green's function between one layer and one set of stations."""

    widths: Array
    """σ in metres, in ascending order."""
    weights: Array
    """(c, l, 2, j): `value`, then `slope`."""
    elevation_modes: Modes
    """ψ, of the station's elevation."""
    depth_modes: Modes
    """φ, of the source's depth. A level layer has one, which includes its thickness."""
    wavenumbers: Array
    """Where `spectra` are given."""
    normalisation: Array
    """For each wavenumber, what turns a spectrum into a share of the operator's norm."""

    @classmethod
    def of(cls, grid: SourceGrid, stations: Stations, error: float) -> "Kernel":
        """The kernel of the layer's earth, to within `error` of the operator's norm."""
        (lowest, highest), top, bottom = stations.extent[2], grid.top, grid.bottom
        height, span = top + lowest, _greatest_distance(grid, stations) + bottom + highest
        narrowest, widest = height / (1 + math.sqrt(2 * math.log(100 / error))), span / error**0.5
        band = slice(*np.searchsorted(WAVENUMBERS, (0.3 / widest, 6 / narrowest)))
        k, sparse_band = WAVENUMBERS[band], slice(band.start, band.stop, STRIDE)
        # A survey barely sees waves that are much longer than itself.
        visible = np.minimum(k * span, 1) ** 2
        scale = visible * (k if stations.tilt else 1)

        def probe(z: Array, depth: Array) -> Array:
            return np.asarray(grid.earth.spectra(z, depth, sparse_band) * scale[::STRIDE])

        interfaces = grid.earth.interfaces
        elevation_modes, z = Modes.constant(), np.array([(lowest + highest) / 2])
        depth_modes, depth = Modes.constant(), np.array([(top + bottom) / 2])
        if bottom - top > error * height / 10:
            depth_modes, depth = Modes.spanning(
                lambda at: probe(np.unique([lowest, highest]), at).swapaxes(0, 1),
                _breaks(top, bottom, interfaces, height),
                error / 8,
            )
        if highest - lowest > error * height / 10:
            elevation_modes, z = Modes.spanning(
                lambda at: probe(at, depth),
                _breaks(lowest, highest, -interfaces, height),
                error / 8,
            )
        spectra = grid.earth.spectra(z, depth, band)
        if grid.level:
            mean = depth_modes.mean(grid.depth, grid.thickness)
            depth_modes, spectra = (
                Modes.constant(),
                np.einsum("l,clpk->cpk", mean, spectra)[:, None],
            )

        if stations.tilt or not stations.direction_basis[:, :2].any():
            spectra[:, :, 1] = 0
        scale /= np.abs(spectra * scale).max()
        # Short waves weigh more in the fit, since they decide the motion near a small source.
        widths, weights = _fit_gaussians(spectra, k, scale, height, (narrowest, widest), error / 3)
        if stations.tilt:
            weights, scale = weights[:, :, ::-1], scale / k
        kernel = cls(widths, weights, elevation_modes, depth_modes, k[::STRIDE], scale[::STRIDE])
        return kernel.compressed(error / 2)

    def __len__(self) -> int:
        return len(self.widths)

    @cached_property
    def term_spectra(self) -> Array:
        """(2, j, wavenumbers): each term's spectrum at unit weight, as a share of the norm."""
        k = self.wavenumbers
        gaussians = (
            np.exp(-0.5 * np.minimum(np.outer(self.widths, k), 30) ** 2) * self.normalisation
        )
        return np.array([gaussians, gaussians * k])

    def spectra(self) -> Array:
        """(c, l, 2, wavenumbers): the sum's spectra, as shares of the norm."""
        return np.asarray((self.weights[..., None, :] @ self.term_spectra)[..., 0, :])

    def subset(self, terms: slice) -> "Kernel":
        """The sum of some of the Gaussians."""
        return replace(self, widths=self.widths[terms], weights=self.weights[..., terms])

    def compressed(self, error: float) -> "Kernel":
        """The same kernel with as few modes as an error of this share of the norm allows."""
        elevation_modes, change = self.elevation_modes.compressed(
            self.spectra().reshape(len(self.elevation_modes), -1), error
        )
        kernel = replace(
            self, elevation_modes=elevation_modes, weights=np.tensordot(change, self.weights, 1)
        )
        by_depth = kernel.spectra().swapaxes(0, 1).reshape(len(self.depth_modes), -1)
        depth_modes, change = self.depth_modes.compressed(by_depth, error)
        weights = np.einsum("ml,clpj->cmpj", change, kernel.weights)
        return replace(kernel, depth_modes=depth_modes, weights=weights)

    def cutoff_radius(self, error: float) -> float:
        """The distance in metres beyond which the sum holds less than `error` of the norm."""
        sizes = (np.abs(self.weights).max(axis=(0, 1)) * self.term_spectra.max(axis=2)).sum(axis=0)
        ratios = np.maximum(2 * sizes / error, 1)
        return float(np.max(self.widths * np.sqrt(2 * np.log(ratios)), initial=0))

    def strengths(self, grid: SourceGrid) -> Array:
        """(l, ...): each cell's gain times the mean of each φ over the cell's thickness."""
        if grid.level:
            return grid.gain[None]
        return np.asarray(grid.gain * self.depth_modes.mean(grid.depth, grid.thickness))

    def weights_at(self, stations: Stations) -> Array:
        """(stations, l, 2, j): the weights at each station's elevation."""
        return np.tensordot(self.elevation_modes.at(stations.z).T, self.weights, 1)


def at_points(offsets: Array, widths: Array) -> tuple[Array, Array]:
    """(..., j) twice: Gaussians of one variable, and their slopes, at station minus source."""
    ratios = offsets[..., None] / widths
    values = np.exp(-0.5 * np.minimum(ratios**2, 200)) / (math.sqrt(2 * math.pi) * widths)
    return values, -ratios / widths * values


def over_cells(offsets: Array, widths: Array, slopes: bool = True) -> tuple[Array, Array | None]:
    """(..., cells, j) twice: the integrals of `at_points` over cells.

    The last axis of `offsets` is the station's position minus that of each edge, in the order of
    the edges. The second array is None unless `slopes`.
    """
    from scipy.special import erf

    ratios = offsets[..., None] / (math.sqrt(2) * widths)
    values = np.diff(erf(ratios), axis=-2)
    values *= -0.5
    if not slopes:
        return values, None
    # expm1 keeps the digits that a difference between wide Gaussians would lose.
    ends = np.expm1(-np.minimum(ratios**2, 100))
    return values, np.diff(ends, axis=-2) / (-math.sqrt(2 * math.pi) * widths)


def _greatest_distance(grid: SourceGrid, stations: Stations) -> float:
    """No station is further than this from any cell, horizontally."""
    cells = grid.extent
    if grid.geometry == "radial":
        cells = ((-cells[0][1], cells[0][1]),) * 2
    pairs = zip(cells, stations.extent, strict=False)
    return math.hypot(*(max(one[1] - other[0], other[1] - one[0]) for one, other in pairs))


def _breaks(low: float, high: float, interfaces: Array, height: float) -> Array:
    """Pieces from `low` to `high` that end at each interface, and grow with the height."""
    count = math.ceil(math.log2(1 + (high - low) / height))
    even = low + np.geomspace(height, height + high - low, count + 1)[1:-1] - height
    inner = np.concatenate([even, interfaces[(interfaces > low) & (interfaces < high)]])
    return np.unique([low, *inner, high])


def _fit_gaussians(
    spectra: Array, k: Array, scale: Array, height: float, limits: tuple[float, float], error: float
) -> tuple[Array, Array]:
    """The fewest widths within `limits`, and their weights, that fit the scaled spectra.

    A small ridge keeps the weights from cancelling each other. If no step reaches `error`, the
    finest is used, which leaves about 10⁻⁸ at contrasts of 100.
    """
    weight = scale * (1 + k * height)
    for step in WIDTH_STEPS:
        if math.pi**2 / (2 * step) < math.log(1 / error) and step > 2 * WAVE_STEP:
            continue
        widths = np.exp(np.arange(math.log(limits[0]), math.log(limits[1]), step))
        phases = np.minimum(np.outer(k, widths), 30)
        weights, worst = np.zeros((*spectra.shape[:3], len(widths))), 0.0
        for part in range(2):
            wanted = (spectra[:, :, part] * weight).reshape(-1, len(k)).T
            if not wanted.any():
                continue
            # Outward motion is minus a gradient, since J₁ is minus the derivative of J₀.
            basis = np.exp(-0.5 * phases**2) * (-phases) ** part * weight[:, None]
            ridge = np.eye(len(widths)) * (error / 30 / np.abs(spectra).max())
            left, triangle = linalg.qr(np.vstack([basis, ridge]), mode="economic")
            found = linalg.solve_triangular(triangle, left[: len(k)].T @ wanted)
            misses = np.abs(basis @ found - wanted).max(axis=1)
            worst = max(worst, float(np.max(misses / (1 + k * height))))
            weights[:, :, part] = found.T.reshape(*spectra.shape[:2], -1) * widths**part
        if worst <= error:
            break
    return widths, weights
