"""The reservoir as the backdrop of a panel: its cells, outline and faults, and what is unseen.

A map is painted pixel by pixel, from a table of which cell lies under each pixel. So a simulator's
columns keep their true shapes, and a million cells cost no more to draw than a thousand.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from PIL import Image, ImageColor, ImageDraw
from scipy.ndimage import minimum_filter

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.output.plots.drawing.canvas import FigureLayout, distance_axis, panel_inches
from boundtv_cli.output.plots.drawing.colours import GREY, ORANGE, OUTSIDE, ColourScale
from boundtv_cli.problem.result import Result

UNSEEN = "seen by no station"
FLATTEST, TALLEST = 0.3, 1.3
"""The limits of a map's height over its width. A narrower reservoir gets margins. A judgement."""
HATCH_LINE_INCHES = 1 / 110
"""The width of a hatching's lines. Its dots and spaces are multiples of this."""


class View(NamedTuple):
    """The part of the map that a panel shows, in metres."""

    west: float
    east: float
    south: float
    north: float

    @property
    def aspect(self) -> float:
        """The height over the width."""
        return (self.north - self.south) / (self.east - self.west)


class Mark(NamedTuple):
    """Cells to pick out on a map, by a pattern ("..", "//" or "xx") or by their "edge"."""

    label: str
    cells: Mask
    pattern: str


@dataclass(frozen=True)
class Backdrop:
    """The cells of a profile or a map, and the lines that are drawn over them."""

    x_edges: Array
    y_edges: Array | None
    outline: Sequence[Array] = ()
    faults: Sequence[Array] = ()
    radial: bool = False
    corners: Array | None = None
    """(j, i, 4, 2) on a simulator grid, as in `Result.corners`."""
    inside: Mask | None = None
    unseen: Mask | None = None
    """The reservoir's cells that no station sees, or None if there are none."""
    _rasters: dict[Any, Array] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, result: Result) -> "Backdrop":
        """The backdrop of a result's reservoir."""
        return cls(
            result.x_edges,
            result.y_edges,
            result.outline,
            result.faults,
            radial=result.geometry == "radial",
            corners=result.corners,
            inside=result.inside,
            unseen=result.unseen if result.unseen.any() else None,
        )

    @property
    def is_map(self) -> bool:
        """Whether the cells cover an area, and not a line."""
        return self.y_edges is not None

    @cached_property
    def extent(self) -> View:
        """The rectangle round the grid, or round a simulator's active columns."""
        assert self.y_edges is not None
        if self.corners is None:
            return View(*map(float, (*self.x_edges[[0, -1]], *self.y_edges[[0, -1]])))
        x, y = (self.corners if self.inside is None else self.corners[self.inside]).reshape(-1, 2).T
        margin = 0.02 * max(np.ptp(x), np.ptp(y))
        return View(x.min() - margin, x.max() + margin, y.min() - margin, y.max() + margin)

    def view(self, *points: tuple[Array, Array], border: float = 0.0) -> View:
        """A view of the reservoir and of any points (x, y), in a shape that suits a panel.

        `border` is the room left round the points, as a share of the longer side.
        """
        west, east, south, north = self.extent
        if points:
            x, y = np.concatenate([*points, ([west, east], [south, north])], axis=1)
            margin = border * max(np.ptp(x), np.ptp(y))
            west, east = x.min() - margin, x.max() + margin
            south, north = y.min() - margin, y.max() + margin
        wider = max(0.0, (north - south) / TALLEST - (east - west)) / 2
        taller = max(0.0, (east - west) * FLATTEST - (north - south)) / 2
        return View(west - wider, east + wider, south - taller, north + taller)

    def paint(
        self,
        layout: FigureLayout,
        axes: Axes,
        view: View,
        values: tuple[Array, ColourScale] | None = None,
        marks: Sequence[Mark] = (),
    ) -> None:
        """Make `axes` a map of `view`: a value per cell in colour, or else a pale reservoir."""
        axes.set(xlim=view[:2], ylim=view[2:], facecolor=np.divide(OUTSIDE, 255))
        if values is None:
            layout.add_to_legend("reservoir's cells", Patch(facecolor="#f8f8f8", edgecolor=GREY))
        if self.unseen is not None:
            marks = [Mark(UNSEEN, self.unseen, "xx"), *marks]
        if values is not None or marks or self.corners is not None:
            cell = self.cell_at(view, (round(axes.bbox.height), round(axes.bbox.width)))
            pixels = np.full((*cell.shape, 4), (248, 248, 248, 255), np.uint8)
            if values is not None:
                pixels = values[1].colour(values[0].ravel()[cell].astype(float))
            pixels[(cell < 0) | (pixels[..., 3] == 0)] = (*OUTSIDE, 255)
            for mark in marks:
                _paint_mark(layout, pixels, mark.cells.ravel()[cell] & (cell >= 0), mark)
            axes.imshow(pixels, extent=view, origin="lower", aspect="auto", interpolation="none")
        else:
            west, east, south, north = self.extent
            axes.add_artist(Rectangle((west, south), east - west, north - south, color="#f8f8f8"))
        self._draw_lines(layout, axes, halo=values is not None)
        span = max(view.east - view.west, view.north - view.south)
        width, height = panel_inches(axes)
        distance_axis(axes.xaxis, "x", span, max(2, int(1.7 * width)))
        distance_axis(axes.yaxis, "y", span, max(2, int(2.2 * height)))

    def _draw_lines(self, layout: FigureLayout, axes: Axes, halo: bool) -> None:
        for lines, label, dashes in ((self.outline, "outline", "-"), (self.faults, "fault", "--")):
            if len(lines):
                x, y = np.concatenate([(*line, (np.nan, np.nan)) for line in lines]).T
                if halo:
                    axes.add_artist(Line2D(x, y, color="white", lw=2.6, alpha=0.7, zorder=3))
                style: dict[str, Any] = {"color": "black", "lw": 1, "linestyle": dashes}
                axes.add_artist(Line2D(x, y, zorder=3, **style))
                layout.add_to_legend(label, **style)

    def cell_at(self, view: View, shape: tuple[int, int]) -> Array:
        """The flat index of the cell under each pixel, from the south-west; −1 where none is."""
        if (view, shape) not in self._rasters:
            find = self._rectangles_at if self.corners is None else self._columns_at
            cell = find(view, shape)
            if self.inside is not None:
                cell = np.where(self.inside.ravel()[cell], cell, -1)
            self._rasters[view, shape] = cell
        return self._rasters[view, shape]

    def _rectangles_at(self, view: View, shape: tuple[int, int]) -> Array:
        """`cell_at` for a rectangular grid."""

        def along(edges: Array, low: float, high: float, pixels: int) -> Array:
            places = low + (high - low) * (np.arange(pixels) + 0.5) / pixels
            return np.where(places > edges[-1], -1, np.searchsorted(edges, places) - 1)

        assert self.y_edges is not None
        i = along(self.x_edges, view.west, view.east, shape[1])
        j = along(self.y_edges, view.south, view.north, shape[0])[:, None]
        return np.where((i < 0) | (j < 0), -1, j * (len(self.x_edges) - 1) + i)

    def _columns_at(self, view: View, shape: tuple[int, int]) -> Array:
        """`cell_at` for a simulator grid: each column's polygon is filled with its index."""
        assert self.corners is not None
        rows, columns = self.corners.shape[:2]
        inside = np.ones((rows, columns), bool) if self.inside is None else self.inside
        # Columns of under four pixels are drawn in blocks.
        stride = max(1, int(math.sqrt(4 * inside.sum() / math.prod(shape))))
        index = sample_blocks(np.arange(rows * columns).reshape(rows, columns), stride).ravel()
        corners = block_corners(self.corners, stride).reshape(-1, 4, 2) - (view.west, view.south)
        corners *= shape[1] / (view.east - view.west), shape[0] / (view.north - view.south)
        image = Image.new("I", shape[::-1], -1)
        pen, shown = ImageDraw.Draw(image), inside.ravel()[index]
        polygons = corners[shown].reshape(-1, 8).tolist()
        for polygon, cell in zip(polygons, index[shown].tolist(), strict=True):
            pen.polygon(polygon, fill=cell)
        return np.asarray(image)

    def frame_profile(self, axes: Axes) -> None:
        """Label the distance axis, and mark faults and unseen cells, once the data are drawn."""
        for trace in self.faults:
            axes.axvline(trace[0, 0], color=GREY, linestyle="-.", linewidth=0.8, label="fault")
        if self.unseen is not None:
            ends = self.x_edges[np.flatnonzero(np.diff(self.unseen, prepend=False, append=False))]
            for start, stop in ends.reshape(-1, 2):
                axes.axvspan(
                    start, stop, fc="none", ec="#c4c4c4", lw=0, hatch="xx", label=UNSEEN, zorder=0.5
                )
        axes.margins(x=0.01)
        span = float(np.ptp(axes.get_xlim()))
        distance_axis(axes.xaxis, "radius" if self.radial else "x", span)

    def steps(self, axes: Axes, values: Array, **style: Any) -> None:
        """Draw one value per cell of a profile. Values that are not finite leave a gap."""
        heights = np.where(np.isfinite(values), values, np.nan)
        axes.plot(np.repeat(self.x_edges, 2)[1:-1], np.repeat(heights, 2), **style)


def block_middles(count: int, stride: int) -> Array:
    """The index of the middle cell in each block of `stride` cells along an axis."""
    starts = np.arange(0, count, stride)
    return np.asarray((starts + np.minimum(starts + stride, count) - 1) // 2)


def sample_blocks(values: Array, stride: int) -> Array:
    """The middle cell of each block of stride × stride cells, over the last two axes."""
    if stride == 1:
        return values
    j, i = (block_middles(count, stride) for count in values.shape[-2:])
    return np.asarray(values[..., j[:, None], i])


def block_corners(corners: Array, stride: int) -> Array:
    """The outer corners of each block of stride × stride columns, laid out as `corners` is."""
    rows, columns = corners.shape[:2]
    j0, i0 = np.arange(0, rows, stride)[:, None], np.arange(0, columns, stride)
    j1, i1 = np.minimum(j0 + stride, rows) - 1, np.minimum(i0 + stride, columns) - 1
    outer = corners[j0, i0, 0], corners[j0, i1, 1], corners[j1, i1, 2], corners[j1, i0, 3]
    return np.stack(outer, axis=2)


def _paint_mark(layout: FigureLayout, pixels: Array, marked: Mask, mark: Mark) -> None:
    """Paint a pattern over the marked pixels, and add it to the legend."""
    if not marked.any():
        return
    line = max(1, round(HATCH_LINE_INCHES * layout.figure.dpi))  # in pixels
    if mark.pattern == "edge":
        interior = minimum_filter(marked, 4 * line + 1, mode="constant")
        pixels[marked & ~interior, :3] = ImageColor.getrgb(ORANGE)
        layout.add_to_legend(mark.label, color=ORANGE, lw=1.4)
        return
    y, x = np.ogrid[: len(marked), : marked.shape[1]]
    spacing = 8 * line
    rising, falling = (x - y) % spacing < line, (x + y) % spacing < line
    dots = (x % spacing < 2 * line) & (y % spacing < 2 * line)
    if mark.pattern == "xx":
        pixels[marked, :3] = pixels[marked, :3] // 2 + 127
        pixels[marked & (rising | falling), :3] -= 80
    else:
        pixels[marked & (dots if mark.pattern == ".." else rising), :3] = 140
    hatch = mark.pattern * 2 if mark.pattern != ".." else "..."
    layout.add_to_legend(
        mark.label, Patch(facecolor="white", edgecolor="#8c8c8c", hatch=hatch, lw=0.5)
    )
