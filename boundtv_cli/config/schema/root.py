"""A whole config, and the rules that tie its sections to each other."""

# ruff: noqa: RUF009  (`key` returns a dataclass field)

import math
from dataclasses import dataclass, field
from pathlib import Path

from boundtv_cli.config.schema.appraisal import Region, Resolution, Uncertainty, regions_problems
from boundtv_cli.config.schema.common import (
    GridFile,
    Problems,
    duplicate_name_problems,
    key,
    prefixed,
)
from boundtv_cli.config.schema.earth import EarthConfig, earth_problems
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


@dataclass(frozen=True, kw_only=True)
class Config:
    """A whole config. Every path in it is absolute once loaded."""

    title: str | None = key("heads the report and the figures", None)
    reservoir: ReservoirConfig = key("the layer and its cells")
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


def config_problems(config: Config) -> Problems:
    """All that is wrong with the config and can be told without opening a file."""
    on_map = config.reservoir.geometry == "map"
    yield from prefixed("reservoir", reservoir_problems(config.reservoir))
    if config.earth is not None:
        yield from prefixed("earth", earth_problems(config.earth, config.reservoir))
    yield from regions_problems(config.regions, config.reservoir)
    yield from duplicate_name_problems("observations", config.observations)
    for n, spec in enumerate(config.observations):
        yield from prefixed(f"observations.{n}", observation_problems(spec))
    lower, upper = config.bounds.lower, config.bounds.upper
    if lower == math.inf or upper == -math.inf:
        yield "bounds", "leave no value possible. Only lower may be -inf, and only upper inf"
    if isinstance(lower, float) and isinstance(upper, float) and lower > upper:
        yield "bounds.lower", f"is {lower:g}, above bounds.upper ({upper:g}), in every cell"
    for n, constraint in enumerate(config.constraints):
        yield from prefixed(f"constraints.{n}", constraint_problems(constraint, config.reservoir))
    if config.time.intervals not in (None, "auto") and config.time.model != "rates":
        yield "time.intervals", "is for rates only. Set time.model: rates, or remove it"
    if config.resolution and min(config.resolution.sizes, default=1) <= 0:
        yield "resolution.sizes", "must all be above 0"
    if not config.output.figures:
        yield "output.figures", "is empty. List png, pdf or svg; --no-plots leaves the plots out"
    yield from prefixed("simulate", simulation_problems(config.simulate, on_map))
