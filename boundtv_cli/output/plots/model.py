"""The model, as a profile or as maps, and its difference from the prior."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.kinds import KINDS
from boundtv_cli.core.text import number
from boundtv_cli.output.plots.backdrop import Backdrop, Mark
from boundtv_cli.output.plots.drawing.canvas import axis_label, column, drawing, label_edges, row
from boundtv_cli.output.plots.drawing.colours import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    ColourScale,
    scale_for,
    scale_for_bulk,
)
from boundtv_cli.output.plots.drawing.fonts import drawable
from boundtv_cli.output.plots.plot_series import split_into_series
from boundtv_cli.output.statements import last_date_phrase, peak, range_name, region_names
from boundtv_cli.problem.result import Result

Maps = Sequence[tuple[str, Array]]
"""Titles, each with a value per cell."""

MOST_NAMES = 12
"""The regions that are named on a plot; more would hide it. A judgement."""
AT_BOUND = 1e-6
"""A cell is hatched when it is within this share of the model's peak of a bound. A judgement."""


def draw_model(path: Path, result: Result, backdrop: Backdrop) -> None:
    """Draw the model at its last date, with the bounds, regions, gauges and any true model."""
    model = result.latest(result.model)
    title = f"{subject(result)}{last_date_phrase(result)}"
    if not backdrop.is_map:
        with profile(path) as axes:
            backdrop.steps(axes, model, color=BLUE, linewidth=1.8, label="model", zorder=3)
            if result.uncertainty is not None:
                draw_range(axes, result)
            _draw_gauges(axes, result, backdrop)
            frame_model_profile(axes, result, backdrop, title)
            _name_regions(axes, result)
        return

    maps = [(title, model)]
    if result.truth is not None:
        maps.append((f"True {result.quantity}", result.truth))
    slack, seen = AT_BOUND * peak(model), ~result.unseen  # unseen cells have another hatching
    marks = [
        Mark(f"at the {side} bound", seen & (np.abs(model - bound) <= slack), pattern)
        for side, bound, pattern in (("lower", result.lower, ".."), ("upper", result.upper, "//"))
    ]
    if result.summary.get("regions"):
        marks += [Mark("region", cells, "edge") for cells in result.regions[:MOST_NAMES]]
    width = 5.4 if len(maps) == 1 else 4.2
    with model_maps(path, result, backdrop, maps, len(maps), width, marks=marks) as first:
        _draw_gauges(first, result, backdrop)
        _name_regions(first, result)


def draw_prior(path: Path, result: Result, backdrop: Backdrop) -> None:
    """Draw the prior, and the model minus the prior: where the data disagree with it."""
    assert result.prior is not None
    prior, model = latest_inside(result, result.prior), latest_inside(result, result.model)
    titles = f"Prior{last_date_phrase(result)}", f"Inverted − prior{last_date_phrase(result)}"
    if backdrop.is_map:
        label = model_label(result)
        maps = [
            (titles[0], prior, scale_for(prior, model), label),
            (titles[1], model - prior, scale_for(model - prior, signed=True), label),
        ]
        draw_separate_maps(path, backdrop, maps)
        return
    with drawing(path, [column(7.2)], [row(2.4), row(1.8)]) as layout:
        top, below = layout.panel(0), layout.panel(1)
        backdrop.steps(top, model, color=BLUE, linewidth=1.8, label="model")
        backdrop.steps(top, prior, color=GREEN, label="prior")
        frame_model_profile(top, result, backdrop, titles[0])
        backdrop.steps(below, model - prior, color=ORANGE)
        below.axhline(0, color=GREY, linewidth=0.8)
        below.set(title=titles[1], ylabel=model_label(result), xlim=top.get_xlim())
        backdrop.frame_profile(below)


def latest_inside(result: Result, values: Array) -> Array:
    """The latest values, with NaN outside the reservoir."""
    return np.where(result.inside, result.latest(values), np.nan)


def subject(result: Result) -> str:
    """What the model is, as a title, such as "Pressure change"."""
    return result.quantity.capitalize() + (" rate" if result.per_year else "")


def model_label(result: Result) -> str:
    """The model's quantity and unit, for an axis."""
    return axis_label(result.quantity, result.unit)


@contextmanager
def profile(path: Path) -> Iterator[Axes]:
    """Yield the one panel of a figure of a profile, and then save the figure."""
    with drawing(path, [column(7.2)], [row(3.0)]) as layout:
        yield layout.panel()


def draw_range(axes: Axes, result: Result) -> None:
    """Shade each cell's 90% range along a profile."""
    assert result.uncertainty is not None
    ends = result.uncertainty.low, result.uncertainty.high
    low, high = (np.repeat(result.latest(values), 2) for values in ends)
    x = np.repeat(result.x_edges, 2)[1:-1]
    axes.fill_between(x, low, high, color=BLUE, alpha=0.22, linewidth=0, label=range_name(result))


def frame_model_profile(
    axes: Axes, result: Result, backdrop: Backdrop, title: str, truth: bool = True
) -> None:
    """Add the truth, the bounds and the labels to curves of the model."""
    if truth and result.truth is not None:
        values = result.latest(result.truth)
        backdrop.steps(axes, values, color="black", linewidth=1, label="true model", zorder=1.9)
    low, high = axes.get_ylim()
    for bound in (result.lower, result.upper):
        # A bound far from the model would flatten it.
        near = result.inside & (bound > 2 * low - high) & (bound < 2 * high - low)
        if near.any():
            values = np.where(near, bound, np.nan)
            backdrop.steps(axes, values, color=GREY, linewidth=1, linestyle=":", label="bounds")
    backdrop.frame_profile(axes)
    axes.set(title=title, ylabel=model_label(result))


@contextmanager
def model_maps(
    path: Path,
    result: Result,
    backdrop: Backdrop,
    maps: Maps,
    across: int,
    width: float,
    *,
    title: str = "",
    marks: Sequence[Mark] = (),
    bar: tuple[ColourScale, str] | None = None,
) -> Iterator[Axes]:
    """Draw titled maps, `across` to a row and each `width` inches wide, on one colour scale.

    The scale is that of the model's quantity, unless `bar` gives another with its label. The first
    map has the `marks`, and is yielded for more to be drawn on it before the figure is saved.
    """
    shown = [latest_inside(result, values) for _, values in maps]
    scale, label = bar or (scale_for_bulk(*shown), model_label(result))
    if not bar and peak(shown) > max(-scale.low, scale.high):
        label += f", off the scale up to ±{number(peak(shown))}"
    view, down = backdrop.view(), math.ceil(len(maps) / across)
    lines = 1 + max(name.count("\n") for name, _ in maps)
    columns = [column(width, labels=at == 0, bar=at == across - 1) for at in range(across)]
    rows = [
        row(width * view.aspect, labels=at == down - 1, title_lines=lines) for at in range(down)
    ]
    with drawing(path, columns, rows, title) as layout:
        panels = [layout.panel(*divmod(index, across)) for index in range(len(maps))]
        for index, (axes, (name, _)) in enumerate(zip(panels, maps, strict=True)):
            backdrop.paint(layout, axes, view, (shown[index], scale), () if index else marks)
            axes.set_title(name)
        label_edges(panels, across)
        layout.colour_bar(panels[min(across, len(maps)) - 1], scale, label, *shown)
        yield panels[0]


def draw_separate_maps(
    path: Path,
    backdrop: Backdrop,
    maps: Sequence[tuple[str, Array, ColourScale, str]],
    heading: str = "",
) -> None:
    """Draw maps two to a row. Each has a title, a value per cell, a scale and the scale's label."""
    view, width = backdrop.view(), 3.5
    rows = [row(width * view.aspect)] * math.ceil(len(maps) / 2)
    with drawing(path, [column(width, bar=True)] * 2, rows, heading) as layout:
        for index, (title, values, scale, label) in enumerate(maps):
            axes = layout.panel(*divmod(index, 2))
            backdrop.paint(layout, axes, view, (values, scale))
            axes.set_title(title)
            layout.colour_bar(axes, scale, label)


def region_labels(result: Result) -> list[tuple[str, float, float]]:
    """Each region's name, or each compartment's number, with the x and y of its central cell."""
    labels = []
    for name, cells in zip(region_names(result)[:MOST_NAMES], result.regions, strict=False):
        if cells.any():
            places = np.array([at[cells] for at in result.places]).T
            middle = places[np.square(places - places.mean(axis=0)).sum(axis=1).argmin()]
            labels.append((name, float(middle[0]), float(middle[1]) if result.is_map else 0.0))
    return labels


def _draw_gauges(axes: Axes, result: Result, backdrop: Backdrop) -> None:
    """Mark each pressure gauge: at its place on a map, and at its last reading on a profile."""
    for fit in result.placed_fits:
        if KINDS[fit.kind].is_gauge:
            (series,) = split_into_series(fit, backdrop, result.per_year)
            x, y = series.places
            if not backdrop.is_map:
                x = np.hypot(x, y) if backdrop.radial else x
                y = series.take(fit.motion(fit.observed))
            axes.plot(x, y, "v", ms=7, mfc="white", mec="black", label="pressure gauge", zorder=5)


def _name_regions(axes: Axes, result: Result) -> None:
    """Write each region's name at its centre on a map, and above the curves on a profile."""
    labels = region_labels(result)
    if labels and not result.is_map:
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + 0.08 * (high - low))
    if labels and not result.summary.get("regions"):
        axes.plot([], [], " ", label="numbers: compartments")
    for name, x, y in labels:
        axes.annotate(
            drawable(name, 20),
            (x, y if result.is_map else 0.95),
            xycoords="data" if result.is_map else ("data", "axes fraction"),
            ha="center",
            va="center",
            fontsize=8,
            bbox={"boxstyle": "round,pad=0.2", "facecolor": "white", "alpha": 0.85, "lw": 0},
            zorder=6,
        )
