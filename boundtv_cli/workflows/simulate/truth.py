"""The true model of a simulation: compartments painted on the cells, and perhaps smoothed."""

import datetime

import numpy as np

from boundtv_cli.config.schema import Compartment, Config
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.problem.model_space import ModelSpace
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.problem.timeline import Timeline

# The default truths: places as shares of the reservoir's extent, then a share of the peak.
PROFILE_BLOCKS = (
    (0.10, 0.25, 0.6),
    (0.25, 0.35, 1.0),
    (0.50, 0.60, 0.8),
    (0.70, 0.80, 0.3),
    (0.80, 0.90, 0.7),
)
MAP_BLOCKS = (
    ((0.15, 0.45), (0.20, 0.75), 1.0),
    ((0.45, 0.80), (0.50, 0.85), 0.6),
    ((0.60, 0.85), (0.15, 0.35), 0.35),
)


def true_timeline(config: Config, dates: Array | None, *, creeps: bool) -> Timeline:
    """The dates of all the surveys.

    Under rates or creep it also has those at which a rate changes, and the model counts from
    the first date, as its inversion will.
    """
    if dates is None:
        return Timeline()
    section, rates = config.simulate, config.time.model == "rates" or creeps
    more = [date for survey in section.surveys for date in survey.dates or ()]
    for part in section.compartments if rates else ():
        more += [date for date in (part.start, part.stop) if date]
        if part.stop and part.stop == part.start:  # a step takes a day
            more.append(part.stop - datetime.timedelta(1))
    within = np.clip(np.array(more, "datetime64[D]"), dates[0], dates[-1])
    return Timeline(dates=np.union1d(dates, within), starts_at_zero=rates)


def true_model(config: Config, space: ModelSpace) -> Array:
    """A reservoir's compartments painted on its cells in order, at each date if there are any."""
    reservoir, model = space.reservoir, space.by_date(np.zeros(space.shape))
    stated = config.simulate.compartments
    for index, part in enumerate(stated or _default_compartments(reservoir)):
        if config.index_of(part.reservoir) != config.index_of(reservoir.name):
            continue
        region = reservoir.inside.copy()
        for span, place in zip((part.x, part.y), reservoir.grid.points, strict=False):
            if span is not None:
                region &= (place >= span[0]) & (place < span[1])
        if part.polygon is not None:
            region &= reservoir.within([[np.array(part.polygon)]])
        if not region.any() and stated:
            raise InputError(
                f"{config.source}: simulate.compartments.{index} holds no cell of "
                f"{reservoir.name or 'the reservoir'}."
            )
        growth = _growth(part, space.time, len(config.simulate.dates))
        model[:, region] = part.value * growth[:, None]
    if config.simulate.smoothing:
        model = _smoothed(model, reservoir, config.simulate.smoothing)
    return (model - model[0] if space.time.starts_at_zero else model).reshape(space.shape)


def _smoothed(models: Array, reservoir: Reservoir, length: float) -> Array:
    """Each date's Gaussian mean over the reservoir's own cells, as if pressure had diffused."""
    from scipy.ndimage import gaussian_filter

    grid, inside = reservoir.grid, reservoir.inside
    sigmas = [
        min(length / step, 2 * count) for step, count in zip(grid.steps, grid.shape, strict=True)
    ]
    shares = np.where(inside, gaussian_filter(inside * 1.0, sigmas), np.inf)
    return np.array([gaussian_filter(model, sigmas) / shares for model in models])


def _growth(part: Compartment, time: Timeline, surveys: int) -> Array:
    """The share of its value that a compartment has reached at each date, as (dates,).

    It rises linearly from `start` to `stop`. They default to the first and the last date, but
    unless the model starts at 0, `start` is one mean interval of the `surveys` earlier.
    """
    if time.dates is None:
        return np.ones(1)
    days = time.dates.astype(float)
    before = days[0] - (np.ptp(days) / (surveys - 1) if surveys > 1 else 1)
    if time.starts_at_zero:
        before = days[0]
    start, stop = (
        default if date is None else float(np.datetime64(date, "D").astype(int))
        for date, default in ((part.start, before), (part.stop, days[-1]))
    )
    if stop <= start:
        return np.where(days >= start, 1.0, 0.0)
    return np.asarray(np.clip((days - start) / (stop - start), 0, 1))


def _default_compartments(reservoir: Reservoir) -> list[Compartment]:
    """A blocky model that peaks at the bound farther from 0, or at 1."""
    ends = [
        float(end) for end in (reservoir.upper.min(), reservoir.lower.max()) if np.isfinite(end)
    ]
    peak = max(ends, key=abs, default=0.0) or (-1.0 if reservoir.upper.min() <= 0 else 1.0)

    def span(ends: tuple[float, float], shares: tuple[float, float]) -> tuple[float, float]:
        return ends[0] + shares[0] * (ends[1] - ends[0]), ends[0] + shares[1] * (ends[1] - ends[0])

    x, y = reservoir.grid.extent[0], reservoir.grid.extent[-1]
    if not reservoir.grid.on_map:
        return [Compartment(x=span(x, (a, b)), value=peak * v) for a, b, v in PROFILE_BLOCKS]
    return [Compartment(x=span(x, a), y=span(y, b), value=peak * v) for a, b, v in MAP_BLOCKS]
