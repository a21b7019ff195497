"""`model.tif`: a georeferenced map for a GIS."""

from pathlib import Path

import numpy as np

from boundtv_cli.core.errors import InputError, require
from boundtv_cli.problem.result import Result


def write_geotiff(result: Result, path: Path) -> None:
    """Write a north-up raster with a band per date, and no data outside the reservoir."""
    rasterio = require("rasterio", "geo", "A GeoTIFF")
    assert result.y_edges is not None
    x, y = result.x_edges, result.y_edges
    rows, columns = result.inside.shape
    bands = np.where(result.inside, result.model, np.nan).reshape(-1, rows, columns)[:, ::-1]
    names = [str(date) for date in result.series_dates] or [result.quantity]
    corner = rasterio.Affine((x[-1] - x[0]) / columns, 0, x[0], 0, (y[0] - y[-1]) / rows, y[-1])

    # In memory first: GDAL only logs a failed write.
    with rasterio.Env(), rasterio.MemoryFile() as memory:
        try:
            crs = rasterio.CRS.from_user_input(result.crs)
        except ValueError as error:
            raise InputError(
                f"GDAL does not know reservoir.crs {result.crs!r}. Give an EPSG code."
            ) from error
        with memory.open(
            driver="GTiff",
            width=columns,
            height=rows,
            count=len(bands),
            dtype="float64",
            crs=crs,
            transform=corner,
            nodata=np.nan,
            compress="deflate",
            interleave="band",  # so that a reader of one date need not unpack them all
        ) as raster:
            raster.write(bands)
            raster.descriptions = names
            raster.units = [result.unit] * len(bands)
            raster.update_tags(status=result.summary["status"])
        path.write_bytes(memory.read())
