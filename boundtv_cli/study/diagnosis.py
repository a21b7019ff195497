"""Warnings that only the finished model can give."""

import numpy as np

from boundtv_cli.solver.problem import Solution
from boundtv_cli.study.case import Assembly

BLOCKED_SHARE = 0.2  # of the misfit that one step past the bounds would remove
SIGNIFICANT = 5.0  # standard deviations
POOR_FIT = 4.0  # χ² per value


def diagnose(assembly: Assembly, solution: Solution) -> list[str]:
    """What looks wrong with the fit."""
    problem, model, case = assembly.problem, solution.model, assembly.case
    predicted = assembly.whitened(model)
    residual = predicted - problem.data
    warnings = []

    push = -problem.operator.adjoint(residual)
    near = 1e-3 * float(np.abs(model).max())
    blocked = (model - near <= problem.lower) & (push < 0) | (model + near >= problem.upper) & (
        push > 0
    )
    push *= blocked & (problem.lower < problem.upper)
    if push.any() and case.inversion.method not in ("tv", "tikhonov"):
        effect = problem.operator.forward(push)
        share = float(effect @ residual) ** 2 / (
            float(effect @ effect) * float(residual @ residual)
        )
        if share > BLOCKED_SHARE and share * len(residual) > min(SIGNIFICANT**2, len(residual) / 2):
            warnings.append(
                f"The bounds leave the data unexplained: at least {share:.0%} of the misfit would "
                "go without them. The sign of the data (observations.N.sign) or of the bounds may "
                "be wrong: uplift, motion toward the satellite and pressure rise are positive."
            )

    for term, fitted, data in zip(
        assembly.terms, assembly.by_set(predicted), assembly.by_set(problem.data), strict=True
    ):
        seen = term.data.observations
        chance = np.linalg.norm(fitted) * np.linalg.norm(data) / np.sqrt(len(data))
        chi2 = float(np.mean((fitted - data) ** 2))
        if fitted @ data < -min(SIGNIFICANT, np.sqrt(len(data)) / 2) * chance:
            warnings.append(
                f"The model predicts the opposite of {seen.name}, which stays unexplained: its "
                "sign may be wrong."
            )
        elif seen.sigma is not None and chi2 > POOR_FIT:
            warnings.append(
                f"{seen.name} is fitted to χ² = {chi2:.3g} per value. Its sigmas may be too small "
                "(try sigma: auto), or α, the depth or the bounds may not suit it."
            )
    return warnings


def ignored(assembly: Assembly) -> list[str]:
    """What the config asks for and its method does not honour."""
    case, method = assembly.case, assembly.case.inversion.method
    if method in ("bound-tv", "tv") or (case.limits is None and case.time.direction == "any"):
        return []
    return [f"Method {method} does not enforce constraints or time.direction; bound-tv does."]
