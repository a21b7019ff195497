"""Reading the sets of observations with their noise, and checking that they belong together."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from boundtv_cli.config.schema import Config
from boundtv_cli.core import findings
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.kinds import KINDS
from boundtv_cli.core.observations import Observations
from boundtv_cli.problem.dataset import HUBER_SIGMAS, DataSet
from boundtv_cli.problem.forward.gauges import RegionMean, gauge_cells
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.noise import Exponential
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.problem.series_table import without_gaps
from boundtv_cli.readers.geometry import ReservoirGeometry
from boundtv_cli.readers.load import read_observations
from boundtv_cli.study.noise_estimate import LEAST_VALUES, estimate_noise, with_estimate
from boundtv_cli.workflows.appraisal import read_regions
from boundtv_cli.workflows.inputs.geometry import geometry_of
from boundtv_cli.workflows.inputs.several import for_each

MOST_CORRELATED = 15000  # points under one covariance, whose matrix then takes 1.8 GB
LEAST_QUIET = 30  # points from which three parameters of the noise are estimated; a judgement


def read_set(
    config: Config, index: int, reservoirs: Sequence[Reservoir], need_values: bool
) -> DataSet:
    """Read the set `observations.<index>`. Without `need_values`, its file may hold places only."""
    spec, rates = config.observations[index], config.time.model == "rates"
    own = config.index_of(spec.reservoir)
    is_gauge = KINDS[spec.kind].is_gauge if spec.kind else spec.reservoir is not None
    geometry = geometry_of(reservoirs[own]) if is_gauge else geometry_of(*reservoirs)
    with findings.of_reservoir(own, config.names[own], shared=True):
        found = read_observations(spec, geometry, index, need_values=need_values, rates=rates)
    if spec.reservoir is not None and KINDS[found.kind].is_motion:
        raise InputError(
            f"{config.source}: observations.{index}.reservoir is for gauges, since every reservoir "
            "moves the ground. Remove it, or set kind: pressure."
        )
    return DataSet(
        found,
        spec.nuisance,
        correlation=_correlation(config, index, geometry, found),
        estimate_sigma=spec.sigma == "auto",
        threshold=HUBER_SIGMAS if spec.misfit == "huber" else math.inf,
        reservoir=own,
    )


def _correlation(
    config: Config, index: int, geometry: ReservoirGeometry, observations: Observations
) -> Exponential | None:
    """The set's exponential covariance, if it is stated or is that of a quiet area."""
    spec = config.observations[index]
    stated, where = spec.covariance, f"{config.source}: observations.{index}.covariance"
    if stated is None:
        return None
    count = len(observations.x)
    if observations.date is not None:  # each date has a covariance of its own
        count = int(np.unique(observations.date, return_counts=True)[1].max())
    if count > MOST_CORRELATED:
        raise InputError(
            f"{where}: {count:,} points are more than the {MOST_CORRELATED:,} that a covariance "
            "takes. Thin them with average, or crop them."
        )
    if stated == "auto" or stated.file is not None:
        return None
    if stated.quiet is not None:
        area, dates_in_a_value = replace(spec, crop=stated.quiet), 1
        if config.time.model == "rates" and observations.date is not None:
            # Rates need one date's noise, and a change since the reference date holds two.
            area, dates_in_a_value = replace(area, series=True, nuisance="none"), 2
        with findings.withheld():  # read again, since the quiet area may lie outside the crop
            quiet = read_observations(area, geometry, index)
        quiet = replace(quiet, value=quiet.value / math.sqrt(dates_in_a_value))
        return _estimate_correlation(quiet, where)
    assert stated.sigma is not None and stated.range is not None
    nugget = None if stated.nugget is None else stated.nugget * observations.unit_factor
    return Exponential(stated.sigma * observations.unit_factor, stated.range, nugget)


def _estimate_correlation(quiet: Observations, where: str) -> Exponential:
    """Fit a covariance to the last component of a quiet area's values, at their last date."""
    keep = ~np.isnan(quiet.value[:, -1])
    if quiet.date is not None:
        keep &= quiet.date == quiet.date.max()
    x, y, values = quiet.x[keep], quiet.y[keep], quiet.value[keep, -1]
    if len(x) < LEAST_QUIET or not np.ptp(values) or not np.ptp(x) + np.ptp(y):
        raise InputError(
            f"{where}.quiet holds {len(x)} points, and at least {LEAST_QUIET} with differing "
            "values are needed to estimate the noise. Widen it."
        )
    return Exponential.estimate(x, y, values)


def with_noise(config: Config, inputs: InversionInputs, index: int) -> DataSet:
    """A set with its noise estimated if the config asks for that, and then without its gaps."""
    data, where = inputs.sets[index], f"{config.source}: observations.{index}.covariance"
    if config.observations[index].covariance == "auto" and not data.is_blank:
        if data.kind.is_gauge:
            raise InputError(f"{where}: auto is for motion of the ground. Give gauges a sigma.")
        if (found := estimate_noise(inputs, data)) is None:
            raise InputError(
                f"{where}: auto needs {LEAST_VALUES} noisy values at several places, and in a "
                "series, stations that recur from one date to the next. Give sigma instead."
            )
        data = with_estimate(data, found)
    may_fill = data.kind.is_motion and (inputs.time.has_rates or data.noise_estimated)
    return without_gaps(data) if may_fill and data.correlation else data


def check_agreement(config: Config, sets: Sequence[Observations]) -> None:
    """Raise if only some of the sets are velocities, or only some have dates."""

    def refuse_mixture(flags: list[bool], has: str, lacks: str, cure: str) -> None:
        if any(flags) and not all(flags):
            one, other = sets[flags.index(True)].name, sets[flags.index(False)].name
            raise InputError(
                f"{config.source}: {one} holds {has}, but {other} holds {lacks}. {cure}"
            )

    refuse_mixture(
        [observations.per_year for observations in sets],
        has="velocities",
        lacks="displacements",
        cure="Give the velocities dates: [first, last], the span of the displacements, to make "
        "them the motion over it; or correct a unit that is wrong.",
    )
    refuse_mixture(
        [observations.date is not None for observations in sets],
        has="a time series",
        lacks="no dates",
        cure="Give it a date column (and series: true, if that holds one date), or take one "
        "interval of the series with dates.",
    )


def with_region(
    config: Config, index: int, data: DataSet, reservoirs: Sequence[Reservoir]
) -> DataSet:
    """The set with the weights of the region whose means it holds, if it names one."""
    name, own = data.observations.region, data.reservoir
    if name is None:
        return data
    with findings.of_reservoir(own, config.names[own]):
        with findings.withheld():  # they are read again for the report
            regions = read_regions(config.apart()[own], reservoirs[own])
        named = {region.name: region.cells for region in regions}
        if name not in named:
            raise InputError(
                f"{config.source}: observations.{index}.region is {name!r}, which is not "
                f"among the regions ({', '.join(named) or 'there are none'}). Add it to regions."
            )
    return replace(data, region=RegionMean.of(reservoirs[own], named[name]))


def check_gauges(config: Config, reservoirs: Sequence[Reservoir], sets: Sequence[DataSet]) -> None:
    """Raise unless a set is of motion, and each gauge stands in a reservoir that has a rock."""
    if not any(data.kind.is_motion for data in sets):
        raise InputError(
            f"{config.source}: observations.0 is of kind: {sets[0].observations.kind}, and no set "
            "measures the ground's motion. Add one."
        )
    for_each(config, partial(_check_own_gauges, sets=sets), reservoirs, range(len(reservoirs)))


def _check_own_gauges(
    config: Config, reservoir: Reservoir, own: int, sets: Sequence[DataSet]
) -> None:
    gauges = [(n, data) for n, data in enumerate(sets) if data.kind.is_gauge and data.senses(own)]
    forecast = all(data.is_blank for data in sets)  # it takes a stored result's calibration
    if not (gauges or forecast) and config.reservoir.rock and config.reservoir.rock.calibrate:
        raise InputError(
            f"{config.source}: reservoir.rock.calibrate needs pressure gauges. Add a set with "
            "kind: pressure, or remove it."
        )
    for index, data in gauges:
        observations = data.observations
        subject = f"{config.source}: observations.{index} is of kind: {observations.kind}"
        if not reservoir.has_rock:
            raise InputError(
                f"{subject}, so the model must be a pressure too. Give reservoir.rock."
            )
        if data.estimate_sigma:
            raise InputError(
                f"{subject}, whose noise cannot be told from the fit. Give sigma as a number."
            )
        if observations.reference is not None:
            raise InputError(f"{subject}, which has no reference station. Remove reference.")
        outside = gauge_cells(reservoir, observations.x, observations.y) < 0
        if outside.any() and data.region is None:
            at = int(outside.argmax())
            raise InputError(
                f"{observations.files[0]}, data row {observations.row[at] + 1}: the gauge at x = "
                f"{observations.x[at]:.10g}, y = {observations.y[at]:.10g} is in no cell of the "
                f"reservoir. Correct its place, or leave it out with observations.{index}.crop."
            )


def warn_if_sigma_missing(sets: Sequence[DataSet]) -> None:
    """Warn of a set that has no sigma, where that decides how it is weighed against another."""
    units = {data.kind.measurand.unit for data in sets}
    weighted = [data.noise_known for data in sets]
    for index, data in enumerate(sets):
        if not weighted[index] and (any(weighted) or len(units) > 1):
            unit = data.kind.measurand.unit.name
            with findings.concerning(index):
                findings.warn(
                    "assumed-sigma",
                    f"{data.observations.name} has no sigma, so it is weighed against the other "
                    f"sets as if its noise were 1 {unit}. Set observations.{index}.sigma"
                    f"{'' if data.kind.is_gauge else ', to a number or to auto'}.",
                )
