"""The .tenv3, .pos and .vel products, with three stations that rise by 1, 2 and 3 cm."""

import gzip
import re
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose

from boundtv_cli.core.errors import InputError

PLACES = [(36.01, -117.01), (36.02, -117.0), (36.01, -116.99)]
DATES = ["2015-01-15", "2020-01-15"]


def tenv3(n, drift=0.0):
    lat, lon = PLACES[n]
    lines = [
        "site YYMMMDD yyyy.yyyy __MJD week d reflon _e0(m) __east(m) ____n0(m) _north(m) u0(m) "
        "____up(m) _ant(m) sig_e(m) sig_n(m) sig_u(m) __corr_en __corr_eu __corr_nu "
        "_latitude(deg) _longitude(deg) __height(m)"
    ]
    for day, moved in (
        ("15JAN15 2015.0397 57037 1827 4", 0),
        ("20JAN15 2020.0383 58863 2088 3", 1),
    ):
        whole, part = divmod(700.995 + 0.01 * (n + 1) * moved, 1)
        lines.append(
            f"P00{n} {day} -117.0 -45 {-0.3 + drift * moved:.6f} 3986000 0.25 {whole:.0f} "
            f"{part:.6f} 0.0083 0.001 0.002 0.003 0.1 0.1 0.1 {lat + moved * 1e-8} {lon - 360} 701"
        )
    return "\n".join(lines) + "\n"


def pos(n):
    lat, lon = PLACES[n]
    rows = [
        f" {day} 120000 57037.5 -2e6 -4e6 3e6 0.1 0.1 0.1 0 0 0 {lat} {lon + 360} 701 "
        f"0.004 -0.002 {0.001 + 0.01 * (n + 1) * moved:.5f} 0.002 0.001 0.003 0 0 0 final\n"
        for day, moved in (("20150115", 0), ("20200115", 1))
    ]
    return (
        "PBO Station Position Time Series. Reference Frame : NAM14\nFormat Version: 1.1.0\n"
        f"4-character ID: P00{n}\nFirst Epoch   : 20150115 120000\n"
        f"NEU Reference position :    {lat}  {lon + 360}  701.0 (NAM14/WGS84)\n"
        "Start Field Description\nYYYYMMDD      Year, month, day\nEnd Field Description\n"
        "*YYYYMMDD HHMMSS JJJJJ.JJJJ  X Y Z Sx Sy Sz Rxy Rxz Ryz NLat Elong Height "
        "dN dE dU Sn Se Su Rne Rnu Reu Soln\n" + "".join(rows)
    )


VEL = (
    "PBO Velocity file from GLOBK Reference Frame : NAM14\nFormat Version: 1.1.0\n"
    "Start Field Description\nDot#   4-character identifier\nEnd Field Description\n"
    "*Dot# Name Ref_epoch Ref_jday Ref_X Ref_Y Ref_Z Ref_Nlat Ref_Elong Ref_Up... dX/dt dY/dt "
    "dZ/dt SXd SYd SZd Rxy Rxz Rzy dN/dt dE/dt dU/dt SNd SEd SUd Rne Rnu Reu "
    "first_epoch last_epoch\n"
) + "".join(
    f" P00{n} Hill_CS2004 20170101000000 57754 -2e6 -4e6 3e6 {lat + span * 1e-7} {lon + 360} 701 "
    f"9 9 9 1 1 1 0 0 0 0 0 {0.01 * (n + 1)} 0.002 0.001 0.003 0 0 0 201{span}0101000000 "
    f"201{span + 1}0101000000\n"
    for n, (lat, lon) in enumerate(PLACES)
    for span in range(n + 1)
)


@pytest.fixture
def read(site):
    pytest.importorskip("pyproj")
    reservoir = site.map(499_000, 3_984_500, crs="EPSG:32611")
    return lambda file, **keys: site.read(file, reservoir, **keys)


def assert_rise(data, sigma_factor=2**0.5):
    assert_allclose(data.value, [[0, 0, 0.01], [0, 0, 0.02], [0, 0, 0.03]], atol=1e-9)
    assert_allclose(data.sigma / sigma_factor, [[0.001, 0.002, 0.003]] * 3)
    assert_allclose(data.x, [499_099, 500_000, 500_901], atol=1)
    assert (data.kind, data.z.any(), data.warnings) == ("gnss", False, ())


@pytest.mark.parametrize("product", [tenv3, pos])
def test_positions_joined_zipped_or_gzipped(site, read, product):
    text = "".join(map(product, range(3)))
    assert_rise(read(text, dates=DATES))
    assert_rise(read(gzip.compress(text.encode())))
    with zipfile.ZipFile(site.folder / "net.zip", "w") as archive:
        for n in range(3):
            archive.writestr(f"P00{n}.{product.__name__}", product(n))
    assert_rise(read(site.folder / "net.zip", series=True))
    raw = read(text, nuisance="station")
    assert (raw.station.tolist(), raw.warnings) == ([0, 0, 1, 1, 2, 2], ())
    assert_allclose(np.diff(raw.value[:2, 2]), 0.01)


def test_a_station_that_is_listed_for_each_span_counts_once(read):
    data = read(VEL)
    assert_rise(data, 1)
    assert (data.per_year, data.dropped) == (True, {"repeats of a station": 3})
    assert_rise(read(VEL.replace("Ref_Up...", "Ref_Up")), 1)  # as in the releases of 2018
    assert_rise(read(VEL, columns={"up": "dU/dt"}), 1)
    assert read(VEL, columns={"z": "Ref_Up"}).z.tolist() == [701] * 3
    assert "P002" in read(VEL.replace(" 0.03 ", " 0.3 ", 1)).warnings[0]


GLOBK_HEADER = (
    "\n SUMMARY VELOCITY ESTIMATES FROM GLOBK Ver 5.35\n"
    "   Long.       Lat.         E & N Rate      E & N Adj.      E & N +-   RHO        H Rate   "
    "H adj.    +-  SITE\n"
    "   (deg)      (deg)           (mm/yr)       (mm/yr)       (mm/yr)                 (mm/yr)\n"
)
GLOBK = "".join(
    f" {lon + 360:10.5f} {lat:10.5f}     0.00    0.00    7.00    8.00    1.00    2.00 -0.010  "
    f"{10 * (n + 1):8.2f}    9.00    3.00 P00{n}_GPS{'*' if n else ' '}\n"
    for n, (lat, lon) in enumerate(PLACES)
)


def test_globk_velocities_with_or_without_their_header(read):
    remarks = f"*{GLOBK.splitlines()[0]}\n VEL STATISTICS: For 2 RefSites WRMS ENU 0.1 0.2 0.3\n"
    for text in (GLOBK_HEADER + GLOBK + remarks, GLOBK, GLOBK.replace("\n  ", "\n")):
        assert_rise(data := read(text), 1)
        assert data.per_year
    assert_allclose(read(GLOBK, exclude="P001_GPS").value[:, 2], [0.01, 0.03])
    horizontal = re.sub(r" [123]0\.00 ", " 0.00 ", GLOBK)
    assert read(horizontal).components == ("east", "north")


def test_a_column_per_date_is_the_component_that_it_names(site):
    def read(stem, **keys):
        return site.read(f"x,y,{stem}20150101,{stem}20160101\n0,0,0,0.01\n9,0,0,0.02\n", **keys)

    keys = {"reservoir": site.map(), "series": True, "sigma": 0.001}
    for stem, kind, axis in (("east_", None, 0), ("N_", "gnss", 1), ("up_", "gnss", 2)):
        data = read(stem, kind=kind, **keys)
        assert (data.direction[0, 0, axis], data.warnings) == (1, ())
        assert_allclose(data.value.ravel(), [0.01, 0.02])
    assert "read as vertical" in read("", kind="gnss", **keys).warnings[0]


def test_the_motion_of_the_plate_is_doubted(read):
    text = "".join(tenv3(n, drift=-0.1) for n in range(3))
    assert "nuisance: offset" in read(text, dates=DATES).warnings[0]
    assert read(text, dates=DATES, nuisance="offset").warnings == ()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (tenv3(0)[:-40], "line 3: .* cut short"),
        (tenv3(0).replace("0.25", "O.25"), "line 2: 'O.25' in north"),
        (tenv3(0).replace("_latitude(deg)", "other"), "no column latitude"),
        (GLOBK[:-20], "line 3: 11 cells"),
        (tenv3(0).split("\n")[0], "no rows"),
        (pos(0) + pos(1).replace("*YYYYMMDD", "?"), "line 21: a row of data has no header"),
    ],
    ids=range(6),
)
def test_damage_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_product_that_columns_turn_into_a_plain_table_says_so(read):
    columns = {"station": 1, "value": "dU/dt", "sigma": "SUd", "date": "none"}
    columns |= {"lon": "Ref_Elong", "lat": "Ref_Nlat"}
    data = read(VEL, kind="uplift", columns=columns, unit="m/yr")
    assert_allclose(data.value[:, 0], read(VEL).value[:, 2])
    assert any("is read as a plain table" in warning for warning in data.warnings)
