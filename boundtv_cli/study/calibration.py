"""`rock.calibrate`: one factor on the compressibility, from the pressure gauges.

The ground's motion fixes compressibility × pressure, and the gauges fix the pressure. So the motion
is inverted alone, and the gauges' readings p are regressed on that model's values m at the wells:

    p ≈ m / factor.

The model is a blurred truth, so a regression of m on p would mistake the blur for another rock.
Bounds and a prior make the model depend on the factor in more than scale, so the two steps are
repeated until the factor converges. A joint minimum of the objective over the factor would be
biased, because TV always gains from a smaller model.
"""

from dataclasses import replace

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.problem.dataset import HUBER_SIGMAS
from boundtv_cli.problem.forward.gauges import GaugeResponse, nearest_cells
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.problem.misfit import DataMisfit
from boundtv_cli.problem.summary import Calibration
from boundtv_cli.runtime.context import Context, StoppedError
from boundtv_cli.solver.problem import Settings, State
from boundtv_cli.study.alpha.selection import choose_alpha
from boundtv_cli.study.coarse import coarsened

MAX_CALIBRATION_ROUNDS = 6  # of inverting and regressing, which bounds the time; a judgement
FACTOR_TOLERANCE = 0.01  # the change at which the rounds end; far below the factor's uncertainty
CALIBRATION_SOLVE = Settings(tolerance=3e-4, max_iterations=300, finish=False)
PRIOR_SCATTER = 0.25
"""The model's error at one well as a share of the rms reading, before any is measured. It counts
as two further wells, so that one or two gauges get a range too. Tuned on random fields."""
SYSTEMATIC_ERROR = 0.1
"""The error of the factor, as a share, that no number of wells averages out. A judgement: random
fields need half of it, and Reek, whose wells stand in their own drawdown, more."""


def calibrate(inputs: InversionInputs, context: Context) -> Calibration:
    """The factor on the stated compressibility, its sigma, and its 5% and 95% values."""
    if "calibration" not in context.checkpoint.pieces:
        context.checkpoint.put("calibration", {"estimate": _estimate(inputs, context)})
    factor, log_sigma, half_width = context.checkpoint.pieces["calibration"]["estimate"].tolist()
    low, high = (factor * float(np.exp(side * half_width)) for side in (-1, 1))
    return {"factor": factor, "sigma": factor * log_sigma, "low": low, "high": high}


def _estimate(inputs: InversionInputs, context: Context) -> Array:
    """The factor, the sigma of its logarithm, and half the width of that logarithm's 90% range."""
    from scipy.special import stdtrit

    pilot = coarsened(replace(inputs, sets=inputs.motion))
    pilot = pilot.with_settings(method="bound-tv", smoothness=0.0)
    reservoir, factor = pilot.reservoir, 1.0
    limits = np.concatenate([reservoir.lower.ravel(), reservoir.upper.ravel()])
    scales_exactly = (
        np.all(np.isinf(limits) | (limits == 0)) and pilot.prior is None and reservoir.law.linear
    )
    start: State | None = None
    inverse = InverseProblem(pilot)
    with findings.withheld():  # the run's own choice of α will warn
        alpha = choose_alpha(inverse, context, "calibration-alpha").alpha
    for _ in range(MAX_CALIBRATION_ROUNDS):
        scaled_alpha = alpha / factor if inputs.inversion.alpha == "auto" else alpha
        model = inverse.solve(scaled_alpha, start, settings=CALIBRATION_SOLVE).model
        if context.monitor.stop_requested():
            raise StoppedError
        change, log_sigma, wells = _regression(inputs, pilot, inverse.crop(model))
        factor, start = factor * change, {"m": model / change}
        if scales_exactly or abs(np.log(change)) < FACTOR_TOLERANCE:
            break
        inverse = InverseProblem(pilot.with_compressibility(factor))
    log_sigma = float(np.hypot(log_sigma, SYSTEMATIC_ERROR))
    return np.array([factor, log_sigma, log_sigma * stdtrit(wells + 1, 0.95)])


def _at_gauges(inputs: InversionInputs, pilot: InversionInputs, model: Array) -> list[Array]:
    """For each reading: the model and the reading (less nuisance terms), its sigma and its cell."""
    reservoir, by_set = pilot.reservoir, []
    for data in (data for data in inputs.sets if data.kind.is_gauge):
        term = DataMisfit(data, inputs.space)
        cells = nearest_cells(reservoir, term.rows.stations.x, term.rows.stations.y)
        response = GaugeResponse.of(reservoir, term.rows.stations, data.region)
        values = response.forward(pilot.space.by_date(model))
        sigma = data.sigma[term.rows.point, 0]
        modelled = sigma * term.whiten(term.select(values.ravel()))
        read = sigma * term.whiten(term.observed)
        by_set.append((modelled, read, sigma, cells[term.rows.station]))
    return [np.concatenate(column) for column in zip(*by_set, strict=True)]


def _regression(
    inputs: InversionInputs, pilot: InversionInputs, model: Array
) -> tuple[float, float, int]:
    """The ratio of the model to the gauges, that ratio's relative sigma, and the number of wells.

    A well's error is its gauge's and the model's, and its readings at all dates share the latter.
    """
    gauges = [data for data in inputs.sets if data.kind.is_gauge]
    m, p, sigma, cells = _at_gauges(inputs, pilot, model)
    well = np.unique(cells, return_inverse=True)[1]
    variance = sigma**2 + PRIOR_SCATTER**2 * np.mean(p**2)
    weights = plain_weights = 1 / variance / np.bincount(well)[well]
    robust = any(data.robust for data in gauges)
    for _ in range(10 if robust else 1):  # Huber's misfit, by iteratively reweighted least squares
        if not (weights * m) @ p > 0:
            raise InputError(
                f"{gauges[0].observations.name}: the rock cannot be calibrated, since the ground's "
                "motion shows no pressure change of the gauges' sign at their wells. Check the "
                "sign of each set, the bounds and the gauges' places."
            )
        slope = float((weights * m) @ p / ((weights * m) @ m))
        if robust:
            standardised = np.abs(p - slope * m) / np.sqrt(variance)
            weights = plain_weights / np.maximum(standardised / HUBER_SIGMAS, 1)
    wells = int(well.max()) + 1
    scatter = (weights @ (p - slope * m) ** 2 + 2) / (wells + 1)
    return 1 / slope, float(np.sqrt(scatter / ((weights * m) @ m)) / slope), wells
