"""A sketch of the data's curvature AᵀA, from a few merged stations and a few cells.

Nearby stations see the reservoir almost alike, and so do nearby cells. So the rows of merged
stations, on a skeleton of cells, have nearly the Gram matrix of the whole operator.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.operators.low_rank import ROUGH, LowRankBasis
from boundtv_cli.physics.operators.separable import chosen_cells
from boundtv_cli.physics.source_grid import Stations
from boundtv_cli.problem.forward.gauges import GaugeResponse
from boundtv_cli.problem.forward.response import Accuracy, Response
from boundtv_cli.problem.misfit import DataMisfit, joined
from boundtv_cli.problem.model_space import ModelSpace
from boundtv_cli.solver.operators import MOST_RANK, ROUGH_TAIL, Sketch, compress, gram_factor

Pair = tuple[DataMisfit, Response | GaugeResponse]
Source = tuple[DataMisfit, Array]
"""A set's term, and a row of the operator for each of its stations."""

# Stations are merged in bins, this many to a depth and at least the second number across the map,
# once a date has more than the third number. All were tuned on maps 5 to 50 depths wide.
BINS_PER_DEPTH, LEAST_BINS, LEAST_BINNED = 2.5, 30, 1500
# The most entries of rows that are kept on every cell. A judgement: a step then takes 20 ms.
MOST_ENTRIES = 4e7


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
        return LowRankBasis.counts(self._grid, self._height)

    @property
    def _bin_width(self) -> float:
        if self._skeleton is None:  # each row is costly then
            return self._height / BINS_PER_DEPTH
        return min(self._height / BINS_PER_DEPTH, max(map(np.ptp, self._grid.extent)) / LEAST_BINS)

    @property
    def work(self) -> float:
        """About the seconds to make and diagonalise the sketch, or ∞ if there is none."""
        if self._dense:
            return 0.0
        area = math.prod(high - low for low, high in self._grid.extent)
        rows = sum(min(len(t.rows.stations), area / self._bin_width**2) for t, _ in self._pairs)
        merging = 2e-7 * sum(len(term) for term, _ in self._pairs)
        if self._skeleton is not None:
            size = math.prod(self._skeleton)
            return merging + 2e-8 * rows * size + 3e-10 * size**2 * min(rows, size)
        entries = rows * math.prod(self._grid.shape)
        if rows > MOST_RANK or entries > MOST_ENTRIES:
            return math.inf
        return merging + entries * (2e-8 + 4e-11 * rows)

    def sketch(self, rows: Array | None) -> Sketch | None:
        """The sketch, with these further `rows`, or None if it would be too large."""
        bases, whole = None, not self._dense and self._skeleton is None
        if self._dense:
            sources = [(term, response.matrix) for term, response in self._pairs]
        elif self.work == math.inf:
            return None
        elif self._skeleton is not None:
            skeleton = LowRankBasis.of(self._grid, self._height, self._skeleton)
            sources = [(t, skeleton.rows(t.rows.stations)) for t in self._merged(LEAST_BINNED)]
            bases = skeleton.bases
        else:
            terms = self._merged(0)
            count = sum(len(term.rows.stations) for term in terms)
            if count > MOST_RANK or count * math.prod(self._grid.shape) > 1.5 * MOST_ENTRIES:
                return None
            sources = [(term, self._on_every_cell(term.rows.stations)) for term in terms]

        # Dates that were observed alike share one factor.
        keys, scales = zip(*(_pattern(sources, date) for date in range(self._count)), strict=True)
        coupling = None if rows is not None else _coupling(sources, keys, np.array(scales))
        if coupling is not None:
            dates = [int(np.argmax(scales))] * self._count
            coupling /= max(scales) ** 2
        else:
            patterns = list(zip(keys, scales, strict=True))
            dates = [patterns.index(pattern) for pattern in patterns]
        factors, mix = {}, self._pairs[0][1].mix
        factor: Array | None
        for date in set(dates):
            block = date_rows(sources, date, differenced=coupling is None)
            if bases is not None and len(block) > block.shape[1] / 2:
                factor = gram_factor(block.T @ block, ROUGH_TAIL)
            elif (factor := block if whole else compress(block)) is None:
                return None
            factors[date] = factor if mix is None else factor @ mix
        return Sketch(tuple(factors[date] for date in dates), bases, coupling, rows)

    def _merged(self, least: int) -> list[DataMisfit]:
        """Each set's term, on merged stations if it has more than `least` at a date."""
        terms = []
        for term, _ in self._pairs:
            binned = term.data.binned(self._grid, self._bin_width, least * term.dates)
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
            # The first date of a series that starts from it is held at 0, and needs no curvature.
            if rows.date_index[group.values.start] == date or (
                differenced and term.reference_index == date != 0
            ):
                block = matrix[rows.station[group.values]]
                if rows.reference_station is not None:
                    block -= matrix[rows.reference_station[group.values]]
                blocks.append(group.project(group.weigh(block)))
    return joined(blocks) if blocks else np.zeros((1, sources[0][1].shape[1]))


def _pattern(sources: Sequence[Source], date: int) -> tuple[int, float]:
    """A hash of a date's stations and relative weights, and its first weight, or 0 if none."""
    parts: list[object] = []
    scale = 0.0
    for index, (term, _) in enumerate(sources):
        parts += [index] if term.reference_index == date != 0 else []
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
    kinds = {(term.reference_index, term.station_basis is not None) for term, _ in sources}
    patterns = {key for key, scale in zip(keys, scales, strict=True) if scale}
    if len(scales) == 1 or len(kinds) > 1 or len(patterns) != 1:
        return None
    ((reference_index, constants),), weights = kinds, scales**2
    coupling = np.diag(weights)
    if constants:
        return np.asarray(coupling - np.outer(weights, weights) / weights.sum())
    differences = np.eye(len(scales))
    if reference_index is not None:
        differences[:, reference_index] -= 1
    return np.asarray(differences.T @ coupling @ differences)
