"""One subsidence bowl, written down in the ways that surveyors and processors do."""

import datetime
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from boundtv_cli.core.errors import InputError

COUNT = 30
YEARS = (2010, 2015, 2020)
_rng = np.random.default_rng(0)
X, Y = _rng.uniform(0, 2000, (2, COUNT)).round(2)
GROUND = _rng.uniform(5, 60, COUNT).round(4)
RATE = (-0.004 * (1 + ((X - 1000) ** 2 + (Y - 1000) ** 2) / 500**2) ** -1.5).round(6)
"""Metres a year."""
PAIR = ["2010-11-01", "2020-11-01"]


def cells(n, year):
    change = RATE[n] * (year - YEARS[0])
    day = datetime.date(year, 11, 1)
    return {
        "n": n,
        "name": f"BM{n}",
        "x": X[n],
        "y": Y[n],
        "year": year,
        "date": day,
        "late": day + datetime.timedelta(n // 3),
        "mjd": (day - datetime.date(1858, 11, 17)).days + 0.5,
        "dh": round(change, 6),
        "mm": round(1e3 * change, 3),
        "h": round(GROUND[n] + change, 6),
        "rate": round(1e3 * RATE[n], 3),
    }


def long(header, row, keep=lambda n, year: True, years=YEARS, edit=lambda values: values):
    rows = (cells(n, year) for year in years for n in range(COUNT) if keep(n, year))
    return "\n".join([header, *(row.format(**edit(values)) for values in rows)]) + "\n"


def wide(header, cell="{h}", lead="{name},{x},{y}", gap=lambda n, year: None):
    rows = [
        [lead.format(**cells(n, 2010))]
        + [gap(n, year) or cell.format(**cells(n, year)) for year in YEARS]
        for n in range(COUNT)
    ]
    return "\n".join([header, *map(",".join, rows)]) + "\n"


def plain(header, row):
    return long(header, row, years=[2020])


@pytest.fixture
def read(site):
    return lambda text, **keys: site.read(text, site.map(), **keys)


def assert_ten_years(data):
    last = slice(None) if data.date is None else data.date == data.date.max()
    assert_allclose(data.value[last, 0], 10 * RATE, atol=2e-6)
    assert not data.per_year


def warning(data):
    (text,) = data.warnings
    return text


CLEAN = {
    "survey_date": long("bm,x,y,survey_date,dh", "{name},{x},{y},{date},{dh}"),
    "any header": long("bm,x,y,Messtag,dh", "{name},{x},{y},{date:%d %b %Y},{dh}"),
    "digits": long("x,y,Messung,dh", "{x},{y},{date:%Y%m%d},{dh}"),
    "Italian": long("x,y,data,quota", "{x},{y},{date},{h}"),
    "year": long("x,y,Year,dh", "{x},{y},{year},{dh}"),
    "campaign": long("x,y,campaign,dh", "{x},{y},{year},{dh}"),
    "month": long("x,y,date,dh", "{x},{y},{date:%b %Y},{dh}"),
    "year, month, day": long("x,y,year,month,day,dh", "{x},{y},{year},11,1,{dh}"),
    "day of the year": long("x,y,year,doy,dh", "{x},{y},{year},{date:%j},{dh}"),
    "mjd": long("x,y,MJD,dh", "{x},{y},{mjd},{dh}"),
    "year and date": long("x,y,year,surveyed,dh", "{x},{y},{year},{date},{dh}"),
    "installed": long("x,y,installed,surveyed,dh", "{x},{y},19{n:02}-01-01,{date},{dh}"),
    "heights": long("Benchmark ID,x,y,date,Height (m)", "{name},{x},{y},{date},{h}"),
    "reduced levels": long("bm,x,y,date,RL", "{name},{x},{y},{date},{h}"),
    "elevation and change": long("x,y,elevation,date,dh", "{x},{y},{h},{date},{dh}"),
    "ten days": long("bm,x,y,date,height", "{name},{x},{y},{late},{h}"),
    "row numbers": long("id,x,y,date,height", "{year}{n},{x},{y},{date},{h}"),
    "one site": long("site,x,y,date,height", "North field,{x},{y},{date},{h}"),
    "respelt names": long(
        "bm,x,y,date,height",
        "{name},{x},{y},{date},{h}",
        edit=lambda v: v | {"name": f"bm {v['n']:03}", "x": v["x"] + 8} if v["year"] < 2012 else v,
    ),
    "revised, no names": long(
        "x,y,date,height",
        "{x},{y},{date},{h}",
        edit=lambda v: v | {"x": v["x"] + 0.3} if v["year"] < 2012 else v,
    ),
    "places given once": long(
        "bm,x,y,date,height",
        "{name},{x},{y},{date},{h}",
        edit=lambda v: v | {"x": "", "y": ""} if v["year"] > 2012 else v,
    ),
    "a column of units": long(
        "x,y,date,value,unit",
        "{x},{y},{date},{dh},{unit}",
        edit=lambda v: v | ({"dh": v["mm"], "unit": "mm"} if v["n"] % 2 else {"unit": "m"}),
    ),
    "years": wide("bm,x,y,2010,2015,2020"),
    "set on a date": wide("bm,x,y,date,2010,2015,2020", lead="{name},{x},{y},2009-05-01"),
    "H2010": wide("bm,x,y,H2010,H2015,H2020"),
    "Height 2010 (m)": wide("bm,x,y,Height 2010 (m),Height 2015 (m),Height 2020 (m)"),
    "months": wide("bm,x,y,Nov 2010,Nov 2015,Nov 2020"),
    "decimal years": wide("bm,x,y,2010.84,2015.84,2020.84"),
    "dh in mm": wide("bm,x,y,dh_2010_mm,dh_2015_mm,dh_2020_mm", "{mm}"),
    "in brackets": wide("bm,x,y,dh (2010),dh (2015),dh (2020)", "{dh}"),
    "beside a velocity": wide(
        "x,y,vel (mm/yr),vel_std,D20101101,D20151101,D20201101", "{mm}", "{x},{y},{rate},0.2"
    ),
    "intervals": plain("x,y,dh 2010-2015,dh 2015-2020", "{x},{y},{dh:.7f},0"),
    "intervals from one date": plain("x,y,dh 2010-2015,dh 2010-2020", "{x},{y},0,{dh}"),
}


@pytest.mark.parametrize("name", CLEAN)
def test_a_series_however_it_is_laid_out(read, name):
    data = read(CLEAN[name], series=True)
    assert_ten_years(data)
    assert len({str(date)[:4] for date in data.date} - {"2010"}) == 2
    assert len(set(data.date.tolist())) <= 3 and len(set(data.station.tolist())) == COUNT
    assert len(set(zip(data.station, data.x, data.y, data.z, strict=True))) == COUNT
    assert data.warnings == ()


@pytest.mark.parametrize("name", CLEAN)
def test_two_dates_however_they_are_laid_out(read, name):
    data = read(CLEAN[name], dates=PAIR)
    assert_ten_years(data)
    assert data.date is None and data.sigma is None
    assert [text for text in data.warnings if "nearest date" not in text] == []


@pytest.mark.parametrize("name", CLEAN)
def test_nuisance_station_passes_every_date_on(read, name):
    data = read(CLEAN[name], nuisance="station")
    first, last = (data.date == date for date in (data.date.min(), data.date.max()))
    assert_allclose(data.value[last, 0] - data.value[first, 0], 10 * RATE, atol=2e-6)
    assert_array_equal(data.station[first], data.station[last])
    assert (len(data.x), data.reference_date, data.warnings) == (3 * COUNT, None, ())


def test_raw_heights_stay_raw_for_nuisance_station(read):
    text = long("bm,x,y,date,height", "{name},{x},{y},{date},{h}", lambda n, y: n > 4 or y > 2012)
    data = read(text, nuisance="station")
    assert_allclose(data.value[: COUNT - 5, 0], GROUND[5:])
    assert (data.z.any(), data.warnings) == (False, ())
    assert "5 of 30 stations (BM0, BM1, BM2, ...)" in warning(read(text))
    assert "nuisance: station" in warning(read(text))
    window = read(text, nuisance="station", dates=["2015-11-01", "2020-11-01"])
    assert len(window.x) == 2 * COUNT


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (plain("x,y,dh", "{x},{y},{dh}"), {"nuisance": "station"}, "nuisance: station"),
        (plain("x,y,date,dh", "{x},{y},{date},{dh}"), {"nuisance": "station"}, "two dates"),
        (plain("x,y,date,height", "{x},{y},{date},{h}"), {}, "shows no motion"),
        (wide("x,y,E2010,N2010,E2015,N2015,E2020,N2020", "0,1", "{x},{y}"), {}, "several columns"),
        (plain("x,y,dh 2010-2015,dh 2012-2020", "{x},{y},0,0"), {}, "neither start"),
        (long("x,y,date,vel", "{x},{y},{date},{rate}"), {"dates": PAIR}, "holds displacements"),
        (plain("x,y,pressure", "{x},{y},1"), {}, "kind: pressure"),
        (plain("x,y,dp (mm)", "{x},{y},1"), {"kind": "pressure"}, "cannot be in mm"),
        (wide("x,y,2010,2015,2020", lead="{x},{y}", gap=lambda n, y: "1o"), {}, "survey.csv"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_what_cannot_be_read_is_refused(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)


def spoil(value, key="mm", year=2020):
    return lambda v: v | {key: value} if (v["n"], v["year"]) == (7, year) else v


def set_late(v):
    return v | {"dh": round(RATE[v["n"]] * (v["year"] - 2015), 6)} if v["n"] < 3 else v


DOUBTED = {
    "unlabelled heights": (long("x,y,date,value", "{x},{y},{date},{h}"), "nuisance: station"),
    "low heights": (
        long("x,y,date,value", "{x},{y},{date},{h}", edit=lambda v: v | {"h": v["dh"] + 1}),
        "nuisance: station",
    ),
    "set late": (
        long("bm,x,y,date,dh", "{name},{x},{y},{date},{dh}", lambda n, y: n > 2 or y > 2012),
        r"3 stations \(BM0, BM1, BM2\).*nuisance: station",
    ),
    "set late, with no first campaign": (
        long(
            "bm,x,y,date,dh",
            "{name},{x},{y},{date},{dh}",
            lambda n, y: n > 2 or y > 2012,
            (2012, 2015, 2020),
            set_late,
        ),
        "nuisance: station",
    ),
    "rebuilt elsewhere": (
        long("bm,x,y,date,dh", "{name},{x},{y},{date},{dh}", edit=spoil(5.0, "x", 2015)),
        "BM7.* station of its own",
    ),
    "reset": (
        long("bm,x,y,date,height", "{name},{x},{y},{date},{h}", edit=spoil(GROUND[7] + 2, "h")),
        "far outside the rest.*huber",
    ),
    "campaigns by letter": (
        long("x,y,round,dh", "{x},{y},R{year}x,{dh}"),
        "repeat a place.*'round'",
    ),
    "steps": (
        long("x,y,from,to,dh", "{x},{y},{year}-01-01,{date},{dh}"),
        "'from' holds other dates",
    ),
    "surveyed years apart": (
        plain("x,y,surveyed,dh", "{x},{y},19{n:02}-06-01,{dh}"),
        "'surveyed' spans 29 years",
    ),
    "copies": (long("x,y,dh", "{x},{y},{rate:.4f}e-3"), "count more than once"),
    "a flag": (
        long(
            "x,y,dh,valid", "{x},{y},{dh},{ok}", years=[2020], edit=lambda v: v | {"ok": v["n"] > 0}
        ),
        "'valid' was not used",
    ),
    "a remark": (
        long(
            "x,y,dh,remarks",
            "{x},{y},{dh},{said}",
            years=[2020],
            edit=lambda v: v | {"said": "disturbed by a lorry" * (v["n"] == 3)},
        ),
        "'disturbed by a lorry' on line 5",
    ),
    "a component": (plain("x,y,value,component", "{x},{y},{dh},east"), "'component'.*'east'"),
    "weights": (plain("x,y,dh,weight", "{x},{y},{dh},{n}"), "'weight'.*same weight"),
    "a scale": (plain("x,y,dh,scale", "{x},{y},{dh},0.1"), "'scale'"),
    "a unit in the title": ("Changes in mm\n" + plain("x,y,dh", "{x},{y},{dh}"), "speaks of mm"),
    "a sign in the title": ("# positive = down\n" + plain("x,y,dh", "{x},{y},{dh}"), "sign: -1"),
    "millimetres": (plain("x,y,dh", "{x},{y},{mm}"), "if it is mm, set observations.0.unit"),
    "mm a year": (plain("x,y,dh/dt", "{x},{y},{rate}"), "if it is mm/yr"),
    "microradians": (plain("x,y,tilt_e,tilt_n", "{x},{y},{mm},1"), "if it is urad"),
    "a marker": (
        long("x,y,dh_mm", "{x},{y},{mm}", years=[2020], edit=spoil(9999)),
        "9999 .line 9.*nodata: 9999.*huber",
    ),
    "a marker among heights": (
        wide("x,y,2010,2015,2020", lead="{x},{y}", gap=lambda n, y: "-999" * (n + y == 2015)),
        "nodata: -999",
    ),
    "a slipped decimal point": (
        long("x,y,dh_mm", "{x},{y},{mm}", years=[2020], edit=spoil(-12345.6)),
        "-12345.6 mm .line 9.*huber.*nodata",
    ),
    "a marker among elevations": (
        long("x,y,z,dh", "{x},{y},{h},{dh}", years=[2020], edit=spoil(9999, "h")),
        "elevation 9999",
    ),
    "a heading": (plain("x,y,los,inc,azimuth", "{x},{y},{dh},39,-12"), "like a heading"),
    "an azimuth": (plain("x,y,los,inc,heading", "{x},{y},{dh},39,102"), "like the azimuth"),
    "a mean with no label": (
        plain("x,y,dh", "{x},{y},{dh}") + f"{X.mean():.1f},{Y.mean():.1f},{10 * RATE.mean():.4f}",
        "mean of the others",
    ),
}


@pytest.mark.parametrize("name", DOUBTED)
def test_what_may_change_the_meaning_is_named(read, name):
    text, pattern = DOUBTED[name]
    keys = {"series": True} if "2015,2020" in text[:30] else {}
    assert re.search(pattern, read(text, **keys).warnings[0])


@pytest.mark.parametrize(
    "text",
    [
        plain("x,y,dh,coherence,operator,remarks", "{x},{y},{dh},0.{n},Total,concrete post"),
        plain("x,y,date,dh", "{x},{y},{late},{dh}"),
        plain("x,y,survey_date,dh", "{x},{y},{late},{dh}"),
        plain("x,y,installed,dh", "{x},{y},19{n:02}-06-01,{dh}"),
        plain("x,y,calibrated_dh,dh,status", "{x},{y},0,{dh},ok"),
        plain("x,y,dh 2010-2020", "{x},{y},{dh}"),
        "Benchmarks within 2 km, marks 30 mm wide\n" + plain("x,y,dh", "{x},{y},{dh}"),
        plain("bm,x,y,dh", "{name},{x},{y},{dh}") + "Total,,,-1\nMean:,1,1,1\nMax,2,2,2\n",
        plain("x,y,dh,bm", "{x},{y},{dh},{name}") + "900,900,-1,Median\n9,9,9,Max\n",
        plain("x,y,dh", "{x},{y},{dh}") + "Average,,-0.01\nStd. dev.,,0.01\n",
    ],
    ids=lambda text: text[:30],
)
def test_one_survey_with_harmless_extras_gives_no_warning(read, text):
    data = read(text)
    assert_ten_years(data)
    assert (data.date, data.warnings) == (None, ())


def test_an_outlier_needs_no_warning_under_huber_nor_a_size_on_the_papers_line(site, read):
    for name in ("a marker", "a slipped decimal point"):
        assert read(DOUBTED[name][0], misfit="huber").warnings == ()
    unlabelled = DOUBTED["a marker"][0].replace("dh_mm", "dh")
    assert "if it is mm" in warning(read(unlabelled, misfit="huber"))
    assert read(DOUBTED["a marker"][0], nodata=9999).dropped == {"no value": 1}
    assert site.read(plain("x,dh", "{x},{mm}")).warnings == ()


def test_motion_that_ended_before_the_first_date_is_not_taken_for_heights(read):
    def steady(v):
        return v | {"mm": 1e4 * RATE[v["n"]] + 0.1 * np.sin(v["n"] * v["year"])}

    data = read(long("x,y,date,dh_mm,sigma", "{x},{y},{date},{mm},0.1", edit=steady))
    assert (len(data.x), data.warnings) == (3 * COUNT, ())


def test_a_lone_station_above_the_source_is_no_outlier(read):
    angles = np.linspace(0, 6, 12)
    ring = zip(1000 + 1400 * np.cos(angles), 1000 + 1400 * np.sin(angles), angles, strict=True)
    text = "x,y,dh_mm\n1000,1000,100\n" + "".join(f"{x},{y},{3 + a / 9}\n" for x, y, a in ring)
    assert read(text).warnings == ()


@pytest.mark.parametrize("word", ["DESTROYED", "not found", "n.m.", "lost 2018", "onder asfalt"])
def test_a_word_in_place_of_a_height_is_a_gap(read, word):
    text = wide("bm,x,y,2010,2015,2020", gap=lambda n, year: word * (n < 2 and year == 2020))
    data = read(text, series=True)
    assert (data.dropped, data.warnings) == ({"no value": 2}, ())
    assert f"words read as gaps: {word!r} (2)" in data.notes


def test_each_date_may_have_its_own_sigma(read):
    text = wide("x,y,H2010,sd2010 (mm),H2015,sd2015 (mm),H2020,sd2020 (mm)", "{h},3", "{x},{y}")
    assert_allclose(read(text, dates=PAIR).sigma, 0.003 * 2**0.5)
    assert_allclose(read(text, nuisance="station").sigma, 0.003)


def test_a_velocity_and_a_displacement_each_take_their_own_sigma(read):
    text = plain("x,y,vel,vel_std,disp,disp_std", "{x},{y},{rate},0.2,{mm},3")
    for column, per_year, sigma in (("vel", True, 2e-4), ("disp", False, 3e-3)):
        data = read(text, columns={"value": column}, unit="mm")
        assert (data.per_year, data.sigma[0, 0]) == (per_year, pytest.approx(sigma))
    text = wide("x,y,vel,v_stdev,20101101,20151101,20201101", "{mm}", "{x},{y},{rate},0.2")
    data = read(text, unit="mm/yr", dates=PAIR)
    assert_ten_years(data)
    assert data.sigma is None
    assert read(text, unit="mm/yr").per_year


def test_continuous_stations_keep_their_days_and_campaigns_of_gnss_do_not(read):
    def days(offsets):
        rows = [
            f"S{n},{X[n]},{Y[n]},{year}-06-{day + 1:02},{year - 2010}"
            for year in YEARS
            for n in range(6)
            for day in offsets(n)
        ]
        return len(set(read("\n".join(["site,x,y,date,up_mm", *rows])).date.tolist()))

    assert days(lambda n: range(5)) == 15
    assert days(lambda n: range(2 * n, 2 * n + 3)) == 3


def test_a_tiltmeters_log_is_averaged_by_day_and_counted_from_its_own_zero(read):
    rows = [
        f"T{n},{X[n]},{Y[n]},2020-05-{day:02} {hour:02}:00,{50 * n + day + hour - 6},{-40 * n}"
        for n in range(1, 5)
        for day in range(1, 11)
        for hour in (0, 12)
    ]
    text = "\n".join(["name,x,y,time,X tilt (urad),Y tilt (urad)", *rows])
    data = read(text, dates=["2020-05-01", "2020-05-10"])
    assert_allclose(data.value, [[9e-6, 0]] * 4, atol=1e-15)
    assert "nuisance: station" in warning(read(text))
    assert (len(read(text, nuisance="station").x), data.warnings) == (40, ())


@pytest.mark.parametrize("count", [40, 2000])
def test_scattered_points_that_come_near_by_chance_keep_their_places(site, count):
    x = np.random.default_rng(1).uniform(0, 2000, count)
    x[1] = x[0] + 0.3
    rows = [f"{at},{2010 + n % 2}-01-01,1" for n, at in enumerate(x)]
    assert_array_equal(site.read("\n".join(["x,date,value", *rows])).x, x)


def test_two_tracks_at_one_place_are_two_stations(read):
    text = "x,y,date,los,inc,heading\n" + "".join(
        f"900,900,{year}-01-01,{(year - 2000) * sign}e-3,39,{heading}\n"
        for year in (2010, 2020)
        for sign, heading in ((1, -12), (-1, 192))
    )
    assert_allclose(read(text, dates=[2010, 2020]).value[:, 0], [0.01, -0.01])


def test_a_series_of_coordinates(read):
    text = long(
        "site,date,easting,northing,height",
        "{name},{date},{x:.6f},{y},{h}",
        edit=lambda v: v | {"x": v["x"] + v["dh"]},
    )
    data = read(text, kind="gnss", dates=PAIR)
    assert_allclose(data.value, 10 * RATE[:, None] * [1, 0, 1], atol=2e-6)
    assert read(text, kind="gnss", nuisance="station").warnings == ()


def test_the_look_angles_of_hyp3(read):
    data = read(plain("x,y,los,lv_theta,lv_phi", "{x},{y},{dh}," + f"{np.pi / 3},{np.pi}"))
    assert_allclose(data.direction[0, 0], [-0.5, 0, 0.75**0.5], atol=1e-12)


@pytest.mark.parametrize("name", ["heights", "survey_date", "years"])
def test_a_prediction_is_for_the_rows_that_an_inversion_fits(site, read, name):
    fitted = read(CLEAN[name], series=True)
    predicted = site.read(CLEAN[name], site.map(), need_values=False, series=True)
    assert_array_equal([predicted.value[:, 0], predicted.z], [fitted.value[:, 0], fitted.z])
    assert predicted.reference_date == fitted.reference_date


def test_gauges(read):
    text = "well,x,y,TVD,dp (bar),sigma\nA-1,100,200,490,-25,2\nA-2,900,200,510,10,1\n"
    data = read(text, kind="pressure")
    assert_allclose([data.value[:, 0], data.sigma[:, 0]], [[-2.5, 1], [0.2, 0.1]])
    assert (data.components, data.z.any(), data.direction.any()) == (("pressure",), False, False)
    assert data.warnings == () and any("not used: 'TVD'" in note for note in data.notes)
    data = read("x,y,z,pressure\n1,2,-2400,-145.0377\n", kind="pressure", unit="psi/yr")
    assert (data.value[0, 0], data.per_year) == (pytest.approx(-1), True)


def test_absolute_pressures_are_doubted_until_a_date_is_subtracted(read):
    text = "well,x,y,date,pressure\nA,1,2,2010-01-01,5.2\nA,1,2,2015-01-01,4.2\n"
    assert "look absolute" in warning(read(text, kind="pressure"))
    data = read(text, kind="pressure", reference_date="2010-01-01")
    assert (data.value.tolist(), data.warnings) == ([[pytest.approx(-1)]], ())
    assert "look absolute" in warning(read("x,y,BHP (psia)\n1,2,200\n", kind="pressure"))
    assert "bar, psi or kPa" in warning(read("x,y,dp\n1,2,-1500\n", kind="pressure"))
    assert "sign: -1" in warning(read("x,y,depletion\n1,2,3\n", kind="pressure"))
