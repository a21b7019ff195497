"""Choosing the grids on which a map's operator reaches a stated error in the least time.

The kernel's Gaussians are dealt, by width, into three ranges:

- the narrowest may go into a sparse matrix, the near field, which lets the grid be coarser;
- the next are convolved on the main grid, which needs only their reach as padding;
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
from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.physics.columns import Columns
from boundtv_cli.physics.greens.gaussians import Kernel
from boundtv_cli.physics.operators.sampling import MAX_STORED_WEIGHTS, prefers_tiles
from boundtv_cli.physics.operators.splines import Nodes
from boundtv_cli.physics.operators.spreading import column_matrix_size
from boundtv_cli.physics.source_grid import SourceGrid, Stations

ORDERS = (4, 6, 8, 10)
"""The orders of B-spline that are considered."""

# The seconds that each kind of work takes, by which plans are ranked. They are fixed, so that a
# run is repeatable, and were tuned on maps of 256² cells on one core.
PER_FFT_POINT = 5e-9
PER_PRODUCT = 1e-9
PER_MAPPED_POINT = 2e-9
PER_WEIGHT = 0.8e-9
PER_COMPILED_WEIGHT = 0.15e-9
PER_NEAR_ENTRY = 2.5e-9  # includes its share of the set-up
PER_GRID = 1e-4

SHORTLIST_RATIO = (
    1.3  # plans that promise this many times the best one's time get no coarse grid; a judgement
)

# The most entries of a near field. A judgement, which keeps it under 700 MB.
MAX_NEAR_ENTRIES = 6e7


@dataclass(frozen=True)
class FftGrid:
    """The nodes of one convolution, along y and along x."""

    sources: tuple[Nodes, ...]
    targets: tuple[Nodes, ...]
    reach: float = math.inf
    """The distance in metres beyond which this grid's part of the kernel is negligible."""

    def lags(self, axis: int) -> tuple[int, int, int]:
        """The least and greatest target index minus source index that matter, and a period.

        A circular convolution with at least that period equals the linear one.
        """
        source, target = self.sources[axis], self.targets[axis]
        low, high = 1 - source.count, target.count - 1
        if self.reach < math.inf:
            centre = (source.origin - target.origin) / source.spacing
            reach = self.reach / source.spacing + source.order + target.order
            low, high = (
                min(max(end, low), high)
                for end in (math.floor(centre - reach), math.ceil(centre + reach))
            )
        period = max(high + source.count, target.count - low, source.count, target.count)
        return low, high, max(period, high - low + 1)

    @cached_property
    def points(self) -> int:
        """About the size of the padded grid."""
        return self.lags(0)[2] * self.lags(1)[2]


@dataclass(frozen=True, kw_only=True)
class Plan:
    """How one layer's motion at one set of stations is computed, before anything is allocated."""

    kernel: Kernel
    error: float
    near_terms: int
    """The number of Gaussians in the near field."""
    main: FftGrid
    coarse_start: int
    """The index of the first Gaussian on the `coarse` grid."""
    coarse: FftGrid | None
    seconds: float
    """About the time of one application."""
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
        plain = sorted(
            (planner.costed_plan(*fft_grid) for fft_grid in planner.main_grids()),
            key=planner.optimistic_seconds,
        )
        rivals = [
            p
            for p in plain[:3]
            if planner.optimistic_seconds(p)
            < SHORTLIST_RATIO * planner.optimistic_seconds(plain[0])
        ]
        split = [other for plan in rivals for other in planner.with_coarse_grids(plan)]
        return min(plain + split, key=lambda plan: plan.seconds)


def needed_channels(sizes: Array, stations: Stations, error: float) -> Mask:
    """(axes, modes of elevation): the pairs that matter, given the size of each mode's spectrum."""
    shares = np.outer(np.linalg.norm(stations.direction_basis, axis=1), sizes)
    return np.asarray(shares >= shares.max() * error / 2)


def widest_spacings(kernel: Kernel, error: float, order: int, tails: Array | None = None) -> Array:
    """For each j, the widest spacing of nodes that carries the Gaussians from the jth on.

    A B-spline of order p interpolates a wave of ω radians per node to within 2 (ω / (2π − ω))ᵖ,
    which is allowed for once at the sources and once at the stations.
    """
    sizes = (_tail_spectra(kernel) if tails is None else tails).max(axis=0)
    ratio = (error / 4 / np.maximum(sizes, 1e-300)) ** (1 / order)
    frequency = np.where(sizes > error / 2, 2 * np.pi * ratio / (1 + ratio), np.inf)
    return np.asarray(np.minimum((frequency / kernel.wavenumbers).min(axis=1), 4 * kernel.widths))


def _tail_spectra(kernel: Kernel) -> Array:
    """(c, j, wavenumbers): the size of the spectrum of the Gaussians from the jth on."""
    terms = (kernel.weights[..., None] * kernel.term_spectra)[:, :, :, ::-1]
    return np.asarray(np.abs(np.cumsum(terms, axis=3)).max(axis=(1, 2))[:, ::-1])


class _Planner:
    """Lists the possible grids, and prices them."""

    def __init__(self, grid: SourceGrid, stations: Stations, kernel: Kernel, error: float) -> None:
        self._grid, self._stations, self._kernel, self._error = grid, stations, kernel, error
        tails = _tail_spectra(kernel)
        self._spacings = {order: widest_spacings(kernel, error, order, tails) for order in ORDERS}
        self._extent = grid.extent
        self._near_reach: dict[int, float] = {}
        self._channels = int(needed_channels(tails[:, 0].max(axis=1), stations, error).sum())

    def _reach(self, count: int) -> float:
        """That of the first `count` Gaussians."""
        if count not in self._near_reach:
            self._near_reach[count] = self._kernel.subset(slice(count)).cutoff_radius(
                self._error / 2
            )
        return self._near_reach[count]

    def main_grids(self) -> Iterator[tuple[int, FftGrid]]:
        """Each main grid that is worth pricing, with the size of the near field that it needs."""
        grid, station_spans = self._grid, self._stations.extent[1::-1]

        def splined(spacing: float, order: int) -> FftGrid:
            sources, targets = (
                tuple(Nodes.covering(span, spacing, order) for span in spans)
                for spans in (self._extent[::-1], station_spans)
            )
            return FftGrid(sources, targets)

        yield from ((0, splined(self._spacings[order][0], order)) for order in ORDERS)
        if isinstance(grid, Columns):
            return
        cells = tuple(
            Nodes(edges[0] + step / 2, step, len(edges) - 1, 1)
            for edges, step in zip(grid.edges, grid.steps, strict=True)
        )

        def on_cells(order: int) -> FftGrid:
            pairs = zip(station_spans, grid.steps, strict=True)
            return FftGrid(cells, tuple(Nodes.covering(span, step, order) for span, step in pairs))

        if self._stations_align_with_cells():
            yield 0, on_cells(1)
            return
        few = len(self._stations) / 4
        for order, spacings in self._spacings.items():
            near = int(np.argmax(spacings >= max(grid.steps)))
            if near == 0 or self._near_entries(near) <= MAX_NEAR_ENTRIES:
                yield near, on_cells(order)
            for near in range(1, len(spacings)):
                # Once the grid is small against the stations, a larger near field gains nothing.
                small = np.ptp(self._extent, axis=1).prod() < spacings[near - 1] ** 2 * few
                if small or self._near_entries(near) > MAX_NEAR_ENTRIES:
                    break
                if spacings[near] > 1.2 * spacings[0]:
                    yield near, splined(spacings[near], order)

    def _stations_align_with_cells(self) -> bool:
        """Whether the stations lie on a lattice that has the spacing of the cells."""
        if (lattice := self._stations.lattice) is None:
            return False
        slack = self._error * (self._grid.top + self._stations.extent[2][0]) / 2
        for at, step in zip((lattice.y, lattice.x), self._grid.steps, strict=True):
            steps = (at - at[0]) / step
            if np.abs(steps - np.round(steps)).max() * step > slack:
                return False
            if len(at) > 1 and np.diff(at).min() < step / 2:
                return False
        return True

    def _near_entries(self, near: int) -> float:
        if not near:
            return 0.0
        sides = (2 * self._reach(near) / step + 1 for step in self._grid.steps)
        return 0.8 * len(self._stations) * math.prod(sides)

    def optimistic_seconds(self, plan: Plan) -> float:
        """The seconds that a plan might take once a coarse grid has removed its padding."""
        return plan.seconds - 0.55 * plan.main.points * self._per_point()

    def _per_point(self) -> float:
        modes = len(self._kernel.depth_modes)
        return PER_FFT_POINT * (modes + self._channels) + PER_PRODUCT * modes * self._channels

    def with_coarse_grids(self, plan: Plan) -> Iterator[Plan]:
        """The plan with its widest Gaussians on a coarse grid, for each place to cut them."""
        main, order = plan.main, 4 if self._error > 1e-4 else 8
        spacing = max(nodes.spacing for nodes in main.sources)
        for wide, step in enumerate(self._spacings[order]):
            if wide > plan.near_terms and 2 * spacing <= step <= 40 * spacing:
                sources, targets = (
                    tuple(Nodes.covering(nodes.span, step, order) for nodes in pair)
                    for pair in (main.sources, main.targets)
                )
                short = FftGrid(main.sources, main.targets, self._reach(wide))
                yield self.costed_plan(plan.near_terms, short, wide, FftGrid(sources, targets))

    def costed_plan(
        self, near: int, main: FftGrid, wide: int = 0, coarse: FftGrid | None = None
    ) -> Plan:
        """The plan that uses these grids, with its time and memory."""
        grid, count, channels = self._grid, len(self._stations), self._channels
        modes, cells = len(self._kernel.depth_modes), math.prod(grid.shape)
        sources, targets = (math.prod(n.count for n in p) for p in (main.sources, main.targets))
        points = main.points + (coarse.points if coarse else 0)
        seconds = points * self._per_point()
        size = 8.0 * points * (modes * channels + 3 * (modes + channels) + 2)
        if coarse:
            seconds += PER_GRID + PER_MAPPED_POINT * (modes * sources + channels * targets)

        order = main.sources[0].order
        if isinstance(grid, Columns) and (weights := column_matrix_size(grid, modes, order)):
            seconds, size = seconds + PER_WEIGHT * weights, size + 24 * weights
        elif isinstance(grid, Columns):
            time, space = _scattered_cost(len(grid.nuclei.x), sources, modes, order)
            seconds, size = seconds + time, size + space + 16.0 * modes * len(grid.nuclei.x)
        else:
            seconds += PER_MAPPED_POINT * modes * (cells + sources) * (order > 1)
            size += 8.0 * cells * (modes + 1)

        order = main.targets[0].order
        size += 8.0 * count * (2 * channels + 1)
        if (lattice := self._stations.lattice) is not None:
            mapped = len(lattice.x) * len(lattice.y) + targets
            seconds += PER_MAPPED_POINT * channels * mapped * (order > 1)
            size += 8.0 * channels * mapped
        else:
            time, space = _scattered_cost(count, targets, channels, order)
            seconds, size = seconds + time, size + space
        entries = self._near_entries(near)
        return Plan(
            kernel=self._kernel,
            error=self._error,
            near_terms=near,
            main=main,
            coarse_start=wide or len(self._kernel),
            coarse=coarse,
            seconds=seconds + PER_GRID + PER_NEAR_ENTRY * entries,
            bytes=size + 24 * entries,
        )


def _scattered_cost(points: int, nodes: int, fields: int, order: int) -> tuple[float, float]:
    """About the seconds and the bytes that reading fields at scattered points takes."""
    if library(float):
        return PER_COMPILED_WEIGHT * (fields + 2) * points * order**2, 24.0 * points
    if prefers_tiles(points, nodes, order):
        seconds = PER_WEIGHT * fields * order * (3 * points + 40 * min(points, nodes))
        return seconds, 40.0 * points + 8 * min(2.5 * order * points, MAX_STORED_WEIGHTS)
    return PER_WEIGHT * fields * points * order**2, 12.0 * points * order**2
