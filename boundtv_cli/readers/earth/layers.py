"""Elastic layers from a table or a well log.

A row gives a depth, and either two moduli or vp, vs and density. In a table of layers that depth
is a top, a bottom or a thickness, and every value must be sound. A log loses its unsound rows, is
moved to z = 0, and is blocked if it is long.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from boundtv_cli.config.schema.earth import MAX_LAYERS, EarthConfig
from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.units import PASCALS_PER_MPA
from boundtv_cli.physics.rock import block_log, moduli_from_velocities
from boundtv_cli.readers.earth.columns import FILLERS, MEASURED, POSSIBLE, SUBSEA, Columns
from boundtv_cli.readers.earth.las import LasTable, is_las
from boundtv_cli.readers.source import Source
from boundtv_cli.readers.tables.table import Table

_ADVICE = {"poisson": ". For salt, try 0.49", "vs": ". Leave out water, and start at the sea bed"}
MOST_UNBLOCKED = 100
"""A log with more distinct rows than this is raw, and is blocked. A judgement."""
TALLEST_RIG = 100.0
"""A rig floor more metres than this above sea level is on land. A judgement."""
_RIG_FLOOR = r"kb\b|kelly|rig floor|drill floor|rotary"
SLIGHT = 0.05
"""The share of a log or of a depth that may be wrong and change the motion little. A judgement."""


@dataclass(frozen=True)
class Layers:
    """Flat layers from the top down: tops in metres below z = 0, and moduli in MPa."""

    tops: Array
    young: Array
    poisson: Array
    dynamic: bool = False
    """The moduli come from seismic velocities."""
    depth_unit_assumed: bool = False
    samples: Array | None = None
    """(3, rows): the depth, E and ν of the log that was blocked into these layers, if any."""


def read_layers(path: Path, keys: EarthConfig, station_z: float = 0.0) -> Layers:
    """The layers in a text table, a workbook, or a LAS file, under stations at this elevation."""
    with Source(path) as source:
        table = LasTable(path) if source.format == "text" and is_las(path) else source.table
        if not table.rows:
            raise InputError(f"{path} has no rows. earth.layers needs at least one layer.")
        columns = Columns(table, keys)
        tops = _log_depths(columns, station_z) if columns.is_log else _tops(columns)
        young, poisson, dynamic = _moduli(columns)
        rows = np.flatnonzero(np.isfinite(tops + young))
        if not len(rows):
            raise InputError(f"{path} has no row with both a depth and the values of a rock.")
        changes = np.count_nonzero(np.abs(np.diff(young[rows])) + np.abs(np.diff(poisson[rows])))
        raw = changes >= (MOST_UNBLOCKED if columns.is_log else MAX_LAYERS)
        if raw and columns.is_log:  # A level well may climb again.
            rows = rows[np.argsort(tops[rows], kind="stable")]
        elif not columns.has("top") and (np.diff(tops[rows]) <= 0).all() and tops[rows[-1]] >= 0:
            rows = rows[::-1]  # logged on the way up
        _check_order(table, tops, rows, strict=False)
        _warn_of_gaps(table, tops[rows], raw | (np.abs(np.diff(rows)) > 1))
        samples = np.array([tops, young, poisson])[:, rows]
        distinct = np.append(True, np.diff(samples[1:]).any(axis=0))
        columns.report()
        if not raw or samples[0, 0] == samples[0, -1]:
            _check_order(table, tops, rows[distinct], strict=True)
            tops, young, poisson = samples[:, distinct]
            return Layers(tops, young, poisson, dynamic, columns.depth_unit_assumed)
    steps = _sample_thickness(tops)[rows]
    tops, young, poisson = block_log(tops[rows], steps, young[rows], poisson[rows])
    count = f"{len(rows):,} of its {table.rows:,} rows"
    findings.note(f"{path.name}: {count} were Backus-averaged in {len(tops)} blocks")
    return Layers(tops, young, poisson, dynamic, columns.depth_unit_assumed, samples)


def _sample_thickness(depths: Array) -> Array:
    """The step from each row to the next deeper one, or the step above it where the log breaks."""
    levels, level = np.unique(depths, return_inverse=True)
    steps = np.diff(levels[np.isfinite(levels)])
    above, below = np.append(steps[0], steps), np.append(steps, steps[-1])
    return np.where(below > 100 * np.median(steps), above, below).take(level, mode="clip")


def _tops(columns: Columns) -> Array:
    """The top of each row of a table of layers."""
    table = columns.table
    role = next((r for r in ("top", "bottom", "thickness") if columns.has(r)), None)
    if role is None:
        raise InputError(
            f"{table.path} has no column for the depth of each layer. {table.listing()} Head one "
            "top, depth or thickness, or set earth.columns.depth."
        )
    values = columns.values(role)
    if role in ("bottom", "thickness"):  # The last layer has no bottom.
        columns.refuse(np.isnan(values[:-1]), role, "but only the last layer may have no bottom")
        if role == "thickness":
            columns.refuse(values[:-1] <= 0, role, "but must be above 0")
        values = np.append(0.0, np.cumsum(values[:-1]) if role == "thickness" else values[:-1])
    columns.refuse(np.isnan(values), role, "but every layer needs its depth")
    if role != "bottom" and columns.has("bottom"):
        gaps = np.abs(columns.values("bottom")[:-1] - values[1:]) > 0.01 * np.abs(np.diff(values))
        if gaps.any():
            findings.warn(
                "earth-layers",
                f"{table.place(int(gaps.argmax()))}: the layer's bottom is not the next top. "
                "Each layer was taken to reach the next top; add the missing layer if there "
                "is one.",
            )
    return values - (columns.keys.zero_elevation or 0.0)


def _log_depths(columns: Columns, station_z: float) -> Array:
    """The vertical depth of each row of a log below z = 0, or as near to that as can be had."""
    table, depth, column = columns.table, columns.values("depth"), columns.matches("depth")[0]
    words, label, known = columns.words(column), table.label(column), depth[np.isfinite(depth)]
    depth = _dropped(columns, "depth", depth, np.isnan(depth), "but every sample needs its depth")
    subsea = re.search(SUBSEA, words)
    if subsea and -known[-1] > abs(known[0]):
        depth = -depth  # written as an elevation
    vertical = subsea or re.search("tvd|vertical", words)
    long = isinstance(table, LasTable) or table.rows > MOST_UNBLOCKED
    in_well = vertical or long or re.fullmatch(MEASURED, table.stems[column])
    if in_well and not vertical and "depth" not in columns.named:
        table.warn(
            "earth-layers",
            f"{label} is measured along the well, but was taken as vertical. If the well deviates, "
            "add a curve of TVD. If it does not, name this one in earth.columns.depth.",
        )
    if columns.keys.zero_elevation is not None:
        return depth - columns.keys.zero_elevation
    return depth - _datum_height(columns, station_z, np.abs(known).max(), in_well=bool(in_well))


def _datum_height(columns: Columns, station_z: float, deepest: float, *, in_well: bool) -> float:
    """The height above z = 0 from which a log's depths count, with a warning if it is uncertain."""
    table, column = columns.table, columns.matches("depth")[0]
    words, label = columns.words(column), table.label(column)
    subsea = re.search(SUBSEA, words)
    zero, ground, rig = table.heights() if isinstance(table, LasTable) else (np.nan,) * 3
    if subsea:
        zero, rig = 0.0, -ground
    # z = 0 is sea level if the stations have elevations, and otherwise the ground that they are on.
    choices = [zero, station_z + rig] if station_z else [rig, zero if zero < TALLEST_RIG else 0.0]
    height = next((choice for choice in choices if np.isfinite(choice)), 0.0)
    findings.note(f"{table.path.name}: {label} counts from z = {height:g} m")
    slight, level = SLIGHT * deepest, zero if np.isnan(ground) else ground
    cause = f"the well is {level:g} m above sea level, and the stations are at z = {station_z:g} m"
    uncertain = abs(level - station_z) > slight and not (subsea and np.isnan(ground))
    if np.isnan([zero, rig]).all():
        from_rig = re.search(_RIG_FLOOR, f"{words} {table.preamble}".lower())
        uncertain = bool(from_rig or (in_well and abs(station_z) > slight))
        cause = "its height was not found in the file"
    if uncertain:
        table.warn(
            "earth-layers",
            f"the datum of {label}, such as the rig floor, was put at z = {height:g} m, but "
            f"{cause}. Set earth.zero_elevation to its height above the z = 0 of reservoir.depth.",
        )
    return float(height)


def _moduli(columns: Columns) -> tuple[Array, Array, bool]:
    """Each row's E in MPa and ν, NaN if it is dropped; and whether they come from velocities."""
    keys, stiffness = columns.keys, "young" if columns.has("young") else "shear"
    static = columns.has(stiffness) and (columns.has("poisson") or keys.poisson is not None)
    velocities = columns.has("vp") and (not static or {"vp", "vs"} & set(columns.named))
    if columns.has(stiffness) and not velocities:
        if keys.density is not None:
            raise InputError(f"{columns.table.path} gives moduli, so remove earth.density.")
        modulus, poisson = _curve(columns, stiffness), _curve(columns, "poisson", keys.poisson)
        young = modulus if stiffness == "young" else modulus * (2 * (1 + poisson))  # E = 2G(1 + ν)
        return young + 0 * poisson, poisson, False
    vp, ratio = _curve(columns, "vp"), keys.poisson
    filler = None if ratio is None else vp * np.sqrt((0.5 - ratio) / (1 - ratio))
    vs, density = _curve(columns, "vs", filler, vp), _curve(columns, "density", keys.density, vp)
    complaint = "but vp must be over 1.155 times vs. Check whether they are swapped, and the units"
    # The bulk modulus, ρ(vp² − 4vs²/3), must be positive.
    vp = _dropped(columns, "vp", vp, 3 * vp**2 <= 4 * vs**2, complaint)
    young, poisson = moduli_from_velocities(vp, vs, density)
    return young / PASCALS_PER_MPA, poisson, True


def _curve(
    columns: Columns, role: str, filler: Array | float | None = None, vp: Array | None = None
) -> Array:
    """A role's sound values, with the `filler` or else NaN in the other rows."""
    table = columns.table
    if filler is not None and not columns.has(role):
        return np.full(table.rows, filler)
    values = columns.values(role)
    low, high = 0.0, np.inf
    if role == "poisson" or (columns.is_log and table.rows > MOST_UNBLOCKED):
        low, high = POSSIBLE.get(role, (low, high))
    limits = f"but must be above {low:g}" + (f" and below {high:g}" if high < np.inf else "")
    wrong = (values <= low) | (values >= high)
    values = _dropped(columns, role, values, wrong, limits + _ADVICE.get(role, ""))
    missing = np.isnan(values)
    if missing.any():
        fate = "dropped" if filler is None else "filled in"
        findings.note(f"{table.path.name}: {missing.sum():,} rows lack {role}, and were {fate}")
    if filler is not None:
        return np.where(missing, filler, values)
    if not columns.is_log:
        columns.refuse(missing, role, "but every layer needs a value. Fill it in")
    elif vp is not None and np.sum(missing & (vp > 0)) > np.sum(vp > 0) / 4:
        text = f"over a quarter of the rows with vp lack {role}, and were dropped"
        table.warn("earth-layers", f"{text}. To keep them, set earth.{FILLERS[role]}.")
    return values


def _dropped(columns: Columns, role: str, values: Array, wrong: Mask, complaint: str) -> Array:
    """The values with NaN where `wrong`. A table of layers, or a log mostly wrong, is refused."""
    table, count, total = columns.table, int(wrong.sum()), np.sum(wrong | np.isfinite(values))
    if not columns.is_log or 2 * count > total:
        columns.refuse(wrong, role, complaint)
    text = f"{count:,} of {total:,} values of {role} are impossible, and were dropped"
    if count > SLIGHT * total:
        table.warn("earth-layers", f"{text}. Check that curve and its unit.")
    elif count:
        findings.note(f"{table.path.name}: {text}")
    return np.where(wrong, np.nan, values)


def _warn_of_gaps(table: Table, depths: Array, suspect: Mask) -> None:
    """Warn if wide steps, among those that are `suspect` of being gaps, make much of a log."""
    widths = np.diff(depths) * suspect
    if widths[widths > np.ptp(depths) / MOST_UNBLOCKED].sum() > SLIGHT * np.ptp(depths):
        top, base = depths[widths.argmax() :][:2]
        findings.warn(
            "earth-layers",
            f"{table.path.name} has gaps, the widest from {top:g} to {base:g} m. The rock above "
            "each was taken to continue through it; fill them in if it does not.",
        )


def _check_order(table: Table, tops: Array, rows: Array, *, strict: bool) -> None:
    """Raise unless the tops of these rows deepen, or if not `strict`, at least never rise."""
    steps = np.diff(tops[rows])
    wrong = steps <= 0 if strict else steps < 0
    if wrong.any():
        above, row = rows[int(wrong.argmax()) :][:2]
        raise InputError(
            f"{table.place(int(row))}: the top, {tops[row]:g} m, must be deeper than the top "
            f"before it ({tops[above]:g} m). List the layers in order from the top down, with "
            "depth positive down."
        )
