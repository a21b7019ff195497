"""No key is dropped: in every format, each key changes what is read or is named in a message."""

import dataclasses
import struct
import typing
import zipfile

import numpy as np
import openpyxl
import pyogrio.raw
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from simulator_files import DATES as REPORT_DATES
from simulator_files import ROCK, Run

from boundtv_cli.config.loader import config_from_mapping
from boundtv_cli.config.schema import ROLES, GridFile, ObservationSet
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.findings import recording
from boundtv_cli.readers.spatial.grids import sample_grid
from boundtv_cli.workflows.inputs.assemble import read_inputs
from boundtv_cli.workflows.inputs.data_sets import read_set
from boundtv_cli.workflows.inputs.models import read_model
from boundtv_cli.workflows.inputs.reservoir import read_reservoir

UTM, WEST, NORTH, STEP, SIDE = "EPSG:32633", 499_000, 5_002_100, 700, 3
EASTINGS = WEST + STEP * (np.arange(SIDE) + 0.5)
NORTHINGS = NORTH - STEP * (np.arange(SIDE) + 0.5)
X, Y = (axis.ravel() for axis in np.meshgrid(EASTINGS, NORTHINGS))
LON, LAT = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True).transform(X, Y)
VALUE = (1 + np.arange(SIDE**2) * 11 % SIDE**2) / 64
SPARE = 0.5 + VALUE[::-1]
"""A column or grid that no reader takes unless it is told to."""
GRID, SPARE_GRID = VALUE.reshape(SIDE, SIDE), SPARE.reshape(SIDE, SIDE)
DAYS = ["2020-01-15", "2021-01-15", "2022-01-15"]
CUBE = np.array([0 * GRID, GRID / 2, GRID])
NAMES = [f"P{n:03}" for n in range(SIDE**2)]
CYRILLIC = np.array([f"Репер {n}" for n in range(SIDE**2)], object)
POINTS = {"station": NAMES, "x": X, "y": Y, "value": VALUE, "sigma": VALUE / 8, "spare": SPARE}
LOOK = {"incidence": 30, "heading": 190}
VECTOR = {"east": 0.6, "north": 0.0, "up": 0.8}
EXPONENTIAL = {"sigma": 0.01, "range": 500}
MAP = {"geometry": "map", "depth": 500, "crs": UTM}
MAP |= {"x": {"start": WEST, "stop": WEST + SIDE * STEP, "cells": SIDE}}
MAP |= {"y": {"start": NORTH - SIDE * STEP, "stop": NORTH, "cells": SIDE}}

# Each trial is a key, a value that must change the result if it is honoured, and any keys that it
# needs beside it. It is compared with those keys alone.
SET_TRIALS = [
    ("file", "absent.csv"),
    ("name", "other"),
    ("kind", "pressure"),
    ("region", "field"),
    ("reservoir", "gas"),
    *((f"columns.{role}", "spare") for role in ROLES),
    ("length_unit", "usft"),
    ("unit", "cm"),
    ("sigma", 0.125),
    ("sigma_floor", 5),
    ("covariance.sigma", 0.02, {"covariance": EXPONENTIAL}),
    ("covariance.range", 900, {"covariance": EXPONENTIAL}),
    ("covariance.nugget", 0.02, {"covariance": EXPONENTIAL}),
    ("covariance.quiet.x", [WEST, WEST + 2 * STEP]),
    ("covariance.quiet.y", [NORTH - 2 * STEP, NORTH]),
    ("covariance.file", "covariance.npy"),
    ("sign", -1),
    ("nuisance", "offset"),
    ("misfit", "huber"),
    ("reference.station", "P003"),
    ("reference.x", WEST),
    ("reference.y", NORTH, {"reference": {"station": "P003"}}),
    ("reference.y", NORTH, {"reference": {"x": WEST}}),
    ("reference.z", 12, {"reference": {"x": WEST, "y": NORTH}}),
    ("look.incidence", 40, {"look": LOOK}),
    ("look.heading", 350, {"look": LOOK}),
    ("look.azimuth", 260, {"look": {"incidence": 30, "azimuth": 100}}),
    ("look.incidence", 40),
    ("look.heading", 185),
    ("look.side", "left"),
    ("look.east", -0.6, {"look": VECTOR}),
    ("look.north", 0.1, {"look": VECTOR}),
    ("look.up", 0.81, {"look": VECTOR}),
    ("azimuth", 45),
    ("elevation", 25),
    ("crs", "EPSG:32632"),
    ("geometry_file", "other_lv_theta.tif"),
    ("exclude", "P003"),
    ("crop.x", [WEST, WEST + 2 * STEP]),
    ("crop.y", [NORTH - 2 * STEP, NORTH]),
    ("mask.file", "absent.nc"),
    ("mask.dataset", "spare", {"mask": {"file": "mask.nc", "dataset": "value", "min": 0.08}}),
    ("mask.min", 0.08, {"mask": {"file": "mask.nc", "dataset": "value"}}),
    ("mask.max", 0.08, {"mask": {"file": "mask.nc", "dataset": "value"}}),
    ("average", 1000),
    ("dates", DAYS[:2]),
    ("series", True, {"dates": DAYS[:2]}),
    ("reference_date", DAYS[1]),
    ("date_order", "mdy"),
    ("dataset", "spare"),
    ("nodata", 1 / 16),
    ("encoding", "utf-32"),
    ("decimal", ","),
]
GRID_TRIALS = [
    ("file", "absent.csv"),
    ("dataset", "spare"),
    ("crs", "EPSG:32632"),
    ("unit", "psi"),
    ("length_unit", "usft"),
    ("sign", -1),
    ("dates", [str(REPORT_DATES[0]), str(REPORT_DATES[1])]),
]


def schema_keys(section, prefix=""):
    """The dotted name of each key. A grid file within a set counts as one, being tried apart."""
    for name, hint in typing.get_type_hints(section).items():
        inner = [t for t in typing.get_args(hint) if dataclasses.is_dataclass(t) and t != GridFile]
        if inner:
            yield from schema_keys(inner[0], f"{prefix}{name}.")
        elif name == "columns":
            yield from (f"columns.{role}" for role in ROLES)
        else:
            yield prefix + name


def with_key(keys, name, value):
    first, _, rest = name.partition(".")
    return keys | {first: with_key(keys.get(first, {}), rest, value) if rest else value}


def text(columns, separator=","):
    rows = zip(
        *(np.broadcast_to(column, len(columns["spare"])) for column in columns.values()),
        strict=True,
    )
    return "".join(separator.join(map(str, row)) + "\n" for row in (columns, *rows))


def long_series(days=DAYS):
    columns = {name: np.tile(column, 3) for name, column in POINTS.items()}
    return columns | {"date": np.repeat(days, SIDE**2), "value": CUBE.ravel()}


def zipped(site, name, member, content):
    with zipfile.ZipFile(site.folder / name, "w") as archive:
        archive.writestr(member, content)
    return site.folder / name


def workbook(site, name, columns):
    book = openpyxl.Workbook()
    for row in (list(columns), *zip(*columns.values(), strict=True)):
        book.active.append(row)
    book.save(site.folder / name)
    return site.folder / name


def features(site, name, options=(), **fields):
    shapes = np.array([struct.pack("<BIdd", 1, 1, *at) for at in zip(X, Y, strict=True)], object)
    path = site.folder / name
    pyogrio.raw.write(
        path,
        shapes,
        list(fields.values()),
        list(fields),
        geometry_type="Point",
        crs=UTM,
        **dict(options),
    )
    return path


def netcdf(site, name, coordinates=None, **variables):
    coordinates = coordinates or {"y": NORTHINGS, "x": EASTINGS}
    arrays = {key: (tuple(coordinates), values) for key, values in variables.items()}
    xr.Dataset(arrays, coordinates).to_netcdf(site.folder / name, engine="scipy")
    return site.folder / name


def geotiff(site, name, values=GRID):
    return site.geotiff(name, values + 0 * GRID, (WEST, NORTH), STEP, crs=UTM)


def mintpy(site, name, kind, **datasets):
    attrs = {"FILE_TYPE": kind, "EPSG": "32633", "HEADING": "190", "CENTER_INCIDENCE_ANGLE": "30"}
    attrs |= {"X_FIRST": WEST, "Y_FIRST": NORTH, "X_STEP": STEP, "Y_STEP": -STEP}
    attrs |= {"UNIT": "m/year" if kind == "velocity" else "m"}
    return site.hdf5(name, attrs, spare=SPARE_GRID, **datasets)


def licsbas(site):
    corner = {"corner_lon": LON[0], "corner_lat": LAT[0]}
    corner |= {"post_lon": LON[1] - LON[0], "post_lat": LAT[SIDE] - LAT[0]}
    looks = {f"{axis[0].upper()}.geo": part + 0 * GRID for axis, part in VECTOR.items()}
    days = [int(day.replace("-", "")) for day in DAYS]
    return site.hdf5(
        "cum.h5",
        imdates=days,
        cum=CUBE,
        vel=GRID,
        coh_avg=GRID,
        spare=SPARE_GRID,
        **corner,
        **looks,
    )


def egms(**columns):
    east, north = pyproj.Transformer.from_crs(UTM, 3035, always_xy=True).transform(X, Y)
    own = {"pid": NAMES, "easting": east, "northing": north, "rmse": 1.5, "spare": SPARE}
    own |= {"mean_velocity": VALUE, "mean_velocity_std": 1.25, **columns}
    return text(own | {day.replace("-", ""): CUBE[n].ravel() for n, day in enumerate(DAYS)})


def tenv3():
    columns = {
        "site": np.tile(NAMES, 3),
        "YYMMMDD": np.repeat(["20JAN15", "21JAN15", "22JAN15"], SIDE**2),
    }
    columns |= {"yyyy.yyyy": np.repeat([2020.0383, 2021.0397, 2022.0397], SIDE**2)}
    columns |= {"__MJD": np.repeat([58863, 59229, 59594], SIDE**2), "spare": np.tile(SPARE, 3)}
    columns |= dict.fromkeys(["_e0(m)", "__east(m)", "____n0(m)", "_north(m)", "u0(m)"], 0)
    columns |= {"____up(m)": CUBE.ravel(), "sig_e(m)": 0.001, "sig_n(m)": 0.001, "sig_u(m)": 0.003}
    columns |= {"_latitude(deg)": np.tile(LAT, 3), "_longitude(deg)": np.tile(LON, 3)}
    return text(columns | {"__height(m)": 70}, " ")


def pbo_velocities():
    columns = {"*Dot#": NAMES, "spare": SPARE, "Ref_Nlat": LAT, "Ref_Elong": LON, "Ref_Up": 70}
    columns |= {"dN/dt": 0.001, "dE/dt": 0.002, "dU/dt": VALUE}
    return text(columns | dict.fromkeys(["SNd", "SEd", "SUd"], 0.001), " ")


def surface(header, values):
    return header + "\n" + " ".join(map(str, values.ravel())) + "\n"


ESRI = f"ncols 3\nnrows 3\nxllcorner {WEST}\nyllcorner {NORTH - SIDE * STEP}\ncellsize {STEP}"
IRAP = f"-996 3 {STEP} {STEP}\n{X[0]} {X[-1]} {Y[-1]} {Y[0]}\n3 0 {X[0]} {Y[-1]}\n0 0 0 0 0 0 0"
ZMAP = f"@top, GRID, 4\n15, 1e30, , 7, 1\n3, 3, {X[0]}, {X[-1]}, {Y[-1]}, {Y[0]}\n0, 0, 0\n@"
PLACES = {name: POINTS[name] for name in ("station", "x", "y", "spare")}
WIDE = PLACES | {day: CUBE[n].ravel() for n, day in enumerate(DAYS)}
ANGLES = POINTS | {"incidence": 35, "azimuth": 100}
NUMBERS = {name: column for name, column in POINTS.items() if name != "station"}
XYZ = {"x": X, "y": Y, "value": VALUE, "spare": SPARE}
TILE = "EGMS_L3_E47N24_100km_U_2018_2022_1"
STAMPS = np.array([day.replace("-", "") for day in DAYS], "S")
TIMES = {"time": np.array(DAYS, "M8[ns]"), "y": NORTHINGS, "x": EASTINGS}
INTERVAL = {"dates": [DAYS[0], DAYS[2]]}


def hyp3(site):
    geotiff(site, "pair_lv_theta.tif", 1.0), geotiff(site, "pair_lv_phi.tif", -0.2)
    return geotiff(site, "pair_los_disp.tif")


# Each format is a function that writes its file, then any keys that it is read with.
SET_FORMATS = {
    "text": [lambda s: s.write(text(POINTS))],
    "text with replaced columns": [
        lambda s: s.write(text(ANGLES)),
        {"sigma": 0.5, "elevation": 5, "look": VECTOR},
    ],
    "text with angles": [lambda s: s.write(text(ANGLES))],
    "text in degrees": [
        lambda s: s.write(text({"lon": LON, "lat": LAT, "value": VALUE, "spare": SPARE}))
    ],
    "tilt": [
        lambda s: s.write(text(POINTS)),
        {"kind": "tilt", "azimuth": 10, "unit": "urad"},
    ],
    "gauges": [lambda s: s.write(text(POINTS)), {"kind": "pressure"}],
    "zip": [lambda s: zipped(s, "survey.zip", "survey.csv", text(POINTS))],
    "xlsx": [lambda s: workbook(s, "survey.xlsx", POINTS)],
    "HDF5 table": [lambda s: s.hdf5("table.h5", **NUMBERS)],
    "NetCDF table": [lambda s: netcdf(s, "table.nc", {"n": range(SIDE**2)}, **NUMBERS)],
    "long series": [lambda s: s.write(text(long_series()))],
    "long interval": [
        lambda s: s.write(text(long_series(["15/01/2020", "15/01/2021", "15/01/2022"]))),
        INTERVAL,
    ],
    "wide series": [lambda s: s.write(text(WIDE)), {"series": True}],
    "wide interval": [lambda s: s.write(text(WIDE | {"velocity": VALUE / 2})), INTERVAL],
    "tenv3": [lambda s: s.write(tenv3(), "all.tenv3")],
    "PBO velocities": [lambda s: s.write(pbo_velocities(), "all.vel")],
    "EGMS burst": [lambda s: s.write(egms(los_east=0.6, los_north=0, los_up=0.8), "burst.csv")],
    "EGMS tile": [lambda s: s.write(egms(), f"{TILE}.csv"), INTERVAL],
    "EGMS GeoTIFF": [lambda s: geotiff(s, f"{TILE}.tiff")],
    "shapefile": [lambda s: features(s, "points.shp", station=CYRILLIC, value=VALUE, spare=SPARE)],
    "GeoPackage": [lambda s: features(s, "points.gpkg", value=VALUE, spare=SPARE)],
    "GeoTIFF": [lambda s: geotiff(s, "uplift.tif")],
    "ESRI grid": [lambda s: s.write(surface(ESRI, GRID), "uplift.asc")],
    "IRAP": [lambda s: s.write(surface(IRAP, GRID), "uplift.irap")],
    "NetCDF grid": [
        lambda s: netcdf(s, "grid.nc", value=GRID, spare=SPARE_GRID),
        {"dataset": "value"},
    ],
    "NetCDF cube": [lambda s: netcdf(s, "cube.nc", TIMES, uplift=CUBE), INTERVAL],
    "MintPy velocity": [lambda s: mintpy(s, "velocity.h5", "velocity", velocity=GRID)],
    "MintPy series": [
        lambda s: mintpy(s, "timeseries.h5", "timeseries", timeseries=CUBE, date=STAMPS),
        {"series": True},
    ],
    "LiCSBAS": [licsbas],
    "HyP3": [hyp3],
    "HyP3 with a look": [hyp3, {"look": LOOK}],
}


def array(site, name, values):
    np.save(site.folder / name, values)
    return site.folder / name


GRID_FORMATS = {
    "text": [lambda s: s.write(text(XYZ))],
    "text with units": [
        lambda s: s.write(text(XYZ).replace("x,y,value", "x (m),y (m),value (MPa)"))
    ],
    "text in degrees": [
        lambda s: s.write(text({"lon": LON, "lat": LAT, "value": VALUE, "spare": SPARE}))
    ],
    "text with dates": [lambda s: s.write(text(XYZ | {"date": DAYS[0]}))],
    "zip": [lambda s: zipped(s, "grid.zip", "grid.csv", text(XYZ))],
    "xlsx": [lambda s: workbook(s, "grid.xlsx", XYZ)],
    "bare matrix": [lambda s: s.write("\n".join(" ".join(map(str, row)) for row in GRID))],
    "npy": [lambda s: array(s, "grid.npy", GRID)],
    "HDF5 array": [lambda s: s.hdf5("array.h5", value=GRID)],
    "HDF5 table": [lambda s: s.hdf5("table.h5", **XYZ), {"dataset": "value"}],
    "ZMAP+": [lambda s: s.write(surface(ZMAP, GRID), "top.zmap")],
    "LiCSBAS": [licsbas, {"dataset": "coh_avg"}],
    "MintPy": [lambda s: mintpy(s, "geometry.h5", "geometry", height=GRID)],
} | {
    name: SET_FORMATS[name]
    for name in ("shapefile", "GeoPackage", "GeoTIFF", "ESRI grid", "IRAP", "NetCDF grid")
}
COLUMNS = {"i": np.tile(np.arange(10), 7) + 1, "j": np.repeat(np.arange(7), 10) + 1}
SIMULATOR_FORMATS = {
    "GRDECL": [lambda s: s.write("PRESSURE\n100*1.5 110*2.5 /\n", "model.grdecl")],
    "table of i and j": [lambda s: s.write(text(COLUMNS | {"value": 1.5, "spare": np.ones(70)}))],
    "npy": [lambda s: array(s, "columns.npy", np.ones((7, 10)))],
    "restart": [lambda s: s.folder / "RUN.UNRST"],
}


def comparable(item):
    """An item that equals another unless they differ by more than rounding."""
    if isinstance(item, np.ndarray):
        return (item.astype("f4") if item.dtype.kind == "f" else item).tobytes()
    return repr(item)


def outcome(read, keys):
    """What was read, or None after an error, and the messages."""
    with recording() as log:
        try:
            return list(map(comparable, read(keys))), log.warnings
        except InputError as error:
            return None, [str(error)]


def faults(read, base, trials):
    """The keys that were dropped in silence, or were said to have no effect though they had."""
    known = {}

    def tried(keys):
        if repr(keys) not in known:
            known[repr(keys)] = outcome(read, keys)
        return known[repr(keys)]

    data, messages = tried(base)
    assert data is not None and not any("no effect" in message for message in messages), messages
    for name, value, *beside in trials:
        keys = base | dict(*beside)
        if with_key(keys, name, value) == keys:  # the format is read with this very value
            keys = {key: given for key, given in keys.items() if key != name}
        (before, earlier), (after, messages) = tried(keys), tried(with_key(keys, name, value))
        warned = [message for message in messages if f"{name} has no effect" in message]
        if after is None:  # refused: for this key's sake, or already for its section's
            if messages == earlier and name.partition(".")[0] not in messages[0]:
                yield f"{name} is not named in: {messages[0]}"
        elif after == before and not warned:
            yield f"{name} is dropped"
        elif after != before and warned and set(messages) <= {*earlier, *warned}:
            yield f"{name} has an effect, but is said to have none"


def test_every_key_has_a_trial():
    assert {name for name, *_ in SET_TRIALS} == set(schema_keys(ObservationSet))
    assert {name for name, *_ in GRID_TRIALS} == set(schema_keys(GridFile))


@pytest.fixture(scope="module")
def geometry(site):
    """The reservoir, once the files that the trials name have been written."""
    array(site, "covariance.npy", np.eye(SIDE**2))
    netcdf(site, "mask.nc", value=GRID, spare=SPARE_GRID)
    geotiff(site, "other_lv_theta.tif", 0.9), geotiff(site, "other_lv_phi.tif", -0.1)
    return site.reservoir(MAP)


@pytest.mark.parametrize("name", SET_FORMATS)
def test_no_key_of_a_set_is_dropped(site, geometry, name, monkeypatch):
    monkeypatch.setattr("boundtv_cli.workflows.inputs.data_sets.LEAST_QUIET", 6)

    def read(keys):
        config = config_from_mapping({"reservoir": MAP, "observations": keys}, site.folder)
        data = read_set(config, 0, [read_reservoir(config)], True)
        remarks = dict.fromkeys(["observations", "notes", "files", "dropped"])
        return list((vars(data) | vars(data.observations) | remarks).values())

    write, *keys = SET_FORMATS[name]
    assert list(faults(read, {"file": write(site), **dict(*keys)}, SET_TRIALS)) == []


def grid_file(site, keys):
    return config_from_mapping({"reservoir": MAP, "truth": keys}, site.folder).truth


@pytest.mark.parametrize("name", GRID_FORMATS)
def test_no_key_of_a_grid_file_is_dropped(site, geometry, name):
    def read(keys):
        return [sample_grid(grid_file(site, keys), geometry, X, Y)]

    write, *keys = GRID_FORMATS[name]
    assert list(faults(read, {"file": write(site), **dict(*keys)}, GRID_TRIALS)) == []


@pytest.fixture(scope="module")
def read_on_columns(site):
    """A function that reads a grid file's keys as a model on a simulator's grid."""
    reservoir = {"simulator": Run().save(site.folder), "rock": ROCK}
    x, y = site.reservoir(reservoir).centre
    survey = site.write(f"x,y,value\n{x},{y},0.01\n{x + 100},{y},0.02\n", "two.csv")
    config = config_from_mapping(
        {"reservoir": reservoir, "observations": {"file": survey}}, site.folder
    )
    inputs = read_inputs(config)
    return lambda keys: [read_model(config, inputs, grid_file(site, keys))]


@pytest.mark.parametrize("name", SIMULATOR_FORMATS)
def test_no_key_of_a_file_on_a_simulators_grid_is_dropped(site, read_on_columns, name):
    write, *keys = SIMULATOR_FORMATS[name]
    assert list(faults(read_on_columns, {"file": write(site), **dict(*keys)}, GRID_TRIALS)) == []


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("text", {"encoding": "UTF8", "decimal": ".", "length_unit": "m", "kind": "uplift"}),
        ("text", {"columns": {"x": "x", "up": "value", "station": 1, "z": "none"}}),
        ("zip", {"dataset": "survey.csv"}),
        ("xlsx", {"dataset": "Sheet", "decimal": "."}),
        ("wide series", {"columns": {"value": DAYS[1]}}),
        ("long series", {"series": True, "columns": {"date": "date"}}),
        ("long interval", {"date_order": "dmy", "reference_date": DAYS[0]}),
        ("tenv3", {"encoding": "ascii", "decimal": ".", "columns": {"up": "up"}, "unit": "m"}),
        ("EGMS burst", {"unit": "mm/yr", "crs": "EPSG:3035", "columns": {"look_up": "los_up"}}),
        ("shapefile", {"dataset": "points", "encoding": "utf-8", "crs": UTM}),
        ("GeoTIFF", {"dataset": "1", "length_unit": "m", "columns": {"sigma": "none"}}),
        ("NetCDF cube", {"columns": {"x": "x", "y": "y", "date": "time", "value": "uplift"}}),
        ("MintPy series", {"nodata": 0, "dataset": "timeseries", "unit": "m"}),
        ("HyP3", {"geometry_file": "pair_lv_theta.tif"}),
    ],
)
def test_a_key_that_agrees_with_the_file_gives_no_warning(site, name, keys):
    write, *base = SET_FORMATS[name]
    plain, stated = (site.read(write(site), MAP, **dict(*base), **more) for more in ({}, keys))
    assert_allclose(stated.value, plain.value)
    assert stated.warnings == plain.warnings


def test_a_byte_order_mark_overrides_only_another_encoding(site):
    marked = text(POINTS).encode("utf-8-sig")
    assert site.read(marked, MAP, encoding="utf-8").warnings == ()
    assert "encoding has no effect" in site.read(marked, MAP, encoding="cp1251").warnings[0]


def test_the_keys_that_were_always_refused_still_are(site):
    for name in ("text", "GeoTIFF"):
        with pytest.raises(InputError, match="azimuth is for kind: tilt only"):
            site.read(SET_FORMATS[name][0](site), MAP, azimuth=10)
    with pytest.raises(InputError, match="geometry_file is for rasters only"):
        site.read(text(POINTS), MAP, geometry_file="pair_lv_theta.tif")


def test_the_directions_that_the_config_names_come_before_the_files_own(site, geometry):
    burst = site.write(egms(los_east=0.6, los_north=0, los_up=0.8, inc=60, track=190), "burst.csv")
    data = site.read(burst, MAP, columns={"incidence": "inc", "heading": "track"})
    assert_allclose(data.direction[:, 0, 2], 0.5)
    data = site.read(licsbas(site), MAP, geometry_file="other_lv_theta.tif")
    assert_allclose(data.direction[:, 0, 2], np.sin(0.9), rtol=1e-6)


def test_columns_choose_among_what_a_table_offers(site):
    data = site.read(text(POINTS | {"lon": LON + 1, "lat": LAT}), MAP, columns={"lon": "none"})
    assert_allclose(data.x, X)
    heights = text(long_series()).replace("value", "h")
    data = site.read(heights, MAP, columns={"z": "h"}, elevation=3, **INTERVAL)
    assert_allclose(data.value[:, 0], VALUE)
    assert not any("no effect" in warning for warning in data.warnings)
    tile = site.write(egms(), f"{TILE}.csv")
    data = site.read(tile, MAP, columns={"value": "mean_velocity"}, **INTERVAL)
    assert_allclose(data.value[:, 0], VALUE / 1000 * 731 / 365.25)


def test_a_shapefile_is_decoded_as_the_config_says(site):
    path = features(site, "cyrillic.shp", {"encoding": "cp1251"}, station=CYRILLIC, value=VALUE)
    path.with_suffix(".cpg").unlink()
    assert site.read(path, MAP, encoding="cp1251").names.tolist() == list(CYRILLIC)


def test_a_grids_keys_move_its_values_no_further_than_they_should(site, geometry):
    def values(path, **keys):
        return sample_grid(grid_file(site, {"file": path, **keys}), geometry, X, Y)

    in_km = site.write(
        text({"x (km)": X / 1000, "y (km)": Y / 1000, "value": VALUE, "spare": SPARE})
    )
    assert_allclose(values(in_km, length_unit="km"), VALUE)
    bare = array(site, "grid.npy", GRID[::-1])
    assert_allclose(values(bare, length_unit="km", crs="EPSG:32632"), VALUE)
    assert_allclose(
        values(zipped(site, "grid.zip", "top.csv", text(XYZ)), dataset="top.csv"), VALUE
    )
    features(site, "layers.gpkg", {"layer": "top"}, depth=VALUE)
    layers = features(site, "layers.gpkg", {"layer": "base"}, depth=SPARE)
    assert_allclose(values(layers, dataset="base"), SPARE)


@pytest.mark.parametrize(("nugget", "is_replaced"), [({}, False), ({"nugget": 0.001}, True)])
def test_a_sigma_that_a_covariance_replaces_is_named(site, nugget, is_replaced):
    covariance = {"sigma": 0.002, "range": 500} | nugget
    data = site.read(text(POINTS), MAP, sigma=0.001, covariance=covariance)
    assert any("sigma has no effect" in warning for warning in data.warnings) == is_replaced


@pytest.mark.parametrize(
    "name", ["wide series", "tenv3", "EGMS tile", "NetCDF cube", "MintPy series", "LiCSBAS"]
)
def test_under_rates_a_series_keeps_its_reference_date_and_its_own_sigmas(site, name):
    file = SET_FORMATS[name][0](site)
    keys = {"series": True, "reference_date": DAYS[1]}
    values, rates = (site.read(file, MAP, rates=rates, **keys) for rates in (False, True))
    others = rates.date != rates.reference_date
    assert np.sum(~others) == len(values.x) // 2
    assert not rates.value[~others].any()
    assert_allclose(rates.value[others], values.value)
    if values.sigma is not None:
        assert_allclose(rates.sigma[others] * 2**0.5, values.sigma)


def test_outside_rates_station_constants_leave_the_sigmas_of_egms_as_they_are(site):
    file = SET_FORMATS["EGMS tile"][0](site)
    plain, free = (site.read(file, MAP, series=True, nuisance=n) for n in ("none", "station"))
    assert_allclose(np.unique(free.sigma), np.unique(plain.sigma))
