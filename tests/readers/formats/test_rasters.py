"""Rasters of motion: their kind, their metadata, and the files that come with them."""

import sqlite3
import struct
import sys
import zipfile

import h5py
import netCDF4
import numpy as np
import pyogrio.raw
import pyproj
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import netcdf_file

from boundtv_cli.core.errors import InputError
from boundtv_cli.core.findings import recording

UTM = "EPSG:32633"
LOOK = {"incidence": 30, "heading": 180}
MINTPY = {
    **{"FILE_TYPE": "velocity", "UNIT": "m/year", "EPSG": "32633"},
    **{"X_FIRST": "499000", "Y_FIRST": "2000", "X_STEP": "500", "Y_STEP": "-500"},
    **{"HEADING": "180", "CENTER_INCIDENCE_ANGLE": "30"},
}
VALUES = np.array([[1.0, 2, 3], [4, 5, 6]]) / 1024
X, Y = np.array([250.0, 750, 1250]), np.array([750.0, 250])


def grid(site, name="grid.nc", variable="z", x=X, y=Y, axes=(), extra=(), **attrs):
    coordinates = {"y": ("y", y, dict(axes)), "x": ("x", x, dict(axes))}
    data = xr.Dataset({variable: (("y", "x"), VALUES, attrs), **dict(extra)}, coordinates)
    data.to_netcdf(site.folder / name, engine="h5netcdf")
    return site.folder / name


@pytest.mark.parametrize(
    ("name", "dataset", "component", "doubted"),
    [
        ("velocity.h5", "velocity", "los", False),
        ("uplift_2020.h5", "velocity", "los", False),
        ("up.h5", "velocity", "uplift", False),
        ("geo_velocity_vertical_msk.h5", "velocity", "uplift", False),
        ("velocityUp.h5", "velocity", "uplift", False),
        ("follow_up_velocity.h5", "velocity", "uplift", True),
        ("hz.h5", "velocity", "east", True),
        ("both.h5", "vertical", "uplift", False),
        ("both.h5", "horizontal", "east", True),
        ("east.h5", "velocity", "los", True),
    ],
)
def test_mintpys_decomposed_motion_is_not_line_of_sight(site, name, dataset, component, doubted):
    path = site.hdf5(name, MINTPY, **{dataset: VALUES})
    data = site.read(path, site.map(499_000), dataset=dataset)
    assert (data.components, bool(data.warnings)) == ((component,), doubted)
    assert all("kind" in warning for warning in data.warnings)


@pytest.mark.parametrize(
    ("name", "label", "outcome"),
    [
        ("a.tif", "Line-of-sight displacement", "refused"),
        ("a.tif", "LOS velocity", "refused"),
        ("a.tif", "displacement_los", "refused"),
        ("track_44_los_disp.tif", "", "refused"),
        ("subsidence_los.tif", "", "refused"),
        ("los_humeros.tif", "", "doubted"),
        ("a.tif", "LOS displacement projected to the vertical", "doubted"),
        ("a.tif", "Sentinel-1 InSAR displacement", "doubted"),
        ("a.tif", "vertical motion, positive downward", "doubted"),
        ("velocity.tif", "", "doubted"),
        ("track44_asc.tif", "", "doubted"),
        ("a.tif", "vertical displacement, positive up and negative down", "uplift"),
        ("north_sea.tif", "Subsidence of the East field", "uplift"),
        ("closed_loss.tif", "", "uplift"),
        ("a.tif", "eastward displacement", "east"),
    ],
)
def test_a_rasters_labels_tell_its_kind(site, name, label, outcome):
    path = site.geotiff(name, VALUES, (0, 1000), 500, {"long_name": label} if label else {})
    if outcome == "refused":
        with pytest.raises(InputError, match="needs a look direction"):
            site.read(path, site.map())
        assert site.read(path, site.map(), look=LOOK).kind == "los"
        return
    data = site.read(path, site.map())
    assert bool(data.warnings) == (outcome == "doubted")
    assert data.components == ("east" if outcome == "east" else "uplift",)
    assert_allclose(np.sort(data.value[:, 0]), np.sort(VALUES, axis=None))


def test_a_label_tells_a_rate_and_yields_to_the_config(site):
    assert site.read(grid(site, long_name="mean velocity", units="mm"), site.map()).per_year
    data = site.read(grid(site, variable="los"), site.map(), kind="uplift")
    assert data.kind == "uplift"
    assert "line-of-sight" in data.warnings[0]


def test_grids_beside_the_motion_are_used_or_named(site):
    def beside(**values):
        return {name: (("y", "x"), np.full((2, 3), value)) for name, value in values.items()}

    extra = beside(incidence_angle=30.0, heading=180.0, coherence=1.0, water_mask=1, los_std=0.1)
    path = grid(site, variable="los_displacement", extra=extra)
    data = site.read(path, site.map())
    assert_allclose(data.direction[0, 0], [0.5, 0, 0.75**0.5], atol=1e-9)
    assert {warning.split()[1] for warning in data.warnings} == {"water_mask", "los_std"}
    assert any(note.startswith("not used: coherence") for note in data.notes)
    mask = {"file": path, "dataset": "water_mask"}
    data = site.read(path, site.map(), mask=mask, columns={"sigma": "los_std"})
    assert (data.warnings, data.sigma[0, 0]) == ((), 0.1)
    path = grid(site, variable="los", incidence_angle=30.0, heading=180.0)
    assert_allclose(site.read(path, site.map()).direction[0, 0, 0], 0.5)


def test_a_hyp3_product_brings_its_angles_and_its_water_mask(site):
    def part(name, values):
        name = f"S1AA_20200101T000000_20200113T000000_{name}.tif"
        return site.geotiff(name, values * np.ones((2, 3)), (499_000, 1000), 500, crs=UTM)

    theta, phi = np.radians(55), np.radians(-170)
    files = [part("los_disp", VALUES), part("lv_theta", theta), part("lv_phi", phi)]
    files.append(part("water_mask", np.array([0, 1, 1])))
    with recording() as log:
        data = site.read(files[0], site.map(499_000), nuisance="offset")
    expected = np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), np.sin(theta)
    assert_allclose(data.direction[0, 0], expected, atol=1e-5)
    assert (data.dropped, data.warnings, log.files) == ({"water": 2}, (), files)
    other = site.geotiff("stack.tif", VALUES, (499_000, 1000), 500, crs=UTM)
    data = site.read(other, site.map(499_000), kind="los", geometry_file=files[2])
    assert_allclose(data.direction[0, 0], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "factor"),
    [("vert_disp_clip", 1 / np.sin(0.9)), ("unw_phase", -4 * np.pi * 5.405e9 / 299_792_458)],
)
@pytest.mark.parametrize("keys", [{}, {"look": {"incidence": 38.434, "heading": 180}}])
def test_hyp3s_other_maps_give_the_line_of_sight(tmp_path, site, name, factor, keys):
    def part(name, values):
        path = tmp_path / f"S1AA_20190610T135156_20190622T135157_VVP012_INT80_G_ueF_F8BF_{name}.tif"
        return site.geotiff(path, values * np.ones((2, 3)), (499_000, 1000), 500, crs=UTM)

    path, reservoir = part(name, factor * VALUES), site.map(499_000)
    if name.startswith("vert"):
        assert "sideways" in site.read(path, reservoir, nuisance="offset").warnings[0]
    for angle, value in (("lv_theta", 0.9), ("lv_phi", 0)):
        part(angle + "_clip" if name.endswith("clip") else angle, value)
    data = site.read(path, reservoir, nuisance="offset", **keys)
    assert_allclose(data.value[:, 0], VALUES.ravel(), rtol=1e-5)
    assert (data.kind, data.warnings) == ("los", ())


def test_mintpys_phase_is_converted_with_its_wavelength(site):
    attrs, radians = MINTPY | {"UNIT": "radian/year", "WAVELENGTH": "0.24"}, VALUES * np.pi / 0.06
    path = site.hdf5("v.h5", attrs, velocity=radians, velocityStd=radians)
    data = site.read(path, site.map(499_000))
    assert_allclose([-data.value[:, 0], data.sigma[:, 0]], [VALUES.ravel()] * 2)
    assert data.per_year


@pytest.mark.parametrize(
    ("name", "tags", "outcome"),
    [
        ("unwrap_ll.tif", {}, "refused"),
        ("20200101_20200113.geo.unw.tif", {}, "refused"),
        ("filt_topophase.geo.tif", {}, "refused"),
        ("a.tif", {"long_name": "unwrappedPhase"}, "refused"),
        ("a.tif", {"long_name": "radians"}, "refused"),
        ("a.tif", {"DATA_UNITS": "RADIANS"}, "refused"),
        ("phase_ll.tif", {}, "doubted"),
        ("unw_disp.tif", {}, "doubted"),
        ("los_mm.tif", {}, "doubted"),
        ("unwrap_ll.tif", {"long_name": "mm"}, 1e-3),
        ("a.tif", {"long_name": "displacement (cm)"}, 1e-2),
        ("a.tif", {"long_name": "rate (mm/yr)"}, 1e-3),
        ("a.tif", {"long_name": "displacement at the sand bar"}, 1),
        ("a.tif", {"long_name": "displacement, smoothed over 2 km"}, 1),
    ],
)
def test_phase_and_other_units_are_not_taken_for_metres(site, name, tags, outcome):
    path = site.geotiff(name, VALUES, (0, 1000), 500, tags)
    if outcome == "refused":
        with pytest.raises(InputError, match="holds phase"):
            site.read(path, site.map(), look=LOOK)
    elif outcome == "doubted":
        assert "read in metres" in site.read(path, site.map(), look=LOOK).warnings[0]
        assert site.read(path, site.map(), look=LOOK, unit="m").warnings == ()
    else:
        data = site.read(path, site.map(), look=LOOK)
        assert (data.value[0, 0], data.warnings) == (pytest.approx(outcome * VALUES[0, 0]), ())


def test_licsars_unit_vectors(site):
    for letter, value in zip("ENU", (-0.6, 0, 0.8), strict=True):
        last = site.geotiff(f"044A.geo.{letter}.tif", np.full((4, 6), value), (0, 1000), 250)
    path = site.geotiff("los.tif", VALUES, (0, 1000), 500)
    data = site.read(path, site.map(), geometry_file=last)
    assert_allclose(data.direction[:, 0], [[-0.6, 0, 0.8]] * 6, atol=1e-6)


def test_licsbas_mask_and_vstd(site):
    path = site.hdf5(
        "cum_filt.h5",
        **{"corner_lon": 15.0, "corner_lat": 0.0, "post_lon": 0.005, "post_lat": -0.005},
        **{"cum": [0 * VALUES, VALUES], "vel": VALUES, "imdates": [20200101, 20200701]},
        **{"mask": [[1, 0, np.nan], [1, 1, 1]], "vstd": [[2, 2, 2], [2, 0, 3]]},
        refarea="0:1/0:1",  # not the pixel whose vstd is 0, as filtering picks another
    )
    keys = {"look": LOOK, "nuisance": "offset", "columns": {"sigma": "vstd"}}
    reservoir = site.map(5e5, -1e3, crs=UTM)
    data = site.read(path, reservoir, **keys)
    assert (data.row.tolist(), data.sigma[:, 0].tolist()) == ([0, 3, 5], [0.002, 0.002, 0.003])
    with pytest.raises(InputError, match="sigma of a velocity"):
        site.read(path, reservoir, series=True, **keys)


def test_mintpys_reference_is_remembered_in_a_subset(site):
    attrs = MINTPY | {"REF_Y": "-1", "REF_X": "4"}  # which would wrap round to the second pixel
    path = site.hdf5("subset.h5", attrs, velocity=VALUES * [1, 0, 1])
    data = site.read(path, site.map(499_000))
    assert (len(data.x), "nuisance: offset" in data.warnings[0]) == (4, True)


def test_mintpys_incidence_comes_from_the_place_in_the_swath(site):
    radius, height, near = 6371e3, 700e3, np.radians(30)
    look = np.arcsin(radius * np.sin(near) / (radius + height))
    slant = radius * np.sin(near - look) / np.sin(look)
    attrs = {key: value for key, value in MINTPY.items() if "INCIDENCE" not in key}
    attrs |= {"EARTH_RADIUS": radius, "HEIGHT": height, "STARTING_RANGE": slant}
    attrs |= {"RANGE_PIXEL_SIZE": 10, "WIDTH": 3}
    data = site.read(site.hdf5("v.h5", attrs, velocity=VALUES), site.map(499_000))
    assert "near range" in data.warnings[0]
    attrs |= {"LON_REF1": 16.5, "LON_REF3": 16.501, "LAT_REF1": 1, "LAT_REF3": -1}
    data = site.read(site.hdf5("v.h5", attrs, velocity=VALUES), site.map(499_000))
    arc = near - look + np.radians(1.5)
    satellite = (radius + height) * np.array([np.sin(arc), np.cos(arc)]) - [0, radius]
    assert_allclose(data.direction[0, 0, 2], satellite[1] / np.hypot(*satellite), atol=2e-3)
    assert "geometry_file" in data.warnings[0]
    stated = attrs | {"CENTER_INCIDENCE_ANGLE": 33}
    data = site.read(site.hdf5("v.h5", stated, velocity=VALUES), site.map(499_000))
    assert "place in the swath 40.8°" in data.warnings[0]


def test_a_clipped_mintpy_stack_takes_its_angles_from_its_own_tracks_geometry(tmp_path, site):
    box = {"LON_REF1": 499_000, "LON_REF3": 499_000, "LAT_REF1": 2000, "LAT_REF3": 1000}
    orbit = {"EARTH_RADIUS": 6369e3, "HEIGHT": 7e5, "STARTING_RANGE": 8e5, "RANGE_PIXEL_SIZE": 47}
    attrs = MINTPY | box | orbit | {"WIDTH": 3, "CENTER_INCIDENCE_ANGLE": "none"}
    path = site.hdf5(tmp_path / "velocity.h5", attrs, velocity=VALUES)
    (tmp_path / "inputs").mkdir()
    geometry, angles = tmp_path / "inputs" / "geometryGeo.h5", np.full((2, 3), 45.0)
    site.hdf5(geometry, attrs | {"HEADING": -12}, incidenceAngle=angles)
    assert "near range" in site.read(path, site.map(499_000)).warnings[0]
    site.hdf5(geometry, attrs, incidenceAngle=angles)
    data = site.read(path, site.map(499_000))
    assert_allclose(data.direction[:, 0, 2], 0.5**0.5)
    assert data.warnings == ()


def test_hdf_eos_keeps_its_reference_date_and_applies_its_mask(site):
    group = "HDFEOS/GRIDS/timeseries"
    datasets = {
        f"{group}/observation/displacement": [0 * VALUES, VALUES],
        f"{group}/observation/date": np.array(["20200101", "20200201"], "S"),
        f"{group}/quality/mask": VALUES[0, 0] < VALUES,
        f"{group}/geometry/incidenceAngle": np.full((2, 3), 60.0),
    }
    path = site.hdf5("a.he5", MINTPY | {"FILE_TYPE": "HDFEOS", "UNIT": "m"}, **datasets)
    with h5py.File(path, "a") as file:
        file[f"{group}/observation/displacement"].attrs["_FillValue"] = 0.0
    data = site.read(path, site.map(499_000), series=True)
    assert_array_equal(data.value[:, 0], VALUES.ravel()[1:])
    assert_allclose(data.direction[0, 0, 2], 0.5)


@pytest.mark.parametrize("layout", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize(
    ("dtype", "stored", "attrs"),
    [
        ("i2", [-3, -2, 5, 7, -1, 9], {"_Unsigned": "true", "scale_factor": 1e-6}),
        ("i1", [-3, -2, 5, 7, -1, 9], {"_Unsigned": "true", "_FillValue": -1}),
        ("i2", [1, 2, 300, 4, -300, 6], {"valid_range": [-99, 99], "scale_factor": 1e-3}),
        ("i2", [1, 2, -32767, 4, 5, 6], {"scale_factor": 1e-3, "add_offset": 0.5}),
        ("f4", [1, 2, 30, 4, -30, 6], {"valid_min": -9, "valid_max": 9}),
        ("f4", [1, 2, 3, 4, -99.9, 6], {"missing_value": [-99.9, 3]}),
    ],
)
def test_packed_values_are_those_of_the_netcdf_library(site, layout, dtype, stored, attrs):
    with netCDF4.Dataset(path := site.folder / "packed.nc", "w", format=layout) as file:
        for name, axis in (("y", Y), ("x", X)):
            file.createDimension(name, len(axis))
            file.createVariable(name, "f8", name)[:] = axis
        variable = file.createVariable("z", dtype, ("y", "x"), fill_value=attrs.get("_FillValue"))
        variable.set_auto_maskandscale(False)
        variable[:] = np.array(stored, dtype).reshape(2, 3)
        for key, value in attrs.items():
            if key != "_FillValue":
                variable.setncattr(key, np.array(value, dtype) if "val" in key else value)
    with netCDF4.Dataset(path) as file:
        expected = file["z"][:].compressed()
    assert_allclose(site.read(path, site.map()).value[:, 0], expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("units", "calendar", "count", "date"),
    [
        ("days since 1900-01-01", "noleap", 121 * 365, "2021-01-01"),
        ("days since 2020-01-01", "360_day", 59, "2020-02-29"),
        ("hours since 2020-01-01T18:30:00Z", "standard", 30, "2020-01-03"),
        ("hours since 2020-01-01T18", "standard", 30, "2020-01-03"),
        ("hours since 2020-01-01 22:00:00 -05:00", "standard", 24, "2020-01-03"),
        ("seconds since 2020-01-01 23:59:30", "standard", 86430, "2020-01-03"),
        ("milliseconds since 2020-1-1", "proleptic_gregorian", 864e5, "2020-01-02"),
        ("days since 20200101", "gregorian", 31, "2020-02-01"),
    ],
)
def test_counted_times_on_any_axis(site, units, calendar, count, date):
    time = ("t", [0, count], {"units": units, "calendar": calendar})
    cube = np.stack([0 * VALUES, VALUES], axis=-1)[None]
    data = xr.Dataset({"z": (("band", "y", "x", "t"), cube)}, {"y": Y, "x": X, "t": time})
    data.to_netcdf(path := site.folder / "cube.nc", engine="h5netcdf")
    data = site.read(path, site.map(), series=True)
    assert (str(data.date[0]), data.value[:, 0].tolist()) == (date, VALUES.ravel().tolist())


def test_axes_in_feet_are_converted_once(site):
    for unit, keys in (("ft", {}), ("ft", {"length_unit": "ft"}), ("0.3048 metre", {})):
        path = grid(site, x=X / 0.3048, y=Y / 0.3048, axes={"units": unit})
        assert_allclose(site.read(path, site.map(), **keys).x[:3], X)
    x, y = 6.5e6 + X, 1.8e6 + Y  # California's zone 5, which is in US survey feet
    east, north = pyproj.Transformer.from_crs(2229, 32611, always_xy=True).transform(x[0], y[0])
    path = grid(site, x=x, y=y, axes={"units": "ft"}, crs="EPSG:2229")
    data = site.read(path, site.map(east, north, 500, crs="EPSG:32611"))
    assert_allclose([data.x[0], data.y[0]], [east, north], rtol=0, atol=1e-3)


@pytest.mark.parametrize(("code", "text"), [(32632, False), (4230, True), (23032, True)])
def test_a_grid_mapping_by_parameters_or_on_another_datum(site, code, text):
    crs = pyproj.CRS(code)
    attrs = {k: v for k, v in crs.to_cf().items() if text or not k.endswith(("wkt", "_name"))}
    attrs["grid_mapping_name"] = crs.to_cf()["grid_mapping_name"]
    x, y = (12 + X / 1e5, 50 + Y / 1e5) if crs.is_geographic else (7e5 + X, 5.5e6 + Y)
    axes = {"units": "degrees"} if crs.is_geographic else {}
    path = grid(site, x=x, y=y, axes=axes, extra={"crs": ((), 0, attrs)}, grid_mapping="crs")
    east, north = pyproj.Transformer.from_crs(crs, UTM, always_xy=True).transform(x[0], y[0])
    for keys in ({}, {"crs": f"EPSG:{code}"}):
        data = site.read(path, site.map(east, north - 500, crs=UTM), **keys)
        assert_allclose([data.x[0], data.y[0]], [east, north], rtol=0, atol=0.01)


def test_mintpys_gmt_grid_is_line_of_sight_at_pixel_centres(site):
    with netcdf_file(path := site.folder / "velocity.grd", "w") as file:
        file.source = "MintPy"
        file.createDimension("side", 2)
        file.createDimension("xysize", 6)
        for name, ends in (("x_range", (0, 1500)), ("y_range", (0, 1000)), ("dimension", (3, 2))):
            file.createVariable(name, "d", ("side",))[:] = ends
        file.createVariable("z_range", "d", ("side",)).units = "m/year"
        file.createVariable("z", "f", ("xysize",))[:] = VALUES.ravel()
    with pytest.raises(InputError, match="look direction"):
        site.read(path, site.map())
    data = site.read(path, site.map(), look=LOOK)
    assert (data.x[1], data.y[1], data.value[1, 0], data.per_year) == (750, 750, VALUES[0, 1], True)


def test_a_fill_value_on_a_scaled_band(site):
    path = site.geotiff("a.tif", [[-9999, 1, 2], [3, 4, -9999]], (0, 1000), 500)
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets = [0.001], [0.01]
    for keys, warned in (({"nodata": -9999}, 0), ({}, 1)):
        data = site.read(path, site.map(), **keys)
        assert_allclose(data.value[:, 0], [0.011, 0.012, 0.013, 0.014])
        assert len(data.warnings) == warned


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_the_files_beside_a_tiff_are_read_as_gdal_reads_them(site):
    path = site.folder / "plain.tif"
    with rasterio.open(path, "w", "GTiff", 3, 2, 1, dtype="int16") as file:
        file.write(np.array([[[1, 2, 3], [4, 5, 77]]], "int16"))
    world = site.write("400\n-300\n-300\n-400\n500800\n900\n", "plain.tfw")
    band = "<NoDataValue>77</NoDataValue><Scale>2</Scale><UnitType>mm</UnitType>"
    text = f'<SRS>EPSG:32633</SRS><PAMRasterBand band="1">{band}</PAMRasterBand>'
    auxiliary = site.write(f"<PAMDataset>{text}</PAMDataset>", "plain.tif.aux.xml")
    with recording() as log:
        data = site.read(path, site.map(5e5))
    with rasterio.open(path) as file:
        assert_allclose([data.x, data.y], file.xy([0, 0, 0, 1, 1], [0, 1, 2, 0, 1]))
        assert_allclose(data.value[:, 0], file.read(1, masked=True).compressed() * 0.002)
    assert log.files == [path, world, auxiliary]


def test_virtual_rasters_are_not_followed(site):
    site.geotiff("zeros.tif", 0 * VALUES, (0, 1000), 500)
    virtual = (
        '<VRTDataset rasterXSize="3" rasterYSize="2"><Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2'
        '</MDI></Metadata><VRTRasterBand dataType="Byte" band="1"><SimpleSource><SourceFilename '
        'relativeToVRT="1">zeros.tif</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>'
    )
    with pytest.raises(InputError, match="not followed"):
        site.read(site.write(virtual, "virtual.tif"), site.map())
    site.write(virtual, "masked.tif.msk")
    with recording() as log:
        data = site.read(site.geotiff("masked.tif", VALUES, (0, 1000), 500), site.map())
    assert (len(data.x), "masked.tif.msk" in log.warnings[0]) == (6, True)


def test_a_masks_threshold_is_in_its_own_unit(site):
    mask = site.geotiff("std.tif", [[1, 2, 3], [1, 2, 3]], (0, 1000), 500, {"units": "mm/yr"})
    assert len(site.read(grid(site), site.map(), mask={"file": mask, "max": 2}).x) == 4


@pytest.mark.parametrize("name", ["points.shp", "points.gpkg", "points.zip"])
def test_points_from_a_gis(site, name):
    path = site.folder / name.replace(".zip", ".shp")
    shapes = np.array([struct.pack("<BIdd", 1, 1, 15, lat) for lat in (0, 0.01)], object)
    columns = [np.array([1.5, -2.0]), np.array([7.0, 8]), np.array(["A", "B"], object)]
    keys = {"geometry_type": "Point", "crs": "EPSG:4326"}
    pyogrio.raw.write(str(path), shapes, columns, ["uplift_mm", "x", "name"], **keys)
    if name.endswith("zip"):
        with zipfile.ZipFile(path := site.folder / name, "w") as archive:
            archive.writestr("README.txt", "Levelling")
            for suffix in (".shp", ".shx", ".dbf", ".prj"):
                archive.write(path.with_suffix(suffix), f"data/points{suffix.upper()}")
    data = site.read(path, site.map(499_000, crs=UTM))
    assert_allclose(
        np.c_[data.x, data.y, data.value], [[5e5, 0, 0.0015], [5e5, 1105.3, -0.002]], 1e-5
    )
    assert data.warnings == ()
    if name.endswith("gpkg"):
        database = sqlite3.connect(path)
        database.executescript("CREATE VIEW other AS SELECT * FROM points")
        database.close()
        with pytest.raises(InputError, match="not followed"):
            site.read(path, site.map(499_000, crs=UTM))


def test_mintpys_second_track_does_not_take_the_firsts_heading(site):
    tracks = {"SenDT22_20200101_20210101": VALUES, "SenAT44_20200101_20210101": VALUES}
    path = site.hdf5("all.h5", MINTPY, vertical=VALUES, **tracks)
    descending, ascending = tracks
    assert site.read(path, site.map(499_000), dataset=descending).kind == "los"
    with pytest.raises(InputError, match="other track"):
        site.read(path, site.map(499_000), dataset=ascending)


def test_mintpys_mask_beside_the_file_is_named(site):
    (site.folder / "geo").mkdir()
    mask = site.hdf5("geo/geo_maskTempCoh.h5", MINTPY | {"FILE_TYPE": "mask"}, mask=VALUES > 0.002)
    path = site.hdf5("geo/geo_velocity.h5", MINTPY, velocity=VALUES)
    assert mask.name in site.read(path, site.map(499_000)).warnings[0]
    data = site.read(path, site.map(499_000), mask=mask)
    assert (len(data.x), data.warnings) == (4, ())


def test_values_packed_over_the_whole_range_are_all_kept(site):
    path = site.geotiff("a.tif", [[32767, 32767, 32000], [-32000, -32767, -32767]], (0, 1000), 500)
    with rasterio.open(path, "r+") as file:
        file.scales = [1e-6]
    assert site.read(path, site.map()).dropped == {}


def test_a_grid_mapping_needs_no_extra_if_it_is_the_reservoirs(site, monkeypatch):
    path = grid(site, extra={"crs": ((), 0, pyproj.CRS(UTM).to_cf())}, grid_mapping="crs")
    monkeypatch.setitem(sys.modules, "pyproj", None)
    assert site.read(path, site.map(crs=UTM)).x[0] == X[0]
