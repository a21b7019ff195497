"""Reading a file of values onto the cells of any reservoir, rectangular or a simulator's."""

import re
from pathlib import Path

import numpy as np

from boundtv_cli.config.schema import Config, GridFile
from boundtv_cli.core import findings, keys
from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.core.errors import InputError
from boundtv_cli.output.files import store
from boundtv_cli.physics.corner_point import CornerPointGrid
from boundtv_cli.physics.shapes import ShapeIndex
from boundtv_cli.physics.source_grid import SourceGrid
from boundtv_cli.problem.column_reservoir import ColumnReservoir
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.problem.result import Result
from boundtv_cli.readers.simulator.column_table import read_column_table
from boundtv_cli.readers.simulator.grdecl import is_deck, read_grdecl
from boundtv_cli.readers.simulator.records import first_keyword
from boundtv_cli.readers.spatial.grids import sample_series
from boundtv_cli.workflows.inputs.geometry import bounding_box, geometry_of, spans_text
from boundtv_cli.workflows.inputs.simulator import simulator_grid


def read_cell_values(
    config: Config, reservoir: Reservoir, source: GridFile, *, nearest: bool = False
) -> tuple[Array | None, Array]:
    """Read a file's dates, or None, and its values on the cells, which are NaN where it has none.

    The values are (*cells), or (dates, *cells) in a dated file. With `source.dates` they are the
    change between those two dates, and have no dates. `nearest` samples without interpolating.
    """
    with keys.tracking(source):
        dates, values = _read_any_format(config, reservoir, source, nearest)
        keys.claim("dates")
    if source.dates is None:
        return dates, values
    wanted = np.array(source.dates, dtype="datetime64[D]")
    if dates is None or not np.isin(wanted, dates).all():
        held = "no dates" if dates is None else "the dates " + ", ".join(map(str, dates[:20]))
        raise InputError(
            f"{source.file} holds {held}, so it has no change from {wanted[0]} to {wanted[1]}. "
            "Correct or remove the key dates."
        )
    first, last = values[np.searchsorted(dates, wanted)]
    return None, last - first


def from_columns(
    values: Array, corners: Array, inside: Mask, grid: SourceGrid, file: Path
) -> Array:
    """Values (..., j, i) on a simulator's columns, sampled at the centres of `grid`'s cells.

    `corners` is (j, i, 4, 2), and `inside` marks the active columns. A cell in none gets NaN.
    """
    if isinstance(grid, CornerPointGrid) and np.array_equal(corners, grid.corners):
        return np.where(inside, values, np.nan)
    if not grid.on_map:
        raise InputError(f"{file} is on a simulator's grid, so it cannot serve a profile.")
    centres = np.stack(np.broadcast_arrays(*grid.points), axis=-1)
    found = ShapeIndex(corners[inside]).holding(centres.reshape(-1, 2)).reshape(grid.shape)
    if found.max() < 0:
        spans = spans_text(bounding_box(corners[inside]))
        raise InputError(f"{file} covers none of the reservoir's cells. Its grid spans {spans}.")
    return np.where(found < 0, np.nan, values[..., inside][..., found])


def _read_any_format(
    config: Config, reservoir: Reservoir, source: GridFile, nearest: bool
) -> tuple[Array | None, Array]:
    grid = reservoir.grid
    if first_keyword(source.file) is not None:
        raise InputError(
            f"{source.file} is a simulator's file, where a grid file is needed. A restart file "
            "can be the truth, the prior or the model of forward, and an EGRID file "
            "reservoir.simulator."
        )
    if (result := stored_result(source, "grid/corners")) and result.corners is not None:
        if (source.dataset or "model").strip("/").removeprefix(_group(source)) != "model":
            raise InputError(
                f"{source.file} is a result on a simulator's grid, of which only the model can be "
                "read. Remove the key dataset."
            )
        values = from_columns(result.model, result.corners, result.inside, grid, source.file)
        keys.claim("dataset", "sign")
        return result.dates, source.sign * values
    if isinstance(reservoir, ColumnReservoir):
        if is_deck(source.file):
            means = read_grdecl(source, simulator_grid(config), has_unit=not nearest)
            if means is not None:
                return None, means
        if table := read_column_table(source, reservoir.grid.corners):
            return table
    x, y = grid.places
    return sample_series(source, geometry_of(reservoir), x, y, nearest=nearest)


def stored_result(source: GridFile, holding: str = "model") -> Result | None:
    """The result in this file, or of the reservoir that its `dataset` is in, if it holds this."""
    import h5py

    try:
        with h5py.File(source.file) as file:
            if "format_version" not in file.attrs or _group(source) + holding not in file:
                return None
    except OSError:
        return None
    findings.opened(source.file)
    result = store.load(source.file)
    own = (one for one in result.reservoirs if group_of(one.summary["name"]) == _group(source))
    return next(own, result)


def group_of(name: str) -> str:
    """The start of the names of this reservoir's datasets in a result's file."""
    return f"reservoirs/{store.group_name(name)}/"


def _group(source: GridFile) -> str:
    found = re.match("reservoirs/[^/]+/", (source.dataset or "").lstrip("/"))
    return found[0] if found else ""
