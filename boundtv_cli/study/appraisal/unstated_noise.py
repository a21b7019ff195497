"""Allowing for noise that neighbouring points share, where the config states no covariance.

Taken as white, such noise passes for signal: the ranges are too narrow where the reservoir could
have made it, and absurdly wide where only a wildly swinging reservoir could. So where residuals
stay alike between neighbours even for the posterior's mean, which fits all that a reservoir can,
the ranges are found with a covariance that is estimated from the model's residuals.
"""

import math
from dataclasses import replace

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.dataset import DataSet
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.problem.misfit import DataMisfit
from boundtv_cli.problem.noise import Exponential
from boundtv_cli.study.appraisal.finished import FinishedRun

# All of these are judgements. The last two limit the time.
MIN_CORRELATION = 0.1  # between nearest neighbours' residuals, that is worth allowing for
CHANCE_CORRELATION = 5.0  # times 1/√points, about four standard deviations of that correlation
MAX_COVARIANCE_POINTS = 1200  # of a set at one date, after binning
ESTIMATION_POINTS = 500  # points from which the covariance is estimated
# The model takes up the noise's long wavelengths, so the residuals show too short a range. It is
# multiplied by this, up to the survey's width. Tuned on random fields.
RANGE_STRETCH = 5.0


def with_estimated_covariance(run: FinishedRun, best_fit: Array) -> tuple[FinishedRun, list[int]]:
    """The run with a covariance on each set that shows one, and the indices of those sets.

    `best_fit` is a model on the user's grid that fits the data as well as any plausible one.
    """
    inverse, inputs = run.inverse, run.inputs
    parts = inverse.by_set(inverse.residuals(inverse.frame(best_fit))[0])
    correlated = [n for n, part in enumerate(parts) if _is_correlated(inverse.terms[n], part)]
    if not correlated:
        return run, []
    model, sets = inverse.frame(run.model), list(inputs.sets)
    excess = inverse.by_set(inverse.residuals(model)[1])
    for n in correlated:
        sets[n] = _thinned(inverse.terms[n], excess[n], inputs)
    white = InverseProblem(replace(inputs, sets=tuple(sets)))
    parts = white.by_set(white.residuals(model)[0])
    for n in correlated:
        sets[n] = replace(sets[n], correlation=_covariance(white.terms[n], parts[n]), scale=1.0)
    changed = InverseProblem(replace(inputs, sets=tuple(sets)), white.responses)
    return FinishedRun.around(changed, run.alpha, model, run.state), correlated


def _largest_group(term: DataMisfit) -> Array:
    """The indices of the values of the date and component that has the most."""
    key = term.rows.date_index * len(term.data.observations.components) + term.rows.component
    return np.flatnonzero(key == np.bincount(key).argmax())


def _places(term: DataMisfit, values: Array) -> Array:
    observations, points = term.data.observations, term.rows.point[values]
    return np.column_stack([observations.x[points], observations.y[points]])


def _sigma(term: DataMisfit) -> Array:
    """What each value of a set without a covariance is divided by to whiten it."""
    return np.asarray(term.data.scale * term.data.sigma[term.rows.point, term.rows.component])


def _is_correlated(term: DataMisfit, residual: Array) -> bool:
    """Whether the whitened residuals of nearest neighbours are too alike for white noise."""
    values = _largest_group(term)
    if term.data.correlated or term.data.kind.is_gauge or len(values) <= CHANCE_CORRELATION**2:
        return False
    from scipy.spatial import KDTree

    places, residual = _places(term, values), residual[values]
    tried = np.random.default_rng(0).permutation(len(values))[: 4 * MAX_COVARIANCE_POINTS]
    two = KDTree(places, balanced_tree=False).query(places[tried], 2)[1]
    nearest = np.where(two[:, 0] == tried, two[:, 1], two[:, 0])
    least = max(MIN_CORRELATION, CHANCE_CORRELATION / math.sqrt(len(tried)))
    power = np.mean(residual**2)
    # Residuals far below a stated sigma are the rounding and blur of data without noise.
    material = power > MIN_CORRELATION**2 or not term.data.noise_stated
    return bool(material and np.mean(residual[tried] * residual[nearest]) > least * power)


def _thinned(term: DataMisfit, excess: Array, inputs: InversionInputs) -> DataSet:
    """The set with its outliers winsorised, in few enough points for a full covariance."""
    observations, grid = term.data.observations, inputs.reservoir.grid
    winsorised = replace(observations, value=term.table(term.observed + excess * _sigma(term)))
    whole = data = replace(term.data, observations=winsorised, threshold=math.inf)
    dates = 1 if observations.date is None else len(np.unique(observations.date))
    most = int(MAX_COVARIANCE_POINTS / math.sqrt(dates))
    spans = np.diff(grid.extent).ravel()
    width = float(np.prod(spans) / most) ** (1 / len(spans))
    for growth in (1.0, 1.4, 2.0):
        if len(data.sigma) > most * dates:
            data = whole.binned([grid], growth * width, most * dates)
    if len(data.sigma) <= most * dates:
        return data
    # Some sets cannot be binned. They keep some of their stations, each with all its dates.
    observations = data.observations
    places = observations.x + 1j * observations.y
    labels = places if observations.station is None else observations.station
    station = np.unique(labels, return_inverse=True)[1]
    return data.take(np.random.default_rng(0).permutation(station.max() + 1)[station] < most)


def _covariance(term: DataMisfit, residual: Array) -> Exponential:
    """The residuals' covariance, with its range stretched and its variogram's first slope kept."""
    values = np.random.default_rng(0).permutation(_largest_group(term))[:ESTIMATION_POINTS]
    x, y = _places(term, values).T
    found = Exponential.estimate(x, y, (residual * _sigma(term))[values])
    stretch = float(np.clip(np.hypot(np.ptp(x), np.ptp(y)) / found.range, 1, RANGE_STRETCH))
    return replace(found, sigma=found.sigma * math.sqrt(stretch), range=found.range * stretch)
