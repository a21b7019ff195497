"""The order in which a set's values become rows of the operator, and the stations behind them."""

from dataclasses import dataclass, replace

import numpy as np

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.core.kinds import KINDS
from boundtv_cli.core.observations import Observations
from boundtv_cli.physics.source_grid import Stations
from boundtv_cli.problem.timeline import Timeline


@dataclass(frozen=True)
class Rows:
    """A set's values in the solver's order: by date, then component, then point.

    Every array has one entry for each value that is not missing.
    """

    point: Array
    """The value's point among the observations, and likewise its `component`."""
    component: Array
    date_index: Array
    """The value's index among `dates`."""
    dates: Array
    """The model's dates, or under rates the set's own. It is empty for data without dates."""
    stations: Stations
    """Each distinct place and direction once, with those of a reference station last."""
    station: Array
    """The value's index among `stations`, and likewise that of its `reference_station`."""
    reference_station: Array | None

    @classmethod
    def of(cls, observations: Observations, time: Timeline) -> "Rows":
        """The rows of these observations. Except under rates, their dates are on the timeline."""
        known = [np.flatnonzero(~np.isnan(values)) for values in observations.value.T]
        component = np.repeat(np.arange(len(known)), [len(points) for points in known])
        point = np.concatenate(known)
        date_index, dates = np.zeros(len(point), dtype=np.intp), np.empty(0, "datetime64[D]")
        if observations.date is not None:
            assert time.dates is not None
            dates = np.unique(observations.date[point]) if time.has_rates else time.dates
            date_index = np.searchsorted(dates, observations.date[point])
            order = np.argsort(date_index, kind="stable")
            point, component, date_index = point[order], component[order], date_index[order]

        places = observations.x, observations.y, observations.z
        if not time.is_series and len(known) == 1 and len(point) == len(observations.x):
            columns = [*places, observations.direction[:, 0]]  # every point, so copy nothing
        else:
            columns = [*(at[point] for at in places), observations.direction[point, component]]
        station = np.arange(len(point))
        if time.is_series:
            first, station = _distinct(np.column_stack(columns), np.bincount(date_index).max())
            columns = [column[first] for column in columns]
        if time.has_rates:  # dates that share their stations then list them in one order
            names = station if observations.station is None else observations.station[point]
            order = np.lexsort((names, station, component, date_index))
            point, component, station = point[order], component[order], station[order]
        reference_station = None
        if observations.reference is not None:
            reference_station = len(columns[0]) + component
            extra = _reference_columns(observations, observations.reference)
            columns = [np.concatenate(pair) for pair in zip(columns, extra, strict=True)]
        x, y, z, direction = columns
        tilt = KINDS[observations.kind].measurand.response == "uplift gradient"
        stations = Stations(x, y, z, direction, tilt)
        return cls(point, component, date_index, dates, stations, station, reference_station)

    def constants(self, observations: Observations) -> Array:
        """A label for each value, shared by the values of one station and component."""
        station = self.station if observations.station is None else observations.station[self.point]
        return np.asarray(station * len(observations.components) + self.component)

    def take(self, kept: Mask) -> "Rows":
        """The values of the marked points, with the stations unchanged."""
        rows = self._at(kept[self.point])
        return replace(rows, point=(np.cumsum(kept) - 1)[rows.point])

    def undated(self) -> "Rows":
        """The same values as one survey."""
        rows = self._at(np.argsort(self.component, kind="stable"))
        return replace(rows, date_index=0 * rows.date_index, dates=rows.dates[:0])

    def _at(self, values: Array) -> "Rows":
        reference = self.reference_station
        return Rows(
            self.point[values],
            self.component[values],
            self.date_index[values],
            self.dates,
            self.stations,
            self.station[values],
            None if reference is None else reference[values],
        )


def _reference_columns(observations: Observations, place: tuple[float, ...]) -> list[Array]:
    """The x, y, z and direction of the reference station, once for each component.

    It takes the directions of the point nearest to it.
    """
    nearest = np.argmin(np.hypot(observations.x - place[0], observations.y - place[1]))
    count = len(observations.components)
    return [*(np.full(count, at) for at in place), observations.direction[nearest]]


def _distinct(table: Array, period: int) -> tuple[Array, Array]:
    """One index for each distinct row, and each row's place among those. It may have a period."""
    if len(table) > period and np.array_equal(table[period:], table[:-period]):
        first, place = _distinct(table[:period], period)
        return first, np.resize(place, len(table))
    order = np.lexsort(table.T)
    fresh = np.append(True, (np.diff(table[order], axis=0) != 0).any(axis=1))
    place = np.empty(len(table), dtype=np.intp)
    place[order] = np.cumsum(fresh) - 1
    return order[fresh], place
