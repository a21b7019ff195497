"""Warnings about how the model fits the data."""

from collections.abc import Iterable

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.codes import SLIPS
from boundtv_cli.core.text import counted, number
from boundtv_cli.problem.forward.gauges import nearest_cells
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.problem.misfit import DataMisfit
from boundtv_cli.problem.noise import robust_sigma
from boundtv_cli.study.diagnosis.cycles import warn_if_cycle_missed

# These decide when to warn. Each is a judgement, checked to be silent on clean simulated fields.
POOR_FIT = 4.0  # χ² per value, from residuals of twice the sigmas
BLOCKED_SHARE = 0.2  # of the misfit, that one step past the bounds would remove
SIGNIFICANT = 5.0  # standard deviations that chance does not reach
MIN_BLOCKED_DATA = 0.03  # of the data's own sum of squares, that this step must explain too
NEGLIGIBLE_MISFIT = 1e-4  # of the data's own sum of squares: a smaller misfit is rounding
MAX_DOWN_WEIGHTED = 0.3  # share of values past Huber's threshold; true sigmas put 5% there
SUSPECT_SIGMAS = 7.0  # a residual this large, and this far from its neighbours', is an outlier
NOISE_FLOOR = 0.02  # of the peak, where no sigma is stated: cells that are too coarse err by this
SUSPECT_SHARE = 0.1  # of a set's misfit, from which its outliers matter
NEIGHBOURS = 6  # stations that a suspect value is compared with
UNSURVEYED_SHARE = 0.15  # of the whole motion, from which badly surveyed intervals matter
MIN_PEAK_SHOWN = 0.7  # of an interval's greatest motion, that the benchmarks of that time must show
GAUGE_MISMATCH = 1.3  # ratio between the gauges and the model around them
PLANE_SHARE = 0.5  # of an InSAR set's misfit; a plane took a third on two real, usable scenes
TILT_SHARE = 0.25  # of what an offset leaves, that a ramp must remove to be the one advised
POOR_SHARE = 0.7  # of a set's rms: residuals this large, unless they are noise, are a poor fit
NO_FIT_SHARE = 0.95  # the same for residuals as small as the stated sigmas: a model of zeros
MIN_COHERENCE = 0.25  # residuals that correlate this much with their neighbours' are not noise
MANY_VALUES = 100  # from which that correlation tells signal from noise
MOST_COMPARED = 20000  # values whose neighbours are looked up; for speed


def diagnose_fit(inverse: InverseProblem, model: Array, others: Array | None = None) -> None:
    """Warn of what looks wrong with the fit of a model on the solver's grid.

    If other reservoirs' motion was taken off the data, `others` is that motion, whitened. The
    caller then judges each set, by `diagnose_sets` on the joint problem.
    """
    residuals = inverse.residuals(model)
    _warn_if_bounds_block_fit(inverse, model, residuals[0], 0.0 if others is None else others)
    diagnose_sets(inverse, model, residuals, range(len(inverse.terms)) if others is None else ())
    warn_if_cycle_missed(inverse, model, residuals[0])
    _warn_if_gauges_disagree(inverse, model)
    _warn_if_intervals_unsurveyed(inverse, model)


def diagnose_sets(
    inverse: InverseProblem, model: Array, residuals: tuple[Array, Array], sets: Iterable[int]
) -> None:
    """Warn of those of these sets that the model fits badly. `residuals` are `inverse`'s for it."""
    whitened = inverse.problem.data, inverse.whitened(model), *residuals
    data, fitted, ordinary, excess = map(inverse.by_set, whitened)
    for index in sets:
        with findings.concerning(index):
            _warn_if_ramp_missing(inverse.terms[index], index, ordinary[index], data[index])
            _warn_if_badly_fitted(inverse, index, fitted[index], ordinary[index], excess[index])


def _warn_if_badly_fitted(
    inverse: InverseProblem, index: int, fitted: Array, residual: Array, excess: Array
) -> None:
    """Warn of the likeliest reason, if any, why a set is badly fitted. All arrays are whitened."""
    inputs, term, key = inverse.inputs, inverse.terms[index], f"observations.{index}"
    observations, data = term.data.observations, fitted - residual
    chance = np.linalg.norm(fitted) * np.linalg.norm(data) / np.sqrt(len(data))
    outliers = _isolated_outliers(term, residual, fitted)
    if fitted @ data < -min(SIGNIFICANT, np.sqrt(len(data)) / 2) * chance:
        cure = findings.cure(f"Its sign may be wrong: check {key}.sign.")
        findings.warn(
            "opposite-sign", f"The model predicts the opposite of {observations.name}. {cure}"
        )
        if findings.has("opposite-sign"):
            return
    if len(outliers) and not findings.has(*SLIPS):
        points = term.rows.point[outliers[:5]]
        rows = "data row " + ", ".join(map(str, observations.row[points] + 1))
        where = rows if observations.names is None else ", ".join(observations.names[points])
        more = ", …" if len(outliers) > 5 else ""
        findings.warn(
            "outliers",
            f"{observations.name} has {counted(len(outliers), 'outlier')}, which least squares "
            f"lets distort the model ({where}{more}). Set {key}.misfit: huber.",
        )
        if findings.has("outliers"):
            return
    symptom = _unexplained(term, fitted, residual, excess)
    if symptom and not findings.has("shallow-motion"):  # which is left unexplained on purpose
        direction = ", time.direction" if inputs.time.sign else ""
        causes = (
            f"Check that reservoir.depth, the reservoir's extent, the earth's layers{direction}, "
            "the bounds and α suit it."
        )
        if term.data.noise_fixed:
            causes = f"Its sigmas may be too small (try {key}.sigma: auto). {causes}"
        if len(inputs.motion) > 1:
            keys = f"{inputs.motion_keys('sign')}, {inputs.motion_keys('columns')}"
            causes += f" Or the sets contradict each other: check {keys}, and the units."
        findings.warn("poor-fit", f"{observations.name} {symptom}. {findings.cure(causes)}")


def _unexplained(term: DataMisfit, fitted: Array, residual: Array, excess: Array) -> str:
    """Words that say how the model fails to explain a set, or "" if it does explain it.

    Huber's loss excuses a lone blunder only: an excess that neighbours share counts in full.
    """
    count, down_weighted = len(residual), float(np.mean(excess != 0))
    whole, some = residual + excess, slice(None, None, 1 + count // MOST_COMPARED)
    stated = term.data.noise_fixed
    within_noise = stated and np.mean(residual**2) < POOR_FIT / 2
    limit = (NO_FIT_SHARE if within_noise else POOR_SHARE) ** 2
    if not excess.any() and residual @ residual <= limit * np.sum((fitted - residual) ** 2):
        around = np.zeros(count)[some]  # nothing below depends on the neighbours
    else:
        around = median_around(term, whole, some)
    whole, fitted = whole[some], fitted[some]
    judged = np.where(np.abs(whole - around) > np.abs(whole) / 2, residual[some], whole)
    chi2, size = float(np.mean(judged**2)), float(np.mean((fitted - judged) ** 2))
    if stated and chi2 > POOR_FIT:
        return f"is missed by {number(chi2**0.5, digits=2)} times its sigmas"
    if down_weighted > MAX_DOWN_WEIGHTED and count * down_weighted > SIGNIFICANT:
        return f"had {down_weighted:.0%} of its values down-weighted as outliers"
    if count >= MANY_VALUES:
        is_signal = judged @ around > MIN_COHERENCE * (judged @ judged)
    else:
        is_signal = not stated or chi2 > 1 + 3 * np.sqrt(2 / count)
    if is_signal and chi2 > limit * size > 0 and count > term.nuisance_dof:
        return f"is not explained: the residuals are {(chi2 / size) ** 0.5:.0%} of the data"
    return ""


def median_around(term: DataMisfit, residual: Array, chosen: Array | slice) -> Array:
    """For each chosen value, the median residual of its neighbours in its date and component."""
    from scipy.spatial import KDTree

    observations, rows = term.data.observations, term.rows
    if len(residual) <= NEIGHBOURS or term.data.kind.is_gauge:
        return np.zeros(len(residual))[chosen]
    # Other dates and components are set so far off that they are never a neighbour.
    apart = np.ptp(observations.x) + np.ptp(observations.y) + 1
    level = apart * (3 * rows.date_index + rows.component)
    places = np.column_stack([observations.x[rows.point], observations.y[rows.point], level])
    nearest = KDTree(places, balanced_tree=False).query(places[chosen], NEIGHBOURS + 1)[1]
    return np.asarray(np.median(residual[nearest[:, 1:]], axis=1))


def _warn_if_ramp_missing(term: DataMisfit, index: int, residual: Array, data: Array) -> None:
    """Warn if an InSAR set's residuals are largely an offset or a ramp that was not solved for."""
    observations, nuisance = term.data.observations, term.data.nuisance
    total = float(residual @ residual)
    if term.data.kind.direction != "look" or nuisance in ("ramp", "station"):
        return
    if total <= NEGLIGIBLE_MISFIT * (data @ data) or findings.has(*SLIPS):
        return
    removed = np.zeros(2)  # by an offset, and by a ramp
    for group in term.groups:
        points = term.rows.point[group.values]
        places = [at[points] for at in (observations.x, observations.y)]
        slopes = [(at - at.mean()) / (np.ptp(at) or 1) for at in places]
        patterns = group.weigh(np.column_stack([np.ones(len(points)), *slopes]))
        gram, rhs = patterns.T @ patterns, patterns.T @ residual[group.values]
        removed += rhs[0] ** 2 / gram[0, 0], rhs @ np.linalg.lstsq(gram, rhs)[0]
    chance = (SIGNIFICANT**2 + 3 * len(term.groups)) / len(residual)
    offset, ramp = removed / total
    if ramp > PLANE_SHARE + chance:
        tilted = ramp - offset > TILT_SHARE * (1 - offset) + chance
        cure, share = ("ramp", ramp) if tilted or nuisance == "offset" else ("offset", offset)
        findings.warn(
            "missing-ramp",
            f"{share:.0%} of the misfit of {observations.name} is one {cure}, which distorts the "
            f"model. InSAR has an unknown zero, and often a tilt: set "
            f"observations.{index}.nuisance: {cure}.",
        )


def _warn_if_intervals_unsurveyed(inverse: InverseProblem, model: Array) -> None:
    """Warn of times at which the benchmarks over the source were not yet set, or already lost."""
    dates, law = inverse.space.time.dates, inverse.space.reservoir.law
    if dates is None or any(data.nuisance != "station" for data in inverse.inputs.motion):
        return
    sources = law.equivalent_pressure(inverse.pressures(model))
    middles = (dates[:-1] + np.diff(dates) // 2)[:, None]
    shown, sizes = np.zeros(len(middles)), np.zeros(len(middles))
    for term, response in zip(inverse.terms, inverse.responses, strict=True):
        if term.data.kind.is_motion:
            steps = np.abs(np.diff(response.forward(sources), axis=0))  # (intervals, stations)
            first, last = np.full(steps.shape[1], dates[-1]), np.full(steps.shape[1], dates[0])
            np.minimum.at(first, term.rows.station, term.rows.dates[term.rows.date_index])
            np.maximum.at(last, term.rows.station, term.rows.dates[term.rows.date_index])
            surveyed, peaks = (first <= middles) & (middles < last), steps.max(axis=1) + 1e-300
            shown = np.maximum(shown, (steps * surveyed).max(axis=1) / peaks)
            sizes = np.maximum(sizes, peaks / peaks.sum())
    blind = shown < MIN_PEAK_SHOWN
    if sizes[blind].sum() > UNSURVEYED_SHARE:
        begin, end = dates[:-1][blind][0], dates[1:][blind][-1]
        findings.warn(
            "unsurveyed-interval",
            f"Between {begin} and {end} no station stood where the ground moved most, so the "
            "change of that time is extrapolated, and the volume may be too small. Add a set that "
            "covers it, or a prior, or read the volume as a range (uncertainty).",
        )


def _warn_if_bounds_block_fit(
    inverse: InverseProblem, model: Array, residual: Array, others: Array | float
) -> None:
    """Warn if one steepest-descent step, in the cells at a bound, would remove much misfit."""
    if inverse.inputs.inversion.method not in ("bound-tv", "paper", "bound-tikhonov"):
        return
    data = others + inverse.whitened(model) - residual  # with outliers cut back, as residuals are
    values, (lower, upper) = inverse.pressures(model), inverse.space.bounds()
    descent, near = -inverse.operator.adjoint(residual), 1e-3 * float(np.abs(values).max())
    at_lower, at_upper = values - near <= lower, values + near >= upper
    blocked = at_lower & (descent < 0) | at_upper & (descent > 0)
    descent *= blocked & (lower < upper)
    if not descent.any():
        return
    effect = inverse.operator.forward(descent)
    share = float(effect @ residual) ** 2 / (float(effect @ effect) * float(residual @ residual))
    matters = share * (residual @ residual) > MIN_BLOCKED_DATA * (data @ data)
    significant = share * len(residual) > min(SIGNIFICANT**2, len(residual) / 2)
    if share > BLOCKED_SHARE and significant and matters:
        causes = (
            f"The bounds may be too tight, or their sign or that of the data "
            f"({inverse.inputs.motion_keys('sign')}) wrong: uplift, motion toward the satellite "
            "and pressure rise are positive."
        )
        findings.warn(
            "bounds-block-fit",
            f"The bounds leave the data unexplained: at least {share:.0%} of the misfit would "
            f"go without them. {findings.cure(causes)}",
        )


def _isolated_outliers(term: DataMisfit, residual: Array, fitted: Array) -> Array:
    """The indices of a least-squares set's values that stand out from all, and from neighbours.

    They come largest first. A patch that the model cannot explain is not among them.
    """
    data = term.data
    if data.robust or data.kind.is_gauge or len(residual) <= 2 * NEIGHBOURS:
        return np.zeros(0, dtype=np.intp)
    has_sigma = data.noise_known
    floor = 1.0 if has_sigma else NOISE_FLOOR * float(np.abs(fitted).max())
    limit = SUSPECT_SIGMAS * max(robust_sigma(residual), floor)
    suspects = np.flatnonzero(np.abs(residual) > limit)
    if not len(suspects) or np.sum(residual[suspects] ** 2) < SUSPECT_SHARE * (residual @ residual):
        return suspects[:0]
    lone = suspects[np.abs(residual[suspects] - median_around(term, residual, suspects)) > limit]
    if np.sum(residual[lone] ** 2) < SUSPECT_SHARE * (residual @ residual):
        return suspects[:0]
    return np.asarray(lone[np.argsort(-np.abs(residual[lone]))])


def _around_gauges(inverse: InverseProblem, model: Array) -> tuple[list[float], list[float]]:
    """At each gauge's last date, the model's median in a ring around it, and its own value."""
    reservoir, grid, around, own = inverse.space.reservoir, inverse.space.grid, [], []
    models = inverse.space.by_date(inverse.pressures(model))
    radius = max(inverse.inputs.height / 3, 1.6 * max(grid.steps))
    places = grid.places
    for term in (t for t in inverse.terms if t.data.kind.is_gauge and t.data.region is None):
        rows = term.rows
        cells = nearest_cells(reservoir, rows.stations.x, rows.stations.y)
        for cell in np.unique(cells)[:100]:
            squares = sum((at - at.flat[cell]) ** 2 for at in places)
            ring = reservoir.inside & (squares > 0) & (squares <= radius**2)
            if ring.any():
                date_index = rows.date_index[cells[rows.station] == cell].max()
                latest = np.tensordot(term.history[[date_index]].toarray()[0], models, 1)
                around.append(np.median(latest[ring]))
                own.append(latest.flat[cell])
    return around, own


def _warn_if_gauges_disagree(inverse: InverseProblem, model: Array) -> None:
    """Compare the gauges with the cells around them, which only the ground's motion decides."""
    if inverse.inputs.inversion.calibrate:
        return
    around, own = _around_gauges(inverse, model)
    product = float(np.dot(around, own))
    if len(own) < 3 or not product > 0:
        return
    # Blur lowers the model around a gauge, so the two regressions must agree on the side.
    low, high = product / float(np.dot(own, own)), float(np.dot(around, around)) / product
    if low > GAUGE_MISMATCH**0.5 or high < 1 / GAUGE_MISMATCH:
        findings.warn(
            "gauges-disagree",
            f"The ground's motion gives about {(low * high) ** 0.5:.2g} times the pressure change "
            "that the gauges read, so they are met in their own cells only. The rock's stiffness "
            "is likely wrong: set reservoir.rock.calibrate: true.",
        )
