"""Peak memory and time to read a 15,000² grid with `crop` or `average`, and to refuse it whole.

`python benchmarks/windows.py SIDE` runs this part alone, on a grid of another size.
"""

import json
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import Bench, Row, execute

from boundtv_cli.workflows.inputs.geometry import geometry_of
from boundtv_cli.workflows.inputs.reservoir import read_reservoir

PIXEL, TILE = 10.0, 512
WEST, NORTH = 425_000.0, 4_600_000.0
CROP, BLOCK = 10_000.0, 500.0


def _strips(side: int) -> Iterator[tuple[int, np.ndarray]]:
    """A bowl of subsidence in mm, with a value at every pixel, rounded so that it packs quickly."""
    profile = np.exp(-(np.linspace(-3, 3, side, dtype="float32") ** 2))
    for top in range(0, side, TILE):
        yield top, -np.round(40 * np.outer(profile[top : top + TILE], profile)) - np.float32(0.5)


def write_geotiff(path: Path, side: int) -> None:
    import rasterio

    transform = rasterio.Affine(PIXEL, 0, WEST, 0, -PIXEL, NORTH)
    layout = {"tiled": True, "blockxsize": TILE, "blockysize": TILE, "compress": "deflate"}
    with rasterio.open(
        path, "w", "GTiff", side, side, 1, "EPSG:32633", transform, "float32", zlevel=1, **layout
    ) as file:
        file.units = ["mm"]
        for top, strip in _strips(side):
            file.write(strip, 1, window=((top, top + len(strip)), (0, side)))


def write_netcdf(path: Path, side: int) -> None:
    import h5py

    centres = PIXEL * (np.arange(side) + 0.5)
    with h5py.File(path, "w") as file:
        values = file.create_dataset(
            "uplift", (side, side), "float32", chunks=(TILE, TILE), compression=1
        )
        values.attrs["units"] = "mm"
        for dimension, name, axis in zip(
            values.dims, "yx", (NORTH - centres, WEST + centres), strict=True
        ):
            file[name] = axis
            file[name].make_scale(name)
            dimension.attach_scale(file[name])
        for top, strip in _strips(side):
            values[top : top + TILE] = strip


def _read(path: Path, side: int, way: str) -> None:
    """Print the number of points, or null if the file is refused, and the processor time."""
    from boundtv_cli.config.loader import config_from_mapping
    from boundtv_cli.core.errors import InputError
    from boundtv_cli.readers.load import read_observations

    x, y = WEST + side * PIXEL / 2, NORTH - side * PIXEL / 2
    box = {"x": [x - CROP / 2, x + CROP / 2], "y": [y - CROP / 2, y + CROP / 2]}
    axes = {name: {"start": low, "stop": high, "cells": 50} for name, (low, high) in box.items()}
    keys = {"crop": {"crop": box}, "average": {"average": BLOCK}, "neither": {}}[way]
    reservoir = {"geometry": "map", "depth": 3000, "crs": "EPSG:32633"} | axes
    mapping = {"reservoir": reservoir, "observations": {"file": path} | keys}
    config, start = config_from_mapping(mapping, path.parent), time.process_time()
    try:
        points = len(
            read_observations(config.observations[0], geometry_of(read_reservoir(config)), 0).x
        )
    except InputError:
        points = None
    print(json.dumps([points, time.process_time() - start]))


def windows(bench: Bench, side: int = 15_000) -> Iterator[Row]:
    """Each read is a process of its own. Its peak is set against the grid's size as doubles."""
    whole = 8 * side**2 / 1e6
    for title, write in (("GeoTIFF", write_geotiff), ("NetCDF", write_netcdf)):
        write(path := bench.folder / f"large-{title}", side)
        for way in ("crop", "average", "neither"):
            output, peak = execute([sys.executable, __file__, str(side), path, way], 1)
            points, seconds = json.loads(output)
            outcome = "refused" if points is None else f"{points:,} points"
            yield Row(
                f"Reading a {side:,}² {title} with {way}",
                f"{outcome}: {peak:.0f} MB, {seconds:.1f} s",
                f"the grid as doubles: {whole:,.0f} MB",
                f"{peak / whole:.2f}×",
            )
        path.unlink()


PARTS = (windows,)

if __name__ == "__main__":
    if len(sys.argv) > 2:
        _read(Path(sys.argv[2]), int(sys.argv[1]), sys.argv[3])
    else:
        with tempfile.TemporaryDirectory() as folder:
            print(*windows(Bench(Path(folder), 1, {}), int(sys.argv[1])), sep="\n")
