"""A series as a table of dates by stations, and the filling of its gaps.

Where every date has the same stations, one factorisation of the covariance serves them all, and
the series can be condensed. So the gaps of a large series with a covariance are filled.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.dataset import DataSet

# All of these are judgements.
EXACT_ENTRIES = 1e6  # values × stations up to which gaps cost little, and are left as they are
LEAST_KEPT = 0.75  # of the values, or the series is too uneven to be made a table
NEIGHBOURS = 8  # from which a gap is filled


class SeriesTable:
    """A set's values as (components, dates, stations), with NaN in the gaps.

    `with_reference` adds the zeros of a reference date that has no rows.
    """

    def __init__(self, data: DataSet, *, with_reference: bool = False) -> None:
        observations = data.observations
        days = 0 * observations.x if observations.date is None else observations.date.astype(float)
        zeros = np.empty(0)
        if with_reference and observations.reference_date is not None and not data.free_datums:
            zeros = np.setdiff1d(observations.reference_date.astype(float), days)
        self.days = np.union1d(days, zeros)
        self.date = np.searchsorted(self.days, days)
        places = observations.x + 1j * observations.y
        labels = places if observations.station is None else observations.station
        _, self.first, self.station = np.unique(labels, return_index=True, return_inverse=True)
        self.x, self.y = observations.x[self.first], observations.y[self.first]
        self.values = self.spread(observations.value)
        self.values[:, np.isin(self.days, zeros)] = 0

    def spread(self, values: Array) -> Array:
        """The table of an array of (points, components)."""
        table = np.full((values.shape[1], len(self.days), len(self.x)), np.nan)
        table[:, self.date, self.station] = values.T
        return table

    def differences(self, order: int, stride: int = 1) -> Array:
        """(rows, dates): divided differences of dates `stride` apart, each row of length 1."""
        matrix = np.eye(len(self.days))
        for step in range(stride, stride * order + 1, stride):
            spans = self.days[step:] - self.days[:-step]
            matrix = (matrix[stride:] - matrix[:-stride]) / spans[:, None]
        return np.asarray(matrix / np.linalg.norm(matrix, axis=1, keepdims=True))

    def filled(self) -> Array:
        """The values, with those in the gaps that minimise tr(P D L Dᵀ) for each component's D.

        L is the Laplacian of the graph of near stations. P is the precision of white noise plus a
        slow random walk. So a station keeps the lead over its neighbours that it had on near dates.
        """
        from scipy.sparse.linalg import LinearOperator, cg
        from scipy.spatial import KDTree

        places, steps = np.column_stack([self.x, self.y]), self.differences(1)
        near = KDTree(places).query(places, range(1, min(NEIGHBOURS + 1, len(places)) + 1))[1]
        starts = np.arange(0, near.size + 1, near.shape[1])
        links = sparse.csr_array((np.ones(near.size), near.ravel(), starts), (len(near),) * 2)
        laplacian = sparse.diags_array(links.sum(axis=0) + near.shape[1] + 0.01) - links - links.T
        walk = (3 / len(self.days)) ** 2 * np.eye(len(steps))
        precision = steps.T @ np.linalg.solve(steps @ steps.T + walk, steps)
        gaps, means = np.isnan(self.values), np.nanmean(self.values, axis=1, keepdims=True)

        def gradient(in_gaps: Array, elsewhere: Array | float = 0.0) -> Array:
            table = np.zeros(gaps.shape) + elsewhere
            table[gaps] = in_gaps
            return np.array([precision @ one @ laplacian for one in table])[gaps]

        count, values = int(gaps.sum()), self.values.copy()
        rhs = -gradient(np.zeros(count), values - means)
        found = cg(LinearOperator((count, count), gradient), rhs, rtol=1e-4, maxiter=300)[0]
        values[gaps] = found + np.broadcast_to(means, gaps.shape)[gaps]
        return values


def without_gaps(data: DataSet) -> DataSet:
    """The series with one value of each station at each date, and one nugget for each station.

    Stations that lack over half of the dates are dropped. A date counts in proportion to the share
    of its values that were measured.
    """
    table, observations = SeriesTable(data), data.observations
    known, sigmas = np.isfinite(table.values), table.spread(data.sigma)
    kept = (known.mean(axis=1).min(axis=0) >= 0.5)[table.station]
    is_even = known.all() and np.all(sigmas == sigmas[:, :1])
    is_small = known.sum() * len(table.x) <= EXACT_ENTRIES
    repeats = np.isfinite(observations.value).sum() > known.sum()
    if is_even or is_small or repeats or len(table.days) < 2 or kept.mean() < LEAST_KEPT:
        return data
    count, measured = int(kept.sum()), int(kept[: observations.used].sum())
    data = data.take(kept)
    table = SeriesTable(data)
    points = np.full(table.values.shape[1:], -1)
    points[table.date, table.station] = np.arange(count)
    new_dates, new_stations = np.nonzero(points < 0)
    date, station = np.append(table.date, new_dates), np.append(table.station, new_stations)
    gaps = np.isnan(table.values)
    factors = 1.0 if data.date_noise is None else data.date_noise[points.max(axis=1)]
    factors /= np.sqrt((1 - gaps.mean(axis=2).T).clip(0.01))
    own = np.sqrt(np.nanmean(table.spread(data.sigma) ** 2, axis=1))
    whole = data.take(np.append(np.arange(count), table.first[new_stations]))
    note = f"{gaps.sum():,} gaps ({gaps.mean():.1%}) were filled from near stations and dates"
    lost = observations.used - measured
    observations = replace(
        whole.observations,
        value=table.filled()[:, date, station].T,
        sigma=None if observations.sigma is None else own.T[station],
        date=table.days[date].astype(int).astype("datetime64[D]"),
        added=len(date) - measured,
        dropped=observations.dropped | ({"at a station with few dates": lost} if lost else {}),
        notes=(*observations.notes, note) if gaps.any() else observations.notes,
    )
    filled = gaps[:, date, station].T
    return replace(whole, observations=observations, date_noise=factors[date], filled=filled)
