"""Ordinary matplotlib figures with one look, drawn without a display and without pyplot.

Every figure is made by `drawing` and written by `FigureLayout.save`. Panels have sizes and margins
in inches, so a map keeps equal scales on both axes without a layout engine. The saved picture is
cropped or widened to whatever was drawn.
"""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator, NullLocator

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.text import number
from boundtv_cli.output.plots.drawing.colours import ColourScale
from boundtv_cli.output.plots.drawing.fonts import FAMILY, apply_fallbacks, drawable

KILOMETRES_FROM = 5000.0
"""An axis that spans this many metres is labelled in kilometres. A judgement."""

STYLE: dict[Any, Any] = {
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # a stated place spares matplotlib from measuring the whole panel
    "date.converter": "concise",
    "figure.dpi": 110,
    "font.family": FAMILY,
    "font.size": 9,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # this and the next keep text as text in a vector file
    "svg.fonttype": "none",
    "text.hinting": "no_hinting",
    "text.parse_math": False,  # a $ in a user's text is a $
    "timezone": "UTC",
}
"""Where the figures differ from matplotlib's defaults."""


class Span(NamedTuple):
    """A column or a row of panels, in inches: its size, and the margins before and after it.

    Columns run to the right and rows run down. The margins hold the labels and any colour bar.
    """

    size: float
    before: float
    after: float


def column(width: float, *, labels: bool = True, bar: bool = False) -> Span:
    """A column of panels, with room for the y axis's labels and a colour bar if it has them."""
    return Span(width, 0.85 if labels else 0.28, 0.95 if bar else 0.16)


def row(height: float, *, labels: bool = True, title_lines: int = 1) -> Span:
    """A row of panels, with room for their titles, and for the x axis's labels if it has them."""
    return Span(height, 0.16 + 0.18 * title_lines, 0.5 if labels else 0.05)


class FigureLayout:
    """A figure with a table of panels, and one legend below them for all that is labelled."""

    def __init__(self, columns: Sequence[Span], rows: Sequence[Span], title: str) -> None:
        self._columns, self._rows = columns, rows
        self._width, self._height = sum(map(sum, columns)), sum(map(sum, rows))
        self._legend: dict[str, Artist] = {}
        self.figure = Figure(figsize=(self._width, self._height))
        if title:
            self.figure.suptitle(title, y=1, va="bottom", fontsize=11)

    def panel(self, down: int = 0, across: int = 0, **options: Any) -> Axes:
        """Make the panel in this row and column."""
        left = sum(map(sum, self._columns[:across])) + self._columns[across].before
        top = sum(map(sum, self._rows[:down])) + self._rows[down].before
        width, height = self._columns[across].size, self._rows[down].size
        inches = left, self._height - top - height, width, height
        shares = np.divide(inches, (self._width, self._height, self._width, self._height))
        return self.figure.add_axes(tuple(shares), **options)

    def colour_bar(self, axes: Axes, scale: ColourScale, label: str) -> Axes:
        """Put a colour bar to the right of a panel, and return the bar's own axes."""
        box = axes.get_position(original=True)
        place = box.x1 + 0.12 / self._width, box.y0, 0.13 / self._width, box.height
        bar = self.figure.add_axes(place)
        colours = ScalarMappable(Normalize(scale.low, scale.high), scale.name)
        self.figure.colorbar(colours, cax=bar, label=label)
        number_axis(bar.yaxis, scale.low, scale.high, 6)
        return bar

    def add_to_legend(self, label: str, handle: Artist | None = None, **style: Any) -> None:
        """Add an entry to the legend: a `handle`, or a line of this style."""
        if label not in self._legend:
            self._legend[label] = handle or Line2D([], [], **style)

    def save(self, path: Path) -> None:
        """Add the legend, and write the figure in the format that the path's suffix names."""
        self._draw_legend()
        apply_fallbacks(self.figure)
        self.figure.savefig(path, bbox_inches="tight")

    def _draw_legend(self) -> None:
        """List the labels of every panel that has no legend of its own, in as few rows as fit."""
        entries: dict[str, Artist] = {}
        for axes in self.figure.axes:
            if axes.get_legend() is None:
                handles, labels = axes.get_legend_handles_labels()
                entries |= dict(zip(labels, handles, strict=True))
        entries |= self._legend
        if not entries:
            return
        longer_half = sorted(map(len, entries))[len(entries) // 2 :]
        entry_inches = 0.6 + 0.068 * float(np.mean(longer_half))  # a handle, and its letters
        rows = math.ceil(len(entries) / max(1, int(self._width / entry_inches)))
        self.figure.legend(
            list(entries.values()),
            list(entries),
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=0,
            ncols=math.ceil(len(entries) / rows),
            columnspacing=1.4,
        )


@contextmanager
def drawing(
    path: Path, columns: Sequence[Span], rows: Sequence[Span], title: str = ""
) -> Iterator[FigureLayout]:
    """Yield an empty figure to draw on, and then save it. The user's matplotlibrc is ignored."""
    with (
        matplotlib.style.context("default"),
        matplotlib.rc_context(STYLE),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        layout = FigureLayout(columns, rows, title)
        yield layout
        layout.save(path)


def panel_inches(axes: Axes) -> tuple[float, float]:
    """The width and the height of a panel."""
    return axes.bbox.width / axes.figure.dpi, axes.bbox.height / axes.figure.dpi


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

    The ticks read 1e-4, as numbers do in the rest of the output.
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
