"""Reading the config's constraints as rows of a matrix over the cells."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from boundtv_cli.config.schema import Config, Constraint
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.problem.constraints import NamedConstraints
from boundtv_cli.problem.model_space import ModelSpace
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.problem.timeline import Timeline
from boundtv_cli.readers.matrices import read_sparse, read_vector
from boundtv_cli.readers.spatial.shapes import read_polygons
from boundtv_cli.solver.constraints import Constraints, contradiction
from boundtv_cli.workflows.inputs.geometry import spans_text


def read_constraints(config: Config, space: ModelSpace) -> NamedConstraints | None:
    """The constraints, or None if there are none. In a series each row is repeated by date."""
    entries = config.constraints
    if not entries:
        return None
    # All the points are located in one call, which is far quicker on a simulator's grid.
    places = np.array([(e.x, e.y or 0.0) if e.of == "point" else (0, 0) for e in entries], float)
    point_cells = space.reservoir.locate(*places.T)
    blocks = [_block(config, index, space, cell) for index, cell in enumerate(point_cells)]
    matrices, *others = zip(*blocks, strict=True)
    rows, (low, high, owner) = sparse.vstack(matrices, "csr"), map(np.concatenate, others)
    volume = np.array([entry.of == "volume" for entry in entries])[owner]
    if space.delay is not None:  # a volume follows the pressures of earlier dates too
        volumes = sparse.diags_array(volume * 1.0) @ rows
        rows = rows - volumes + space.through(volumes, space.delay)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    names = tuple(entry.name or f"constraints.{n} ({entry.of})" for n, entry in enumerate(entries))
    return NamedConstraints(Constraints(rows, low, high), owner, volume, names)


class _Block(NamedTuple):
    """Some rows of the constraints' matrix, with their limits and config entry."""

    rows: sparse.csr_array
    low: Array
    high: Array
    owner: Array


def _block(config: Config, index: int, space: ModelSpace, cell: int) -> _Block:
    """The rows of `constraints.<index>` at each of its dates. `cell` is a point's own."""
    entry, where = config.constraints[index], f"{config.source}: constraints.{index}"
    width = cells = space.reservoir.inside.size
    if entry.file is not None:
        matrix = read_sparse(entry.file, sorted({cells, space.size}))
        sizes, columns, weights = np.diff(matrix.indptr), matrix.indices, matrix.data
        width = matrix.shape[1]
    else:
        columns, weights = _row(entry, space.reservoir, cell, where)
        sizes = np.array([len(columns)])
    low = _limit(entry.min, -np.inf, len(sizes), where)
    high = _limit(entry.max, np.inf, len(sizes), where)
    if (low > high).any():
        raise InputError(f"{where}: min is above max in row {np.argmax(low > high) + 1}.")
    dates = _dates_held(entry, space.time, where)
    rows = sparse.csr_array((weights, columns, np.append(0, sizes.cumsum())), (len(sizes), width))
    if width < space.size:  # a wider matrix spans every date itself
        rows = sparse.csr_array(sparse.kron(dates, rows, "csr"))
        low, high = np.tile(low, dates.shape[0]), np.tile(high, dates.shape[0])
    return _Block(rows, low, high, np.full(len(low), index))


def _dates_held(entry: Constraint, time: Timeline, where: str) -> sparse.csr_array:
    """The matrix that takes the model to each date at which a constraint holds."""
    if entry.date is None:
        return sparse.csr_array(sparse.eye_array(len(time.free), time.count, k=time.free.start))
    date = np.datetime64(entry.date)
    if time.dates is None:
        known = "the data have no dates"
    elif date in time.dates or (time.has_rates and time.dates[0] < date < time.dates[-1]):
        return time.interpolation(np.array([date]))
    elif time.has_rates:
        known = f"the surveys run from {time.dates[0]} to {time.dates[-1]}"
    else:
        known = "the dates are " + ", ".join(map(str, time.dates))
    raise InputError(f"{where}: {entry.date} is not a date of the model: {known}.")


def _row(entry: Constraint, reservoir: Reservoir, cell: int, where: str) -> tuple[Array, Array]:
    """The cells and the weights of a point, a mean or a volume. `cell` is a point's own."""
    if entry.of == "point" and cell >= 0:
        return np.array([cell]), np.ones(1)
    if not isinstance(entry.x, float) and not isinstance(entry.y, float):
        polygons = None if entry.polygon is None else read_polygons(entry.polygon, reservoir.crs)
        region = reservoir.select(entry.x, entry.y, polygons)
        if region.any():
            if entry.of == "volume":
                return np.flatnonzero(region), reservoir.unit_volumes()[region]
            weights = reservoir.mean_weights()[region]
            return np.flatnonzero(region), weights / weights.sum()
    extent = spans_text(reservoir.grid.extent)
    raise InputError(f"{where}: it holds no cell of the reservoir, whose cells span {extent}.")


def refuse_contradiction(
    config: Config, space: ModelSpace, constraints: NamedConstraints | None
) -> None:
    """Raise if no model meets the bounds, the direction in time and the constraints together."""
    lower, upper = (np.broadcast_to(bound, space.shape) for bound in space.bounds())
    time, law = space.time, space.reservoir.law
    if time.starts_at_zero and time.sign:
        unreachable = upper[1] < 0 if time.sign > 0 else lower[1] > 0
        if unreachable.any():
            raise InputError(
                f"{config.source}: the model is 0 at the first date, so time.direction: "
                f"{time.direction} can never bring it within the bounds. Change one of them."
            )
    if constraints is None:
        return
    parts = [(np.ones(len(constraints.owner), dtype=bool), lower, upper)]
    if not law.linear:  # a volume is linear in the equivalent pressure, and other rows in m
        equivalent = law.equivalent_pressure(lower), law.equivalent_pressure(upper)
        parts = [(~constraints.volume, lower, upper), (constraints.volume, *equivalent)]
    for chosen, least, most in parts:
        if not chosen.any():
            continue
        rows = constraints.rows.take(np.flatnonzero(chosen))
        found = contradiction(rows, constraints.owner[chosen], least, most, time.sign)
        if found:
            entries, with_bounds = found
            names = [constraints.names[index] for index in entries]
            raise InputError(f"{config.source}: {_contradiction_text(names, with_bounds, time)}")


def _contradiction_text(names: list[str], with_bounds: bool, time: Timeline) -> str:
    if with_bounds:
        names = [*names, "the bounds with time.direction" if time.sign else "the bounds"]
    together = " together" if len(names) > 1 else ""
    text = (
        f"no model meets {' and '.join(names)}{together}: they contradict each other. "
        "Loosen or remove one."
    )
    if with_bounds and time.starts_at_zero:
        text += " The model is held at 0 on the first date."
    return text


def _limit(limit: float | Path | None, absent: float, rows: int, where: str) -> Array:
    """An entry's min or max for each of its rows, with `absent` where there is none."""
    if not isinstance(limit, Path):
        return np.full(rows, absent if limit is None else limit, dtype=float)
    values = read_vector(limit)
    if len(values) != rows:
        raise InputError(f"{where}: {limit} holds {len(values)} limits for {rows} rows.")
    return np.where(np.isnan(values), absent, values)
