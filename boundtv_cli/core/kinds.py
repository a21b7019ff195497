"""The table of the kinds of observation: all that the package knows of each, in one row."""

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
    unit: Unit
    """That in which values are stored, and read if none is stated."""
    display_units: tuple[tuple[float, str], ...]
    """The units for showing values, largest first, each with its size in `unit`."""
    likely_units: str
    """What a file is probably in, if it states no unit and its values are too large."""
    largest: tuple[float, float]
    """The largest plausible value in `unit`, if the file states no unit and if it does. The second
    is beyond what fields are known for."""
    largest_rate: tuple[float, float]
    """The same, per year."""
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
    unit=METRE,
    display_units=((1.0, "m"), (1e-3, "mm")),
    likely_units="mm",
    largest=(2.0, 15.0),
    largest_rate=(0.5, 3.0),
    may_bin=True,
)
TILT = Measurand(
    response="uplift gradient",
    unit=RADIAN,
    display_units=((1e-6, "µrad"),),
    likely_units="urad",
    largest=(0.005, 0.05),
    largest_rate=(0.005, 0.05),
    may_bin=False,
)
PRESSURE = Measurand(
    response="pressure",
    unit=MEGAPASCAL,
    display_units=((1.0, "MPa"),),
    likely_units="bar, psi or kPa",
    largest=(100.0, 150.0),
    largest_rate=(50.0, 100.0),
    may_bin=False,
)


@dataclass(frozen=True, kw_only=True)
class ObservationKind:
    """One way of observing the reservoir."""

    label: str
    """What a plot calls its values."""
    measurand: Measurand
    columns: tuple[str, ...]
    """The roles that a table's columns may have, besides those of place, date and station."""
    components: tuple[str, ...] = ()
    """The axes along which it measures a vector. Empty for one value at each point."""

    @property
    def is_motion(self) -> bool:
        """Whether it measures the ground, which the reservoir moves through the elastic earth."""
        return self.measurand.response in ("displacement", "uplift gradient")

    @property
    def is_gauge(self) -> bool:
        """Whether it reads the model itself, in the cell where it stands."""
        return self.measurand.response == "pressure"


KINDS: dict[str, ObservationKind] = {
    "uplift": ObservationKind(label="uplift", measurand=DISPLACEMENT, columns=("value", "sigma")),
    "gnss": ObservationKind(
        label="displacement",
        measurand=DISPLACEMENT,
        columns=("east", "north", "up", "sigma_east", "sigma_north", "sigma_up", "sigma"),
        components=("east", "north", "up"),
    ),
    "los": ObservationKind(
        label="LOS",
        measurand=DISPLACEMENT,
        columns=(
            *("look_east", "look_north", "look_up", "value", "sigma"),
            *("incidence", "heading", "azimuth", "lv_theta", "lv_phi"),
        ),
    ),
    "tilt": ObservationKind(
        label="tilt",
        measurand=TILT,
        columns=("east", "north", "value", "sigma_east", "sigma_north", "sigma", "azimuth"),
        components=("east", "north"),
    ),
    "pressure": ObservationKind(
        label="pressure change", measurand=PRESSURE, columns=("value", "sigma")
    ),
}
