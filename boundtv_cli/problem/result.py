"""All that an inversion found. `result.h5` stores it whole, and every picture is drawn from it."""

from dataclasses import dataclass, field

import numpy as np

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.physics.source_grid import centres
from boundtv_cli.problem.summary import Summary, period_of


@dataclass(frozen=True, kw_only=True)
class Fit:
    """One set's N points of C components, in the file's row order.

    Values are metres, radians for tilt, or MPa for pressure gauges; per year for velocities.
    """

    name: str
    kind: str
    components: tuple[str, ...]
    x: Array
    y: Array
    z: Array
    row: Array
    """0-based index among the file's data rows or pixels."""
    observed: Array
    """(N, C); NaN marks a missing component."""
    predicted: Array
    """(N, C), nuisance included."""
    sigma: Array | None
    direction: Array
    """(N, C, 3): each component's unit vector along grid east, grid north and up."""
    date: Array | None = None
    station: Array | None = None
    """(N,) the name of each point's station, if the file gives names."""
    weight: Array | None = None
    """(N, C) under a Huber misfit: 1 for an ordinary value, and less for a down-weighted one."""
    datum: Array | None = None
    """(N, C) under `nuisance: station`: the constant of each value's station, and under rates, any
    fitted nuisance. It is part of `observed` and `predicted`, and is taken off for plots, which
    then show changes, not heights or absolute pressures."""
    region: str | None = None
    """The region whose mean the readings are. Their `x` and `y` then mean nothing."""
    reservoir: int = 0
    """For gauges, the index of the reservoir that they stand in."""
    parts: Array | None = None
    """(reservoirs, N, C), if there are several: each one's part of `predicted`. What is left of it
    is the nuisance terms."""

    def motion(self, table: Array) -> Array:
        """`observed` or `predicted`, without the `datum`."""
        return table if self.datum is None else table - self.datum

    @property
    def down_weighted(self) -> Mask:
        """(N, C): the values that a Huber misfit gave less than their full weight."""
        if self.weight is None:
            return np.zeros(self.observed.shape, bool)
        return np.asarray(self.weight < 1)


@dataclass(frozen=True, kw_only=True)
class AlphaCurve:
    """The scores that α was chosen from; lower is better."""

    alpha: Array
    score: Array
    spread: Array
    """Standard error of each score's difference from the least, or zeros."""
    label: str


@dataclass(frozen=True, kw_only=True)
class Uncertainty:
    """Each cell's 90% range, and how sure the boundaries are. Arrays have the model's shape."""

    low: Array
    """The 5% value of each cell; `high` is the 95% value."""
    high: Array
    boundary_x: Array
    """Chance of a compartment boundary between each cell and the next along x."""
    boundary_y: Array | None
    volumes: Array | None
    """Plausible total volume changes in m³, at the last date of a series. Their 5% and 95% values
    are the ends of the volume's range."""
    volume_low: Array | None = None
    """The total's 5% value at each date of a series, in m³; `volume_high` is its 95% value."""
    volume_high: Array | None = None


@dataclass(frozen=True, kw_only=True)
class Rates:
    """The model's rate of change in each of its intervals, under `time.model: rates`."""

    ends: Array
    """datetime64[D]: the first interval's start, and each interval's end."""
    values: Array
    """(intervals, *cells), in the model's unit per year."""
    low: Array | None = None
    """The 5% value of each, if ranges were asked for; `high` is the 95% value."""
    high: Array | None = None


@dataclass(frozen=True, kw_only=True)
class ResolutionTest:
    """How well test compartments came back from the user's own stations and noise."""

    sizes: Array
    contrasts: Array
    recovered: Array
    """(sizes, contrasts, *cells): the share of the contrast recovered there; NaN if untested."""


@dataclass(frozen=True, kw_only=True)
class Result:
    """A finished or interrupted inversion."""

    summary: Summary
    """The content of `summary.json`."""
    model: Array
    """[x] or [y, x], axes ascending, with a leading time axis in a series."""
    geometry: str
    quantity: str
    """What the model is, such as "pressure change"."""
    unit: str
    """Such as "MPa", "m/year", or "" for relative pressure."""
    per_year: bool
    x_edges: Array
    y_edges: Array | None
    lower: Array
    """One value per cell (no time axis), infinite where there is no bound; likewise `upper`."""
    upper: Array
    inside: Mask
    """The cells within the reservoir's outline."""
    fits: tuple[Fit, ...]
    history: dict[str, Array]
    """Columns of equal length, NaN where a value was not computed."""
    config: str = ""
    """The resolved config, as YAML."""
    checksums: dict[str, str] = field(default_factory=dict)
    """SHA-256 of each input file, by path."""
    crs: str | None = None
    outline: tuple[Array, ...] = ()
    """Closed rings, each (vertices, 2)."""
    faults: tuple[Array, ...] = ()
    """Traces, each (vertices, 2); on a profile, one vertex each."""
    dates: Array | None = None
    """datetime64[D], ascending."""
    volumes: Array | None = None
    """Total volume change at each date, m³."""
    watched: Array | None = None
    """(points, 2): the places to plot against time."""
    truth: Array | None = None
    alpha_curve: AlphaCurve | None = None
    uncertainty: Uncertainty | None = None
    resolution: ResolutionTest | None = None
    corners: Array | None = None
    """On a simulator grid, whose `x` and `y` are i and j: (j, i, 4, 2), the map x and y of each
    column's corners, in the order (i−, j−), (i+, j−), (i+, j+), (i−, j+)."""
    column_centres: Array | None = None
    """On a simulator grid: (j, i, 2), the map x and y of each column's centroid."""
    active: Mask | None = None
    """On a simulator grid: (k, j, i), its active cells."""
    prior: Array | None = None
    """The expected model, in the model's shape."""
    seen: Mask | None = None
    """One value per cell (no time axis): whether any station is sensitive to it."""
    regions: tuple[Mask, ...] = ()
    """The cells of each entry of `summary["regions"]`, or without any, of
    `summary["compartments"]`, in that order (no time axis)."""
    rates: Rates | None = None
    reservoirs: tuple["Result", ...] = ()
    """If the config lists `reservoirs`: each one's model and studies, the first included. Its
    `summary` is its entry of `summary["reservoirs"]`, and it has no `fits` and no `history`."""

    @property
    def title(self) -> str:
        """The config's title. It may be empty."""
        return self.summary.get("title", "")

    @property
    def period(self) -> str:
        """The survey's period in words. It is empty if that is not known."""
        return period_of(self.summary)

    @property
    def x(self) -> Array:
        """Cell centres along x."""
        return centres(self.x_edges)

    @property
    def y(self) -> Array | None:
        """Cell centres along y, on a map."""
        return None if self.y_edges is None else centres(self.y_edges)

    @property
    def is_map(self) -> bool:
        """Whether the cells cover an area, and not a line."""
        return self.y_edges is not None

    @property
    def is_series(self) -> bool:
        """Whether the model has a leading time axis."""
        return self.dates is not None

    @property
    def series_dates(self) -> Array:
        """The model's dates as datetime64[D], ascending. It is empty unless this is a series."""
        return np.empty(0, "datetime64[D]") if self.dates is None else self.dates

    @property
    def is_georeferenced_raster(self) -> bool:
        """Whether the model is a map of equal rectangles in a known projection."""
        return self.crs is not None and self.is_map and self.corners is None

    @property
    def places(self) -> tuple[Array, ...]:
        """The map x, and on a map the y, of each cell's centre, in the cells' shape."""
        if self.column_centres is not None:
            return self.column_centres[..., 0], self.column_centres[..., 1]
        if self.y is None:
            return (self.x,)
        return tuple(np.broadcast_arrays(self.x, self.y[:, None]))

    @property
    def placed_fits(self) -> list[Fit]:
        """The sets that have places on a map or a profile: all but a region's means."""
        return [fit for fit in self.fits if fit.region is None]

    @property
    def unseen(self) -> Mask:
        """The reservoir's cells that no station is sensitive to; none if that is not known."""
        return np.zeros_like(self.inside) if self.seen is None else self.inside & ~self.seen

    def latest(self, values: Array) -> Array:
        """One value per cell: `values` itself, or its last date if it has a time axis."""
        return np.asarray(values[-1]) if values.ndim > self.inside.ndim else values
