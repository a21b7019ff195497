"""Measurements as a format's reader finds them: in the file's own units and coordinates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from boundtv_cli.config.schema import ObservationSet
from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.core.codes import Code
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.kinds import KINDS, Kind, ObservationKind
from boundtv_cli.core.units import parse_unit
from boundtv_cli.readers.geometry import ReservoirGeometry
from boundtv_cli.readers.tables.headers import Header, stated_unit
from boundtv_cli.readers.tables.table import Table

COMPONENTS = ("east", "north", "up")
MEASURED = ("value", *COMPONENTS)
"""The roles of the columns that hold measured values."""
LOOK = ("look_east", "look_north", "look_up")


@dataclass(frozen=True)
class ReadOptions:
    """One set of a config, to be read."""

    spec: ObservationSet
    reservoir: ReservoirGeometry
    index: int
    need_values: bool = True
    """False for a file that need only list places and dates, to predict at."""
    rates: bool = False
    """Whether the config has `time.model: rates`."""

    def key(self, name: str) -> str:
        """The full name of one of the set's keys, for a message."""
        return f"observations.{self.index}.{name}"

    @property
    def gauges_under_rates(self) -> bool:
        """Whether the set is of gauges whose readings each keep their own date."""
        return self.rates and self.spec.kind is not None and KINDS[self.spec.kind].is_gauge

    @property
    def wants_dates(self) -> bool:
        """Whether the config asks for a series, or for the motion between two dates."""
        return self.keeps_dates or self.spec.dates is not None

    @property
    def wants_interval(self) -> bool:
        """Whether the config asks for the motion between two dates, and for no series."""
        return bool(self.spec.dates) and not (self.keeps_dates or self.spec.reference_date)

    @property
    def wants_series(self) -> bool:
        """Whether the config asks for the motion on every date."""
        return self.keeps_dates or bool(self.spec.reference_date and not self.spec.dates)

    @property
    def keeps_dates(self) -> bool:
        """Whether the set is a series, even if the key `dates` names two."""
        return self.spec.series or self.has_free_datums or self.gauges_under_rates

    @property
    def asks_for_dates(self) -> bool:
        """Whether any key of the set is about dates."""
        return self.wants_dates or self.spec.reference_date is not None

    @property
    def has_free_datums(self) -> bool:
        """Whether the values stay as they are, each station's zero being left to the inversion."""
        spec = self.spec
        share_a_datum = self.gauges_under_rates and not spec.reference_date
        return spec.nuisance == "station" or (share_a_datum and spec.nuisance != "none")

    @property
    def keeps_reference_date(self) -> bool:
        """Whether a series keeps the rows of its reference date, as readings like any other."""
        return self.rates and not (self.gauges_under_rates or self.has_free_datums)

    @property
    def has_constants(self) -> bool:
        """Whether the stations of a series get constants, for either of those two reasons."""
        return self.has_free_datums or self.keeps_reference_date

    @property
    def needs_fixed_stations(self) -> bool:
        """Whether a series' stations, and so its blocks, must be the same from date to date."""
        return self.has_constants or self.spec.covariance == "auto"

    @property
    def and_free_datums(self) -> str:
        """The end of a cure that needs `nuisance: station`. Empty if that is set already."""
        return "" if self.has_free_datums else f", and set {self.key('nuisance')}: station"

    @property
    def in_rates(self) -> bool:
        """Whether the config's unit is that of a velocity."""
        unit = parse_unit(self.spec.unit or "")
        return unit is not None and unit.per_year

    @property
    def has_scale(self) -> bool:
        """Whether sizes mean anything. The `line` kernel is proportional to motion, and no more."""
        return self.reservoir.geometry != "line"

    @property
    def has_look(self) -> bool:
        """Whether the config gives a whole look direction, and not only a side or one angle."""
        look = self.spec.look
        return look is not None and (len(self.look_angles) == 2 or look.up is not None)

    @property
    def look_angles(self) -> dict[str, float]:
        """The angles that the key `look` gives, in degrees, by the role of the column replaced."""
        angles = {r: getattr(self.spec.look, r, None) for r in ("incidence", "heading", "azimuth")}
        return {role: angle for role, angle in angles.items() if angle is not None}


@dataclass(frozen=True)
class Stack:
    """Cumulative motion on many dates, read only once the points and dates are chosen."""

    dates: Array
    read: Callable[[Sequence[int], Array], Array]
    """(indices of dates, rows or pixels) → (dates, points) values."""
    role: str = "value"
    read_sigma: Callable[[Sequence[int], Array], Array] | None = None
    """The same for each value's sigma, where every date has its own."""


@dataclass(kw_only=True)
class Points:
    """A set on its way from a file to `Observations`. The steps in `prepare` change it in place."""

    path: Path
    kind: Kind
    columns: dict[str, Array]
    """An (N,) array for each role. Longitude and latitude are x and y with a geographic `crs`.
    `row` is the index in the file, `station` holds names, and `id` numbers the stations."""
    place: Callable[[int], str]
    """Names a row or pixel of the file, for messages."""
    total: int
    """Rows or pixels in the file."""
    headers: dict[str, Header] = field(default_factory=dict)
    """What the file says of each role's unit."""
    named: dict[str, str] = field(default_factory=dict)
    """For each role whose column the config can name, its key in `columns`: x may be lon."""
    crs: str | None = None
    stack: Stack | None = None
    partial: bool = False
    """These are one window of a larger raster, and too few to judge the whole set by."""
    table: Table | None = None
    """The table that the points are rows of."""
    unused_columns: list[int] = field(default_factory=list)
    """The columns of that table which were not used."""
    default_floor: float | None = None
    """The least sigma, in the file's unit, that its product's specification allows."""
    are_coordinates: bool = False
    """The values are known to be heights or coordinates, and not yet motion."""
    along_grid: bool = False
    """East and north are those of the file's projection, and not the true ones."""
    global_frame: bool = False
    """The motion includes that of the tectonic plate, unless the product's frame removes it."""
    unit_is_stated: bool = False
    """The file or the config states the unit of the values."""
    has_gap_marker: bool = False
    """A warning has named a number that probably marks gaps, which explains any odd size."""
    differenced: bool = False
    """The values of one date have been subtracted from those of the others."""
    period: tuple[np.datetime64, ...] = ()
    """The first and last date of the motion, if they are known."""
    date_step: str = "D"
    """The step of the dates: D, or M or Y where the file gives only months or years."""
    campaigns: list[tuple[np.datetime64, np.datetime64, np.datetime64]] = field(
        default_factory=list
    )
    """The first day, last day and given date of each campaign that took several days."""
    reference_date: np.datetime64 | None = None
    dropped: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.columns["row"])

    @property
    def components(self) -> list[str]:
        """The roles that hold measured values."""
        if self.stack:
            return [self.stack.role]
        return [role for role in MEASURED if role in self.columns]

    @property
    def traits(self) -> ObservationKind:
        """The row of `KINDS` that describes these points' kind."""
        return KINDS[self.kind]

    @property
    def values(self) -> Array:
        """(components, points) copy of the measured values. A `stack` must have been read."""
        return np.array([self.columns[role] for role in self.components])

    @property
    def value_headers(self) -> list[Header]:
        """The headers of those measured columns that have one."""
        return [self.headers[role] for role in self.components if role in self.headers]

    @property
    def sigma_roles(self) -> list[str]:
        """The roles that hold sigmas."""
        return [role for role in self.columns if role.startswith("sigma")]

    def without_value(self) -> Mask:
        """Which points have a gap in every component."""
        return np.asarray(np.isnan(self.values).all(axis=0))

    def where(self, n: int) -> str:
        """Where point `n` is in the file, such as `line 14`, without the file's name."""
        return self.place(int(self.columns["row"][n])).removeprefix(f"{self.path}, ")

    def take(self, index: Array) -> None:
        """Keep the points that `index` picks, in its order."""
        self.columns = {role: column[index] for role, column in self.columns.items()}

    def drop(self, unwanted: Mask, reason: str) -> None:
        """Leave points out and count them under `reason`. It is an error to be left with none."""
        if count := int(np.count_nonzero(unwanted)):
            self.dropped[reason] = self.dropped.get(reason, 0) + count
            self.take(~unwanted)
        if not len(self):
            counts = "; ".join(f"{why}: {n:,}" for why, n in self.dropped.items())
            raise InputError(f"{self.path}: no points are left. Every one was dropped ({counts}).")

    def refuse(self, wrong: Mask, problem: Callable[[int], str]) -> None:
        """Raise an error about the first point at fault, if there is one."""
        if wrong.any():
            n = int(wrong.argmax())
            raise InputError(f"{self.place(int(self.columns['row'][n]))}: {problem(n)}")

    def warn(self, code: Code, text: str) -> None:
        """Record a finding about this file, whose name is put before the text."""
        findings.warn(code, f"{self.path.name}: {text}")


def sigma_role(component: str) -> str:
    """The role of the column that holds a component's sigma."""
    return "sigma" if component == "value" else f"sigma_{component}"


def header_for(unit: str) -> Header:
    """The header of values whose unit a file states apart from their name."""
    known = stated_unit(unit)
    return Header("", known, "" if known or unit == "1" else unit)
