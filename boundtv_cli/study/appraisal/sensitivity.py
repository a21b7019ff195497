"""The models that the same data give at another depth or compressibility.

The ground's motion does not determine either together with a free model, so their uncertainty is
carried through: the data are inverted again at the 5% and the 95% value of each.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from boundtv_cli.core.choices import QUADRATIC_METHODS
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.summary import Calibration
from boundtv_cli.runtime.checkpoint import TaskResult
from boundtv_cli.runtime.context import Context
from boundtv_cli.solver.problem import State
from boundtv_cli.study.appraisal.finished import FinishedRun
from boundtv_cli.study.appraisal.regions import Quantities, measure
from boundtv_cli.study.appraisal.settings import Region, UncertaintySettings

NORMAL_95 = float(ndtri(0.95))


def depends_on_rock(inputs: InversionInputs) -> bool:
    """Whether the model is a pressure, and not a volume change per area."""
    return inputs.reservoir.has_rock or inputs.reservoir.grid.geometry == "line"


def rock_factors(
    inputs: InversionInputs, settings: UncertaintySettings, calibration: Calibration | None
) -> list[float]:
    """The 5% and 95% values of a lognormal factor on the compressibility, if it is uncertain.

    The uncertainty of a calibration adds to the stated one.
    """
    half_width = NORMAL_95 * np.sqrt(np.log1p(settings.compressibility**2))
    if calibration is not None:
        half_width = np.hypot(half_width, np.log(calibration["high"] / calibration["factor"]))
    if not half_width or not depends_on_rock(inputs):
        return []
    return [float(factor) for factor in np.exp([-half_width, half_width])]


def alternatives(
    run: FinishedRun,
    regions: list[Region],
    depth: float,
    factors: list[float],
    context: Context,
) -> list[tuple[Quantities, Quantities]]:
    """For each uncertain assumption, the quantities at its two ends. `depth` is a sigma in m."""
    inputs, items = run.inputs, [(0.0, factor) for factor in factors]
    if depth:
        shift = NORMAL_95 * depth
        items += [(-shift, 1.0), (min(shift, inputs.reservoir.grid.room_below), 1.0)]
    name = run.piece_name("assumptions")
    pieces = context.gather("Other depths and rocks", name, _invert, items, run)
    found = [
        measure(_changed(inputs, *item).space, piece["model"], regions).by_period(inputs.time)
        for item, piece in zip(items, pieces, strict=True)
    ]
    return list(zip(found[::2], found[1::2], strict=True))


def _changed(inputs: InversionInputs, shift: float, factor: float) -> InversionInputs:
    """The inputs with the reservoir `shift` metres deeper, and `factor` times as compressible."""
    if not shift:
        return inputs.with_compressibility(factor)
    reservoir = inputs.reservoir
    return replace(inputs, reservoir=replace(reservoir, grid=reservoir.grid.deeper(shift)))


def _invert(run: FinishedRun, item: tuple[float, float]) -> TaskResult | None:
    """The model for one shift or factor. α follows the factor, so that it smooths as before."""
    shift, factor = item
    inputs = _changed(run.inputs, shift, factor)
    if (smoothness := inputs.inversion.smoothness) != "auto":
        inputs = inputs.with_settings(smoothness=smoothness / factor)
    power = 2 if inputs.inversion.method in QUADRATIC_METHODS else 1
    other = replace(run, inputs=inputs, alpha=run.alpha / factor**power)
    scaled: State = {"m": other.inverse.frame(run.model / factor)}
    model = other.solve(run.state if shift else scaled)
    return None if model is None else {"model": model}
