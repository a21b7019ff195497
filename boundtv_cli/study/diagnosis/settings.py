"""Warnings about settings that can have no effect."""

import numpy as np

from boundtv_cli.core.choices import QUADRATIC_METHODS
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.study.appraisal.settings import AppraisalSettings


def futile_settings(inverse: InverseProblem, appraisal: AppraisalSettings) -> list[str]:
    """A warning for each thing that the config asks for to no effect."""
    inputs, reservoir, method, warnings = (
        inverse.inputs,
        inverse.inputs.reservoir,
        inverse.inputs.inversion.method,
        [],
    )
    if method not in ("bound-tv", "tv", "bound-tikhonov") and (
        inputs.constraints or inputs.time.direction != "any"
    ):
        warnings.append(
            f"Method {method} does not enforce constraints or time.direction; bound-tv does."
        )
    if method in QUADRATIC_METHODS and inputs.inversion.smoothness:
        warnings.append(f"inversion.smoothness has no effect on method {method}, which has no TV.")
    for term in inverse.terms:
        if len(term) == term.nuisance_dof:
            warnings.append(
                f"{term.data.observations.name} says nothing about the reservoir: it has so few "
                f"points that nuisance: {term.data.nuisance} explains any values."
            )
    if reservoir.faults and not any(reservoir.cut_by(trace).any() for trace, _ in reservoir.faults):
        warnings.append("No fault passes between two cells. Check the faults' coordinates.")
    background = np.clip(0.0, reservoir.lower, reservoir.upper)
    for contrast in appraisal.resolution.contrasts if appraisal.resolution else ():
        level = background + contrast
        if np.any(reservoir.inside & ((level < reservoir.lower) | (level > reservoir.upper))):
            warnings.append(
                f"A test compartment of contrast {contrast:g} lies beyond the bounds, so it cannot "
                "be recovered in full. For a fall in pressure, give a negative contrast."
            )
    return warnings
