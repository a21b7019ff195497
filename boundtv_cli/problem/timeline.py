"""The model's time axis."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from boundtv_cli.core.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """The dates at which the model has values, and how those values are tied to each other.

    Data without dates have a timeline too. It has one date, which is not named, and which takes no
    axis in the model's array.
    """

    dates: Array | None = None
    """datetime64[D], ascending; None for data without dates."""
    starts_at_zero: bool = False
    """The first date is only ever a reference, so the model is held at 0 there."""
    weight: float = 1.0
    """The cost of a change in time, against that of a jump in space."""
    direction: Literal["any", "rising", "falling"] = "any"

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
