"""How well the model explains each set."""

from collections.abc import Sequence
from pathlib import Path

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
    mean_by,
    on_scale,
)
from boundtv_cli.output.statements import display_unit, peak, station_name
from boundtv_cli.problem.result import Fit

FitSeries = Sequence[tuple[Fit, PlotSeries]]
RESIDUAL = "observed − predicted"
MAP_INCHES = 3.1
"""The width of a map of stations."""
ROWS_PER_PAGE = 6
"""The rows of a figure; more go on in `fit-2.png` and `residuals-2.png`. A judgement."""


def trends(fit: Fit) -> Fit:
    """Each station's least-squares slope against time, per year, with Huber's weights.

    A station whose slope is three times as unsure as the median's is left out. Gauges, and a set
    whose stations never recur, come back as they are.
    """
    assert fit.date is not None
    _, first, station = np.unique(fit.x + 1j * fit.y, return_index=True, return_inverse=True)
    weight = np.isfinite(fit.observed) * (1.0 if fit.weight is None else fit.weight)

    def total(table: Array | float) -> Array:
        """(stations, C): the weighted sum over each station's values."""
        return np.column_stack([np.bincount(station, c) for c in np.nan_to_num(weight * table).T])

    # With t counted from each station's own mean time, its slope is Σ w t d / Σ w t².
    years = (fit.date - fit.date[first][station]).astype(float)[:, None] / DAYS_PER_YEAR
    years = years - (total(years) / total(1.0).clip(1e-30))[station]
    spread = total(years**2)  # the slope's sigma is in proportion to 1/√spread
    if KINDS[fit.kind].is_gauge or not spread.any():
        return fit
    spread[spread < np.median(spread[spread > 0]) / 3**2] = np.nan
    kept = np.isfinite(spread).any(axis=1)

    def slopes(table: Array) -> Array:
        return np.asarray(total(years * table) / spread)[kept]

    return Fit(
        name=f"{fit.name}: trend",
        kind=fit.kind,
        components=fit.components,
        observed=slopes(fit.motion(fit.observed)),
        predicted=slopes(fit.motion(fit.predicted)),
        parts=None if fit.parts is None else np.array([slopes(part) for part in fit.parts]),
        sigma=None,
        **{name: getattr(fit, name)[first[kept]] for name in ("x", "y", "z", "row", "direction")},
    )


def draw_fit(path: Path, backdrop: Backdrop, all_series: FitSeries) -> None:
    """Draw a row per series, with what was observed and what the model predicts."""
    if not backdrop.is_map:
        with drawing(path, [column(7.2)], [row(2.2)] * len(all_series)) as layout:
            for down, (fit, series) in enumerate(all_series):
                curve = "predicted", fit.motion(fit.predicted)
                draw_profile(layout.panel(down), backdrop, series, fit.motion(fit.observed), curve)
        return
    views = [map_view(backdrop, series) for _, series in all_series]
    columns = [column(MAP_INCHES), column(MAP_INCHES, labels=False, bar=True)]
    rows = [row(MAP_INCHES * view.aspect, title_lines=2) for view in views]
    with drawing(path, columns, rows) as layout:
        for down, ((fit, series), view) in enumerate(zip(all_series, views, strict=True)):
            pair = layout.panel(down, 0), layout.panel(down, 1)
            tables = {"observed": fit.motion(fit.observed), "predicted": fit.motion(fit.predicted)}
            draw_maps(layout, pair, [backdrop] * 2, view, series, tables, signed=False)


def draw_stations(path: Path, fits: Sequence[Fit]) -> None:
    """Draw a row per component of each series of motion: three stations' values against time."""
    rows = [(fit, c) for fit in fits for c in np.flatnonzero(np.isfinite(fit.observed).any(axis=0))]
    rows = [(fit, c) for fit, c in rows if not KINDS[fit.kind].is_gauge][:ROWS_PER_PAGE]
    with drawing(path, [column(2.9)] * 3, [row(1.9, title_lines=2)] * len(rows)) as layout:
        for down, (fit, c) in enumerate(rows):
            assert fit.date is not None
            factor, unit = display_unit(fit, per_year=False)
            observed = factor * fit.motion(fit.observed)[:, c]
            predicted = factor * fit.motion(fit.predicted)[:, c]
            for across, (why, points) in enumerate(_example_stations(fit, observed, predicted)):
                axes, points = layout.panel(down, across), points[np.argsort(fit.date[points])]
                dates, name = fit.date[points], station_name(fit, points[0])
                axes.plot(dates, observed[points], ".", color=BLUE, mew=0, label="observed")
                axes.plot(dates, predicted[points], color=ORANGE, label="predicted")
                title = f"{drawable(fit.name, 20)}: {why}\n{drawable(name, 36)}"
                axes.set(title=title, ylabel=axis_label(fit.components[c], unit))


def _example_stations(fit: Fit, observed: Array, predicted: Array) -> list[tuple[str, Array]]:
    """The points of three stations, among those read at least as often as the median one."""
    (points,) = np.nonzero(np.isfinite(observed))
    station = np.unique((fit.x + 1j * fit.y)[points], return_inverse=True)[1]
    count = np.bincount(station)
    (usual,) = np.nonzero(count >= np.median(count))
    by_motion, by_misfit = (
        usual[np.argsort(mean_by(station, values[points] ** 2, len(count))[usual])]
        for values in (predicted, observed - predicted)
    )
    median = by_misfit[len(usual) // 2]
    chosen = {"most motion": by_motion[-1], "median fit": median, "worst fit": by_misfit[-1]}
    return [(why, points[station == number]) for why, number in chosen.items()]


def draw_residuals(path: Path, backdrop: Backdrop, all_series: FitSeries, shown: FitSeries) -> None:
    """Draw a row per series: its residuals in space, their histogram, and any rms by date.

    The first column takes the series from `shown`, which under rates holds their trends.
    """
    if backdrop.is_map:
        views = [map_view(backdrop, series) for _, series in shown]
        first = column(MAP_INCHES, bar=True)
        rows = [row(MAP_INCHES * view.aspect, title_lines=2) for view in views]
    else:
        first, rows = column(4.6), [row(2.2)] * len(all_series)
    dated = any(fit.date is not None for fit, _ in all_series)
    columns = [first, column(2.4), column(2.4)] if dated else [first, column(2.4)]
    with drawing(path, columns, rows) as layout:
        for down, (fit, series) in enumerate(shown):
            axes, residual = layout.panel(down), fit.observed - fit.predicted
            if backdrop.is_map:
                tables = {RESIDUAL: residual}
                draw_maps(layout, [axes], [backdrop], views[down], series, tables, signed=True)
            else:
                draw_profile(axes, backdrop, series, residual, name="residual")
                axes.axhline(0, color=GREY, linewidth=0.8)
                axes.set_ylabel(f"{RESIDUAL} ({series.unit})")
        for down, (fit, series) in enumerate(all_series):
            _histogram(layout.panel(down, 1), fit, series)
            if fit.date is not None:
                _rms_by_date(layout.panel(down, 2), fit.date, fit, series)


def _histogram(axes: Axes, fit: Fit, series: PlotSeries) -> None:
    """Count the residuals of every date. A note counts those that are off the scale."""
    residual = fit.observed - fit.predicted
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


def _rms_by_date(axes: Axes, date: Array, fit: Fit, series: PlotSeries) -> None:
    """Draw each date's rms residual as a dot, and its stated or estimated noise as a line."""
    dates, index = np.unique(date, return_inverse=True)
    known = np.isfinite(fit.observed[:, series.components])
    day = index[np.nonzero(known)[0]]
    residual = fit.observed - fit.predicted
    for table, style, colour in ((residual, ".", BLUE), (fit.sigma, "-", ORANGE)):
        if table is not None:
            squares = mean_by(day, table[:, series.components][known] ** 2, len(dates))
            axes.plot(dates, series.factor * np.sqrt(squares), style, color=colour, mew=0)
    axes.set(ylabel=f"rms ({series.unit})", ylim=(0, None))
