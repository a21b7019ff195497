"""The solver's history by iteration, and the scores that α was chosen from."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from boundtv_cli.core.text import number
from boundtv_cli.output.plots.drawing.canvas import column, drawing, log_if_wide, row
from boundtv_cli.output.plots.drawing.colours import BLUE, GREEN, GREY, ORANGE, PINK
from boundtv_cli.output.plots.drawing.fonts import drawable
from boundtv_cli.output.statements import finish_sentence, finish_steps
from boundtv_cli.problem.result import Result

PANELS = {
    "objective J": {"objective": ("", "black")},
    "progress": {"gap": ("proven gap", BLUE), "model_change": ("‖Δm‖/‖m‖", ORANGE)},
    "splitting residuals": {"primal_residual": ("primal", GREEN), "dual_residual": ("dual", PINK)},
    "penalty weights": {"lambda": ("λ", "#56b4e9"), "delta": ("δ", "#e69f00")},
}
"""Each panel's label, and the name and colour of each column of the history that it shows."""

MOST_MARKERS = 30
"""A curve of up to this many values has a dot at each. A judgement."""


def draw_convergence(path: Path, result: Result) -> None:
    """Draw the history. A curve joins the iterations at which its value was computed."""
    last = max(float(np.max(result.history.get("iteration", []), initial=0)), 1.0)
    tolerance = result.summary.get("tolerance")
    columns, rows = [column(3.4)] * 2, [row(2.0, title_lines=0)] * 2
    with drawing(path, columns, rows, finish_sentence(result)) as layout:
        for index, (label, curves) in enumerate(PANELS.items()):
            axes = layout.panel(*divmod(index, 2))
            axes.set(xlabel="iteration", ylabel=label, xlim=(-0.02 * last, 1.02 * last))
            axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
            axes.yaxis.set_major_locator(MaxNLocator(4))
            _shade_finishes(axes, result)
            if not _draw_curves(axes, result, curves):
                axes.text(0.5, 0.5, "none recorded", ha="center", transform=axes.transAxes)
                axes.set_yticks([])
                continue
            if "gap" in curves and tolerance:
                axes.plot([0, last], [tolerance] * 2, ":", color=GREY, label="tolerance")
            log_if_wide(axes)


def _shade_finishes(axes: Axes, result: Result) -> None:
    """Shade each run of iterations that an exact finish took."""
    for name, steps in finish_steps(result).items():
        for run in np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1):
            axes.axvspan(run[0] - 0.5, run[-1] + 0.5, color="0.9", label=f"exact finish: {name}")


def _draw_curves(axes: Axes, result: Result, curves: dict[str, tuple[str, str]]) -> bool:
    """Draw the positive values of each column, and say whether there were any."""
    for name, (label, colour) in curves.items():
        values = result.history.get(name, np.empty(0))
        shown = np.isfinite(values) & (values > 0)
        if shown.any():
            marker = "o" if shown.sum() <= MOST_MARKERS else ""
            iterations = result.history["iteration"][shown]
            dashes = "--" if name == "delta" else "-"  # so that an equal λ shows through
            axes.plot(iterations, values[shown], marker + dashes, ms=3, color=colour, label=label)
    return bool(axes.lines)


def draw_alpha(path: Path, result: Result) -> None:
    """Draw the score of each α that was tried, and mark the one chosen."""
    curve = result.alpha_curve
    assert curve is not None
    order = np.argsort(curve.alpha)
    order = order[np.isfinite(curve.score[order])]
    alpha, score, spread = curve.alpha[order], curve.score[order], curve.spread[order]
    with drawing(path, [column(5.8)], [row(2.8)]) as layout:
        axes = layout.panel()
        axes.plot(alpha, score, "o-", color=BLUE, ms=4, label="score (lower is better)")
        log_if_wide(axes, "x")
        log_if_wide(axes)
        if (spread > 0).any():
            axes.vlines(alpha, score - spread, score + spread, color=GREY, label="standard error")
        if chosen := result.summary.get("alpha"):
            axes.axvline(chosen, color=ORANGE, label=f"chosen: α = {number(chosen)}")
        axes.set(xlabel="α (larger fits the data more closely)")
        axes.set(ylabel=drawable(curve.label), title="Choice of α")
