"""Dates: a time series, or the motion between two of its dates."""

import datetime

import numpy as np

from boundtv_cli.core import keys
from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.text import counted
from boundtv_cli.core.units import DAYS_PER_YEAR, Unit
from boundtv_cli.readers.limits import check_points
from boundtv_cli.readers.points import Points, ReadOptions, Stack, sigma_role
from boundtv_cli.readers.prepare.campaigns import merge_campaigns
from boundtv_cli.readers.prepare.plausibility import warn_if_gap_markers
from boundtv_cli.readers.prepare.station_datum import (
    are_zero,
    average_same_date,
    first_values,
    look_like_coordinates,
    prepare_constants,
    resolve_reference_date,
    subtract_date,
    warn_if_stations_late,
    warn_if_stations_lost,
)
from boundtv_cli.readers.prepare.stations import argmin_in_group, count_stations
from boundtv_cli.readers.raster import gaps

# These are judgements.
SURVEY_DAYS, SURVEY_PAUSE_DAYS = 92, 7
"""A table that lists each station once is one survey, and no series, if it took at most this many
days and never paused for longer than this."""
NEAR_DATE = 0.02
"""A station that misses one of two dates takes its nearest reading within this share of the
interval, which changes steady motion by as much."""


def resolve_dates(points: Points, options: ReadOptions, unit: Unit) -> None:
    """Leave one row per point and date, with a `date` column only if the set is a series."""
    spec = options.spec
    if options.wants_series or (spec.dates and spec.dates[0] == spec.reference_date):
        keys.claim("reference_date")
    if points.stack:
        _unstack(points, options, unit, points.stack)
    elif "date" in points.columns:
        _resolve_dated_rows(points, options, unit)
    elif options.has_free_datums:
        raise InputError(
            f"{points.path} holds no dates, and {options.key('nuisance')}: station needs each "
            "station on two or more: with one, its constant would absorb the whole motion. Name "
            f"the column of dates in {options.key('columns.date')}, or use nuisance: offset."
        )
    elif options.asks_for_dates and not (unit.per_year and options.wants_interval):
        name = next(k for k in ("series", "dates", "reference_date") if getattr(options.spec, k))
        raise InputError(
            f"{points.path} holds no dates, so {options.key(name)} does not apply. Remove it, "
            "name the file that holds the time series, or name a table's column of dates in "
            f"{options.key('columns.date')}."
        )
    if "date" in points.columns:
        dates = np.unique(points.columns["date"])
        since = "" if points.reference_date is None else f", since {points.reference_date}"
        points.notes.append(f"series of {len(dates)} dates, {dates[0]} to {dates[-1]}{since}")
        if points.date_step == "Y":
            points.notes.append("a bare year is taken to mean its 1 January")
        if points.reference_date is not None:
            dates = np.append(dates, points.reference_date)
        points.period = dates.min(), dates.max()


def integrate_over_interval(points: Points, options: ReadOptions, unit: Unit) -> Unit:
    """The unit in which velocities are the motion between `dates`; otherwise `unit` itself."""
    if not (unit.per_year and options.wants_interval) or points.differenced:
        return unit
    assert options.spec.dates is not None
    first, last = points.period = tuple(map(np.datetime64, options.spec.dates))
    years = int((last - first).astype(int)) / DAYS_PER_YEAR
    points.notes.append(
        f"the motion from {first} to {last}, taken as {years:.3g} years at these steady velocities"
    )
    return Unit(unit.name, unit.quantity, unit.factor * years)


def _unstack(points: Points, options: ReadOptions, unit: Unit, stack: Stack) -> None:
    """Read the dates that are wanted from a cube, or from a table with a column per date."""
    spec, dates = options.spec, stack.dates
    if len(np.unique(dates)) < max(2, len(dates)):
        raise InputError(f"{points.path}: a series needs two or more dates, each given once.")
    if options.wants_series:
        first, later = _series_dates(points, options, dates)
    else:
        first, later = _interval_dates(points, options, dates)
    _read_stack(points, options, unit, stack, [first, *later])
    if not options.wants_series:
        return
    points.columns["date"] = np.repeat(dates[later], len(points) // len(later))
    if spec.reference_date or not options.has_constants:
        points.reference_date = dates[first]
    if options.has_constants:
        points.drop(np.isnan(points.columns[stack.role]), "no value")
        prepare_constants(points, options)


def _series_dates(points: Points, options: ReadOptions, dates: Array) -> tuple[int, list[int]]:
    """The index of a series' reference date, and the indices of the dates to keep, in order."""
    order = np.argsort(dates)
    order = order[_window(points, options, dates[order])]
    if len(order) < 2:
        raise InputError(
            f"{points.path}: {options.key('dates')} keeps one date or none. {_span(dates)}"
        )
    reference = options.spec.reference_date
    first = _reference_index(points, dates, reference) if reference else int(order[0])
    if options.keeps_reference_date and first not in order:
        order = np.insert(order, np.searchsorted(dates[order], dates[first]), first)
    return first, [int(n) for n in order if n != first or options.has_constants]


def _interval_dates(points: Points, options: ReadOptions, dates: Array) -> tuple[int, list[int]]:
    """The same for the motion between two dates: those of the key `dates`, or else the ends."""
    if options.spec.dates:
        first, last = _pair(points, options, dates)
    else:
        first, last = np.argsort(dates)[[0, -1]].tolist()
        points.warn(
            "assumed-dates",
            f"the motion from its first date to its last was taken. Set {options.key('dates')} "
            "to choose two, or series: true for all.",
        )
    points.period = dates[first], dates[last]
    points.notes.append(f"the motion from {dates[first]} to {dates[last]}")
    return first, [last]


def _read_stack(
    points: Points, options: ReadOptions, unit: Unit, stack: Stack, wanted: list[int]
) -> None:
    """Replace the stack by a row for each point on each of the dates `wanted[1:]`.

    The values on `wanted[0]` are subtracted, unless each station's datum is left to the inversion.
    """
    rows, nodata = points.columns["row"], options.spec.nodata or None
    subtract = points.differenced = not (options.has_constants and options.wants_series)
    check_points(points.path, len(rows) * (len(wanted) - 1), options.key(""))
    values = stack.read(wanted, rows)
    values[gaps(values, nodata) | np.isinf(values)] = np.nan
    if points.table or (options.wants_series and options.needs_fixed_stations):
        points.columns.setdefault("id", np.arange(len(points)))
    if points.table:
        warn_if_gap_markers(points, options, unit, values if subtract else values[1:])
    if points.table and subtract:
        measured = ~np.isnan(values)
        if options.wants_series:
            lost, needed = ~measured[0] & measured.any(axis=0), wanted[:1]
        else:
            lost, needed = measured[0] != measured[1], wanted
        warn_if_stations_lost(points, options, lost, stack.dates[needed])
    points.take(np.tile(np.arange(len(points)), len(wanted) - 1))
    points.stack = None
    points.columns[stack.role] = (values[1:] - (values[0] if subtract else 0)).ravel()
    if stack.read_sigma:
        sigma = stack.read_sigma(wanted, rows)
        sigma[gaps(sigma, nodata)] = np.nan
        both = np.hypot(sigma[1:], sigma[0] if subtract else 0)
        points.columns[sigma_role(stack.role)] = np.copysign(both, sigma[1:]).ravel()


def _resolve_dated_rows(points: Points, options: ReadOptions, unit: Unit) -> None:
    """Make a table with a row for each station and date one survey, one interval or a series."""
    spec = options.spec
    if not options.asks_for_dates and _is_one_survey(points, options, unit):
        if points.are_coordinates:
            raise InputError(
                f"{points.path} holds heights or coordinates, and no station twice, so it shows no "
                f"motion. Add a second survey, or name the motion in {options.key('columns')}."
            )
        del points.columns["date"]
        return
    if unit.per_year:
        raise InputError(
            f"{points.path}: a time series holds displacements, but its unit is {unit.name}. "
            f"For velocities, set {options.key('columns')}: {{date: none}}."
        )
    points.drop(np.isnat(points.columns["date"]), "no date")
    # A list of places and dates to predict at has no values, and so no zero to find.
    has_values = options.need_values or not are_zero(points, np.ones(len(points), bool))
    if has_values:
        points.drop(points.without_value(), "no value")
    if points.traits.has_campaigns and points.date_step == "D":
        merge_campaigns(points)
    if spec.dates and not options.keeps_dates:
        dates = np.unique(points.columns["date"])
        _difference_two_dates(points, options, *dates[list(_pair(points, options, dates))])
    else:
        _make_series(points, options, unit, has_values=has_values)


def _make_series(points: Points, options: ReadOptions, unit: Unit, *, has_values: bool) -> None:
    """Count dated rows from their reference date, if they have one, and keep those in `dates`."""
    spec = options.spec
    if spec.reference_date:
        points.reference_date = _as_dated(points, spec.reference_date)
        if are_zero(points, points.columns["date"] == points.reference_date) is None:
            _resolve_absent_reference(points, options, unit)
    keeps_reference = options.keeps_reference_date and has_values
    if not (options.has_free_datums or keeps_reference):
        if not spec.reference_date and has_values:
            points.reference_date = resolve_reference_date(points, options, unit)
        if points.reference_date is not None:
            subtract_date(points, options, points.reference_date, warn=True)
    if spec.dates:
        dates, index = np.unique(points.columns["date"], return_inverse=True)
        kept = _window(points, options, dates)
        if keeps_reference and spec.reference_date:
            kept |= dates == points.reference_date
        points.drop(~kept[index], "outside dates")
    if options.has_free_datums or keeps_reference:
        average_same_date(points, options)
        prepare_constants(points, options)


def _is_one_survey(points: Points, options: ReadOptions, unit: Unit) -> bool:
    """Whether the dates only say when each station was visited."""
    known = ~np.isnat(points.columns["date"])
    dates = points.columns["date"][known]
    if len(np.unique(dates)) < 2:
        points.notes.append("not a series, as its rows share one date; series: true makes it one")
        return True
    if count_stations(points, known) < len(dates):
        return False
    steps = np.diff(np.unique(dates).astype(int))
    brief = steps.sum() <= SURVEY_DAYS and steps.max() <= SURVEY_PAUSE_DAYS
    if unit.per_year or (brief and points.traits.has_campaigns):
        points.notes.append(
            f"not a series, as no station occurs twice from {dates.min()} to {dates.max()}; "
            "series: true makes it one"
        )
        return True
    points.warn(
        "assumed-dates",
        "it was read as a time series, though no place occurs twice. If the dates only say "
        f"when each was surveyed, set {options.key('columns')}: {{date: none}}.",
    )
    return False


def _difference_two_dates(
    points: Points, options: ReadOptions, first: np.datetime64, last: np.datetime64
) -> None:
    """Leave each station's motion from one date to another."""
    date, station = points.columns["date"].copy(), points.columns["id"]
    for end in () if points.traits.is_imaged else (first, last):
        away = np.abs((date - end).astype(int))
        stand_in = (date == date[argmin_in_group(station, away)]) & (away > 0)
        stand_in &= away <= NEAR_DATE * (last - first).astype(int)
        if stand_in.any():
            points.notes.append(
                f"{counted(count_stations(points, stand_in), 'station')} without {end} took a "
                f"reading up to {counted(int(away[stand_in].max()), 'day')} from it"
            )
        date[stand_in] = end
    points.columns["date"] = date
    at_first, at_last = (np.isin(station, station[date == end]) for end in (first, last))
    # Changes that all start at 0 need no row to say so, but only a row proves that they do.
    implied = are_zero(points, date == first) and not points.are_coordinates
    warn_if_stations_lost(
        points, options, (at_first != at_last) & ~(at_last & bool(implied)), [first, last]
    )
    if implied:
        warn_if_stations_late(points, options, at_last & ~at_first, first)
    points.drop((date != first) & (date != last), "on other dates")
    subtract_date(points, options, first, warn=False)
    del points.columns["date"]
    points.period = first, last
    points.notes.append(f"the motion from {first} to {last}")


def _resolve_absent_reference(points: Points, options: ReadOptions, unit: Unit) -> None:
    """Handle a reference date that has no rows.

    Changes are taken to count from it already. Heights cannot, so they take the nearest date.
    """
    size, ratio = first_values(points)
    dates = np.unique(points.columns["date"])
    assert options.spec.reference_date is not None
    are_large = options.has_scale and look_like_coordinates(size * unit.factor, ratio)
    if points.are_coordinates or (are_large and not options.gauges_under_rates):
        points.reference_date = dates[_reference_index(points, dates, options.spec.reference_date)]
    elif ratio > points.traits.datum_ratio and not options.has_free_datums:
        points.warn(
            "assumed-dates",
            f"it has no rows on {points.reference_date}, so its values were taken as the motion "
            f"since then. If they are readings, set {options.key('reference_date')} to one of its "
            f"dates, or nuisance: station. {_span(dates)}",
        )


def _as_dated(points: Points, wanted: datetime.date) -> np.datetime64:
    """The date under which the file lists a day: that of its campaign, month or year."""
    day = np.datetime64(wanted).astype(f"datetime64[{points.date_step}]").astype("datetime64[D]")
    return next((middle for first, last, middle in points.campaigns if first <= day <= last), day)


def _window(points: Points, options: ReadOptions, dates: Array) -> Mask:
    """Which of these rising dates the key `dates` keeps."""
    if not options.spec.dates:
        return np.ones(len(dates), bool)
    first, last = (_as_dated(points, date) for date in options.spec.dates)
    covers_all = first <= dates[0] and last >= dates[-1]
    is_window = options.spec.series or options.gauges_under_rates or covers_all
    if options.has_free_datums and not is_window:
        first, last = dates[list(_pair(points, options, dates))]
    return np.asarray((dates >= first) & (dates <= last))


def _span(dates: Array) -> str:
    return f"It has {len(dates)} dates, from {dates.min()} to {dates.max()}."


def _pair(points: Points, options: ReadOptions, dates: Array) -> tuple[int, int]:
    """The indices of the two dates that are nearest to those of the key `dates`."""
    assert options.spec.dates is not None
    first, last = (_nearest(points, dates, date) for date in options.spec.dates)
    if first == last:
        raise InputError(
            f"{points.path}: both of {options.key('dates')} are nearest to {dates[first]}. "
            f"{_span(dates)}"
        )
    return first, last


def _reference_index(points: Points, dates: Array, wanted: datetime.date) -> int:
    """The acquisition nearest to a reference date, which may lie one usual interval outside."""
    day, steps = _as_dated(points, wanted), np.diff(np.sort(dates)).astype(int)
    beyond = max(dates.min() - day, day - dates.max()).astype(int)
    if beyond > (np.median(steps) if len(steps) else 0):
        raise InputError(f"{points.path} does not reach {wanted}. {_span(dates)}")
    return _nearest(points, dates, wanted)


def _nearest(points: Points, dates: Array, wanted: datetime.date) -> int:
    """The index of the acquisition nearest to a date, with a warning if it is on another day."""
    offsets = np.abs((dates - _as_dated(points, wanted)).astype(int))
    nearest = int(offsets.argmin())
    if offsets[nearest]:
        points.warn(
            "assumed-dates",
            f"it has no data on {wanted}, so the nearest date, {dates[nearest]}, was used.",
        )
    return nearest
