"""Finding the few compartments that a model shows, for a run that names no regions.

The model's values are sorted into a few levels by k-means, and each level is split into its
connected pieces. A piece that is only the slope up to a stronger one, with no step between them, is
no compartment: it joins that one if it reaches half its value, and is left out otherwise. So a
blocky model gives its blocks, and a smooth one each bowl or dome out to about half its peak.
"""

import numpy as np
from scipy import ndimage

from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.model_space import ModelSpace
from boundtv_cli.study.appraisal.settings import Region

# All of these are judgements of what a reader wants listed. None is tuned.
MAX_COMPARTMENTS = 6
MAX_LEVELS = 6
UNEXPLAINED_VARIANCE = 0.02  # levels are added until they leave this share of the model's variance
MIN_CONTRAST = 0.1  # of the model's peak: levels closer than this are one, and one below it is 0
MIN_LISTED_SHARE = 0.03  # of the sum of |model| · area, that a listed compartment holds
SHARP_BORDER = 3.0  # a border is a step if two thirds of it is this many times the median slope
MAX_PIECES = 40  # the largest pieces that are looked at, which limits the time on a noisy model


def find_compartments(space: ModelSpace, model: Array) -> tuple[Region, ...]:
    """The compartments, largest change first. In a series, those of the date of most change."""
    inside, dated = space.reservoir.inside, space.by_date(model)
    areas = space.grid.areas() * inside
    model = dated[np.argmax([np.vdot(np.abs(one), areas) for one in dated])]
    peak = float(np.abs(model[inside]).max())
    if not 0 < peak < np.inf:
        return ()
    model = model / peak
    limits = _level_limits(model[inside], areas[inside])
    level = np.where(inside, np.searchsorted(limits, model), -1)
    piece = np.zeros(areas.shape, dtype=np.intp)
    for index in range(len(limits) + 1):
        labels = ndimage.label(level == index)[0]
        piece += np.where(labels > 0, labels + piece.max(), 0)

    area = np.bincount(piece.ravel(), areas.ravel())
    total = np.bincount(piece.ravel(), (areas * model).ravel())
    mean = total / np.where(area > 0, area, 1)
    largest = np.argsort(-np.abs(total), kind="stable")[:MAX_PIECES]
    owner = _owners(model, piece, mean, largest[np.abs(mean[largest]) >= MIN_CONTRAST])
    held = np.bincount(owner[owner >= 0], np.abs(total[owner >= 0]), len(area))
    listed = np.argsort(-held, kind="stable")[:MAX_COMPARTMENTS]
    listed = listed[held[listed] >= MIN_LISTED_SHARE * np.abs(total).sum()]
    cells = [(owner == core)[piece] for core in listed]
    return tuple(Region(f"compartment {n}", mask) for n, mask in enumerate(cells, 1))


def _owners(model: Array, piece: Array, mean: Array, candidates: Array) -> Array:
    """For each piece, the piece at the core of its compartment, or −1 if it belongs to none."""
    squares = (np.gradient(model, axis=n) ** 2 for n, size in enumerate(model.shape) if size > 1)
    slope = np.sqrt(sum(squares, np.zeros(model.shape)))
    near, far, steepness = _borders(piece, slope)
    owner = np.full(len(mean), -1)
    for own in candidates[np.argsort(-np.abs(mean[candidates]), kind="stable")]:
        edges = np.flatnonzero(near == own)
        gentle = SHARP_BORDER * np.median(slope[piece == own])
        uphill = {}  # the length of each gentle border with a stronger piece
        for other in candidates[mean[candidates] / mean[own] > 1]:
            border = steepness[edges[far[edges] == other]]
            if len(border) and np.quantile(border, 1 / 3) <= gentle:
                uphill[other] = len(border)
        core = owner[max(uphill, key=uphill.__getitem__)] if uphill else own
        if core >= 0 and mean[own] / mean[core] >= 0.5:
            owner[own] = core
    return owner


def _level_limits(values: Array, areas: Array) -> Array:
    """The limits between k-means levels, for the fewest levels that describe the values."""
    weights, edges = np.histogram(values, 256, (-1, 1), weights=areas)
    at = (edges[:-1] + edges[1:]) / 2
    at, weights = at[weights > 0], weights[weights > 0]
    # Dynamic programming gives the best split exactly. cost[i, j] is that of the bins i to j − 1.
    mass, first, second = (np.append(0, np.cumsum(weights * at**n)) for n in range(3))
    with np.errstate(divide="ignore", invalid="ignore"):
        means = (first - first[:, None]) / (mass - mass[:, None])
    cost = second - second[:, None] - means * (first - first[:, None])
    cost[~(mass > mass[:, None])] = np.inf
    least, paths, cuts = cost[0], [[0]] * len(mass), [0, len(at)]
    for _ in range(min(MAX_LEVELS, len(at)) - 1):
        if least[-1] <= UNEXPLAINED_VARIANCE * cost[0, -1]:
            break
        totals = least[:, None] + cost
        least, paths = totals.min(axis=0), [[*paths[i], int(i)] for i in totals.argmin(axis=0)]
        finer = [*paths[-1], len(at)]
        if np.diff(means[finer[:-1], finer[1:]]).min() < MIN_CONTRAST:
            break
        cuts = finer
    levels = means[cuts[:-1], cuts[1:]]
    return np.asarray((levels[:-1] + levels[1:]) / 2)


def _borders(piece: Array, slope: Array) -> tuple[Array, Array, Array]:
    """For each cell edge between two pieces, once from each side: both pieces, and the slope."""
    sides = []
    for axis in range(piece.ndim):
        along, steep = np.moveaxis(piece, axis, 0), np.moveaxis(slope, axis, 0)
        differ = along[1:] != along[:-1]
        one, other = along[1:][differ], along[:-1][differ]
        steepest = np.maximum(steep[1:][differ], steep[:-1][differ])
        sides += [(one, other, steepest), (other, one, steepest)]
    near, far, steepness = map(np.concatenate, zip(*sides, strict=True))
    return near, far, steepness
