"""Choosing the grids on which a convolution reaches a stated error in the least time.

The kernel's Gaussians are split, by width, into three ranges:

- the narrowest may go into a sparse matrix, the near field, which lets the grid be coarser;
- the next are convolved on the main grid, which needs only their cutoff radius as padding;
- the widest may be convolved on a coarser grid still, which alone is padded to twice its size.

The main grid is either the cells themselves or B-spline nodes a few per depth, however fine the
cells. Stations that lie on a lattice with the cells' spacing are read without interpolation.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from boundtv_cli.compiled.library import library
from boundtv_cli.core import costs
from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.physics.corner_point import CornerPointGrid
from boundtv_cli.physics.greens.gaussians import Kernel
from boundtv_cli.physics.operators.sampling import MAX_STORED_WEIGHTS, prefers_tiles
from boundtv_cli.physics.operators.splines import ORDERS, Nodes
from boundtv_cli.physics.operators.spreading import column_matrix_size
from boundtv_cli.physics.source_grid import SourceGrid, Stations

# A coarse grid is tried only for main grids within this factor of the quickest. A judgement.
SHORTLIST_RATIO = 1.3
# The most entries of a near field. A judgement, which keeps it under 700 MB.
MAX_NEAR_ENTRIES = 6e7


@dataclass(frozen=True)
class FftGrid:
    """The source nodes and the target nodes of one FFT convolution, each along y and along x."""

    sources: tuple[Nodes, ...]
    targets: tuple[Nodes, ...]
    cutoff_radius: float = math.inf
    """The distance in metres beyond which this grid's part of the kernel is negligible."""

    def lags(self, axis: int) -> tuple[int, int, int]:
        """The least and greatest target index minus source index that matter, and a period.

        A circular convolution with at least that period equals the linear one.
        """
        source, target = self.sources[axis], self.targets[axis]
        low, high = 1 - source.count, target.count - 1
        if self.cutoff_radius < math.inf:
            centre = (source.origin - target.origin) / source.spacing
            radius = self.cutoff_radius / source.spacing + source.order + target.order
            low, high = (
                min(max(end, low), high)
                for end in (math.floor(centre - radius), math.ceil(centre + radius))
            )
        period = max(high + source.count, target.count - low, source.count, target.count)
        return low, high, max(period, high - low + 1)

    @cached_property
    def points(self) -> int:
        """About the number of points in the padded grid."""
        return self.lags(0)[2] * self.lags(1)[2]


@dataclass(frozen=True, kw_only=True)
class Plan:
    """How a `Convolution` will split its kernel, and its cost, before anything is allocated."""

    kernel: Kernel
    error: float
    """The error allowed, as a fraction of the peak of the kernel's spectrum."""
    near_terms: int
    """The number of Gaussians in the near field."""
    main: FftGrid
    coarse_start: int
    """The index of the first Gaussian on the `coarse` grid."""
    coarse: FftGrid | None
    seconds: float
    """About the time of one forward or adjoint product, for one date."""
    bytes: float
    """About the memory that the operator takes."""

    @classmethod
    def of(cls, grid: SourceGrid, stations: Stations, error: float) -> "Plan":
        """The quickest plan whose error is about `error` times the operator's norm."""
        # A reservoir that is narrow against its depth has a smaller norm than its spectrum's peak.
        height = float(np.mean(grid.depth)) + sum(stations.extent[2]) / 2
        sides = [min(1.0, (high - low) / (10 * height)) for low, high in grid.extent]
        error *= max(math.prod(sides), 0.03)
        planner = _Planner(grid, stations, Kernel.of(grid, stations, error), error)
        estimate = planner.optimistic_seconds
        plans = sorted((planner.costed_plan(*pair) for pair in planner.main_grids()), key=estimate)
        shortlist = [p for p in plans[:3] if estimate(p) < SHORTLIST_RATIO * estimate(plans[0])]
        plans += [split for plan in shortlist for split in planner.with_coarse_grids(plan)]
        return min(plans, key=lambda plan: plan.seconds)


def needed_channels(mode_sizes: Array, stations: Stations, error: float) -> Mask:
    """(basis directions, elevation modes): the pairs whose field is too large to leave out.

    `mode_sizes` holds the peak of each elevation mode's spectrum.
    """
    sizes = np.outer(np.linalg.norm(stations.direction_basis, axis=1), mode_sizes)
    return np.asarray(sizes >= sizes.max() * error / 2)


def widest_spacings(kernel: Kernel, error: float, order: int, tails: Array | None = None) -> Array:
    """For each j, the widest spacing of nodes, in metres, that resolves Gaussians j and wider.

    A B-spline of order p interpolates a wave of ω radians per node to within 2 (ω / (2π − ω))ᵖ,
    which is allowed for once at the sources and once at the stations. `tails` saves
    computing `_tail_spectra` again.
    """
    sizes = (_tail_spectra(kernel) if tails is None else tails).max(axis=0)
    ratio = (error / 4 / np.maximum(sizes, 1e-300)) ** (1 / order)
    frequency = np.where(sizes > error / 2, 2 * np.pi * ratio / (1 + ratio), np.inf)
    return np.asarray(np.minimum((frequency / kernel.wavenumbers).min(axis=1), 4 * kernel.widths))


def _tail_spectra(kernel: Kernel) -> Array:
    """(c, j, wavenumbers): the amplitude spectrum of the sum of Gaussians j and wider."""
    terms = (kernel.weights[..., None] * kernel.term_spectra)[:, :, :, ::-1]
    return np.asarray(np.abs(np.cumsum(terms, axis=3)).max(axis=(1, 2))[:, ::-1])


class _Planner:
    """Lists the possible grids, and estimates the time and the memory of each."""

    def __init__(self, grid: SourceGrid, stations: Stations, kernel: Kernel, error: float) -> None:
        self._grid, self._stations, self._kernel, self._error = grid, stations, kernel, error
        tails = _tail_spectra(kernel)
        self._spacings = {order: widest_spacings(kernel, error, order, tails) for order in ORDERS}
        self._cutoff_radii: dict[int, float] = {}
        self._modes = modes = len(kernel.depth_modes)
        self._channels = int(needed_channels(tails[:, 0].max(axis=1), stations, error).sum())
        self._seconds_per_point = (
            costs.PER_FFT_POINT * (modes + self._channels)
            + costs.PER_SPECTRUM_PRODUCT * modes * self._channels
        )

    def main_grids(self) -> Iterator[tuple[int, FftGrid]]:
        """Each candidate for the main grid, after the number of near-field terms that it needs."""
        for order, spacings in self._spacings.items():
            yield 0, self._on_splines(spacings[0], order)
        if isinstance(self._grid, CornerPointGrid):
            return
        if self._stations_align_with_cells():
            yield 0, self._on_cells(1)
            return
        area = np.ptp(self._grid.extent, axis=1).prod()
        for order, spacings in self._spacings.items():
            near_terms = int(np.argmax(spacings >= max(self._grid.steps)))
            if near_terms == 0 or self._near_entries(near_terms) <= MAX_NEAR_ENTRIES:
                yield near_terms, self._on_cells(order)
            for near_terms in range(1, len(spacings)):
                # With four stations to a node, a larger near field gains nothing.
                few_nodes = area < spacings[near_terms - 1] ** 2 * len(self._stations) / 4
                if few_nodes or self._near_entries(near_terms) > MAX_NEAR_ENTRIES:
                    break
                if spacings[near_terms] > 1.2 * spacings[0]:
                    yield near_terms, self._on_splines(spacings[near_terms], order)

    def with_coarse_grids(self, plan: Plan) -> Iterator[Plan]:
        """The plan with its widest Gaussians on a coarse grid, for each place to split them."""
        main = plan.main
        order = 4 if self._error > 1e-4 else 8
        main_spacing = max(nodes.spacing for nodes in main.sources)
        for start, spacing in enumerate(self._spacings[order]):
            if start > plan.near_terms and 2 * main_spacing <= spacing <= 40 * main_spacing:
                sources, targets = (
                    tuple(Nodes.covering(nodes.span, spacing, order) for nodes in pair)
                    for pair in (main.sources, main.targets)
                )
                truncated = FftGrid(main.sources, main.targets, self._cutoff_radius(start))
                yield self.costed_plan(plan.near_terms, truncated, start, FftGrid(sources, targets))

    def optimistic_seconds(self, plan: Plan) -> float:
        """The seconds that a plan might take once a coarse grid has removed its padding."""
        return plan.seconds - 0.55 * plan.main.points * self._seconds_per_point

    def costed_plan(
        self, near_terms: int, main: FftGrid, coarse_start: int = 0, coarse: FftGrid | None = None
    ) -> Plan:
        """The plan that uses these grids, with its time and memory."""
        modes, channels = self._modes, self._channels
        points = main.points + (coarse.points if coarse else 0)
        seconds = points * self._seconds_per_point
        size = 8.0 * points * (modes * channels + 3 * (modes + channels) + 2)
        if coarse:
            interpolated = modes * _count(main.sources) + channels * _count(main.targets)
            seconds += costs.PER_CONVOLUTION + costs.PER_INTERPOLATED_POINT * interpolated
        spreading_seconds, spreading_bytes = self._spreading_cost(main.sources)
        sampling_seconds, sampling_bytes = self._sampling_cost(main.targets)
        station_bytes = 8.0 * len(self._stations) * (2 * channels + 1)
        seconds = seconds + spreading_seconds + sampling_seconds + costs.PER_CONVOLUTION
        entries = self._near_entries(near_terms)
        return Plan(
            kernel=self._kernel,
            error=self._error,
            near_terms=near_terms,
            main=main,
            coarse_start=coarse_start or len(self._kernel),
            coarse=coarse,
            seconds=seconds + costs.PER_NEAR_FIELD_ENTRY * entries,
            bytes=size + spreading_bytes + station_bytes + sampling_bytes + 24 * entries,
        )

    def _spreading_cost(self, nodes: tuple[Nodes, ...]) -> tuple[float, float]:
        """About the seconds and the bytes of the spreader from the cells to these nodes."""
        grid, modes, order = self._grid, self._modes, nodes[0].order
        if not isinstance(grid, CornerPointGrid):
            cells = math.prod(grid.shape)
            points = cells + _count(nodes) if order > 1 else 0
            return costs.PER_INTERPOLATED_POINT * modes * points, 8.0 * cells * (modes + 1)
        if weights := column_matrix_size(grid, modes, order):
            return costs.PER_SPLINE_WEIGHT * weights, 24 * weights
        seconds, size = _scattered_cost(len(grid.nuclei.x), _count(nodes), modes, order)
        return seconds, size + 16.0 * modes * len(grid.nuclei.x)

    def _sampling_cost(self, nodes: tuple[Nodes, ...]) -> tuple[float, float]:
        """About the seconds and the bytes of the sampler from these nodes to the stations."""
        lattice, channels, order = self._stations.lattice, self._channels, nodes[0].order
        if lattice is None:
            return _scattered_cost(len(self._stations), _count(nodes), channels, order)
        points = len(lattice.x) * len(lattice.y) + _count(nodes)
        seconds = costs.PER_INTERPOLATED_POINT * channels * points if order > 1 else 0.0
        return seconds, 8.0 * channels * points

    def _on_splines(self, spacing: float, order: int) -> FftGrid:
        """The grid whose sources and targets are both B-spline nodes with this spacing."""
        sources, targets = (
            tuple(Nodes.covering(span, spacing, order) for span in (extent[1], extent[0]))
            for extent in (self._grid.extent, self._stations.extent)
        )
        return FftGrid(sources, targets)

    def _on_cells(self, order: int) -> FftGrid:
        """The grid whose sources are the cells themselves, and whose targets have their spacing."""
        x_span, y_span, _ = self._stations.extent
        sources, targets = [], []
        axes = zip(self._grid.edges, self._grid.steps, (y_span, x_span), strict=True)
        for edges, step, span in axes:
            sources.append(Nodes(edges[0] + step / 2, step, len(edges) - 1, 1))
            targets.append(Nodes.covering(span, step, order))
        return FftGrid(tuple(sources), tuple(targets))

    def _stations_align_with_cells(self) -> bool:
        """Whether the stations lie on a lattice that has the spacing of the cells."""
        if (lattice := self._stations.lattice) is None:
            return False
        tolerance = self._error * (self._grid.top + self._stations.extent[2][0]) / 2
        for positions, step in zip((lattice.y, lattice.x), self._grid.steps, strict=True):
            steps = (positions - positions[0]) / step
            if np.abs(steps - np.round(steps)).max() * step > tolerance:
                return False
            if len(positions) > 1 and np.diff(positions).min() < step / 2:
                return False
        return True

    def _cutoff_radius(self, terms: int) -> float:
        """The cutoff radius, in metres, of the sum of this many of the narrowest Gaussians."""
        if terms not in self._cutoff_radii:
            narrowest = self._kernel.subset(slice(terms))
            self._cutoff_radii[terms] = narrowest.cutoff_radius(self._error / 2)
        return self._cutoff_radii[terms]

    def _near_entries(self, near_terms: int) -> float:
        """About the entries of the near field: for each station, a disc of cells in a square."""
        if not near_terms:
            return 0.0
        sides = (2 * self._cutoff_radius(near_terms) / step + 1 for step in self._grid.steps)
        return 0.8 * len(self._stations) * math.prod(sides)


def _count(nodes: tuple[Nodes, ...]) -> int:
    return nodes[0].count * nodes[1].count


def _scattered_cost(points: int, nodes: int, fields: int, order: int) -> tuple[float, float]:
    """About the seconds and the bytes of interpolating fields at scattered points."""
    if library(float):
        return costs.PER_COMPILED_SPLINE_WEIGHT * (fields + 2) * points * order**2, 24.0 * points
    if prefers_tiles(points, nodes, order):
        seconds = costs.PER_SPLINE_WEIGHT * fields * order * (3 * points + 40 * min(points, nodes))
        return seconds, 40.0 * points + 8 * min(2.5 * order * points, MAX_STORED_WEIGHTS)
    return costs.PER_SPLINE_WEIGHT * fields * points * order**2, 12.0 * points * order**2
