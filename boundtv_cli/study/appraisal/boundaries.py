"""The probability of a compartment boundary at each edge between two cells.

The measured data plus fresh noise are inverted again, and the jumps are counted. Adding the noise
to the data, and not to the prediction, keeps TV's loss of contrast from being counted twice.
"""

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.runtime.checkpoint import TaskResult
from boundtv_cli.runtime.context import Context
from boundtv_cli.study.appraisal.finished import FinishedRun
from boundtv_cli.study.appraisal.settings import UncertaintySettings

# All of these are judgements. The last three keep a run within some tens of solves' time.
MIN_JUMP = 0.05  # a jump of this share of the model's range is a compartment boundary
SAMPLES_PER_INVERSION = 10
MIN_INVERSIONS = 8  # unless fewer samples than this are asked for
SAMPLE_GAP = 1e-3  # the duality gap to which each inversion is solved


def boundary_probabilities(
    run: FinishedRun, noise: Array, settings: UncertaintySettings, context: Context
) -> Array:
    """(axes, *model): the share of inversions that jump to the next cell along x, and then y."""
    count = max(min(settings.samples, MIN_INVERSIONS), settings.samples // SAMPLES_PER_INVERSION)
    items = [([settings.seed, n], noise) for n in range(count)]
    name = run.piece_name("boundaries")
    pieces = context.gather("Boundary samples", name, _jumps, items, run)
    return np.asarray(sum(piece["jumps"] for piece in pieces) / len(pieces))


def _jumps(run: FinishedRun, item: tuple[list[int], Array]) -> TaskResult | None:
    model = run.solve(run.state, run.noisy(run.inverse.problem.data, *item), SAMPLE_GAP)
    if model is None:
        return None
    found, inside = run.model, run.inputs.reservoir.inside
    least = MIN_JUMP * float(np.ptp(found[..., inside]) or np.abs(found).max())
    axes = (-1, -2) if run.inputs.space.grid.on_map else (-1,)
    steps = [np.diff(model, axis=axis, append=model.take([-1], axis)) for axis in axes]
    return {"jumps": (np.abs(steps) > least).astype(np.uint8)}
