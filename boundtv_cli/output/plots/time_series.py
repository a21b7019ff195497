"""A time series: the model by date, and its volume, regions, points and gauges against time."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.kinds import KINDS
from boundtv_cli.core.units import rate
from boundtv_cli.output.plots.backdrop import Backdrop
from boundtv_cli.output.plots.drawing.canvas import column, drawing, row, spread_indices
from boundtv_cli.output.plots.drawing.colours import BLUE, GREY
from boundtv_cli.output.plots.drawing.fonts import drawable
from boundtv_cli.output.plots.model import (
    frame_model_profile,
    model_label,
    model_maps,
    profile,
    subject,
)
from boundtv_cli.output.statements import range_name, region_entries
from boundtv_cli.problem.result import Result

# What a figure can hold and stay legible. Both are judgements.
MOST_DATES = 12
MOST_CURVES = 10


def draw_dates(path: Path, result: Result, backdrop: Backdrop) -> None:
    """Draw the model on each date, or on evenly spread ones if there are many."""
    count = len(result.series_dates)
    chosen = spread_indices(count, MOST_DATES)
    models = [(str(result.series_dates[index]), result.model[index]) for index in chosen]
    title = f"{subject(result)} by date"
    if len(chosen) < count:
        title += f" ({len(chosen)} of {count})"
    if backdrop.is_map:
        across = min(4, math.ceil(math.sqrt(len(models))))
        with model_maps(path, result, backdrop, models, across, 2.3, title=title):
            return
    with profile(path) as axes:
        shades = colormaps["viridis"](np.linspace(0.9, 0, len(models)))
        for shade, (date, model) in zip(shades, models, strict=True):
            backdrop.steps(axes, model, color=shade, label=date)
        frame_model_profile(axes, result, backdrop, title, truth=False)


def draw_time(path: Path, result: Result) -> None:
    """Draw a panel against time for each of: the volume, the regions, the points, the gauges."""
    applies = {
        _draw_volume: result.volumes is not None,
        _draw_regions: any(entry.get("by_date") for entry in region_entries(result)),
        _draw_points: True,
        _draw_gauges: any(KINDS[fit.kind].is_gauge and fit.date is not None for fit in result.fits),
    }
    panels = [draw for draw, wanted in applies.items() if wanted]
    with drawing(path, [column(6)], [row(2.0)] * len(panels)) as layout:
        for down, draw in enumerate(panels):
            axes = layout.panel(down, sharex=layout.figure.axes[0] if down else None)
            axes.set_ylabel(model_label(result))
            draw(axes, result)
            if axes.collections:
                band = Patch(color=GREY, alpha=0.2, lw=0)
                layout.add_to_legend(range_name(result), band)
            if axes.get_legend_handles_labels()[0]:
                axes.legend(loc="upper left", bbox_to_anchor=(1, 1.05), labelspacing=0.3)


def _draw_volume(axes: Axes, result: Result) -> None:
    assert result.volumes is not None
    axes.plot(result.series_dates, result.volumes, "o-", color=BLUE, ms=4)
    axes.set(title="Whole reservoir", ylabel=f"volume change ({rate('m³', result.per_year)})")


def _draw_regions(axes: Axes, result: Result) -> None:
    for entry in region_entries(result)[:MOST_CURVES]:
        mean, low, high = (
            np.array([on_date.get(key) for on_date in entry["by_date"]], float)
            for key in ("mean", "low", "high")
        )
        _curve(axes, result, drawable(entry["name"], 30), mean, (low, high))
    axes.set_title("Mean of each " + ("region" if result.summary.get("regions") else "compartment"))


def _draw_points(axes: Axes, result: Result) -> None:
    ranges, truth = result.uncertainty, result.truth
    if truth is not None and truth.shape != result.model.shape:
        truth = None  # it is known for one date only
    for cell in _watched_cells(result):
        over_time: Any = (slice(None), *cell)
        label = _place_label(result, *(at[cell] for at in result.places))
        band = None if ranges is None else (ranges.low[over_time], ranges.high[over_time])
        colour = _curve(axes, result, label, result.model[over_time], band)
        if truth is not None:
            axes.plot(result.series_dates, truth[over_time], ":", color=colour)
    if truth is not None:
        axes.plot([], [], ":", color="black", label="true model")
    axes.set_title("Single cells")


def _draw_gauges(axes: Axes, result: Result) -> None:
    gauges = [
        (fit, fit.date, np.flatnonzero((fit.x == x) & (fit.y == y)))
        for fit in result.fits
        if KINDS[fit.kind].is_gauge and fit.date is not None
        for x, y in np.unique(np.c_[fit.x, fit.y], axis=0)[:MOST_CURVES]
    ]
    for fit, date, points in gauges[:MOST_CURVES]:
        points = points[np.argsort(date[points])]
        label = _place_label(result, fit.x[points[0]], fit.y[points[0]])
        (line,) = axes.plot(date[points], fit.motion(fit.predicted)[points, 0], ".-", label=label)
        readings = fit.motion(fit.observed)[points, 0]
        axes.plot(date[points], readings, "v", ms=5, mfc="none", color=line.get_color())
    axes.set_title("Gauges: readings (triangles) and the model (lines)")


def _place_label(result: Result, x: float, y: float = 0.0) -> str:
    return f"x = {x:.0f} m, y = {y:.0f} m" if result.is_map else f"x = {x:.0f} m"


def _curve(
    axes: Axes, result: Result, label: str, values: Array, band: tuple[Array, Array] | None
) -> Any:
    """Draw values by date with their range, and return the curve's colour."""
    (line,) = axes.plot(result.series_dates, values, "o-", ms=4, label=label)
    if band is not None and np.isfinite(band).any():
        axes.fill_between(result.series_dates, *band, color=line.get_color(), alpha=0.2, lw=0)
    return line.get_color()


def _watched_cells(result: Result) -> list[tuple[int, ...]]:
    """The cell nearest to each watched point, or else the one where the model is largest."""
    if result.watched is None or not len(result.watched):
        scores = [-np.abs(result.model).max(axis=0)]
    else:
        scores = [
            sum(np.square(at - value) for at, value in zip(result.places, point, strict=False))
            for point in result.watched[:MOST_CURVES]
        ]
    nearest = (np.where(result.inside, score, np.inf).argmin() for score in scores)
    return [tuple(map(int, np.unravel_index(cell, result.inside.shape))) for cell in nearest]
