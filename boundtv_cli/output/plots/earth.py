"""The elastic layers that were assumed, with the reservoir's place among them."""

from pathlib import Path

import numpy as np

from boundtv_cli.output.plots.drawing.canvas import column, distance_axis, drawing, log_if_wide, row
from boundtv_cli.output.plots.drawing.colours import BLUE, GREY, ORANGE
from boundtv_cli.problem.summary import Assumptions


def draw_earth(path: Path, assumed: Assumptions) -> None:
    """Draw Young's modulus and Poisson's ratio against depth."""
    layers, basement = assumed["layers"], assumed.get("basement_m")
    half = max(assumed.get("thickness_m") or [0.0]) / 2
    depths = assumed.get("depth_m")
    tops = [layer["top"] for layer in layers]
    bottom = 1.2 * max(tops[-1], basement or 0.0, max(depths or [0.0]) + half) or 1.0
    edges = np.repeat([min(tops[0], 0.0), *tops[1:], basement or bottom], 2)[1:-1]
    curves = {
        "Young's modulus (MPa)": [layer["young_mpa"] for layer in layers],
        "Poisson's ratio": [layer["poisson"] for layer in layers],
    }
    with drawing(
        path, [column(3.6)._replace(after=0.45), column(2.2, labels=False)], [row(3.4)]
    ) as layout:
        for across, (label, values) in enumerate(curves.items()):
            axes = layout.panel(0, across)
            for index, (top, base) in enumerate(edges.reshape(-1, 2)):
                axes.axhspan(top, base, color=("#f3f0e8", "#e7e2d4")[index % 2], linewidth=0)
            axes.plot(np.repeat(values, 2), edges, color=BLUE, linewidth=1.8)
            if depths:
                band = depths[0] - half, depths[-1] + half
                axes.axhspan(*band, color=ORANGE, alpha=0.4, label="reservoir")
            if basement:
                axes.axhspan(
                    basement, bottom, fc="#d0d0d0", ec=GREY, hatch="//", label="rigid basement"
                )
            axes.set(xlabel=label, ylim=(bottom, edges[0]))
            if across:
                axes.set_xlim(min(0.0, *values), 0.5)
                axes.yaxis.set_visible(False)
                continue
            log_if_wide(axes, "x")
            if axes.get_xscale() == "linear":
                axes.set_xlim(0, 1.1 * max(values))
            axes.set_title("The earth's layers")
            distance_axis(axes.yaxis, "depth", bottom)
