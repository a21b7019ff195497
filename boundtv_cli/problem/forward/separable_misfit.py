"""The misfit of a series whose stations are the same at every date, at a cost free of the dates.

Its values form a table D of dates by stations, and its noise is a factor for each date times one
covariance over the stations. So its whitening is a Kronecker product, and the misfit is

    ‖T (H M − D) Wᵀ‖²,

with M the motion at the model's dates, H the set's `history`, T the whitening over the dates, less
the stations' constants, and W that over the stations, less any offset or ramp. The model enters
only through TH, which has a column for each date of the model. With U an orthonormal basis of those
columns, UᵀTD holds all that the data say of the model, in as many rows as there are intervals.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg

from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.dataset import WINSOR_SIGMAS, DataSet
from boundtv_cli.problem.misfit import DataMisfit
from boundtv_cli.problem.model_space import ModelSpace
from boundtv_cli.problem.noise import robust_sigma
from boundtv_cli.problem.rows import Rows

WINSOR_ROUNDS = 10  # each takes a blunder's pull on its station down about threefold; a judgement


def data_misfit(data: DataSet, space: ModelSpace, rows: Rows | None = None) -> DataMisfit:
    """A set's term of the misfit, in the quickest form that is exact."""
    rows = rows or Rows.of(data.observations, space.time)
    separable = space.time.has_rates and _is_separable(data, rows)
    return (SeparableMisfit if separable else DataMisfit)(data, space, rows)


def _is_separable(data: DataSet, rows: Rows) -> bool:
    """Whether each date has one value at each station, with sigmas in the same proportions."""
    observations, dates = data.observations, len(rows.dates)
    one_component = len(observations.components) == 1
    if not (data.kind.is_motion and one_component and observations.covariance is None):
        return False
    if np.ptp(np.bincount(rows.date_index, minlength=dates)):
        return False
    places = rows.station.reshape(dates, -1)
    labels = rows.constants(observations).reshape(dates, -1)
    sigma = data.sigma[rows.point, 0].reshape(dates, -1)
    relative = sigma if data.correlated else sigma / sigma[:, :1]
    return (
        bool(np.all(places == places[0]) and np.all(labels == labels[0]))
        and len(np.unique(labels[0])) == labels.shape[1]
        and np.allclose(relative, relative[0], rtol=1e-9, atol=0)
    )


class SeparableMisfit(DataMisfit):
    """A `DataMisfit` whose vectors of values are tables of dates by stations."""

    @cached_property
    def _date_noise(self) -> Array:
        """(dates, 1): each date's noise over the first date's."""
        sizes = np.array([[group.factor * group.root.flat[0]] for group in self.groups])
        return np.asarray(sizes / sizes[0])

    @cached_property
    def _whitened_history(self) -> Array:
        """TH, as (dates, dates of the model)."""
        return self._less_constants(self.history.toarray() / self._date_noise)

    def _table(self, values: Array) -> Array:
        return values.reshape(len(self.groups), -1)

    def _less_constants(self, table: Array) -> Array:
        """A whitened table, less the constant that best fits each column."""
        if not self.data.free_datums:
            return table
        unit = 1 / self._date_noise / np.linalg.norm(1 / self._date_noise)
        return np.asarray(table - unit * (unit.T @ table))

    @property
    def nuisance_dof(self) -> int:
        first, constants = self.groups[0], int(self.data.free_datums)
        patterns = int(first.basis.shape[1])
        return constants * len(first.root) + patterns * (len(self.groups) - constants)

    def weigh(self, values: Array, *, transposed: bool = False) -> Array:
        table = self._table(values) / self._date_noise
        return self.groups[0].weigh(table.T, transposed=transposed).T.ravel()

    def project(self, whitened: Array) -> Array:
        if whitened.ndim > 1:
            return np.column_stack([self.project(column) for column in whitened.T])
        table, basis = self._less_constants(self._table(whitened)), self.groups[0].basis
        return np.ravel(table - (table @ basis) @ basis.T if basis.size else table)

    def forward(self, motion: Array) -> Array:
        first, rows = self.groups[0], self.rows
        maps = motion[:, rows.station[first.values]]
        if rows.reference_station is not None:
            maps = maps - motion[:, rows.reference_station[:1]]
        return np.ravel(self._whitened_history @ first.project(first.weigh(maps.T)).T)

    def adjoint(self, whitened: Array) -> Array:
        first, rows = self.groups[0], self.rows
        maps = self._whitened_history.T @ self._table(whitened)
        maps = first.weigh(first.project(maps.T), transposed=True).T
        motion = np.zeros((self.dates, len(rows.stations)))
        for total, values in zip(motion, maps, strict=True):
            total[:] = np.bincount(rows.station[first.values], values, len(total))
        if rows.reference_station is not None:
            motion[:, rows.reference_station[0]] -= maps.sum(axis=1)
        return motion

    def condensed(self) -> DataSet:
        """The set UᵀTD. Under least squares, its misfit differs from this one's by a constant.

        Under Huber's loss it only stands in for this set, whose blunders are cut back first. A
        station that drifts past the threshold on each of n dates is about √n/2 thresholds off here.
        """
        basis = linalg.orth(self._whitened_history[:, 1:], 1e-9)  # the model's first map is 0
        count = basis.shape[1]
        if not 0 < count < len(self.groups) / (2 if self.data.robust else 1):
            return self.data
        table = self._less_constants(self._table(self.observed) / self._date_noise)
        for _ in range(WINSOR_ROUNDS if self.data.robust else 0):
            table = self._winsorised(table, basis)
        first = self.rows.point[self.groups[0].values]
        data = self.data.take(np.tile(first, count))
        observations = replace(
            data.observations,
            value=(basis.T @ table).reshape(-1, 1),
            date=np.repeat(self.rows.dates[:count], len(first)),
            reference_date=None,
        )
        return replace(
            data,
            observations=observations,
            nuisance="none" if data.nuisance == "station" else data.nuisance,
            noisy_datums=False,
            threshold=data.threshold * len(self.groups) ** 0.5 / 2,
            history=basis.T @ self._whitened_history,
        )

    def _winsorised(self, table: Array, basis: Array) -> Array:
        """The table, with each value cut back to a few robust sigmas from its station's history."""
        sigma = self.data.sigma[self.rows.point[self.groups[0].values], 0]
        fitted = basis @ (basis.T @ table)
        residual = (table - fitted) / sigma
        reach = WINSOR_SIGMAS * robust_sigma(residual[:, :: 1 + len(sigma) // 200])
        return self._less_constants(fitted + sigma * residual.clip(-reach, reach))
