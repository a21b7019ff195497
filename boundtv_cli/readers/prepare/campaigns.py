"""Campaigns: a survey that takes days or weeks to visit its stations is one date."""

import itertools

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.readers.points import Points
from boundtv_cli.readers.prepare.stations import group_numbers

# These four are judgements, made so that continuous series are never merged.
MAX_DAYS = 366
"""The days that a campaign may take."""
MAX_SPAN_RATIO = 0.5
"""A campaign takes at most this share of the pause before and after it."""
MAX_OCCUPATION_SPAN_RATIO = 0.1
"""The same for a campaign that stays at each station for several days, as GNSS campaigns do."""
MAX_DAYS_PER_STATION = 1.3
"""The mean number of days per station up to which a campaign counts as visiting each once.
Junction benchmarks are levelled on several."""


def merge_campaigns(points: Points) -> None:
    """Give the rows of each campaign its median date, and record its span in `points.campaigns`.

    The dates are split at their longest pauses, again and again, until each run is a campaign:
    brief against the pauses about it, with different stations on different days.
    """
    visits = np.unique(
        group_numbers(points.columns["date"], points.columns["id"]), return_index=True
    )[1]
    day, station = points.columns["date"][visits].astype(np.int64), points.columns["id"][visits]
    days, starts = np.unique(day, return_index=True)
    if len(days) < 3:
        return
    starts, pauses = np.append(starts, len(day)), np.diff(days, prepend=-np.inf, append=np.inf)
    merged, runs, longest = days.copy(), [(0, len(days))], 0.0
    while runs:
        low, high = runs.pop()
        span, pause = days[high - 1] - days[low], min(pauses[low], pauses[high])
        rows = slice(starts[low], starts[high])
        if np.isfinite(pause) and _is_campaign(station[rows], high - low, span, pause):
            merged[low:high] = day[rows][(rows.stop - rows.start - 1) // 2]
            first, last, middle = np.array([days[low], days[high - 1], merged[low]], "M8[D]")
            points.campaigns.append((first, last, middle))
            longest = max(longest, span)
        else:
            inner = pauses[low + 1 : high]
            cuts = [low, *(low + 1 + np.flatnonzero(inner == inner.max())), high]
            runs += [(a, b) for a, b in itertools.pairwise(cuts) if b - a > 1]
    if points.campaigns:
        index = np.searchsorted(days, points.columns["date"].astype(np.int64))
        points.columns["date"] = merged[index].astype("datetime64[D]")
        points.notes.append(
            f"{len(days):,} days of surveying make {len(np.unique(merged)):,} campaigns of up to "
            f"{longest + 1:g} days, each dated at its middle"
        )


def _is_campaign(stations: Array, days: int, span: float, pause: float) -> bool:
    if span > min(MAX_DAYS, MAX_SPAN_RATIO * pause):
        return False
    days_per_station = len(stations) / len(np.unique(stations))
    # Where nearly every station is read on every day, the days are a series in their own right.
    return days_per_station <= MAX_DAYS_PER_STATION or (
        span <= MAX_OCCUPATION_SPAN_RATIO * pause and days_per_station < 0.75 * days
    )
