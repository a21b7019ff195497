"""Observations from any table: text, xlsx, or the 1-D datasets of an HDF5 file."""

import re

import numpy as np

from boundtv_cli.core.errors import InputError
from boundtv_cli.core.kinds import Kind
from boundtv_cli.readers.limits import check_points
from boundtv_cli.readers.points import MEASURED, Points, ReadOptions, Stack, sigma_role
from boundtv_cli.readers.prepare.directions import from_look_vector_angles
from boundtv_cli.readers.source import Source
from boundtv_cli.readers.spatial.projection import LON_LAT
from boundtv_cli.readers.tables import epochs
from boundtv_cli.readers.tables.date_column import find_dates, heights_are_values
from boundtv_cli.readers.tables.geocentric import to_local_axes, warn_if_axes_unknown
from boundtv_cli.readers.tables.headers import Header
from boundtv_cli.readers.tables.names import NAMES, is_height
from boundtv_cli.readers.tables.roles import Roles, assign_roles
from boundtv_cli.readers.tables.spreadsheet_cleanup import (
    MAX_NAMED_ROWS,
    apply_unit_column,
    drop_named_summaries,
    drop_unlabelled_summary,
    fill_blanks,
)
from boundtv_cli.readers.tables.table import Table
from boundtv_cli.readers.tables.unused import report_unused
from boundtv_cli.readers.tables.wide import choose_family, stack_header, wide_stack

_RENAMED = {"lon": "x", "lat": "y"}


def recognise(source: Source) -> bool:
    """Any file of cells or datasets may be a table, so this format is tried last."""
    return source.has_cells or source.has_datasets


def read(source: Source, options: ReadOptions) -> Points:
    """The points of the file's table."""
    return read_table(source.table, options)


def read_table(table: Table, options: ReadOptions) -> Points:
    """Give each column its role, read those that have one, and report on the rest."""
    families = epochs.date_families(table)
    roles = assign_roles(table, options, families)
    find_dates(roles)
    stack, family = None, None
    if _needs_date_columns(roles, bool(families)):
        family = choose_family(table, options, families)
        stack = wide_stack(table, options, family, _component(roles, family))
    elif "date" in roles.columns and not roles.measured and heights_are_values(roles):
        roles.take_coordinates()
    _require(roles, stack is not None)
    points = table_points(table, options, roles.kind, roles.columns, stack)
    points.are_coordinates = roles.are_coordinates
    points.named = {role: roles.aliases.get(name, name) for role, name in points.named.items()}
    points.notes += roles.notes
    if family:
        _describe_date_columns(points, options, table, family)
    if not points.components:
        _add_zero_values(points, options)
    if roles.geocentric:
        to_local_axes(points, options, roles.geocentric, roles.columns)
    else:
        warn_if_axes_unknown(points, options, roles.columns)
    apply_unit_column(points)
    from_look_vector_angles(points)
    report_unused(points, options, roles.columns)
    drop_named_summaries(points)
    drop_unlabelled_summary(points)
    return points


def _needs_date_columns(roles: Roles, has_them: bool) -> bool:
    """Whether the values must come from a column per date."""
    options = roles.options
    only_values = has_them and not roles.measured and options.need_values
    # Velocities give the motion over an interval without any column of dates.
    needs_dates = options.wants_dates and not options.wants_interval
    return "date" not in roles.columns and (roles.is_wide or only_values or needs_dates)


def _component(roles: Roles, family: epochs.DateFamily) -> str:
    """The role of a column per date: `value`, unless the headers name a horizontal component."""
    stem, is_gnss = family.header.stem, roles.traits.direction == "axes"
    is_guessed = roles.kind == "uplift" and not roles.options.spec.kind
    for role in ("east", "north") if is_gnss or is_guessed else ():
        # A bare E or N is a component only where the kind is known.
        if re.fullmatch("|".join(NAMES[role][:2] if is_guessed else NAMES[role]), stem):
            roles.kind = "gnss"
            return role
    if is_gnss and not (is_height(stem) or re.fullmatch("|".join(NAMES["up"]), stem)):
        roles.table.warn(
            "assumed-direction",
            f"its dates' headers name no component, and were read as vertical. If they are, set "
            f"{roles.options.key('kind')}: uplift; if not, head them as in east_20200131.",
        )
    return "value"


def _describe_date_columns(
    points: Points, options: ReadOptions, table: Table, family: epochs.DateFamily
) -> None:
    """Mark the columns of a family of dates as used, and record what their headers say."""
    used = {*family.columns, *family.sigmas}
    points.unused_columns = [n for n in points.unused_columns if n not in used]
    points.headers[points.components[0]] = stack_header(points, options, family.header)
    if family.sigmas:
        role = sigma_role(points.components[0])
        points.headers[role] = epochs.header_without_date(table.names[family.sigmas[0]])
    if epochs.date_step(family.dates) == "Y":
        points.date_step = "Y"
    first, last = table.label(family.columns[0]), table.label(family.columns[-1])
    points.notes.append(f"a column for each of {len(family.columns)} dates, {first} to {last}")


def _add_zero_values(points: Points, options: ReadOptions) -> None:
    """Give a list of places to predict at a value of 0 for each component of its kind."""
    one_axis = points.traits.direction == "azimuth" and options.reservoir.geometry != "map"
    roles = ("value",) if one_axis else points.traits.components or ("value",)
    points.columns |= {role: np.zeros(len(points)) for role in roles}


def table_points(
    table: Table, options: ReadOptions, kind: Kind, roles: dict[str, int], stack: Stack | None
) -> Points:
    """Read the columns that have a role, other than those that the config replaces."""
    spec, taken = options.spec, set(roles.values())
    roles = _without_replaced(roles, options, stack)
    numeric = {_RENAMED.get(r, r): n for r, n in roles.items() if r not in ("date", "station")}
    if "date" in roles:
        cure = "Give each date a column of its own, which takes a tenth of the memory."
        check_points(table.path, table.rows, options.key(""), cure)
        table.may_hold_remarks |= {n for role, n in roles.items() if role in MEASURED}
    columns = dict(zip(numeric, table.numbers(list(numeric.values())), strict=True))
    columns["row"], step = np.arange(table.rows), "D"
    if "date" in roles:
        columns["date"], step, parts = epochs.column_dates(table, roles["date"], spec.date_order)
        taken |= set(parts)
    if _needs_names(roles, options, table):
        columns["station"] = table.texts(roles["station"])
    headers = {role: table.headers[n] for role, n in numeric.items()}
    listed = ", ".join(f"{role} = {table.label(n)}" for role, n in roles.items())
    points = Points(
        path=table.path,
        kind=kind,
        columns=columns,
        place=table.place,
        total=table.rows,
        headers=headers,
        named={_RENAMED.get(role, role): role for role in roles},
        crs=LON_LAT if "x" in headers and _in_degrees(roles, headers["x"]) else None,
        stack=stack,
        table=table,
        unused_columns=[n for n in range(len(table.names)) if n not in taken],
        date_step=step,
        along_grid="east" in roles and roles["east"] == roles.get("x"),
        dropped=dict(table.skipped),
        notes=[*table.notes, f"columns: {listed}"],
    )
    if "date" in roles:
        fill_blanks(points)
    return points


def _without_replaced(
    roles: dict[str, int], options: ReadOptions, stack: Stack | None
) -> dict[str, int]:
    """The roles, less those that the keys `sigma` and `elevation`, or a sigma per date, replace."""
    if isinstance(options.spec.sigma, float) or (stack and stack.read_sigma):
        roles = {role: n for role, n in roles.items() if not role.startswith("sigma")}
    if options.spec.elevation is not None:
        roles = {role: n for role, n in roles.items() if role != "z"}
    return roles


def _needs_names(roles: dict[str, int], options: ReadOptions, table: Table) -> bool:
    """Whether to read the stations' names. A long table's are read only if something uses them."""
    are_used = "date" in roles or bool(options.spec.reference or options.spec.exclude)
    return "station" in roles and (are_used or table.rows <= MAX_NAMED_ROWS)


def _in_degrees(roles: dict[str, int], x: Header) -> bool:
    return "lon" in roles or (x.unit is not None and x.unit.name == "deg" and "y" in roles)


def date_columns(table: Table, options: ReadOptions, role: str) -> Stack:
    """The columns that are headed by a date, as a stack."""
    return wide_stack(
        table, options, choose_family(table, options, epochs.date_families(table)), role
    )


def _require(roles: Roles, is_wide: bool) -> None:
    """Refuse a table that lacks a column which its kind of data needs."""
    table, options = roles.table, roles.options
    missing = [role for role in _needed_roles(roles, is_wide) if role not in roles.columns]
    if not missing:
        return
    positions = [*(n + 1 for n in roles.free), *"NNNNN"]
    example = ", ".join(f"{role}: {n}" for role, n in zip(missing, positions, strict=False))
    hint = ""
    if not roles.traits.is_gauge and any("press" in stem for stem in roles.stems):
        hint = f" For well gauges, set {options.key('kind')}: pressure."
    elif options.spec.look and not options.spec.kind:
        hint = f" If these are no line-of-sight data, remove {options.key('look')}."
    raise InputError(
        f"{table.path}: no column was found for {' or '.join(missing)} of {roles.kind} data. "
        f"{table.listing()} Give each its header or position, as in "
        f"{options.key('columns')}: {{{example}}}.{hint}"
    )


def _needed_roles(roles: Roles, is_wide: bool) -> list[str]:
    options, traits, measured = roles.options, roles.traits, roles.measured
    if options.spec.region is not None:
        needed = []
    elif {"lon", "lat"} & roles.columns.keys():
        needed = ["lon", "lat"]
    else:
        needed = ["x", "y"] if options.reservoir.geometry == "map" or options.spec.crs else ["x"]
    if not measured and not is_wide and options.need_values:
        needed += ["value"] if "value" in traits.columns else traits.components
    elif measured and traits.direction == "axes" and "up" not in (options.spec.columns or {}):
        needed.append("east")  # north or up without it suggests a header that was not recognised
    return needed
