"""Time series under `time.model: rates`, on the random fields of `series_fields.py`.

The data come from finer cells than the inversion's, and from seeds that nothing was tuned on.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import yaml
from fields import YOUNG, write_table
from harness import Bench, Row
from scipy.spatial import ConvexHull
from series_fields import FIRST_DATE, Series

import boundtv_cli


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


PARTS = (series_gauges,)
