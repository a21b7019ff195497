"""The reservoir as the inversion sees it: cells, outline, faults and bounds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import fft

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.physics import shapes
from boundtv_cli.physics.compaction import CompactionLaw
from boundtv_cli.physics.source_grid import SourceGrid, centres
from boundtv_cli.problem.result import Result
from boundtv_cli.problem.summary import Assumptions


@dataclass(frozen=True, kw_only=True)
class Reservoir:
    """The cells of an inversion, with all that is known of them before the data.

    Each array is 0-dimensional or has one value per cell. `inside` marks the cells within the
    outline and the mask; the model is 0 in the others.
    """

    grid: SourceGrid
    inside: Mask
    lower: Array = field(default_factory=lambda: np.asarray(-np.inf))
    upper: Array = field(default_factory=lambda: np.asarray(np.inf))
    start: Array = field(default_factory=lambda: np.asarray(0.0))
    expansion: Array = field(default_factory=lambda: np.asarray(1.0))
    """Volume change per area, in metres, for a unit of the model."""
    law: CompactionLaw = field(default_factory=CompactionLaw)
    """How the volume follows the pressure, beyond the factor `expansion`."""
    counted_edge: bool = False
    """Whether TV counts the step down to 0 at the reservoir's edge."""
    outline: tuple[Array, ...] = ()
    """The outline's closed rings, for drawing."""
    faults: tuple[tuple[Array, float], ...] = ()
    """Each trace with the share of the usual cost that a jump across it has."""
    has_rock: bool = False
    """The model is a pressure change in MPa, and not a volume change per area."""
    assumptions: Assumptions = field(default_factory=lambda: Assumptions())
    """The depth, rock and earth that this was built from, for the summary."""
    well_log: Array | None = None
    """(3, samples): the depth, E and ν of the log that gave the layers, for drawing."""
    crs: str | None = None
    """The map projection of x and y."""
    name: str = ""
    """Its name in the config's `reservoirs`. It is empty for a plain `reservoir`."""
    weight: float | None = None
    """The factor on its part of the regulariser, or None to leave that to its depth."""

    @property
    def centres(self) -> tuple[Array, ...]:
        """The cell centres of each axis, in the order of the model's shape."""
        return tuple(centres(edges) for edges in self.grid.edges)

    @property
    def depth(self) -> float:
        """A typical depth below z = 0."""
        return float(np.mean(self.grid.depth))

    def unit_volumes(self) -> Array:
        """Each cell's volume change in m³ for a unit of equivalent pressure; 0 outside."""
        return np.asarray(self.expansion * self.grid.areas() * self.inside)

    def bounds(self) -> tuple[Array, Array]:
        """The bounds with the model held at 0 outside the outline."""
        if self.inside.all():
            return self.lower, self.upper
        return np.where(self.inside, self.lower, 0.0), np.where(self.inside, self.upper, 0.0)

    def select(
        self,
        x: tuple[float, float] | None = None,
        y: tuple[float, float] | None = None,
        polygons: Sequence[Sequence[Array]] | None = None,
    ) -> Mask:
        """The reservoir's cells whose centres lie within these closed intervals and polygons."""
        region = self.inside.copy()
        for span, place in zip((x, y), self.grid.points, strict=False):
            if span is not None:
                region &= (place >= span[0]) & (place <= span[1])
        return region if polygons is None else region & self.within(polygons)

    def within(self, polygons: Sequence[Sequence[Array]]) -> Mask:
        """The cells whose centres lie in any polygon: a list of rings, the holes after the rim."""
        return shapes.contains(polygons, *self.centres[::-1])

    def locate(self, x: Array, y: Array) -> Array:
        """The flat index of the reservoir's cell at each place, or −1 where there is none.

        A place on the edge between two cells belongs to the later one. On a profile, y is ignored.
        """
        grid = self.grid
        flat, found = np.zeros(len(x), dtype=np.intp), np.ones(len(x), dtype=bool)
        places = (y, x) if grid.on_map else (x,)
        for at, edges, step in zip(places, grid.edges, grid.steps, strict=True):
            cell = np.floor((at - edges[0]) / step + 1e-9)
            cell[at == edges[-1]] -= 1  # the far edge belongs to the last cell
            found &= (cell >= 0) & (cell < len(edges) - 1)
            flat = flat * (len(edges) - 1) + np.where(found, cell, 0).astype(np.intp)
        return np.where(found & self.inside.ravel()[flat], flat, -1)

    def mean_weights(self) -> Array:
        """Each cell's weight in the mean of the model over a region: its area."""
        return self.grid.areas()

    def cell_size(self) -> float:
        """The area of a typical cell, or its length on `line` and `strip`."""
        grid = self.grid
        return float(grid.areas().mean()) if grid.geometry == "radial" else math.prod(grid.steps)

    def with_grid(self, result: Result) -> Result:
        """The result with any geometry that the cells' edges do not give; here there is none."""
        return result

    def cut_by(self, trace: Array) -> Mask:
        """Along each axis, whether a fault passes between each cell and the next."""
        if self.grid.y_edges is not None:
            return np.array(shapes.cuts(trace, *self.centres[::-1]))
        beyond = np.append(self.centres[0] >= trace[0, 0], self.centres[0][-1] >= trace[0, 0])
        return np.diff(beyond)[None]

    def face_lengths(self) -> list[Array]:
        """Along each axis, the length of the face between each cell and the next; 1 on a line."""
        grid = self.grid
        if grid.y_edges is not None:
            return [np.asarray(step) for step in grid.steps[::-1]]
        return [2 * np.pi * grid.x_edges[1:] if grid.geometry == "radial" else np.asarray(1.0)]

    def edge_costs(self) -> list[Array]:
        """Along each axis, the cost in TV of a unit jump from each cell to the next.

        It is the length of their face, times the weight of any fault there. It is 0 at a free edge.
        """
        grid, costs = self.grid, self.face_lengths()
        if not self.faults and (self.counted_edge or self.inside.all()):
            return costs
        shares = np.ones((len(costs), *grid.shape))
        for trace, weight in self.faults:
            cut = self.cut_by(trace)
            shares[cut] = np.minimum(shares[cut], weight)
        if not self.counted_edge:
            for axis, share in enumerate(shares):
                rim = self.inside != np.roll(self.inside, -1, axis)
                share[rim] = 0
                share[(slice(None),) * axis + (-1,)] = 1
        return [cost * share for cost, share in zip(costs, shares, strict=True)]

    def _regridded(
        self, edges: list[Array], picks: list[Array], inside: Mask | None
    ) -> "Reservoir":
        """This reservoir on new cells, each of which copies the old cell that `picks` names."""
        place = np.ix_(*picks)

        def pick(values: Array) -> Array:
            return values[place] if values.ndim else values

        grid = self.grid
        grid = replace(
            grid,
            x_edges=edges[-1],
            y_edges=edges[0] if len(edges) > 1 else None,
            depth=pick(grid.depth),
            thickness=pick(grid.thickness),
            gain=pick(grid.gain),
        )
        return replace(
            self,
            grid=grid,
            inside=pick(self.inside) if inside is None else inside,
            lower=pick(self.lower),
            upper=pick(self.upper),
            start=pick(self.start),
            expansion=pick(self.expansion),
        )

    def coarser(self, width: float, least: int) -> "Reservoir":
        """This reservoir on cells about `width` metres wide, for studies that solve it many times.

        Each axis keeps at least `least` cells, and never gains any.
        """
        edges, picks = [], []
        for old in self.grid.edges:
            count = fft.next_fast_len(max(least, math.ceil((old[-1] - old[0]) / width)), real=True)
            edges.append(np.linspace(old[0], old[-1], min(count, len(old) - 1) + 1))
            picks.append(np.searchsorted(old, centres(edges[-1])) - 1)
        coarse = self._regridded(edges, picks, None)
        return coarse if coarse.inside.any() else self

    def framed(self) -> tuple["Reservoir", tuple[slice, ...]]:
        """The reservoir that the solver gets, and the window in it that is this one.

        A counted edge needs a frame of cells at 0 for the model to step down to.
        """
        if not self.counted_edge:
            return self, tuple(slice(None) for _ in self.grid.shape)
        edges, picks, window = [], [], []
        for old, step in zip(self.grid.edges, self.grid.steps, strict=True):
            count = len(old) - 1
            before = 0 if self.grid.geometry == "radial" and old[0] == 0 else 1
            total = fft.next_fast_len(count + before + 1, real=True)
            edges.append(old[0] + step * (np.arange(total + 1) - before))
            if self.grid.geometry == "radial":
                edges[-1] = np.maximum(edges[-1], 0)
            picks.append(np.clip(np.arange(total) - before, 0, count - 1))
            window.append(slice(before, before + count))
        inside = np.zeros([len(pick) for pick in picks], dtype=bool)
        inside[tuple(window)] = self.inside
        return self._regridded(edges, picks, inside), tuple(window)
