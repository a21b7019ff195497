"""The container that EGRID, INIT and restart files share: a sequence of named arrays.

resfo reads the binary form. The text form is read here, an array at a time, because resfo takes it
a character at a time, which was measured to be a hundred times slower.
"""

import mmap
import re
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError, require
from boundtv_cli.core.parsing.decoding import check_file

MAX_BYTES = 2**42  # No real limit: only the arrays that are needed are ever read.
_BINARY = re.compile(rb"\0\0\0\x10([ -~]{8}).{4}[A-Z0-9]{4}\0\0\0\x10", re.DOTALL)
_TEXT = re.compile(rb"'([ -~]{8})'[ \t]+(\d{1,10})[ \t]+'(INTE|REAL|DOUB|LOGI|CHAR|MESS|C0\d\d)'")


@dataclass(frozen=True)
class Record:
    """One named array. `read` works only until the next record is taken from the file."""

    keyword: str
    read: Callable[[], Array]


def first_keyword(path: Path) -> str | None:
    """The name of the file's first array, or None if it is no simulator's output file."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            head = file.read(200)
    except OSError:
        return None
    found = _BINARY.match(head) or _TEXT.match(head.lstrip(b"\xef\xbb\xbf \t\r\n"))
    return found[1].decode().strip() if found else None


def records(path: Path) -> Iterator[Record]:
    """The arrays of the main grid, in order. Those of local refinements are passed over."""
    check_file(path, MAX_BYTES)
    findings.opened(path)
    if first_keyword(path) is None:
        raise InputError(
            f"{path} is not an output file of a reservoir simulator, such as an EGRID, INIT or "
            "UNRST file in binary or text form."
        )
    with path.open("rb") as file:
        source = _binary(path) if file.read(1) == b"\0" else _text(path)
    refined = False
    with closing(source):  # type: ignore[type-var]
        for record in source:
            if not refined or record.keyword == "LGR":
                yield record
            refined = record.keyword == "LGR" or (refined and record.keyword != "ENDLGR")


def read_arrays(path: Path, *keywords: str) -> dict[str, Array]:
    """The first array under each of these keywords that the file has."""
    arrays: dict[str, Array] = {}
    for record in records(path):
        if record.keyword in keywords and record.keyword not in arrays:
            arrays[record.keyword] = record.read()
    return arrays


def numeric_array(arrays: dict[str, Array], keyword: str, path: Path, least: int = 0) -> Array:
    """The array under `keyword`, which must be there and hold at least `least` numbers."""
    if keyword not in arrays:
        raise InputError(f"{path} has no {keyword}. Check that it is the right file, and whole.")
    values = arrays[keyword]
    if values.dtype.kind not in "iuf" or len(values) < least:
        raise _damaged(path, f"{keyword} is not the list of numbers that it should be")
    return values


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path} is damaged or cut short: {cause}. Copy it again, or let the simulation finish."
    )


def _binary(path: Path) -> Iterator[Record]:
    resfo = require("resfo", "simulator", f"Reading {path}")
    size = path.stat().st_size

    def read(entry: object) -> Array:
        try:
            values = np.atleast_1d(entry.read_array())  # type: ignore[attr-defined]
        except ValueError as error:
            raise _damaged(path, str(error)) from error
        if values.dtype.kind == "S":
            return np.char.strip(np.char.decode(values, "latin-1"))
        return values.astype(values.dtype.newbyteorder("="))

    with path.open("rb") as file:
        try:
            for entry in resfo.lazy_read(file, resfo.Format.UNFORMATTED):
                keyword = entry.read_keyword().strip()
                if file.tell() > size:
                    raise _damaged(path, f"it ends within {keyword}")
                yield Record(keyword, partial(read, entry))
        except ValueError as error:
            raise _damaged(path, str(error)) from error


def _text(path: Path) -> Iterator[Record]:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:

        def read(header: re.Match[bytes], end: int) -> Array:
            keyword, count = header[1].decode().strip(), int(header[2])
            try:
                values = _parse(text[header.end() : end], header[3])
            except (ValueError, OverflowError):
                raise _damaged(path, f"{keyword} holds something other than numbers") from None
            if len(values) != count:
                raise _damaged(path, f"{keyword} holds {len(values):,} of its {count:,} values")
            return values

        for header, following in pairwise(chain(_headers(text), [None])):
            assert header is not None
            end = following.start() if following else len(text)
            if following is None:
                read(header, end)  # which shows whether the file is cut short
            yield Record(header[1].decode().strip(), partial(read, header, end))


def _headers(text: mmap.mmap) -> Iterator[re.Match[bytes]]:
    # Not finditer, whose hold on the map would forbid closing it early.
    position = 0
    while found := _TEXT.search(text, position):
        position = found.end()
        yield found


def _parse(body: bytes, kind: bytes) -> Array:
    """The values of one array of a text file."""
    if kind.startswith(b"C"):
        words = re.findall(r"'([^'\n]*)'", body.decode("latin-1"))
        return np.array([word.strip() for word in words], dtype=str)
    if kind == b"LOGI":
        return np.array([word == b"T" for word in body.split()], dtype=bool)
    # Fortran writes D for the exponent of a double. Taking a megabyte at a time saves memory.
    body, start, pieces = body.replace(b"D", b"E"), 0, []
    while start <= len(body):
        end = body.find(b"\n", start + 2**20)
        end = len(body) if end < 0 else end
        pieces.append(np.array(body[start:end].split(), dtype=int if kind == b"INTE" else float))
        start = end + 1
    return np.concatenate(pieces)
