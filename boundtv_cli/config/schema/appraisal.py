"""The `regions`, `uncertainty` and `resolution` sections: how much, where, and how sure."""

# ruff: noqa: RUF009  (`key` returns a dataclass field)

from dataclasses import dataclass

from boundtv_cli.config.schema.common import (
    MAP_ONLY,
    Interval,
    Polygon,
    Problems,
    duplicate_name_problems,
    extent_problems,
    given,
    key,
    prefixed,
)
from boundtv_cli.config.schema.reservoir import ReservoirConfig


@dataclass(frozen=True, kw_only=True)
class Uncertainty:
    """The 90% ranges, and how unsure the depth and the rock are."""

    samples: int = key("number of plausible models drawn", 100, least=2, most=100000)
    seed: int = key("random seed", 0, least=0)
    depth: float | None = key("standard deviation of the depth, in metres", None, least=0)
    compressibility: float | None = key(
        "its relative standard deviation: 0.2 is 20%", None, least=0, most=2
    )


@dataclass(frozen=True, kw_only=True)
class Resolution:
    """The test compartments that show what the stations can see."""

    sizes: tuple[float, ...] = key("test compartments' widths; default: ½, 1, 2 and 4 depths", ())
    contrasts: tuple[float, ...] = key(
        "their amplitudes; default: fractions of the model's range", ()
    )
    seed: int = key("random seed", 0, least=0)


@dataclass(frozen=True, kw_only=True)
class Region:
    """A part of the reservoir whose mean and volume are reported."""

    name: str | None = key("for the summary, regions.csv and the report", None)
    x: Interval | None = key("[low, high]; default: every x", None)
    y: Interval | None = key("likewise, on a map", None)
    polygon: Polygon | None = key("or a polygon: a file, or [[x, y], ...]", None)
    property: str | None = key("or a simulator property (FIPNUM): one region per value", None)
    value: int | None = key("only this value of the property", None)


def regions_problems(regions: tuple[Region, ...], reservoir: ReservoirConfig) -> Problems:
    """What is wrong with the `regions` section."""
    yield from duplicate_name_problems("regions", regions)
    for n, region in enumerate(regions):
        yield from prefixed(f"regions.{n}", _region_problems(region, reservoir))


def _region_problems(region: Region, reservoir: ReservoirConfig) -> Problems:
    simulator = reservoir.simulator is not None
    if not simulator and reservoir.geometry != "map":
        yield from ((name, MAP_ONLY) for name in given(region, "y", "polygon"))
    if region.property is not None and not simulator:
        yield "property", "needs a reservoir.simulator to read it from. Give x and y, or a polygon"
    if region.property is not None and given(region, "x", "y", "polygon"):
        yield "property", "is given as well as x, y or polygon. Keep one region"
    if region.value is not None and region.property is None:
        yield "value", "needs a property, such as property: FIPNUM"
    if region.name is not None and not region.name.strip():
        yield "name", "is empty. Give the region a name, or leave the key out"
    yield from extent_problems(region)
