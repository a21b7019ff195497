"""The observed motion, split into each reservoir's part and what is left."""

import math
from pathlib import Path

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.text import number
from boundtv_cli.output.plots.backdrop import Backdrop
from boundtv_cli.output.plots.drawing.canvas import column, drawing, label_edges, row
from boundtv_cli.output.plots.drawing.fonts import drawable
from boundtv_cli.output.plots.fit import ROWS_PER_PAGE
from boundtv_cli.output.plots.plot_series import PlotSeries, draw_maps, draw_profile, map_view
from boundtv_cli.output.reservoirs import reservoir_names
from boundtv_cli.output.statements import peak
from boundtv_cli.problem.result import Fit, Result

Tables = dict[str, Array]
TITLE = "The motion, split between the reservoirs"


def draw_parts(path: Path, result: Result, fit: Fit, series: PlotSeries) -> None:
    """Draw one series of motion less its nuisance terms, each part, and the rest, to one scale."""
    assert fit.parts is not None
    left = fit.observed - fit.predicted
    # The numbers keep two names apart that are alike as far as they are shown.
    names = [f"{n}. {drawable(name, 24)}" for n, name in enumerate(reservoir_names(result), 1)]
    parts = dict(zip(names, fit.parts, strict=True))
    tables = {"observed": fit.parts.sum(axis=0) + left, **parts, "what is left": left}
    backdrops = [Backdrop.of(one) for one in (result, *result.reservoirs, result)]
    draw = _draw_maps if result.is_map else _draw_profiles
    draw(path, series, backdrops, tables)


def _draw_maps(path: Path, series: PlotSeries, backdrops: list[Backdrop], tables: Tables) -> None:
    """Draw a map of each table over its own backdrop, in a block that is about square."""
    view = map_view(backdrops[0], series)
    tables = {f"{name}\nup to {_largest(series, table)}": table for name, table in tables.items()}
    across = math.ceil(math.sqrt(len(tables)))
    down, width = math.ceil(len(tables) / across), 3.1 if across == 2 else 2.4
    columns = [column(width, labels=at == 0, bar=at == across - 1) for at in range(across)]
    rows = [row(width * view.aspect, labels=at == down - 1, title_lines=3) for at in range(down)]
    with drawing(path, columns, rows, TITLE) as layout:
        panels = [layout.panel(*divmod(index, across)) for index in range(len(tables))]
        draw_maps(layout, panels, backdrops, view, series, tables, signed=True)
        label_edges(panels, across)


def _largest(series: PlotSeries, table: Array) -> str:
    """The size of the largest value or arrow but for outliers, which a pale map does not show."""
    vectors = series.take(table).reshape(len(series.points), -1)[series.inliers]
    return number(peak(np.linalg.norm(vectors, axis=1)), series.unit, 2)


def _draw_profiles(
    path: Path, series: PlotSeries, backdrops: list[Backdrop], tables: Tables
) -> None:
    """Draw a panel for each table after the first, as a curve beside the first's points."""
    (_, observed), *curves = tables.items()
    across = math.ceil(len(curves) / ROWS_PER_PAGE)
    down = math.ceil(len(curves) / across)
    columns = [column(7.2 if across == 1 else 4.6, labels=at == 0) for at in range(across)]
    rows = [row(1.6, labels=at == down - 1) for at in range(down)]
    with drawing(path, columns, rows, TITLE) as layout:
        panels = [layout.panel(*divmod(index, across)) for index in range(len(curves))]
        for axes, backdrop, (name, table) in zip(panels, backdrops[1:], curves, strict=True):
            draw_profile(axes, backdrop, series, observed, ("the part named above", table))
            axes.set_title(f"{axes.get_title()}: {name}")
        limits = np.array([(axes.get_xlim(), axes.get_ylim()) for axes in panels])
        x, y = zip(limits[..., 0].min(axis=0), limits[..., 1].max(axis=0), strict=True)
        for axes in panels:
            axes.set(xlim=x, ylim=y)
        label_edges(panels, across)
