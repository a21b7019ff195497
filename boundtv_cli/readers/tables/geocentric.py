"""Positions and motion on the Earth-centred axes X, Y and Z, as GNSS software writes them."""

from collections.abc import Sequence

import numpy as np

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
    """Turn the `position` columns into longitude and latitude, and motion into east, north and up.

    Motion and sigmas are turned if their headers name x, y and z. Sigmas count as uncorrelated.
    """
    table, columns, nodata = points.table, points.columns, options.spec.nodata
    assert table is not None
    xyz = np.array(table.numbers(position))
    lon, lat, height = projection.from_geocentric(np.where(gaps(xyz, 0), np.nan, xyz))
    columns |= {"x": lon, "y": lat}
    points.headers |= dict.fromkeys("xy", header_for("deg"))
    points.crs, points.global_frame = projection.LON_LAT, True
    points.unused_columns = [n for n in points.unused_columns if n not in position]
    points.notes.append(f"{', '.join(map(table.label, position))} are Earth-centred")
    if points.are_coordinates:
        x, y = projection.project(lon, lat, points.crs, options.reservoir.crs, points.path)
        local = {"east": x, "north": y, "up": height, "value": height}
        columns |= {role: local[role] for role in points.components}
        points.along_grid = True
    lon, lat = np.radians([lon, lat])
    east = np.array([-np.sin(lon), np.cos(lon), np.zeros(len(lon))])
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    rotation = np.array([east, np.cross(up, east, axis=0), up])
    sigmas = [sigma_role(role) for role in COMPONENTS]
    for names, power in ((sigmas, 2), (() if points.are_coordinates else COMPONENTS, 1)):
        found = [roles[role] for role in names if role in columns]
        if len(found) == 3 and in_axis_order(table, found, "xyz") == found:
            if len({points.headers[role].unit for role in names}) > 1:
                raise InputError(f"{points.path}: give {', '.join(names)} in one unit.")
            parts = np.array([columns[role] for role in names])
            parts = np.where(gaps(parts, nodata or None), np.nan, parts)
            turned = np.einsum("ijn,jn->in", rotation**power, parts**power) ** (1 / power)
            columns |= dict(zip(names, turned, strict=True))
            points.notes.append(f"{', '.join(map(table.label, found))} turned to east, north, up")
        elif names == COMPONENTS and any(table.stems[n].endswith(tuple("xyz")) for n in found):
            raise InputError(
                f"{points.path}: {table.label(found[0])} is along an Earth-centred axis, so all "
                f"three are needed. Name them in {options.key('columns')} as east, north and up."
            )
