"""Draw measurements: along a profile, or on a map as dots, a binned image or arrows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.core.kinds import DISPLACEMENT, KINDS
from boundtv_cli.core.observations import Observations
from boundtv_cli.core.text import number
from boundtv_cli.output.plots.backdrop import Backdrop, View
from boundtv_cli.output.plots.drawing.canvas import (
    FigureLayout,
    axis_label,
    panel_inches,
    spread_indices,
)
from boundtv_cli.output.plots.drawing.colours import BLUE, GREY, ORANGE, ColourScale, scale_for
from boundtv_cli.output.plots.drawing.fonts import drawable
from boundtv_cli.output.statements import display_unit, peak
from boundtv_cli.problem.result import Fit

# What a panel can show before it becomes a blot. All are judgements.
MOST_DOTS = 5000
MOST_RIMMED_DOTS = 1000
MOST_ARROWS = 200
MOST_RINGS = 200
MOST_WRITTEN = 5
MOST_ERROR_BARS = 100
MOST_PIXELS = 200

OUTLIER_WEIGHT = 0.5
"""A value with less weight than this is an outlier, and may be off the scale. A judgement."""
OFF_SCALE = "off the scale"


@dataclass(frozen=True, kw_only=True)
class PlotSeries:
    """What one panel shows of a set: a component, or the horizontal ones as arrows."""

    data: Fit | Observations
    components: tuple[int, ...]
    arrows: bool
    points: Array
    """Indices of the points shown: in a time series, those of its last date."""
    title: str
    when: str
    """Words that follow a title in a time series, such as " on 2021-03-02"."""
    label: str
    factor: float
    """What turns the stored values into `unit`."""
    unit: str

    @property
    def places(self) -> tuple[Array, Array]:
        """The x and y of the points shown."""
        return self.data.x[self.points], self.data.y[self.points]

    @property
    def weights(self) -> Array:
        """The least Huber weight among the components of each point shown."""
        if not isinstance(self.data, Fit) or self.data.weight is None:
            return np.ones(len(self.points))
        weights = self.data.weight[self.points][:, self.components]
        return np.asarray(np.nan_to_num(weights, nan=1.0).min(axis=1))

    @property
    def inliers(self) -> Mask:
        """Which of the points shown are no outliers. If every one is, they all count."""
        inliers = self.weights >= OUTLIER_WEIGHT
        return inliers if inliers.any() else ~inliers

    @property
    def marker(self) -> str:
        """A triangle for a gauge, and a dot for a station."""
        return "v" if KINDS[self.data.kind].is_gauge else "o"

    def take(self, table: Array) -> Array:
        """This series's part of an (N, C) table, in its unit: (points,), or (points, 2) arrows."""
        values = self.factor * table[self.points][:, self.components]
        if not self.arrows:
            return values[:, 0]
        direction = self.data.direction[self.points][:, self.components]
        return np.asarray(np.einsum("nc,nck->nk", np.nan_to_num(values), direction[..., :2]))


def on_scale(values: Array, inliers: Mask) -> Mask:
    """The values that a scale takes in: those within twice the inliers' span of the inliers."""
    known = values[inliers & np.isfinite(values)]
    if not known.size:
        return np.isfinite(values)
    reach = 2 * np.ptp(known)
    return np.asarray((values >= known.min() - reach) & (values <= known.max() + reach))


def split_into_series(
    data: Fit | Observations, backdrop: Backdrop, per_year: bool
) -> list[PlotSeries]:
    """The series that together show every component of a set. A region's means have no place."""
    if data.region is not None:
        return []
    kind = KINDS[data.kind]
    if isinstance(data, Fit):
        factor, unit = display_unit(data, per_year)
    else:
        factor, unit = kind.measurand.display_unit(per_year, peak(data.value))
    points, when = _latest_points(data)

    horizontal: tuple[int, ...] = ()
    if backdrop.is_map and kind.components:
        horizontal = tuple(c for c, name in enumerate(data.components) if name != "up")
    groups = [("horizontal", horizontal)] if horizontal else []
    groups += [(name, (c,)) for c, name in enumerate(data.components) if c not in horizontal]
    # "east (mm)" can only be a displacement, but "east (µrad)" would not say tilt.
    labelled_by_component = kind.components and kind.measurand is DISPLACEMENT
    title = drawable(data.name, 32)
    return [
        PlotSeries(
            data=data,
            components=components,
            arrows=components == horizontal,
            points=points,
            title=f"{title}, {drawable(name)}" if len(groups) > 1 else title,
            when=when,
            label=axis_label(name if labelled_by_component else kind.label, unit),
            factor=factor,
            unit=unit,
        )
        for name, components in groups
    ]


def _latest_points(data: Fit | Observations) -> tuple[Array, str]:
    """The indices of a set's latest points, and the words for a title that say when they are."""
    if data.date is None:
        return np.arange(len(data.x)), ""
    if not KINDS[data.kind].is_gauge:
        return np.flatnonzero(data.date == data.date.max()), f" on {data.date.max()}"
    # Gauges are read on days of their own, so each shows its last reading.
    newest_first = np.argsort(data.date, kind="stable")[::-1]
    _, first_at_place = np.unique((data.x + 1j * data.y)[newest_first], return_index=True)
    return newest_first[first_at_place], ", last readings"


def draw_profile(
    axes: Axes,
    backdrop: Backdrop,
    series: PlotSeries,
    observed: Array,
    curve: tuple[str, Array] | None = None,
    name: str = "observed",
) -> None:
    """Draw an (N, C) table as points against distance, and a named second one as a curve."""
    x, y = series.places
    off_line = bool(np.ptp(y) > 0)
    distance = np.hypot(x, y) if backdrop.radial and off_line else x
    order = np.argsort(distance, kind="stable")
    outliers = np.flatnonzero(~series.inliers[order])  # which thinning must not hide
    shown = order[np.union1d(spread_indices(len(x), 4 * MOST_DOTS), outliers)]
    size = float(np.clip(60 / np.sqrt(len(shown)), 1, 5))
    at, values = distance[shown], series.take(observed)[shown]
    kept = on_scale(values, series.inliers[shown])
    axes.plot(at[kept], values[kept], series.marker, ms=size, mew=0, color=BLUE, label=name)
    if series.data.sigma is not None and len(shown) <= MOST_ERROR_BARS:
        bar = values + np.outer([-1, 1], series.take(series.data.sigma)[shown])
        axes.vlines(at[kept], *bar[:, kept], color=BLUE, linewidth=0.6)
    if curve is not None:
        style: dict[str, Any] = {"linewidth": 1.6}
        if off_line or len(shown) == 1 or KINDS[series.data.kind].is_gauge:
            style = {"linestyle": "", "marker": "o", "ms": 0.8 * size, "mew": 0}
        axes.plot(at, series.take(curve[1])[shown], color=ORANGE, label=curve[0], **style)
    limits = axes.get_ylim()
    heights = np.clip(values, *limits)
    _ring_down_weighted(axes, at, heights, series.weights[shown], size)
    _mark_off_scale(axes, at, heights, values, limits)
    axes.set_ylim(limits)
    backdrop.frame_profile(axes)
    thinned = f" ({len(shown):,} of {len(x):,} points)" if len(shown) < len(x) else ""
    axes.set(title=series.title + series.when + thinned, ylabel=series.label)


def map_view(backdrop: Backdrop, *all_series: PlotSeries) -> View:
    """A view of the reservoir and of these series' points, with room for any arrows."""
    border = 0.2 if any(series.arrows for series in all_series) else 0.05
    return backdrop.view(*(series.places for series in all_series), border=border)


def draw_maps(
    layout: FigureLayout,
    panels: Sequence[Axes],
    backdrops: Sequence[Backdrop],
    view: View,
    series: PlotSeries,
    tables: dict[str, Array],
    signed: bool,
) -> None:
    """Draw named (N, C) tables on a map each, to one scale. The first holds any measured values."""
    fields = [series.take(table) for table in tables.values()]
    for axes, backdrop, name in zip(panels, backdrops, tables, strict=True):
        backdrop.paint(layout, axes, view)
        axes.set_title(f"{series.title}\n{name}{series.when}")
    for axes in panels[1:]:
        axes.yaxis.set_visible(False)
    size = float(np.clip(150 / np.sqrt(len(series.points)), 2.4, 6.5))
    if series.arrows:
        longest = max(peak(np.hypot(*field[series.inliers].T)) for field in fields) or 1.0
        for axes, field in zip(panels, fields, strict=True):
            _draw_arrows(axes, view, series, field, longest)
    else:
        kept = on_scale(fields[0], series.inliers)
        scale = _draw_scalars(panels, series, fields, kept, signed, size)
        beyond = np.where(kept, np.nan, fields[0])
        layout.colour_bar(panels[-1], scale, series.label, beyond)
        _mark_off_scale(panels[0], *series.places, beyond, (scale.low, scale.high))
    _ring_down_weighted(panels[0], *series.places, series.weights, size)


def _mark_off_scale(
    axes: Axes, x: Array, y: Array, values: Array, limits: tuple[float, float]
) -> None:
    """Mark the values beyond the limits by triangles that point their way, and write the worst."""
    excess = np.nan_to_num(values - np.clip(values, *limits))
    worst = np.argsort(-np.abs(excess))[: min(np.count_nonzero(excess), MOST_RINGS)]
    for marker, points in (("^", worst[excess[worst] > 0]), ("v", worst[excess[worst] < 0])):
        if len(points):
            style: dict[str, Any] = {"color": "black", "clip_on": False, "zorder": 6}
            axes.plot(x[points], y[points], marker, label=OFF_SCALE, **style)
    for point in worst[:MOST_WRITTEN]:
        side, across = ("right", -7) if x[point] > np.mean(axes.get_xlim()) else ("left", 7)
        place, offset = (x[point], y[point]), (across, -10 if excess[point] > 0 else 4)
        axes.annotate(number(values[point]), place, offset, textcoords="offset points", ha=side)


def _ring_down_weighted(axes: Axes, x: Array, y: Array, weights: Array, size: float) -> None:
    """Ring the down-weighted values; of very many, those with the least weight."""
    count = np.count_nonzero(weights < 1)
    if count:
        ringed = np.argsort(weights)[: min(count, MOST_RINGS)]
        label = f"down-weighted (the worst {MOST_RINGS})" if count > MOST_RINGS else "down-weighted"
        style: dict[str, Any] = {"ms": size + 4, "mfc": "none", "mec": "black", "mew": 0.8}
        axes.plot(x[ringed], y[ringed], "o", label=label, clip_on=False, zorder=5, **style)


def _draw_scalars(
    panels: Sequence[Axes],
    series: PlotSeries,
    fields: list[Array],
    kept: Mask,
    signed: bool,
    size: float,
) -> ColourScale:
    """Draw few points as dots, and many as the mean in each of a grid of squares.

    Only the points `kept` set the scale, which is returned, and enter the means.
    """
    x, y = series.places
    width, height = float(np.ptp(x)), float(np.ptp(y))
    if len(x) <= MOST_DOTS or width * height == 0:
        shown = spread_indices(len(x), MOST_DOTS)
        scale = scale_for(*(field[kept] for field in fields), signed=signed)
        style: dict[str, Any] = {"s": size**2, "marker": series.marker, "edgecolors": "none"}
        if len(shown) <= MOST_RIMMED_DOTS:
            style |= {"edgecolors": GREY, "linewidths": 0.4}
        for axes, field in zip(panels, fields, strict=True):
            axes.scatter(x[shown], y[shown], c=scale.colour(field[shown]) / 255, zorder=2, **style)
        return scale

    side = max(1.6 * np.sqrt(width * height / len(x)), max(width, height) / MOST_PIXELS)
    shape = int(height / side) + 1, int(width / side) + 1
    north, east = (((along - along.min()) / side).astype(int) for along in (y, x))
    pixel = (north * shape[1] + east)[kept]
    means = [mean_by(pixel, field[kept], shape[0] * shape[1]).reshape(shape) for field in fields]
    extent = (x.min(), x.min() + shape[1] * side, y.min(), y.min() + shape[0] * side)
    scale = scale_for(*means, signed=signed)
    for axes, mean in zip(panels, means, strict=True):
        style = {"origin": "lower", "aspect": "auto", "interpolation": "nearest", "zorder": 1.5}
        axes.imshow(scale.colour(mean), extent=extent, **style)
    return scale


def mean_by(group: Array, values: Array, groups: int) -> Array:
    """The mean of the finite values in each group, numbered from 0. It is NaN without any."""
    known = np.isfinite(values)
    count = np.bincount(group[known], minlength=groups)
    total = np.bincount(group[known], values[known], minlength=groups)
    return np.asarray(total / np.where(count > 0, count, np.nan))


def _draw_arrows(
    axes: Axes, view: View, series: PlotSeries, vectors: Array, longest: float
) -> None:
    """Draw (points, 2) vectors and a scale. The `longest` takes a seventh of the panel."""
    shown = np.random.default_rng(0).permutation(len(vectors))[:MOST_ARROWS]
    tails = np.transpose(series.places)[shown]
    length, width = float(f"{longest:.0e}"), view.east - view.west
    inch = width / panel_inches(axes)[0]  # in metres on the map
    corner = view.west + 0.08 * inch, view.south + 0.1 * inch
    style: dict[str, Any] = {"scale": 7 * longest, "scale_units": "width", "width": 0.006}
    axes.quiver(*tails.T, *vectors[shown].T, color=BLUE, zorder=4, **style)
    axes.quiver(*corner, length, 0, color="black", zorder=4, **style)
    tip = corner[0] + width * length / (7 * longest) + 0.04 * inch
    axes.text(tip, corner[1], number(length, series.unit), va="center", fontsize=8, zorder=4)
