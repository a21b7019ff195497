"""The elastic layers that were assumed, with the reservoir's place among them."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from boundtv_cli.core.arrays import Array
from boundtv_cli.output.plots.drawing.canvas import column, distance_axis, drawing, log_if_wide, row
from boundtv_cli.output.plots.drawing.colours import BLUE, GREY, ORANGE
from boundtv_cli.problem.summary import Assumptions


def draw_earth(path: Path, assumed: Assumptions, log: Array | None = None) -> None:
    """Draw the layers' E and ν against depth, over any `log` of (depth, E, ν) that gave them."""
    layers, basement = assumed["layers"], assumed.get("basement_m")
    reservoir = _reservoir_depths(assumed)
    tops = [layer["top"] for layer in layers]
    bottom = 1.2 * max(tops[-1], basement or 0.0, *reservoir) or 1.0
    if log is not None:
        bottom = max(bottom, 1.05 * log[0, -1])
    # The top and the base of each layer in turn.
    edges = np.repeat([min(tops[0], 0.0), *tops[1:], basement or bottom], 2)[1:-1]
    moduli = [layer["young_mpa"] for layer in layers]
    ratios = [layer["poisson"] for layer in layers]
    columns = [column(3.6)._replace(after=0.25), column(2.2, labels=False)]
    with drawing(path, columns, [row(3.4 if log is None else 6.5)]) as layout:
        left, right = layout.panel(0, 0), layout.panel(0, 1)
        for curve, (axes, values) in enumerate(((left, moduli), (right, ratios)), 1):
            _shade_layers(axes, edges, reservoir, basement, bottom)
            if log is not None:
                axes.plot(log[curve], log[0], ".", color=GREY, markersize=1, alpha=0.5)
                layout.add_to_legend("samples of the log", color=GREY, marker=".", linestyle="")
            axes.plot(np.repeat(values, 2), edges, color=BLUE, linewidth=1.8)
        left.set(xlabel="Young's modulus (MPa)", title="The earth's layers")
        log_if_wide(left, "x")
        if left.get_xscale() == "linear":
            left.set_xlim(0, 1.1 * left.dataLim.x1)
        distance_axis(left.yaxis, "depth", bottom)
        right.set(
            xlabel="Poisson's ratio", xlim=(min(0, right.dataLim.x0), max(0.5, right.dataLim.x1))
        )
        right.yaxis.set_visible(False)


def _reservoir_depths(assumed: Assumptions) -> list[float]:
    """The reservoir's shallowest top and deepest base in metres, or nothing if they are unknown."""
    depths, half = assumed.get("depth_m"), max(assumed.get("thickness_m") or [0.0]) / 2
    return [depths[0] - half, depths[-1] + half] if depths else []


def _shade_layers(
    axes: Axes, edges: Array, reservoir: list[float], basement: float | None, bottom: float
) -> None:
    """Shade the layers, the reservoir and any basement, on a depth axis that ends at `bottom`."""
    for index, (top, base) in enumerate(edges.reshape(-1, 2)):
        axes.axhspan(top, base, color=("#f3f0e8", "#e7e2d4")[index % 2], linewidth=0)
    if reservoir:
        axes.axhspan(reservoir[0], reservoir[1], color=ORANGE, alpha=0.4, label="reservoir")
    if basement:
        axes.axhspan(basement, bottom, fc="#d0d0d0", ec=GREY, hatch="//", label="rigid basement")
    axes.set_ylim(bottom, edges[0])
