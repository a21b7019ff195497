"""The noise and the blunders of a survey with few stations, by Gaussian-process regression.

There the size of a residual tells neither: TV follows a lone blunder as readily as a crest, and a
crest that is held out cannot be predicted. So the whitened data y are taken as normal, with the
covariance σ²(I + ρK), where K is that of the motion of a `GaussianField` of length ℓ. σ, ρ and ℓ
are averaged over, as in `appraisal.posterior`. With Q the inverse of I + ρK, the other values miss
value i by (Qy)ᵢ/Qᵢᵢ, with the variance σ²/Qᵢᵢ. Neither α nor a bound that allows 0 plays a part.
"""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy.special import softmax, stdtr

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.study.appraisal.gaussian_field import GaussianField
from boundtv_cli.study.coarse import on_coarse_cells
from boundtv_cli.study.diagnosis.visibility import station_places

MAX_STATIONS, MAX_VALUES = 40, 200  # of a sparse survey; judgements, the second for the time
RATIOS = np.geomspace(1e-1, 1e6, 22)  # the values of ρ, for a K whose trace is 1
# The test's level over all values, as each further suspect is set aside. Tuned on random fields.
SIGNIFICANCE = (0.1, 0.03, 0.01, 0.01)
BLUNDER_SIGMAS = 0.01  # Huber's threshold for a blunder: too little pull to make a bump of its own


def is_sparse(inputs: InversionInputs) -> bool:
    """Whether the ground's motion was measured at few enough stations to be judged here."""
    values = sum(data.observations.value.size for data in inputs.motion)
    return values <= MAX_VALUES and len(np.unique(station_places(inputs), axis=1).T) <= MAX_STATIONS


@dataclass(frozen=True)
class Regression:
    """The data y, and each Q with twice the logarithm of its weight before it sees them."""

    data: Array
    precisions: Array
    """(1 + lengths · ratios, values, values). The first is for ρ = 0, so it is the projector P."""
    log_weights: Array

    @classmethod
    def of(cls, inverse: InverseProblem) -> "Regression":
        """The regression of a problem's values, without their nuisance terms and known blunders."""
        operator, shape = inverse.operator, inverse.inputs.space.shape
        field, unit = GaussianField.around(inverse.inputs, np.zeros(shape)), np.eye(operator.rows)
        rows = np.array([field.analyse(inverse.cut(operator.adjoint(one))) for one in unit])
        kernels = [np.tensordot(rows * one, rows, ([1, 2], [1, 2])) for one in field.spectra]
        signals = [ratio * one / (one.trace() or 1.0) for one in kernels for ratio in RATIOS]
        covariances = unit + np.array([0 * unit, *signals])
        whole = cls(
            inverse.problem.data - operator.forward(inverse.pad(field.centre.reshape(shape))),
            np.linalg.inv(covariances) - unit + inverse.project(unit),
            np.log(np.tile(RATIOS, len(kernels))) - np.linalg.slogdet(covariances[1:])[1],
        )
        known = [np.isfinite(t.thresholds) & (t.data.blunders is not None) for t in inverse.terms]
        return reduce(cls.without, map(int, np.flatnonzero(np.concatenate(known))), whole)

    def without(self, index: int) -> "Regression":
        """The regression in which one value is ignored, as if it had an offset of its own."""
        column = self.precisions[:, index] / np.sqrt(self.precisions[:, index, index, None])
        precisions = self.precisions - column[:, :, None] * column[:, None]
        return Regression(self.data, precisions, self.log_weights - np.log(column[1:, index] ** 2))

    @property
    def count(self) -> int:
        """The number of independent values."""
        return round(float(self.precisions[0].trace()))

    @property
    def noise_squares(self) -> float:
        """The expected sum of the squares of the noise, about `count` · σ²."""
        squares = (self.precisions[1:] @ self.data @ self.data).clip(1e-200)
        return float(softmax((self.log_weights - (self.count - 2) * np.log(squares)) / 2) @ squares)

    def leave_one_out(self) -> tuple[Array, Array]:
        """By how much the others miss each value, and the chance that they miss any so far."""
        diagonals, dof = self.precisions.diagonal(0, 1, 2), self.count - 3
        testable = diagonals[0] > 1e-6  # not ignored, nor alone in fixing a nuisance term
        diagonals, products = (
            np.where(testable, diagonals, 1),
            testable * (self.precisions @ self.data),
        )
        misses = products / diagonals
        squares = ((products @ self.data)[:, None] - products * misses).clip(1e-200)
        # A reservoir is rougher where it is stronger, so the signal's variance grows with its size.
        strength = (products[0] - diagonals[0] * misses) ** 2 / (squares[0] / dof)
        variances = squares / dof * (1 / diagonals + strength * (1 / diagonals - 1 / diagonals[0]))
        chances = 2 * self.count * stdtr(dof, -np.abs(misses) / np.sqrt(variances))
        evidence = np.log(diagonals) + dof * np.log(squares)
        weights = softmax((self.log_weights[:, None] - evidence[1:]) / 2, axis=0)
        return np.sum(weights * misses[1:], axis=0), np.sum(weights * chances[1:], axis=0)


def _next_blunder(regression: Regression, suspect: Mask) -> int | None:
    """A suspect value that the others contradict, if there is one.

    One blunder can mask another, so the worst values are set aside in turn. A value does not count
    if those explained half of its miss: neighbours that agree are signal.
    """
    first = None
    for level in SIGNIFICANCE[: max(regression.count - 5, 0)]:
        misses, chances = regression.leave_one_out()
        first = misses if first is None else first
        worst = int(np.where(suspect, chances, np.inf).argmin())
        if chances[worst] >= 1:
            break
        if chances[worst] < level and abs(first[worst]) > abs(misses[worst]) / 2:
            return worst
        regression = regression.without(worst)
    return None


def with_blunders(inputs: InversionInputs) -> InversionInputs:
    """The inputs with the blunders marked, in each set that has Huber's misfit and no sigma."""
    judged = [d.robust and (d.estimate_sigma or not d.noise_stated) for d in inputs.motion]
    if not any(judged):
        return inputs
    inverse = InverseProblem(on_coarse_cells(replace(inputs, sets=inputs.motion)))
    suspect = np.repeat(judged, [len(term) for term in inverse.terms])
    regression, found = Regression.of(inverse), np.zeros(len(suspect))
    while (index := _next_blunder(regression, suspect)) is not None:
        regression, found[index] = regression.without(index), 1
    threshold = BLUNDER_SIGMAS * np.sqrt(regression.noise_squares / max(regression.count, 1))
    motion = (
        replace(term.data, threshold=threshold, blunders=term.table(part) == 1)
        if own
        else term.data
        for term, part, own in zip(inverse.terms, inverse.by_set(found), judged, strict=True)
    )
    return replace(inputs, sets=tuple(d if d.kind.is_gauge else next(motion) for d in inputs.sets))
