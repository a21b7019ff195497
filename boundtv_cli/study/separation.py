"""Several reservoirs, taken apart: each one's own run, and how well the data tell them apart."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.problem.stack.stacked_problem import StackedProblem
from boundtv_cli.problem.stack.weights import tv_factors, weights_of
from boundtv_cli.problem.summary import Summary, VolumeRange
from boundtv_cli.solver.problem import Solution
from boundtv_cli.study.appraisal.finished import FinishedRun
from boundtv_cli.study.appraisal.sensitivity import NORMAL_95
from boundtv_cli.study.trade import Trade, volume_limits

INSEPARABLE = 0.1
"""The share of all the change by which a reservoir's volume must be able to move, for a finding.
Tuned on random fields, under narrow and broad bowls and at like depths."""
VOLUME_WIDENING = 1.3  # the factor on a volume's half-width; tuned on random fields


def each_alone(inverse: InverseProblem, model: Array) -> list[InverseProblem]:
    """Each reservoir's problem, with the motion that the others have in `model` taken off."""
    if not isinstance(inverse, StackedProblem):
        return [inverse]
    return [_alone(inverse, model, index) for index in range(len(inverse.parts))]


def _alone(joint: StackedProblem, model: Array, index: int) -> InverseProblem:
    part, sets = joint.parts[index], []
    tables = zip(joint.terms, joint.contributions(model), strict=True)
    sensed = (pair for pair in tables if pair[0].data.senses(index))
    for data, (term, table) in zip(part.inputs.sets, sensed, strict=True):
        value = data.observations.value - term.table(table.sum(axis=0) - table[index])
        sets.append(replace(data, observations=replace(data.observations, value=value)))
    inputs = _in_units_of(joint.inputs, index)[0]
    return InverseProblem(
        replace(part.inputs, sets=tuple(sets), inversion=inputs.inversion), part.responses
    )


def _in_units_of(inputs: InversionInputs, index: int) -> tuple[InversionInputs, float]:
    """The same problem with this reservoir first, and the factor which that puts on α."""
    parts = inputs.apart()
    factor = weights_of(parts)[index] / tv_factors(parts)[index]
    order = [index, *(other for other in range(len(parts)) if other != index)]
    sets = tuple(replace(data, reservoir=order.index(data.reservoir)) for data in inputs.sets)
    inputs = replace(inputs.with_reservoirs([parts[at] for at in order]), sets=sets)
    return inputs.with_settings(smoothness=inputs.inversion.fixed_smoothness * factor), factor


def finished_runs(
    joint: InverseProblem, each: Sequence[InverseProblem], alpha: float, solution: Solution
) -> list[FinishedRun]:
    """The run of each reservoir alone, which knows of the joint run if there is one."""
    whole, runs = FinishedRun.of(joint.condensed, alpha, solution), []
    if each[0] is joint:
        return [whole]
    factors = tv_factors(joint.inputs.apart())
    for index, (one, own) in enumerate(zip(each, joint.split(solution.model), strict=True)):
        one = one.condensed if joint.inputs.creep_alike else one
        run = FinishedRun.around(one, alpha / factors[index], own, {"m": own})
        inputs, factor = _in_units_of(whole.inputs, index)
        runs.append(run.among(FinishedRun(inputs, alpha * factor, {}, run.model, whole.noise)))
    return runs


def add_volume_ranges(summary: Summary, runs: Sequence[FinishedRun], trade: Trade) -> None:
    """Give each reservoir's entry its `trade`, and the `total` its range. Warn if they are wide."""
    shifts, covariance = trade.volumes()
    _warn_if_inseparable(runs, shifts, covariance)
    if "total" not in summary:
        return
    entries = zip(summary["reservoirs"], runs, shifts, covariance.diagonal(), strict=True)
    for entry, run, shift, variance in entries:
        entry["trade"] = _range(entry["volume_change_m3"], shift, variance, *volume_limits(run))
    # The sum's range is no wider than its parts' ranges together.
    total, parts = summary["total"], [e["uncertainty"] or e["trade"] for e in summary["reservoirs"]]
    ends = np.array([(part["volume_low_m3"], part["volume_high_m3"]) for part in parts], float)
    total |= _range(total["volume_change_m3"], shifts.sum(), covariance.sum(), *ends.sum(axis=0))


def _range(volume: float, shift: float, variance: float, least: float, most: float) -> VolumeRange:
    """The 90% range about both the posterior's mean and the model's volume, within the limits."""
    half = VOLUME_WIDENING * NORMAL_95 * np.sqrt(max(variance, 0))
    ends = [volume + side * (max(side * shift, 0) + half) for side in (-1, 1)]
    low, high = np.clip(ends, min(least, volume), max(most, volume)).tolist()
    return {"volume_low_m3": low, "volume_high_m3": high}


def _warn_if_inseparable(runs: Sequence[FinishedRun], shifts: Array, covariance: Array) -> None:
    """Say so if much of the change could as well lie in another reservoir."""
    whole = sum(np.abs(run.inputs.space.volumes(run.model)[-1]).sum() for run in runs) or np.inf
    # What one of a pair gains as the other loses it shows as a negative product.
    shifted, spread = np.sqrt(np.clip([-np.outer(shifts, shifts), -covariance], 0, None))
    moved = shifted + NORMAL_95 * spread
    if (share := moved.max() / whole) > INSEPARABLE:
        one, other = (runs[at].inputs.reservoir.name for at in divmod(moved.argmax(), len(runs)))
        findings.warn(
            "inseparable-reservoirs",
            f"The data cannot tell {one} from {other}: about {min(share, 1):.0%} of all the change "
            "could move from one to the other. Their sum is far better known than either. To "
            "divide it, give them gauges, outlines or constraints.",
        )
