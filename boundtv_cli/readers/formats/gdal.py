"""The grids that GDAL reads, through rasterio: GeoTIFF, ESRI and GRASS ASCII, and Surfer.

GDAL is given one driver, chosen from the first bytes, and may not look beside the file, where a
mask or an overview could be a virtual raster that points anywhere. `spatial.sidecars` reads the
files there that matter.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from boundtv_cli.core import findings, keys
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError, require
from boundtv_cli.readers import cf, limits
from boundtv_cli.readers.raster import Raster
from boundtv_cli.readers.source import Source
from boundtv_cli.readers.spatial import sidecars, surfaces

DRIVERS = {
    "tiff": ("GTiff", "GeoTIFF"),
    "esri": ("AAIGrid", "ESRI ASCII grid"),
    "grass": ("GRASSASCIIGrid", "GRASS ASCII grid"),
    "surfer": ("GSAG", "Surfer text grid"),
    "surfer6": ("GSBG", "Surfer 6 grid"),
    "surfer7": ("GS7BG", "Surfer 7 grid"),
}
"""GDAL's driver and the format's name, by the format of the source."""
_OPTIONS = {
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
    "GDAL_PAM_ENABLED": "NO",
    "GDAL_CACHEMAX": 2**26,  # bytes; the default is a twentieth of the machine's memory
    "AAIGRID_DATATYPE": "Float64",
    "GRASSASCIIGRID_DATATYPE": "Float64",
}
_LABELS = (*cf.LABELS, "title", "tifftag_imagedescription", "comment")
_BLANK = "1.70141e38"  # Surfer's mark of a gap, which stands in for those that are no numbers.
_DEGREES_MINUTES = re.compile(r"(?<=[ \t])(\d+(?:\.\d+)?(?::\d+(?:\.\d+)?){0,2})([NSEW])(?=\s)")
_TEXT_HEADER = re.compile(r"\s*(?:DSAA\s*|(?:(?!nan|inf)[a-z_]+:?[ \t]*\S+\s*\n\s*)*)", re.I)


def recognise(source: Source) -> bool:
    """Whether the file is in one of the formats that are left to GDAL."""
    return source.format in DRIVERS


def read_raster(source: Source, dataset: str | None) -> Raster:
    """The band that `dataset` names, or the only one."""
    path, title = source.path, DRIVERS[source.format][1]
    with _gdal(source) as rasterio:
        file = _open(source, rasterio)
        limits.check_sides(file.shape, str(path))
        band = _band(source, file, dataset)
        limits.check_shape(file.block_shapes[band], f"{path}: a block")
        if "complex" in file.dtypes[band]:
            raise InputError(f"{path} holds complex numbers. Unwrap it to displacement first.")
        beside = sidecars.read(path, band + 1, placed=not file.transform.is_identity)
        tags = file.tags() | file.tags(band + 1) | beside.tags
        tags = {key.lower(): text for key, text in tags.items()}
        scale, offset = beside.packing or (file.scales[band], file.offsets[band])
        if (scale, offset) == (1, 0):  # rioxarray and gdal_translate can leave these as mere tags
            scale, offset = cf.packing(tags)
        fills = [float(tags[key]) for key in ("_fillvalue", "missing_value") if key in tags]
        if beside.nodata is not None:
            fills.append(beside.nodata)
        geometry = _geometry(source, file, beside.transform)
        crs = beside.crs if beside.overrides_crs else _crs(file.crs) or beside.crs
        name, unit = file.descriptions[band] or beside.name, file.units[band] or beside.unit

    is_packed = (scale, offset) != (1, 0)

    def fetch(_: int, rows: slice, columns: slice) -> Array:
        with _gdal(source):
            window = (rows.start, rows.stop), (columns.start, columns.stop)
            stored = file.read(band + 1, window=window, masked=True)
            values: Array = stored.data.astype(float)
            values[stored.mask] = np.nan
            for fill in (*fills, float(_BLANK)):
                values[stored.data == fill] = np.nan
            return values * scale + offset if is_packed else values

    packed = f", times {scale:g} plus {offset:g}" if is_packed else ""
    findings.note(f"{path.name}: {title}, band {band + 1} of {file.count}{packed}")
    return Raster(
        fetch=fetch,
        **geometry,
        crs=crs,
        unit=unit or tags.get("units") or tags.get("unit") or tags.get("data_units", ""),
        name=name,
        labels=cf.labels(tags, _LABELS),
        packing=(scale, offset),
        block=file.block_shapes[band],
    )


def other_grids(source: Source, dataset: str | None) -> dict[str, tuple[str, ...]]:
    """The other bands of a GeoTIFF, by their descriptions or numbers. They have no labels."""
    if source.format != "tiff":
        return {}
    with _gdal(source) as rasterio:
        file = _open(source, rasterio)
        own = _band(source, file, dataset)
        names = [text or str(band + 1) for band, text in enumerate(file.descriptions)]
    return {name: () for band, name in enumerate(names) if band != own}


@contextmanager
def _gdal(source: Source) -> Iterator[Any]:
    """Yield rasterio with GDAL confined, and report its failures as bad input."""
    title = DRIVERS[source.format][1]
    rasterio = require("rasterio", "geo", f"Reading the {title} {source.path.name}")
    with (
        limits.parsing(source.path, f"a {title}"),
        warnings.catch_warnings(action="ignore"),
        rasterio.Env(**_OPTIONS),
    ):
        yield rasterio


def _open(source: Source, rasterio: Any) -> Any:
    """Open the file. Text is first decoded and checked, since GDAL reads a stray word as 0."""
    driver = DRIVERS[source.format][0]
    if source.format in ("esri", "grass", "surfer"):
        text = source.text(limits.MAX_SURFACE_BYTES)
        if "," in text:
            keys.claim("decimal")
        text = re.sub(r"^\s*DSAA[ \t]+", "DSAA", text.replace(",", "."))
        text = _DEGREES_MINUTES.sub(_decimal_degrees, text[:500]) + text[500:]
        text = re.sub(r"(?i)\*|-?\bnan\b", _BLANK, text)  # GDAL reads GRASS's * as 0.
        header = _TEXT_HEADER.match(text)
        start = header.end() if header else 0
        count = len(surfaces.numbers(source.path, text, start))
        memory = source.enter_context(rasterio.MemoryFile(f"{text.lstrip()}\n".encode()))
        file = memory.open(driver=driver)
        source.callback(file.close)
        if source.format == "surfer":
            count -= 8  # the numbers of its header
        surfaces.check_count(source.path, count, *file.shape)
        return file
    file = rasterio.open(source.path.absolute(), driver=driver)
    source.callback(file.close)
    return file


def _decimal_degrees(angle: re.Match[str]) -> str:
    """An angle that GRASS writes as 14:30W, of which GDAL would read only the 14."""
    degrees = sum(float(part) / 60**n for n, part in enumerate(angle[1].split(":")))
    return repr(-degrees if angle[2] in "SW" else degrees)


def _geometry(source: Source, file: Any, beside: tuple[float, ...] | None) -> dict[str, Any]:
    """The raster's axes. GDAL's transform always refers to the corner of a pixel."""
    a, b, c, d, e, f = beside or file.transform[:6]
    unplaced = beside is None and file.transform.is_identity
    if unplaced or not np.isfinite([a, b, c, d, e, f]).all() or a * e == b * d:
        raise InputError(
            f"{source.path} is not georeferenced. Geocode it, or if it has control points, "
            "resample it with gdalwarp."
        )
    columns, rows = np.arange(file.width) + 0.5, np.arange(file.height) + 0.5
    if b or d:
        return {"x": columns, "y": rows, "frame": np.array([[a, b, c], [d, e, f]])}
    return {"x": c + a * columns, "y": f + e * rows}


def _crs(crs: Any) -> str | None:
    """An EPSG code where one fits, unless the file has a datum shift of its own."""
    if not crs:
        return None
    text = str(crs.to_wkt())
    code = crs.to_epsg(confidence_threshold=100 if "TOWGS84" in text else 70)
    return f"EPSG:{code}" if code else text


def _band(source: Source, file: Any, dataset: str | None) -> int:
    """The index, from 0, of the band that `dataset` names or numbers, or else of the only one."""
    for band, description in enumerate(file.descriptions):
        if dataset in (str(band + 1), description or str(band + 1)):
            return band
    alpha = file.count == 2 and file.colorinterp[1].name == "alpha"
    if (file.count == 1 or alpha) and dataset is None:
        return 0
    bands = ", ".join(f"{n} {text or ''}".strip() for n, text in enumerate(file.descriptions, 1))
    raise InputError(f"{source.path} has the bands {bands[:500]}. Set dataset to one of them.")
