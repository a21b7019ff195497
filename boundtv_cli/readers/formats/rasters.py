"""Which reader takes a raster, and what all rasters of motion share: layers and their account."""

import dataclasses
import math
from collections.abc import Callable

from boundtv_cli.core.errors import InputError
from boundtv_cli.readers.formats import egms, gdal, licsbas, look_vectors, mintpy, netcdf
from boundtv_cli.readers.motion_labels import companion, settle_motion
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
        scene = mintpy.read_scene(source, dataset, options)
    elif licsbas.recognise(source):
        scene = licsbas.read_scene(source, dataset, options)
    elif egms.is_tile_raster(source):
        scene = egms.read_scene(source, options)
    elif raster := open_grid(source, dataset):
        scene = _plain_scene(source, raster, options)
        others = gdal.siblings(source, dataset) if gdal.recognise(source) else {}
    elif netcdf.recognise(source):
        raster = netcdf.read_motion(source, dataset, list(columns.values()))
        scene, others = _plain_scene(source, raster, options), netcdf.siblings(source, raster)
    else:
        return None
    if spec.geometry_file:
        look_vectors.take_geometry_file(scene, source, spec.geometry_file, options)
    _take_columns(scene, source, columns, options)
    look_vectors.take_hyp3_files(scene, source, options)
    others = {name: labels for name, labels in others.items() if name not in columns.values()}
    _take_companions(scene, source, others, options)
    if scene.lacks_look(options) and mintpy.recognise(source):
        mintpy.take_scene_angles(scene, source.container, options)
    elif scene.lacks_look(options) and source.has_datasets:
        _take_attribute_angles(scene, source)
    _check(scene, source, options)
    return scene


def _plain_scene(source: Source, raster: Raster, options: ReadOptions) -> MotionRaster:
    """The scene of a format that may hold anything."""
    if raster.dates is not None and raster.layers == 1 and not options.wants_dates:
        raster = dataclasses.replace(raster, dates=None)
    scene = MotionRaster(path=source.path, raster=raster)
    rows, columns = raster.shape
    scene.notes.append(f"grid {raster.name} of {columns} × {rows} pixels".replace("  ", " "))
    attrs = source.container.attrs if source.has_datasets else {}
    settle_motion(scene, options, "los" if attrs.get("source") == "MintPy" else None)
    shared = attrs.get("units", attrs.get("unit"))
    if shared and not raster.unit and not options.spec.unit:
        scene.warn(
            "assumed-unit",
            f"the file has the unit {str(shared)[:40]!r}, but {raster.name} has none, and was read "
            f"in the default one. Set {options.key('unit')}.",
        )
    return scene


def _layer(scene: MotionRaster, source: Source, name: str) -> Raster:
    raster = open_grid(source, name) or netcdf.read_raster(source, name)
    if raster is None or raster.y is None or raster.layers > 1:
        raise InputError(f"{source.path}: {name} is not on the grid of {scene.raster.name}.")
    return raster


def _take_columns(
    scene: MotionRaster, source: Source, columns: dict[str, str], options: ReadOptions
) -> None:
    """Give roles to the datasets or bands that `columns` names."""
    for role, name in columns.items():
        if name == "none":
            scene.layers.pop(role, None)
        elif role in (*COMPONENTS, "station") or role.startswith("sigma_"):
            raise InputError(
                f"{source.path} is a raster, so {options.key('columns')} cannot give the role "
                f"{role}. List each component as a set of its own, with dataset."
            )
        elif role not in ("value", *PLACES):
            scene.layers[role] = _layer(scene, source, name)
    if isinstance(options.spec.sigma, float):
        scene.layers.pop("sigma", None)
    if "sigma" in scene.layers:
        scene.notes.append(f"sigma = {scene.layers['sigma'].name or columns['sigma']}")


def _take_companions(
    scene: MotionRaster, source: Source, others: dict[str, tuple[str, ...]], options: ReadOptions
) -> None:
    """Use the file's other grids where they give the look direction, and name the rest."""
    spec = options.spec
    masks = {str(mask.dataset).strip("/") for mask in spec.mask if mask.file == source.path}
    roles = {
        name: companion(name.rpartition("/")[2], labels)
        for name, labels in others.items()
        if name not in masks
    }
    if scene.lacks_look(options):
        names = {role: name for name, role in roles.items()}
        for role, name in names.items():
            if role and role.startswith(("look_", "lv_", "incidence", "heading", "azimuth")):
                scene.layers.setdefault(role, _layer(scene, source, name))
                scene.notes.append(f"{role} = {name}")
                del roles[name]
    for name, role in roles.items():
        if role == "mask":
            scene.warn(
                "unused-content",
                f"{name} looks like a mask, and was not applied, as it may mark the good pixels or "
                f"the bad. Add {{file: {source.path.name}, dataset: {name}}} to "
                f"{options.key('mask')}, with min or max.",
            )
        elif role == "sigma" and not (spec.sigma or "sigma" in (spec.columns or {})):
            scene.warn(
                "unused-content",
                f"{name} looks like a sigma, and was not used. Set {options.key('columns')}: "
                f"{{sigma: {name}}}, or {{sigma: none}}.",
            )
        elif role in ("incidence", "lv_theta", "look_up") and not scene.kind_is_told:
            scene.warn(
                "assumed-direction",
                f"it holds {name}, as line-of-sight data do, but was read as {scene.kind}. "
                f"Set {options.key('kind')}: los, or uplift.",
            )
    if roles:
        scene.notes.append(f"not used: {', '.join(list(roles)[:30])}")


def _take_attribute_angles(scene: MotionRaster, source: Source) -> None:
    """Use an incidence and a heading that are given as attributes, in degrees."""
    container = source.container
    own = container.variables.get(scene.raster.name)
    for key, value in (container.attrs | (own.attrs if own else {})).items():
        role = companion(key, ())
        if role in ("incidence", "heading") and role not in scene.layers:
            try:
                angle = float(value)
            except (TypeError, ValueError):
                continue
            if math.isfinite(angle):
                scene.constants[role] = angle
                scene.notes.append(f"{role} = {angle:g}°, from the attribute {key}")


def _check(scene: MotionRaster, source: Source, options: ReadOptions) -> None:
    spec = options.spec
    if scene.kind == "pressure":
        raise InputError(f"{source.path} is a grid, but kind: pressure needs a table of gauges.")
    if scene.lacks_look(options) and scene.raster.unit != "rad":  # Phase is refused for its unit.
        raise InputError(
            f"{source.path} holds line-of-sight motion, going by its labels or by kind, and that "
            f"needs a look direction. Set {options.key('look')}: {{incidence: 34.5, heading: "
            f"-169.6}}, or geometry_file. If it is vertical motion, set {options.key('kind')}: "
            "uplift."
        )
    sigma = scene.layers.get("sigma")
    if sigma and scene.raster.dates is not None and "/" in sigma.unit:
        raise InputError(
            f"{source.path}: {sigma.name} is in {sigma.unit}, so it is the sigma of a velocity, "
            f"not of the motion between dates. Set {options.key('sigma')} instead."
        )
    for name, kind in (("azimuth", "tilt"), ("look", "los")):
        if getattr(spec, name) is not None and scene.kind != kind:
            raise InputError(
                f"{source.path}: {options.key(name)} is for kind: {kind} only. Remove it."
            )
    if source.has_datasets and source.container.skipped:
        scene.warn("unused-content", source.container.unread())
    if mintpy.recognise(source) or licsbas.recognise(source):
        layers = (scene.raster, *scene.layers.values(), *scene.masks.values())
        used = {layer.name for layer in layers}
        grids = (v.leaf for v in source.container.variables.values() if len(v.shape) > 1)
        if spare := [name for name in grids if name not in used]:
            scene.notes.append(f"not used: {', '.join(spare[:30])}")
