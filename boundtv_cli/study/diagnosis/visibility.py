"""Which cells of the reservoir any station can see."""

import numpy as np

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.problem.forward.gauges import nearest_cells
from boundtv_cli.problem.inputs import InversionInputs

VISIBLE_DEPTHS = 3.0
"""How far a station sees, in depths. Derived: uplift there is (1 + 3²)^(−3/2), or 3%, of that
above the source."""
MAX_RASTER_SIDE = 1000  # pixels of the raster on which distances are measured; for speed


def station_places(inputs: InversionInputs) -> tuple[Array, ...]:
    """Each point of ground motion in the grid's coordinates: x and y, or x, or the radius."""
    grid = inputs.reservoir.grid
    x = np.concatenate([data.observations.x for data in inputs.motion])
    y = np.concatenate([data.observations.y for data in inputs.motion])
    if grid.on_map:
        return x, y
    return (np.hypot(x, y) if grid.geometry == "radial" else x,)


def visible_cells(inputs: InversionInputs) -> Mask:
    """(*cells): those with a gauge, or within `VISIBLE_DEPTHS` of a station at any date."""
    reservoir, grid = inputs.reservoir, inputs.reservoir.grid
    heights = np.maximum(grid.depth + inputs.height - reservoir.depth, 0)
    reach = VISIBLE_DEPTHS * heights + max(grid.steps) / 2
    distances = _distances(station_places(inputs), grid.points, grid.extent, float(np.max(reach)))
    visible = np.broadcast_to(distances <= reach, grid.shape).copy()
    for data in inputs.sets:
        if data.kind.is_gauge and data.region is None:
            visible.flat[nearest_cells(reservoir, data.observations.x, data.observations.y)] = True
    return visible


def _distances(
    stations: tuple[Array, ...],
    places: tuple[Array, ...],
    extent: tuple[tuple[float, float], ...],
    reach: float,
) -> Array:
    """The distance from each place to the nearest station, good to a pixel up to `reach`."""
    from scipy.ndimage import distance_transform_edt

    lows, highs = np.array(extent).T + np.array([[-reach], [reach]])
    pixel = max(reach / 24, float(np.max(highs - lows)) / MAX_RASTER_SIDE)
    sizes = ((highs - lows) / pixel).astype(int) + 1

    def pixels(points: tuple[Array, ...]) -> tuple[Array, ...]:
        """Each point's pixel. An extra pixel on each side takes all points beyond the margin."""
        return tuple(
            np.clip((at - low) / pixel + 1, 0, size + 1).astype(np.intp)
            for at, low, size in zip(points, lows, sizes, strict=True)
        )

    empty = np.ones(sizes + 2, dtype=bool)
    empty[pixels(stations)] = False
    return np.asarray(distance_transform_edt(empty)[pixels(places)] * pixel)
