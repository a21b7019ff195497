import datetime
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from boundtv_cli.core.errors import InputError
from boundtv_cli.readers import limits

BODY = "100.5,-0.0125,0.002\n1300,0,0.001\n700,0.03,0.004\n"
CLEAN = "x,value,sigma\n" + BODY
MM = "100.5,-12.5,2\n1300,0,1\n700,30,4\n"
quick = settings(max_examples=150, derandomize=True, deadline=None, database=None)


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(f"{name}.csv", text)
    return buffer.getvalue()


def assert_clean(data):
    assert_allclose(data.x, [100.5, 1300, 700])
    assert_allclose(data.value[:, 0], [-0.0125, 0, 0.03])
    assert_allclose(data.sigma[:, 0], [0.002, 0.001, 0.004])


SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "code page": ("Nivellement été\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "blanks and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "grouped": "x;value;sigma\n100,5;-0,0125;0,002\n1.300;0;0,001\n700;0,03;0,004\n",
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles": "Survey 2020,,\nDatum,12,\n,,\n" + CLEAN + ",,\nSource: the survey\n",
    "blank rows": CLEAN.replace("\n", "\n\n"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "case and padding": " X , Uplift , STD \n" + BODY.replace(",", " , "),
    "quoted": '"' + CLEAN.strip().replace(",", '","').replace("\n", '"\n"') + '"',
    "minus": CLEAN.replace("-", "−"),
    "units": "Distance [m],uplift (mm),sigma\n" + MM,
    "suffixes": "x_m,uplift_mm,sigma_mm\n" + MM,
    "row of units": "x,uplift,sigma\nm,mm,mm\n" + MM,
    "header on two lines": 'x,"uplift\n(mm)",sigma\n' + MM,
    "km": "x_km,dz_m,sigma (mm),\n0.1005,-0.0125,2\n1.3,0,1\n0.7,0.03,4",
    "blanks with units": "x (m)  uplift (mm)  sigma (mm)\n" + MM.replace(",", "   "),
    "commented header": "% levelling\n# x uplift_mm sigma\n" + MM.replace(",", " "),
    "comments": CLEAN.replace("1300", "# 5,5,5\n1300").replace("0.004", "0.004 # redone"),
    "repeated header": CLEAN.replace("1300", "x,value,sigma\n1300"),
    "no header": "# three marks only\n" + BODY.replace(",", " "),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(survey=CLEAN),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_table_as_people_save_it(site, name):
    assert_clean(site.read(SAVED[name]))


def test_config_units_positions_and_sign(site):
    text = "a,b,c\n0.1005,12.5,2\n1.3,0,1\n0.7,-30,4\n"
    columns = {"x": "A", "value": 2, "sigma": "c"}
    data = site.read(text, columns=columns, unit="mm", length_unit="km", sign=-1)
    assert_clean(data)
    assert data.unit_factor == 1e-3


def test_gaps_are_dropped_and_counted_and_a_zero_is_kept(site):
    gaps = ["", "NaN", "-9999", "#N/A", "inf", "77"]
    text = "x,value\n" + "".join(f"{n}00,{gap}\n" for n, gap in enumerate(gaps)) + "900,0\n,1\n"
    data = site.read(text, nodata=77)
    assert data.dropped == {"no value": 6, "no coordinates": 1}
    assert (data.row.tolist(), data.value.tolist(), data.sigma) == ([6], [[0]], None)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("", {}, "is empty"),
        ("x,value\n", {}, "no rows"),
        ("x,value\n1,\n2,NaN\n", {}, "no points are left"),
        (CLEAN + "5,1,0\n", {}, "line 5: sigma is 0. Set observations.0.sigma_floor"),
        (CLEAN + "\n5,1,-1\n", {}, "line 6: sigma is -1"),
        (CLEAN + "5,1,inf\n", {"sigma_floor": 1}, "line 5: sigma is infinite"),
        (CLEAN + "5,1o,1\n", {}, "line 5: '1o' in 'value' is not a number"),
        (CLEAN.replace("100.5", "1oo"), {}, "line 2: '1oo'"),
        (BODY.replace("-0.0125", "o.1"), {}, "line 1: 'o.1'"),
        (CLEAN + "5,1,5,1\n", {}, "line 5: 4 cells"),
        (CLEAN + "5,1\n", {}, "line 5: 2 cells"),
        ("x,value\n1,0,5\n2,0,7\n", {}, "decimal commas"),
        ("x value\n1 0 5\n2 0 7\n", {}, "header has 2 names"),
        ("x;value\n1,500;2\n", {}, "could be 1500 or 1.5"),
        ("x;value\n1.500;2\n", {}, "could be 1.5 or 1500"),
        ("x;value\n1;2,5\n2;2.5\n", {}, "line 3: .* one mark throughout"),
        ("x,uplift (mm)\n1,2\n", {"unit": "m"}, "in mm, but observations.0.unit is m"),
        ("x_km,value\n1,2\n", {"length_unit": "m"}, "length_unit is m"),
        ("x,value (px)\n1,2\n", {}, "not a known unit"),
        ("x,value,sigma_mm\n1,2,3\n", {}, "values state no unit"),
        ("x,value (rad)\n1,2\n", {}, "cannot be in rad"),
        ("x,value,value\n1,2,3\n", {}, "could both be"),
        ("x,temperature\n1,2\n", {}, "no column was found for value"),
        (CLEAN, {"columns": {"x": "r"}}, "has no column 'r'"),
        (CLEAN, {"columns": {"x": 1, "value": 1}}, "both x and value"),
        (b"\x00\x01\x02\xff" * 9, {}, "neither text nor"),
        (b"\xd0\xcf\x11\xe0 old", {}, "Save it as xlsx"),
        (zipped(a=CLEAN, b=CLEAN), {}, "several tables"),
        (zipped(a=CLEAN)[:60], {}, "damaged"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_faults_are_named(site, text, keys, message):
    with pytest.raises(InputError, match=message) as error:
        site.read(text, **keys)
    assert "survey.csv" in str(error.value)


@pytest.mark.parametrize("style", [",.", ";,", "\t."])
def test_empty_cells_anywhere_in_a_row(site, style):
    text = "x,z,value,sigma\n,1,1,1\n1,,,1\n2,1,1,\n900.5,1,2.5,1\n"
    data = site.read(text.replace(",", style[0]).replace(".", style[1]))
    assert (data.x.tolist(), data.value.tolist()) == ([900.5], [[2.5]])
    assert data.dropped == {"no coordinates": 1, "no elevation": 1, "no sigma": 1}


def test_a_floor_or_a_stated_sigma_mends_a_zero(site):
    text = "x,value,sigma\n0,1,0\n900,1,3\n"
    assert_allclose(site.read(text, unit="mm", sigma_floor=2).sigma[:, 0], [0.002, 0.003])
    assert_allclose(site.read(text, unit="mm", sigma=5).sigma[:, 0], [0.005, 0.005])


def test_stated_decimal_mark_and_encoding(site):
    assert site.read("x;value\n1,500;2\n", decimal=",").x.tolist() == [1.5]
    text = "x,осадка\n1,2\n".encode("cp1251")
    assert site.read(text, encoding="cp1251", columns={"value": "Осадка"}).value.tolist() == [[2]]


def test_what_is_assumed_is_said(site):
    assert "x: 1, value: 2, sigma: 3" in site.read(BODY).warnings[0]
    assert "sign: -1" in site.read("x,subsidence\n0,1\n").warnings[0]
    assert site.read("x,velocity (mm/yr)\n0,1\n").per_year
    assert not site.read("x,elevation_change\n0,1\n").per_year


def test_stations_without_values(site):
    data = site.read("x,y\n0,1\n900,2\n", site.map(), need_values=False, kind="gnss")
    assert_array_equal(data.value, np.zeros((2, 3)))


@pytest.mark.parametrize("pack", [lambda text: zipped(a=text), lambda text: gzip.compress(text)])
def test_an_archive_that_swells_is_refused(site, pack):
    with pytest.raises(InputError, match="unzips to"):
        site.read(pack(b"0" * 2**25))


def workbook(site, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(site.folder / "book.xlsx")
    return site.folder / "book.xlsx"


def test_workbooks(site, monkeypatch):
    rows = [["Survey"], [], ["X", "Uplift (mm)", "sigma"], [100.5, "−12,5", 2], [1300, 0, 1]]
    rows.append([700, 30, 4])
    assert_clean(site.read(workbook(site, notes=[["read me"]], data=rows)))
    dated = [["x", "value", "date"], *([1.234, n, datetime.date(2020, n, 2)] for n in (1, 2))]
    path = workbook(site, first=rows, second=dated, third=[*rows, [1, "abc", 1]])
    data = site.read(path, dataset="Second")
    assert (data.x[0], str(data.date[1])) == (1.234, "2020-02-02")
    with pytest.raises(InputError, match="Set dataset"):
        site.read(path)
    with pytest.raises(InputError, match="sheet third, row 7: 'abc'"):
        site.read(path, dataset="third")
    monkeypatch.setattr(limits, "MAX_SHEET_BYTES", 1000)
    with pytest.raises(InputError, match="unzips to"):
        site.read(path, dataset="first")


@quick
@given(
    rows=st.lists(st.tuples(st.floats(0, 2000), st.floats(-5000, 5000)), min_size=1, max_size=8),
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    spelling=st.sampled_from(["{!r}", "{:.2f}", "{:.3f}", "{:.0f}", "{:.4E}"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Relevé 2020\n\n", "# 1 2\n"]),
    station=st.sampled_from(["", "BM7", "12"]),
)
def test_any_dialect_is_read_rightly_or_called_ambiguous(
    site, rows, style, spelling, encoding, title, station
):
    cells = [[spelling.format(number) for number in row] for row in rows]
    lines = [["station"] * bool(station) + ["x", "value"]]
    lines += [[station] * bool(station) + [c.replace(".", style[1]) for c in row] for row in cells]
    try:
        data = site.read((title + "\n".join(map(style[0].join, lines))).encode(encoding))
    except InputError as error:
        assert "could be" in str(error)
        assert spelling in ("{!r}", "{:.3f}")  # only three decimals can pass for thousands
    else:
        assert_array_equal(np.column_stack([data.x, data.value]), np.array(cells, float))


@quick
@given(
    st.lists(st.tuples(st.integers(0, 70), st.sampled_from([*',;"\t\n #-.(e\0é9', ""])), max_size=8)
)
def test_any_damage_gives_sound_observations_or_an_input_error(site, edits):
    text = CLEAN
    for at, piece in edits:
        text = text[:at] + piece + text[at + 1 :]
    try:
        data = site.read(text)
    except InputError as error:
        assert "survey.csv" in str(error)
    else:
        assert np.isfinite(data.value).all() and np.isfinite(data.x).all()
        assert data.sigma is None or (data.sigma > 0).all()
