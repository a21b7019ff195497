"""Where a simulated survey's stations stand, and what they measure."""

import math
from pathlib import Path

import numpy as np

from boundtv_cli.config.schema import Config, GridFile, Look, ObservationSet, Survey
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.kinds import KINDS
from boundtv_cli.core.observations import Observations
from boundtv_cli.physics.source_grid import centres
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.readers.load import read_observations
from boundtv_cli.readers.prepare.directions import look_vector
from boundtv_cli.readers.spatial.grids import sample_grid
from boundtv_cli.runtime import memory
from boundtv_cli.workflows.inputs.geometry import geometry_of

DEFAULT_GAUGES = 8  # in a survey of pressure that gives no number
DESCENDING = Look(incidence=35.0, heading=-170.0)  # a usual track, for a survey that gives none
AXES = {"east": (1.0, 0.0, 0.0), "north": (0.0, 1.0, 0.0), "up": (0.0, 0.0, 1.0)}


def blank_observations(
    config: Config,
    reservoir: Reservoir,
    index: int,
    survey: Survey,
    dates: Array | None,
    generator: np.random.Generator,
) -> Observations:
    """The observations of `simulate.surveys.<index>`, with every value still 0."""
    repeats = 1 if dates is None else len(dates)
    count = repeats * (survey.points or reservoir.inside.size)
    memory.check(memory.PER_VALUE * count, config.source, f"{count:,} points", "Use fewer.")
    x, y, z = _places(config, reservoir, index, survey, generator)
    if isinstance(survey.elevation, GridFile):
        z = sample_grid(survey.elevation, geometry_of(reservoir), x, y)
        if np.isnan(z).any():
            at = int(np.isnan(z).argmax())
            raise InputError(
                f"{survey.elevation.file}: has no elevation at x = {x[at]:.10g}, y = {y[at]:.10g}."
            )
    elif survey.elevation:
        z = np.full(len(x), survey.elevation)
    if KINDS[survey.kind].is_motion and z.min() + reservoir.grid.top <= 0:
        raise InputError(
            f"{config.source}: simulate.surveys.{index}: the station at z = {z.min():g} m is at or "
            f"below the top of the layer, {reservoir.grid.top:g} m deep. z is elevation, positive "
            "up; depth is positive down from z = 0."
        )
    axes = _directions(survey, on_map=reservoir.grid.on_map)
    count = repeats * len(x)
    return Observations(
        name=survey.name,
        kind=survey.kind,
        x=np.tile(x, repeats),
        y=np.tile(y, repeats),
        z=np.tile(z, repeats),
        value=np.zeros((count, len(axes))),
        sigma=None,
        direction=np.broadcast_to(np.array(list(axes.values())), (count, len(axes), 3)),
        components=tuple(axes),
        row=np.arange(count),
        date=None if dates is None else np.repeat(dates, len(x)),
    )


def _directions(survey: Survey, *, on_map: bool) -> dict[str, tuple[float, ...]]:
    """The name and the unit vector of each component. A profile has nothing along north."""
    kind = KINDS[survey.kind]
    if kind.components:
        return {name: AXES[name] for name in kind.components if on_map or name != "north"}
    if survey.kind == "los":
        return {"los": tuple(look_vector(survey.look or DESCENDING))}
    return {survey.kind: AXES["up"] if kind.is_motion else (0.0, 0.0, 0.0)}


def _places(
    config: Config, reservoir: Reservoir, index: int, survey: Survey, generator: np.random.Generator
) -> tuple[Array, Array, Array]:
    if isinstance(survey.stations, Path):
        spec = ObservationSet(file=survey.stations, name=survey.name)
        observations = read_observations(spec, geometry_of(reservoir), index, need_values=False)
        return observations.x, observations.y, observations.z
    if survey.stations is not None:
        x, y = np.array(survey.stations, dtype=float).T
        return x, y, np.zeros(len(x))
    spans = [
        span or ends
        for span, ends in zip((survey.x, survey.y), reservoir.grid.extent, strict=False)
    ]
    if KINDS[survey.kind].is_gauge:  # at the centres of cells, so that each is in the reservoir
        cells = generator.permutation(np.flatnonzero(reservoir.select(survey.x, survey.y)))
        grid, wells = reservoir.grid, cells[: survey.points or DEFAULT_GAUGES]
        if not len(wells):
            raise InputError(
                f"{config.source}: simulate.surveys.{index} holds no cell for a gauge."
            )
        places = [np.broadcast_to(at, grid.shape).flat[wells] for at in grid.points]
    elif survey.layout == "random":
        places = [generator.uniform(a, b, survey.points or reservoir.inside.size) for a, b in spans]
    else:
        counts = reservoir.grid.shape[::-1]
        if survey.points is not None:
            lengths = np.ptp(spans, axis=1)
            spacing = (math.prod(lengths) / survey.points) ** (1 / len(spans))
            counts = tuple(max(1, round(length / spacing)) for length in lengths)
        axes = [centres(np.linspace(a, b, n + 1)) for (a, b), n in zip(spans, counts, strict=True)]
        places = [mesh.ravel() for mesh in np.meshgrid(*axes)]
    flat = np.zeros(len(places[0]))
    return places[0], places[1] if len(places) > 1 else flat, flat
