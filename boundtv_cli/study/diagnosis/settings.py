"""Warnings about settings that can have no effect."""

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.choices import QUADRATIC_METHODS
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.study.appraisal.settings import AppraisalSettings


def warn_if_settings_have_no_effect(inverse: InverseProblem, appraisal: AppraisalSettings) -> None:
    """Warn of each thing that the config asks for to no effect."""
    inputs = inverse.inputs
    reservoir, method = inputs.reservoir, inputs.inversion.method
    if method not in ("bound-tv", "tv", "bound-tikhonov") and (
        inputs.constraints or inputs.time.direction != "any"
    ):
        findings.warn(
            "no-effect",
            f"Method {method} does not enforce constraints or time.direction; bound-tv does.",
        )
    if method in QUADRATIC_METHODS and inputs.inversion.smoothness:
        findings.warn(
            "no-effect", f"inversion.smoothness has no effect on method {method}, which has no TV."
        )
    for index, term in enumerate(inverse.terms):
        if len(term) == term.nuisance_dof:
            with findings.concerning(index):
                findings.warn(
                    "no-effect",
                    f"{term.data.observations.name} says nothing about the reservoir: it has so "
                    f"few points that nuisance: {term.data.nuisance} explains any values.",
                )
    if reservoir.faults and not any(reservoir.cut_by(trace).any() for trace, _ in reservoir.faults):
        findings.warn(
            "no-effect", "No fault passes between two cells. Check the faults' coordinates."
        )
    background = np.clip(0.0, reservoir.lower, reservoir.upper)
    for contrast in appraisal.resolution.contrasts if appraisal.resolution else ():
        level = background + contrast
        if np.any(reservoir.inside & ((level < reservoir.lower) | (level > reservoir.upper))):
            findings.warn(
                "no-effect",
                f"A test compartment of contrast {contrast:g} lies beyond the bounds, so it cannot "
                "be recovered in full. For a fall in pressure, give a negative contrast.",
            )
