"""Averaging dense points in square blocks.

A block's value is Σ(v/σ²) / Σ(1/σ²), and its sigma is that of this mean of independent points,
1/√Σ(1/σ²). Places and directions are averaged with the same weights.
"""

import dataclasses

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.observations import Observations

_DENSE = 4  # Keys are counted in a table while it is at most this many times as long as the rows.


class BlockSums:
    """Weighted sums for each block and date, to which points are added a batch at a time.

    Tiltmeters share a block only if their axes agree.
    """

    def __init__(self, width: float, origin: tuple[float, float]) -> None:
        self.width, self.origin = width, origin
        self._last: Observations | None = None
        self._parts: list[dict[str, Array]] = []
        self._blocks = self._pending = self._points = 0
        self._largest_sigma = 0.0

    def __len__(self) -> int:
        """The number of blocks when they were last merged, so at least half of those so far."""
        return self._blocks

    def add(self, data: Observations) -> None:
        """Add these points to their blocks."""
        places = zip((data.x, data.y), self.origin, strict=True)
        keys = [np.floor((axis - start) / self.width) for axis, start in places]
        if data.kind == "tilt":
            keys += [np.round(100 * data.direction[:, 0, axis]) for axis in (0, 1)]
        if data.date is not None:
            keys.append(data.date.astype(float))
        block, first = _group(keys)
        present = ~np.isnan(data.value)
        weight = present / (1.0 if data.sigma is None else data.sigma**2)
        share = weight[:, 0] if weight.shape[1] == 1 else weight.sum(axis=1)
        sums = {
            "weight": _total(block, weight),
            "value": _total(block, weight * np.where(present, data.value, 0)),
            "count": np.bincount(block),
            **{axis: _total(block, share * getattr(data, axis)) for axis in "xyz"},
        }
        if data.direction.strides[0]:
            sums["direction"] = _total(block, share[:, None, None] * data.direction)
        else:  # All have one direction.
            sums["direction"] = sums["weight"].sum(axis=1)[:, None, None] * data.direction[:1]
        sums |= {"keys": np.column_stack([key[first] for key in keys]), "row": data.row[first]}
        self._parts.append(sums)
        self._last, self._points = data, self._points + len(block)
        if data.sigma is not None:
            self._largest_sigma = max(self._largest_sigma, float(data.sigma.max()))
        self._pending += len(first)
        if self._pending > self._blocks:
            self._merge()

    def means(self, notes: tuple[str, ...]) -> Observations:
        """One point per block and date.

        Station names are dropped, so a block is told by its mean place. That place moves when the
        block's members change, and it is then rightly another station, with another zero.
        """
        self._merge()
        data, (sums,) = self._last, self._parts
        assert data is not None
        if self._points > len(data.x):  # As in one batch: date by date, and then row by row.
            dates = sums["keys"][:, -1] * (data.date is not None)
            order = np.lexsort([sums["row"], dates])
            for name in sums:
                sums[name] = sums[name][order]
        weights, keys = np.where(sums["weight"] > 0, sums["weight"], np.nan), sums["keys"]
        x, y, z = (sums[axis] / sums["weight"].sum(axis=1) for axis in "xyz")
        sigma = np.nan_to_num(weights**-0.5, nan=self._largest_sigma)
        done = f"{self._points:,} points averaged in {len(x):,} blocks of {self.width:g} m"
        return dataclasses.replace(
            data,
            x=x,
            y=y,
            z=z,
            value=sums["value"] / weights,
            sigma=None if data.sigma is None else sigma,
            direction=sums["direction"] / np.linalg.norm(sums["direction"], axis=-1, keepdims=True),
            row=sums["row"],
            date=None if data.date is None else keys[:, -1].astype(int).astype(data.date.dtype),
            station=None,
            count=sums["count"].astype(int),
            notes=(*notes, done),
        )

    def _merge(self) -> None:
        """Join the batches' sums, since a block may lie in several."""
        if len(self._parts) > 1:

            def joined(name: str) -> Array:  # One sum at a time, so that few copies are held.
                return np.concatenate([part.pop(name) for part in self._parts])

            keys = joined("keys")
            block, first = _group(list(keys.T))
            keys, rows = keys[first], joined("row")
            row = rows[first]
            np.minimum.at(row, block, rows)
            sums = {name: _total(block, joined(name)) for name in list(self._parts[0])}
            self._parts = [sums | {"keys": keys, "row": row}]
        self._blocks, self._pending = len(self._parts[0]["row"]), 0


def average_blocks(data: Observations, width: float, origin: tuple[float, float]) -> Observations:
    """One point per block and date, in the order of the blocks' first rows."""
    sums = BlockSums(width, origin)
    sums.add(data)
    return sums.means(data.notes)


def _total(block: Array, values: Array) -> Array:
    """The sum over each block, along the first axis."""
    columns = values.reshape(len(block), -1).T
    sums = np.column_stack([np.bincount(block, column) for column in columns])
    return sums.reshape(-1, *values.shape[1:])


def _group(keys: list[Array]) -> tuple[Array, Array]:
    """The group of each row, numbered by first appearance, and the first row of each group.

    The keys are whole numbers, held as floats. Sorting is left for those that are far apart.
    """
    rows = len(keys[0])
    code, size = np.zeros(rows, np.int64), 1
    for key in keys:
        low, high = key.min(), key.max()
        if high - low < _DENSE * rows:
            digit, base = (key - low).astype(np.int64), int(high - low) + 1
        else:
            digit, base = np.unique(key, return_inverse=True)[1], rows
        code, size = code * base + digit, size * base
        if size > _DENSE * rows:
            code, size = np.unique(code, return_inverse=True)[1], rows
    earliest = np.full(size, rows)
    np.minimum.at(earliest, code, np.arange(rows))
    first = np.sort(earliest[earliest < rows])
    earliest[code[first]] = np.arange(len(first))
    return earliest[code], first
