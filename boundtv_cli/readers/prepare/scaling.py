"""The units of a set, from its headers and its config, which must agree."""

import dataclasses
import math

from boundtv_cli.core.errors import InputError
from boundtv_cli.core.kinds import KINDS
from boundtv_cli.core.units import METRE, Unit, parse_unit, without_rate
from boundtv_cli.readers.points import Points, ReadOptions, sigma_role
from boundtv_cli.readers.tables.headers import Header
from boundtv_cli.readers.tables.names import is_rate

_NONE = Header("")


def value_unit(points: Points, options: ReadOptions) -> Unit:
    """The unit of the set's values. Columns that state another one are converted to it."""
    key, components = options.key("unit"), points.components
    given = parse_unit(options.spec.unit or "")
    if given and points.stack:  # it may be that of the velocities beside the dates
        given = without_rate(given)
    headers = {role: points.headers.get(role, _NONE) for role in components}
    sigmas = [
        r for r in dict.fromkeys([*map(sigma_role, components), "sigma"]) if r in points.columns
    ]
    stated = [header.unit for header in headers.values() if header.unit]
    if not stated:
        headers |= {role: points.headers.get(role, _NONE) for role in sigmas}
    for role, header in headers.items():
        _agree(points, role, header.unit, given, key)
        if not given and (header.remark or (header.unit and not stated)):
            cause = (
                f"{role} is in {header.unit.name}, but the values state no unit"
                if header.unit
                else (f"{role} is labelled {header.remark!r}, which is not a known unit")
            )
            raise InputError(f"{points.path}: {cause}. Set {key}.")
    unit = given or next(iter(stated), KINDS[points.kind].measurand.unit)
    points.unit_is_stated = bool(given or stated)
    if unit.quantity != KINDS[points.kind].measurand.unit.quantity:
        cure = "Convert phase to a length first" if points.kind == "los" else f"Check {key}"
        raise InputError(
            f"{points.path}: {points.kind} data cannot be in {unit.name}. {cure}, or set "
            f"{options.key('kind')}."
        )
    if points.stack and points.stack.read_sigma:
        _convert_stack_sigmas(points, unit)
    for role in (*components, *sigmas):
        own = points.headers.get(role, _NONE).unit
        if own and own.quantity != unit.quantity:
            raise InputError(f"{points.path}: {role} is in {own.name}, the values in {unit.name}.")
        if own and own.factor != unit.factor and role in points.columns:
            points.columns[role] = points.columns[role] * (own.factor / unit.factor)
    rate = any(is_rate(header.stem, header.unit) for header in headers.values())
    if rate and not unit.per_year and not points.stack:
        unit = dataclasses.replace(unit, name=f"{unit.name}/yr", per_year=True)
    origin = "the config" if given else "the file" if stated else "default"
    points.notes.append(
        f"{points.kind} in {unit.name} ({'by ' if origin == 'default' else 'from '}{origin})"
    )
    return unit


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
    stated = {role: points.headers.get(role, _NONE) for role in "xyz" if role in points.columns}
    shared = given or next((stated[r].unit for r in "xy" if r in stated and stated[r].unit), None)
    for role, header in stated.items():
        if geographic and role != "z":
            continue
        if role != "z":
            _agree(points, role, header.unit, given, key)
        unit = header.unit or (given if role == "z" else shared) or METRE
        if unit.quantity != "length" or unit.per_year:
            raise InputError(f"{points.path}: the coordinate {role} cannot be in {unit.name}.")
        if header.remark and not given:
            points.warn(
                "assumed-unit",
                f"{role} is labelled {header.remark!r}, and was read in {unit.name}.",
            )
        if unit.factor != 1:
            points.columns[role] = points.columns[role] * unit.factor
            points.notes.append(f"{role} in {unit.name}")
    return shared is not None


def _agree(points: Points, role: str, stated: Unit | None, given: Unit | None, key: str) -> None:
    if (
        stated
        and given
        and not (stated.quantity == given.quantity and math.isclose(stated.factor, given.factor))
    ):
        raise InputError(
            f"{points.path} states that {role} is in {stated.name}, but {key} is {given.name}. "
            "Remove that key, or correct the file."
        )
