"""Decoding by the CF conventions: packed values, fill values, and times counted from an epoch."""

import calendar
import datetime
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.parsing.dates import full_dates

LABELS = ("long_name", "standard_name", "description")
_FILLS = ("_FillValue", "missing_value")
_LIMITS = ("valid_range", "valid_min", "valid_max")
ATTRIBUTES = ("scale_factor", "add_offset", *_FILLS, "_Unsigned", *_LIMITS)
"""The attributes that `unpack` applies."""
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
"""What the NetCDF library leaves in integers that were never written."""


def labels(attrs: Mapping[str, Any], keys: tuple[str, ...]) -> tuple[str, ...]:
    """The descriptions under these keys, and last the sign convention, as in `positive down`."""
    found = tuple(str(attrs[key]) for key in keys if key in attrs)
    return (*found, f"positive {attrs['positive']}") if "positive" in attrs else found


def packing(attrs: Mapping[str, Any]) -> tuple[float, float]:
    """The scale and the offset in value = stored · scale + offset."""
    return float(attrs.get("scale_factor", 1)), float(attrs.get("add_offset", 0))


def unpack(stored: Array, attrs: Mapping[str, Any], *, netcdf: bool) -> Array:
    """Stored numbers as doubles, with NaN for fill values and outside the valid range.

    If the NetCDF library wrote them (`netcdf`), its default fill values apply too.
    """
    stored = stored.astype(stored.dtype.newbyteorder("="), copy=False)
    fills = np.concatenate([np.ravel(np.asarray(attrs.get(key, []), float)) for key in _FILLS])
    if stored.dtype.kind == "f":
        fills = fills.astype(stored.dtype)  # A float32's fill value may be given as a double.
    elif "_Unsigned" in attrs and stored.dtype.kind in "iu":
        kind = {"true": "u", "false": "i"}.get(str(attrs["_Unsigned"]).lower(), stored.dtype.kind)
        stored = stored.view(f"{kind}{stored.itemsize}")
        if kind == "u":
            fills %= 2.0 ** (8 * stored.itemsize)
    elif netcdf and "_FillValue" not in attrs and stored.dtype.str[1:] in _DEFAULT_FILLS:
        fills = np.append(fills, _DEFAULT_FILLS[stored.dtype.str[1:]])
    values = stored.astype(float)
    for fill in fills:
        values[values == fill] = np.nan
    scale, offset = packing(attrs)
    if (scale, offset) != (1, 0):
        values *= scale
        values += offset
    _mask_outside_valid_range(values, stored, attrs)
    return values


def _mask_outside_valid_range(values: Array, stored: Array, attrs: Mapping[str, Any]) -> None:
    """Set values outside the valid range to NaN.

    A limit applies to the stored numbers, except that a float limit on integers applies unpacked.
    """

    def limited_by(limit: Any) -> Array:
        return stored if isinstance(limit, int | np.integer) or stored.dtype.kind == "f" else values

    low, high = attrs.get("valid_min"), attrs.get("valid_max")
    if "valid_range" in attrs:
        low, high = np.ravel(attrs["valid_range"])[:2]
    if stored.dtype.kind == "u" and isinstance(high, int | np.integer) and high < 0:
        high = int(high) % 2 ** (8 * stored.itemsize)
    if low is not None:
        values[limited_by(low) < float(low)] = np.nan
    if high is not None:
        values[limited_by(high) > float(high)] = np.nan


def counted_dates(counts: Array, units: str, calendar_name: str, where: str) -> Array:
    """The days (UTC) of times such as `hours since 2020-01-01 12:00`. A gap becomes NaT.

    A date of a model calendar keeps its year, month and day, or else takes the month's last day.
    """
    import cftime

    step, _, epoch = (part.strip() for part in units.partition(" since "))
    day, _, clock = re.sub(r"(?<=\d)T", " ", epoch).partition(" ")
    if not re.fullmatch(r"\d{1,4}-\d\d?-\d\d?", day):
        day = str(next(iter(full_dates(day).values()), day))
    clock = re.sub(r"^(\d\d?)(?=$|[ Z+])", r"\1:00", clock.strip())
    if step.lower().startswith("nanosecond"):
        step, counts = "microseconds", counts / 1000
    known = np.isfinite(counts)
    dates = np.full(len(counts), "NaT", "datetime64[D]")
    distinct, inverse = np.unique(counts[known], return_inverse=True)
    try:
        with warnings.catch_warnings(action="ignore"):
            times = cftime.num2date(distinct, f"{step} since {day} {clock}", calendar_name.lower())
            dates[known] = np.array([_day(time) for time in times], "datetime64[D]")[inverse]
    except (ValueError, OverflowError, TypeError) as error:
        raise InputError(
            f"{where} counts {units!r} in the {calendar_name} calendar, which gives no dates "
            f"({str(error)[:120]}). Store days since a date."
        ) from error
    return dates


def _day(time: Any) -> datetime.date:
    time += datetime.timedelta(seconds=0.5)  # Rounding may leave a time just short of midnight.
    if time.calendar == "julian":
        time = time.change_calendar("proleptic_gregorian")
    last = calendar.monthrange(time.year, time.month)[1]
    return datetime.date(time.year, time.month, min(time.day, last))
