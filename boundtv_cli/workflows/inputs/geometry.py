"""The reservoir's extent, for the readers and for messages."""

from collections.abc import Iterable

from boundtv_cli.config.schema import Axis
from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.readers.geometry import ReservoirGeometry


def geometry_of(reservoir: Reservoir) -> ReservoirGeometry:
    """The extent, depth and projection of the reservoir's cells."""
    grid = reservoir.grid
    axes = [
        Axis(start=low, stop=high, cells=count)
        for (low, high), count in zip(grid.extent, grid.shape[::-1], strict=True)
    ]
    return ReservoirGeometry(
        geometry="map" if grid.on_map else grid.geometry,
        x=axes[0],
        y=axes[1] if grid.on_map else None,
        depth=reservoir.depth,
        top=grid.top,
        crs=reservoir.crs,
        is_simulator_grid=grid.geometry == "simulator",
    )


def bounding_box(points: Array) -> list[tuple[float, float]]:
    """The least and the greatest x, then those of y, of points (..., 2)."""
    return [(float(at.min()), float(at.max())) for at in points.reshape(-1, 2).T]


def spans_text(spans: Iterable[tuple[float, float] | None]) -> str:
    """The spans of x and y as in "x 0 to 500, y 0 to 200", without any that is None."""
    named = zip("xy", spans, strict=False)
    return ", ".join(f"{name} {span[0]:.10g} to {span[1]:.10g}" for name, span in named if span)
