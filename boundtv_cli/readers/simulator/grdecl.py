"""Reading a property of a simulator's grid from GRDECL text, such as `model.grdecl`."""

import re
from pathlib import Path

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.parsing.decoding import check_file, decode
from boundtv_cli.readers.simulator.header import dimensions

MAX_DECK_BYTES = 2**29  # A deck's text is parsed in memory, and may hold a grid. A judgement.
_COMMENT = re.compile(r"--[^\n]*")
_PROPERTY = re.compile(r"^[ \t]*([A-Za-z][\w+-]*)[ \t]*\n([\s\d.*+EeDd-]*+)/(?!\S)", re.MULTILINE)


def read_grdecl(path: Path, name: str | None, shape: tuple[int, ...]) -> Array | None:
    """The property of this name, or the file's only one, on cells of `shape` (k, j, i).

    The result is None if the file holds no keyword with numbers and a closing slash.
    """
    if not _ends_with_slash(path):
        return None
    check_file(path, MAX_DECK_BYTES)
    text = _COMMENT.sub("", decode(path.read_bytes(), path)[0])
    found = {keyword.upper(): body for keyword, body in _PROPERTY.findall(text) if body.strip()}
    if not found:
        return None
    findings.opened(path)
    keyword = (name or next(iter(found))).upper()
    if keyword not in found or (name is None and len(found) > 1):
        raise InputError(
            f"{path} holds the properties {', '.join(list(found)[:30])}. Name one, as in "
            f"{{file: {path.name}, dataset: NAME}}."
        )
    values = _expand(found[keyword], shape, f"{path}: {keyword}")
    findings.note(
        f"{path.name}: {keyword}, averaged over each column by bulk volume. GRDECL states no "
        "unit, so pressures and moduli are taken as MPa"
    )
    return values


def _expand(body: str, shape: tuple[int, ...], what: str) -> Array:
    """A keyword's numbers on cells of `shape`. `3*0.5` is three values, and `3*` three gaps."""
    runs = [word.rpartition("*") for word in body.upper().replace("D", "E").split()]
    try:
        counts = [int(count) if star else 1 for count, star, _ in runs]
        values = np.array([value or "nan" for _, _, value in runs], dtype=float)
    except ValueError as error:
        raise InputError(f"{what} holds something other than numbers.") from error
    if sum(counts) != np.prod(shape) or min(counts) < 0:
        raise InputError(
            f"{what} holds {sum(counts):,} values, but the grid has {dimensions(shape)} "
            f"= {np.prod(shape):,} cells. Export it for every cell, the inactive ones too."
        )
    return np.repeat(values, counts).reshape(shape)


def _ends_with_slash(path: Path) -> bool:
    """Whether a slash stands alone near the end of the file, as it does in no table or raster."""
    try:
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - 4096))
            tail = file.read(4096)
    except OSError:
        return False
    return b"\0" not in tail and re.search(rb"[\s\d]/(?!\S)", tail) is not None
