"""A quick linear fit to one set, by which the inputs can be judged before anything is solved.

At most `MAX_VALUES` whitened values d are fitted by a level sheet of coarse cells in a half-space:

    d = Am + e,   m ~ N(0, γs²I),   e ~ N(0, s²I).

γ and the noise s maximise the marginal likelihood of d, whose logarithm is the evidence. It rewards
a close fit and charges for freedom, so it can compare one depth or extent with another.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.physics.operators.matrix import forward_matrix
from boundtv_cli.physics.source_grid import SourceGrid
from boundtv_cli.problem.dataset import DataSet
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.misfit import DataMisfit

MAX_VALUES, MAP_CELLS, PROFILE_CELLS = 200, 20, 100  # for speed; the cells are along each axis


@dataclass(frozen=True)
class LinearFit:
    """The most likely fit of d = Am + e. `noise` is s, in the set's sigmas."""

    evidence: float
    """Counted from that of noise alone."""
    noise: float
    model: Array


@dataclass(frozen=True)
class Pilot:
    """A sample of one set of ground motion, over coarse cells that reach beyond the reservoir."""

    inputs: InversionInputs
    term: DataMisfit
    depth_factor: float = 1.0
    """Multiplies the depth of the cells below the lowest station."""

    @classmethod
    def of(cls, inputs: InversionInputs, data: DataSet) -> "Pilot":
        """The pilot of a set. Of a series it takes the last date, and any datum from the first."""
        x, dates = data.observations.x, data.observations.date
        points = np.arange(len(x)) if dates is None else np.flatnonzero(dates == dates.max())
        count = min(len(points), MAX_VALUES // len(data.observations.components))
        points = np.sort(np.random.default_rng(0).choice(points, count, replace=False))
        if dates is not None and data.nuisance == "station":
            first = np.flatnonzero((dates == dates.min()) & np.isin(x, x[points]))
            points = np.union1d(points, first[: 2 * MAX_VALUES])
        if data.nuisance in ("none", "offset"):  # or far cells would be used to explain a datum
            data = replace(data, nuisance="ramp" if data.kind.is_imaged else "offset")
        return cls(inputs, DataMisfit(data.take(points), inputs.space))

    @cached_property
    def data(self) -> Array:
        """The whitened values, d."""
        return self.term.whiten(self.term.observed)

    @property
    def dof(self) -> int:
        """The number of values, less those that the nuisance terms take."""
        return len(self.term) - self.term.nuisance_dof

    @cached_property
    def grid(self) -> SourceGrid:
        """Cells over the reservoir's extent, and half as far again on each side."""
        stated, inside, edges = self.inputs.reservoir.grid, self.inputs.reservoir.inside, []
        for low, high in stated.extent:
            most = MAP_CELLS if stated.on_map else PROFILE_CELLS
            count = 2 * int(np.clip(1.5 * (high - low) / self.inputs.height, 3, most / 2))
            at = low + (high - low) * np.arange(-count / 2, 1.5 * count + 1) / count
            edges.append(at[at >= 0] if stated.geometry == "radial" else at)
        return SourceGrid(
            geometry="map" if stated.on_map else stated.geometry,
            x_edges=edges[0],
            y_edges=edges[1] if stated.on_map else None,
            depth=np.asarray(self.inputs.reservoir.depth),
            thickness=np.asarray(0.0),
            gain=np.broadcast_to(stated.gain, inside.shape)[inside].mean(),
        )

    @cached_property
    def beyond(self) -> dict[str, Mask]:
        """The flat cells that lie past each end of the reservoir's grid, by that end's key."""
        sides = {}
        extent = self.inputs.reservoir.grid.extent
        for axis, at, (low, high) in zip("xy", self.grid.points, extent, strict=False):
            place = np.broadcast_to(at, self.grid.shape).ravel()
            sides |= {f"{axis}.start": place < low, f"{axis}.stop": place > high}
        return sides

    @cached_property
    def matrix(self) -> Array:
        """(values, cells): A."""
        rows = self.term.rows
        shift = (self.depth_factor - 1) * (self.grid.depth + rows.stations.z.min())
        motion = forward_matrix(self.grid.deeper(shift), rows.stations)
        values = motion[rows.station]
        if rows.reference_station is not None:
            values -= motion[rows.reference_station]
        return self.term.whiten(values * (rows.date_index == rows.date_index.max())[:, None])

    @cached_property
    def stated(self) -> LinearFit:
        """The fit by the cells within the reservoir's grid."""
        return self.fit()

    def fit(self, side: str = "") -> LinearFit:
        """The fit by the cells within the reservoir's grid, and those beyond this one side."""
        unused = np.any([cells for key, cells in self.beyond.items() if key != side], axis=0)
        matrix = self.matrix * ~unused
        strengths, modes = np.linalg.eigh(matrix @ matrix.T)
        gammas = np.geomspace(1e-2, 1e7, 37) / (strengths[-1] or 1.0)
        variances, parts = 1 + np.outer(gammas, strengths), self.data @ modes
        squares = (parts**2 / variances).sum(axis=1)
        evidence = -(self.dof * np.log(squares / (parts @ parts)) + np.log(variances).sum(1)) / 2
        best = evidence.argmax()
        model = gammas[best] * (modes @ (parts / variances[best])) @ matrix
        return LinearFit(evidence[best], (squares[best] / self.dof) ** 0.5, model)
