"""Choices that both the config and the numerics name. Importing them loads no NumPy."""

from enum import IntEnum
from typing import Literal

Method = Literal["bound-tv", "paper", "tv", "tikhonov", "bound-tikhonov", "clip-after", "clip-each"]
"""The solver, or one of the baselines that it is compared with."""
QUADRATIC_METHODS = ("tikhonov", "bound-tikhonov")
"""The methods that penalise ½∫|∇m|² in the place of total variation."""
Misfit = Literal["l2", "huber"]
"""How a residual is charged: by its square, or beyond a threshold by its size (Huber)."""
Nuisance = Literal["none", "offset", "ramp", "station"]
"""Unknown terms of a data set, which are solved for together with the model."""

FigureForm = Literal["png", "pdf", "svg"]
"""The kinds of file that a figure can be saved as."""


class Stage(IntEnum):
    """The method that took a step, as the history's column `stage` numbers it."""

    UNKNOWN = -1
    SPLITTING = 0
    ACTIVE_SET = 1
    TRIDIAGONAL_INTERIOR_POINT = 2
    BLOCK_CONSTANTS = 3
    INTERIOR_POINT = 4
    CONJUGATE_GRADIENTS = 5
