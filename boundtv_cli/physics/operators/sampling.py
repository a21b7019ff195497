"""Interpolating fields from a grid of B-spline nodes to the stations, and the adjoint of that.

    value[date, s] = Σ weights[c, s] · Bᵢ(yₛ) · Bⱼ(xₛ) · fields[date, c, i, j],  over c, i and j

A sampler's `forward` maps fields (dates, channels, node rows, node columns) to values (dates,
stations). There is a channel c for each elevation mode and each independent direction. `weights` is
None where there is one channel, and every station's weight is 1.
"""

import ctypes
import math

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from boundtv_cli.compiled.library import library
from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.batches import BATCH_ENTRIES, batches
from boundtv_cli.physics.operators import splines
from boundtv_cli.physics.operators.splines import LinearMap, Nodes, SeparableMap
from boundtv_cli.physics.source_grid import Lattice, Stations

# From this many spline weights for each node, tiles are quicker than a sparse matrix. Tuned on
# 65,000 scattered points.
TILE_WEIGHTS_PER_NODE = 500
# The most spline weights that are stored. A judgement, which keeps a sampler under 400 MB.
MAX_STORED_WEIGHTS = 3e7


class LatticeSampler:
    """For stations that fill much of a rectangular lattice: it interpolates one axis at a time."""

    def __init__(
        self, nodes: tuple[Nodes, ...], lattice: Lattice, weights: Array | None, dtype: DTypeLike
    ) -> None:
        self._flat_index, self._weights = lattice.flat_index, weights
        self._shape = len(lattice.y), len(lattice.x)
        self._map = None
        if nodes[0].order > 1 or self._shape != (nodes[0].count, nodes[1].count):
            self._map = SeparableMap(nodes[0].at(lattice.y), nodes[1].at(lattice.x), dtype)

    def forward(self, fields: Array) -> Array:
        if self._map is not None:
            fields = self._map.forward(fields)
        values = fields.reshape(*fields.shape[:2], -1)
        if self._flat_index is not None:
            values = values.take(self._flat_index, axis=2)
        if self._weights is None:
            return values[:, 0]
        return np.asarray(np.einsum("dcs,cs->ds", values, self._weights))

    def adjoint(self, values: Array) -> Array:
        fields = weighted = values[:, None]
        if self._weights is not None:
            fields = weighted = weighted * self._weights
        if self._flat_index is not None:
            fields = np.zeros((*weighted.shape[:2], math.prod(self._shape)), weighted.dtype)
            for index in np.ndindex(weighted.shape[:2]):
                np.add.at(fields[index], self._flat_index, weighted[index])
        fields = fields.reshape(*weighted.shape[:2], *self._shape)
        return fields if self._map is None else self._map.adjoint(fields)


class SparseSampler:
    """For scattered stations that are few between neighbouring nodes: one sparse matrix."""

    def __init__(
        self, nodes: tuple[Nodes, ...], stations: Stations, weights: Array | None, dtype: DTypeLike
    ) -> None:
        self._shape, order = (nodes[0].count, nodes[1].count), nodes[0].order
        corner, fractions = _locate(nodes, stations)
        # The matrix's rows go in the order of the nodes, which then stay in the cache.
        self._sort = sort = np.argsort(corner)
        self._unsort = np.empty_like(sort)
        self._unsort[sort] = np.arange(len(corner))
        along_y, along_x = (splines.basis_values(f[sort].astype(dtype), order).T for f in fractions)
        entries = np.repeat(along_y, order, axis=1)
        entries *= np.tile(along_x, order)
        indices = corner[sort, None] + _stencil(nodes)
        starts = np.arange(len(stations) + 1, dtype=np.int32) * order**2
        self._matrix = sparse.csr_array(
            (entries.ravel(), indices.ravel(), starts), (len(stations), math.prod(self._shape))
        )
        self._transpose = self._matrix.T
        self._weights = np.ones((1, 1), dtype) if weights is None else weights.take(sort, axis=1)

    def forward(self, fields: Array) -> Array:
        values = sparse_product(self._matrix, fields.reshape(-1, self._matrix.shape[1]))
        values = np.einsum("dcs,cs->ds", values.reshape(*fields.shape[:2], -1), self._weights)
        return np.asarray(values.take(self._unsort, axis=1))

    def adjoint(self, values: Array) -> Array:
        weighted = values.take(self._sort, axis=1)[:, None] * self._weights
        fields = sparse_product(self._transpose, weighted.reshape(-1, values.shape[1]))
        return fields.reshape(len(values), -1, *self._shape)


class TileSampler:
    """For dense stations. Those in one tile, between the same nodes, share a small product."""

    def __init__(
        self, nodes: tuple[Nodes, ...], stations: Stations, weights: Array | None, dtype: DTypeLike
    ) -> None:
        self._shape, order = (nodes[0].count, nodes[1].count), nodes[0].order
        self._order, self._stencil = order, _stencil(nodes)
        corner, fractions = _locate(nodes, stations)
        self._slot, self._corner, self._width = _group_by_tile(corner)
        self._fractions = self._grouped(np.array(fractions, dtype=dtype))
        self._weights = None if weights is None else self._grouped(weights)
        group_entries = order * max(self._width, order)
        self._batches = batches(len(self._corner), BATCH_ENTRIES // group_entries)
        self._stored: list[Array] = []
        if self._fractions.size * order <= MAX_STORED_WEIGHTS:
            self._stored = [self._splines(index) for index in range(len(self._batches))]

    def _grouped(self, values: Array) -> Array:
        """(n, stations) to (n, groups, width), with zeros in the empty slots."""
        grouped = np.zeros((len(values), len(self._corner) * self._width), dtype=values.dtype)
        for slots, row in zip(grouped, values, strict=True):
            slots[self._slot] = row
        return grouped.reshape(len(values), -1, self._width)

    def _splines(self, index: int) -> Array:
        """(2, groups, order, width): the B-splines' values along y and along x, for one batch."""
        if self._stored:
            return self._stored[index]
        fractions = self._fractions[:, self._batches[index]]
        values = splines.basis_values(fractions.ravel(), self._order).reshape(-1, *fractions.shape)
        return np.ascontiguousarray(values.transpose(1, 2, 0, 3))

    def forward(self, fields: Array) -> Array:
        flat, order = fields.reshape(*fields.shape[:2], -1), self._order
        values = np.zeros((len(fields), len(self._corner), self._width), dtype=fields.dtype)
        for index, batch in enumerate(self._batches):
            along_y, along_x = self._splines(index)
            nodes = (self._corner[batch, None] + self._stencil).reshape(-1, order, order)
            for date, channel in np.ndindex(flat.shape[:2]):
                term = np.einsum("gys,gys->gs", flat[date, channel].take(nodes) @ along_x, along_y)
                if self._weights is not None:
                    term = term * self._weights[channel, batch]
                values[date, batch] += term
        return values.reshape(len(fields), -1).take(self._slot, axis=1)

    def adjoint(self, values: Array) -> Array:
        grouped = self._grouped(values)
        channels = 1 if self._weights is None else len(self._weights)
        fields = np.zeros((len(values), channels, math.prod(self._shape)), values.dtype)
        for index, batch in enumerate(self._batches):
            along_y, along_x = self._splines(index)
            nodes = (self._corner[batch, None] + self._stencil).ravel()
            for date, channel in np.ndindex(fields.shape[:2]):
                weighted = grouped[date, batch]
                if self._weights is not None:
                    weighted = weighted * self._weights[channel, batch]
                patches = (along_y * weighted[:, None]) @ along_x.transpose(0, 2, 1)
                np.add.at(fields[date, channel], nodes, patches.ravel())
        return fields.reshape(len(values), channels, *self._shape)


class _Stations(ctypes.Structure):
    """The structure `Stations` of `compiled/sampling.c`."""

    _fields_ = (
        *((name, ctypes.c_ssize_t) for name in ("count", "channels", "nodes", "columns", "order")),
        *((name, ctypes.c_void_p) for name in ("corners", "ranks", "fractions", "mix", "pieces")),
    )


class CompiledSampler:
    """For scattered stations at any density. It evaluates the B-splines anew in every product."""

    def __init__(
        self, nodes: tuple[Nodes, ...], stations: Stations, weights: Array | None, dtype: DTypeLike
    ) -> None:
        self._count, self._order, self._dtype = len(stations), nodes[0].order, dtype
        self._shape = 1 if weights is None else len(weights), nodes[0].count, nodes[1].count
        corner, fractions = _locate(nodes, stations)
        # Taken row by row, the stations read nodes that are in the cache. 16 bits sort by radix.
        row = (corner // nodes[1].count).astype(np.uint16)
        ranks = np.argsort(row, kind="stable").astype(np.int32)
        if weights is not None:
            weights = weights.T.take(ranks, axis=0).astype(dtype, "C", copy=False)
        self._arrays = (
            corner.take(ranks),
            ranks,
            np.stack(fractions, axis=1, dtype=dtype).take(ranks, axis=0),
            weights,
            np.ascontiguousarray(splines.polynomial_pieces(self._order).T, dtype),
        )

    def _call(self, name: str, fields: Array, values: Array) -> None:
        loops, (channels, rows, columns) = library(self._dtype), self._shape
        assert loops is not None and self._order in splines.ORDERS
        assert fields.shape[1:] == self._shape and values.shape[1:] == (self._count,)
        addresses = (None if array is None else loops.address(array) for array in self._arrays)
        layout = _Stations(self._count, channels, rows * columns, columns, self._order, *addresses)
        for date_fields, date_values in zip(fields, values, strict=True):
            loops.call(name, layout, date_fields, date_values)

    def forward(self, fields: Array) -> Array:
        values = np.empty((len(fields), self._count), self._dtype)
        self._call("read_fields", np.ascontiguousarray(fields, self._dtype), values)
        return values

    def adjoint(self, values: Array) -> Array:
        fields = np.zeros((len(values), *self._shape), self._dtype)
        self._call("spread_values", fields, np.ascontiguousarray(values, self._dtype))
        return fields


def sparse_product(matrix: sparse.sparray, vectors: Array) -> Array:
    """A sparse matrix times each row of `vectors`, as rows."""
    # SciPy's product with several vectors at once is slower than single ones for under four.
    if len(vectors) < 4:
        return np.array([matrix @ vector for vector in vectors])
    return np.ascontiguousarray((matrix @ np.ascontiguousarray(vectors.T)).T)


def _locate(nodes: tuple[Nodes, ...], stations: Stations) -> tuple[Array, tuple[Array, Array]]:
    """The flat index of each station's first node, and its fractions of a step along y and x."""
    row, y_fraction = nodes[0].locate(stations.y)
    column, x_fraction = nodes[1].locate(stations.x)
    return row * nodes[1].count + column, (y_fraction, x_fraction)


def _stencil(nodes: tuple[Nodes, ...]) -> Array:
    """The flat offsets of the order × order nodes that a station reads, from the first of them."""
    steps = np.arange(nodes[0].order, dtype=np.int32)
    return np.asarray((steps[:, None] * nodes[1].count + steps).ravel())


def _group_by_tile(tile: Array) -> tuple[Array, Array, int]:
    """Divide the stations of each tile into groups of one width.

    Returns each station's flat index in (groups, width), each group's tile, and the width.
    """
    counts = np.bincount(tile)
    tiles = np.flatnonzero(counts)
    counts = counts[tiles]
    # A group costs about as much as 16 stations.
    width = min(
        (1, 2, 4, 8, 16, 24, 32, 48, 64, 96, 128, 160, 256),
        key=lambda width: int((-(-counts // width)).sum()) * (width + 16),
    )
    groups = -(-counts // width)
    slot = np.empty(len(tile), dtype=np.intp)
    shifts = (np.cumsum(groups) - groups) * width - (np.cumsum(counts) - counts)
    slot[np.argsort(tile)] = np.arange(len(tile)) + np.repeat(shifts, counts)
    return slot, np.repeat(tiles, groups), width


def prefers_tiles(stations: int, nodes: int, order: int) -> bool:
    """Whether scattered stations are read by a `TileSampler` and not by a `SparseSampler`."""
    weights = stations * order**2
    return weights >= TILE_WEIGHTS_PER_NODE * nodes or weights > MAX_STORED_WEIGHTS


def choose_sampler(
    nodes: tuple[Nodes, ...], stations: Stations, weights: Array | None, dtype: DTypeLike
) -> LinearMap:
    """The quickest sampler for these stations. `weights` is (channels, stations), or None."""
    if stations.lattice is not None:
        return LatticeSampler(nodes, stations.lattice, weights, dtype)
    if library(dtype):
        return CompiledSampler(nodes, stations, weights, dtype)
    if prefers_tiles(len(stations), nodes[0].count * nodes[1].count, nodes[0].order):
        return TileSampler(nodes, stations, weights, dtype)
    return SparseSampler(nodes, stations, weights, dtype)
