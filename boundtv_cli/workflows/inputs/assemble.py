"""Reading everything that a config names into the inputs of an inversion."""

from dataclasses import replace

import numpy as np

from boundtv_cli.config.schema import Config
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.problem.forward.response import Accuracy, operator_bytes
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.rows import Rows
from boundtv_cli.runtime import memory
from boundtv_cli.workflows.inputs.constraints import read_constraints, refuse_contradiction
from boundtv_cli.workflows.inputs.data_sets import (
    build_timeline,
    check_agreement,
    check_gauges,
    read_set,
    warn_if_sigma_missing,
)
from boundtv_cli.workflows.inputs.geometry import geometry_of
from boundtv_cli.workflows.inputs.models import read_model
from boundtv_cli.workflows.inputs.reservoir import read_reservoir
from boundtv_cli.workflows.settings import inversion_settings


def read_inputs(config: Config, *, need_values: bool = True) -> InversionInputs:
    """Everything read and checked, with nothing large allocated yet."""
    if not config.observations:
        raise InputError(f"{config.source}: observations is missing. Name at least one data file.")
    reservoir = read_reservoir(config)
    geometry, count = geometry_of(reservoir), len(config.observations)
    sets = tuple(read_set(config, index, geometry, need_values) for index in range(count))
    check_gauges(config, reservoir, sets)
    check_agreement(config, [data.observations for data in sets])
    if need_values:
        warn_if_sigma_missing(sets)
    inputs = InversionInputs(
        reservoir=reservoir,
        sets=sets,
        inversion=inversion_settings(config),
        accuracy=Accuracy.for_tolerance(config.inversion.tolerance, config.inversion.operator),
        time=build_timeline(config, sets),
        watched=config.time.points,
    )
    cure = "Use fewer cells, or crop or average the data."
    if config.inversion.operator == "dense":
        cure = "Leave inversion.operator at auto, so that no matrix is built."
    values = sum(data.observations.value.size for data in sets)
    cause = f"{inputs.space.size:,} unknowns and {values:,} values"
    memory.check(memory_needed(inputs, config), config.source, cause, cure)

    constraints = read_constraints(config, inputs.space)
    prior = _read_prior(config, inputs)
    refuse_contradiction(config, inputs.space, constraints)
    return replace(inputs, constraints=constraints, prior=prior)


def _read_prior(config: Config, inputs: InversionInputs) -> Array | None:
    if config.prior is None:
        return None
    prior, inside = (
        read_model(config, inputs, config.prior),
        inputs.reservoir.inside,
    )
    if gaps := int(np.sum(~np.isfinite(prior) & inside)):
        raise InputError(
            f"{config.prior.file}: the prior has no value at {gaps:,} of the reservoir's cells. "
            "Fill them, or leave them out with reservoir.mask or reservoir.outline."
        )
    prior = np.where(inside, prior, 0.0)
    if inputs.time.starts_at_zero:  # so a series of priors must count from the first date too
        prior = prior - prior[0] if np.ptp(prior, axis=0).any() else prior
        prior[0] = 0
    return prior


def memory_needed(inputs: InversionInputs, config: Config) -> float:
    """About the peak bytes of an inversion."""
    cells = inputs.space.size
    total = memory.BASE + memory.PER_CELL * cells
    every = [Rows.of(data.observations, inputs.time) for data in inputs.sets]
    total += operator_bytes(
        inputs.reservoir.grid,
        [
            rows.stations
            for data, rows in zip(inputs.sets, every, strict=True)
            if data.kind.is_motion
        ],
        inputs.accuracy,
    )
    for data, rows in zip(inputs.sets, every, strict=True):
        total += memory.PER_VALUE * len(rows.point)
        if data.correlated:
            total += 24 * float(np.bincount(rows.date_index * 3 + rows.component).max()) ** 2
    # The ranges keep some maps of the model, and a few arrays of samples by coarse cells.
    return total + (200 * cells + min(6e8, 4e4 * cells) if config.uncertainty else 0)
