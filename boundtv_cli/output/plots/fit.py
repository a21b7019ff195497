"""How well the model explains each set."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtr

from boundtv_cli.core.arrays import Array
from boundtv_cli.output.plots.backdrop import Backdrop
from boundtv_cli.output.plots.drawing.canvas import column, drawing, number_axis, row
from boundtv_cli.output.plots.drawing.colours import BLUE, GREY, ORANGE
from boundtv_cli.output.plots.plot_series import (
    OFF_SCALE,
    OUTLIER_WEIGHT,
    PlotSeries,
    draw_maps,
    draw_profile,
    map_view,
    on_scale,
)
from boundtv_cli.output.statements import peak
from boundtv_cli.problem.result import Fit

FitSeries = Sequence[tuple[Fit, PlotSeries]]
RESIDUAL = "observed − predicted"
MAP_INCHES = 3.1
"""The width of a map of stations."""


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
            draw_maps(layout, pair, backdrop, view, series, tables, signed=False)


def draw_residuals(path: Path, backdrop: Backdrop, all_series: FitSeries) -> None:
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
            axes, residual = layout.panel(down), fit.observed - fit.predicted
            if backdrop.is_map:
                draw_maps(layout, [axes], backdrop, views[down], series, {RESIDUAL: residual}, True)
            else:
                draw_profile(axes, backdrop, series, residual, name="residual")
                axes.axhline(0, color=GREY, linewidth=0.8)
                axes.set_ylabel(f"{RESIDUAL} ({series.unit})")
            _histogram(layout.panel(down, 1), fit, series, residual)
            if fit.date is not None:
                _rms_by_date(layout.panel(down, 2), fit.date, series, residual)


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


def _rms_by_date(axes: Axes, date: Array, series: PlotSeries, residual: Array) -> None:
    dates, index = np.unique(date, return_inverse=True)
    values = residual[:, series.components] * series.factor
    total = np.bincount(index, np.nansum(values**2, axis=1))
    count = np.bincount(index, np.isfinite(values).sum(axis=1))
    axes.plot(dates, np.sqrt(total / np.where(count > 0, count, np.nan)), "o-", color=BLUE, ms=3)
    axes.set(ylabel=f"rms ({series.unit})", ylim=(0, None))
