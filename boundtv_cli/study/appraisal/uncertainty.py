"""The 90% ranges of the cells, of the regions and of the total volume.

Inverting noisy copies of the data cannot give them, because every copy shares TV's bias and sees
no more than the stations do. So they come from all the rough fields that fit the data:

1. The reservoir gets a Gaussian prior (`gaussian_field`), the data are condensed (`compression`),
   and Bayes' rule gives each quantity a middle μ and a 90% half-width h (`posterior`). Beside
   other reservoirs, what it can `trade` with them is added to h in quadrature, and the range
   is stretched to hold μ both with and without the shift that this brings.
2. If the residuals show correlated noise, that is repeated with a covariance (`unstated_noise`).
3. With m the TV model's own value, the range reaches max(μ + h − m, h/2) above m, and likewise
   below. What another depth or rock moves m is added to that in quadrature (`sensitivity`).
4. The range is cut to what is `feasible`, and made to agree with the others (`consistency`).

Under rates the same is done for each interval's change, and h also holds what `_curving` adds.

These are not pure Bayesian intervals. `PAST_MODEL`, `TOTAL_WIDENING`, the prior's envelope, its
jumps at borders and `RANGE_STRETCH` were tuned for how often the ranges hold the truth, on random
fields such as those of `benchmarks/ranges.py`, which measures that on other seeds.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import stdtrit

from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.compaction import CompactionLaw
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.model_space import ModelSpace
from boundtv_cli.problem.result import Uncertainty
from boundtv_cli.problem.summary import Calibration
from boundtv_cli.problem.timeline import Timeline
from boundtv_cli.runtime.checkpoint import TaskResult
from boundtv_cli.runtime.context import Context
from boundtv_cli.runtime.executor import task_stop
from boundtv_cli.study.appraisal.boundaries import boundary_probabilities
from boundtv_cli.study.appraisal.compression import compress
from boundtv_cli.study.appraisal.consistency import reconciled
from boundtv_cli.study.appraisal.feasible import feasible, sum_weights
from boundtv_cli.study.appraisal.finished import FinishedRun
from boundtv_cli.study.appraisal.gaussian_field import GaussianField
from boundtv_cli.study.appraisal.posterior import Posterior, with_learnt_histories
from boundtv_cli.study.appraisal.regions import Quantities, measure
from boundtv_cli.study.appraisal.sensitivity import alternatives, rock_factors
from boundtv_cli.study.appraisal.settings import Region, UncertaintySettings
from boundtv_cli.study.appraisal.unstated_noise import with_estimated_covariance

DRAWING_TASKS = 4  # a judgement: draws are cheap, and each task returns a whole map
# A range reaches this share of its half-width past the model's own value. Tuned on random fields.
PAST_MODEL = 0.5
# The factor on the half-width of the total volume, which gets no allowance for a jump at a border,
# at each `Posterior.resolved_fraction`. Tuned on random fields, where blocks hide between sparse
# stations.
TOTAL_WIDENING = {0.0: 1.1, 0.55: 1.4}
Spread = Callable[[list[Region]], tuple[Quantities, Quantities]]
"""For some regions, each period's shift and further half-width, in the equivalent pressure."""


@dataclass(frozen=True)
class Ranges:
    """The 5% and 95% values for each period. After the regions comes the whole reservoir."""

    low: Quantities
    high: Quantities
    maps: Uncertainty
    correlated: list[int]
    """The indices of the sets whose noise showed a correlation that was not stated."""


def find_ranges(
    run: FinishedRun,
    regions: list[Region],
    settings: UncertaintySettings,
    calibration: Calibration | None,
    context: Context,
    trade: Spread | None = None,
) -> Ranges | None:
    """The ranges about a finished inversion, or None if its data say nothing of the reservoir."""
    inputs, reservoir, time = run.inputs, run.inputs.reservoir, run.inputs.time
    regions = [*regions, Region("reservoir", reservoir.inside)]
    field = GaussianField.around(inputs, run.model)
    equations = compress(run, field, regions, context)
    if not equations.rows.any():
        return None
    infer = with_learnt_histories if time.has_rates else Posterior
    posterior = infer(field, equations)
    noise = posterior.noise * equations.noise
    equivalent = reservoir.law.equivalent_pressure(run.model)
    to_mean = posterior.mean().reshape(inputs.space.shape) - equivalent
    step = _model_change(reservoir.law, equivalent, to_mean)
    noisier, correlated = with_estimated_covariance(run, run.model + step)
    if correlated:
        posterior = infer(field, compress(noisier, field, regions, context))
    middle, half, volumes = _posterior_ranges(posterior, noisier, regions, settings, context)
    if time.has_rates:
        half = Quantities(*(h + _curving(time, m) for m, h in zip(middle, half, strict=True)))
    if trade is not None:
        shifts, widths = trade(regions)
        middle = Quantities(*(m + shift / 2 for m, shift in zip(middle, shifts, strict=True)))
        each = zip(half, widths, shifts, strict=True)
        half = Quantities(*(np.hypot(h, width) + np.abs(shift) / 2 for h, width, shift in each))

    factors = rock_factors(inputs, settings, calibration)
    others = alternatives(run, regions, settings.depth, factors, context)
    limits = feasible(inputs, regions, factors)
    estimate = measure(inputs.space, run.model, regions)
    distances = _posterior_distances(inputs.space, regions, estimate, middle, half, limits)
    least, most = _limits_by_period(time, *limits)
    estimate = estimate.by_period(time)
    low, high = (
        _range_ends(side, estimate, distance, others, limit)
        for side, distance, limit in zip((-1, 1), distances, (least, most), strict=True)
    )
    low, high = reconciled(inputs, regions, factors, estimate, (low, high), (least, most))

    boundaries = boundary_probabilities(run, noise, settings, context)
    first, last, floor, ceiling = (end.volumes[-1, -1] for end in (low, high, least, most))
    volumes = _with_quantiles(volumes, first, last).clip(min(floor, first), max(ceiling, last))
    maps = Uncertainty(
        low=low.cells[-time.count :].reshape(inputs.space.shape),
        high=high.cells[-time.count :].reshape(inputs.space.shape),
        boundary_x=boundaries[0],
        boundary_y=boundaries[1] if len(boundaries) > 1 else None,
        volumes=volumes if reservoir.grid.has_volume else None,
    )
    return Ranges(low, high, maps, correlated)


def _curving(time: Timeline, middle: Array) -> Array:
    """For each period, how far straight pieces may miss a history that bends as `middle` does.

    Fitted to a parabola at n surveys to an interval, they miss it at the intervals' ends by
    (1 − 1/n²)/12 of its second difference. A period has such an error at each of its two ends.
    """
    assert time.surveys is not None
    years, surveys = time.years, (len(time.surveys) - 1) / len(time.years)
    rates = middle[: -time.count].T / years
    bends = np.abs(np.diff(rates) * (years[1:] + years[:-1]) / 2).T
    if not len(bends):
        return np.zeros(middle.shape)
    errors = np.concatenate([bends[:1], bends, bends[-1:]]) * max(1 - surveys**-2, 0) / 12
    return np.concatenate([errors[1:] + errors[:-1], 0 * errors[:1], errors[1:] + errors[0]])


def _limits_by_period(time: Timeline, least: Quantities, most: Quantities) -> list[Quantities]:
    """The lower and the upper limits for each period, from those at each date."""
    pairs = map(time.limits_with_changes, least, most)
    return [Quantities(*side) for side in zip(*pairs, strict=True)]


def _posterior_distances(
    space: ModelSpace,
    regions: list[Region],
    estimate: Quantities,
    middle: Quantities,
    half: Quantities,
    limits: tuple[Quantities, Quantities],
) -> Iterator[Quantities]:
    """How far below the estimate the posterior's range reaches, and then how far above it.

    The estimate and the limits are by date, and all else is by period.
    """
    law, time = space.reservoir.law, space.time
    phi = law.equivalent_pressure
    cells = phi(estimate.cells)
    own = Quantities(cells, measure(space, cells, regions).means, estimate.volumes)
    least, most = (Quantities(phi(end.cells), phi(end.means), end.volumes) for end in limits)
    least, most = _limits_by_period(time, least, most)
    ends = np.r_[1 : time.count if time.has_rates else 1, : time.count]  # each period's last date
    start, own = own, own.by_period(time)
    offsets = [m.clip(a, b) - at for m, a, b, at in zip(middle, least, most, own, strict=True)]
    for side in (-1, 1):
        pairs = zip(offsets, half, strict=True)
        steps = Quantities(*(side * np.maximum(side * by + h, PAST_MODEL * h) for by, h in pairs))
        yield Quantities(
            np.abs(_model_change(law, start.cells[ends], steps.cells)),
            np.abs(_model_change(law, start.means[ends], steps.means)),
            np.abs(steps.volumes),
        )


def _range_ends(
    side: int,
    estimate: Quantities,
    distances: Quantities,
    others: list[tuple[Quantities, Quantities]],
    limits: Quantities,
) -> Quantities:
    """The low (−1) or high (1) ends. What each other depth and rock moves adds in quadrature."""
    ends = []
    for kind, (value, own, limit) in enumerate(zip(estimate, distances, limits, strict=True)):
        moves = [np.max([side * (one[kind] - value) for one in pair], axis=0) for pair in others]
        widened = np.sqrt(own**2 + sum(move.clip(0) ** 2 for move in moves))
        # Such errors are factors, which shrink what is left of a value but never make it 0.
        size = np.maximum(-side * value, 1e-200)
        left = (size - own) * math.prod(1 - (move / size).clip(0, 1) for move in moves)
        widened = np.where(left > 0, np.minimum(widened, size - left), widened)
        end = np.minimum(side * value + widened, side * limit)
        ends.append(side * np.maximum(end, side * value) + 0.0)  # adding 0 turns −0 into 0
    return Quantities(*ends)


def _posterior_ranges(
    posterior: Posterior,
    run: FinishedRun,
    regions: list[Region],
    settings: UncertaintySettings,
    context: Context,
) -> tuple[Quantities, Quantities, Array]:
    """The posterior's mean, the half-width of its 90% range, and each draw's total volume.

    All are of the equivalent pressure. The sums are exact, and the cells' scatter is that of
    the draws, with an allowance for their number.
    """
    inputs, mean = run.inputs, posterior.mean()
    by_region = [_region_sums(posterior, inputs, region) for region in regions]
    middles, halves = np.stack(by_region, axis=-1)
    whole = [np.array_equal(region.cells, inputs.reservoir.inside) for region in regions]
    halves[..., whole] *= posterior.interpolate(TOTAL_WIDENING)

    shares = np.array_split(np.arange(settings.samples), min(DRAWING_TASKS, settings.samples))
    items = [(settings.seed, int(share[0]), len(share)) for share in shares]
    shared = posterior, mean, inputs.time, inputs.space.delay, inputs.reservoir.unit_volumes()
    pieces = context.gather("Plausible models", run.piece_name("draws"), _draw, items, shared)
    scatter = np.sqrt(sum(piece["squares"] for piece in pieces) / settings.samples)
    dof = 1 / (1 / posterior.dof + 1 / settings.samples)
    return (
        Quantities(inputs.time.with_changes(mean), *middles),
        Quantities(stdtrit(dof, 0.95) * scatter, *halves),
        np.concatenate([piece["volumes"] for piece in pieces]),
    )


def _region_sums(posterior: Posterior, inputs: InversionInputs, region: Region) -> Array:
    """(2, 2, periods): the middle and then the half-width, each of the mean and of the volume."""
    weights, delay = sum_weights(inputs, region), inputs.space.delay
    periods = inputs.time.with_changes(np.eye(inputs.time.count))
    sums = np.array(posterior.sums(region.cells, weights, periods))
    if delay is not None:
        sums[:, 1:] = posterior.sums(region.cells, weights[1:], periods @ delay)
    return sums


def _draw(
    shared: tuple[Posterior, Array, Timeline, sparse.csr_array | None, Array],
    item: tuple[int, int, int],
) -> TaskResult | None:
    """Some draws' summed squares about the mean, and each one's volume at the last date."""
    (posterior, mean, time, delay, weights), stop = shared, task_stop()
    seed, first, count = item
    squares, volumes = time.with_changes(np.zeros(mean.shape)), []
    for index in range(first, first + count):
        if stop():
            return None
        draw = posterior.draw(np.random.default_rng([seed, index]))
        squares += time.with_changes(draw - mean) ** 2
        totals = np.tensordot(draw, weights, weights.ndim)
        volumes.append((totals if delay is None else delay @ totals)[-1])
    return {"squares": squares, "volumes": np.array(volumes)}


def _model_change(law: CompactionLaw, start: Array, step: Array) -> Array:
    """The change in the model for this step in the equivalent pressure.

    A nonlinear rock compacts only so far. A step past that ends where the rock is all but rigid.
    """
    return step if law.linear else law.pressure(start + step) - law.pressure(start)


def _with_quantiles(values: Array, low: float, high: float) -> Array:
    """The values, shifted and scaled to have these 5% and 95% quantiles."""
    first, last = np.quantile(values, [0.05, 0.95])
    return np.asarray(low + (values - first) * (high - low) / (last - first or 1.0))
