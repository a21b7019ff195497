"""What `boundtv check` says of the inputs, and its picture of the data over the reservoir."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from boundtv_cli.compiled.library import library
from boundtv_cli.config.schema import Config
from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import BoundTVError
from boundtv_cli.core.observations import Observations
from boundtv_cli.core.text import number, span
from boundtv_cli.output.files.directory import publish
from boundtv_cli.physics.corner_point import CornerPointGrid
from boundtv_cli.problem.dataset import DataSet
from boundtv_cli.problem.forward.response import choose_path
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.misfit import DataMisfit
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.problem.rows import Rows
from boundtv_cli.runtime import memory
from boundtv_cli.study.diagnosis.inputs import covering_sheet
from boundtv_cli.study.diagnosis.visibility import visible_cells
from boundtv_cli.study.summary import quantity
from boundtv_cli.workflows.appraisal import appraisal_settings
from boundtv_cli.workflows.inputs.assemble import memory_needed
from boundtv_cli.workflows.provenance import presentation


def _extent(places: Array) -> str:
    """The least and the greatest coordinate as a config takes them, or one if they print alike."""
    return " to ".join(dict.fromkeys(f"{end:.8g}" for end in (places.min(), places.max())))


def overview(config: Config, inputs: InversionInputs, notes: Sequence[str]) -> Iterator[str]:
    """The lines that describe each reservoir, each data set, the method and what it will take."""
    parts = inputs.apart()
    for part in parts:
        yield from _reservoir_lines(part)
    yield from (f"  {note}" for note in notes)
    for data in inputs.sets:
        yield from _set_lines(inputs, data)
    for name, appraisal in zip(config.names, appraisal_settings(config, inputs), strict=True):
        owner = f" of {name}" if name else ""
        for region in appraisal.regions:
            yield f"Region {region.name}{owner}: {region.cells.sum():,} cells"
    inversion = config.inversion
    smoothness = f", smoothness {inversion.smoothness}" if inversion.smoothness else ""
    yield (
        f"Inversion: {inversion.method}, α {inversion.alpha}{smoothness}, "
        f"tolerance {inversion.tolerance:g}"
    )
    needed = memory.describe(memory_needed(inputs, config))
    yield f"Memory needed: about {needed} of the {memory.describe(memory.available())} available"
    yield "Inner loops: " + ("compiled" if library(float) else "NumPy alone, which is slower")


def _reservoir_lines(inputs: InversionInputs) -> Iterator[str]:
    reservoir, grid = inputs.reservoir, inputs.reservoir.grid
    name, unit = quantity(inputs)
    cells = " × ".join(map(str, grid.shape[::-1]))
    title = f"Reservoir {reservoir.name}".rstrip()
    yield f"{title}: {grid.geometry}, {cells} cells, depth {span(grid.depth, 'm', 5)}"
    spans = zip("xy", np.array(grid.extent), strict=False)
    extent = ", ".join(f"{axis} {_extent(ends)} m" for axis, ends in spans)
    yield f"  extent: {extent}" + (f" in {reservoir.crs}" if reservoir.crs else "")
    yield f"  model: {name}" + (f" in {unit}" if unit else "")
    lower, upper = (
        span(bound, digits=5) if np.isfinite(bound).any() else "none"
        for bound in (reservoir.lower, reservoir.upper)
    )
    yield f"  bounds: lower {lower}, upper {upper}"
    if not reservoir.inside.all():
        yield f"  inside the outline: {reservoir.inside.sum():,} cells"
    if reservoir.name:
        edge = "counted" if reservoir.counted_edge else "free"
        yield f"  weight: {reservoir.weight or 'auto'}; edge: {edge}"
    if reservoir.faults:
        yield f"  fault traces: {len(reservoir.faults)}"
    if (dates := inputs.time.dates) is not None:
        yield f"  dates: {len(dates)}, from {dates[0]} to {dates[-1]}"
    if inputs.constraints is not None:
        yield f"  constraints, which can all be met: {', '.join(inputs.constraints.names)}"
    if inputs.prior is not None:
        yield f"  prior: {span(inputs.prior[..., reservoir.inside], unit, 4)}"
    if unseen := int(np.sum(reservoir.inside & ~visible_cells(inputs))):
        yield f"  cells that no station sees: {unseen:,} of {reservoir.inside.sum():,}"


def _set_lines(inputs: InversionInputs, data: DataSet) -> Iterator[str]:
    observations, rows = data.observations, Rows.of(data.observations, inputs.time)
    if data.correlated:
        DataMisfit(data, inputs.space, rows)  # which refuses a covariance that cannot be factored
    unit = data.kind.measurand.unit_name(observations.per_year)
    counts = f"{observations.used:,} points kept, {sum(observations.dropped.values()):,} dropped"
    yield f"Observations {observations.name}: {observations.kind}, {counts}"
    yield from (
        f"  dropped {count:,}: {why}" for why, count in observations.dropped.items() if count
    )
    yield from (f"  {note}" for note in observations.notes)
    x, y, z = observations.x, observations.y, observations.z
    extent = f"extent: x {_extent(x)} m, y {_extent(y)} m, z {span(z, 'm', 5)}"
    yield f"  {extent}" if data.region is None else f"  means over the region {observations.region}"
    sigma = data.marginal_sigma()
    noise = "not given, so 1" if sigma is None else span(sigma, unit)
    if data.estimate_sigma:
        noise = "auto"
    yield f"  values: {span(observations.value, unit, 4)}; sigma {noise}"
    if data.correlation is not None:
        shared, reach = data.correlation.sigma, data.correlation.range
        yield f"  correlated noise: sigma {number(shared, unit)}, range {number(reach, 'm', 4)}"
    if data.kind.is_gauge:
        return
    grids = [part.reservoir.grid for part in inputs.apart()]
    direct = all(choose_path(grid, rows.stations, inputs.accuracy)[0].all() for grid in grids)
    yield (
        f"  nuisance: {data.nuisance}; misfit: {'huber' if data.robust else 'l2'}; "
        f"operator: {'dense' if direct else 'matrix-free'}"
    )


def write_pictures(config: Config, inputs: InversionInputs, directory: Path) -> list[str]:
    """Draw the data and any layers into `directory`, and return a line that names each file."""
    data, earth = (config.output.figure_names(stem)[0] for stem in ("check", "check-earth"))
    sets, reservoirs = (
        [one.observations for one in inputs.sets],
        [p.reservoir for p in inputs.apart()],
    )
    layered = inputs.reservoir.assumptions.get("layers")
    try:
        with publish(directory) as staging:
            draw_inputs(staging / data, config, inputs.period, reservoirs, sets, staging / earth)
    except BoundTVError as error:  # the inputs are sound all the same
        missing = f"{data} and {earth} were" if layered else f"{data} was"
        findings.warn("output-missing", f"{missing} not drawn. {error}")
        return []
    lines = [f"The data over the reservoir: {directory / data}"]
    return [*lines, f"The layers: {directory / earth}"] if layered else lines


def draw_inputs(
    path: Path,
    config: Config,
    period: list[str],
    reservoirs: Sequence[Reservoir],
    sets: Sequence[Observations],
    earth: Path | None = None,
) -> None:
    """Draw the data over the reservoirs at `path`, and any elastic layers at `earth`.

    Several reservoirs are drawn as their outlines, on the rectangle that covers them all.
    """
    from boundtv_cli.output.plots.backdrop import Backdrop
    from boundtv_cli.output.plots.drawing.canvas import presenting
    from boundtv_cli.output.plots.earth import draw_earth
    from boundtv_cli.output.plots.survey import draw_survey

    reservoir, outlines = reservoirs[0], reservoirs[0].outline
    if len(reservoirs) > 1:
        outlines = tuple(ring for one in reservoirs for ring in one.outline or [_rim(one)])
        reservoir = covering_sheet(reservoirs, reservoir)
    grid = reservoir.grid
    backdrop = Backdrop(
        grid.x_edges,
        grid.y_edges,
        outlines,
        faults=[trace for one in reservoirs for trace, _ in one.faults],
        radial=grid.geometry == "radial",
        corners=grid.corners if isinstance(grid, CornerPointGrid) else None,
        inside=reservoir.inside,
    )
    with presenting(presentation(config.title, config.output) | {"period": period}):
        draw_survey(path, backdrop, sets)
        if earth and reservoir.assumptions.get("layers"):
            draw_earth(earth, reservoir.assumptions, reservoirs[0].well_log)


def _rim(reservoir: Reservoir) -> Array:
    """The closed ring round a reservoir's grid."""
    (west, east), (south, north) = reservoir.grid.extent[0], reservoir.grid.extent[-1]
    return np.array([[west, east, east, west, west], [south, south, north, north, south]]).T
