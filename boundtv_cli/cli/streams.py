"""Printing to the standard streams, such that a closed one never changes how a command ends."""

import errno
import os
import sys
from contextlib import suppress

import click

_READER_GONE = {errno.EPIPE, errno.EIO, errno.EBADF, errno.EINVAL}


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
