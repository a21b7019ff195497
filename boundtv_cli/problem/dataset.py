"""A set of observations with its noise model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.core.binning import Bins, bin_labels, bin_means
from boundtv_cli.core.choices import Nuisance
from boundtv_cli.core.kinds import KINDS, ObservationKind
from boundtv_cli.core.observations import Observations
from boundtv_cli.physics.source_grid import SourceGrid
from boundtv_cli.problem.forward.gauges import RegionMean
from boundtv_cli.problem.noise import MAD_TO_SIGMA, Exponential

HUBER_SIGMAS = 2.0  # Huber's threshold; derived: it keeps 99% of the efficiency of least squares
WINSOR_SIGMAS = 3.0  # robust sigmas from a bin's median at which a value is cut back; a judgement

PER_POINT = (
    *("x", "y", "z", "value", "sigma", "direction"),
    *("row", "date", "count", "station", "names"),
)
"""The fields of `Observations` that have an entry for each point."""


@dataclass(frozen=True)
class DataSet:
    """A set of observations, with its noise, its nuisance terms and its kind of misfit."""

    observations: Observations
    nuisance: Nuisance = "none"
    correlation: Exponential | None = None
    estimate_sigma: bool = False
    """`sigma: auto`: the size of the noise is to be estimated from the residuals."""
    scale: float = 1.0
    """The factor on the stated noise, which `sigma: auto` changes."""
    threshold: float = math.inf
    """The whitened residual beyond which the misfit grows linearly. Infinite is least squares."""
    blunders: Mask | None = None
    """(N, C): if they have been looked for, the only values to which `threshold` applies."""
    noisy_datums: bool = False
    """The reference date has rows of its own, since its noise is in all of a station's values."""
    date_noise: Array | None = None
    """(N, C): the factor on a covariance, if the dates or components differ in their noise."""
    filled: Mask | None = None
    """(N, C): the values that were not measured, but stand in for gaps."""
    noise_estimated: bool = False
    """`covariance: auto` found the `correlation` or, for white noise, the sigmas."""
    history: Array | None = None
    """For a condensed series, whose dates are only labels: the matrix from the model's dates."""
    region: RegionMean | None = None
    """For gauges that read a region's mean, its weights."""
    reservoir: int = 0
    """For gauges, the index of the reservoir that they stand in."""

    @property
    def free_datums(self) -> bool:
        """Whether each station has an unknown constant."""
        return self.nuisance == "station" or self.noisy_datums

    @property
    def kind(self) -> ObservationKind:
        """The set's row of the table of kinds."""
        return KINDS[self.observations.kind]

    def senses(self, reservoir: int) -> bool:
        """Whether the values depend on the reservoir of this index. Motion depends on all."""
        return self.kind.is_motion or self.reservoir == reservoir

    @property
    def is_blank(self) -> bool:
        """Whether the set only lists places at which to predict, so that its values are all 0."""
        return not np.nan_to_num(self.observations.value).any()

    @property
    def robust(self) -> bool:
        """Whether the misfit is Huber's."""
        return math.isfinite(self.threshold)

    @property
    def noise_stated(self) -> bool:
        """Whether the file or the config says how large the noise is."""
        return self.observations.sigma is not None or self.correlated

    @property
    def noise_known(self) -> bool:
        """Whether the noise's size is stated, or is left to `sigma: auto`."""
        return self.noise_stated or self.estimate_sigma

    @property
    def noise_fixed(self) -> bool:
        """Whether the noise is stated and not rescaled, so that the fit can be judged by it."""
        return self.noise_stated and not self.estimate_sigma

    @property
    def correlated(self) -> bool:
        """Whether the noise needs a full covariance matrix."""
        return self.correlation is not None or self.observations.covariance is not None

    @cached_property
    def sigma(self) -> Array:
        """(N, C): the stated sigmas. Without any, 1 for a point, and 1/√n for a mean of n."""
        sigma, count = self.observations.sigma, self.observations.count
        unstated = 1.0 if count is None else count[:, None] ** -0.5
        return np.broadcast_to(unstated if sigma is None else sigma, self.observations.value.shape)

    def marginal_sigma(self) -> Array | None:
        """(N, C): each value's whole noise, or None if nothing is known of it."""
        observations, own = self.observations, self.sigma
        if observations.covariance is not None:
            own = np.broadcast_to(np.sqrt(observations.covariance.diagonal())[:, None], own.shape)
        elif (model := self.correlation) is not None:
            if model.nugget is not None or observations.sigma is None:
                own = np.full(own.shape, model.nugget or 0.0)
            own = np.hypot(math.hypot(model.sigma, model.common), own)
        elif observations.sigma is None and not self.estimate_sigma:
            return None
        return self.scale * (own if self.date_noise is None else own * self.date_noise)

    def take(self, points: Array) -> "DataSet":
        """The set with only these points, given as indices or as a mask."""
        observations = self.observations
        arrays = {name: getattr(observations, name) for name in PER_POINT}
        cut = {name: array[points] for name, array in arrays.items() if array is not None}
        if observations.covariance is not None:
            cut["covariance"] = observations.covariance[np.ix_(points, points)]
        own = {name: getattr(self, name) for name in ("blunders", "date_noise", "filled")}
        own = {name: array[points] for name, array in own.items() if array is not None}
        return replace(self, observations=replace(observations, **cut), **own)

    def binned(self, grids: Sequence[SourceGrid], width: float, least: int) -> "DataSet":
        """Weighted means in bins about `width` wide, and wider far from the reservoir.

        Nearby points see the reservoir almost alike, so the means hold nearly all that the points
        say. A set of at most `least` points, or one that bins would blur, comes back as it is.
        """
        observations = self.observations
        if len(observations.x) <= least or self.correlated or not self.kind.measurand.may_bin:
            return self
        if self.free_datums:  # a bin's members, and so its constant, change with the date
            return self
        bins = _widening_bins(grids, width)
        weighted = replace(observations, sigma=self.sigma)
        if self.robust:  # or one outlier would spoil its whole bin
            noise = self.sigma * self.scale * self.threshold / HUBER_SIGMAS
            label = bin_labels(observations, bins)
            pairs = zip(observations.value.T, noise.T, strict=True)
            columns = [_winsorise(values, sigma, label) for values, sigma in pairs]
            weighted = replace(weighted, value=np.column_stack(columns))
        return replace(self, observations=bin_means(weighted, bins))


def _widening_bins(grids: Sequence[SourceGrid], width: float) -> Bins:
    """Bins that are `width` metres wide over the cells, and grow with the distance beyond them."""
    spans = tuple((ends.min(), ends.max()) for ends in np.hstack([g.extent for g in grids]))
    if grids[0].geometry == "radial":
        spans = ((-spans[0][1], spans[0][1]),) * 2

    def coordinate(at: Array, low: float, high: float) -> Array:
        near = np.clip(at, low, high)
        return np.asarray((near - low) / width + 4 * np.arcsinh((at - near) / (4 * width)))

    return lambda x, y: [coordinate(at, *span) for at, span in zip((x, y), spans, strict=False)]


def _winsorise(values: Array, sigma: Array, label: Array) -> Array:
    """The values, each cut back to within a few robust sigmas of the median of its bin."""

    def medians(numbers: Array) -> Array:
        ranked, sizes = numbers[np.lexsort([numbers, label])], np.bincount(label)
        starts, valid = np.cumsum(sizes) - sizes, np.bincount(label, ~np.isnan(numbers)).astype(int)
        low, high = starts + np.maximum(valid - 1, 0) // 2, starts + valid // 2
        return np.asarray((ranked[low] + ranked[high]) / 2)[label]

    middle = medians(values)
    reach = WINSOR_SIGMAS * np.maximum(MAD_TO_SIGMA * medians(np.abs(values - middle)), sigma)
    return np.asarray(np.clip(values, middle - reach, middle + reach))
