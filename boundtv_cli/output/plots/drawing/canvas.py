"""Ordinary matplotlib figures with one look, drawn without a display and without pyplot.

Every figure is made by `drawing` and written by `FigureLayout.save`. Panels have sizes and margins
in inches, so a map keeps equal scales on both axes without a layout engine. The saved picture is
cropped or widened to whatever was drawn. Its heading and its files are set by `presenting`.
"""

import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple, get_args

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, ScalarFormatter

from boundtv_cli.config.schema import Output
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.choices import FigureForm
from boundtv_cli.core.text import number, numbers
from boundtv_cli.output.plots.drawing.colours import ORANGE, ColourScale
from boundtv_cli.output.plots.drawing.fonts import apply_fallbacks, drawable
from boundtv_cli.output.reservoirs import reservoir_title
from boundtv_cli.problem.summary import Summary, period_of

KILOMETRES_FROM = 5000.0
"""An axis that spans this many metres is labelled in kilometres. A judgement."""
MOST_SHAPES = 1000
"""More dots or corners than this go into a PDF or SVG as an image. A judgement."""

STYLE: dict[Any, Any] = {
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # a stated place spares matplotlib from measuring the whole panel
    "date.converter": "concise",
    "font.size": 9,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # this and the next keep text as text in a vector file
    "svg.fonttype": "none",
    "text.hinting": "no_hinting",
    "text.parse_math": False,  # a $ in a user's text is a $
    "timezone": "UTC",
}
"""Where the figures differ from matplotlib's defaults."""

_presented: ContextVar[Summary] = ContextVar("presented")


@contextmanager
def presenting(summary: Summary) -> Iterator[None]:
    """Head and save this block's figures by `title`, `period`, `status`, `figures` and `dpi`.

    A reservoir's `name` heads them too. A key that is absent stays as an outer block has it.
    """
    token = _presented.set(_presented.get({}) | summary)
    try:
        yield
    finally:
        _presented.reset(token)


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
        self._title, self._summary = title, _presented.get({})
        self.figure = Figure((self._width, self._height), self._summary.get("dpi", Output.dpi))
        FigureCanvasAgg(self.figure)  # which measures text

    def panel(self, down: int = 0, across: int = 0, **options: Any) -> Axes:
        """Make the panel in this row and column."""
        left = sum(map(sum, self._columns[:across])) + self._columns[across].before
        top = sum(map(sum, self._rows[:down])) + self._rows[down].before
        width, height = self._columns[across].size, self._rows[down].size
        inches = left, self._height - top - height, width, height
        shares = np.divide(inches, (self._width, self._height, self._width, self._height))
        return self.figure.add_axes(tuple(shares), **options)

    def colour_bar(self, axes: Axes, scale: ColourScale, label: str, *shown: Array) -> Axes:
        """Put a colour bar to the right of a panel, and return the bar's own axes.

        The bar ends in a point where any of the values `shown` lie beyond it.
        """
        box = axes.get_position(original=True)
        place = box.x1 + 0.12 / self._width, box.y0, 0.13 / self._width, box.height
        bar = self.figure.add_axes(place)
        colours = ScalarMappable(Normalize(scale.low, scale.high), scale.name)
        below = any((values < scale.low).any() for values in shown)
        above = any((values > scale.high).any() for values in shown)
        ends = [["neither", "max"], ["min", "both"]][below][above]
        self.figure.colorbar(colours, cax=bar, label=label, extend=ends)
        number_axis(bar.yaxis, 6)
        return bar

    def add_to_legend(self, label: str, handle: Artist | None = None, **style: Any) -> None:
        """Add an entry to the legend: a `handle`, or a line of this style."""
        if label not in self._legend:
            self._legend[label] = handle or Line2D([], [], **style)

    def save(self, path: Path) -> None:
        """Finish the figure, and write it in each form presented, or else as `path` names."""
        self._draw_legend()
        apply_fallbacks(self.figure)
        self._draw_heading()
        for axes in self.figure.axes:
            _finish_panel(axes)
        box = self.figure.get_tightbbox().padded(0.1)
        for form in get_args(FigureForm):
            if form in self._summary.get("figures", [path.suffix[1:]]):
                self.figure.savefig(path.with_suffix(f".{form}"), bbox_inches=box)

    def _draw_heading(self) -> None:
        """Stack the figure's subject, any warning, the period and the title above the panels."""
        summary, bottom = self._summary, 1.0
        unfinished = summary.get("status", "converged") != "converged"
        lines: list[tuple[str, dict[str, Any]]] = [
            (self._title, {"size": 11}),
            (drawable(reservoir_title(summary), 80), {"size": 12}),
            ("Provisional: the run did not finish" if unfinished else "", {"color": ORANGE}),
            (period_of(summary), {}),
            (drawable(summary.get("title", ""), 300), {"size": 13}),
        ]
        for words, style in lines:
            if words:
                text = self.figure.text(0.5, bottom, words, ha="center", va="bottom", **style)
                apply_fallbacks(text)
                _wrap(text, 0.95 * self.figure.bbox.width)
                bottom = text.get_window_extent().y1 / self.figure.bbox.height + 0.05 / self._height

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


def _wrap(text: Text, pixels: float) -> None:
    """Break a text into lines that are at most this wide."""
    words = text.get_text()
    letters = len(words)
    while (width := text.get_window_extent().width) > pixels and letters > 1:
        letters = max(1, int(letters * min(0.95, pixels / width)))
        text.set_text(textwrap.fill(words, letters))


def _finish_panel(axes: Axes) -> None:
    """Fit a panel's title to its width, space its ticks, and keep its vector form small."""
    room = axes.bbox.width + 0.4 * axes.figure.dpi
    crowding = axes.title.get_window_extent().width / room
    axes.title.set_fontsize(float(axes.title.get_fontsize()) / max(1, crowding))
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_visible():
            _format_ticks(axis)
            _thin_ticks(axis)
    for line in axes.lines:
        line.set_rasterized(line.get_linestyle() == "None" and len(line.get_path()) > MOST_SHAPES)
    for shapes in axes.collections:
        count = max(np.size(shapes.get_offsets()) // 2, sum(map(len, shapes.get_paths())))
        shapes.set_rasterized(count > MOST_SHAPES)


def _format_ticks(axis: Axis) -> None:
    """Fix the ticks that are in view, and write plain numbers in one form."""
    ticks, (low, high) = np.array(axis.get_majorticklocs()), sorted(axis.get_view_interval())
    slack = 1e-9 * (high - low)
    ticks = ticks[(low - slack <= ticks) & (ticks <= high + slack)]
    axis.set_ticks(ticks)
    if isinstance(axis.get_major_formatter(), ScalarFormatter):
        texts = dict(zip(ticks, numbers(ticks, 10), strict=True))
        axis.set_major_formatter(lambda value, _: texts[value].replace("-", "−"))


def _thin_ticks(axis: Axis) -> None:
    """Drop ticks whose labels would touch their neighbours, or stick out beyond the panel."""
    labels = axis.get_majorticklabels()
    if len(labels) < 2 or labels[0].get_rotation():
        return
    vertical, inch = axis is axis.axes.yaxis, axis.axes.figure.dpi
    boxes = [text.get_window_extent() for text in labels]
    crowding = max(box.width for box in boxes) / (0.75 * inch)
    if vertical and crowding > 1:
        axis.set_tick_params(labelsize=STYLE["font.size"] / crowding)  # to fit the column's margin
    # Where each label begins and ends along the axis, and how far labels may go, in pixels.
    first, last = np.transpose([box.get_points()[:, int(vertical)] for box in boxes])
    start, stop = axis.axes.bbox.padded(0.18 * inch).get_points()[:, int(vertical)]
    room = np.max(last - first) + (0.02 if vertical else 0.12) * inch
    step = math.ceil(room / np.abs(np.diff(first + last) / 2).min())
    inner = np.array(axis.get_majorticklocs())[(first > start) & (last < stop)]
    choices = (inner[offset::step] for offset in range(step))
    axis.set_ticks(max(choices, key=lambda kept: (len(kept), 0 in kept)))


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


def label_edges(panels: Sequence[Axes], across: int) -> None:
    """In rows of `across` panels, show only the y axes at the left and the x axes at the foot."""
    for index, axes in enumerate(panels):
        axes.yaxis.set_visible(index % across == 0)
        axes.xaxis.set_visible(index + across >= len(panels))


def panel_inches(axes: Axes) -> tuple[float, float]:
    """The width and the height of a panel."""
    return axes.bbox.width / axes.figure.dpi, axes.bbox.height / axes.figure.dpi


def spread_indices(count: int, most: int) -> Array:
    """At most `most` indices below `count`, evenly spread, with the first and the last."""
    return np.linspace(0, count - 1, min(most, count)).round().astype(np.intp)


def axis_label(quantity: str, unit: str) -> str:
    """An axis label, such as "pressure change (MPa)"."""
    return drawable(f"{quantity} ({unit})" if unit else quantity)


def number_axis(axis: Axis, most: int) -> None:
    """Give an axis at most `most` + 1 round ticks."""
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10]))


def distance_axis(axis: Axis, name: str, span: float, most: int = 8) -> None:
    """Label an axis of metres in the unit that suits `span`."""
    metres, unit = (1000.0, "km") if span >= KILOMETRES_FROM else (1.0, "m")
    number_axis(axis, most)
    axis.set_major_formatter(lambda value, _: f"{value / metres + 0.0:.10g}".replace("-", "−"))
    axis.set_label_text(f"{name} ({unit})")


def log_if_wide(axes: Axes, name: str = "y") -> None:
    """Give the x or y axis a log scale if its values are positive and span more than a decade."""
    low, high = getattr(axes.dataLim, f"interval{name}")
    if 0 < 10 * low < high:
        axes.set(**{f"{name}scale": "log"})
        axis = getattr(axes, f"{name}axis")
        axis.set_major_locator(LogLocator(subs=(1, 3) if high < 300 * low else (1,), numticks=7))
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter(lambda value, _: number(value).replace("-", "−"))
