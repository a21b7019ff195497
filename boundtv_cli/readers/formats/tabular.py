"""Observations from any table: text, xlsx, or the 1-D datasets of an HDF5 file."""

import numpy as np

from boundtv_cli.core.dates import period
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.kinds import Kind
from boundtv_cli.readers.points import COMPONENTS, Points, ReadOptions, Stack
from boundtv_cli.readers.prepare.directions import from_look_vector_angles
from boundtv_cli.readers.source import Source
from boundtv_cli.readers.spatial.projection import LON_LAT
from boundtv_cli.readers.tables import epochs
from boundtv_cli.readers.tables.date_column import find_dates, heights_are_values
from boundtv_cli.readers.tables.headers import parse_header
from boundtv_cli.readers.tables.roles import Roles, assign_roles
from boundtv_cli.readers.tables.spreadsheet_cleanup import (
    MAX_NAMED_ROWS,
    MEASURED,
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
    """Give each column its role, read those that have one, and account for the rest."""
    families = epochs.date_families(table)
    roles = assign_roles(table, options, families)
    find_dates(roles)
    stack, wide = None, None
    wide_only = families and not roles.measured and options.need_values
    # Velocities give the motion over an interval without any column of dates.
    needs_dates = options.wants_dates and (families or not options.wants_interval)
    if "date" not in roles.columns and (roles.is_wide or wide_only or needs_dates):
        wide = choose_family(table, options, families)
        stack = wide_stack(table, options, wide, "value")
    elif "date" in roles.columns and not roles.measured and heights_are_values(roles):
        roles.take_coordinates()
    _require(roles, stack is not None)
    points = table_points(table, options, roles.kind, roles.columns, stack)
    points.are_coordinates = roles.are_coordinates
    points.notes += roles.notes
    if wide:
        points.unused_columns = [
            n for n in points.unused_columns if n not in {*wide.columns, *wide.sigmas}
        ]
        points.headers["value"] = stack_header(points, options, wide.header)
        if wide.sigmas:
            points.headers["sigma"] = epochs.header_without_date(table.names[wide.sigmas[0]])
        if all((found := period(date)) and found[1] == "Y" for date in wide.dates):
            points.date_step = "Y"
        first, last = (table.label(wide.columns[n]) for n in (0, -1))
        points.notes.append(f"a column for each of {len(wide.columns)} dates, {first} to {last}")
    if not points.components:
        blank = {"gnss": COMPONENTS, "tilt": COMPONENTS[:2]}.get(points.kind, ("value",))
        if points.kind == "tilt" and options.reservoir.geometry != "map":
            blank = ("value",)
        points.columns |= {role: np.zeros(table.rows) for role in blank}
    apply_unit_column(points)
    from_look_vector_angles(points)
    report_unused(points, options)
    drop_named_summaries(points)
    drop_unlabelled_summary(points)
    return points


def table_points(
    table: Table, options: ReadOptions, kind: Kind, roles: dict[str, int], stack: Stack | None
) -> Points:
    """Read the columns that have a role, other than those that the config replaces."""
    spec, taken = options.spec, set(roles.values())
    if isinstance(spec.sigma, float) or (stack and stack.read_sigma):
        roles = {role: n for role, n in roles.items() if not role.startswith("sigma")}
    if spec.elevation is not None:
        roles = {role: n for role, n in roles.items() if role != "z"}
    numeric = {_RENAMED.get(r, r): n for r, n in roles.items() if r not in ("date", "station")}
    if "date" in roles:
        table.may_hold_remarks |= {n for role, n in roles.items() if role in MEASURED}
    columns = dict(zip(numeric, table.numbers(list(numeric.values())), strict=True))
    columns["row"], step = np.arange(table.rows), "D"
    if "date" in roles:
        columns["date"], step, parts = epochs.column_dates(table, roles["date"], spec.date_order)
        taken |= set(parts)
    if "station" in roles and ("date" in roles or spec.reference or table.rows <= MAX_NAMED_ROWS):
        columns["station"] = table.texts(roles["station"])
    headers = {role: parse_header(table.names[n]) for role, n in numeric.items()}
    unit = headers["x"].unit
    in_degrees = "lon" in roles or (unit is not None and unit.name == "deg" and "y" in roles)
    listed = ", ".join(f"{role} = {table.label(n)}" for role, n in roles.items())
    points = Points(
        path=table.path,
        kind=kind,
        columns=columns,
        place=table.place,
        total=table.rows,
        headers=headers,
        crs=LON_LAT if in_degrees else None,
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


def date_columns(table: Table, options: ReadOptions, role: str) -> Stack:
    """The columns that are headed by a date, as a stack."""
    return wide_stack(
        table, options, choose_family(table, options, epochs.date_families(table)), role
    )


def _require(roles: Roles, is_wide: bool) -> None:
    """Refuse a table that lacks a column which its kind of data needs."""
    table, options, kind, found = roles.table, roles.options, roles.kind, roles.columns
    needed = ["lon", "lat"] if "lon" in found or "lat" in found else ["x"]
    if needed == ["x"] and (options.reservoir.geometry == "map" or options.spec.crs):
        needed.append("y")
    if not roles.measured and not is_wide and options.need_values:
        needed += COMPONENTS if kind == "gnss" else ["value"]
    if kind == "gnss" and roles.measured in (["up"], ["north"], ["north", "up"]):
        needed += [role for role in ("east",) if "up" not in (options.spec.columns or {})]
    if missing := [role for role in needed if role not in found]:
        free = [n + 1 for n in roles.free]
        example = ", ".join(f"{r}: {n}" for r, n in zip(missing, [*free, *"NNNNN"], strict=False))
        gauges = kind != "pressure" and any("press" in stem for stem in roles.stems)
        raise InputError(
            f"{table.path}: no column was found for {' or '.join(missing)} of {kind} data. "
            f"{table.listing()} Give each its header or position, as in "
            f"{options.key('columns')}: {{{example}}}."
            + f" For well gauges, set {options.key('kind')}: pressure."
            * gauges
        )
