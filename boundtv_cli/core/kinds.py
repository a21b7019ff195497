"""The table of the kinds of observation: all that the package knows of each, in one row."""

import math
from dataclasses import dataclass
from typing import Literal

from boundtv_cli.core.units import MEGAPASCAL, METRE, RADIAN, Unit, rate

Kind = Literal["uplift", "gnss", "los", "tilt", "pressure"]
"""The names in `KINDS`, which are the choices of the config's `kind`."""


@dataclass(frozen=True, kw_only=True)
class Measurand:
    """A physical quantity that the reservoir causes. Several kinds may measure the same one."""

    response: Literal["displacement", "uplift gradient", "pressure"]
    """What the forward operator computes for it. The first two are taken along a direction."""
    positive: str
    """What a message says that a positive value means."""
    unit: Unit
    """The unit in which values are stored, and read if none is stated."""
    display_units: tuple[tuple[float, str], ...]
    """The units for showing values, largest first, each with its size in `unit`."""
    likely_units: str
    """What a file is probably in, if it states no unit and its values are too large."""
    largest: tuple[float, float]
    """The largest plausible value in `unit`, if the file states no unit and if it does. The second
    is beyond what fields are known for."""
    largest_rate: tuple[float, float]
    """The same, per year."""
    resolution: float
    """A sigma in `unit` that the best surveys do not reach."""
    may_bin: bool
    """Whether stations well within a depth of each other read alike, so that a study may average
    them unasked."""

    def unit_name(self, per_year: bool) -> str:
        """The name of the unit that values are stored in, such as m or m/year."""
        return rate(self.unit.name, per_year)

    def display_unit(self, per_year: bool, size: float) -> tuple[float, str]:
        """The factor on stored values of about this size, and the unit that they then are in."""
        fitting = (pair for pair in self.display_units if size >= pair[0])
        unit_size, name = next(fitting, self.display_units[-1])
        return 1 / unit_size, rate(name, per_year)


DISPLACEMENT = Measurand(
    response="displacement",
    positive="uplift",
    unit=METRE,
    display_units=((1.0, "m"), (1e-3, "mm")),
    likely_units="mm",
    largest=(2.0, 15.0),
    largest_rate=(0.5, 3.0),
    resolution=2e-5,
    may_bin=True,
)
TILT = Measurand(
    response="uplift gradient",
    positive="uplift",
    unit=RADIAN,
    display_units=((1e-6, "µrad"),),
    likely_units="urad",
    largest=(0.005, 0.05),
    largest_rate=(0.005, 0.05),
    resolution=1e-10,
    may_bin=False,
)
PRESSURE = Measurand(
    response="pressure",
    positive="a rise in pressure",
    unit=MEGAPASCAL,
    display_units=((1.0, "MPa"),),
    likely_units="bar, psi or kPa",
    largest=(100.0, 150.0),
    largest_rate=(50.0, 100.0),
    resolution=1e-6,
    may_bin=False,
)


@dataclass(frozen=True, kw_only=True)
class ObservationKind:
    """One way of observing the reservoir."""

    label: str
    """What a plot calls its values."""
    measurand: Measurand
    direction: Literal["vertical", "axes", "look", "azimuth", "none"]
    """What each value is measured along: up; the east, north and up axes; a radar's line of sight
    (the key `look`); a horizontal axis of the instrument (the key `azimuth`); or nothing."""
    columns: tuple[str, ...] = ("value", "sigma")
    """The roles that a table's columns may have, besides those of place, date and station."""
    components: tuple[str, ...] = ()
    """The axes along which it measures a vector. Empty for one value at each point."""
    may_be_coordinates: bool = False
    """Whether a series may hold heights or coordinates, whose changes are the motion."""
    has_campaigns: bool = False
    """Whether a survey may take days or weeks to visit its stations, and still be one date."""
    is_imaged: bool = False
    """Whether all points are measured at once, as pixels, and are not stations that are visited."""
    datum_ratio: float = math.inf
    """A series whose first values are this many times its later changes is warned of, as each
    station may count from a zero of its own. A judgement."""
    logger_datum_ratio: float | None = None
    """Replaces `datum_ratio` for several readings a day, if a logger's zero is always arbitrary."""

    @property
    def is_motion(self) -> bool:
        """Whether it measures the ground, which the reservoir moves through the elastic earth."""
        return self.measurand.response in ("displacement", "uplift gradient")

    @property
    def is_gauge(self) -> bool:
        """Whether it reads the model itself, in the cell where it stands."""
        return self.measurand.response == "pressure"


KINDS: dict[str, ObservationKind] = {
    "uplift": ObservationKind(
        label="uplift",
        measurand=DISPLACEMENT,
        direction="vertical",
        may_be_coordinates=True,
        has_campaigns=True,
        datum_ratio=5.0,
    ),
    "gnss": ObservationKind(
        label="displacement",
        measurand=DISPLACEMENT,
        direction="axes",
        columns=("east", "north", "up", "sigma_east", "sigma_north", "sigma_up", "sigma"),
        components=("east", "north", "up"),
        may_be_coordinates=True,
        has_campaigns=True,
        datum_ratio=5.0,
    ),
    "los": ObservationKind(
        label="LOS",
        measurand=DISPLACEMENT,
        direction="look",
        is_imaged=True,
        columns=(
            *("look_east", "look_north", "look_up", "value", "sigma"),
            *("incidence", "heading", "azimuth", "lv_theta", "lv_phi"),
        ),
    ),
    "tilt": ObservationKind(
        label="tilt",
        measurand=TILT,
        direction="azimuth",
        columns=("east", "north", "value", "sigma_east", "sigma_north", "sigma", "azimuth"),
        components=("east", "north"),
        has_campaigns=True,
        datum_ratio=3.0,
        logger_datum_ratio=0.1,
    ),
    "pressure": ObservationKind(label="pressure change", measurand=PRESSURE, direction="none"),
}
