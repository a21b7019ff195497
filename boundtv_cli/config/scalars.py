"""Converting a config's text to numbers, dates and choices. A ValueError says what is wrong."""

import datetime
import math
import operator
import re
from collections.abc import Mapping
from typing import Any

from boundtv_cli.core.parsing.dates import possible_dates
from boundtv_cli.core.parsing.decoding import fold
from boundtv_cli.core.parsing.numbers import has_ambiguous_separator, parse_number, tidy

_BOOLEANS = dict.fromkeys(("true", "yes", "on", "y", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "n", "0"), False
)
_LIMITS = {
    "above": (operator.gt, "above"),
    "least": (operator.ge, "at least"),
    "below": (operator.lt, "below"),
    "most": (operator.le, "at most"),
}
_PLAIN = re.compile(r"-?[0-9]{1,40}(\.[0-9]{1,40})?")  # which needs none of the care below
_MAX_NUMBER = 1e100  # a judgement: the squares and products of such numbers are still finite


def looks_like_path(text: str) -> bool:
    """Tell `depth: top.tif` from a mistyped number such as `depth: 100 m` or `1/3`."""
    return re.search(r"\.[A-Za-z]\w*$|[/\\].*[A-Za-z]", text) is not None and not re.fullmatch(
        r"[+-]?(\d*\.(e\d+|inf|nan)|[\d.,]+ *[a-z]+/[a-z]+)", tidy(text)
    )


def as_number(text: str, *, infinite: bool = False) -> float | None:
    """The number that `text` spells with either decimal mark, or None if it is no number."""
    if _PLAIN.fullmatch(text):
        return float(text)
    if "," in text and has_ambiguous_separator(text):
        raise ValueError(
            f"is {text}, which could be {text.replace(',', '.')} or {text.replace(',', '')}. "
            "Write one of those"
        )
    number = parse_number(text)
    if number is None:
        number = parse_number(text, ",")
    if number is None or (infinite and math.isinf(number)):
        return number
    if not abs(number) < _MAX_NUMBER:
        raise ValueError(f"is {text}, but must be a finite number, smaller than {_MAX_NUMBER:g}")
    return number


def as_integer(text: str) -> int | None:
    """The whole number that `text` spells, such as 200 or 1e4, or None."""
    if re.fullmatch(r"[+-]?[0-9]{1,40}", text):
        return int(text)
    if "." in text and has_ambiguous_separator(text):
        raise ValueError(f"is {text}. Write a whole number with no separator")
    number = as_number(text)
    return int(number) if number is not None and number.is_integer() else None


def as_boolean(text: str) -> bool | None:
    """True or false, in any of their usual spellings, or None."""
    return _BOOLEANS.get(fold(text))


def as_date(text: str) -> datetime.date | None:
    """The one date that `text` can mean, or None. A year or a month means its first day."""
    dates = sorted(set(possible_dates(text).values()))
    if len(dates) > 1:
        raise ValueError(f"is {text}, which could be {dates[0]} or {dates[1]}. Write one of those")
    return dates[0] if dates else None


def as_choice(text: str, choices: list[Any]) -> Any:
    """The choice that `text` spells, whatever its case and separators, or None."""
    if not choices:
        return None
    spelling = re.sub(r"[_ ]", "-", tidy(text))
    number = parse_number(text)
    return next((choice for choice in choices if choice in (spelling, number)), None)


def check_limits(value: object, metadata: Mapping[str, Any]) -> None:
    """Raise a ValueError if the value is a number outside the limits that its key declares."""
    for name, (holds, words) in _LIMITS.items():
        if name in metadata and isinstance(value, int | float) and not holds(value, metadata[name]):
            raise ValueError(f"is {value:g}, but must be {words} {metadata[name]:g}")
