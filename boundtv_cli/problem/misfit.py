"""One data set's term of the misfit: which numbers it compares, and how they are weighted.

With L the Cholesky factor of the noise covariance and B the nuisance patterns (an offset, a ramp,
or a constant for each station), the term is

    min over β of ‖L⁻¹(predicted + Bβ − observed)‖² = ‖P L⁻¹(predicted − observed)‖²,

where P is the orthogonal projector away from L⁻¹B. So the nuisance terms β are eliminated exactly,
and the solver sees only whitened values, P L⁻¹(·).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.problem.dataset import DataSet
from boundtv_cli.problem.forward.projector import Projector
from boundtv_cli.problem.model_space import ModelSpace
from boundtv_cli.problem.noise import distances
from boundtv_cli.problem.rows import Rows

NUISANCE_NAMES = ("offset", "slope_x", "slope_y")
MOST_STATION_ENTRIES = 1e8  # values × stations under a covariance; 0.8 GB as a dense basis


@dataclass(frozen=True)
class Group:
    """The values of one component at one date, which share a covariance and an offset or ramp."""

    values: slice
    root: Array
    """The sigmas, or the covariance's lower Cholesky factor."""
    patterns: Array
    """(values, terms): the offset and the ramp."""
    basis: Array
    """An orthonormal basis of the whitened patterns."""
    factor: float = 1.0
    """L is this times the `root`, which other dates may share."""

    def weigh(self, values: Array, *, transposed: bool = False) -> Array:
        """L⁻¹ times a vector or each column, or with `transposed`, L⁻ᵀ times it."""
        if values.dtype == np.float32 and values.ndim == self.root.ndim == 1:
            return np.asarray(values * self._single)
        weighed = _weigh(self.root, values, transposed)
        return weighed if self.factor == 1 else weighed / self.factor

    @cached_property
    def _single(self) -> Array:
        """1/sigma, in single precision, so that weighing does not promote such values."""
        return np.asarray(1 / (self.factor * self.root), np.float32)

    def project(self, whitened: Array) -> Array:
        """Remove what the offset and the ramp can explain."""
        return whitened - self.basis @ (self.basis.T @ whitened) if self.basis.size else whitened


def _weigh(root: Array, values: Array, transposed: bool = False) -> Array:
    if root.ndim == 1:
        return np.asarray((values.T / root).T)
    solved = linalg.solve_triangular(root, values, lower=True, trans=transposed, check_finite=False)
    return np.asarray(solved)


def joined(pieces: list[Array]) -> Array:
    """`np.concatenate` that does not copy a single piece."""
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


class DataMisfit:
    """Turns the motion at a set's stations, on every date, into whitened values."""

    def __init__(self, data: DataSet, space: ModelSpace, rows: Rows | None = None) -> None:
        self.data, observations = data, data.observations
        self.rows = rows = rows or Rows.of(observations, space.time)
        self.observed = observations.value[rows.point, rows.component]
        self.dates, self.time = space.time.count, space.time
        self.history = space.history(rows.dates, of_strain=data.kind.is_motion)
        """(the rows' dates, the model's dates): the weight of each of its maps at each date."""
        self.reference_index = None
        """The index of the model's date that the values are relative to."""
        reference = observations.reference_date
        if data.history is not None:
            self.history = sparse.csr_array(data.history)
        elif space.time.is_series and reference is not None and not data.free_datums:
            self.reference_index = int(space.time.index(reference))
            references = np.full(len(rows.dates), reference)
            self.history -= space.history(references, of_strain=data.kind.is_motion)
        key = rows.date_index * len(observations.components) + rows.component
        self.has_first_pressures = space.time.has_rates and data.kind.is_gauge
        """Whether any nuisance terms are pressures at the first date, and so serve every date."""
        if self.has_first_pressures:
            key = rows.component
        self._centre = observations.x.mean(), observations.y.mean()
        self._like_groups: dict[bytes, Group] = {}
        ends = [0, *(np.flatnonzero(np.diff(key)) + 1), len(key)]
        self.groups = [self._group(slice(*pair)) for pair in pairwise(ends)]

    def __len__(self) -> int:
        return len(self.observed)

    @property
    def nuisance_dof(self) -> int:
        """The degrees of freedom that the nuisance terms take."""
        if self.data.free_datums:
            return self._projector.rank
        return sum(group.basis.shape[1] for group in self.groups)

    @cached_property
    def _projector(self) -> Projector:
        """P, for a set whose stations have constants."""
        by_date = sparse.csr_array(sparse.block_diag([group.basis for group in self.groups]))
        return Projector(self._station_basis(), by_date)

    @cached_property
    def _sigma(self) -> Array:
        """The sigma of each value, for a set whose noise is not correlated."""
        return joined([group.factor * group.root for group in self.groups])

    @property
    def thresholds(self) -> Array:
        """Huber's threshold for each value, which is infinite under least squares."""
        marks = self.data.blunders
        applies = True if marks is None else marks[self.rows.point, self.rows.component]
        return np.where(applies, np.full(len(self), self.data.threshold), np.inf)

    @property
    def _file(self) -> str:
        """The set's file, or else its name, for a message."""
        observations = self.data.observations
        return str(observations.files[0]) if observations.files else observations.name

    def _station_basis(self) -> Array | sparse.csr_array:
        """An orthonormal basis of the whitened constants of the stations, as columns.

        No two stations share a value, so it is sparse unless the noise is correlated.
        """
        label = np.unique(self.rows.constants(self.data.observations), return_inverse=True)[1]
        starts = np.arange(len(self) + 1)
        if not self.data.correlated:
            weights = self.weigh(np.ones(len(self)))
            weights /= np.sqrt(np.bincount(label, weights**2))[label]
            return sparse.csr_array((weights, label, starts))
        if len(self) * (label.max() + 1.0) > MOST_STATION_ENTRIES:
            raise InputError(
                f"{self._file}: {len(self):,} values at {label.max() + 1:,} stations are too many "
                "for a constant at each station together with a covariance. Remove the covariance, "
                "use fewer dates, or set time.model: rates with covariance: auto."
            )
        members = sparse.csr_array((np.ones(len(self)), label, starts)).toarray()
        return np.asarray(np.linalg.qr(self.weigh(members))[0])

    @cached_property
    def _select(self) -> sparse.csr_array | None:
        """(values, dates · stations): the matrix S that makes each value from the motions.

        A value is its station's motion at its date, less those of any reference station and date.
        None stands for the identity.
        """
        rows, count = self.rows, len(self.rows.stations)
        if not self.time.is_series and rows.reference_station is None and len(self) == count:
            return None
        times = self.history[rows.date_index]

        def at(stations: Array) -> sparse.csr_array:
            columns = times.indices * np.int64(count) + np.repeat(stations, np.diff(times.indptr))
            shape = len(self), self.dates * count
            return sparse.csr_array((times.data, columns, times.indptr), shape)

        own = at(rows.station)
        return own if rows.reference_station is None else own - at(rows.reference_station)

    def _group(self, values: slice) -> Group:
        """The noise and the nuisance patterns of these values, which share a date and component."""
        data, observations = self.data, self.data.observations
        points, component = self.rows.point[values], self.rows.component[values.start]
        root = data.sigma[points, component]
        x, y = observations.x[points], observations.y[points]
        if not data.correlated:
            return self._new_group(values, data.scale * root, x, y)
        entries = points if observations.covariance is not None else np.zeros(len(x))
        key = np.array([x, y, root, entries]).tobytes()  # like dates share a factorisation
        if key not in self._like_groups:
            root = data.scale * self._cholesky(points, root)
            self._like_groups[key] = self._new_group(values, root, x, y)
        factor = 1.0 if data.date_noise is None else float(data.date_noise[points[0], component])
        return replace(self._like_groups[key], values=values, factor=factor)

    def _new_group(self, values: slice, root: Array, x: Array, y: Array) -> Group:
        columns = [np.ones(len(x))] if self.data.nuisance in ("offset", "ramp") else []
        if self.data.nuisance == "ramp":
            columns += [x - self._centre[0], y - self._centre[1]]
        patterns = basis = np.array(columns).reshape(-1, len(x)).T
        if columns:
            spans = np.array([1, *[max(np.ptp(x), np.ptp(y), 1e-3)] * 2])[: len(columns)]
            basis = linalg.orth(_weigh(root, patterns / spans), 1e-9)
        return Group(values, root, patterns, basis)

    def _cholesky(self, points: Array, own: Array) -> Array:
        """The lower Cholesky factor of the covariance of these points, whose sigmas are `own`."""
        observations, correlation = self.data.observations, self.data.correlation
        x, y = observations.x[points], observations.y[points]
        if observations.covariance is not None:
            matrix = observations.covariance[np.ix_(points, points)]
        else:
            assert correlation is not None
            matrix = correlation.matrix(x, y, own if observations.sigma is not None else 0 * own)
        size = np.sqrt(np.abs(matrix.diagonal()))
        factor, failed = linalg.lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
        if not failed and np.all(factor.diagonal() > 1e-6 * size):
            return np.asarray(factor)
        at = failed - 1 if failed else int(np.argmin(factor.diagonal() / size))
        apart = distances(x[: at + 1], y[: at + 1])[at, :at]
        row, file = observations.row[points] + 1, self._file
        if observations.covariance is not None or not at:
            raise InputError(
                f"{file}: the covariance matrix is not positive definite, from data row "
                f"{row[at]} on."
            )
        raise InputError(
            f"{file}: data rows {row[apart.argmin()]} and {row[at]} are at one place (x = "
            f"{x[at]:.10g}, y = {y[at]:.10g}), so correlated noise would make them equal. Give "
            "covariance.nugget, or average the two."
        )

    def select(self, motion: Array) -> Array:
        """From the response at each date and station (a vector or columns) to the values.

        For ground motion, the response is that of a rock without delay, which is added here.
        """
        return motion if self._select is None else np.asarray(self._select @ motion)

    def weigh(self, values: Array, *, transposed: bool = False) -> Array:
        """L⁻¹ times values (a vector or columns), or with `transposed`, L⁻ᵀ times them."""
        if self.time.has_rates and not self.data.correlated:  # its dates may be thousands
            return _weigh(self._sigma, values)
        return joined([g.weigh(values[g.values], transposed=transposed) for g in self.groups])

    def project(self, whitened: Array) -> Array:
        """P times whitened values (a vector or columns): what no nuisance term can explain."""
        if self.data.free_datums:
            return self._projector(whitened)
        if self.data.nuisance == "none":
            return whitened
        return joined([group.project(whitened[group.values]) for group in self.groups])

    def whiten(self, values: Array) -> Array:
        """P L⁻¹ times values (a vector or columns): in units of the noise, without the nuisance."""
        return self.project(self.weigh(values))

    def forward(self, motion: Array) -> Array:
        """`whiten` after `select`, for the motion as (dates, stations)."""
        return self.whiten(self.select(motion.ravel()))

    def adjoint(self, whitened: Array) -> Array:
        """The adjoint of `forward`."""
        values = self.weigh(self.project(whitened), transposed=True)
        motion = values if self._select is None else self._select.T @ values
        return np.asarray(motion).reshape(self.dates, -1)

    def with_nuisance(
        self, predicted: Array, excess: Array | float = 0.0
    ) -> tuple[Array, list[Array]]:
        """The prediction plus the nuisance terms that fit best, and each group's offset and ramp.

        `excess` is the part of each whitened residual, predicted − observed, that a Huber misfit
        sets aside as an outlier's.
        """
        left = self.weigh(self.observed - predicted) + excess
        explained = left - self.project(left)
        predicted, found = predicted.copy(), []
        for group in self.groups:
            part, root = explained[group.values], group.root
            unweighed = root * part if root.ndim == 1 else root @ part
            predicted[group.values] += group.factor * unweighed
            terms = np.zeros(0)
            if group.patterns.size:
                design = group.basis.T @ group.weigh(group.patterns)
                terms = np.linalg.lstsq(design, group.basis.T @ part, 1e-14)[0]
            found.append(terms)
        return predicted, found

    def condensed(self) -> DataSet:
        """A smaller set that says as much of the model, if there is one, and otherwise this one."""
        return self.data

    def table(self, values: Array) -> Array:
        """Values back in the shape (points, components), with NaN where one is missing."""
        table = np.full(self.data.observations.value.shape, np.nan)
        table[self.rows.point, self.rows.component] = values
        return table
