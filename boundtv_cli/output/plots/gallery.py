"""Every picture of one result."""

from dataclasses import replace
from pathlib import Path

from boundtv_cli.output.plots.backdrop import Backdrop
from boundtv_cli.output.plots.convergence import draw_alpha, draw_convergence
from boundtv_cli.output.plots.earth import draw_earth
from boundtv_cli.output.plots.fit import (
    ROWS_PER_PAGE,
    draw_fit,
    draw_residuals,
    draw_stations,
    trends,
)
from boundtv_cli.output.plots.model import draw_model, draw_prior
from boundtv_cli.output.plots.plot_series import PlotSeries, split_into_series
from boundtv_cli.output.plots.time_series import draw_dates, draw_rates, draw_time
from boundtv_cli.output.plots.uncertainty import draw_resolution, draw_uncertainty
from boundtv_cli.problem.result import Fit, Result


def draw_result(result: Result, directory: Path) -> dict[str, list[Path]]:
    """Draw the pictures that apply, and return their files by subject."""
    backdrop, assumed = Backdrop.of(result), result.summary.get("assumptions") or {}
    files: dict[str, list[Path]] = {}

    def file_for(subject: str) -> Path:
        """The path of the subject's next page, which is entered in `files`."""
        pages = files.setdefault(subject, [])
        name = f"{subject}-{len(pages) + 1}" if pages else subject
        pages.append(directory / f"{name}.png")
        return pages[-1]

    draw_model(file_for("model"), result, backdrop)
    if result.prior is not None:
        draw_prior(file_for("prior"), result, backdrop)
    if result.is_series:
        draw_dates(file_for("dates"), result, backdrop)
        draw_time(file_for("time"), result)
    if result.rates is not None:
        draw_rates(file_for("rates"), result, backdrop)
        draw_stations(file_for("stations"), result)
    if assumed.get("layers"):
        draw_earth(file_for("earth"), assumed)
    if result.uncertainty is not None:
        draw_uncertainty(file_for("uncertainty"), result, backdrop)
    if result.resolution is not None:
        draw_resolution(file_for("resolution"), result, backdrop)
    if result.alpha_curve is not None:
        draw_alpha(file_for("alpha"), result)
    draw_convergence(file_for("convergence"), result)

    all_series = [
        (fit, series) for fit in result.placed_fits for series in _series_of(fit, result, backdrop)
    ]
    for start in range(0, len(all_series), ROWS_PER_PAGE):
        page = all_series[start : start + ROWS_PER_PAGE]
        draw_fit(file_for("fit"), backdrop, page)
        draw_residuals(file_for("residuals"), backdrop, page, result.per_year)
    return files


def _series_of(fit: Fit, result: Result, backdrop: Backdrop) -> list[PlotSeries]:
    """What shows a set in space. Under rates it is the trends: one date's noise hides the fit."""
    trend = None if result.rates is None else trends(fit)
    if trend is None:
        return split_into_series(fit, backdrop, result.per_year)
    return [replace(s, when=", trend") for s in split_into_series(trend, backdrop, per_year=True)]
