"""What kind of motion a raster holds, from its own labels and, failing those, from its name.

A label *tells* a direction if it has a word that can mean nothing else (`vertical`), or a short
form that stands alone or beside a word for motion (`up`, `los_disp`). A short form among other
words, as in `los_humeros.tif`, only *hints*, and brings a warning.
"""

import dataclasses
import re

from boundtv_cli.core.errors import InputError
from boundtv_cli.core.kinds import Kind
from boundtv_cli.readers.motion_raster import MotionRaster
from boundtv_cli.readers.points import ReadOptions
from boundtv_cli.readers.tables.headers import parse_header, stated_unit

_RATE = "vel|velo|velocity|velocities|rates?"
_SHIFT = "disp|displ|displacements?|def|defo|deformation|motion|cum|cumulative|timeseries|ts"
_MOTION = f"{_RATE}|{_SHIFT}|component|direction"
_FILLER = rf"{_MOTION}|\d+|geo|msk|mskd|masked|filt|mean|asc|desc|dsc|ll|utm|mm|cm|m|yr"
_WORDS = {  # direction: (words that tell anywhere, short forms)
    "los": ("line of sight|lineofsight|range change", "[dv]?los|los(disp|vel)"),
    "up": ("vertical", "up|vert|ud|u d|up down|[uvd][uz]"),
    "east": ("eastward|east west", "east|ew|e w|[uv]e"),
    "north": ("northward|north south", "north|ns|n s|[uv]n"),
    "horizontal": ("horizontal", "hz|horz|horiz"),
}
_HINTS = "los|vert|hz|horz|ew"
_TRACKS = f"asc|ascending|desc|dsc|descending|geo ({_RATE})|({_RATE})( filt)?( mskd)? geo"
"""What the names of one radar track's files hold, MintPy's and LiCSBAS's exports among them."""
_NAMES = {"los": "line-of-sight", "up": "vertical", "east": "east", "north": "north"}
_KINDS: dict[str, Kind] = {"los": "los", "up": "uplift"}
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
_AWAY = re.compile(
    r"positive(?:(?!toward|negative|up)[^.;]){0,50}(away|down|subsid)|range (change|increase)"
    r"|(away from the \w+|downwards?|subsidence) (is |as )?positive"
)


def words(label: str) -> str:
    """A label in lower case, with single blanks between its words and numbers."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", label[:500])
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def has(pattern: str, text: str) -> bool:
    """Whether `text`, as `words` gives it, holds one of these whole words or phrases."""
    return re.search(rf"\b({pattern})\b", text) is not None


def resolve_motion(motion: MotionRaster, options: ReadOptions, usual: str | None = None) -> None:
    """Set the scene's kind and role. `usual` is the direction that its format mostly holds."""
    raster, spec = motion.raster, options.spec
    labels = [label for label in (raster.name, *raster.labels) if label]
    told = [(label, found) for label in labels if (found := _told(words(label)))]
    in_name = not told
    told = told or [(motion.path.name, _told(words(motion.path.stem)))]
    label, found = next((one for one in told if len(one[1]) == 1), told[0])
    direction = found[0] if len(found) == 1 else None
    if in_name and direction in ("east", "north") and not has(_MOTION, words(label)):
        direction = None  # It may as well be the eastern tile of a mosaic.
    if in_name and not usual and has("uplift|subsidence|heave", words(raster.name)):
        direction, found = "up", []
    given = spec.kind or ("los" if spec.look else None)
    motion.kind = given or _KINDS.get(direction or usual or "up", "gnss")
    motion.kind_is_stated = bool(given or direction)
    says = f"{'its name' if in_name else repr(label[:60])} says"
    if motion.kind == "gnss":
        _settle_horizontal(motion, options, direction, says, doubtful=in_name and not given)
    elif direction and _KINDS.get(direction) != motion.kind:
        if not (in_name and spec.kind):
            key = options.key("kind" if spec.kind else "look")
            motion.warn(
                "assumed-direction",
                f"{says} that it is {_NAMES.get(direction, direction)} motion, but {key} makes it "
                f"{motion.kind}. Remove that key, unless the label is out of date.",
            )
    elif (
        in_name and usual and direction not in (None, usual) and not _is_plain(motion) and not given
    ):
        motion.warn(
            "assumed-direction",
            f"its name suggests vertical motion, so it was read as uplift. Set "
            f"{options.key('kind')}: uplift to confirm that, or los.",
        )
    elif direction:
        motion.notes.append(f"{says} that it is {_NAMES[direction]} motion")
    elif not given:
        _doubt_direction(motion, options, labels, label if found else "", usual)
    if spec.sign == 1 and (sign := next(filter(_AWAY.search, map(words, labels)), None)):
        motion.warn(
            "assumed-sign",
            f"it is labelled {sign[:80]!r}, but motion was read as positive upward and toward the "
            f"satellite. If it counts the other way, set {options.key('sign')}: -1.",
        )
    if not usual:
        _settle_quantity(motion, options, [words(label) for label in labels[:3]])


def _told(text: str) -> list[str]:
    """The directions that a label tells."""
    rest = " ".join(word for word in text.split() if not re.fullmatch(_FILLER, word))
    found = [
        direction
        for direction, (plain, short) in _WORDS.items()
        if has(f"{plain}|({short}) ({_MOTION})|({_MOTION}) ({short})", text)
        or re.fullmatch(short, rest)
        or (direction == "los" and re.search(r"\blos( \d+)*$", text))
    ]
    named = {"east", "north"} & set(found)
    return [direction for direction in found if direction != "horizontal" or not named]


def _is_plain(motion: MotionRaster) -> bool:
    """Whether the file's name says vertical motion and nothing else."""
    known = "|".join((_FILLER, *_WORDS["up"]))
    return all(re.fullmatch(known, word) for word in words(motion.path.stem).split())


def _settle_horizontal(
    motion: MotionRaster, options: ReadOptions, direction: str | None, says: str, doubtful: bool
) -> None:
    if direction not in ("east", "north", "horizontal"):
        raise InputError(
            f"{motion.path} holds one value per pixel, and nothing labels it as east or north "
            f"motion, so {options.key('kind')} cannot be gnss. If it is, name the file so, as in "
            "east_velocity.tif."
        )
    motion.role = "north" if direction == "north" else "east"
    text = f"{says} that it is {direction} motion, so it was read as the {motion.role} component"
    if doubtful or (direction == "horizontal" and not options.spec.kind):
        motion.warn(
            "assumed-direction", f"{text}. If that is right, set {options.key('kind')}: gnss."
        )
    else:
        motion.notes.append(text)


def _doubt_direction(
    motion: MotionRaster, options: ReadOptions, labels: list[str], unclear: str, usual: str | None
) -> None:
    """Warn if a label that tells no single direction suggests another than the one taken."""
    hints = "|".join(hint for hint in _HINTS.split("|") if hint != (usual or "vert"))
    own = hints if usual else f"{hints}|insar|interferogram|interferometric"
    found = [label for label in labels if has(own, words(label))]
    found += [motion.path.name] * has(
        hints if usual else f"{hints}|{_TRACKS}", words(motion.path.stem)
    )
    if label := unclear or next(iter(found), ""):
        motion.warn(
            "assumed-direction",
            f"{label[:80]!r} leaves the direction of its motion in doubt, and it was read as "
            f"{motion.kind}. Set {options.key('kind')}: uplift for vertical motion, los for the "
            "line of sight.",
        )


def _settle_quantity(motion: MotionRaster, options: ReadOptions, texts: list[str]) -> None:
    """Tell a rate or a phase from a displacement, where the unit does not."""
    raster, name = motion.raster, words(motion.path.stem)
    motion.stem = parse_header(raster.name).stem
    told = next((text for text in texts if has(f"{_RATE}|{_SHIFT}", text)), "")
    unit = stated_unit(options.spec.unit or raster.unit)
    if raster.dates is None and not (unit and unit.per_year):
        if has(_RATE, told) and not has(_SHIFT, told):
            motion.stem = "velocity"
        elif not told and has(_RATE, name) and not options.spec.unit:
            motion.warn(
                "assumed-unit",
                f"its name suggests a velocity, but it was read as a displacement in "
                f"{raster.unit or 'm'}. Set {options.key('unit')}, such as mm/yr.",
            )
    phase = any(has("unw|unwrap(ped)? phase", t) and not has(_MOTION, t) for t in (*texts, name))
    if phase and not told and not raster.unit and not options.spec.unit:
        motion.raster = dataclasses.replace(raster, unit="rad")
        motion.kind = "los" if motion.kind == "uplift" else motion.kind


def ancillary_role(name: str, labels: tuple[str, ...]) -> str | None:
    """What a grid beside the motion is for, going by its name or else its label, if that tells."""
    for text in map(words, (name, *labels)):
        for role, pattern in _ANCILLARY_ROLES.items():
            if has(pattern, text):
                return role
    return None
