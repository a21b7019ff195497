"""Which reader takes a raster, and what all rasters of motion share: layers and their account."""

import dataclasses
import math
from collections.abc import Callable

from boundtv_cli.core.errors import InputError
from boundtv_cli.readers.formats import egms, gdal, licsbas, look_vectors, mintpy, netcdf
from boundtv_cli.readers.motion_labels import ancillary_role, resolve_motion
from boundtv_cli.readers.motion_raster import MotionRaster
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


def open_grid(source: Source, dataset: str | None) -> Raster | None:
    """A grid of the file, or None if it is in none of those formats."""
    read = next((read for recognise, read in GRIDS if recognise(source)), None)
    return read(source, dataset) if read else None


def open_scene(source: Source, options: ReadOptions) -> MotionRaster | None:
    """The motion in a raster, or None if the file is no raster. `source` must stay open."""
    spec = options.spec
    columns = {role: str(name) for role, name in (spec.columns or {}).items()}
    dataset = source.dataset or columns.get("value")
    others: dict[str, tuple[str, ...]] = {}
    if mintpy.recognise(source):
        motion = mintpy.read_scene(source, dataset, options)
    elif licsbas.recognise(source):
        motion = licsbas.read_scene(source, dataset, options)
    elif egms.is_tile_raster(source):
        motion = egms.read_scene(source, options)
    elif raster := open_grid(source, dataset):
        motion = _generic_motion(source, raster, options)
        others = gdal.other_grids(source, dataset) if gdal.recognise(source) else {}
    elif netcdf.recognise(source):
        raster = netcdf.read_motion(source, dataset, list(columns.values()))
        motion, others = (
            _generic_motion(source, raster, options),
            netcdf.other_grids(source, raster),
        )
    else:
        return None
    if spec.geometry_file:
        look_vectors.add_geometry_file(motion, source, spec.geometry_file, options)
    _add_named_layers(motion, source, columns, options)
    look_vectors.add_hyp3_files(motion, source, options)
    others = {name: labels for name, labels in others.items() if name not in columns.values()}
    _add_ancillary_layers(motion, source, others, options)
    if motion.lacks_look(options) and mintpy.recognise(source):
        mintpy.add_constant_angles(motion, source.container, options)
    elif motion.lacks_look(options) and source.has_datasets:
        _add_attribute_angles(motion, source)
    _check(motion, source, options)
    return motion


def _generic_motion(source: Source, raster: Raster, options: ReadOptions) -> MotionRaster:
    """The scene of a format that may hold anything."""
    if raster.dates is not None and raster.layers == 1 and not options.wants_dates:
        raster = dataclasses.replace(raster, dates=None)
    motion = MotionRaster(path=source.path, raster=raster)
    rows, columns = raster.shape
    motion.notes.append(f"grid {raster.name} of {columns} × {rows} pixels".replace("  ", " "))
    attrs = source.container.attrs if source.has_datasets else {}
    resolve_motion(motion, options, "los" if attrs.get("source") == "MintPy" else None)
    shared = attrs.get("units", attrs.get("unit"))
    if shared and not raster.unit and not options.spec.unit:
        motion.warn(
            "assumed-unit",
            f"the file has the unit {str(shared)[:40]!r}, but {raster.name} has none, and was read "
            f"in the default one. Set {options.key('unit')}.",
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
    if isinstance(options.spec.sigma, float):
        motion.layers.pop("sigma", None)
    if "sigma" in motion.layers:
        motion.notes.append(f"sigma = {motion.layers['sigma'].name or columns['sigma']}")


def _add_ancillary_layers(
    motion: MotionRaster, source: Source, others: dict[str, tuple[str, ...]], options: ReadOptions
) -> None:
    """Use the file's other grids where they give the look direction, and name the rest."""
    spec = options.spec
    masks = {str(mask.dataset).strip("/") for mask in spec.mask if mask.file == source.path}
    roles = {
        name: ancillary_role(name.rpartition("/")[2], labels)
        for name, labels in others.items()
        if name not in masks
    }
    if motion.lacks_look(options):
        names = {role: name for name, role in roles.items()}
        for role, name in names.items():
            if role and role.startswith(("look_", "lv_", "incidence", "heading", "azimuth")):
                motion.layers.setdefault(role, _layer(motion, source, name))
                motion.notes.append(f"{role} = {name}")
                del roles[name]
    for name, role in roles.items():
        if role == "mask":
            motion.warn(
                "unused-content",
                f"{name} looks like a mask, and was not applied, as it may mark the good pixels or "
                f"the bad. Add {{file: {source.path.name}, dataset: {name}}} to "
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
    if roles:
        motion.notes.append(f"not used: {', '.join(list(roles)[:30])}")


def _add_attribute_angles(motion: MotionRaster, source: Source) -> None:
    """Use an incidence and a heading that are given as attributes, in degrees."""
    file = source.container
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


def _check(motion: MotionRaster, source: Source, options: ReadOptions) -> None:
    spec = options.spec
    if motion.kind == "pressure":
        raise InputError(f"{source.path} is a grid, but kind: pressure needs a table of gauges.")
    if motion.lacks_look(options) and motion.raster.unit != "rad":  # Phase is refused for its unit.
        raise InputError(
            f"{source.path} holds line-of-sight motion, going by its labels or by kind, and that "
            f"needs a look direction. Set {options.key('look')}: {{incidence: 34.5, heading: "
            f"-169.6}}, or geometry_file. If it is vertical motion, set {options.key('kind')}: "
            "uplift."
        )
    sigma = motion.layers.get("sigma")
    if sigma and motion.raster.dates is not None and "/" in sigma.unit:
        raise InputError(
            f"{source.path}: {sigma.name} is in {sigma.unit}, so it is the sigma of a velocity, "
            f"not of the motion between dates. Set {options.key('sigma')} instead."
        )
    for name, kind in (("azimuth", "tilt"), ("look", "los")):
        if getattr(spec, name) is not None and motion.kind != kind:
            raise InputError(
                f"{source.path}: {options.key(name)} is for kind: {kind} only. Remove it."
            )
    if source.has_datasets and source.container.skipped:
        motion.warn("unused-content", source.container.unread())
    if mintpy.recognise(source) or licsbas.recognise(source):
        layers = (motion.raster, *motion.layers.values(), *motion.masks.values())
        used = {layer.name for layer in layers}
        grids = (v.leaf for v in source.container.variables.values() if len(v.shape) > 1)
        if spare := [name for name in grids if name not in used]:
            motion.notes.append(f"not used: {', '.join(spare[:30])}")
