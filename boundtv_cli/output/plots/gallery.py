"""Every picture of one result."""

from collections.abc import Callable
from pathlib import Path

from boundtv_cli.output.plots.backdrop import Backdrop
from boundtv_cli.output.plots.convergence import draw_alpha, draw_convergence
from boundtv_cli.output.plots.earth import draw_earth
from boundtv_cli.output.plots.fit import draw_fit, draw_residuals
from boundtv_cli.output.plots.model import draw_model, draw_prior
from boundtv_cli.output.plots.plot_series import split_into_series
from boundtv_cli.output.plots.time_series import draw_dates, draw_time
from boundtv_cli.output.plots.uncertainty import draw_resolution, draw_uncertainty
from boundtv_cli.problem.result import Result

ROWS_PER_PAGE = 6
"""The rows of `fit.png` and `residuals.png`; more go on in `fit-2.png`. A judgement."""


def draw_result(result: Result, directory: Path) -> dict[str, list[Path]]:
    """Draw the pictures that apply, and return their files by subject."""
    backdrop, assumed = Backdrop.of(result), result.summary.get("assumptions") or {}
    subjects: dict[str, tuple[object, Callable[[Path], None]]] = {
        "model": (True, lambda path: draw_model(path, result, backdrop)),
        "prior": (result.prior, lambda path: draw_prior(path, result, backdrop)),
        "dates": (result.dates, lambda path: draw_dates(path, result, backdrop)),
        "time": (result.dates, lambda path: draw_time(path, result)),
        "earth": (assumed.get("layers") or None, lambda path: draw_earth(path, assumed)),
        "uncertainty": (result.uncertainty, lambda path: draw_uncertainty(path, result, backdrop)),
        "resolution": (result.resolution, lambda path: draw_resolution(path, result, backdrop)),
        "alpha": (result.alpha_curve, lambda path: draw_alpha(path, result)),
        "convergence": (True, lambda path: draw_convergence(path, result)),
    }
    files: dict[str, list[Path]] = {}
    for subject, (needed, draw) in subjects.items():
        if needed is not None:
            files[subject] = [directory / f"{subject}.png"]
            draw(files[subject][0])

    layers = [
        (fit, layer)
        for fit in result.fits
        for layer in split_into_series(fit, backdrop, result.per_year)
    ]
    for page, start in enumerate(range(0, len(layers), ROWS_PER_PAGE), start=1):
        for subject, draw_page in (("fit", draw_fit), ("residuals", draw_residuals)):
            path = directory / (f"{subject}.png" if page == 1 else f"{subject}-{page}.png")
            draw_page(path, backdrop, layers[start : start + ROWS_PER_PAGE])
            files.setdefault(subject, []).append(path)
    return files
