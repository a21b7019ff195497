"""LiCSBAS results: cum.h5 and cum_filt.h5."""

import re

import numpy as np

from boundtv_cli.core.errors import InputError
from boundtv_cli.readers.formats.mintpy import series_dates
from boundtv_cli.readers.motion_labels import resolve_motion
from boundtv_cli.readers.motion_raster import MotionRaster
from boundtv_cli.readers.points import LOOK, ReadOptions
from boundtv_cli.readers.raster import Raster
from boundtv_cli.readers.source import Source
from boundtv_cli.readers.spatial.projection import LON_LAT

_UNITS = {"cum": "mm", "vel": "mm/yr", "vstd": "mm/yr", "resid_rms": "mm", "stc": "mm"}
_CORNER = ("corner_lon", "corner_lat", "post_lon", "post_lat")


def recognise(source: Source) -> bool:
    """Whether LiCSBAS wrote the file."""
    return source.format == "hdf5" and {"imdates", "cum"} <= source.dataset_file.variables.keys()


def read_motion(source: Source, dataset: str | None, options: ReadOptions) -> MotionRaster:
    """The velocity or the series, with the file's mask and look vectors."""
    variables = source.dataset_file.variables
    raster = _raster(source, dataset or ("cum" if options.wants_dates else "vel"))
    motion = MotionRaster(path=source.path, raster=raster, zeros="kept", gap_layer=0)
    motion.notes.append(f"LiCSBAS {raster.name} {variables[raster.name].shape}")
    resolve_motion(motion, options, default="los")
    for role, name in zip(LOOK, ("E.geo", "N.geo", "U.geo"), strict=True):
        if name in variables and variables[name].shape == raster.shape:
            motion.layers[role] = _raster(source, name)
    if "mask" in variables:  # The values are stored unmasked. 1 keeps a pixel; 0 and NaN do not.
        motion.masks["masked by the file's mask"] = read_raster(source, "mask").mapped(
            lambda values: ~(values > 0)
        )
    elif (source.path.parent / "results" / "mask").is_file() and not options.spec.mask:
        motion.warn(
            "unused-content",
            "it holds no mask, and results/mask beside it was not read. Use cum_filt.h5, or "
            f"export the mask as a GeoTIFF for {options.key('mask')}.",
        )
    if "refarea" in variables:
        area = re.fullmatch(r"(\d{1,9}):\d+/(\d{1,9}):\d+", "".join(variables["refarea"].texts()))
        motion.reference_pixel = (int(area[2]), int(area[1])) if area else None
    motion.warn_if_datum_unknown(options)
    return motion


def read_raster(source: Source, dataset: str | None) -> Raster:
    """One of the file's layers, as a grid."""
    if dataset is None:
        raise InputError(
            f"{source.path}: set dataset to the grid to take, such as coh_avg or hgt. "
            f"{source.dataset_file.listing()}"
        )
    raster = _raster(source, dataset)
    if raster.dates is not None:
        raise InputError(f"{source.path}: {dataset} is a series, where one grid is needed.")
    return raster


def _raster(source: Source, name: str) -> Raster:
    """A dataset with its coordinates. LiCSBAS's corner is the centre of the first pixel."""
    file = source.dataset_file
    variable = file.get(name)
    if any(key not in file.variables or file.get(key).shape for key in _CORNER):
        raise InputError(f"{file.path} is not geocoded: it needs {', '.join(_CORNER)}.")
    lon, lat, lon_step, lat_step = (float(file.get(key).numbers()) for key in _CORNER)
    file.check_grid(variable)
    return Raster(
        fetch=variable.window,
        x=lon + lon_step * np.arange(variable.shape[-1]),
        y=lat + lat_step * np.arange(variable.shape[-2]),
        crs=LON_LAT,
        unit=_UNITS.get(variable.name, ""),
        dates=series_dates(file, variable, "imdates"),
        name=variable.name,
        block=variable.block,
    )
