"""MintPy's geocoded HDF5 files: velocity, time series, HDF-EOS5, geometry and masks."""

import dataclasses
import math
import re
from pathlib import Path

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.readers.dataset_file import DatasetFile, Variable
from boundtv_cli.readers.limits import check_sides
from boundtv_cli.readers.motion_labels import resolve_motion
from boundtv_cli.readers.motion_raster import MotionRaster
from boundtv_cli.readers.points import ReadOptions
from boundtv_cli.readers.raster import Raster
from boundtv_cli.readers.source import Source
from boundtv_cli.readers.spatial import projection
from boundtv_cli.readers.tables.calendars import variable_dates

_MOTION = ("timeseries", "velocity", "displacement")
_ORBIT = ("EARTH_RADIUS", "HEIGHT", "STARTING_RANGE", "RANGE_PIXEL_SIZE", "WIDTH")
_INCIDENCE_TOLERANCE = 2.0
"""An incidence this close to the one that the scene's corners give is kept. A judgement: at 35°,
it changes the share of uplift in the line of sight by 2.5%."""


def recognise(source: Source) -> bool:
    """Whether MintPy wrote the file."""
    return source.kind == "hdf5" and "FILE_TYPE" in source.container.attrs


def read_scene(source: Source, dataset: str | None, options: ReadOptions) -> MotionRaster:
    """The motion, with the sigmas, masks and angles that the same file holds."""
    file = source.container
    name = dataset or next(filter(None, (_find(file, name) for name in _MOTION)), None)
    if name is None:
        raise InputError(
            f"{file.path} is a MintPy {file.attrs['FILE_TYPE']} file, with no velocity "
            f"or timeseries. Set dataset if it does hold motion. {file.listing()}"
        )
    variable = file.get(name)
    raster = _raster(file, variable)
    if variable.leaf.startswith("step") or raster.dates is not None:  # UNIT may be a velocity's
        raster = dataclasses.replace(raster, unit=re.sub("/.*", "", raster.unit))
    motion = MotionRaster(
        path=source.path, raster=raster, zeros="masked", gap_layer=raster.layers - 1
    )
    motion.notes.append(f"MintPy {variable.name} {variable.shape}")
    resolve_motion(motion, options, usual="los")
    errors = file.variables.get(f"{variable.name}Std")
    if errors and errors.shape == variable.shape and raster.dates is None:
        motion.layers["sigma"] = dataclasses.replace(_raster(file, errors), unit="")
    if mask := _find(file, "mask"):
        motion.masks["masked by the file's mask"] = _layer(file, mask).mapped(lambda v: v == 0)
    elif not options.spec.mask and (beside := _mask_beside(source.path)):
        motion.warn(
            "unused-content",
            f"{beside.name} beside it was not applied, though MintPy's own plots do. Set "
            f"{options.key('mask')}: {beside.name}, or another mask.",
        )
    if not options.spec.geometry_file:
        add_geometry(motion, file)
    row, column = (_number(file, key) for key in ("REF_Y", "REF_X"))
    if math.isfinite(row + column):
        motion.reference_pixel = int(row), int(column)  # In a subset it may lie outside.
    if motion.reference_pixel or math.isfinite(_number(file, "REF_LAT")):
        motion.warn_if_datum_unknown(options)
    return motion


def read_raster(source: Source, dataset: str | None) -> Raster:
    """A dataset as a grid: by default the one that the file's type names, or the height."""
    file = source.container
    usual = (_find(file, name) for name in (str(file.attrs["FILE_TYPE"]), "height"))
    name = dataset or next(filter(None, usual), None)
    grids = [v for v in file.variables.values() if len(v.shape) == 2]
    return _layer(file, name or file.only(grids, "grid").name)


def add_geometry(motion: MotionRaster, file: DatasetFile) -> None:
    """Give the scene whatever angles and water or shadow masks the file holds."""
    if name := _find(file, "waterMask"):
        motion.masks["water"] = _layer(file, name).mapped(lambda v: v == 0)
    if name := _find(file, "shadowMask"):
        motion.masks["radar shadow or layover"] = _layer(file, name).mapped(lambda v: v > 0)
    if name := _find(file, "incidenceAngle"):
        angles = _layer(file, name)
        motion.layers["incidence"] = angles.mapped(lambda v: np.where(v == 0, np.nan, v), unit="")
        if name := _find(file, "azimuthAngle"):
            motion.layers["azimuth"] = dataclasses.replace(_layer(file, name), unit="")
        else:
            motion.constants["azimuth"] = _constant_azimuth(file)
        motion.notes.append(f"look angles per pixel from {file.path.name}")


def add_constant_angles(motion: MotionRaster, file: DatasetFile, options: ReadOptions) -> None:
    """Give every pixel one look direction, from the file's attributes."""
    cure = f"Set {options.key('geometry_file')}, or {options.key('look')}: {{incidence, heading}}."
    track = re.search(r"([AD])(T\d+)?_\d{6}", motion.raster.name)
    ascending = math.cos(math.radians(_number(file, "HEADING"))) > 0
    if track and _find(file, "vertical") and (track[1] == "A") != ascending:
        raise InputError(
            f"{file.path}: its attributes are those of the other track, and not of "
            f"{motion.raster.name}. {cure}"
        )
    stated = (_number(file, key) for key in ("CENTER_INCIDENCE_ANGLE", "INCIDENCE_ANGLE"))
    incidence = next(filter(math.isfinite, stated), math.nan)
    if math.isnan(incidence):
        # MintPy's own rule takes WIDTH for the width of the swath, which geocoding makes untrue.
        radius, height, near, spacing, width = (_number(file, key) for key in _ORBIT)
        incidence = _incidence(radius, height, near + spacing * width / 2)
        placed = _incidence_from_corners(file, options, motion.raster)
        if abs(placed - incidence) > _INCIDENCE_TOLERANCE:
            motion.warn(
                "assumed-direction",
                f"it does not state its incidence. {placed:.1f}° was estimated from its place in "
                f"the swath, where its ranges alone give {incidence:.1f}°. {cure}",
            )
            incidence = placed
        elif math.isnan(placed):
            motion.warn(
                "assumed-direction",
                f"it does not state its incidence. {incidence:.1f}° was taken, which is about the "
                f"near range's and may be up to 15° too small. {cure}",
            )
    azimuth = _constant_azimuth(file)
    if math.isnan(incidence + azimuth):
        raise InputError(f"{file.path} does not state its incidence and heading. {cure}")
    motion.constants |= {"incidence": incidence, "azimuth": azimuth}
    motion.notes.append(
        f"one look direction from its attributes: incidence {incidence:.2f}°, "
        f"heading {_number(file, 'HEADING'):.2f}°"
    )


def _incidence(radius: float, height: float, slant: float) -> float:
    """The incidence in degrees at a slant range, over a sphere, by the law of cosines."""
    with np.errstate(all="ignore"):
        cosine = np.divide((radius + height) ** 2 - radius**2 - slant**2, 2 * radius * slant)
        return float(np.degrees(np.arccos(cosine)))


def _incidence_from_corners(file: DatasetFile, options: ReadOptions, raster: Raster) -> float:
    """The incidence over the reservoir, from its distance to the swath's near edge, or NaN.

    Corners 1 and 3 are the two ends of that edge, where the slant range is STARTING_RANGE.
    """
    radius, height, near = (_number(file, key) for key in _ORBIT[:3])
    lon, lat = (np.array([_number(file, f"{a}_REF{n}") for n in "13"]) for a in ("LON", "LAT"))
    model = options.reservoir
    crs = model.crs or raster.crs
    if not crs or not model.y or not projection.available() or projection.is_geographic(crs):
        return math.nan
    if (np.abs(lat) <= 90).all():  # Files in UTM give the corners in UTM too.
        x, y = projection.transform(lon, lat, projection.LON_LAT, crs)
    else:
        x, y = projection.transform(lon, lat, raster.crs or crs, crs)
    east, north = model.centre
    with np.errstate(all="ignore"):
        across = (x[1] - x[0]) * (north - y[0]) - (y[1] - y[0]) * (east - x[0])
        ground = abs(across) / np.hypot(x[1] - x[0], y[1] - y[0])
        orbit = np.float64(radius + height)
        arc = np.arccos((orbit**2 + radius**2 - near**2) / (2 * orbit * radius)) + ground / radius
        slant = np.sqrt(orbit**2 + radius**2 - 2 * orbit * radius * np.cos(arc))
    return _incidence(radius, height, float(slant))


def _mask_beside(path: Path) -> Path | None:
    mask = path.with_name("geo_" * path.name.startswith("geo_") + "maskTempCoh.h5")
    return mask if mask.is_file() and "msk" not in path.stem else None


def _constant_azimuth(file: DatasetFile) -> float:
    left = _number(file, "ANTENNA_SIDE") == 1
    return (-90 if left else 90) - _number(file, "HEADING")


def _find(file: DatasetFile, leaf: str) -> str | None:
    """The full name of a dataset, which HDF-EOS5 keeps in a group."""
    return next((v.name for v in file.variables.values() if v.leaf == leaf), None)


def _number(file: DatasetFile, key: str) -> float:
    try:
        number = float(file.attrs.get(key, math.nan))
    except (TypeError, ValueError):  # MintPy writes "none" for what it does not know
        return math.nan
    return number if abs(number) < 1e15 else math.nan


def _layer(file: DatasetFile, name: str) -> Raster:
    variable = file.get(name)
    if len(variable.shape) == 3:
        raise InputError(f"{file.path}: {name} is a series, where one grid is needed.")
    return _raster(file, variable)


def _raster(file: DatasetFile, variable: Variable) -> Raster:
    """X_FIRST and Y_FIRST are the outer corner of the first pixel."""
    if len(variable.shape) not in (2, 3) or 0 in variable.shape:
        raise InputError(f"{file.path}: {variable.name} is not a grid. {file.listing()}")
    check_sides(variable.shape, f"{file.path}: {variable.name}")
    corner = [_number(file, key) for key in ("X_FIRST", "Y_FIRST", "X_STEP", "Y_STEP")]
    x_first, y_first, x_step, y_step = corner
    if not np.isfinite(corner).all() or x_step * y_step == 0:
        raise InputError(
            f"{file.path} is in radar coordinates: it has no X_FIRST, Y_FIRST and steps. "
            "Geocode it with MintPy's geocode.py."
        )
    # A no-data value of 0 is left to the scene, since the reference pixel and date are truly 0.
    attrs = {k: v for k, v in variable.attrs.items() if k != "_FillValue" or np.any(v)}
    variable = dataclasses.replace(variable, attrs=attrs)
    gap = _number(file, "NO_DATA_VALUE") if variable.dtype.kind == "f" else 0
    cube = len(variable.shape) == 3

    def fetch(layer: int, rows: slice, columns: slice) -> Array:
        values = variable.numbers((layer, rows, columns)[not cube :])
        values[values == (gap or math.nan)] = np.nan
        return values

    return Raster(
        fetch=fetch,
        x=x_first + x_step * (np.arange(variable.shape[-1]) + 0.5),
        y=y_first + y_step * (np.arange(variable.shape[-2]) + 0.5),
        crs=_projection(file),
        unit=variable.unit or str(file.attrs.get("UNIT", "")),
        dates=cube_dates(variable, file.get("date")) if cube else None,
        name=variable.leaf,
        block=(variable.chunks[-2], variable.chunks[-1]) if variable.chunks else None,
    )


def cube_dates(cube: Variable, listed: Variable) -> Array:
    """The dates of a cube's first axis."""
    dates = variable_dates(listed)
    if len(dates) != cube.shape[0]:
        raise InputError(
            f"{cube.path} lists {len(dates)} dates for {cube.shape[0]} layers of data."
        )
    return dates


def _projection(file: DatasetFile) -> str | None:
    if (code := _number(file, "EPSG")) > 0:
        return f"EPSG:{code:.0f}"
    if zone := re.fullmatch(r"(\d+)([NS])", str(file.attrs.get("UTM_ZONE", "")).upper()):
        return f"EPSG:{(32600 if zone[2] == 'N' else 32700) + int(zone[1])}"
    return projection.LON_LAT if str(file.attrs.get("X_UNIT", "deg")).startswith("deg") else None
