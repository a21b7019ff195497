"""The Python API. Nothing here prints, and every refusal is an `InputError`."""

import math
import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.findings import Log, recording
from boundtv_cli.problem.result import Result
from boundtv_cli.runtime.monitor import Monitor
from boundtv_cli.runtime.threads import limited, threads_for
from boundtv_cli.solver.adapters import NonlinearOperator, linear_operator, nonlinear_operator
from boundtv_cli.solver.constraints import Constraints, contradiction
from boundtv_cli.solver.losses import Huber
from boundtv_cli.solver.minimise import minimise
from boundtv_cli.solver.nonlinear import gauss_newton
from boundtv_cli.solver.problem import Problem, Settings, Solution
from boundtv_cli.solver.variation import Variation

__all__ = ["NonlinearOperator", "Result", "Solution", "invert", "load_result", "solve"]


class _CallbackMonitor(Monitor):
    """Passes progress to the caller's callback, and remembers if it asked for a stop."""

    def __init__(self, callback: Callable[[Solution], bool | None]) -> None:
        self._callback, self._stop = callback, False

    def progress(self, solution: Solution, tolerance: float) -> None:
        self._stop |= bool(self._callback(solution))

    def trial(self, solution: Callable[[], Solution]) -> None:
        self._stop |= bool(self._callback(solution()))

    def stop_requested(self) -> bool:
        return self._stop


def invert(
    config: str | os.PathLike[str] | Mapping[str, Any],
    *,
    overrides: Sequence[str] = (),
    directory: str | os.PathLike[str] | None = None,
    plots: bool = True,
    callback: Callable[[Solution], bool | None] | None = None,
    threads: int | None = None,
) -> Result:
    """Run a config, as `boundtv invert` does, and return the result.

    Args:
        config: A YAML file, or the same as a mapping with paths relative to the working directory.
        overrides: `KEY=VALUE` strings, as for `--set`.
        directory: Where to write the result's files. By default nothing is written.
        plots: Whether the files include the plots and the report.
        callback: Given the best `Solution` so far, now and then. True stops the run.
        threads: The most to use; by default, those that the job was given.
    """
    from boundtv_cli.config.loader import config_from_mapping, load_config
    from boundtv_cli.workflows.invert import run_invert

    _check_callback_and_threads(callback, threads)
    if isinstance(overrides, str | Mapping) or not isinstance(overrides, Iterable):
        raise InputError(f"overrides must be a list of KEY=VALUE strings, but is {overrides!r}.")
    overrides = list(overrides)
    if wrong := [override for override in overrides if not isinstance(override, str)]:
        raise InputError(f"each override must be a KEY=VALUE string, but one is {wrong[0]!r}.")
    folder = None if directory is None else _path("directory", directory)
    if isinstance(config, Mapping):
        loaded = config_from_mapping(config, Path.cwd(), overrides)
    else:
        loaded = load_config(_path("config", config, " or a mapping"), overrides)
    monitor = _CallbackMonitor(callback) if callback else None
    with recording(Log()):
        return run_invert(loaded, folder, plots=plots, threads=threads, monitor=monitor)


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a `result.h5`, or the one in a directory."""
    from boundtv_cli.output.files.store import load

    path = _path("path", path)
    return load(path / "result.h5" if path.is_dir() else path)


def solve(
    operator: Any,
    data: ArrayLike,
    alpha: float,
    *,
    shape: int | Sequence[int] | None = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    sigma: ArrayLike = 1.0,
    spacing: float | Sequence[float] = 1.0,
    tv: Literal["isotropic", "anisotropic"] = "isotropic",
    constraints: tuple[Any, ArrayLike | None, ArrayLike | None] | None = None,
    huber: ArrayLike | None = None,
    smoothness: float = 0.0,
    prior: ArrayLike | None = None,
    start: ArrayLike = 0.0,
    tolerance: float = 1e-4,
    max_iterations: int = 20000,
    callback: Callable[[Solution], bool | None] | None = None,
    threads: int | None = None,
) -> Solution:
    """Minimise TV(m) + α/2 Σ ((F(m) − data)/sigma)² with lower ≤ m ≤ upper.

    Args:
        operator: F: an array, a sparse matrix, or a SciPy or PyLops `LinearOperator`, acting on
            the model flattened in C order; or a `NonlinearOperator`.
        data: Of any shape.
        alpha: α. Larger fits the data more closely.
        shape: The model's, of one to three axes. By default, PyLops' `dims`, or a profile.
        lower: A number, an array that broadcasts to `shape`, or None.
        upper: Likewise.
        sigma: A number, or an array that broadcasts to the data.
        spacing: The cell size along each axis. TV is the discrete ∫|∇m|.
        tv: Whether a cell's differences are joined in one length, or summed.
        constraints: (C, low, high), for low ≤ C m ≤ high. Equal limits make an equality.
        huber: Residuals beyond this many sigmas cost linearly (Huber's loss). A number, or an array
            that broadcasts to the data, with inf for least squares.
        smoothness: Gradients below this size, in the model's unit per unit of `spacing`, cost
            quadratically (Huber TV).
        prior: TV acts on m − prior. A number, or an array that broadcasts to `shape`.
        start: The starting model.
        tolerance: On `gap`, or for a nonlinear operator, on `optimality`.
        max_iterations: Outer iterations.
        callback: Given the best `Solution` so far, now and then. True stops the run.
        threads: The most to use; by default, those that the job was given.
    """
    _check_callback_and_threads(callback, threads)
    grid = _model_shape(operator, shape, start)
    values = _array("data", data, _shape_of("data", data))
    noise = _array("sigma", sigma, values.shape).ravel()
    steps = _array("spacing", spacing, (len(grid),))
    thresholds = _array("huber", np.inf if huber is None else huber, values.shape, finite=False)
    alpha, tolerance = _number("alpha", alpha), _number("tolerance", tolerance)
    _check_positive(alpha=alpha, sigma=noise, spacing=steps, huber=thresholds)
    variation = _variation(grid, steps, tv, _number("smoothness", smoothness))
    if not 0 <= tolerance < 1:
        raise InputError(f"tolerance must be from 0 to below 1, but is {tolerance}.")
    settings = Settings(tolerance, _count("max_iterations", max_iterations))
    least, most = _limits(("lower", "upper"), lower, upper, grid)
    first = np.clip(_array("start", start, grid), least, most)
    problem_with = partial(
        Problem,
        data=values.ravel() / noise,
        alpha=alpha,
        variation=variation,
        lower=least,
        upper=most,
        constraints=None if constraints is None else _constraints(constraints, least, most),
        loss=Huber(thresholds.ravel()) if np.isfinite(thresholds).any() else None,
        prior=None if prior is None else _array("prior", prior, grid),
    )
    with limited(threads_for(grid, None if threads is None else int(threads))):
        if isinstance(operator, NonlinearOperator):
            nonlinear = nonlinear_operator(operator, noise, values.shape, first)
            problem = problem_with(nonlinear.jacobian(first))
            return gauss_newton(problem, nonlinear, settings, {"m": first}, callback)
        problem = problem_with(linear_operator(operator, noise, grid))
        return minimise(problem, settings, {"m": first}, callback)


def _variation(shape: tuple[int, ...], steps: Array, tv: object, smoothness: float) -> Variation:
    """The discrete ∫|∇m| on cells of these sizes, in which a jump costs the area of its face."""
    if smoothness < 0:
        raise InputError("smoothness must be 0 or more.")
    if not isinstance(tv, str) or tv not in ("isotropic", "anisotropic"):
        raise InputError(f"tv must be 'isotropic' or 'anisotropic', but is {tv!r}.")
    cell = steps.prod()
    faces = list(cell / steps)
    return Variation(shape, faces, isotropic=tv == "isotropic", smoothness=smoothness * cell)


def _check_positive(**arguments: float | Array) -> None:
    for name, given in arguments.items():
        if np.any(np.less_equal(given, 0)):
            raise InputError(f"{name} must be above 0.")


def _check_callback_and_threads(callback: object, threads: object) -> None:
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of one Solution, but is {callback!r}.")
    if threads is not None and not (isinstance(threads, Integral) and int(threads) >= 0):
        raise InputError(f"threads must be a whole number, or None, but is {threads!r}.")


def _path(name: str, given: Any, otherwise: str = "") -> Path:
    try:
        path = Path(os.fsdecode(given))
    except TypeError as error:
        kind = type(given).__name__
        raise InputError(f"{name} must be a path{otherwise}, not of type {kind}.") from error
    if "\0" in str(path):
        raise InputError(f"{name} holds a NUL character, which no path may.")
    return path


def _number(name: str, given: Any) -> float:
    array = _array(name, given, _shape_of(name, given))
    if array.size != 1:
        raise InputError(f"{name} must be one number, but has the shape {array.shape}.")
    return float(array.item())


def _count(name: str, given: Any) -> int:
    """A whole number above 0, which may be written as a float, such as 1e4 or inf."""
    if isinstance(given, float) and given == math.inf:
        return sys.maxsize
    number = _number(name, given)
    if number < 1 or number % 1:
        raise InputError(f"{name} must be above 0 and a whole number, but is {given!r}.")
    return int(number)


def _shape_of(name: str, given: Any) -> tuple[int, ...]:
    try:
        return tuple(np.shape(given))
    except ValueError as error:
        raise InputError(f"{name} must be an array, but its rows differ in length.") from error


def _model_shape(
    operator: Any, shape: int | Sequence[int] | None, start: ArrayLike
) -> tuple[int, ...]:
    """The model's shape as stated, or else that of `start`, or else the operator's."""
    if shape is None:
        columns = _shape_of("the operator", operator)[1:]
        shape = _shape_of("start", start) or getattr(operator, "dims", columns)
        if not shape and not isinstance(operator, NonlinearOperator):
            linear_operator(operator, np.ones(1), (1,))  # says what is wrong with it
    sizes = _shape_of("shape", shape)
    if len(sizes) > 1 or not 1 <= math.prod(sizes) <= 3:
        raise InputError(f"shape must give the model's one to three axes, but is {shape!r}.")
    return tuple(_count("each size in shape", size) for size in np.atleast_1d(shape).tolist())


def _array(name: str, values: Any, shape: tuple[int, ...], *, finite: bool = True) -> Array:
    """An argument as floats of `shape`. It may be flattened, or broadcast to that shape."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked values. Leave them out, or fill them in.")
    try:
        array = np.asarray(values).astype(float, casting="same_kind")
        array = np.broadcast_to(
            array.reshape(shape) if array.shape == (math.prod(shape),) else array, shape
        )
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be real numbers that broadcast to {shape}: {error}"
        ) from error
    if not array.size:
        raise InputError(f"{name} is empty.")
    wrong = ~np.isfinite(array) if finite else np.isnan(array)
    if wrong.any():
        raise InputError(f"{name} is {array[wrong][0]} at index {np.argwhere(wrong)[0].tolist()}.")
    return array


def _limits(
    names: tuple[str, str], low: Any, high: Any, shape: tuple[int, ...]
) -> tuple[Array, Array]:
    least = _array(names[0], -np.inf if low is None else low, shape, finite=False)
    most = _array(names[1], np.inf if high is None else high, shape, finite=False)
    wrong = (least > most) | (least == np.inf) | (most == -np.inf)
    if wrong.any():
        raise InputError(
            f"{names[0]} is above {names[1]} at index {np.argwhere(wrong)[0].tolist()}."
        )
    return least, most


def _constraints(given: tuple[Any, Any, Any], lower: Array, upper: Array) -> Constraints:
    try:
        table, low, high = given
        matrix = sparse.csr_array(table if sparse.issparse(table) else np.atleast_2d(table))
        matrix = matrix.astype(float, casting="same_kind", copy=True)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"constraints must be (C, low, high), where C is a matrix of real numbers: {error}"
        ) from error
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if matrix.shape[1] != lower.size or not np.isfinite(matrix.data).all():
        raise InputError(
            f"the constraints' matrix needs finite values in {lower.size} columns, one per cell."
        )
    rows = Constraints(
        matrix, *_limits(("the constraints' low", "their high"), low, high, matrix.shape[:1])
    )
    if found := contradiction(rows, np.arange(len(rows)), lower, upper):
        culprits, with_bounds = found
        names = ", ".join(map(str, culprits[:10]))
        if len(culprits) > 10:
            names += f" and {len(culprits) - 10:,} more"
        if with_bounds:
            names += " and the bounds"
        raise InputError(f"no model meets constraint rows {names}: they contradict each other.")
    return rows
