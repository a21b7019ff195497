"""The forward operator of a map or a simulator grid, without its matrix.

    F = sample · convolve · spread + near field

The model is spread onto regular nodes, convolved with the kernel by FFT, and interpolated at the
stations. A reservoir that dips gives one source field for each depth mode. Relief, and directions
that differ, give several fields to interpolate: the channels. `plan` says which grids are used.
"""

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.batches import batches
from boundtv_cli.physics.greens import gaussians
from boundtv_cli.physics.greens.gaussians import Kernel
from boundtv_cli.physics.operators import splines
from boundtv_cli.physics.operators.near_field import near_field
from boundtv_cli.physics.operators.plan import FftGrid, Plan, needed_channels
from boundtv_cli.physics.operators.sampling import choose_sampler, sparse_product
from boundtv_cli.physics.operators.splines import LinearMap, Nodes, SeparableMap
from boundtv_cli.physics.operators.spreading import choose_spreader
from boundtv_cli.physics.source_grid import SourceGrid, Stations

# Grid points handled at a time, over all the dates of a batch. Tuned on 96² cells and 100 dates:
# larger batches leave the cache.
BATCH_POINTS = 1 << 19


class Convolution:
    """The linear map from a model to the stations' values, by the `Plan` made for the same two."""

    def __init__(
        self, grid: SourceGrid, stations: Stations, plan: Plan, dtype: DTypeLike = np.float64
    ) -> None:
        self.plan, self._dtype = plan, np.dtype(dtype)
        main, kernel, error = plan.main, plan.kernel, plan.error
        self._near = None
        if plan.near_terms:
            narrowest = kernel.subset(slice(plan.near_terms))
            self._near = near_field(grid, stations, narrowest, error, dtype)
            kernel = kernel.subset(slice(plan.near_terms, None)).compressed(error / 2)
        self._spreader = choose_spreader(grid, kernel, main.sources, error, dtype)
        weights, station_weights = _channels(kernel, stations, error, dtype)
        self._sampler = choose_sampler(main.targets, stations, station_weights, dtype)

        cut = plan.coarse_start - plan.near_terms
        self._main = _FftConvolution(main, main, kernel.widths[:cut], weights[..., :cut], dtype)
        self._coarse = None
        if (coarse := plan.coarse) is not None:
            self._coarse = (
                _upsampler(coarse.sources, main.sources, dtype),
                _FftConvolution(coarse, main, kernel.widths[cut:], weights[..., cut:], dtype),
                _upsampler(coarse.targets, main.targets, dtype),
            )
        self._batch_dates = max(1, BATCH_POINTS // (main.points * max(weights.shape[:2])))

    def forward(self, models: Array) -> Array:
        """Models (dates, y, x) to motion (dates, stations), in metres or radians."""
        models = models.astype(self._dtype, copy=False)
        parts = []
        for dates in batches(len(models), self._batch_dates):
            sources = self._spreader.forward(models[dates])
            fields = self._main.forward(sources)
            if self._coarse is not None:
                to_sources, coarse, to_targets = self._coarse
                fields += to_targets.forward(coarse.forward(to_sources.adjoint(sources)))
            parts.append(self._sampler.forward(fields))
        motion = parts[0] if len(parts) == 1 else np.concatenate(parts)
        if self._near is not None:
            motion += sparse_product(self._near, models.reshape(len(models), -1))
        return motion

    def adjoint(self, motion: Array) -> Array:
        """The transpose of `forward`: (dates, stations) to (dates, y, x)."""
        motion = motion.astype(self._dtype, copy=False)
        parts = []
        for dates in batches(len(motion), self._batch_dates):
            fields = self._sampler.adjoint(motion[dates])
            sources = self._main.adjoint(fields)
            if self._coarse is not None:
                to_sources, coarse, to_targets = self._coarse
                sources += to_sources.forward(coarse.adjoint(to_targets.adjoint(fields)))
            parts.append(self._spreader.adjoint(sources))
        models = parts[0] if len(parts) == 1 else np.concatenate(parts)
        if self._near is not None:
            models += sparse_product(self._near.T, motion).reshape(models.shape)
        return models


def _upsampler(coarse: tuple[Nodes, ...], fine: tuple[Nodes, ...], dtype: DTypeLike) -> LinearMap:
    return SeparableMap(coarse[0].at(fine[0].positions()), coarse[1].at(fine[1].positions()), dtype)


def _channels(
    kernel: Kernel, stations: Stations, error: float, dtype: DTypeLike
) -> tuple[Array, Array | None]:
    """The fewest fields of which every station's value is a weighted sum.

    Returns the (channels, depth modes, 3, j) weights of ∂gⱼ/∂x, ∂gⱼ/∂y and gⱼ in each field, and
    the (channels, stations) weight of each field at each station, or None if that is always 1.
    """
    weights = kernel.weights[:, :, [1, 1, 0]]
    if kernel.elevation_modes.series.size == 1 and stations.same_direction:
        return weights * stations.direction[0, :, None], None
    needed = needed_channels(np.abs(kernel.spectra()).max(axis=(1, 2, 3)), stations, error)
    psi = kernel.elevation_modes.at(stations.z)
    channels: list[Array] = []
    station_weights = np.empty((needed.sum(), len(stations)), dtype)
    for vector, modes in zip(stations.direction_basis, needed, strict=True):
        component = stations.direction @ vector / (vector @ vector)
        for mode in np.flatnonzero(modes):
            station_weights[len(channels)] = psi[mode] * component
            channels.append(weights[mode] * vector[:, None])
    return np.array(channels), station_weights


class _FftConvolution:
    """The convolution with some of the Gaussians, from an `FftGrid`'s sources to its targets."""

    def __init__(
        self, nodes: FftGrid, main: FftGrid, widths: Array, weights: Array, dtype: DTypeLike
    ) -> None:
        self._nodes = nodes
        self._padded = [fft.next_fast_len(nodes.lags(axis)[2], real=True) for axis in range(2)]
        complex_type = np.result_type(dtype, np.complex64)
        y_value, y_slope = fft.fft(self._periodic_gaussians(0, main, widths), axis=1)
        x_value, x_slope = fft.rfft(self._periodic_gaussians(1, main, widths), axis=1)
        self._spectra = np.empty((*weights.shape[:2], len(y_value), len(x_value)), complex_type)
        for index in np.ndindex(weights.shape[:2]):
            east, north, up = weights[index]
            left, right = y_value * up + y_slope * north, x_value
            if east.any():
                left, right = np.hstack([left, y_value * east]), np.hstack([right, x_slope])
            self._spectra[index] = left @ right.T

    def forward(self, sources: Array) -> Array:
        """(dates, depth modes, y, x) to (dates, channels, y, x)."""
        return self._apply(sources, self._spectra, self._nodes.targets, conjugate=False)

    def adjoint(self, fields: Array) -> Array:
        """The transpose of `forward`."""
        transposed = self._spectra.swapaxes(0, 1)
        return self._apply(fields, transposed, self._nodes.sources, conjugate=True)

    def _periodic_gaussians(self, axis: int, main: FftGrid, widths: Array) -> Array:
        """(2, period, j): each Gaussian and its slope at each lag along one axis.

        They are prefiltered for every B-spline between the cells and the stations, which on a
        coarse grid includes those of the `main` one.
        """
        source, target = self._nodes.sources[axis], self._nodes.targets[axis]
        low, high, _ = self._nodes.lags(axis)
        passed = [source, target]
        if self._nodes is not main:
            passed += [main.sources[axis], main.targets[axis]]
        filters = [(n.order, n.spacing / source.spacing) for n in passed if n.order > 1]
        margin = max(splines.prefilter_margin(nodes.order) for nodes in passed)
        lags = np.arange(low - margin, high + margin + 1)
        offsets = target.origin - source.origin + lags * source.spacing
        if main.sources[axis].order == 1:  # The sources are whole cells.
            edges = offsets[:, None] + main.sources[axis].spacing * np.array([0.5, -0.5])
            samples = np.array(gaussians.over_cells(edges, widths))[:, :, 0]
        else:
            samples = np.array(gaussians.at_points(offsets, widths))
        if filters:
            samples = splines.prefiltered(samples, filters)
        periodic = np.zeros((2, self._padded[axis], len(widths)))
        kept = slice(margin, len(lags) - margin)
        periodic[:, lags[kept] % self._padded[axis]] = samples[:, kept]
        return periodic

    def _apply(
        self, fields: Array, spectra: Array, nodes: tuple[Nodes, ...], *, conjugate: bool
    ) -> Array:
        """Output o is Σᵢ spectra[o, i] ∗ fields[:, i], or with `conjugate`, their correlation.

        One field is transformed at a time, so that it stays in the cache. The transforms are
        `rfft2` and its inverse, without the rows that hold only padding.
        """
        result = np.empty((len(fields), len(spectra), nodes[0].count, nodes[1].count), fields.dtype)
        rows, columns = self._padded

        def transform(index: int) -> Array:
            waves = fft.fft(fft.rfft(fields[:, index], columns), rows, axis=-2, overwrite_x=True)
            return np.asarray(np.conjugate(waves, out=waves) if conjugate else waves)

        # With one output, each input is used once, so it need not be kept and may be overwritten.
        kept = [transform(index) for index in range(fields.shape[1])] if len(spectra) > 1 else None

        def term(output: int, index: int) -> Array:
            if kept is not None:
                return np.asarray(kept[index] * spectra[output, index])
            waves = transform(index)
            return np.asarray(np.multiply(waves, spectra[output, index], out=waves))

        for output in range(len(spectra)):
            total = term(output, 0)
            for index in range(1, fields.shape[1]):
                total += term(output, index)
            if conjugate:
                np.conjugate(total, out=total)
            total = fft.ifft(total, axis=-2, overwrite_x=True)[..., : nodes[0].count, :]
            result[:, output] = fft.irfft(total, columns)[..., : nodes[1].count]
        return result
