"""The key `average`: means of dense points in square blocks, from the reservoir's corner."""

import dataclasses

import numpy as np

from boundtv_cli.core.binning import BinSums, square_bins
from boundtv_cli.core.observations import Observations
from boundtv_cli.readers.points import ReadOptions


def block_sums(options: ReadOptions) -> BinSums:
    """Empty sums for the blocks that the set asks for."""
    assert options.spec.average is not None
    return BinSums(square_bins(options.spec.average, options.reservoir.corner))


def averaged(data: Observations, options: ReadOptions) -> Observations:
    """The block means of a table. Each takes its first station's name, as in "BM4 and 2 more"."""
    sums = block_sums(options)
    sums.add(data)
    means = block_means(sums, options, data.notes)
    if data.names is None or means.count is None:
        return means
    name_of = dict(zip(data.row.tolist(), data.names.tolist(), strict=True))
    names = [
        f"{name_of[row]} and {count - 1} more" if count > 1 else name_of[row]
        for row, count in zip(means.row.tolist(), means.count.tolist(), strict=True)
    ]
    return dataclasses.replace(means, names=np.array(names))


def block_means(sums: BinSums, options: ReadOptions, notes: tuple[str, ...]) -> Observations:
    """One point for each block and date, with these notes and one on the averaging."""
    means = sums.means()
    assert means.count is not None
    note = (
        f"{means.count.sum():,} points averaged in {len(means.x):,} blocks of "
        f"{options.spec.average:g} m"
    )
    return dataclasses.replace(means, notes=(*notes, note))
