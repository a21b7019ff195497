"""Reading everything that a config names into the inputs of an inversion."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from boundtv_cli.config.schema import Config, GridFile
from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.problem.forward.response import Accuracy, operator_bytes
from boundtv_cli.problem.inputs import InversionInputs, OtherReservoir
from boundtv_cli.problem.rows import Rows
from boundtv_cli.runtime import memory
from boundtv_cli.workflows.inputs.constraints import read_constraints, refuse_contradiction
from boundtv_cli.workflows.inputs.data_sets import (
    check_agreement,
    check_gauges,
    read_set,
    warn_if_sigma_missing,
    with_noise,
    with_region,
)
from boundtv_cli.workflows.inputs.earth import with_earth
from boundtv_cli.workflows.inputs.models import count_gaps, read_model
from boundtv_cli.workflows.inputs.several import for_each, read_reservoirs
from boundtv_cli.workflows.inputs.timeline import on_timeline
from boundtv_cli.workflows.settings import inversion_settings


def read_inputs(config: Config, models: Sequence[GridFile] = ()) -> InversionInputs:
    """Read and check the reservoirs, the data sets, the constraints and the priors.

    No operator is built yet. With each reservoir's model to predict from, a data file may hold
    places only.
    """
    findings.accept(config.output.accept)
    need_values = not models
    if not config.observations:
        raise InputError(f"{config.source}: observations is missing. Name at least one data file.")
    reservoirs, count = read_reservoirs(config), len(config.observations)
    sets = tuple(read_set(config, index, reservoirs, need_values) for index in range(count))
    reservoirs = with_earth(config, reservoirs, sets)
    sets = tuple(with_region(config, index, data, reservoirs) for index, data in enumerate(sets))
    check_gauges(config, reservoirs, sets)
    check_agreement(config, [data.observations for data in sets])
    time, sets = on_timeline(config, reservoirs, sets, models)
    inputs = InversionInputs(
        reservoir=reservoirs[0],
        others=tuple(map(OtherReservoir, reservoirs[1:])),
        sets=sets,
        inversion=inversion_settings(config),
        accuracy=Accuracy.for_tolerance(config.inversion.tolerance, config.inversion.operator),
        time=time,
        watched=config.time.points,
    )
    sets = tuple(with_noise(config, inputs, index) for index in range(count))
    inputs = replace(inputs, sets=sets)
    if need_values:
        warn_if_sigma_missing(sets)
    cure = "Use fewer cells, or crop or average the data."
    if config.inversion.operator == "dense":
        cure = "Leave inversion.operator at auto, so that no matrix is built."
    values = sum(data.observations.value.size for data in sets)
    cause = f"{sum(part.space.size for part in inputs.apart()):,} unknowns and {values:,} values"
    memory.check(memory_needed(inputs, config), config.source, cause, cure)
    read = partial(_with_knowledge, with_prior=need_values or not time.has_rates)
    return inputs.with_reservoirs(for_each(config, read, inputs.apart()))


def _with_knowledge(config: Config, inputs: InversionInputs, with_prior: bool) -> InversionInputs:
    """One reservoir's inputs with its constraints and its prior."""
    constraints = read_constraints(config, inputs.space)
    prior = _read_prior(config, inputs) if with_prior else None
    refuse_contradiction(config, inputs.space, constraints)
    return replace(inputs, constraints=constraints, prior=prior)


def _read_prior(config: Config, inputs: InversionInputs) -> Array | None:
    """The config's prior in the model's shape, 0 wherever the model is absent; or else None."""
    if config.prior is None:
        return None
    prior, inside = read_model(config, inputs, config.prior), inputs.reservoir.inside
    if gaps := count_gaps(prior, inputs.reservoir):
        raise InputError(
            f"{config.prior.file}: the prior has no value at {gaps:,} of the reservoir's cells. "
            "Fill them, or leave them out with reservoir.mask or reservoir.outline."
        )
    prior = np.where(inside, prior, 0.0)
    if inputs.time.has_rates and not np.ptp(prior, axis=0).any():  # one map: the whole change
        prior = np.multiply.outer(inputs.time.progress, prior[0])
    if inputs.time.starts_at_zero and np.ptp(prior, axis=0).any():
        prior = prior - prior[0]  # a prior that changes with time counts from the first date too
    return np.where(inputs.space.absent(), 0.0, prior)


def memory_needed(inputs: InversionInputs, config: Config) -> float:
    """An estimate of the peak memory of an inversion, in bytes."""
    parts, stations = inputs.apart(), []
    unknowns = sum(part.space.size for part in parts)
    total = memory.BASE + memory.PER_CELL * unknowns
    per_value = memory.PER_DATED_VALUE if inputs.time.has_rates else memory.PER_VALUE
    for data in inputs.sets:
        rows = Rows.of(data.observations, inputs.time)
        total += per_value * len(rows.point)
        if data.kind.is_motion:
            stations.append(rows.stations)
        if data.correlated:  # three matrices of doubles, for the values of a date and a component
            group = rows.date_index * len(data.observations.components) + rows.component
            total += 3 * 8 * float(np.bincount(group).max()) ** 2
    total += sum(operator_bytes(part.reservoir.grid, stations, inputs.accuracy) for part in parts)
    if config.uncertainty:  # some maps of the model, and a few arrays of samples by coarse cells
        total += 200 * unknowns + min(6e8, 4e4 * unknowns)
    return total
