"""A time series: the model and its rates, and its regions, gauges and volume against time."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.kinds import KINDS
from boundtv_cli.core.text import number
from boundtv_cli.core.units import rate
from boundtv_cli.output.plots.backdrop import Backdrop
from boundtv_cli.output.plots.drawing.canvas import column, drawing, row, spread_indices
from boundtv_cli.output.plots.drawing.colours import GREY
from boundtv_cli.output.plots.drawing.fonts import drawable
from boundtv_cli.output.plots.model import (
    frame_model_profile,
    model_label,
    model_maps,
    profile,
    subject,
)
from boundtv_cli.output.statements import range_name, rate_unit, region_entries, station_name
from boundtv_cli.problem.result import Fit, Result

# What a figure can hold and stay legible. Both are judgements.
MOST_DATES = 12
MOST_CURVES = 10


def draw_dates(path: Path, result: Result, backdrop: Backdrop) -> None:
    """Draw the model on each date, or on evenly spread ones if there are many."""
    names = list(map(str, result.series_dates))
    _draw_models(path, result, backdrop, names, f"{subject(result)} by date")


def draw_rates(path: Path, result: Result, backdrop: Backdrop) -> None:
    """Draw the model's rate in each interval, or in evenly spread ones if there are many."""
    assert result.rates is not None
    names = [f"{start} to {end}" for start, end in pairwise(result.rates.ends)]
    free = np.full(result.inside.shape, np.inf)  # the bounds are on the change, not on its rate
    rates = replace(
        result, model=result.rates.values, unit=rate_unit(result), lower=-free, upper=free
    )
    _draw_models(path, rates, backdrop, names, f"{subject(result)} per year, by interval")


def _draw_models(
    path: Path, result: Result, backdrop: Backdrop, names: list[str], title: str
) -> None:
    models = [(names[at], result.model[at]) for at in spread_indices(len(names), MOST_DATES)]
    if len(models) < len(names):
        title += f" ({len(models)} of {len(names)})"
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
    """Draw a panel against time for each of: regions, their rates, gauges, volume, points."""
    applies = {
        _draw_regions: any(entry.get("by_date") for entry in region_entries(result)),
        _draw_region_rates: any(entry.get("by_interval") for entry in region_entries(result)),
        _draw_gauges: bool(_gauges(result)),
        _draw_volume: result.volumes is not None,
        _draw_points: True,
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
    ranges, band = result.uncertainty, None
    if ranges is not None and ranges.volume_low is not None and ranges.volume_high is not None:
        band = ranges.volume_low, ranges.volume_high
    _curve(axes, result, "", result.volumes, band)
    axes.set(title="Whole reservoir", ylabel=f"volume change ({rate('m³', result.per_year)})")


def _draw_regions(axes: Axes, result: Result) -> None:
    for entry in region_entries(result)[:MOST_CURVES]:
        mean, low, high = (
            np.array([on_date.get(key) for on_date in entry["by_date"]], float)
            for key in ("mean", "low", "high")
        )
        colour = _curve(axes, result, drawable(entry["name"], 30), mean, (low, high))
        for fit in result.fits:
            if fit.region == entry["name"]:
                _draw_readings(axes, fit, slice(None), color=colour, label=drawable(fit.name, 30))
    axes.set_title("Mean of each " + ("region" if result.summary.get("regions") else "compartment"))


def _draw_region_rates(axes: Axes, result: Result) -> None:
    assert result.rates is not None
    dates = np.repeat(result.rates.ends, 2)[1:-1]
    for entry in region_entries(result)[:MOST_CURVES]:
        mean, low, high = (
            np.array([values.get(key) for values in entry["by_interval"]], float).repeat(2)
            for key in ("rate", "low", "high")
        )
        _curve(axes, replace(result, dates=dates), "", mean, (low, high))
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(title="Their rates", ylabel=f"rate ({rate_unit(result)})")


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


def _gauges(result: Result) -> list[tuple[Fit, Array]]:
    """Each dated gauge that has a place: its set, and the indices of its readings."""
    return [
        (fit, np.flatnonzero((fit.x == x) & (fit.y == y)))
        for fit in result.placed_fits
        if KINDS[fit.kind].is_gauge and fit.date is not None
        for x, y in np.unique(np.c_[fit.x, fit.y], axis=0)
    ]


def _draw_gauges(axes: Axes, result: Result) -> None:
    gauges = _gauges(result)
    for fit, points in gauges[:MOST_CURVES]:
        first = points[0]
        label, place = drawable(station_name(fit, first), 30), (fit.x[first], fit.y[first])
        if fit.datum is not None:
            label += f", from {number(fit.datum[first, 0], result.unit)}"
        cell = _nearest_cell(result, [np.hypot(*place)] if result.geometry == "radial" else place)
        colour = _curve(axes, result, label, result.model[:, *cell], None)
        _draw_readings(axes, fit, points, color=colour)
    some = f" ({MOST_CURVES} of {len(gauges):,})" if len(gauges) > MOST_CURVES else ""
    axes.set_title(f"Gauges{some}: readings (triangles) and the model (lines)")


def _draw_readings(axes: Axes, fit: Fit, points: Array | slice, **style: Any) -> None:
    """Draw readings on their own dates, less any fitted first pressure."""
    assert fit.date is not None
    axes.plot(fit.date[points], fit.motion(fit.observed)[points, 0], "v", ms=5, mfc="none", **style)


def _place_label(result: Result, x: float, y: float = 0.0) -> str:
    return f"x = {x:.0f} m, y = {y:.0f} m" if result.is_map else f"x = {x:.0f} m"


def _curve(
    axes: Axes, result: Result, label: str, values: Array, band: Sequence[Array] | None
) -> Any:
    """Draw values by date with their range, and return the curve's colour."""
    (line,) = axes.plot(
        result.series_dates, values, "-" if result.rates else "o-", ms=4, label=label
    )
    if band is not None and np.isfinite(band).any():
        axes.fill_between(result.series_dates, *band, color=line.get_color(), alpha=0.2, lw=0)
    return line.get_color()


def _watched_cells(result: Result) -> list[tuple[int, ...]]:
    """The cell nearest to each watched point, or else the one where the model is largest."""
    if result.watched is None or not len(result.watched):
        return [_least_cell(result, -np.abs(result.model).max(axis=0))]
    return [_nearest_cell(result, point) for point in result.watched[:MOST_CURVES]]


def _nearest_cell(result: Result, place: Iterable[float]) -> tuple[int, ...]:
    squares = [np.square(at - value) for at, value in zip(result.places, place, strict=False)]
    return _least_cell(result, np.sum(squares, axis=0))


def _least_cell(result: Result, score: Array) -> tuple[int, ...]:
    cell = np.where(result.inside, score, np.inf).argmin()
    return tuple(map(int, np.unravel_index(cell, result.inside.shape)))
