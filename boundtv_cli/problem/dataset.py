"""A set of observations with its noise model, and its rows as the operator sees them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.binning import Bins, bin_labels, bin_means
from boundtv_cli.core.choices import Nuisance
from boundtv_cli.core.kinds import KINDS, ObservationKind
from boundtv_cli.core.observations import Observations
from boundtv_cli.physics.source_grid import SourceGrid, Stations
from boundtv_cli.problem.noise import MAD_TO_SIGMA, Exponential
from boundtv_cli.problem.timeline import Timeline

HUBER_SIGMAS = 2.0  # Huber's threshold; derived: it keeps 99% of the efficiency of least squares
WILD_IN_BIN = 3.0  # robust sigmas from a bin's median at which a value is cut back; a judgement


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

    @property
    def kind(self) -> ObservationKind:
        """The set's row of the table of kinds."""
        return KINDS[self.observations.kind]

    @property
    def robust(self) -> bool:
        """Whether the misfit is Huber's."""
        return math.isfinite(self.threshold)

    @property
    def noise_stated(self) -> bool:
        """Whether the file or the config says how large the noise is."""
        return self.observations.sigma is not None or self.correlated

    @property
    def correlated(self) -> bool:
        """Whether the noise needs a full covariance matrix."""
        return self.correlation is not None or self.observations.covariance is not None

    @cached_property
    def sigma(self) -> Array:
        """(N, C) as stated. Where it is not, 1 for a point, and less for a mean of points."""
        seen = self.observations
        unstated = 1.0 if seen.count is None else seen.count[:, None] ** -0.5
        return np.broadcast_to(unstated if seen.sigma is None else seen.sigma, seen.value.shape)

    def marginal_sigma(self) -> Array | None:
        """(N, C): each value's whole noise, or None if nothing is known of it."""
        seen, own = self.observations, self.sigma
        if seen.covariance is not None:
            own = np.broadcast_to(np.sqrt(seen.covariance.diagonal())[:, None], own.shape)
        elif (model := self.correlation) is not None:
            stated = own * (seen.sigma is not None)
            own = np.hypot(model.sigma, stated if model.nugget is None else model.nugget + 0 * own)
        elif seen.sigma is None and not self.estimate_sigma:
            return None
        return self.scale * own

    def take(self, points: Array) -> "DataSet":
        """Some of the points."""
        seen = self.observations
        names = (
            "x",
            "y",
            "z",
            "value",
            "sigma",
            "direction",
            "row",
            "date",
            "count",
            "station",
        )
        cut = {
            name: getattr(seen, name)[points] for name in names if getattr(seen, name) is not None
        }
        if seen.covariance is not None:
            cut["covariance"] = seen.covariance[np.ix_(points, points)]
        return replace(self, observations=replace(seen, **cut))

    def binned(self, grid: SourceGrid, width: float, least: int) -> "DataSet":
        """Weighted means in bins about `width` wide, and wider far from the reservoir.

        Nearby points see the reservoir almost alike, so the means hold nearly all that the points
        say. A set of at most `least` points, or one that bins would blur, comes back as it is.
        """
        seen = self.observations
        if len(seen.x) <= least or self.correlated or not self.kind.measurand.may_bin:
            return self
        if self.nuisance == "station":  # a bin's members, and so its constant, change with the date
            return self
        bins = _widening_bins(grid, width)
        weighted = replace(seen, sigma=self.sigma)
        if self.robust:  # or one outlier would spoil its whole bin
            noise = self.sigma * self.scale * self.threshold / HUBER_SIGMAS
            label = bin_labels(seen, bins)
            columns = [_winsorise(*pair, label) for pair in zip(seen.value.T, noise.T, strict=True)]
            weighted = replace(weighted, value=np.column_stack(columns))
        return replace(self, observations=bin_means(weighted, bins))


def _widening_bins(grid: SourceGrid, width: float) -> Bins:
    """Bins that are `width` metres wide over the cells, and grow with the distance beyond them."""
    spans = grid.extent
    if grid.geometry == "radial":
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
    reach = WILD_IN_BIN * np.maximum(MAD_TO_SIGMA * medians(np.abs(values - middle)), sigma)
    return np.asarray(np.clip(values, middle - reach, middle + reach))


@dataclass(frozen=True)
class Rows:
    """A set's values in the solver's order: by date, then component, then row."""

    point: Array
    """Each value's point among the observations, and likewise its `component`."""
    component: Array
    date_index: Array
    """Each value's index on the model's time axis."""
    stations: Stations
    """Each distinct place and direction once, with those of a reference station last."""
    station: Array
    """Each value's index among `stations`."""
    reference_station: Array | None
    """Each value's reference station."""

    @classmethod
    def of(cls, seen: Observations, time: Timeline) -> "Rows":
        """The rows of these observations. Their dates, if any, must be on the timeline."""
        known = [np.flatnonzero(~np.isnan(values)) for values in seen.value.T]
        component = np.repeat(np.arange(len(known)), [len(points) for points in known])
        point = np.concatenate(known)
        date_index = np.zeros(len(point), dtype=np.intp)
        station = np.arange(len(point))
        if seen.date is not None:
            date_index = time.index(seen.date)[point]
            order = np.argsort(date_index, kind="stable")
            point, component, date_index = point[order], component[order], date_index[order]
        if not time.is_series and len(known) == 1 and len(point) == len(seen.x):
            columns = [seen.x, seen.y, seen.z, seen.direction[:, 0]]
        else:
            columns = [at[point] for at in (seen.x, seen.y, seen.z)]
            columns.append(seen.direction[point, component])
        if time.is_series:
            first, station = _distinct(np.column_stack(columns))
            columns = [column[first] for column in columns]
        reference_station = None
        if seen.reference is not None:
            nearest = np.argmin(np.hypot(seen.x - seen.reference[0], seen.y - seen.reference[1]))
            reference_station, count = len(columns[0]) + component, len(seen.components)
            extra = [*(np.full(count, at) for at in seen.reference), seen.direction[nearest]]
            columns = [np.concatenate(pair) for pair in zip(columns, extra, strict=True)]
        x, y, z, direction = columns
        return cls(
            point,
            component,
            date_index,
            Stations(x, y, z, direction, KINDS[seen.kind].measurand.response == "uplift gradient"),
            station,
            reference_station,
        )

    def take(self, kept: Array) -> "Rows":
        """The values of the marked points, with the stations unchanged."""
        values = kept[self.point]
        point = (np.cumsum(kept) - 1)[self.point[values]]
        reference_station = (
            None if self.reference_station is None else self.reference_station[values]
        )
        return Rows(
            point,
            self.component[values],
            self.date_index[values],
            self.stations,
            self.station[values],
            reference_station,
        )


def _distinct(table: Array) -> tuple[Array, Array]:
    """One index for each distinct row, and each row's place among those."""
    order = np.lexsort(table.T)
    fresh = np.append(True, (np.diff(table[order], axis=0) != 0).any(axis=1))
    place = np.empty(len(table), dtype=np.intp)
    place[order] = np.cumsum(fresh) - 1
    return order[fresh], place
