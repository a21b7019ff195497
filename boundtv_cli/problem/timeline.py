"""The model's time axis."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import sparse

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.units import DAYS_PER_YEAR


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """The dates at which the model has values, and how those values are tied to each other.

    Data without dates have a timeline too. It has one date, which is not named, and which takes no
    axis in the model's array.

    Under rates, the dates are the ends of the model's own intervals. The model is linear in time
    between them, which is how the data's dates are reached.
    """

    dates: Array | None = None
    """datetime64[D], ascending; None for data without dates."""
    starts_at_zero: bool = False
    """The first date is only ever a reference, so the model is held at 0 there."""
    weight: float = 1.0
    """The cost of a change in time, against that of a jump in space."""
    direction: Literal["any", "rising", "falling"] = "any"
    surveys: Array | None = None
    """Under rates, the dates of the surveys, at which the model is reported. Otherwise None."""

    @property
    def has_rates(self) -> bool:
        """Whether TV acts on the rates between the dates, and not on the values at them."""
        return self.surveys is not None

    @property
    def years(self) -> Array:
        """The length of each interval between two dates."""
        assert self.dates is not None
        return np.asarray(np.diff(self.dates).astype(float) / DAYS_PER_YEAR)

    @property
    def progress(self) -> Array:
        """The share of the whole span that has passed at each date."""
        return np.asarray(np.cumsum([0, *self.years]) / self.years.sum())

    @property
    def is_series(self) -> bool:
        """Whether the dates are named, so that the model's array has an axis for them."""
        return self.dates is not None

    @property
    def count(self) -> int:
        """The number of dates."""
        return 1 if self.dates is None else len(self.dates)

    @property
    def free(self) -> range:
        """The indices of the dates at which the model is unknown."""
        return range(int(self.starts_at_zero), self.count)

    @property
    def sign(self) -> int:
        """1 if the model may only rise with time, −1 if it may only fall, and otherwise 0."""
        return {"any": 0, "rising": 1, "falling": -1}[self.direction] if self.is_series else 0

    def index(self, dates: Array | np.datetime64) -> Array:
        """The position of each of these dates, all of which must be on the timeline."""
        assert self.dates is not None
        return np.asarray(np.searchsorted(self.dates, dates))

    def interpolation(self, dates: Array) -> sparse.csr_array:
        """The matrix that takes a model to these dates: linear between its own, level beyond."""
        assert self.dates is not None
        place = np.interp(dates.astype(float), self.dates.astype(float), np.arange(self.count))
        return sparse.csr_array((1 - np.abs(place[:, None] - np.arange(self.count))).clip(0))

    def interpolate(self, values: Array, dates: Array) -> Array:
        """An array whose first axis is the model's dates, at these dates."""
        table = self.interpolation(dates) @ values.reshape(self.count, -1)
        return np.reshape(table, (-1, *values.shape[1:]))

    def at_surveys(self, values: Array, side: int = 0) -> Array:
        """An array whose first axis is the model's dates, at the dates for which it is reported.

        A range's low end (`side` −1) or high end (1) opens from the first date as the root of the
        time, like a random walk's, since a history may leave 0 faster than a straight line does.
        """
        if self.surveys is None:
            return values
        found = self.interpolate(values, self.surveys)
        passed = self.interpolate(np.arange(self.count), self.surveys)  # in intervals
        early = passed < 1
        lead = np.sqrt(passed[early]) - passed[early]
        found[early] += side * np.multiply.outer(lead, np.maximum(side * values[1], 0))
        return found

    def with_changes(self, values: Array) -> Array:
        """An array whose first axis is the dates, preceded under rates by each interval's change.

        These are the *periods*, for which ranges are found. The last `count` are the dates.
        """
        return np.concatenate([np.diff(values, axis=0), values]) if self.has_rates else values

    def limits_with_changes(self, least: Array, most: Array) -> Array:
        """(2, periods, ...): these limits by date, after those that they set on the changes."""
        if not self.has_rates:
            return np.array([least, most])
        changes = np.array([least[1:] - most[:-1], most[1:] - least[:-1]])
        return np.hstack([np.where(self.sign * np.sign(changes) < 0, 0, changes), [least, most]])

    def reported(self) -> "Timeline":
        """The time axis of the results, which under rates has the surveys' dates."""
        return self if self.surveys is None else replace(self, dates=self.surveys, surveys=None)
