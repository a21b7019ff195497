"""Finding the column of dates in a table that does not head it `date`."""

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.units import DAYS_PER_YEAR
from boundtv_cli.readers.prepare.stations import group_numbers
from boundtv_cli.readers.tables import epochs
from boundtv_cli.readers.tables.names import is_rate
from boundtv_cli.readers.tables.roles import Roles


def find_dates(roles: Roles) -> None:
    """Take a column of dates under any header, if it tells the rows of a station apart."""
    table, columns = roles.table, roles.columns
    places = [columns[role] for role in ("x", "y", "lon", "lat") if role in columns]
    if "date" in roles.off or roles.is_wide or not (places or roles.options.spec.region):
        return
    candidates = epochs.date_candidates(table, roles.free)
    possible = sorted({*candidates, *epochs.whole_number_dates(table, roles.free)})
    if not possible:
        return
    stations = [group_numbers(*table.numbers(places)) if places else np.zeros(table.rows)]
    if "station" in columns:
        stations.append(table.texts(columns["station"]))
    varying = [n for n in possible if epochs.varies_within_stations(table, n, stations)]
    if "date" not in columns:
        if roles.options.asks_for_dates and not varying:
            varying = candidates
        elif _reads_velocities(roles):
            return
        if not varying:
            _warn_if_dates_spread(roles, candidates)
            return
        # Of a year and a full date, the date says more.
        columns["date"] = max(varying, key=lambda n: (len(str(table.sample(n)[-1])), n))
    _warn_if_other_dates(roles, varying)


def _reads_velocities(roles: Roles) -> bool:
    if not roles.measured:
        return False
    header = roles.table.headers[roles.columns[roles.measured[0]]]
    return is_rate(header.stem, header.unit) or roles.options.in_rates


def _warn_if_other_dates(roles: Roles, columns: list[int]) -> None:
    """Warn of a second column of dates, as in `from` and `to`: rows may be steps, not totals."""
    table, date = roles.table, roles.columns["date"]
    if others := [n for n in columns if n != date and _differ(roles, n)]:
        table.warn(
            "assumed-dates",
            f"{table.label(date)} was taken as the date, but {table.label(others[0])} holds other "
            f"dates. Check {roles.options.key('columns.date')}. If each row is the motion between "
            "the two, write each station's running total instead.",
        )


def heights_are_values(roles: Roles) -> bool:
    """Whether heights are measurements. In a list of places to predict at, they do not change."""
    if roles.options.need_values:
        return True
    if "z" not in roles.columns or "x" not in roles.columns:
        return False
    places = roles.table.numbers([roles.columns[axis] for axis in "xy" if axis in roles.columns])
    return epochs.varies_within_stations(roles.table, roles.columns["z"], [group_numbers(*places)])


def _days(roles: Roles, column: int) -> tuple[Array, str] | None:
    try:
        return epochs.column_dates(roles.table, column, roles.options.spec.date_order or "dmy")[:2]
    except InputError:
        return None


def _differ(roles: Roles, column: int) -> bool:
    """Whether a column gives other dates than the date column, and not the same ones respelt."""
    one, other = _days(roles, column), _days(roles, roles.columns["date"])
    if one is None or other is None:
        return False
    slack = max({"D": 1, "M": 62, "Y": 730}[step] for step in (one[1], other[1]))
    return bool(np.mean(np.abs(one[0] - other[0]) > np.timedelta64(slack, "D")) > 0.25)


def _warn_if_dates_spread(roles: Roles, columns: list[int]) -> None:
    """Warn if the rows were surveyed years apart, and so hold motion over different times."""
    for column in columns:
        days, label = _days(roles, column), roles.table.label(column)
        known = days[0][~np.isnat(days[0])].astype(int) if days else np.zeros(0)
        built = any(word in label.lower() for word in ("install", "built", "establ", "placed"))
        if len(known) and np.ptp(known) > 366 and not built and roles.options.need_values:
            roles.table.warn(
                "assumed-dates",
                f"its column {label} spans {np.ptp(known) / DAYS_PER_YEAR:.0f} years, but every "
                "row was taken as motion over one and the same time. If they differ, give "
                f"velocities, or name it in {roles.options.key('columns.date')}; if not, set that "
                "key to none.",
            )
