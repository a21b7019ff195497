"""Map projections. pyproj is needed only where two of them differ."""

import functools
import importlib.util
import re
from typing import Any

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError, require

LON_LAT = "EPSG:4326"
MAX_COORDINATE = 1e12  # No map reaches so far, in any unit.
_STEP_DEGREES = 1e-5  # The step of finite differences: about a metre, far above rounding.
_MAX_AREA_ERROR, _MAX_LENGTH_ERROR = 0.02, 0.03
"""The distortions that bring a warning. A judgement: surveys seldom give a volume any better,
and national and continental grids stay below them within their own area."""
_SAME_METRES = 1.0  # Two definitions that place a point this close are one. A judgement.
_MAX_EXACT_POINTS = 50_000  # With more, true north is interpolated, to save time. A judgement.
_MAX_FIT_RADIANS = 1e-6  # The interpolation's largest error; real look angles are far less exact.
_WEB_MERCATOR = ("EPSG:3857", "EPSG:900913", "EPSG:3785")
_SPHERE_RADIUS = 6378137.0  # Web Mercator's, in metres, by definition.


def canonical(crs: str) -> str:
    """One spelling for an EPSG code, and any other definition as it is."""
    if crs.upper().endswith("CRS84"):
        return LON_LAT
    code = re.fullmatch(r"(?:(?:urn:ogc:def:crs:)?epsg[: ]*(?:[\d.]+:)?)?(\d+)", crs.strip(), re.I)
    if not code and not available():  # Well-known text may end in its own code.
        code = re.search(r'(?:AUTHORITY|ID)\["EPSG", ?"?(\d+)"?\]\s*\]\s*$', crs)
    return f"EPSG:{code[1]}" if code else crs


def usable_crs(crs: str | None, where: object) -> str | None:
    """A projection that a file only suggests, or None with a warning if pyproj would be needed."""
    if crs and not available() and not canonical(crs).startswith("EPSG:"):
        findings.warn(
            "projection",
            f"{where}: its projection needs the geo extra, and was ignored. Its coordinates were "
            "taken for the reservoir's.",
        )
        return None
    return crs


def short(crs: str) -> str:
    """A projection's code or name, for a message."""
    if len(crs) < 80:
        return canonical(crs)
    return repr(_crs(crs).name if available() else f"{crs[:60]}...")


def available() -> bool:
    """Whether pyproj is installed."""
    try:
        return importlib.util.find_spec("pyproj") is not None
    except (ImportError, ValueError):
        return False


def is_geographic(crs: str) -> bool:
    """Whether the coordinates are longitude and latitude."""
    return canonical(crs) == LON_LAT or (available() and bool(_crs(crs).is_geographic))


def metres_per_unit(crs: str) -> float:
    """The size of a projection's unit of length."""
    return float(_crs(crs).axis_info[0].unit_conversion_factor) if available() else 1.0


def same(first: str, second: str) -> bool:
    """Whether two definitions are of one projection."""
    if canonical(first) == canonical(second):
        return True
    return available() and bool(_crs(first).equals(_crs(second), ignore_axis_order=True))


def resolve_crs(stated: str | None, given: str | None, where: object) -> str | None:
    """The projection that the file `stated` or the config has `given`. Raise if they conflict."""
    if stated and given and not same(stated, given):
        if (is_geographic(stated) and is_geographic(given)) or _equivalent(stated, given):
            return given
        raise InputError(
            f"{where} states that it is in {short(stated)}, but the config gives its crs as "
            f"{short(given)}. Remove that key: the model's own projection is reservoir.crs."
        )
    return stated or given


def _equivalent(stated: str, given: str) -> bool:
    """Whether `given` is the stated projection under other names, or with the datum it lacks."""
    if not available() or is_geographic(stated) or is_geographic(given):
        return False
    area = _crs(given).area_of_use
    if area is None:
        return False
    lon, lat = np.array([area.west, area.east]), np.array([area.south, area.north])
    x, y = transform(lon, lat, LON_LAT, given)
    moved = np.subtract(transform(x, y, given, stated), (x, y))
    datum = _crs(stated).datum
    unnamed = datum is None or re.search("unknown|undefined|not specified", datum.name, re.I)
    if unnamed:  # Compare the formulas alone, each on its own ellipsoid.
        own, other = (
            transform(lon, lat, _crs(c).geodetic_crs.to_wkt(), c) for c in (stated, given)
        )
        moved = np.subtract(own, other)
    return bool(np.abs(moved).max() < _SAME_METRES)


def from_parameters(attrs: dict[str, Any], where: object) -> str | None:
    """The projection of a CF grid mapping that has no well-known text."""
    cure = "Set its crs to a code such as EPSG:32633."
    if not available():
        if attrs.get("grid_mapping_name") != "latitude_longitude":
            findings.warn(
                "projection",
                f"{where}: its grid mapping needs the geo extra, and was ignored. {cure}",
            )
        return None
    import pyproj

    try:
        return str(pyproj.CRS.from_cf(attrs).to_wkt())
    except (pyproj.exceptions.CRSError, KeyError, ValueError, TypeError) as error:
        findings.warn(
            "projection", f"{where}: its grid mapping was ignored ({str(error)[:100]}). {cure}"
        )
        return None


def working_crs(source: str, target: str | None, x: Array, y: Array, where: object) -> str:
    """The reservoir's projection `target`, or else the file's. Raise unless it is in metres."""
    chosen = target or source
    if _in_metres(chosen):
        return chosen
    example = "such as the local UTM zone"
    if is_geographic(source) and np.isfinite(x).any() and np.isfinite(y).any():
        example = f"such as {_utm_zone(x, y)}"
    state = f"reservoir.crs ({short(target)}) is not in metres" if target else "the model has none"
    raise InputError(
        f"{where} has the coordinate system {short(source)}, and {state}. Set reservoir.crs to "
        f"the projection of reservoir.x and y, in metres, {example}."
    )


def transform(x: Array, y: Array, source: str, target: str) -> tuple[Array, Array]:
    """Transform (east, north) from `source` to `target`. NaN marks points outside its domain."""
    if same(source, target):
        return x, y
    pair = _transformer(source, target).transform(_pyproj_input(x), _pyproj_input(y))
    east, north = (np.where(np.isfinite(v), v, np.nan).reshape(x.shape) for v in pair)
    return east, north


def from_geocentric(xyz: Array) -> Array:
    """Longitude, latitude and ellipsoidal height of (3, N) Earth-centred positions in metres."""
    geodetic = _transformer("EPSG:4978", "EPSG:4979").transform(*map(_pyproj_input, xyz))
    return np.where(np.isfinite(geodetic), geodetic, np.nan).reshape(xyz.shape)


def project(
    x: Array, y: Array, source: str, target: str | None, where: object
) -> tuple[Array, Array]:
    """Bring a file's coordinates into the reservoir's."""
    if is_geographic(source) and ((np.abs(y) > 90).any() or (np.abs(x) > 360).any()):
        raise InputError(
            f"{where}: longitude runs from {np.nanmin(x):g} to {np.nanmax(x):g} and latitude "
            f"from {np.nanmin(y):g} to {np.nanmax(y):g}, which is off the globe. Are they "
            "swapped, or in metres?"
        )
    return transform(x, y, source, working_crs(source, target, x, y, where))


def true_north(x: Array, y: Array, crs: str) -> Array:
    """The angle from the y axis to true north at each point, in radians, positive towards x."""
    fitted = _fitted_north(x, y, crs) if len(x) > _MAX_EXACT_POINTS else None
    return _exact_north(x, y, crs) if fitted is None else fitted


def _fitted_north(x: Array, y: Array, crs: str) -> Array | None:
    """True north from a biquadratic fit to some 500 points, or None if that fits them badly."""
    u, v = ((axis - axis.min()) / (np.ptp(axis) or 1) for axis in (x, y))
    sample = np.linspace(0, len(x) - 1, 499).astype(int)
    sample = np.r_[sample, u.argmin(), u.argmax(), v.argmin(), v.argmax()]
    exact = _exact_north(x[sample], y[sample], crs)
    if not np.isfinite(exact).all():
        return None
    terms = np.polynomial.polynomial.polyvander2d(u[sample], v[sample], (2, 2))
    fit = np.linalg.lstsq(terms, exact, rcond=None)[0]
    if np.abs(terms @ fit - exact).max() >= _MAX_FIT_RADIANS:
        return None
    a, b, c = (p + v * (q + v * r) for p, q, r in fit.reshape(3, 3))
    return np.asarray(a + u * (b + u * c))


def _exact_north(x: Array, y: Array, crs: str) -> Array:
    """True north from a small step along each point's meridian, towards the equator."""
    lon, lat = transform(x, y, crs, LON_LAT)
    step = np.where(lat > 0, -_STEP_DEGREES, _STEP_DEGREES)
    x0, y0 = transform(lon, lat, LON_LAT, crs)
    x1, y1 = transform(lon, lat + step, LON_LAT, crs)
    return np.asarray(np.arctan2((x1 - x0) / step, (y1 - y0) / step))


@functools.lru_cache(maxsize=32)
def jacobian(x: float, y: float, crs: str) -> Array:
    """∂(x, y)/∂(east, north) at a place: map metres per metre on the ground. NaN off the map.

    Its singular values are the scale factors, and its determinant is negative on a mirrored map.
    """
    if not available():
        stretch = np.cosh(min(abs(y) / _SPHERE_RADIUS, 10))
        return np.eye(2) * (stretch if canonical(crs) in _WEB_MERCATOR else 1)
    parsed = _crs(crs)
    if parsed.geodetic_crs is None:  # a local engineering grid
        return np.eye(2)
    lon, lat = transform(np.array([x]), np.array([y]), crs, LON_LAT)
    lons, lats, _ = parsed.get_geod().fwd([lon[0]] * 3, [lat[0]] * 3, [90, 0, 0], [1, 1, 0])
    ends = np.array(transform(np.array(lons), np.array(lats), LON_LAT, crs))
    return np.asarray(ends[:, :2] - ends[:, 2:])


def warn_if_distorted(x: float, y: float, crs: str, *, stated: bool) -> None:
    """Warn if the model's projection is not a true map around its centre (x, y).

    `stated` says that the projection is `reservoir.crs`, and was not taken over from a file.
    """
    name = f"reservoir.crs ({short(crs)})" if stated else f"The data's projection ({short(crs)})"
    cure = "Set reservoir.crs to {}, and give reservoir.x and y in it."
    try:
        in_metres = _in_metres(crs)
    except InputError:  # Plain x and y need no projection, so this is no reason to stop.
        findings.warn(
            "projection",
            f"{name} is not a known projection. {cure.format('a code such as EPSG:32633')}",
        )
        return
    if not in_metres:
        zone = "a projection in metres"
        findings.warn(
            "projection",
            f"{name} is not in metres, but x and y are read as such. {cure.format(zone)}",
        )
        return
    matrix = jacobian(x, y, crs)
    if not np.isfinite(matrix).all():
        return
    area, scales = np.linalg.det(matrix), np.linalg.svd(matrix, compute_uv=False)
    stretch = scales[np.abs(scales - 1).argmax()]
    if abs(abs(area) - 1) > _MAX_AREA_ERROR or abs(stretch - 1) > _MAX_LENGTH_ERROR:
        problem = (
            f"distorts the reservoir: it scales lengths there by {stretch:.3g} and areas by "
            f"{abs(area):.3g}, but not depths, so volumes and pressures are wrong"
        )
    elif area < 0 or matrix[1, 1] < 0:
        problem = (
            f"has axes that do not run east and north, so maps are "
            f"{'mirrored' if area < 0 else 'upside down'}. Directions are corrected only in sets "
            "that have lon and lat or a crs of their own"
        )
    else:
        return
    zone = "the local UTM zone"
    if available():
        zone = _utm_zone(*transform(np.array([x]), np.array([y]), crs, LON_LAT))
    findings.warn("projection", f"{name} {problem}. {cure.format(zone)}")


def is_utm(crs: str) -> bool:
    """Whether a code is that of a UTM zone on WGS 84, which is known without pyproj."""
    return re.fullmatch(r"EPSG:32[67]([0-5]\d|60)", canonical(crs)) is not None


def _in_metres(crs: str) -> bool:
    return not is_geographic(crs) and metres_per_unit(crs) == 1


def _utm_zone(lon: Array, lat: Array) -> str:
    zone = int((np.nanmedian(lon) + 180) % 360 // 6) + 1
    return f"EPSG:{(32600 if np.nanmedian(lat) >= 0 else 32700) + zone} (UTM zone {zone})"


def _pyproj_input(values: Array) -> Any:
    """Values for pyproj, which would take an array of one element for a scalar."""
    return values.ravel().tolist() if values.size == 1 else values


@functools.lru_cache(maxsize=32)
def _crs(crs: str) -> Any:
    pyproj = require("pyproj", "geo", "Changing between projections")
    try:
        parsed = pyproj.CRS.from_user_input(canonical(crs))
    except pyproj.exceptions.CRSError:
        parsed = None
    if parsed is None or not parsed.axis_info:
        raise InputError(
            f"The crs {crs[:80]!r} is not a known projection. Give a code such as EPSG:32633."
        )
    return parsed


@functools.lru_cache(maxsize=32)
def _transformer(source: str, target: str) -> Any:
    pyproj = require("pyproj", "geo", f"Projecting from {source[:40]} to {target[:40]}")
    try:
        return pyproj.Transformer.from_crs(_crs(source), _crs(target), always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"There is no way from {short(source)} to {short(target)}. Check both crs keys."
        ) from error
