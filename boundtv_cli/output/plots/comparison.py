"""The six figures that compare the methods on one set of data."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.text import number
from boundtv_cli.output.plots.backdrop import Backdrop
from boundtv_cli.output.plots.drawing.canvas import Span, column, drawing, row
from boundtv_cli.output.plots.drawing.colours import BLUE, GREEN, GREY, ORANGE, PINK, ColourScale
from boundtv_cli.output.plots.model import frame_model_profile, model_maps
from boundtv_cli.output.plots.plot_series import split_into_series
from boundtv_cli.output.plots.survey import draw_data
from boundtv_cli.output.statements import last_date_phrase
from boundtv_cli.problem.result import Result

FIGURES = {
    "3-unbounded.png": ("Without bounds: TV against Tikhonov", ("tv", "tikhonov")),
    "4-bounded.png": ("With bounds: TV against Tikhonov", ("bound-tv", "paper", "bound-tikhonov")),
    "5-clipping.png": ("Clipping against bounded TV", ("bound-tv", "clip-after", "clip-each")),
}
WEIGHTS = {
    "best": "Each method at its best α: that of least error against the true model",
    "auto": "Each method at the α that alpha: auto chooses for it",
    "stated": "All at the α stated in the config, which need not suit them equally",
}
"""What each value in the table's column `weight` means."""
LINES = {
    "bound-tv": (BLUE, "-"),
    "paper": (ORANGE, "--"),
    "tv": (GREEN, "-"),
    "tikhonov": (PINK, "-"),
    "bound-tikhonov": (PINK, "-."),
    "clip-after": (GREEN, "--"),
    "clip-each": (ORANGE, "-."),
}
# The iterates that a profile and a figure of maps can show and stay legible. Both are judgements.
MOST_ITERATE_CURVES = 60
MOST_ITERATE_MAPS = 6


def draw_comparison(
    directory: Path,
    results: Mapping[str, Mapping[str, Result]],
    iterates: Sequence[tuple[int, Array]],
    clean: Sequence[Array] | None,
) -> None:
    """Draw the six figures. `results` are by a key of `WEIGHTS`, then method."""
    main_weight = list(results)[-1]
    main = results[main_weight]["bound-tv"]
    backdrop = Backdrop.of(main)
    all_series = [
        (series, fit.motion(fit.observed), None if clean is None else clean[index])
        for index, fit in enumerate(main.fits)
        for series in split_into_series(fit, backdrop, main.per_year)
    ]
    draw_data(directory / "1-data.png", backdrop, all_series)
    if main.truth is None:
        _draw_note(directory / "2-truth.png", "The true model is not known for these data.")
    else:  # one row, with no method beside the truth
        _draw_models(directory / "2-truth.png", main, backdrop, "True model", {"": {}})
    for name, (title, methods) in FIGURES.items():
        rows = {
            weight: {method: found[method] for method in methods}
            for weight, found in results.items()
        }
        _draw_models(directory / name, main, backdrop, title, rows)
    _draw_iterates(directory / "6-iterates.png", main, backdrop, main_weight, iterates)


def _draw_models(
    path: Path, main: Result, backdrop: Backdrop, title: str, rows: dict[str, dict[str, Result]]
) -> None:
    """Draw a row of models for each choice of α, beside the truth where it is known."""
    title += last_date_phrase(main)
    if backdrop.is_map:
        truth = [] if main.truth is None else [("true model", main.truth)]
        maps = []
        for weight, models in rows.items():
            maps += [(_label(weight, result), result.model) for result in models.values()] + truth
        with model_maps(path, main, backdrop, maps, len(maps) // len(rows), 3.2, title=title):
            return
    with drawing(path, [Span(7.2, 0.85, 1.9)], [row(2.4)] * len(rows), title) as layout:
        for index, (weight, models) in enumerate(rows.items()):
            axes = layout.panel(index)
            for method, result in models.items():
                values, (colour, dashes) = main.latest(result.model), LINES[method]
                label = _label(weight, result)
                backdrop.steps(axes, values, color=colour, linestyle=dashes, lw=1.6, label=label)
            frame_model_profile(axes, main, backdrop, WEIGHTS.get(weight, ""))
            lines = {str(line.get_label()): line for line in axes.get_legend_handles_labels()[0]}
            axes.legend(lines.values(), lines, loc="upper left", bbox_to_anchor=(1, 1))


def _label(weight: str, result: Result) -> str:
    """A model's method and any error, above its α and how that was chosen."""
    summary = result.summary
    error = f", error {summary['model_error']:.2f}" if "model_error" in summary else ""
    return f"{summary['method']}{error}\n{weight} α = {number(summary['alpha'])}"


def _draw_iterates(
    path: Path, main: Result, backdrop: Backdrop, weight: str, iterates: Sequence[tuple[int, Array]]
) -> None:
    alpha = number(main.summary["alpha"])
    title = f"The splitting's iterates at {weight} α = {alpha}{last_date_phrase(main)}"
    counts = np.array([max(1, iteration) for iteration, _ in iterates])
    # Most of the change comes early, so the ones shown are spread evenly in the logarithm.
    targets = np.geomspace(
        counts[0], counts[-1], MOST_ITERATE_MAPS if backdrop.is_map else MOST_ITERATE_CURVES
    )
    chosen = np.unique(np.abs(np.log(counts / targets[:, None])).argmin(axis=1))
    shown = {iterates[i][0]: main.latest(iterates[i][1].reshape(main.model.shape)) for i in chosen}
    if backdrop.is_map:
        maps = [(f"iteration {iteration}", model) for iteration, model in shown.items()]
        with model_maps(path, main, backdrop, maps, min(len(maps), 3), 3.2, title=title):
            return
    with drawing(path, [column(7.2, bar=True)], [row(3.0)]) as layout:
        axes, scale = layout.panel(), ColourScale("viridis_r", 0, np.log10(max(10, counts[-1])))
        for iteration, model in shown.items():
            (shade,) = scale.colour(np.log10([max(1, iteration)])) / 255
            backdrop.steps(axes, model, color=shade, linewidth=1)
        frame_model_profile(axes, main, backdrop, title)
        decades = range(int(scale.high) + 1)
        bar = layout.colour_bar(axes, scale, "iteration")
        bar.set_yticks(decades, [str(10**n) for n in decades])


def _draw_note(path: Path, text: str) -> None:
    with drawing(path, [Span(8, 0, 0)], [Span(0.5, 0, 0)]) as layout:
        frame = {"boxstyle": "square,pad=2", "facecolor": "#f4f4f4", "linewidth": 0}
        layout.figure.text(0.5, 0.5, text, ha="center", color=GREY, fontsize=12, bbox=frame)
