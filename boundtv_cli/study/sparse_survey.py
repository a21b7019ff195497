"""The noise and the blunders of a survey with few stations, by Gaussian-process regression.

There the size of a residual tells neither: TV follows a lone blunder as readily as a crest, and a
crest that is held out cannot be predicted. So the whitened data y are taken as normal, with the
covariance σ²(I + ρK), where K is that of the motion of a `GaussianField` of length ℓ. σ, ρ and ℓ
are averaged over, as in `appraisal.posterior`. With Q the inverse of I + ρK, the other values miss
value i by (Qy)ᵢ/Qᵢᵢ, with the variance σ²/Qᵢᵢ. Neither α nor a bound that allows 0 plays a part.
"""

from dataclasses import dataclass, replace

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
TINY = 1e-200  # the least sum of squares, so that data of zeros have a logarithm


def is_sparse(inputs: InversionInputs) -> bool:
    """Whether the ground's motion was measured at few enough stations to be judged here."""
    values = sum(data.observations.value.size for data in inputs.motion)
    if values > MAX_VALUES:
        return False
    return len(np.unique(np.transpose(station_places(inputs)), axis=0)) <= MAX_STATIONS


@dataclass(frozen=True)
class Regression:
    """The data y, and Q for each pair (ℓ, ρ) that is averaged over.

    With σ integrated out, a pair's probability is in proportion to its weight times
    (yᵀQy)^(−(n − 2)/2), for n independent values.
    """

    data: Array
    precisions: Array
    """(1 + pairs, values, values): Q. The first is for ρ = 0 and is no candidate. It is the
    projector P, which takes away what the nuisance terms can explain."""
    log_weights: Array
    """(pairs,): the logarithm of each pair's weight, √(ρ / det(I + ρK))."""

    @classmethod
    def of(cls, inverse: InverseProblem) -> "Regression":
        """The regression of a problem's values, without their nuisance terms and known blunders."""
        operator, shape = inverse.operator, inverse.inputs.space.shape
        field = GaussianField.around(inverse.inputs, np.zeros(shape))
        identity = np.eye(operator.rows)
        # Each value's response to each of the field's coefficients.
        response = np.array([field.analyse(inverse.cut(operator.adjoint(row))) for row in identity])
        covariances = [identity]
        for spectrum in field.spectra:  # one for each ℓ
            kernel = np.tensordot(response * spectrum, response, ([1, 2], [1, 2]))
            covariances += [identity + ratio * kernel / (kernel.trace() or 1.0) for ratio in RATIOS]
        ratios = np.tile(RATIOS, len(field.spectra))
        regression = cls(
            data=inverse.problem.data - operator.forward(inverse.pad(field.centre.reshape(shape))),
            precisions=np.linalg.inv(covariances) - identity + inverse.project(identity),
            log_weights=(np.log(ratios) - np.linalg.slogdet(covariances[1:])[1]) / 2,
        )
        # In a set that `with_blunders` has judged, only the blunders have a finite threshold.
        known = [np.isfinite(t.thresholds) & (t.data.blunders is not None) for t in inverse.terms]
        for index in np.flatnonzero(np.concatenate(known)):
            regression = regression.without(int(index))
        return regression

    def without(self, index: int) -> "Regression":
        """The regression in which value i is ignored, as if it had an offset of its own.

        Q becomes Q − qqᵀ/Qᵢᵢ, where q is its column i, and each weight is divided by √Qᵢᵢ.
        """
        root = np.sqrt(self.precisions[:, index, index])
        column = self.precisions[:, index] / root[:, None]
        precisions = self.precisions - column[:, :, None] * column[:, None]
        return Regression(self.data, precisions, self.log_weights - np.log(root[1:]))

    @property
    def count(self) -> int:
        """The number of independent values, which is the trace of P."""
        return round(float(self.precisions[0].trace()))

    @property
    def noise_squares(self) -> float:
        """The expected sum of the squares of the noise, about `count` · σ²: the mean of yᵀQy."""
        squares = (self.precisions[1:] @ self.data @ self.data).clip(TINY)
        probabilities = softmax(self.log_weights - (self.count - 2) / 2 * np.log(squares))
        return float(probabilities @ squares)

    def leave_one_out(self) -> tuple[Array, Array]:
        """By how much the others miss each value, and the chance that they miss any so far.

        The chance is that of Student's t on either side, times the number of values. Both are
        averaged over the pairs (ℓ, ρ), as the other values alone weigh them.
        """
        # Each array below is (1 + pairs, values), and its first row is for ρ = 0.
        diagonals = np.diagonal(self.precisions, axis1=1, axis2=2)
        testable = diagonals[0] > 1e-6  # not ignored, nor alone in fixing a nuisance term
        diagonals = np.where(testable, diagonals, 1)
        products = testable * (self.precisions @ self.data)  # Qy
        misses = products / diagonals
        squares = ((products @ self.data)[:, None] - products * misses).clip(TINY)  # others' yᵀQy
        dof = self.count - 3
        noise_variances = squares / dof

        # Of a miss's variance σ²/Qᵢᵢ, σ²/Pᵢᵢ is the noise's and the rest is the signal's. A
        # reservoir is rougher where it is stronger, so that rest grows with the predicted signal.
        predicted = products[0] - diagonals[0] * misses
        strength = predicted**2 / noise_variances[0]
        signal_part = 1 / diagonals - 1 / diagonals[0]
        variances = noise_variances * (1 / diagonals + strength * signal_part)
        chances = 2 * self.count * stdtr(dof, -np.abs(misses) / np.sqrt(variances))

        log_likelihoods = -(np.log(diagonals) + dof * np.log(squares)) / 2
        weights = softmax(self.log_weights[:, None] + log_likelihoods[1:], axis=0)
        return np.sum(weights * misses[1:], axis=0), np.sum(weights * chances[1:], axis=0)


def _next_blunder(regression: Regression, suspect: Mask) -> int | None:
    """A suspect value that the others contradict, if there is one.

    One blunder can mask another, so the worst values are set aside in turn. A value does not count
    if it was missed by less than half as much before that: neighbours that agree are signal.
    """
    first_misses = None
    for level in SIGNIFICANCE[: max(regression.count - 5, 0)]:  # the test needs six values
        misses, chances = regression.leave_one_out()
        if first_misses is None:
            first_misses = misses
        worst = int(np.where(suspect, chances, np.inf).argmin())
        if chances[worst] >= 1:
            break
        if chances[worst] < level and abs(first_misses[worst]) > abs(misses[worst]) / 2:
            return worst
        regression = regression.without(worst)
    return None


def with_blunders(inputs: InversionInputs) -> InversionInputs:
    """The inputs with the blunders marked, in each set that has Huber's misfit and no sigma."""
    judged = [data.robust and not data.noise_fixed for data in inputs.motion]
    if not any(judged):
        return inputs
    inverse = InverseProblem(on_coarse_cells(replace(inputs, sets=inputs.motion)))
    suspect = np.repeat(judged, [len(term) for term in inverse.terms])
    regression, found = Regression.of(inverse), np.zeros(len(suspect))
    while (index := _next_blunder(regression, suspect)) is not None:
        found[index] = 1
        regression = regression.without(index)
    threshold = BLUNDER_SIGMAS * np.sqrt(regression.noise_squares / max(regression.count, 1))
    motion = list(inputs.motion)
    for n, (term, part) in enumerate(zip(inverse.terms, inverse.by_set(found), strict=True)):
        if judged[n]:
            motion[n] = replace(motion[n], threshold=threshold, blunders=term.table(part) == 1)
    sets = (data if data.kind.is_gauge else motion.pop(0) for data in inputs.sets)
    return replace(inputs, sets=tuple(sets))
