"""A sketch of the data's curvature AᵀA, from a few merged stations and a few cells.

Nearby stations see the reservoir almost alike, and so do nearby cells. So the rows of merged
stations, on a skeleton of cells, have nearly the Gram matrix of the whole operator.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from boundtv_cli.core import costs
from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.operators.low_rank import ROUGH, LowRankBasis
from boundtv_cli.physics.operators.separable import chosen_cells
from boundtv_cli.physics.source_grid import Stations
from boundtv_cli.problem.dataset import DataSet
from boundtv_cli.problem.forward.gauges import GaugeResponse
from boundtv_cli.problem.forward.response import Accuracy, Response
from boundtv_cli.problem.misfit import DataMisfit, joined
from boundtv_cli.problem.model_space import ModelSpace
from boundtv_cli.solver.operators import (
    LOW_PRECISION_TAIL,
    MOST_RANK,
    Sketch,
    compress,
    gram_factor,
)

Pair = tuple[DataMisfit, Response | GaugeResponse]
Source = tuple[DataMisfit, Array]
"""A set's term, and a row of the operator for each of its stations."""

# How stations are merged into bins. All three were tuned on maps 5 to 50 depths wide.
BINS_PER_DEPTH = 2.5
LEAST_BINS_ACROSS = 30
MOST_UNMERGED_STATIONS = 1500  # at one date
# The most entries of rows that are kept on every cell. A judgement: a step then takes 20 ms.
MOST_SKETCH_ENTRIES = 4e7


class Sketcher:
    """Makes the sketch of some data sets, and says beforehand what that costs."""

    def __init__(self, space: ModelSpace, pairs: Sequence[Pair]) -> None:
        self._space, self._grid, self._pairs = space, space.grid, pairs
        self._count = space.time.count
        self._dense = all(response.dense for _, response in pairs)

    @cached_property
    def _height(self) -> float:
        """The metres from the lower stations down to the shallower cells."""
        grid = self._grid
        heights = [term.rows.stations.z for term, _ in self._pairs]
        lowest = min(float(np.quantile(z[:: 1 + len(z) // 5000], 0.05)) for z in heights)
        return float(np.quantile(grid.depth - grid.thickness / 2, 0.1)) + lowest

    @cached_property
    def _skeleton(self) -> list[int] | None:
        """The number of skeleton cells along each axis, or None if the grid has no skeleton."""
        return LowRankBasis.counts(self._grid, self._height)

    @property
    def _bin_width(self) -> float:
        if self._skeleton is None:  # each row is costly then
            return self._height / BINS_PER_DEPTH
        width = float(max(map(np.ptp, self._grid.extent)))
        return min(self._height / BINS_PER_DEPTH, width / LEAST_BINS_ACROSS)

    @property
    def seconds(self) -> float:
        """About the seconds to make and diagonalise the sketch, or ∞ if there is none."""
        if self._dense:
            return 0.0
        area = math.prod(high - low for low, high in self._grid.extent)
        rows = sum(min(len(t.rows.stations), area / self._bin_width**2) for t, _ in self._pairs)
        merging = costs.PER_BINNED_VALUE * sum(len(term) for term, _ in self._pairs)
        if self._skeleton is not None:
            size = math.prod(self._skeleton)
            factorising = costs.PER_SKELETON_CUBE * size**2 * min(rows, size)
            return merging + costs.PER_KERNEL_ENTRY * rows * size + factorising
        entries = rows * math.prod(self._grid.shape)
        if rows > MOST_RANK or entries > MOST_SKETCH_ENTRIES:
            return math.inf
        return merging + entries * (costs.PER_KERNEL_ENTRY + costs.PER_GRAM_PRODUCT * rows)

    def sketch(self, rows: Array | None) -> Sketch | None:
        """The sketch, with these further `rows`, or None if it would be too large."""
        found = self._sources()
        if found is None:
            return None
        sources, bases = found
        dates, coupling = _like_dates(sources, self._count, may_couple=rows is None)
        factors = {}
        for date in set(dates):
            factor = self._factor(date_rows(sources, date, differenced=coupling is None))
            if factor is None:
                return None
            factors[date] = factor
        return Sketch(tuple(factors[date] for date in dates), bases, coupling, rows)

    def _sources(self) -> tuple[list[Source], tuple[Array, ...] | None] | None:
        """Each set's rows, and the skeleton's bases if they act on one; None if too many."""
        if self._dense:
            return [(term, response.matrix) for term, response in self._pairs], None
        if self.seconds == math.inf:
            return None
        if self._skeleton is not None:
            skeleton = LowRankBasis.of(self._grid, self._height, self._skeleton)
            terms = self._merged(MOST_UNMERGED_STATIONS)
            return [(term, skeleton.rows(term.rows.stations)) for term in terms], skeleton.bases
        terms = self._merged(0)
        count = sum(len(term.rows.stations) for term in terms)
        if count > MOST_RANK or count * math.prod(self._grid.shape) > 1.5 * MOST_SKETCH_ENTRIES:
            return None
        return [(term, self._on_every_cell(term.rows.stations)) for term in terms], None

    def _factor(self, block: Array) -> Array | None:
        """A few rows with nearly the Gram matrix of `block`, or None if its rank is too high."""
        factor: Array | None
        if not self._dense and self._skeleton is None:
            factor = block  # `_sources` has already kept these rows few
        elif not self._dense and len(block) > block.shape[1] / 2:
            factor = gram_factor(block.T @ block, LOW_PRECISION_TAIL)
        else:
            factor = compress(block)
        mix = self._pairs[0][1].mix
        return factor if factor is None or mix is None else factor @ mix

    def _merged(self, least: int) -> list[DataMisfit]:
        """Each set's term, on merged stations if it has more than `least` at a date."""
        terms = []
        for term, _ in self._pairs:
            binned = term.data.binned([self._grid], self._bin_width, least * term.dates)
            terms.append(term if binned is term.data else DataMisfit(binned, self._space))
        return terms

    def _on_every_cell(self, stations: Stations) -> Array:
        """The rough matrix (stations, cells)."""
        if self._grid.geometry == "map":
            return chosen_cells(self._grid, stations, None, ROUGH)
        response = Response(self._grid, stations, Accuracy(error=ROUGH / 10), None)
        if response.dense:
            return response.matrix
        return response.adjoint(np.eye(len(stations))).reshape(len(stations), -1)


def date_rows(sources: Sequence[Source], date: int, *, differenced: bool = True) -> Array:
    """The whitened rows that act on the model at this date.

    With `differenced`, those include the rows of every date that is counted from this one.
    """
    blocks = []
    for term, matrix in sources:
        rows = term.rows
        for group in term.groups:
            own = rows.date_index[group.values.start] == date
            if own or (differenced and _is_reference(term, date)):
                block = matrix[rows.station[group.values]]
                if rows.reference_station is not None:
                    block -= matrix[rows.reference_station[group.values]]
                blocks.append(group.project(group.weigh(block)))
    return joined(blocks) if blocks else np.zeros((1, sources[0][1].shape[1]))


def _is_reference(term: DataMisfit, date: int) -> bool:
    """Whether the set's values are counted from this date, and the model there is unknown.

    The first date of a series that starts from it is held at 0, and needs no curvature.
    """
    return date != 0 and term.reference_index == date


def _like_dates(
    sources: Sequence[Source], count: int, *, may_couple: bool
) -> tuple[list[int], Array | None]:
    """For each date, the date whose factor serves it; and the `_coupling`, if one serves all."""
    patterns = [_pattern(sources, date) for date in range(count)]
    keys, scales = zip(*patterns, strict=True)
    coupling = _coupling(sources, keys, np.array(scales)) if may_couple else None
    if coupling is None:
        return [patterns.index(pattern) for pattern in patterns], None
    return [int(np.argmax(scales))] * count, coupling / max(scales) ** 2


def _pattern(sources: Sequence[Source], date: int) -> tuple[int, float]:
    """A hash of a date's stations and relative weights, and its first weight, or 0 if none."""
    parts: list[object] = []
    scale = 0.0
    for index, (term, _) in enumerate(sources):
        if _is_reference(term, date):
            parts.append(index)
        for group in term.groups:
            if term.rows.date_index[group.values.start] == date:
                scale = scale or 1 / float(group.root.flat[0])
                relative = (group.root * scale).astype(np.float16)
                parts += [index, term.rows.station[group.values].tobytes(), relative.tobytes()]
    return hash(tuple(parts)), scale


def _coupling(sources: Sequence[Source], keys: Sequence[int], scales: Array) -> Array | None:
    """T with AᵀA = T ⊗ (the Gram matrix of a date of weight 1), if every date was observed alike.

    Values counted from date s are E m with E = I − 1eₛᵀ, and station constants remove the mean over
    the dates, so T is EᵀWE or W − wwᵀ/Σw for the dates' squared weights W = diag(w).
    """
    datums = {(term.reference_index, term.data.free_datums) for term, _ in sources}
    patterns = {key for key, scale in zip(keys, scales, strict=True) if scale}
    if len(scales) == 1 or len(datums) > 1 or len(patterns) != 1:
        return None
    reference_index, constants = datums.pop()
    weights = scales**2
    coupling = np.diag(weights)
    if constants:
        return np.asarray(coupling - np.outer(weights, weights) / weights.sum())
    differences = np.eye(len(scales))
    if reference_index is not None:
        differences[:, reference_index] -= 1
    return np.asarray(differences.T @ coupling @ differences)


def as_one_survey(terms: Sequence[DataMisfit], space: ModelSpace) -> tuple[Array, list[DataMisfit]]:
    """A matrix T over the model's dates, and each series as one survey on the undated `space`.

    With G the Gram matrix of those surveys, AᵀA ≤ T ⊗ G, with equality if all stations were
    observed alike. For that, T is the mean of the stations' own matrices, and each station is
    weighted by the least b for which its own is at most bT.
    """
    grams = [_station_grams(term) for term in terms]
    totals = [gram.sum(axis=0) for gram in grams]
    coupling = np.mean([total / (np.trace(total) or 1) for total in totals], axis=0)
    coupling += 1e-9 * np.eye(len(coupling))
    whitener = linalg.inv(linalg.cholesky(coupling))
    surveys = []
    for term, gram in zip(terms, grams, strict=True):
        weights = np.linalg.eigvalsh(whitener.T @ gram @ whitener)[:, -1]
        weights = weights.clip(1e-12 * weights.max() or 1)
        first = np.zeros(len(term.data.observations.x), dtype=bool)
        first[term.rows.point[np.unique(term.rows.station, return_index=True)[1]]] = True
        data, rows = term.data.take(first), term.rows.take(first)
        sigma, scale = np.array(data.sigma), data.scale / math.sqrt(weights.max())
        if not data.correlated:
            sigma[rows.point, rows.component] = weights[rows.station] ** -0.5
            scale = 1.0
        observations = replace(data.observations, date=None, reference_date=None)
        if data.observations.sigma is not None or not data.correlated:
            observations = replace(observations, sigma=sigma)
        nuisance = "none" if data.nuisance == "station" else data.nuisance
        survey = DataSet(observations, nuisance, data.correlation, scale=scale)
        surveys.append(DataMisfit(survey, space, rows.undated()))
    return coupling, surveys


def _station_grams(term: DataMisfit) -> Array:
    """(stations, dates, dates): each station's curvature over the model's dates, less its constant.

    Under a covariance the weights are those of the dates alone.
    """
    data, rows, history = term.data, term.rows, term.history.toarray()
    if not data.correlated:
        weights = term.weigh(np.ones(len(term))) ** 2
    elif data.date_noise is None:
        weights = np.ones(len(term))
    else:
        weights = data.date_noise[rows.point, rows.component] ** -2
    shape = len(rows.stations), len(history)
    by_date = sparse.csr_array((weights, (rows.station, rows.date_index)), shape)
    products = history[:, :, None] * history[:, None, :]
    grams = (by_date @ products.reshape(len(history), -1)).reshape(-1, *products.shape[1:])
    if data.free_datums:
        sums, totals = by_date @ history, by_date.sum(axis=1).clip(1e-300)
        grams -= sums[:, :, None] * sums[:, None, :] / totals[:, None, None]
    return np.asarray(grams)
