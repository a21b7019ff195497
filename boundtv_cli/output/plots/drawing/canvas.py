"""Figures with one look, drawn without a display and without pyplot.

Every panel has a size and margins in inches that are known beforehand, so a figure is drawn once.
Matplotlib's layout engines measure every label several times over, which takes longer than a
small inversion. Spare white space is cut off the finished image.
"""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator, NullLocator
from PIL import Image

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.text import number
from boundtv_cli.output.plots.drawing.colours import ColourScale
from boundtv_cli.output.plots.drawing.fonts import FAMILY, apply_fallbacks, drawable
from boundtv_cli.output.plots.drawing.panel import FONT_POINTS, Panel

DPI = 110  # of every picture: sharp on a screen, and quick to encode; a judgement
KEY_INCHES = 1.3
"""Room below the panels for the key. What it does not use is cut off."""
SPARE_INCHES = 0.3
"""Room on either side for unusually long labels. It too is cut off."""
BORDER_PIXELS = 10  # of white around a picture
KILOMETRES_FROM = 5000.0
"""An axis that spans this many metres is labelled in kilometres. A judgement."""

STYLE: dict[str, Any] = {
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # a stated place spares matplotlib from measuring the whole panel
    "date.converter": "concise",
    "font.family": FAMILY,
    "font.size": FONT_POINTS,
    "legend.frameon": False,
    "text.hinting": "no_hinting",
    "text.parse_math": False,  # a $ in a user's text is a $
}


class Span(NamedTuple):
    """A column or a row of panels, in inches: its size, and the margins before and after it.

    Columns run to the right and rows run down. The margins hold the labels and any colour bar.
    """

    size: float
    before: float
    after: float


def column(width: float, *, labels: bool = True, bar: bool = False) -> Span:
    """A column of panels, with room for the y axis's labels and a colour bar if it has them."""
    return Span(width, 0.85 if labels else 0.08, 0.95 if bar else 0.12)


def row(height: float, *, labels: bool = True, title_lines: int = 1) -> Span:
    """A row of panels, with room for their titles, and for the x axis's labels if it has them."""
    return Span(height, 0.16 + 0.18 * title_lines, 0.5 if labels else 0.05)


class FigureLayout:
    """A figure with a table of panels, and one key below them for all that is labelled."""

    def __init__(self, columns: Sequence[Span], rows: Sequence[Span], title: str) -> None:
        self._columns, self._rows = columns, rows
        self._top = 0.35 if title else 0.0
        self._width = sum(map(sum, columns)) + 2 * SPARE_INCHES
        self._height = self._top + sum(map(sum, rows)) + KEY_INCHES
        self._key: dict[str, Artist] = {}
        self.figure = Figure(figsize=(self._width, self._height), dpi=DPI)
        if title:
            self.figure.suptitle(title, y=1 - 0.1 / self._height, fontsize=11)

    def panel(self, down: int = 0, across: int = 0, **options: Any) -> Axes:
        """Make the panel in this row and column."""
        left = SPARE_INCHES + sum(map(sum, self._columns[:across])) + self._columns[across].before
        top = self._top + sum(map(sum, self._rows[:down])) + self._rows[down].before
        width, height = self._columns[across].size, self._rows[down].size
        box = left, self._height - top - height, width, height
        scaled = np.divide(box, (self._width, self._height) * 2)
        return self.figure.add_axes(Panel(self.figure, tuple(scaled), **options))

    def colour_bar(self, axes: Axes, scale: ColourScale, label: str) -> Axes:
        """Put a colour bar to the right of a panel."""
        box = axes.get_position(original=True)
        place = box.x1 + 0.12 / self._width, box.y0, 0.13 / self._width, box.height
        bar = self.figure.add_axes(Panel(self.figure, place))
        shades = scale.colour(np.linspace(scale.low, scale.high, 256)[:, None])
        extent = 0, 1, scale.low, scale.high
        bar.imshow(shades, extent=extent, origin="lower", aspect="auto", interpolation="none")
        bar.xaxis.set_visible(False)
        bar.yaxis.set_label_position("right")
        number_axis(bar.yaxis, scale.low, scale.high, 6)
        bar.set_ylabel(label)
        return bar

    def add_to_legend(self, label: str, handle: Artist | None = None, **style: Any) -> None:
        """Add an entry to the key: a `handle`, or a line of this style."""
        if label not in self._key:
            self._key[label] = handle or Line2D([], [], **style)

    def save(self, path: Path) -> None:
        """Add the key, draw the figure, and write it as a PNG without its spare white space."""
        self._add_key()
        apply_fallbacks(self.figure)
        canvas: Any = FigureCanvasAgg(self.figure)
        canvas.draw()
        pixels = np.asarray(canvas.buffer_rgba())
        inked = pixels.view(np.uint32)[..., 0] != 0xFFFFFFFF
        (top, bottom), (left, right) = (
            np.clip(np.flatnonzero(used)[[0, -1]] + [-BORDER_PIXELS, BORDER_PIXELS], 0, len(used))
            for used in (inked.any(axis=1), inked.any(axis=0))
        )
        image = Image.fromarray(pixels).crop((left, top, right, bottom)).convert("RGB")
        image.save(path, "png", compress_level=1, dpi=(DPI, DPI))

    def _add_key(self) -> None:
        entries: dict[str, Artist] = {}
        for axes in self.figure.axes:
            if axes.get_legend() is None:
                handles, labels = axes.get_legend_handles_labels()
                entries |= dict(zip(labels, handles, strict=True))
        if entries := entries | self._key:
            inches = 0.6 + 0.068 * float(np.mean(sorted(map(len, entries))[len(entries) // 2 :]))
            lines = math.ceil(len(entries) / max(1, int((self._width - SPARE_INCHES) / inches)))
            self.figure.legend(
                list(entries.values()),
                list(entries),
                loc="upper center",
                bbox_to_anchor=(0.5, (KEY_INCHES + 0.05) / self._height),
                ncols=math.ceil(len(entries) / lines),
                columnspacing=1.4,
            )


@contextmanager
def drawing(
    path: Path, columns: Sequence[Span], rows: Sequence[Span], title: str = ""
) -> Iterator[FigureLayout]:
    """Yield a layout, and then save it. The user's matplotlibrc is ignored."""
    current: Any = matplotlib.rcParams
    defaults: Any = matplotlib.rcParamsDefault
    reset = {k: defaults[k] for k in defaults if "backend" not in k and current[k] != defaults[k]}
    settings: Any = reset | STYLE
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        layout = FigureLayout(columns, rows, title)
        yield layout
        layout.save(path)


def spread_indices(count: int, most: int) -> Array:
    """At most `most` indices below `count`, evenly spread, with the first and the last."""
    return np.linspace(0, count - 1, min(most, count)).round().astype(np.intp)


def axis_label(quantity: str, unit: str) -> str:
    """An axis label, such as "pressure change (MPa)"."""
    return drawable(f"{quantity} ({unit})" if unit else quantity)


def number_axis(axis: Axis, low: float, high: float, most: int) -> None:
    """Give an axis from `low` to `high` at most `most` + 1 round ticks."""
    ticks = np.asarray(MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high))
    slack = 1e-9 * (high - low)
    axis.set_major_locator(
        FixedLocator(list(ticks[(ticks >= low - slack) & (ticks <= high + slack)]))
    )
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick_text(value)))


def distance_axis(axis: Axis, name: str, span: float, most: int = 8) -> None:
    """Label an axis of metres, once its limits are set, in the unit that suits `span`."""
    metres, unit = (1000.0, "km") if span >= KILOMETRES_FROM else (1.0, "m")
    low, high = sorted(axis.get_view_interval())
    number_axis(axis, low, high, most)
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value / metres + 0.0:.10g}".replace("-", "−"))
    )
    axis.set_label_text(f"{name} ({unit})")


def log_if_wide(axes: Axes, name: str = "y") -> None:
    """Give the x or y axis a log scale if its values are positive and span more than a decade.

    The ticks read 1e-4: a raised exponent would need matplotlib's slow mathematical typesetting.
    """
    low, high = getattr(axes.dataLim, f"interval{name}")
    if 0 < 10 * low < high:
        axes.set(**{f"{name}scale": "log"})
        axis = getattr(axes, f"{name}axis")
        axis.set_major_locator(LogLocator(subs=(1, 3) if high < 300 * low else (1,), numticks=7))
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter(FuncFormatter(lambda value, _: _tick_text(value)))


def _tick_text(value: float) -> str:
    return number(value, digits=6).replace("-", "−")
