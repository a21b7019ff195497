"""α for a profile, by generalised cross-validation (GCV) over exact solves.

With n values and f degrees of freedom, the score is n · misfit / (n − f)². Under plain TV each
plateau of the model is one degree of freedom. Under Huber TV, f is the trace of the influence
matrix. Under a Huber misfit, the wild values are cut back to the threshold in the misfit, and left
out of n − f.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.problem.result import AlphaCurve
from boundtv_cli.runtime.context import Context, StoppedError
from boundtv_cli.solver.exact import active_set
from boundtv_cli.solver.problem import Problem, Settings, State
from boundtv_cli.study.alpha.alpha_range import smallest_alpha

# These were tuned on the paper's test.
FINE_ALPHA_STEP = 10**0.125  # fine, because the score jumps with the number of plateaus
SMOOTH_STEP = 10**0.5
MAX_DECADES = 15  # of α, that only noise-free data need
DECADES_PAST_BEST = 1.5  # decades past the best α at which the search ends
TIE = 3e-3  # of scores this close, as a share, the least α wins
DOF_INFLATION = 1.4  # plain GCV now and then fits noise; the usual cure is to charge more
LAG_ONE_SIGMAS = 4.0  # standard deviations of lag-one correlation that white residuals do not reach


@dataclass(frozen=True)
class GcvChoice:
    """The best α with its model and its score, and all the scores."""

    alpha: float
    model: Array
    score: float
    curve: AlphaCurve


def generalised_cross_validation(
    inverse: InverseProblem,
    smoothness: float,
    context: Context,
    progress: Callable[[float, Array], None],
    near: float | None = None,
) -> GcvChoice | None:
    """The α of the least score, or None if the values are too few for their degrees of freedom.

    With a likely α given as `near`, the search is a short one, from a tenth of it.
    """
    problem = inverse.problem_for(inverse.inputs.inversion.method)
    count = len(problem.data) - sum(term.nuisance_dof for term in inverse.terms)
    first = near / 10 if near else smallest_alpha(problem, "bound-tv") / FINE_ALPHA_STEP**2
    patience = 10**DECADES_PAST_BEST if near is None else SMOOTH_STEP
    alphas: list[float] = []
    scores: list[float] = []
    models = []
    trials = (
        _smooth_trials(inverse, first, smoothness) if smoothness else _plain_trials(problem, first)
    )
    for alpha, model, dof in trials:
        progress(alpha, model)
        if context.monitor.stop_requested():
            raise StoppedError(alphas[int(np.argmin(scores))] if scores else None)
        if DOF_INFLATION * dof >= count:
            break
        ordinary, excess = inverse.residuals(model)
        left = max(count - np.count_nonzero(excess) - DOF_INFLATION * dof, 1e-3)
        alphas.append(float(alpha))
        scores.append(count * float(ordinary @ ordinary) / left**2)
        models.append(model)
        best = int(np.argmax(np.array(scores) <= min(scores) * (1 + TIE)))
        past = np.count_nonzero(excess) < count / 2 and alpha > 0.99 * patience * alphas[best]
        exact = scores[-1] < 1e-12 * min(scores[0], float(problem.data @ problem.data))
        if (past and len(scores) >= 3) or exact:
            break
    if len(scores) < 3:
        return None
    curve = AlphaCurve(
        alpha=np.array(alphas),
        score=np.array(scores),
        spread=np.zeros(len(scores)),
        label="GCV score",
    )
    return GcvChoice(alphas[best], models[best], scores[best], curve)


def _plain_trials(problem: Problem, first: float) -> Iterator[tuple[float, Array, float]]:
    """Each α with its model and its number of plateaus.

    A plateau at a bound counts too, for its width is free; leaving it out rewards a large α.
    """
    prior = np.zeros(problem.shape) if problem.prior is None else problem.prior
    profile, model = active_set.Profile(problem), prior
    for alpha in first * FINE_ALPHA_STEP ** np.arange(
        round(MAX_DECADES / np.log10(FINE_ALPHA_STEP))
    ):
        if (found := profile.solve(alpha, model)) is None:
            return
        model = found.model
        yield (
            alpha,
            model,
            1 + int(np.sum(np.abs(np.diff(model - prior)) > 1e-12 * np.abs(prior).max())),
        )


def _smooth_trials(
    inverse: InverseProblem, first: float, smoothness: float
) -> Iterator[tuple[float, Array, float]]:
    """Each α with its model and the trace of (αAᵀA + ΦᵀDΦ)⁻¹ αAᵀA.

    D is TV's curvature: 1/τ on an edge below the threshold τ, and 0 on a steeper one. The bounds
    are left out of the trace, so that a stretch at a bound counts as it does under plain TV.
    """
    gram, settings = inverse.problem.operator.gram, Settings(tolerance=1e-4, max_iterations=300)
    start: State | None = None
    for alpha in first * SMOOTH_STEP ** np.arange(round(MAX_DECADES / np.log10(SMOOTH_STEP))):
        model = inverse.solve(alpha, start, settings=settings, smoothness=smoothness).model
        problem, start = inverse.problem_at(alpha, smoothness), {"m": model}
        rows, threshold = problem.variation.matrices[0], problem.variation.smoothness
        jumps = rows @ (model if problem.prior is None else model - problem.prior)
        matrix = (
            rows.T @ rows.multiply(((np.abs(jumps) < threshold) / threshold)[:, None])
        ).toarray()
        matrix += alpha * gram
        matrix += 1e-10 * matrix.diagonal().max() * np.eye(len(matrix))
        yield alpha, model, alpha * float(np.trace(np.linalg.solve(matrix, gram)))


def has_correlated_residuals(inverse: InverseProblem, best: GcvChoice) -> bool:
    """Whether neighbouring residuals of any set are too alike for white noise, as GCV assumes."""
    residual, data = inverse.residuals(best.model)[0], inverse.problem.data
    if residual @ residual <= 1e-6 * (data @ data):  # the data are free of noise
        return False
    for term, part in zip(inverse.terms, inverse.by_set(residual), strict=True):
        ordered = part[np.lexsort((term.data.observations.x[term.rows.point], term.rows.component))]
        if ordered[1:] @ ordered[:-1] * np.sqrt(len(part)) > LAG_ONE_SIGMAS * (part @ part):
            return True
    return False
