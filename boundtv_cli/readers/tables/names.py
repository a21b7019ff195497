"""The usual headers of each role, as patterns for a header's stem (`Header.stem`)."""

import itertools
import re

from boundtv_cli.core.kinds import Kind
from boundtv_cli.core.units import Unit

_RATE = "v|vel|velo|velocity|rate"
_MOTION = f"u|d|disp|displ|displacement|def|deformation|motion|spost|{_RATE}"
ERROR = "sigma|σ|sig|std|stdev|stddev|sd|stderr|err|error|unc|uncertainty|standard(deviation|error)"
_AXES = {"east": "e|x|east|ew", "north": "n|y|north|ns", "up": "u|z|up|ud|vert|vertical"}
_DOWNWARD = "subsidence|settlement"
_UPLIFT = f"uplift|dh|{_DOWNWARD}|heave|(height|elevation)change"
_LOS = f"(mean)?({_MOTION})?los({_MOTION})?"
_VALUE = f"values?|{_UPLIFT}|{_LOS}|(mean)?({_MOTION})|tilt|obs|observed|observations?|data"
RARER_VALUE = (
    f"({_UPLIFT}|displacement|deformation)({_RATE})|dhdt|(cum|cumulative|total)({_UPLIFT}|{_MOTION})|(delta|δ)[hz]"
    f"|change(in)?(height|elevation)|({_UPLIFT}|displacement)[0-9]{{4,16}}"
)
HEIGHT = (
    "z|h|hgt|alt|altitude|level|rl|hoogte|höhe|hoehe|quota|cota"
    "|(ortho(metric)?|ellips(oid(al)?)?|adjusted|normal|reduced)?(height|elev|elevation|level)"
)
_PRESSURE_CHANGE = "(d|delta|δ)(p|pres|press|pressure)|(p|pressure)(change|increase)|overpressure"
_PRESSURE_FALL = "depletion|drawdown|pressure(drop|decline|depletion)"
_BOTTOM_HOLE = "[sfw]?bhp|sibhp|bottomholepressure|(reservoir|formation|static)pressure|pres|pabs"
_PRESSURE = (
    f"{_PRESSURE_CHANGE}|{_PRESSURE_FALL}|{_BOTTOM_HOLE}|p|press|(pore|gauge|field)?pressure"
    "|(mean|average|avg)(reservoir|field)?(p|pressure)|fpr"
)

PLACES = {
    "x": ("x", "easting|xcoord(inate)?|xutm|utm[xe]|utmeast(ing)?|pointx|projectionxcoordinate"),
    "y": ("y", "northing|ycoord(inate)?|yutm|utm[yn]|utmnorth(ing)?|pointy|projectionycoordinate"),
    "lon": ("lon", "long|longitude|lng"),
    "lat": ("lat", "latitude"),
    "date": ("date", "epoch|datetime|timestamp|yyyymmdd|decimalyear|decyear", "time"),
}
PLACES["x"] += ("r|radius|dist|distance|radialdistance|chainage|position",)
NAMES: dict[str, tuple[str, ...]] = {
    **PLACES,
    "z": ("z", "elev|elevation|height|alt|altitude|hgt"),
    "station": (
        "station",
        "site|name|benchmark|stationname|stationid|sta|bm",
        "id|pid|code|point",
    ),
    "value": ("value", _VALUE),
    "sigma": ("sigma", f"({_VALUE})?({ERROR})|({ERROR})({_VALUE})", "e|s"),
    "incidence": ("incidence", "inc|incangle|incidenceangle"),
    "heading": ("heading", "head|headingangle|trackangle"),
    "azimuth": ("azimuth", "az|azi|azimuthangle"),
    "lv_theta": ("lvtheta",),
    "lv_phi": ("lvphi",),
}
"""For each role, the patterns from the most telling to the least."""
FALLBACK_NAMES: dict[str, tuple[str, ...]] = {
    "station": (
        "(station|site|benchmark|bench|bm|point|pt|mark|monument|well|gauge|sensor|tiltmeter"
        "|instrument|peilmerk|punkt)(id|name|no|nr|number|code)?|stn|stat|dot|caposaldo",
    ),
    "height": (HEIGHT,),
    "sigma": (f"({HEIGHT}|{RARER_VALUE})({ERROR})|({ERROR})({HEIGHT}|{RARER_VALUE})",),
}
"""Headers that are tried only when every usual one has found its role."""
for _role, _axis in _AXES.items():
    _moved = f"({_MOTION}|tilt|t)({_axis})|({_axis})({_MOTION}|tilt)"
    NAMES[_role] = (_role, f"{_moved}|{_axis.split('|', 2)[2]}", _role[0], f"d({_axis})dt")
    NAMES[f"sigma_{_role}"] = (
        f"sigma{_role}",
        f"({ERROR}|s|e)({_axis}|{_moved})|({_axis}|{_moved})({ERROR})",
        f"s{_role[0]}d|({_axis})(stddeviation|standarddeviation)",
    )
    NAMES[f"look_{_role}"] = (f"look{_role}", f"(look|los|l|unit)({_axis})")

VALUE_NAMES: dict[Kind, tuple[str, ...]] = {
    "uplift": (*NAMES["value"], *NAMES["up"], RARER_VALUE),
    "los": (*NAMES["value"], RARER_VALUE),
    "pressure": (f"value|{_PRESSURE_CHANGE}", _PRESSURE, "obs|observed|data"),
}
"""The patterns of the role `value`, for the kinds that have other ones than those of `NAMES`."""
SIGMA_NAMES: dict[Kind, tuple[str, ...]] = {
    "pressure": ("sigma", f"({_PRESSURE}|value)?({ERROR})|({ERROR})({_PRESSURE}|value)"),
}
"""The same for the role `sigma`."""
KIND_NAMES: dict[Kind, str] = {"los": _LOS, "tilt": "tilt.*|.*tilt"}
"""The headers that tell a table's kind, where the config does not. The first kind found wins."""

_COORDINATE_PAIRS = (
    (("lon", "lat"), ("long", "lat"), ("longitude", "latitude")),
    (("x", "y"), ("easting", "northing")),
)
_RATE_WORDS = re.compile(
    r"(?<!le)(?<!ni)(?<!ra)vel|(?<!ib)(?<!cu)(?<!pa)(?<!eg)(?<!ne)rate|speed|(?<!de)trend|annual|yearly"
    r"|per(year|yr|annum)|[mc]myr|^d[a-z]{1,8}dt$|^s[enu]d$"
    rf"|^({ERROR}|s)?v([enuxyz]|east|north|up|los|vert)({ERROR})?$|^v({ERROR})$|^({ERROR})v$"
)


def is_rate(stem: str, unit: Unit | None = None) -> bool:
    """Whether a header names a velocity, or a velocity's sigma: `vel`, `dE/dt`, `v_std`, mm/yr."""
    return bool(unit and unit.per_year) or _RATE_WORDS.search(stem) is not None


def is_height(stem: str) -> bool:
    """Whether a header names a height or a coordinate, as against a change in one."""
    return re.fullmatch(f"{HEIGHT}|easting|northing", stem) is not None and stem not in ("z", "h")


def is_place(stem: str) -> bool:
    """Whether a header names a first coordinate, and so shows that its row is the header."""
    return re.fullmatch("|".join((*PLACES["x"], *PLACES["lon"], "east|e")), stem) is not None


def vendor_affix(stems: list[str]) -> tuple[str, str]:
    """What stands before and after both coordinates' names, as pnt does in pnt_lon and pnt_lat.

    Both are empty if the coordinates have their usual names, or if no one pair of headers fits.
    """
    if any(map(is_place, stems)):
        return "", ""
    known = "|".join(pattern for patterns in NAMES.values() for pattern in patterns)
    unknown = [stem for stem in stems if not re.fullmatch(known, stem)]
    for pairs in _COORDINATE_PAIRS:
        found = {
            (stem[: at.start()], stem[at.end() :])
            for stem, (x, y) in itertools.product(unknown, pairs)
            for at in re.finditer(x, stem)
            if stem[: at.start()] + y + stem[at.end() :] in unknown
        }
        if len(found) == 1:
            return found.pop()
    return "", ""


def is_downward(stem: str) -> bool:
    """Whether a header names a fall, which is often counted as positive."""
    return re.search(f"{_DOWNWARD}|{_PRESSURE_FALL}", stem) is not None


def is_increment(stem: str) -> bool:
    """Whether a header names the change since the previous survey."""
    return re.search("increment|previous|sincelast|prev$|interval", stem) is not None


def is_pressure_change(stem: str) -> bool:
    """Whether a header says that its pressures are changes."""
    return re.fullmatch(f"{_PRESSURE_CHANGE}|{_PRESSURE_FALL}", stem) is not None


def is_absolute_pressure(stem: str, unit: str) -> bool:
    """Whether a header, such as BHP, or a unit, such as psia, is that of a whole pressure."""
    return bool(re.fullmatch(_BOTTOM_HOLE, stem) or re.fullmatch("(psi|bars?|[km]pa)[ag]", unit))
