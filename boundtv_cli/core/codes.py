"""The code of each kind of warning. Warnings that share a cause and a cure share a code."""

from typing import Literal

Code = Literal[
    # Reading a file
    "unused-content",  # a column, dataset, mask or keyword that may change the meaning
    "assumed-columns",  # the role of a column was guessed
    "assumed-unit",  # a unit is absent or unknown
    "assumed-sign",  # the values may count the other way
    "assumed-direction",  # the direction of the motion, or of the radar's look, is uncertain
    "assumed-dates",  # a date, or the interval that the values span, is uncertain
    "assumed-sigma",  # a sigma is absent, or was changed
    "unknown-datum",  # the values may count from another zero than the model does
    "projection",  # a projection was ignored, or distorts the map
    "gap-marker",  # a value may stand for a gap
    "dropped-rows",  # rows or stations were left out that the user may expect to be used
    "inconsistent-stations",  # rows of one station repeat or contradict each other
    "implausible-values",  # the values are too large or too small to be what they were read as
    "far-from-reservoir",  # the points hardly cover the reservoir
    "reservoir-geometry",  # a grid, surface, outline or fault may not lie where it was put
    "earth-layers",  # the elastic layers look wrong, or disagree with the reservoir's rock
    # Slips in the inputs
    "implausible-length",  # a depth, a thickness or the grid may be in kilometres
    "implausible-rock",  # the rock's stiffness may not be in MPa
    "implausible-sigma",  # a set's sigmas dwarf its values, or its scatter dwarfs them
    "swapped-columns",  # two columns of a set seem to be exchanged
    "grid-too-small",  # much of the motion comes from beyond the grid
    "too-deep",  # the motion is too narrow for the reservoir's depth
    "shallow-motion",  # a part of the motion is too narrow for it
    "negligible-pressure",  # next to no pressure explains the motion
    "region-cut",  # a region reaches beyond the grid
    # The settings
    "line-scale",  # the paper's kernel makes the data far too small or large for the bounds
    "no-effect",  # a key or a whole set changes nothing
    "many-dates",  # gauges add so many dates that the run is slow
    "wide-blocks",  # points had to be averaged in blocks wider than the depth
    "alpha-unreliable",  # the rule for α could not work as asked
    "not-optimal",  # the method stopped away from the minimum
    "unfinished-study",  # the ranges or the resolution test were interrupted
    # The fit
    "poor-fit",  # a set is not explained within its noise
    "opposite-sign",  # the model predicts the opposite of a set
    "bounds-block-fit",  # the bounds keep the model from the data
    "outliers",  # a few values stand far from the rest
    "missing-ramp",  # an offset or a ramp is left in the residuals
    "unsurveyed-interval",  # for a time, no station stood where the ground moved
    "missed-cycle",  # the residuals of a series rise and fall in time
    "gauges-disagree",  # the gauges and the ground's motion give different pressures
    "noise-doubtful",  # one map cannot tell its noise from its motion
    "correlated-noise",  # neighbours share noise that no covariance states
    # The model
    "impossible-pressure",  # the change exceeds the weight of the overburden
    "saturated-rock",  # the rock compacts no further, so the data cannot fix the pressure
    "unseen-cells",  # much of the volume change lies where no station sees
    "isolated-blocks",  # blocks of cells are tied neither by TV nor by the data
    "inseparable-reservoirs",  # much of the change could as well lie in another reservoir
    "ranges-unreliable",  # the data are too few for ranges
    # The run
    "run-failed",  # one run of a sweep ended in an error
    "output-missing",  # a picture or a GeoTIFF could not be written
    "file-kept-aside",  # a user's file was renamed to make room for an output
    "result-kept",  # an earlier, finished result was kept beside this run's
]

SEVERE: frozenset[Code] = frozenset(
    {"poor-fit", "opposite-sign", "bounds-block-fit", "impossible-pressure", "run-failed"}
)
"""The codes which say that the model leaves the data unexplained, or cannot be true."""

SLIPS: frozenset[Code] = frozenset(
    {
        "implausible-values",
        "implausible-length",
        "implausible-rock",
        "implausible-sigma",
        "far-from-reservoir",
        "swapped-columns",
        "grid-too-small",
        "too-deep",
        "shallow-motion",
        "opposite-sign",
    }
)
"""The codes that name an input at fault, of which later findings may be mere symptoms."""
