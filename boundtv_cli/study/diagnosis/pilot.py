"""A quick linear fit to one set, by which the inputs can be judged before anything is solved.

At most `MAX_VALUES` whitened values d are fitted by a level sheet of coarse cells in a half-space:

    d = Am + e,   m ~ N(0, γs²I),   e ~ N(0, s²I).

γ and the noise s maximise the marginal likelihood of d, whose logarithm is the evidence. It rewards
a close fit and charges for freedom, so it can compare one depth or extent with another.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.physics.operators.matrix import forward_matrix
from boundtv_cli.physics.source_grid import SourceGrid
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.misfit import DataMisfit
from boundtv_cli.problem.noise import distances, robust_sigma

MAX_VALUES, MAP_CELLS, PROFILE_CELLS = 200, 20, 100  # for speed; the cells are along each axis
# A blunder leaves the median of so many neighbours by this many robust sigmas, and by this share of
# the motion's range, or by more where they are over a depth away. All are judgements.
NEIGHBOURS, BLUNDER_SIGMAS, BLUNDER_SHARE = 5, 6.0, 0.7


class LinearFit(NamedTuple):
    """A fit: its evidence over that of noise alone, ‖d − Am‖² / ‖d‖², and the flat cells of m."""

    evidence: float
    unexplained: float
    model: Array


@dataclass(frozen=True)
class Pilot:
    """A sample of one set, and for ground motion, its fit by coarse cells."""

    inputs: InversionInputs
    index: int
    """The set's position among the config's `observations`."""
    term: DataMisfit
    depth_factor: float = 1.0
    """Multiplies the depth of the cells below the lowest station."""

    @classmethod
    def of(cls, inputs: InversionInputs, index: int) -> "Pilot":
        """The pilot of a set. Of a series it takes the last date, and any datum from the first.

        Motion always gets an offset, and InSAR a ramp, which far cells would otherwise mimic.
        Blunders are left out, since a shallow or a distant cell would explain them too well.
        """
        data = inputs.sets[index]
        places, dates = data.observations.x + 1j * data.observations.y, data.observations.date
        points = np.arange(len(places)) if dates is None else np.flatnonzero(dates == dates.max())
        first = points[:0]
        if dates is not None and data.free_datums:
            first = np.flatnonzero(dates == dates.min())
            if (paired := np.isin(places[points], places[first])).any():
                points = points[paired]
        count = min(len(points), MAX_VALUES // len(data.observations.components))
        points = np.random.default_rng(0).choice(points, count, replace=False)
        points = np.union1d(points, first[np.isin(places[first], places[points])][: 2 * MAX_VALUES])
        if data.kind.is_motion and data.nuisance in ("none", "offset"):
            data = replace(data, nuisance="ramp" if data.kind.is_imaged else "offset")
        term = DataMisfit(data.take(points), inputs.space)
        if data.kind.is_motion and len(blunders := _blunders(term, inputs.height)):
            kept = ~np.isin(places[points], places[points[blunders]])
            term = DataMisfit(data.take(points[kept]), inputs.space)
        return cls(inputs, index, term)

    @cached_property
    def data(self) -> Array:
        """The whitened values, d."""
        return self.term.whiten(self.term.observed)

    @property
    def dof(self) -> int:
        """The number of values, less those that the nuisance terms take."""
        return len(self.term) - self.term.nuisance_dof

    @property
    def sign(self) -> int:
        """The one sign that the bounds or the direction allow the cause of these values, or 0."""
        reservoir, time = self.inputs.reservoir, self.inputs.time
        if time.is_series and not time.starts_at_zero:  # the values may be changes of either sign
            return 0
        return time.sign or int(np.all(reservoir.lower >= 0)) - int(np.all(reservoir.upper <= 0))

    @cached_property
    def grid(self) -> SourceGrid:
        """Cells over the reservoir's extent, and beyond by half of that or by two depths."""
        stated, inside, edges = self.inputs.reservoir.grid, self.inputs.reservoir.inside, []
        most, height = MAP_CELLS if stated.on_map else PROFILE_CELLS, self.inputs.height
        for low, high in stated.extent:
            count = 2 * int(np.clip(1.5 * (high - low) / height, 6, most / 2))
            outer = np.linspace(0, max((high - low) / 2, 2 * height), count // 2 + 1)[1:]
            at = np.r_[low - outer[::-1], np.linspace(low, high, count + 1), high + outer]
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
        sides: dict[str, Mask] = {}
        places, extent = self.grid.places.reshape(2, -1), self.inputs.reservoir.grid.extent
        for axis, place, (low, high) in zip("xy", places, extent, strict=False):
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
    def at_half_depth(self) -> "Pilot":
        """The same sample over cells half as deep."""
        return replace(self, depth_factor=self.depth_factor / 2)

    @cached_property
    def stated(self) -> LinearFit:
        """The fit by the cells within the reservoir's grid."""
        return self.fit()

    def fit(self, *sides: str) -> LinearFit:
        """The fit by the cells within the reservoir's grid, and those beyond these sides."""
        matrix = self.matrix * self.cells(*sides)
        strengths, modes = np.linalg.eigh(matrix @ matrix.T)
        gammas = np.geomspace(1e-2, 1e7, 37) / (strengths[-1] or 1.0)
        variances, parts = 1 + np.outer(gammas, strengths), self.data @ modes
        shares = parts**2 / (parts @ parts) / variances
        evidence = -(self.dof * np.log(shares.sum(axis=1)) + np.log(variances).sum(axis=1)) / 2
        best = evidence.argmax()
        model = gammas[best] * (modes @ (parts / variances[best])) @ matrix
        return LinearFit(evidence[best], np.sum(shares[best] / variances[best]), model)

    def fit_of_sign(self, sign: int, *sides: str, blur: float = 0.0) -> LinearFit:
        """The least-squares fit by the same cells, with values of this sign only.

        Its evidence is by Akaike's criterion, corrected for few values, on the cells that it uses.
        With `blur`, each cell spreads as a Gaussian of that many metres, so that fewer are needed.
        """
        from scipy.optimize import nnls

        matrix = self.matrix * self.cells(*sides)
        if blur:
            apart = distances(*self.grid.places.reshape(2, -1))
            matrix = matrix @ np.exp(-((apart / blur) ** 2)) * self.cells(*sides)
        model, misfit = nnls(sign * matrix, self.data, maxiter=10**5)
        used, share = int(np.count_nonzero(model)), max(misfit / np.linalg.norm(self.data), 1e-6)
        evidence = -self.dof * (np.log(share) + used / max(self.dof - used, 0.01))
        return LinearFit(evidence, share**2, sign * model)

    def cells(self, *sides: str) -> Mask:
        """The flat cells within the reservoir's grid, and those beyond these sides."""
        unused = [cells for side, cells in self.beyond.items() if side not in sides]
        return np.asarray(~np.any(unused, axis=0))


def _blunders(term: DataMisfit, height: float) -> Array:
    """The points whose values differ from their neighbours' by more than ground motion can."""
    at, found = term.data.observations, [np.zeros(0, np.intp)]
    motion = term.observed - term.with_nuisance(np.zeros(len(term)))[0]
    for group in (group for group in term.groups if len(group.root) > 2 * NEIGHBOURS):
        points, values = term.rows.point[group.values], motion[group.values]
        apart = distances(at.x[points], at.y[points])
        nearest = apart.argsort()[:, 1 : NEIGHBOURS + 1]
        around, spacing = np.median(values[nearest], axis=1), np.sort(apart)[:, 2] / height
        least = BLUNDER_SHARE * np.ptp(around) * spacing.clip(1) ** 3
        least = least.clip(BLUNDER_SIGMAS * robust_sigma(values - around))
        found.append(points[np.abs(values - around) > least])
    return np.concatenate(found)
