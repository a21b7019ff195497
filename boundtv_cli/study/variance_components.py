"""The size of each set's noise, estimated from its residuals (variance components).

It serves `sigma: auto`, and places Huber's threshold for a set that states no sigma, unless the
stations are few (`sparse_survey`). A set of n whitened residuals r, which takes f of the degrees of
freedom, has its sigmas multiplied by

    √(‖r‖² / (n − f)),

and the data are inverted again, until that factor is near 1. f is the set's part of the influence
matrix's trace, measured by how far the prediction follows a random perturbation of the data, plus
its nuisance terms. Under a Huber misfit the median residual takes the place of the rms.
"""

from dataclasses import replace

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.dataset import DataSet
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.problem.noise import robust_sigma
from boundtv_cli.problem.stack.stacked_problem import inverse_problem
from boundtv_cli.runtime.context import Context, StoppedError
from boundtv_cli.solver.convergence import warm_start
from boundtv_cli.solver.problem import Settings, Solution
from boundtv_cli.study.alpha.selection import choose_alpha
from boundtv_cli.study.coarse import condensed, on_coarse_cells
from boundtv_cli.study.sparse_survey import is_sparse, with_blunders

# All are judgements; the first two only trade time for digits that the estimate does not have.
MAX_NOISE_ROUNDS = 8
SIGMA_TOLERANCE = 0.03  # the change in a sigma, as a share, at which the rounds end
PERTURBATION = 0.5  # the size of the random perturbation, in sigmas
FIRST_NOISE = 0.1  # the first guess at the noise, as a share of the signal
NOISE_SOLVE = Settings(tolerance=1e-4, max_iterations=300, finish=False)


def estimate_variance_components(inputs: InversionInputs, context: Context) -> InversionInputs:
    """The inputs with the noise estimated for each set that needs it."""
    if not is_sparse(inputs):
        chosen = [d.estimate_sigma or (d.robust and not d.noise_stated) for d in inputs.motion]
        return _rescaled(inputs, np.array(chosen), context)
    chosen = [data.estimate_sigma for data in inputs.motion]
    return with_blunders(_rescaled(inputs, np.array(chosen), context))


def _rescaled(inputs: InversionInputs, chosen: Array, context: Context) -> InversionInputs:
    if not chosen.any():
        return inputs
    if "balance" not in context.checkpoint.pieces:
        context.monitor.say("Estimating the noise")
        context.checkpoint.put("balance", {"scales": _noise_scales(inputs, chosen, context)})
    scales = iter(context.checkpoint.pieces["balance"]["scales"].tolist())

    def scaled(data: DataSet, scale: float) -> DataSet:
        if data.estimate_sigma:
            return replace(data, scale=scale)
        return replace(data, threshold=data.threshold * scale)

    sets = (data if data.kind.is_gauge else scaled(data, next(scales)) for data in inputs.sets)
    return replace(inputs, sets=tuple(sets))


def _rms_by_set(inverse: InverseProblem, whitened: Array) -> Array:
    """The rms of each set's part, or its robust equivalent for a set that may hold outliers."""
    return np.array(
        [
            (term.data.robust and robust_sigma(part)) or np.sqrt(np.mean(part**2))
            for term, part in zip(inverse.terms, inverse.by_set(whitened), strict=True)
        ]
    )


def _noise_scales(inputs: InversionInputs, chosen: Array, context: Context) -> Array:
    """The factor on the stated noise of each set of ground motion."""
    pilot = on_coarse_cells(condensed(replace(inputs, sets=inputs.motion)))
    pilot = pilot.with_settings(method="bound-tv", alpha="auto", smoothness=0.0)
    inverse = inverse_problem(pilot)
    signal = _rms_by_set(inverse, inverse.problem.data)
    counts = np.array([len(term) for term in inverse.terms])
    chosen = chosen & (signal > 0)
    scales = np.where(chosen, FIRST_NOISE * signal, 1.0)
    strength, state = 0.0, None
    for number in range(MAX_NOISE_ROUNDS):
        sets = (replace(data, scale=float(s)) for data, s in zip(pilot.sets, scales, strict=True))
        inverse = inverse_problem(replace(pilot, sets=tuple(sets)), inverse.responses)
        # α times this weight is kept between searches, so that rescaling leaves the model as it is.
        weight = float(counts @ (signal / scales) ** 2) or 1.0
        if number in (0, 2):  # α is chosen at the first guess, and again once the sigmas are near
            with findings.withheld():  # the run's own choice of α will warn
                strength = choose_alpha(inverse, context, f"balance-alpha{number}").alpha * weight
        fit = inverse.solve(strength / weight, state, settings=NOISE_SOLVE)
        state = warm_start(fit)
        dof = _degrees_of_freedom(inverse, strength / weight, fit, seed=number)
        if context.monitor.stop_requested():
            raise StoppedError
        factors = _rms_by_set(inverse, np.add(*inverse.residuals(fit.model)))
        factors /= np.sqrt(np.clip(1 - dof / counts, 0.25, 1))
        factors = np.where(chosen, np.maximum(factors, 1e-4 * signal / scales), 1)
        scales *= factors
        if number >= 2 and np.abs(np.log(factors)).max() < SIGMA_TOLERANCE:
            break
    return scales


def _degrees_of_freedom(inverse: InverseProblem, alpha: float, fit: Solution, seed: int) -> Array:
    """Each set's f, by Hutchinson's estimate of the trace from one perturbation."""
    data = inverse.problem.data
    change = PERTURBATION * np.random.default_rng(seed).choice([-1.0, 1.0], len(data))
    perturbed = data + inverse.project(change)
    moved = inverse.solve(alpha, warm_start(fit), settings=NOISE_SOLVE, data=perturbed)
    response = inverse.whitened(moved.model) - inverse.whitened(fit.model)
    traces = [part.sum() for part in inverse.by_set(response * change / PERTURBATION**2)]
    return np.asarray(np.add(traces, [term.nuisance_dof for term in inverse.terms]))
