"""Notes and warnings on what a table holds besides the columns that were read.

Every unused column is listed in a note. One that could change what the values mean, going by its
header and its cells, is named in a warning too. `_CHECKS` lists the reasons to warn.
"""

import re
from collections.abc import Callable
from functools import cached_property

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.parsing.decoding import fold
from boundtv_cli.core.parsing.numbers import parse_number
from boundtv_cli.core.units import parse_unit
from boundtv_cli.readers.points import Points, ReadOptions
from boundtv_cli.readers.raster import gaps
from boundtv_cli.readers.tables import contents
from boundtv_cli.readers.tables.layout import is_gap
from boundtv_cli.readers.tables.names import ERROR, is_rate
from boundtv_cli.readers.tables.table import Table

_FLAG = (
    ".*(flag|status)|quality|qc|qa|(is)?(valid|ok|good|bad|outlier|stable|active)|used?|keep"
    "|(reject|accept|mask|ignore|exclude|include)(e?d)?"
)
_REMARK = "remarks?|comments?|notes?|description|condition|opmerking(en)?|bemerkung(en)?"
_TROUBLE = re.compile(
    r"(?<!not )\b(destr|disturb|reset|re-set|replac|rebuilt|damag|unstable|moved|relocat|outlier"
    r"|reject|suspect|unreliab|doubtful|bad\b|blunder|do not use|offset|antenna change)"
)
_SOLUTIONS = {"final", "repro", "rapid", "suppl", "suppf"}  # of GNSS orbits; all are usable
_COMPONENT = "comp(onent)?|direction|axis|channel|parameter|variable|quantity"
_VERTICAL = r"u|z|h|dh|up(ward)?|vert(ical)?|uplift|height|(vertical )?displacement|value"
_TRACK = "track|(rel(ative)?)?orbit|pass|geometry|satellite|(orbit|flight)direction"
_FRAME = "(vertical|height|horizontal)?datum|(reference)?frame|(utm)?zone|ref(erence)?(station|bm)?"
_CRS = "crs|epsg|srid|projection"
_FACTOR = "scale|factor|scalefactor|multiplier|sign|gain"
_CORRECTION = ".*correction|offset|bias"
_NOISE = f"weights?|wt|var(iance)?|rmse?|precision|accuracy|({ERROR}).{{0,12}}|.{{0,16}}({ERROR})"
_DOWNWARD = re.compile(
    r"positive\W+(values\W+)?(is\W+|are\W+|means?\W+|indicates?\W+|for\W+)?"
    r"(down|subsid|settle|away)|(down\w*|subsidence|settlement)\W+(is\W+)?positive"
)
_DEPTH = ".*(depth|tvd).*|(gauge)?md"
_NOT_VERTICAL = f"{ERROR}|^s[ve]|cor|rho|cov|hor|speed|^(height|elev|lat|lon)|^v?[xyen]$|east|north"
_DEPTH_MARGIN = 0.2  # in depths, how far above or below the reservoir a gauge may hang
_MAX_LISTED = 12  # names in one message
_MAX_CATEGORIES = 8  # a column with more distinct values than this is a measurement, not a flag


def report_unused(points: Points, options: ReadOptions, roles: dict[str, int]) -> None:
    """List the columns of a table that have none of `roles`, and warn of any that could matter."""
    table = points.table
    assert table is not None
    labels = [table.label(n) for n in points.unused_columns]
    if labels:
        more = f" and {len(labels) - _MAX_LISTED:,} more" if len(labels) > _MAX_LISTED else ""
        points.notes.append(f"not used: {', '.join(labels[:_MAX_LISTED])}{more}")
    if not options.need_values:
        return
    for n in points.unused_columns[:200]:
        if reason := _reason_to_warn(_Column(table, n, roles), points, options):
            label = table.label(n).removeprefix("column ")
            points.warn("unused-content", f"its column {label} was not used, but {reason}.")
    _warn_if_unit_vector(points, options, table)
    _warn_if_title_states_unit(points, options, fold(table.preamble))
    _warn_if_title_states_sign(points, options, fold(table.preamble))


class _Column:
    """An unused column, whose cells are read only if a check asks for them."""

    def __init__(self, table: Table, index: int, roles: dict[str, int]) -> None:
        self.table, self.index, self.stem = table, index, table.stems[index]
        self.roles = roles
        """The columns that were used."""

    @property
    def numbers(self) -> Array:
        """A sample of its numbers, without gaps."""
        values = self.table.sample_numbers(self.index)
        return values[~gaps(values)]

    @cached_property
    def cells(self) -> Array:
        return self.table.texts(self.index)

    @cached_property
    def distinct(self) -> list[str]:
        """Its distinct texts in lower case, with "" for every kind of gap."""
        texts = np.unique(self.cells)[:1000]
        return list(dict.fromkeys("" if is_gap(text) else fold(text) for text in texts))

    @property
    def stated(self) -> list[str]:
        """Its distinct texts other than gaps."""
        return list(filter(None, self.distinct))

    @property
    def shown(self) -> str:
        """The first few of its texts, for a message."""
        shown = ", ".join(repr(text[:30]) for text in self.stated[:4])
        return f"{shown}, ..." if len(self.stated) > 4 else shown


def _reason_to_warn(column: _Column, points: Points, options: ReadOptions) -> str | None:
    """What the first check to object says. It ends the sentence "... was not used, but"."""
    if re.fullmatch(_NOISE, column.stem) and not column.stem.startswith("sign"):
        return _unused_accuracy(column, points, options)
    checks = (check for names, check in _CHECKS if re.fullmatch(names, column.stem))
    return next(filter(None, (check(column, points, options) for check in checks)), None)


def _unused_accuracy(column: _Column, points: Points, options: ReadOptions) -> str | None:
    spec, stack = options.spec, points.stack
    weighted = points.sigma_roles or (stack and (stack.read_sigma or is_rate(column.stem)))
    chosen = isinstance(spec.sigma, float) or spec.covariance or "sigma" in (spec.columns or {})
    if weighted or chosen or column.index in column.table.text_columns:
        return None
    return (
        "seems to give the accuracy, so every value has the same weight. If it is a "
        f"standard deviation, name it in {options.key('columns.sigma')}; or set sigma"
    )


def _disturbed_rows(column: _Column, points: Points, options: ReadOptions) -> str | None:
    cells = column.cells
    remarks = [cell for cell in np.unique(cells)[:1000] if _TROUBLE.search(fold(cell))]
    rows = np.isin(cells, remarks)
    if points.stack:  # a destroyed benchmark's later cells are empty, and its earlier ones good
        rows &= np.char.find(np.char.lower(cells), "destr") < 0
    else:
        rows &= ~points.without_value()
    if not rows.any():
        return None
    first = int(rows.argmax())
    others = f", and the like on {rows.sum() - 1:,} more" if rows.sum() > 1 else ""
    return (
        f"says {str(cells[first])[:40]!r} on {points.where(first)}{others}. Remove such rows; give "
        f"a benchmark that was reset a new name{options.and_free_datums}; or set misfit: huber"
    )


def _flagged_rows(column: _Column, _points: Points, _options: ReadOptions) -> str | None:
    if not 1 < len(column.distinct) <= _MAX_CATEGORIES or set(column.stated) <= _SOLUTIONS:
        return None
    return f"marks rows as {column.shown}, and all were used alike. Remove those that it rejects"


def _other_components(column: _Column, points: Points, options: ReadOptions) -> str | None:
    direction = points.traits.direction
    if len(column.stated) > 1:
        harmless = direction == "look" and bool({"look_up", "incidence"} & points.columns.keys())
    else:
        harmless = direction != "vertical" or all(re.fullmatch(_VERTICAL, t) for t in column.stated)
    if harmless:
        return None
    return (
        f"holds {column.shown}, and every row was read as {points.kind}. Give each component its "
        f"own column or file, and check {options.key('kind')}"
    )


def _several_tracks(column: _Column, _points: Points, options: ReadOptions) -> str | None:
    if not 1 < len(column.stated) <= _MAX_CATEGORIES or not options.has_look:
        return None
    key = options.key("look")
    return f"holds {column.shown}, and one {key} served all. Make a set of each track"


def _several_frames(column: _Column, _points: Points, _options: ReadOptions) -> str | None:
    if not 1 < len(column.stated) <= _MAX_CATEGORIES:
        return None
    return (
        f"holds {column.shown}, and the rows were taken as comparable. Bring them to one of these"
    )


def _other_projection(column: _Column, points: Points, options: ReadOptions) -> str | None:
    if not column.stated or options.spec.crs or points.crs or not options.reservoir.crs:
        return None
    if column.stated[0].removeprefix("epsg:") == fold(options.reservoir.crs).removeprefix("epsg:"):
        return None
    return f"holds {column.shown}, and x and y were read in reservoir.crs. Set {options.key('crs')}"


def _unapplied_correction(column: _Column, _points: Points, _options: ReadOptions) -> str | None:
    neutral = 1 if re.fullmatch(_FACTOR, column.stem) else 0
    if all(parse_number(text) == neutral for text in column.stated):
        return None
    return f"holds {column.shown}. Apply it to the values, if that has not been done"


def _unapplied_unit(column: _Column, _points: Points, options: ReadOptions) -> str | None:
    if not column.stated or options.spec.unit:
        return None
    return f"holds {column.shown}. Check {options.key('unit')}"


def _unapplied_sign(column: _Column, points: Points, _options: ReadOptions) -> str | None:
    is_text = column.index in column.table.text_columns
    signs = set(column.table.sample(column.index) if is_text else column.numbers)
    if signs not in ({"+", "-"}, {1, -1}) or points.stack:
        return None
    return None if (points.values < 0).any() else "holds the signs that the values lack. Apply them"


def _radar_geometry(column: _Column, points: Points, options: ReadOptions) -> str | None:
    places = [column.roles[role] for role in ("x", "y", "lon", "lat") if role in column.roles]
    if options.spec.kind or points.traits.direction != "vertical":
        return None
    is_line = column.stem == "azimuth" and "range" in column.table.stems
    if not is_line and not contents.looks_like_incidence(column.table, column.index, places):
        return None
    return (
        f"looks like a radar's {'image line' if is_line else 'incidence'}, and the motion was read "
        f"as vertical. If it is along the line of sight, set {options.key('look')}; if not, set "
        "kind: uplift"
    )


def _vertical_motion(column: _Column, points: Points, options: ReadOptions) -> str | None:
    if points.traits.direction != "axes" or "up" in points.components or points.stack:
        return None
    if "up" in (options.spec.columns or {}) or re.search(_NOT_VERTICAL, column.stem):
        return None
    unit = column.table.headers[column.index].unit
    follows = column.index == column.roles[points.components[-1]] + 1
    is_alike = follows or (unit and unit.quantity == "length")
    if not (is_rate(column.stem, unit) or (is_alike and (column.numbers < 0).any())):
        return None
    return f"may be the vertical motion. Set {options.key('columns.up')} to it, or to none"


def _other_depth(column: _Column, points: Points, options: ReadOptions) -> str | None:
    reservoir = options.reservoir
    unit = column.table.headers[column.index].unit or parse_unit(options.spec.length_unit or "m")
    depths = column.numbers * (unit.factor if unit else 1)
    # A positive elevation is the wellhead's.
    depths = np.abs(depths) if re.fullmatch(_DEPTH, column.stem) else -depths[depths < -100]
    if points.traits.is_gauge:
        off, relief = depths - reservoir.depth, reservoir.depth - reservoir.top
        off = np.minimum(off, 0) if re.search("md|measured", column.stem) else off
        wrong = np.abs(off) > _DEPTH_MARGIN * reservoir.depth + 2 * relief
        cure = (
            f"the reservoir lies at {reservoir.depth:,.0f} m. Every gauge is taken to read the "
            "reservoir: leave out any that is in another layer"
        )
    elif "z" not in points.columns and options.spec.elevation is None:
        wrong = (depths > _DEPTH_MARGIN / 4 * reservoir.depth) & (depths < 0.9 * reservoir.top)
        cure = f"all were put at z = 0. Give a column z, positive up, or {options.key('elevation')}"
    else:
        return None
    return f"puts a station {depths[wrong][0]:,.0f} m deep, and {cure}" if wrong.any() else None


_CHECKS: tuple[tuple[str, Callable[[_Column, Points, ReadOptions], str | None]], ...] = (
    (f"{_REMARK}|{_FLAG}", _disturbed_rows),
    (_FLAG, _flagged_rows),
    (_COMPONENT, _other_components),
    (_TRACK, _several_tracks),
    (f"{_FRAME}|{_CRS}", _several_frames),
    (_CRS, _other_projection),
    (f"{_FACTOR}|{_CORRECTION}", _unapplied_correction),
    ("units?", _unapplied_unit),
    (f"{_DEPTH}|z|elev|elevation", _other_depth),
    (".*", _unapplied_sign),
    (".*", _radar_geometry),
    (".*", _vertical_motion),
)
"""Each check, after the headers that it applies to. It returns its reason to warn, or None."""


def _warn_if_unit_vector(points: Points, options: ReadOptions, table: Table) -> None:
    """Warn of what may be a line of sight, beside motion that was read as vertical."""
    if points.traits.direction != "vertical":
        return
    if columns := contents.find_look_vector(table, points.unused_columns)[0]:
        points.warn(
            "assumed-direction",
            f"{', '.join(map(table.label, columns))} make a unit vector, but the motion was read "
            "as vertical. If it is along that line of sight, name the vector from the ground up to "
            f"the satellite in {options.key('columns')}: look_east, look_north and look_up.",
        )


def _warn_if_title_states_unit(points: Points, options: ReadOptions, title: str) -> None:
    """Warn if the values' unit is stated only in the text above the table."""
    if options.spec.unit or any(header.unit for header in points.value_headers):
        return
    quantity = points.traits.measurand.unit.quantity
    for word in re.findall(r"(?<![\w/.:-])(?<!\d )[^\W\d]{2,14}(?:/[a-z]+)?(?![\w/-])", title):
        unit = parse_unit(word) if word not in ("in", "km", "mi", "pa", "deg") else None
        if unit and unit.quantity == quantity and (unit.factor != 1 or unit.per_year):
            points.warn(
                "assumed-unit",
                f"the text above its table speaks of {word}, but the header of the values "
                f"states no unit. Set {options.key('unit')}.",
            )
            return


def _warn_if_title_states_sign(points: Points, options: ReadOptions, title: str) -> None:
    """Warn if the text above the table says that downward motion is positive."""
    found = _DOWNWARD.search(title)
    if found and options.spec.sign == 1 and "negative" not in title[: found.start()][-30:]:
        points.warn(
            "assumed-sign",
            f"the text above its table says {found[0]!r}, but uplift and motion toward the "
            f"satellite are positive here. Set {options.key('sign')}: -1.",
        )
