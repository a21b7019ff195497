"""The reservoir's extent, for the readers and for messages."""

from collections.abc import Iterable

import numpy as np

from boundtv_cli.config.schema import Axis
from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.readers.geometry import ReservoirGeometry


def geometry_of(reservoir: Reservoir, *others: Reservoir) -> ReservoirGeometry:
    """The extent that covers the cells of these reservoirs, their least depth and projection."""
    grid, every = reservoir.grid, (reservoir, *others)
    extent = bounding_box(np.array([one.grid.extent for one in every]).swapaxes(1, 2))
    axes = [  # the cells keep their size, so that no grid without coordinates is stretched
        Axis(start=low, stop=high, cells=round(count * (high - low) / (own[1] - own[0])))
        for (low, high), own, count in zip(extent, grid.extent, grid.shape[::-1], strict=True)
    ]
    return ReservoirGeometry(
        geometry="map" if grid.on_map else grid.geometry,
        x=axes[0],
        y=axes[1] if grid.on_map else None,
        depth=min(one.depth for one in every),
        top=min(one.grid.top for one in every),
        crs=reservoir.crs,
        is_simulator_grid=grid.geometry == "simulator",
    )


def bounding_box(points: Array) -> list[tuple[float, float]]:
    """The least and the greatest x, then those of any y, of points (..., axes)."""
    return [(float(at.min()), float(at.max())) for at in points.reshape(-1, points.shape[-1]).T]


def spans_text(spans: Iterable[tuple[float, float] | None]) -> str:
    """The spans of x and y as in "x 0 to 500, y 0 to 200", without any that is None."""
    named = zip("xy", spans, strict=False)
    return ", ".join(f"{name} {span[0]:.10g} to {span[1]:.10g}" for name, span in named if span)
