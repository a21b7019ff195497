"""From a simulator's files to the reservoir's columns, their faults and their properties."""

from pathlib import Path

import numpy as np

from boundtv_cli.config.schema import Config, Fault
from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.physics.corner_point import CornerPointGrid, Nuclei, areas_of, continued
from boundtv_cli.problem.column_reservoir import ColumnReservoir
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.readers.simulator.faults import read_faults
from boundtv_cli.readers.simulator.geometry import column_nodes
from boundtv_cli.readers.simulator.grid import Grid, read_grid, read_property
from boundtv_cli.runtime import memory

# The bytes of memory to allow for each byte of an EGRID file while it is read. A judgement.
READING_BYTES = 6
# A column wider than this many depths is too wide to act as a point. The motion above a lattice of
# nuclei ripples by about 4 exp(−2π depth/width) of its mean, which is 6% here.
WIDEST_COLUMN_DEPTHS = 1.5
# The shares of the volume that may, without a warning, lie in such columns, and be put in the wrong
# region because a property varies within a column. Both are judgements.
WIDE_SHARE, MIXED_SHARE = 0.1, 0.2
MOST_LISTED_FAULTS = 40  # in one message


def read_columns(config: Config) -> ColumnReservoir:
    """The columns of `reservoir.simulator`, as a reservoir with no rock, bounds or faults yet."""
    grid = simulator_grid(config)
    if (top := grid.depth.min()) <= 0:
        raise InputError(
            f"{grid.path}: an active cell lies at a depth of {top:g} m, at or above z = 0. ZCORN "
            "must be depths, positive down. For a reservoir above sea level, move the grid's "
            "datum up, and give the stations' z from that datum."
        )
    reservoir = columns_of(grid)
    inside = reservoir.inside
    wide = np.maximum(*reservoir.face_lengths()) > WIDEST_COLUMN_DEPTHS * reservoir.grid.depth
    share = np.average(wide[inside], weights=reservoir.mean_weights()[inside])
    if share > WIDE_SHARE:
        findings.warn(
            "reservoir-geometry",
            f"{grid.path}: {share:.0%} of the volume is in columns over {WIDEST_COLUMN_DEPTHS:g} "
            "times as wide as they are deep. Each cell acts as a point, so the motion is too "
            "uneven above them. Leave coarse flank cells out with reservoir.outline, or use "
            "geometry: map.",
        )
    findings.note(f"{grid.path.name}: {inside.sum():,} of {inside.size:,} columns are active")
    return reservoir


def simulator_grid(config: Config, path: Path | None = None) -> Grid:
    """The grid in `path`, or else that of `reservoir.simulator`."""
    path = path or config.reservoir.simulator
    assert path is not None
    if path.is_file():
        needed = memory.BASE + READING_BYTES * path.stat().st_size
        memory.check(needed, path, "reading this grid", "Use a coarser grid or a sector of it.")
    return read_grid(path, config.reservoir.map_unit)


def columns_of(grid: Grid) -> ColumnReservoir:
    """A grid's cells gathered into columns, with one nucleus of strain per active cell."""
    bulk = grid.column_sums(grid.volume)
    inside = bulk > 0
    nodes = continued(column_nodes(grid.pillars, grid.column_means(grid.depth), inside))
    areas = areas_of(nodes)
    thickness = bulk / areas
    nuclei = Nuclei(
        x=grid.x,
        y=grid.y,
        depth=grid.depth,
        column=grid.column,
        area=grid.volume / thickness.ravel()[grid.column],
    )
    columns = CornerPointGrid.of(nodes, nuclei, areas, thickness)
    return ColumnReservoir(grid=columns, inside=inside, active=grid.activity.active)


def read_named_faults(fault: Fault, reservoir: ColumnReservoir) -> list[tuple[Array, float]]:
    """The faults of a FAULTS keyword, as traces along the columns' faces with their weights.

    A fault that runs through a share f of a face's active layers leaves it 1 − f (1 − weight) of
    its usual cost.
    """
    assert fault.file is not None
    known = read_faults(fault.file, reservoir.active)
    if missing := [name for name in fault.names if name not in known]:
        listed = ", ".join(list(known)[:MOST_LISTED_FAULTS])
        raise InputError(f"{fault.file} has no fault named {missing[0]}. It has {listed}.")
    names, traces = fault.names or tuple(known), []
    for faces in (known[name] for name in names):
        for share in np.unique(faces[:, 3]):
            weight = float(fault.weight + (1 - share) * (1 - fault.weight))
            along = reservoir.traces_along(faces[faces[:, 3] == share, :3].astype(int))
            traces += [(trace, weight) for trace in along]
    more = ", ..." if len(names) > MOST_LISTED_FAULTS else ""
    findings.note(
        f"{fault.file.name}: faults {', '.join(names[:MOST_LISTED_FAULTS])}{more} cut "
        f"{sum(len(known[name]) for name in names):,} faces, with weight {fault.weight:g}"
    )
    return traces


def read_column_property(config: Config, reservoir: Reservoir, name: str) -> Array:
    """Each column's commonest value, by bulk volume, of a property such as FIPNUM, as (j, i).

    The property is read from the INIT file. A column outside the reservoir gets 0.
    """
    grid = simulator_grid(config)
    values, index = np.unique(read_property(grid, name), return_inverse=True)
    pairs, pair = np.unique(grid.column * len(values) + index, return_inverse=True)
    # Pairs of a column and a value are assigned in order of volume, so the greatest is what stays.
    column, value = np.divmod(pairs[np.argsort(np.bincount(pair, grid.volume))], len(values))
    commonest = np.zeros(reservoir.inside.size, dtype=int)
    commonest[column] = values[value]
    if len(pairs) > len(np.unique(column)):
        other = np.average(commonest[grid.column] != values[index], weights=grid.volume)
        text = (
            f"{grid.init.name}: {name} varies within columns, so each takes its commonest value; "
            f"{other:.0%} of the volume has another"
        )
        if other <= MIXED_SHARE:
            findings.note(text)
        else:
            findings.warn(
                "reservoir-geometry",
                f"{text}. The ground's motion cannot tell zones that lie one above another, so "
                "these regions are whole columns, not the simulator's. Give regions as polygons.",
            )
    return np.asarray(commonest.reshape(reservoir.inside.shape) * reservoir.inside)
