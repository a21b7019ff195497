"""Numbers and users' text, made fit for JSON, file names and people."""

import datetime
import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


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


def number(value: float | None, unit: str = "", digits: int = 3) -> str:
    """Format a value to a few significant digits, with its unit."""
    if value is None or not math.isfinite(value):
        return "unknown"
    text = f"{float(f'{value:.{digits}g}') + 0.0:g}"
    short = re.sub(r"e\+?(-?)0*", r"e\1", text)
    return f"{short} {unit}".rstrip()


def period_in_words(dates: Sequence[str]) -> str:
    """Ascending ISO dates as a period, such as "3 May 2015 to 1 June 2020". Empty without any."""
    ends = dict.fromkeys(map(datetime.date.fromisoformat, [*dates[:1], *dates[-1:]]))
    return " to ".join(f"{date.day} {date:%B %Y}" for date in ends)


def counted(count: int, noun: str) -> str:
    """A count with its noun, in the plural unless it is 1."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
