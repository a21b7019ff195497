"""What kind of motion a raster holds, from its own labels and, failing those, from its name.

A label *states* a direction if it has a word that can mean nothing else (`vertical`), or a short
form that stands alone or beside a word for motion (`up`, `los_disp`). A short form among other
words, as in `los_humeros.tif`, is only a *hint*, and brings a warning.
"""

import dataclasses
import re

from boundtv_cli.core.errors import InputError
from boundtv_cli.core.kinds import KINDS, Kind
from boundtv_cli.readers.motion_raster import MotionRaster
from boundtv_cli.readers.points import ReadOptions
from boundtv_cli.readers.tables.headers import parse_header, stated_unit

_RATE = "vel|velo|velocity|velocities|rates?"
_DISPLACEMENT = "disp|displ|displacements?|def|defo|deformation|motion|cum|cumulative|timeseries|ts"
_MOTION = f"{_RATE}|{_DISPLACEMENT}|component|direction"
_FILLER = rf"{_MOTION}|\d+|geo|msk|mskd|masked|filt|mean|asc|desc|dsc|ll|utm|mm|cm|m|yr"
_DIRECTION_WORDS = {  # direction: (unambiguous words, short forms)
    "los": ("line of sight|lineofsight|range change", "[dv]?los|los(disp|vel)"),
    "up": ("vertical", "up|vert|ud|u d|up down|[uvd][uz]"),
    "east": ("eastward|east west", "east|ew|e w|[uv]e"),
    "north": ("northward|north south", "north|ns|n s|[uv]n"),
    "horizontal": ("horizontal", "hz|horz|horiz"),
}
_HINTS = ("los", "vert", "hz", "horz", "ew")
_TRACK_WORDS = f"asc|ascending|desc|dsc|descending|geo ({_RATE})|({_RATE})( filt)?( mskd)? geo"
"""Words that mark a file as that of one radar track, as in exports from MintPy and LiCSBAS."""
_DIRECTION_NAMES = {"los": "line-of-sight", "up": "vertical", "east": "east", "north": "north"}
_KIND_OF_DIRECTION: dict[str, Kind] = {"los": "los", "up": "uplift"}
_ANCILLARY_ROLES = {
    "sigma": "v?std|stdev|stddev|sd|sigma|err|error|uncertainty|standard deviation",
    "mask": "mask|flags?|valid|quality|qc",
    "lv_theta": "lv theta",
    "lv_phi": "lv phi",
    "incidence": "incidence|inc",
    "heading": "heading|track angle",
    "azimuth": "azimuth angle|^azimuth$",
    **{f"look_{axis}": f"(los|look) ({axis}|{axis[0]})" for axis in ("east", "north", "up")},
    "other": "coherence|coh|corr|^(height|hgt|dem|elevation)$",
}
_PHASE = "unw|unwrap|(un)?wrapped phase|phasefilt|topophase|diff pha|radians?"
_UNIT_HINTS = r"(un)?wrap\w*|phase|pha|phs|ifg|ifgram|igram|interferogram|fringes?|mm|cm"
"""Words that cast doubt on metres, though they may mean something else, as in `phase 2`."""
_POSITIVE_AWAY = re.compile(
    r"positive(?:(?!toward|negative|up)[^.;]){0,50}(away|down|subsid)|range (change|increase)"
    r"|(away from the \w+|downwards?|subsidence) (is |as )?positive"
)


@dataclasses.dataclass(frozen=True)
class _StatedDirection:
    """What a raster's labels, or else the name of its file, state of the direction of motion."""

    direction: str | None
    """A key of `_DIRECTION_WORDS`, or None if they state no single direction."""
    label: str
    """The label or file name that mentions a direction, even ambiguously. Empty if none does."""
    from_file_name: bool

    @property
    def says(self) -> str:
        """The start of a message that quotes the source."""
        return "its name says" if self.from_file_name else f"{self.label[:60]!r} says"


def resolve_motion(motion: MotionRaster, options: ReadOptions, default: str | None = None) -> None:
    """Set the raster's kind and role, and warn where its labels leave them or its sign in doubt.

    The config comes first, then the labels, then the file's name. `default` is the direction that
    the file's format holds unless it says otherwise, such as `los` for MintPy. A format with no
    default may hold any quantity, and is taken as vertical.
    """
    labels = [label for label in (motion.raster.name, *motion.raster.labels) if label]
    if not options.spec.unit and motion.raster.unit in ("", "1"):
        _resolve_unit(motion, options, labels[:3])
    stated = _direction_in_labels(labels) or _direction_in_name(motion, default)
    configured = _configured_kind(options) or ("los" if motion.raster.unit == "rad" else None)
    motion.kind = configured or _KIND_OF_DIRECTION.get(stated.direction or default or "up", "gnss")
    motion.kind_is_stated = bool(configured or stated.direction)
    if KINDS[motion.kind].direction == "axes":
        _resolve_horizontal(motion, options, stated)
    elif stated.direction:
        _report_direction(motion, options, stated, default)
    elif not configured:
        unclear = stated.label or _find_hint(motion, labels, default)
        _warn_if_direction_unclear(motion, options, unclear)
    _warn_if_positive_away(motion, options, labels)
    if not default:
        _resolve_velocity(motion, options, [_words(label) for label in labels[:3]])


def ancillary_role(name: str, labels: tuple[str, ...]) -> str | None:
    """The role of a grid beside the motion, such as sigma or mask, from its name or its labels."""
    for text in map(_words, (name, *labels)):
        for role, pattern in _ANCILLARY_ROLES.items():
            if _has(pattern, text):
                return role
    return None


def _words(label: str) -> str:
    """A label in lower case, with single blanks between its words and numbers."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", label[:500])
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def _has(pattern: str, text: str) -> bool:
    """Whether `text`, as `_words` gives it, holds one of these whole words or phrases."""
    return re.search(rf"\b({pattern})\b", text) is not None


def _configured_kind(options: ReadOptions) -> Kind | None:
    return options.spec.kind or ("los" if options.spec.look else None)


def _directions(text: str) -> list[str]:
    """The directions that a label states."""
    rest = " ".join(word for word in text.split() if not re.fullmatch(_FILLER, word))
    found = [
        direction
        for direction, (unambiguous, short) in _DIRECTION_WORDS.items()
        if _has(f"{unambiguous}|({short}) ({_MOTION})|({_MOTION}) ({short})", text)
        or re.fullmatch(short, rest)
        or (direction == "los" and re.search(r"\blos( \d+)*$", text))
    ]
    if "horizontal" in found and {"east", "north"} & set(found):
        found.remove("horizontal")
    return found


def _direction_in_labels(labels: list[str]) -> _StatedDirection | None:
    """The first label that states one direction, or else the first that states several."""
    ambiguous = None
    for label in labels:
        found = _directions(_words(label))
        if len(found) == 1:
            return _StatedDirection(found[0], label, from_file_name=False)
        if found and ambiguous is None:
            ambiguous = _StatedDirection(None, label, from_file_name=False)
    return ambiguous


def _direction_in_name(motion: MotionRaster, default: str | None) -> _StatedDirection:
    """What the file's name states. A dataset that is named as uplift overrides it."""
    name = motion.path.name
    found = _directions(_words(motion.path.stem))
    direction = found[0] if len(found) == 1 else None
    if direction in ("east", "north") and not _has(_MOTION, _words(name)):
        direction = None  # It may as well be the eastern tile of a mosaic.
    if not default and _has("uplift|subsidence|heave", _words(motion.raster.name)):
        direction = "up"
    return _StatedDirection(direction, name if found else "", from_file_name=True)


def _resolve_horizontal(
    motion: MotionRaster, options: ReadOptions, stated: _StatedDirection
) -> None:
    """Read the values as the east or the north component of a GNSS set."""
    direction, key = stated.direction, options.key("kind")
    if direction not in ("east", "north", "horizontal"):
        raise InputError(
            f"{motion.path} holds one value per pixel, and nothing labels it as east or north "
            f"motion, so {key} cannot be gnss. If it is, name the file so, as in east_velocity.tif."
        )
    motion.role = "north" if direction == "north" else "east"
    text = (
        f"{stated.says} that it is {direction} motion, so it was read as the {motion.role} "
        "component"
    )
    if not options.spec.kind and (stated.from_file_name or direction == "horizontal"):
        motion.warn("assumed-direction", f"{text}. If that is right, set {key}: gnss.")
    else:
        motion.notes.append(text)


def _report_direction(
    motion: MotionRaster, options: ReadOptions, stated: _StatedDirection, default: str | None
) -> None:
    """Note the stated direction, or warn if it differs from the config's or the format's."""
    direction = stated.direction
    assert direction is not None
    text = f"{stated.says} that it is {_DIRECTION_NAMES.get(direction, direction)} motion"
    name_overrides_format = (
        stated.from_file_name and default not in (None, direction) and not _configured_kind(options)
    )
    if _KIND_OF_DIRECTION.get(direction) != motion.kind:
        if not (stated.from_file_name and options.spec.kind):
            key = options.key("kind" if options.spec.kind else "look")
            motion.warn(
                "assumed-direction",
                f"{text}, but {key} makes it {motion.kind}. Remove that key, unless the label is "
                "out of date.",
            )
    elif name_overrides_format and not _says_only_vertical(motion.path.stem):
        motion.warn(
            "assumed-direction",
            f"its name suggests vertical motion, so it was read as uplift. Set "
            f"{options.key('kind')}: uplift to confirm that, or los.",
        )
    else:
        motion.notes.append(text)


def _says_only_vertical(name: str) -> bool:
    known = "|".join((_FILLER, *_DIRECTION_WORDS["up"]))
    return all(re.fullmatch(known, word) for word in _words(name).split())


def _find_hint(motion: MotionRaster, labels: list[str], default: str | None) -> str:
    """The first label, or else the file's name, that hints at another direction than `default`."""
    in_label = in_name = "|".join(hint for hint in _HINTS if hint != (default or "vert"))
    if not default:
        in_label += "|insar|interferogram|interferometric"
        in_name += f"|{_TRACK_WORDS}"
    for label in labels:
        if _has(in_label, _words(label)):
            return label
    return motion.path.name if _has(in_name, _words(motion.path.stem)) else ""


def _warn_if_direction_unclear(motion: MotionRaster, options: ReadOptions, label: str) -> None:
    if label:
        motion.warn(
            "assumed-direction",
            f"{label[:80]!r} leaves the direction of its motion in doubt, and it was read as "
            f"{motion.kind}. Set {options.key('kind')}: uplift for vertical motion, los for the "
            "line of sight.",
        )


def _warn_if_positive_away(motion: MotionRaster, options: ReadOptions, labels: list[str]) -> None:
    """Warn if a label counts motion as positive downward, or away from the satellite."""
    text = next(filter(_POSITIVE_AWAY.search, map(_words, labels)), None)
    if text and options.spec.sign == 1:
        motion.warn(
            "assumed-sign",
            f"it is labelled {text[:80]!r}, but motion was read as positive upward and toward the "
            f"satellite. If it counts the other way, set {options.key('sign')}: -1.",
        )


def _resolve_unit(motion: MotionRaster, options: ReadOptions, labels: list[str]) -> None:
    """Seek a missing unit in the labels and the file's name, where it may be that of phase."""
    texts = [_words(text) for text in (*labels, motion.path.name)]
    plain = (label for label in labels[:2] if not re.search(r"(?<![-^])\d", label))
    units = (stated_unit(label) or parse_header(label).unit for label in plain)
    is_length = any(_has(_MOTION, text) for text in texts[:-1])
    if unit := next((u for u in units if u and u.quantity in ("length", "angle")), None):
        motion.raster = dataclasses.replace(motion.raster, unit=unit.name)
    elif not is_length and any(_has(_PHASE, t) and not _has(f"{_MOTION}|m", t) for t in texts):
        motion.raster = dataclasses.replace(motion.raster, unit="rad")
    elif hint := next((text for text in texts if _has(f"{_PHASE}|{_UNIT_HINTS}", text)), None):
        motion.warn(
            "assumed-unit",
            f"it states no unit and was read in metres, but {hint[:60]!r} suggests phase or "
            f"another unit. Set {options.key('unit')}.",
        )


def _resolve_velocity(motion: MotionRaster, options: ReadOptions, texts: list[str]) -> None:
    """Read a velocity if a label says so, and warn if only the file's name does."""
    motion.stem = parse_header(motion.raster.name).stem
    quantity = next((text for text in texts if _has(f"{_RATE}|{_DISPLACEMENT}", text)), "")
    unit = stated_unit(options.spec.unit or motion.raster.unit)
    if motion.raster.dates is not None or (unit and unit.per_year):
        return
    if _has(_RATE, quantity) and not _has(_DISPLACEMENT, quantity):
        motion.stem = "velocity"
    elif not quantity and _has(_RATE, _words(motion.path.stem)) and not options.spec.unit:
        motion.warn(
            "assumed-unit",
            f"its name suggests a velocity, but it was read as a displacement in "
            f"{motion.raster.unit or 'm'}. Set {options.key('unit')}, such as mm/yr.",
        )
