"""Building the reservoir from the config and its grid files, and refusing what makes no sense."""

import math
from dataclasses import replace

import numpy as np

from boundtv_cli.config.schema import Config, Field, GridFile, Rock
from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.text import span
from boundtv_cli.physics.compaction import CompactionLaw, Creep, StressDependent
from boundtv_cli.physics.corner_point import CornerPointGrid
from boundtv_cli.physics.rock import uniaxial_compressibility
from boundtv_cli.physics.source_grid import SourceGrid
from boundtv_cli.problem.column_reservoir import ColumnReservoir
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.problem.summary import Assumptions
from boundtv_cli.readers.simulator.faults import holds_faults
from boundtv_cli.readers.spatial.grids import BoundFile
from boundtv_cli.readers.spatial.shapes import read_lines, read_polygons
from boundtv_cli.runtime import memory
from boundtv_cli.workflows.inputs.fields import read_cell_values
from boundtv_cli.workflows.inputs.geometry import bounding_box, spans_text
from boundtv_cli.workflows.inputs.simulator import read_columns, read_named_faults

MAX_RIM_SHARE = 0.02
"""The share of the cells by which an outline may overreach a grid file. A judgement."""


class _CellReader:
    """Reads the config's fields onto the cells, and names a faulty cell in messages.

    `bare` is the reservoir with its cells alone. `inside` shrinks to the outline and the mask.
    """

    def __init__(self, config: Config, bare: Reservoir) -> None:
        self.config, self.bare = config, bare
        self.inside = bare.inside.copy()

    def read(self, source: GridFile, *, nearest: bool = False) -> Array:
        """The file's value at each cell, or NaN."""
        dates, values = read_cell_values(self.config, self.bare, source, nearest=nearest)
        if dates is not None and len(dates) > 1:
            raise InputError(f"{source.file} holds {len(dates)} dates, where one grid is needed.")
        return values.reshape(self.inside.shape)

    def refuse(self, wrong: Mask, source: object, complaint: str, *values: Array) -> None:
        """Raise if `wrong` holds in a cell. `complaint` is formatted with that cell's `values`."""
        wrong = wrong & self.inside
        if not wrong.any():
            return
        index = np.unravel_index(int(wrong.argmax()), wrong.shape)
        place = ", ".join(
            f"{name} = {np.broadcast_to(at, wrong.shape)[index]:.10g}"
            for name, at in zip("xy", self.bare.grid.points, strict=False)
        )
        cell = ", ".join(str(at + 1) for at in index[::-1])
        others = f" and {wrong.sum() - 1} more" if wrong.sum() > 1 else ""
        file = source.file if isinstance(source, GridFile) else self.config.source
        text = complaint.format(*(np.broadcast_to(value, wrong.shape)[index] for value in values))
        raise InputError(f"{file}: cell {cell} ({place}){others}: {text}")

    def field(self, source: Field | None, key: str, absent: float) -> Array:
        """A key's value at each cell, or `absent` if it is not given; 0-d if all agree.

        A grid's gaps outside the outline are filled from the nearest cell. For a key of
        `reservoir`, so are the whole outside and a few gaps that adjoin it. Only a bound may be
        infinite.
        """
        if not isinstance(source, GridFile):
            return np.asarray(absent if source is None else float(source))
        is_bound = key.startswith("bounds")
        values = self.read(BoundFile(**vars(source)) if is_bound else source)
        gaps = np.isnan(values) if is_bound else ~np.isfinite(values)
        filled = ~self.inside
        if key.startswith("reservoir") and filled.any():
            from scipy.ndimage import binary_propagation

            gaps = gaps | filled
            rim = binary_propagation(filled, mask=gaps) & self.inside
            if 0 < rim.sum() <= MAX_RIM_SHARE * self.inside.sum():
                findings.note(f"{key}: {rim.sum():,} cells on the rim took the nearest value")
                filled |= rim
        complaint = f"{key} has no value there. Fill the gap, or leave the cell out with a mask."
        self.refuse(gaps & ~filled, source, complaint)
        if gaps.any():
            from scipy.ndimage import distance_transform_edt

            nearest = distance_transform_edt(gaps, return_distances=False, return_indices=True)
            values = values[tuple(nearest)]
        return np.asarray(values.flat[0]) if np.all(values == values.flat[0]) else values

    def positive(self, source: Field | None, key: str) -> Array:
        """A field that must be above 0."""
        values = self.field(source, key, 1.0)
        self.refuse(values <= 0, source, f"{key} is {{:g}}, and must be above 0.", values)
        return values


def read_reservoir(config: Config) -> Reservoir:
    """The reservoir of this config, with its files read and checked, still in uniform rock."""
    section, rock = config.reservoir, config.reservoir.rock
    bare = _rectangle(config) if section.simulator is None else read_columns(config)
    bare = replace(bare, crs=section.crs)
    cells = _CellReader(config, bare)
    outline = _apply_outline(cells)
    grid = bare.grid
    if isinstance(grid, CornerPointGrid):
        grid = replace(grid, nuclei=grid.nuclei.take(cells.inside.ravel()[grid.nuclei.column]))
    else:
        grid = _with_depth(grid, cells)
    compressibility = _compressibility(cells)
    # A unit of the model changes a cell's volume by `expansion` metres times its area. Geertsma's
    # nucleus of strain has the factor (1 − ν)/π, where the paper's `line` has a free scale.
    expansion = np.asarray(1.0 if compressibility is None else compressibility * grid.thickness)
    factor = section.scale if section.geometry == "line" else (1 - section.poisson) / np.pi
    grid = replace(grid, gain=np.asarray(factor * expansion))

    lower, upper = _bounds(cells)
    return replace(
        bare,
        grid=grid,
        inside=cells.inside,
        lower=lower,
        upper=upper,
        start=cells.field(config.inversion.start, "inversion.start", 0.0),
        expansion=expansion,
        law=_compaction_law(rock),
        counted_edge=section.edge == "counted",
        outline=outline,
        faults=_read_faults(config, bare),
        has_rock=rock is not None,
        assumptions=_assumptions(cells, grid, compressibility),
    )


def _rectangle(config: Config) -> Reservoir:
    """The equal cells of `reservoir.x` and `y`, as a reservoir with no depth or rock yet."""
    section = config.reservoir
    axes = [axis for axis in (section.x, section.y) if axis]
    count = math.prod(axis.cells for axis in axes)
    cause = f"a reservoir of {count:,} cells"
    memory.check(memory.BASE + memory.PER_CELL * count, config.source, cause, "Use fewer cells.")
    x, *y = (np.linspace(axis.start, axis.stop, axis.cells + 1) for axis in axes)
    grid = SourceGrid(
        geometry=section.geometry,
        x_edges=x,
        y_edges=y[0] if y else None,
        depth=np.asarray(0.0),
        thickness=np.asarray(0.0),
        gain=np.asarray(1.0),
    )
    return Reservoir(grid=grid, inside=np.ones(grid.shape, dtype=bool))


def _with_depth(grid: SourceGrid, cells: _CellReader) -> SourceGrid:
    """The grid with each cell's depth and thickness, which must keep it below z = 0."""
    section = cells.config.reservoir
    depth = cells.field(section.depth, "reservoir.depth", 0.0)
    thickness = cells.field(section.thickness, "reservoir.thickness", 0.0)
    cells.refuse(thickness < 0, section.thickness, "thickness is {:g}, below 0.", thickness)
    cells.refuse(
        depth - thickness / 2 <= 0,
        section.depth,
        "a depth of {:g} with a thickness of {:g} reaches z = 0. Depth is positive down, from "
        "z = 0 to the middle of the layer.",
        depth,
        thickness,
    )
    return replace(grid, depth=depth, thickness=thickness)


def _bounds(cells: _CellReader) -> tuple[Array, Array]:
    """The lower and the upper bound, each 0-dimensional or with one value per cell."""
    stated = cells.config.bounds
    lower = cells.field(stated.lower, "bounds.lower", -np.inf)
    upper = cells.field(stated.upper, "bounds.upper", np.inf)
    cells.refuse(
        (lower > upper) | (lower == np.inf) | (upper == -np.inf),
        stated.lower if lower.ndim else stated.upper,
        "bounds.lower ({:g}) is above bounds.upper ({:g}). For a fall in pressure, lower is the "
        "more negative number.",
        lower,
        upper,
    )
    return lower, upper


def _compressibility(cells: _CellReader) -> Array | None:
    """Biot's coefficient times the uniaxial compressibility, per MPa, or None without a rock."""
    section = cells.config.reservoir
    if (rock := section.rock) is None:
        return None
    if rock.young_mpa is not None:
        young = cells.positive(rock.young_mpa, "reservoir.rock.young_mpa")
        return np.asarray(rock.biot * uniaxial_compressibility(young, section.poisson))
    key = "reservoir.rock.compressibility_per_mpa"
    return np.asarray(rock.biot * cells.positive(rock.compressibility_per_mpa, key))


def _compaction_law(rock: Rock | None) -> CompactionLaw:
    """The law that the keys of `reservoir.rock` choose."""
    creep = None
    if rock is not None and rock.creep is not None:
        since = None if rock.creep.since is None else np.datetime64(rock.creep.since)
        creep = Creep(rock.creep.years, rock.creep.share, since)
    if rock is not None and rock.pressure_scale_mpa is not None:
        return StressDependent(rock.pressure_scale_mpa, creep=creep)
    return CompactionLaw(creep=creep)


def _assumptions(
    cells: _CellReader, grid: SourceGrid, compressibility: Array | None
) -> Assumptions:
    """The depth, rock and earth that the summary lists as known. The rock is also noted."""

    def ends(values: Array) -> list[float]:
        values = values[cells.inside] if values.ndim else values
        return [float(values.min()), float(values.max())]

    poisson = cells.config.reservoir.poisson
    if compressibility is not None:
        findings.note(
            f"rock: compressibility {span(ends(compressibility), 'per MPa', 4)} (uniaxial, times "
            f"Biot's coefficient), Poisson's ratio {poisson:g}, thickness "
            f"{span(ends(grid.thickness), 'm', 4)}"
        )
    own = Assumptions(
        depth_m=ends(grid.depth),
        thickness_m=ends(grid.thickness),
        poisson=poisson,
        compressibility_per_mpa=None if compressibility is None else ends(compressibility),
    )
    if grid.geometry == "line":
        own["scale"] = cells.config.reservoir.scale
    if (rock := cells.config.reservoir.rock) is not None:
        own["pressure_scale_mpa"] = rock.pressure_scale_mpa
        if (creep := rock.creep) is not None:
            since = str(creep.since) if creep.since else None
            own["creep"] = {"years": creep.years, "share": creep.share, "since": since}
        if isinstance(rock.young_mpa, float | int):
            own["young_mpa"] = [rock.young_mpa] * 2
    return own


def _apply_outline(cells: _CellReader) -> tuple[Array, ...]:
    """Cut `cells.inside` to the outline and the mask. Returns the outline's closed rings."""
    section, rings = cells.config.reservoir, []
    if section.outline is not None:
        polygons = read_polygons(section.outline, section.crs)
        cells.inside &= cells.bare.within(polygons)
        rings = [np.vstack([ring, ring[:1]]) for polygon in polygons for ring in polygon]
        if not cells.inside.any():
            raise InputError(
                f"{cells.config.source}: reservoir.outline holds no cell, so the reservoir is "
                f"empty. It spans {spans_text(bounding_box(np.vstack(rings)))}; the cells span "
                f"{spans_text(cells.bare.grid.extent)}."
            )
    if section.mask is not None:
        cells.inside &= np.nan_to_num(cells.read(section.mask, nearest=True)) != 0
        if not cells.inside.any():
            raise InputError(
                f"{section.mask.file}: reservoir.mask is 0 or empty at every cell, so the "
                "reservoir is empty. Cells inside the reservoir need a value other than 0."
            )
    return tuple(rings)


def _read_faults(config: Config, bare: Reservoir) -> tuple[tuple[Array, float], ...]:
    """Every fault's trace, with its weight."""
    faults = []
    for fault in config.reservoir.faults:
        if fault.file is None:
            traces = [np.array(fault.points or [(fault.x, 0.0)], dtype=float)]
        elif not holds_faults(fault.file):
            traces = read_lines(fault.file, config.reservoir.crs, fault.where)
            if fault.names:
                raise InputError(f"{fault.file} has no FAULTS keyword, so remove the key names.")
        elif fault.where:
            raise InputError(f"{fault.file} holds a FAULTS keyword. Use names in place of where.")
        elif isinstance(bare, ColumnReservoir):
            faults += read_named_faults(fault, bare)
            continue
        else:
            raise InputError(
                f"{fault.file} holds a FAULTS keyword, which counts the cells of a simulator's "
                "grid. Set reservoir.simulator to that grid, or give the faults as traces."
            )
        faults += [(trace, fault.weight) for trace in traces]
    return tuple(faults)
