"""Warnings about how the model fits the data."""

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.text import counted
from boundtv_cli.problem.forward.gauges import nearest_cells
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.problem.misfit import DataMisfit
from boundtv_cli.problem.noise import robust_sigma
from boundtv_cli.problem.summary import POOR_FIT

# These decide when to warn. Each is a judgement, checked to be silent on clean simulated fields.
BLOCKED_SHARE = 0.2  # of the misfit, that one step past the bounds would remove
SIGNIFICANT = 5.0  # standard deviations that chance does not reach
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
OVERSTATED_SIGMA = 10.0  # sigmas over the rms of their values; true sigmas give about 1 at most
MIN_VALUES_TO_JUDGE = 5  # so that pure noise reaches OVERSTATED_SIGMA once in 30,000 sets


def diagnose_fit(inverse: InverseProblem, model: Array) -> None:
    """Warn of what looks wrong with the fit of a model on the solver's grid."""
    ordinary, excess = inverse.residuals(model)
    _warn_if_bounds_block_fit(inverse, model, ordinary)
    data = inverse.by_set(inverse.problem.data)
    fitted, ordinary_parts, excess_parts = map(
        inverse.by_set, (inverse.whitened(model), ordinary, excess)
    )
    sizes = [float(np.sqrt(np.mean(values**2))) for values in data]
    for index, term in enumerate(inverse.terms):
        residual = ordinary_parts[index]
        with findings.concerning(index):
            _warn_if_ramp_missing(term, index, residual, data[index])
            _warn_if_underweighted(term, index, sizes)
            _warn_if_badly_fitted(inverse, index, fitted[index], residual, excess_parts[index])
    _warn_if_gauges_disagree(inverse, model)
    _warn_if_intervals_unsurveyed(inverse, model)


def _warn_if_badly_fitted(
    inverse: InverseProblem, index: int, fitted: Array, residual: Array, excess: Array
) -> None:
    """Warn of the likeliest reason, if any, why a set is badly fitted. All arrays are whitened."""
    inputs, term = inverse.inputs, inverse.terms[index]
    observations, data = term.data.observations, fitted - residual
    name = observations.name
    chance = np.linalg.norm(fitted) * np.linalg.norm(data) / np.sqrt(len(data))
    chi2, down_weighted = float(np.mean(residual**2)), float(np.mean(excess != 0))
    direction = ", time.direction" if inputs.time.sign else ""
    causes = (
        f"Its sigmas may be too small (try sigma: auto), or α, the depth, the earth's "
        f"layers{direction} or the bounds may not suit it."
    )
    if len(inputs.motion) > 1:
        causes += " Or another set contradicts it: check each one's sign, unit and look."
    outliers = _isolated_outliers(term, residual, fitted)
    if fitted @ data < -min(SIGNIFICANT, np.sqrt(len(data)) / 2) * chance:
        findings.warn(
            "opposite-sign",
            f"The model predicts the opposite of {name}, which stays unexplained: its sign may be "
            "wrong.",
        )
    elif len(outliers):
        points = term.rows.point[outliers[:5]]
        rows = "data row " + ", ".join(map(str, observations.row[points] + 1))
        where = rows if observations.names is None else ", ".join(observations.names[points])
        more = ", …" if len(outliers) > 5 else ""
        findings.warn(
            "outliers",
            f"{name} has {counted(len(outliers), 'outlier')}, which least squares lets distort "
            f"the model ({where}{more}). Set observations.{index}.misfit: huber.",
        )
    elif observations.sigma is not None and chi2 > POOR_FIT:
        findings.warn("poor-fit", f"{name} is fitted to χ² = {chi2:.3g} per value. {causes}")
    elif down_weighted > MAX_DOWN_WEIGHTED and len(excess) * down_weighted > SIGNIFICANT:
        findings.warn(
            "poor-fit",
            f"{down_weighted:.0%} of the values of {name} were down-weighted as outliers. {causes}",
        )


def _warn_if_ramp_missing(term: DataMisfit, index: int, residual: Array, data: Array) -> None:
    """Warn if an InSAR set's residuals are largely an offset or a ramp that was not solved for."""
    observations, nuisance = term.data.observations, term.data.nuisance
    total = float(residual @ residual)
    if term.data.kind.direction != "look" or nuisance in ("ramp", "station"):
        return
    if total <= NEGLIGIBLE_MISFIT * (data @ data):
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


def _warn_if_underweighted(term: DataMisfit, index: int, sizes: list[float]) -> None:
    """Warn if a set's sigmas dwarf its values. `sizes` holds each set's rms whitened value."""
    judged = term.data.noise_stated and len(term) - term.nuisance_dof >= MIN_VALUES_TO_JUDGE
    if judged and 0 < sizes[index] * OVERSTATED_SIGMA < 1 < max(sizes):
        findings.warn(
            "underweighted-set",
            f"The sigmas of {term.data.observations.name} are {1 / sizes[index]:,.0f} times the "
            f"size of its values, so it has almost no weight. Check observations.{index}.sigma, "
            "which is in the unit of the file's values.",
        )


def _warn_if_intervals_unsurveyed(inverse: InverseProblem, model: Array) -> None:
    """Warn of times at which the benchmarks over the source were not yet set, or already lost."""
    dates, law = inverse.space.time.dates, inverse.space.reservoir.law
    if dates is None or any(data.nuisance != "station" for data in inverse.inputs.motion):
        return
    sources = law.equivalent_pressure(model)
    shown, sizes = np.zeros(len(dates) - 1), np.zeros(len(dates) - 1)
    for term, response in zip(inverse.terms, inverse.responses, strict=True):
        if term.data.kind.is_motion:
            steps = np.abs(np.diff(response.forward(sources), axis=0))  # (intervals, stations)
            first, last = np.full(steps.shape[1], len(dates)), np.zeros(steps.shape[1], dtype=int)
            np.minimum.at(first, term.rows.station, term.rows.date_index)
            np.maximum.at(last, term.rows.station, term.rows.date_index)
            interval, peaks = np.arange(len(steps))[:, None], steps.max(axis=1) + 1e-300
            surveyed = (first <= interval) & (interval < last)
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


def _warn_if_bounds_block_fit(inverse: InverseProblem, model: Array, residual: Array) -> None:
    """Warn if one steepest-descent step, in the cells at a bound, would remove much misfit."""
    problem = inverse.problem
    if inverse.inputs.inversion.method not in ("bound-tv", "paper", "bound-tikhonov"):
        return
    if residual @ residual <= NEGLIGIBLE_MISFIT * (problem.data @ problem.data):
        return
    descent, near = -problem.operator.adjoint(residual), 1e-3 * float(np.abs(model).max())
    at_lower, at_upper = model - near <= problem.lower, model + near >= problem.upper
    blocked = at_lower & (descent < 0) | at_upper & (descent > 0)
    descent *= blocked & (problem.lower < problem.upper)
    if not descent.any():
        return
    effect = problem.operator.forward(descent)
    share = float(effect @ residual) ** 2 / (float(effect @ effect) * float(residual @ residual))
    if share > BLOCKED_SHARE and share * len(residual) > min(SIGNIFICANT**2, len(residual) / 2):
        findings.warn(
            "bounds-block-fit",
            f"The bounds leave the data unexplained: at least {share:.0%} of the misfit would "
            f"go without them. The sign of the data ({inverse.inputs.motion_keys('sign')}) or of "
            "the bounds may be wrong: uplift, motion toward the satellite and pressure rise are "
            "positive.",
        )


def _isolated_outliers(term: DataMisfit, residual: Array, fitted: Array) -> Array:
    """The indices of a least-squares set's values that stand out from all, and from neighbours.

    They come largest first. A patch that the model cannot explain is not among them.
    """
    data, observations, rows = term.data, term.data.observations, term.rows
    if data.robust or data.kind.is_gauge or len(residual) <= 2 * NEIGHBOURS:
        return np.zeros(0, dtype=np.intp)
    has_sigma = data.noise_stated or data.estimate_sigma
    floor = 1.0 if has_sigma else NOISE_FLOOR * float(np.abs(fitted).max())
    limit = SUSPECT_SIGMAS * max(robust_sigma(residual), floor)
    suspects = np.flatnonzero(np.abs(residual) > limit)
    if not len(suspects) or np.sum(residual[suspects] ** 2) < SUSPECT_SHARE * (residual @ residual):
        return suspects[:0]
    from scipy.spatial import KDTree

    # Other dates and components are set so far off that they are never a neighbour.
    apart = np.ptp(observations.x) + np.ptp(observations.y) + 1
    level = apart * (3 * rows.date_index + rows.component)
    places = np.column_stack([observations.x[rows.point], observations.y[rows.point], level])
    nearest = KDTree(places, balanced_tree=False).query(places[suspects], NEIGHBOURS + 1)[1]
    lone = suspects[np.abs(residual[suspects] - np.median(residual[nearest], axis=1)) > limit]
    if np.sum(residual[lone] ** 2) < SUSPECT_SHARE * (residual @ residual):
        return suspects[:0]
    return np.asarray(lone[np.argsort(-np.abs(residual[lone]))])


def _around_gauges(inverse: InverseProblem, model: Array) -> tuple[list[float], list[float]]:
    """At each gauge's last date, the model's median in a ring around it, and its own value."""
    reservoir, grid, around, own = inverse.space.reservoir, inverse.space.grid, [], []
    models = inverse.space.by_date(model)
    radius = max(inverse.inputs.height / 3, 1.6 * max(grid.steps))
    points = [np.broadcast_to(at, grid.shape) for at in grid.points]
    for rows in (term.rows for term in inverse.terms if term.data.kind.is_gauge):
        cells = nearest_cells(reservoir, rows.stations.x, rows.stations.y)
        for cell in np.unique(cells)[:100]:
            squares = sum((at - at.flat[cell]) ** 2 for at in points)
            ring = reservoir.inside & (squares > 0) & (squares <= radius**2)
            if ring.any():
                date_index = rows.date_index[cells[rows.station] == cell].max()
                around.append(np.median(models[date_index][ring]))
                own.append(models[date_index].flat[cell])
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
