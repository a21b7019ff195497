"""Reading the sets of observations with their noise, and checking that they belong together."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from boundtv_cli.config.schema import Config
from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.observations import Observations
from boundtv_cli.problem.dataset import HUBER_SIGMAS, DataSet
from boundtv_cli.problem.forward.gauges import gauge_cells
from boundtv_cli.problem.noise import Exponential
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.problem.timeline import Timeline
from boundtv_cli.readers.geometry import ReservoirGeometry
from boundtv_cli.readers.load import read_observations

MOST_CORRELATED = 15000  # points under one covariance, whose matrix then takes 1.8 GB
LEAST_QUIET = 30  # points from which three parameters of the noise are estimated; a judgement
MANY_GAUGE_DATES = 50  # dates that gauges may add to a series without a warning; a judgement


def read_set(config: Config, index: int, geometry: ReservoirGeometry, need_values: bool) -> DataSet:
    """The set `observations.<index>`. Without `need_values`, its file may hold places only."""
    spec = config.observations[index]
    observations = read_observations(spec, geometry, index, need_values=need_values)
    threshold = HUBER_SIGMAS if spec.misfit == "huber" else math.inf
    data = DataSet(
        observations, spec.nuisance, estimate_sigma=spec.sigma == "auto", threshold=threshold
    )
    stated = spec.covariance
    if stated is None:
        return data
    where = f"{config.source}: observations.{index}.covariance"
    count = (
        len(observations.x)
        if observations.date is None
        else int(np.unique(observations.date, return_counts=True)[1].max())
    )
    if count > MOST_CORRELATED:
        raise InputError(
            f"{where}: {count:,} points are more than the {MOST_CORRELATED:,} that a covariance "
            "takes. Thin them with average, or crop them."
        )
    if stated.file is not None:
        return data
    if stated.quiet is None:
        assert stated.sigma is not None and stated.range is not None
        nugget = None if stated.nugget is None else stated.nugget * observations.unit_factor
        return replace(
            data,
            correlation=Exponential(stated.sigma * observations.unit_factor, stated.range, nugget),
        )

    # The quiet area may well lie outside the crop.
    with findings.withheld():
        quiet = read_observations(replace(spec, crop=stated.quiet), geometry, index)
    keep = ~np.isnan(quiet.value[:, -1]) & (
        True if quiet.date is None else quiet.date == quiet.date.max()
    )
    x, y, values = quiet.x[keep], quiet.y[keep], quiet.value[keep, -1]
    if len(x) < LEAST_QUIET or not np.ptp(values) or not np.ptp(x) + np.ptp(y):
        raise InputError(
            f"{where}.quiet holds {len(x)} points, and at least {LEAST_QUIET} with differing "
            "values are needed to estimate the noise. Widen it."
        )
    return replace(data, correlation=Exponential.estimate(x, y, values))


def check_agreement(config: Config, sets: list[Observations]) -> None:
    """Raise if only some of the sets are velocities, or only some have dates."""
    for flags, has, lacks, cure in (
        (
            [observations.per_year for observations in sets],
            "velocities",
            "displacements",
            "Give the velocities dates: [first, last], the span of the displacements, to make "
            "them the motion over it; or correct a unit that is wrong.",
        ),
        (
            [observations.date is not None for observations in sets],
            "a time series",
            "no dates",
            "Give it a date column (and series: true, if that holds one date), or take one "
            "interval of the series with dates.",
        ),
    ):
        if any(flags) and not all(flags):
            one, other = sets[flags.index(True)].name, sets[flags.index(False)].name
            raise InputError(
                f"{config.source}: {one} holds {has}, but {other} holds {lacks}. {cure}"
            )


def check_gauges(config: Config, reservoir: Reservoir, sets: Sequence[DataSet]) -> None:
    """Raise unless every gauge stands in a reservoir whose model is a pressure."""
    gauges = [(index, data) for index, data in enumerate(sets) if data.kind.is_gauge]
    if not gauges and config.reservoir.rock and config.reservoir.rock.calibrate:
        raise InputError(
            f"{config.source}: reservoir.rock.calibrate needs pressure gauges. Add a set with "
            "kind: pressure, or remove it."
        )
    for index, data in gauges:
        observations, where = data.observations, f"{config.source}: observations.{index}"
        for wrong, complaint in (
            (not reservoir.has_rock, "so the model must be a pressure too. Give reservoir.rock"),
            (len(gauges) == len(sets), "and no set measures the ground's motion. Add one"),
            (
                data.estimate_sigma,
                "whose noise cannot be told from the fit. Give sigma as a number",
            ),
            (
                observations.reference is not None,
                "which has no reference station. Remove reference",
            ),
        ):
            if wrong:
                raise InputError(f"{where} is of kind: pressure, {complaint}.")
        if (outside := gauge_cells(reservoir, observations.x, observations.y) < 0).any():
            at = int(outside.argmax())
            raise InputError(
                f"{observations.files[0]}, data row {observations.row[at] + 1}: the gauge at x = "
                f"{observations.x[at]:.10g}, y = {observations.y[at]:.10g} is in no cell of the "
                f"reservoir. Correct its place, or leave it out with observations.{index}.crop."
            )


def warn_if_sigma_missing(sets: Sequence[DataSet]) -> None:
    """Warn of a set that has no sigma, where that decides how it is weighed against another."""
    units = {data.kind.measurand.unit for data in sets}
    weighted = [data.noise_stated or data.estimate_sigma for data in sets]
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


def build_timeline(config: Config, sets: Sequence[DataSet]) -> Timeline:
    """Every date of every set, and whether the model is held at 0 on the first.

    It is held there if no set says what the model was at that date, so that only its changes are
    known. Gauges say so only if they read more than their noise by the first survey.
    """
    undated = Timeline(weight=config.time.weight, direction=config.time.direction)
    dated = [(data, data.observations.date) for data in sets if data.observations.date is not None]
    if not dated:
        return undated

    def dates_of(gauges: tuple[bool, ...]) -> Array:
        chosen = [
            (data.observations.reference_date, at)
            for data, at in dated
            if data.kind.is_gauge in gauges
        ]
        since = np.array([date for date, _ in chosen if date is not None], dtype="datetime64[D]")
        return np.unique(np.concatenate([since, *(at for _, at in chosen)]))

    dates, surveyed = dates_of((False, True)), dates_of((False,))
    if len(dates) - len(surveyed) > max(MANY_GAUGE_DATES, len(surveyed)):
        findings.warn(
            "many-dates",
            f"The gauges add {len(dates) - len(surveyed):,} dates to the {len(surveyed):,} of the "
            "surveys, and the model is solved at each. Keep the readings nearest to the surveys.",
        )

    def relative(data: DataSet, at: Array) -> bool:
        observations = data.observations
        if observations.reference_date is not None or data.nuisance == "station":
            return True
        early = at <= surveyed[0]
        return data.kind.is_gauge and bool(
            np.all(np.abs(observations.value[early]) <= 3 * data.sigma[early])
        )

    unmeasured = dates[0] < min(at.min() for _, at in dated)
    starts_at_zero = bool(unmeasured or all(relative(*pair) for pair in dated))
    return replace(undated, dates=dates, starts_at_zero=starts_at_zero)
