"""Reading a table of x, perhaps y and a date, and a value, as a `Raster`."""

import re

import numpy as np

from boundtv_cli.core import findings, keys
from boundtv_cli.core.arrays import Array, Mask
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
    """The position of each column that is headed as x, y, lon, lat or date, by that role.

    Longitude and latitude serve as x and y too, if the reservoir `has_crs` or there is no x.
    """
    roles = ("x", "y", "lon", "lat", "date")
    found = {role: n for role in roles if (n := named(table, role)) is not None}
    if "lon" in found and "lat" in found and (has_crs or "x" not in found):
        return found | {"x": found["lon"], "y": found["lat"]}
    for east, north in (("east", "north"), ("xutme", "yutmn")):  # The second pair is RMS's.
        if "x" not in found and {east, north} <= set(table.stems):
            found |= {"x": table.stems.index(east), "y": table.stems.index(north)}
    return found


def read_coordinates(table: Table, places: dict[str, int]) -> tuple[list[Array], str | None]:
    """[x] or [x, y] for each row: in metres with None, or in degrees with `LON_LAT`."""
    columns = [places[axis] for axis in "xy" if axis in places]
    units = [table.headers[n].unit for n in columns]
    axes = table.numbers(columns)
    if places["x"] == places.get("lon") or (units[0] and units[0].name == "deg"):
        return axes, LON_LAT
    units = [unit or units[0] for unit in units]
    return [a * u.factor if u else a for a, u in zip(axes, units, strict=True)], None


def refuse_missing_coordinates(table: Table, missing: Mask) -> None:
    """Raise an error about the first row that lacks a coordinate, if there is one."""
    if missing.any():
        raise InputError(f"{table.place(int(missing.argmax()))}: a coordinate is missing.")


def table_raster(table: Table, places: dict[str, int], column: str | None) -> Raster:
    """The values as a grid if their points fill enough of one, and else as scattered points.

    `places` is from `coordinate_columns`, and `column` names the values if the config does.
    """
    axes, crs = read_coordinates(table, places)
    axis_unit = None if crs else table.headers[places["x"]].unit
    x, *rest = (axis / axis_unit.factor if axis_unit else axis for axis in axes)
    refuse_missing_coordinates(table, ~np.isfinite(x + sum(rest)))
    y = rest[0] if rest and (np.ptp(rest[0]) > 0 or crs) else None
    xs, ys, node, scattered = _nodes(x, np.zeros_like(x) if y is None else y)
    count = len(xs) if scattered else len(xs) * len(ys)
    dates, values, unit = node_values(table, places, column, node, count)
    return Raster.from_array(
        values.reshape(len(values), -1, len(xs)),
        x=xs,
        y=None if y is None else ys,
        scattered=scattered,
        crs=crs,
        axis_unit=axis_unit,
        unit=unit,
        dates=dates,
    )


def node_values(
    table: Table, places: dict[str, int], column: str | None, node: Array, count: int
) -> tuple[Array | None, Array, str]:
    """The dates or None, the values (dates or 1, `count`) at each row's `node`, and their unit."""
    chosen = _value_column(table, places, column)
    (value,) = table.numbers([chosen])
    dates, layer = _date_layers(table, places.get("date"))
    shape = (layer.max() + 1, count)
    check_shape(shape, str(table.path))
    values = np.full(shape, np.nan)
    values[layer, node] = value
    overwritten = (values[layer, node] != value) & ~np.isnan(value)
    if overwritten.any():
        raise InputError(
            f"{table.place(int(overwritten.argmax()))}: a later row gives this place another "
            "value. Keep one."
        )
    spare = [table.label(n) for n in range(len(table.names)) if n not in (chosen, *places.values())]
    unused = f"; not used: {', '.join(spare[:12])}" if spare else ""
    findings.note(f"{table.path.name}: values from {table.label(chosen)}{unused}")
    return dates, values, _unit_label(table.names[chosen])


def _date_layers(table: Table, column: int | None) -> tuple[Array | None, Array]:
    """The distinct dates in order, or None with no column, and each row's index among them."""
    if column is None:
        return None, np.zeros(table.rows, int)
    dates = parse_dates(table.texts(column), None, table.place)
    if np.isnat(dates).any():
        raise InputError(f"{table.place(int(np.isnat(dates).argmax()))}: the date is missing.")
    return np.unique(dates, return_inverse=True)


def _nodes(x: Array, y: Array) -> tuple[Array, Array, Array, bool]:
    """The nodes' x and y, each point's flat index among them, and whether they are scattered.

    For a grid, x and y are its two axes. For scattered nodes, they have one entry per node.
    """
    xs, i = np.unique(x, return_inverse=True)
    ys, j = np.unique(y, return_inverse=True)
    filled, index = np.unique(j * len(xs) + i, return_inverse=True)
    size = len(xs) * len(ys)
    dense_enough = size <= _MAX_NODES_PER_POINT * len(filled)
    if len(filled) == size or (dense_enough and _evenly_spaced(xs) and _evenly_spaced(ys)):
        return xs, ys, filled[index], False
    return xs[filled % len(xs)], ys[filled // len(xs)], index, True


def _unit_label(name: str) -> str:
    """The part of a header that seems to give a unit, known or not, as in c_1e-6/psi."""
    header = parse_header(name)
    if header.unit:
        return header.unit.name
    if header.remark:
        return header.remark
    tail = name.partition("_")[2]
    if names_a_pressure(tail):
        return tail
    feet = re.search(r"(?i)(?:^|[\W_])(ft|feet)(?:ss)?(?:$|[\W_])", name)
    return feet[1] if feet else ""


def _evenly_spaced(axis: Array) -> bool:
    steps = np.diff(axis)
    return len(axis) > 3 and bool(np.ptp(steps) < 1e-3 * steps.min())


def _value_column(table: Table, places: dict[str, int], column: str | None) -> int:
    if column:
        keys.claim("dataset")
        return table.find(int(column) if column.isdecimal() and int(column) else column, "dataset")
    free = [n for n in range(len(table.names)) if n not in (*places.values(), *table.text_columns)]
    free = [n for n in free if table.names[n]] or free
    usual = [n for n in free if table.stems[n] in ("model", "value")]
    if not free:
        raise InputError(f"{table.path} has no column of values. {table.listing()}")
    if len(usual or free) > 1:
        raise InputError(
            f"{table.path}: which column holds the values? {table.listing()} Name it, as in "
            f"{{file: {table.path.name}, dataset: NAME}}."
        )
    return (usual or free)[0]
