"""The model's time axis, from the dates of the sets and the config's `time`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from boundtv_cli.config.schema import Config, GridFile
from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.problem.dataset import DataSet
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.problem.timeline import Timeline
from boundtv_cli.workflows.inputs.fields import stored_result
from boundtv_cli.workflows.inputs.models import read_history
from boundtv_cli.workflows.inputs.several import for_each

MANY_GAUGE_DATES = 50  # dates that gauges may add to a series without a warning; a judgement
NOISE_SIGMAS = 3.0  # a gauge's reading within this many sigmas of 0 is no change; a judgement
LATE_START = 10  # times its later changes, that a late well's first reading may be; a judgement
# `intervals: auto` takes the surveys' own intervals up to the first number, and otherwise the
# second number of equal ones. On random series the error hardly changes from 8 to 16.
FEW_INTERVALS, USUAL_INTERVALS = 16, 12
MOST_INTERVALS = 200  # a stated limit; the projection onto the bounds costs their square


def on_timeline(
    config: Config,
    reservoirs: Sequence[Reservoir],
    sets: Sequence[DataSet],
    models: Sequence[GridFile] = (),
) -> tuple[Timeline, tuple[DataSet, ...]]:
    """The models' time axis, and the sets as it takes them. They must all have dates, or none.

    `models` has each reservoir's file, if the models are given and not to be found.
    """
    time = Timeline(weight=config.time.weight, direction=config.time.direction)
    surveys = _all_dates([data for data in sets if data.kind.is_motion])
    rates, creeps = config.time.model == "rates", any(one.law.creep for one in reservoirs)
    cure = "Read dated observations with series: true"
    for_each(config, partial(check_creep, dates=surveys, cure=cure), reservoirs)
    if models and len(surveys) and (rates or creeps):
        histories = for_each(config, partial(_history_dates, surveys=surveys), reservoirs, models)
        return _along_history(time, np.unique(np.concatenate(histories)), sets, rates=rates)
    if not rates:
        for_each(config, _refuse_creep, reservoirs)
    if models or not rates:
        return _with_every_date(time, sets, surveys), tuple(sets)
    if len(surveys) < 2:
        raise InputError(
            f"{config.source}: time.model: rates needs a series of two or more dates. Set "
            "observations.0.series: true to read every date of the file, or remove time.model."
        )
    for_each(config, partial(_check_start_at_zero, first=surveys[0]), reservoirs)
    ends = _interval_ends(config, surveys)
    time = replace(time, dates=ends, starts_at_zero=True, surveys=surveys)
    return time, tuple(_under_rates(data, surveys) for data in sets)


def _history_dates(config: Config, reservoir: Reservoir, model: GridFile, surveys: Array) -> Array:
    with findings.withheld():  # it is read again for its values
        history = read_history(config, reservoir, model)[0]
    if not reservoir.law.linear and stored_result(model, "rate") is None:
        return np.union1d(history, surveys.clip(history[0]))  # φ is exact at these only
    return history


def _refuse_creep(config: Config, reservoir: Reservoir) -> None:
    if reservoir.law.creep is not None:
        raise InputError(
            f"{config.source}: reservoir.rock.creep can be inverted only for rates. Set "
            "time.model: rates."
        )


def _check_start_at_zero(config: Config, reservoir: Reservoir, first: np.datetime64) -> None:
    lower, upper = reservoir.bounds()
    if np.any(lower > 0) or np.any(upper < 0):
        raise InputError(
            f"{config.source}: under time.model: rates the model is the change since {first}, "
            "and so starts at 0. The bounds must allow 0 in every cell."
        )


def check_creep(config: Config, reservoir: Reservoir, dates: Array | None, cure: str) -> None:
    """Raise if the rock creeps, and the surveys have no dates or begin before its `since`."""
    creep, where = reservoir.law.creep, f"{config.source}: reservoir.rock.creep"
    if creep is None:
        return
    if dates is None or not len(dates):
        raise InputError(f"{where} needs a time series. {cure}, or remove creep.")
    if creep.since is not None and creep.since > dates[0]:
        raise InputError(
            f"{where}.since is {creep.since}, after the first survey, on {dates[0]}. Give the date "
            "on which production began, or remove since if the rock was at rest until the survey."
        )


def _along_history(
    time: Timeline, history: Array, sets: Sequence[DataSet], *, rates: bool
) -> tuple[Timeline, tuple[DataSet, ...]]:
    """The time axis of a given history: its own dates, as far as the sets' last.

    Under `rates`, measured sets are taken as an inversion takes them. A list of places without
    values has no nuisance terms, and counts from its reference date or else from the first date.
    """
    surveys = _all_dates([data for data in sets if data.kind.is_motion and not data.is_blank])

    def prepared(data: DataSet) -> DataSet:
        observations, reference = data.observations, data.observations.reference_date
        if data.is_blank:
            period = (history[0] if reference is None else reference, _all_dates([data])[-1])
            return replace(data, observations=replace(observations, period=period), nuisance="none")
        if not (rates and len(surveys) > 1):
            return data
        if reference is None and history[0] < surveys[0]:
            data = replace(data, observations=replace(observations, reference_date=surveys[0]))
        return _under_rates(data, surveys)

    sets = tuple(map(prepared, sets))
    dates = _all_dates(sets)
    first, last = min(dates[0], history[0]), max(dates[-1], history[0] + 1)
    ends = np.union1d(history[history < last], [first, last])
    unsurveyed = ends[(ends < surveys[0]) | (ends > surveys[-1])] if len(surveys) else ends
    reported = np.union1d(_all_dates([data for data in sets if data.kind.is_motion]), unsurveyed)
    return replace(time, dates=ends, starts_at_zero=True, surveys=reported), sets


def _under_rates(data: DataSet, surveys: Array) -> DataSet:
    return _with_noisy_datums(data) if data.kind.is_motion else _within_surveys(data, surveys)


def _interval_ends(config: Config, surveys: Array) -> Array:
    """The dates at which the intervals begin and end, to the day."""
    asked = config.time.intervals or "auto"
    first, last = surveys[[0, -1]]
    where, days = f"{config.source}: time.intervals", int((last - first).astype(int))
    if asked == "auto" and len(surveys) <= FEW_INTERVALS + 1:
        return surveys
    if isinstance(asked, tuple):
        ends = np.unique([first, *np.array(asked, "datetime64[D]"), last])
        if ends[0] < first or ends[-1] > last:
            raise InputError(
                f"{where} holds {ends[0] if ends[0] < first else ends[-1]}, but the surveys run "
                f"from {first} to {last}. List only dates between those."
            )
        count = len(ends) - 1
    else:
        count = USUAL_INTERVALS if asked == "auto" else asked
    if count > min(days, MOST_INTERVALS):
        raise InputError(
            f"{where} gives {count:,} intervals, and these surveys take at most "
            f"{min(days, MOST_INTERVALS)}. A dozen are usually enough."
        )
    if isinstance(asked, tuple):
        return ends
    return np.asarray(first + np.linspace(0, days, count + 1).round().astype(int))


def _with_noisy_datums(data: DataSet) -> DataSet:
    """A series of motion, with the noise of its reference date allowed for.

    That noise is in every value of a station. It is the same as an unknown constant for the
    station, with a reading of 0 on the reference date that is as noisy as any other. Where the file
    has no such readings, the stations of its first date get them; a later one may count from later.
    """
    observations, reference = data.observations, data.observations.reference_date
    assert observations.date is not None
    if data.free_datums or np.any(observations.date == reference):
        return replace(data, noisy_datums=not data.free_datums)
    count = len(observations.x)
    firsts = np.flatnonzero(observations.date == observations.date.min())
    data = data.take(np.concatenate([np.arange(count), firsts]))
    note = f"{len(firsts):,} readings of 0 were added on {reference}, to allow for its noise"
    observations = replace(data.observations, added=len(firsts), notes=(*observations.notes, note))
    assert observations.date is not None
    observations.date[count:] = reference
    observations.value[count:] *= 0  # a missing component stays NaN
    return replace(data, observations=observations, noisy_datums=True)


def _within_surveys(data: DataSet, surveys: Array) -> DataSet:
    """A set of gauges without its readings from before the first survey and after the last."""
    observations = data.observations
    assert observations.date is not None
    first, last = surveys[[0, -1]]
    kept = (observations.date >= first) & (observations.date <= last)
    reference, span = observations.reference_date, f"the surveys' span, {first} to {last}"
    wells = np.arange(len(kept)) if observations.station is None else observations.station
    if not kept.any():
        raise InputError(f"{observations.files[0]}: all its readings lie outside {span}.")
    if not (reference is None or data.free_datums or first <= reference <= last):
        raise InputError(
            f"{observations.files[0]}: its readings count from {reference}, outside {span}, so "
            "the pressures at its start are unknown. Set nuisance: station, which fits them."
        )
    if data.free_datums and np.bincount(wells[kept]).max() < 2 and observations.value.any():
        raise InputError(
            f"{observations.files[0]}: no well is read twice within {span}, so nuisance: station "
            "would explain any readings. Use offset or ramp, if the wells share a first pressure."
        )
    if reference is None and data.nuisance == "none":
        _warn_if_zero_elsewhere(data, wells, first)
    if kept.all():
        return data
    dropped = observations.dropped | {"outside the surveys' span": int(np.sum(~kept))}
    return replace(data, observations=replace(observations, dropped=dropped)).take(kept)


def _warn_if_zero_elsewhere(data: DataSet, wells: Array, first: np.datetime64) -> None:
    """Warn if most wells' changes seem to count from another date than the first survey's."""
    observations, doubts = data.observations, []
    assert observations.date is not None
    all_days = (observations.date - first).astype(float)
    for well in np.unique(wells):
        own = np.flatnonzero(wells == well)[np.argsort(all_days[wells == well])]
        days, values = all_days[own], observations.value[own, 0]
        start, noise = abs(np.interp(0, days, values)), NOISE_SIGMAS * data.sigma[own[0], 0]
        if values[0] == 0 and values.any():
            doubts.append(days[0] > 0 or start > noise)
        elif len(own) > 1:  # a well that is first read later may have changed by then
            doubts.append(start > noise + np.ptp(values) * (LATE_START if days[0] > 0 else 0.5))
    # The reader has judged whether values that are all positive are absolute.
    if 2 * sum(doubts) > len(doubts) and observations.value.min() <= 0:
        findings.warn(
            "unknown-datum",
            f"{observations.name}: its values were read as changes since the first survey, "
            f"{first}, but seem to count from another date. Give that set nuisance: station.",
        )


def _with_every_date(time: Timeline, sets: Sequence[DataSet], surveys: Array) -> Timeline:
    """The time axis that holds every date of every set.

    The model is held at 0 on the first date if no set says what it was then, so that only its
    changes are known.
    """
    measured = [data.observations.date for data in sets if data.observations.date is not None]
    if not measured:
        return time
    dates = _all_dates(sets)
    added = len(dates) - len(surveys)
    if added > max(MANY_GAUGE_DATES, len(surveys)):
        findings.warn(
            "many-dates",
            f"The gauges add {added:,} dates to the {len(surveys):,} of the surveys, and the "
            "model is solved at each. Set time.model: rates, under which they add none.",
        )
    only_a_reference = bool(dates[0] < min(own.min() for own in measured))
    starts_at_zero = only_a_reference or all(_gives_changes_only(d, surveys[0]) for d in sets)
    return replace(time, dates=dates, starts_at_zero=starts_at_zero)


def _all_dates(sets: Sequence[DataSet]) -> Array:
    """The sets' dates of measurement and of reference, ascending and each once."""
    dates = [np.empty(0, "datetime64[D]")]
    for data in sets:
        if data.observations.date is not None:
            dates.append(data.observations.date)
        if data.observations.reference_date is not None:
            dates.append(np.array([data.observations.reference_date], "datetime64[D]"))
    return np.unique(np.concatenate(dates))


def _gives_changes_only(data: DataSet, first_survey: np.datetime64) -> bool:
    """Whether a dated set leaves the model's value at the first date open.

    Gauges do so if they read no more than their noise up to the first survey.
    """
    observations = data.observations
    if observations.reference_date is not None or data.nuisance == "station":
        return True
    if not data.kind.is_gauge:
        return False
    assert observations.date is not None
    early = observations.date <= first_survey
    return bool(np.all(np.abs(observations.value[early]) <= NOISE_SIGMAS * data.sigma[early]))
