"""Projections that stretch or mirror the map."""

import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose

from boundtv_cli.core.findings import recording
from boundtv_cli.readers.spatial import projection


def place(code, lon, lat):
    return pyproj.Transformer.from_crs(4326, code, always_xy=True).transform(lon, lat)


@pytest.mark.parametrize(
    ("code", "lon", "lat", "said"),
    [
        (3857, 6.75, 53.3, "lengths there by 1.67"),
        (3395, 50, 25, "lengths there by 1.1"),
        (4087, 6.75, 53.3, "lengths there by 1.67"),
        (6933, 6.75, 53.3, "areas by 1,"),
        (32633, 35, 30, "distorts"),
        (5513, 15, 50, "mirrored"),
        (2048, 19, -33, "upside down"),
        *((code, 6.75, 53.3, None) for code in (32632, 28992, 3035, 23031)),
        (3035, -6, 37, None),
        (5514, 15, 50, None),
        (2193, 175, -39, None),
        (3857, 100, 1, None),
    ],
)
def test_a_distorting_projection_is_named(site, code, lon, lat, said):
    reservoir = site.map(*place(code, lon, lat), crs=f"EPSG:{code}")
    with recording() as log:
        site.read(f"lon,lat,uplift\n{lon},{lat},0.01\n", reservoir)
    assert len(log.warnings) == bool(said)
    assert all(said in warning and "reservoir.crs" in warning for warning in log.warnings)


def test_plain_coordinates_under_a_projection_in_feet_are_doubted(site):
    with recording() as log:
        site.read("x,y,uplift\n1,1,0.01\n", site.map(crs="EPSG:2229"))
    assert "not in metres" in log.warnings[0]


@pytest.mark.parametrize(("code", "lon", "lat"), [(5513, 15, 50), (5514, 15, 50), (2048, 19, -33)])
def test_directions_follow_the_grids_axes(site, code, lon, lat):
    here = np.array(place(code, lon, lat))
    text = f"lon,lat,east,north,up\n{lon},{lat},0.001,0.002,0.003\n"
    data = site.read(text, site.map(*here, crs=f"EPSG:{code}"))
    steps = np.array([place(code, lon + 1e-4, lat), place(code, lon, lat + 1e-4)]) - here
    assert_allclose(data.direction[0, :2, :2], steps / np.hypot(*steps.T)[:, None], atol=1e-4)


def test_true_north_is_interpolated_for_many_points():
    x, y = np.random.default_rng(0).uniform(0, 2e4, (2, 60_000)) + np.array([[6e5], [6e6]])
    exact = projection.true_north(x[:500], y[:500], "EPSG:32633")
    assert_allclose(projection.true_north(x, y, "EPSG:32633")[:500], exact, rtol=0, atol=1e-6)
