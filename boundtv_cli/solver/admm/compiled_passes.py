"""The compiled version of `passes`, which does a whole step's local work in one sweep of the rows.

The structures here mirror those of `compiled/splitting.c`.
"""

import ctypes
from ctypes import c_double, c_ssize_t, c_void_p

import numpy as np
from numpy.typing import DTypeLike

from boundtv_cli.compiled.library import Library, library
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.parallel import each
from boundtv_cli.solver.admm.bands import Band, bands_of
from boundtv_cli.solver.admm.passes import Passes
from boundtv_cli.solver.admm.scaled_problem import ScaledProblem
from boundtv_cli.solver.admm.variables import Variables
from boundtv_cli.solver.problem import Problem
from boundtv_cli.solver.variation import Variation

COUNTS = "dates rows cells timed isotropic direction order first_free"
NUMBERS = "time_weight time_limit time_smoothness time_cost"
FIELDS = (
    "weight_y weight_x radius_y radius_x smoothness offset_t offset_y offset_x lower upper moving"
)
# The compiled isotonic regression costs the square of the dates, so from about here on NumPy's is
# the quicker. Extrapolated from 12 and 48 dates.
MOST_ORDERED_DATES = 400


def library_for(variation: Variation, dtype: DTypeLike) -> Library | None:
    """The compiled loops, if they are there and this is a map or a series of maps."""
    return library(dtype) if len(variation.space_shape) == 2 else None


def passes_for(scaled: ScaledProblem, variables: Variables) -> "Passes | CompiledPasses":
    """The quickest passes over these variables."""
    loops = library_for(scaled.problem.variation, variables.m.dtype)
    if loops is None:
        return Passes(scaled, variables)
    if scaled.monotone and len(variables.m) > MOST_ORDERED_DATES:
        return Passes(scaled, variables)
    return CompiledPasses(scaled, variables, loops)


class _Field(ctypes.Structure):
    _fields_ = (("at", c_void_p), ("date", c_ssize_t), ("row", c_ssize_t))


class _Variables(ctypes.Structure):
    _fields_ = tuple((name, c_void_p) for name in ("m", "x", "b", "y", "c", "rhs"))


class Terms(ctypes.Structure):
    """A problem's TV and bounds, as the compiled loops read them."""

    _fields_ = (
        *((name, c_ssize_t) for name in COUNTS.split()),
        *((name, c_double) for name in NUMBERS.split()),
        *((name, _Field) for name in FIELDS.split()),
    )

    def __init__(self, problem: Problem, loops: Library) -> None:
        variation, time = problem.variation, problem.variation.time
        self._loops, self._arrays = loops, dict[str, Array]()
        self.dates, self.rows, self.cells = (1, *problem.shape)[-3:]
        self.isotropic, self.bands = variation.isotropic, bands_of(problem.shape, 2)
        if time:
            self.timed, self.direction = True, time.direction
            self.time_weight = float(variation.weights[0])
            self.time_limit, self.time_smoothness = variation.time_limit, variation.time_smoothness
        self.fill(weight_y=variation.weights[-2], weight_x=variation.weights[-1])
        self.fill(radius_y=1.0, radius_x=1.0, smoothness=variation.smoothness, moving=1.0)
        self.fill(lower=problem.lower, upper=problem.upper)
        if (offset := variation.offset(np.empty(0, loops.dtype))) is None:
            self.fill(offset_t=0.0, offset_y=0.0, offset_x=0.0)
        else:
            self.fill(offset_t=offset[0] if time else 0.0, offset_y=offset[-2], offset_x=offset[-1])

    def fill(self, **fields: Array | float) -> None:
        """Set coefficients, each of which broadcasts to the model's shape."""
        for name, values in fields.items():
            spread = np.broadcast_to(values, (self.dates, self.rows, self.cells))
            spread = spread[tuple(slice(None if stride else 1) for stride in spread.strides[:2])]
            with np.errstate(over="ignore"):  # a bound beyond float32's range becomes infinite
                self._arrays[name] = array = np.ascontiguousarray(spread, self._loops.dtype)
            dates, rows, cells = array.shape
            strides = rows * cells if dates > 1 else 0, cells if rows > 1 else 0
            setattr(self, name, _Field(self._loops.address(array), *strides))

    def scratch(self) -> Array:
        """Scratch space for one call."""
        return np.empty(max(6 * self.cells, 33 * self.dates), self._loops.dtype)


class CompiledPasses:
    """As `Passes`, in C.

    Each step also fills the next one's right-hand side, so between steps the variables may only be
    rescaled for new penalties.
    """

    def __init__(self, scaled: ScaledProblem, variables: Variables, loops: Library) -> None:
        self._call, self._terms = loops.call, Terms(scaled.problem, loops)
        terms, self._bands = self._terms, self._terms.bands
        if scaled.moving is not None:
            terms.fill(moving=scaled.moving)
        if scaled.row_scales is not None:
            terms.fill(radius_y=1 / scaled.row_scales[0], radius_x=1 / scaled.row_scales[-1])
        if (monotone := scaled.monotone) is not None:
            terms.order, terms.first_free = monotone.sign, monotone.first_free
            terms.time_cost = monotone.cost
            lower, upper = monotone.dated_limits()
            terms.fill(lower=lower, upper=upper)
        self._rhs = np.empty_like(variables.m)
        """It may also hold the move, each row of which is used up before it is written."""
        self._arrays = *vars(variables).values(), self._rhs
        self._pointers = _Variables(*map(loops.address, self._arrays))
        self._rhs_penalties: tuple[float, float] | None = None
        """The penalties for which the right-hand side is ready."""

    def rhs(self, lam: float, delta: float) -> Array:
        """As `Passes.rhs`."""
        if self._rhs_penalties != (lam, delta):
            each(lambda band: self._fill_rhs(band.start, band.stop, lam, delta), self._bands)
        self._rhs_penalties = None
        return self._rhs

    def forget_rhs(self) -> None:
        """Note that y or c has been changed from outside, so the right-hand side is out of date."""
        self._rhs_penalties = None

    def _fill_rhs(self, start: int, stop: int, lam: float, delta: float) -> None:
        terms = self._terms
        self._call("fill_rhs", terms, self._pointers, start, stop, lam, delta, terms.scratch())

    def update(
        self, move: Array, lam: float, delta: float, relaxation: float, last_cycle: bool
    ) -> tuple[float, float]:
        """As `Passes.update`."""
        terms, pointers = self._terms, self._pointers
        move = np.ascontiguousarray(move, self._rhs.dtype)
        sums = {band: _Sums() for band in self._bands}

        def sweep(band: Band) -> None:
            settings = lam, delta, float(relaxation), last_cycle, sums[band], terms.scratch()
            self._call("update", terms, pointers, move, band.start, band.stop, *settings)

        boundaries = self._bands if len(self._bands) > 1 else ()
        for band in boundaries:
            self._call("move_one_row", terms, pointers, move, band.start, sums[band])
        each(sweep, self._bands)
        for band in boundaries:
            self._fill_rhs(band.start, band.start + 1, lam, delta)
        self._rhs_penalties = lam, delta
        return sum(part.change for part in sums.values()), sum(part.size for part in sums.values())


class _Sums(ctypes.Structure):
    _fields_ = (("change", c_double), ("size", c_double))
