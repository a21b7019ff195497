"""Reading the config's constraints as rows of a matrix over the cells."""

from pathlib import Path

import numpy as np
from scipy import sparse

from boundtv_cli.config.schema import Config, Constraint
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.problem.constraints import NamedConstraints
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.readers.matrices import read_sparse, read_vector
from boundtv_cli.readers.spatial.shapes import read_polygons
from boundtv_cli.solver.constraints import Constraints, contradiction


def read_constraints(
    config: Config, reservoir: Reservoir, dates: Array | None, baseline: bool
) -> NamedConstraints | None:
    """The constraints, or None if there are none. In a series each row is repeated by date."""
    entries, cells = config.constraints, reservoir.inside.size
    if not entries:
        return None
    places = np.array([(e.x, e.y or 0.0) if e.of == "point" else (0, 0) for e in entries], float)
    points, count = reservoir.locate(*places.T), 1 if dates is None else len(dates)
    blocks = []  # each (entries per row, columns, weights, low, high, owner)
    for index, entry in enumerate(entries):
        where = f"{config.source}: constraints.{index}"
        if entry.file is not None:
            matrix = read_sparse(entry.file, sorted({cells, count * cells}))
            sizes, columns, weights = np.diff(matrix.indptr), matrix.indices, matrix.data
        else:
            columns, weights = _row(entry, reservoir, points[index], where)
            sizes = np.array([len(columns)])
        low, high = (
            _limit(limit, absent, len(sizes), where)
            for limit, absent in ((entry.min, -np.inf), (entry.max, np.inf))
        )
        if (low > high).any():
            raise InputError(f"{where}: min is above max in row {np.argmax(low > high) + 1}.")
        date_indices = _date_indices(entry, dates, baseline, where)
        for date_index in date_indices if entry.file is None or matrix.shape[1] == cells else [0]:
            blocks.append(
                (sizes, columns + date_index * cells, weights, low, high, [index] * len(sizes))
            )
    sizes, columns, weights, low, high, owner = map(np.concatenate, zip(*blocks, strict=True))
    rows = sparse.csr_array(
        (weights, columns, np.append(0, sizes.cumsum())), (len(low), count * cells)
    )
    rows.sum_duplicates()
    rows.eliminate_zeros()
    volume = np.array([entry.of == "volume" for entry in entries])[owner]
    names = tuple(entry.name or f"constraints.{n} ({entry.of})" for n, entry in enumerate(entries))
    return NamedConstraints(Constraints(rows, low, high), owner, volume, names)


def _date_indices(entry: Constraint, dates: Array | None, baseline: bool, where: str) -> list[int]:
    """The places on the model's time axis at which a constraint holds."""
    if entry.date is None:
        return [0] if dates is None else list(range(baseline, len(dates)))
    if dates is None or np.datetime64(entry.date) not in dates:
        known = (
            "the data have no dates"
            if dates is None
            else "the dates are " + ", ".join(map(str, dates))
        )
        raise InputError(f"{where}: {entry.date} is not a date of the model: {known}.")
    return [int(np.searchsorted(dates, np.datetime64(entry.date)))]


def _row(entry: Constraint, reservoir: Reservoir, point: int, where: str) -> tuple[Array, Array]:
    """The cells and the weights of a point, a mean or a volume. `point` is a point's cell."""
    grid = reservoir.grid
    if entry.of == "point" and point >= 0:
        return np.array([point]), np.ones(1)
    if not isinstance(entry.x, float) and not isinstance(entry.y, float):
        polygons = None if entry.polygon is None else read_polygons(entry.polygon, reservoir.crs)
        if (region := reservoir.select(entry.x, entry.y, polygons)).any():
            if entry.of == "volume":
                return np.flatnonzero(region), (grid.areas() * reservoir.expansion)[region]
            weights = reservoir.mean_weights()[region]
            return np.flatnonzero(region), weights / weights.sum()
    extent = ", ".join(
        f"{name} {low:.10g} to {high:.10g}"
        for name, (low, high) in zip("xy", grid.extent, strict=False)
    )
    raise InputError(f"{where}: it holds no cell of the reservoir, whose cells span {extent}.")


def refuse_contradiction(
    config: Config,
    constraints: NamedConstraints,
    reservoir: Reservoir,
    lower: Array,
    upper: Array,
    direction: int,
) -> None:
    """Raise if no model within these bounds, of the model's shape, meets the constraints."""
    parts = [(np.ones(len(constraints.owner), dtype=bool), lower, upper)]
    if reservoir.pressure_scale is not None:  # each kind of row is linear in its own variable
        equivalent_linear = reservoir.equivalent_linear(lower), reservoir.equivalent_linear(upper)
        parts = [(~constraints.volume, lower, upper), (constraints.volume, *equivalent_linear)]
    for chosen, least, most in parts:
        rows = np.flatnonzero(chosen)
        if len(rows) and (
            found := contradiction(
                constraints.rows.take(rows), constraints.owner[rows], least, most, direction
            )
        ):
            culprits, bounded = found
            names = [constraints.names[index] for index in culprits]
            names += ["the bounds" + (" with time.direction" if direction else "")] * bounded
            pinned = (
                bounded and lower.ndim > reservoir.inside.ndim and not np.any([lower[0], upper[0]])
            )
            raise InputError(
                f"{config.source}: no model meets {' and '.join(names)}"
                f"{' together' if len(names) > 1 else ''}: they contradict each other. "
                "Loosen or remove one." + " The model is held at 0 on the first date." * pinned
            )


def _limit(limit: float | Path | None, absent: float, rows: int, where: str) -> Array:
    if not isinstance(limit, Path):
        return np.full(rows, absent if limit is None else limit, dtype=float)
    values = read_vector(limit)
    if len(values) != rows:
        raise InputError(f"{where}: {limit} holds {len(values)} limits for {rows} rows.")
    return np.where(np.isnan(values), absent, values)
