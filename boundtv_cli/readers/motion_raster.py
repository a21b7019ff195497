"""A raster of ground motion, with its sigmas, look angles and masks."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.codes import Code
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.kinds import KINDS, Kind
from boundtv_cli.readers.points import LOOK, ReadOptions
from boundtv_cli.readers.raster import Raster
from boundtv_cli.readers.tables.headers import stated_unit

LOOK_ANGLES = ("lv_theta", "lv_phi")
"""The roles of HyP3's look angles."""
LOOK_FORMS = (LOOK, LOOK_ANGLES, ("incidence", "heading"), ("incidence", "azimuth"))
"""Each group of roles that is enough to give the look direction."""


@dataclass(kw_only=True)
class MotionRaster:
    """The motion in a raster file, in its own units. `prepare.pixels` turns it into points."""

    path: Path
    raster: Raster
    kind: Kind = "uplift"
    kind_is_stated: bool = False
    """Whether the config or a label gives the kind, as against the format's default."""
    role: str = "value"
    """The role of the raster's values: `value`, or `east` or `north` for horizontal motion."""
    stem: str = ""
    """A name for the values, which may say that they are a rate or count downward."""
    layers: dict[str, Raster] = field(default_factory=dict)
    """Rasters by role, such as sigma or incidence. They may lie on a grid of their own."""
    constants: dict[str, float] = field(default_factory=dict)
    """Values by role that hold for every pixel."""
    masks: dict[str, Raster] = field(default_factory=dict)
    """Rasters that are 1 where a pixel is to be dropped, by the reason for it."""
    gap_layer: int | None = None
    """The layer of a series that shows the gaps of all dates, if the format shares them."""
    zeros: Literal["kept", "masked", "unknown"] = "unknown"
    """Whether an exact 0 is data or a gap. If unknown, zeros are gaps where there are too many."""
    reference_pixel: tuple[int, int] | None = None
    """The row and column of the pixel that is 0 by definition."""
    wavelength: float | None = None
    """The radar's, in metres, if the product is one whose phase grows away from the satellite."""
    period: tuple[np.datetime64, ...] = ()
    """The first and last date of the motion, if the file's attributes state them."""
    is_rescaled_los: bool = False
    """Whether the values are line-of-sight motion divided by the cosine of the incidence."""
    notes: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    """The other files that were read for it."""

    def lacks_look(self, options: ReadOptions) -> bool:
        """Whether it is line-of-sight motion for which no direction has been found so far."""
        roles = {*self.layers, *self.constants, *options.look_angles}
        found = any(roles.issuperset(form) for form in LOOK_FORMS)
        return KINDS[self.kind].direction == "look" and not options.has_look and not found

    def convert_phase(self, options: ReadOptions) -> None:
        """Turn a phase φ into motion toward the satellite, −φ λ / 4π, or else refuse it."""
        unit = stated_unit(self.raster.unit or options.spec.unit or "")
        if not unit or unit.quantity != "angle" or KINDS[self.kind].direction == "azimuth":
            return
        if not self.wavelength:
            raise InputError(
                f"{self.path} holds phase, going by its unit, labels or name, and its wavelength "
                "and sign are unknown. Multiply it by wavelength / 4π, positive toward the "
                f"satellite. If it is a length that states no unit, set {options.key('unit')}."
            )
        size, name = unit.factor * self.wavelength / (4 * math.pi), "m/yr" if unit.per_year else "m"
        self.raster = self.raster.mapped(lambda v: -size * v, unit=name, packing=(-size, 0.0))
        if sigma := self.layers.get("sigma"):
            self.layers["sigma"] = sigma.mapped(lambda v: size * v, unit="")
        self.notes.append(f"phase, converted with a wavelength of {self.wavelength:.5g} m")

    def warn(self, code: Code, text: str) -> None:
        """Record a finding about this file, whose name is put before the text."""
        findings.warn(code, f"{self.path.name}: {text}")

    def warn_if_datum_unknown(self, options: ReadOptions) -> None:
        """Warn that the values count from a reference pixel, unless the config allows for it."""
        if options.spec.nuisance == "none" and not options.spec.reference and options.need_values:
            self.warn(
                "unknown-datum",
                "its values are relative to a reference pixel, which may itself move. Set "
                f"{options.key('nuisance')}: offset, unless that pixel is known to be still.",
            )
