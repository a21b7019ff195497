"""Every unit that boundtv reads, and its size in the base unit of its quantity.

| Quantity        | Base unit | Also read                                   |
|-----------------|-----------|---------------------------------------------|
| length          | m         | km, dm, cm, mm, um, ft, usft, in, mi        |
| angle           | rad       | mrad, urad, nrad, deg, arcsec               |
| pressure        | MPa       | Pa, kPa, GPa, bar, atm, psi, ksi, kgf/cm2   |
| compressibility | 1/MPa     | the inverse of any pressure                 |
| speed           | m/s       | km/s, ft/s                                  |
| slowness        | s/m       | us/ft, us/m (sonic logs)                    |
| density         | kg/m3     | g/cm3, lb/ft3                               |

Elastic moduli are pressures. A length, angle or pressure per year, month or day is a rate, whose
base unit is that of its quantity per year.
"""

import functools
import math
import re
from dataclasses import dataclass
from typing import Literal

from boundtv_cli.core.parsing.decoding import fold

Quantity = Literal["length", "angle", "pressure", "compressibility", "speed", "slowness", "density"]

# All of these are exact by definition.
DAYS_PER_YEAR = 365.25
PASCALS_PER_MPA = 1e6
GRAVITY = 9.80665
"""Standard gravity, in m/s²."""
_FOOT, _INCH, _POUND = 0.3048, 0.0254, 0.45359237  # in metres and kilograms, by definition
_PSI = _POUND * GRAVITY / _INCH**2 / PASCALS_PER_MPA

_SIZES: dict[Quantity, dict[str, float]] = {
    "length": {
        "m|meters?|metres?": 1.0,
        "km|kilometers?|kilometres?": 1e3,
        "dm": 0.1,
        "cm|centimeters?|centimetres?": 1e-2,
        "mm|millimeters?|millimetres?": 1e-3,
        "um|microns?|micrometers?|micrometres?": 1e-6,
        "ft|foot|feet|international[ _]f(oo|ee)t": _FOOT,
        "usft|ftus|us-ft|foot_us|us[ _]survey[ _]f(oo|ee)t": 1200 / 3937,
        "in|inch|inches": _INCH,
        "mi|miles?": 1609.344,
    },
    "angle": {
        "rad|radians?": 1.0,
        "mrad|milliradians?|mm/m": 1e-3,
        "urad|uradians?|micro[ -]?rad(ians?)?|um/m|mm/km": 1e-6,
        "nrad|nanorad|nanoradians?": 1e-9,
        "deg|degrees?|°": math.pi / 180,
        "arcsec|arcseconds?": math.pi / 180 / 3600,
    },
    # A trailing a or g marks absolute or gauge pressure, whose changes are the same.
    "pressure": {
        "mpa[ags]?|megapascals?": 1.0,
        "pa[ags]?|pascals?": 1e-6,
        "hpa|mbar|millibars?": 1e-4,
        "kpa[ags]?|kilopascals?": 1e-3,
        "gpa|gigapascals?": 1e3,
        "bars?[ag]?": 0.1,
        "kbars?": 100.0,
        "atm[ags]?|atmospheres?": 0.101325,
        "psi[ags]?": _PSI,
        "ksi|kpsi": 1e3 * _PSI,
        "mpsi": 1e6 * _PSI,
        r"kgf?/cm\^?2": GRAVITY / 100,
    },
    "speed": {"m/s(ec)?": 1.0, "km/s(ec)?": 1e3, "ft?/s(ec)?": _FOOT},
    "slowness": {"s/m": 1.0, "us(ec)?/m": 1e-6, "us(ec)?/f(t|oot)?": 1e-6 / _FOOT},
    "density": {
        r"kg?/m\^?3": 1.0,
        r"gm?/(cm?\^?3|cc|ml)|t/m\^?3": 1e3,
        r"lbs?/ft\^?3": _POUND / _FOOT**3,
    },
}
_PERIODS = {"a|y|yr|years?|annum": 1.0, "mo|months?": 12.0, "d|days?": DAYS_PER_YEAR}
_RATE = re.compile(r"(.+?)(?:\s*/\s*|[ _]per[ _]|[ _.·*](?=[a-z]+\^?-1$))([a-z]+)(?:\^?-1)?")
_INVERSE = re.compile(r"(?:1\s*/\s*|/|per[ _])(.+)|(.+?)\s*\^?-1")
_MAX_CHARACTERS = 40  # characters in the name of a unit; longer text is not searched for one


@dataclass(frozen=True)
class Unit:
    """A unit, under the name that a file or a config gave it."""

    name: str
    quantity: Quantity
    factor: float
    """The base units in one of it; for a rate, the base units per year."""
    per_year: bool = False


METRE = Unit("m", "length", 1.0)
RADIAN = Unit("rad", "angle", 1.0)
MEGAPASCAL = Unit("MPa", "pressure", 1.0)


@functools.lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit | None:
    """The unit that `text` spells, such as mm, µrad, cm/yr, psia, 1/bar or g/cm³, or None."""
    name = fold(text).replace("μ", "u").replace("−", "-")
    if len(name) > _MAX_CHARACTERS:
        return None
    for quantity, sizes in _SIZES.items():
        for pattern, factor in sizes.items():
            if re.fullmatch(pattern, name):
                return Unit(name, quantity, factor)
    return _parse_rate(name) or _parse_compressibility(name)


def _parse_rate(name: str) -> Unit | None:
    found = _RATE.fullmatch(name)
    base = parse_unit(found[1]) if found else None
    if found and base and not base.per_year and base.quantity in ("length", "angle", "pressure"):
        for pattern, periods_per_year in _PERIODS.items():
            if re.fullmatch(pattern, found[2]):
                return Unit(name, base.quantity, base.factor * periods_per_year, per_year=True)
    return None


def _parse_compressibility(name: str) -> Unit | None:
    found = _INVERSE.fullmatch(name)
    base = parse_unit(found[1] or found[2]) if found else None
    if base and base.quantity == "pressure" and not base.per_year:
        return Unit(name, "compressibility", 1 / base.factor)
    return None


def parse_length_unit(text: str) -> Unit | None:
    """The unit of length that `text` spells, or None for any other unit and for a rate."""
    unit = parse_unit(text)
    return unit if unit and unit.quantity == "length" and not unit.per_year else None


def size_of(name: str) -> float:
    """The base units in one of a unit that the code itself names, as in `size_of("psi")`."""
    unit = parse_unit(name)
    if unit is None:
        raise ValueError(f"{name!r} is not a unit")
    return unit.factor


def without_rate(unit: Unit) -> Unit:
    """The unit of which `unit` is a rate, such as mm for mm/yr. Any other unit is unchanged."""
    rate = _RATE.fullmatch(unit.name) if unit.per_year else None
    return (rate and parse_unit(rate[1])) or unit


def names_a_pressure(text: str) -> bool:
    """Whether any word of a label is a unit of pressure, as in `1e-6/psi`."""
    units = map(parse_unit, re.findall("[a-z]+", fold(text)))
    return any(unit is not None and unit.quantity == "pressure" for unit in units)


def rate(unit: str, per_year: bool) -> str:
    """`unit`, or `unit` per year if the data are velocities."""
    return f"{unit}/year" if per_year else unit
