"""Telling what a column holds from a sample of its values, whatever its header."""

import itertools
import math
import re
from collections.abc import Sequence

import numpy as np

from boundtv_cli.readers.tables.table import Table

LOCAL_AXES = ("ex", "ny", "uzvh")
"""The letters with which a header may name east, north and up."""
_ANGLE = "inc|angle|theta|look|nadir|zenit"
_NO_ANGLE = (
    "lat|lon|h(ei)?gh?t|elev(?!.*angle)|alt|geoid|dem|topo|depth|temp|snr|db|amp|dist|slope"
    "|^[htxyz]$"
)


def vectors_of_length(table: Table, columns: Sequence[int], length: float) -> list[list[int]]:
    """Each three of the first 60 columns that make a vector of this length, within 1%."""
    # Gaps and anything too long count as twice the length.
    parts = {n: np.fmin(np.abs(table.sample_numbers(n)) / length, 2) for n in columns[:60]}
    sizes = {n: size for n in parts if (size := np.median(parts[n])) <= 1.01}
    return [
        list(triple)
        for triple in itertools.combinations(sizes, 3)
        if math.hypot(*(sizes[n] for n in triple)) > 0.9
        and np.mean(np.abs(np.linalg.norm([parts[n] for n in triple], axis=0) - 1) < 0.01) > 0.6
    ]


def in_axis_order(table: Table, columns: Sequence[int], axes: Sequence[str]) -> list[int]:
    """The columns in the order of `axes`, by the letter at which their headers first differ.

    Empty if that letter does not tell the axis of each, as it does in cosN, cosE and cosU.
    """
    positions = zip(*(table.stems[n] for n in columns), strict=False)
    letters = next((at for at in positions if len(set(at)) > 1), ())
    order = [n for axis in axes for n, own in zip(columns, letters, strict=False) if own in axis]
    return order if len(order) == len(set(letters)) == len(axes) else []


def find_look_vector(table: Table, columns: Sequence[int]) -> tuple[list[int], bool]:
    """Three columns that make a slanting unit vector, and whether they are east, north and up.

    They are if their headers say so, and the vector points up and mostly across a polar orbit.
    """
    unnamed: list[int] = []
    for triple in vectors_of_length(table, columns, 1):
        order = in_axis_order(table, triple, LOCAL_AXES)
        parts = np.array([table.sample_numbers(n) for n in order or triple])
        east, north, up = sizes = np.nanmedian(np.abs(parts), axis=1)
        if order and 0.2 < up < 0.98:
            return order, bool(north < east and np.nanmedian(parts[2]) > 0)
        # A coherence near 1 has that length by itself, and beside any two small columns.
        if sizes.min() > 0.05 and sizes.max() < 0.97:
            unnamed = triple
    return unnamed, False


def looks_like_incidence(table: Table, column: int, places: Sequence[int] = ()) -> bool:
    """Whether a column holds angles at which radars look, 15° to 60° from the vertical.

    Heights and temperatures may have such values too. So unless the header speaks of an angle, they
    must hardly vary, or vary from west to east as across a swath. `places` are the x and y columns.
    """
    values, header = table.sample_numbers(column), table.headers[column]
    known = values > 0
    angles = values[known]
    if re.search("inci|theta|angle", header.stem) and (angles < math.pi / 2).all():
        angles = np.degrees(angles)
    if known.mean() < 0.5 or angles.min() < 15 or angles.max() > 60:
        return False
    if re.search(_NO_ANGLE, header.stem) or (header.unit and header.unit.quantity != "angle"):
        return False
    if re.search(_ANGLE, header.stem):
        return True
    if len(places) < 2 or len(angles) < 8 or not (angles % 1).any():
        return False
    with np.errstate(all="ignore"):
        x, y = (np.corrcoef(angles, table.sample_numbers(n)[known])[0, 1] for n in places)
    return bool(abs(x) > 0.9 or (np.ptp(angles) < 1 and not abs(y) > 0.9))


def are_line_numbers(table: Table, column: int) -> bool:
    """Whether a column headed azimuth counts the lines of a radar image, and is no angle."""
    values = table.sample_numbers(column)
    values = np.unique(values[values > 0])
    return bool((values > 360).sum() > 1 or (len(values) > 8 and not (values % 1).any()))
