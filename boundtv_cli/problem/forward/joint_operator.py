"""The operator A that the solver sees: the whitened responses of all the data sets, stacked.

Each set contributes the rows P L⁻¹ S F, where F is its `Response` (cells to stations, at each
date), and S, L and P are the selection, the noise and the projector of its `DataMisfit`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from boundtv_cli.core import costs
from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.forward.curvature import (
    MOST_SKETCH_ENTRIES,
    Pair,
    Sketcher,
    as_one_survey,
    date_rows,
)
from boundtv_cli.problem.forward.gauges import GaugeResponse
from boundtv_cli.problem.forward.response import Response
from boundtv_cli.problem.misfit import DataMisfit, joined
from boundtv_cli.problem.model_space import ModelSpace
from boundtv_cli.problem.timeline import Timeline
from boundtv_cli.solver.operators import MOST_RANK, Dense, Factored, Operator, Sketch


def joint_operator(
    space: ModelSpace,
    terms: Sequence[DataMisfit],
    responses: Sequence[Response | GaugeResponse],
) -> Operator:
    """The operator, which is one matrix if every set has one and there is no time axis."""
    pairs = list(zip(terms, responses, strict=True))
    if not space.time.is_series and all(response.dense for response in responses):
        matrix, mix = joined([t.whiten(t.select(r.matrix)) for t, r in pairs]), responses[0].mix
        return Dense(matrix, space.shape) if mix is None else Factored(matrix, mix)
    return (IntervalOperator if space.time.has_rates else JointOperator)(space, pairs)


class JointOperator(Operator):
    """Applies each set's response in turn, and whitens it by the set's term."""

    def __init__(self, space: ModelSpace, pairs: Sequence[Pair]) -> None:
        self._space, self._pairs, self._count = space, pairs, space.time.count
        self._ends = np.cumsum([len(term) for term, _ in pairs])
        self.rows = int(self._ends[-1])
        self.shape = space.shape

    def forward(self, model: Array) -> Array:
        models = self._space.by_date(model)
        return joined([t.forward(r.forward(models)) for t, r in self._pairs])

    def adjoint(self, values: Array) -> Array:
        pieces = zip(self._pairs, np.split(values, self._ends[:-1]), strict=True)
        models = [response.adjoint(term.adjoint(piece)) for (term, response), piece in pieces]
        return sum(models[1:], models[0]).reshape(self.shape)

    @cached_property
    def product_seconds(self) -> float:
        seconds = costs.PER_WHITENED_VALUE * self.rows
        per_entry = costs.PER_MATRIX_ENTRY + costs.PER_MATRIX_ENTRY_AND_DATE * self._count
        for term, response in self._pairs:
            seconds += costs.PER_WHITENED_GROUP * len(term.groups)
            seconds += per_entry * response.matrix.size
            if isinstance(response, Response):
                seconds += self._count * response.seconds
        return seconds

    @cached_property
    def low_precision(self) -> Operator:
        pairs = [(t, r.low_precision if isinstance(r, Response) else r) for t, r in self._pairs]
        if all(new is old for (_, new), (_, old) in zip(pairs, self._pairs, strict=True)):
            return self
        return type(self)(self._space, pairs)

    @cached_property
    def parts(self) -> tuple[Operator, Array | None]:
        cheap = self.low_precision
        pairs = cheap._pairs if isinstance(cheap, JointOperator) else self._pairs
        bulk = [pair for pair in pairs if not pair[1].dense]
        rows = self._rows([pair for pair in self._pairs if pair[1].dense]) if bulk else None
        return cheap if rows is None else JointOperator(self._space, bulk), rows

    @cached_property
    def _sketcher(self) -> Sketcher:
        """The maker of the sketch. A skeleton cannot read single cells, so it leaves out gauges."""
        dense = all(response.dense for _, response in self._pairs)
        pairs = [pair for pair in self._pairs if dense or pair[0].data.kind.is_motion]
        return Sketcher(self._space, pairs or self._pairs)

    @property
    def sketch_seconds(self) -> float:
        return self._sketcher.seconds

    @cached_property
    def sketch(self) -> Sketch | None:
        gauges = [pair for pair in self._pairs if pair[0].data.kind.is_gauge]
        if not gauges or all(response.dense for _, response in self._pairs):
            return self._sketcher.sketch(None)
        rows = self._rows(gauges) if len(gauges) < len(self._pairs) else None
        return None if rows is None else self._sketcher.sketch(rows)

    def _rows(self, pairs: Sequence[Pair]) -> Array | None:
        """These sets' whitened rows as (dates, rows, cells), unless they are none or too many."""
        count = sum(len(term.rows.stations) for term, _ in pairs)
        if not 0 < count * math.prod(self.shape) <= MOST_SKETCH_ENTRIES:
            return None
        if not all(response.dense for _, response in pairs):
            return None
        sources = [(term, response.matrix) for term, response in pairs]
        blocks = [date_rows(sources, date) for date in range(self._count)]
        # A date from which others are counted has all their rows, but no greater rank.
        blocks = [np.asarray(np.linalg.qr(b, "r")) if len(b) > count else b for b in blocks]
        rows = np.zeros((self._count, max(map(len, blocks)), blocks[0].shape[1]))
        for place, block in zip(rows, blocks, strict=True):
            place[: len(block)] = block
        return rows


class IntervalOperator(JointOperator):
    """The joint operator under rates, where every value draws on several dates of the model.

    Its sketch is one matrix over the dates times the sketch of a single survey.
    """

    @cached_property
    def _one_survey(self) -> tuple[Array, Sketcher]:
        motion = [pair for pair in self._pairs if pair[0].data.kind.is_motion]
        space = replace(self._space, time=Timeline())
        coupling, terms = as_one_survey([term for term, _ in motion], space)
        return coupling, Sketcher(space, [(t, r) for t, (_, r) in zip(terms, motion, strict=True)])

    @property
    def sketch_seconds(self) -> float:
        return self._one_survey[1].seconds

    @cached_property
    def sketch(self) -> Sketch | None:
        coupling, sketcher = self._one_survey
        if (sketch := sketcher.sketch(None)) is None:
            return None
        factors = sketch.factors * self._count
        return replace(sketch, factors=factors, coupling=coupling, rows=self._gauge_rows())

    def _gauge_rows(self) -> Array | None:
        """The gauges' whitened rows as (1, rows, all cells), unless they are none or too many."""
        gauges = [pair for pair in self._pairs if pair[0].data.kind.is_gauge]
        count = sum(min(len(t), self._count * len(t.rows.stations)) for t, _ in gauges)
        if not 0 < count <= min(MOST_RANK, MOST_SKETCH_ENTRIES / math.prod(self.shape)):
            return None
        rows = []
        for term, response in gauges:
            size = self._count * len(term.rows.stations)
            if len(term) <= size:
                readings = np.array([term.adjoint(unit) for unit in np.eye(len(term))])
            else:  # frequent readings say no more than a value at each of the model's dates
                readings = np.asarray(np.linalg.qr(term.whiten(term.select(np.eye(size))), "r"))
            rows += [response.adjoint(row.reshape(self._count, -1)).ravel() for row in readings]
        return np.array([rows])
