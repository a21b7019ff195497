"""Look directions that come as rasters of their own: from MintPy, HyP3 or LiCSAR."""

import dataclasses
import re
from pathlib import Path

from boundtv_cli.core import keys
from boundtv_cli.core.errors import InputError
from boundtv_cli.readers.formats import gdal, mintpy
from boundtv_cli.readers.motion_raster import LOOK_ANGLES, MotionRaster
from boundtv_cli.readers.points import LOOK, ReadOptions
from boundtv_cli.readers.raster import Raster
from boundtv_cli.readers.source import Source

_HYP3_MOTION = re.compile(r"(.+)_(los_disp|vert_disp|unw_phase)(.*)")
_HYP3_PRODUCT = re.compile(r"S1[\w-]*_\d{8}")
_SENTINEL_1_WAVELENGTH = 0.05546576  # in metres: the speed of light over 5.405 GHz
_HYP3_ANGLE = re.compile(r"(.*)lv_(?:theta|phi)(.*)")
_LICSAR_PART = re.compile(r"(.*\.|)[ENU](\.geo.*|\.tiff?)")


def add_geometry_file(
    motion: MotionRaster, source: Source, path: Path, options: ReadOptions
) -> None:
    """Add to `motion` the directions in `geometry_file`. `source` keeps the files open."""
    geometry = source.enter_context(Source(path))
    motion.files.append(path)
    motion.layers = {role: layer for role, layer in motion.layers.items() if role not in LOOK}
    gives_look, masks = motion.lacks_look(options), len(motion.masks)
    if mintpy.recognise(geometry):
        geometry.dataset_file.get("incidenceAngle")  # Raises an error if there is none.
        mintpy.add_geometry(motion, geometry.dataset_file)
    elif found := _HYP3_ANGLE.fullmatch(path.name):
        for role in LOOK_ANGLES:
            part = path.with_name(found[1] + role + found[2])
            motion.layers[role] = _read_geotiff(motion, source, part)
        motion.notes.append("look angles per pixel from lv_theta and lv_phi")
    elif found := _LICSAR_PART.fullmatch(path.name):
        for role, letter in zip(LOOK, "ENU", strict=True):
            part = path.with_name(found[1] + letter + found[2])
            motion.layers[role] = _read_geotiff(motion, source, part)
        motion.notes.append(f"look vectors per pixel from {path.name} and the other two components")
    else:
        raise InputError(
            f"{path} is not a MintPy geometry file: it has no FILE_TYPE. "
            f"{options.key('geometry_file')} also takes HyP3's *lv_theta.tif or LiCSAR's "
            "*.geo.U.tif, under those names."
        )
    if gives_look or len(motion.masks) > masks:
        keys.claim("geometry_file")


def add_hyp3_product(motion: MotionRaster, source: Source, options: ReadOptions) -> None:
    """If the file is named as HyP3's, say what it holds, and use the angles and mask beside it."""
    found = _HYP3_MOTION.fullmatch(source.path.name)
    if not found:
        return
    theta, phi, water = (
        source.path.with_name(f"{found[1]}_{part}{found[3]}")
        for part in ("lv_theta", "lv_phi", "water_mask")
    )
    is_product, has_angles = _HYP3_PRODUCT.match(found[1]), theta.is_file() and phi.is_file()
    is_given = options.has_look or options.spec.geometry_file
    is_los = options.spec.kind in (None, "los") and (has_angles or is_given)
    if is_los and not is_given:
        add_geometry_file(motion, source, theta, options)
    if found[2] == "vert_disp" and (is_product or has_angles):
        motion.is_rescaled_los = bool(is_los)
        if is_los:
            motion.raster = dataclasses.replace(motion.raster, labels=("rescaled line of sight",))
        else:
            motion.warn(
                "assumed-direction",
                "it is line-of-sight motion, rescaled as if nothing moved sideways, and was read "
                f"as uplift. Set {options.key('kind')}: los, with look or HyP3's lv_theta file.",
            )
    if water.is_file() and water not in [mask.file for mask in options.spec.mask]:
        land = _read_geotiff(motion, source, water)
        motion.masks["water"] = land.mapped(lambda values: ~(values > 0))
    if is_product:
        motion.wavelength = _SENTINEL_1_WAVELENGTH if "_INT" in found[1] else None
        motion.warn_if_datum_unknown(options)


def _read_geotiff(motion: MotionRaster, source: Source, path: Path) -> Raster:
    other = source.enter_context(Source(path))
    if not gdal.recognise(other):
        raise InputError(f"{path} is not a GeoTIFF, as its name promises. Download it again.")
    motion.files.append(path)
    return gdal.read_raster(other, None)
