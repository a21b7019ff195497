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
from boundtv_cli.core.kinds import KINDS
from boundtv_cli.core.text import numbers
from boundtv_cli.core.units import rate
from boundtv_cli.output.plots.backdrop import Backdrop, block_corners, sample_blocks
from boundtv_cli.output.plots.drawing.canvas import spread_indices
from boundtv_cli.output.plots.drawing.colours import ColourScale, scale_for
from boundtv_cli.output.plots.model import region_labels
from boundtv_cli.output.plots.plot_series import OUTLIER_WEIGHT
from boundtv_cli.output.statements import display_unit, peak, range_name, region_entries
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
    backdrop = Backdrop.of(result)
    # Indices along the time axis. A single model counts as one date.
    most = MOST_SLIDER_DATES // (1 if result.rates is None else 4)  # few intervals need few dates
    dates = spread_indices(max(1, len(result.series_dates)), most)
    # Places are kept to a 100,000th of the grid's size, or finer.
    size = max(np.ptp(at) for at in result.places) or float(np.ptp(result.x_edges))
    step = 10.0 ** (math.floor(math.log10(size)) - 5)
    cells = _cells(result, dates, step)
    quotas = _quotas([fit.observed.size for fit in result.placed_fits], MOST_READINGS)
    sets = [
        _set(fit, quota, result, dates, step)
        for fit, quota in zip(result.placed_fits, quotas, strict=True)
    ]
    points = sum(packed["x"]["count"] for packed in sets)
    volumes = np.empty(0) if result.volumes is None else result.volumes[dates]
    shades = np.linspace(0, 1, 256)
    return cells | {
        "map": backdrop.is_map,
        "axis": "radius" if backdrop.radial else "x",
        "quantity": result.quantity,
        "unit": result.unit,
        "extent": list(backdrop.extent) if backdrop.is_map else result.x_edges[[0, -1]].tolist(),
        "days": result.series_dates[dates].astype(int).tolist() if result.is_series else None,
        "volumes": [f"{text} {rate('m³', result.per_year)}" for text in numbers(volumes)],
        "range": range_name(result),
        "regions": [entry["name"] for entry in region_entries(result)[:MOST_FLAGGED_REGIONS]],
        "bordered": bool(result.summary.get("regions")),
        "labels": region_labels(result),
        "outline": _lines(result.outline, step),
        "faults": _lines(result.faults, step),
        "sets": sets,
        "palettes": {
            name: _text(ColourScale(name, 0, 1).colour(shades).tobytes()) for name in PALETTES
        },
        "note": _thinning_note(result, cells["stride"], len(dates), points),
    }


def _thinning_note(result: Result, stride: int, dates: int, points: int) -> str:
    """What the view leaves out, given how many dates and points it has; "" if nothing."""
    notes = []
    if stride > 1:
        block = f"{stride} × {stride}" if result.is_map else stride
        notes.append(f"the middle cell of every {block}")
    if dates < len(result.series_dates):
        notes.append(f"{dates} of {len(result.series_dates):,} dates")
    all_points = sum(len(fit.x) for fit in result.placed_fits)
    if points < all_points:
        notes.append(f"{points:,} of {all_points:,} points")
    return f"To keep this page small, the view has {'; '.join(notes)}." if notes else ""


def _cells(result: Result, dates: Array, step: float) -> dict[str, Any]:
    """The map layers, on the finest blocks of cells that fit the page."""
    dimensions = result.inside.ndim
    stride = math.ceil((result.inside.size * len(dates) / MOST_VALUES) ** (1 / dimensions))
    if not result.is_map:
        stride = max(stride, math.ceil(result.inside.size / MOST_PROFILE_CELLS))
    flags = _flags(result)
    while True:
        blocks = _pack_blocks(result, flags, dates, step, stride)
        excess = sum(len(item["packed"]) for item in blocks["cells"].values()) / CELL_BYTES
        if excess <= 1:
            return blocks
        stride = max(stride + 1, round(stride * excess ** (1 / dimensions)))


def _flags(result: Result) -> Array:
    """(rows, columns) of bits: 1 inside the reservoir, 2 unseen, and from 4 up one per region."""
    flags = result.inside + 2 * result.unseen.astype(np.int32)
    for bit, cells in enumerate(result.regions[:MOST_FLAGGED_REGIONS], start=2):
        flags += (cells & result.inside).astype(np.int32) << bit
    return np.atleast_2d(flags)


def _pack_blocks(
    result: Result, flags: Array, dates: Array, step: float, stride: int
) -> dict[str, Any]:
    """The map layers and their colour scales, at the middle cell of each stride × stride block."""
    layers = {"model": result.model, "prior": result.prior, "truth": result.truth}
    if result.uncertainty is not None:
        layers |= {"low": result.uncertainty.low, "high": result.uncertainty.high}
    block_flags, values = sample_blocks(flags, stride), {}
    for name, layer in layers.items():
        if layer is not None:
            by_date = sample_blocks(layer.reshape(-1, *flags.shape), stride)
            shown = by_date[dates] if len(by_date) > 1 else by_date
            values[name] = np.where(block_flags > 0, shown, np.nan)
    scales = _scales(values)
    if "prior" in values:
        values["prior"] = values["model"] - values["prior"]
    packed = {name: pack(layer) for name, layer in values.items()} | {"flags": pack(block_flags, 1)}
    if result.corners is not None:
        corners = block_corners(result.corners, stride).transpose(3, 2, 0, 1)
        corners = np.where(block_flags > 0, corners, np.nan)
        packed |= {"cornerX": pack(corners[0], step), "cornerY": pack(corners[1], step)}
    grid = {"shape": block_flags.shape, "full": flags.shape, "stride": stride}
    return grid | {"cells": packed, "scales": scales}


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


def _quotas(sizes: list[int], total: int) -> list[int]:
    """Divide `total` evenly, and give what the small sets do not need to the large ones."""
    quotas = list(sizes)
    for done, index in enumerate(np.argsort(sizes)):
        quotas[index] = min(sizes[index], total // (len(sizes) - done))
        total -= quotas[index]
    return quotas


def _kept_points(fit: Fit, quota: int, result: Result, dates: Array) -> Array:
    """Indices of the points that the slider's dates need, thinned to about `quota` values."""
    points = np.arange(len(fit.x))
    skips_dates = len(dates) < len(result.series_dates)
    if skips_dates and fit.date is not None and not KINDS[fit.kind].is_gauge:
        own = np.unique(fit.date)  # each of the slider's dates shows the set's latest by then
        latest = np.searchsorted(own, result.series_dates[dates], "right") - 1
        points = points[np.isin(fit.date, own[np.maximum(latest, 0)])]
    most = max(1, quota // len(fit.components))
    if len(points) > most:
        # A pseudo-random rank from the place alone, so a station is kept on all of its dates.
        rank = np.sin(fit.x[points] * 12.9898 + fit.y[points] * 78.233) * 43758.5453 % 1
        points = points[np.sort(np.argpartition(rank, most - 1)[:most])]
    return points


def _set(fit: Fit, quota: int, result: Result, dates: Array, step: float) -> dict[str, Any]:
    """One set's stations and values, packed, with the colour scale of its residuals."""
    points = _kept_points(fit, quota, result, dates)
    factor, unit = display_unit(fit, result.per_year)
    residual = factor * (fit.observed - fit.predicted)[points]
    inliers = residual if fit.weight is None else residual[fit.weight[points] >= OUTLIER_WEIGHT]
    x, y = fit.x[points], fit.y[points]
    # Stations far beyond the grid must not overflow 30 bits.
    step = max(step, 10.0 ** math.ceil(math.log10(max(np.ptp(x), np.ptp(y), step) / 1e9)))
    return {
        "name": fit.name,
        "gauge": KINDS[fit.kind].is_gauge,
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
