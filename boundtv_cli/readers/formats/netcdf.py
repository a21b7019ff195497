"""Grids in NetCDF (classic and 4) and in plain HDF5, boundtv's own result.h5 among them."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.units import Unit
from boundtv_cli.readers import cf
from boundtv_cli.readers.dataset_file import DatasetFile, Variable
from boundtv_cli.readers.limits import check_sides, parsing
from boundtv_cli.readers.motion_labels import ancillary_role
from boundtv_cli.readers.raster import Raster
from boundtv_cli.readers.source import Source
from boundtv_cli.readers.spatial import projection
from boundtv_cli.readers.tables.calendars import variable_dates
from boundtv_cli.readers.tables.headers import parse_header, stated_unit
from boundtv_cli.readers.tables.names import PLACES

Axes = dict[str, tuple[int, Variable]]
"""Maps x, and any y and date, to its position among a variable's axes and to its coordinate."""
Coordinates = list[tuple[str, Variable]]
"""The coordinates that a variable may have, each with its axis: x, y or date."""
_AXES = {"x": "x", "lon": "x", "y": "y", "lat": "y", "date": "date"}
_CF_AXES = {"X": "x", "Y": "y", "T": "date"}
_CRS_KEYS = ("crs_wkt", "spatial_ref", "crs", "epsg_code", "epsg", "EPSG")
_RARER_CRS_KEYS = ("esri_pe_string", "proj4", "proj4text", "proj4_params", "proj4string")
_OLD_GMT = {"x_range", "y_range", "dimension", "z"}


def recognise(source: Source) -> bool:
    """Whether the data are a grid, and not 1-D columns."""
    if not source.has_datasets:
        return False
    file = source.dataset_file
    if is_old_gmt(file):
        return True
    if source.dataset:
        variable = file.variables.get(source.dataset.strip("/"))
        return variable is not None and len(variable.shape) > 1
    grids = (v for v in _arrays(file) if sum(n > 1 for n in v.shape) > 1)
    return any(_axes(file, variable) for variable in grids)


def is_old_gmt(file: DatasetFile) -> bool:
    """Whether the file has the layout of GMT 3, which MintPy writes: one row of values."""
    return file.variables.keys() >= _OLD_GMT and len(file.variables["z"].shape) == 1


def choose(file: DatasetFile, dataset: str | None, others: Sequence[str] = ()) -> Variable:
    """The array that `dataset` names, or else the file's only grid apart from `others`."""
    if dataset:
        return file.get(dataset)
    if "format_version" in file.attrs and "model" in file.variables:  # boundtv's own result
        return file.variables["model"]
    if is_old_gmt(file):
        return file.variables["z"]
    arrays = [v for v in _arrays(file) if v.name not in {name.strip("/") for name in others}]
    return file.only([v for v in arrays if len(v.shape) > 1] or arrays, "grid")


def read_motion_grid(source: Source, dataset: str | None, others: Sequence[str]) -> Raster:
    """The grid of motion. Without `dataset`, it is the one that is no mask, sigma or angle."""
    file = source.dataset_file
    grids = [v for v in _arrays(file) if len(v.shape) > 1]
    ancillary = [v.name for v in grids if ancillary_role(v.leaf, _labels(v)[:1])]
    if len(ancillary) < len(grids):
        others = [*others, *ancillary]
    variable = choose(file, dataset, others)
    raster = read_raster(source, variable.name)
    if raster is None or raster.y is None:
        raise InputError(
            f"{source.path}: {variable.name} needs 1-D coordinates x and y, or lon and lat, and "
            f"no further axis but time. {file.listing()}"
        )
    return raster


def other_grids(source: Source, raster: Raster) -> dict[str, tuple[str, ...]]:
    """The other grids of the file, with their labels."""
    others = (v for v in _arrays(source.dataset_file) if len(v.shape) > 1 and v.name != raster.name)
    return {variable.name: _labels(variable)[:1] for variable in others}


def read_raster(source: Source, dataset: str | None) -> Raster | None:
    """A dataset with its coordinates, or None if the file has none for it."""
    file = source.dataset_file
    variable = choose(file, dataset)
    if is_old_gmt(file):
        return _old_gmt(file)
    axes = _axes(file, variable)
    if axes is None:
        return None
    check_sides(variable.shape, f"{file.path}: {variable.name}")
    at = {axis: position for axis, (position, _) in axes.items()}

    def fetch(layer: int, rows: slice, columns: slice) -> Array:
        wanted = {at.get("date"): layer, at.get("y"): rows, at["x"]: columns}
        values = variable.numbers(tuple(wanted.get(n, 0) for n in range(len(variable.shape))))
        if "y" not in at:
            return values[None]
        return values.T if at["x"] < at["y"] else values

    geometry = _geometry(axes, _projection(file, variable))
    chunks = variable.chunks
    titles = (str(file.attrs.get(key, "")) for key in ("title", "long_name", "description"))
    with parsing(file.path, file.format):
        packing = cf.packing(variable.attrs)
    if used := [key for key in (*cf.ATTRIBUTES, "grid_mapping") if key in variable.attrs]:
        findings.note(f"{file.path.name}: {variable.name} was read with its {', '.join(used)}")
    return Raster(
        fetch=fetch,
        **geometry,
        unit=variable.unit,
        dates=variable_dates(axes["date"][1]) if "date" in axes else None,
        name=variable.name,
        labels=(*_labels(variable), *filter(None, titles)),
        packing=packing,
        block=(chunks[at["y"]], chunks[at["x"]]) if chunks and "y" in at else None,
    )


def _geometry(axes: Axes, crs: str | None) -> dict[str, Any]:
    """The raster's coordinates, their projection, and their unit if it is not the projection's."""
    x_axis = axes["x"][1]
    x = _coordinate(x_axis)
    y = _coordinate(axes["y"][1]) if "y" in axes else None
    unit = _axis_unit(x_axis)
    if axis_role(x_axis) == "lon" or (unit and unit.name == "deg"):
        is_geographic = crs and projection.is_geographic(crs)
        return {"x": x, "y": y, "crs": crs if is_geographic else projection.LON_LAT}
    y_unit = _axis_unit(axes["y"][1]) if "y" in axes else None
    if y is not None and y_unit:
        unit = unit or y_unit
        y = y * (y_unit.factor / unit.factor)
    if unit and crs and math.isclose(unit.factor, projection.metres_per_unit(crs), rel_tol=1e-5):
        unit = None  # Files write ft for the US survey foot too, so the projection decides.
    return {"x": x, "y": y, "crs": crs, "axis_unit": unit}


def _old_gmt(file: DatasetFile) -> Raster:
    """A GMT 3 grid, whose rows run from north to south.

    Its ranges reach the outer nodes, or with node_offset, the outer edges of the pixels.
    """
    z, by_mintpy = file.variables["z"], file.attrs.get("source") == "MintPy"
    with parsing(file.path, "a GMT grid"):
        columns, rows = (int(n) for n in file.get("dimension").numbers())
        check_sides((rows, columns), str(file.path))
        if z.shape != (rows * columns,):
            raise ValueError(f"{z.shape[0]:,} values for {rows:,} rows of {columns:,}")
        (west, east), (south, north) = (file.get(f"{a}_range").numbers() for a in "xy")
        if not (west < east and south < north and np.isfinite(east - west + north - south)):
            raise ValueError("x_range and y_range must rise")
        # MintPy gives the edges of its pixels, whatever node_offset it writes.
        pixels = by_mintpy or int(z.attrs.get("node_offset", file.attrs.get("node_offset", 0)))
        packing = cf.packing(z.attrs)

    def axis(first: float, last: float, count: int) -> Array:
        edges = np.linspace(first, last, count + 1)
        return (edges[1:] + edges[:-1]) / 2 if pixels else np.linspace(first, last, count)

    def fetch(_: int, down: slice, across: slice) -> Array:
        whole = z.numbers(slice(down.start * columns, down.stop * columns))
        return whole.reshape(-1, columns)[:, across]

    def stated(name: str) -> str:  # GMT writes a placeholder where it knows no unit
        text = file.variables[name].unit if name in file.variables else ""
        return "" if re.fullmatch(r"(user_)?[xyz](_unit)?", text) else text

    unit = stated_unit(stated("x_range"))
    degrees = re.search("deg|lon", stated("x_range").lower()) is not None
    return Raster(
        fetch=fetch,
        x=axis(west, east, columns),
        y=axis(north, south, rows),
        crs=projection.LON_LAT if degrees and max(abs(south), abs(north)) <= 90 else None,
        axis_unit=None if degrees else unit,
        unit=z.unit or stated("z_range"),
        name="z",
        labels=(*_labels(z), str(file.attrs.get("title", ""))),
        packing=packing,
    )


def _labels(variable: Variable) -> tuple[str, ...]:
    return cf.labels(variable.attrs, (*cf.LABELS, "Title", "comment"))


def _arrays(file: DatasetFile) -> list[Variable]:
    """The numeric arrays that are not coordinates or their bounds."""
    variables = file.variables.values()
    auxiliary = {str(v.attrs.get("bounds")) for v in variables}
    auxiliary |= {name for v in variables for name in v.dimensions}
    numeric = (v for v in variables if v.shape and v.dtype.kind in "biuf")
    return [v for v in numeric if not axis_role(v) and v.name not in auxiliary]


def axis_role(variable: Variable) -> str | None:
    """What a coordinate stands for, by its name or by its CF attributes."""
    attrs, unit = variable.attrs, variable.unit.lower()
    names = [variable.leaf, str(attrs.get("standard_name", ""))]
    if len(variable.shape) == 1:
        if found := re.fullmatch(r"degrees?_?(?:(e)(?:ast)?|n(?:orth)?)", unit):
            return "lon" if found[1] else "lat"
        long_name = str(attrs.get("long_name")).lower()
        if long_name in ("longitude", "latitude"):
            names.insert(0, long_name)
    for name in names:
        stem = parse_header(name).stem
        for role, patterns in PLACES.items():
            if re.fullmatch("|".join(patterns), stem) or (role == "date" and stem == "dates"):
                return role
    if len(variable.shape) != 1:
        return None
    return "date" if " since " in unit else _CF_AXES.get(str(attrs.get("axis")).upper())


def _axes(file: DatasetFile, variable: Variable) -> Axes | None:
    """The coordinates of a variable. Any other axis, such as a band, must have one entry."""
    coordinates = [
        (_AXES[role], v)
        for group in dict.fromkeys([variable.group, ""])
        for v in file.variables.values()
        if len(v.shape) == 1 and v.group == group and (role := axis_role(v))
    ]
    if _is_scattered(file, variable, coordinates):
        return None
    return _axes_by_name(file, variable, coordinates) or _axes_by_size(variable, coordinates)


def _is_scattered(file: DatasetFile, variable: Variable, coordinates: Coordinates) -> bool:
    """Whether a 1-D variable holds values at points (x, y), and not along a profile."""
    has_y = any(axis == "y" and v.shape == variable.shape for axis, v in coordinates)
    if len(variable.shape) != 1 or not has_y:
        return False
    dimension = file.variables.get(next(iter(variable.dimensions), ""))
    return dimension is None or axis_role(dimension) != "x"


def _axes_by_name(file: DatasetFile, variable: Variable, coordinates: Coordinates) -> Axes | None:
    """Match each dimension to the coordinate of its own name, or else to one that lies along it."""
    axes: Axes = {}
    for position, name in enumerate(variable.dimensions):
        own = file.variables.get(name)
        role = axis_role(own) if own and len(own.shape) == 1 else None
        along = [(axis, v) for axis, v in coordinates if name and v.dimensions == (name,)]
        if own and role:
            axes[_AXES[role]] = position, own
        elif along:
            axis, coordinate = along[0]
            axes[axis] = position, coordinate
    return axes if _fits(axes, variable) else None


def _axes_by_size(variable: Variable, coordinates: Coordinates) -> Axes | None:
    """Match unnamed dimensions to coordinates by their sizes, as (date, y, x) or the reverse."""
    by_axis: dict[str, Variable] = {}
    projected_first = sorted(coordinates, key=lambda pair: axis_role(pair[1]) in ("lon", "lat"))
    for axis, coordinate in projected_first:
        by_axis.setdefault(axis, coordinate)
    order = [axis for axis in ("date", "y", "x") if axis in by_axis][-len(variable.shape) :]
    leading = len(variable.shape) - len(order)
    for names, start in ((order, leading), (order[::-1], 0), (order, 0)):
        axes: Axes = {axis: (start + n, by_axis[axis]) for n, axis in enumerate(names)}
        if _fits(axes, variable):
            return axes
    return None


def _fits(axes: Axes, variable: Variable) -> bool:
    """Whether these axes include x, and give the variable its shape."""
    sizes = {position: v.shape[0] for position, v in axes.values()}
    return "x" in axes and all(sizes.get(n, 1) == size for n, size in enumerate(variable.shape))


def _coordinate(variable: Variable) -> Array:
    values = variable.numbers()
    steps = np.diff(values)
    if axis_role(variable) == "lon" and np.isfinite(steps).all() and (np.abs(steps) > 180).any():
        values = np.unwrap(values, period=360)  # across the 180th meridian
        steps = np.diff(values)
    if not np.isfinite(values).all() or not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(
            f"{variable.path}: the coordinate {variable.name} must rise or fall throughout."
        )
    return values


def _axis_unit(variable: Variable) -> Unit | None:
    """A coordinate's unit, also in the form `0.3048 metre` that rioxarray writes."""
    text = variable.unit.strip()
    number, name = re.fullmatch(r"(\d+\.?\d*\s+)?(.*)", text, re.S).groups()  # type: ignore[union-attr]
    unit = stated_unit(name) or (None if text else parse_header(variable.leaf).unit)
    if unit and (unit.name == "deg" or (unit.quantity == "length" and not unit.per_year)):
        return Unit(text, "length", float(number) * unit.factor) if number else unit
    if text not in ("", "1"):
        findings.warn(
            "assumed-unit",
            f"{variable.path.name}: the coordinate {variable.name} is labelled {text[:40]!r}, "
            "which is not a known length. If it is not in metres, set length_unit.",
        )
    return None


def _projection(file: DatasetFile, variable: Variable) -> str | None:
    """The projection in the variable's grid mapping, or else in its or the file's attributes."""
    name = str(variable.attrs.get("grid_mapping", "")).partition(":")[0].strip()
    mapping = _grid_mapping(file, variable.group, name)
    for attrs in (mapping.attrs if mapping else {}, variable.attrs, file.attrs):
        for key in (*_CRS_KEYS, *_RARER_CRS_KEYS):
            if text := str(attrs.get(key, "")):
                is_certain = key in _CRS_KEYS and (name or not mapping)
                return text if is_certain else projection.usable_crs(text, file.path.name)
    if mapping and "grid_mapping_name" in mapping.attrs:
        return projection.from_parameters(mapping.attrs, file.path.name)
    if name:
        findings.warn(
            "projection",
            f"{file.path.name}: its grid mapping {name[:40]!r} is missing or names no "
            "projection. Unless its coordinates are the reservoir's, set its crs.",
        )
    return None


def _grid_mapping(file: DatasetFile, group: str, name: str) -> Variable | None:
    """The grid mapping of this name, or else the file's only one."""
    if named := file.variables.get(f"{group}/{name}") or file.variables.get(name):
        return named
    # xarray's arithmetic drops the attribute that names it, and keeps the variable.
    marks = {"grid_mapping_name", "crs_wkt", "spatial_ref"}
    found = [v for v in file.variables.values() if marks & v.attrs.keys()]
    return found[0] if len(found) == 1 else None
