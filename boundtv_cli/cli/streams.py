"""Printing to the standard streams, such that no closed or narrow one can end a command."""

import codecs
import errno
import io
import os
import re
import sys
import unicodedata
from contextlib import suppress

import click

_READER_GONE = {errno.EPIPE, errno.EIO, errno.EBADF, errno.EINVAL}
_SIGNS = {"−": "-", "≤": "<=", "≥": ">=", "≈": "~", "‖": "||", "∞": "inf", "→": "->", "·": "*"}


def echo(text: str, *, err: bool = False, nl: bool = True) -> None:
    """Print a line. Once nobody reads the stream, it is sent to the null device."""
    try:
        click.echo(text, err=err, nl=nl)
    except OSError as error:
        if not err and error.errno not in _READER_GONE:  # such as a full disk under `> list.txt`
            raise
        with suppress(OSError, ValueError):
            _discard((sys.stderr if err else sys.stdout).fileno())


def warn(text: str) -> None:
    """Print a warning on standard error."""
    echo(f"Warning: {text}", err=True)


def spell_out_unencodable() -> None:
    """Have the output streams spell out what their encoding lacks, as cp1252 does α."""
    codecs.register_error("boundtv", _spelt_out)
    for stream in (sys.stdout, sys.stderr):
        # A UTF-8 stream that passes on the raw bytes of a file's name can already take any text.
        if isinstance(stream, io.TextIOWrapper) and (
            stream.errors == "strict" or codecs.lookup(stream.encoding).name != "utf-8"
        ):
            stream.reconfigure(errors="boundtv")


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """ASCII for the first character at fault: `alpha` for α, `^-4` for ⁻⁴, or else an escape."""
    assert isinstance(error, UnicodeEncodeError)
    text, at = error.object, error.start
    name = unicodedata.name(text[at], "")
    if greek := re.fullmatch(r"GREEK \w+ LETTER (\w+)", name):
        word = greek[1].lower().replace("lamda", "lambda")
        return word.title() if text[at].isupper() else word, at + 1
    plain = unicodedata.normalize("NFKC", text[at])
    if name.startswith("SUPERSCRIPT") and "SUPERSCRIPT" not in unicodedata.name(text[at - 1], ""):
        plain = f"^{plain}"
    plain = plain.translate(str.maketrans(_SIGNS))
    return plain.encode("ascii", "backslashreplace").decode(), at + 1


def fill_closed_streams() -> None:
    """Give a closed standard stream the null device, or the next file opened would become it."""
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        try:
            os.fstat(number)
        except OSError:
            _discard(number)
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w" if number else "r"))  # noqa: PTH123, SIM115


def _discard(number: int) -> None:
    """Point this file descriptor at the null device."""
    null = os.open(os.devnull, os.O_RDWR)
    if null == number:
        os.set_inheritable(number, True)
    else:
        os.dup2(null, number)
        os.close(null)
