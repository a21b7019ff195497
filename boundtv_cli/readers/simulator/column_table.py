"""Reading a table with a row per column (i, j) of a simulator's grid, such as `model.csv`."""

import re
from pathlib import Path

import numpy as np

from boundtv_cli.config.schema import GridFile
from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.readers.source import Source
from boundtv_cli.readers.tables.calendars import parse_dates
from boundtv_cli.readers.tables.headers import parse_header
from boundtv_cli.readers.tables.table import Table

_PLACES = ("i", "j", "x", "y", "date")


def read_column_table(source: GridFile, corners: Array) -> tuple[Array | None, Array] | None:
    """The table's dates or None, and its values as [j, i], after a time axis if it has dates.

    `corners` (j, i, 4, 2) are those of the grid. The result is None if the file is no table with
    columns headed i and j, or if its x and y show that they count the cells of another grid.
    """
    if not _headed_by_indices(source.file):
        return None
    with Source(source.file) as file:
        table = file.table
        found = {stem: table.stems.index(stem) for stem in _PLACES if stem in table.stems}
        indices = _indices(table, found, corners) if {"i", "j"} <= found.keys() else None
        if indices is None:
            return None
        j, i = indices
        chosen = _value_column(table, source)
        unit = parse_header(table.names[chosen]).unit
        value = table.numbers([chosen])[0] * (unit.factor if unit else 1)
        dates, layer = None, np.zeros(table.rows, dtype=int)
        if "date" in found:
            row_dates = parse_dates(table.texts(found["date"]), None, table.place)
            if np.isnat(row_dates).any():
                raise InputError(f"{table.place(int(np.isnat(row_dates).argmax()))}: no date.")
            dates, layer = np.unique(row_dates, return_inverse=True)
        values = np.full((layer.max() + 1, *corners.shape[:2]), np.nan)
        values[layer, j, i] = value
        clash = (values[layer, j, i] != value) & ~np.isnan(value)
        if clash.any():
            raise InputError(
                f"{table.place(int(clash.argmax()))}: a later row gives this column (i, j) "
                "another value. Keep one row per column."
            )
    return dates, values[0] if dates is None else values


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


def _headed_by_indices(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            head = file.read(4096).replace(b"\0", b"").lower()
    except OSError:
        return False
    lines = [] if re.search(rb"[\x01-\x08]", head) else head.splitlines()
    return any({b"i", b"j"} <= set(re.findall(rb"\w+", line)) for line in lines)


def _misplaced(table: Table, found: dict[str, int], corners: Array) -> bool:
    """Whether any row's x and y are more than a column's size from the column that it names."""
    columns = [found["x"], found["y"]]
    units = [parse_header(table.names[n]).unit for n in columns]
    places = np.transpose(table.numbers(columns)) * [unit.factor if unit else 1 for unit in units]
    return bool(np.any(np.abs(places - corners.mean(axis=1)) > np.ptp(corners, axis=1)))


def _value_column(table: Table, source: GridFile) -> int:
    if name := source.dataset:
        return table.find(int(name) if name.isdecimal() and int(name) else name, "dataset")
    free = [
        n
        for n, stem in enumerate(table.stems)
        if stem not in _PLACES and n not in table.text_columns
    ]
    usual = [n for n in free if table.stems[n] in ("model", "value")] or free
    if len(usual) != 1:
        raise InputError(
            f"{table.path}: which column holds the values? {table.listing()} Head it model, or "
            f"name it, as in {{file: {table.path.name}, dataset: NAME}}."
        )
    return usual[0]
