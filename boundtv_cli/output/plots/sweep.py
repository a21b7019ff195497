"""The runs of a sweep against a swept key, and the L-curve when that key is α."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from boundtv_cli.core.arrays import Array, Mask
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
"""The curves that the legend names, and the points that the L-curve does. A judgement."""
MOST_NAMED_TICKS = 12
"""The slanted names that fit under a panel without touching."""


class _Runs(NamedTuple):
    """A sweep's runs, in the order of `sweep.csv`. A failed run has NaN for its numbers."""

    swept: Array
    """The value of the key on the x axis, or its index in `names`."""
    names: list[str]
    """The key's values, if they are not all numbers."""
    misfit: Array
    tv: Array
    unusable: Mask
    curves: dict[str, list[int]]
    """For each combination of the other keys, its runs that have a result, in order along x."""


def draw_sweep(path: Path, columns: Mapping[str, Sequence[Any]], keys: Sequence[str]) -> None:
    """Draw the columns of `sweep.csv`, with a curve for each combination of the other keys.

    The x axis has α if that is swept, and otherwise the key with the most values.
    """
    x_key = ALPHA if ALPHA in keys else max(keys, key=lambda key: len(set(columns[key])))
    runs = _read_runs(columns, keys, x_key)
    has_l_curve = x_key == ALPHA
    count = 3 if has_l_curve else 2
    rows = [row(3.0)._replace(after=1.4) if runs.names else row(3.0)]
    title = "" if runs.curves else "No run has a result"
    with drawing(path, [column(3.1)._replace(after=0.3)] * count, rows, title) as layout:
        panels = [layout.panel(0, across) for across in range(count)]
        if has_l_curve:
            _draw_l_curve(panels.pop(0), runs)
        for axes, values, label in zip(
            panels, (runs.misfit, runs.tv), ("misfit", "TV"), strict=True
        ):
            _draw_curves(axes, runs.swept, values, runs)
            axes.set(xlabel="α" if has_l_curve else drawable(x_key), ylabel=label)
            if runs.names:
                ticks = spread_indices(len(runs.names), MOST_NAMED_TICKS)
                labels = [drawable(runs.names[tick], 24) for tick in ticks]
                axes.set_xticks(ticks, labels, rotation=30, ha="right", rotation_mode="anchor")


def _read_runs(columns: Mapping[str, Sequence[Any]], keys: Sequence[str], x_key: str) -> _Runs:
    swept, names = _numbers(columns["alpha" if x_key == ALPHA else x_key]), []
    if x_key != ALPHA and not np.isfinite(swept).all():
        names = list(dict.fromkeys(columns[x_key]))
        swept = np.array([names.index(value) for value in columns[x_key]], float)
    misfit = _numbers(columns["misfit"])
    curves: dict[str, list[int]] = {}
    for run in np.argsort(swept, kind="stable"):
        if np.isfinite(misfit[run]):
            label = ", ".join(f"{key}={columns[key][run]}" for key in keys if key != x_key)
            curves.setdefault(label, []).append(int(run))
    unusable = np.array([verdict == "unusable" for verdict in columns["verdict"]])
    return _Runs(swept, names, misfit, _numbers(columns["tv"]), unusable, curves)


def _draw_l_curve(axes: Axes, runs: _Runs) -> None:
    """Draw TV against the misfit, and write α beside the points of the first curve."""
    _draw_curves(axes, runs.misfit, runs.tv, runs)
    axes.set(xlabel="misfit", ylabel="TV", title="L-curve")
    axes.margins(0.25, 0.1)  # room for the labels
    first = np.array(next(iter(runs.curves.values()), []), int)
    for run in first[spread_indices(len(first), MOST_LABELS)].tolist():
        place, text = (runs.misfit[run], runs.tv[run]), f"α = {number(runs.swept[run])}"
        axes.annotate(text, place, (4, 4), textcoords="offset points", fontsize=8)


def _draw_curves(axes: Axes, x: Array, y: Array, runs: _Runs) -> None:
    """Draw one value per run against another, and cross the runs that are unusable."""
    for label, curve in runs.curves.items():
        named = label and len(runs.curves) <= MOST_LABELS
        axes.plot(x[curve], y[curve], "o-", ms=4, label=drawable(label, 50) if named else None)
    crossed = runs.unusable & np.isfinite(y)
    if crossed.any():
        axes.plot(x[crossed], y[crossed], "x", color=GREY, ms=9, label="unusable")
    log_if_wide(axes, "x")
    log_if_wide(axes, "y")


def _numbers(values: Sequence[Any]) -> Array:
    def parse(value: Any) -> float:
        try:
            return float(value)
        except (TypeError, ValueError):
            return math.nan

    return np.array([parse(value) for value in values])
