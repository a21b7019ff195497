"""How well the model explains each set."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtr

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.kinds import KINDS
from boundtv_cli.core.units import DAYS_PER_YEAR
from boundtv_cli.output.plots.backdrop import Backdrop
from boundtv_cli.output.plots.drawing.canvas import axis_label, column, drawing, number_axis, row
from boundtv_cli.output.plots.drawing.colours import BLUE, GREY, ORANGE
from boundtv_cli.output.plots.drawing.fonts import drawable
from boundtv_cli.output.plots.plot_series import (
    OFF_SCALE,
    OUTLIER_WEIGHT,
    PlotSeries,
    draw_maps,
    draw_profile,
    map_view,
    on_scale,
)
from boundtv_cli.output.statements import display_unit, peak, station_name
from boundtv_cli.problem.result import Fit, Result

FitSeries = Sequence[tuple[Fit, PlotSeries]]
"""Sets, each with what a map or a profile shows of it: its own values, or their trends."""
RESIDUAL = "observed − predicted"
MAP_INCHES = 3.1
"""The width of a map of stations."""
ROWS_PER_PAGE = 6
"""The rows of a figure; more go on in `fit-2.png` and `residuals-2.png`. A judgement."""


def trends(fit: Fit) -> Fit | None:
    """Each station's least-squares slope against time, per year, observed and predicted.

    Huber's weights apply. A station whose dates lie so close that its slope is three times as
    unsure as the median's is left out. Gauges, and stations that never recur, give None.
    """
    if fit.date is None or KINDS[fit.kind].is_gauge:
        return None
    _, first, station = np.unique(fit.x + 1j * fit.y, return_index=True, return_inverse=True)
    weight = np.isfinite(fit.observed) * (1.0 if fit.weight is None else fit.weight)

    def total(table: Array) -> Array:
        return np.column_stack([np.bincount(station, c) for c in np.nan_to_num(weight * table).T])

    years = (fit.date - fit.date[first][station]).astype(float)[:, None] / DAYS_PER_YEAR
    years = years - (total(years) / total(np.ones(1)).clip(1e-30))[station]
    spread = total(years**2)
    if not spread.any():
        return None
    spread[spread < np.median(spread[spread > 0]) / 3**2] = np.nan
    kept = np.isfinite(spread).any(axis=1)
    observed, predicted = (
        (total(years * fit.motion(table)) / spread)[kept] for table in (fit.observed, fit.predicted)
    )
    own = {name: getattr(fit, name)[first[kept]] for name in (*"xyz", "row", "direction")}
    own |= dict.fromkeys(("sigma", "date", "station", "weight", "datum"))
    return replace(fit, observed=observed, predicted=predicted, **own)


def draw_fit(path: Path, backdrop: Backdrop, all_series: FitSeries) -> None:
    """Draw a row per series, with what was observed and what the model predicts."""
    if not backdrop.is_map:
        with drawing(path, [column(7.2)], [row(2.2)] * len(all_series)) as layout:
            for down, (_, series) in enumerate(all_series):
                observed, predicted = _motions(series)
                curve = "predicted", predicted
                draw_profile(layout.panel(down), backdrop, series, observed, curve)
        return
    views = [map_view(backdrop, series) for _, series in all_series]
    columns = [column(MAP_INCHES), column(MAP_INCHES, labels=False, bar=True)]
    rows = [row(MAP_INCHES * view.aspect, title_lines=2) for view in views]
    with drawing(path, columns, rows) as layout:
        for down, ((_, series), view) in enumerate(zip(all_series, views, strict=True)):
            pair = layout.panel(down, 0), layout.panel(down, 1)
            tables = dict(zip(("observed", "predicted"), _motions(series), strict=True))
            draw_maps(layout, pair, backdrop, view, series, tables, signed=False)


def _motions(series: PlotSeries) -> tuple[Array, Array]:
    """The observed and the predicted (N, C) table of what a series shows."""
    shown = series.data
    assert isinstance(shown, Fit)
    return shown.motion(shown.observed), shown.motion(shown.predicted)


def draw_stations(path: Path, result: Result) -> None:
    """Draw a row per component of the motion, with three stations' values against time."""
    motions = [fit for fit in result.fits if not KINDS[fit.kind].is_gauge]
    rows = [
        (fit, int(c)) for fit in motions for c in np.flatnonzero(np.isfinite(fit.observed).any(0))
    ][:ROWS_PER_PAGE]
    with drawing(path, [column(2.9)] * 3, [row(1.9, title_lines=2)] * len(rows)) as layout:
        for down, (fit, c) in enumerate(rows):
            assert fit.date is not None
            factor, unit = display_unit(fit, per_year=False)
            for across, (why, points) in enumerate(_telling_stations(fit, c).items()):
                axes, points = layout.panel(down, across), points[np.argsort(fit.date[points])]
                observed, predicted = (
                    factor * fit.motion(table)[points, c] for table in (fit.observed, fit.predicted)
                )
                size = np.clip(40 / np.sqrt(len(points)), 2, 5)
                style: dict[str, Any] = {"ms": size, "mew": 0, "color": BLUE}
                axes.plot(fit.date[points], observed, "o", label="observed", **style)
                axes.plot(fit.date[points], predicted, color=ORANGE, label="predicted")
                name = drawable(station_name(fit, points[0]), 36)
                axes.set_title(f"{drawable(fit.name, 20)}: {why}\n{name}")
                axes.set_ylabel(axis_label(fit.components[c], unit))


def _telling_stations(fit: Fit, component: int) -> dict[str, Array]:
    """The points of the station that the model moves most, and of the median and worst fitted."""
    (points,) = np.nonzero(np.isfinite(fit.observed[:, component]))
    station = np.unique((fit.x + 1j * fit.y)[points], return_inverse=True)[1]
    count = np.bincount(station)
    (usual,) = np.nonzero(count >= np.median(count))
    motion, misfit = (
        (np.bincount(station, table[points, component] ** 2) / count)[usual]
        for table in (fit.motion(fit.predicted), fit.observed - fit.predicted)
    )
    ranked = usual[np.argsort(misfit)]
    chosen = {
        "most motion": usual[motion.argmax()],
        "median fit": ranked[len(ranked) // 2],
        "worst fit": ranked[-1],
    }
    return {why: points[station == number] for why, number in chosen.items()}


def draw_residuals(path: Path, backdrop: Backdrop, all_series: FitSeries, per_year: bool) -> None:
    """Draw a row per series: the residuals in space, their histogram, and any rms by date."""
    if backdrop.is_map:
        views = [map_view(backdrop, series) for _, series in all_series]
        first = column(MAP_INCHES, bar=True)
        rows = [row(MAP_INCHES * view.aspect, title_lines=2) for view in views]
    else:
        first, rows = column(4.6), [row(2.2)] * len(all_series)
    dated = any(fit.date is not None for fit, _ in all_series)
    columns = [first, column(2.4), column(2.4)] if dated else [first, column(2.4)]
    with drawing(path, columns, rows) as layout:
        for down, (fit, series) in enumerate(all_series):
            axes, residual = layout.panel(down), np.subtract(*_motions(series))
            if backdrop.is_map:
                draw_maps(layout, [axes], backdrop, views[down], series, {RESIDUAL: residual}, True)
            else:
                draw_profile(axes, backdrop, series, residual, name="residual")
                axes.axhline(0, color=GREY, linewidth=0.8)
                axes.set_ylabel(f"{RESIDUAL} ({series.unit})")
            factor, unit = display_unit(fit, per_year)
            values, residual = (
                replace(series, factor=factor, unit=unit),
                fit.observed - fit.predicted,
            )
            _histogram(layout.panel(down, 1), fit, values, residual)
            if fit.date is not None:
                _rms_by_date(layout.panel(down, 2), fit, values, residual)


def _histogram(axes: Axes, fit: Fit, series: PlotSeries, residual: Array) -> None:
    """Count the residuals of every date. A note counts those that are off the scale."""
    scaled = residual * series.factor if fit.sigma is None else residual / fit.sigma
    values = scaled[:, series.components]
    inliers = known = np.isfinite(values)
    if fit.weight is not None:
        inliers = known & (fit.weight[:, series.components] >= OUTLIER_WEIGHT)
    least_reach = 0 if fit.sigma is None else 3.5  # sigmas, to show the normal curve whole
    reach = max(peak(values[on_scale(values, inliers)]), least_reach) or 1.0
    bins = int(np.clip(2 * np.sqrt(known.sum()), 9, 61))
    counts, edges = np.histogram(values[known], bins, (-reach, reach))
    if beyond := known.sum() - counts.sum():
        axes.set_title(f"{beyond:,} more {OFF_SCALE}", size=9)
    top = max(float(counts.max()), 2.0)
    axes.fill_between(np.repeat(edges, 2)[1:-1], np.repeat(counts, 2), color=BLUE, linewidth=0)
    axes.set(xlabel=f"residual ({series.unit})", ylabel="number of values")
    if fit.sigma is not None:
        z, half = np.linspace(-reach, reach, 201), reach / bins
        normal = known.sum() * (ndtr(z + half) - ndtr(z - half))  # the count in a bin centred at z
        axes.plot(z, normal, color=ORANGE, label="expected from σ")
        axes.set_xlabel("residual / σ")
        top = max(top, normal.max())
    axes.set(xlim=(-1.05 * reach, 1.05 * reach), ylim=(0, 1.05 * top))
    number_axis(axes.xaxis, 5)
    axes.locator_params("y", nbins=4, integer=True)


def _rms_by_date(axes: Axes, fit: Fit, series: PlotSeries, residual: Array) -> None:
    """Draw each date's rms residual, and the noise that was stated or estimated for it."""
    assert fit.date is not None
    dates, index = np.unique(fit.date, return_inverse=True)
    known = np.isfinite(residual[:, series.components])
    count = np.bincount(index, known.sum(axis=1))

    def rms(table: Array) -> Array:
        total = np.bincount(index, np.sum(table[:, series.components] ** 2, axis=1, where=known))
        return np.asarray(series.factor * np.sqrt(total / np.where(count > 0, count, np.nan)))

    axes.plot(dates, rms(residual), "o", color=BLUE, ms=3, mew=0, zorder=3)
    if fit.sigma is not None:
        axes.plot(dates, rms(fit.sigma), color=ORANGE, label="expected from σ")
    axes.set(ylabel=f"rms ({series.unit})", ylim=(0, None))
