"""Printing that outlives the terminal: a closed stream never changes how a command ends."""

import errno
import os
import sys
from contextlib import suppress

import click

_GONE = {errno.EPIPE, errno.EIO, errno.EBADF, errno.EINVAL}


def echo(text: str, *, err: bool = False, nl: bool = True) -> None:
    """Print a line. Once nobody reads the stream, it is sent to the null device."""
    try:
        click.echo(text, err=err, nl=nl)
    except OSError as error:
        if not err and error.errno not in _GONE:  # such as a full disk under `> list.txt`
            raise
        with suppress(OSError, ValueError):
            _discard((sys.stderr if err else sys.stdout).fileno())


def warn(text: str) -> None:
    """Print a warning on standard error, unless the running command has printed it already."""
    shown = warnings_shown()
    if text not in shown:
        shown.add(text)
        echo(f"Warning: {text}", err=True)


def warnings_shown() -> set[str]:
    """The warnings that the running command has printed, which `warn` will not repeat."""
    context = click.get_current_context(silent=True)
    shown: set[str] = context.meta.setdefault(__name__, set()) if context else set()
    return shown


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
    null = os.open(os.devnull, os.O_RDWR)
    if null == number:
        os.set_inheritable(number, True)
    else:
        os.dup2(null, number)
        os.close(null)
