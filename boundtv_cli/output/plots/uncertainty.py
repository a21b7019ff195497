"""How far the model can be believed: its uncertainty, and what the stations resolve."""

from pathlib import Path

import numpy as np

from boundtv_cli.core.text import number
from boundtv_cli.output.plots.backdrop import Backdrop
from boundtv_cli.output.plots.drawing.canvas import column, drawing, row
from boundtv_cli.output.plots.drawing.colours import BLUE, GREY, ColourScale, scale_for
from boundtv_cli.output.plots.model import (
    draw_range,
    draw_separate_maps,
    frame_model_profile,
    latest_inside,
    model_label,
    model_maps,
)
from boundtv_cli.output.statements import last_date_phrase, range_name
from boundtv_cli.problem.result import Result

CHANCE = "chance of a boundary"
RECOVERED = "share of the contrast recovered"


def draw_uncertainty(path: Path, result: Result, backdrop: Backdrop) -> None:
    """Draw each cell's 90% range, and the chance of a compartment boundary beside it."""
    ranges, when = result.uncertainty, last_date_phrase(result)
    assert ranges is not None
    chance = result.latest(ranges.boundary_x)
    if backdrop.is_map:
        if ranges.boundary_y is not None:
            chance = np.maximum(chance, result.latest(ranges.boundary_y))
        low, high = latest_inside(result, ranges.low), latest_inside(result, ranges.high)
        scale, label = scale_for(low, high), model_label(result)
        widths = scale_for(high - low, np.zeros(1))._replace(name="magma_r")
        maps = [
            (f"Low end of the range (5%){when}", low, scale, label),
            (f"High end of the range (95%){when}", high, scale, label),
            (f"Width of the range{when}", high - low, widths, label),
            (f"Boundaries{when}", chance, ColourScale("Blues", 0, 1), CHANCE),
        ]
        draw_separate_maps(path, backdrop, maps, f"Each cell: {range_name(result)}")
        return
    with drawing(path, [column(7.2)], [row(2.8), row(1.5, title_lines=0)]) as layout:
        top, below = layout.panel(0), layout.panel(1)
        draw_range(top, result)
        backdrop.steps(top, result.latest(result.model), color=BLUE, label="model")
        frame_model_profile(top, result, backdrop, f"Uncertainty{when}")
        below.vlines(result.x_edges[1:], 0, chance, color="black")
        below.set(xlim=top.get_xlim(), ylim=(0, 1.03), ylabel=CHANCE)
        backdrop.frame_profile(below)


def draw_resolution(path: Path, result: Result, backdrop: Backdrop) -> None:
    """Draw the share recovered at each place, for each size and contrast of test compartment."""
    recovery = result.resolution
    assert recovery is not None
    sizes = [f"{number(size, 'm', 6)} wide" for size in recovery.sizes]
    contrasts = [f"contrast {number(contrast, result.unit)}" for contrast in recovery.contrasts]
    title = "Recovery of test compartments"
    if backdrop.is_map:
        maps = [
            (f"{size}\n{contrast}", recovery.recovered[i, j])
            for j, contrast in enumerate(contrasts)
            for i, size in enumerate(sizes)
        ]
        bar = ColourScale("viridis", 0, 1), RECOVERED
        with model_maps(path, result, backdrop, maps, len(sizes), 2.3, title=title, bar=bar):
            return
    with drawing(path, [column(7.2)], [row(1.3)] * len(sizes), title) as layout:
        for down, (size, shares) in enumerate(zip(sizes, recovery.recovered, strict=True)):
            axes = layout.panel(down)
            for contrast, share in zip(contrasts, shares, strict=True):
                backdrop.steps(axes, share, label=contrast)
            axes.axhline(0.5, color=GREY, linestyle=":", label="seen above this")
            axes.update_datalim([(result.x_edges[0], 0), (result.x_edges[-1], 1)])
            axes.autoscale_view()
            backdrop.frame_profile(axes)
            axes.set(title=size, ylabel="share recovered")
