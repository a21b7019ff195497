"""The forward operator of a map or a simulator grid, without its matrix.

The model is spread onto a regular grid, convolved with the kernel by FFT, and read at the
stations. A layer that dips gives one source field for each mode of depth. Relief, and directions
that differ, give several fields to read: the channels. `plan` says which grids are used.
"""

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.greens import gaussians
from boundtv_cli.physics.greens.gaussians import Kernel
from boundtv_cli.physics.operators import splines
from boundtv_cli.physics.operators.near_field import near_field
from boundtv_cli.physics.operators.plan import FftGrid, Plan, needed_channels
from boundtv_cli.physics.operators.sampling import choose_sampler, sparse_product
from boundtv_cli.physics.operators.splines import Nodes, SeparableMap
from boundtv_cli.physics.operators.spreading import choose_spreader
from boundtv_cli.physics.source_grid import SourceGrid, Stations

# Grid points handled at a time, over all the dates of a batch. Tuned on 96² cells and 100 dates:
# larger batches leave the cache.
BATCH_POINTS = 1 << 19


class Convolution:
    """Maps models (dates, y, x) to motion (dates, stations), in metres or radians."""

    def __init__(
        self, grid: SourceGrid, stations: Stations, plan: Plan, dtype: DTypeLike = np.float64
    ) -> None:
        self.plan, self._dtype, self._shape = plan, np.dtype(dtype), grid.shape
        main, error = plan.main, plan.error
        kernel = plan.kernel
        self._near = None
        if plan.near_terms:
            self._near = near_field(
                grid, stations, kernel.subset(slice(plan.near_terms)), error, dtype
            )
            kernel = kernel.subset(slice(plan.near_terms, None)).compressed(error / 2)
        self._spreader = choose_spreader(grid, kernel, main.sources, error, dtype)
        weights, channel_weights = _channels(kernel, stations, error, dtype)
        self._sampler = choose_sampler(main.targets, stations, channel_weights, dtype)

        cut = plan.coarse_start - plan.near_terms
        self._main = _GridConvolution(main, main, kernel.widths[:cut], weights[..., :cut], dtype)
        self._coarse = None
        if (coarse := plan.coarse) is not None:
            self._coarse = (
                _between(coarse.sources, main.sources, dtype),
                _GridConvolution(coarse, main, kernel.widths[cut:], weights[..., cut:], dtype),
                _between(coarse.targets, main.targets, dtype),
            )
        self._batch_dates = max(1, BATCH_POINTS // (main.points * max(weights.shape[:2])))

    def forward(self, models: Array) -> Array:
        """The motion at each date and station."""
        models = models.astype(self._dtype, copy=False)
        parts = []
        for first in range(0, len(models), self._batch_dates):
            sources = self._spreader.forward(models[first : first + self._batch_dates])
            fields = self._main.forward(sources)
            if self._coarse is not None:
                down, coarse, up = self._coarse
                fields += up.forward(coarse.forward(down.adjoint(sources)))
            parts.append(self._sampler.forward(fields))
        motion = parts[0] if len(parts) == 1 else np.concatenate(parts)
        if self._near is not None:
            motion += sparse_product(self._near, models.reshape(len(models), -1))
        return motion

    def adjoint(self, motion: Array) -> Array:
        """The transpose of `forward`."""
        motion = motion.astype(self._dtype, copy=False)
        parts = []
        for first in range(0, len(motion), self._batch_dates):
            fields = self._sampler.adjoint(motion[first : first + self._batch_dates])
            sources = self._main.adjoint(fields)
            if self._coarse is not None:
                down, coarse, up = self._coarse
                sources += down.forward(coarse.adjoint(up.adjoint(fields)))
            parts.append(self._spreader.adjoint(sources))
        models = parts[0] if len(parts) == 1 else np.concatenate(parts)
        if self._near is not None:
            models += sparse_product(self._near.T, motion).reshape(models.shape)
        return models


def _between(coarse: tuple[Nodes, ...], fine: tuple[Nodes, ...], dtype: DTypeLike) -> SeparableMap:
    """The interpolation from coarse nodes to fine ones."""
    return SeparableMap(coarse[0].at(fine[0].positions), coarse[1].at(fine[1].positions), dtype)


def _channels(
    kernel: Kernel, stations: Stations, error: float, dtype: DTypeLike
) -> tuple[Array, Array | None]:
    """The fields that the stations read.

    Returns the (channels, modes of depth, 3, j) weights of ∂g/∂x, ∂g/∂y and g, and the
    (channels, stations) share of each field in each station's value, or None if that is always 1.
    """
    weights = kernel.weights[:, :, [1, 1, 0]]
    if kernel.elevation_modes.series.size == 1 and stations.same_direction:
        return weights * stations.direction[0, :, None], None
    sizes = np.abs(kernel.spectra()).max(axis=(1, 2, 3))
    needed = needed_channels(sizes, stations, error)
    heights, kept = kernel.elevation_modes.at(stations.z), list[Array]()
    channel_weights = np.empty((needed.sum(), len(stations)), dtype)
    for axis, modes in zip(stations.direction_basis, needed, strict=True):
        share = stations.direction @ axis / (axis @ axis)
        for mode in np.flatnonzero(modes):
            channel_weights[len(kept)] = heights[mode] * share
            kept.append(weights[mode] * axis[:, None])
    return np.array(kept), channel_weights


class _GridConvolution:
    """Some of the Gaussians, convolved on one grid, from its sources to its targets."""

    def __init__(
        self, fft_grid: FftGrid, main: FftGrid, widths: Array, weights: Array, dtype: DTypeLike
    ) -> None:
        self._fft_grid = fft_grid
        self._padded = [fft.next_fast_len(fft_grid.lags(axis)[2], real=True) for axis in range(2)]
        complex_type = np.result_type(dtype, np.complex64)
        down, down_slope = fft.fft(self._wrapped(0, main, widths), axis=1)
        across, across_slope = fft.rfft(self._wrapped(1, main, widths), axis=1)
        self._spectra = np.empty((*weights.shape[:2], len(down), len(across)), dtype=complex_type)
        for index in np.ndindex(weights.shape[:2]):
            east, north, up = weights[index]
            left, right = down * up + down_slope * north, across
            if east.any():
                left, right = np.hstack([left, down * east]), np.hstack([right, across_slope])
            self._spectra[index] = left @ right.T

    def _wrapped(self, axis: int, main: FftGrid, widths: Array) -> Array:
        """(2, period, j): each Gaussian and its slope at each lag, with the splines undone."""
        fft_grid = self._fft_grid
        source, target, (low, high, _) = (
            fft_grid.sources[axis],
            fft_grid.targets[axis],
            fft_grid.lags(axis),
        )
        used = [source, target] + (
            [] if fft_grid is main else [main.sources[axis], main.targets[axis]]
        )
        filters = [(n.order, n.spacing / source.spacing) for n in used if n.order > 1]
        margin = max(splines.prefilter_margin(nodes.order) for nodes in used)
        lags = np.arange(low - margin, high + margin + 1)
        offsets = target.origin - source.origin + lags * source.spacing
        if main.sources[axis].order == 1:  # The sources are whole cells.
            edges = offsets[:, None] + main.sources[axis].spacing * np.array([0.5, -0.5])
            samples = np.array(gaussians.over_cells(edges, widths))[:, :, 0]
        else:
            samples = np.array(gaussians.at_points(offsets, widths))
        if filters:
            samples = splines.prefiltered(samples, filters)
        wrapped = np.zeros((2, self._padded[axis], len(widths)))
        kept = slice(margin, len(lags) - margin)
        wrapped[:, lags[kept] % self._padded[axis]] = samples[:, kept]
        return wrapped

    def _to_waves(self, fields: Array) -> Array:
        """`rfft2` with padding, which skips the rows that hold only zeros."""
        rows, columns = self._padded
        return np.asarray(fft.fft(fft.rfft(fields, columns), rows, axis=-2, overwrite_x=True))

    def _from_waves(self, waves: Array, nodes: tuple[Nodes, ...]) -> Array:
        """The inverse of `_to_waves`, on the nodes alone."""
        rows = fft.ifft(waves, axis=-2, overwrite_x=True)[..., : nodes[0].count, :]
        return np.asarray(fft.irfft(rows, self._padded[1])[..., : nodes[1].count])

    def forward(self, sources: Array) -> Array:
        """(dates, modes, y, x) to (dates, channels, y, x)."""
        return self._apply(sources, self._spectra, self._fft_grid.targets, conjugate=False)

    def adjoint(self, fields: Array) -> Array:
        """The transpose of `forward`."""
        return self._apply(
            fields, self._spectra.swapaxes(0, 1), self._fft_grid.sources, conjugate=True
        )

    def _apply(
        self, fields: Array, spectra: Array, nodes: tuple[Nodes, ...], *, conjugate: bool
    ) -> Array:
        """Output o is Σᵢ spectra[o, i] ∗ fields[:, i]. One field at a time stays in the cache."""
        result = np.empty((len(fields), len(spectra), nodes[0].count, nodes[1].count), fields.dtype)

        def waves(index: int) -> Array:
            found = self._to_waves(fields[:, index])
            return np.conjugate(found, out=found) if conjugate else found

        # With one output, each input is used once, so it need not be kept and may be overwritten.
        kept = [waves(index) for index in range(fields.shape[1])] if len(spectra) > 1 else None
        for out, row in enumerate(spectra):
            terms = (
                np.multiply(own := waves(index), spectrum, out=own)
                if kept is None
                else kept[index] * spectrum
                for index, spectrum in enumerate(row)
            )
            total = next(terms)
            for term in terms:
                total += term
            result[:, out] = self._from_waves(
                np.conjugate(total, out=total) if conjugate else total, nodes
            )
        return result
