"""Every picture of one result."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from boundtv_cli.core.kinds import KINDS
from boundtv_cli.output.plots.backdrop import Backdrop
from boundtv_cli.output.plots.convergence import draw_alpha, draw_convergence
from boundtv_cli.output.plots.drawing.canvas import presenting
from boundtv_cli.output.plots.earth import draw_earth
from boundtv_cli.output.plots.fit import (
    ROWS_PER_PAGE,
    draw_fit,
    draw_residuals,
    draw_stations,
    trends,
)
from boundtv_cli.output.plots.model import draw_model, draw_prior
from boundtv_cli.output.plots.parts import draw_parts
from boundtv_cli.output.plots.plot_series import split_into_series
from boundtv_cli.output.plots.time_series import draw_dates, draw_time
from boundtv_cli.output.plots.uncertainty import draw_resolution, draw_uncertainty
from boundtv_cli.output.reservoirs import apart
from boundtv_cli.problem.result import Result


def draw_result(result: Result, directory: Path) -> dict[str, list[Path]]:
    """Draw the pictures that apply, and return their files by subject, such as "model-NAME"."""
    backdrop, assumed = Backdrop.of(result), result.summary.get("assumptions") or {}
    files: dict[str, list[Path]] = {}

    def file_for(subject: str, ending: str = "") -> Path:
        """The path of the subject's next page, which is entered in `files`."""
        pages = files.setdefault(subject + ending, [])
        name = f"{subject}-{len(pages) + 1}" if pages else subject + ending
        pages.append(directory / f"{name}.png")
        return pages[-1]

    for ending, reservoir in apart(result).items():
        with presenting({"name": reservoir.summary.get("name", "")}):
            _draw_reservoir(partial(file_for, ending=ending), reservoir)
    if result.rates is not None:
        draw_stations(file_for("stations"), result.fits)
    if assumed.get("layers"):
        draw_earth(file_for("earth"), assumed)
    if result.alpha_curve is not None:
        draw_alpha(file_for("alpha"), result)
    draw_convergence(file_for("convergence"), result)

    all_series, shown = [], []
    for fit in result.placed_fits:
        all_series += [(fit, s) for s in split_into_series(fit, backdrop, result.per_year)]
        mapped = fit if result.rates is None else trends(fit)  # one date's noise hides the fit
        per_year = result.per_year or mapped is not fit
        shown += [(mapped, s) for s in split_into_series(mapped, backdrop, per_year)]
    for start in range(0, len(all_series), ROWS_PER_PAGE):
        page = slice(start, start + ROWS_PER_PAGE)
        draw_fit(file_for("fit"), backdrop, shown[page])
        draw_residuals(file_for("residuals"), backdrop, all_series[page], shown[page])
    for fit, series in shown:
        if fit.parts is not None and KINDS[fit.kind].is_motion:
            draw_parts(file_for("parts"), result, fit, series)
    return files


def _draw_reservoir(file_for: Callable[[str], Path], result: Result) -> None:
    """Draw one reservoir's model and studies, each into the file for its subject."""
    backdrop = Backdrop.of(result)
    draw_model(file_for("model"), result, backdrop)
    if result.prior is not None:
        draw_prior(file_for("prior"), result, backdrop)
    if result.is_series:
        draw_dates(file_for("dates"), result, backdrop)
        draw_time(file_for("time"), result)
    if result.rates is not None:
        draw_dates(file_for("rates"), result, backdrop, result.rates)
    if result.uncertainty is not None:
        draw_uncertainty(file_for("uncertainty"), result, backdrop)
    if result.resolution is not None:
        draw_resolution(file_for("resolution"), result, backdrop)
