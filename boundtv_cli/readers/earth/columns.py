"""Which column of a table or curve of a log gives each property, and in what unit.

Only the ratios between the layers' stiffnesses affect the motion, so a modulus or a density whose
unit is not stated can safely be read by its size.
"""

import re

import numpy as np

from boundtv_cli.config.schema.earth import EarthConfig
from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.units import Quantity, size_of
from boundtv_cli.readers.earth.las import NULLS, LasTable
from boundtv_cli.readers.tables.headers import parse_header
from boundtv_cli.readers.tables.table import Table

_LOG = "(blocked|block|blk|bw|log|avg|mean|upscaled)?"
SUBSEA = r"tvd.?(ss|msl)|sstvd|sub.?sea|below (mean )?sea"
MEASURED = "md|measureddepth|topmd|dept|depthmd"
# Each role's quantity, and its headers as `Header.stem` spells them, the most trusted first.
_ROLES: dict[str, tuple[Quantity | None, tuple[str, ...]]] = {
    "top": ("length", ("(layer|z|depth(to|of)?|tvd(ss)?)?(top|from)s?(depth|tvd(ss)?|oflayer)?",)),
    "depth": ("length", (SUBSEA, "(dept?h?)?tvd.*|.*verticaldepth.*", "dept?h?|z", MEASURED)),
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
    "vp": ("speed", ("vp|velp|p(wave)?(vel(ocity)?|speed)|pwave|cp|alpha", "dt(co?|p)?|ac|sonic")),
    "vs": ("speed", ("vs|vels|s(wave)?(vel(ocity)?|speed)|swave", "dts[mh]?|acs", "cs|beta")),
    "density": ("density", ("(bulk)?(density|dens?)|rho[bz]?|ro|ρ|zden",)),
}
# Failing its name, a log's curve serves if it has the role's unit, and these words in its header.
_CLUES = {
    "vp": r"compr|\bp.?(wave|sonic)|^(dt\d?(co?|p)?|sonic|vp)[^a-z]",
    "vs": r"shear|\bs.?wave|^(dt\d?s[mh]?|vs)[^a-z]",
    "density": r"^(?!.*(matrix|grain|mud|fluid|correction))",
}
# The values that rock can have in a log, in m/s and kg/m³. Judgements.
POSSIBLE = {"vp": (400, 9000), "vs": (50, 5500), "density": (1000, 4500), "poisson": (-1, 0.5)}
# For a column that states no unit: the largest median at which each unit is taken. Judgements,
# which leave no overlap between the values of real rocks.
_ASSUMED_UNITS: dict[Quantity, tuple[tuple[float, str], ...]] = {
    "length": ((np.inf, "m"),),
    "pressure": ((200, "GPa"), (1e6, "MPa"), (np.inf, "Pa")),
    "speed": ((20, "km/s"), (np.inf, "m/s")),
    "slowness": ((np.inf, "us/ft"),),
    "density": ((20, "g/cm3"), (np.inf, "kg/m3")),
}
FILLERS = {"vs": "poisson", "poisson": "poisson", "density": "density"}
"""The key of `earth` that stands in for each curve."""


class Columns:
    """A table's columns by role, in base units, with a record of those that were read."""

    def __init__(self, table: Table, keys: EarthConfig) -> None:
        self.table, self.keys = table, keys
        self.named = {
            role: table.find(name, f"earth.columns.{role}")
            for role, name in (keys.columns or {}).items()
        }
        self.depth_unit_assumed = False
        self._read: dict[int, str] = {}
        self.is_log = "depth" in self.named or bool(
            self.by_name("depth") and (isinstance(table, LasTable) or not self.by_name("top"))
        )

    def words(self, column: int) -> str:
        """The column's header, with its description in a LAS file, in lower case."""
        description = self.table.curves[column].descr if isinstance(self.table, LasTable) else ""
        return f"{self.table.names[column]} {description}".lower()

    def by_name(self, role: str) -> list[list[int]]:
        """The columns whose names suit the role, in groups from the most trusted."""
        stems, affix = list(enumerate(self.table.stems)), _LOG if role in _CLUES else ""
        patterns = [f"{affix}({pattern}){affix}" for pattern in _ROLES[role][1]]
        groups = [[n for n, stem in stems if re.fullmatch(p, stem)] for p in patterns]
        return [group for group in groups if group]

    def matches(self, role: str) -> list[int]:
        """The best columns for the role. In a log, their units and values must suit it too."""
        if role in self.named:
            return [self.named[role]]
        groups = self.by_name(role)
        if not self.is_log:
            return groups[0] if groups else []
        if role == "depth":  # A description may show that a curve of any name is vertical.
            told = [n for n in range(len(self.table.names)) if "true vertical d" in self.words(n)]
            groups.insert(int(any(re.search(SUBSEA, stem) for stem in self.table.stems)), told)
        if role in _CLUES:
            units = [n for n, header in enumerate(self.table.headers) if header.unit]
            groups.append([n for n in units if re.search(_CLUES[role], self.words(n))])
        for group in groups:
            counts = [self._count_sound(role, column) for column in group]
            if any(counts):
                return [group[int(np.argmax(counts))]]
        return []

    def _count_sound(self, role: str, column: int) -> int:
        """How many of a curve's values suit the role, or 0 if it is another quantity."""
        quantity, header = self._quantity(role, column), self.table.headers[column]
        if header.unit and quantity and header.unit.quantity != quantity:
            return 0
        if quantity == "speed":  # The cable's speed is not the rock's.
            sonic = role == "vs" and any(map(self._is_slowness, self.matches("vp")))
            words = self.words(column)
            if re.search(r"/(hr?|min)\b|cable", words) or (sonic and header.stem == "cs"):
                return 0
        values = self._converted(role, column)[0]
        low, high = POSSIBLE.get(role, (-np.inf, np.inf))
        count = int(np.sum((values > low) & (values < high)))
        return count if 2 * count >= np.sum(values > 0) else 0

    def _is_slowness(self, column: int) -> bool:
        header = self.table.headers[column]
        if header.unit:
            return header.unit.quantity == "slowness"
        return re.match(f"{_LOG}(dt|ac|sonic)", header.stem) is not None

    def _quantity(self, role: str, column: int) -> Quantity | None:
        quantity = _ROLES[role][0]
        return "slowness" if quantity == "speed" and self._is_slowness(column) else quantity

    def has(self, *roles: str) -> bool:
        """Whether there is a column for each of these roles."""
        return all(map(self.matches, roles))

    def values(self, role: str) -> Array:
        """The role's column in its base unit, with NaN for a missing value."""
        table, cure = self.table, f"Set earth.columns.{role} to its name"
        if role in FILLERS:
            cure += f", or earth.{FILLERS[role]} to stand in for it"
        if not self.has(role):
            raise InputError(
                f"{table.path} has no column for {role}, by name, unit and values. "
                f"{table.listing()} Layers need young and poisson, or vp, vs and density. {cure}."
            )
        column, *others = self.matches(role)
        if others:
            raise InputError(
                f"{table.path}: both {table.label(column)} and {table.label(others[0])} could give "
                f"the layers' {role}. Remove or rename one of them."
            )
        values, unit = self._converted(role, column)
        self._read[column] = f"{table.label(column)} as {role}{unit}"
        self.depth_unit_assumed |= unit == " in m (assumed)"
        return values

    def _converted(self, role: str, column: int) -> tuple[Array, str]:
        """A column in its role's base unit, a slowness as a speed; and words for its own unit."""
        table, quantity = self.table, self._quantity(role, column)
        values, header = table.numbers([column])[0], table.headers[column]
        values = np.where(np.isin(values, NULLS) | np.isinf(values), np.nan, values)
        if quantity is None or np.isnan(values).all():
            return values, ""
        if quantity == "length" and not header.unit and not header.remark:
            header = parse_header(f"depth ({_depth_unit(table)})")
        if header.unit is not None and header.unit.quantity == quantity:
            unit, factor = header.unit.name, header.unit.factor
        elif header.unit is not None or (header.remark and quantity == "length"):
            raise InputError(
                f"{table.path}: {table.label(column)} gives the layers' {role}, but its unit is "
                f"not a known one of {quantity}. Head it as in "
                f"'{role} ({_ASSUMED_UNITS[quantity][0][1]})'."
            )
        else:
            size = np.nanmedian(np.abs(values))
            name = next(name for most, name in _ASSUMED_UNITS[quantity] if size <= most)
            unit, factor = f"{name} (assumed)", size_of(name)
        if quantity == "slowness":
            return 1 / np.where(values <= 1e-9, -1.0, values * factor), f" in {unit}"
        return values * factor, f" in {unit}"

    def refuse(self, wrong: Mask, role: str, complaint: str) -> None:
        """Raise at the first row where `wrong` holds, quoting the role's cell."""
        if wrong.any():
            row, column = int(wrong.argmax()), self.matches(role)[0]
            value = self.table.numbers([column])[0][row]
            shown = "empty" if np.isnan(value) else f"{value:g}"
            raise InputError(
                f"{self.table.place(row)}: {self.table.label(column)} is {shown}, {complaint}."
            )

    def report(self) -> None:
        """Record what was read, and what was not."""
        table = self.table
        for role in (role for role, column in self.named.items() if column not in self._read):
            raise InputError(f"{table.path} is read without earth.columns.{role}. Remove that key.")
        findings.note(f"{table.path.name}: read {', '.join(self._read.values())}")
        if spare := [table.label(n) for n in range(len(table.names)) if n not in self._read]:
            findings.note(f"{table.path.name}: not used: {', '.join(spare[:20])}")


def _depth_unit(table: Table) -> str:
    """The unit that a file's header or titles give to depths, or nothing."""
    if isinstance(table, LasTable) and table.depth_unit:
        return table.depth_unit
    titles = f"{table.title}\n{table.preamble}".lower()
    # Not a unit that follows a number, or is part of another, as in `KB 30 ft` and `us/ft`.
    units = re.findall(r"(?<![/\d])(?<!\d )(?<!per )\b(feet|ft|met(?:re|er)s)\b(?!/| per)", titles)
    return units[0] if units else ""
