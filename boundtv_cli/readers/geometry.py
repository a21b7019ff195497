"""What the readers are told of the reservoir."""

from dataclasses import dataclass

from boundtv_cli.config.schema import Axis


@dataclass(frozen=True, kw_only=True)
class ReservoirGeometry:
    """Where the reservoir's cells lie, as they were built from the config and its files.

    Lengths are metres, and depths are below z = 0. While the depth itself is being read from a grid
    file, both depths are 0; only observations are judged by them.
    """

    geometry: str
    """line, strip, radial or map. A simulator's grid is a map over its bounding box."""
    x: Axis
    y: Axis | None
    depth: float
    """The mean depth of the cells."""
    top: float
    """The depth of the shallowest point."""
    crs: str | None = None
    """The map projection of x and y."""
    is_simulator_grid: bool = False
    """The cells are a simulator's columns, of which `x` and `y` give only the number and extent."""

    @property
    def width(self) -> float:
        """The length of the longer side."""
        return max(axis.stop - axis.start for axis in (self.x, self.y) if axis)

    @property
    def corner(self) -> tuple[float, float]:
        """The least x and y. On a profile, y is 0."""
        return self.x.start, self.y.start if self.y else 0.0

    @property
    def centre(self) -> tuple[float, float]:
        """The middle x and y. On a profile, y is 0."""
        x, y = ((axis.start + axis.stop) / 2 if axis else 0.0 for axis in (self.x, self.y))
        return x, y
