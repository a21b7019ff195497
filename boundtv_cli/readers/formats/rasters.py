"""Choosing the reader of a raster, and adding the sigmas, look angles and masks of its motion."""

import dataclasses
import math
from collections.abc import Callable

from boundtv_cli.core import keys
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.kinds import KINDS
from boundtv_cli.readers.formats import egms, gdal, licsbas, look_vectors, mintpy, netcdf
from boundtv_cli.readers.motion_labels import ancillary_role, resolve_motion
from boundtv_cli.readers.motion_raster import LOOK_FORMS, MotionRaster
from boundtv_cli.readers.points import COMPONENTS, ReadOptions
from boundtv_cli.readers.raster import Raster
from boundtv_cli.readers.source import Source
from boundtv_cli.readers.spatial import surfaces
from boundtv_cli.readers.tables.names import PLACES

GRIDS: tuple[tuple[Callable[[Source], bool], Callable[[Source, str | None], Raster]], ...] = (
    (gdal.recognise, gdal.read_raster),
    (surfaces.recognise, surfaces.read_raster),
    (mintpy.recognise, mintpy.read_raster),
    (licsbas.recognise, licsbas.read_raster),
)
"""The formats that always hold a grid. The first that recognises a file reads it."""
_MOST_LISTED = 30  # The unused grids that a note names.


def open_grid(source: Source, dataset: str | None) -> Raster | None:
    """A grid of the file, or None if it is in none of those formats."""
    read = next((read for recognise, read in GRIDS if recognise(source)), None)
    if read is None:
        return None
    keys.claim("dataset")
    return read(source, dataset)


def open_motion(source: Source, options: ReadOptions) -> MotionRaster | None:
    """The motion in a raster, or None if the file is no raster. `source` must stay open."""
    spec = options.spec
    columns = {role: str(name) for role, name in (spec.columns or {}).items()}
    opened = _open_format(source, columns, options)
    if opened is None:
        return None
    motion, others = opened
    keys.claim("dataset")
    if spec.geometry_file:
        look_vectors.add_geometry_file(motion, source, spec.geometry_file, options)
    _add_named_layers(motion, source, columns, options)
    motion.convert_phase(options)
    others = {name: labels for name, labels in others.items() if name not in columns.values()}
    _add_ancillary_layers(motion, source, others, options)
    if motion.lacks_look(options) and mintpy.recognise(source):
        mintpy.add_missing_angles(motion, source, options)
    elif motion.lacks_look(options) and source.has_datasets:
        _add_attribute_angles(motion, source)
    _check_against_config(motion, options)
    _report_unused_datasets(motion, source)
    return motion


def _open_format(
    source: Source, columns: dict[str, str], options: ReadOptions
) -> tuple[MotionRaster, dict[str, tuple[str, ...]]] | None:
    """The motion, and the names and labels of the grids beside it that its reader left unused."""
    dataset = source.dataset or columns.get("value")
    if mintpy.recognise(source):
        return mintpy.read_motion(source, dataset, options), {}
    if licsbas.recognise(source):
        return licsbas.read_motion(source, dataset, options), {}
    if egms.is_tile_raster(source):
        return egms.read_motion(source, options), {}
    if raster := open_grid(source, dataset):
        return _generic_motion(source, raster, options), gdal.other_grids(source, dataset)
    if netcdf.recognise(source):
        raster = netcdf.read_motion_grid(source, dataset, list(columns.values()))
        return _generic_motion(source, raster, options), netcdf.other_grids(source, raster)
    return None


def _generic_motion(source: Source, raster: Raster, options: ReadOptions) -> MotionRaster:
    """The motion in a general format, such as GeoTIFF or NetCDF, which only its labels explain."""
    if raster.dates is not None and raster.layers == 1 and not options.wants_dates:
        raster = dataclasses.replace(raster, dates=None)
    motion = MotionRaster(path=source.path, raster=raster)
    rows, columns = raster.shape
    title = f"grid {raster.name}".strip()
    motion.notes.append(f"{title} of {columns} × {rows} pixels")
    attrs = source.dataset_file.attrs if source.has_datasets else {}
    look_vectors.add_hyp3_product(motion, source, options)
    resolve_motion(motion, options, "los" if attrs.get("source") == "MintPy" else None)
    file_unit = attrs.get("units", attrs.get("unit"))
    if file_unit and not motion.raster.unit and not options.spec.unit:
        motion.warn(
            "assumed-unit",
            f"the file has the unit {str(file_unit)[:40]!r}, but {raster.name} has none, and was "
            f"read in the default one. Set {options.key('unit')}.",
        )
    return motion


def _layer(motion: MotionRaster, source: Source, name: str) -> Raster:
    raster = open_grid(source, name) or netcdf.read_raster(source, name)
    if raster is None or raster.y is None or raster.layers > 1:
        raise InputError(f"{source.path}: {name} is not on the grid of {motion.raster.name}.")
    return raster


def _add_named_layers(
    motion: MotionRaster, source: Source, columns: dict[str, str], options: ReadOptions
) -> None:
    """Give roles to the datasets or bands that `columns` names."""
    for role, name in columns.items():
        if name == "none":
            motion.layers.pop(role, None)
        elif role in (*COMPONENTS, "station") or role.startswith("sigma_"):
            raise InputError(
                f"{source.path} is a raster, so {options.key('columns')} cannot give the role "
                f"{role}. List each component as a set of its own, with dataset."
            )
        elif role not in ("value", *PLACES):
            motion.layers[role] = _layer(motion, source, name)
        elif _is_read_as(source, role, name):
            keys.claim(f"columns.{role}")
    if isinstance(options.spec.sigma, float):
        motion.layers.pop("sigma", None)
    if "sigma" in motion.layers:
        motion.notes.append(f"sigma = {motion.layers['sigma'].name or columns['sigma']}")


def _is_read_as(source: Source, role: str, name: str) -> bool:
    """Whether `name` is the grid of values, or a coordinate that has this role in any case."""
    if role == "value":
        return source.dataset in (None, name) and not egms.is_tile_raster(source)
    variable = source.dataset_file.variables.get(name) if source.has_datasets else None
    return variable is not None and netcdf.axis_role(variable) == role


def _add_ancillary_layers(
    motion: MotionRaster, source: Source, others: dict[str, tuple[str, ...]], options: ReadOptions
) -> None:
    """Use the file's other grids where they give the look direction, and name the rest."""
    masks = {str(mask.dataset).strip("/") for mask in options.spec.mask if mask.file == source.path}
    roles = {
        name: ancillary_role(name.rpartition("/")[2], labels)
        for name, labels in others.items()
        if name not in masks
    }
    if motion.lacks_look(options):
        names = {role: name for name, role in roles.items()}
        for role, name in names.items():
            if role and any(role in form for form in LOOK_FORMS):
                motion.layers.setdefault(role, _layer(motion, source, name))
                motion.notes.append(f"{role} = {name}")
                del roles[name]
    for name, role in roles.items():
        _warn_if_layer_matters(motion, name, role, options)
    if roles:
        motion.notes.append(f"not used: {', '.join(list(roles)[:_MOST_LISTED])}")


def _warn_if_layer_matters(
    motion: MotionRaster, name: str, role: str | None, options: ReadOptions
) -> None:
    """Warn of an unused grid whose role could change the result."""
    spec = options.spec
    if role == "mask":
        motion.warn(
            "unused-content",
            f"{name} looks like a mask, and was not applied, as it may mark the good pixels or "
            f"the bad. Add {{file: {motion.path.name}, dataset: {name}}} to "
            f"{options.key('mask')}, with min or max.",
        )
    elif role == "sigma" and not (spec.sigma or "sigma" in (spec.columns or {})):
        motion.warn(
            "unused-content",
            f"{name} looks like a sigma, and was not used. Set {options.key('columns')}: "
            f"{{sigma: {name}}}, or {{sigma: none}}.",
        )
    elif role in ("incidence", "lv_theta", "look_up") and not motion.kind_is_stated:
        motion.warn(
            "assumed-direction",
            f"it holds {name}, as line-of-sight data do, but was read as {motion.kind}. "
            f"Set {options.key('kind')}: los, or uplift.",
        )


def _add_attribute_angles(motion: MotionRaster, source: Source) -> None:
    """Use an incidence and a heading that are given as attributes, in degrees."""
    file = source.dataset_file
    own = file.variables.get(motion.raster.name)
    for key, value in (file.attrs | (own.attrs if own else {})).items():
        role = ancillary_role(key, ())
        if role in ("incidence", "heading") and role not in motion.layers:
            try:
                angle = float(value)
            except (TypeError, ValueError):
                continue
            if math.isfinite(angle):
                motion.constants[role] = angle
                motion.notes.append(f"{role} = {angle:g}°, from the attribute {key}")


def _check_against_config(motion: MotionRaster, options: ReadOptions) -> None:
    """Refuse keys that do not suit the raster, and line-of-sight motion with no direction."""
    if not KINDS[motion.kind].is_motion:
        raise InputError(
            f"{motion.path} is a grid, but kind: {motion.kind} needs a table of gauges."
        )
    if motion.lacks_look(options):
        raise InputError(
            f"{motion.path} holds line-of-sight motion, going by its labels or by kind, and that "
            f"needs a look direction. Set {options.key('look')}: {{incidence: 34.5, heading: "
            f"-169.6}}, or geometry_file. If it is vertical motion, set {options.key('kind')}: "
            "uplift."
        )
    sigma = motion.layers.get("sigma")
    if sigma and motion.raster.dates is not None and "/" in sigma.unit:
        raise InputError(
            f"{motion.path}: {sigma.name} is in {sigma.unit}, so it is the sigma of a velocity, "
            f"not of the motion between dates. Set {options.key('sigma')} instead."
        )


def _report_unused_datasets(motion: MotionRaster, source: Source) -> None:
    if mintpy.recognise(source) or licsbas.recognise(source):
        layers = (motion.raster, *motion.layers.values(), *motion.masks.values())
        used = {layer.name for layer in layers}
        grids = (v.leaf for v in source.dataset_file.variables.values() if len(v.shape) > 1)
        if unused := [name for name in grids if name not in used]:
            motion.notes.append(f"not used: {', '.join(unused[:_MOST_LISTED])}")
