"""Habits of spreadsheets: cells left blank for ditto, a column of units, and summary rows."""

import dataclasses

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.readers.points import COMPONENTS, Points
from boundtv_cli.readers.raster import gaps
from boundtv_cli.readers.tables.headers import stated_unit
from boundtv_cli.readers.tables.layout import is_gap, is_summary

MAX_NAMED_ROWS = 100_000
"""The rows up to which a table without dates has its stations' names read. A longer one holds
InSAR points, whose names say nothing and would double the time to read it."""
MEASURED = ("value", *COMPONENTS)


def fill_blanks(points: Points) -> None:
    """Fill the cells that a sheet leaves blank because they repeat a row above.

    A station's place may be given on its first row only, and a campaign's date likewise.
    """
    columns, rows = points.columns, np.arange(len(points))
    axes = [axis for axis in "xyz" if axis in columns]
    unplaced = np.isnan([columns[axis] for axis in axes[:2]]).all(axis=0)
    named = columns["station"] != "" if "station" in columns else np.zeros(len(rows), bool)

    def above(blank: Array) -> Array:
        return np.maximum.accumulate(np.where(blank, 0, rows))

    def is_habit(blank: Array) -> bool:
        return bool(3 * blank.sum() >= len(rows) and not blank[0])

    if is_habit(blank := unplaced & ~named):
        columns |= {r: columns[r][above(blank)] for r in (*axes, "station") if r in columns}
        points.notes.append(f"{blank.sum():,} rows with no place belong to the station above them")
    if (unplaced & named).any():
        names = columns["station"]
        source = dict(zip(names[~unplaced], rows[~unplaced], strict=True))
        for row in np.flatnonzero(unplaced & named):
            for axis in axes:
                columns[axis][row] = columns[axis][source.get(names[row], row)]
    if is_habit(blank := np.isnat(columns["date"])):
        columns["date"] = columns["date"][above(blank)]
        points.warn(
            "assumed-dates",
            f"{blank.sum():,} rows have no date, and were given that of the row above. If that is "
            "wrong, write a date on every row.",
        )


def apply_unit_column(points: Points) -> None:
    """Take the unit of the values from a column headed `unit`, which may differ from row to row."""
    table = points.table
    assert table is not None
    column = next((n for n in points.unused_columns if table.stems[n] in ("unit", "units")), None)
    roles = [role for role in points.columns if role in MEASURED or role.startswith("sigma")]
    roles = [role for role in roles if role in points.headers and not points.headers[role].unit]
    if column is None or points.stack or not set(roles) >= set(points.components):
        return
    names, index = np.unique(table.texts(column), return_inverse=True)
    units = [None if is_gap(name) else stated_unit(name) for name in names]
    known = [unit for unit in units if unit]
    empty = np.isnan([points.columns[role] for role in points.components]).all(axis=0)
    unknown = np.array([unit is None for unit in units])[index] & ~empty
    if len({(unit.quantity, unit.per_year) for unit in known}) != 1 or unknown.any():
        return
    factors = np.array([(unit or known[0]).factor / known[0].factor for unit in units])[index]
    for role in roles:
        values = points.columns[role]
        points.columns[role] = np.where(gaps(values), values, values * factors)
        points.headers[role] = dataclasses.replace(points.headers[role], unit=known[0])
    points.unused_columns.remove(column)
    points.notes.append(f"units from the column {table.label(column)}")


def drop_named_summaries(points: Points) -> None:
    """Leave out the last rows, if a station column that is not the first calls them summaries."""
    names, end = points.columns.get("station", ()), len(points)
    while len(names) and end > 1 and is_summary([str(names[end - 1])], at_end=True):
        end -= 1
    if end < len(points) and len(set(names[end:])) == len(points) - end:
        points.drop(np.arange(len(points)) >= end, "summary row")


def drop_unlabelled_summary(points: Points) -> None:
    """Leave out a last row whose place and value are the mean, or the sum, of those above it."""
    roles = [role for role in ("x", "y", *points.components) if role in points.columns]
    if points.stack or not 5 < len(points) <= MAX_NAMED_ROWS:
        return
    table = np.array([points.columns[role] for role in roles])
    above, last = table[:, :-1], table[:, -1]
    above = above[:, (np.abs(above) < 1e15).all(axis=0)]
    if above.shape[1] < 5 or not np.ptp(above[-1]):
        return
    # The allowance is for rounding.
    allowance = np.where(np.isin(roles, ["x", "y"]), 0.002, 0.02) * above.std(axis=1)
    for name, summary in (("mean", above.mean(axis=1)), ("sum", above.sum(axis=1))):
        if (np.abs(last - summary) <= allowance).all():
            place = points.place(len(points) - 1).removeprefix(f"{points.path}, ")
            points.warn(
                "dropped-rows",
                f"its last row ({place}) is the {name} of the others, and was left out.",
            )
            points.drop(np.arange(len(points)) == len(points) - 1, "summary row")
            return
