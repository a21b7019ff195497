import dataclasses
from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
import rioxarray
import xarray

from boundtv_cli.core.errors import InputError
from boundtv_cli.output.files.store import load, save

SETS = [("z/<script>", "los", 9), ("gnss", "gnss", 6), ("..", "tilt", 3), ("z%2F α", "uplift", 1)]


def assert_same(left, right):
    if dataclasses.is_dataclass(left):
        assert_same(vars(left), vars(right))
    elif isinstance(left, dict):
        assert list(left) == list(right)
        assert_same(tuple(left.values()), tuple(right.values()))
    elif isinstance(left, tuple):
        for pair in zip(left, right, strict=True):
            assert_same(*pair)
    elif isinstance(left, np.ndarray):
        np.testing.assert_array_equal(left, right, strict=True)
    else:
        assert left == right


@pytest.mark.parametrize("geometry", ["line", "map", "simulator"])
@pytest.mark.parametrize("dates", [0, 3])
def test_a_result_comes_back_whole(tmp_path, make_result, geometry, dates):
    extras = {"crs": "EPSG:32633", "config": "# α\n" * 30000} if dates else {"truth": None}
    more = dict.fromkeys(("studies", "knowledge", "in_rates"), bool(dates))
    result = make_result(geometry, sets=SETS, dates=dates, **more, **extras)
    of_region = dataclasses.replace(result.fits[-1], region="west")
    result = dataclasses.replace(result, fits=(*result.fits[:-1], of_region))
    save(result, tmp_path / "result.h5")
    assert_same(result, load(tmp_path / "result.h5"))


@pytest.mark.parametrize(
    "geometries", [("map",), ("line", "line"), ("simulator", "map", "map", "simulator")]
)
@pytest.mark.parametrize("dates", [0, 3])
def test_several_reservoirs_come_back_whole_and_in_order(tmp_path, make_joint, geometries, dates):
    names = ["z/α", "..", "x", "a"][: len(geometries)]
    more = dict.fromkeys(("studies", "knowledge", "in_rates"), bool(dates))
    result = make_joint(geometries, names, sets=SETS, dates=dates, crs="EPSG:32633", **more)
    save(result, tmp_path / "result.h5")
    assert_same(result, load(tmp_path / "result.h5"))


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_xarray_opens_each_reservoir_and_its_part_of_the_motion(tmp_path, make_joint, engine):
    result = make_joint(("simulator", "map"), ("gas", "x"), sets=SETS, dates=2, studies=True)
    save(result, path := tmp_path / "result.h5")
    for name, reservoir in zip(("gas", "x"), result.reservoirs, strict=True):
        with xarray.open_dataset(path, engine=engine, group=f"reservoirs/{name}") as data:
            assert (data.model.dims, data.model.units) == (("date", "y", "x"), "MPa")
            np.testing.assert_array_equal(data.x, reservoir.x)
            np.testing.assert_array_equal(data.model, reservoir.model)
    with xarray.open_dataset(path, engine=engine, group="observations/gnss") as data:
        part = data.parts.sel(reservoir="x", component="north")
        np.testing.assert_array_equal(part, result.fits[1].parts[1, :, 1])


def test_the_layout_that_scripts_rely_on(tmp_path, make_result):
    sets = [("asc", "los", 9), ("gnss", "gnss", 6)]
    save(make_result("map", sets=sets, dates=2, studies=True), tmp_path / "result.h5")
    with h5py.File(tmp_path / "result.h5") as file:
        assert file.attrs["format_version"] == 2
        assert list(file["date"].asstr()) == ["2021-01-01", "2021-03-02"]
        for name in ("model", "uncertainty/low", "uncertainty/high"):
            assert file[name].shape == (2, len(file["y"]), len(file["x"])) == (2, 20, 24)
        assert file["observations/asc/observed"].shape == (9,)
        assert file["observations/gnss/predicted"].shape == (6, 3)
        assert file["history/gap"].shape == file["history/iteration"].shape
        assert "depth: 100" in file.attrs["config"]
        assert "levelling.csv" in file.attrs["checksums"]


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")  # on importing netCDF4
@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_xarray_opens_it_with_coordinates_and_units(tmp_path, make_result, engine):
    if engine == "netcdf4":
        pytest.importorskip("netCDF4")
    result = make_result("map", sets=SETS, dates=2, studies=True)
    path = tmp_path / "result.h5"
    save(result, path)
    with xarray.open_dataset(path, engine=engine) as data:
        assert data.model.dims == ("date", "y", "x")
        assert (data.model.units, data.x.units) == ("MPa", "m")
        place = data.model.sel(date="2021-03-02", x=result.x[8], y=result.y[10])
        assert place == result.model[1, 10, 8] > 0
    with xarray.open_dataset(path, engine=engine, group="observations/gnss") as data:
        assert data.observed.sel(component="north", row=2) == result.fits[1].observed[1, 1]
        assert data.day.dtype.kind == "M"
    with xarray.open_dataset(path, engine=engine, group="uncertainty") as data:
        assert data.low.dims == ("date", "y", "x")


def test_xarray_selects_the_rate_on_any_day(tmp_path, make_result):
    result = make_result("map", dates=6, studies=True, in_rates=True)
    save(result, path := tmp_path / "result.h5")
    with xarray.open_dataset(path, engine="h5netcdf") as data:
        rate = data.rate.sel(interval="2021-06-15", method="ffill")
        assert (rate.dims, rate.units) == (("y", "x"), "MPa/year")
        assert [rate.interval, rate.interval_end] == list(result.dates[[2, 5]])
        np.testing.assert_array_equal(rate, result.rates.values[1])
    with xarray.open_dataset(path, engine="h5netcdf", group="uncertainty") as data:
        np.testing.assert_array_equal(data.rate_high, result.rates.values + 0.2)


def test_a_stored_version_1_file_still_loads():
    result = load(Path(__file__).with_name("version-1.h5"))
    assert (result.geometry, result.unit, result.model.shape) == ("map", "MPa", (2, 2, 6))
    assert result.model[1, 1].tolist() == pytest.approx([0, 1, 1, 0.45, 0.45, 0])
    assert result.fits[0].components == ("east", "north", "up")
    assert result.summary["alpha"] == 3.2
    assert len(result.uncertainty.volumes) == 50


def test_a_stored_version_2_file_still_loads():
    result = load(Path(__file__).with_name("version-2.h5"))
    assert (result.geometry, result.model.shape) == ("simulator", (2, 2, 6))
    assert result.model[1, 1].tolist() == pytest.approx([0, 1, 1, 0.45, 0.45, 0])
    assert result.corners[0, 0, 0].tolist() == [420_000, 4_520_000]
    assert result.active.shape == (3, 2, 6)
    assert result.seen[0].tolist() == [True] * 5 + [False]
    assert result.prior[1, 1].tolist() == [0, 1, 1, 0, 0, 0]
    assert [mask.sum() for mask in result.regions] == [
        r["cells"] for r in result.summary["regions"]
    ]
    assert result.fits[0].weight[:, 0].tolist() == [1, 1, 0.01]


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
@pytest.mark.filterwarnings("ignore:Use `@` matmul")  # within rioxarray
@pytest.mark.parametrize("dates", [0, 2])
def test_gdal_and_rioxarray_place_it_on_the_map(tmp_path, make_result, dates):
    result = make_result("map", dates=dates, crs="EPSG:32633")
    result.model[...] = np.random.default_rng(0).random(result.model.shape)
    save(result, path := tmp_path / "result.h5")
    edges = pytest.approx((420_000, 4_515_000, 426_000, 4_520_000))
    with rasterio.open(f'NETCDF:"{path}":model') as raster:
        assert (raster.crs.to_epsg(), tuple(raster.bounds)) == (32633, edges)
        (found,) = raster.sample([(result.x[7], result.y[4])])
    np.testing.assert_array_equal(found, result.model[..., 4, 7])
    with (
        xarray.open_dataset(path, engine="h5netcdf") as data,
        rioxarray.open_rasterio(f'NETCDF:"{path}":model') as band,
    ):
        for model in (data.model, band):
            assert (model.rio.crs.to_epsg(), model.rio.bounds()) == (32633, edges)


def test_xarray_knows_where_a_simulators_columns_are(tmp_path, make_result):
    result = make_result("simulator", crs="EPSG:32633")
    save(result, tmp_path / "result.h5")
    with xarray.open_dataset(tmp_path / "result.h5", engine="h5netcdf") as data:
        column = data.model.sel(x=3, y=2)
        assert [column.map_x, column.map_y] == result.column_centres[1, 2].tolist()
        assert "grid_mapping" not in data.model.attrs  # GDAL would take i and j for metres


def test_other_files_are_refused_with_the_reason(tmp_path, make_result):
    path = tmp_path / "result.h5"
    with pytest.raises(InputError, match="no such file"):
        load(path)
    save(make_result(), path)
    with h5py.File(path, "r+") as file:
        file["elsewhere"] = h5py.ExternalLink("other.h5", "/model")
    with pytest.raises(InputError, match="links"):
        load(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(InputError, match=r"format_version is 3.*Upgrade"):
        load(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="damaged"):
        load(path)


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_xarray_selects_a_series_by_time(tmp_path, make_result, engine):
    result = make_result("map", dates=3)
    save(result, tmp_path / "result.h5")
    with xarray.open_dataset(tmp_path / "result.h5", engine=engine) as data:
        nearest = data.swap_dims(date="time").model.sel(time=result.dates[1] + 1, method="nearest")
        assert np.array_equal(nearest, result.model[1])
