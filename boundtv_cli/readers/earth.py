"""Elastic layers from a table or a blocked well log.

A row gives a depth, and either two moduli or vp, vs and density. Rows that repeat the values above
them are merged, so a blocked log may be sampled as finely as it likes. Only the ratios between the
layers' stiffnesses affect the motion, so a modulus or a density whose unit is not stated can
safely be read by its size.
"""

import io
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from boundtv_cli.config.schema.earth import MAX_LAYERS
from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.core.errors import InputError, require
from boundtv_cli.core.units import PASCALS_PER_MPA, Quantity, size_of
from boundtv_cli.physics.rock import moduli_from_velocities
from boundtv_cli.readers import limits
from boundtv_cli.readers.source import Source
from boundtv_cli.readers.tables.headers import parse_header
from boundtv_cli.readers.tables.table import Table

_LOG = "(blocked|block|blk|bw|log|avg|mean|upscaled)?"
_MEASURED_DEPTH = "md|measureddepth|topmd"
# Each role's quantity, and its headers as `Header.stem` spells them, the most trusted first.
_ROLES: dict[str, tuple[Quantity | None, tuple[str, ...]]] = {
    "top": ("length", ("(layer|z|depth(to|of)?|tvd(ss)?)?(top|from)s?(depth|tvd(ss)?|oflayer)?",)),
    "depth": ("length", ("tvdss|tvdmsl|sstvd", "tvd", "dept?h?|z", _MEASURED_DEPTH)),
    "bottom": ("length", ("(layer|z|depth(to|of)?)?(bottom|base|bot|to)(depth|tvd(ss)?)?",)),
    "thickness": ("length", ("(layer)?thick(ness)?|h|dz",)),
    "young": (
        "pressure",
        ("(stat(ic)?)?(youngs?(mod(ulus)?)?|e|ym|emod(ulus)?)(sta(t|tic)?)?", "(e|yme?)dyn(amic)?"),
    ),
    "shear": ("pressure", ("shear(mod(ulus)?)?|rigidity|g|mu|μ",)),
    "poisson": (
        None,
        ("(stat(ic)?)?(poissons?(ratio)?|nu|ν|pr)(sta(t|tic)?)?", "(nu|pr)dyn(amic)?", "v"),
    ),
    "vp": ("speed", (f"{_LOG}(vp|velp|p(wave)?(vel(ocity)?|speed)|pwave|cp|alpha){_LOG}",)),
    "vs": ("speed", (f"{_LOG}(vs|vels|s(wave)?(vel(ocity)?|speed)|swave|cs|beta){_LOG}",)),
    "dtp": ("slowness", (f"{_LOG}(dt|dtc|dtco|dtp|ac|sonic){_LOG}",)),
    "dts": ("slowness", (f"{_LOG}(dts|dtsm|dtsh|acs){_LOG}",)),
    "density": ("density", (f"{_LOG}((bulk)?(density|dens?)|rho[bz]?|ro|ρ|zden){_LOG}",)),
}
# For a column that states no unit: the largest median at which each unit is taken. Judgements,
# which leave no overlap between the values of real rocks.
_ASSUMED_UNITS: dict[Quantity, tuple[tuple[float, str], ...]] = {
    "length": ((np.inf, "m"),),
    "pressure": ((200, "GPa"), (1e6, "MPa"), (np.inf, "Pa")),
    "speed": ((20, "km/s"), (np.inf, "m/s")),
    "slowness": ((np.inf, "us/ft"),),
    "density": ((20, "g/cm3"), (np.inf, "kg/m3")),
}
_NULLS = (-999.25, -999.0, -9999.0, -99999.0)
"""What well logs write for a missing value."""


@dataclass(frozen=True)
class Layers:
    """Flat layers from the top down: tops in metres below z = 0, and moduli in MPa."""

    tops: Array
    young: Array
    poisson: Array
    dynamic: bool = False
    """The moduli come from seismic velocities."""
    depth_unit_assumed: bool = False


def read_layers(path: Path) -> Layers:
    """The layers in a text table, a workbook, or a LAS file."""
    with Source(path) as source:
        table = _LasTable(path) if source.format == "text" and _is_las(path) else source.table
        if not table.rows:
            raise InputError(f"{path} has no rows. earth.layers needs at least one layer.")
        columns = _Columns(table)
        tops, assumed = _tops(columns)
        rows, young, poisson, dynamic = _moduli(columns, tops)
        if not columns.has("top") and (np.diff(tops[rows]) <= 0).all() and tops[rows[-1]] >= 0:
            rows, young, poisson = rows[::-1], young[::-1], poisson[::-1]  # logged on the way up
        distinct = np.append(True, (np.diff(young) != 0) | (np.diff(poisson) != 0))
        _check_order(table, tops, rows, strict=False)
        _check_order(table, tops, rows[distinct], strict=True)
        columns.report()
    if distinct.sum() > MAX_LAYERS:
        raise InputError(
            f"{path} has {distinct.sum():,} layers, and earth.layers takes at most {MAX_LAYERS:,}. "
            "Block the log first: layers a twentieth of the reservoir's depth are thin enough."
        )
    return Layers(tops[rows[distinct]], young[distinct], poisson[distinct], dynamic, assumed)


class _Columns:
    """A table's columns by role, in base units, with a record of those that were read."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._read: dict[int, str] = {}

    def _matches(self, role: str) -> list[int]:
        for pattern in _ROLES[role][1]:
            found = [n for n, stem in enumerate(self.table.stems) if re.fullmatch(pattern, stem)]
            if found:
                return found
        return []

    def has(self, *roles: str) -> bool:
        """Whether there is a column for each of these roles."""
        return all(map(self._matches, roles))

    def name(self, role: str) -> str:
        """The header of the role's column."""
        return self.table.names[self._matches(role)[0]]

    def values(self, role: str) -> Array:
        """The role's column in its base unit, with NaN for a missing value."""
        table, quantity = self.table, _ROLES[role][0]
        column, *others = self._matches(role)
        if others:
            raise InputError(
                f"{table.path}: both {table.label(column)} and {table.label(others[0])} could give "
                f"the layers' {role}. Remove or rename one of them."
            )
        values = table.numbers([column])[0]
        values = np.where(np.isin(values, _NULLS) | np.isinf(values), np.nan, values)
        self._read[column] = f"{table.label(column)} as {role}"
        header = parse_header(table.names[column])
        if quantity is None or np.isnan(values).all():
            return values
        if header.unit is not None and header.unit.quantity == quantity:
            self._read[column] += f" in {header.unit.name}"
            return values * header.unit.factor
        usual = [name for _, name in _ASSUMED_UNITS[quantity]]
        if header.unit is not None or (header.remark and quantity == "length"):
            raise InputError(
                f"{table.path}: {table.label(column)} gives the layers' {role}, but its unit is "
                f"not a known one of {quantity}. Head it as in '{role} ({usual[0]})'."
            )
        size = np.nanmedian(np.abs(values))
        unit = next(name for most, name in _ASSUMED_UNITS[quantity] if size <= most)
        self._read[column] += f" in {unit} (assumed)"
        return values * size_of(unit)

    def refuse(self, wrong: Mask, role: str, complaint: str) -> None:
        """Raise at the first row where `wrong` holds, quoting the role's cell."""
        if wrong.any():
            row, column = int(wrong.argmax()), self._matches(role)[0]
            value = self.table.numbers([column])[0][row]
            shown = "empty" if np.isnan(value) else f"{value:g}"
            raise InputError(
                f"{self.table.place(row)}: {self.table.label(column)} is {shown}, {complaint}."
            )

    def report(self) -> None:
        """Record what was read, and what was not."""
        table = self.table
        findings.note(f"{table.path.name}: read {', '.join(self._read.values())}")
        if spare := [table.label(n) for n in range(len(table.names)) if n not in self._read]:
            findings.note(f"{table.path.name}: not used: {', '.join(spare[:20])}")


def _tops(columns: _Columns) -> tuple[Array, bool]:
    """Each row's top, and whether its unit had to be assumed."""
    table = columns.table
    role = next((r for r in ("top", "depth", "bottom", "thickness") if columns.has(r)), None)
    if role is None:
        raise InputError(
            f"{table.path} has no column for the depth of each layer. {table.listing()} Head one "
            "top, depth or thickness."
        )
    values, header = columns.values(role), parse_header(columns.name(role))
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
    if re.fullmatch(_MEASURED_DEPTH, header.stem):
        findings.warn(
            "earth-layers",
            f"{table.path}: {columns.name(role)!r} is measured along the well, but was taken as "
            "the vertical depth below z = 0. Give earth.layers a column of TVDSS if they differ.",
        )
    return values, header.unit is None


def _moduli(columns: _Columns, tops: Array) -> tuple[Array, Array, Array, bool]:
    """The rows that have values, their E in MPa and ν, and whether those come from velocities."""
    stiffness = "young" if columns.has("young") else "shear"
    if not columns.has(stiffness, "poisson"):
        return *_dynamic_moduli(columns, tops), True
    modulus, poisson = columns.values(stiffness), columns.values("poisson")
    rows = _complete_rows(columns, {stiffness: modulus, "poisson": poisson}, tops)
    columns.refuse(modulus <= 0, stiffness, "but must be above 0")
    wrong = (poisson <= -1) | (poisson >= 0.5)
    columns.refuse(wrong, "poisson", "but must be above -1 and below 0.5. For salt, try 0.49")
    young = modulus if stiffness == "young" else modulus * (2 * (1 + poisson))  # E = 2G(1 + ν)
    return rows, young[rows], poisson[rows], False


def _dynamic_moduli(columns: _Columns, tops: Array) -> tuple[Array, Array, Array]:
    """The rows that have values, and their E in MPa and ν from velocities or sonic slownesses."""
    p_wave = "dtp" if columns.has("dtp") and not columns.has("vp") else "vp"
    s_wave = "dts" if columns.has("dts") and not columns.has("vs") else "vs"
    roles = [p_wave, s_wave, "density"]
    if not columns.has(*roles):
        wanted = roles if columns.has(p_wave) or columns.has(s_wave) else ["young", "poisson"]
        lacking = " or ".join(role for role in wanted if not columns.has(role))
        raise InputError(
            f"{columns.table.path} has no column for {lacking}. {columns.table.listing()} "
            "earth.layers needs young_mpa and poisson, or vp, vs and density."
        )
    values = {role: columns.values(role) for role in roles}
    rows = _complete_rows(columns, values, tops)
    for role in roles:
        cure = ". Leave out water, and start at the sea bed" if role == s_wave else ""
        columns.refuse(values[role] <= 0, role, f"but must be above 0{cure}")
    vp = values["vp"] if p_wave == "vp" else 1 / values["dtp"]
    vs = values["vs"] if s_wave == "vs" else 1 / values["dts"]
    columns.refuse(
        3 * vp**2 <= 4 * vs**2,  # The bulk modulus, ρ(vp² − 4vs²/3), must be positive.
        p_wave,
        "but vp must be over 1.155 times vs. Check whether the two are swapped, and their units",
    )
    young, poisson = moduli_from_velocities(vp[rows], vs[rows], values["density"][rows])
    return rows, young / PASCALS_PER_MPA, poisson


def _complete_rows(columns: _Columns, values: dict[str, Array], tops: Array) -> Array:
    """The rows that have every value. A log may have gaps, but a table of layers may not."""
    complete = ~np.isnan(np.sum(list(values.values()), axis=0))
    if columns.has("top") or not columns.has("depth") or not complete.any():
        for role, column in values.items():
            columns.refuse(np.isnan(column), role, "but every layer needs a value. Fill it in")
    rows, name = np.flatnonzero(complete), columns.table.path.name
    if not complete.all():
        findings.note(f"{name}: {(~complete).sum():,} of its {len(complete):,} rows lack a value")
        widths = np.abs(np.diff(tops[rows])) * (np.diff(rows) > 1)
        # A gap of under a twentieth of the log changes the motion little. A judgement.
        if widths.sum() > np.ptp(tops[rows]) / 20:
            ends = np.sort(tops[rows[widths.argmax() :][:2]])
            findings.warn(
                "earth-layers",
                f"{name} has gaps, the widest from {ends[0]:g} to {ends[1]:g} m. The rock above "
                "each was taken to continue through it; fill them in if it does not.",
            )
    return rows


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


def _is_las(path: Path) -> bool:
    """Whether the file opens with the version section of the Log ASCII Standard."""
    with limits.parsing(path, "a file"), path.open("rb") as file:
        return re.search(rb"(?im)^(\xef\xbb\xbf)?\s*~v", file.read(4096)) is not None


class _LasTable(Table):
    """The curves of a LAS file, each headed by its mnemonic and its unit."""

    def __init__(self, path: Path) -> None:
        lasio = require("lasio", "geo", f"{path}, a LAS file,")
        logging.getLogger("lasio").setLevel(logging.ERROR)
        with limits.parsing(path, "a LAS file"):
            text = path.read_bytes().removeprefix(b"\xef\xbb\xbf").decode("latin-1")
            self._curves = list(lasio.read(io.StringIO(text, newline=None)).curves)
        units = [{"F": "ft"}.get(curve.unit.upper(), curve.unit) for curve in self._curves]
        names = [
            f"{curve.original_mnemonic} ({unit})" if unit else curve.original_mnemonic
            for curve, unit in zip(self._curves, units, strict=True)
        ]
        super().__init__(path, names, len(self._curves[0].data) if names else 0)

    def numbers(self, columns: Sequence[int]) -> list[Array]:
        with limits.parsing(self.path, "a LAS file"):
            return [np.asarray(self._curves[n].data, dtype=float) for n in columns]

    def texts(self, column: int) -> Array:
        return np.asarray(self._curves[column].data, dtype=str)
