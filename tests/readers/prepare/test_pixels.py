"""Reading by windows gives what reading in one piece gives, and reads no more than it must."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RegularGridInterpolator

from boundtv_cli.config.schema import GridFile
from boundtv_cli.core.errors import InputError
from boundtv_cli.readers import limits, raster
from boundtv_cli.readers.prepare import pixels
from boundtv_cli.readers.spatial.grids import sample_grid

UTM = "EPSG:32633"
CROP = {"x": [500_300, 501_200], "y": [400, 1500]}


@pytest.fixture(scope="module")
def files(site):
    rng = np.random.default_rng(0)
    values = rng.normal(0.01, 0.002, (3, 90, 110))
    values[rng.random(values.shape) < 0.1] = np.nan
    values[:, :40, :40] = 0
    tiles = {"tiled": True, "blockxsize": 32, "blockysize": 32, "crs": "EPSG:4326"}
    attrs = {"X_FIRST": 5e5, "Y_FIRST": 1800, "X_STEP": 20, "Y_STEP": -20, "EPSG": 32633}
    attrs |= {"FILE_TYPE": "timeseries", "UNIT": "m"}
    dates = np.array(["20200101", "20200601", "20210101"], "S")
    angles = {"incidenceAngle": rng.uniform(30, 40, (90, 110)), "azimuthAngle": values[1] + 100}
    mask = rng.random((20, 20))
    mask[10:] = 0
    return {
        "tiff": site.geotiff("a.tif", [values[0], values[1] ** 2], (15, 0.018), 2e-4, **tiles),
        "series": site.hdf5("series.h5", attrs, timeseries=values, date=dates),
        "geometry": site.hdf5("geometry.h5", attrs, **angles),
        "mask": site.geotiff("mask.tif", mask, (5e5, 2000), 100, crs=UTM),
    }


@pytest.mark.parametrize(
    "keys", [{"crop": CROP}, {"average": 130}, {"average": 300, "crop": {"x": CROP["x"]}}]
)
@pytest.mark.parametrize("name", ["tiff", "series"])
def test_windows_change_nothing(site, files, monkeypatch, name, keys):
    keys = keys | {"mask": {"file": files["mask"], "min": 0.2}, "elevation": files["mask"]}
    if name == "tiff":
        keys |= {"dataset": 1, "columns": {"sigma": "2"}, "sigma_floor": 1e-4}
    else:
        keys |= {"series": True, "geometry_file": files["geometry"]}
    whole = site.read(files[name], site.map(5e5, crs=UTM), **keys)
    monkeypatch.setattr(pixels, "ONE_PIECE", 1000)
    monkeypatch.setattr(pixels, "_LATTICE", 20)
    for module in (pixels, raster):
        monkeypatch.setattr(module, "WINDOW", 600)
    parts = site.read(files[name], site.map(5e5, crs=UTM), **keys)
    for field in ("row", "date", "count"):
        assert_array_equal(getattr(parts, field), getattr(whole, field))
    for field in ("x", "y", "z", "value", "direction", *["sigma"] * (name == "tiff")):
        assert_allclose(getattr(parts, field), getattr(whole, field), rtol=1e-10, atol=1e-15)
    assert sum(parts.dropped.values()) == sum(whole.dropped.values())
    assert len(parts.warnings) == len(whole.warnings)


@pytest.fixture(scope="module")
def vast(site):
    """Ten thousand million pixels, of which the file stores one chunk."""
    axis = 10.0 * np.arange(100_000)
    path = site.hdf5("vast.h5", x=axis, y=axis)
    with h5py.File(path, "a") as file:
        values = file.create_dataset("z", (100_000,) * 2, "f4", chunks=(256, 256), fillvalue=0.01)
        values[100, 100] = 0.011
    return path


def test_a_vast_grid_is_cropped_sampled_or_refused(site, vast):
    data = site.read(vast, site.map(), crop={"x": [0, 2000], "y": [0, 2000]})
    assert (len(data.x), data.x[data.value.argmax()]) == (201**2, 1000)
    assert data.dropped == {"outside crop": 10**10 - 201**2}
    places = np.array([1000, 9e5])
    values = sample_grid(GridFile(file=vast), site.reservoir(site.map()), places, places)
    assert_allclose(values, [0.011, 0.01], rtol=1e-6)
    for keys in ({}, {"average": 20}):
        with pytest.raises(InputError, match=r"above the limit.*crop"):
            site.read(vast, site.map(), **keys)
    with pytest.raises(InputError, match="no points are left inside"):
        site.read(vast, site.map(), crop={"x": [-900, -800]})


def test_a_large_raster_that_is_mostly_gaps_fits(site, monkeypatch):
    values = np.full((600, 600), np.nan)
    values[::50, ::50] = 0.01
    monkeypatch.setattr(limits, "max_points", lambda: 1000)
    assert len(site.read(site.geotiff("b.tif", values, (0, 1800), 3), site.map()).x) == 144


def test_sampling_by_windows_is_bilinear(monkeypatch):
    monkeypatch.setattr(raster, "WINDOW", 50)
    rng = np.random.default_rng(1)
    values, x, y = rng.random((2, 40, 50)), np.arange(50.0), np.cumsum(rng.random(40) + 0.5)
    places = rng.uniform(0, 49, 500), rng.uniform(y[0], y[-1], 500)
    sampled = raster.Raster.from_array(values, x=x, y=y, dates=np.arange(2), block=(16, 8))
    expected = RegularGridInterpolator((x, y), values.T)(places).T
    assert_allclose(sampled.sample(*places), expected, atol=2e-4)
