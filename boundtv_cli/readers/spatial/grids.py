"""Grid files, such as a depth, a bound or a model, resampled onto cells or points."""

import dataclasses
import math
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

import numpy as np

from boundtv_cli.config.schema import Axis, GridFile
from boundtv_cli.core import findings, keys
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.units import Unit, names_a_pressure
from boundtv_cli.readers.formats import features, netcdf
from boundtv_cli.readers.formats.datasets import DatasetTable
from boundtv_cli.readers.formats.rasters import open_grid
from boundtv_cli.readers.formats.xlsx import SheetTable
from boundtv_cli.readers.geometry import ReservoirGeometry
from boundtv_cli.readers.limits import check_shape
from boundtv_cli.readers.matrices import dense
from boundtv_cli.readers.prepare.extents import describe
from boundtv_cli.readers.raster import IRAP_GAP, SENTINELS, Raster, gaps, isolated_fills
from boundtv_cli.readers.source import Source
from boundtv_cli.readers.spatial import projection
from boundtv_cli.readers.spatial.grid_tables import coordinate_columns, table_raster
from boundtv_cli.readers.spatial.surfaces import commented_units
from boundtv_cli.readers.tables.headers import stated_unit
from boundtv_cli.readers.tables.table import Table

_DATUM_WORDS = re.compile(
    r"\b(a?msl|tvd(ss|msl)?|ss(tvd)?|sub-?sea|[ab]sl|bgl|nap|na[vg]d ?\d*|ngvd ?\d*|egm ?\d*|odn?"
    r"|above|below|under|mean|sea|level|ground|surface|datum|geoid|ellipsoid|depth|elevation|in)\b"
)
"""Words that may stand beside a unit of length, as in `ft below sea level`."""
_NO_UNIT = re.compile(r"[-1]?|none|n/?a|unknown|relative|fraction|(unit|dimension)less|bool\w*")
_open_grids: ContextVar[tuple[ExitStack, dict[tuple[GridFile, bool], Raster]] | None] = ContextVar(
    "open_grids", default=None
)


class BoundFile(GridFile):
    """A grid of bounds, in which a number such as 999 or 1e30 is a loose limit and not a gap."""


def sample_series(
    source: GridFile, reservoir: ReservoirGeometry, x: Array, y: Array, *, nearest: bool = False
) -> tuple[Array | None, Array]:
    """The file's dates in order and its values (dates, *x.shape); or None and values (*x.shape)."""
    with _opened(source, reservoir, True) as raster:
        check_shape((raster.layers, x.size), f"{source.file}, on the model's cells,")
        values = _sample(source, raster, reservoir, x, y, nearest)
    if raster.dates is None:
        return None, values[0]
    order = np.argsort(raster.dates)
    return raster.dates[order], values[order]


def sample_grid(
    source: GridFile,
    reservoir: ReservoirGeometry,
    x: Array,
    y: Array,
    *,
    nearest: bool = False,
    convert: bool = True,
) -> Array:
    """The file's values at points in the reservoir's coordinates, with NaN where it has none.

    Lengths are in metres and pressures in MPa, or without `convert`, in the file's own unit.
    """
    x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    with _opened(source, reservoir, convert) as raster:
        if raster.layers > 1:
            raise InputError(
                f"{source.file} holds {raster.layers} dates, where one grid is needed."
            )
        values: Array = _sample(source, raster, reservoir, x, y, nearest)[0]
    return values


def converted(source: GridFile, values: Array, unit: str, axis_unit: Unit | None = None) -> Array:
    """Values that are already on the cells, with gaps, `unit` and sign as for any grid file."""
    flat = values.reshape(1, 1, -1)
    raster = Raster.from_array(flat, x=np.empty(0), on_cells=True, unit=unit, axis_unit=axis_unit)
    raster = _cleaned(raster, dataclasses.replace(source, crs=None, length_unit=None), True)
    return raster.fetch(0, slice(None), slice(None)).reshape(values.shape)


@contextmanager
def grids_kept_open() -> Iterator[None]:
    """Open each grid only once within this block, in which points are sampled batch by batch.

    It is then no error if a grid has no value at any point of one batch.
    """
    with ExitStack() as stack:
        token = _open_grids.set((stack, {}))
        try:
            yield
        finally:
            _open_grids.reset(token)


@contextmanager
def _opened(grid: GridFile, reservoir: ReservoirGeometry, convert: bool) -> Iterator[Raster]:
    with ExitStack() as own:
        stack, rasters = _open_grids.get() or (own, {})
        if (grid, convert) not in rasters:
            source = stack.enter_context(Source(grid.file, grid.dataset))
            with keys.tracking(grid):
                rasters[grid, convert] = _cleaned(_read(source, reservoir), grid, convert)
        yield rasters[grid, convert]


def _centres(axis: Axis) -> Array:
    return axis.start + (np.arange(axis.cells) + 0.5) * ((axis.stop - axis.start) / axis.cells)


def _sample(
    source: GridFile,
    raster: Raster,
    reservoir: ReservoirGeometry,
    x: Array,
    y: Array,
    nearest: bool,
) -> Array:
    if raster.on_cells and reservoir.is_simulator_grid:
        if x.shape != raster.shape:
            raise InputError(f"{source.file} has no coordinates. Give it columns x, y, value.")
        return raster.fetch(0, slice(None), slice(None))[None]
    values = raster.sample(*_file_coordinates(source, raster, reservoir, x, y), nearest=nearest)
    if values.size > 2 and np.isnan(values).all() and _open_grids.get() is None:
        file_x, file_y = raster.outline()
        extents = describe(file_x, None if raster.y is None else file_y, reservoir)
        raise InputError(
            f"{source.file} has no value at any place where one is needed. "
            f"{extents.replace('The data span', 'It spans')} Check its coordinates, and set its "
            "length_unit or crs."
        )
    return values


def _file_coordinates(
    source: GridFile, raster: Raster, reservoir: ReservoirGeometry, x: Array, y: Array
) -> tuple[Array, Array]:
    """Points in the reservoir's coordinates, moved to the file's projection and unit of length."""
    crs = projection.resolve_crs(raster.crs, source.crs, source.file)
    metres_per_unit = 1.0
    if raster.y is None:
        if reservoir.y and reservoir.y.cells > 1:
            raise InputError(
                f"{source.file} varies along x only, but a map needs x, y and a value."
            )
        if reservoir.geometry == "radial":
            x = np.hypot(x, y)
    elif crs and not raster.on_cells:
        file_x, file_y = raster.outline()
        working = projection.working_crs(crs, reservoir.crs, file_x, file_y, source.file)
        x, y = projection.transform(x, y, working, crs)
        if projection.is_geographic(crs):  # The file may count from 0 to 360°.
            x = x + 360 * np.round((file_x.mean() - x) / 360)
        metres_per_unit = projection.metres_per_unit(crs)
    if raster.axis_unit and not (crs and projection.is_geographic(crs)):
        factor = metres_per_unit / raster.axis_unit.factor
        x, y = x * factor, y * factor
    return x, y


def _cleaned(raster: Raster, grid: GridFile, convert: bool) -> Raster:
    """The raster with NaN for every kind of gap, and its unit and sign applied."""
    factor = grid.sign * (_value_factor(raster, grid) if convert else 1)
    scale, offset = raster.packing

    def clean(values: Array) -> Array:
        if isinstance(grid, BoundFile):
            return np.where(np.isin(values, SENTINELS), np.nan, values * factor)
        marked = (gaps(values) & ~np.isnan(values)) | (values == IRAP_GAP)
        stored = (np.where(marked, np.nan, values) - offset) / (scale or 1)
        if marked.any():
            findings.note(f"{grid.file.name}: {marked.sum():,} gap markers were dropped")
        if (fills := isolated_fills(stored)).any():
            findings.warn(
                "gap-marker",
                f"{grid.file.name}: {fills.sum():,} values such as {stored[fills][0]:g} lie far "
                "from the rest, and were dropped as gaps. Write NaN for a gap, to confirm that.",
            )
        return np.where(marked | fills, np.nan, values * factor)

    keys.claim("sign")
    given = _given_unit(grid, "length_unit", raster.axis_unit)
    if raster.on_cells:
        return raster.mapped(clean)
    crs = raster.crs or grid.crs
    if raster.y is not None:
        keys.claim("crs")
    if not (crs and projection.is_geographic(crs)):
        keys.claim("length_unit")
    return raster.mapped(clean, axis_unit=given or raster.axis_unit)


def _given_unit(grid: GridFile, key: str, stated: Unit | None) -> Unit | None:
    """The unit that the config gives, which must agree with any that the file states."""
    name = getattr(grid, key)
    unit = stated_unit(name) if name else None
    if name and (unit is None or (key == "length_unit" and unit.quantity != "length")):
        examples = "m, km, ft or usft" if key == "length_unit" else "m, ft, MPa, psi or 1/bar"
        raise InputError(f"{grid.file}: its {key} is given as {name!r}. Use such as {examples}.")
    if unit and stated and not math.isclose(unit.factor, stated.factor, rel_tol=1e-5):
        raise InputError(
            f"{grid.file} states the unit {stated.name}, but its {key} is given as {name}. Remove "
            "that key, or correct the file."
        )
    return unit


def _value_factor(raster: Raster, grid: GridFile) -> float:
    """The factor that converts the values to metres, MPa or 1/MPa; 1 if they have no unit."""
    label, name = raster.unit.strip(), grid.file.name
    plain = _DATUM_WORDS.sub(" ", re.sub(r"[_,;()]", " ", label.lower()))
    stated = stated_unit(label) or stated_unit(" ".join(plain.split()))
    stated = stated or stated_unit(re.sub(r"(?i)^(m|ft)(ss|[ab]?m?sl|tvd(ss)?)$", r"\1", label))
    unit = _given_unit(grid, "unit", stated) or stated
    cure = f"Give it as {{file: {name}, unit: ...}}, with a unit such as m, ft, MPa or 1/psi."
    if unit and unit.quantity in ("length", "pressure", "compressibility"):
        keys.claim("unit")
        findings.note(f"{name}: values in {unit.name}")
        return unit.factor
    if names_a_pressure(label):
        raise InputError(
            f"{grid.file}: its values are labelled {label!r}, which is not a known unit. Label "
            "them with a plain one, such as MPa, bar, psi or 1/psi."
        )
    in_feet = _axes_in_feet(raster, grid)
    if not _NO_UNIT.fullmatch(plain.strip()):
        findings.warn(
            "assumed-unit",
            f"{name}: its values are labelled {label[:40]!r}, which is no known length or "
            f"pressure, and were read as they stand. {cure}",
        )
    elif not label and in_feet:
        findings.warn(
            "assumed-unit",
            f"{name}: its coordinates are in feet, but its values state no unit, and were read as "
            f"they stand. {cure}",
        )
    return 1.0


def _axes_in_feet(raster: Raster, grid: GridFile) -> bool:
    """Whether the coordinates are in any kind of foot, by their unit or else their projection's."""
    unit = raster.axis_unit or _given_unit(grid, "length_unit", None)
    crs = raster.crs or grid.crs
    metres = 1.0 if not crs or projection.is_geographic(crs) else projection.metres_per_unit(crs)
    return 0.3 < (unit.factor if unit else metres) < 0.31


def _read(source: Source, reservoir: ReservoirGeometry) -> Raster:
    """The raster in a file of any format, still in the file's own units and coordinates."""
    dataset = source.dataset
    if raster := open_grid(source, dataset):
        return raster
    if features.recognise(source):
        points = features.PointTable(source, dataset)
        column = None if dataset == points.layer and dataset not in points.names else dataset
        raster = table_raster(points, coordinate_columns(points, True), column)
        return dataclasses.replace(raster, crs=points.crs)
    if source.format == "npy":
        return _on_cells(source, dense(source), reservoir)
    if source.has_datasets:
        return _from_datasets(source, reservoir)
    return _from_table(source, reservoir)


def _from_table(source: Source, reservoir: ReservoirGeometry) -> Raster:
    """The raster in a table: of points with coordinates, or of one value for each cell."""
    table = source.table
    names_table = isinstance(table, SheetTable) or source.dataset == source.name  # a zip's member
    column = None if names_table else source.dataset
    places = coordinate_columns(table, reservoir.crs is not None)
    unit, axis_unit = commented_units(table.preamble)
    if "x" not in places:
        if re.search(r"(?i)Field: 1 x\s+#\s*Field: 2 y", table.preamble):  # EarthVision's points
            places, column = {"x": 0, "y": 1}, column or "3"
        elif column and any(table.names):
            keys.claim("dataset")
            return _on_cells(source, table.numbers([table.find(column, "dataset")])[0], reservoir)
        elif _is_headerless_points(table, reservoir):
            places, column = {"x": 0, "y": 1} if reservoir.y else {"x": 0}, None
        else:
            return dataclasses.replace(_on_cells(source, dense(source), reservoir), unit=unit)
    raster = table_raster(table, places, column)
    return dataclasses.replace(
        raster, unit=raster.unit or unit, axis_unit=raster.axis_unit or axis_unit
    )


def _is_headerless_points(table: Table, reservoir: ReservoirGeometry) -> bool:
    """Whether a table with no header holds coordinates and a value, and not a value per cell."""
    shape, columns = _model_shape(reservoir), len(table.names)
    has_header = any(table.names) and table.header_is_certain
    fits_cells = (table.rows, columns) in (shape, (1, reservoir.x.cells))
    return not has_header and columns == len(shape) + 1 and not fits_cells


def _from_datasets(source: Source, reservoir: ReservoirGeometry) -> Raster:
    dataset_file = source.dataset_file
    variable = netcdf.choose(dataset_file, source.dataset)
    keys.claim("dataset")
    is_grid = "format_version" in dataset_file.attrs or netcdf.is_old_gmt(dataset_file)
    if len(variable.shape) == 1 and not is_grid:
        table = DatasetTable(dataset_file, None, [variable.name])
        places = coordinate_columns(table, reservoir.crs is not None)
        if "x" in places:
            return table_raster(table, places, variable.name)
    raster = netcdf.read_raster(source, variable.name)
    findings.note(f"{source.path.name}: the dataset {variable.name} {variable.shape}")
    if raster is None:
        raster = dataclasses.replace(
            _on_cells(source, variable.numbers(), reservoir), unit=variable.unit
        )
    return raster


def _model_shape(reservoir: ReservoirGeometry) -> tuple[int, ...]:
    return (reservoir.y.cells, reservoir.x.cells) if reservoir.y else (reservoir.x.cells,)


def _on_cells(source: Source, values: Array, reservoir: ReservoirGeometry) -> Raster:
    """Lay an array without coordinates on the cells: its first row is the lowest y."""
    shape = _model_shape(reservoir)
    is_column = values.size == max(values.shape, default=1) == np.prod(shape, dtype=float)
    if values.shape != shape and not is_column:
        wanted, found = (" × ".join(map(str, sizes)) for sizes in (shape, values.shape))
        raise InputError(
            f"{source.path} has no coordinates, so it must have the model's shape, "
            f"{wanted} (rows are y), not {found}. "
            f"Or give it columns headed {'x, y' if reservoir.y else 'x'}, value."
        )
    if reservoir.y:
        findings.note(
            f"{source.path.name}: it has no coordinates, so its first row is the lowest y"
        )
    return Raster.from_array(
        values.reshape(1, -1, reservoir.x.cells),
        x=_centres(reservoir.x),
        y=_centres(reservoir.y) if reservoir.y else None,
        on_cells=True,
    )
