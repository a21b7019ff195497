"""The key `average`: means of dense points in square blocks, from the reservoir's corner."""

import dataclasses

from boundtv_cli.core.binning import BinSums, square_bins
from boundtv_cli.core.observations import Observations
from boundtv_cli.readers.points import ReadOptions


def block_sums(options: ReadOptions) -> BinSums:
    """Empty sums for the blocks that the set asks for."""
    assert options.spec.average is not None
    return BinSums(square_bins(options.spec.average, options.reservoir.corner))


def block_means(sums: BinSums, options: ReadOptions, notes: tuple[str, ...]) -> Observations:
    """One point for each block and date, with these notes and one on the averaging."""
    means = sums.means()
    assert means.count is not None
    note = (
        f"{means.count.sum():,} points averaged in {len(means.x):,} blocks of "
        f"{options.spec.average:g} m"
    )
    return dataclasses.replace(means, notes=(*notes, note))
