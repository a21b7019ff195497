"""Reading the FAULTS keyword of a simulator's deck, which names the cell faces of each fault."""

import re
from itertools import product
from pathlib import Path

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.core.errors import InputError
from boundtv_cli.readers.simulator.deck import Entry, cell_box, read_deck, text_holds

_AXES = {"X": 2, "I": 2, "Y": 1, "J": 1, "Z": 0, "K": 0}


def holds_faults(path: Path) -> bool:
    """Whether this is a text file with the FAULTS keyword, or with an INCLUDE that may hold it."""
    return text_holds(path, r"(?im)^[ \t]*(FAULTS[ \t]*$|INCLUDE\s)")


def read_faults(path: Path, active: Mask) -> dict[str, Array]:
    """Each fault's share of the faces between columns, for a grid with these cells (k, j, i).

    An array is (faces, 4), whose rows hold the axis (0 for j, 1 for i), the j and i of the column
    before the face, and the share of the face's active layers that the fault runs through.
    """
    entries = read_deck(path)
    layers: dict[str, dict[tuple[int, int, int], set[int]]] = {}
    flat = 0  # the number of records of K faces
    for record in (entry for entry in entries if entry.keyword == "FAULTS" and entry.text):
        name, axis, (k, j, i) = _parse_record(record, active.shape)
        faces = layers.setdefault(name, {})
        if axis == 0:
            flat += 1
            continue
        for row, column in product(j, i):
            faces.setdefault((axis - 1, row, column), set()).update(k)
    if flat:
        findings.note(f"{path.name}: {flat:,} records of K faces lie within columns, so are unused")
    if any(entry.keyword == "MULTFLT" for entry in entries):
        findings.note(f"{path.name}: MULTFLT is not used; the fault's weight takes its place")
    if not layers:
        raise InputError(f"{path} lists no fault under a FAULTS keyword, nor does any INCLUDE.")
    return {name: _face_shares(faces, active) for name, faces in layers.items()}


def _parse_record(record: Entry, shape: tuple[int, ...]) -> tuple[str, int, list[range]]:
    """A record's name, the axis that its faces cross, and the k, j and i of the cells before."""
    items = record.items
    face = re.fullmatch(r"([XYZIJK])([+-]?)", items[7].upper()) if len(items) == 8 else None
    if not face:
        raise InputError(
            f"{record.place}: a record of FAULTS must hold a name, I1 I2 J1 J2 K1 K2, a face such "
            f"as I or J-, and a slash. This one holds {' '.join(items)[:80]!r}."
        )
    axis, spans = _AXES[face[1]], []
    for n, span in enumerate(cell_box(items[1:7], shape, 2, record.place)):
        shift = 1 if n == axis and face[2] == "-" else 0  # I- of one cell is I+ of the one before.
        spans.append(range(span.start - shift, span.stop - shift))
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
