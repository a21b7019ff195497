"""Whether the data suit the grid, the depth, the bounds, the rock and their own sigmas.

Each set has a `Pilot`, so nothing is solved. A slip is named only if undoing it explains the data
decisively better. The checks end at the first slip that is not accepted, because it would mislead
the later ones.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.linalg import norm

from boundtv_cli.core import findings
from boundtv_cli.core.codes import SLIPS
from boundtv_cli.core.text import number
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.misfit import DataMisfit
from boundtv_cli.problem.noise import robust_sigma
from boundtv_cli.study.diagnosis.model import OVERBURDEN_MPA_PER_M, warn_of_impossible_pressure
from boundtv_cli.study.diagnosis.pilot import LinearFit, Pilot
from boundtv_cli.study.diagnosis.shallow_motion import BOWL_DEPTH, BowlFit, find_shallow_motion

# All are judgements, set on the random fields of the benchmark and on real surveys.
DECISIVE = 10.0  # a gain in evidence that chance does not give: odds of 20,000 to 1
MIN_VALUES_TO_JUDGE = 5
OVERSTATED_SIGMA = 10.0  # sigmas over the rms of their values; true sigmas give about 1 at most
UNDERSTATED_SIGMA = 30.0  # the scatter over the sigmas, which the pilot's coarse cells cannot cause
MIN_OUTER_SHARE = 0.25  # of the data's rms, that must come from beyond a grid that is too small
MIN_EXPLAINED = 0.02  # of the data's sum of squares, that another extent or sign must add
SIMILAR_MISFIT = 1.15  # a ratio of sums of squares, up to which two fits are about as good
MIN_PRESSURE = 1e-4  # of the overburden's weight; the earth's tides give about as much
MAX_SHALLOW_SHARE = 0.6  # of the deep motion; with more, a wrong depth is the likelier cause


def warn_if_data_disagree(inputs: InversionInputs, *, alone: bool = False) -> None:
    """Warn of the first slip that the motion shows. `alone` says that no other layer is listed."""
    pilots = [Pilot.of(inputs, index) for index in range(len(inputs.sets))]
    pilots = [p for p in pilots if p.dof >= MIN_VALUES_TO_JUDGE and 0 < abs(p.data).max() < 1e100]
    motion = [pilot for pilot in pilots if pilot.term.data.kind.is_motion]
    _check_each(_warn_if_components_swapped, motion)
    _check_together(_warn_if_grid_cuts_motion, motion)
    _check_each(_warn_if_sign_opposes_bounds, motion)
    shallow = find_shallow_motion(inputs) if alone and not findings.has(*SLIPS) else None
    if shallow is None or shallow.share > MAX_SHALLOW_SHARE:
        _check_together(_warn_if_too_deep, motion)
    _check_together(_warn_if_pressure_implausible, motion)
    _check_each(_warn_if_sigma_implausible, pilots)
    if shallow is not None and not findings.has(*SLIPS):
        _warn_of_shallow_motion(inputs, shallow)


def _check_each(check: Callable[[Pilot, str], None], pilots: list[Pilot]) -> None:
    if not findings.has(*SLIPS):
        for pilot in pilots:
            with findings.concerning(pilot.index):
                check(pilot, f"observations.{pilot.index}")


def _check_together(
    check: Callable[[InversionInputs, list[Pilot]], None], pilots: list[Pilot]
) -> None:
    if pilots and not findings.has(*SLIPS):
        check(pilots[0].inputs, pilots)


def _warn_if_components_swapped(pilot: Pilot, key: str) -> None:
    data = pilot.term.data
    if not data.kind.components:
        return
    swapped = replace(data.observations, direction=data.observations.direction[..., [1, 0, 2]])
    other = replace(pilot, term=DataMisfit(replace(data, observations=swapped), pilot.inputs.space))
    if other.stated.evidence > pilot.stated.evidence + DECISIVE:
        findings.warn(
            "swapped-columns",
            f"{swapped.name} is explained far better with east and north exchanged. Either those "
            f"or x and y are likely swapped: check {key}.columns.",
        )


def _warn_if_grid_cuts_motion(inputs: InversionInputs, pilots: list[Pilot]) -> None:
    """Warn of each side beyond which cells would explain much of the motion."""
    every = [side for side, cells in pilots[0].beyond.items() if cells.any()]
    sides = [side for side in every if _source_lies_beyond(pilots, side)]
    if not sides and _source_lies_beyond(pilots, *every):
        sides = every
    if sides:
        cure = "Move " + ", ".join(f"reservoir.{side}" for side in sides) + " outward"
        if inputs.reservoir.grid.geometry == "simulator":
            cure = "Check the place of reservoir.simulator"
        findings.warn(
            "grid-too-small",
            "Much of the motion comes from beyond the grid, and would be piled into the cells at "
            f"its edge. {cure}, or crop the data if that motion has another cause.",
        )


def _source_lies_beyond(pilots: list[Pilot], *sides: str) -> bool:
    pairs, sign = [(pilot, pilot.fit(*sides)) for pilot in pilots], pilots[0].sign
    outer = [norm(p.matrix @ (fit.model * ~p.cells())) / norm(p.data) for p, fit in pairs]
    gain = sum(fit.evidence - pilot.stated.evidence for pilot, fit in pairs)
    # Outer cells can also sharpen the bowl of a reservoir that was put too deep.
    if np.mean(outer) < MIN_OUTER_SHARE or gain < max(0, _gain_at_half_depth(pilots)):
        return False
    signed = ([pilot.fit_of_sign(sign, *at) for pilot in pilots] for at in (sides, ()))
    return gain > DECISIVE or (sign != 0 and _is_better(*signed))


def preferred_depth_factor(pilots: list[Pilot]) -> float:
    """1, ½, ¼ or ⅛: the share of the stated depth that the data decisively prefer.

    It is an upper limit, since a broad source can mimic any deeper one.
    """
    while pilots[0].depth_factor > 1 / 8:
        if _gain_at_half_depth(pilots) < DECISIVE and not _one_sign_needs_half_depth(pilots):
            break
        pilots = [pilot.at_half_depth for pilot in pilots]
    return pilots[0].depth_factor


def _one_sign_needs_half_depth(pilots: list[Pilot]) -> bool:
    """Whether a source of one sign fits far better at half the depth.

    Cells that are too deep can narrow a bowl only with a rim of the other sign. Where no bound
    forbids that rim, the shallower source must fit about as well as the one that has it.
    """
    blur = pilots[0].inputs.height * pilots[0].depth_factor / 4
    # The free fit counts double, since correlated noise misleads it less than the closer fits.
    gain, explained = 2 * _gain_at_half_depth(pilots), 0.0
    for pilot in pilots:
        free = pilot.stated
        sign = pilot.sign or int(np.sign(free.model @ np.abs(free.model)))
        shallow, deep = pilot.at_half_depth.fit_of_sign(sign, blur=blur), pilot.fit_of_sign(sign)
        if not pilot.sign and shallow.unexplained > SIMILAR_MISFIT * free.unexplained:
            return False
        gain += shallow.evidence - deep.evidence
        explained += (deep.unexplained - shallow.unexplained) / len(pilots)
    return bool(gain > DECISIVE and explained > MIN_EXPLAINED / 4)


def _gain_at_half_depth(pilots: list[Pilot]) -> float:
    return sum(pilot.at_half_depth.stated.evidence - pilot.stated.evidence for pilot in pilots)


def _is_better(fits: list[LinearFit], others: list[LinearFit]) -> bool:
    """Whether one fit to each set is decisively likelier than another, and explains much more."""
    pairs = list(zip(fits, others, strict=True))
    gain = sum(fit.evidence - other.evidence for fit, other in pairs)
    explained = np.mean([other.unexplained - fit.unexplained for fit, other in pairs])
    return bool(gain > DECISIVE and explained > MIN_EXPLAINED)


def _warn_if_too_deep(inputs: InversionInputs, pilots: list[Pilot]) -> None:
    if inputs.reservoir.assumptions.keys() & {"layers", "basement_m"}:  # these narrow a bowl too
        return
    if (factor := preferred_depth_factor(pilots)) < 1:
        depth = inputs.reservoir.depth
        findings.warn(
            "too-deep",
            f"The motion is too narrow to come from {number(depth, 'm')} down: about "
            f"{number(depth - (1 - factor) * inputs.height, 'm', 2)} explains it far better. Check "
            "reservoir.depth. If it is right, soft layers (earth.layers) or a shallower source "
            "shape the motion.",
        )


def _warn_of_shallow_motion(inputs: InversionInputs, fit: BowlFit) -> None:
    sheet = fit.sheet(BOWL_DEPTH)  # a depth that is too shallow does little harm
    axes = "".join(
        f"{axis}: {{start: {low:.0f}, stop: {high:.0f}, cells: {cells}}}, "
        for axis, (low, high), cells in zip("xy", sheet.extent, sheet.shape[::-1], strict=True)
    )
    findings.warn(
        "shallow-motion",
        f"Some motion is too narrow to come from {number(inputs.reservoir.depth, 'm')} down, and "
        f"distorts the model. Its source is at most about {number(fit.greatest_depth(), 'm', 2)} "
        "deep, and may be far shallower, as an aquifer is. One map cannot rule out an "
        "atmosphere, or several deep sources as narrow as wells. "
        "Check reservoir.depth and earth.layers. If they are right, list the reservoir by name "
        f"under reservoirs, and add {{name: shallow, geometry: map, depth: {sheet.depth:.0f}, "
        f"{axes}bounds: {{{'lower' if fit.model.sum() > 0 else 'upper'}: 0}}}}.",
    )


def _warn_if_pressure_implausible(inputs: InversionInputs, pilots: list[Pilot]) -> None:
    """Warn if the size of the motion takes a pressure that is impossible, or next to none.

    No model that causes the motion f has a peak below ‖f‖² / ‖Aᵀf‖₁, by Hölder's inequality.
    """
    clear = [pilot for pilot in pilots if pilot.stated.evidence > DECISIVE]
    if not inputs.reservoir.has_rock or inputs.inversion.calibrate or not clear:
        return
    weight = OVERBURDEN_MPA_PER_M * inputs.height
    for pilot in clear:
        motion = pilot.matrix @ pilot.stated.model
        if (least := motion @ motion / np.abs(motion @ pilot.matrix).sum()) > 2 * weight:
            warn_of_impossible_pressure(inputs, least, weight)
    peak = max(float(np.abs(pilot.stated.model).max()) for pilot in clear)
    if peak < MIN_PRESSURE * weight:
        findings.warn(
            "negligible-pressure",
            f"A pressure change of about {number(1000 * peak, 'kPa', 1)} explains the motion, "
            f"which is next to none at this depth. Check {inputs.motion_keys('unit')}, and that "
            "reservoir.rock is in MPa and not GPa.",
        )


def _warn_if_sigma_implausible(pilot: Pilot, key: str) -> None:
    """Warn of sigmas that dwarf the values, or that the scatter about any model dwarfs."""
    data, scatter = pilot.term.data, 0.0
    if not data.noise_fixed:
        return
    values = pilot.data
    if pilot.inputs.sets[pilot.index].nuisance == "none" and not data.free_datums:
        values = pilot.term.weigh(pilot.term.observed)  # with the offset that the pilot takes off
    size = float(norm(values)) / pilot.dof**0.5
    if data.kind.is_motion and max(pilot.grid.steps) < pilot.inputs.height:
        scatter = robust_sigma(pilot.data - pilot.matrix @ pilot.stated.model)
    if size * OVERSTATED_SIGMA < 1:
        fault = f"{number(1 / size, digits=2)} times its values, so any model fits them"
    elif scatter > UNDERSTATED_SIGMA:
        fault = f"about {number(scatter, digits=1)} times smaller than the scatter of its values"
    else:
        return
    findings.warn(
        "implausible-sigma",
        f"The sigmas of {data.observations.name} are {fault}. Check {key}.sigma, which is in the "
        "unit of the file's values, or set it to auto.",
    )


def _warn_if_sign_opposes_bounds(pilot: Pilot, key: str) -> None:
    """Warn if the bounds allow one sign only, and only the other explains a set."""
    sign, model = pilot.sign, pilot.stated.model
    if not sign * np.sum(model * np.abs(model)) < 0:
        return
    allowed = [pilot.fit_of_sign(sign)]
    if any(_is_better([fit], allowed) for fit in (pilot.stated, pilot.fit_of_sign(-sign))):
        limit, need = ("bounds.lower", "fall") if sign > 0 else ("bounds.upper", "rise")
        limit = "time.direction" if pilot.inputs.time.sign else limit
        findings.warn(
            "opposite-sign",
            f"{pilot.term.data.observations.name} needs a {need} in pressure, which {limit} "
            f"forbids. Correct that, or set {key}.sign: uplift and motion toward the satellite are "
            "positive.",
        )
