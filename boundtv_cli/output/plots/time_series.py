"""A time series: the model and its rates, and its regions, gauges and volume against time."""

import math
from collections.abc import Iterator, Mapping, Sequence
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
from boundtv_cli.problem.result import Rates, Result

# What a figure can hold and stay legible. Both are judgements.
MOST_DATES = 12
MOST_CURVES = 10
READING: dict[str, Any] = {"marker": "v", "linestyle": "", "ms": 5, "mfc": "none"}


def draw_dates(path: Path, result: Result, backdrop: Backdrop, rates: Rates | None = None) -> None:
    """Draw the model on each date, or else its `rates`; of many, only evenly spread ones."""
    names, title = list(map(str, result.series_dates)), f"{subject(result)} by date"
    if rates is not None:
        names = [f"{start} to {end}" for start, end in pairwise(rates.ends)]
        title = f"{subject(result)} per year, by interval"
        free = np.full(result.inside.shape, np.inf)  # the bounds are not on the rates
        unit = rate_unit(result)
        result = replace(result, model=rates.values, unit=unit, lower=-free, upper=free)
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
        _draw_gauges: any(KINDS[fit.kind].is_gauge for fit in result.placed_fits),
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
    ranges = result.uncertainty
    band = [] if ranges is None else [ranges.volume_low, ranges.volume_high]
    _curve(axes, result.series_dates, "", result.volumes, *band)
    axes.set(title="Whole reservoir", ylabel=f"volume change ({rate('m³', result.per_year)})")


def _draw_regions(axes: Axes, result: Result) -> None:
    dates = result.series_dates
    for entry in region_entries(result)[:MOST_CURVES]:
        mean, *band = _columns(entry["by_date"], "mean", "low", "high")
        colour = _curve(axes, dates, drawable(entry["name"], 30), mean, *band)
        for fit in result.fits:
            if fit.region == entry["name"] and fit.date is not None:
                # What the readings count from, be it a first pressure or a date, is taken off.
                on_curve = np.interp(fit.date.astype(int), dates.astype(int), mean)
                zero, label = np.mean(fit.predicted[:, 0] - on_curve), drawable(fit.name, 30)
                axes.plot(fit.date, fit.observed - zero, color=colour, label=label, **READING)
    axes.set_title("Mean of each " + ("region" if result.summary.get("regions") else "compartment"))


def _draw_region_rates(axes: Axes, result: Result) -> None:
    for entry in region_entries(result)[:MOST_CURVES]:
        ends = np.array([[at["start"], at["end"]] for at in entry["by_interval"]], "datetime64[D]")
        rates = _columns(entry["by_interval"], "rate", "low", "high")
        _curve(axes, ends.ravel(), "", *rates.repeat(2, axis=1))
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(title="Their rates", ylabel=f"rate ({rate_unit(result)})")


def _columns(rows: Sequence[Mapping[str, Any]], *keys: str) -> Array:
    return np.array([[values.get(key) for values in rows] for key in keys], float)


def _draw_points(axes: Axes, result: Result) -> None:
    ranges, truth = result.uncertainty, result.truth
    if truth is not None and truth.shape != result.model.shape:
        truth = None  # it is known for one date only
    for cell in _watched_cells(result):
        over_time: Any = (slice(None), *cell)
        label = ", ".join(f"{'xy'[n]} = {at[cell]:.0f} m" for n, at in enumerate(result.places))
        band = [] if ranges is None else [ranges.low[over_time], ranges.high[over_time]]
        colour = _curve(axes, result.series_dates, label, result.model[over_time], *band)
        if truth is not None:
            axes.plot(result.series_dates, truth[over_time], ":", color=colour)
    if truth is not None:
        axes.plot([], [], ":", color="black", label="true model")
    axes.set_title("Single cells")


def _draw_gauges(axes: Axes, result: Result) -> None:
    gauges = [
        (fit, fit.date, x, y)
        for fit in result.placed_fits
        if KINDS[fit.kind].is_gauge and fit.date is not None
        for x, y in np.unique(np.c_[fit.x, fit.y], axis=0)
    ]
    for fit, date, x, y in gauges[:MOST_CURVES]:
        (points,) = np.nonzero((fit.x == x) & (fit.y == y))
        points = points[np.argsort(date[points])]
        label = drawable(station_name(fit, points[0]), 30)
        if fit.datum is not None:
            label += f", from {number(fit.datum[points[0], 0], 'MPa')}"
        colour = _curve(axes, date[points], label, fit.motion(fit.predicted)[points, 0])
        axes.plot(date[points], fit.motion(fit.observed)[points, 0], color=colour, **READING)
    some = f" ({MOST_CURVES} of {len(gauges):,})" if len(gauges) > MOST_CURVES else ""
    axes.set_title(f"Gauges{some}: readings (triangles) and the model (lines)")


def _curve(axes: Axes, dates: Array, label: str, values: Any, *band: Any) -> Any:
    """Draw values by date, with any known ends of their range, and return the curve's colour."""
    (line,) = axes.plot(dates, values, ".-" if len(dates) <= MOST_DATES else "-", label=label)
    if np.isfinite(np.array(band, float)).any():
        axes.fill_between(dates, *band, color=line.get_color(), alpha=0.2, lw=0)
    return line.get_color()


def _watched_cells(result: Result) -> Iterator[tuple[int, ...]]:
    """The cell nearest to each watched point."""
    for point in [] if result.watched is None else result.watched[:MOST_CURVES]:
        squares = sum((at - value) ** 2 for at, value in zip(result.places, point, strict=False))
        cell = np.where(result.inside, squares, np.inf).argmin()
        yield tuple(map(int, np.unravel_index(cell, result.inside.shape)))
