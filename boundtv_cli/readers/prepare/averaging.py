"""The key `average`: means of dense points in square blocks, from the reservoir's corner.

Where a series needs fixed stations, each block is one station, with one place and one sigma on all
its dates, whichever of its members were measured on them.
"""

import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.binning import Bins, BinSums, bin_labels, square_bins
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.observations import Observations
from boundtv_cli.readers.limits import check_points
from boundtv_cli.readers.points import Points, ReadOptions
from boundtv_cli.readers.prepare.extents import check_extent
from boundtv_cli.readers.prepare.plausibility import warn_if_implausible
from boundtv_cli.readers.prepare.scaling import value_unit

Prepare = Callable[[Points, ReadOptions], Observations]
ONE_PIECE = 2**21  # Up to this many values are prepared in one piece. A judgement: some 300 MB.
MOST_BLOCKS = 2500  # places under `covariance: auto`; a judgement, as the cost is cubic


def with_block_width(points: Points, options: ReadOptions) -> ReadOptions:
    """The options, with the narrowest `average` that `covariance: auto` takes, if it needs one."""
    if options.spec.covariance != "auto" or options.spec.average or points.partial:
        return options
    places = np.unique(points.columns["x"] + 1j * points.columns["y"])
    if len(places) <= MOST_BLOCKS or not points.traits.measurand.may_bin:
        return options

    def are_few(width: float) -> bool:
        return len(np.unique(_block(places.real, places.imag, width, options))) <= MOST_BLOCKS

    widths = [digits * 10.0**power for power in range(-1, 7) for digits in range(10, 100)]
    width, key = widths[bisect_left(widths[:-1], True, key=are_few)], options.key("")
    reason = f"{key}covariance: auto takes {MOST_BLOCKS:,} of its {len(places):,} places"
    points.notes.append(f"{reason}; {key}average sets another width of the blocks")
    if width > options.reservoir.depth:
        points.warn(
            "wide-blocks",
            f"{reason}, so they were averaged in blocks of {width:g} m. Those are wider than the "
            f"reservoir is deep, and blur its motion. Set {key}crop to the reservoir and three "
            "depths around it.",
        )
    return replace(options, spec=replace(options.spec, average=width))


def _block(x: Array, y: Array, width: float, options: ReadOptions) -> Array:
    """A label for the block of each place. They sort row by row, as rasters are stored."""
    column, row = np.floor(square_bins(width, options.reservoir.corner)(x, y))
    return np.asarray(row + 1j * column)


def averaged(points: Points, options: ReadOptions, prepare: Prepare) -> Observations:
    """The block means. Each takes its first station's name, as in "BM4 and 2 more"."""
    rows, names = points.columns["row"], points.columns.get("station")
    dates = len(points.stack.dates) if points.stack and options.wants_series else 0
    if len(points) * dates > ONE_PIECE:
        means = averaged_in_parts(points, _parts(points, options, dates), options, prepare)
    else:
        blocks = _Blocks(options)
        blocks.add(data := prepare(points, options))
        means = blocks.means(data.notes)
    if names is None or means.count is None:
        return means
    name_of = dict(zip(rows.tolist(), names.astype(str).tolist(), strict=True))
    labels = [
        f"{name_of[row]} and {count - 1} more" if count > 1 else name_of[row]
        for row, count in zip(means.row.tolist(), means.count.tolist(), strict=True)
    ]
    return replace(means, names=np.array(labels))


def _parts(points: Points, options: ReadOptions, dates: int) -> Iterator[Points]:
    """The points in parts of whole blocks, each with about `ONE_PIECE` values on these dates."""
    assert options.spec.average is not None
    block = _block(points.columns["x"], points.columns["y"], options.spec.average, options)
    part = np.searchsorted(np.sort(block), block) * dates // ONE_PIECE
    unnamed = {role: column for role, column in points.columns.items() if role != "station"}
    for kept in (part == n for n in np.unique(part)):
        columns = {role: column[kept] for role, column in unnamed.items()}
        yield replace(points, columns=columns, dropped={}, notes=list(points.notes))


def averaged_in_parts(
    whole: Points, parts: Iterable[Points], options: ReadOptions, prepare: Prepare
) -> Observations:
    """Prepare each part as if it were a file, and sum its points into the blocks.

    The checks that need the whole set are then made by putting the blocks' means into `whole`.
    """
    unaveraged = replace(options, spec=replace(options.spec, average=None))
    blocks, dropped = _Blocks(options), Counter[str]()
    notes: list[str] = []
    with findings.withheld() as found:
        for points in parts:
            points.partial = True
            try:
                data = prepare(points, unaveraged)
            except InputError:
                if len(points):  # Otherwise all were dropped, which is no fault in one part.
                    raise
            else:
                blocks.add(data)
                check_points(whole.path, len(blocks.sums), options.key(""))
                notes += data.notes
                whole.differenced = points.differenced
            dropped.update(points.dropped)
    whole.dropped = dict(Counter(whole.dropped) + dropped)
    if not len(blocks.sums):
        whole.take(np.empty(0, int))
        whole.drop(np.empty(0, bool), "no value")  # Raises the error that no points are left.
    data = blocks.means(_merge_messages(notes))
    for code in dict.fromkeys(finding.code for finding in found):
        for message in _merge_messages(one.message for one in found if one.code == code):
            findings.warn(code, message)
    role = whole.stack.role if whole.stack else points.components[0]
    whole.columns, whole.stack = {"row": data.row, "x": data.x, "y": data.y, "z": data.z}, None
    whole.columns[role] = data.value[:, 0] / (options.spec.sign * data.unit_factor)
    if data.date is not None:
        whole.columns["date"] = data.date
        whole.columns["id"] = np.unique(data.x + 1j * data.y, return_inverse=True)[1]
    warn_if_implausible(whole, options, value_unit(whole, options))
    check_extent(whole, options)
    return replace(data, dropped=whole.dropped)


def _merge_messages(texts: Iterable[str]) -> tuple[str, ...]:
    """The parts' messages, once each. Those that differ only in their figures count as one."""
    alike: dict[str, list[str]] = {}
    for text in dict.fromkeys(texts):
        alike.setdefault(re.sub(r"-?\d[\d,.]*(e[-+]?\d+)?", "#", text), []).append(text)
    remark = " (The figures are those of one part of the file.)"
    return tuple(same[0] + remark if len(same) > 1 else same[0] for same in alike.values())


class _Blocks:
    """The sums of the blocks that a set asks for."""

    def __init__(self, options: ReadOptions) -> None:
        assert options.spec.average is not None
        self.width, self.are_stations = options.spec.average, options.needs_fixed_stations
        self.bins = square_bins(self.width, options.reservoir.corner)
        self.sums, self.points = BinSums(self.bins), 0

    def add(self, data: Observations) -> None:
        """Add points. Where blocks are stations, those of a series must be whole blocks."""
        self.points += len(data.x)
        if self.are_stations and data.date is not None:
            self.sums.add(*_levelled(data, self.bins))
        else:
            self.sums.add(data)

    def means(self, notes: tuple[str, ...]) -> Observations:
        """One point for each block and date, with these notes and one on the averaging."""
        means = self.sums.means()
        count = len(means.x)
        if means.station is not None:
            count = len(np.unique(means.station))
            means = _as_stations(means)
        note = f"{self.points:,} points averaged in {count:,} blocks of {self.width:g} m"
        return replace(means, notes=(*notes, note))


def _levelled(data: Observations, bins: Bins) -> tuple[Observations, Array]:
    """The series with a common zero in each block, so that a member's gap makes no step in it.

    The values are fitted by one term for each block and date, plus one for each station, and the
    latter's spread is removed. Members that no shared dates tie together cannot be levelled, so
    each point's tied group is returned too, as the group's first row in the file.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components
    from scipy.sparse.linalg import lsqr

    assert data.station is not None
    cell = bin_labels(data, bins)
    station = data.station + cell.max() + 1
    terms, size = np.column_stack([cell, station]).ravel(), station.max() + 1
    links = sparse.coo_array((np.ones(len(cell)), (cell, station)), (size, size))
    group = connected_components(links, directed=False)[1][cell]
    weights = ~np.isnan(data.value) / (1.0 if data.sigma is None else data.sigma)
    value = data.value.copy()
    for values, weight in zip(value.T, weights.T, strict=True):
        scale = np.bincount(terms, weight.repeat(2) ** 2).clip(1e-100) ** -0.5
        starts = np.arange(0, len(terms) + 1, 2)
        design = sparse.csr_array((weight.repeat(2) * scale[terms], terms, starts))
        zero = (scale * lsqr(design, weight * np.nan_to_num(values), 0, 1e-12, 1e-12)[0])[station]
        values -= zero - _group_mean(group, zero, weight**2)
    first = np.full(size, data.row.max())
    np.minimum.at(first, group, data.row)
    return replace(data, value=value), first[group]


def _as_stations(means: Observations) -> Observations:
    """Each block with its mean place, direction, variance and count on all its dates."""
    assert means.station is not None and means.count is not None
    station, count = np.unique(means.station, return_inverse=True)[1], means.count

    def mean(values: Array) -> Array:
        return np.apply_along_axis(lambda column: _group_mean(station, column, count), 0, values)

    return replace(
        means,
        x=mean(means.x),
        y=mean(means.y),
        z=mean(means.z),
        direction=mean(means.direction),
        sigma=None if means.sigma is None else np.sqrt(mean(means.sigma**2)),
        count=mean(count).round().astype(int),
        row=means.station,
        station=station,
    )


def _group_mean(group: Array, values: Array, weight: Array) -> Array:
    """For each row, the weighted mean of the values of its group."""
    total = np.bincount(group, weight).clip(1e-100)
    return np.asarray((np.bincount(group, weight * values) / total)[group])
