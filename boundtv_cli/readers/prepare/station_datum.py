"""The zero that each station of a series counts from.

Heights, coordinates and tiltmeter readings count from a zero of each station's own, as do the
changes of a benchmark that was set late. That zero is removed by subtracting one date, unless
`nuisance: station` leaves it to the inversion.
"""

import numpy as np

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.text import counted, number
from boundtv_cli.core.units import Unit
from boundtv_cli.readers.points import Points, ReadOptions
from boundtv_cli.readers.prepare.stations import (
    argmin_in_group,
    count_stations,
    example_stations,
    group_numbers,
    merge_rows,
)
from boundtv_cli.readers.tables.names import is_height

# These are judgements.
FEW_LOST = 0.1
"""The share of the stations that may lack one of two dates without a warning."""
COORDINATE_RATIO, COORDINATE_METRES = 20.0, 2.0
"""First values this many times the later changes, and this large, are heights or coordinates."""
STEADY_SIGMAS = 300
"""Steady values up to this many sigmas may be earlier motion. Heights are thousands of sigmas."""


def resolve_reference_date(
    points: Points, options: ReadOptions, unit: Unit
) -> np.datetime64 | None:
    """The first date, if the values must be counted from it; and warnings about other zeros."""
    date = points.columns["date"]
    start: np.datetime64 = date.min()
    size, ratio = first_values(points)
    is_length = unit.quantity == "length" and options.has_scale
    by_header = points.are_coordinates or (
        ratio > 2 and any(is_height(header.stem) for header in points.value_headers)
    )
    by_size = is_length and look_like_coordinates(size * unit.factor, ratio)
    if (by_header or by_size) and date.max() > start:
        note = f"the values are heights or coordinates, so each station's on {start} was subtracted"
        if by_header:
            points.notes.append(note)
        else:
            points.warn(
                "unknown-datum",
                f"{note}: they start at about {number(size, unit.name)} and hardly change. To "
                f"confirm that, set {options.key('nuisance')}: station, or reference_date.",
            )
        return start
    if ratio > _datum_ratio(points):
        points.warn(
            "unknown-datum",
            f"the stations start at about {number(size, unit.name)}, and not at 0, and "
            "that was taken for motion before the first date. If each counts from a "
            f"zero of its own, set {options.key('nuisance')}: station, or reference_date.",
        )
    return start if _resolve_zero_rows(points, options, start) else None


def look_like_coordinates(metres: float, ratio: float) -> bool:
    """Whether first values of this size, and this ratio to the changes, are heights or places."""
    return ratio > COORDINATE_RATIO and metres > COORDINATE_METRES


def _datum_ratio(points: Points) -> float:
    """The ratio of first values to changes above which each station may have a zero of its own."""
    traits = points.traits
    if traits.logger_datum_ratio is None:
        return traits.datum_ratio
    station_days = group_numbers(points.columns["id"], points.columns["date"]).max() + 1
    return traits.logger_datum_ratio if 2 * station_days <= len(points) else traits.datum_ratio


def _resolve_zero_rows(points: Points, options: ReadOptions, start: np.datetime64) -> bool:
    """Whether the rows on `start` only mark the origin, with a value of 0 and a sigma of 0 or none.

    Such a row of a station that began later is dropped, and late stations are warned of.
    """
    date = points.columns["date"]
    first_date = date[argmin_in_group(points.columns["id"], date)]
    is_late = first_date > start
    is_late_first = is_late & (date == first_date)
    is_zero = np.asarray(~np.nan_to_num(points.values).any(axis=0))
    if are_zero(points, date == start) or (
        is_late_first.any() and is_zero[is_late_first].mean() > 0.5
    ):
        warn_if_stations_late(points, options, is_late, start)
    marks_origin = is_zero & _no_sigma(points)
    points.drop(is_late_first & marks_origin, "a late station's zero")
    return bool(marks_origin[date == start].all())


def first_values(points: Points) -> tuple[float, float]:
    """The median size of the stations' first values, and its ratio to their largest changes."""
    station, date = points.columns["id"], points.columns["date"]
    first = argmin_in_group(station, date)
    values = points.values
    later = date > date[first]
    if not later.any():
        return 0.0, 0.0
    size = float(np.median(np.nan_to_num(np.abs(values[:, np.unique(first)])).max(axis=0)))
    changes = np.nan_to_num(np.abs(values - values[:, first])).max(axis=0)[later]
    change = float(np.quantile(changes, 0.9, method="lower"))
    sigmas = [points.columns[role] for role in points.sigma_roles]
    noise = float(np.median(np.nan_to_num(sigmas).max(axis=0))) if sigmas else 0.0
    # Values that change only by their noise are motion that had ended by the first date.
    is_steady = change < 4 * noise and size < STEADY_SIGMAS * noise
    return size, size / change if change and not is_steady else 0.0


def _no_sigma(points: Points) -> Mask:
    """The rows whose sigmas are 0 or empty, in a table that has sigmas."""
    sigmas = [points.columns[role] for role in points.sigma_roles]
    if not sigmas:
        return np.zeros(len(points), bool)
    return np.asarray(~np.nan_to_num(sigmas).any(axis=0))


def are_zero(points: Points, rows: Mask) -> bool | None:
    """Whether every value of these rows is 0. None if there are no such rows."""
    values = [np.nan_to_num(points.columns[role][rows]) for role in points.components]
    return not np.any(values) if rows.any() else None


def subtract_date(points: Points, options: ReadOptions, date: np.datetime64, *, warn: bool) -> None:
    """Make each row the motion of its station since `date`, and drop the rows of that date."""
    zero = are_zero(points, points.columns["date"] == date)
    points.differenced = zero is not None
    if zero is False or (zero and points.are_coordinates):
        average_same_date(points, options)
        columns = points.columns
        base = columns["date"] == date
        origin = argmin_in_group(columns["id"], ~base)
        for role in points.components:
            columns[role] = columns[role] - columns[role][origin]
        for role in points.sigma_roles:
            sigma = columns[role]
            columns[role] = np.copysign(np.hypot(sigma, np.nan_to_num(sigma[origin])), sigma)
        if warn:
            warn_if_stations_lost(points, options, ~base[origin], [date])
        points.drop(~base[origin], f"not measured on {date}")
    elif zero and warn and options.spec.reference_date:
        station = points.columns["id"]
        late = points.columns["date"][argmin_in_group(station, points.columns["date"])] > date
        warn_if_stations_late(points, options, late, date)
    points.drop(points.columns["date"] == date, "on the reference date")


def _count_from_date(points: Points) -> None:
    """Count each station from its reading nearest to the reference date, by default the first.

    That reading stays, and no sigma is combined with its own: the inversion gives the station a
    constant. So a station that lacks the date is kept too. If all lack it, they count from it.
    """
    columns = points.columns
    date, station = columns["date"], columns["id"]
    if points.reference_date is None:
        points.reference_date = date.min()
    zero = are_zero(points, date == points.reference_date)
    points.differenced = zero is not None
    if zero is False or (zero and points.are_coordinates):
        away = np.abs((date - points.reference_date).astype(float))
        for role in points.components:
            origin = argmin_in_group(station, away + 1e7 * np.isnan(columns[role]))
            columns[role] = columns[role] - columns[role][origin]
    # A row that only marks a station's zero states no sigma, and is as noisy as its others.
    marks_origin = _no_sigma(points) & ~np.nan_to_num(points.values).any(axis=0)
    for role in points.sigma_roles if marks_origin.any() else ():
        stated = columns[role] > 0
        total = np.bincount(station, np.where(stated, columns[role], 0))
        mean = (total / np.bincount(station, stated).clip(1))[station]
        columns[role] = np.where(marks_origin & (mean > 0), mean, columns[role])
    points.drop(marks_origin & (np.bincount(station)[station] == 1), "only a station's zero")


def average_same_date(points: Points, options: ReadOptions) -> None:
    """Average a station's readings of one day or campaign, such as those of a tiltmeter's log."""
    group = group_numbers(points.columns["id"], points.columns["date"])
    if group.max() + 1 == len(points):
        return
    values = np.nan_to_num(points.columns[points.components[-1]])
    scatter = np.abs(values - values[argmin_in_group(group, points.columns["row"])])
    alone = np.bincount(group)[group] == 1
    motion = np.abs(values - values[argmin_in_group(points.columns["id"], points.columns["date"])])
    # A log's tides may well exceed its trend, but a second reading of a benchmark should not.
    jumps = scatter > (motion[alone].max(initial=0) or np.inf)
    if points.traits.direction == "vertical" and jumps.any():
        points.warn(
            "inconsistent-stations",
            f"two readings on one date differ by up to {number(scatter.max())}, more than any "
            f"station moves ({example_stations(points, jumps)}), and were averaged. If a "
            f"benchmark was reset, give the new one a new name{options.and_free_datums}.",
        )
    merge_rows(points, group, "averaged with another reading of that station and date")


def prepare_constants(points: Points, options: ReadOptions) -> None:
    """Make a series fit for an inversion that solves for each station's constant."""
    if not options.has_free_datums:
        _count_from_date(points)
        return
    hint = "; time.model: rates suits wells on their own dates" if points.traits.is_gauge else ""
    read_once = np.bincount(points.columns["id"]).max() < 2 and options.need_values
    if read_once and not options.gauges_under_rates:  # those are judged within the surveys' span
        raise InputError(
            f"{points.path}: no station is measured on two dates, so with "
            f"{options.key('nuisance')}: station the constants would absorb the whole motion. "
            f"Check {options.key('columns.station')} and dates, or remove that key{hint}."
        )
    first = argmin_in_group(points.columns["id"], points.columns["date"]) == np.arange(len(points))
    unstated = first & _no_sigma(points)
    for role in points.sigma_roles:
        sigma = points.columns[role]
        if unstated.any() and (sigma > 0).any():
            points.columns[role] = np.where(unstated, np.median(sigma[sigma > 0]), sigma)
            points.notes.append(f"first readings without a {role} were given the median one")
    datums = f"an unknown constant for each of {counted(int(first.sum()), 'station')}{hint}"
    if options.gauges_under_rates:
        datums = f"unknown first pressures (nuisance: {options.spec.nuisance})"
    points.notes.append(f"values as they stand, with {datums}")


def warn_if_stations_lost(
    points: Points, options: ReadOptions, lost: Mask, dates: Array | list[np.datetime64]
) -> None:
    """Warn of stations that are left out for want of a date to subtract."""
    count, total = count_stations(points, lost), len(np.unique(points.columns["id"]))
    # Of two dates, a station with one is of no use; in a series, its other dates would be.
    tolerated = FEW_LOST * total if len(dates) > 1 or points.traits.is_imaged else 0
    if count > tolerated:
        points.warn(
            "dropped-rows",
            f"{count:,} of {total:,} stations ({example_stations(points, lost)}) were not "
            f"measured on {' or on '.join(map(str, dates))}, and were left out. To use stations "
            f"that were set late or destroyed, set {options.key('nuisance')}: station.",
        )


def warn_if_stations_late(
    points: Points, options: ReadOptions, late: Mask, start: np.datetime64
) -> None:
    """Warn of stations whose changes count from a later date than the others' do."""
    if late.any() and not points.traits.is_gauge:
        points.warn(
            "unknown-datum",
            f"{counted(count_stations(points, late), 'station')} "
            f"({example_stations(points, late)}) began after {start}, and probably count from "
            "their own first date, so they miss the motion before it. Set "
            f"{options.key('nuisance')}: station.",
        )
