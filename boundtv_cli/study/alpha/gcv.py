"""α for a profile, by generalised cross-validation (GCV) over exact solves.

With n independent values, whitened residuals r and f degrees of freedom, α minimises the score

    n ‖r‖² / (n − 1.4 f)².

Under plain TV each plateau of the model is one degree of freedom. Under Huber TV, f is the trace of
the influence matrix. Under a Huber misfit, an outlier's residual is cut back to the threshold, and
it is left out of the denominator's n.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.problem.result import AlphaCurve
from boundtv_cli.runtime.context import Context, StoppedError
from boundtv_cli.solver.exact import active_set
from boundtv_cli.solver.problem import Problem, Settings, State
from boundtv_cli.study.alpha.alpha_range import ALPHA_STEP, smallest_alpha
from boundtv_cli.study.alpha.cross_validation import Progress

# These were tuned on the paper's test.
FINE_ALPHA_STEP = 10**0.125  # for plain TV, whose score jumps with the number of plateaus
MAX_DECADES = 15  # of α, which only noise-free data need
DECADES_PAST_BEST = 1.5  # the search ends this far above the best α
TIE = 3e-3  # among scores within this share of the least, the least α wins
DOF_INFLATION = 1.4  # the factor on f; with 1, GCV now and then fits the noise
LAG_ONE_SIGMAS = 4.0  # standard deviations of lag-one correlation that white residuals do not reach


@dataclass(frozen=True)
class GcvChoice:
    """The best α with its model and its score, and all the scores."""

    alpha: float
    model: Array
    score: float
    curve: AlphaCurve


def best_alpha(
    inverse: InverseProblem,
    smoothness: float,
    context: Context,
    progress: Progress,
    near: float | None = None,
) -> GcvChoice | None:
    """The α of the least score, or None if the values are too few for their degrees of freedom.

    With a likely α given as `near`, the search is a short one, from a tenth of it.
    """
    problem = inverse.problem_for(inverse.inputs.inversion.method)
    count = len(problem.data) - sum(term.nuisance_dof for term in inverse.terms)
    first = near / 10 if near else smallest_alpha(problem, "bound-tv") / FINE_ALPHA_STEP**2
    reach = 10**DECADES_PAST_BEST if near is None else ALPHA_STEP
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
        outliers = np.count_nonzero(excess)
        residual_dof = max(count - outliers - DOF_INFLATION * dof, 1e-3)
        alphas.append(float(alpha))
        scores.append(count * float(ordinary @ ordinary) / residual_dof**2)
        models.append(model)
        best = int(np.argmax(np.array(scores) <= min(scores) * (1 + TIE)))
        past = outliers < count / 2 and alpha > 0.99 * reach * alphas[best]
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
        found = profile.solve(alpha, model)
        if found is None:
            return
        model = found.model
        jumps = np.abs(np.diff(model - prior)) > 1e-12 * np.abs(prior).max()
        yield alpha, model, 1 + int(jumps.sum())


def _smooth_trials(
    inverse: InverseProblem, first: float, smoothness: float
) -> Iterator[tuple[float, Array, float]]:
    """Each α with its model and the trace of (αAᵀA + ΦᵀDΦ)⁻¹ αAᵀA.

    D is TV's curvature: 1/τ on an edge below the threshold τ, and 0 on a steeper one. The bounds
    are left out of the trace, so that a stretch at a bound counts as it does under plain TV.
    """
    gram, settings = inverse.problem.operator.gram, Settings(tolerance=1e-4, max_iterations=300)
    start: State | None = None
    for alpha in first * ALPHA_STEP ** np.arange(round(MAX_DECADES / np.log10(ALPHA_STEP))):
        model = inverse.solve(alpha, start, settings=settings, smoothness=smoothness).model
        problem, start = inverse.problem_at(alpha, smoothness), {"m": model}
        rows, threshold = problem.variation.matrices[0], problem.variation.smoothness
        jumps = rows @ (model if problem.prior is None else model - problem.prior)
        curvature = (np.abs(jumps) < threshold) / threshold
        matrix = (rows.T @ rows.multiply(curvature[:, None])).toarray()
        matrix += alpha * gram
        matrix += 1e-10 * matrix.diagonal().max() * np.eye(len(matrix))
        yield alpha, model, alpha * float(np.trace(np.linalg.solve(matrix, gram)))


def is_correlated(inverse: InverseProblem, best: GcvChoice) -> bool:
    """Whether neighbouring residuals of any set are too alike for white noise, as GCV assumes."""
    residual, data = inverse.residuals(best.model)[0], inverse.problem.data
    if residual @ residual <= 1e-6 * (data @ data):  # the data are free of noise
        return False
    for term, part in zip(inverse.terms, inverse.by_set(residual), strict=True):
        ordered = part[np.lexsort((term.data.observations.x[term.rows.point], term.rows.component))]
        if ordered[1:] @ ordered[:-1] * np.sqrt(len(part)) > LAG_ONE_SIGMAS * (part @ part):
            return True
    return False
