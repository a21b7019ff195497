"""Several reservoirs, taken apart: each one's own run, and what it can trade with the others.

The data fix the sum of the motions, and the weights decide much of how it is shared. So the data
are inverted once more for each reservoir, with that one made the cheapest and its k set to 0. What
moves to it then, within the bounds, outlines and gauges, is what the layers can trade.

A shallow layer can take nearly all that a deep one holds, but only by mimicking it exactly, which
is unlikely. So the ranges count the share 1/w of such a move, where w is the taker's `auto` weight:
all of it between like depths, and half at a tenth of the depth. That was tuned on random fields.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.problem.stack.stacked_problem import StackedProblem
from boundtv_cli.problem.stack.weights import auto_weights, tv_factors, weights_of
from boundtv_cli.problem.summary import Summary, VolumeRange
from boundtv_cli.runtime.checkpoint import TaskResult
from boundtv_cli.runtime.context import Context
from boundtv_cli.runtime.executor import task_stop
from boundtv_cli.solver.problem import Settings, Solution
from boundtv_cli.study.appraisal.finished import FinishedRun

FAVOUR = 1.5  # the factor by which the favoured reservoir is cheaper than any other; a judgement
TRADE_SOLVE = Settings(tolerance=3e-3, max_iterations=200, finish=False)
# A finding is raised if a reservoir's volume can swing by this share of all the change. So it is if
# one can gain the second share, and that is over so many times its own. All are judgements.
WIDE_SWING, LEAST_GAIN, TIMES_OWN = 0.6, 0.1, 4.0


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
    joint: InverseProblem,
    each: Sequence[InverseProblem],
    alpha: float,
    solution: Solution,
    context: Context,
) -> list[FinishedRun]:
    """The run of each reservoir alone, with the joint run and the models that it can trade."""
    whole, parts = FinishedRun.of(joint.condensed, alpha, solution), joint.inputs.apart()
    if each[0] is joint:
        return [whole]
    takers = list(range(len(parts))) if len(parts) > 1 else []
    shared, name = (whole, solution.model), whole.piece_name("trades")
    pieces = context.gather("Other weights", name, _favour, takers, shared)
    runs = []
    for index, (one, own) in enumerate(zip(each, joint.split(solution.model), strict=True)):
        run = FinishedRun.around(one.condensed, alpha / tv_factors(parts)[index], own, {"m": own})
        moves = zip(pieces, auto_weights(parts), strict=False)
        traded = tuple(run.model + (piece[str(index)] - run.model) / w for piece, w in moves)
        inputs, factor = _in_units_of(whole.inputs, index)
        together = FinishedRun(inputs, alpha * factor, {}, run.model, whole.noise)
        runs.append(run.among(together, traded))
    return runs


def _favour(shared: tuple[FinishedRun, Array], taker: int) -> TaskResult | None:
    """Each reservoir's model, by its index, when this one is the cheapest."""
    (run, model), stop = shared, task_stop()
    parts = run.inputs.apart()
    weight = min(weights_of(parts)) / FAVOUR
    reservoir = replace(parts[taker].reservoir, weight=weight, favoured=True)
    parts[taker] = replace(parts[taker], reservoir=reservoir)
    other = StackedProblem(
        run.inputs.with_reservoirs(parts), run.inverse.responses, run.inverse.terms
    )
    start = other.join(run.inverse.split(model))
    found = other.solve(run.alpha, {"m": start}, lambda _: stop(), settings=TRADE_SOLVE)
    if found.status == "interrupted":
        return None
    pairs = enumerate(zip(other.parts, other.split(found.model), strict=True))
    return {str(index): part.crop(own) for index, (part, own) in pairs}


def add_trade(summary: Summary, runs: Sequence[FinishedRun]) -> None:
    """Give a summary its `total`, and each entry its `trade`. A stopped run has no `runs`."""
    if runs:
        _warn_if_inseparable(runs)
    entries = summary["reservoirs"]
    if entries[0]["volume_change_m3"] is None:
        return
    traded = _traded_volumes(runs)
    for entry, volumes in zip(entries, traded.tolist(), strict=False):
        entry["trade"] = {"volume_low_m3": min(volumes), "volume_high_m3": max(volumes)}
    summary["total"] = _total_volume(entries, traded)


def _traded_volumes(runs: Sequence[FinishedRun], *, absolute: bool = False) -> Array:
    """(reservoirs, 1 + reservoirs): each one's last volume change as found, and in each trade."""
    size = np.abs if absolute else np.asarray
    return np.array(
        [[size(r.inputs.space.volumes(m)[-1]).sum() for m in (r.model, *r.traded)] for r in runs]
    )


def _warn_if_inseparable(runs: Sequence[FinishedRun]) -> None:
    """Say so if much of the change could as well lie in another reservoir."""
    sizes, names = _traded_volumes(runs, absolute=True), [r.inputs.reservoir.name for r in runs]
    own, changes = sizes[:, 0], sizes[:, 1:] - sizes[:, :1]
    swings, gains, whole = np.ptp(sizes, axis=1), changes.diagonal(), own.sum()
    unseen = gains > np.maximum(LEAST_GAIN * whole, TIMES_OWN * own)
    doubtful = unseen | (swings > WIDE_SWING * whole)
    if not doubtful.any():
        return
    taker = int(np.where(doubtful, gains, -np.inf).argmax())
    giver = int(changes[:, taker].argmin())
    findings.warn(
        "inseparable-reservoirs",
        f"The data cannot tell {names[giver]} from {names[taker]}: "
        f"{min(gains[taker] / whole, 1):.0%} of all the change could move to {names[taker]}, which "
        f"now has {own[taker] / whole:.0%}, and fit them as well. Rely on the sum of the volumes, "
        "or give each reservoir gauges, an outline or tight bounds.",
    )


def _total_volume(entries: Sequence[Summary], traded: Array) -> VolumeRange:
    """The sum of the reservoirs' volumes. Its range adds their untraded ones in quadrature."""
    volumes = np.array([entry["volume_change_m3"] for entry in entries])
    total: VolumeRange = {"volume_change_m3": float(volumes.sum())}
    ranges = [ends["untraded_m3"] for entry in entries if (ends := entry.get("uncertainty"))]
    if len(ranges) < len(entries):
        return total
    moves = traded.sum(axis=0) - volumes.sum()
    distances = np.vstack([np.array(ranges) - volumes[:, None], [moves.min(), moves.max()]])
    below, above = np.linalg.norm(distances, axis=0).tolist()
    middle = total["volume_change_m3"]
    total["volume_low_m3"], total["volume_high_m3"] = middle - below, middle + above
    return total
