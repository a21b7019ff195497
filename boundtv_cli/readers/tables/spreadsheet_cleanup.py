"""Undoing what spreadsheets do: blank cells that mean ditto, a column of units, summary rows."""

import dataclasses

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.units import Unit
from boundtv_cli.readers.points import Points
from boundtv_cli.readers.raster import gaps
from boundtv_cli.readers.tables.headers import stated_unit
from boundtv_cli.readers.tables.layout import is_gap, is_summary

MAX_NAMED_ROWS = 100_000
"""The rows up to which a table without dates has its stations' names read. A longer one holds
InSAR points, whose names say nothing and would double the time to read it."""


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

    def means_ditto(blank: Array) -> bool:
        return bool(3 * blank.sum() >= len(rows) and not blank[0])

    blank = unplaced & ~named
    if means_ditto(blank):
        columns |= {r: columns[r][above(blank)] for r in (*axes, "station") if r in columns}
        points.notes.append(f"{blank.sum():,} rows with no place belong to the station above them")
    if (unplaced & named).any():
        names = columns["station"]
        source = dict(zip(names[~unplaced], rows[~unplaced], strict=True))
        for row in np.flatnonzero(unplaced & named):
            for axis in axes:
                columns[axis][row] = columns[axis][source.get(names[row], row)]
    blank = np.isnat(columns["date"])
    if means_ditto(blank):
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
    if column is None or points.stack:
        return
    unitless = {role for role, header in points.headers.items() if not header.unit}
    if not unitless.issuperset(points.components):
        return
    found = _row_units(table.texts(column), ~points.without_value())
    if found is None:
        return
    unit, factors = found
    for role in unitless.intersection([*points.components, *points.sigma_roles]):
        values = points.columns[role]
        points.columns[role] = np.where(gaps(values), values, values * factors)
        points.headers[role] = dataclasses.replace(points.headers[role], unit=unit)
    points.unused_columns.remove(column)
    points.notes.append(f"units from the column {table.label(column)}")


def _row_units(cells: Array, has_value: Array) -> tuple[Unit, Array] | None:
    """One of the units in these cells, and the factor that takes each row to it.

    None unless every row with a value has a unit, and all are units of the same quantity.
    """
    names, index = np.unique(cells, return_inverse=True)
    units = [None if is_gap(name) else stated_unit(name) for name in names]
    known = [unit for unit in units if unit]
    unknown = np.array([unit is None for unit in units])[index] & has_value
    if len({(unit.quantity, unit.per_year) for unit in known}) != 1 or unknown.any():
        return None
    factors = np.array([(unit or known[0]).factor / known[0].factor for unit in units])
    return known[0], factors[index]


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
            place = points.where(len(points) - 1)
            points.warn(
                "dropped-rows",
                f"its last row ({place}) is the {name} of the others, and was left out.",
            )
            points.drop(np.arange(len(points)) == len(points) - 1, "summary row")
            return
