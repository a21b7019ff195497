"""Several grids side by side in one array, so that the solver can treat them as one model.

Grid r holds u_r = s_r m_r, for a scale s_r. The cells that fill the array out are absent, and TV
gives no cost to an edge that leaves a grid. So the packed problem is an ordinary `Problem`, with
the same minimum as the sum over the grids, and the same proof.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.solver.constraints import Constraints
from boundtv_cli.solver.operators import Operator
from boundtv_cli.solver.variation import Variation, Window


@dataclass(frozen=True)
class Packing:
    """The place and the scale of each grid. An axis of time, which all share, may come first."""

    cells: tuple[tuple[int, ...], ...]
    """Each grid's shape: (x,) or (y, x)."""
    scales: tuple[float, ...]
    coupled: tuple[Mask, ...]
    """Marks each grid's cosines whose data another grid can make too. It changes only the speed."""

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """That of the array: as long as all the grids along x, and as the longest along y."""
        return *np.max(self.cells, axis=0)[:-1].tolist(), sum(cells[-1] for cells in self.cells)

    @cached_property
    def windows(self) -> list[Window]:
        """The index of each grid's cells in the array."""
        ends = np.cumsum([cells[-1] for cells in self.cells]).tolist()
        return [
            (..., *map(slice, cells[:-1]), slice(end - cells[-1], end))
            for cells, end in zip(self.cells, ends, strict=True)
        ]

    def place(self, arrays: Sequence[Array], fill: float = 0) -> Array:
        """One array from a number or an array for each grid, with `fill` between them."""
        times = np.broadcast_shapes(*(np.shape(array)[: -len(self.shape)] for array in arrays))
        packed = np.full((*times, *self.shape), fill, np.result_type(*arrays))
        for window, array in zip(self.windows, arrays, strict=True):
            packed[window] = array
        return packed

    def pack(self, models: Sequence[Array]) -> Array:
        """The unknowns u, from each grid's m or a bound on it."""
        return self.place([scale * model for scale, model in zip(self.scales, models, strict=True)])

    def unpack(self, unknowns: Array) -> list[Array]:
        """Each grid's m."""
        return [unknowns[at] / scale for at, scale in zip(self.windows, self.scales, strict=True)]

    def variation(self, variations: Sequence[Variation], factors: Sequence[float]) -> Variation:
        """Σ factor_r · TV_r(m_r), in terms of u. In time, every grid costs what the first does."""
        first, costs = variations[0], []
        for axis in range(-len(self.shape), 0):
            blocks = []
            for own, factor, scale in zip(variations, factors, self.scales, strict=True):
                cost = own.costs[axis] * (factor / scale) * np.ones(own.space_shape)
                np.moveaxis(cost, axis, 0)[-1] = 0  # these edges lead out of the grid
                blocks.append(cost)
            costs.append(self.place(blocks))
        gain = factors[0] / self.scales[0]
        time = first.time and replace(first.time, cost=first.time.cost * gain)
        shape = *first.shape[: -len(self.shape)], *self.shape
        packed = Variation(shape, costs, isotropic=first.isotropic, time=time, cell=first.cell)
        packed.grids = self.windows
        return packed

    def constraints(self, each: Sequence[Constraints | None], dates: int) -> Constraints | None:
        """All the grids' constraints as rows on u, or None if there are none."""
        size = dates * math.prod(self.shape)
        columns, rows = np.arange(size).reshape(dates, *self.shape), []
        for own, window, scale in zip(each, self.windows, self.scales, strict=True):
            if own is not None:
                spread = sparse.eye_array(size, format="csr")[columns[window].ravel()]
                rows.append((own.matrix @ spread / scale, own.low, own.high))
        if not rows:
            return None
        matrices, lows, highs = zip(*rows, strict=True)
        matrix = sparse.csr_array(sparse.vstack(matrices))
        return Constraints(matrix, np.concatenate(lows), np.concatenate(highs))


class PackedOperator(Operator):
    """Au = Σ A_r m_r, where the values of A_r go to the rows that `targets` names for it."""

    def __init__(
        self,
        packing: Packing,
        operators: Sequence[Operator],
        targets: Sequence[Array | slice],
        rows: int,
    ) -> None:
        self.packing, self.operators, self._targets, self.rows = packing, operators, targets, rows
        self.shape = *operators[0].shape[: -len(packing.shape)], *packing.shape
        self.curvatures: dict[bytes, Any] = {}
        """What the preconditioner has measured, which other solves can use again."""

    def forward(self, model: Array) -> Array:
        models = self.packing.unpack(model)
        parts = [one.forward(own) for one, own in zip(self.operators, models, strict=True)]
        total = np.zeros(self.rows, np.result_type(*parts))
        for target, part in zip(self._targets, parts, strict=True):
            total[target] += part
        return total

    def adjoint(self, values: Array) -> Array:
        each = zip(self.operators, self._targets, self.packing.scales, strict=True)
        return self.packing.place([one.adjoint(values[at]) / scale for one, at, scale in each])

    @cached_property
    def low_precision(self) -> Operator:
        cheap = [operator.low_precision for operator in self.operators]
        if all(new is old for new, old in zip(cheap, self.operators, strict=True)):
            return self
        return PackedOperator(self.packing, cheap, self._targets, self.rows)

    @cached_property
    def own_rows(self) -> Array:
        """The indices of the rows that not every grid adds to."""
        counts = np.zeros(self.rows, int)
        for target in self._targets:
            counts[target] += 1
        return np.flatnonzero(counts < len(self._targets))

    def on_map(self, grid: int, history: Array) -> Operator:
        """The data of one grid's u with this history over the dates, with 0 in the `own_rows`."""
        weights = np.full(self.rows, 1 / self.packing.scales[grid], np.float32)
        weights[self.own_rows] = 0
        operator, cells = self.operators[grid].low_precision, self.packing.cells[grid]
        return _OnMap(operator, cells, history.astype(np.float32), self._targets[grid], weights)

    @property
    def product_seconds(self) -> float:
        return sum(operator.product_seconds for operator in self.operators)


class _OnMap(Operator):
    """An operator on a map times a history, whose values go to the `target` among weighted rows."""

    def __init__(
        self,
        operator: Operator,
        cells: tuple[int, ...],
        history: Array,
        target: Array | slice,
        weights: Array,
    ) -> None:
        self._operator, self._history, self._target = operator, history, target
        self._weights, self.shape, self.rows = weights, cells, len(weights)

    def forward(self, model: Array) -> Array:
        values, maps = np.zeros(self.rows, model.dtype), np.multiply.outer(self._history, model)
        values[self._target] = self._operator.forward(maps.reshape(self._operator.shape))
        return values * self._weights

    def adjoint(self, values: Array) -> Array:
        maps = self._operator.adjoint((values * self._weights)[self._target])
        return np.tensordot(self._history, maps.reshape(-1, *self.shape), 1)
