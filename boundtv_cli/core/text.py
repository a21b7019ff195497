"""Numbers and users' text, made fit for JSON, file names and people."""

import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def strict_json(value: Any) -> str:
    """JSON that any parser takes: NaN and infinity become null."""
    return json.dumps(_json_ready(value), indent=2, allow_nan=False) + "\n"


def _json_ready(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_ready(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def slug(text: str, length: int = 60) -> str:
    """A piece of a file name that is safe on every system and in a shell. May be empty."""
    return re.sub(r"[^A-Za-z0-9._=-]+", "_", text)[:length].strip("._=-")


def encodable(text: str) -> str:
    """`text` with escapes for what UTF-8 or HDF5 cannot hold, such as a path's stray bytes."""
    return text.replace("\0", r"\x00").encode("utf-8", "backslashreplace").decode()


def numbers(values: Iterable[float | None], digits: int = 3) -> list[str]:
    """Format values that stand side by side, such as a range or a column, in one form.

    They are written out, as -1,200,000 and -820,000, unless the largest is below 0.0001 or has
    over 12 figures: then all take its power of ten. All have the same decimals, which leave the
    largest `digits` significant ones.
    """
    given = [math.nan if value is None else float(value) for value in values]
    size = max((abs(value) for value in given if math.isfinite(value)), default=0.0)
    exponent = int(f"{size:.{digits - 1}e}".split("e")[1])  # once rounded, so 999.9 counts as 1000
    power = 0 if -4 <= exponent < 12 else max(exponent, -300)
    decimals = max(0, power - exponent + digits - 1)
    scaled = [value / 10.0**power for value in given]
    rounded, decimals = _rounded(scaled, digits, decimals)
    suffix = f"e{power}" if power else ""
    texts = (f"{value:,.{decimals}f}{suffix}" if value else "0" for value in rounded)
    return [text if math.isfinite(x) else "unknown" for text, x in zip(texts, rounded, strict=True)]


def _rounded(values: list[float], digits: int, decimals: int) -> tuple[list[float], int]:
    """The values rounded to `decimals`, and the fewest decimals that then show them all."""
    if not decimals:  # figures before the point are rounded off too
        values = [float(f"{x:.{digits}g}") for x in values]
    values = [round(x, decimals) for x in values]
    while decimals and all(round(x, decimals - 1) == x for x in values if math.isfinite(x)):
        decimals -= 1
    return values, decimals


def number(value: float | None, unit: str = "", digits: int = 3) -> str:
    """Format a value to a few significant digits, with its unit."""
    (text,) = numbers([value], digits)
    return text if text == "unknown" else f"{text} {unit}".rstrip()


def span(values: ArrayLike, unit: str = "", digits: int = 3) -> str:
    """The least and the greatest of `values` as "low to high", or one number if they read alike."""
    ends = numbers([np.nanmin(values), np.nanmax(values)], digits)
    return f"{' to '.join(dict.fromkeys(ends))} {unit}".rstrip()


def period_in_words(dates: Sequence[str]) -> str:
    """Ascending ISO days, months or years as a period, such as "3 May 2015 to June 2020"."""
    forms = "%Y", "%B %Y", "%d %B %Y"
    ends = dict.fromkeys([*dates[:1], *dates[-1:]])
    words = (format(np.datetime64(date).item(), forms[date.count("-")]) for date in ends)
    return " to ".join(text.lstrip("0") for text in words)


def counted(count: int, noun: str) -> str:
    """A count with its noun, in the plural unless it is 1."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
