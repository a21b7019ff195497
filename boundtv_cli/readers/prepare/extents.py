"""Whether the points lie where the reservoir is."""

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.readers.geometry import ReservoirGeometry
from boundtv_cli.readers.points import Points, ReadOptions

_FAR = 10
"""The distance, in depths, beyond which a point tells nothing. Derived: there, the uplift of a
nucleus of strain is a thousandth of that above it."""


def describe(x: Array, y: Array | None, reservoir: ReservoirGeometry) -> str:
    """A sentence that gives the extent of the data and that of the reservoir, for a message."""
    data = f"x {np.nanmin(x):,.7g} to {np.nanmax(x):,.7g}"
    model = f"x {reservoir.x.start:,.7g} to {reservoir.x.stop:,.7g}"
    if y is not None and (reservoir.y or y.any()):
        data += f", y {np.nanmin(y):,.7g} to {np.nanmax(y):,.7g}"
    if reservoir.y:
        model += f", y {reservoir.y.start:,.7g} to {reservoir.y.stop:,.7g}"
    return f"The data span {data}; the reservoir spans {model} (metres)."


def check_extent(points: Points, options: ReadOptions) -> None:
    """Warn of points that hardly feel the reservoir, and refuse a set of which none does."""
    reservoir, x, y = options.reservoir, points.columns["x"], points.columns["y"]
    size, depth = reservoir.width, reservoir.depth
    distance = _distance(x, y, reservoir)
    nearest, near = distance.min(), np.mean(distance <= depth)
    span = max(np.ptp(x), np.ptp(y))
    tiny = 0 < span < min(size / 100, depth / 5) and len(x) > 2 and not options.spec.crop
    swapped = reservoir.y and np.mean(_distance(y, x, reservoir) <= depth) > 2 * near + 0.25
    vast = np.median(distance) > 10 * max(_FAR * depth, size)
    if not (nearest > 2 * depth or tiny or swapped or vast):
        return
    cure = _cure(points, options, swapped=bool(swapped))
    extents = describe(x, y, reservoir)
    if nearest > max(_FAR * depth, size) and options.need_values:
        raise InputError(
            f"{points.path}: the nearest point is {nearest:,.0f} m from the reservoir, too far to "
            f"tell anything about it. {extents} {cure}"
        )
    problem = "cover only a speck of" if tiny and near else "lie mostly far from"
    points.warn("far-from-reservoir", f"the points {problem} the reservoir. {extents} {cure}")


def _cure(points: Points, options: ReadOptions, *, swapped: bool) -> str:
    """The likeliest reason that the points miss the reservoir, and the key to check."""
    if swapped:
        return f"Are x and y swapped? See {options.key('columns')}."
    if points.crs:
        return "Check reservoir.crs, and that longitude and latitude are not swapped."
    if all(np.abs(points.columns[axis]).max() <= 360 for axis in "xy"):
        return (
            f"Are the coordinates in degrees or km? Set {options.key('length_unit')}, or give "
            "the columns the roles lon and lat and set reservoir.crs."
        )
    return f"Check {options.key('length_unit')}, crs and crop, and the reservoir's x and y."


def check_above_layer(points: Points, options: ReadOptions) -> None:
    """Refuse a station at or below the top of the reservoir, where the kernels do not hold."""
    top, z = options.reservoir.top, points.columns["z"]
    points.refuse(
        z <= -top,
        lambda n: (
            f"the station at z = {z[n]:g} is not above the layer, whose top is at "
            f"z = {-top:g}. z is elevation, positive up; depth is below z = 0, positive down."
        ),
    )


def _distance(x: Array, y: Array, reservoir: ReservoirGeometry) -> Array:
    if reservoir.geometry == "radial":
        x = np.hypot(x, y)
    along = x - np.clip(x, reservoir.x.start, reservoir.x.stop)
    if reservoir.y is None:
        return np.asarray(np.abs(along))
    return np.asarray(np.hypot(along, y - np.clip(y, reservoir.y.start, reservoir.y.stop)))
