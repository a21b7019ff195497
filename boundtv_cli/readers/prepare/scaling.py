"""The units of a set, from its headers and its config, which must agree."""

import dataclasses
import math

from boundtv_cli.core import keys
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.units import METRE, Unit, parse_unit, without_rate
from boundtv_cli.readers.points import Points, ReadOptions, sigma_role
from boundtv_cli.readers.tables.headers import Header
from boundtv_cli.readers.tables.names import is_rate

_NONE = Header("")


def value_unit(points: Points, options: ReadOptions) -> Unit:
    """The unit of the set's values. Columns that state another one are converted to it."""
    given = _config_unit(points, options)
    stated = next((header.unit for header in points.value_headers if header.unit), None)
    # The sigmas' headers are consulted only if those of the values state no unit.
    roles = points.components if stated else _value_and_sigma_roles(points)
    headers = {role: points.headers.get(role, _NONE) for role in roles}
    _check_headers(points, headers, stated, given, options.key("unit"))
    unit = given or stated or points.traits.measurand.unit
    points.unit_is_stated = bool(given or stated)
    _check_quantity(points, options, unit)
    _convert_columns(points, unit)
    is_velocity = any(is_rate(header.stem, header.unit) for header in headers.values())
    if is_velocity and not unit.per_year and not points.stack:
        unit = dataclasses.replace(unit, name=f"{unit.name}/yr", per_year=True)
    origin = "from the config" if given else "from the file" if stated else "by default"
    points.notes.append(f"{points.kind} in {unit.name} ({origin})")
    return unit


def _config_unit(points: Points, options: ReadOptions) -> Unit | None:
    """The key `unit`. For a stack of dates, mm/yr means mm: it is that of the velocities beside."""
    unit = parse_unit(options.spec.unit or "")
    return without_rate(unit) if unit and points.stack else unit


def _value_and_sigma_roles(points: Points) -> list[str]:
    sigmas = dict.fromkeys([*map(sigma_role, points.components), "sigma"])
    return [*points.components, *(role for role in sigmas if role in points.columns)]


def _check_headers(
    points: Points, headers: dict[str, Header], stated: Unit | None, given: Unit | None, key: str
) -> None:
    """Refuse a header that contradicts the `given` unit, or, with none, leaves it in doubt."""
    for role, header in headers.items():
        if given:
            _check_agreement(points, role, header.unit, given, key)
        elif header.remark or (header.unit and not stated):
            cause = f"is labelled {header.remark!r}, which is not a known unit"
            if header.unit:
                cause = f"is in {header.unit.name}, but the values state no unit"
            raise InputError(f"{points.path}: {role} {cause}. Set {key}.")


def _check_quantity(points: Points, options: ReadOptions, unit: Unit) -> None:
    """Refuse a unit of another quantity than the kind measures."""
    if unit.quantity != points.traits.measurand.unit.quantity:
        is_radar = points.traits.direction == "look"
        cure = "Convert phase to a length first" if is_radar else f"Check {options.key('unit')}"
        raise InputError(
            f"{points.path}: {points.kind} data cannot be in {unit.name}. {cure}, or set "
            f"{options.key('kind')}."
        )


def _convert_columns(points: Points, unit: Unit) -> None:
    """Convert the values and sigmas whose headers state another unit."""
    if points.stack and points.stack.read_sigma:
        _convert_stack_sigmas(points, unit)
    for role in _value_and_sigma_roles(points):
        own = points.headers.get(role, _NONE).unit or unit
        if own.quantity != unit.quantity:
            raise InputError(f"{points.path}: {role} is in {own.name}, the values in {unit.name}.")
        if own.factor != unit.factor and role in points.columns:
            points.columns[role] = points.columns[role] * (own.factor / unit.factor)


def _convert_stack_sigmas(points: Points, unit: Unit) -> None:
    assert points.stack is not None and points.stack.read_sigma is not None
    read, factor = points.stack.read_sigma, (points.headers["sigma"].unit or unit).factor
    points.stack = dataclasses.replace(
        points.stack, read_sigma=lambda dates, rows: read(dates, rows) * (factor / unit.factor)
    )


def to_metres(points: Points, options: ReadOptions, geographic: bool) -> bool:
    """Convert x, y and z. Returns whether the file or the config stated a unit for x and y."""
    key = options.key("length_unit")
    given = parse_unit(options.spec.length_unit or "")
    axes = [axis for axis in "xy" if axis in points.columns]
    stated = {axis: points.headers.get(axis, _NONE).unit for axis in axes}
    shared = given or next(filter(None, stated.values()), None)
    if not geographic:
        for axis in axes:
            _check_agreement(points, axis, stated[axis], given, key)
            _convert_coordinate(points, options, axis, shared)
    if "z" in points.columns:
        _convert_coordinate(points, options, "z", given)
    return shared is not None


def _convert_coordinate(
    points: Points, options: ReadOptions, axis: str, default: Unit | None
) -> None:
    """Convert a coordinate to metres from its header's unit, or else from `default`."""
    header = points.headers.get(axis, _NONE)
    unit = header.unit or default or METRE
    keys.claim("length_unit")
    if unit.quantity != "length" or unit.per_year:
        raise InputError(f"{points.path}: the coordinate {axis} cannot be in {unit.name}.")
    if header.remark and not options.spec.length_unit:
        points.warn(
            "assumed-unit", f"{axis} is labelled {header.remark!r}, and was read in {unit.name}."
        )
    if unit.factor != 1:
        points.columns[axis] = points.columns[axis] * unit.factor
        points.notes.append(f"{axis} in {unit.name}")


def _check_agreement(
    points: Points, role: str, stated: Unit | None, given: Unit | None, key: str
) -> None:
    """Refuse a column whose header states another unit than the config gives under `key`."""
    if not stated or not given:
        return
    if stated.quantity != given.quantity or not math.isclose(stated.factor, given.factor):
        raise InputError(
            f"{points.path} states that {role} is in {stated.name}, but {key} is {given.name}. "
            "Remove that key, or correct the file."
        )
