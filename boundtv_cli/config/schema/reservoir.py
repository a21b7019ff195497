"""The `reservoir` section: its keys, and the rules that tie them."""

# ruff: noqa: RUF009  (`key` returns a dataclass field)

import datetime
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from boundtv_cli.config.schema.common import (
    MAP_ONLY,
    WHERE_HELP,
    Field,
    GridFile,
    Polygon,
    Problems,
    Vertices,
    Where,
    given,
    key,
)
from boundtv_cli.core.units import parse_length_unit

_DEPTH_HELP = "below z = 0, positive down, to the middle of the layer"
_X_HELP = "the cells along x; the radius for radial"


@dataclass(frozen=True, kw_only=True)
class Axis:
    """Equal cells along one axis, in metres."""

    start: float = key("outer edge of the first cell")
    stop: float = key("outer edge of the last cell")
    cells: int = key("number of cells", least=1)


@dataclass(frozen=True, kw_only=True)
class CreepConfig:
    """Compaction that lags behind the pressure."""

    years: float = key("the time constant of the lag", above=0)
    share: float = key("of the compaction that lags", 1.0, least=0, most=1)
    since: datetime.date | None = key(
        "when the rock was last at rest; default: the first date", None
    )


@dataclass(frozen=True, kw_only=True)
class Rock:
    """What turns a change of pressure into one of volume."""

    young_mpa: Field | None = key("Young's modulus", None, above=0)
    compressibility_per_mpa: Field | None = key("uniaxial; instead of young_mpa", None, above=0)
    biot: float = key("Biot's coefficient", 1.0, above=0, most=1)
    calibrate: bool = key("estimate a factor on the compressibility from pressure gauges", False)
    pressure_scale_mpa: float | None = key(
        "p₀ of a stress-dependent rock; makes the problem nonlinear", None, above=0
    )
    creep: CreepConfig | None = key("delayed compaction, in a time series", None)


@dataclass(frozen=True, kw_only=True)
class Fault:
    """One or more known faults. A bare path stands for `{file: path}`."""

    file: Path | None = key("a file of traces, or of a simulator's FAULTS keyword", None)
    where: Where | None = key(WHERE_HELP, None)
    names: tuple[str, ...] = key("which faults of a FAULTS keyword; default: all", ())
    points: Vertices | None = key("one trace, as [[x, y], ...]", None)
    x: float | None = key("its position on a profile", None)
    weight: float = key("cost of a jump across it: 0 is free, 1 is no fault", 0.0, least=0, most=1)


@dataclass(frozen=True, kw_only=True)
class ReservoirConfig:
    """The reservoir's cells and rock.

    With `simulator`, the geometry is a map, and `depth` and `x` are None.
    """

    simulator: Path | None = key(
        "a corner-point grid (EGRID, with its INIT beside it), in place of geometry, x, y, depth "
        "and thickness",
        None,
    )
    map_unit: str | None = key("simulator only: the unit of MAPAXES, in place of MAPUNITS", None)
    geometry: Literal["line", "strip", "radial", "map"] = key("the model's shape", "line")
    depth: Field = key(f"{_DEPTH_HELP}; needed without simulator", None)
    x: Axis = key(f"{_X_HELP}; needed without simulator", None)
    y: Axis | None = key("the cells along y; map only", None)
    scale: float = key("line only: the paper's proportionality factor", 1.0, above=0)
    poisson: float = key("Poisson's ratio", 0.25, above=-1, below=0.5)
    thickness: Field | None = key("absent means a thin sheet", None, least=0)
    rock: Rock | None = key("makes the model a pressure change in MPa; needs thickness", None)
    crs: str | None = key("projection of x and y, such as EPSG:32633", None)
    outline: Polygon | None = key("a file, or [[x, y], ...]; the model is 0 outside it", None)
    mask: GridFile | None = key("a grid file; the model is 0 where it is 0 or empty", None)
    faults: tuple[Fault, ...] = key("known faults, across which a jump costs less", ())
    edge: Literal["free", "counted"] | None = key(
        "whether TV counts the step to zero at the reservoir's edge", "free"
    )

    def __post_init__(self) -> None:
        if self.simulator is not None and self.geometry == "line":
            object.__setattr__(self, "geometry", "map")


def reservoir_problems(reservoir: ReservoirConfig) -> Problems:
    """What is wrong with the `reservoir` section."""
    if reservoir.simulator is not None:
        yield from _simulator_problems(reservoir)
    elif reservoir.depth is None or reservoir.x is None:
        name, text = ("depth", _DEPTH_HELP) if reservoir.depth is None else ("x", _X_HELP)
        yield name, f"is missing. Add it: {text}"
        return
    else:
        yield from _grid_problems(reservoir)
    if reservoir.geometry != "line" and reservoir.scale != 1:
        yield "scale", "is for geometry: line only. Remove it"
    if isinstance(reservoir.outline, tuple) and len(reservoir.outline) < 3:
        yield "outline", "needs at least 3 corners"
    yield from _layer_problems(reservoir)
    yield from _fault_problems(reservoir)


def _grid_problems(reservoir: ReservoirConfig) -> Problems:
    """What is wrong with the regular grid of a reservoir that has no simulator."""
    if reservoir.geometry == "map" and reservoir.y is None:
        yield "y", "is missing. A map needs y: {start, stop, cells}"
    if reservoir.map_unit is not None:
        yield "map_unit", "is for reservoir.simulator only. Remove it"
    if reservoir.geometry != "map":
        yield from ((name, MAP_ONLY) for name in given(reservoir, "y", "outline"))
    for name, axis in (("x", reservoir.x), ("y", reservoir.y)):
        if axis and axis.stop <= axis.start:
            yield f"{name}.stop", f"is {axis.stop:g}, but must be above start ({axis.start:g})"
    if reservoir.geometry == "radial" and reservoir.x.start < 0:
        yield "x.start", "is a radius for geometry: radial, so it cannot be negative"


def _fault_problems(reservoir: ReservoirConfig) -> Problems:
    on_map = reservoir.geometry == "map"
    for n, fault in enumerate(reservoir.faults):
        if len(given(fault, "file", "points", "x")) != 1:
            yield f"faults.{n}", "needs exactly one of file, points and x"
        elif on_map == (fault.x is not None):
            yield f"faults.{n}", "takes file or points on a map, and x on a profile"
        elif fault.points is not None and len(fault.points) < 2:
            yield f"faults.{n}.points", "needs at least 2 points"
        elif fault.where and fault.file is None:
            yield f"faults.{n}.where", "chooses among the traces of a file. Remove it"
        elif fault.names and (fault.file is None or reservoir.simulator is None):
            yield f"faults.{n}.names", "needs reservoir.simulator, and a file with FAULTS"


def _simulator_problems(reservoir: ReservoirConfig) -> Problems:
    replaced = [] if reservoir.geometry == "map" else ["geometry"]
    for name in replaced + given(reservoir, "x", "y", "depth", "thickness"):
        yield name, "is given as well as simulator, whose grid takes its place. Remove it"
    if reservoir.map_unit is not None and not parse_length_unit(reservoir.map_unit):
        yield "map_unit", f"is {reservoir.map_unit[:40]!r}, but must be m, ft, usft or the like"


def _layer_problems(reservoir: ReservoirConfig) -> Problems:
    depth, thickness, rock = reservoir.depth, reservoir.thickness, reservoir.rock
    if isinstance(depth, float) and depth <= 0:
        yield "depth", f"is {depth:g}, but must be above 0: depth is positive down, from z = 0"
    if isinstance(depth, float) and isinstance(thickness, float) and thickness / 2 >= depth:
        yield (
            "thickness",
            f"is {thickness:g}, so the layer reaches the surface: depth ({depth:g}) is measured "
            "to its middle, and must be more than half the thickness. Both are metres, not km",
        )
    if rock is None:
        return
    if reservoir.geometry == "line":
        yield "rock", "is not for geometry: line, whose model is relative. Use strip, radial or map"
    if not thickness and reservoir.simulator is None:
        yield "rock", "needs a reservoir.thickness above 0, to turn pressure into volume"
    if len(given(rock, "young_mpa", "compressibility_per_mpa")) != 1:
        yield "rock", "needs exactly one of young_mpa and compressibility_per_mpa"
