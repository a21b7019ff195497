"""A table of x[, y] and a value, as a grid."""

import re

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.units import names_a_pressure
from boundtv_cli.readers.limits import check_shape
from boundtv_cli.readers.raster import Raster
from boundtv_cli.readers.spatial.projection import LON_LAT
from boundtv_cli.readers.tables.calendars import parse_dates
from boundtv_cli.readers.tables.headers import parse_header
from boundtv_cli.readers.tables.roles import named
from boundtv_cli.readers.tables.table import Table

_MAX_NODES_PER_POINT = 20
"""Evenly spaced points are a grid if they fill at least one node in this many. A judgement."""


def coordinate_columns(table: Table, has_crs: bool) -> dict[str, int]:
    """The columns headed as coordinates or dates."""
    roles = ("x", "y", "lon", "lat", "date")
    found = {role: n for role in roles if (n := named(table, role)) is not None}
    if "lon" in found and "lat" in found and (has_crs or "x" not in found):
        return found | {"x": found["lon"], "y": found["lat"]}
    stems = [parse_header(name).stem for name in table.names]
    if "x" not in found and {"east", "north"} <= set(stems):
        found |= {"x": stems.index("east"), "y": stems.index("north")}
    if "x" not in found and {"xutme", "yutmn"} <= set(stems):  # as RMS heads them
        found |= {"x": stems.index("xutme"), "y": stems.index("yutmn")}
    return found


def read_coordinates(table: Table, places: dict[str, int]) -> tuple[list[Array], str | None]:
    """x and any y, in metres or else in degrees, with the projection that they imply."""
    columns = [places[axis] for axis in "xy" if axis in places]
    units = [parse_header(table.names[n]).unit for n in columns]
    axes = table.numbers(columns)
    if places["x"] == places.get("lon") or (units[0] and units[0].name == "deg"):
        return axes, LON_LAT
    units = [unit or units[0] for unit in units]
    return [a * u.factor if u else a for a, u in zip(axes, units, strict=True)], None


def refuse_missing_coordinates(table: Table, unplaced: Array) -> None:
    """Raise an error about the first row that lacks a coordinate, if there is one."""
    if unplaced.any():
        raise InputError(f"{table.place(int(unplaced.argmax()))}: a coordinate is missing.")


def table_raster(table: Table, places: dict[str, int], column: str | None) -> Raster:
    """The values as a grid if their places fill enough of one, and else as scattered points."""
    chosen = _value_column(table, places, column)
    (x, *rest), crs = read_coordinates(table, places)
    refuse_missing_coordinates(table, ~np.isfinite(x + sum(rest)))
    y = rest[0] if rest and (np.ptp(rest[0]) > 0 or crs) else None
    (value,) = table.numbers([chosen])
    dates, layer = None, np.zeros(table.rows, int)
    if "date" in places:
        spelt = parse_dates(table.texts(places["date"]), None, table.place)
        if np.isnat(spelt).any():
            raise InputError(f"{table.place(int(np.isnat(spelt).argmax()))}: the date is missing.")
        dates, layer = np.unique(spelt, return_inverse=True)
    xs, i = np.unique(x, return_inverse=True)
    ys, j = np.unique(0 * x if y is None else y, return_inverse=True)
    nodes, node = np.unique(j * len(xs) + i, return_inverse=True)
    full = len(xs) * len(ys)
    lattice = len(nodes) == full or (
        full <= _MAX_NODES_PER_POINT * len(nodes) and _evenly_spaced(xs) and _evenly_spaced(ys)
    )
    shape = (layer.max() + 1, full if lattice else len(nodes))
    check_shape(shape, str(table.path))
    values, slot = np.full(shape, np.nan), nodes[node] if lattice else node
    values[layer, slot] = value
    clash = (values[layer, slot] != value) & ~np.isnan(value)
    if clash.any():
        raise InputError(
            f"{table.place(int(clash.argmax()))}: a later row gives this place another value. "
            "Keep one."
        )
    header = parse_header(table.names[chosen])
    spare = [n for n in range(len(table.names)) if n not in (chosen, *places.values())]
    findings.note(
        f"{table.path.name}: values from {table.label(chosen)}"
        + f"; not used: {', '.join(map(table.label, spare[:12]))}" * bool(spare)
    )
    # A unit may follow an underscore and be no known one, as in c_1e-6/psi, or stand among words.
    tail = table.names[chosen].partition("_")[2]
    if not names_a_pressure(tail):
        tail = next(
            iter(re.findall(r"(?i)(?:^|[\W_])(ft|feet)(?:ss)?(?:$|[\W_])", table.names[chosen])), ""
        )
    return Raster.holding(
        values.reshape(-1, len(ys), len(xs)) if lattice else values[:, None],
        x=xs if lattice else xs[nodes % len(xs)],
        y=None if y is None else ys if lattice else ys[nodes // len(xs)],
        scattered=not lattice,
        crs=crs,
        unit=header.unit.name if header.unit else header.remark or tail,
        dates=dates,
    )


def _evenly_spaced(axis: Array) -> bool:
    steps = np.diff(axis)
    return len(axis) > 3 and bool(np.ptp(steps) < 1e-3 * steps.min())


def _value_column(table: Table, places: dict[str, int], column: str | None) -> int:
    if column:
        return table.find(int(column) if column.isdecimal() and int(column) else column, "dataset")
    free = [n for n in range(len(table.names)) if n not in (*places.values(), *table.worded)]
    free = [n for n in free if table.names[n]] or free
    usual = [n for n in free if parse_header(table.names[n]).stem in ("model", "value")]
    if not free:
        raise InputError(f"{table.path} has no column of values. {table.listing()}")
    if len(usual or free) > 1:
        raise InputError(
            f"{table.path}: which column holds the values? {table.listing()} Name it, as in "
            f"{{file: {table.path.name}, dataset: NAME}}."
        )
    return (usual or free)[0]
