"""Users' text in plots, where matplotlib's own font lacks a script such as Chinese or Japanese."""

import functools
from pathlib import Path

from matplotlib import font_manager, get_data_path
from matplotlib.artist import Artist
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from boundtv_cli.core.text import encodable

FAMILY = "DejaVu Sans"
"""The font that comes with matplotlib."""

_fallbacks: dict[str, FT2Font] = {}
"""The machine's fonts that some text has needed so far, by family."""


def drawable(text: str, length: int = 60) -> str:
    """A user's text on one line, cut to about `length`, that can be drawn without empty boxes.

    A character that no font on this machine has is written as its code point, such as <U+9727>.
    """
    pieces = [
        letter if letter.isascii() or _can_draw(letter) else f"<U+{ord(letter):04X}>"
        for letter in " ".join(encodable(text).split())
    ]
    if sum(map(len, pieces)) > length:
        keep = max(1, length // 2 // max(map(len, pieces)))
        pieces = [*pieces[:keep], "…", *pieces[-keep:]]
    return "".join(pieces)


def apply_fallbacks(artist: Artist) -> None:
    """Let a figure's texts, or one text, use the fonts that `drawable` has found."""
    if _fallbacks:
        for text in artist.findobj(Text):
            if not text.get_text().isascii():
                text.set_fontfamily([FAMILY, *_fallbacks])


@functools.cache
def _can_draw(letter: str) -> bool:
    """Whether some font has this character. A font of the machine's is noted as a fallback."""
    own = font_manager.get_font(Path(get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"))
    if any(font.get_char_index(ord(letter)) for font in (own, *_fallbacks.values())):
        return True
    for path in _system_fonts():
        try:
            font = FT2Font(path)
            # A "last resort" font has every character, as a box.
            if font.get_char_index(ord(letter)) and "resort" not in font.family_name.lower():
                font_manager.fontManager.addfont(path)
                _fallbacks[font.family_name] = font
                return True
        except (OSError, RuntimeError, ValueError):  # damaged, or made of bitmaps
            continue
    return False


@functools.cache
def _system_fonts() -> list[str]:
    """The machine's font files, regular sans-serif ones first.

    They are listed afresh, since matplotlib's own list misses fonts installed after its first use.
    """

    def rank(path: str) -> tuple[bool, bool, str]:
        name = Path(path).name.lower()
        styled = any(word in name for word in ("bold", "black", "light", "thin", "italic"))
        return styled, "serif" in name, name

    return sorted(font_manager.findSystemFonts(), key=rank)
