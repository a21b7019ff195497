"""Packed values and counted times are decoded as xarray decodes them, and without it."""

import calendar
import itertools
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from boundtv_cli.core.errors import InputError
from boundtv_cli.readers import cf
from boundtv_cli.readers.source import Source

pytestmark = pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")

SECONDS = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}
SECONDS |= {"milliseconds": 1e-3, "microseconds": 1e-6}
EPOCHS = ["2020-01-01", "1900-1-1", "1970-01-01 00:00:00", "2019-12-30T23:59:30", "1600-02-28"]
EPOCHS += ["2020-01-01T18:30:00Z", "2020-01-01 22:00:00 -05:00", "2020-03-01 01:00:00+05:30"]


def by_xarray(stored, attrs):
    return xr.decode_cf(xr.Dataset({"v": ("n", stored, attrs)}))["v"].values


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", ">i2", "u2", ">u4", "i4", "i8", "f4", ">f8"])
def test_packed_values(dtype):
    stored = np.array([0, 1, 7, 100, -1, -2, -128]).astype(dtype)
    fills = [{}, {"_FillValue": stored[2]}, {"missing_value": stored[[0, 3]]}]
    fills += [{"_FillValue": stored[1], "missing_value": stored[3]}, {"_FillValue": np.nan}]
    packings = [{}, {"scale_factor": 0.001}, {"add_offset": -2.5}]
    packings += [{"scale_factor": -1 / 3, "add_offset": 0.1}]
    signs = [{}, {"_Unsigned": "true"}, {"_Unsigned": "false"}]
    cases = [a | b | c for a, b, c in itertools.product(fills, packings, signs)]
    cases += [{"_FillValue": stored[4]}, {"_FillValue": stored[4], "_Unsigned": "true"}]
    for attrs in cases:
        original = stored.copy()
        # xarray's own NetCDF readers give it native bytes, and it scales a float32 as one.
        expected = by_xarray(stored.astype(dtype.lstrip(">")), attrs)
        values = cf.unpack(stored, attrs, netcdf=False)
        assert_allclose(values, expected, 1e-6 if dtype == "f4" else 0, err_msg=str(attrs))
        assert_array_equal(stored, original)


@pytest.mark.parametrize("layout", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_a_file_from_xarray(layout, tmp_path):
    encodings = {
        "packed": {"dtype": "i2", "scale_factor": 1e-3, "add_offset": 0.2, "_FillValue": -32768},
        "missing": {"dtype": "f4", "missing_value": -9999.9, "_FillValue": None},
        "unsigned": {"dtype": "i1", "_Unsigned": "true", "scale_factor": 0.01, "_FillValue": -1},
        "time": {"dtype": "f8", "units": "hours since 1999-12-31 06:00", "calendar": "noleap"},
    }
    values = dict.fromkeys(("packed", "missing", "unsigned"), ("time", [0.0, np.nan, 2.5]))
    times = xr.date_range("2020-02-28", periods=3, calendar="noleap", use_cftime=True)
    path = tmp_path / "a.nc"
    xr.Dataset(values, {"time": times}).to_netcdf(path, format=layout, encoding=encodings)
    with Source(path) as source, xr.open_dataset(path) as expected:
        variables = source.dataset_file.variables
        for name in values:
            assert_allclose(variables[name].numbers(), expected[name], 1e-7)
        days = expected["time"].dt.strftime("%Y-%m-%d")
        assert_array_equal(variables["time"].counted_dates().astype(str), days)


@pytest.mark.parametrize("layout", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize(
    ("dtype", "attrs", "gaps"),
    [
        ("i2", {"valid_range": np.array([0, 50], "i2"), "scale_factor": 0.1}, [0, 3]),
        ("i2", {"valid_range": [0.0, 50.0], "scale_factor": 0.1}, [0]),  # of unpacked values
        ("i2", {"valid_min": np.int16(1), "missing_value": np.int16(100)}, [0, 1, 3]),
        ("f4", {"valid_max": np.float32(50), "scale_factor": 0.1}, [3]),
        ("i1", {"_Unsigned": "true", "valid_range": np.array([1, -6], "i1")}, [0, 1]),
    ],
)
def test_the_valid_range_adds_gaps_to_those_of_xarray(layout, dtype, attrs, gaps, tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=layout) as file:
        file.createDimension("n", 4)
        variable = file.createVariable("v", dtype, "n")
        variable[:] = [-5, 0, 50, 100]
        variable.setncatts(attrs)
    expected = xr.load_dataset(tmp_path / "a.nc")["v"].values.astype(float)
    expected[gaps] = np.nan
    with Source(tmp_path / "a.nc") as source:
        assert_allclose(source.dataset_file.variables["v"].numbers(), expected, 1e-7)


def test_a_scalar_is_unpacked():
    attrs = {"scale_factor": 0.5, "_FillValue": 9, "valid_max": 20}
    values = [cf.unpack(np.array(n, "i2"), attrs, netcdf=True) for n in (3, 9, 21)]
    assert_array_equal(values, [1.5, np.nan, np.nan])


@pytest.mark.parametrize(
    "name",
    ["standard", "Gregorian", "proleptic_gregorian", "julian", "noleap", "366_day", "360_day"],
)
@pytest.mark.parametrize("dtype", ["i4", "i8", "f4", "f8"])
def test_counted_times(name, dtype):
    def day(time):
        if name == "julian":
            time = time.change_calendar("proleptic_gregorian")
        last = calendar.monthrange(time.year, time.month)[1]
        return f"{time.year}-{time.month:02}-{min(time.day, last):02}"

    coder = xr.coders.CFDatetimeCoder(use_cftime=True)
    days = np.array([0, -0.7, 0.3, 1.1, 59.4, 60.4, 366.9, 20_000.6])
    for (step, seconds), epoch in itertools.product(SECONDS.items(), EPOCHS):
        counts = days * 86400 / seconds
        stored = counts[(np.abs(counts) < 2**31) | (dtype != "i4")].astype(dtype)
        attrs = {"units": f"{step} since {epoch}", "calendar": name}
        expected = [day(time) for time in coder.decode(xr.Variable("n", stored, attrs)).values]
        counts = cf.unpack(np.append(stored, -99).astype(dtype), {"_FillValue": -99}, netcdf=True)
        dates = cf.counted_dates(counts, attrs["units"], name, "time")
        assert dates.astype(str).tolist() == [*expected, "NaT"], attrs


def test_nanoseconds():
    stored, units = np.array([0, 86_400, 1_600_000_000]) * 10**9, "nanoseconds since 1970-01-01"
    dates = cf.counted_dates(stored.astype(float), units, "standard", "time")
    assert_array_equal(dates, by_xarray(stored, {"units": units}).astype("M8[D]"))


@pytest.mark.parametrize(
    ("units", "name", "count"),
    [
        ("months since 2020-01-01", "standard", 1),
        ("days since the start", "standard", 1),
        ("days since 2020-01-01", "lunar", 1),
        ("days since 2020-01-01", "standard", 1e30),
    ],
)
def test_times_that_give_no_dates(units, name, count):
    counts = np.array([count], float)
    with pytest.raises(ValueError, match="unable to decode"):
        by_xarray(counts, {"units": units, "calendar": name})
    with pytest.raises(InputError, match="gives no dates"):
        cf.counted_dates(counts, units, name, "time")


@pytest.mark.parametrize("case", ["unsigned", "calendar"])
def test_netcdf_is_read_without_xarray_and_pandas(case, tmp_path):
    config = Path(__file__).parents[2] / "cases" / "netcdf" / f"{case}.yaml"
    script = (
        "import sys; sys.modules.update(xarray=None, pandas=None);"
        "from boundtv_cli.cli.main import main; main()"
    )
    command = [sys.executable, "-c", script, "check", config, "-o", tmp_path, "--no-plots"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
