"""Numbers as people type them."""

import re
import unicodedata

_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−‐‑‒–—﹣", "-") | dict.fromkeys("\u200b\u200e\u200f\ufeff") | {"’": "'"}
)
_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?|[+-]?\.?(inf|infinity|nan)")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ '_.,])\d{3}(\1\d{3})*(?:(?!\1)[.,]\d*)?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MAX_CHARACTERS = 400  # characters; the largest double has 309 digits


def tidy(text: str) -> str:
    """Replace typographic minus signs, wide digits and odd spaces by their ASCII forms."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    return text.strip().lower()


def parse_number(text: str, decimal: str = ".") -> float | None:
    """The number that `text` spells with this decimal mark, or None."""
    text = tidy(text)
    if len(text) > _MAX_CHARACTERS:
        return None
    grouped = _GROUPED.fullmatch(text)
    if grouped and grouped[1] != decimal:
        text = text.replace(grouped[1], "")
    if decimal == ",":
        if "." in text:
            return None
        text = text.replace(",", ".")
    if not _PLAIN.fullmatch(text):
        return None
    return float(text.replace("d", "e").replace(".i", "i").replace(".n", "n"))


def has_ambiguous_separator(text: str) -> bool:
    """Whether the mark in `text` could be decimal or group thousands, as in 1,500."""
    return _AMBIGUOUS.fullmatch(tidy(text)) is not None
