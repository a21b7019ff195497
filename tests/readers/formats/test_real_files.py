"""Real surveys, from the folder that BOUNDTV_FIELD_DATA names."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from boundtv_cli.config.schema import GridFile


def test_pozzuoli(site, surveys):
    reservoir = site.line(depth=2800, x={"start": -3000, "stop": 3000, "cells": 120})
    path = surveys / "pozzuoli" / "pozzuoli_1982.csv"
    data = site.read(path, reservoir, columns={"x": "r_km", "value": 2}, length_unit="km")
    assert_allclose(np.c_[data.x / 1000, data.value], np.loadtxt(path, delimiter=",", skiprows=1))
    assert data.warnings == ()


def test_campi_flegrei(site, surveys):
    reservoir = site.map(420e3, 4513e3, 12e3, depth=2712)
    for name, kind, options in (
        ("obs_sar1.txt", "los", {}),
        ("obs_sar2.csv", None, {"delimiter": ",", "skiprows": 1}),
        ("GPS_data.txt", None, {"skiprows": 1}),
    ):
        path = surveys / "campi_flegrei" / name
        data = site.read(path, reservoir, kind=kind)
        look = [data.direction[:, 0]] if data.kind == "los" else []
        table = np.column_stack([data.x, data.y, data.value, data.sigma, *look])
        assert_array_equal(table, np.loadtxt(path, **options))


def test_kirishima(site, surveys):
    folder, (x, y) = surveys / "kirishima", (675_140, 3_536_060)  # Iwo-yama
    data = site.read(
        folder / "velocity.h5",
        site.map(x - 300, y - 300, 600, depth=150, crs="EPSG:32652"),
        crop={"x": [x - 600, x + 600], "y": [y - 600, y + 600]},
        mask={"file": folder / "temporalCoherence.h5", "min": 0.8},
        elevation=folder / "height.tif",
        nuisance="offset",
    )
    peak = data.value.argmax()
    assert np.hypot(data.x[peak] - x, data.y[peak] - y) < 150
    assert 1200 < data.z[peak] < 1400
    assert_allclose(np.degrees(np.arccos(data.direction[:, 0, 2])), 34.53, atol=0.005)
    assert (data.per_year, data.warnings) == (True, ())


def test_an_egms_tile_is_the_same_from_its_zip_and_its_geotiff(site, surveys):
    stem = surveys / "egms" / "EGMS_L3_E45N17_100km_U_2020_2024_1"
    reservoir = site.map(4_596_000, 1_738_000, 4000)
    table, tiff = (site.read(stem.with_suffix(end), reservoir) for end in (".zip", ".tiff"))
    rows = [np.c_[d.x, d.y, d.z, d.value][np.lexsort([d.x, d.y])] for d in (table, tiff)]
    assert_array_equal(*rows)
    assert (len(table.x), table.sigma.min()) == (522, 0.7e-3)
    assert "156 of them zero" in table.warnings[0]


def test_an_egms_burst_has_its_own_look_vectors(site, surveys):
    path = surveys / "egms" / "EGMS_L2b_117_0227_IW2_VV_2020_2024_1.zip"
    data = site.read(path, site.map(4_596_000, 1_738_000, 4000))
    assert (data.kind, len(data.x), data.value[0, 0]) == ("los", 11_759, -0.7e-3)
    assert data.direction[0, 0, 2] == 0.777
    assert_allclose(np.hypot(*data.direction[0, 0, :2]), np.hypot(0.621, 0.098))


@pytest.mark.parametrize(
    ("name", "spacing", "by_xtgeo"),
    [
        (
            "zmap_example.zmap",
            250,
            [
                [46.5453, 49.0361, 55.9614, 63.9811],
                [45.6861, 47.2538, 55.6271, 68.1617],
                [44.5115, 44.9472, 54.6339, np.nan],
                [43.1112, 42.8493, 51.0874, np.nan],
                [41.8596, 42.3947, 40.1785, np.nan],
            ],
        ),
        (
            "zmap_example3.zmap",
            200,
            [
                [46.5453, 49.0361, 55.9614],
                [45.8803, 47.6645, 55.7511],
                [45.0242, 45.9070, 55.1090],
                [np.nan, 44.0108, 53.8081],
            ],
        ),
    ],
)
def test_zmap_grids_from_rms_are_read_as_xtgeo_reads_them(site, surveys, name, spacing, by_xtgeo):
    def cells(first, step, count):
        return {"start": first - step / 2, "stop": first + step * (count - 0.5), "cells": count}

    x, y = cells(459_218.9063, 500, len(by_xtgeo[0])), cells(5_924_787, spacing, len(by_xtgeo))
    source = GridFile(file=surveys / "published" / "surfaces" / name)
    assert_allclose(site.on_cells(source, site.map() | {"x": x, "y": y})[1], by_xtgeo)


def test_groningen_is_read_with_no_columns(site, surveys):
    (path,) = (surveys / "groningen").glob("insar*.csv")
    with path.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))

    def column(name):
        return np.array([float(row[name]) for row in rows])

    reservoir = site.map(222e3, 560e3, 54e3, depth=2920, crs="EPSG:28992")
    dates = ["2015-05-03", "2016-09-06"]
    data = site.read(path, reservoir, dates=dates)
    places = [row["geometry"].strip("POINT ()").split() for row in rows]
    assert_allclose(np.c_[data.x, data.y], np.array(places, float), rtol=0, atol=1)
    assert_array_equal(data.value[:, 0], column("d_20160906") - column("d_20150503"))
    assert ["pnt_incidangle" in warning for warning in data.warnings] == [True]
    series = site.read(path, reservoir, series=True, look={"heading": -10})
    assert (len(series.x), series.z.any(), series.warnings) == (288 * 242, False, ())
    assert_allclose(series.direction[:288, 0, 2], np.cos(np.radians(column("pnt_incidangle"))))
    keys = {"columns": {"value": "pnt_linear"}, "unit": "m/yr", "kind": "uplift"}
    steady = site.read(path, reservoir, dates=dates, **keys)
    assert_allclose(steady.value[:, 0], column("pnt_linear") * 492 / 365.25, rtol=1e-4)
    assert steady.warnings == ()
