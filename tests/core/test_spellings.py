import datetime

import pytest

from boundtv_cli.core.parsing.dates import full_dates
from boundtv_cli.core.parsing.numbers import parse_number
from boundtv_cli.core.units import parse_unit


@pytest.mark.parametrize(
    "text",
    [
        *("2024-03-25", "20240325", "2024/3/25", "25.03.2024", "3/25/2024", "25-Mar-24"),
        *("March 25th, 2024", "Mon, 25 Mar 2024", "2024-03-25T10:00:00Z", "2024.2295", "D20240325"),
    ],
)
def test_dates(text):
    assert set(full_dates(text).values()) == {datetime.date(2024, 3, 25)}


@pytest.mark.parametrize("text", ["2024", "45376", "2024-13-01", "31/02/2024", "soon", ""])
def test_what_is_no_date(text):
    assert full_dates(text) == {}


@pytest.mark.parametrize(
    ("text", "mark", "number"),
    [
        ("−1.5", ".", -1.5),
        ("1.5D+03", ".", 1500),
        ("1,234.5", ".", 1234.5),
        ("1.234,5", ",", 1234.5),
        ("1\u202f234,5", ",", 1234.5),
        ("1,5", ".", None),
        ("1.5", ",", None),
        ("0,500", ".", None),
    ],
)
def test_numbers(text, mark, number):
    assert parse_number(text, mark) == number


@pytest.mark.parametrize(
    ("text", "factor", "per_year"),
    [
        ("MM", 1e-3, False),
        ("µrad", 1e-6, False),
        ("m/year", 1, True),
        ("cm yr-1", 0.01, True),
        ("mm/day", 0.36525, True),
        ("psia", 6.894757e-3, False),
        ("BARSA", 0.1, False),
        ("kPa/yr", 1e-3, True),
        ("1/bar", 10, False),
        ("psi^-1", 145.0377, False),
        ("g/cm³", 1000, False),
        ("km/s", 1000, False),
        ("µs/ft", 3.280840e-6, False),
    ],
)
def test_units(text, factor, per_year):
    unit = parse_unit(text)
    assert (unit.factor, unit.per_year) == (pytest.approx(factor), per_year)
