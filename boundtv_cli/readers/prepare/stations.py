"""Which rows of a table are one station, and what to do where a station has several rows.

A station is told by its name, since coordinates are revised between campaigns and a GNSS series
gives new ones every day. Without names it is told by its place. One place that is measured along
two directions, such as from two satellite tracks, counts as two stations.
"""

import difflib
import re
from collections.abc import Sequence

import numpy as np

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.parsing.decoding import fold
from boundtv_cli.core.text import counted
from boundtv_cli.readers.points import Points, ReadOptions, sigma_role
from boundtv_cli.readers.prepare.directions import direction_keys

SAME_PLACE = 1.0
"""Metres within which two rows without names are one station. A judgement: more than daily GNSS
positions scatter or ground moves, and less than benchmarks are apart."""
MAX_REVISION = 0.1
"""In depths, how far a named station's coordinates may be revised. Derived: over this distance
the uplift of a nucleus of strain changes by at most 9% of its peak."""
MANY_REPEATS = 0.25
"""The share of rows that must repeat a place before an undated table is warned of. A judgement:
loop closures and rounded coordinates repeat a few places, a second campaign nearly all."""
_MAX_CLUSTERED_PLACES = 200_000
"""Above this many, unnamed places are InSAR points, and must match exactly."""


def group_numbers(*keys: Array) -> Array:
    """Number the distinct combinations of the keys from 0, and give each row its number."""
    group = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        values, code = np.unique(key, return_inverse=True)
        group = np.unique(group * len(values) + code, return_inverse=True)[1]
    return group


def argmin_in_group(group: Array, order: Array) -> Array:
    """For each row, the row of its group at which `order` is least."""
    rows = np.lexsort((order, group))
    starts = np.flatnonzero(np.diff(group[rows], prepend=-1))
    first = np.zeros(group.max() + 1, np.int64)
    first[group[rows[starts]]] = rows[starts]
    return np.asarray(first[group])


def example_stations(points: Points, rows: Mask) -> str:
    """The names of the first few of these stations, or else the place of the first in the file."""
    if "station" not in points.columns:
        return f"the first is at {points.where(int(rows.argmax()))}"
    names = list(dict.fromkeys(map(str, points.columns["station"][rows][:1000])))
    return ", ".join([*names[:3], "..."] if len(names) > 3 else names)


def count_stations(points: Points, rows: Mask) -> int:
    """The number of stations that these rows belong to."""
    return len(np.unique(points.columns["id"][rows]))


def identify_stations(points: Points, options: ReadOptions) -> None:
    """Add the column `id`, which numbers the stations, and put each of a series at one place."""
    columns = points.columns
    if "date" not in columns and "station" not in columns:
        return
    place = group_numbers(columns["x"], columns["y"])
    label = _name_codes(columns["station"], place) if "station" in columns else None
    if "date" not in columns:
        assert label is not None
        at = columns["x"] + 1j * columns["y"]
        near = np.abs(at - at[argmin_in_group(label, place)]) <= SAME_PLACE
        columns["id"] = group_numbers(
            label, np.where(near, -1, place), *direction_keys(points, options)
        )
        return
    # Names that never recur, while places do, only number the rows.
    named = label is not None and (label.max() + 1 < len(points) or place.max() == label.max())
    if not named:
        label = _clusters(points, place)
    assert label is not None
    label = _split_namesakes(points, options, label, place, named)
    columns["id"] = group_numbers(label, *direction_keys(points, options))
    lacking = ~np.isfinite(columns["z"])
    latest = argmin_in_group(
        columns["id"], lacking * 1e7 - columns["date"].astype(float).clip(-1e6)
    )
    shift = np.hypot(columns["x"] - columns["x"][latest], columns["y"] - columns["y"][latest])
    if shift.any():
        points.notes.append(
            f"each station is put at its latest coordinates, which moves {np.sum(shift > 0):,} "
            f"rows by up to {shift.max():.2g} m"
        )
    columns |= {axis: columns[axis][latest] for axis in "xyz"}


def rows_named(points: Points, options: ReadOptions, names: Sequence[str], key: str) -> Mask:
    """The rows of the stations that the set's `key` names, in any spelling. Each must exist."""
    columns, rows = points.columns, np.zeros(len(points), bool)
    if not names:
        return rows
    if "station" not in columns:
        raise InputError(
            f"{points.path} has no station column to find {names[0]!r} in. Name one in "
            f"{options.key('columns.station')}, or remove the name from {options.key(key)}."
        )
    spellings, code = np.unique(columns["station"], return_inverse=True)
    plain = np.array([_plain_name(spelling) for spelling in spellings])
    place, date = columns["x"] + 1j * columns.get("y", 0), columns.get("date", np.zeros(len(code)))
    for name in names:
        exact, alike = (spellings == name)[code], (plain == _plain_name(name))[code]
        if not alike.any():
            near = ", ".join(difflib.get_close_matches(name, spellings[:10_000].tolist(), 5, 0))
            raise InputError(
                f"{points.path} has no station {name!r} for {options.key(key)}. Nearest: {near}."
            )
        # A spelling that is elsewhere on the same date, as 47 may be from 047, is another station.
        elsewhere = alike & np.isin(date, date[exact]) & ~np.isin(place, place[exact])
        rows |= exact | (alike & ~np.isin(code, code[elsewhere]))
    return rows


def _plain_name(name: str) -> str:
    """A name without its case, blanks, hyphens and leading zeros."""
    return re.sub(r"[\s_-]|(?<![\d.])0+(?=\d)|\.0$", "", fold(name))


def _name_codes(names: Array, place: Array) -> Array:
    """Equal numbers for spellings of one name, such as BM 012 and bm-12. Blanks go by place."""
    spellings, inverse = np.unique(names, return_inverse=True)
    plain = np.array([_plain_name(spelling) for spelling in spellings])
    code = np.unique(plain, return_inverse=True)[1][inverse]
    blank = (plain == "")[inverse]
    known = argmin_in_group(place, blank)
    return group_numbers(np.where(blank, np.where(blank[known], -1 - place, code[known]), code))


def _clusters(points: Points, place: Array) -> Array:
    """Equal numbers for places within about `SAME_PLACE`, if most rows then revisit a station."""
    x, y, date = (points.columns[role] for role in ("x", "y", "date"))
    count = place.max() + 1
    if count > _MAX_CLUSTERED_PLACES or count * len(np.unique(date)) == len(points):
        return place
    from scipy.sparse import coo_array, csgraph
    from scipy.spatial import KDTree

    # Daily positions are snapped to a coarse lattice first, so that the pairs stay few.
    snapped = np.round(np.column_stack([x, y]).clip(-1e12, 1e12) * (4 / SAME_PLACE))
    nodes, node = np.unique(snapped, axis=0, return_inverse=True)
    i, j = KDTree(nodes).query_pairs(4, output_type="ndarray").T
    links = coo_array((np.ones(len(i)), (i, j)), shape=(len(nodes),) * 2)
    cluster = np.asarray(csgraph.connected_components(links, directed=False)[1][node.ravel()])
    # Scattered points come this near by chance too, but then seldom, or also on a single date.
    revisited = date != date[argmin_in_group(cluster, date)]
    crowded = place != place[argmin_in_group(group_numbers(cluster, date), place)]
    are_stations = np.isin(cluster, cluster[revisited]).mean() > 0.5 and crowded.mean() < 0.05
    return cluster if are_stations else place


def _split_namesakes(
    points: Points, options: ReadOptions, label: Array, place: Array, named: bool
) -> Array:
    """Part the rows of one label that cannot be one station, by their exact places.

    A label that is at two places on one date names a line or a site. One whose place changes by
    more than a revision would is a benchmark that was rebuilt elsewhere, or a typing error.
    """
    at = points.columns["x"] + 1j * points.columns["y"]
    same_day = argmin_in_group(group_numbers(label, points.columns["date"]), place)
    tolerance = SAME_PLACE if named else 0
    shared = np.isin(label, label[np.abs(at - at[same_day]) > tolerance])
    distance = np.abs(at - at[argmin_in_group(label, points.columns["date"])])
    far = ~shared & (distance > max(SAME_PLACE, MAX_REVISION * options.reservoir.depth))
    if named and far.any():
        points.warn(
            "inconsistent-stations",
            f"the coordinates of {counted(len(set(label[far])), 'station')} "
            f"({example_stations(points, far)}) change by up to {distance[far].max():,.0f} m "
            "between dates, so each place was taken as a station of its own. If that is a typing "
            "error, correct it.",
        )
    return group_numbers(label, np.where(shared | far, place, -1))


def merge_rows(points: Points, group: Array, reason: str) -> Mask:
    """Leave one row of each group, with the inverse-variance mean of the group's values.

    Repeats of one measurement share most of their errors, so the sigma is that of a typical one
    of them, √(n / Σσ⁻²), and not that of the mean of n independent values. Returns which of the
    rows left had repeats that disagree by more than five sigmas, or at all if there are none.
    """
    columns, rows = points.columns, np.arange(len(points))
    first = argmin_in_group(group, rows) == rows
    disagree = np.zeros(len(points), bool)
    if first.all():
        return disagree
    merged = {}
    for role in points.components:
        name = sigma_role(role) if sigma_role(role) in columns else "sigma"
        values, sigma = columns[role], columns.get(name, np.zeros(len(points)))
        stated = (sigma > 0) & np.isfinite(sigma)
        weighed = np.bincount(group, stated)[group] > 0
        present = ~np.isnan(values) & (stated | ~weighed)
        weight = present / np.where(stated, sigma, 1).clip(1e-100, 1e100) ** 2
        total = np.bincount(group, weight)[group]
        total[total == 0] = np.nan
        # Offsets from one row of the group keep the digits of large coordinates.
        base = values[argmin_in_group(group, ~present)]
        offsets = np.where(present, values - base, 0)
        merged[role] = base + np.bincount(group, weight * offsets)[group] / total
        if name in columns:
            typical = np.sqrt(np.bincount(group, present)[group] / total)
            merged[name] = np.where(weighed, typical, sigma)
        off = np.abs(values - merged[role]) > 5 * np.where(stated, sigma, 0)
        disagree |= np.bincount(group, off)[group] > 0
    columns |= merged
    points.drop(~first, reason)
    return np.asarray(disagree[first])


def resolve_repeats(points: Points, options: ReadOptions, per_year: bool) -> None:
    """Deal with the places that a table without dates lists more than once.

    A velocity that is given for each span of a station's data is one measurement. Other repeats
    stay as they are. If they are many and disagree, they are probably campaigns or components that
    some column tells apart, and that is said.
    """
    columns = points.columns
    if points.table is None:
        return
    is_named = "station" in columns and not points.traits.is_imaged
    if per_year and is_named and not options.spec.covariance:
        disagree = merge_rows(points, columns["id"], "repeats of a station")
        if disagree.any():
            points.warn(
                "inconsistent-stations",
                f"the rows of {counted(int(disagree.sum()), 'station')} "
                f"({example_stations(points, disagree)}) give different velocities, which were "
                "averaged. If they are for different spans of time, keep the rows of one span.",
            )
    _warn_if_places_repeat(points, options)


def _warn_if_places_repeat(points: Points, options: ReadOptions) -> None:
    columns, table = points.columns, points.table
    assert table is not None
    x, y, role = columns["x"], columns["y"], points.components[-1]
    if np.mean(np.diff(np.sort(x + np.pi * y), prepend=np.nan) == 0) < MANY_REPEATS:
        return
    first = argmin_in_group(group_numbers(x, y, *direction_keys(points, options)), columns["row"])
    repeat = first != np.arange(len(points))
    if repeat.mean() < MANY_REPEATS:
        return
    if np.mean((columns[role] == columns[role][first])[repeat]) > 0.9 and np.ptp(columns[role]):
        points.warn(
            "inconsistent-stations",
            f"{repeat.sum():,} of its {len(x):,} rows repeat the place and the value of another, "
            "so those stations count more than once. Remove the copies.",
        )
        return
    sigma = np.nan_to_num(columns.get(sigma_role(role), columns.get("sigma", np.zeros(len(x)))))
    # Two readings of one quantity differ by more than 3σ in 3% of the pairs.
    if np.mean((np.abs(columns[role] - columns[role][first]) > 3 * sigma)[repeat]) < 0.1:
        return
    rows, firsts = columns["row"][repeat], columns["row"][first[repeat]]
    texts = {n: table.texts(n) for n in points.unused_columns[:12]}
    apart = [table.label(n) for n, t in texts.items() if np.mean(t[rows] != t[firsts]) > 0.5]
    told = f" They differ in {' and '.join(apart[:3])}, which was not used." if apart else ""
    points.warn(
        "inconsistent-stations",
        f"{repeat.sum():,} of its {len(x):,} rows repeat a place with another value, and all were "
        f"fitted as readings of one motion.{told} If they are campaigns, name their dates in "
        f"{options.key('columns.date')}; if they are components or tracks, give each its own "
        "column or file.",
    )
