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
from boundtv_cli.problem.forward.gauges import GaugeResponse
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.misfit import DataMisfit
from boundtv_cli.problem.stack.stacked_problem import inverse_problem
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
REGION_WELLS = 3  # that the mean of a wide region counts as; tuned on random series
BETWEEN_WELLS = 0.25
"""The factor on the differences between wells, against those between one well's dates, where the
wells share a first pressure. The former are largely the model's blur. Tuned on random series."""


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
    inverse = inverse_problem(pilot)
    with findings.withheld():  # the run's own choice of α will warn
        alpha = choose_alpha(inverse, context, "calibration-alpha").alpha
    for _ in range(MAX_CALIBRATION_ROUNDS):
        scaled_alpha = alpha / factor if inputs.inversion.alpha == "auto" else alpha
        model = inverse.solve(scaled_alpha, start, settings=CALIBRATION_SOLVE).model
        if context.monitor.stop_requested():
            raise StoppedError
        change, log_sigma, wells = _regression(inputs.apart()[0], pilot, inverse.crop(model))
        factor, start = factor * change, {"m": model / change}
        if scales_exactly or abs(np.log(change)) < FACTOR_TOLERANCE:
            break
        inverse = inverse_problem(pilot.with_compressibility(factor))
    log_sigma = float(np.hypot(log_sigma, SYSTEMATIC_ERROR))
    return np.array([factor, log_sigma, log_sigma * stdtrit(wells + 1, 0.95)])


def _at_gauges(inputs: InversionInputs, pilot: InversionInputs, model: Array) -> list[Array]:
    """For each reading, the arrays that are regressed.

    They are the model and the reading, both less nuisance terms; its sigma; a label for its cell or
    region; and the number of wells which that counts as.
    """
    reservoir, by_set = pilot.reservoir, []
    for index, data in enumerate(inputs.sets):
        if not data.kind.is_gauge:
            continue
        term = DataMisfit(data, inputs.space)
        response = GaugeResponse.of(reservoir, term.rows.stations, data.region)
        modelled = term.select(response.forward(pilot.space.by_date(model)).ravel())
        sigma, station = data.sigma[term.rows.point, 0], term.rows.station
        m, p = (sigma * term.whiten(values) for values in (modelled, term.observed))
        if term.has_first_pressures and data.nuisance in ("offset", "ramp"):
            means = [(np.bincount(station, v) / np.bincount(station))[station] for v in (m, p)]
            m, p = np.array([m, p]) - (1 - BETWEEN_WELLS) * np.array(means)
        label = np.full(len(m), -1 - index)  # a region's is below every cell's
        if data.region is None:
            label = response.weights.indices[station]
        worth = min(np.sqrt(response.weights[[0]].nnz), REGION_WELLS)
        kept = np.bincount(station)[station] > (1 if data.free_datums else 0)
        by_set.append([v[kept] for v in (m, p, sigma, label, np.full(len(m), worth))])
    return [np.concatenate(column) for column in zip(*by_set, strict=True)]


def _regression(
    inputs: InversionInputs, pilot: InversionInputs, model: Array
) -> tuple[float, float, float]:
    """The ratio of the model to the gauges, that ratio's relative sigma, and the number of wells.

    A well's error is its gauge's and the model's, and its readings at all dates share the latter.
    """
    gauges = [data for data in inputs.sets if data.kind.is_gauge]
    m, p, sigma, label, worth = _at_gauges(inputs, pilot, model)
    well = np.unique(label, return_inverse=True)[1]
    share = worth / np.bincount(well)[well]
    variance = sigma**2 + PRIOR_SCATTER**2 * np.mean(p**2)
    weights = plain_weights = share / variance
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
    wells = float(share.sum())
    scatter = (weights @ (p - slope * m) ** 2 + 2) / (wells + 1)
    return 1 / slope, float(np.sqrt(scatter / ((weights * m) @ m)) / slope), wells
