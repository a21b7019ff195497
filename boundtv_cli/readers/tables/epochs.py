"""Where a table keeps its dates: in a column, in several columns, or in the headers."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.parsing.dates import (
    MODIFIED_JULIAN_ZERO,
    date_in,
    full_dates,
    period,
    possible_dates,
)
from boundtv_cli.readers.tables.calendars import parse_dates
from boundtv_cli.readers.tables.cells import CellTable
from boundtv_cli.readers.tables.headers import Header, parse_header
from boundtv_cli.readers.tables.layout import is_gap
from boundtv_cli.readers.tables.names import ERROR, is_rate
from boundtv_cli.readers.tables.table import Table

_YEAR = "years?|yr|yyyy|jahr|jaar|anno|año|ano|année|annee"
_DATE_WORDS = re.compile(
    f"dat[aeu]|fecha|epoc|time|survey|campaign|measured|observed|mjd|{_YEAR}|^t$|^day$|^when$"
)
_EXPONENT_YEAR = re.compile(r"[12]\.\d+[eE]\+?0*3")  # as NumPy's savetxt writes a year
_PARTS = {
    "month": "month|mon|mo|mm",
    "day": "day|dd|dy",
    "doy": "doy|dayofyear|julianday|jday",
}


@dataclass(frozen=True)
class DateFamily:
    """The columns of a table that has one for each date."""

    columns: list[int]
    dates: list[str]
    """The date of each column, as its header spells it."""
    header: Header
    """What the headers say besides: the name of the quantity, and its unit."""
    starts: list[str]
    """Where each header names an interval, as `dh 2010-2015` does, the interval's first date."""
    sigmas: list[int]
    """The column of each date's sigma, if every date has one."""


def date_families(table: Table) -> list[DateFamily]:
    """Each family of two or more headers that differ only in a date, such as H2010 and H2015."""
    families: dict[str, list[tuple[int, str, str, Header]]] = defaultdict(list)
    for n, name in enumerate(table.names):
        if found := date_in(name):
            rest, start, date = found
            header = parse_header(rest)
            families[header.stem].append((n, start, date, header))
    sigmas = {
        date: n
        for stem in list(families)
        if re.search(f"^({ERROR}|s$)|({ERROR})$", stem)
        for n, _, date, _ in families.pop(stem)
    }
    found_families = []
    for members in families.values():
        columns, starts, dates, headers = map(list, zip(*members, strict=True))
        header = next((one for one in headers if one.unit), Header(headers[0].stem))
        if len(members) > 1 and not is_rate(header.stem, header.unit):
            own = [sigmas[date] for date in dates] if set(dates) <= sigmas.keys() else []
            starts = starts if all(starts) else []
            found_families.append(DateFamily(columns, dates, header, starts, own))
    return found_families


def header_without_date(name: str) -> Header:
    """What a header says besides its date."""
    found = date_in(name)
    return parse_header(found[0] if found else name)


def date_candidates(table: Table, free: Collection[int]) -> list[int]:
    """Those of the free columns whose cells are dates.

    Cells that could as well be other numbers, such as 2015 or 2015.5, need a header that speaks of
    a date or a survey.
    """
    found = []
    for n in sorted(free)[:60]:
        stem = table.stems[n]
        hinted = _DATE_WORDS.search(stem) is not None
        if hinted or n in table.text_columns:
            cells = [cell for cell in map(str, table.sample(n)) if not is_gap(cell)]
            dated = sum(bool(full_dates(cell) or period(cell)) for cell in cells)
            if 2 * dated > len(cells) or (stem.endswith("mjd") and cells):
                found.append(n)
    return found


def whole_number_dates(table: Table, free: Collection[int]) -> list[int]:
    """Those of the free columns whose cells are all like 2015 or 20151101, whatever the header."""
    if not isinstance(table, CellTable):
        return []
    samples = {n: table.sample(n) for n in sorted(free)[:60]}
    return [
        n for n, cells in samples.items() if all(c.isdigit() and possible_dates(c) for c in cells)
    ]


def varies_within_stations(table: Table, column: int, keys: Sequence[Array]) -> bool:
    """Whether a column differs between the rows of a station, for a fair share of the stations.

    `keys` are ways to tell stations apart, such as by place and by name.
    """
    code = np.unique(table.texts(column), return_inverse=True)[1]
    for key in keys:
        station = np.unique(key, return_inverse=True)[1]
        visits = np.unique(station * (code.max() + 1) + code)
        twice = np.bincount(visits // (code.max() + 1)) > 1
        # A name that nearly every visit shares with another row is that of a line or a site.
        if twice.mean() > 0.1 and (key is keys[0] or len(visits) > 0.8 * table.rows):
            return True
    return False


def column_dates(table: Table, column: int, order: str | None) -> tuple[Array, str, list[int]]:
    """The dates of a column, the step that they are known to, and other columns that they took.

    The step is "D", or "M" or "Y" for months and years, which stand for their first day. A year
    takes its month and day, or its day of the year, from the columns so headed.
    """
    stems = table.stems
    if stems[column].endswith("mjd"):
        return _after(table, MODIFIED_JULIAN_ZERO, table.numbers([column])[0], 125_000), "D", []
    texts = table.texts(column)
    if _EXPONENT_YEAR.fullmatch(texts[0]):
        texts = np.array([str(float(t)) if _EXPONENT_YEAR.fullmatch(t) else t for t in texts])
    dates = parse_dates(texts, order, table.place)
    step = date_step([str(text) for text in texts[:: 1 + len(texts) // 200] if not is_gap(text)])
    month, day, doy = _part(stems, "month"), _part(stems, "day"), _part(stems, "doy")
    if step != "Y" or (month is None and doy is None):
        return dates, step, []
    if month is None:
        assert doy is not None
        return _after(table, dates, table.numbers([doy])[0] - 1, 366), "D", [doy]
    used = [month] if day is None else [month, day]
    days = table.texts(day) if day is not None else np.full(table.rows, "1")
    parts = zip(dates.astype("datetime64[Y]").astype(str), table.texts(month), days, strict=True)
    spelt = [
        "" if year == "NaT" else f"{year}-{m.removesuffix('.0')}-{d.removesuffix('.0')}"
        for year, m, d in parts
    ]
    return parse_dates(np.array(spelt), None, table.place), "M" if day is None else "D", used


def date_step(texts: Sequence[str]) -> str:
    """The step of these dates: Y if all are years, M if all are months, and otherwise D."""
    steps = {found[1] if found else "D" for found in map(period, texts)}
    return steps.pop() if len(steps) == 1 else "D"


def _part(stems: list[str], part: str) -> int | None:
    return next((n for n, stem in enumerate(stems) if re.fullmatch(_PARTS[part], stem)), None)


def _after(table: Table, zero: Array | str, days: Array, limit: int) -> Array:
    """The dates that lie these numbers of days after `zero`."""
    if (wrong := (days < 0) | (days >= limit)).any():
        raise InputError(f"{table.place(int(wrong.argmax()))}: the count of days is out of range.")
    return np.asarray(np.asarray(zero, "datetime64[D]") + np.floor(days).astype("timedelta64[D]"))
