"""Weighted means of nearby points, in bins of any shape.

A bin's value is Σ(v/σ²) / Σ(1/σ²), and its sigma is that of this mean of independent points,
1/√Σ(1/σ²). Places and directions are averaged with the same weights, so the mean value is the
motion along the mean direction. Points share a bin only if they share a date and look the same way.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.kinds import KINDS
from boundtv_cli.core.observations import Observations

Bins = Callable[[Array, Array], list[Array]]
"""From x and y to coordinates in which the bins are unit squares, or on a profile, intervals."""

_DENSE = 4  # Keys are counted in a table while it is at most this many times as long as the rows.


def square_bins(width: float, origin: tuple[float, float]) -> Bins:
    """Squares this many metres wide, of which one has a corner at `origin`."""
    return lambda x, y: [(x - origin[0]) / width, (y - origin[1]) / width]


def bin_labels(data: Observations, bins: Bins) -> Array:
    """(N,) the number of each point's bin, from 0."""
    return _group(_keys(data, bins))[0]


def bin_means(data: Observations, bins: Bins) -> Observations:
    """One point for each bin, in the order of the bins' first points."""
    sums = BinSums(bins)
    sums.add(data)
    return sums.means()


def _keys(data: Observations, bins: Bins) -> list[Array]:
    """Whole numbers that are all equal for the points of one bin. The date, if any, is last."""
    keys = [np.floor(coordinate) for coordinate in bins(data.x, data.y)]
    east, north = data.direction[:, 0, 0], data.direction[:, 0, 1]
    if KINDS[data.kind].measurand.response == "uplift gradient":  # an axis may point any way
        keys += [np.round(100 * east), np.round(100 * north)]
    else:  # an ascending track looks from the west, and a descending one from the east
        keys.append(np.sign(np.round(east, 1)))
    if data.date is not None:
        keys.append(data.date.astype(float))
    return keys


class BinSums:
    """Weighted sums for each bin, to which points are added a batch at a time."""

    def __init__(self, bins: Bins) -> None:
        self._bins = bins
        self._last: Observations | None = None
        self._parts: list[dict[str, Array]] = []
        self._merged = self._pending = self._batches = 0
        self._largest_sigma, self._by_station = 0.0, False

    def __len__(self) -> int:
        """The number of bins when they were last merged, so at least half of those so far."""
        return self._merged

    def add(self, data: Observations, station: Array | None = None) -> None:
        """Add these points to their bins. With `station`, each bin is split by it and keeps it."""
        self._by_station = station is not None
        keys = ([] if station is None else [station]) + _keys(data, self._bins)
        label, first = _group(keys)
        present = ~np.isnan(data.value)
        weight = present / (1.0 if data.sigma is None else data.sigma**2)
        share = weight[:, 0] if weight.shape[1] == 1 else weight.sum(axis=1)
        sums = {
            "weight": _total(label, weight),
            "value": _total(label, weight * np.where(present, data.value, 0)),
            "count": np.bincount(label),
            **{axis: _total(label, share * getattr(data, axis)) for axis in "xyz"},
        }
        if data.direction.strides[0]:
            sums["direction"] = _total(label, share[:, None, None] * data.direction)
        else:  # All have one direction.
            sums["direction"] = sums["weight"].sum(axis=1)[:, None, None] * data.direction[:1]
        sums |= {"keys": np.column_stack([key[first] for key in keys]), "row": data.row[first]}
        self._parts.append(sums)
        self._last, self._batches = data, self._batches + 1
        if data.sigma is not None:
            self._largest_sigma = max(self._largest_sigma, float(data.sigma.max()))
        self._pending += len(first)
        if self._pending > self._merged:
            self._merge()

    def means(self) -> Observations:
        """One point per bin and date.

        Station names are dropped, so a bin is told by its mean place. That place moves when the
        bin's members change, and it is then rightly another station, with another zero.
        """
        self._merge()
        data, (sums,) = self._last, self._parts
        assert data is not None
        if self._batches > 1:  # As in one batch: date by date, and then row by row.
            dates = np.zeros(len(sums["row"])) if data.date is None else sums["keys"][:, -1]
            order = np.lexsort([sums["row"], dates])
            for name in sums:
                sums[name] = sums[name][order]
        weights, keys = np.where(sums["weight"] > 0, sums["weight"], np.nan), sums["keys"]
        total = sums["weight"].sum(axis=1)
        x, y, z = (sums[axis] / total for axis in "xyz")
        sigma = np.nan_to_num(weights**-0.5, nan=self._largest_sigma)
        return dataclasses.replace(
            data,
            x=x,
            y=y,
            z=z,
            value=sums["value"] / weights,
            sigma=None if data.sigma is None else sigma,
            direction=sums["direction"] / total[:, None, None],
            row=sums["row"],
            date=None if data.date is None else keys[:, -1].astype(int).astype(data.date.dtype),
            station=keys[:, 0].astype(int) if self._by_station else None,
            names=None,
            count=sums["count"].astype(int),
        )

    def _merge(self) -> None:
        """Join the batches' sums, since a bin may lie in several."""
        if len(self._parts) > 1:

            def joined(name: str) -> Array:  # One sum at a time, so that few copies are held.
                return np.concatenate([part.pop(name) for part in self._parts])

            keys = joined("keys")
            label, first = _group(list(keys.T))
            keys, rows = keys[first], joined("row")
            row = rows[first]
            np.minimum.at(row, label, rows)
            sums = {name: _total(label, joined(name)) for name in list(self._parts[0])}
            self._parts = [sums | {"keys": keys, "row": row}]
        self._merged, self._pending = len(self._parts[0]["row"]), 0


def _total(label: Array, values: Array) -> Array:
    """The sum over each bin, along the first axis."""
    columns = values.reshape(len(label), -1).T
    sums = np.column_stack([np.bincount(label, column) for column in columns])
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
