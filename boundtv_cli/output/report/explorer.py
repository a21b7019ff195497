"""The numbers behind the report's explorable view, which `explorer.js` draws.

Values are rounded to about four digits of their array's peak, and compressed. What would still
make the page too large is thinned, and the view then says so.
"""

import base64
import math
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.text import number
from boundtv_cli.core.units import rate
from boundtv_cli.output.plots.backdrop import Backdrop, block_corners, sample_blocks
from boundtv_cli.output.plots.drawing.canvas import spread_indices
from boundtv_cli.output.plots.drawing.colours import ColourScale, scale_for
from boundtv_cli.output.plots.model import region_labels
from boundtv_cli.output.plots.plot_series import OUTLIER_WEIGHT
from boundtv_cli.output.statements import display_unit, peak, region_entries
from boundtv_cli.problem.result import Fit, Result

CELL_BYTES = 3_200_000
"""The cells' share of the page's 10 MB. The stations take at most about 1.5 MB."""
MOST_VALUES = 4_000_000
"""The values of one layer over all dates, which a phone's browser unpacks in about a second."""
MOST_SLIDER_DATES, MOST_READINGS, MOST_VERTICES, MOST_PROFILE_CELLS = 200, 100_000, 20_000, 20_000
"""The slider's dates, the values of all sets together, the vertices of the outline and of the
faults, and the steps of a profile. All are judgements."""
MOST_FLAGGED_REGIONS = 28
"""The regions that the pointer names. Each takes a bit of a cell's 32-bit flags."""
PALETTES = ("viridis", "viridis_r", "RdBu_r", "magma_r")

Packed = dict[str, Any]


def pack(values: Array, step: float | None = None) -> Packed:
    """Round `values` to whole multiples of `step`, and compress them, in C order.

    The default step is the power of ten that leaves the peak four digits. A value is
    (n + base) · step, where n = 0 stands for NaN. The differences between successive n are
    zigzag-coded (0, −1, 1, −2 become 0, 1, 2, 3), split into byte planes, and deflated.
    """
    flat = np.asarray(values, float).ravel()
    step = step or 10.0 ** (math.floor(math.log10(max(peak(flat), 1e-30))) - 3)
    known, whole = np.isfinite(flat), np.rint(flat / step)
    base = float(whole[known].min()) - 1 if known.any() else 0.0
    change: Array = np.diff(np.where(known, whole - base, 0).astype(np.int32), prepend=np.int32(0))
    coded = ((change << 1) ^ (change >> 31)).astype("<u4")
    planes = max(1, (int(coded.max(initial=0)).bit_length() + 7) // 8)
    content = zlib.compress(coded.view(np.uint8).reshape(-1, 4).T[:planes].tobytes(), 4)
    return {"packed": _text(content), "count": flat.size, "step": step, "base": base}


def explorer_data(result: Result) -> dict[str, Any]:
    """All that the view shows, ready for JSON."""
    dates = (
        np.zeros(1, int)
        if result.dates is None
        else spread_indices(len(result.dates), MOST_SLIDER_DATES)
    )
    backdrop = Backdrop.of(result)
    # Places are kept to a 100,000th of the grid's size, or finer.
    size = max(np.ptp(at) for at in result.places) or float(np.ptp(result.x_edges))
    step = 10.0 ** (math.floor(math.log10(size)) - 5)
    cells = _cells(result, dates, step)
    shares = _shares([fit.observed.size for fit in result.fits], MOST_READINGS)
    sets = [_set(*pair, result, dates, step) for pair in zip(result.fits, shares, strict=True)]

    notes = []
    if (stride := cells["stride"]) > 1:
        block = f"{stride} × {stride}" if backdrop.is_map else stride
        notes.append(f"the middle cell of every {block}")
    if result.dates is not None and len(dates) < len(result.dates):
        notes.append(f"{len(dates)} of {len(result.dates):,} dates")
    if (shown := sum(s["x"]["count"] for s in sets)) < (
        total := sum(len(f.x) for f in result.fits)
    ):
        notes.append(f"{shown:,} of {total:,} points")
    volumes = np.empty(0) if result.volumes is None else result.volumes[dates]
    shades = np.linspace(0, 1, 256)
    return cells | {
        "map": backdrop.is_map,
        "axis": "radius" if backdrop.radial else "x",
        "quantity": result.quantity,
        "unit": result.unit,
        "extent": list(backdrop.extent) if backdrop.is_map else result.x_edges[[0, -1]].tolist(),
        "days": None if result.dates is None else result.dates[dates].astype(int).tolist(),
        "volumes": [number(volume, rate("m³", result.per_year)) for volume in volumes],
        "regions": [entry["name"] for entry in region_entries(result)[:MOST_FLAGGED_REGIONS]],
        "bordered": bool(result.summary.get("regions")),
        "labels": region_labels(result),
        "outline": _lines(result.outline, step),
        "faults": _lines(result.faults, step),
        "sets": sets,
        "palettes": {
            name: _text(ColourScale(name, 0, 1).colour(shades).tobytes()) for name in PALETTES
        },
        "note": f"To keep this page small, the view has {'; '.join(notes)}." if notes else "",
    }


def _cells(result: Result, dates: Array, step: float) -> dict[str, Any]:
    """The layers that have a value per cell, on the finest blocks of cells that fit the page."""
    rows, columns = np.atleast_2d(result.inside).shape
    tables = {"model": result.model, "prior": result.prior, "truth": result.truth}
    if result.uncertainty is not None:
        tables |= {"low": result.uncertainty.low, "high": result.uncertainty.high}
    flags = result.inside + 2 * result.unseen.astype(np.int32)
    for bit, cells in enumerate(result.regions[:MOST_FLAGGED_REGIONS], start=2):
        flags += (cells & result.inside).astype(np.int32) << bit

    dimensions = 1 if result.y is None else 2
    stride = math.ceil((rows * columns * len(dates) / MOST_VALUES) ** (1 / dimensions))
    if result.y is None:
        stride = max(stride, math.ceil(columns / MOST_PROFILE_CELLS))
    while True:
        marks = sample_blocks(flags.reshape(rows, columns), stride)
        values = {}
        for name, table in tables.items():
            if table is not None:
                table = sample_blocks(table.reshape(-1, rows, columns), stride)
                values[name] = np.where(marks > 0, table[dates if len(table) > 1 else ...], np.nan)
        scales = _scales(values)
        if "prior" in values:
            values["prior"] = values["model"] - values["prior"]
        packed = {name: pack(table) for name, table in values.items()} | {"flags": pack(marks, 1)}
        if result.corners is not None:
            corners = block_corners(result.corners, stride).transpose(3, 2, 0, 1)
            corners = np.where(marks > 0, corners, np.nan)
            packed |= {"cornerX": pack(corners[0], step), "cornerY": pack(corners[1], step)}
        excess = sum(len(item["packed"]) for item in packed.values()) / CELL_BYTES
        if excess <= 1:
            grid = {"shape": marks.shape, "full": [rows, columns], "stride": stride}
            return grid | {"cells": packed, "scales": scales}
        stride = max(stride + 1, round(stride * excess ** (1 / dimensions)))


def _scales(values: dict[str, Array]) -> dict[str, ColourScale]:
    """The colour scale of each layer. They hold for all dates, so that dates can be compared."""
    model = values["model"]
    scales = {"model": scale_for(model, values.get("truth", model))}
    if "low" in values:
        low, high = values["low"], values["high"]
        scales |= dict.fromkeys(("low", "high"), scale_for(low, high))
        scales["width"] = scale_for(high - low, np.zeros(1))._replace(name="magma_r")
    if "prior" in values:
        scales["prior"] = scale_for(model - values["prior"], signed=True)
    if "truth" in values:
        scales["truth"] = scales["model"]
    return scales


def _shares(sizes: list[int], total: int) -> list[int]:
    """Divide `total` evenly, and give what the small sets do not need to the large ones."""
    shares = list(sizes)
    for done, index in enumerate(np.argsort(sizes)):
        shares[index] = min(sizes[index], total // (len(sizes) - done))
        total -= shares[index]
    return shares


def _set(fit: Fit, share: int, result: Result, dates: Array, step: float) -> dict[str, Any]:
    """One set's stations and values, thinned to about `share` values."""
    points = np.arange(len(fit.x))
    if fit.date is not None and result.dates is not None and len(dates) < len(result.dates):
        own = np.unique(fit.date)  # each of the slider's dates shows the set's latest by then
        needed = own[np.maximum(np.searchsorted(own, result.dates[dates], "right") - 1, 0)]
        points = points[np.isin(fit.date, needed) | (fit.kind == "pressure")]
    if len(points) > (most := max(1, share // len(fit.components))):
        # The lot depends on the place alone, so a station is kept on all of its dates.
        lot = np.sin(fit.x[points] * 12.9898 + fit.y[points] * 78.233) * 43758.5453 % 1
        points = points[np.sort(np.argpartition(lot, most - 1)[:most])]

    factor, unit = display_unit(fit, result.per_year)
    residual = factor * (fit.observed - fit.predicted)[points]
    inliers = residual if fit.weight is None else residual[fit.weight[points] >= OUTLIER_WEIGHT]
    x, y = fit.x[points], fit.y[points]
    # Stations far beyond the grid must not overflow 30 bits.
    step = max(step, 10.0 ** math.ceil(math.log10(max(np.ptp(x), np.ptp(y), step) / 1e9)))
    return {
        "name": fit.name,
        "gauge": fit.kind == "pressure",
        "unit": unit,
        "components": fit.components,
        "scale": scale_for(inliers, signed=True),
        "x": pack(np.hypot(x, y) if result.geometry == "radial" and np.ptp(y) else x, step),
        "y": pack(y, step),
        "day": None if fit.date is None else pack(fit.date[points].astype(int), 1),
        "observed": pack(factor * fit.motion(fit.observed)[points].T),
        "residual": pack(residual.T),
        "weight": None if fit.weight is None else pack(np.floor(1e3 * fit.weight[points].T), 1),
    }


def _lines(lines: Sequence[Array], step: float) -> list[Packed]:
    """The x and the y of polylines, with NaN between them. Very detailed ones are thinned."""
    if not lines:
        return []
    share = min(1.0, MOST_VERTICES / sum(map(len, lines)))
    thinned = [
        line[spread_indices(len(line), max(2, math.ceil(share * len(line))))] for line in lines
    ]
    vertices = np.concatenate([(*line, (np.nan, np.nan)) for line in thinned])
    step = max(step, float(np.nanmax(vertices - np.nanmin(vertices, axis=0))) / 1e9)
    return [pack(along, step) for along in vertices.T]


def _text(content: bytes) -> str:
    return base64.b64encode(content).decode("ascii")
