"""The data over the reservoir, before anything is solved."""

import math
from collections.abc import Sequence
from pathlib import Path

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.core.observations import Observations
from boundtv_cli.output.plots.drawing.canvas import column, drawing, row
from boundtv_cli.output.plots.ground import Ground
from boundtv_cli.output.plots.layers import PlotSeries, draw_maps, draw_profile, split

DataLayers = Sequence[tuple[PlotSeries, Array, Array | None]]
"""Layers, each with its observed (N, C) table, and with the noise-free one if that is known."""


def draw_survey(
    path: Path,
    *,
    sets: Sequence[Observations],
    x_edges: Array,
    y_edges: Array | None,
    outline: Sequence[Array],
    faults: Sequence[Array],
    corners: Array | None = None,
    inside: Mask | None = None,
) -> None:
    """Draw every set over the reservoir. A simulator grid needs its `corners` and `inside`."""
    ground = Ground(x_edges, y_edges, outline, faults, corners=corners, inside=inside)
    layers = [
        (layer, data.value, None) for data in sets for layer in split(data, ground, data.per_year)
    ]
    draw_data(path, ground, layers)


def draw_data(path: Path, ground: Ground, layers: DataLayers) -> None:
    """Draw a panel for each layer's observed table, with any noise-free table beside it."""
    if ground.is_map:
        _draw_data_maps(path, ground, layers)
        return
    across = 1 + (len(layers) > 4)
    rows = [row(2.4)] * math.ceil(len(layers) / across)
    with drawing(path, [column(7.2 if across == 1 else 5)] * across, rows) as sheet:
        for index, (layer, observed, clean) in enumerate(layers):
            axes = sheet.panel(*divmod(index, across))
            axes.axvspan(*ground.x_edges[[0, -1]], color="#eeeeee", label="reservoir", zorder=0)
            curve = None if clean is None else ("noise-free", clean)
            draw_profile(axes, ground, layer, observed, curve)


def _draw_data_maps(path: Path, ground: Ground, layers: DataLayers) -> None:
    paired, width = any(clean is not None for *_, clean in layers), 3.6
    across = 1 if paired else min(len(layers), 2)
    groups = [layers[start : start + across] for start in range(0, len(layers), across)]
    # The maps of a row share a view, so that they are of one height.
    views = [ground.view(*(layer.places for layer, *_ in group)) for group in groups]
    columns = [column(width, bar=True)] * across
    if paired:
        columns = [column(width), column(width, labels=False, bar=True)]
    with drawing(path, columns, [row(width * v.aspect, title_lines=2) for v in views]) as sheet:
        for down, (group, view) in enumerate(zip(groups, views, strict=True)):
            for first, (layer, observed, clean) in enumerate(group):
                tables = {"observed": observed} | ({} if clean is None else {"noise-free": clean})
                panels = [sheet.panel(down, first + at) for at in range(len(tables))]
                draw_maps(sheet, panels, ground, view, layer, tables, signed=False)
