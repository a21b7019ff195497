"""Tables with a column for each date, read as a stack of cumulative motion."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from boundtv_cli.core import keys
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.units import without_rate
from boundtv_cli.readers.limits import check_shape
from boundtv_cli.readers.points import Points, ReadOptions, Stack
from boundtv_cli.readers.raster import gaps
from boundtv_cli.readers.tables import epochs
from boundtv_cli.readers.tables.calendars import parse_dates
from boundtv_cli.readers.tables.headers import Header
from boundtv_cli.readers.tables.names import is_rate
from boundtv_cli.readers.tables.table import Table


def choose_family(
    table: Table, options: ReadOptions, families: list[epochs.DateFamily]
) -> epochs.DateFamily:
    """The family of date columns to read: the only one, or that of the column `columns.value`."""
    if not families:
        asked = (name for name in ("series", "dates") if getattr(options.spec, name))
        key = options.key(next(asked, "nuisance: station"))
        key = "time.model: rates" if options.gauges_under_rates else key
        raise InputError(
            f"{table.path}: {key} is set, but there is no date column, nor a column per date. "
            f"{table.listing()} Name it in {options.key('columns.date')}."
        )
    wanted = (options.spec.columns or {}).get("value")
    if wanted not in (None, "none"):
        column = table.find(wanted or "", options.key("columns.value"))
        if named := [family for family in families if column in family.columns]:
            keys.claim("columns.value")
            return named[0]
    if len(families) > 1:
        one, other = (table.label(family.columns[0]) for family in families[:2])
        raise InputError(
            f"{table.path} has several columns for each date, such as {one} and {other}. Name one "
            f"of those to read in {options.key('columns.value')}. To read several components, "
            "write a row for each station and date."
        )
    return families[0]


def wide_stack(table: Table, options: ReadOptions, wide: epochs.DateFamily, role: str) -> Stack:
    """The columns of one family as cumulative motion, in one unit."""
    table.may_hold_remarks |= {*wide.columns, *wide.sigmas}

    def reader(columns: list[int]) -> Callable[[Sequence[int], Array], Array]:
        units = [epochs.header_without_date(table.names[n]).unit for n in columns]
        unit = wide.header.unit if columns is wide.columns else units[0]
        factors = [own.factor / unit.factor if own and unit else 1.0 for own in units]

        numbers = lru_cache(1)(table.numbers)  # a large series is read a few rows at a time

        def read(indices: Sequence[int], rows: Array) -> Array:
            check_shape((len(indices), table.rows), f"{table.path}, as a series,")
            values = numbers(tuple(columns[n] for n in indices))
            return np.array([v[rows] * factors[n] for n, v in zip(indices, values, strict=True)])

        return read

    names = np.array([*wide.dates, *wide.starts])
    dates = parse_dates(names, options.spec.date_order, lambda _: f"{table.path}, header")
    dates, starts = dates[: len(wide.dates)], dates[len(wide.dates) :]
    read = reader(wide.columns)
    if not wide.starts:
        stated = wide.sigmas and not isinstance(options.spec.sigma, float)
        return Stack(dates, read, role, reader(wide.sigmas) if stated else None)
    order = np.argsort(dates)
    chained = (starts[order][1:] == dates[order][:-1]).all()
    if not chained and (starts != starts[0]).any():
        raise InputError(
            f"{table.path}: the intervals in its headers neither start on one date nor follow one "
            f"another. Name the one to read in {options.key('columns.value')}, without series or "
            "dates."
        )
    wide.sigmas.clear()

    def read_intervals(indices: Sequence[int], rows: Array) -> Array:
        values = read(order.tolist(), rows)
        values[gaps(values, options.spec.nodata)] = np.nan
        totals = np.cumsum(values, axis=0) if chained else values
        return np.vstack([np.zeros(len(rows)), totals])[list(indices)]

    return Stack(np.append(starts.min(), dates[order]), read_intervals, role)


def stack_header(points: Points, options: ReadOptions, header: Header) -> Header:
    """The header of the date columns. With no unit, they take mm from a velocity in mm/yr."""
    assert points.table is not None
    others = [points.table.headers[n] for n in points.unused_columns]
    rate = next((one.unit for one in others if one.unit and is_rate(one.stem, one.unit)), None)
    if header.unit or options.spec.unit or not rate:
        return header
    return dataclasses.replace(header, unit=without_rate(rate))
