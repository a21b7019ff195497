"""Positions and motion on the Earth-centred axes X, Y and Z, as GNSS software writes them."""

import re
from collections.abc import Sequence

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.readers.points import COMPONENTS, Points, ReadOptions, header_for, sigma_role
from boundtv_cli.readers.raster import gaps
from boundtv_cli.readers.spatial import projection
from boundtv_cli.readers.tables.contents import in_axis_order, vectors_of_length
from boundtv_cli.readers.tables.table import Table

_EARTH_RADIUS = 6.371e6
HIGHEST_GROUND = 1e4  # metres. A northing may equal the Earth's radius, but its z is below this.


def find_geocentric(table: Table, columns: Sequence[int]) -> list[int]:
    """The columns X, Y and Z of positions that lie on the Earth's surface, or none."""
    for triple in vectors_of_length(table, columns, _EARTH_RADIUS):
        order = in_axis_order(table, triple, "xyz")
        if order and np.nanmax(np.abs(table.sample_numbers(order[2]))) > HIGHEST_GROUND:
            return order
    return []


def to_local_axes(
    points: Points, options: ReadOptions, position: list[int], roles: dict[str, int]
) -> None:
    """Make motion east, north and up, and places that are the `position` columns lon and lat."""
    table, columns = points.table, points.columns
    assert table is not None
    xyz = np.array(table.numbers(position))
    lon, lat, height = projection.from_geocentric(np.where(gaps(xyz, 0), np.nan, xyz))
    if roles.get("x") in position:
        columns |= {"x": lon, "y": lat}
        points.headers |= dict.fromkeys("xy", header_for("deg"))
        points.crs = projection.LON_LAT
    points.global_frame, rotation = True, _rotation(np.radians(lon), np.radians(lat))
    points.unused_columns = [n for n in points.unused_columns if n not in position]
    points.notes.append(f"{', '.join(map(table.label, position))} are Earth-centred")
    for role in columns.keys() & {*COMPONENTS, *points.sigma_roles}:
        columns[role] = np.where(gaps(columns[role], options.spec.nodata), np.nan, columns[role])
    if points.are_coordinates:
        x, y = projection.project(lon, lat, projection.LON_LAT, options.reservoir.crs, points.path)
        local = {"east": x, "north": y, "up": height, "value": height}
        columns |= {role: local[role] for role in points.components}
        points.along_grid = True
    elif motion := [roles[role] for role in points.components if role in roles]:
        names = [re.sub("[xyz]", axis, table.stems[motion[0]]) for axis in "xy"]
        is_along_xyz = names[0] != names[1] and set(names) <= set(table.stems)
        if is_along_xyz and not _turn(points, roles, COMPONENTS, rotation, power=1):
            raise InputError(
                f"{points.path}: {table.label(motion[0])} is along an Earth-centred axis, so all "
                f"three are needed, in one unit. Give X, Y and Z the roles east, north and up in "
                f"{options.key('columns')}."
            )
    _turn(points, roles, [sigma_role(role) for role in COMPONENTS], rotation, power=2)


def warn_if_axes_unknown(points: Points, options: ReadOptions, roles: dict[str, int]) -> None:
    """Warn of velocities along x, y and z at a longitude and a latitude, which may be either."""
    table = points.table
    assert table is not None
    columns = [roles[role] for role in COMPONENTS if role in roles]
    is_guessed = "lon" in roles and not set(COMPONENTS) & set(options.spec.columns or {})
    along_xyz = [n for n in columns if re.fullmatch("v(el)?[xyz]|[xyz]v(el)?", table.stems[n])]
    if is_guessed and len(along_xyz) == 3:
        points.warn(
            "assumed-direction",
            f"{', '.join(map(table.label, columns))} were read as east, north and up. If they are, "
            f"give them those roles in {options.key('columns')}. If they are Earth-centred, add "
            "the stations' X, Y and Z to the table.",
        )


def _rotation(lon: Array, lat: Array) -> Array:
    """The (3, 3, N) Earth-centred parts of the unit vectors east, north and up."""
    east = np.array([-np.sin(lon), np.cos(lon), np.zeros(len(lon))])
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return np.array([east, np.cross(up, east, axis=0), up])


def _turn(
    points: Points, roles: dict[str, int], names: Sequence[str], rotation: Array, power: int
) -> bool:
    """Turn the three columns `names`, if their headers name x, y and z. Returns whether they do.

    A `power` of 1 turns a vector, and one of 2 its sigmas, which are taken as uncorrelated.
    """
    table, columns = points.table, points.columns
    assert table is not None
    found = [roles[role] for role in names if role in columns]
    units = {table.headers[n].unit for n in found}
    if len(units) != 1 or in_axis_order(table, found, "xyz") != found:
        return False
    parts = np.array([columns[role] for role in names])
    turned = np.einsum("ijn,jn->in", rotation**power, parts**power) ** (1 / power)
    columns |= dict(zip(names, turned, strict=True))
    points.notes.append(f"{', '.join(map(table.label, found))} turned to east, north and up")
    return True
