"""What several reservoirs can trade: the changes in them that leave the data as they are.

Each gets a `GaussianField` whose coefficients have the variances V of two parts. One is as large as
its own model. The other is smooth, and stands for broad motion that the weights gave to another
reservoir. With B the condensed equations, K_r = I + B_r V_r B_rᵀ and K = I + Σ B_r V_r B_rᵀ, not
knowing the others adds to reservoir r the mean and the covariance

    V_r B_rᵀ (K⁻¹y − K_r⁻¹y_r)   and   V_r B_rᵀ (K_r⁻¹ − K⁻¹) B_r V_r,

where y is the data, and y_r the same less the motion of the other reservoirs' models.
Outlines, gauges and limits on a volume narrow this, since they are in B.
"""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.physics.compaction import CompactionLaw
from boundtv_cli.problem.misfit import joined
from boundtv_cli.problem.stack.weights import expansion_of
from boundtv_cli.runtime.checkpoint import TaskResult
from boundtv_cli.runtime.context import Context
from boundtv_cli.runtime.executor import task_stop
from boundtv_cli.solver.variation import wavenumbers_squared
from boundtv_cli.study.appraisal.compression import (
    EQUALITY_SIGMA,
    FIELDS_PER_TASK,
    MAX_PROBED_REGIONS,
    Linearised,
    whitener_of,
)
from boundtv_cli.study.appraisal.feasible import feasible
from boundtv_cli.study.appraisal.finished import FinishedRun
from boundtv_cli.study.appraisal.gaussian_field import GaussianField
from boundtv_cli.study.appraisal.regions import Quantities, measure
from boundtv_cli.study.appraisal.sensitivity import NORMAL_95
from boundtv_cli.study.appraisal.settings import Region

TASKS, DRAWS = 4, 100  # of random fields that condense the data, and of trades; judgements
BROAD_SHARE = {0.1: 0.3, 1.0: 0.7}
"""The smooth part's size over that of the strongest reservoir, at each ratio of the lesser of their
depths to the greater. Tuned on random fields, under narrow and broad bowls and at like depths."""


@dataclass(frozen=True)
class _Joint:
    """The operator from all the reservoirs' coefficients to all the sets' whitened values."""

    parts: list[Linearised]

    def adjoint(self, values: Mapping[int, Array]) -> Array:
        """The coefficients for each set's values, by its index in the config. Absent sets are 0."""
        coefficients = []
        for part in self.parts:
            sets = zip(part.run.inputs.numbers, part.run.inverse.terms, strict=True)
            own = [values.get(number, np.zeros(len(term))) for number, term in sets]
            coefficients.append(part.adjoint(joined(own)))
        return joined(coefficients)

    def gram_times(self, coefficients: Array) -> Array:
        """AᵀA times the coefficients of all the reservoirs."""
        total: dict[int, Array] = {}
        for part, own in zip(self.parts, self.split(coefficients), strict=True):
            for number, values in _by_number(part, part.forward(part.field.of_modes(own))).items():
                total[number] = total.get(number, 0) + values
        return self.adjoint(total)

    def split(self, coefficients: Array) -> list[Array]:
        """Cut the last axis into each reservoir's coefficients."""
        ends = np.cumsum([len(part.field.modes[0]) for part in self.parts])
        return np.split(coefficients, ends[:-1], axis=-1)


def _by_number(part: Linearised, values: Array) -> dict[int, Array]:
    """One reservoir's whitened values, by the index of each set in the config."""
    return dict(zip(part.run.inputs.numbers, part.run.inverse.by_set(values), strict=True))


def _probe(joint: _Joint, fields: Array) -> TaskResult | None:
    stop, rows = task_stop(), np.empty_like(fields)
    for row, field in zip(rows, fields, strict=True):
        if stop():
            return None
        row[:] = joint.gram_times(field)
    return {"rows": rows}


def _probe_fields(
    parts: list[Linearised], variances: list[Array], regions: Sequence[Sequence[Region]]
) -> list[Array]:
    """The fields that condense the data, in tasks: draws from the prior, and each region's own."""
    sizes, generator, start = np.sqrt(joined(variances)), np.random.default_rng(0), 0
    tasks = list(sizes * generator.standard_normal((TASKS, FIELDS_PER_TASK, len(sizes))))
    for part, named, own in zip(parts, regions, variances, strict=True):
        for region in named[: MAX_PROBED_REGIONS // len(parts)]:
            probes = part.field.region_probes(region.cells)
            probes *= np.sqrt(own.sum()) / (np.linalg.norm(probes[0]) or 1.0)
            tasks.append(np.pad(probes, ((0, 0), (start, len(sizes) - start - len(own)))))
        start += len(own)
    return tasks


def _variances(parts: list[Linearised]) -> list[Array]:
    """V for each reservoir, in its field's `modes`."""
    sizes = np.array([_size(part) for part in parts])
    expansions = np.array([expansion_of(part.run.inputs.reservoir) for part in parts])
    depths = np.array([part.field.depth for part in parts])
    ratios = np.minimum.outer(depths, depths) / np.maximum.outer(depths, depths)
    shares = np.interp(ratios, list(BROAD_SHARE), list(BROAD_SHARE.values()))
    broad = np.max(shares * (1 - np.eye(len(parts))) * sizes * expansions, axis=1) / expansions
    variances = []
    for part, size, broad_size in zip(parts, sizes, broad, strict=True):
        field = part.field
        squares = wavenumbers_squared(field.envelope.shape, field.steps).ravel()
        smooth = np.exp(-squares * depths.max() ** 2)
        spectrum = size**2 * field.spectra.mean(axis=0) + broad_size**2 * smooth / smooth.mean()
        variances.append(spectrum[field.modes[1]])
    return variances


def _size(part: Linearised) -> float:
    """The rms of the model's change over the free cells, at the date on which it is greatest."""
    squares = part.change[:, part.field.envelope > 0] ** 2
    return float(np.sqrt(squares.sum(axis=1).max() / max(squares.shape[1], 1)))


@dataclass(frozen=True)
class _Share:
    """One reservoir's share of the equations: B, V, and B times its model."""

    rows: Array
    variance: Array
    signal: Array
    g: Array
    """The last volume change for a unit of each coefficient; `volume` is that of the model."""
    volume: float

    @cached_property
    def gram(self) -> Array:
        """B V Bᵀ."""
        return np.asarray((self.rows * self.variance) @ self.rows.T)


def _volume_weights(part: Linearised) -> Array:
    """(dates, *cells): the last volume change for a unit of each equivalent pressure."""
    space = part.run.inputs.space
    dates = np.eye(space.time.count) if space.delay is None else space.delay.toarray()
    return np.asarray(np.multiply.outer(dates[-1], space.reservoir.unit_volumes()))


def volume_limits(run: FinishedRun) -> tuple[float, float]:
    """The least and the greatest last volume change that the bounds and constraints allow."""
    least, most = feasible(run.inputs, [Region("", run.inputs.reservoir.inside)], [])
    return float(least.volumes[-1, -1]), float(most.volumes[-1, -1])


class Trade:
    """The joint posterior of several reservoirs, from the run of each one alone.

    Beside the data, each volume that has two limits is an equation, as sure as they are close.
    """

    def __init__(
        self, runs: Sequence[FinishedRun], regions: Sequence[Sequence[Region]], context: Context
    ) -> None:
        parts = [
            Linearised(run.rough(), GaussianField.around(run.inputs, run.model)) for run in runs
        ]
        joint, variances = _Joint(parts), _variances(parts)
        tasks, name = _probe_fields(parts, variances, regions), runs[0].piece_name("trade")
        pieces = context.gather("What the layers can trade", name, _probe, tasks, joint)
        rows, fields = np.vstack([piece["rows"] for piece in pieces]), np.vstack(tasks)
        whitener = whitener_of(rows, fields)

        def condensed(values: Mapping[int, Array], volumes: Array) -> Array:
            return np.append(whitener @ (fields @ joint.adjoint(values)), volumes)

        self._parts, self._shares = parts, []
        for part, block, variance, own in zip(
            parts, joint.split(whitener @ rows), variances, np.eye(len(parts)), strict=True
        ):
            weights, (least, most) = _volume_weights(part), volume_limits(part.run)
            g, volume = part.field.analyse(weights)[part.field.modes], np.vdot(weights, part.change)
            sigma = max((most - least) / np.sqrt(12), EQUALITY_SIGMA * np.sqrt(g @ (variance * g)))
            scale = own / (sigma or np.inf)
            signal = condensed(_by_number(part, part.forward(part.change)), scale * volume)
            block = np.vstack([block, np.outer(scale, g)])
            self._shares.append(_Share(block, variance, signal, g, float(volume)))
        residuals = ChainMap(*(_by_number(part, part.residual) for part in parts))
        self._residual = condensed(residuals, np.zeros(len(parts)))
        identity = np.eye(len(self._residual))
        self._precision = np.linalg.inv(identity + sum(share.gram for share in self._shares))
        signal = np.sum([share.signal for share in self._shares], axis=0)
        self._weights = self._precision @ (signal - self._residual)  # K⁻¹y

    def volumes(self) -> tuple[Array, Array]:
        """Each reservoir's expected last volume change less its model's, and their covariance."""
        shares = self._shares
        priors = [share.g @ (share.variance * share.g) for share in shares]
        cross = np.array([share.rows @ (share.variance * share.g) for share in shares])
        shifts = cross @ self._weights - [share.volume for share in shares]
        return shifts, np.diag(priors) - cross @ self._precision @ cross.T

    def spread(self, index: int, regions: Sequence[Region]) -> tuple[Quantities, Quantities]:
        """What trade adds to this reservoir in each period: a mean, and a 90% half-width."""
        part, share = self._parts[index], self._shares[index]
        space = part.run.inputs.space
        law = CompactionLaw(creep=space.reservoir.law.creep)  # the fields are equivalent pressures
        linear = replace(space, reservoir=replace(space.reservoir, law=law))

        def measured(weights: Array) -> Quantities:
            change = part.field.of_modes(weights @ share.rows * share.variance)
            return measure(linear, change.reshape(space.shape), regions).by_period(space.time)

        alone = np.linalg.inv(np.eye(len(self._residual)) + share.gram)
        mean = measured(self._weights - alone @ (share.signal - self._residual))
        values, vectors = np.linalg.eigh(alone - self._precision)
        draws = np.random.default_rng(0).standard_normal((DRAWS, len(values)))
        squares = [np.zeros(kind.shape) for kind in mean]
        for draw in (draws * np.sqrt(values.clip(0))) @ vectors.T:
            for total, kind in zip(squares, measured(draw), strict=True):
                total += kind**2
        return mean, Quantities(*(NORMAL_95 * np.sqrt(total / DRAWS) for total in squares))
