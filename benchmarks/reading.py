"""Time to read a table of a million observations, against numpy.loadtxt on the same file."""

import time
from collections.abc import Callable, Iterator

import numpy as np
from harness import Bench, Row

from boundtv_cli.config.schema import Axis, ObservationSet
from boundtv_cli.readers.geometry import ReservoirGeometry
from boundtv_cli.readers.load import read_observations


def _seconds(task: Callable[[], object]) -> float:
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def table(bench: Bench, rows: int = 1_000_000, repeats: int = 5) -> Iterator[Row]:
    """The best of `repeats` alternating reads. boundtv's time includes every check of the data."""
    rng = np.random.default_rng(0)
    values = np.column_stack(
        [rng.uniform(0, 1e4, (rows, 2)), rng.normal(0, 0.01, rows), rng.uniform(1e-3, 2e-3, rows)]
    )
    axis = Axis(start=0, stop=1e4, cells=100)
    reservoir = ReservoirGeometry(geometry="map", depth=1000.0, top=1000.0, x=axis, y=axis)
    path = bench.folder / "survey.csv"
    np.savetxt(path, values, "%.2f,%.2f,%.6f,%.6f", header="x,y,value,sigma", comments="")
    times = [
        (
            _seconds(lambda: read_observations(ObservationSet(file=path), reservoir, 0)),
            _seconds(lambda: np.loadtxt(path, delimiter=",", skiprows=1)),
        )
        for _ in range(repeats)
    ]
    ours, numpy = map(float, np.min(times, axis=0))
    texts = f"{ours:.2f} s", f"`numpy.loadtxt`: {numpy:.2f} s", f"{ours / numpy:.1f}×"
    yield Row(f"Reading a table of {rows:,} rows", *texts)


PARTS = (table,)
