"""Any earth's Green's function as a sum of Gaussians, which is the form that the operators use.

With gⱼ(r) = exp(−r²/2σⱼ²) / (2πσⱼ²), a station that measures along the direction e reads

    Σ ψ_c(z) φₗ(depth) · (e_up · value[c, l, j] · gⱼ + e_horizontal · slope[c, l, j] · ∇gⱼ)

from a unit source, where ∇ moves the station. The sum is over the elevation modes c, the depth
modes l and the Gaussians j, and those letters name the axes of arrays throughout the operators.

The weights come from a least-squares fit to the earth's spectra, since gⱼ has the spectrum
exp(−k²σⱼ²/2). The form has three uses. A Gaussian is a product of a function of x and one of y,
so its integral over a cell is known and its Fourier transform is cheap. The narrow terms are the
near field and the wide ones the far field. And no oscillating Hankel integral is needed, however
distant the station.
"""

import math
from collections.abc import Callable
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
# One in this many tabulated wavenumbers is enough to estimate a size or a rank. A judgement.
STRIDE = 4


@dataclass(frozen=True)
class Kernel:
    """The Green's function from one source grid to one set of stations."""

    widths: Array
    """σ in metres, in ascending order."""
    weights: Array
    """(c, l, 2, j): `value`, then `slope`."""
    elevation_modes: Modes
    """ψ, of the station's elevation."""
    depth_modes: Modes
    """φ, of the source's depth. A level grid has one, which includes its thickness."""
    wavenumbers: Array
    """The k, in radians per metre, at which `spectra` are given."""
    normalisation: Array
    """For each k, the factor that turns a spectrum into a fraction of the operator's norm."""

    @classmethod
    def of(cls, grid: SourceGrid, stations: Stations, error: float) -> "Kernel":
        """The kernel of the grid's earth, to within `error` of the operator's norm."""
        if stations.tilt:
            # The `value` weights of uplift are the `slope` weights of its gradient, whose spectrum
            # is k times as large.
            uplift = _fit_kernel(grid, stations, error, k_power=1, outward=False)
            weights, k = uplift.weights[:, :, ::-1], uplift.wavenumbers
            kernel = replace(uplift, weights=weights, normalisation=uplift.normalisation / k)
        else:
            outward = bool(stations.direction_basis[:, :2].any())
            kernel = _fit_kernel(grid, stations, error, k_power=0, outward=outward)
        return kernel.compressed(error / 2)

    def __len__(self) -> int:
        return len(self.widths)

    @cached_property
    def term_spectra(self) -> Array:
        """(2, j, wavenumbers): each term's spectrum at unit weight, as a fraction of the norm."""
        k = self.wavenumbers
        value = np.exp(-0.5 * np.minimum(np.outer(self.widths, k), 30) ** 2) * self.normalisation
        return np.array([value, value * k])

    def spectra(self) -> Array:
        """(c, l, 2, wavenumbers): the sum's spectra, as fractions of the norm."""
        return np.asarray((self.weights[..., None, :] @ self.term_spectra)[..., 0, :])

    def subset(self, terms: slice) -> "Kernel":
        """The sum of some of the Gaussians."""
        return replace(self, widths=self.widths[terms], weights=self.weights[..., terms])

    def compressed(self, error: float) -> "Kernel":
        """The same kernel with as few modes as an error of this fraction of the norm allows."""
        by_elevation = self.spectra().reshape(len(self.elevation_modes), -1)
        modes, change = self.elevation_modes.compressed(by_elevation, error)
        kernel = replace(self, elevation_modes=modes, weights=np.tensordot(change, self.weights, 1))
        by_depth = kernel.spectra().swapaxes(0, 1).reshape(len(self.depth_modes), -1)
        modes, change = self.depth_modes.compressed(by_depth, error)
        weights = np.einsum("ml,clpj->cmpj", change, kernel.weights)
        return replace(kernel, depth_modes=modes, weights=weights)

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


def at_points(offsets: Array, widths: Array) -> tuple[Array, Array]:
    """(..., j) twice: exp(−x²/2σⱼ²)/(σⱼ√2π) and its slope, at x = station − source in metres."""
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


def _fit_kernel(
    grid: SourceGrid, stations: Stations, error: float, *, k_power: int, outward: bool
) -> Kernel:
    """The kernel of displacement, with the error in its spectra weighted by k to this power.

    Without `outward`, only uplift is fitted, and the `slope` weights are 0.
    """
    lowest, highest = stations.extent[2]
    height, span = grid.top + lowest, _greatest_distance(grid, stations) + grid.bottom + highest
    narrowest, widest = height / (1 + math.sqrt(2 * math.log(100 / error))), span / error**0.5
    band = slice(*np.searchsorted(WAVENUMBERS, (0.3 / widest, 6 / narrowest)))
    k = WAVENUMBERS[band]
    # A survey is barely sensitive to waves that are much longer than itself.
    scale = np.minimum(k * span, 1) ** 2 * k**k_power

    def scaled_spectra(z: Array, depth: Array) -> Array:
        sparse_band = slice(band.start, band.stop, STRIDE)
        return np.asarray(grid.earth.spectra(z, depth, sparse_band) * scale[::STRIDE])

    def by_depth(depth: Array) -> Array:
        return scaled_spectra(np.unique([lowest, highest]), depth).swapaxes(0, 1)

    interfaces = grid.earth.interfaces
    depth_modes, depths = _modes(by_depth, (grid.top, grid.bottom), interfaces, height, error)
    elevation_modes, elevations = _modes(
        lambda z: scaled_spectra(z, depths), (lowest, highest), -interfaces, height, error
    )
    spectra = grid.earth.spectra(elevations, depths, band)
    if grid.level:
        mean = depth_modes.mean(grid.depth, grid.thickness)
        depth_modes, spectra = Modes.constant(), np.einsum("l,clpk->cpk", mean, spectra)[:, None]
    if not outward:
        spectra[:, :, 1] = 0
    scale /= np.abs(spectra * scale).max()
    widths, weights = _fit_gaussians(spectra, k, scale, height, (narrowest, widest), error / 3)
    return Kernel(widths, weights, elevation_modes, depth_modes, k[::STRIDE], scale[::STRIDE])


def _greatest_distance(grid: SourceGrid, stations: Stations) -> float:
    """No station is further than this from any cell, horizontally."""
    cells = grid.extent
    if grid.geometry == "radial":
        cells = ((-cells[0][1], cells[0][1]),) * 2
    pairs = zip(cells, stations.extent, strict=False)
    return math.hypot(*(max(one[1] - other[0], other[1] - one[0]) for one, other in pairs))


def _modes(
    sample: Callable[[Array], Array],
    span: tuple[float, float],
    interfaces: Array,
    height: float,
    error: float,
) -> tuple[Modes, Array]:
    """`Modes.spanning` over a span of depth or elevation, or one constant if the span is tiny.

    `height` is the least vertical distance from a source to a station. The pieces end at each
    interface, and elsewhere where that distance has about doubled.
    """
    low, high = span
    if high - low <= error * height / 10:
        return Modes.constant(), np.array([(low + high) / 2])
    count = math.ceil(math.log2(1 + (high - low) / height))
    doublings = low + np.geomspace(height, height + high - low, count + 1)[1:-1] - height
    crossed = interfaces[(interfaces > low) & (interfaces < high)]
    return Modes.spanning(sample, np.unique([low, *doublings, *crossed, high]), error / 8)


def _fit_gaussians(
    spectra: Array, k: Array, scale: Array, height: float, limits: tuple[float, float], error: float
) -> tuple[Array, Array]:
    """The fewest widths within `limits`, and their weights, that fit the scaled spectra.

    A small ridge keeps the weights from cancelling each other. If no step reaches `error`, the
    finest is used, which leaves about 10⁻⁸ at contrasts of 100.
    """
    # Short waves weigh more in the fit, since they decide the motion near a small source.
    emphasis = scale * (1 + k * height)
    for step in WIDTH_STEPS:
        if math.pi**2 / (2 * step) < math.log(1 / error) and step > 2 * WAVE_STEP:
            continue
        widths = np.exp(np.arange(math.log(limits[0]), math.log(limits[1]), step))
        phases = np.minimum(np.outer(k, widths), 30)
        weights, worst = np.zeros((*spectra.shape[:3], len(widths))), 0.0
        for part in range(2):
            target = (spectra[:, :, part] * emphasis).reshape(-1, len(k)).T
            if not target.any():
                continue
            # Outward motion is minus a gradient, since J₁ is minus the derivative of J₀.
            basis = np.exp(-0.5 * phases**2) * (-phases) ** part * emphasis[:, None]
            ridge = np.eye(len(widths)) * (error / 30 / np.abs(spectra).max())
            q, r = linalg.qr(np.vstack([basis, ridge]), mode="economic")
            solution = linalg.solve_triangular(r, q[: len(k)].T @ target)
            residual = np.abs(basis @ solution - target).max(axis=1)
            worst = max(worst, float(np.max(residual / (1 + k * height))))
            weights[:, :, part] = solution.T.reshape(*spectra.shape[:2], -1) * widths**part
        if worst <= error:
            break
    return widths, weights
