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
from boundtv_cli.problem.timeline import Timeline
from boundtv_cli.readers.geometry import ReservoirGeometry
from boundtv_cli.readers.load import read_observations
from boundtv_cli.readers.prepare.directions import look_vector
from boundtv_cli.readers.spatial.grids import sample_grid
from boundtv_cli.runtime import memory
from boundtv_cli.workflows.inputs.geometry import geometry_of

DEFAULT_GAUGES = 8  # in a survey of pressure that does not state its points
DESCENDING = Look(incidence=35.0, heading=-170.0)  # a usual track, for a survey that gives none
AXES = {"east": (1.0, 0.0, 0.0), "north": (0.0, 1.0, 0.0), "up": (0.0, 0.0, 1.0)}


def blank_observations(
    config: Config,
    reservoirs: list[Reservoir],
    time: Timeline,
    index: int,
    survey: Survey,
    generator: np.random.Generator,
) -> Observations:
    """The observations of `simulate.surveys.<index>` at every date, with every value still 0."""
    reservoir = reservoirs[config.index_of(survey.reservoir)]
    geometry = geometry_of(*reservoirs)
    if survey.dates:
        time = Timeline(dates=np.unique(np.array(survey.dates, "datetime64[D]")))
    count = time.count * (survey.points or reservoir.inside.size)
    memory.check(memory.PER_VALUE * count, config.source, f"{count:,} points", "Use fewer.")
    where = f"{config.source}: simulate.surveys.{index}"
    if isinstance(survey.stations, Path):
        spec = ObservationSet(file=survey.stations, name=survey.name)
        stations = read_observations(spec, geometry, index, need_values=False)
        x, y, z = stations.x, stations.y, stations.z
    else:
        x, y = _places(survey, reservoir, geometry, generator, where)
        z = np.zeros(len(x))
    if survey.elevation:
        z = _elevations(survey.elevation, geometry, x, y)
    if KINDS[survey.kind].is_motion and z.min() + geometry.top <= 0:
        raise InputError(
            f"{where}: the station at z = {z.min():g} m is at or below the top of the layer, "
            f"{geometry.top:g} m deep. z is elevation, positive up; depth is positive down "
            "from z = 0."
        )
    axes = _directions(survey, on_map=reservoir.grid.on_map)
    count = time.count * len(x)
    return Observations(
        name=survey.name,
        kind=survey.kind,
        x=np.tile(x, time.count),
        y=np.tile(y, time.count),
        z=np.tile(z, time.count),
        value=np.zeros((count, len(axes))),
        sigma=None,
        direction=np.broadcast_to(np.array(list(axes.values())), (count, len(axes), 3)),
        components=tuple(axes),
        row=np.arange(count),
        date=None if time.dates is None else np.repeat(time.dates, len(x)),
    )


def _elevations(
    elevation: float | GridFile, geometry: ReservoirGeometry, x: Array, y: Array
) -> Array:
    """Each station's z in metres, from one number or from a grid."""
    if not isinstance(elevation, GridFile):
        return np.full(len(x), elevation)
    z = sample_grid(elevation, geometry, x, y)
    if np.isnan(z).any():
        at = int(np.isnan(z).argmax())
        raise InputError(
            f"{elevation.file}: has no elevation at x = {x[at]:.10g}, y = {y[at]:.10g}."
        )
    return z


def _directions(survey: Survey, *, on_map: bool) -> dict[str, tuple[float, ...]]:
    """The name and the unit vector of each component. A profile has nothing along north."""
    kind = KINDS[survey.kind]
    if kind.components:
        return {name: AXES[name] for name in kind.components if on_map or name != "north"}
    if kind.direction == "look":
        return {survey.kind: tuple(look_vector(survey.look or DESCENDING))}
    return {survey.kind: AXES["up"] if kind.is_motion else (0.0, 0.0, 0.0)}


def _places(
    survey: Survey,
    reservoir: Reservoir,
    geometry: ReservoirGeometry,
    generator: np.random.Generator,
    where: str,
) -> tuple[Array, Array]:
    """The x and y of the stations that a survey lists or lays out. On a profile, y is 0."""
    grid, axes = reservoir.grid, ((survey.x, geometry.x), (survey.y, geometry.y))
    spans = [span or (axis.start, axis.stop) for span, axis in axes if axis]
    if survey.stations is not None:
        places = list(np.array(survey.stations, dtype=float).T)
    elif KINDS[survey.kind].is_gauge:  # at the centres of cells, so that each is in the reservoir
        cells = generator.permutation(np.flatnonzero(reservoir.select(survey.x, survey.y)))
        wells = cells[: survey.points or DEFAULT_GAUGES]
        if not len(wells):
            raise InputError(f"{where} holds no cell for a gauge.")
        places = [np.broadcast_to(at, grid.shape).flat[wells] for at in grid.points]
    elif survey.layout == "random":
        places = [generator.uniform(a, b, survey.points or reservoir.inside.size) for a, b in spans]
    else:
        places = _lattice(spans, survey.points, grid.shape)
    return places[0], places[1] if len(places) > 1 else np.zeros(len(places[0]))


def _lattice(
    spans: list[tuple[float, float]], points: int | None, shape: tuple[int, ...]
) -> list[Array]:
    """About `points` evenly spaced places within the spans, or else as many as there are cells."""
    counts = shape[::-1]
    if points is not None:
        lengths = np.ptp(spans, axis=1)
        spacing = (math.prod(lengths) / points) ** (1 / len(spans))
        counts = tuple(max(1, round(length / spacing)) for length in lengths)
    axes = [centres(np.linspace(a, b, n + 1)) for (a, b), n in zip(spans, counts, strict=True)]
    return [mesh.ravel() for mesh in np.meshgrid(*axes)]
