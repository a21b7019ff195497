"""Which column of a table plays which role."""

import re
from collections.abc import Iterable, Sequence

from boundtv_cli.config.schema import ROLES
from boundtv_cli.core.decoding import fold
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.kinds import KINDS, Kind
from boundtv_cli.readers.points import COMPONENTS, LOOK, ReadOptions
from boundtv_cli.readers.tables.epochs import DateFamily
from boundtv_cli.readers.tables.headers import parse_header
from boundtv_cli.readers.tables.names import (
    ERROR,
    FALLBACK_NAMES,
    LOS,
    NAMES,
    PLACES,
    is_height,
    is_rate,
)
from boundtv_cli.readers.tables.table import Table

__all__ = ["PLACES", "Roles", "assign_roles", "is_rate", "named"]

_SIGMAS = tuple(f"sigma_{component}" for component in COMPONENTS)
_COMMON = ("x", "y", "lon", "lat", "z", "date", "station")
_BY_POSITION: dict[tuple[str, int], tuple[str, ...]] = {
    ("los", 7): ("x", "y", "value", "sigma", *LOOK),
    ("gnss", 5): ("x", "y", *COMPONENTS),
    ("gnss", 8): ("x", "y", *COMPONENTS, *_SIGMAS),
    ("tilt", 6): ("x", "y", "east", "north", *_SIGMAS[:2]),
}
_MAY_SHARE = ({"x", "east"}, {"y", "north"}, {"z", "up"}, {"z", "value"})
"""In a series of coordinates, one column is both a station's place and its measurement."""


def named(table: Table, role: str, taken: Iterable[int] = (), key: str = "columns") -> int | None:
    """The one free column whose header is a usual name for `role`, if there is one."""
    free = sorted(set(range(len(table.names))) - set(taken))
    return _match(table, role, NAMES[role], free, key)


def _match(
    table: Table, role: str, patterns: Sequence[str], free: Sequence[int], key: str | None
) -> int | None:
    """The column that the first fitting pattern names. Of several, the first if `key` is None."""
    stems = table.stems
    for pattern in map(re.compile, patterns):
        found = [n for n in free if pattern.fullmatch(stems[n])]
        if len(found) > 1 and key:
            raise InputError(
                f"{table.path}: {table.label(found[0])} and {table.label(found[1])} could both be "
                f"the {role} column. Say which, as in {key}: {{{role}: {found[0] + 1}}}."
            )
        if found:
            return found[0]
    return None


class Roles:
    """The roles found so far: first those that the config gives, then those that headers spell."""

    def __init__(self, table: Table, options: ReadOptions, dated: Iterable[int]) -> None:
        """`dated` are the columns whose headers are dates, which no other role may take."""
        self.table, self.options, self.key = table, options, options.key("columns")
        given = options.spec.columns or {}
        self.off = {role for role, name in given.items() if fold(str(name)) == "none"}
        self.columns = {
            role: table.find(name, f"{self.key}.{role}")
            for role, name in given.items()
            if role not in self.off
        }
        self.stems = table.stems
        self.excluded = set(dated)
        self.kind: Kind = "uplift"
        self.is_wide = False
        """Whether the values are to come from a column per date."""
        self.are_coordinates = False
        """Whether the values are heights or coordinates."""
        self.notes: list[str] = []

    @property
    def free(self) -> list[int]:
        """The columns that may still be given a role."""
        taken = self.excluded | set(self.columns.values())
        return [n for n in range(len(self.stems)) if n not in taken]

    @property
    def measured(self) -> list[str]:
        """The roles found that hold measured values."""
        return [role for role in ("value", *COMPONENTS) if role in self.columns]

    def fill(self, role: str, patterns: Sequence[str], *, first: bool = False) -> None:
        """Give `role` the free column that the patterns name, unless it has one or is off."""
        if role not in self.columns and role not in self.off:
            # `data` is the Italian and Portuguese for a date.
            free = [n for n in self.free if self.stems[n] != "data" or n not in self.table.worded]
            column = _match(self.table, role, patterns, free, None if first else self.key)
            if column is not None:
                self.columns[role] = column

    def has(self, role: str) -> bool:
        """Whether `role` has a column, or a free one could take it."""
        found = _match(self.table, role, NAMES[role], self.free, None)
        return role in self.columns or found is not None

    def take_coordinates(self) -> None:
        """In a series with no column of motion, take the heights or coordinates as the values."""
        columns, given = self.columns, self.options.spec.columns or {}
        height = "up" if self.kind == "gnss" else "value"
        if self.kind not in ("uplift", "gnss") or (self.kind == "gnss" and "y" not in columns):
            return
        if "z" in columns:
            columns[height] = columns["z"] if "z" in given else columns.pop("z")
        self.fill(height, FALLBACK_NAMES["height"])
        if self.kind == "gnss":
            columns |= {"east": columns["x"], "north": columns["y"]} if "x" in columns else {}
        else:
            self.fill("sigma", FALLBACK_NAMES["sigma"])
        self.are_coordinates = bool(self.measured)


def assign_roles(table: Table, options: ReadOptions, families: Sequence[DateFamily] = ()) -> Roles:
    """The kind of data and the column of each role, with warnings about what was assumed."""
    roles = Roles(table, options, (n for one in families for n in (*one.columns, *one.sigmas)))
    _refuse_shared(roles)
    _find_places(roles)
    looks = all(map(roles.has, LOOK)) or roles.has("incidence") or roles.has("lv_theta")
    kind = roles.kind = options.spec.kind or _guess_kind(roles, looks)
    columns = roles.columns
    if kind == "uplift":
        for role, alias in (("value", "up"), ("sigma", "sigma_up")):
            if alias in columns:
                columns.setdefault(role, columns.pop(alias))
    if unusable := [role for role in columns if role not in (*_COMMON, *KINDS[kind].columns)]:
        usable = ", ".join(role for role in KINDS[kind].columns if role in ROLES)
        raise InputError(
            f"{table.path}: {roles.key}.{unusable[0]} has no meaning for {kind} data. Set "
            f"{options.key('kind')}, or use the roles {usable}."
        )
    for role in ("date", "station") if kind == "pressure" else ("z", "date", "station"):
        roles.fill(role, NAMES[role])
    has_values = any(map(roles.has, ("value", "pressure", *COMPONENTS)))
    if families and not has_values and "date" not in (options.spec.columns or {}):
        columns.pop("date", None)  # beside a column per date, it says when a station was set
    roles.is_wide = bool(families) and options.asks_for_dates and "date" not in columns
    if kind == "pressure":
        _find_pressure(roles)
    else:
        _find_motion(roles)
    if roles.is_wide:
        for role in roles.measured:
            del columns[role]
    _find_sigmas(roles, wide=roles.is_wide or bool(families and not roles.measured))
    roles.fill("station", FALLBACK_NAMES["station"], first=True)

    if not columns and not (any(table.names) and table.header_is_certain):
        _refuse_misfit_header(table, roles.key)
        columns |= _by_position(len(table.names), kind, options)
        if len(columns) > 2:
            spelt = ", ".join(f"{role}: {n + 1}" for role, n in columns.items())
            roles.table.warn(
                "assumed-columns",
                f"it has no header, so {roles.key}: {{{spelt}}} was assumed. Set that key.",
            )
    if kind == "uplift" and looks:
        roles.table.warn(
            "assumed-direction",
            f"it has look directions, but {options.key('kind')} is uplift, not los.",
        )
    return roles


def _find_places(roles: Roles) -> None:
    columns, stems, options = roles.columns, roles.stems, roles.options
    geographic = "lon" in columns or (
        "x" not in columns
        and roles.has("lon")
        and (not roles.has("x") or bool(options.reservoir.crs and not options.spec.crs))
    )
    for role in ("lon", "lat") if geographic else ("x", "y"):
        roles.fill(role, NAMES[role])
    if not geographic and "x" not in columns:  # so east and north can only be the coordinates
        for role, pattern in (("x", "east|e"), ("y", "north|n")):
            found = [n for n, stem in enumerate(stems) if re.fullmatch(pattern, stem)]
            if len(found) == 1 and found[0] not in columns.values() and role not in columns:
                columns[role] = found[0]
    elif "y" not in columns and stems[columns.get("x", 0)] == "east" and "north" in stems:
        columns["y"] = stems.index("north")


def _guess_kind(roles: Roles, looks: bool) -> Kind:
    stems = roles.stems
    if looks or roles.options.spec.look or any(re.fullmatch(LOS, stem) for stem in stems):
        return "los"
    if any(stem.startswith("tilt") or stem.endswith("tilt") for stem in stems):
        return "tilt"
    vector = roles.has("east") and roles.has("north") and ("u" in stems or not roles.has("value"))
    if not vector or "value" in roles.columns:
        return "uplift"
    east = roles.columns.get("east", _match(roles.table, "east", NAMES["east"], roles.free, None))
    unit = parse_header(roles.table.names[east or 0]).unit
    return "tilt" if unit and unit.quantity == "angle" and unit.name != "deg" else "gnss"


def _find_motion(roles: Roles) -> None:
    kind, columns = roles.kind, roles.columns
    vector = kind == "gnss" or (kind == "tilt" and "value" not in columns and roles.has("east"))
    for role in KINDS[kind].columns:
        if role.startswith("sigma") or (roles.is_wide and role in ("value", *COMPONENTS)):
            continue
        if not (role == "value" and vector) and not (role in COMPONENTS and "value" in columns):
            roles.fill(role, NAMES[role])
    if kind == "uplift" and not roles.is_wide:
        roles.fill("value", NAMES["up"])
    if kind in ("uplift", "los") and not roles.is_wide:
        roles.fill("value", FALLBACK_NAMES["value"])


def _find_pressure(roles: Roles) -> None:
    roles.fill("value", NAMES["pressure"])
    roles.fill("z", NAMES["depth"], first=True)
    if "z" in roles.columns:
        label = roles.table.label(roles.columns.pop("z"))
        roles.notes.append(f"{label} is ignored: a gauge reads the reservoir at its x and y")


def _find_sigmas(roles: Roles, *, wide: bool) -> None:
    """Find the sigmas. Of velocities and displacements, only the sigma of those read will do."""
    kind, columns, names = roles.kind, roles.columns, roles.table.names
    headers = [parse_header(name) for name in names]
    rates = {n for n, header in enumerate(headers) if is_rate(header.stem, header.unit)}
    errors = {n for n in roles.free if re.search(f"{ERROR}|^s[enu]d$", roles.stems[n])}
    velocities = rates - errors - set(columns.values())
    in_rates = any(columns[role] in rates for role in roles.measured)
    if wide or (velocities and not in_rates and not roles.options.in_rates):
        roles.excluded |= errors & rates
        for n in sorted(errors & rates)[:1]:
            roles.notes.append(f"{roles.table.label(n)} is the sigma of a velocity, not of motion")
    elif in_rates and errors & rates:
        roles.excluded |= {n for n in errors - rates if not re.fullmatch(ERROR, roles.stems[n])}
    if kind == "pressure":
        roles.fill("sigma", NAMES["sigma_pressure"])
        return
    if not (kind == "uplift" and "e" in roles.stems and "n" in roles.stems):  # e may be east
        for role in KINDS[kind].columns:
            if role.startswith("sigma"):
                roles.fill(role, NAMES[role])
    if kind == "uplift":
        roles.fill("sigma", NAMES["sigma_up"])
        value = roles.stems[columns["value"]] if "value" in columns else ""
        if value and (is_height(value) or re.fullmatch(FALLBACK_NAMES["value"][0], value)):
            roles.fill("sigma", FALLBACK_NAMES["sigma"], first=True)
    doubtful = wide and "sigma" in columns and (velocities or columns["sigma"] in rates)
    if doubtful and not isinstance(roles.options.spec.sigma, float):
        roles.table.warn(
            "assumed-sigma",
            f"{roles.table.label(columns['sigma'])} was taken as the sigma of the motion between "
            f"dates, but may be that of the velocity. If so, set {roles.options.key('sigma')}.",
        )


def _by_position(width: int, kind: Kind, options: ReadOptions) -> dict[str, int]:
    place = ("x", "y") if options.reservoir.geometry == "map" or width > 3 else ("x",)
    order: tuple[str, ...] = ()
    if width == len(place) and not options.need_values:
        order = place
    elif kind in ("uplift", "los", "pressure") and 1 <= width - len(place) <= 2:
        order = (*place, "value", "sigma")[:width]
    return {role: n for n, role in enumerate(_BY_POSITION.get((kind, width), order))}


def _refuse_misfit_header(table: Table, key: str) -> None:
    words = table.title.split()
    places = "|".join((*PLACES["x"], *PLACES["lon"]))
    if any(re.fullmatch(places, parse_header(word).stem) for word in words):
        raise InputError(
            f"{table.path}: the header has {len(words)} names, but the rows have "
            f"{len(table.names)} cells. Write one name per column, with no blanks in it, or "
            f"give positions in {key}."
        )


def _refuse_shared(roles: Roles) -> None:
    seen: dict[int, str] = {}
    for role, column in roles.columns.items():
        other = seen.setdefault(column, role)
        sigmas = role.startswith("sigma") and other.startswith("sigma")
        if other != role and not sigmas and {role, other} not in _MAY_SHARE:
            raise InputError(
                f"{roles.table.path}: {roles.key} gives {roles.table.label(column)} to both "
                f"{other} and {role}."
            )
