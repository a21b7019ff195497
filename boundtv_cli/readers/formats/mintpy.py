"""MintPy's geocoded HDF5 files: velocity, time series, HDF-EOS5, geometry and masks."""

import dataclasses
import math
import re
from pathlib import Path

import numpy as np

from boundtv_cli.core import keys
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.parsing.dates import full_dates
from boundtv_cli.readers.dataset_file import DatasetFile, Variable
from boundtv_cli.readers.motion_labels import resolve_motion
from boundtv_cli.readers.motion_raster import MotionRaster
from boundtv_cli.readers.points import ReadOptions
from boundtv_cli.readers.raster import Raster
from boundtv_cli.readers.source import Source
from boundtv_cli.readers.spatial import projection
from boundtv_cli.readers.tables.calendars import variable_dates

_GEOMETRY_FILES = ("inputs/geometryGeo.h5", "geo_geometryRadar.h5", "geometryGeo.h5")
_MOTION = ("timeseries", "velocity", "displacement")
_ORBIT = ("EARTH_RADIUS", "HEIGHT", "STARTING_RANGE", "RANGE_PIXEL_SIZE", "WIDTH")
_INCIDENCE_TOLERANCE = 2.0
"""An incidence this close to that from the swath's corners is kept. A judgement: at 35°,
it changes the share of uplift in the line of sight by 2.5%."""


def recognise(source: Source) -> bool:
    """Whether MintPy wrote the file."""
    return source.format == "hdf5" and "FILE_TYPE" in source.dataset_file.attrs


def read_motion(source: Source, dataset: str | None, options: ReadOptions) -> MotionRaster:
    """The motion, with the sigmas, masks and angles that the same file holds."""
    file = source.dataset_file
    variable = _motion_variable(file, dataset)
    raster = _raster(file, variable)
    if variable.leaf.startswith("step") or raster.dates is not None:  # UNIT may be a velocity's
        raster = dataclasses.replace(raster, unit=re.sub("/.*", "", raster.unit))
    motion = MotionRaster(
        path=source.path, raster=raster, zeros="masked", gap_layer=raster.layers - 1
    )
    motion.notes.append(f"MintPy {variable.name} {variable.shape}")
    motion.wavelength = wavelength if (wavelength := _number(file, "WAVELENGTH")) > 0 else None
    stated = (full_dates(str(file.attrs.get(key))) for key in ("START_DATE", "END_DATE"))
    motion.period = tuple(np.datetime64(date["dmy"]) for date in stated if "dmy" in date)
    resolve_motion(motion, options, default="los")
    errors = file.variables.get(f"{variable.name}Std")
    if errors and errors.shape == variable.shape and raster.dates is None:
        motion.layers["sigma"] = dataclasses.replace(_raster(file, errors), unit="")
    _add_mask(motion, file, options)
    if not options.spec.geometry_file:
        add_geometry(motion, file)
    row, column = (_number(file, key) for key in ("REF_Y", "REF_X"))
    if math.isfinite(row + column):
        motion.reference_pixel = int(row), int(column)  # In a subset it may lie outside.
    if motion.reference_pixel or math.isfinite(_number(file, "REF_LAT")):
        motion.warn_if_datum_unknown(options)
    return motion


def _motion_variable(file: DatasetFile, dataset: str | None) -> Variable:
    name = dataset or _find(file, *_MOTION)
    if name is None:
        raise InputError(
            f"{file.path} is a MintPy {file.attrs['FILE_TYPE']} file, with no velocity or "
            f"timeseries. Set dataset if it does hold motion. {file.listing()}"
        )
    return file.get(name)


def _add_mask(motion: MotionRaster, file: DatasetFile, options: ReadOptions) -> None:
    """Apply the file's own mask, or else warn of one beside it that the config does not name."""
    if name := _find(file, "mask"):
        motion.masks["masked by the file's mask"] = _layer(file, name).mapped(lambda v: v == 0)
        return
    prefix = "geo_" if file.path.name.startswith("geo_") else ""
    beside = file.path.with_name(f"{prefix}maskTempCoh.h5")
    if not options.spec.mask and beside.is_file() and "msk" not in file.path.stem:
        motion.warn(
            "unused-content",
            f"{beside.name} beside it was not applied, though MintPy's own plots do. Set "
            f"{options.key('mask')}: {beside.name}, or another mask.",
        )


def read_raster(source: Source, dataset: str | None) -> Raster:
    """A dataset as a grid: by default the one that the file's type names, or the height."""
    file = source.dataset_file
    name = dataset or _find(file, str(file.attrs["FILE_TYPE"]), "height")
    grids = [v for v in file.variables.values() if len(v.shape) == 2]
    return _layer(file, name or file.only(grids, "grid").name)


def add_geometry(motion: MotionRaster, file: DatasetFile) -> None:
    """Add to `motion` whatever angles and water or shadow masks the file holds."""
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


def add_missing_angles(motion: MotionRaster, source: Source, options: ReadOptions) -> None:
    """Take the angles from the track's geometry file beside it, or else from its attributes."""
    file = source.dataset_file
    cure = f"Set {options.key('geometry_file')}, or {options.key('look')}: {{incidence, heading}}."
    track = re.search(r"([AD])(T\d+)?_\d{6}", motion.raster.name)
    ascending = math.cos(math.radians(_number(file, "HEADING"))) > 0
    if track and _find(file, "vertical") and (track[1] == "A") != ascending:
        raise InputError(
            f"{file.path}: its attributes are those of the other track, and not of "
            f"{motion.raster.name}. {cure}"
        )
    for path in filter(Path.is_file, (file.path.parent / name for name in _GEOMETRY_FILES)):
        geometry = source.enter_context(Source(path)).dataset_file
        is_same = abs(_number(geometry, "HEADING") - _number(file, "HEADING")) < 1
        if is_same and _find(geometry, "incidenceAngle") and "X_FIRST" in geometry.attrs:
            motion.files.append(path)
            add_geometry(motion, geometry)
            return
    incidence, doubt = _one_incidence(file, options, motion.raster)
    azimuth = _constant_azimuth(file)
    if math.isnan(incidence + azimuth):
        raise InputError(f"{file.path} does not state its incidence and heading. {cure}")
    if doubt:
        motion.warn("assumed-direction", f"the incidence used is {incidence:.1f}°, {doubt}. {cure}")
    motion.constants |= {"incidence": incidence, "azimuth": azimuth}
    motion.notes.append(
        f"one look direction from its attributes: incidence {incidence:.2f}°, "
        f"heading {_number(file, 'HEADING'):.2f}°"
    )


def _one_incidence(file: DatasetFile, options: ReadOptions, raster: Raster) -> tuple[float, str]:
    """One incidence in degrees from the attributes, and any reason to doubt it."""
    stated = (_number(file, key) for key in ("CENTER_INCIDENCE_ANGLE", "INCIDENCE_ANGLE"))
    centre = next(filter(math.isfinite, stated), None)
    # MintPy's own rule takes WIDTH for the width of the swath, which geocoding makes untrue.
    radius, height, near, spacing, width = (_number(file, key) for key in _ORBIT)
    incidence = centre or _incidence(radius, height, near + spacing * width / 2)
    placed = _incidence_from_corners(file, options, raster)
    # For HyP3, ARIA and GMTSAR, the corners are those of the raster's box, which may be clipped.
    if math.isnan(placed) or _number(file, "LON_REF1") == _number(file, "LON_REF3"):
        doubt = "which counts from the near range and may be 15° too small"
        return (centre, "") if centre else (max(incidence, placed), doubt)
    if abs(placed - incidence) > _INCIDENCE_TOLERANCE:
        doubt = f"as its attributes give {incidence:.1f}° and its place in the swath {placed:.1f}°"
        return centre or placed, doubt
    return incidence, ""


def _incidence(radius: float, height: float, slant: float) -> float:
    """The incidence θ in degrees at slant range s, from height H above a sphere of radius R.

    cos θ = ((R + H)² − R² − s²) / (2 R s), with all lengths in metres.
    """
    with np.errstate(all="ignore"):
        cosine = np.divide((radius + height) ** 2 - radius**2 - slant**2, 2 * radius * slant)
        return float(np.degrees(np.arccos(cosine)))


def _incidence_from_corners(file: DatasetFile, options: ReadOptions, raster: Raster) -> float:
    """The incidence over the reservoir, from its distance to the swath's near edge, or NaN.

    Corners 1 and 3 are the two ends of that edge, where the slant range is STARTING_RANGE.
    """
    radius, height, near = (_number(file, key) for key in _ORBIT[:3])
    lon, lat = (np.array([_number(file, f"{a}_REF{n}") for n in "13"]) for a in ("LON", "LAT"))
    reservoir = options.reservoir
    crs = reservoir.crs or raster.crs
    if not crs or not reservoir.y or not projection.available() or projection.is_geographic(crs):
        return math.nan
    if (np.abs(lat) <= 90).all():  # Files in UTM give the corners in UTM too.
        x, y = projection.transform(lon, lat, projection.LON_LAT, crs)
    else:
        x, y = projection.transform(lon, lat, raster.crs or crs, crs)
    east, north = reservoir.centre
    with np.errstate(all="ignore"):
        across = (x[1] - x[0]) * (north - y[0]) - (y[1] - y[0]) * (east - x[0])
        ground = abs(across) / np.hypot(x[1] - x[0], y[1] - y[0])
        orbit = np.float64(radius + height)
        arc = np.arccos((orbit**2 + radius**2 - near**2) / (2 * orbit * radius)) + ground / radius
        slant = np.sqrt(orbit**2 + radius**2 - 2 * orbit * radius * np.cos(arc))
    return _incidence(radius, height, float(slant))


def _constant_azimuth(file: DatasetFile) -> float:
    """The azimuth from the ground to the satellite, in degrees anticlockwise from north."""
    left = _number(file, "ANTENNA_SIDE") == 1
    if left:
        keys.claim("look.side")
    return (-90 if left else 90) - _number(file, "HEADING")


def _find(file: DatasetFile, *leaves: str) -> str | None:
    """The full name of the first of these datasets that exists. HDF-EOS5 keeps them in groups."""
    found = (v.name for leaf in leaves for v in file.variables.values() if v.leaf == leaf)
    return next(found, None)


def _number(file: DatasetFile, key: str) -> float:
    """A global attribute as a number, or NaN."""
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
    """A dataset with its coordinates. X_FIRST and Y_FIRST are the first pixel's outer corner."""
    file.check_grid(variable)
    corner = [_number(file, key) for key in ("X_FIRST", "Y_FIRST", "X_STEP", "Y_STEP")]
    x_first, y_first, x_step, y_step = corner
    if not np.isfinite(corner).all() or x_step * y_step == 0:
        raise InputError(
            f"{file.path} is in radar coordinates: it has no X_FIRST, Y_FIRST and steps. "
            "Geocode it with MintPy's geocode.py."
        )
    # A no-data value of 0 is left to `MotionRaster.zeros`: the reference pixel is truly 0.
    attrs = {k: v for k, v in variable.attrs.items() if k != "_FillValue" or np.any(v)}
    variable = dataclasses.replace(variable, attrs=attrs)
    gap = _number(file, "NO_DATA_VALUE") if variable.dtype.kind == "f" else 0

    def fetch(layer: int, rows: slice, columns: slice) -> Array:
        values = variable.window(layer, rows, columns)
        if gap:
            values[values == gap] = np.nan
        return values

    return Raster(
        fetch=fetch,
        x=x_first + x_step * (np.arange(variable.shape[-1]) + 0.5),
        y=y_first + y_step * (np.arange(variable.shape[-2]) + 0.5),
        crs=_projection(file),
        unit=variable.unit or str(file.attrs.get("UNIT", "")),
        dates=series_dates(file, variable, "date"),
        name=variable.leaf,
        block=variable.block,
    )


def series_dates(file: DatasetFile, variable: Variable, listed_in: str) -> Array | None:
    """The dates of a variable (date, y, x), from the dataset `listed_in`. None for one grid."""
    if len(variable.shape) != 3:
        return None
    dates, layers = variable_dates(file.get(listed_in)), variable.shape[0]
    if len(dates) != layers:
        raise InputError(f"{file.path} lists {len(dates)} dates for {layers} layers of data.")
    return dates


def _projection(file: DatasetFile) -> str | None:
    if (code := _number(file, "EPSG")) > 0:
        return f"EPSG:{code:.0f}"
    if zone := re.fullmatch(r"(\d+)([NS])", str(file.attrs.get("UTM_ZONE", "")).upper()):
        return f"EPSG:{(32600 if zone[2] == 'N' else 32700) + int(zone[1])}"
    return projection.LON_LAT if str(file.attrs.get("X_UNIT", "deg")).startswith("deg") else None
