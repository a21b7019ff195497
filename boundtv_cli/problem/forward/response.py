"""The motion at a set's stations, by a matrix or without one, whichever suits its size."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.physics.corner_point import CornerPointGrid
from boundtv_cli.physics.operators.condensed import Condensed
from boundtv_cli.physics.operators.convolution import Convolution
from boundtv_cli.physics.operators.matrix import forward_matrix
from boundtv_cli.physics.operators.plan import Plan
from boundtv_cli.physics.source_grid import SourceGrid, Stations

# The most entries of a matrix that `auto` prefers to a convolution. All are judgements.
DENSE_ENTRIES = 1.2e7  # for a model of few cells, or a set of few stations
LOOSE_ENTRIES = 1e6  # where no exact finish, which a matrix speeds up, is expected
COLUMN_ENTRIES = 2e6  # for a simulator grid, whose convolution costs more than a map's
FAR_ENTRIES = 5e6  # for the stations that lie far from the reservoir
# What counts as few cells, and as few stations. Both are judgements.
FEW_CELLS, FEW_STATIONS = 2500, 300
# The most pairs of a station and a nucleus that `auto` sums. A judgement: about half a second.
NUCLEUS_PAIRS = 5e7
# The error of `Response.low_precision`. Tuned on maps 20 to 500 depths wide: three times as much
# saves little, and costs iterations at a large α.
LOW_PRECISION_ERROR = 3e-3


@dataclass(frozen=True)
class Accuracy:
    """How the forward operator is applied, and its error as a share of its norm."""

    path: str = "auto"
    error: float = 1e-6
    dense_entries: float = DENSE_ENTRIES

    @classmethod
    def for_tolerance(cls, tolerance: float, path: str = "auto") -> "Accuracy":
        """The accuracy whose error is a hundredth of the solver's tolerance."""
        entries = DENSE_ENTRIES if tolerance < 1e-5 else LOOSE_ENTRIES
        return cls(path, float(np.clip(tolerance / 100, 1e-10, 1e-5)), entries)


class Response:
    """The motion at one set's stations, in metres or radians, for a model at each date.

    `direct` marks the stations that get rows of `matrix`, and a convolution serves the rest. On a
    long profile, the matrix acts on `mix` @ model.
    """

    def __init__(
        self, grid: SourceGrid, stations: Stations, accuracy: Accuracy, condensed: Condensed | None
    ) -> None:
        self._shape, self.mix = grid.shape, condensed.mix if condensed else None
        self._grid = grid = condensed.grid if condensed else grid
        self.direct, self.bytes, planned = _choose(grid, stations, accuracy)
        rows = np.flatnonzero(self.direct)
        self.matrix = forward_matrix(grid, stations.take(rows), accuracy.error / 10)
        self._rest = np.flatnonzero(~self.direct) if len(rows) else slice(None)
        self._convolution, self._stations = None, stations
        if planned is not None:
            self._stations = planned[0]
            self._convolution = Convolution(grid, *planned)

    @classmethod
    def of_all(
        cls, grid: SourceGrid, sets: Sequence[Stations], inside: Mask, accuracy: Accuracy
    ) -> list["Response"]:
        """One response for each set of stations. Matrices ignore the cells not `inside`."""
        count = _condensed_cells(grid, sets, accuracy)
        condensed = Condensed.of(grid, count) if count else None
        responses = [cls(grid, stations, accuracy, condensed) for stations in sets]
        if not inside.all():
            matrices = [condensed.mix] if condensed else [r.matrix for r in responses if r.dense]
            for matrix in matrices:
                matrix *= inside.ravel()
        return responses

    @property
    def dense(self) -> bool:
        """Whether `matrix` is the whole operator."""
        return self._convolution is None

    @property
    def seconds(self) -> float:
        """About the time of the convolution for one date. A fixed guess keeps runs repeatable."""
        return 0.0 if self._convolution is None else self._convolution.plan.seconds

    @cached_property
    def low_precision(self) -> "Response":
        """A quicker copy in single precision, whose error is about `LOW_PRECISION_ERROR`."""
        if self._convolution is None:
            return self
        plan = Plan.of(self._grid, self._stations, LOW_PRECISION_ERROR)
        cheap = copy.copy(self)
        cheap._convolution = Convolution(self._grid, self._stations, plan, np.float32)
        cheap.matrix = self.matrix.astype(np.float32)
        cheap.low_precision = cheap
        return cheap

    def forward(self, models: Array) -> Array:
        """Models as (dates, *cells) to motion as (dates, stations)."""
        flat = models.reshape(len(models), -1)
        if self._convolution is None:
            return np.asarray((flat if self.mix is None else flat @ self.mix.T) @ self.matrix.T)
        rest = self._convolution.forward(models)
        if not len(self.matrix):
            return rest
        motion = np.empty((len(models), len(self.direct)), dtype=rest.dtype)
        motion[:, self.direct], motion[:, self._rest] = flat @ self.matrix.T, rest
        return motion

    def adjoint(self, motion: Array) -> Array:
        """The transpose of `forward`."""
        if self._convolution is None:
            flat = motion @ self.matrix
            return np.reshape(flat if self.mix is None else flat @ self.mix, (-1, *self._shape))
        models = self._convolution.adjoint(motion[:, self._rest])
        if len(self.matrix):
            models += (motion[:, self.direct] @ self.matrix).reshape(models.shape)
        return models


def _condensed_cells(grid: SourceGrid, sets: Sequence[Stations], accuracy: Accuracy) -> int | None:
    """The cells of the `Condensed` profile for these sets, or None if none is worthwhile."""
    # A derivative weighs short wavelengths more.
    error = accuracy.error / (15 if any(stations.tilt for stations in sets) else 1)
    count = Condensed.cells(grid, min(float(stations.z.min()) for stations in sets), error)
    worthwhile = count and sum(map(len, sets)) > 1.5 * count
    return count if worthwhile and accuracy.path != "dense" else None


def operator_bytes(grid: SourceGrid, sets: Sequence[Stations], accuracy: Accuracy) -> float:
    """About the memory that the sets' responses take."""
    if count := _condensed_cells(grid, sets, accuracy):
        return 24.0 * count * (sum(map(len, sets)) + 2 * grid.shape[0])
    return sum(choose_path(grid, stations, accuracy)[1] for stations in sets)


def choose_path(grid: SourceGrid, stations: Stations, accuracy: Accuracy) -> tuple[Mask, float]:
    """The stations that get rows of a matrix, and about the bytes that the operator takes."""
    return _choose(grid, stations, accuracy)[:2]


def _choose(
    grid: SourceGrid, stations: Stations, accuracy: Accuracy
) -> tuple[Mask, float, tuple[Stations, Plan] | None]:
    """As `choose_path`, and then the other stations with their convolution's plan, if any."""
    count, cells = len(stations), math.prod(grid.shape)
    # A matrix is held twice (as it is, and whitened), and once more while it is being whitened.
    dense = np.ones(count, dtype=bool), 24.0 * count * cells, None
    most = accuracy.dense_entries if cells <= FEW_CELLS else 0
    if count <= FEW_STATIONS:
        most = DENSE_ENTRIES
    small, most_far = count * cells <= most, int(FAR_ENTRIES / cells)
    if isinstance(grid, CornerPointGrid):
        affordable = int(NUCLEUS_PAIRS / len(grid.nuclei.x))
        small = count <= affordable and count * cells <= max(most, COLUMN_ENTRIES)
        most_far = min(most_far, affordable)
    if not grid.on_map or accuracy.path == "dense" or (accuracy.path == "auto" and small):
        return dense

    far = _distant(grid, stations, min(most_far, count - 1))
    rest = stations.take(~far) if far.any() else stations
    plan = Plan.of(grid, rest, accuracy.error)
    size = plan.bytes + 8.0 * far.sum() * cells
    if accuracy.path == "auto" and size > max(dense[1], 5e7):
        return dense
    return far, size, (rest, plan)


def _distant(grid: SourceGrid, stations: Stations, most: int) -> Mask:
    """At most this many stations that would stretch a convolution's grid over empty ground.

    They lie more than the reservoir's own width beyond its edge.
    """
    extent = grid.extent

    def beyond(*places: Array) -> Array:
        pairs = zip(places, extent, strict=True)
        return np.asarray(np.max([abs(at - (a + b) / 2) / (b - a) for at, (a, b) in pairs], axis=0))

    if beyond(*np.array(stations.extent[:2])).max() <= 1.5:
        return np.zeros(len(stations), dtype=bool)
    distance, kept = beyond(stations.x, stations.y), len(stations) - 1 - most
    return np.asarray(distance > max(1.5, np.partition(distance, kept)[kept]))
