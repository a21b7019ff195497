"""From a raster of motion to observations, without holding more of it than is needed.

Only the windows that `crop` touches are read. With `average`, each window is prepared and summed
into its blocks before the next is read, so that memory follows the blocks and not the pixels.
"""

import dataclasses
from collections import Counter
from collections.abc import Sequence

import numpy as np

from boundtv_cli.core import keys
from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.core.observations import Observations
from boundtv_cli.readers import limits
from boundtv_cli.readers.motion_raster import MotionRaster
from boundtv_cli.readers.points import Points, ReadOptions, Stack, header_for, sigma_role
from boundtv_cli.readers.prepare import placing
from boundtv_cli.readers.prepare.averaging import ONE_PIECE, Prepare, averaged_in_parts
from boundtv_cli.readers.prepare.directions import from_look_vector_angles, look_vector
from boundtv_cli.readers.raster import WINDOW, Raster, Window, gaps, isolated_fills
from boundtv_cli.readers.spatial import projection
from boundtv_cli.readers.spatial.grids import grids_kept_open
from boundtv_cli.readers.tables.headers import Header

_LEAST_WINDOW = 2**12  # The fewest pixels that are read at a time from a long series.
_LATTICE = 257  # The nodes along each side that are projected to find the crop. A judgement.
_SAMPLED_WINDOWS = 24  # The windows from which the number of points is estimated. A judgement.
_ZERO_REASON = "exactly 0, taken as masked"


def read_pixels(motion: MotionRaster, options: ReadOptions, prepare: Prepare) -> Observations:
    """The raster's observations. `prepare` is the preparation that points of any format get."""
    spec, raster = options.spec, motion.raster
    within, pixel_area = _crop_window(motion, options)
    size = _size(within)
    dates = raster.layers if spec.series or options.has_free_datums else 1
    window_size, points_per_pixel = WINDOW, 1.0
    streamed = spec.average is not None and size * dates > ONE_PIECE
    if options.wants_series and options.needs_fixed_stations:  # its blocks must be whole
        streamed = False
    if spec.average and streamed:
        window_size = max(WINDOW // dates, _LEAST_WINDOW)
        # A series without `dates` keeps them all. One that is not averaged is checked when read.
        points_per_pixel = min(1.0, pixel_area / spec.average**2) * (1 if spec.dates else dates)
    windows = list(raster.windows(within, window_size))
    most = size * points_per_pixel
    if most > limits.max_points():
        filled = _filled_share(motion, options, windows)
        limits.check_points(motion.path, most * filled, options.key(""))
    fills = _find_undeclared_fills(motion, options, windows)
    outside = raster.shape[0] * raster.shape[1] - size
    dropped = Counter({"outside crop": outside} if outside else {})
    if streamed:
        columns = (_window_columns(motion, options, window, fills, dropped) for window in windows)
        parts = (_as_points(motion, options, own, {}) for own in columns if len(own["row"]))
        whole = _as_points(motion, options, {"row": np.empty(0, int)}, {})
        whole.dropped = dropped  # which grows as the windows are read
        with grids_kept_open():
            return averaged_in_parts(whole, parts, options, prepare)
    return prepare(_gather_points(motion, options, windows, fills, dropped), options)


def _filled_share(motion: MotionRaster, options: ReadOptions, windows: Sequence[Window]) -> float:
    """The share of pixels that hold a value other than 0, estimated from some of the windows."""
    picks = np.unique(np.linspace(0, len(windows) - 1, _SAMPLED_WINDOWS, dtype=int))
    filled = sum(int(np.count_nonzero(_read_window(motion, options, windows[n])[0])) for n in picks)
    return filled / sum(_size(windows[n]) for n in picks)


def _gather_points(
    motion: MotionRaster,
    options: ReadOptions,
    windows: Sequence[Window],
    fills: dict[float, str],
    dropped: Counter[str],
) -> Points:
    """The pixels of all windows that hold data, in the order of the raster's rows."""
    parts, count = [], 0
    for window in windows:
        parts.append(_window_columns(motion, options, window, fills, dropped))
        count += len(parts[-1]["row"])
        limits.check_points(motion.path, count, options.key(""))
    columns = {role: np.concatenate([part.pop(role) for part in parts]) for role in list(parts[0])}
    points = _as_points(motion, options, columns, dropped)
    del columns  # so that sorting frees the unsorted arrays
    if (np.diff(points.columns["row"]) < 0).any():
        points.take(np.argsort(points.columns["row"], kind="stable"))
    points.drop(np.zeros(len(points), bool), "no value")  # Raises an error if none are left.
    return points


def _size(window: Window) -> int:
    return int((window[0].stop - window[0].start) * (window[1].stop - window[1].start))


def _crop_window(motion: MotionRaster, options: ReadOptions) -> tuple[Window, float]:
    """The rows and columns that hold the crop, and the area of a pixel in square metres.

    Both come from a coarse lattice of pixels, which is taken to the reservoir's coordinates as all
    pixels will be. The area is 0 for a raster that is small enough to be read in one piece.
    """
    height, width = motion.raster.shape
    whole, crop = (slice(0, height), slice(0, width)), options.spec.crop
    if height * width * motion.raster.layers <= ONE_PIECE or min(height, width) < 2:
        return whole, 0.0
    down, across = (np.unique(np.linspace(0, n - 1, _LATTICE, dtype=int)) for n in (height, width))
    rows, columns = (index.ravel() for index in np.meshgrid(down, across, indexing="ij"))
    east, north = motion.raster.places(rows, columns)
    points = _as_points(motion, options, {"row": np.arange(len(rows)), "x": east, "y": north}, {})
    placing.locate(points, options)
    x, y = np.full((2, len(down), len(across)), np.nan)
    x.flat[points.columns["row"]], y.flat[points.columns["row"]] = (points.columns[a] for a in "xy")
    (x_j, x_i), (y_j, y_i) = (np.gradient(axis, down, across) for axis in (x, y))
    area = float(np.median(np.nan_to_num(np.abs(x_j * y_i - x_i * y_j))))
    if crop is None:
        return whole, area
    touched = np.ones((len(down) - 1, len(across) - 1), bool)
    for axis, span in ((x, crop.x), (y, crop.y)):
        if span:
            corners = np.array([axis[1:, 1:], axis[1:, :-1], axis[:-1, 1:], axis[:-1, :-1]])
            touched &= (np.fmax.reduce(corners) >= span[0]) & (np.fmin.reduce(corners) <= span[1])
    if not touched.any():
        raise placing.outside_crop(points, options)
    row_cells, column_cells = np.nonzero(touched)
    return (_span(down, row_cells), _span(across, column_cells)), area


def _span(nodes: Array, cells: Array) -> slice:
    """The pixels under these cells of the lattice, and one more each way for its curved edges."""
    first, last = max(cells.min() - 1, 0), min(cells.max() + 2, len(nodes) - 1)
    return slice(int(nodes[first]), int(nodes[last]) + 1)


def _read_window(motion: MotionRaster, options: ReadOptions, window: Window) -> tuple[Array, Mask]:
    """A window's values, flattened and with 0 in gaps, and the mask of those that are valid."""
    raster = motion.raster
    if raster.dates is not None and motion.gap_layer is None:  # Each date has gaps of its own.
        return np.ones(_size(window)), np.ones(_size(window), bool)
    values = raster.fetch(motion.gap_layer or 0, *window).ravel()
    nodata = options.spec.nodata
    if raster.dates is not None:
        nodata = nodata or None  # Every pixel is 0 on the reference date.
    missing = _gaps(raster, values, nodata)
    return np.where(missing, 0, values) if missing.any() else values, ~missing


def _gaps(raster: Raster, values: Array, nodata: float | None) -> Mask:
    """Where values are missing. `nodata` may be the stored value or the unpacked one."""
    missing = gaps(values, nodata) | np.isinf(values)
    if nodata is not None and raster.packing != (1, 0):
        missing |= values == nodata * raster.packing[0] + raster.packing[1]
    return missing


def _find_undeclared_fills(
    motion: MotionRaster, options: ReadOptions, windows: Sequence[Window]
) -> dict[float, str]:
    """The values that mark gaps though the file does not say so, each with a reason to drop it."""
    if motion.zeros != "unknown" or options.spec.nodata is not None or not options.need_values:
        return {}
    if motion.raster.dates is not None:
        return {}
    scale, offset = motion.raster.packing
    zeros, suspects, smallest = 0, Counter[float](), Counter[float]()
    for window in windows:
        values, valid = _read_window(motion, options, window)
        others = values[values != 0]
        zeros += int(valid.sum()) - len(others)
        is_fill = isolated_fills((others - offset) / (scale or 1))
        suspects.update(dict(zip(*np.unique(others[is_fill], return_counts=True), strict=True)))
        if len(size := np.abs(others[~is_fill])):
            smallest[size.min()] += int(np.count_nonzero(size == size.min()))
    fills, key = {}, options.key("nodata")
    if zeros > max(1, 2 * smallest[min(smallest, default=0)]):  # twice the values next in size
        fills[0.0] = _ZERO_REASON
        motion.warn(
            "gap-marker",
            f"{zeros:,} pixels are exactly 0 and were dropped as masked. To keep them, set "
            f"{key} to the value that does mark a gap, such as -9999.",
        )
    for value, count in suspects.items():
        stored = (value - offset) / scale
        fills[value] = f"stored as {stored:g}, taken as a gap"
        motion.warn(
            "gap-marker",
            f"{count:,} pixels are stored as {stored:g} and were dropped as gaps, though the file "
            f"does not say that they are. Set {key}: {stored:g} to confirm it.",
        )
    return fills


def _window_columns(
    motion: MotionRaster,
    options: ReadOptions,
    window: Window,
    fills: dict[float, str],
    dropped: Counter[str],
) -> dict[str, Array]:
    """The pixels of a window that hold data, by role. Those left out are added to `dropped`."""
    raster, width = motion.raster, motion.raster.shape[1]
    values, valid = _read_window(motion, options, window)
    down, across = (np.arange(side.start, side.stop) for side in window)
    pixels = {"j": np.repeat(down, len(across)), "i": np.tile(across, len(down)), "value": values}

    def drop(unwanted: Mask, reason: str) -> None:
        if count := int(np.count_nonzero(unwanted)):
            dropped[reason] += count
            pixels.update({role: column[~unwanted] for role, column in pixels.items()})

    def is_reference() -> Mask:
        row, column = motion.reference_pixel or (-1, -1)
        return np.asarray((pixels["j"] == row) & (pixels["i"] == column))

    drop(~valid, "no value")
    for value, reason in fills.items():
        drop(pixels["value"] == value, reason)
    for role, layer in _layers_by_column(motion).items():
        pixels[role] = _values_at(layer, raster, pixels["j"], pixels["i"])
    if "sigma" in motion.layers:
        # LiCSBAS, which keeps its zeros, picks a new reference pixel after it has found its sigmas.
        may_be_reference = is_reference() | (motion.zeros == "kept")
        unweighable = may_be_reference & (pixels[sigma_role(motion.role)] == 0)
        drop(unweighable, "reference pixel, whose sigma is 0")
    if motion.zeros == "masked":
        keys.claim("nodata")
        empty = (pixels["value"] == 0) & ~is_reference()
        if raster.dates is not None:  # On the reference date, which may be the last, all are 0.
            empty[empty] = raster.take([0], pixels["j"][empty], pixels["i"][empty])[0] == 0
        drop(empty, _ZERO_REASON)
    for reason, mask in motion.masks.items():
        drop(_values_at(mask, raster, pixels["j"], pixels["i"]) == 1, reason)
    rows, columns = pixels.pop("j"), pixels.pop("i")
    pixels[motion.role] = pixels.pop("value")
    pixels["x"], pixels["y"] = raster.places(rows, columns)
    constants = {role: np.full(len(rows), value) for role, value in motion.constants.items()}
    return {"row": rows * width + columns, **constants, **pixels}


def _layers_by_column(motion: MotionRaster) -> dict[str, Raster]:
    """The layers by their roles among points, where the sigma of `east` is `sigma_east`."""
    sigma = sigma_role(motion.role)
    return {sigma if role == "sigma" else role: layer for role, layer in motion.layers.items()}


def _values_at(layer: Raster, raster: Raster, rows: Array, columns: Array) -> Array:
    """A layer's values at these pixels of `raster`: the nearest, if it has a grid of its own."""
    if layer.shares_grid(raster):
        return np.asarray(layer.take([0], rows, columns)[0])
    x, y = raster.places(rows, columns)
    if layer.crs and raster.crs:
        x, y = projection.transform(x, y, raster.crs, layer.crs)
    return np.asarray(layer.sample(x, y, nearest=True)[0])


def _as_points(
    motion: MotionRaster, options: ReadOptions, columns: dict[str, Array], dropped: dict[str, int]
) -> Points:
    """These columns as `Points`, with the raster's units, and its dates to be read on demand."""
    raster = motion.raster
    height, width = raster.shape

    def read_dates(indices: Sequence[int], pixels: Array) -> Array:
        values = raster.take(indices, pixels // width, pixels % width)
        values[_gaps(raster, values, options.spec.nodata or None)] = np.nan
        return values

    headers = {role: header_for(layer.unit) for role, layer in _layers_by_column(motion).items()}
    headers[motion.role] = dataclasses.replace(header_for(raster.unit), stem=motion.stem)
    if raster.axis_unit:
        headers |= dict.fromkeys("xy", Header("", raster.axis_unit))
    points = Points(
        path=motion.path,
        kind=motion.kind,
        columns=columns,
        place=lambda n: f"{motion.path}, pixel at row {n // width}, column {n % width} (from 0)",
        total=height * width,
        headers=headers,
        named={role: role for role in motion.layers},
        crs=raster.crs,
        stack=None if raster.dates is None else Stack(raster.dates, read_dates, motion.role),
        dropped=dict(dropped),
        period=motion.period,
        notes=list(motion.notes),
        files=list(motion.files),
    )
    from_look_vector_angles(points)
    if motion.is_rescaled_los and "value" in columns:
        columns["value"] = columns["value"] * _upward_part(columns, options)
    return points


def _upward_part(columns: dict[str, Array], options: ReadOptions) -> Array:
    """The cosine of the incidence, from the config or else from the pixels' own direction."""
    if options.spec.look and options.has_look:
        return look_vector(options.spec.look)[2:]
    return columns["look_up"] if "look_up" in columns else np.cos(np.radians(columns["incidence"]))
