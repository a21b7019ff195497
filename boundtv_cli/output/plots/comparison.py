"""The six figures that compare the methods on one set of data."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.text import number
from boundtv_cli.output.plots.backdrop import Backdrop
from boundtv_cli.output.plots.drawing.canvas import Span, column, drawing, row
from boundtv_cli.output.plots.drawing.colours import BLUE, GREEN, GREY, ORANGE, PINK, ColourScale
from boundtv_cli.output.plots.model import (
    Maps,
    frame_model_profile,
    model_maps,
    profile,
)
from boundtv_cli.output.plots.plot_series import split_into_series
from boundtv_cli.output.plots.survey import draw_data
from boundtv_cli.output.statements import last_date_phrase
from boundtv_cli.problem.result import Result

FIGURES = {
    "3-unbounded.png": ("Without bounds: TV against Tikhonov", ("tv", "tikhonov")),
    "4-bounded.png": ("With bounds: TV against Tikhonov", ("bound-tv", "paper", "bound-tikhonov")),
    "5-clipping.png": ("Clipping against bounded TV", ("bound-tv", "clip-after", "clip-each")),
}
LINES = {
    "bound-tv": (BLUE, "-"),
    "paper": (ORANGE, "--"),
    "tv": (GREEN, "-"),
    "tikhonov": (PINK, "-"),
    "bound-tikhonov": (PINK, "-."),
    "clip-after": (GREEN, "--"),
    "clip-each": (ORANGE, "-"),
}
# The iterates that a profile and a figure of maps can show and stay legible. Both are judgements.
MOST_ITERATE_CURVES = 60
MOST_ITERATE_MAPS = 6


def draw_comparison(
    directory: Path,
    *,
    results: Mapping[str, Result],
    iterates: Sequence[tuple[int, Array]],
    clean: Sequence[Array] | None,
) -> list[str]:
    """Draw the figures and return their names. A method missing from `results` is left out."""
    main = results.get("bound-tv") or next(iter(results.values()))
    backdrop = Backdrop.of(main)
    all_series = [
        (series, fit.motion(fit.observed), None if clean is None else clean[index])
        for index, fit in enumerate(main.fits)
        for series in split_into_series(fit, backdrop, main.per_year)
    ]
    draw_data(directory / "1-data.png", backdrop, all_series)
    if main.truth is None:
        _draw_note(directory / "2-truth.png", "The true model is not known for these data.")
    else:
        _draw_models(directory / "2-truth.png", main, backdrop, "True model", [])
    for name, (title, methods) in FIGURES.items():
        models = [(method, results[method]) for method in methods if method in results]
        if models:
            _draw_models(directory / name, main, backdrop, title, models)
        else:
            _draw_note(directory / name, f"{title}: these methods were not run.")
    _draw_iterates(directory / "6-iterates.png", main, backdrop, iterates)
    return ["1-data.png", "2-truth.png", *FIGURES, "6-iterates.png"]


def _draw_models(
    path: Path, main: Result, backdrop: Backdrop, title: str, models: list[tuple[str, Result]]
) -> None:
    """Draw the models beside the truth, where it is known."""
    title += last_date_phrase(main)
    shown = [(f"{method}, α = {number(r.summary['alpha'])}", r.model) for method, r in models]
    if backdrop.is_map:
        truth = [] if main.truth is None else [("true model", main.truth)]
        _draw_maps(path, main, backdrop, title, [*shown, *truth])
        return
    with profile(path) as axes:
        for (method, _), (label, model) in zip(models, shown, strict=True):
            colour, dashes = LINES[method]
            values = main.latest(model)
            backdrop.steps(axes, values, color=colour, linestyle=dashes, lw=1.6, label=label)
        frame_model_profile(axes, main, backdrop, title)


def _draw_maps(path: Path, main: Result, backdrop: Backdrop, title: str, maps: Maps) -> None:
    across = len(maps) if len(maps) <= 3 else math.ceil(len(maps) / 2)
    with model_maps(path, main, backdrop, maps, across, 3.2, title=title):
        return


def _draw_iterates(
    path: Path, main: Result, backdrop: Backdrop, iterates: Sequence[tuple[int, Array]]
) -> None:
    if not iterates:
        _draw_note(path, "No iterates were recorded.")
        return
    title = f"The iterates converging{last_date_phrase(main)}"
    counts = np.array([max(1, iteration) for iteration, _ in iterates])
    # Most of the change comes early, so the ones shown are spread evenly in the logarithm.
    targets = np.geomspace(
        counts[0], counts[-1], MOST_ITERATE_MAPS if backdrop.is_map else MOST_ITERATE_CURVES
    )
    chosen = np.unique(np.abs(np.log(counts / targets[:, None])).argmin(axis=1))
    shown = {iterates[i][0]: main.latest(iterates[i][1].reshape(main.model.shape)) for i in chosen}
    if backdrop.is_map:
        maps = [(f"iteration {iteration}", model) for iteration, model in shown.items()]
        _draw_maps(path, main, backdrop, title, maps)
        return
    with drawing(path, [column(7.2, bar=True)], [row(3.0)]) as layout:
        axes, scale = layout.panel(), ColourScale("viridis_r", 0, np.log10(max(10, counts[-1])))
        for iteration, model in shown.items():
            (shade,) = scale.colour(np.log10([max(1, iteration)])) / 255
            backdrop.steps(axes, model, color=shade, linewidth=1)
        frame_model_profile(axes, main, backdrop, title)
        decades = range(int(scale.high) + 1)
        layout.colour_bar(axes, scale, "iteration").set_yticks(
            decades, [str(10**n) for n in decades]
        )


def _draw_note(path: Path, text: str) -> None:
    with drawing(path, [Span(8, 0, 0)], [Span(0.5, 0, 0)]) as layout:
        frame = {"boxstyle": "square,pad=2", "facecolor": "#f4f4f4", "linewidth": 0}
        layout.figure.text(0.5, 0.5, text, ha="center", color=GREY, fontsize=12, bbox=frame)
