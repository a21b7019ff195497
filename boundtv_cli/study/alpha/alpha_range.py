"""Where a search over α begins, and the step by which it goes on."""

from dataclasses import replace

import numpy as np

from boundtv_cli.core.choices import QUADRATIC_METHODS
from boundtv_cli.solver.baselines import unbounded
from boundtv_cli.solver.poisson import Poisson
from boundtv_cli.solver.problem import Problem

ALPHA_STEP = 10**0.5  # within half such a step of the best α, the model's error changes under 10%


def smallest_alpha(problem: Problem, method: str) -> float:
    """Estimate the α below which the model is flat, or differs from its prior by a constant.

    With g the misfit's gradient at the best flat model, that model is optimal while αg = Φᵀp for
    some p in TV's dual unit ball. So α ≈ 1/‖p‖ for a p with Φᵀp = g. A quadratic penalty has no
    such limit, and gets 1/30 of the α at which it balances the misfit along g.
    """
    operator, variation = problem.operator, problem.variation
    present = np.broadcast_to(~problem.absent, problem.shape) * 1.0
    prior = 0 * present if problem.prior is None else problem.prior
    response = operator.forward(present)
    level = -float(response @ problem.influence(prior)) / (float(response @ response) or 1.0)
    flat = np.clip(prior + level * present, problem.lower, problem.upper)
    residual = problem.influence(flat)
    if residual @ residual < 1e-20 * (problem.data @ problem.data):  # only rounding is left
        residual = problem.influence(prior)
    gradient = present * operator.adjoint(residual)
    if method in QUADRATIC_METHODS:
        roughness = np.sum(variation.apply(gradient, variation.costs) ** 2) / variation.cell
        size = 30 * float(np.sum(operator.forward(gradient) ** 2)) / (roughness or 1.0)
    else:
        flux_scale = float(np.abs(gradient).sum()) / variation.largest_cost
        size = variation.dual_norm(Poisson(variation).flux(gradient, flux_scale / 100)[0])
    return 1 / size if size > 1e-300 else 1.0


def noise_alpha(problem: Problem) -> float:
    """The α from which noise alone, of the stated size, gives the model contrast under TV."""
    free = replace(unbounded(problem), prior=None)
    noises = np.random.default_rng(0).standard_normal((5, len(problem.data)))
    return float(np.median([smallest_alpha(replace(free, data=noise), "tv") for noise in noises]))
