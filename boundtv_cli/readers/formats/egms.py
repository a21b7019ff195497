"""European Ground Motion Service products: L2 bursts and L3 tiles, as CSV, zip or GeoTIFF."""

import math
import re

from boundtv_cli.core.errors import InputError
from boundtv_cli.core.kinds import Kind
from boundtv_cli.readers.formats import gdal
from boundtv_cli.readers.formats.tabular import date_columns, table_points
from boundtv_cli.readers.motion_raster import MotionRaster
from boundtv_cli.readers.points import LOOK, MEASURED, Points, ReadOptions, header_for, sigma_role
from boundtv_cli.readers.source import Source
from boundtv_cli.readers.tables.headers import parse_header
from boundtv_cli.readers.tables.table import Table

CRS = "EPSG:3035"
SIGMA_FLOOR = 0.7
"""The least sigma, in mm/yr: the specified accuracy. The file's leaves out the atmosphere."""
_SIGNATURE = {"pid", "easting", "northing", "meanvelocity"}
_BURST: tuple[Kind, str] = ("los", "value")  # its kind, and the role of its values
_TILE = re.compile(r"EGMS_L3_.*km_([UE])(?![a-z])", re.IGNORECASE)


def recognise(source: Source) -> bool:
    """Whether the file is a table with the columns that every EGMS product has."""
    return source.has_cells and set(source.table.stems) >= _SIGNATURE


def is_tile_raster(source: Source) -> bool:
    """Whether the file is the GeoTIFF of an L3 tile, which only its name tells."""
    return source.format == "tiff" and _TILE.search(source.name) is not None


def read_motion(source: Source, options: ReadOptions) -> MotionRaster:
    """The mean velocity in the GeoTIFF of an L3 tile."""
    kind, role = _tile_component(source, options)
    # The tile holds the CSV's decimals as float32; rounding recovers them.
    raster = gdal.read_raster(source, source.dataset).mapped(lambda v: v.round(4), unit="mm/yr")
    note = "EGMS L3 tile of mean velocity, as GeoTIFF, which holds no sigmas"
    return MotionRaster(
        path=source.path, raster=raster, kind=kind, role=role, zeros="kept", notes=[note]
    )


def read(source: Source, options: ReadOptions) -> Points:
    """The mean velocities of a burst or tile, or with `dates` or `series`, its displacements."""
    table = source.table
    is_burst = not {"losup", "incidenceangle"}.isdisjoint(table.stems)
    if is_burst and options.spec.kind not in (None, "los"):
        raise InputError(
            f"{source.path} is an EGMS burst of line-of-sight motion. Remove "
            f"{options.key('kind')}, or set it to los."
        )
    kind, role = _BURST if is_burst else _tile_component(source, options)
    # A velocity that the config names gives the motion between `dates`, as in any other table.
    named = parse_header(str((options.spec.columns or {}).get(role))).stem
    is_series = options.wants_dates and not (options.wants_interval and named == "meanvelocity")
    stack = date_columns(table, options, role) if is_series else None
    sigma = sigma_role(role)
    roles = _columns(table, options, role, is_burst=is_burst, is_series=is_series)
    points = table_points(table, options, kind, roles, stack)
    points.crs = points.crs or CRS
    points.headers |= dict.fromkeys((role, sigma), header_for("mm" if stack else "mm/yr"))
    points.notes.insert(0, f"EGMS {'L2 burst' if is_burst else 'L3 tile'}")
    points.default_floor = SIGMA_FLOOR
    if stack and options.wants_series and options.rates:  # no two dates are subtracted
        points.default_floor = round(SIGMA_FLOOR / math.sqrt(2), 1)
    elif stack and sigma in points.columns:
        points.columns[sigma] *= math.sqrt(2)
        points.notes.append("sigma: √2 times the series' rmse, for a difference of two dates")
    return points


def _columns(
    table: Table, options: ReadOptions, role: str, *, is_burst: bool, is_series: bool
) -> dict[str, int]:
    """The column of each role: the product's own, unless the config names another."""
    stems = {stem: n for n, stem in enumerate(table.stems)}
    names = {"x": "easting", "y": "northing", "station": "pid"}
    if is_burst:
        names |= {look: look.replace("look_", "los") for look in LOOK}
        if "losup" not in stems:
            names |= {"incidence": "incidenceangle", "heading": "trackangle"}
    if is_series:
        names[sigma_role(role)] = "rmsets" if "rmsets" in stems else "rmse"
    else:
        names |= {role: "meanvelocity", sigma_role(role): "meanvelocitystd"}
    roles = {one: stems[name] for one, name in names.items() if name in stems}
    for one, name in (options.spec.columns or {}).items():
        if name == "none":
            roles.pop(one, None)
        elif one == role or one not in MEASURED:
            roles[one] = table.find(name, options.key(f"columns.{one}"))
    if "lon" in roles:
        del roles["x"], roles["y"]
    return roles


def _tile_component(source: Source, options: ReadOptions) -> tuple[Kind, str]:
    """A tile's kind and the role of its values. Only its name tells vertical from east-west."""
    letter = _TILE.search(source.name) or _TILE.search(source.path.name)
    stated = {"U": "uplift", "E": "gnss"}[letter[1].upper()] if letter else None
    kind = options.spec.kind or stated
    if kind not in ("uplift", "gnss") or stated not in (None, kind):
        raise InputError(
            f"{source.path} is an EGMS L3 tile, and only its original name (_U_ or _E_) says "
            f"what it measures. {options.key('kind')} must be uplift for U, or gnss for E."
        )
    return ("uplift", "value") if kind == "uplift" else ("gnss", "east")
