"""The `simulate` section: its keys, and the rules that tie them."""

# ruff: noqa: RUF009  (`key` returns a dataclass field)

import datetime
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from boundtv_cli.config.schema.common import (
    MAP_ONLY,
    Field,
    Interval,
    Problems,
    Vertices,
    duplicate_name_problems,
    extent_problems,
    given,
    key,
    prefixed,
)
from boundtv_cli.config.schema.observations import Look, look_problems
from boundtv_cli.core.kinds import Kind


@dataclass(frozen=True, kw_only=True)
class Compartment:
    """A part of the true model with one value."""

    value: float = key("the model inside it; later compartments cover earlier ones")
    reservoir: str | None = key("its reservoir; default: the first", None)
    x: Interval | None = key("[low, high]", None)
    y: Interval | None = key("[low, high]", None)
    polygon: Vertices | None = key("or its corners, as [[x, y], ...]", None)
    start: datetime.date | None = key("in a time series, it is 0 before this date", None)
    stop: datetime.date | None = key("and rises evenly to value by this one", None)


@dataclass(frozen=True, kw_only=True)
class Survey:
    """One set of synthetic observations: its stations and its noise."""

    name: str = key("also the stem of its file", "observations")
    kind: Kind = key("what is measured", "uplift")
    reservoir: str | None = key("pressure: the gauges' reservoir; default: the first", None)
    points: int | None = key(
        "number of stations; default: one above each cell, or 8 gauges", None, least=1
    )
    layout: Literal["grid", "random"] = key("how they are placed", "grid")
    x: Interval | None = key("their extent; default: the reservoir's", None)
    y: Interval | None = key("likewise", None)
    stations: Path | Vertices | None = key("or their places: a table, or [[x, y], ...]", None)
    elevation: Field = key("of the stations", 0.0)
    dates: tuple[datetime.date, ...] | None = key("pressure: the gauges' own dates", None)
    look: Look | None = key("los: the look direction", None)
    noise: float | None = key("sigma, relative to its peak; default: simulate.noise", None, least=0)
    sigma: float | None = key(
        "or the noise in metres (tilt: radians; pressure: MPa)", None, above=0
    )
    correlation: float | None = key("range of spatially correlated noise", None, above=0)
    offset: float = key("a constant added to its values, then solved for", 0.0)
    wild: float = key("fraction of outliers, off by 20 to 200 sigma", 0.0, least=0, most=1)


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """The true model and the surveys that `boundtv simulate` makes."""

    compartments: tuple[Compartment, ...] = key("the true model; default: a blocky one", ())
    smoothing: float = key("blur the true model by a Gaussian of this sigma", 0.0, least=0)
    refine: int = key("make the data on cells this many times finer", 1, least=1, most=100)
    surveys: tuple[Survey, ...] = key("the data to make; default: uplift above each cell", ())
    dates: tuple[datetime.date, ...] = key("make a time series on these dates", ())
    noise: float = key("sigma, relative to each survey's peak", 0.15, least=0)
    seed: int = key("random seed", 0, least=0)
    format: Literal["csv", "hdf5"] = key("of the files written", "csv")


def _within(survey: Survey, simulation: Simulation) -> bool:
    dates = sorted(simulation.dates)
    return bool(dates) and all(dates[0] <= date <= dates[-1] for date in survey.dates or ())


def simulation_problems(simulation: Simulation, on_map: bool) -> Problems:
    """What is wrong with the `simulate` section."""
    for n, compartment in enumerate(simulation.compartments):
        key = f"compartments.{n}"
        yield from prefixed(key, extent_problems(compartment))
        if not on_map:
            yield from ((f"{key}.{k}", MAP_ONLY) for k in given(compartment, "y", "polygon"))
        if compartment.start and compartment.stop and compartment.start > compartment.stop:
            yield f"{key}.stop", "is before start"
    yield from duplicate_name_problems("surveys", simulation.surveys)
    for n, survey in enumerate(simulation.surveys):
        key = f"surveys.{n}"
        yield from prefixed(key, extent_problems(survey))
        if set(survey.name) & set("/\\") or survey.name.startswith("."):
            yield f"{key}.name", "names a file, so it cannot hold a slash or start with a dot"
        if len(given(survey, "noise", "sigma")) == 2:
            yield key, "takes noise or sigma, not both"
        if survey.dates and not (survey.kind == "pressure" and _within(survey, simulation)):
            yield f"{key}.dates", "is for kind: pressure, and must lie within simulate.dates"
        if survey.reservoir and survey.kind != "pressure":
            yield f"{key}.reservoir", "is for kind: pressure. Every reservoir moves the ground"
        if survey.look:
            yield from prefixed(f"{key}.look", look_problems(survey.look))
    if len(set(simulation.dates)) < len(simulation.dates):
        yield "dates", "holds a date twice"
