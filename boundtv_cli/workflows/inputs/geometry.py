"""The reservoir as the readers need to know it."""

from boundtv_cli.config.schema import Axis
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
