"""Columns that are told by their values, and the ordinary ones that must not be mistaken."""

import re

import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from boundtv_cli.core.errors import InputError

COUNT = 30
_rng = np.random.default_rng(0)
X, Y = _rng.uniform(0, 2000, (2, COUNT)).round(1)
MOTION = _rng.normal(-0.01, 0.001, COUNT).round(5)
EAST, NORTH, UP = LOOK = (-0.616, -0.131, 0.777)
PAIR = ["2016-01-01", "2018-01-01"]


def uniform(low, high):
    return _rng.uniform(low, high, COUNT).round(3)


def table(**columns):
    cells = np.broadcast_arrays(*(np.array(one).astype(str) for one in columns.values()))
    return "\n".join(map(",".join, [columns, *zip(*cells, strict=True)]))


@pytest.fixture
def read(site):
    def read(columns, /, **keys):
        return site.read(table(x=X, y=Y, **columns), site.map(), **keys)

    return read


@pytest.mark.parametrize(
    "names",
    ["cosE cosN cosU", "E N U", "vecE vecN vecV", "kx ky kz", "ecos ncos hcos"],
)
def test_a_unit_vector_whose_headers_tell_its_axes_is_the_line_of_sight(read, names):
    east, north, up = names.split()
    data = read({"coh": uniform(0.7, 1), north: NORTH, up: UP, east: EAST, "vel": MOTION})
    assert (data.kind, data.warnings, data.sigma) == ("los", (), None)
    assert_allclose(data.direction[:, 0], np.tile(LOOK, (COUNT, 1)))
    assert_allclose(data.value[:, 0], MOTION)


@pytest.mark.parametrize(
    ("columns", "pattern"),
    [
        ({"c1": EAST, "c2": NORTH, "c3": UP}, "'c1', 'c2', 'c3' make a unit vector"),
        ({"cosE": -EAST, "cosN": -NORTH, "cosU": -UP}, "unit vector"),
        ({"kx": NORTH, "ky": EAST, "kz": UP}, "unit vector"),
        ({"theta": uniform(30, 45)}, "'theta'.*incidence"),
        ({"p_incid": uniform(0.6, 0.7)}, "'p_incid'.*incidence"),
        ({"einfall": (38 + X / 15e3).round(3)}, "'einfall'.*incidence"),
        ({"kat": 43.7}, "'kat'.*incidence"),
        ({"range": 70, "azimuth": 900}, "'azimuth'.*image line"),
        ({"Z": 4.1e6}, "Earth-centred"),
        ({"sign": -1}, "'sign'.*Apply it"),
        ({"water depth (m)": uniform(80, 120)}, "m deep, and all were put at z = 0"),
    ],
)
def test_what_may_not_be_vertical_motion_at_the_surface_is_named(read, columns, pattern):
    (warning,) = read({"dh": MOTION} | columns).warnings
    assert re.search(pattern, warning)


def test_signs_that_are_kept_apart_from_the_values_are_named(read):
    signs = np.where(X > 1000, "+", "-")
    assert "'dir' was not used" in read({"dh": -MOTION, "dir": signs}).warnings[0]


ORDINARY = {
    "coherence": uniform(0.99, 1),
    "quality_index": 0.8,
    "dispersion": 0.6,
    "rmse": uniform(0, 0.003),
    "acceleration": uniform(-0.01, 0.01),
    "dem": uniform(30, 31),
    "geoid": 41.17,
    "temperature": 21.5,
    "terrein": uniform(20, 50),
    "breite": (53 + Y / 111e3).round(5),
    "range": np.arange(COUNT) + 20,
    "track": 44,
    "mark depth (m)": 3.5,
    "signal": uniform(0, 9),
}


@pytest.mark.parametrize("names", ["dh", "ve vn", "ve vn vu"])
def test_ordinary_columns_give_no_warning(read, names):
    data = read(dict.fromkeys(names.split(), MOTION) | ORDINARY, sigma=0.001)
    assert (data.value.shape[1], data.warnings) == (len(names.split()), ())


def test_an_incidence_under_a_vendors_header_goes_with_a_heading_in_the_config(read):
    angles = uniform(30, 45)
    data = read({"vel": MOTION, "ps_incidangle": angles}, look={"heading": -10})
    assert_allclose(data.direction[:, 0, 2], np.cos(np.radians(angles)))
    assert data.warnings == read({"vel": MOTION, "theta": angles}, kind="uplift").warnings == ()


@pytest.mark.parametrize("first", [90, 5000])
def test_an_azimuth_of_line_numbers_is_no_angle(read, first):
    columns = {"vel": MOTION, "incidence": 39, "Azimuth": first + np.arange(COUNT)}
    with pytest.raises(InputError, match="need a look direction"):
        read(columns)
    assert_allclose(read(columns, look={"heading": -12}).direction[0, 0], LOOK, atol=1e-3)


def test_a_vertical_rate_is_read_if_its_header_goes_with_the_others_and_else_named(read):
    across = {"VE": 0.001, "VN": 0.002}
    data = read(across | {"VH": MOTION, "SE": 0.1, "SN": 0.2, "SH": 0.3})
    assert_allclose([data.value[0], data.sigma[0]], [[0.001, 0.002, MOTION[0]], [0.1, 0.2, 0.3]])
    for name in ("zakking", "Hebung (m/yr)", "W"):
        assert "may be the vertical" in read(across | {name: MOTION}).warnings[0]
    assert "may be the vertical" in read({"VEL_V": MOTION, "VEL_E": 0}, kind="gnss").warnings[0]
    assert read(across | {"VH": 0.0022}).components == ("east", "north")
    assert read(across | {"W": MOTION}, columns={"up": "none"}).warnings == ()


def test_a_gauge_far_from_the_reservoirs_depth_is_named(read):
    for name, depth in (("TVD", 520), ("gauge depth (ft)", 1600), ("MD", 900), ("z", 12)):
        assert read({"dp": -1, name: depth}, kind="pressure").warnings == ()
    for name, depth in (("TVDSS", 150), ("MD", 150), ("z", -2400)):
        (warning,) = read({"dp": -1, name: depth}, kind="pressure").warnings
        assert f"{abs(depth):,} m deep, and the reservoir lies at 500 m" in warning


@pytest.mark.parametrize("header", ["BHP", "pressure"])
def test_an_absolute_pressure_of_zero_is_a_gap(site, header):
    long = f"well,x,y,date,{header}\nA,1,2,2016,4\nB,9,9,2016,4\nA,1,2,2018,3\nB,9,9,2018,0\n"
    for text in (long, f"well,x,y,{header} 2016,{header} 2018\nA,1,2,4,3\nB,9,9,4,0\n"):
        data = site.read(text, site.map(), kind="pressure", dates=PAIR)
        assert (data.value.tolist(), data.dropped["no value"]) == ([[-1]], 1)
    changes = site.read(long.replace("2016,4", "2016,0"), site.map(), kind="pressure", dates=PAIR)
    assert (changes.value.tolist(), changes.warnings) == ([[3], [0]], ())


def test_a_velocity_that_the_config_names_is_read_beside_a_column_per_date(read):
    columns = {"linear": MOTION, "d_20160101": 0, "d_20180101": 0.5}
    data = read(columns, columns={"value": "linear"}, unit="m/yr", dates=PAIR)
    assert_allclose(data.value[:, 0], 2 * MOTION, rtol=1e-3)
    assert_array_equal(read(columns, dates=PAIR).value, 0.5)


@pytest.mark.parametrize("form", ["pnt_{}", "PS {}", "{}_rd"])
def test_a_vendors_affix_on_the_coordinates_is_taken_off_every_header(site, form):
    columns = {"x": X, "y": Y, "height": 60, "vel": MOTION, "vel_std": 0.002}
    data = site.read(table(**{form.format(k): v for k, v in columns.items()}), site.map())
    assert_array_equal([data.x, data.y, data.z, data.value[:, 0]], [X, Y, 0 * X, MOTION])
    assert (data.per_year, data.sigma[0, 0], data.warnings) == (True, 0.002, ())


@pytest.mark.parametrize("angles", [{"theta": 0.68 + X / 1e6}, {"elevation_angle": 51 - X / 1e4}])
def test_an_incidence_in_radians_or_from_the_horizon_is_named(read, angles):
    (warning,) = read({"value": MOTION} | angles).warnings
    assert f"'{next(iter(angles))}' was not used, but looks like a radar's incidence" in warning


def test_velocities_along_xyz_at_a_latitude_are_named_until_the_config_says_their_axes(site):
    text = table(lon=9 + X / 1e5, lat=50 + Y / 1e5, VX=MOTION, VY=MOTION, VZ=2 * MOTION)
    reservoir = site.map(500_000, 5_538_600, crs="EPSG:32632")
    (warning,) = site.read(text, reservoir, unit="m/yr").warnings
    assert "Earth-centred" in warning
    data = site.read(text, reservoir, unit="m/yr", columns={"up": "VZ"})
    assert not data.warnings
    assert_allclose(data.value[:, 2], 2 * MOTION)


class TestEarthCentred:
    """Stations in UTM 33N, on its central meridian, and their motion as PROJ converts it."""

    x, y = 499_000 + X, 4_499_000 + Y
    motion = np.array([MOTION[::-1] + 0.01, np.roll(MOTION, 1) + 0.01, MOTION])
    to_xyz = pyproj.Transformer.from_crs(pyproj.CRS(32633).to_3d(), 4978).transform
    before = np.array(to_xyz(x, y, np.full(COUNT, 70.0)))
    after = np.array(to_xyz(x + motion[0], y + motion[1], 70 + motion[2]))

    def read(self, site, columns, **keys):
        return site.read(table(**columns), site.map(499e3, 4499e3, crs="EPSG:32633"), **keys)

    @pytest.mark.parametrize("names", ["X Y Z VX VY VZ", "ecef_x ecef_y ecef_z dX dY dZ"])
    def test_motion(self, site, names):
        columns = dict(zip(names.split(), [*self.before, *(self.after - self.before)], strict=True))
        data = self.read(site, columns | {"sx": 1e-9, "sy": 1e-9, "sz": 0.002})
        assert_allclose([data.x, data.y, data.z], [self.x, self.y, 0 * X], atol=1e-3)
        assert_allclose(data.value.T, self.motion, atol=3e-6)
        latitude = np.radians(40.65)
        expected = [0, 0.002 * np.cos(latitude), 0.002 * np.sin(latitude)]
        assert_allclose(data.sigma[0], expected, atol=1e-6)
        with pytest.raises(InputError, match="no column was found for value"):
            self.read(site, columns, kind="uplift")
        with pytest.raises(InputError, match="all three are needed"):
            site.read(table(**columns), site.map(crs="EPSG:32633"), columns={"value": 6})

    def test_local_motion_beside_them_is_not_turned(self, site):
        names = ["X", "Y", "Z", "VX", "VY", "VZ", "VE", "VN", "VU"]
        data = self.read(site, dict(zip(names, [*self.before, 1, 1, 1, *self.motion], strict=True)))
        assert_array_equal(data.value.T, self.motion)

    @pytest.mark.parametrize(("kind", "axes"), [("gnss", [0, 1, 2]), (None, [2])])
    def test_a_series_of_positions(self, site, kind, axes):
        columns = dict(zip("XYZ", np.hstack([self.before, self.after]), strict=True))
        data = self.read(site, columns | {"date": np.repeat(PAIR, COUNT)}, kind=kind, dates=PAIR)
        assert_allclose(data.value.T, self.motion[axes], atol=1e-6)

    def test_a_tables_own_places_are_kept(self, site):
        columns = dict(zip("XYZ", self.before, strict=True))
        text = table(easting=X, northing=Y, dh=MOTION, **columns)
        data = site.read(text, site.map())
        assert_array_equal([data.x, data.y, data.z], [X, Y, 0 * X])

    def test_a_northing_of_the_earths_radius_is_a_northing(self, site):
        text = table(x=5e5 + X, y=6.35e6 + Y, z=30, dh=MOTION)
        assert_array_equal(site.read(text, site.map(5e5, 6.35e6)).y, 6.35e6 + Y)


@pytest.mark.parametrize(
    "text",
    [
        ",x,y,dh\n0,5,6,0.1\n1,7,8,0.2\n",
        " x y dh\n0 5 6 0.1\n1 7 8 0.2\n",
        "      x  y   dh\nBM1  5  6  0.1\nBM2  7  8  0.2",
        '"","x","y","dh"\n"1",5,6,0.1\n"2",7,8,0.2\n',
        '"x" "y" "dh"\n"1" 5 6 0.1\n"2" 7 8 0.2\n',
        '"x","y","dh"\n"1",5,6,0.1\n"2",7,8,0.2\n',
        "bm\tx\ty\tdh\n1\tBM1\t5\t6\t0.1\n2\tBM2\t7\t8\t0.2\n",
    ],
)
def test_the_row_names_of_pandas_and_r(site, text):
    data = site.read(text, site.map())
    assert_array_equal([data.x, data.y, data.value[:, 0]], [[5, 7], [6, 8], [0.1, 0.2]])
    assert data.warnings == ()
