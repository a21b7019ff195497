"""Reducing any number of data to a few hundred linear equations in the field's coefficients.

With A the whitened operator on the coefficients and V a few random fields, Q is an orthonormal
basis of A·V, and the equations are Qᵀd = QᵀA·c + noise. They are exact for any V and their noise
is white, so too few fields lose information and widen the ranges, but bias nothing. Only products
with A and Aᵀ are needed, and Q, which has a row for each datum, is never formed.

A wide map with dense data holds more than the random fields can. Each region then adds a few fields
of its own, which bring back most of what the data say about it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.compaction import RIGID_SLOPE
from boundtv_cli.runtime.checkpoint import TaskResult
from boundtv_cli.runtime.context import Context
from boundtv_cli.runtime.executor import task_stop
from boundtv_cli.solver.operators import Operator
from boundtv_cli.study.appraisal.finished import FinishedRun
from boundtv_cli.study.appraisal.gaussian_field import GaussianField
from boundtv_cli.study.appraisal.settings import Region

# All of these are judgements, which trade time against information.
FIELDS_PER_TASK = 64
TASKS_PER_ROUND = (2, 2, 4, 8)  # rounds are added until the equations hold the model's signal
LARGE_MODEL = 200_000  # values from which a solve is so long that the last round is worth its time
MAX_PROBED_REGIONS = 50  # the most regions that get fields of their own
LOST_SIGNAL = 4.0  # the sum of squares of the model's whitened signal that may be left out
EIGENVALUE_CUTOFF = 1e-11  # eigenvalues of (AV)ᵀAV below this share of the largest are rounding
LARGE_SET = 100  # values from which a set's residuals show its noise better than its sigmas do
MAX_CONSTRAINT_EQUATIONS = 200  # the narrowest constraints, which are taken as further equations
EQUALITY_SIGMA = 1e-3  # the standard deviation given to an equality, as a share of its scale


@dataclass(frozen=True)
class Equations:
    """values = rows · (the coefficients in `GaussianField.modes`) + white noise of unknown size."""

    rows: Array
    values: Array
    discarded_squares: float
    """The sum of the squared residuals that the equations leave out, which is noise alone."""
    count: int
    """The number of independent data, those left out included."""
    noise_stated: bool
    """Whether the noise is expected to be of size 1."""
    noise: Array
    """The unit of the noise, for each set, in units of its stated noise."""


@dataclass(frozen=True)
class Linearised:
    """The run's operator on the equivalent pressure, with each set's noise made about 1."""

    run: FinishedRun
    field: GaussianField

    def __getstate__(self) -> dict[str, object]:
        return {"run": self.run, "field": self.field}

    @cached_property
    def noise(self) -> Array:
        """Each set's rms residual if it is large, else its sigmas, else the pooled residual."""
        terms, shown, counts = self.run.inverse.terms, self.run.noise, self.run.independent_values
        stated = np.array([term.data.noise_known for term in terms])
        pooled = np.sqrt((counts * shown**2)[~stated].sum() / (counts[~stated].sum() or 1))
        noise = np.where(counts >= LARGE_SET, shown, np.where(stated, 1.0, pooled))
        return np.where(noise > 0, noise, 1.0)

    @cached_property
    def weights(self) -> Array:
        """1 / `noise`, for each value."""
        return np.repeat(1 / self.noise, [len(term) for term in self.run.inverse.terms])

    @property
    def change(self) -> Array:
        """(dates, *cells): the model's equivalent pressure, less the field's centre."""
        equivalent = self.run.inputs.reservoir.law.equivalent_pressure(self.run.model)
        return np.asarray(equivalent - self.field.centre)

    @property
    def residual(self) -> Array:
        """The model's whitened residuals, predicted − observed."""
        inverse = self.run.inverse
        return np.asarray(self.weights * inverse.residuals(inverse.frame(self.run.model))[0])

    @cached_property
    def slope(self) -> Array:
        """The derivative of the equivalent pressure by the model."""
        return self._slope_at(self.run.model)

    def _slope_at(self, model: Array) -> Array:
        return np.maximum(self.run.inputs.reservoir.law.slope(model), RIGID_SLOPE)

    @cached_property
    def _operator(self) -> Operator:
        inverse = self.run.inverse
        slope = self._slope_at(inverse.pad(self.run.model))
        return inverse.operator_on_equivalent_pressure(slope)

    def forward(self, change: Array) -> Array:
        """The whitened data of a change in the equivalent pressure, on the user's grid."""
        framed = self.run.inverse.pad(change.reshape(self.run.model.shape))
        return self.weights * self._operator.forward(framed)

    def adjoint(self, values: Array) -> Array:
        """From whitened data to the coefficients that the data may inform."""
        cells = self.run.inverse.cut(self._operator.adjoint(self.weights * values))
        return np.asarray(self.field.analyse(cells)[self.field.modes])


def _probe(problem: Linearised, fields: Array) -> TaskResult | None:
    """The rows of VᵀAᵀA for these rows of Vᵀ."""
    field, stop = problem.field, task_stop()
    rows = np.empty_like(fields)
    for row, one in zip(rows, fields, strict=True):
        if stop():
            return None
        row[:] = problem.adjoint(problem.forward(field.of_modes(one)))
    return {"rows": rows}


def _probe_fields(field: GaussianField, regions: list[Region], most: int) -> Iterator[list[Array]]:
    """The rows of Vᵀ, in rounds of tasks: random fields, and lastly each region's own.

    The seed is fixed, so that the regions' ranges do not depend on the user's.
    """
    generator = np.random.default_rng(0)
    sizes = np.sqrt(field.spectra[1, field.modes[1]])
    # A few fields more than there are data make sure that every datum is reached.
    count = min(FIELDS_PER_TASK, most // TASKS_PER_ROUND[0] + 5)
    rounds = TASKS_PER_ROUND if field.centre.size >= LARGE_MODEL else TASKS_PER_ROUND[:-1]
    for tasks in rounds:
        yield [sizes * generator.standard_normal((count, len(sizes))) for _ in range(tasks)]
    yield [field.region_probes(region.cells) for region in regions[-MAX_PROBED_REGIONS:]]


def whitener_of(rows: Array, fields: Array) -> Array:
    """W for which Qᵀ = W(AV)ᵀ, from the rows of VᵀAᵀA and those of Vᵀ."""
    eigenvalues, mixes = np.linalg.eigh(rows @ fields.T)
    kept = eigenvalues > EIGENVALUE_CUTOFF * max(eigenvalues[-1], 0)
    return np.asarray((mixes[:, kept] / np.sqrt(eigenvalues[kept])).T)


def compress(
    run: FinishedRun, field: GaussianField, regions: list[Region], context: Context
) -> Equations:
    """The equations of a run's data and constraints. Outliers are cut to Huber's threshold."""
    problem = Linearised(run, field)
    change, residual = problem.change, problem.residual
    signal = problem.forward(change)
    adjoints = np.column_stack([problem.adjoint(signal), problem.adjoint(residual)])
    count = int(run.independent_values.sum())
    most, name = min(count, len(adjoints)), run.piece_name("equations")

    tasks: list[Array] = []
    for more in _probe_fields(field, regions, most):
        tasks += more
        pieces = context.gather("Condensing the data", name, _probe, tasks, problem)
        rows, fields = np.vstack([piece["rows"] for piece in pieces]), np.vstack(tasks)
        whitener = whitener_of(rows, fields)[: None if count > 0 else 0]
        q_signal, q_residual = (whitener @ (fields @ adjoints)).T  # Qᵀ times each
        lost = signal @ signal - q_signal @ q_signal
        # Under rates, the data may hold a history that the model lacks.
        enough = lost < LOST_SIGNAL and not run.inputs.time.has_rates
        if len(q_signal) >= most or len(whitener) < len(fields) or enough:
            break
    discarded_squares = 0.0
    if len(q_signal) < count:
        discarded_squares = max(float(residual @ residual - q_residual @ q_residual), 0.0)
    more_rows, more_values = _constraint_equations(problem, change)
    return Equations(
        np.vstack([whitener @ rows, *more_rows]),
        np.concatenate([q_signal - q_residual, more_values]),
        discarded_squares,
        count + len(more_values),
        any(data.noise_known for data in run.inputs.sets),
        problem.noise,
    )


def _constraint_equations(problem: Linearised, change: Array) -> tuple[list[Array], list[float]]:
    """Each constraint with two limits, as a datum with the mean and variance of that interval."""
    inputs, model, field = problem.run.inputs, problem.run.model, problem.field
    if inputs.constraints is None:
        return [], []
    constraints = inputs.constraints.tangent(inputs.reservoir.law, model)
    scales = constraints.scales(model)
    sigma = np.maximum((constraints.high - constraints.low) / np.sqrt(12), EQUALITY_SIGMA * scales)
    narrowest = np.argsort(sigma / scales, kind="stable")[:MAX_CONSTRAINT_EQUATIONS]
    rows, values = [], []
    for index in narrowest[np.isfinite(sigma[narrowest])]:
        row = constraints.matrix[[index]].toarray().reshape(model.shape) / sigma[index]
        middle = (constraints.low[index] + constraints.high[index]) / 2 / sigma[index]
        rows.append(field.analyse(row / problem.slope)[field.modes])
        values.append(float(np.vdot(row / problem.slope, change) + middle - np.vdot(row, model)))
    return rows, values
