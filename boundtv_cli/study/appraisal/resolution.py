"""The resolution test: which compartments the user's stations and noise can see, and where.

Square compartments are set out on a lattice, their data are made with the noise that the fit shows,
and inverted with the run's α. The lattice is then shifted, so that each part of the reservoir is
tested. What counts is the contrast with the ground around, so a smear does not count as recovered.
Any other reservoirs are inverted for too, so neither does what they take.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from boundtv_cli.problem.result import ResolutionTest
from boundtv_cli.problem.summary import ResolutionSummary
from boundtv_cli.runtime.checkpoint import TaskResult
from boundtv_cli.runtime.context import Context
from boundtv_cli.study.appraisal.finished import TIGHTEST_GAP, FinishedRun
from boundtv_cli.study.appraisal.settings import ResolutionSettings

# All of these are judgements.
DEFAULT_SIZES = (0.5, 1.0, 2.0, 4.0)  # the default widths of compartment, in depths
DEFAULT_CONTRASTS = (0.25, 0.5, 1.0)  # the default contrasts, as shares of the model's peak
MIN_RECOVERED = 0.5  # the share of its contrast from which a compartment counts as recovered
MIN_INSIDE = 0.75  # the share of a compartment that must lie in the reservoir to be judged
JOINT_GAP = 2e-3  # the duality gap of a test among several reservoirs, whose solves are slow
Test = tuple[float, float, tuple[int, ...], list[int]]
"""A compartment's width in metres, its contrast, the lattice's shift in tiles, and the seed."""


def _spans(cells: int, step: float, size: float, depth: float, shift: int) -> list[list[slice]]:
    """Along one axis, the cells of each test's tile, of its compartment and of its surroundings.

    Every second tile has a compartment in its middle. Where the axis is long enough, compartments
    are at least two depths apart.
    """
    width = min(max(1, round(size / step)), cells)
    tile = max(width, min(math.ceil((size + 2 * depth) / step / 2), cells // 4))
    rim, spans = max(1, min(width, (2 * tile - width) // 2)), []
    for start in range(cells % tile // 2 + shift * tile, cells - tile + 1, 2 * tile):
        low = start + (tile - width) // 2
        surroundings = slice(max(low - rim, 0), low + width + rim)
        spans.append([slice(start, start + tile), slice(low, low + width), surroundings])
    return spans


def _test(run: FinishedRun, item: Test) -> TaskResult | None:
    """The share of the contrast recovered, painted over each tested tile."""
    size, contrast, shifts, seed = item
    inputs, inverse, reservoir = run.inputs, run.inverse, run.inputs.reservoir
    axes = zip(reservoir.grid.shape, reservoir.grid.steps, shifts, strict=True)
    spans = [_spans(cells, step, size, inputs.height, shift) for cells, step, shift in axes]
    places = [tuple(zip(*place, strict=True)) for place in itertools.product(*spans)]
    background = np.broadcast_to(np.clip(0.0, *reservoir.bounds()), reservoir.grid.shape)
    truth = background.copy()
    for _, compartment, _ in places:
        truth[compartment] += contrast
    series = np.broadcast_to(truth, inputs.space.shape).copy()
    if inputs.time.has_rates:  # they grow steadily from 0
        series = np.multiply.outer(inputs.time.progress, truth)
    else:  # they appear half way
        inputs.space.by_date(series)[: inputs.time.count // 2] = background
    clean = inverse.whitened(inverse.frame(series))
    gap = JOINT_GAP if inputs.others else TIGHTEST_GAP
    model = run.solve(None, run.noisy(clean, seed, run.noise), gap)
    if model is None:
        return None
    found = np.where(reservoir.inside, inputs.space.latest(model) - background, np.nan)
    recovered = np.full(truth.shape, np.nan)
    for tile_cells, compartment, surroundings in places:
        if reservoir.inside[compartment].mean() >= MIN_INSIDE:
            inner, outer = found[compartment], found[surroundings]
            count = np.isfinite(outer).sum() - np.isfinite(inner).sum()
            around = (np.nansum(outer) - np.nansum(inner)) / max(count, 1)
            recovered[tile_cells] = (np.nanmean(inner) - around) / contrast
    return {"recovered": np.where(reservoir.inside, recovered, np.nan)}


def recovery(run: FinishedRun, settings: ResolutionSettings, context: Context) -> ResolutionTest:
    """The share of each test compartment's contrast that comes back, at each place."""
    inputs, reservoir, model = run.inputs, run.inputs.reservoir, run.model
    span = float(min(np.multiply(reservoir.grid.shape, reservoir.grid.steps)))
    step = max(reservoir.grid.steps)
    widths = [min(share * inputs.height, span / 2) for share in DEFAULT_SIZES]
    sizes = settings.sizes or sorted({max(step, step * round(width / step)) for width in widths})
    peak = float(model.flat[np.abs(model).argmax()]) or 1.0
    contrasts = settings.contrasts or [float(f"{share * peak:.2g}") for share in DEFAULT_CONTRASTS]
    shifts = list(itertools.product(range(2), repeat=len(reservoir.grid.shape)))
    tests = [
        (size, contrast, shift, [settings.seed, index])
        for index, (size, contrast, shift) in enumerate(itertools.product(sizes, contrasts, shifts))
    ]
    # The constraints and the expected model describe the real reservoir, and not the test's.
    parts = [replace(part, constraints=None, prior=None) for part in inputs.apart()]
    free = replace(run, inputs=inputs.with_reservoirs(parts))
    name = run.piece_name("resolution") if inputs.others else "resolution"
    pieces = context.gather("Resolution tests", name, _test, tests, free)
    maps = np.reshape(
        [p["recovered"] for p in pieces], (len(sizes), len(contrasts), -1, *reservoir.grid.shape)
    )
    return ResolutionTest(
        sizes=np.array(sizes), contrasts=np.array(contrasts), recovered=np.fmax.reduce(maps, axis=2)
    )


def tabulate(found: ResolutionTest) -> list[ResolutionSummary]:
    """For each test, the share of the tested ground where half the contrast came back."""
    rows: list[ResolutionSummary] = []
    for size, by_contrast in zip(found.sizes, found.recovered, strict=True):
        for contrast, shares in zip(found.contrasts, by_contrast, strict=True):
            tested = np.isfinite(shares).sum()
            recovered = float(np.sum(shares >= MIN_RECOVERED) / tested) if tested else None
            rows.append({"size": float(size), "contrast": float(contrast), "seen": recovered})
    return rows
