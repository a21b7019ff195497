"""The runs of a sweep against a swept key, and the L-curve when that key is α."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.text import number
from boundtv_cli.output.plots.drawing.canvas import (
    column,
    drawing,
    log_if_wide,
    row,
    spread_indices,
)
from boundtv_cli.output.plots.drawing.colours import GREY
from boundtv_cli.output.plots.drawing.fonts import drawable

ALPHA = "inversion.alpha"
MOST_LABELS = 10
"""The curves that the key names, and the points that the L-curve does. A judgement."""


def draw_sweep(path: Path, columns: Mapping[str, Sequence[Any]], keys: Sequence[str]) -> None:
    """Draw the columns of `sweep.csv`, with a curve for each combination of the other keys."""
    main = ALPHA if ALPHA in keys else max(keys, key=lambda key: len(set(columns[key])))
    x, names = _numbers(columns["alpha" if main == ALPHA else main]), None
    if main != ALPHA and not np.isfinite(x).all():
        names = list(dict.fromkeys(columns[main]))
        x = np.array([names.index(value) for value in columns[main]], float)
    misfit, tv = _numbers(columns["misfit"]), _numbers(columns["tv"])
    short = np.array([status != "converged" for status in columns["status"]])
    curves: dict[str, list[int]] = {}
    for run in np.argsort(x, kind="stable"):
        if np.isfinite(misfit[run]):
            label = ", ".join(f"{key}={columns[key][run]}" for key in keys if key != main)
            curves.setdefault(label, []).append(int(run))

    along = "α" if main == ALPHA else drawable(main)
    views = [(x, along, misfit, "misfit"), (x, along, tv, "TV")]
    if main == ALPHA:
        views.insert(0, (misfit, "misfit", tv, "TV"))
    rows = [row(3.0) if names is None else row(3.0)._replace(after=1.4)]
    title = "" if curves else "No run has a result"
    with drawing(path, [column(3.1)._replace(after=0.3)] * len(views), rows, title) as layout:
        grid = [layout.panel(0, across) for across in range(len(views))]
        for axes, (across, xlabel, up, ylabel) in zip(grid, views, strict=True):
            _draw_curves(axes, across, up, curves, short)
            axes.set(xlabel=xlabel, ylabel=ylabel)
            if names is not None:
                ticks = spread_indices(len(names), 2 * MOST_LABELS)
                labels = [drawable(names[tick], 24) for tick in ticks]
                axes.set_xticks(ticks, labels)
                axes.xaxis.slanted = True  # type: ignore[attr-defined]
        if main == ALPHA:
            grid[0].set_title("L-curve")
            first = np.array(next(iter(curves.values()), []), int)
            for run in first[spread_indices(len(first), MOST_LABELS)]:
                place, text = (misfit[run], tv[run]), f"α = {number(x[run])}"
                grid[0].annotate(text, place, (4, 4), textcoords="offset points", fontsize=8)


def _draw_curves(
    axes: Axes, x: Array, y: Array, curves: dict[str, list[int]], short: Array
) -> None:
    for label, rows in curves.items():
        named = label and len(curves) <= MOST_LABELS
        axes.plot(x[rows], y[rows], "o-", ms=4, label=drawable(label, 50) if named else None)
    if (short := short & np.isfinite(y)).any():
        axes.plot(x[short], y[short], "x", color=GREY, ms=9, label="not converged")
    log_if_wide(axes, "x")
    log_if_wide(axes, "y")


def _numbers(values: Sequence[Any]) -> Array:
    def parse(value: Any) -> float:
        try:
            return float(value)
        except (TypeError, ValueError):
            return math.nan

    return np.array([parse(value) for value in values])
