"""The order in which a set's values become rows of the operator, and the stations behind them."""

from dataclasses import dataclass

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
    """The value's index on the model's time axis."""
    stations: Stations
    """Each distinct place and direction once, with those of a reference station last."""
    station: Array
    """The value's index among `stations`, and likewise that of its `reference_station`."""
    reference_station: Array | None

    @classmethod
    def of(cls, observations: Observations, time: Timeline) -> "Rows":
        """The rows of these observations. Their dates, if any, must be on the timeline."""
        known = [np.flatnonzero(~np.isnan(values)) for values in observations.value.T]
        component = np.repeat(np.arange(len(known)), [len(points) for points in known])
        point = np.concatenate(known)
        date_index = np.zeros(len(point), dtype=np.intp)
        if observations.date is not None:
            date_index = time.index(observations.date)[point]
            order = np.argsort(date_index, kind="stable")
            point, component, date_index = point[order], component[order], date_index[order]

        places = observations.x, observations.y, observations.z
        if not time.is_series and len(known) == 1 and len(point) == len(observations.x):
            columns = [*places, observations.direction[:, 0]]  # every point, so copy nothing
        else:
            columns = [*(at[point] for at in places), observations.direction[point, component]]
        station = np.arange(len(point))
        if time.is_series:
            first, station = _distinct(np.column_stack(columns))
            columns = [column[first] for column in columns]
        reference_station = None
        if observations.reference is not None:
            reference_station = len(columns[0]) + component
            extra = _reference_columns(observations, observations.reference)
            columns = [np.concatenate(pair) for pair in zip(columns, extra, strict=True)]
        x, y, z, direction = columns
        tilt = KINDS[observations.kind].measurand.response == "uplift gradient"
        stations = Stations(x, y, z, direction, tilt)
        return cls(point, component, date_index, stations, station, reference_station)

    def take(self, kept: Mask) -> "Rows":
        """The values of the marked points, with the stations unchanged."""
        values, reference = kept[self.point], self.reference_station
        return Rows(
            (np.cumsum(kept) - 1)[self.point[values]],
            self.component[values],
            self.date_index[values],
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


def _distinct(table: Array) -> tuple[Array, Array]:
    """One index for each distinct row, and each row's place among those."""
    order = np.lexsort(table.T)
    fresh = np.append(True, (np.diff(table[order], axis=0) != 0).any(axis=1))
    place = np.empty(len(table), dtype=np.intp)
    place[order] = np.cumsum(fresh) - 1
    return order[fresh], place
