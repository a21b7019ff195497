"""The table of methods, and the baselines that the paper compares its algorithm with."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.choices import Stage
from boundtv_cli.solver import paper
from boundtv_cli.solver.accumulation import Accumulation
from boundtv_cli.solver.admm.linear_step import accurate_step
from boundtv_cli.solver.convergence import History, unproven_solution
from boundtv_cli.solver.minimise import minimise
from boundtv_cli.solver.problem import Callback, Problem, Settings, Solution, State, Status
from boundtv_cli.solver.variation import TimeAxis, Variation

Method = Callable[[Problem, Settings, State, Callback | None], Solution]

# Huber TV is a quadratic penalty while no term reaches τ. This is τ over the largest jump that the
# data suggest: a judgement, far above any model of use and far within the range of float32.
QUADRATIC_THRESHOLD = 1e5


def unbounded(problem: Problem) -> Problem:
    """The same problem without its bounds, except in the `absent` cells."""
    if (sums := problem.accumulation) is not None:  # the rates' own bounds are the direction
        return replace(problem, accumulation=Accumulation(sums.steps, direction=sums.direction))
    absent = problem.absent
    return replace(problem, lower=np.where(absent, 0, -np.inf), upper=np.where(absent, 0, np.inf))


def tv(problem: Problem, settings: Settings, start: State, callback: Callback | None) -> Solution:
    """TV without bounds, by split Bregman, which is the splitting with δ = 0."""
    keeps_bounds = problem.absent.any() or problem.accumulation is not None
    settings = replace(settings, delta=None if keeps_bounds else 0.0)
    return minimise(unbounded(problem), settings, start, callback)


def clip_after(
    problem: Problem, settings: Settings, start: State, callback: Callback | None
) -> Solution:
    """The `tv` method, with its model clipped to the bounds once, at the end."""
    free = tv(problem, settings, start, callback)
    return unproven_solution(
        problem, problem.feasible(free.model), free.status, free.history, free.state
    )


def clip_each(
    problem: Problem, settings: Settings, start: State, callback: Callback | None
) -> Solution:
    """Split Bregman with m clipped to the bounds after every m-step."""
    return paper.solve(problem, replace(settings, delta=0.0), start, callback, clip_each=True)


def _gradient_norm(variation: Variation) -> Variation:
    """The differences Φ for which ‖Φm‖² is the discrete ∫|∇m|²."""
    return Variation(
        variation.shape,
        [cost / np.sqrt(variation.cell) for cost in variation.costs[variation.space]],
        time=variation.time and TimeAxis(variation.time.cost / variation.cell),
    )


def bound_tikhonov(
    problem: Problem, settings: Settings, start: State, callback: Callback | None
) -> Solution:
    """Minimise ½ ∫|∇m|² + α/2 misfit within all the limits. Its `objective` is still J.

    It stops on the proven gap of its own objective, which the history holds.
    """
    time_axis = problem.variation.time
    direction = time_axis.direction if time_axis else 0
    norm = _gradient_norm(problem.variation)
    return _quadratic_by_splitting(problem, norm, direction, settings, start, callback)


def _quadratic_by_splitting(
    problem: Problem,
    norm: Variation,
    direction: int,
    settings: Settings,
    start: State,
    callback: Callback | None,
) -> Solution:
    """Minimise ½ ‖Φm‖² + α/2 misfit: τ times a Huber TV problem whose τ no term reaches."""
    size = max(problem.model_size(), float(np.abs(problem.variation.departure(np.zeros(1))).max()))
    # A round τ stays the same for similar data, so that their solves can share a state.
    threshold = 100.0 ** math.ceil(math.log(QUADRATIC_THRESHOLD * norm.largest_cost * size, 100))
    huber = Variation(
        problem.shape,
        norm.costs[norm.space],
        isotropic=False,
        time=norm.time and TimeAxis(float(norm.weights[0]), direction, smoothness=threshold),
        smoothness=threshold,
    )
    history: dict[str, list[float]] = {}

    def unscaled(found: Solution) -> Solution:
        for name, column in found.history.items():
            kept = history.setdefault(name, [])
            factor = threshold if name == "objective" else 1
            kept.extend(factor * value for value in column[len(kept) :])
        return unproven_solution(problem, found.model, found.status, history, found.state)

    scaled = replace(problem, variation=huber, alpha=problem.alpha / threshold)
    relay = None if callback is None else lambda found: callback(unscaled(found))
    return unscaled(minimise(scaled, replace(settings, lambda_=None, delta=None), start, relay))


def tikhonov(
    problem: Problem, settings: Settings, start: State, callback: Callback | None
) -> Solution:
    """Minimise ½ ∫|∇m|² + α/2 misfit, with no bounds. Its `objective` is still J."""
    if problem.loss is not None:
        variation = _gradient_norm(problem.variation)
        free = replace(unbounded(problem), constraints=None)
        return _quadratic_by_splitting(free, variation, 0, settings, start, callback)
    history, smooth, fixed = History({}), _gradient_norm(problem.variation), problem.absent
    quadratic = replace(unbounded(problem), variation=smooth, constraints=None)
    linear = accurate_step(quadratic, 1.0, 1e-6 * smooth.largest_cost**2 / max(problem.shape) ** 2)
    operator = problem.operator

    def hessian_times(model: Array) -> Array:
        data = problem.alpha * operator.adjoint(operator.forward(model))
        return np.where(fixed, 0, data + smooth.adjoint(smooth.apply(model)))

    # Conjugate gradients over the cells that are not absent.
    model = np.zeros(problem.shape)
    residual = problem.alpha * operator.adjoint(problem.data)
    if (offset := quadratic.variation.offset(model)) is not None:
        residual = residual + smooth.adjoint(offset)
    residual = np.where(fixed, 0, residual)
    direction, last, first = np.zeros_like(model), 1.0, 0.0
    status: Status = "max_iterations"
    for iteration in range(1, settings.max_iterations + 1):
        preconditioned = np.where(fixed, 0, linear.precondition(residual))
        energy = float(np.vdot(residual, preconditioned))
        first = first or energy
        row = {"iteration": iteration, "objective": problem.objective(model)}
        history.add(row | {"stage": Stage.CONJUGATE_GRADIENTS})
        if energy <= max(1e-4 * settings.tolerance, 1e-12) ** 2 * first:
            status = "converged"
            break
        direction = preconditioned + energy / last * direction
        image = hessian_times(direction)
        length, last = energy / float(np.vdot(direction, image)), energy
        model, residual = model + length * direction, residual - length * image
        if callback and callback(
            unproven_solution(problem, model, "running", history.columns, start)
        ):
            status = "interrupted"
            break
    return unproven_solution(problem, model, status, history.columns, {"m": model})


METHODS: dict[str, Method] = {
    "bound-tv": minimise,
    "paper": paper.solve,
    "tv": tv,
    "tikhonov": tikhonov,
    "bound-tikhonov": bound_tikhonov,
    "clip-after": clip_after,
    "clip-each": clip_each,
}
