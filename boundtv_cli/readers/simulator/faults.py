"""Reading the FAULTS keyword of a simulator's deck, which names the cell faces of each fault."""

import re
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.parsing.decoding import check_file, decode
from boundtv_cli.readers.simulator.grdecl import MAX_DECK_BYTES
from boundtv_cli.readers.simulator.header import dimensions

_KEYWORD = re.compile(r"^[ \t]*FAULTS[ \t]*(?:--[^\n]*)?\r?$", re.MULTILINE | re.IGNORECASE)
_TOKEN = re.compile(r"""--.*|'[^']*'|"[^"]*"|/|(?:(?!--)[^\s,/'"])+""")
_AXES = {"X": 2, "I": 2, "Y": 1, "J": 1, "Z": 0, "K": 0}


def holds_faults(path: Path) -> bool:
    """Whether this is a text file with the FAULTS keyword."""
    if not path.is_file() or path.stat().st_size > MAX_DECK_BYTES:
        return False
    try:
        text = path.read_bytes().replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    except OSError:
        return False
    return _KEYWORD.search(text.replace(b"\r", b"\n").decode("latin-1")) is not None


def read_faults(path: Path, active: Mask) -> dict[str, Array]:
    """Each fault's share of the faces between columns, for a grid with these cells (k, j, i).

    An array is (faces, 4), whose rows hold the axis (0 for j, 1 for i), the j and i of the column
    before the face, and the share of the face's active layers that the fault runs through.
    """
    check_file(path, MAX_DECK_BYTES)
    findings.opened(path)
    text = decode(path.read_bytes(), path)[0]
    layers: dict[str, dict[tuple[int, int, int], set[int]]] = {}
    flat = 0  # the number of records of K faces
    for line, items in _records(text, path):
        name, axis, (k, j, i) = _parse_record(items, active.shape, f"{path}, line {line}")
        faces = layers.setdefault(name, {})
        if axis == 0:
            flat += 1
            continue
        for row, column in product(j, i):
            faces.setdefault((axis - 1, row, column), set()).update(k)
    if flat:
        findings.note(f"{path.name}: {flat:,} records of K faces lie within columns, so are unused")
    if re.search(r"(?mi)^\s*MULTFLT\b", text):
        findings.note(f"{path.name}: MULTFLT is not used; the fault's weight takes its place")
    if re.search(r"(?mi)^\s*INCLUDE\b", text):
        findings.warn(
            "unused-content",
            f"{path} has INCLUDE keywords, which are not followed. If those files hold faults, "
            "name them under reservoir.faults too.",
        )
    if not layers:
        raise InputError(f"{path}: the FAULTS keyword lists no fault.")
    return {name: _face_shares(faces, active) for name, faces in layers.items()}


def _records(text: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    """The line and the items of each record. A slash ends one, and a lone slash the keyword."""
    for keyword in _KEYWORD.finditer(text):
        items: list[str] = []
        first = text.count("\n", 0, keyword.end()) + 1
        for number, line in enumerate(text[keyword.end() :].split("\n"), first):
            tokens = [token for token in _TOKEN.findall(line) if not token.startswith("--")]
            for token in tokens[: tokens.index("/")] if "/" in tokens else tokens:
                repeat = re.fullmatch(r"([0-9])\*(.*)", token)
                items += [repeat[2]] * int(repeat[1]) if repeat else [token.strip("'\" ")]
            if "/" in tokens and not items:
                break
            if "/" in tokens:
                yield number, items
                items = []
        if items:
            raise InputError(f"{path}: the last record of FAULTS does not end with a slash.")


def _parse_record(
    items: list[str], shape: tuple[int, ...], place: str
) -> tuple[str, int, list[range]]:
    """A record's name, the axis that its faces cross, and the k, j and i of the cells before."""
    face = re.fullmatch(r"([XYZIJK])([+-]?)", items[-1].upper())
    if len(items) != 8 or not face or not all(re.fullmatch("[0-9]{1,9}", n) for n in items[1:7]):
        raise InputError(
            f"{place}: a record of FAULTS must hold a name, I1 I2 J1 J2 K1 K2, a face such as I or "
            f"J-, and a slash. This one holds {' '.join(items)[:80]!r}."
        )
    axis, spans = _AXES[face[1]], []
    # In a deck with dual porosity, the fractures' layers follow the matrix's.
    for n, (count, copies) in enumerate(zip(shape, (2, 1, 1), strict=True)):
        low, high = int(items[5 - 2 * n]), int(items[6 - 2 * n])
        if not 1 <= low <= high <= copies * count:
            raise InputError(
                f"{place}: {'KJI'[n]} runs from {low} to {high}, but the grid has "
                f"{dimensions(shape)} cells. Check that these are the faults of this grid."
            )
        shift = 1 if n == axis and face[2] == "-" else 0  # I- of one cell is I+ of the one before.
        spans.append(range(low - 1 - shift, high - shift))
    return items[0], axis, spans


def _face_shares(faces: dict[tuple[int, int, int], set[int]], active: Mask) -> Array:
    """The rows for one fault. Faces on the rim, or in no active layer, are left out."""
    rows = []
    for (axis, j, i), layers in faces.items():
        after = (j + 1 - axis, i + axis)
        if min(j, i) < 0 or after[0] >= active.shape[1] or after[1] >= active.shape[2]:
            continue
        live = active[:, j, i] | active[:, after[0], after[1]]
        if cut := live[list({k % len(active) for k in layers})].sum():
            rows.append((axis, j, i, cut / live.sum()))
    return np.array(rows, dtype=float).reshape(-1, 4)
