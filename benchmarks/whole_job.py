"""The whole of `boundtv invert` as a process, and the size of the largest reports."""

import dataclasses
import os
import subprocess
import sys
import time
from collections.abc import Iterator

import numpy as np
from harness import HERE, Bench, Row

import boundtv_cli
from boundtv_cli.output.report.page import write_report
from boundtv_cli.problem.result import Result, Uncertainty

ROOT = HERE.resolve().parent
REPEATS = 4
"""The runs of each command, of which the quickest counts. The first also compiles the source."""


def _seconds(threads: int, *arguments: object) -> float:
    """The time of a boundtv command from start to exit."""
    limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
    command = [sys.executable, "-m", "boundtv_cli", *map(str, arguments)]
    began = time.perf_counter()
    subprocess.run(command, cwd=ROOT, env=os.environ | limits, capture_output=True, check=True)
    return time.perf_counter() - began


def whole_job(bench: Bench) -> Iterator[Row]:
    """Time the sample field with its plots and report, in turn with the same run without them."""
    words = "invert", "configs/field.yaml", "-o", bench.folder / "field"
    runs = [
        (_seconds(bench.threads, *words), _seconds(bench.threads, *words, "--no-plots"))
        for _ in range(REPEATS)
    ]
    whole, bare = np.min(runs, axis=0)
    yield Row(
        "The sample field, from start to exit",
        f"{whole:.2f} s",
        f"--no-plots: {bare:.2f} s",
        f"{whole / bare:.2f}× the time",
    )


def _enlarged(small: Result, dates: int, noise: float) -> Result:
    """The result on 1,000² cells with ranges, and with 10⁶ points over all of its dates.

    Noise, as a share of the peak, makes every cell differ, which is the worst case for size.
    """
    rng, side = np.random.default_rng(0), 1000
    cells = np.ix_(*(np.arange(side) * count // side for count in small.inside.shape))
    model = np.multiply.outer(np.linspace(1, 0.1, dates)[::-1], small.model[cells])

    def noisy(values: np.ndarray, size: float) -> np.ndarray:
        return values + size * rng.standard_normal(values.shape)

    fit, stations = small.fits[0], side**2 // dates
    like = np.tile(rng.integers(len(fit.x), size=stations), dates)
    days = np.datetime64("2020-01-01") + 30 * np.arange(dates)
    fit = dataclasses.replace(
        fit,
        **{name: getattr(fit, name)[like] for name in ("z", "row", "predicted", "direction")},
        **{name: np.tile(noisy(getattr(fit, name)[like[:stations]], 100), dates) for name in "xy"},
        observed=noisy(fit.observed[like], 0.003),
        sigma=None,
        date=np.repeat(days, stations) if dates > 1 else None,
    )
    model = noisy(model if dates > 1 else model[0], noise * small.model.max())
    low, high = (noisy(model + margin, noise * small.model.max()) for margin in (-0.5, 0.5))
    return dataclasses.replace(
        small,
        summary=small.summary | {"compartments": []},
        model=model,
        uncertainty=Uncertainty(
            low=low, high=high, boundary_x=0 * model, boundary_y=None, volumes=None
        ),
        **{name: getattr(small, name)[cells] for name in ("lower", "upper", "inside")},
        **{
            name: np.linspace(*getattr(small, name)[[0, -1]], side + 1)
            for name in ("x_edges", "y_edges")
        },
        fits=(fit, *small.fits[1:]),
        dates=days if dates > 1 else None,
        truth=None,
        seen=None,
        regions=(),
    )


def report_size(bench: Bench) -> Iterator[Row]:
    """Measure report.html for the sample field's result, enlarged to 10⁶ cells and points."""
    small = boundtv_cli.invert(ROOT / "configs" / "field.yaml", overrides=["inversion.alpha=1000"])
    cases = {"": (1, 0.0), ", every cell different": (1, 0.3), ", and on 20 dates": (20, 0.3)}
    for what, (dates, noise) in cases.items():
        (folder := bench.folder / f"report-{dates}-{noise}").mkdir()
        write_report(_enlarged(small, dates, noise), folder)
        size = (folder / "report.html").stat().st_size / 1e6
        yield Row(
            f"report.html at 10⁶ cells and points, with ranges{what}", f"{size:.1f} MB", "", ""
        )


PARTS = (whole_job, report_size)
