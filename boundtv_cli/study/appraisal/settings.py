"""What is to be reported of a finished model, as plain values."""

from dataclasses import dataclass

from boundtv_cli.core.arrays import Mask


@dataclass(frozen=True)
class Region:
    """A named part of the reservoir. `cells` has the grid's shape, and marks at least one."""

    name: str
    cells: Mask


@dataclass(frozen=True, kw_only=True)
class UncertaintySettings:
    """How many plausible models to draw, and how well the depth and the rock are known."""

    samples: int = 100
    seed: int = 0
    depth: float = 0.0
    """The standard deviation of a shift of the whole reservoir, in metres."""
    compressibility: float = 0.0
    """The standard deviation of one factor on the compressibility, as a share."""


@dataclass(frozen=True, kw_only=True)
class ResolutionSettings:
    """The test compartments: widths in metres and contrasts in the model's unit."""

    sizes: tuple[float, ...] = ()
    contrasts: tuple[float, ...] = ()
    seed: int = 0


@dataclass(frozen=True, kw_only=True)
class AppraisalSettings:
    """The regions to report on, and the studies to run. None leaves a study out."""

    uncertainty: UncertaintySettings | None = None
    resolution: ResolutionSettings | None = None
    regions: tuple[Region, ...] = ()
    """Without any, the compartments that the model shows are reported."""
