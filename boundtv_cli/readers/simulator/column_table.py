"""Reading a table with a row per column (i, j) of a simulator's grid, such as `model.csv`."""

import math

import numpy as np

from boundtv_cli.config.schema import GridFile
from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.readers.simulator.deck import text_holds
from boundtv_cli.readers.source import Source
from boundtv_cli.readers.spatial.grid_tables import node_values, read_coordinates
from boundtv_cli.readers.spatial.grids import converted
from boundtv_cli.readers.spatial.surfaces import commented_units
from boundtv_cli.readers.tables.table import Table

_PLACES = ("i", "j", "x", "y", "date")
_HEADED_BY_INDICES = r"(?im)\A(?s:.{0,4096}?)^(?=.*\bi\b).*\bj\b"


def read_column_table(source: GridFile, corners: Array) -> tuple[Array | None, Array] | None:
    """The table's dates or None, and its values as [j, i], after a time axis if it has dates.

    `corners` (j, i, 4, 2) are those of the grid. The result is None if the file is no table with
    columns headed i and j, or if its x and y show that they count the cells of another grid.
    """
    if not text_holds(source.file, _HEADED_BY_INDICES):
        return None
    with Source(source.file) as file:
        table = file.table
        found = {stem: table.stems.index(stem) for stem in _PLACES if stem in table.stems}
        indices = _indices(table, found, corners) if {"i", "j"} <= found.keys() else None
        if indices is None:
            return None
        shape = corners.shape[:2]
        node = np.ravel_multi_index(tuple(indices), shape)
        dates, values, unit = node_values(table, found, source.dataset, node, math.prod(shape))
        values = converted(source, values, unit or commented_units(table.preamble)[0])
    return dates, values.reshape(shape if dates is None else (-1, *shape))


def _indices(table: Table, found: dict[str, int], corners: Array) -> Array | None:
    """Each row's j and i from 0, as (2, rows); or None if x and y show that they do not fit."""
    index = np.array(table.numbers([found["j"], found["i"]])) - 1
    wrong = ~np.all((index >= 0) & (corners.shape[:2] > index.T).T & (index % 1 == 0), axis=0)
    index = np.where(wrong, 0, index).astype(int)
    has_places = {"x", "y"} <= found.keys()
    if has_places and (wrong.any() or _misplaced(table, found, corners[index[0], index[1]])):
        findings.note(f"{table.path.name}: i and j are not this grid's, so x and y place it")
        return None
    if wrong.any():
        raise InputError(
            f"{table.place(int(wrong.argmax()))}: i and j must count from 1, up to this "
            f"grid's {corners.shape[1]} and {corners.shape[0]}."
        )
    return index


def _misplaced(table: Table, found: dict[str, int], corners: Array) -> bool:
    """Whether any row's x and y are more than a column's size from the column that it names."""
    places = np.transpose(read_coordinates(table, found)[0])
    return bool(np.any(np.abs(places - corners.mean(axis=1)) > np.ptp(corners, axis=1)))
