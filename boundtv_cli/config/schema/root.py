"""A whole config, and the rules that tie its sections to each other."""

# ruff: noqa: RUF009  (`key` returns a dataclass field)

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter
from pathlib import Path
from typing import Any

from boundtv_cli.config.schema.appraisal import Region, Resolution, Uncertainty, regions_problems
from boundtv_cli.config.schema.common import (
    GridFile,
    Problems,
    duplicate_name_problems,
    key,
    prefixed,
)
from boundtv_cli.config.schema.earth import EarthConfig, earth_problems
from boundtv_cli.config.schema.entries import OWN_SECTIONS, ReservoirEntry, entries_problems
from boundtv_cli.config.schema.inversion import (
    Bounds,
    Constraint,
    Inversion,
    Time,
    constraint_problems,
)
from boundtv_cli.config.schema.observations import ObservationSet, observation_problems
from boundtv_cli.config.schema.reservoir import ReservoirConfig, reservoir_problems
from boundtv_cli.config.schema.running import Cluster, Output
from boundtv_cli.config.schema.simulate import Simulation, simulation_problems
from boundtv_cli.core.findings import with_keys_of


@dataclass(frozen=True, kw_only=True)
class Config:
    """A whole config. Every path in it is absolute once loaded.

    With `reservoirs`, the loader sets `reservoir` and the `OWN_SECTIONS` to the first entry's.
    """

    title: str | None = key("heads the report and the figures", None)
    reservoir: ReservoirConfig = key("the layer and its cells", None)
    reservoirs: tuple[ReservoirEntry, ...] | None = key("or up to eight of them", None)
    earth: EarthConfig | None = key("elastic layers; absent means uniform rock", None)
    observations: tuple[ObservationSet, ...] = key("the data: one set or a list", ())
    bounds: Bounds = key("limits on the model", Bounds())
    constraints: tuple[Constraint, ...] = key("further linear limits on the model", ())
    prior: GridFile | None = key("the expected model; TV acts on the difference from it", None)
    regions: tuple[Region, ...] = key("parts of the reservoir to report on", ())
    time: Time = key("for data with dates", Time())
    inversion: Inversion = key("the solver's settings", Inversion())
    uncertainty: Uncertainty | None = key("give 90% ranges for the model and its regions", None)
    resolution: Resolution | None = key("test what the stations can see", None)
    truth: GridFile | None = key("the true model of a simulation, to measure errors by", None)
    simulate: Simulation = key("what boundtv simulate makes", Simulation())
    cluster: Cluster | None = key("start Dask workers through SLURM or PBS", None)
    output: Output = key("where results go", Output())
    source: Path = field(default=Path("config.yaml"), compare=False)
    """The file that this came from, for messages. It is not a key."""

    @property
    def names(self) -> list[str]:
        """The name of each reservoir. That of a plain `reservoir` is empty."""
        return [entry.name for entry in self.reservoirs] if self.reservoirs else [""]

    def index_of(self, name: str | None) -> int:
        """The position of the reservoir of this name, in any letter case. None is the first."""
        return [own.casefold() for own in self.names].index(name.casefold()) if name else 0

    def apart(self) -> list["Config"]:
        """For each reservoir, the config that has it as a plain `reservoir`.

        Only the first has `inversion.start`, which is in its unit and may be on its cells.
        """
        if self.reservoirs is None:
            return [self]
        crs = next((entry.crs for entry in self.reservoirs if entry.crs), None)
        return [
            replace(
                self,
                reservoir=replace(entry, crs=crs),
                reservoirs=None,
                inversion=replace(self.inversion, start=0.0) if index else self.inversion,
                **{name: getattr(entry, name) for name in OWN_SECTIONS},
            )
            for index, entry in enumerate(self.reservoirs)
        ]


def config_problems(config: Config) -> Problems:
    """All that is wrong with the config and can be told without opening a file.

    Each rule may assume the earlier ones, so only the first problem is to be taken.
    """
    if config.reservoirs is not None:
        yield from _list_problems(config, config.reservoirs)
    elif config.reservoir is None:
        yield "reservoir", "is missing. Add it: the layer and its cells"
    else:
        yield from _own_problems(config)
    first = config.apart()[0].reservoir
    if config.earth is not None:
        yield from prefixed("earth", earth_problems(config.earth, first))
    yield from duplicate_name_problems("observations", config.observations)
    for n, spec in enumerate(config.observations):
        yield from prefixed(f"observations.{n}", observation_problems(spec))
    for place in ("observations", "simulate.compartments", "simulate.surveys"):
        yield from _unknown_name_problems(config, place, attrgetter(place)(config))
    if config.time.intervals not in (None, "auto") and config.time.model != "rates":
        yield "time.intervals", "is for rates only. Set time.model: rates, or remove it"
    if config.resolution and min(config.resolution.sizes, default=1) <= 0:
        yield "resolution.sizes", "must all be above 0"
    if not config.output.figures:
        yield "output.figures", "is empty. List png, pdf or svg; --no-plots leaves the plots out"
    yield from prefixed("simulate", simulation_problems(config.simulate, first.geometry == "map"))


def _unknown_name_problems(config: Config, place: str, items: Sequence[Any]) -> Problems:
    """A problem for each item of a list that names a reservoir which the config does not have."""
    for n, name in enumerate(item.reservoir for item in items):
        if name and name.casefold() not in map(str.casefold, config.names):
            known = ", ".join(config.names) or "there are none"
            yield f"{place}.{n}.reservoir", f"is {name[:60]!r}, not among reservoirs ({known})"


def _list_problems(config: Config, entries: tuple[ReservoirEntry, ...]) -> Problems:
    """What is wrong with `reservoirs`, or with the sections beside it."""
    if config.reservoir is not None:
        yield "reservoir", "is given as well as reservoirs. Keep one; the first is reservoirs.0"
    for name in OWN_SECTIONS:
        if getattr(config, name) != getattr(Config, name):
            yield name, f"cannot stand beside reservoirs. Move it to an entry: reservoirs.0.{name}"
    yield from prefixed("reservoirs", entries_problems(entries))
    stacked, method = len(entries) > 1 or entries[0].weight != "auto", config.inversion.method
    if stacked and method not in ("bound-tv", "tv"):
        yield "inversion.method", f"is {method}, which takes one plain reservoir. Use bound-tv"
    for n, view in enumerate(config.apart()):
        for place, problem in _own_problems(view):
            yield f"reservoirs.{n}.{place.removeprefix('reservoir.')}", with_keys_of(n, problem)


def _own_problems(config: Config) -> Problems:
    """What is wrong with a plain `reservoir`, its regions, its bounds and its constraints."""
    yield from prefixed("reservoir", reservoir_problems(config.reservoir))
    yield from regions_problems(config.regions, config.reservoir)
    lower, upper = config.bounds.lower, config.bounds.upper
    if lower == math.inf or upper == -math.inf:
        yield "bounds", "leave no value possible. Only lower may be -inf, and only upper inf"
    if isinstance(lower, float) and isinstance(upper, float) and lower > upper:
        yield "bounds.lower", f"is {lower:g}, above bounds.upper ({upper:g}), in every cell"
    for n, constraint in enumerate(config.constraints):
        yield from prefixed(f"constraints.{n}", constraint_problems(constraint, config.reservoir))
