"""Reading a corner-point grid from an EGRID file and the INIT file beside it."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.text import number
from boundtv_cli.core.units import parse_length_unit, size_of
from boundtv_cli.readers.simulator.activity import ActiveCells
from boundtv_cli.readers.simulator.geometry import cell_geometry
from boundtv_cli.readers.simulator.header import Header, dimensions
from boundtv_cli.readers.simulator.records import first_keyword, numeric_array, read_arrays, records

# The share by which the INIT file's DEPTH may differ from the corners' before a warning. It is a
# judgement: decks edit DEPTH by metres, and a wrong unit changes it threefold.
_MAX_DEPTH_MISMATCH = 0.05
# Positions in GRIDHEAD, from 0. Item 25 counts a pillar's segments, and is 1 in Eclipse's files.
KIND, RESERVOIRS, RADIAL = 0, 24, 26
DUAL = 5  # the position in FILEHEAD of the flag for dual porosity (1) or permeability (2)
_KEYWORDS = (
    *("MAPUNITS", "MAPAXES", "GRIDUNIT", "GRIDHEAD", "COORD", "ZCORN", "ACTNUM"),
    *("FILEHEAD", "CORSNUM", "DIMENS", "LGR"),
)
# Names of units, as cut to the eight letters that a file has room for.
_TRUNCATED_UNITS = {"US_SURVE": "usft", "US SURVE": "usft", "FEET_US": "usft", "CENTIMET": "cm"}


@dataclass(frozen=True, kw_only=True)
class Grid:
    """A simulator's grid, in map coordinates and metres.

    `x`, `y`, `depth` and `volume` hold the centre and the bulk volume of each active cell, in the
    simulator's order: i varies fastest, and k slowest.
    """

    path: Path
    init: Path
    header: Header
    activity: ActiveCells
    pillars: Array
    """(j + 1, i + 1, 6): x, y and depth at both ends of each pillar."""
    x: Array
    y: Array
    depth: Array
    volume: Array

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along k, j and i."""
        return self.activity.active.shape

    @cached_property
    def column(self) -> Array:
        """The flat index in [j, i] of each active cell's column."""
        return np.flatnonzero(self.activity.active) % math.prod(self.shape[1:])

    def column_sums(self, values: Array) -> Array:
        """[j, i]: the sum over each column of one value per active cell."""
        sums = np.bincount(self.column, values, math.prod(self.shape[1:]))
        return sums.reshape(self.shape[1:])

    def column_means(self, values: Array) -> Array:
        """[j, i]: the mean over each column by bulk volume, or NaN if it has no active cell."""
        total = self.column_sums(self.volume)
        return self.column_sums(values * self.volume) / np.where(total > 0, total, np.nan)


def beside(path: Path, extension: str) -> Path | None:
    """The same run's file with this extension (INIT) or its text form (FINIT), in either case."""
    forms = [extension, f"F{extension}"]
    if path.suffix.upper().startswith(".F"):
        forms.reverse()
    names = (path.with_suffix(f".{spell(form)}") for form in forms for spell in (str, str.lower))
    return next((name for name in names if name.is_file()), None)


def read_grid(path: Path, map_unit: str | None = None) -> Grid:
    """The grid in the EGRID file `path`. `map_unit` replaces the file's unit of MAPAXES."""
    arrays = _grid_arrays(path)
    ni, nj, nk = (int(count) for count in arrays["GRIDHEAD"][1:4])
    init = beside(path, "INIT")
    if init is None:
        raise InputError(
            f"{path}: {path.stem}.INIT is not beside it, and is needed for the active cells and "
            "the units. Copy it there; the simulator writes it if the deck has the keyword INIT."
        )
    initial = read_arrays(init, "INTEHEAD", "PORV", "DEPTH")
    header = Header.of(numeric_array(initial, "INTEHEAD", init), init)
    header.check_shape((nk, nj, ni), init, path)
    depths = arrays["ZCORN"].reshape(nk, 2, nj, 2, ni, 2)
    porv = numeric_array(initial, "PORV", init)
    marks = numeric_array(arrays, "ACTNUM", path) if "ACTNUM" in arrays else None
    if len(porv) == nk * nj * ni and _has_fracture_layers(arrays, depths, marks):
        depths = depths[: nk // 2]
        if marks is not None:  # Join the halves: 1 marks the matrix, and 2 the fractures.
            marks = np.dot([1, 2], marks.reshape(2, -1) > 0)
    activity = ActiveCells.of(porv, marks, (len(depths), nj, ni), init, path)

    unit = _length_unit(arrays, "GRIDUNIT", path) or header.length_unit
    pillars = arrays["COORD"].astype(float).reshape(nj + 1, ni + 1, 2, 3) * size_of(unit)
    with np.errstate(all="ignore"):
        pillars[..., :2] = _apply_mapaxes(pillars[..., :2], arrays, unit, map_unit, path)
    pillars = pillars.reshape(nj + 1, ni + 1, 6)
    cells = cell_geometry(pillars / size_of(unit), depths, activity.active)
    if not np.all(np.abs(cells[:3]) < 1e10) or not cells[3].any():
        raise InputError(
            f"{path}: COORD and ZCORN give some active cells no place, or all of them no volume. "
            "Write the grid again."
        )
    x, y, depth = cells[:3] * size_of(unit)
    # An active cell may have no thickness. A trace of volume keeps every mean defined.
    volume = np.maximum(cells[3], 1e-12 * cells[3].max()) * size_of(unit) ** 3
    findings.note(
        f"{path.name}: {dimensions(activity.active.shape)} cells, {len(x):,} of them active, with "
        f"{number(volume.sum(), 'm³', 4)} of bulk volume; corners in {unit}; {header.system} units"
    )
    if "DEPTH" in initial:
        stated = activity.first(numeric_array(initial, "DEPTH", init), f"{init}: DEPTH")
        _warn_if_depths_differ(stated * size_of(header.length_unit), depth, init, path)
    return Grid(
        path=path,
        init=init,
        header=header,
        activity=activity,
        pillars=pillars,
        x=x,
        y=y,
        depth=depth,
        volume=volume,
    )


def read_property(grid: Grid, name: str) -> Array:
    """Each active cell's value of a property of whole numbers in the INIT file, such as FIPNUM."""
    keyword = name.strip().upper()
    values = read_arrays(grid.init, keyword).get(keyword)
    if values is None or values.dtype.kind != "i":
        known = _region_keywords(grid.init)
        raise InputError(
            f"{grid.init} has no property of whole numbers named {keyword}. "
            + (f"It has {', '.join(known)}." if known else "Add it to the deck's REGIONS section.")
        )
    return grid.activity.first(values, f"{grid.init}: {keyword}")


def _region_keywords(init: Path) -> list[str]:
    names = (record.keyword for record in records(init))
    return [name for name in names if name.endswith("NUM") or name.startswith("FIP")]


def _has_fracture_layers(arrays: dict[str, Array], depths: Array, marks: Array | None) -> bool:
    """Whether the grid has dual porosity, with the fractures as a second set of layers."""
    half, odd = divmod(len(depths), 2)
    flagged = list(arrays.get("FILEHEAD", ()))[DUAL : DUAL + 1] in ([1], [2])
    unmasked = marks is None or marks.max(initial=0) < 2
    return not odd and ((flagged and unmasked) or np.array_equal(depths[:half], depths[half:]))


def _grid_arrays(path: Path) -> dict[str, Array]:
    """The EGRID file's arrays, once it is known to be of a kind that can be read."""
    if path.is_file() and first_keyword(path) is None and path.stat().st_size:
        raise InputError(
            f"{path} is not an EGRID file. reservoir.simulator takes the EGRID or FEGRID file "
            "that the simulator writes, and not a deck, a GRDECL or a ROFF file."
        )
    arrays = read_arrays(path, *_KEYWORDS)
    if "GRIDHEAD" not in arrays:
        kind = "a GRID file, the older form" if "DIMENS" in arrays else "not a grid file"
        raise InputError(
            f"{path} is {kind}. reservoir.simulator takes the run's EGRID file, which the deck "
            "asks for with GRIDFILE 0 1."
        )
    _refuse_other_grids(arrays, path)
    ni, nj, nk = (int(count) for count in arrays["GRIDHEAD"][1:4])
    for keyword, count in (("COORD", 6 * (ni + 1) * (nj + 1)), ("ZCORN", 8 * ni * nj * nk)):
        held = len(numeric_array(arrays, keyword, path))
        if held != count or min(ni, nj, nk) < 1:
            raise InputError(
                f"{path}: {keyword} holds {held:,} values, but {ni} × {nj} × {nk} cells need "
                f"{count:,}. Write the grid again."
            )
    if "LGR" in arrays:
        findings.warn(
            "unused-content",
            f"{path} has local grid refinements (LGR), which are not read. Each refined cell acts "
            "as a whole, with the values that the main grid has for it.",
        )
    return arrays


def _refuse_other_grids(arrays: dict[str, Array], path: Path) -> None:
    """Raise unless this is a plain corner-point grid."""
    head = np.append(numeric_array(arrays, "GRIDHEAD", path, 4), np.zeros(RADIAL, dtype=int))
    coarsened = "CORSNUM" in arrays and numeric_array(arrays, "CORSNUM", path).any()
    for found, feature in (
        (head[KIND] > 1, "an unstructured or hybrid grid"),
        (head[RADIAL] != 0, "a radial grid"),
        (head[RESERVOIRS] > 1, "several reservoirs with pillars of their own (NUMRES)"),
        (coarsened, "coarsened cells (COARSEN)"),
    ):
        if found:
            raise InputError(
                f"{path} holds {feature}, which boundtv cannot read. Export a plain corner-point "
                "grid, or describe the reservoir with geometry: map."
            )


def _length_unit(arrays: dict[str, Array], keyword: str, path: Path) -> str | None:
    """The unit of length that GRIDUNIT or MAPUNITS names, or None if the file leaves it out."""
    word = str(arrays[keyword][0]) if len(arrays.get(keyword, ())) else ""
    if not word:
        return None
    unit = parse_length_unit(_TRUNCATED_UNITS.get(word.upper(), word))
    if unit is None:
        cure = "Set reservoir.map_unit." if keyword == "MAPUNITS" else "Use METRES, FEET or CM."
        raise InputError(f"{path}: {keyword} is {word!r}, which is no known unit of length. {cure}")
    return unit.name


def _apply_mapaxes(
    places: Array, arrays: dict[str, Array], grid_unit: str, map_unit: str | None, path: Path
) -> Array:
    """Places (..., 2) in metres along the grid's own axes, as metres on the map.

    MAPAXES holds a point on the y axis, the origin, and a point on the x axis.
    """
    if "MAPAXES" not in arrays or not numeric_array(arrays, "MAPAXES", path, 6).any():
        findings.note(f"{path.name}: no MAPAXES, so its corners are taken as map coordinates")
        return places
    if "MAP" in [str(word).upper() for word in arrays.get("GRIDUNIT", ())][1:]:
        findings.note(f"{path.name}: GRIDUNIT says MAP, so MAPAXES is not applied")
        return places
    on_y, origin, on_x = arrays["MAPAXES"][:6].astype(float).reshape(3, 2)
    axes = np.array([on_x - origin, on_y - origin])
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    cosine = axes[0] @ axes[1]
    if not abs(cosine) < 0.99:
        raise InputError(
            f"{path}: the three points of MAPAXES lie on one line, so they give no axes. They "
            "are a point on the y axis, the origin, and a point on the x axis."
        )
    if abs(cosine) > 0.02:
        findings.warn(
            "reservoir-geometry",
            f"{path}: the axes of MAPAXES meet at {np.degrees(np.arccos(cosine)):.1f}°, "
            "so the grid is sheared on the map. Its points may be too close together for their "
            "seven digits: put them kilometres apart.",
        )
    unit = map_unit or _length_unit(arrays, "MAPUNITS", path)
    if unit is None and size_of(grid_unit) != 1 and origin.any():
        findings.warn(
            "assumed-unit",
            f"{path} has no MAPUNITS, so MAPAXES is taken to be in {grid_unit}, as the corners "
            "are. Set reservoir.map_unit to m or ft to settle it.",
        )
    origin = origin * size_of(unit or grid_unit)
    mirrored = ", and mirrors it" if np.linalg.det(axes) < 0 else ""
    findings.note(
        f"{path.name}: MAPAXES puts its origin at x = {origin[0]:.10g}, y = {origin[1]:.10g} m, "
        f"with its x axis {np.degrees(np.arctan2(*axes[0, ::-1])):.4g}° anticlockwise from the "
        f"map's{mirrored}"
    )
    return np.asarray(origin + places @ axes)


def _warn_if_depths_differ(stated: Array, found: Array, init: Path, path: Path) -> None:
    of_corners, of_init = float(np.median(found)), float(np.median(stated))
    if abs(of_corners - of_init) > _MAX_DEPTH_MISMATCH * abs(of_corners):
        findings.warn(
            "reservoir-geometry",
            f"{path} puts the cells about {of_corners:,.0f} m deep, which is used, but DEPTH in "
            f"{init.name} says {of_init:,.0f} m. Check GRIDUNIT, and that both are of one run.",
        )
