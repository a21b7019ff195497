"""The record of which files boundtv put in a directory, so that it never loses any other.

It is a list of sets, one for each command that wrote there. A set maps file names to SHA-256.
"""

import hashlib
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import get_args

from boundtv_cli.core.choices import FigureForm

NAME = ".boundtv-files.json"

Recognise = Callable[[Path], bool]
"""A test of a file's content for whether boundtv wrote it. Version 1.0.0 left some unrecorded."""


def digest(path: Path) -> str:
    """The SHA-256 of a file, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def with_set(directory: Path, staging: Path, names: Sequence[str], joining: str | None) -> str:
    """The record that `directory` will have once `names` have moved in from `staging`."""
    new = {name: digest(staging / name) for name in names}
    # An empty digest claims no ownership of `joining`, but ties the new files to its name, so that
    # they are removed when it is superseded.
    joined = {} if joining is None else {joining: ""}
    others = []
    for files in _read(directory):
        if _subjects(files).isdisjoint(_subjects(new)) and joining not in files:
            others.append(files)
        elif joining is not None:
            joined |= files
    return json.dumps([*others, joined | new], indent=1)


def with_file(path: Path, successor: Path | None) -> str:
    """The record for a lone file that `successor` is about to replace, or that was removed.

    It holds both digests, so that a kill between the record and the move disowns neither file.
    """
    sets = [files for files in _read(path.parent) if files.keys() != {path.name}]
    versions = [] if successor is None else [file for file in (path, successor) if file.exists()]
    return json.dumps(sets + [{path.name: digest(file)} for file in versions], indent=1)


def set_of(directory: Path, name: str) -> list[Path]:
    """The files in `directory` that were written as one set with the file of this name."""
    names = {other for files in _read(directory) if name in files for other in files}
    return [path for path in directory.iterdir() if path.name in names and path.is_file()]


def is_own(directory: Path, name: str, recognise: Recognise | None = None) -> bool:
    """Whether boundtv wrote this file, and nobody has edited it since."""
    path = directory / name
    if path.is_symlink() or not path.is_file():
        return False
    try:
        sets = [files for files in _read(directory) if name in files]
        if not sets:
            return recognise is not None and recognise(path)
        if name == "result.h5" and any(not f[name] and "summary.json" in f for f in sets):
            # Version 1.0.0's `report` forgot the digest of result.h5, so only its age can tell.
            page = directory / "report.html"
            return path.stat().st_mtime <= page.stat().st_mtime
        return digest(path) in {files[name] for files in sets}
    except OSError:
        return False


def stale(directory: Path, ready: Path) -> Iterator[Path]:
    """The unedited files that the record in `directory` has and the one in `ready` has not."""
    kept = {name for files in _read(ready) for name in files}
    for name in {name for files in _read(directory) for name in files} - kept:
        within = (directory / name).parent.resolve().is_relative_to(directory.resolve())
        if within and is_own(directory, name):
            yield directory / name


def _subjects(names: Iterable[str]) -> set[str]:
    """The names without a figure's suffix, so that check.pdf supersedes check.png."""
    return {re.sub(rf"\.({'|'.join(get_args(FigureForm))})$", "", name) for name in names}


def _read(directory: Path) -> list[dict[str, str]]:
    try:
        return [dict(files) for files in json.loads((directory / NAME).read_bytes())]
    except (FileNotFoundError, ValueError, TypeError):
        return []
