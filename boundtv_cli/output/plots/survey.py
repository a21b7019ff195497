"""The data over the reservoir, before anything is solved."""

import math
from collections.abc import Sequence
from pathlib import Path

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.observations import Observations
from boundtv_cli.output.plots.backdrop import Backdrop
from boundtv_cli.output.plots.drawing.canvas import column, drawing, row
from boundtv_cli.output.plots.plot_series import (
    PlotSeries,
    draw_maps,
    draw_profile,
    map_view,
    split_into_series,
)

DataSeries = Sequence[tuple[PlotSeries, Array, Array | None]]
"""Series, each with its observed (N, C) table, and with the noise-free one if that is known."""


def draw_survey(path: Path, backdrop: Backdrop, sets: Sequence[Observations]) -> None:
    """Draw every set over the reservoir."""
    all_series = [
        (series, data.value, None)
        for data in sets
        for series in split_into_series(data, backdrop, data.per_year)
    ]
    draw_data(path, backdrop, all_series)


def draw_data(path: Path, backdrop: Backdrop, all_series: DataSeries) -> None:
    """Draw a panel for each series's observed table, with any noise-free table beside it."""
    if backdrop.is_map:
        _draw_data_maps(path, backdrop, all_series)
        return
    across = 2 if len(all_series) > 4 else 1
    rows = [row(2.4)] * math.ceil(len(all_series) / across)
    with drawing(path, [column(7.2 if across == 1 else 5)] * across, rows) as layout:
        for index, (series, observed, clean) in enumerate(all_series):
            axes = layout.panel(*divmod(index, across))
            axes.axvspan(*backdrop.x_edges[[0, -1]], color="#eeeeee", label="reservoir", zorder=0)
            curve = None if clean is None else ("noise-free", clean)
            draw_profile(axes, backdrop, series, observed, curve)


def _draw_data_maps(path: Path, backdrop: Backdrop, all_series: DataSeries) -> None:
    paired, width = any(clean is not None for *_, clean in all_series), 3.6
    across = 1 if paired else min(len(all_series), 2)
    groups = [all_series[start : start + across] for start in range(0, len(all_series), across)]
    # The maps of a row share a view, so that they are of one height.
    views = [map_view(backdrop, *(series for series, *_ in group)) for group in groups]
    columns = [column(width, bar=True)] * across
    if paired:
        columns = [column(width), column(width, labels=False, bar=True)]
    with drawing(path, columns, [row(width * v.aspect, title_lines=2) for v in views]) as layout:
        for down, (group, view) in enumerate(zip(groups, views, strict=True)):
            for first, (series, observed, clean) in enumerate(group):
                tables = {"observed": observed} | ({} if clean is None else {"noise-free": clean})
                panels = [layout.panel(down, first + at) for at in range(len(tables))]
                backdrops = [backdrop] * len(panels)
                draw_maps(layout, panels, backdrops, view, series, tables, signed=False)
