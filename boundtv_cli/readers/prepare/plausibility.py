"""Warnings about values that were read without fault, but are unlikely to mean what they seem to.

Each warning names the likely cause and the key to change. Only dead gauges are changed here.
"""

import dataclasses

import numpy as np

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.core.text import number, span
from boundtv_cli.core.units import Unit
from boundtv_cli.readers.points import Points, ReadOptions, sigma_role
from boundtv_cli.readers.prepare.stations import argmin_in_group
from boundtv_cli.readers.raster import gaps
from boundtv_cli.readers.tables.geocentric import HIGHEST_GROUND
from boundtv_cli.readers.tables.names import (
    is_absolute_pressure,
    is_downward,
    is_increment,
    is_pressure_change,
)

GAP_MARKERS = (
    *(99, 99.9, 99.99, 99.999, 999, 999.25, 999.9, 999.99, 999.999, 8888, 9998, 9999, 9999.9),
    *(9999.99, 9999.999, 32767, 32768, 65535, 99999, 99999.9, 999999, 9999999),
)
"""Numbers that, with either sign, often stand for a gap, but could be measurements."""
OUTLIER_RATIO = 5.0
"""A value is an outlier if it is this many times as far from the median as the rest, and further
than its distance from the next station can explain. A judgement."""
OUTLIER_SHARE = 0.03
"""The share of the values that may be outliers together and still stand out. A judgement."""
HYDROSTATIC = 0.01
"""The pressure of a column of water, in MPa per metre of depth."""


def warn_if_gap_markers(points: Points, options: ReadOptions, unit: Unit, values: Array) -> None:
    """Warn of a number such as −999 that lies far outside the rest.

    `values` are (components or dates, points), as the file has them and before any subtraction.
    """
    far = _markers(values)
    if far.any() and (options.spec.misfit == "l2" or far.sum() > 1 + OUTLIER_SHARE * far.size):
        points.has_gap_marker = True
        value, rest = f"{values[far][0]:.9g}", values[~far & np.isfinite(values)]
        points.warn(
            "gap-marker",
            f"the value {value} ({points.where(np.nonzero(far)[1][0])}; {far.sum():,} in "
            f"all) lies far outside the rest, which are within {span(rest, unit.name)}. "
            f"If it marks a gap, set {options.key('nodata')}: "
            f"{value}; if it is an outlier, set misfit: huber.",
        )


def _markers(values: Array) -> Mask:
    """Where a row of `values` has a gap marker, further from the rest than the rest is wide."""
    far = np.zeros(values.shape, bool)
    if not (np.abs(values) >= GAP_MARKERS[0]).any():
        return far
    for row, flags in zip(values, far, strict=True):
        suspect = np.isin(np.abs(row).clip(max=1e9).round(3), GAP_MARKERS)
        rest = row[~suspect & np.isfinite(row)]
        if suspect.any() and len(rest) > 1:
            low, high = np.quantile(rest, [0.01, 0.99], method="nearest")
            flags[:] = suspect & ((row < low - (high - low)) | (row > high + (high - low)))
    return far


def mark_dead_gauges(points: Points, options: ReadOptions, unit: Unit) -> None:
    """Make a gap of each absolute pressure of 0, which is what a failed gauge logs."""
    stack, columns = points.stack, points.columns
    if not points.traits.is_gauge or unit.per_year or not options.need_values:
        return
    if stack:
        values = stack.read(range(len(stack.dates)), np.arange(points.total))
        first = values[stack.dates.argmin()]
    else:
        values, dates = columns["value"], columns.get("date", np.zeros(len(points)))
        first = values[dates == np.sort(dates)[0]]
    name, dead = points.headers["value"].stem, values == 0
    high = _absolute_above(options, unit, name, starts_at_zero=options.asks_for_dates)
    is_high = first * unit.factor > high
    if is_pressure_change(name) or is_downward(name) or not dead.any():
        return
    if is_high.sum() <= np.sum(first == 0) / 2 or (values[~gaps(values)] < 0).any():
        return
    points.warn(
        "gap-marker",
        f"absolute pressures of 0 ({points.where(np.nonzero(dead)[-1][0])}; {dead.sum():,} in all) "
        f"were left out as gaps. Set {options.key('nodata')}: 0 to say so, or head changes dp.",
    )
    values = np.where(dead, np.nan, values)
    if stack:
        points.stack = dataclasses.replace(stack, read=lambda on, rows: values[list(on)][:, rows])
    else:
        columns["value"] = values


def _absolute_above(options: ReadOptions, unit: Unit, name: str, *, starts_at_zero: bool) -> float:
    """The pressure in MPa above which the values under a header `name` look absolute.

    A depleted field is far below hydrostatic, which shows only if changes would start at 0.
    """
    share = 0 if is_absolute_pressure(name, unit.name) else 0.1 if starts_at_zero else 0.6
    return share * HYDROSTATIC * options.reservoir.depth


def warn_if_implausible(points: Points, options: ReadOptions, unit: Unit) -> None:
    """Warn of outliers, an implausible size, a doubtful sign or datum, or absolute pressures."""
    if points.partial:
        return
    if points.table:
        _warn_if_elevations_odd(points, options)
    motion = {role: _motion(points, options, role) for role in points.components}
    size = max(_size_without_outliers(points, options, unit, *item) for item in motion.items())
    if "north" in motion and _looks_like_northing(motion["north"]):
        points.warn(
            "assumed-columns",
            f"north looks like a coordinate, not motion. Check {options.key('columns')}.",
        )
    elif options.has_scale and not points.has_gap_marker:
        _warn_if_too_large(points, options, unit, size)
    if points.global_frame:
        _warn_if_plate_motion(points, options, unit, motion)
    if "value" in motion:
        _warn_if_header_disagrees(points, options, unit, motion["value"])


def _warn_if_elevations_odd(points: Points, options: ReadOptions) -> None:
    if (middle := np.median(np.abs(points.columns["z"]))) > HIGHEST_GROUND:
        points.warn(
            "implausible-values",
            f"its elevations are about {middle:,.0f} m. Is z an Earth-centred coordinate, or in "
            f"another unit? Check {options.key('columns.z')}, or set it to none.",
        )
    far = _markers(points.columns["z"][None])[0]
    if far.any():
        value = f"{points.columns['z'][far][0]:.9g}"
        points.warn(
            "gap-marker",
            f"the elevation {value} ({points.where(int(far.argmax()))}) lies far outside the "
            f"rest. If it marks a gap, set {options.key('nodata')}: {value}.",
        )


def _looks_like_northing(north: Array) -> bool:
    return bool(np.nanmin(np.abs(north)) > max(1e5, 5 * np.nanstd(north)))


def _warn_if_header_disagrees(
    points: Points, options: ReadOptions, unit: Unit, values: Array
) -> None:
    """Warn if the values' header suggests steps, the opposite sign or absolute pressures."""
    name = points.headers["value"].stem if "value" in points.headers else ""
    if "date" in points.columns and is_increment(name):
        points.warn(
            "unknown-datum",
            f"the header {name!r} suggests the change since the survey before, but the values were "
            "read as running totals. If they are steps, add them up for each station.",
        )
    if is_downward(name) and options.spec.sign == 1 and np.median(values) > 0:
        points.warn(
            "assumed-sign",
            f"its {name} is mostly positive, and was read as {points.traits.measurand.positive}. "
            f"If it counts downward, set {options.key('sign')}: -1.",
        )
    elif points.traits.is_gauge and not options.has_free_datums:
        _warn_if_absolute_pressure(points, options, unit, name)


def _motion(points: Points, options: ReadOptions, role: str) -> Array:
    """The values, counted from each station's first if its datum is left to the inversion."""
    values = points.columns[role]
    if not options.has_free_datums:
        return values
    order = points.columns["date"].astype(float) + 1e7 * np.isnan(values)
    return np.asarray(values - values[argmin_in_group(points.columns["id"], order)])


def _size_without_outliers(
    points: Points, options: ReadOptions, unit: Unit, role: str, values: Array
) -> float:
    """Warn of the few values far outside the rest, and return the size of the largest other one."""
    rows = np.flatnonzero(~np.isnan(values))
    values = values[rows]
    outliers = _find_outliers(points, options, role, values, rows)
    rest = np.delete(values, outliers)
    # A gauge may well be alone in a sealed compartment.
    is_excused = options.spec.misfit != "l2" or points.has_gap_marker or points.traits.is_gauge
    if len(outliers) and not is_excused:
        worst = rows[outliers[0]]
        others = f", as do {len(outliers) - 1:,} more" if len(outliers) > 1 else ""
        dated = f" on {points.columns['date'][worst]}" if "date" in points.columns else ""
        points.warn(
            "outliers",
            f"{values[outliers[0]]:.6g} {unit.name} ({points.where(worst)}{dated}) lies far "
            f"outside the rest{others}, which are within {span(rest)}. "
            "A typing error, a gap marker or a disturbed station "
            f"can decide the whole model: correct it, or set {options.key('misfit')}: huber, or "
            "nodata if a number marks gaps.",
        )
    return float(np.abs(rest).max(initial=0))


def _find_outliers(
    points: Points, options: ReadOptions, role: str, values: Array, rows: Array
) -> Array:
    """The indices of the outliers among `values`, worst first. `rows` are the values' points."""
    if len(values) < 8:
        return rows[:0]
    most = max(1, int(OUTLIER_SHARE * len(values)))
    if "date" in points.columns and np.ptp(points.columns["date"].view(np.int64)):
        # One bad reading on the first date spoils all of its station's.
        most = max(most, min(len(values) // 8, 50))
    deviation = np.abs(values - np.median(values[:: 1 + len(values) // 10_000]))
    top = np.argpartition(deviation, -most - 1)[-most - 1 :]
    top = top[np.argsort(-deviation[top])]
    sigma = points.columns.get(sigma_role(role), np.zeros(len(points)))[rows[top[:-1]]]
    larger, smaller = deviation[top[:-1]], deviation[top[1:]]
    steps = np.flatnonzero(
        (larger > OUTLIER_RATIO * np.maximum(smaller, 2 * sigma)) & (smaller > 0)
    )
    if not len(steps):
        return rows[:0]
    outliers = top[: steps[-1] + 1]
    worst, rest = outliers[0], np.delete(np.arange(len(values)), outliers)
    # Over a distance r, the uplift of a nucleus of strain at depth D falls by (1 + r²/D²)^(3/2).
    x, y = points.columns["x"][rows], points.columns["y"][rows]
    distances = np.hypot(x[rest] - x[worst], y[rest] - y[worst])
    distance = distances[distances > 0].min() if distances.any() else 0.0
    decay = (1 + min(distance / options.reservoir.depth, 1e6) ** 2) ** 1.5
    limit = OUTLIER_RATIO * deviation[rest].max() + 2 * (decay - 1) * np.abs(values[rest]).max()
    return rows[:0] if deviation[worst] <= limit else outliers


def _warn_if_too_large(points: Points, options: ReadOptions, unit: Unit, size: float) -> None:
    size *= unit.factor
    measurand = points.traits.measurand
    if_assumed, if_stated = measurand.largest_rate if unit.per_year else measurand.largest
    if size <= (if_stated if points.unit_is_stated else if_assumed):
        return
    likely = measurand.likely_units
    if unit.per_year and not points.traits.is_gauge:
        likely += "/yr"
    cause = f"Is {unit.name} right? Check {options.key('unit')}."
    if not points.unit_is_stated:
        cause = f"Nothing states their unit: if it is {likely}, set {options.key('unit')}."
    may_be_heights = points.traits.may_be_coordinates and not options.has_free_datums
    if may_be_heights and not unit.per_year and points.table:
        cause += " Heights and coordinates are not motion: they need dates, and nuisance: station."
    points.warn(
        "implausible-values",
        f"the values reach {number(size, measurand.unit_name(unit.per_year))}, which is "
        f"implausibly large. {cause}",
    )


def _warn_if_plate_motion(
    points: Points, options: ReadOptions, unit: Unit, motion: dict[str, Array]
) -> None:
    """Warn if the stations move sideways together, as a plate does and a reservoir's do not."""
    spec = options.spec
    if spec.reference or spec.nuisance in ("offset", "ramp") or {"east", "north"} - motion.keys():
        return
    across = motion["east"] + 1j * motion["north"]
    if "date" in points.columns:
        across = across[points.columns["date"] == points.columns["date"].max()]
    across = across[~np.isnan(across)]
    if len(across) > 2 and abs(across.mean()) > 2 * across.std():
        points.warn(
            "unknown-datum",
            f"the stations move sideways together, by {number(abs(across.mean()), unit.name)}. "
            "That is probably the motion of the plate. Use a product in the plate's frame, or set "
            f"{options.key('nuisance')}: offset.",
        )


def _warn_if_absolute_pressure(points: Points, options: ReadOptions, unit: Unit, name: str) -> None:
    """Warn if all pressures are near or above hydrostatic, as changes seldom are."""
    if unit.per_year or points.differenced or is_pressure_change(name):
        return
    least = float(points.columns["value"].min()) * unit.factor
    hydrostatic = HYDROSTATIC * options.reservoir.depth
    if least > _absolute_above(options, unit, name, starts_at_zero=options.rates):
        cure = "Subtract the initial pressure"
        if "date" in points.columns:
            cure = (
                f"Set {'' if options.rates else 'time.model: rates, and '}"
                f"{options.key('nuisance')}: station for an unknown first pressure in each well, "
                "or offset for one in all"
            )
        points.warn(
            "unknown-datum",
            f"every pressure is {number(least, 'MPa')} or more, and the hydrostatic pressure at "
            f"this depth is about {number(hydrostatic, 'MPa')}: they look absolute, but were "
            f"read as changes. {cure}. If they are changes, head the column dp.",
        )
