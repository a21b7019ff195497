"""The decoding of every text file that boundtv reads, whatever its encoding and line ends."""

import codecs
import unicodedata
from pathlib import Path

from boundtv_cli.core import keys
from boundtv_cli.core.errors import InputError

FALLBACK = "cp1252"
"""The encoding of text that is not Unicode: that of Windows in Western Europe."""
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_file(path: Path, limit: int) -> None:
    """Refuse what is not a readable regular file of 1 to `limit` bytes."""
    try:
        if not path.exists():
            raise InputError(
                f"{path}: no such file. Paths in a config are relative to the config's folder."
            )
        if not path.is_file():
            raise InputError(f"{path} is a folder or a device. Name a file.")
        size = path.stat().st_size
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    if size == 0:
        raise InputError(f"{path} is empty.")
    if size > limit:
        raise InputError(
            f"{path} holds {size / 2**20:,.1f} MiB, above the limit of {limit / 2**20:,.0f} MiB "
            "for this kind of file. Check that it is the right file, or cut it down."
        )


def decode(data: bytes, path: Path, encoding: str | None = None) -> tuple[str, str]:
    """Return the text, with Unix line ends, and the name of the encoding it was read in.

    Text that is neither marked nor valid UTF-8 is read as `FALLBACK`. Digits and ASCII names are
    the same in every Windows code page, so only other letters can come out wrong.
    """
    stated = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), encoding)
    if encoding and stated and codecs.lookup(encoding).name[:5] == codecs.lookup(stated).name[:5]:
        keys.claim("encoding")  # utf-8 agrees with the mark of utf-8-sig
    name = stated or _unmarked_utf16(data) or "utf-8"
    try:
        text = data.decode(name)
    except (LookupError, UnicodeError) as error:
        if name != "utf-8" or stated:
            raise InputError(f"{path} is not {name} text ({error}). Save it as UTF-8.") from error
        text, name = data.decode(FALLBACK, errors="replace"), FALLBACK
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is neither text nor a format that boundtv knows.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, name


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def fold(name: str) -> str:
    """A name without its case, compatibility forms, invisible characters and outer blanks."""
    text = unicodedata.normalize("NFKC", name)
    return "".join(c for c in text if unicodedata.category(c) != "Cf").strip().casefold()
