"""From a raster of motion to observations, without holding more of it than is needed.

Only the windows that `crop` touches are read. With `average`, each window is prepared and summed
into its blocks before the next is read, so that memory follows the blocks and not the pixels.
"""

import dataclasses
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.observations import Observations
from boundtv_cli.readers import limits
from boundtv_cli.readers.motion_raster import MotionRaster
from boundtv_cli.readers.points import Points, ReadOptions, Stack, header_for, sigma_role
from boundtv_cli.readers.prepare import placing
from boundtv_cli.readers.prepare.averaging import block_means, block_sums
from boundtv_cli.readers.prepare.directions import from_look_vector_angles
from boundtv_cli.readers.prepare.extents import check_extent
from boundtv_cli.readers.prepare.plausibility import doubt_values
from boundtv_cli.readers.prepare.scaling import value_unit
from boundtv_cli.readers.raster import SENTINELS, WINDOW, Raster, Window, gaps
from boundtv_cli.readers.spatial import projection
from boundtv_cli.readers.spatial.grids import grids_kept_open
from boundtv_cli.readers.tables.headers import Header

Prepare = Callable[[Points, ReadOptions], Observations]
_ONE_PIECE = 2**21  # Up to this many values are prepared in one piece. A judgement: some 300 MB.
_LATTICE = 257  # The nodes along each side that are projected to find the crop. A judgement.
_SAMPLED_WINDOWS = 24  # The windows from which the number of points is estimated. A judgement.
_USUAL_FILLS = (*SENTINELS, -999.0, 9999.0, -32768.0, -32767.0, 32767.0, 65535.0)
_FILL_SEPARATION = (
    0.25  # A fill value lies this share of the range beyond the rest, or more. A judgement.
)
_ZERO_REASON = "exactly 0, taken as masked"


def read_scene(motion: MotionRaster, options: ReadOptions, prepare: Prepare) -> Observations:
    """The scene's observations. `prepare` is what is done to the points of any format."""
    spec, raster = options.spec, motion.raster
    within, pixel_area = _crop_window(motion, options)
    size, dates = _size(within), raster.layers if spec.series or options.keeps_raw else 1
    streamed = spec.average is not None and size * dates > _ONE_PIECE
    windows = list(raster.windows(within, max(WINDOW // dates, 2**12) if streamed else WINDOW))
    # A series without `dates` keeps them all, and one that is not averaged is checked when read.
    per_pixel = 1.0
    if spec.average and streamed:
        per_pixel = min(1.0, pixel_area / spec.average**2) * (1 if spec.dates else dates)
    if size * per_pixel > limits.max_points():
        some = [
            windows[n]
            for n in np.unique(np.linspace(0, len(windows) - 1, _SAMPLED_WINDOWS, dtype=int))
        ]
        filled = sum(np.count_nonzero(_read_window(motion, options, window)[0]) for window in some)
        _check_memory(motion, options, size * per_pixel * filled / sum(map(_size, some)))
    fills = _find_undeclared_fills(motion, options, windows)
    outside = raster.shape[0] * raster.shape[1] - size
    dropped = Counter({"outside crop": outside} if outside else {})
    if streamed:
        return _average_by_window(motion, options, prepare, windows, fills, dropped)
    parts, count = [], 0
    for window in windows:
        parts.append(_window_columns(motion, options, window, fills, dropped))
        _check_memory(motion, options, count := count + len(parts[-1]["row"]))
    columns = {role: np.concatenate([part.pop(role) for part in parts]) for role in list(parts[0])}
    points = _as_points(motion, options, columns, dropped)
    del columns
    if (np.diff(points.columns["row"]) < 0).any():
        points.take(np.argsort(points.columns["row"], kind="stable"))
    points.drop(np.zeros(len(points), bool), "no value")
    return prepare(points, options)


def _average_by_window(
    motion: MotionRaster,
    options: ReadOptions,
    prepare: Prepare,
    windows: Sequence[Window],
    fills: dict[float, str],
    dropped: Counter[str],
) -> Observations:
    """Prepare each window as if it were a file, and sum its points into the blocks."""
    spec = options.spec
    unaveraged = dataclasses.replace(options, spec=dataclasses.replace(spec, average=None))
    sums = block_sums(options)
    notes: list[str] = []
    with grids_kept_open(), findings.withheld() as found:
        for window in windows:
            columns = _window_columns(motion, options, window, fills, dropped)
            if not len(columns["row"]):
                continue
            points = _as_points(motion, options, columns, {})
            points.partial = True
            try:
                data = prepare(points, unaveraged)
            except InputError:
                if len(points):  # Otherwise all were dropped, which is no fault in one window.
                    raise
            else:
                sums.add(data)
                _check_memory(motion, options, len(sums))
                notes += data.notes
            dropped.update(points.dropped)
    whole = _as_points(motion, options, {"row": np.empty(0, int)}, dropped)
    if not len(sums):
        whole.drop(np.empty(0, bool), "no value")
    data = block_means(sums, options, _merge_messages(notes))
    for code in dict.fromkeys(finding.code for finding in found):
        for message in _merge_messages(
            finding.message for finding in found if finding.code == code
        ):
            findings.warn(code, message)
    # The set as a whole is judged by its blocks.
    whole.columns, whole.stack = {"row": data.row, "x": data.x, "y": data.y}, None
    whole.columns[motion.role] = data.value[:, 0] / (spec.sign * data.unit_factor)
    whole.differenced = motion.raster.dates is not None
    if data.date is not None:
        whole.columns["date"] = data.date
        whole.columns["id"] = np.unique(data.x + 1j * data.y, return_inverse=True)[1]
    doubt_values(whole, options, value_unit(whole, options))
    check_extent(whole, options)
    return dataclasses.replace(data, dropped=whole.dropped)


def _merge_messages(texts: Iterable[str]) -> tuple[str, ...]:
    """What the windows said, once each. Texts that differ only in their figures count as one."""
    kinds: dict[str, list[str]] = {}
    for text in dict.fromkeys(texts):
        kinds.setdefault(re.sub(r"-?\d[\d,.]*(e[-+]?\d+)?", "#", text), []).append(text)
    remark = " (The figures are those of one part of the raster.)"
    return tuple(same[0] + remark * (len(same) > 1) for same in kinds.values())


def _check_memory(motion: MotionRaster, options: ReadOptions, points: float) -> None:
    if points > WINDOW and points > (most := limits.max_points()):
        rows, columns = motion.raster.shape
        raise InputError(
            f"{motion.path} has {columns:,} × {rows:,} pixels, which would give {points:,.0f} "
            f"points or more, above the limit of {most:,} that the memory allows. Set "
            f"{options.key('crop')} to the area of interest, or {options.key('average')} to a "
            "wider block, such as a fifth of the depth."
        )


def _size(window: Window) -> int:
    return int((window[0].stop - window[0].start) * (window[1].stop - window[1].start))


def _crop_window(motion: MotionRaster, options: ReadOptions) -> tuple[Window, float]:
    """The rows and columns that hold the crop, and the area of a pixel in square metres.

    A coarse lattice of pixels is placed as all will be, whatever the unit, projection or rotation.
    """
    height, width = motion.raster.shape
    whole, crop = (slice(0, height), slice(0, width)), options.spec.crop
    if height * width * motion.raster.layers <= _ONE_PIECE or min(height, width) < 2:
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
    # One more cell of the lattice on each side allows for the bending of its edges.
    sides = (
        slice(int(nodes[max(cells.min() - 1, 0)]), int(nodes[: cells.max() + 3][-1]) + 1)
        for nodes, cells in zip((down, across), np.nonzero(touched), strict=True)
    )
    return (next(sides), next(sides)), area


def _read_window(motion: MotionRaster, options: ReadOptions, window: Window) -> tuple[Array, Mask]:
    """A window's values in one row, with 0 in gaps, and where they are not gaps."""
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
    """The values that mark gaps though the file does not say so, each with a reason to drop it.

    Zeros are such if they are over twice as many as the values next to them in size. So is a usual
    fill value that is stored more than once, and lies well apart from all the rest.
    """
    if motion.zeros != "doubted" or options.spec.nodata is not None or not options.need_values:
        return {}
    if motion.raster.dates is not None:
        return {}
    scale, offset = motion.raster.packing
    usual = {stored * scale + offset: stored for stored in _USUAL_FILLS}
    zeros, suspects, smallest = 0, Counter[float](), Counter[float]()
    low, high = np.inf, -np.inf
    for window in windows:
        values, valid = _read_window(motion, options, window)
        others = values[values != 0]
        zeros += int(np.count_nonzero(valid)) - len(others)
        while len(others) and (ends := usual.keys() & {float(others.min()), float(others.max())}):
            suspect = others == (end := ends.pop())
            suspects[end] += int(np.count_nonzero(suspect))
            others = others[~suspect]
        if len(others):
            size = np.abs(others)
            smallest[float(size.min())] += int(np.count_nonzero(size == size.min()))
            low, high = min(low, others.min()), max(high, others.max())
    fills, key = {}, options.key("nodata")
    if zeros > 1 and (not smallest or zeros > 2 * smallest[min(smallest)]):
        fills[0.0] = _ZERO_REASON
        motion.warn(
            "gap-marker",
            f"{zeros:,} pixels are exactly 0 and were dropped as masked. To keep them, set "
            f"{key} to the value that does mark a gap, such as -9999.",
        )
    for value, count in suspects.items():
        if (
            count > 1
            and smallest
            and max(low - value, value - high) > _FILL_SEPARATION * (high - low)
        ):
            fills[value] = f"stored as {usual[value]:g}, taken as a gap"
            motion.warn(
                "gap-marker",
                f"{count:,} pixels are stored as {usual[value]:g} and were dropped as gaps, though "
                f"the file does not say that they are. Set {key}: {usual[value]:g} to confirm it.",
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

    def at_pixels(layer: Raster) -> Array:
        if layer.shares_grid(raster):
            return np.asarray(layer.take([0], pixels["j"], pixels["i"])[0])
        x, y = raster.places(pixels["j"], pixels["i"])
        if layer.crs and raster.crs:
            x, y = projection.transform(x, y, raster.crs, layer.crs)
        return np.asarray(layer.sample(x, y, nearest=True)[0])

    def is_reference() -> Mask:
        row, column = motion.reference_pixel or (-1, -1)
        return np.asarray((pixels["j"] == row) & (pixels["i"] == column))

    drop(~valid, "no value")
    for value, reason in fills.items():
        drop(pixels["value"] == value, reason)
    for role, layer in motion.layers.items():
        pixels[sigma_role(motion.role) if role == "sigma" else role] = at_pixels(layer)
    if "sigma" in motion.layers:
        unweighable = is_reference() & (pixels[sigma_role(motion.role)] == 0)
        drop(unweighable, "reference pixel, whose sigma is 0")
    if motion.zeros == "masked":
        empty = (pixels["value"] == 0) & ~is_reference()
        if raster.dates is not None:  # On the reference date, which may be the last, all are 0.
            empty[empty] = raster.take([0], pixels["j"][empty], pixels["i"][empty])[0] == 0
        drop(empty, _ZERO_REASON)
    for reason, mask in motion.masks.items():
        drop(at_pixels(mask) == 1, reason)
    rows, columns = pixels.pop("j"), pixels.pop("i")
    pixels[motion.role] = pixels.pop("value")
    pixels["x"], pixels["y"] = raster.places(rows, columns)
    constants = {role: np.full(len(rows), value) for role, value in motion.constants.items()}
    return {"row": rows * width + columns, **constants, **pixels}


def _as_points(
    motion: MotionRaster, options: ReadOptions, columns: dict[str, Array], dropped: dict[str, int]
) -> Points:
    raster, (height, width) = motion.raster, motion.raster.shape

    def read_dates(indices: Sequence[int], pixels: Array) -> Array:
        _check_memory(motion, options, (len(indices) - 1) * len(pixels))
        values = raster.take(indices, pixels // width, pixels % width)
        values[_gaps(raster, values, options.spec.nodata or None)] = np.nan
        return values

    headers = {
        sigma_role(motion.role) if role == "sigma" else role: header_for(layer.unit)
        for role, layer in motion.layers.items()
    }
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
        crs=raster.crs,
        stack=None if raster.dates is None else Stack(raster.dates, read_dates, motion.role),
        dropped=dict(dropped),
        notes=list(motion.notes),
        files=list(motion.files),
    )
    from_look_vector_angles(points)
    return points
