"""Dates in their usual spellings, in cells, headers and configs."""

import calendar
import datetime
import functools
import re

from boundtv_cli.core.parsing.numbers import tidy

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_CLOCK = re.compile(r"(?:t|,?\s+)\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m)?\s*(z|utc|[+-][\d:]+)?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+")
_COMPACT = re.compile(r"(?:d_?|date_?)?(\d{4})(\d\d)(\d\d)(?:t\d{4,6}z?|\.0)?")
_DECIMAL_YEAR = re.compile(r"(19|20)\d\d[.,]\d+")
_FIRST_YEAR, _LAST_YEAR = 1800, 2200  # a judgement: other numbers are not years of a survey
_MAX_CHARACTERS = 80  # characters in a date; longer text is not searched for one
_YEAR = r"(?:18|19|20)\d\d"
_MONTH = rf"(?:{'|'.join(name[:3] for name in _MONTHS)})[a-z]{{0,6}}"
_IN_HEADER = re.compile(
    rf"(?<![\d.])(?:{_YEAR}[-/._]\d\d?[-/._]\d\d?(?:[ t]\d\d:\d\d(?::\d\d)?)?|{_YEAR}\d{{4}}"
    rf"|\d\d?[-/.]\d\d?[-/.]{_YEAR}|(?:\d\d?[- ]?)?{_MONTH}[-_ .]*{_YEAR}"
    rf"|{_YEAR}[-/_]\d\d(?!\d)|{_YEAR}(?:\.\d+)?)(?!\d)"
)
MODIFIED_JULIAN_ZERO = "1858-11-17"
"""The day from which modified Julian dates count."""


def full_dates(text: str) -> dict[str, datetime.date]:
    """Every date that `text` can mean, under "dmy" and "mdy". Empty if it is no date."""
    if len(text) > _MAX_CHARACTERS:
        return {}
    text = _WEEKDAY.sub("", _CLOCK.sub("", tidy(text)))
    if _DECIMAL_YEAR.fullmatch(text):
        return dict.fromkeys(("dmy", "mdy"), _from_decimal_year(float(text.replace(",", "."))))
    compact = _COMPACT.fullmatch(text)
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)
    parts = list(compact.groups()) if compact else re.findall(r"\d+|[a-z]+", text)
    if len(parts) != 3 or max(map(len, parts)) > 9:
        return {}
    a, b, c = parts
    if len(a) == 4 and a.isdigit():
        orders = dict.fromkeys(("dmy", "mdy"), (a, b, c))
    elif a.isalpha():
        orders = dict.fromkeys(("dmy", "mdy"), (c, a, b))
    elif b.isalpha():
        orders = dict.fromkeys(("dmy", "mdy"), (c, b, a))
    else:
        orders = {"dmy": (c, b, a), "mdy": (c, a, b)}
    return {order: date for order, ymd in orders.items() if (date := _make_date(*ymd))}


def period(text: str) -> tuple[datetime.date, str] | None:
    """The first day of a year or month, such as 2015, 2015-11 or Nov 2015, and "Y" or "M"."""
    text = tidy(text[: _MAX_CHARACTERS + 1])
    if re.fullmatch(rf"{_YEAR}(\.0)?", text):
        return datetime.date(int(text[:4]), 1, 1), "Y"
    found = re.fullmatch(rf"(?P<y>{_YEAR})[-/_ ](?P<m>\d\d?|{_MONTH})", text) or re.fullmatch(
        rf"(?P<m>\d\d?(?=[-/])|{_MONTH})[-/_ .]*(?P<y>{_YEAR})", text
    )
    date = _make_date(found["y"], found["m"], "1") if found else None
    return (date, "M") if date else None


def possible_dates(text: str) -> dict[str, datetime.date]:
    """Every date that `text` can mean, by order. A year or a month means its first day."""
    found = full_dates(text)
    if not found and (whole := period(text)):
        return dict.fromkeys(("dmy", "mdy"), whole[0])
    return found


@functools.lru_cache(maxsize=4096)
def date_in(header: str) -> tuple[str, str, str] | None:
    """Split a header such as `H2015 (m)` or `dh 2010-2015` into (other text, start, end).

    The start is empty if there is one date. The result is None unless there are one or two.
    """
    if possible_dates(header) and not re.match(r"\D*\d{4}\D+\d{4}(\D|$)", header):
        return "", "", header
    text = tidy(header[:200])
    dates = [date for date in _IN_HEADER.findall(text) if possible_dates(date)]
    if not 1 <= len(dates) <= 2:
        return None
    rest = re.sub(r"\(\W*\)|\[\W*\]", " ", _IN_HEADER.sub(" ", text))
    if len(dates) == 1:
        return rest, "", dates[0]
    start, end = sorted(dates, key=lambda date: min(possible_dates(date).values()))
    return rest, start, end


def _make_date(year: str, month: str, day: str) -> datetime.date | None:
    named = [n for n, name in enumerate(_MONTHS, 1) if len(month) > 2 and name.startswith(month)]
    try:
        full = int(year)
        if len(year) == 2:
            full += 2000 if full < 69 else 1900  # the POSIX rule
        date = datetime.date(full, named[0] if named else int(month), int(day))
    except ValueError:
        return None
    return date if _FIRST_YEAR <= full <= _LAST_YEAR else None


def _from_decimal_year(value: float) -> datetime.date:
    year = int(value)
    days = (value - year) * (365 + calendar.isleap(year))
    # Four decimals of a year can fall 0.02 days short of the midnight that they stand for.
    return datetime.date(year, 1, 1) + datetime.timedelta(int(days + 0.02))
