"""Where the points are: projection, elevation, crop, masks and the reference station."""

import dataclasses

import numpy as np

from boundtv_cli.config.schema import GridFile, PointMask
from boundtv_cli.core import keys
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.readers.geometry import ReservoirGeometry
from boundtv_cli.readers.points import Points, ReadOptions, sigma_role
from boundtv_cli.readers.prepare.directions import rotate_clockwise
from boundtv_cli.readers.prepare.extents import describe
from boundtv_cli.readers.prepare.scaling import to_metres
from boundtv_cli.readers.prepare.stations import rows_named
from boundtv_cli.readers.spatial import projection
from boundtv_cli.readers.spatial.grids import sample_grid

_AT_REFERENCE = 0.5
"""The metres within which a row is the reference station. A judgement: rounding, and no more."""


def exclude_stations(points: Points, options: ReadOptions) -> None:
    """Leave out the stations that `exclude` names, before their faults can be warned of.

    The reference station stays until `find_reference` has taken its place, and `select` drops it.
    """
    name = options.spec.reference and options.spec.reference.station
    reference = rows_named(points, options, [name] if name else [], "reference")
    excluded = rows_named(points, options, options.spec.exclude, "exclude")
    keys.claim("exclude")
    points.columns |= {"is_reference": reference, "is_excluded": excluded}
    points.drop(excluded & ~reference, "excluded")


def locate(points: Points, options: ReadOptions) -> ReservoirGeometry:
    """Put x, y and z in the reservoir's metres. Returns the reservoir, with the crs in use."""
    reservoir = options.reservoir
    if options.spec.region is not None:
        _as_one_station(points, options, options.spec.region)
        return reservoir
    crs = points.crs = projection.resolve_crs(points.crs, options.spec.crs, points.path)
    geographic = crs is not None and projection.is_geographic(crs)
    has_unit = to_metres(points, options, geographic)
    for axis in "yz":
        points.columns.setdefault(axis, np.zeros(len(points)))
    x, y = points.columns["x"], points.columns["y"]
    if crs is not None:
        if has_unit and not geographic:
            x, y = (axis / projection.metres_per_unit(crs) for axis in (x, y))
        x, y = projection.project(x, y, crs, reservoir.crs, points.path)
        points.columns |= {"x": x, "y": y}
        reservoir = dataclasses.replace(reservoir, crs=reservoir.crs or crs)
        assert reservoir.crs is not None
        note = f"coordinates in {projection.short(crs)}"
        if not projection.same(crs, reservoir.crs):
            note += f", projected to {projection.short(reservoir.crs)}"
        points.notes.append(note)
    points.drop(~np.isfinite(x) | ~np.isfinite(y), "no coordinates")
    # UTM is true within its zone, which spares a run on plain x and y the loading of pyproj.
    if reservoir.crs and reservoir.y and (crs or not projection.is_utm(reservoir.crs)):
        stated = options.reservoir.crs is not None
        projection.warn_if_distorted(*reservoir.centre, reservoir.crs, stated=stated)
    return reservoir


def _as_one_station(points: Points, options: ReadOptions, region: str) -> None:
    """Make a region's means the readings of one station of that name, at a nominal place."""
    columns = points.columns
    several = any(len(np.unique(columns.get(role, 0))) > 1 for role in ("station", "x", "y"))
    if several or len(np.unique(columns.get("date", 0))) < len(points):
        points.warn(
            "inconsistent-stations",
            f"its rows share dates or differ in place, but all were read as means over {region}. "
            f"Give each region a file of its own, or for wells, remove {options.key('region')}.",
        )
    same = zip(("x", "y", "z", "station"), (*options.reservoir.centre, 0.0, region), strict=True)
    columns |= {role: np.full(len(points), value) for role, value in same}


def grid_directions(points: Points, direction: Array, crs: str | None) -> Array:
    """Take the directions of a georeferenced file from true east and north to the grid's axes."""
    if points.along_grid or points.crs is None or crs is None or not direction[..., :2].any():
        return direction
    if not projection.available():
        points.warn(
            "projection",
            "directions were not turned from true to grid north: that needs the geo extra.",
        )
        return direction
    x, y = points.columns["x"], points.columns["y"]
    angle = np.nan_to_num(projection.true_north(x, y, crs))
    mirrored = np.linalg.det(np.nan_to_num(projection.jacobian(float(x[0]), float(y[0]), crs))) < 0
    done = "mirrored and turned" if mirrored else "turned"
    points.notes.append(
        f"directions {done} {np.degrees(angle.mean()):z.2f}° from true to grid north"
    )
    return rotate_clockwise(direction * (-1, 1, 1) if mirrored else direction, angle)


def outside_crop(points: Points, options: ReadOptions) -> InputError:
    """The error for a crop that holds none of these points."""
    extents = describe(points.columns["x"], points.columns["y"], options.reservoir)
    return InputError(
        f"{points.path}: no points are left inside {options.key('crop')}, which is in the "
        f"reservoir's coordinates. {extents}"
    )


def select(points: Points, options: ReadOptions, reservoir: ReservoirGeometry) -> None:
    """Leave out the points that the config excludes, and give the rest their elevation."""
    spec = options.spec
    points.drop(points.columns.pop("is_excluded"), "excluded")
    _apply_crop(points, options)
    for mask in spec.mask:
        _apply_mask(points, mask, reservoir)
    if spec.elevation is not None:
        x, y = points.columns["x"], points.columns["y"]
        points.columns["z"] = _elevation(options, reservoir, x, y)
    if isinstance(spec.elevation, GridFile):
        points.files.append(spec.elevation.file)
    points.drop(~np.isfinite(points.columns["z"]), "no elevation")


def _apply_crop(points: Points, options: ReadOptions) -> None:
    crop = options.spec.crop
    if crop is None:
        return
    outside = np.zeros(len(points), bool)
    for axis, span in ((points.columns["x"], crop.x), (points.columns["y"], crop.y)):
        if span:
            outside |= (axis < span[0]) | (axis > span[1])
    if outside.all() and not points.partial:
        raise outside_crop(points, options)
    points.drop(outside, "outside crop")


def _apply_mask(points: Points, mask: PointMask, reservoir: ReservoirGeometry) -> None:
    """Keep the points that pass a mask. Its thresholds are in its file's own unit."""
    grid = GridFile(file=mask.file, dataset=mask.dataset)
    x, y = points.columns["x"], points.columns["y"]
    values = sample_grid(grid, reservoir, x, y, nearest=True, convert=False)
    # A threshold of 0.8 must pass the float32 nearest to 0.8.
    low = -np.inf if mask.min is None else mask.min - 1e-7 * abs(mask.min)
    high = np.inf if mask.max is None else mask.max + 1e-7 * abs(mask.max)
    passes = (values >= low) & (values <= high)
    if mask.min is None and mask.max is None:
        passes &= values != 0
    points.files.append(mask.file)
    points.drop(~passes, f"masked by {mask.file.name}")


def find_reference(
    points: Points, options: ReadOptions, reservoir: ReservoirGeometry
) -> tuple[float, float, float] | None:
    """The place of the reference station. Call it before the crop, which may leave it out."""
    reference = options.spec.reference
    if reference is None:
        return None
    xs, ys, zs = (points.columns[axis] for axis in "xyz")
    if reference.x is None:
        keys.claim("reference.station", "reference.z")
        row = int(points.columns["is_reference"].argmax())
        if not points.columns["is_reference"][row]:
            raise InputError(
                f"{points.path}: the reference station {reference.station!r} has no coordinates. "
                f"Fill them in, or give {options.key('reference')}: {{x, y}}."
            )
        x, y = float(xs[row]), float(ys[row])
    else:
        keys.claim("reference")
        x, y = reference.x, reference.y
        row = int(np.argmin(np.where(np.isfinite(zs), np.hypot(xs - x, ys - y), np.inf)))
    z = float(zs[row]) if reference.z is None else reference.z
    if reference.z is None and options.spec.elevation is not None:
        heights = _elevation(options, reservoir, np.array([x, xs[row]]), np.array([y, ys[row]]))
        z = float(heights[int(np.isnan(heights[0]))])
    if not np.isfinite(z):
        raise InputError(
            f"{points.path}: the reference has no elevation. Set {options.key('reference.z')}."
        )
    named = f"station {reference.station!r} at" if reference.x is None else "the place"
    points.notes.append(f"relative to {named} x = {x:,.7g}, y = {y:,.7g}, z = {z:g}")
    return x, y, z


def resolve_reference_rows(points: Points, options: ReadOptions, place: tuple[float, ...]) -> None:
    """Drop the reference's own row if it has no sigma, and warn if it is not 0."""
    columns = points.columns
    own = np.hypot(columns["x"] - place[0], columns["y"] - place[1]) <= _AT_REFERENCE
    values = np.nan_to_num(points.values)
    shared = columns.get("sigma", np.full(len(points), np.nan))
    sigmas = np.array([columns.get(sigma_role(role), shared) for role in points.components])
    if (own & (np.abs(values) > 3 * np.nan_to_num(sigmas)).any(axis=0)).any():
        points.warn(
            "unknown-datum",
            f"the value at {options.key('reference')} is not 0, so the values may not be relative "
            "to it. If they are absolute, remove that key.",
        )
    points.drop(own & ~values.any(axis=0) & (sigmas == 0).any(axis=0), "reference station")


def _elevation(options: ReadOptions, reservoir: ReservoirGeometry, x: Array, y: Array) -> Array:
    elevation = options.spec.elevation
    if isinstance(elevation, GridFile):
        return sample_grid(elevation, reservoir, x, y)
    return np.full(len(x), elevation, float)
