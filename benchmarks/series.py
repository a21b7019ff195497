"""Time series under `time.model: rates`, on the random fields of `series_fields.py`.

The data come from finer cells than the inversion's, and from seeds that nothing was tuned on.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml
from fields import KINDS, YOUNG, Field, write_table
from harness import Bench, Row
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist
from series_fields import FIRST_DATE, Series

import boundtv_cli
from boundtv_cli.config.loader import config_from_mapping
from boundtv_cli.core import findings
from boundtv_cli.workflows.invert import read_job


def _with_gauges(series: Series, folder: Path, setup: str) -> dict:
    """A config whose rock is twice too soft, with absolute pressures of sigma 0.1 MPa."""
    noise = {"covariance": "auto"} if series.atmosphere else {"sigma": series.white}
    config, generator = series.config(folder, **noise), series.generator(3)
    creep = {"creep": {"years": series.lag}} if series.lag else {}
    config["reservoir"]["rock"] = {"young_mpa": YOUNG / 2, "calibrate": True} | creep
    cells, size = np.argwhere(series.blocks), series.field.width / len(series.blocks[0])
    if setup == "region":  # yearly means over the first block
        outline = (cells[cells[:, 0] == 0, :0:-1] + 0.5) * size
        outline = outline[ConvexHull(outline).vertices].tolist()
        config["regions"] = [{"name": "block", "polygon": outline}]
        days, block, first, places = np.arange(180, series.days[-1], 365), 0, 30, {}
        keys = {"region": "block", "nuisance": "offset"}
    else:
        block, j, i = np.repeat(generator.choice(cells, 10, replace=False), 4, axis=0).T
        days = generator.integers(0, series.days[-1] + 1, 40)
        first = np.repeat(generator.uniform(25, 35, 10), 4) if setup == "station" else 30
        places, keys = {"x": (i + 0.5) * size, "y": (j + 0.5) * size}, {"nuisance": setup}
    readings = generator.normal(first + series.pressures(days)[np.arange(len(days)), block], 0.1)
    file = write_table(folder / "wells.csv", **places, date=FIRST_DATE + days, pressure=readings)
    config["observations"].append({"file": file, "kind": "pressure", "sigma": 0.1} | keys)
    return config


def series_gauges(bench: Bench) -> Iterator[Row]:
    """Ten wells with four readings each, or a block's yearly means, calibrate the rock.

    The error of a mean at the last date is a share of the mean size of the true change, since the
    changes of two blocks may cancel.
    """
    fields = [Series(h, seed) for seed in (100, 101, 102) for h in ("store", "stop", "decline")]
    creeping = [
        Series("shut-in", seed, 300, 15, 14, atmosphere=0, lag=4) for seed in range(100, 103)
    ]
    cases = {
        "a first pressure for each well": ("station", fields),
        "the same, with creep": ("station", creeping),
        "one first pressure": ("offset", fields[:6]),
        "a block's means": ("region", fields[:3]),
    }
    for title, (setup, all_series) in cases.items():
        errors, factors = [], []
        for series in all_series:
            path = bench.folder / "gauges.yaml"
            path.write_text(yaml.safe_dump(_with_gauges(series, bench.folder, setup)))
            result, truth = boundtv_cli.invert(path), series.truth()[-1]
            blocks = series.field.averaged(series.blocks.sum(axis=0)) > 0.5
            miss = result.model[-1] - truth
            errors.append([abs(miss[at].sum()) / abs(truth[at]).sum() for at in (blocks, ...)])
            factors.append(
                [2 * result.summary["calibration"][k] for k in ("low", "factor", "high")]
            )
        low, factor, high = np.transpose(factors)
        field, grid = (f"{np.median(e):.1%}, at worst {e.max():.1%}" for e in np.transpose(errors))
        held = f"{np.sum((low <= 1) & (high >= 1))} of {len(low)}"
        yield Row(
            f"Mean pressure's error, calibrated: {title}",
            f"{field} in the blocks",
            f"{grid} over the grid",
            f"factor {np.median(factor):.2f} of the true one, within its range in {held}",
        )


NOISY = [Series(name, 100 + n) for n, name in enumerate(2 * ["store", "stop", "decline"])]


def _error(config: dict, truth: np.ndarray) -> float:
    """The error of the model that a config gives."""
    return float(np.linalg.norm(boundtv_cli.invert(config).model - truth) / np.linalg.norm(truth))


def _error_rows(errors: dict[str, list[float]]) -> Iterator[Row]:
    """Each case's median error, and its worst."""
    for case, found in errors.items():
        yield Row(f"Model error: {case}", f"{np.median(found):.2f}", f"{max(found):.2f}", "")


def series_noise(bench: Bench) -> Iterator[Row]:
    """`covariance: auto` against the true covariance, with gaps, and on other atmospheres."""
    errors: dict[str, list[float]] = {}
    for series in NOISY:
        (x, y), draw, shape = series.field.places, series.generator(5), series.clean.shape
        apart, white = cdist(*2 * [series.field.places.T]), draw.normal(0, series.white, shape)
        air = draw.standard_normal(shape) @ np.linalg.cholesky(np.exp(-apart / 3000)).T
        turbulent = np.linalg.cholesky(1 - (apart / 20_000) ** (2 / 3))
        holes = cdist(draw.uniform(0, 9600, (shape[0], 2)), series.field.places.T)
        gaps = (holes < 2000) | (draw.random(shape) < 0.1)
        gaps[0] = False
        cases = {
            "true covariance": series.heights,
            "auto": series.heights,
            "auto, gaps": np.where(gaps, np.nan, series.heights),
            "auto, stormy": series.clean + white + air * draw.lognormal(-5.5, 0.7, (shape[0], 1)),
            "auto, turbulent": series.clean + white + draw.normal(0, 0.006, shape) @ turbulent.T,
        }
        for case, heights in cases.items():
            stated = {"sigma": series.atmosphere, "range": 3000, "nugget": series.white}
            config = series.config(bench.folder, covariance="auto" if "auto" in case else stated)
            dates = (str(FIRST_DATE + day) for day in series.days)
            columns = dict(zip(dates, (heights - heights[0]).round(6), strict=True))
            write_table(bench.folder / "series.csv", x=x, y=y, **columns)
            errors.setdefault(case, []).append(_error(config, series.truth()))
    yield from _error_rows(errors)


def one_map_noise(bench: Bench) -> Iterator[Row]:
    """`covariance: auto` on a single date, whose atmosphere is a tenth of the peak."""
    errors: dict[str, list[float]] = {}
    for seed, kind in enumerate(2 * KINDS, 100):
        field = Field(kind, seed, stations=800, cells=24)
        clean, draw = field.uplift(field.fine), field.generator(5)
        peak, apart = float(abs(clean).max()), cdist(*2 * [field.places.T])
        air = np.linalg.cholesky(np.exp(-apart / 2000)) @ draw.normal(0, 0.1, len(clean))
        config = field.config(bench.folder, clean + peak * (air + draw.normal(0, 0.02, len(clean))))
        true = {"sigma": 0.1 * peak, "range": 2000, "nugget": 0.02 * peak}
        for case, keys in {
            "a sigma": {"sigma": 0.102 * peak},
            "auto": {"covariance": "auto"},
            "true covariance": {"covariance": true},
        }.items():
            run = config | {"observations": [config["observations"][0] | keys]}
            errors.setdefault(f"one map, {case}", []).append(_error(run, field.truth))
    yield from _error_rows(errors)


def unstated_noise(bench: Bench) -> Iterator[Row]:
    """How often a series with only a sigma gets the finding `correlated-noise`."""
    cases = {
        "atmosphere": {},
        "white": {"atmosphere": 0},
        "white, ten times the signal": {"atmosphere": 0, "drop": 90},
        "no noise": {"atmosphere": 0, "white": 0},
    }
    for case, changes in cases.items():
        found = []
        for n, dates in enumerate(3 * [3, 5, 12, 40]):
            series = replace(NOISY[n % 6], seed=100 + n, stations=400, dates=dates, **changes)
            config = series.config(bench.folder, sigma=0.004) | {"time": {}}
            with findings.recording() as log:
                read_job(config_from_mapping(config, bench.folder, ()))
            found.append(any(one.code == "correlated-noise" for one in log.findings))
        yield Row(f"correlated-noise: {case}", f"{sum(found)} of {len(found)}", "", "")


def series_accuracy(bench: Bench) -> Iterator[Row]:
    """Rates against values through an atmosphere, with all else auto. Values are slow, so fewer."""
    values = {"time": {"model": "values"}, "inversion": {"tolerance": 0.01}}
    errors: dict[str, list[float]] = {}
    for history in ("store", "stop", "decline"):
        for model, sections, last in (("rates", {}, 120), ("values", values, 115)):
            for series in (Series(history, seed) for seed in range(113, last + 1)):
                config = series.config(bench.folder, covariance="auto") | sections
                errors.setdefault(f"{history}, {model}", []).append(_error(config, series.truth()))
    for model in ("rates", "values"):
        errors[f"all, {model}"] = [e for case in errors if model in case for e in errors[case]]
    yield from _error_rows(errors)


def creep_accuracy(bench: Bench) -> Iterator[Row]:
    """Yearly levelling over a rock that lags by four years, with the lag ignored and stated."""
    errors: dict[str, list[float]] = {"lag ignored": [], "lag stated": []}
    for seed in range(113, 125):
        series = Series("shut-in", seed, 300, 15, 14, atmosphere=0, white=0.0002, lag=4)
        config = series.config(bench.folder, sigma=series.white)
        errors["lag ignored"].append(_error(config, series.truth()))
        config["reservoir"]["rock"]["creep"] = {"years": series.lag}
        errors["lag stated"].append(_error(config, series.truth()))
    yield from _error_rows(errors)


PARTS = (
    series_accuracy,
    creep_accuracy,
    series_noise,
    one_map_noise,
    unstated_noise,
    series_gauges,
)
