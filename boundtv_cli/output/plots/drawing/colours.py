"""The colours of lines, and the scales that turn values into colours."""

from typing import NamedTuple

import numpy as np
from matplotlib import colormaps

from boundtv_cli.core.arrays import Array

BLUE, ORANGE, GREEN, PINK, GREY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#666666"
"""Line colours that stay apart for colour-blind readers."""

OUTSIDE = (228, 228, 228)
"""The grey of a map where there is no reservoir."""

BOTH_SIGNS = 1e-3
"""Values are signed once the lesser sign reaches this share of the greater. A judgement."""

BULK_SHARE, SPIKE = 0.9, 3.0
"""Where cells that hold this share of the summed change stay so many times below the peak, the
scale is theirs. Both are judgements."""


class ColourScale(NamedTuple):
    """A matplotlib colour map, stretched from `low` to `high`."""

    name: str
    low: float
    high: float

    def colour(self, values: Array) -> Array:
        """RGBA bytes along a new last axis. NaN is transparent."""
        shares = (values - self.low) / (self.high - self.low)
        return np.asarray(colormaps[self.name](shares, bytes=True))


def scale_for(*arrays: Array, signed: bool = False) -> ColourScale:
    """One scale for all of `arrays`: diverging about zero if they have both signs."""
    low = min(float(np.min(values, where=np.isfinite(values), initial=np.inf)) for values in arrays)
    high = max(
        float(np.max(values, where=np.isfinite(values), initial=-np.inf)) for values in arrays
    )
    if low > high:
        low = high = 0.0
    size = max(abs(low), abs(high)) or 1.0
    if signed or min(-low, high) > BOTH_SIGNS * size:
        return ColourScale("RdBu_r", -size, size)
    if high - low <= 1e-5 * size:
        low, high = (0.0, size) if high >= 0 else (-size, 0.0)
    return ColourScale("viridis" if high >= -low else "viridis_r", low, high)


def scale_for_bulk(*arrays: Array) -> ColourScale:
    """As `scale_for`, but a few cells far beyond the bulk of the change are left off the scale."""
    sizes = np.sort(np.concatenate([np.abs(values[np.isfinite(values)]) for values in arrays]))
    if not sizes.any():
        return scale_for(*arrays)
    bulk = sizes[np.searchsorted(np.cumsum(sizes), BULK_SHARE * sizes.sum())]
    limit = bulk if sizes[-1] > SPIKE * bulk else np.inf
    return scale_for(*(values.clip(-limit, limit) for values in arrays))
