"""Reading fields on a grid of nodes at the stations, and the adjoint of that.

Each station reads its own mix of several fields, the channels: one for each mode of elevation
and each independent direction. Fields are (dates, channels, rows, columns), and values are
(dates, stations).
"""

import ctypes
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from boundtv_cli.compiled.library import library
from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.operators.splines import (
    ORDERS,
    Nodes,
    SeparableMap,
    basis_values,
    polynomial_pieces,
)
from boundtv_cli.physics.source_grid import Lattice, Stations

# From this many spline weights for each node, tiles are quicker than a sparse matrix. Tuned on
# 65,000 scattered points.
TILE_WEIGHTS_PER_NODE = 500
# The most spline weights that are stored. A judgement, which keeps a sampler under 400 MB.
MAX_STORED_WEIGHTS = 3e7
# Numbers handled at a time, so that temporaries stay in the cache. A judgement.
BATCH_ENTRIES = 1 << 16


class Sampler(ABC):
    """The map from fields on the nodes to the stations' values."""

    @abstractmethod
    def forward(self, fields: Array) -> Array:
        """Each station's value at each date."""

    @abstractmethod
    def adjoint(self, values: Array) -> Array:
        """The adjoint of `forward`."""


class LatticeSampler(Sampler):
    """For stations that fill much of a rectangular lattice, which is reached one axis at a time."""

    def __init__(
        self,
        nodes: tuple[Nodes, ...],
        lattice: Lattice,
        channel_weights: Array | None,
        dtype: DTypeLike,
    ) -> None:
        self._lattice, self._channel_weights = lattice, channel_weights
        self._shape = len(lattice.y), len(lattice.x)
        self._map = None
        if nodes[0].order > 1 or self._shape != (nodes[0].count, nodes[1].count):
            self._map = SeparableMap(nodes[0].at(lattice.y), nodes[1].at(lattice.x), dtype)

    def forward(self, fields: Array) -> Array:
        if self._map is not None:
            fields = self._map.forward(fields)
        values = fields.reshape(*fields.shape[:2], -1)
        if self._lattice.flat_index is not None:
            values = values.take(self._lattice.flat_index, axis=2)
        return (
            values[:, 0]
            if self._channel_weights is None
            else np.einsum("dcs,cs->ds", values, self._channel_weights)
        )

    def adjoint(self, values: Array) -> Array:
        shares = (
            values[:, None]
            if self._channel_weights is None
            else values[:, None] * self._channel_weights
        )
        fields, place = shares, self._lattice.flat_index
        if place is not None:
            fields = np.zeros((*shares.shape[:2], self._shape[0] * self._shape[1]), shares.dtype)
            for index in np.ndindex(shares.shape[:2]):
                np.add.at(fields[index], place, shares[index])
        fields = fields.reshape(*shares.shape[:2], *self._shape)
        return fields if self._map is None else self._map.adjoint(fields)


class SparseSampler(Sampler):
    """For scattered stations that are few between neighbouring nodes: one sparse matrix."""

    def __init__(
        self,
        nodes: tuple[Nodes, ...],
        stations: Stations,
        channel_weights: Array | None,
        dtype: DTypeLike,
    ) -> None:
        rows, columns = nodes
        self._field_shape, order = (rows.count, columns.count), rows.order
        (row, along_y), (column, along_x) = rows.locate(stations.y), columns.locate(stations.x)
        # The matrix's rows go in the order of the nodes, which then stay in the cache.
        corner = row * columns.count + column
        self._order = np.argsort(corner)
        self._rank = np.empty_like(self._order)
        self._rank[self._order] = np.arange(len(corner))
        along_y, along_x = (
            basis_values(f[self._order].astype(dtype), order).T for f in (along_y, along_x)
        )
        weights = np.repeat(along_y, order, axis=1)
        weights *= np.tile(along_x, order)
        places = corner[self._order, None] + _patch(nodes)
        starts = np.arange(len(stations) + 1, dtype=np.int32) * order**2
        self._matrix = sparse.csr_array(
            (weights.ravel(), places.ravel(), starts),
            shape=(len(stations), rows.count * columns.count),
        )
        self._transpose = self._matrix.T
        self._channel_weights = (
            np.ones((1, 1), dtype)
            if channel_weights is None
            else channel_weights.take(self._order, axis=1)
        )

    def forward(self, fields: Array) -> Array:
        values = sparse_product(self._matrix, fields.reshape(-1, self._matrix.shape[1]))
        values = np.einsum(
            "dcs,cs->ds", values.reshape(*fields.shape[:2], -1), self._channel_weights
        )
        return np.asarray(values.take(self._rank, axis=1))

    def adjoint(self, values: Array) -> Array:
        shares = values.take(self._order, axis=1)[:, None] * self._channel_weights
        fields = sparse_product(self._transpose, shares.reshape(-1, values.shape[1]))
        return fields.reshape(len(values), -1, *self._field_shape)


class TileSampler(Sampler):
    """For crowded stations: those between the same nodes share one small dense product."""

    def __init__(
        self,
        nodes: tuple[Nodes, ...],
        stations: Stations,
        channel_weights: Array | None,
        dtype: DTypeLike,
    ) -> None:
        rows, columns = nodes
        self._field_shape, self._order, self._patch = (
            (rows.count, columns.count),
            rows.order,
            _patch(nodes),
        )
        (row, along_y), (column, along_x) = rows.locate(stations.y), columns.locate(stations.x)
        self._slot, self._corner, self._width = _pack(row * columns.count + column)
        self._fractions = self._packed(np.array([along_y, along_x], dtype=dtype))
        self._channel_weights = None if channel_weights is None else self._packed(channel_weights)
        step = max(1, BATCH_ENTRIES // (self._order * max(self._width, self._order)))
        self._batches = [slice(first, first + step) for first in range(0, len(self._corner), step)]
        self._stored: list[Array] = []
        if self._fractions.size * self._order <= MAX_STORED_WEIGHTS:
            self._stored = [self._weights(index) for index in range(len(self._batches))]

    def _packed(self, values: Array) -> Array:
        """(n, stations) to (n, groups, width), with zeros in the empty slots."""
        packed = np.zeros((len(values), len(self._corner) * self._width), dtype=values.dtype)
        for row, known in zip(packed, values, strict=True):
            row[self._slot] = known
        return packed.reshape(len(values), -1, self._width)

    def _weights(self, index: int) -> Array:
        """(2, groups, order, width): the splines along y and along x for one batch."""
        if self._stored:
            return self._stored[index]
        fractions = self._fractions[:, self._batches[index]]
        weights = basis_values(fractions.ravel(), self._order).reshape(-1, *fractions.shape)
        return np.ascontiguousarray(weights.transpose(1, 2, 0, 3))

    def forward(self, fields: Array) -> Array:
        flat, order = fields.reshape(*fields.shape[:2], -1), self._order
        values = np.zeros((len(fields), len(self._corner), self._width), dtype=fields.dtype)
        for index, batch in enumerate(self._batches):
            along_y, along_x = self._weights(index)
            places = (self._corner[batch, None] + self._patch).reshape(-1, order, order)
            for date, channel in np.ndindex(flat.shape[:2]):
                forward = np.einsum(
                    "gys,gys->gs", flat[date, channel].take(places) @ along_x, along_y
                )
                values[date, batch] += (
                    forward
                    if self._channel_weights is None
                    else forward * self._channel_weights[channel, batch]
                )
        return values.reshape(len(fields), -1).take(self._slot, axis=1)

    def adjoint(self, values: Array) -> Array:
        packed, channels = (
            self._packed(values),
            1 if self._channel_weights is None else len(self._channel_weights),
        )
        fields = np.zeros(
            (len(values), channels, self._field_shape[0] * self._field_shape[1]), values.dtype
        )
        for index, batch in enumerate(self._batches):
            along_y, along_x = self._weights(index)
            places = (self._corner[batch, None] + self._patch).ravel()
            for date, channel in np.ndindex(fields.shape[:2]):
                shares = packed[date, batch]
                if self._channel_weights is not None:
                    shares = shares * self._channel_weights[channel, batch]
                patches = (along_y * shares[:, None]) @ along_x.transpose(0, 2, 1)
                np.add.at(fields[date, channel], places, patches.ravel())
        return fields.reshape(len(values), channels, *self._field_shape)


class _Stations(ctypes.Structure):
    """Mirrors the structure of `compiled/sampling.c`."""

    _fields_ = (
        *((name, ctypes.c_ssize_t) for name in ("count", "channels", "nodes", "columns", "order")),
        *((name, ctypes.c_void_p) for name in ("corners", "ranks", "fractions", "mix", "pieces")),
    )


class CompiledSampler(Sampler):
    """For scattered stations at any density. It finds each one's weights anew, and stores none."""

    def __init__(
        self,
        nodes: tuple[Nodes, ...],
        stations: Stations,
        channel_weights: Array | None,
        dtype: DTypeLike,
    ) -> None:
        rows, columns = nodes
        self._field_shape, self._dtype = (
            (1 if channel_weights is None else len(channel_weights), rows.count, columns.count),
            dtype,
        )
        (row, along_y), (column, along_x) = rows.locate(stations.y), columns.locate(stations.x)
        # Taken row by row, the stations read nodes that are in the cache. 16 bits sort by radix.
        ranks = np.argsort(row.astype(np.uint16), kind="stable").astype(np.int32)
        self._arrays = (
            (row * columns.count + column).take(ranks),
            ranks,
            np.stack([along_y, along_x], axis=1, dtype=dtype).take(ranks, axis=0),
            None
            if channel_weights is None
            else channel_weights.T.take(ranks, axis=0).astype(dtype, "C", copy=False),
            np.ascontiguousarray(polynomial_pieces(rows.order).T, dtype),
        )

    def _apply(self, name: str, fields: Array, values: Array) -> None:
        loops, (channels, rows, columns) = library(self._dtype), self._field_shape
        assert loops is not None and len(self._arrays[-1]) in ORDERS
        assert fields.shape[1:] == self._field_shape and values.shape[1:] == self._arrays[0].shape
        sizes = values.shape[1], channels, rows * columns, columns, len(self._arrays[-1])
        at = _Stations(*sizes, *(a if a is None else loops.address(a) for a in self._arrays))
        for date in zip(fields, values, strict=True):
            loops.call(name, at, *date)

    def forward(self, fields: Array) -> Array:
        values = np.empty((len(fields), len(self._arrays[0])), self._dtype)
        self._apply("read_fields", np.ascontiguousarray(fields, self._dtype), values)
        return values

    def adjoint(self, values: Array) -> Array:
        fields = np.zeros((len(values), *self._field_shape), self._dtype)
        self._apply("spread_values", fields, np.ascontiguousarray(values, self._dtype))
        return fields


def sparse_product(matrix: sparse.sparray, vectors: Array) -> Array:
    """A sparse matrix times each row of `vectors`, as rows."""
    # SciPy's product with several vectors at once is slower than single ones for under four.
    if len(vectors) < 4:
        return np.array([matrix @ vector for vector in vectors])
    return np.ascontiguousarray((matrix @ np.ascontiguousarray(vectors.T)).T)


def _patch(nodes: tuple[Nodes, ...]) -> Array:
    """The flat offsets of the nodes that a point reads, from the first of them."""
    reach = np.arange(nodes[0].order, dtype=np.int32)
    return np.asarray((reach[:, None] * nodes[1].count + reach).ravel())


def _pack(tile: Array) -> tuple[Array, Array, int]:
    """Deal the stations of each tile into groups of one width.

    Returns each station's slot, each group's tile, and the width.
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
    return (
        stations * order**2 >= TILE_WEIGHTS_PER_NODE * nodes
        or stations * order**2 > MAX_STORED_WEIGHTS
    )


def choose_sampler(
    nodes: tuple[Nodes, ...], stations: Stations, channel_weights: Array | None, dtype: DTypeLike
) -> Sampler:
    """The quickest way to read these stations.

    `channel_weights` is (channels, stations), or None if there is one channel with weights of 1.
    """
    if stations.lattice is not None:
        return LatticeSampler(nodes, stations.lattice, channel_weights, dtype)
    if library(dtype):
        return CompiledSampler(nodes, stations, channel_weights, dtype)
    crowded = prefers_tiles(len(stations), nodes[0].count * nodes[1].count, nodes[0].order)
    return (TileSampler if crowded else SparseSampler)(nodes, stations, channel_weights, dtype)
