"""What many dates and many points cost: whole commands, each in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import h5py
import numpy as np
import yaml
from fields import Field, write_table
from scipy import fft
from series_fields import FIRST_DATE, Series

ON_CPU_TIME = (
    "import time; time.perf_counter = time.process_time; "
    "from boundtv_cli.cli.main import main; main()"
)
"""The command, with the summary's seconds on the processor's clock, which load hardly changes."""


class Pixels(Field):
    """A field whose stations are the pixels of a square raster."""

    @cached_property
    def places(self) -> np.ndarray:
        axis = np.linspace(-self.depth, self.width + self.depth, round(self.stations**0.5))
        return np.reshape(np.meshgrid(axis, axis), (2, -1))


@dataclass(frozen=True)
class Cube(Series):
    """A series on a raster, with its atmosphere drawn by FFT."""

    @cached_property
    def field(self) -> Field:
        return Pixels("blocky", self.seed, self.stations, 0.0, 1000.0, 9600.0, self.cells)

    @cached_property
    def heights(self) -> np.ndarray:
        axis, generator = np.unique(self.field.places[0]), self.generator(1)
        count = fft.next_fast_len(3 * len(axis))
        lags = fft.fftfreq(count) * count * (axis[1] - axis[0])
        root = np.sqrt(fft.rfft2(np.exp(-np.hypot(lags, lags[:, None]) / 3000)).real.clip(0))
        heights = self.clean + self.white * generator.standard_normal(self.clean.shape)
        for values in heights:
            white = generator.standard_normal((count, count))
            draw = fft.irfft2(root * fft.rfft2(white), white.shape)
            values += self.atmosphere * draw[: len(axis), : len(axis)].ravel()
        return heights

    def write(self, folder: Path, form: str) -> dict:
        """Write the series as a `mintpy` cube or a `wide` table, and return its set's keys."""
        (x, y), motion, dates = self.field.places, self.heights - self.heights[0], self.days
        names = [str(FIRST_DATE + day).replace("-", "") for day in dates]
        if form == "wide":
            header, table = ",".join(["x", "y", *names]), np.vstack([x, y, 1e3 * motion]).T
            np.savetxt(folder / "wide.csv", table, "%.1f", ",", header=header, comments="")
            return {"file": str(folder / "wide.csv"), "unit": "mm"}
        side, step = len(np.unique(x)), x[1] - x[0]
        with h5py.File(folder / "timeseries.h5", "w") as file:
            file["timeseries"] = motion.reshape(-1, side, side).astype("f4")
            file["date"] = np.array(names, "S")
            file.attrs.update(FILE_TYPE="timeseries", UNIT="m", X_STEP=step, Y_STEP=step)
            file.attrs.update(X_FIRST=x[0] - step / 2, Y_FIRST=y[0] - step / 2, X_UNIT="meters")
        return {"file": str(folder / "timeseries.h5"), "look": {"east": 0, "north": 0, "up": 1}}


def command(folder: Path, config: dict, *flags: str) -> dict:
    """Run `boundtv invert`: its summary, with its CPU seconds and peak memory in GB."""
    (folder / "run.yaml").write_text(yaml.safe_dump(config))
    words = ["invert", folder / "run.yaml", "-o", folder / "out", "--quiet", *flags]
    process = subprocess.Popen([sys.executable, "-c", ON_CPU_TIME, *words])
    usage = os.wait4(process.pid, 0)[2]
    summary = json.loads((folder / "out" / "summary.json").read_text())
    return summary | {"cpu": usage.ru_utime + usage.ru_stime, "gb": usage.ru_maxrss * 1024 / 1e9}


def series_config(folder: Path, dates: int, seed: int, **keys: object) -> dict:
    """A series with `covariance: auto`. One date stands for one interval, with its true noise."""
    config = Series("store", seed, dates=max(dates, 2)).config(folder, covariance="auto", **keys)
    if dates == 1:
        noise = {"sigma": 0.004 * 2**0.5, "range": 3000, "nugget": 0.002 * 2**0.5}
        span = [str(FIRST_DATE), str(FIRST_DATE + 1461)]
        config["observations"][0] |= {"series": False, "dates": span, "covariance": noise}
        del config["time"]
    return config


def heights_config(folder: Path, share: float, seed: int) -> dict:
    """Raw heights on 40 uneven dates, of which this share was measured, with 1% of blunders.

    A share of 0 stands for one interval of the same benchmarks.
    """
    series = Series("decline", seed, dates=400, atmosphere=0)
    generator, (x, y) = series.generator(2), series.field.places
    dates = np.sort([0, *generator.permutation(np.arange(1, 399))[:38], 399])
    heights = series.heights[dates] + generator.uniform(0, 50, len(x))
    heights += 0.05 * (generator.random(heights.shape) < 0.01)
    config, file = series.field.config(folder), folder / "heights.csv"
    config["observations"] = [{"file": str(file), "misfit": "huber"}]
    if not share:
        write_table(file, x=x, y=y, value=heights[-1] - heights[0])
        return config
    t, n = np.nonzero(generator.random(heights.shape) < share)
    days = (FIRST_DATE + series.days[dates[t]]).astype(str)
    write_table(file, station=n, x=x[n], y=y[n], date=days, value=heights[t, n].round(5))
    config["observations"][0]["nuisance"] = "station"
    return config | {"time": {"model": "rates"}}


def cost(folder: Path, seed: int = 100) -> None:
    """CPU seconds of the whole command and of the solve, for one interval and for many dates."""
    robust = {"misfit": "huber", "nuisance": "ramp"}
    for keys, flags in (({}, ["--no-plots"]), (robust, ["--no-plots"]), ({}, [])):
        for dates in (1, 40, 200):
            run = command(folder, series_config(folder, dates, seed, **keys), *flags)
            print(dates, keys, flags, f"{run['cpu']:.1f} {run['seconds']['solve']:.2f}", flush=True)
    for share in (0, 1, 1 / 3):
        run = command(folder, heights_config(folder, share, seed), "--no-plots")
        print(f"heights {share:.2f} {run['cpu']:.1f} {run['seconds']['solve']:.2f}", flush=True)


def invert_cube(folder: Path, cube: Cube, form: str, *flags: str, **keys: object) -> None:
    """Print the peak memory and the model's error for a raster under `covariance: auto`."""
    config = Series(cube.history, cube.seed).field.config(folder, time={"model": "rates"})
    keys |= cube.write(folder, form) | {"series": True, "covariance": "auto"}
    run = command(folder, config | {"bounds": {}, "observations": [keys]}, *flags)
    with h5py.File(folder / "out" / "result.h5") as file:
        error = np.linalg.norm(file["model"] - cube.truth()) / np.linalg.norm(cube.truth())
    print(form, keys.get("average"), f"{run['gb']:.2f} GB, error {error:.3f}", flush=True)


def large(folder: Path) -> None:
    """10⁵ points on 200 dates."""
    for form in ("mintpy", "wide"):
        invert_cube(folder, Cube("store", 100, stations=317**2, dates=200), form)


def blocks(folder: Path) -> None:
    """What averaging costs, on 3,600 pixels: none of it, the automatic width, and wider blocks."""
    for history, seed in (("stop", 100), ("decline", 101)):
        for keys in ({"average": 1}, {}, {"average": 1000}):
            invert_cube(folder, Cube(history, seed, stations=60**2), "mintpy", "--no-plots", **keys)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        {"cost": cost, "large": large, "blocks": blocks}[sys.argv[1]](Path(scratch))
