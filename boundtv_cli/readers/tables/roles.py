"""Which column of a table plays which role."""

import dataclasses
import itertools
import re
from collections.abc import Iterable, Sequence

from boundtv_cli.config.schema import ROLES
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.kinds import KINDS, Kind, ObservationKind
from boundtv_cli.core.parsing.decoding import fold
from boundtv_cli.readers.points import COMPONENTS, LOOK, MEASURED, ReadOptions
from boundtv_cli.readers.tables import contents
from boundtv_cli.readers.tables.epochs import DateFamily
from boundtv_cli.readers.tables.geocentric import find_geocentric
from boundtv_cli.readers.tables.headers import parse_header
from boundtv_cli.readers.tables.names import (
    ERROR,
    FALLBACK_NAMES,
    KIND_NAMES,
    NAMES,
    PLACES,
    RARER_VALUE,
    SIGMA_NAMES,
    VALUE_NAMES,
    is_height,
    is_rate,
    vendor_affix,
)
from boundtv_cli.readers.tables.table import Table

_SIGMAS = tuple(f"sigma_{component}" for component in COMPONENTS)
_COMMON = ("x", "y", "lon", "lat", "z", "date", "station")
_BY_POSITION: dict[tuple[str, int], tuple[str, ...]] = {
    ("los", 7): ("x", "y", "value", "sigma", *LOOK),
    ("gnss", 5): ("x", "y", *COMPONENTS),
    ("gnss", 8): ("x", "y", *COMPONENTS, *_SIGMAS),
    ("tilt", 6): ("x", "y", "east", "north", *_SIGMAS[:2]),
}
"""The roles in a table with no header, by its kind and width, if not place, value and sigma."""
_ALONG_XYZ = f"({ERROR}|s)?(v|d|vel)?[xyz]"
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
        """The roles that the config sets to `none`."""
        self.columns = {
            role: table.find(name, f"{self.key}.{role}")
            for role, name in given.items()
            if role not in self.off
        }
        self.aliases: dict[str, str] = {}
        """The roles that the config gives under another name, as value may be given as up."""
        self.stems = table.stems
        self.excluded = set(dated)
        self.kind: Kind = "uplift"
        self.is_wide = False
        """Whether the values are to come from a column per date."""
        self.are_coordinates = False
        """Whether the values are heights or coordinates."""
        self.geocentric: list[int] = []
        """The columns X, Y and Z, if the positions are Earth-centred."""
        self.notes: list[str] = []

    @property
    def free(self) -> list[int]:
        """The columns that may still be given a role."""
        taken = self.excluded | set(self.columns.values())
        return [n for n in range(len(self.stems)) if n not in taken]

    @property
    def measured(self) -> list[str]:
        """The roles found that hold measured values."""
        return [role for role in MEASURED if role in self.columns]

    @property
    def traits(self) -> ObservationKind:
        """The row of `KINDS` that describes the table's kind."""
        return KINDS[self.kind]

    def fill(
        self, role: str, patterns: Sequence[str] | None = None, *, first: bool = False
    ) -> None:
        """Give `role` the free column that the patterns name, by default those of `NAMES`.

        A role that has a column, or is off, is left alone. Two columns that fit are an error,
        unless `first` says to take the first.
        """
        if role not in self.columns and role not in self.off:
            # `data` is the Italian and Portuguese for a date.
            free = [
                n for n in self.free if self.stems[n] != "data" or n not in self.table.text_columns
            ]
            key = None if first else self.key
            column = _match(self.table, role, patterns or NAMES[role], free, key)
            if column is not None:
                self.columns[role] = column

    def has(self, role: str, patterns: Sequence[str] | None = None) -> bool:
        """Whether `role` has a column, or a free one could take it."""
        found = _match(self.table, role, patterns or NAMES[role], self.free, None)
        return role in self.columns or found is not None

    def take_coordinates(self) -> None:
        """In a series with no column of motion, take the heights or coordinates as the values."""
        columns, given = self.columns, self.options.spec.columns or {}
        is_vector = bool(self.traits.components)
        has_axes = "y" in columns or self.geocentric
        height = "up" if is_vector else "value"
        if not self.traits.may_be_coordinates or (is_vector and not has_axes):
            return
        if self.geocentric:
            axes = zip(("east", "north", height), self.geocentric, strict=True)
            columns |= {role: n for role, n in axes if is_vector or role == height}
        elif "z" in columns:
            columns[height] = columns["z"] if "z" in given else columns.pop("z")
            self.aliases[height] = "z"
        self.fill(height, FALLBACK_NAMES["height"])
        if is_vector:
            columns |= {"east": columns["x"], "north": columns["y"]} if "x" in columns else {}
        else:
            self.fill("sigma", FALLBACK_NAMES["sigma"])
        self.are_coordinates = bool(self.measured)


def assign_roles(table: Table, options: ReadOptions, families: Sequence[DateFamily] = ()) -> Roles:
    """The kind of data and the column of each role, with warnings about what was assumed."""
    if not {"x", "lon"} & (options.spec.columns or {}).keys():
        _remove_vendor_affix(table)
    roles = Roles(table, options, (n for one in families for n in (*one.columns, *one.sigmas)))
    _refuse_shared(roles)
    _find_geocentric(roles)
    _find_places(roles)
    _find_look_vector(roles, bool(families))
    has_looks = all(map(roles.has, LOOK)) or roles.has("incidence") or roles.has("lv_theta")
    roles.kind = options.spec.kind or _guess_kind(roles, has_looks)
    _check_given_roles(roles)
    if not roles.traits.is_gauge:
        roles.fill("z")
    roles.fill("date")
    roles.fill("station")
    if families:
        _choose_wide_or_long(roles)
    _find_values(roles)
    _find_sigmas(roles, wide=roles.is_wide or bool(families and not roles.measured))
    if roles.traits.direction == "axes" and "up" not in {*roles.columns, *roles.off}:
        _find_vertical(roles)
    roles.fill("station", FALLBACK_NAMES["station"], first=True)
    if not roles.columns and not (any(table.names) and table.header_is_certain):
        _assume_positions(roles)
    if has_looks and roles.traits.direction == "vertical":
        table.warn(
            "assumed-direction",
            f"it has look directions, but {options.key('kind')} is {roles.kind}, not los.",
        )
    return roles


def _remove_vendor_affix(table: Table) -> None:
    """Read pnt_lon as lon, pnt_vel as vel and so on. A vendor's heights may be ellipsoidal."""
    prefix, suffix = vendor_affix(table.stems)
    for n, header in enumerate(table.headers):
        stem = header.stem.removeprefix(prefix).removesuffix(suffix)
        if stem and not re.fullmatch(NAMES["z"][1], stem):
            table.headers[n], table.stems[n] = dataclasses.replace(header, stem=stem), stem


def _find_geocentric(roles: Roles) -> None:
    """Set Earth-centred positions apart. They give the places if no other columns do."""
    table, columns = roles.table, roles.columns
    places = [columns[axis] for axis in "xyz" if axis in columns]
    roles.geocentric = find_geocentric(table, sorted(places + roles.free))
    if not roles.geocentric:
        return
    roles.excluded |= set(roles.geocentric)
    if columns.get("z") in roles.geocentric:
        del columns["z"]
    if not (roles.has("x") or roles.has("lon")):
        columns["x"], columns["y"] = roles.geocentric[:2]
    # Motion on the local axes is preferred, and that along Z is no uplift.
    if roles.has("east", ["(v|d|vel)?(e|east)"]) or roles.options.spec.kind == "uplift":
        roles.excluded |= {n for n in roles.free if re.fullmatch(_ALONG_XYZ, roles.stems[n])}


def _find_look_vector(roles: Roles, has_dates: bool) -> None:
    """Take three columns that make a unit vector as the line of sight, whatever their headers."""
    spec = roles.options.spec
    if spec.kind not in (None, "los") or roles.options.has_look or roles.off & set(LOOK):
        return
    columns, is_told = contents.find_look_vector(roles.table, roles.free)
    others = [n for n in roles.free if n not in columns]
    has_value = _match(roles.table, "value", VALUE_NAMES["los"], others, None) is not None
    if is_told and (has_value or has_dates or "value" in roles.columns):
        roles.columns = dict(zip(LOOK, columns, strict=True)) | roles.columns


def _find_places(roles: Roles) -> None:
    """Find x and y, or lon and lat."""
    columns, stems = roles.columns, roles.stems
    geographic = _is_geographic(roles)
    for role in ("lon", "lat") if geographic else ("x", "y"):
        roles.fill(role)
    if not geographic and "x" not in columns:  # so east and north can only be the coordinates
        for role, pattern in (("x", "east|e"), ("y", "north|n")):
            found = [n for n, stem in enumerate(stems) if re.fullmatch(pattern, stem)]
            if len(found) == 1 and found[0] not in columns.values():
                columns.setdefault(role, found[0])
    elif "y" not in columns and stems[columns.get("x", 0)] == "east" and "north" in stems:
        columns["y"] = stems.index("north")


def _is_geographic(roles: Roles) -> bool:
    """Whether to read lon and lat. They win over an x and y whose projection is not stated."""
    if "lon" in roles.columns or "x" in roles.columns:
        return "lon" in roles.columns
    can_project = bool(roles.options.reservoir.crs and not roles.options.spec.crs)
    return "lon" not in roles.off and roles.has("lon") and (can_project or not roles.has("x"))


def _guess_kind(roles: Roles, has_looks: bool) -> Kind:
    """The kind that the headers suggest, for a set whose config gives none."""
    if has_looks or roles.options.spec.look:
        return "los"
    for kind, pattern in KIND_NAMES.items():
        if any(re.fullmatch(pattern, stem) for stem in roles.stems):
            return kind
    # Beside east and north, u is the third component and not a value.
    has_value = "value" in roles.columns or (roles.has("value") and "u" not in roles.stems)
    if has_value or not (roles.has("east") and roles.has("north")):
        return "uplift"
    east = roles.columns.get("east", _match(roles.table, "east", NAMES["east"], roles.free, None))
    unit = roles.table.headers[east or 0].unit
    return "tilt" if unit and unit.quantity == "angle" and unit.name != "deg" else "gnss"


def _check_given_roles(roles: Roles) -> None:
    """Refuse a role in the config that the kind has no use for. Of vertical data, up is value."""
    columns, traits = roles.columns, roles.traits
    for role, alias in (("value", "up"), ("sigma", "sigma_up")):
        if alias in columns and traits.direction == "vertical":
            roles.aliases |= {} if role in columns else {role: alias}
            columns.setdefault(role, columns.pop(alias))
    if unusable := [role for role in columns if role not in (*_COMMON, *traits.columns)]:
        usable = ", ".join(role for role in traits.columns if role in ROLES)
        raise InputError(
            f"{roles.table.path}: {roles.key}.{unusable[0]} has no meaning for {roles.kind} data. "
            f"Set {roles.options.key('kind')}, or use the roles {usable}."
        )


def _choose_wide_or_long(roles: Roles) -> None:
    """Decide whether a table that has a column for each date takes its values from those."""
    has_values = any(map(roles.has, MEASURED))
    has_values |= roles.has("value", VALUE_NAMES["pressure"])
    if not has_values and "date" not in (roles.options.spec.columns or {}):
        roles.columns.pop("date", None)  # beside a column per date, it says when a station was set
    options = roles.options
    roles.is_wide = options.asks_for_dates and "date" not in roles.columns
    # Velocities that the config names give the motion between `dates`, as in a table without any.
    for n in {roles.columns[role] for role in roles.measured} - roles.excluded:
        is_velocity = options.in_rates or is_rate(roles.stems[n], roles.table.headers[n].unit)
        roles.is_wide &= not (is_velocity and options.wants_interval)


def _find_values(roles: Roles) -> None:
    """Find the measured columns. A wide table has none, as its values are in the date columns."""
    if roles.traits.is_gauge:
        roles.fill("value", VALUE_NAMES.get(roles.kind))
        roles.columns.pop("z", None)  # a gauge reads the reservoir at its x and y
    else:
        _find_ground_values(roles)
    if roles.is_wide:
        for role in roles.measured:
            del roles.columns[role]


def _find_ground_values(roles: Roles) -> None:
    """Find either one value or the components, and the columns that give their direction."""
    components = roles.traits.components
    is_vector = bool(components) and roles.has(components[0])
    for role in roles.traits.columns:
        if role.startswith("sigma") or (roles.is_wide and role in MEASURED):
            continue
        if role == "value":
            if not is_vector:
                roles.fill(role, VALUE_NAMES.get(roles.kind))
        elif role not in COMPONENTS or "value" not in roles.columns:
            roles.fill(role)
    if roles.traits.direction == "look":
        _check_look_angles(roles)


def _check_look_angles(roles: Roles) -> None:
    """Go by the values for an incidence under another header, and for an azimuth that is none."""
    table, columns = roles.table, roles.columns
    for n in roles.free:
        is_incidence = "inc" in roles.stems[n] and contents.looks_like_incidence(table, n)
        if is_incidence and "incidence" not in roles.off:
            columns.setdefault("incidence", n)
    is_guessed = "azimuth" in columns and "azimuth" not in (roles.options.spec.columns or {})
    if is_guessed and contents.are_line_numbers(table, columns["azimuth"]):
        roles.notes.append(f"{table.label(columns.pop('azimuth'))} holds line numbers, not angles")


def _find_vertical(roles: Roles) -> None:
    """Take as up, and as its sigma, the header that goes with east and north as vH with vE and vN.

    An h may also mean horizontal, so the values must have a sign, which a speed lacks.
    """
    table, found = roles.table, {}
    for n, prefix in itertools.product(roles.free, ("", "sigma_")):
        triple = [*(roles.columns.get(prefix + axis, n) for axis in COMPONENTS[:2]), n]
        is_sibling = contents.in_axis_order(table, triple, contents.LOCAL_AXES) == triple
        if is_sibling and roles.stems[n][0] == roles.stems[triple[0]][0]:
            found[f"{prefix}up"] = n
    has_sigma = "sigma_east" not in roles.columns or "sigma_up" in {*found, *roles.columns}
    if "up" in found and has_sigma and (table.sample_numbers(found["up"]) < 0).any():
        roles.columns = found | roles.columns


def _find_sigmas(roles: Roles, *, wide: bool) -> None:
    """Find the sigmas. Of velocities and displacements, only the sigma of those read will do."""
    rates = {n for n, header in enumerate(roles.table.headers) if is_rate(header.stem, header.unit)}
    errors = {n for n in roles.free if re.search(f"{ERROR}|^s[enu]d$", roles.stems[n])}
    has_unread_rate = bool(rates - errors - set(roles.columns.values()))
    reads_rates = any(roles.columns[role] in rates for role in roles.measured)
    if wide or (has_unread_rate and not reads_rates and not roles.options.in_rates):
        roles.excluded |= errors & rates
        if errors & rates:
            label = roles.table.label(min(errors & rates))
            roles.notes.append(f"{label} is the sigma of a velocity, not of motion")
    elif reads_rates and errors & rates:
        roles.excluded |= {n for n in errors - rates if not re.fullmatch(ERROR, roles.stems[n])}
    _fill_sigmas(roles)
    if wide:
        _warn_if_velocity_sigma(roles, rates, has_unread_rate)


def _fill_sigmas(roles: Roles) -> None:
    is_vertical = roles.traits.direction == "vertical"
    if not (is_vertical and {"e", "n"} <= set(roles.stems)):  # beside n, e is east and no error
        for role in roles.traits.columns:
            if role.startswith("sigma"):
                roles.fill(role, SIGMA_NAMES.get(roles.kind) if role == "sigma" else None)
    if is_vertical:
        roles.fill("sigma", NAMES["sigma_up"])
        value = roles.stems[roles.columns["value"]] if "value" in roles.columns else ""
        if is_height(value) or re.fullmatch(RARER_VALUE, value):
            roles.fill("sigma", FALLBACK_NAMES["sigma"], first=True)


def _warn_if_velocity_sigma(roles: Roles, rates: set[int], has_unread_rate: bool) -> None:
    """Warn if the one sigma of a table with a column per date may be that of a velocity."""
    sigma = roles.columns.get("sigma")
    if sigma is None or roles.traits.is_gauge or isinstance(roles.options.spec.sigma, float):
        return
    if has_unread_rate or sigma in rates:
        roles.table.warn(
            "assumed-sigma",
            f"{roles.table.label(sigma)} was taken as the sigma of the motion between dates, but "
            f"may be that of the velocity. If so, set {roles.options.key('sigma')}.",
        )


def _assume_positions(roles: Roles) -> None:
    """Give the columns of a table with no header the usual roles for its kind and width."""
    _refuse_uneven_header(roles.table, roles.key)
    roles.columns |= _by_position(roles.table, roles.kind, roles.options)
    if len(roles.columns) > 2:
        spelt = ", ".join(f"{role}: {n + 1}" for role, n in roles.columns.items())
        roles.table.warn(
            "assumed-columns",
            f"it has no header, so {roles.key}: {{{spelt}}} was assumed. Set that key.",
        )


def _by_position(table: Table, kind: Kind, options: ReadOptions) -> dict[str, int]:
    width, on_map = len(table.names), options.reservoir.geometry == "map"
    place: tuple[str, ...] = ("x", "y") if on_map or width > 3 else ("x",)
    if options.spec.region is not None:  # its means are told apart by their dates alone
        place = ("date",) if table.rows > 1 or options.asks_for_dates else ()
    order: tuple[str, ...] = ()
    if width == len(place) and not options.need_values:
        order = place
    elif not KINDS[kind].components and 1 <= width - len(place) <= 2:
        order = (*place, "value", "sigma")[:width]
    return {role: n for n, role in enumerate(_BY_POSITION.get((kind, width), order))}


def _refuse_uneven_header(table: Table, key: str) -> None:
    """Refuse a table whose title names a coordinate, and so is a header of the wrong length."""
    words = table.title.split()
    places = "|".join((*PLACES["x"], *PLACES["lon"]))
    if any(re.fullmatch(places, parse_header(word).stem) for word in words):
        raise InputError(
            f"{table.path}: the header has {len(words)} names, but the rows have "
            f"{len(table.names)} cells. Write one name per column, with no blanks in it, or "
            f"give positions in {key}."
        )


def _refuse_shared(roles: Roles) -> None:
    """Refuse a config that gives one column two roles."""
    owners: dict[int, str] = {}
    for role, column in roles.columns.items():
        other = owners.setdefault(column, role)
        sigmas = role.startswith("sigma") and other.startswith("sigma")
        if other != role and not sigmas and {role, other} not in _MAY_SHARE:
            raise InputError(
                f"{roles.table.path}: {roles.key} gives {roles.table.label(column)} to both "
                f"{other} and {role}."
            )
