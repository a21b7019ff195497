"""The `observations` section: its keys, and the rules that tie them."""

# ruff: noqa: RUF009  (`key` returns a dataclass field)

import codecs
import datetime
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from boundtv_cli.config.schema.common import (
    Auto,
    Box,
    Field,
    Problems,
    extent_problems,
    given,
    key,
    prefixed,
)
from boundtv_cli.core.choices import Misfit, Nuisance
from boundtv_cli.core.kinds import KINDS, Kind
from boundtv_cli.core.units import parse_length_unit, parse_unit

ROLES = (
    *("x", "y", "z", "lon", "lat", "value", "sigma", "date", "station"),
    *("east", "north", "up", "sigma_east", "sigma_north", "sigma_up"),
    *("look_east", "look_north", "look_up", "incidence", "heading", "azimuth"),
)
"""What a column of observations can stand for."""
_LOOK_KINDS = [name for name, kind in KINDS.items() if "incidence" in kind.columns]
UNIT_LENGTH_TOLERANCE = 0.02  # a look vector may miss length 1 by this much: two decimals' rounding


@dataclass(frozen=True, kw_only=True)
class Look:
    """One line of sight for a whole set, as angles in degrees or as a vector."""

    incidence: float | None = key("from the vertical", None)
    heading: float | None = key("flight direction, clockwise from north", None)
    azimuth: float | None = key("of the ground-to-satellite vector, anticlockwise from north", None)
    side: Literal["right", "left"] = key("the way the radar looks; used with heading", "right")
    east: float | None = key("or the ground-to-satellite unit vector", None)
    north: float | None = key("likewise", None)
    up: float | None = key("likewise", None)


@dataclass(frozen=True, kw_only=True)
class PointMask:
    """A grid file that selects points. A bare path keeps those where the file is not 0."""

    file: Path = key("a grid file, such as a coherence or a mask")
    dataset: str | None = key("the dataset, variable or column to take", None)
    min: float | None = key("keep points where the file holds at least this", None)
    max: float | None = key("keep points where the file holds at most this", None)


@dataclass(frozen=True, kw_only=True)
class Reference:
    """The station that a set's values are relative to. A bare name is `{station: name}`."""

    station: str | None = key("its name in the file's station column", None)
    x: float | None = key("or its place, in the reservoir's coordinates", None)
    y: float = key("likewise", 0.0)
    z: float | None = key("its elevation; default: that of the nearest point", None)


@dataclass(frozen=True, kw_only=True)
class Covariance:
    """Correlated noise: C = sigma² · exp(−distance / range), plus nugget² on the diagonal."""

    sigma: float | None = key("of the correlated part, in the set's unit", None, above=0)
    range: float | None = key("distance at which correlation falls to 1/e", None, above=0)
    nugget: float | None = key(
        "sigma of the uncorrelated part; default: the set's own sigmas, or 0", None, least=0
    )
    quiet: Box | None = key("estimate the three from this area, which must not deform", None)
    file: Path | None = key("or a full matrix, one row per row of data, in unit squared", None)


@dataclass(frozen=True, kw_only=True)
class ObservationSet:
    """One file of measurements, and how to read and weigh it."""

    file: Path = key("the data; the format is recognised from the file")
    name: str | None = key("default: the file's stem", None)
    kind: Kind | None = key("default: what the file states, or uplift", None)
    reservoir: str | None = key("pressure: the gauges' reservoir; default: the first", None)
    region: str | None = key("pressure: the readings are means over the region of this name", None)
    columns: dict[str, str | int] | None = key(
        "role → header name, HDF5 dataset or 1-based position", None
    )
    length_unit: str | None = key("of the file's coordinates; default m", None)
    unit: str | None = key("of its values and sigmas; default m (tilt: rad; pressure: MPa)", None)
    sigma: float | Auto | None = key(
        "in the set's unit; replaces a sigma column. auto rescales sigmas to the fit", None, above=0
    )
    sigma_floor: float | None = key("smaller sigmas are raised to it; same unit", None, above=0)
    covariance: Covariance | Auto | None = key("correlated noise; auto estimates it", None)
    sign: Literal[1, -1] = key("-1 for a file with the opposite convention", 1)
    nuisance: Nuisance = key(
        "unknown terms to fit; station: a constant per station of a series", "none"
    )
    misfit: Misfit = key("huber down-weights outliers", "l2")
    reference: Reference | None = key("the station that the values are relative to", None)
    look: Look | None = key("los: one look direction for every point", None)
    azimuth: float | None = key(
        "tilt: of the instrument's north (or only) axis, clockwise from north", None
    )
    elevation: Field | None = key("of the stations; replaces a z column", None)
    crs: str | None = key("of the file's coordinates, if it states none", None)
    geometry_file: Path | None = key(
        "look angles per pixel: MintPy's geometry, HyP3's lv_theta or LiCSAR's U file", None
    )
    exclude: tuple[str, ...] = key("leave out these stations, by name; one or a list", ())
    crop: Box | None = key("keep only the points inside", None)
    mask: tuple[PointMask, ...] = key("keep only the points that pass; one or a list", ())
    average: float | None = key("average the points in square blocks this wide", None, above=0)
    dates: tuple[datetime.date, datetime.date] | None = key(
        "[first, last]: the motion between them, also from velocities; "
        "with series, the span to keep",
        None,
    )
    series: bool = key("read every date of a cube, or of a table with a column per date", False)
    reference_date: datetime.date | None = key("a series is the motion since this date", None)
    date_order: Literal["dmy", "mdy"] | None = key("how to read 01/02/2024", None)
    dataset: str | None = key("the dataset, variable or sheet to read", None)
    nodata: float | None = key("another value that marks missing data", None)
    encoding: str | None = key("a text file's encoding; default: detected", None)
    decimal: Literal[".", ","] | None = key("the decimal mark; default: detected", None)


def observation_problems(spec: ObservationSet) -> Problems:
    """The keys of a set that are malformed, or that contradict one another."""
    yield from _spelling_problems(spec)
    yield from _measurement_problems(spec)
    if spec.crop:
        yield from prefixed("crop", extent_problems(spec.crop))
    if isinstance(spec.covariance, Covariance):
        yield from prefixed("covariance", _covariance_problems(spec.covariance))
        if spec.covariance.file and spec.average:
            yield "average", "cannot be used with covariance.file, which is for the file's rows"
    for n, mask in enumerate(spec.mask):
        if mask.min is not None and mask.max is not None and mask.min > mask.max:
            yield f"mask.{n}.min", "is above max, so no point would pass"
    if spec.reference and len(given(spec.reference, "station", "x")) != 1:
        yield "reference", "needs either station, or x (and y on a map)"
    if spec.dates and spec.dates[0] >= spec.dates[1]:
        yield "dates", "must be [first, last], with first the earlier"


def _spelling_problems(spec: ObservationSet) -> Problems:
    """The names of units and encodings that are not known."""
    if spec.unit and not parse_unit(spec.unit):
        yield (
            "unit",
            f"is {spec.unit!r}. Use m, cm, mm, ft, in, rad, urad, MPa, psi, or such as mm/yr",
        )
    if spec.length_unit and not parse_length_unit(spec.length_unit):
        yield (
            "length_unit",
            f"is {spec.length_unit!r}. Use m, km, ft, usft or mi. For degrees, give the "
            "columns the roles lon and lat",
        )
    if spec.encoding:
        try:
            codecs.lookup(spec.encoding)
        except (LookupError, ValueError):
            yield "encoding", f"is {spec.encoding!r}. Use a name such as utf-8, cp1251 or cp932"


def _measurement_problems(spec: ObservationSet) -> Problems:
    """The keys that do not suit what the set measures, or its stations."""
    if spec.look and spec.kind and spec.kind not in _LOOK_KINDS:
        yield (
            "look",
            f"is for kind: {' or '.join(_LOOK_KINDS)}, not {spec.kind}. Remove one of the two",
        )
    if spec.look and spec.look != Look(side="left"):  # a side alone goes with a heading column
        yield from prefixed("look", look_problems(spec.look, min_angles=1))
    if spec.kind and not KINDS[spec.kind].is_motion:
        for name in given(spec, "elevation", "reference"):
            yield name, f"is for motion of the ground, not for kind: {spec.kind}. Remove it"
    if spec.region is not None:
        if not (spec.kind and KINDS[spec.kind].is_gauge):
            yield "region", "is for means of pressure. Set kind: pressure, or pick points with crop"
        for name in ("crs", "crop", "mask", "average"):
            if getattr(spec, name):
                yield name, "is for places, and a region's means have none. Remove it"


def look_problems(look: Look, min_angles: int = 2) -> Problems:
    """What keeps a `look` section from giving one vector from the ground up to the satellite.

    One angle is enough where a file may hold the other.
    """
    angles = given(look, "incidence", "heading", "azimuth")
    vector = given(look, "east", "north", "up")
    if len(vector) == 3 and not angles:
        length = math.hypot(*(getattr(look, name) for name in vector))
        if abs(length - 1) > UNIT_LENGTH_TOLERANCE:
            yield "", f"has length {length:.3g}, but must be a unit vector"
        elif (look.up or 0) <= 0:
            yield "up", "points down. Give the vector from the ground to the satellite"
    elif vector or len(angles) < min_angles or {"heading", "azimuth"} <= set(angles):
        yield "", "needs incidence with one of heading and azimuth, or else east, north and up"
    elif 0 < (look.incidence or 0) < math.pi / 2:
        yield "incidence", f"is {look.incidence:g}, which looks like radians. Give degrees"
    elif not 0 <= (look.incidence or 0) < 90:
        yield "incidence", f"is {look.incidence:g}, but must be 0 to 90 degrees from the vertical"


def _covariance_problems(covariance: Covariance) -> Problems:
    stated = given(covariance, "sigma", "range", "nugget")
    ways = bool(stated) + len(given(covariance, "quiet", "file"))
    if ways != 1 or (stated and stated[:2] != ["sigma", "range"]):
        yield "", "needs one of: sigma and range (nugget is optional); quiet; file"
    if covariance.quiet:
        if not given(covariance.quiet, "x", "y"):
            yield "quiet", "needs x, y or both"
        yield from prefixed("quiet", extent_problems(covariance.quiet))
