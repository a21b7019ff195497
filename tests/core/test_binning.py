"""The one binning of points, against sums written out by hand."""

import numpy as np
import pytest

from boundtv_cli.core.binning import BinSums, bin_means, square_bins
from boundtv_cli.core.observations import Observations

BINS = square_bins(100.0, (0.0, 0.0))
ASCENDING, STEEPER, DESCENDING = (-0.6, 0.0, 0.8), (-0.28, 0.0, 0.96), (0.6, 0.0, 0.8)


def points(kind, directions, values, sigma=1.0, first=0):
    count = len(values)
    return Observations(
        name="set",
        kind=kind,
        x=np.linspace(10, 90, count),
        y=np.full(count, 50.0),
        z=np.zeros(count),
        value=np.reshape(values, (-1, 1)),
        sigma=np.broadcast_to(sigma, count)[:, None],
        direction=np.reshape(directions, (-1, 1, 3)),
        components=(kind,),
        row=first + np.arange(count),
    )


def test_tracks_stay_apart_and_each_mean_is_the_motion_along_its_direction():
    looks, motion = np.array([ASCENDING, DESCENDING, STEEPER, DESCENDING]), [0.02, 0.0, -0.05]
    means = bin_means(points("los", looks, looks @ motion, [1.0, 1.0, 2.0, 1.0]), BINS)
    assert np.sign(means.direction[:, 0, 0]).tolist() == [-1, 1]
    assert means.value[:, 0] == pytest.approx(means.direction[:, 0] @ motion)
    assert means.sigma[:, 0] == pytest.approx([1.25**-0.5, 2**-0.5])


def test_gauges_average_without_a_direction():
    means = bin_means(points("pressure", np.zeros((2, 3)), [1.0, 3.0]), BINS)
    assert (means.value.tolist(), means.direction.tolist()) == ([[2.0]], [[[0.0, 0.0, 0.0]]])


def test_tracks_that_arrive_in_separate_batches_stay_apart():
    sums = BinSums(BINS)
    sums.add(points("los", [ASCENDING] * 2, [1.0, 2.0]))
    sums.add(points("los", [DESCENDING, ASCENDING], [7.0, 6.0], first=2))
    means = sums.means()
    assert (means.value[:, 0].tolist(), means.count.tolist()) == ([3.0, 7.0], [3, 1])
