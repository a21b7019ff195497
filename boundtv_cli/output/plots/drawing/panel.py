"""Matplotlib axes that cost a third of the usual ones, because their ticks are not objects.

Matplotlib makes five artists for every tick, and measures them all to place the axis's label. That
was most of the time of a report. These axes keep matplotlib's scales, locators and formatters, and
hand the ticks straight to the renderer. They have no grid, no minor ticks and no `tick_params`.
"""

import functools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import XAxis, YAxis
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.transforms import IdentityTransform
from PIL import Image

from boundtv_cli.core.arrays import Array
from boundtv_cli.output.plots.drawing.fonts import families

FONT_POINTS = 9  # of ticks and labels
TICK_POINTS, GAP_POINTS = 3.5, 3.0
"""The length of a tick, and the space between it and its text."""


class _QuickAxis:
    """What the x and y axes share. It is mixed into matplotlib's classes."""

    slanted = False
    """Whether the x axis's texts slope, so that long ones fit."""

    def grid(self, *_: Any, **__: Any) -> None:
        """Do nothing. Matplotlib calls this for every new panel, and would make ticks for it."""

    set_tick_params = set_clip_path = grid

    def draw(self: Any, renderer: Any) -> None:
        """Draw the ticks, their texts and the label: below the panel, or on the label's side."""
        if not self.get_visible():
            return
        low, high = sorted(self.get_view_interval())
        slack, formatter = 1e-9 * (high - low), self.get_major_formatter()
        ticks = [at for at in self.get_majorticklocs() if low - slack <= at <= high + slack]
        texts = formatter.format_ticks(ticks)
        along = int(self.axis_name == "y")
        places = self.axes.transData.transform(np.transpose([ticks, ticks]).reshape(-1, 2))[
            :, along
        ]
        box, point = self.axes.bbox, renderer.dpi / 72
        outward = 1 if self.get_label_position() == "right" else -1
        edge = box.y0 if not along else box.x1 if outward > 0 else box.x0
        pen = _Pen(renderer)
        pen.ticks(places, edge, edge + outward * TICK_POINTS * point, along)

        edge += outward * (TICK_POINTS + 1) * point
        label, offset, gap = self.get_label_text(), formatter.get_offset(), GAP_POINTS * point
        marks = list(zip(texts, places, strict=True))
        if along:
            side, edge = (1 - outward) / 2, edge + outward * gap
            sizes = [pen.write(text, (edge, place), (side, 0.5))[0] for text, place in marks]
            edge += outward * (max(sizes, default=0) + gap)
            pen.write(label, (edge, (box.y0 + box.y1) / 2), (side, 0.5), 90)
            pen.write(offset, (box.x0, box.y1), (0, 0))
        else:
            side, angle = (1.0, 30) if self.slanted else (0.5, 0)
            sizes = [pen.write(text, (place, edge), (side, 1), angle)[1] for text, place in marks]
            edge -= max(sizes, default=0)
            pen.write(label, ((box.x0 + box.x1) / 2, edge), (0.5, 1))
            pen.write(offset, (box.x1, edge), (1, 1))


class _QuickX(_QuickAxis, XAxis):
    pass


class _QuickY(_QuickAxis, YAxis):
    pass


class Panel(Axes):
    """Axes whose ticks are drawn directly."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        for spine in self.spines.values():
            spine.set_position(("outward", 0))  # which making a tick would have done

    def _init_axis(self) -> None:
        """Make the two axes. This is the hook that matplotlib's own projections use."""
        self.xaxis, self.yaxis = _QuickX(self, clear=False), _QuickY(self, clear=False)
        for side, spine in self.spines.items():
            spine.register_axis(self.yaxis if side in ("left", "right") else self.xaxis)


class _Pen:
    """Black lines and text, at places in pixels from the figure's lower left corner."""

    def __init__(self, renderer: Any) -> None:
        self._renderer, self._style = renderer, renderer.new_gc()
        self._style.set_linewidth(0.8)

    def ticks(self, places: Any, start: float, end: float, along: int) -> None:
        """Draw a line from `start` to `end` at each place along x (0) or y (1)."""
        if len(places):
            points = np.c_[np.repeat(places, 2), np.tile([start, end], len(places))]
            codes = [Path.MOVETO, Path.LINETO] * len(places)
            path = Path(points[:, ::-1] if along else points, codes)
            self._renderer.draw_path(self._style, path, IdentityTransform())

    def write(
        self, text: str, place: tuple[float, float], anchor: tuple[float, float], angle: int = 0
    ) -> tuple[int, int]:
        """Write `text`, and return its width and height.

        `anchor` is the point of the text's box that goes at `place`, as shares of the box.
        """
        if not text:
            return 0, 0
        pixels = _stamp(text, families(), self._renderer.dpi, angle)
        height, width = pixels.shape[:2]
        x, y = round(place[0] - anchor[0] * width), round(place[1] - anchor[1] * height)
        self._renderer.draw_image(self._style, x, y, pixels)
        return width, height


@functools.lru_cache(maxsize=1024)
def _stamp(text: str, fonts: tuple[str, ...], dpi: float, angle: int) -> Array:
    """A line of text as RGBA pixels, bottom row first. Most texts recur, and are slow to set."""
    size = FONT_POINTS * dpi / 72
    width, height = int(1.5 * size * (len(text) + 1)), int(1.4 * size)
    layout: Any = RendererAgg(width, height, dpi)  # type: ignore[no-untyped-call]
    font = FontProperties(family=list(fonts), size=FONT_POINTS)
    layout.draw_text(layout.new_gc(), 2, round(1.05 * size), text, font, 0)
    pixels = np.asarray(layout.buffer_rgba())
    inked = np.flatnonzero(pixels[..., 3].any(axis=0))
    image = Image.fromarray(pixels[:, inked[0] : inked[-1] + 1] if inked.size else pixels)
    return np.array(image.rotate(angle, Image.Resampling.BICUBIC, expand=True))[::-1].copy()
