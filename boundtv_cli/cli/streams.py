"""Printing to the standard streams, such that no closed or narrow one can end a command.

On a terminal, lines break between words and may have colour. In a log they stay whole and plain.
"""

import codecs
import errno
import io
import os
import re
import shutil
import sys
import textwrap
import unicodedata
from contextlib import suppress
from typing import TextIO

import click

from boundtv_cli.core.codes import SEVERE

_READER_GONE = {errno.EPIPE, errno.EIO, errno.EBADF, errno.EINVAL}
_SIGNS = {"−": "-", "≤": "<=", "≥": ">=", "≈": "~", "‖": "||", "∞": "inf", "→": "->", "·": "*"}


def echo(text: str, *, err: bool = False, colour: str | None = None) -> None:
    """Print lines for people to read. `colour` is for the label before the first colon."""
    stream = sys.stderr if err else sys.stdout
    # A name from a user's file must not move the cursor or recolour the terminal.
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", " ", text)
    if stream.isatty():
        wrapper = textwrap.TextWrapper(
            columns(stream),
            subsequent_indent="    ",
            break_long_words=False,
            break_on_hyphens=False,
        )
        text = "\n".join(map(wrapper.fill, text.split("\n")))
    if colour and takes_escapes(stream) and not os.environ.get("NO_COLOR"):
        label, colon, rest = text.partition(":")
        text = click.style(label + colon, fg=colour, bold=True) + rest
    write(text + "\n", err=err)


def write(text: str, *, err: bool = False) -> None:
    """Print text as it is. Once nobody reads the stream, it is sent to the null device."""
    try:
        click.echo(text, err=err, nl=False)
    except OSError as error:
        if not err and error.errno not in _READER_GONE:  # such as a full disk under `> list.txt`
            raise
        with suppress(OSError, ValueError):
            _discard((sys.stderr if err else sys.stdout).fileno())


def warn(text: str, code: str = "", *, err: bool = True) -> None:
    """Print a warning on one line, which ends with its code."""
    line = f"Warning: {text} [{code}]" if code else f"Warning: {text}"
    echo(line.replace("\n", " "), err=err, colour="red" if code in SEVERE else "yellow")


def takes_escapes(stream: TextIO) -> bool:
    """Whether the stream is a terminal that can show colour and rewrite a line."""
    return stream.isatty() and os.environ.get("TERM") != "dumb"


def columns(terminal: TextIO) -> int:
    """The terminal's width, or that which the variable COLUMNS gives."""
    with suppress(OSError, ValueError):
        return shutil.get_terminal_size(os.get_terminal_size(terminal.fileno())).columns or 80
    return 80


def are_merged() -> bool:
    """Whether standard output and standard error go to one terminal, file or pipe."""
    with suppress(OSError, ValueError):
        out, err = os.fstat(sys.stdout.fileno()), os.fstat(sys.stderr.fileno())
        # Windows gives every pipe and console the inode 0.
        return os.path.samestat(out, err) and (out.st_ino != 0 or sys.stdout.isatty())
    return False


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
