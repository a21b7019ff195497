"""One set of measurements as every reader returns it, in base units and the reservoir's axes."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.kinds import Kind


@dataclass(frozen=True, kw_only=True)
class Observations:
    """The points that were kept, in the file's row order (rasters: row by row, date by date).

    With N points of C components each, `value[n, c]` is the ground's displacement along
    `direction[n, c]`, or for tilt, the gradient of uplift along it. Gauges (kind `pressure`) have
    one component, the pressure change in MPa at (x, y) in the reservoir, and a direction of 0.
    """

    name: str
    kind: Kind
    x: Array
    """(N,) metres, as are `y` and `z`, which are 0 where the file has none."""
    y: Array
    z: Array
    value: Array
    """(N, C) metres, radians or MPa, `sign` applied. NaN marks a missing component."""
    sigma: Array | None
    """(N, C) in the same unit, positive, floor applied; None where none is given."""
    direction: Array
    """(N, C, 3) unit vectors along grid east, grid north and up. May be a broadcast view.
    After averaging it is the mean of such vectors, and so may fall just short of unit length."""
    components: tuple[str, ...]
    """C labels, such as ("uplift",), ("los",) or ("east", "north", "up")."""
    row: Array
    """(N,) 0-based index of each point among the file's data rows or pixels."""
    unit_factor: float = 1.0
    """Metres, radians or MPa per unit of the file, for config values stated in that unit."""
    per_year: bool = False
    """The values are velocities."""
    date: Array | None = None
    """(N,) datetime64[D] in a time series."""
    station: Array | None = None
    """(N,) the number of each point's station, from 0. In a series a station has one place. None
    for tables with neither names nor dates, and for pixels and blocks that have no constants."""
    names: Array | None = None
    """(N,) the name of each point's station, if the file gives names."""
    region: str | None = None
    """Gauges: the region whose mean every value is. `x` and `y` then mean nothing."""
    reference_date: np.datetime64 | None = None
    """A series holds the motion since this date, and no rows at it unless each station has its own
    constant. None means the motion since the model was 0."""
    period: tuple[np.datetime64, ...] = ()
    """The first and last date of the motion. Empty if neither the file nor the config says."""
    reference: tuple[float, float, float] | None = None
    """The place whose motion has been taken from every value."""
    covariance: Array | None = None
    """(N, N) in SI units, from `covariance.file`, cut to the points kept."""
    count: Array | None = None
    """(N,) number of points in each block after averaging. `sigma` already allows for it; where
    that is None, a block's relative sigma is 1/√count."""
    dropped: dict[str, int] = field(default_factory=dict)
    """Number of points left out, by reason."""
    added: int = 0
    """Number of points, at the end, that the file lacks: zeros on the reference date, and gaps."""
    notes: tuple[str, ...] = ()
    """What was understood of the file: its format, columns, units and projection."""
    files: tuple[Path, ...] = ()
    """Every file that was read for this set."""

    @property
    def used(self) -> int:
        """The number of points that come from the file."""
        return len(self.x) - self.added
