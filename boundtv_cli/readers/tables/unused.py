"""The account of what a table holds besides the columns that were read.

Every unused column is listed in a note. One that could change what the values mean, going by its
header and its cells, is named in a warning too.
"""

import re
from collections.abc import Iterator

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.decoding import fold
from boundtv_cli.core.numbers import parse_number
from boundtv_cli.core.units import parse_unit
from boundtv_cli.readers.points import Points, ReadOptions
from boundtv_cli.readers.tables.headers import parse_header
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
_MAX_LISTED = 12  # names in one message
_FEW = 8  # a column with more distinct values than this is a measurement, not a flag


def report_unused(points: Points, options: ReadOptions) -> None:
    """List the unused columns of a table, and warn of those that could matter."""
    table = points.table
    assert table is not None
    labels = [table.label(n) for n in points.unused_columns]
    if labels:
        more = f" and {len(labels) - _MAX_LISTED:,} more" * (len(labels) > _MAX_LISTED)
        points.notes.append(f"not used: {', '.join(labels[:_MAX_LISTED])}{more}")
    if not options.need_values:
        return
    for n in points.unused_columns[:200]:
        for doubt in _unused_column_warning(points, options, table, n):
            points.warn("unused-content", f"its column {table.label(n)} was not used, but {doubt}.")
    _warn_if_title_ignored(points, options, table)


def _unused_column_warning(
    points: Points, options: ReadOptions, table: Table, column: int
) -> Iterator[str]:
    header, spec = parse_header(table.names[column]), options.spec

    def named(*patterns: str) -> bool:
        return re.fullmatch("|".join(patterns), header.stem) is not None

    if named(_NOISE):
        weighed = any(role.startswith("sigma") for role in points.columns)
        weighed |= bool(points.stack and (points.stack.read_sigma or is_rate(header.stem)))
        chosen = isinstance(spec.sigma, float) or spec.covariance or "sigma" in (spec.columns or {})
        if not weighed and not chosen and column not in table.worded:
            yield (
                "seems to give the accuracy, so every value has the same weight. If it is a "
                f"standard deviation, name it in {options.key('columns.sigma')}; or set sigma"
            )
        return
    if not named(_FLAG, _REMARK, _COMPONENT, _TRACK, _FRAME, _CRS, _FACTOR, _CORRECTION, "units?"):
        return
    cells = table.texts(column)
    kinds = list(dict.fromkeys("" if is_gap(c) else fold(c) for c in np.unique(cells)[:1000]))
    stated = [kind for kind in kinds if kind]
    shown = ", ".join(repr(kind[:30]) for kind in stated[:4]) + ", ..." * (len(stated) > 4)
    if named(_REMARK, _FLAG) and (trouble := _trouble(points, table, cells)):
        yield (
            f"says {trouble}. Remove such rows; give a benchmark that was reset a new name, and "
            f"set {options.key('nuisance')}: station; or set misfit: huber"
        )
    elif named(_FLAG) and 1 < len(kinds) <= _FEW and not set(stated) <= _SOLUTIONS:
        yield f"marks rows as {shown}, and all were used alike. Remove those that it rejects"
    elif named(_COMPONENT) and _other_motion(points, stated):
        yield (
            f"holds {shown}, and every row was read as {points.kind}. Give each component its own "
            f"column or file, and check {options.key('kind')}"
        )
    elif named(_TRACK) and 1 < len(stated) <= _FEW and options.has_look:
        yield f"holds {shown}, and one {options.key('look')} served all. Make a set of each track"
    elif named(_FRAME, _CRS) and 1 < len(stated) <= _FEW:
        yield f"holds {shown}, and the rows were taken as comparable. Bring them to one of these"
    elif named(_CRS) and stated and not spec.crs and not points.crs and options.reservoir.crs:
        if stated[0].removeprefix("epsg:") != fold(options.reservoir.crs).removeprefix("epsg:"):
            yield f"holds {shown}, and x and y were read in reservoir.crs. Set {options.key('crs')}"
    elif named(_FACTOR, _CORRECTION):
        neutral = 1 if named(_FACTOR) else 0
        if any(parse_number(kind) != neutral for kind in stated):
            yield f"holds {shown}. Apply it to the values, if that has not been done"
    elif named("units?") and stated and not spec.unit:
        yield f"holds {shown}. Check {options.key('unit')}"


def _other_motion(points: Points, stated: list[str]) -> bool:
    if len(stated) > 1:
        return not (points.kind == "los" and {"look_up", "incidence"} & points.columns.keys())
    return points.kind == "uplift" and not all(re.fullmatch(_VERTICAL, kind) for kind in stated)


def _trouble(points: Points, table: Table, cells: Array) -> str:
    """The first remark that casts doubt on a row which has a value, and its place."""
    remarks = [cell for cell in np.unique(cells)[:1000] if _TROUBLE.search(fold(cell))]
    rows = np.isin(cells, remarks)
    if points.stack:  # a destroyed benchmark's later cells are empty, and its earlier ones good
        rows &= np.char.find(np.char.lower(cells), "destr") < 0
    else:
        rows &= ~np.isnan([points.columns[role] for role in points.components]).all(axis=0)
    if not rows.any():
        return ""
    place = table.place(int(rows.argmax())).removeprefix(f"{table.path}, ")
    others = f", and the like on {rows.sum() - 1:,} more" * int(rows.sum() > 1)
    return f"{str(cells[rows.argmax()])[:40]!r} on {place}{others}"


def _warn_if_title_ignored(points: Points, options: ReadOptions, table: Table) -> None:
    """Warn where only a title or a comment states a unit, a gap marker or a sign."""
    text, spec = fold(table.preamble), options.spec
    headers = [points.headers.get(role) for role in points.components]
    if not spec.unit and not any(header and header.unit for header in headers):
        quantity = {"tilt": "angle", "pressure": "pressure"}.get(points.kind, "length")
        for word in re.findall(r"(?<![\w/.:-])(?<!\d )[^\W\d]{2,14}(?:/[a-z]+)?(?![\w/-])", text):
            unit = parse_unit(word) if word not in ("in", "km", "mi", "pa", "deg") else None
            if unit and unit.quantity == quantity and (unit.factor != 1 or unit.per_year):
                points.warn(
                    "assumed-unit",
                    f"the text above its table speaks of {word}, but the header of the values "
                    f"states no unit. Set {options.key('unit')}.",
                )
                break
    downward = r"positive\W+(values\W+)?(is\W+|are\W+|means?\W+|indicates?\W+|for\W+)?"
    downward += r"(down|subsid|settle|away)|(down\w*|subsidence|settlement)\W+(is\W+)?positive"
    if (
        spec.sign == 1
        and (said := re.search(downward, text))
        and "negative" not in text[: said.start()][-30:]
    ):
        points.warn(
            "assumed-sign",
            f"the text above its table says {said[0]!r}, but uplift and motion toward the "
            f"satellite are positive here. Set {options.key('sign')}: -1.",
        )
