"""A column header as a name and a unit."""

import functools
import re
from dataclasses import dataclass

from boundtv_cli.core.parsing.decoding import fold
from boundtv_cli.core.units import Unit, parse_unit

_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_DEGREES = re.compile(r"(decimal )?(deg(rees?)?|°)[ _]?(e|n|east|north)?|dd")


@dataclass(frozen=True)
class Header:
    """What a header says: a name, and perhaps a unit."""

    stem: str
    """Lower case, with only its letters and digits."""
    unit: Unit | None = None
    remark: str = ""
    """Text in brackets that is not a known unit."""


def stated_unit(text: str) -> Unit | None:
    """A unit as headers and attributes spell it: also mm_yr, `in mm` and degrees_east."""
    text = fold(text).removeprefix("in ")
    if _DEGREES.fullmatch(text):
        text = "deg"
    return parse_unit(text) or parse_unit(re.sub(r"[_ .]|(?<=m)(?=yr$)", "/", text))


@functools.lru_cache(maxsize=4096)
def parse_header(text: str) -> Header:
    """Read `Uplift (mm)`, `r_km`, `vel [mm/yr]`, `uplift, mm` and the like."""
    text = fold(text[:200])
    unit, remark = None, ""
    for inside in _BRACKETS.findall(text):
        found = next(filter(None, map(stated_unit, [inside, *re.split("[,;]", inside)])), None)
        unit, remark = unit or found, remark if found else inside.strip()
    text = _BRACKETS.sub(" ", text).strip()
    for gap in re.finditer(r"[\s_,/.-]+", text):
        if gap.start() and (suffix := stated_unit(text[gap.end() :])):
            if suffix.name.startswith("atm") and not re.search(r"^d?p|pres|hp", text):
                break  # as in los_atm, the atmosphere's share of a value
            unit, text = unit or suffix, text[: gap.start()].removesuffix("_in")
            break
    return Header(re.sub(r"[\W_]", "", text), unit, "" if unit else remark)
