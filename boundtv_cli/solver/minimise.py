"""`bound-tv`: run the splitting until the duality gap is within the tolerance."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from boundtv_cli.solver.admm.bands import keep_temporaries, sharing_cores
from boundtv_cli.solver.admm.gradient_refresh import GradientRefresh
from boundtv_cli.solver.admm.linear_step import LinearStep
from boundtv_cli.solver.admm.penalties import Penalties
from boundtv_cli.solver.admm.preconditioner import (
    Diagonal,
    precondition,
    step_seconds,
    suits_direct,
)
from boundtv_cli.solver.admm.proofs import Proofs
from boundtv_cli.solver.admm.scaled_problem import ScaledProblem
from boundtv_cli.solver.admm.schedule import Phase
from boundtv_cli.solver.admm.splitting import Splitting
from boundtv_cli.solver.convergence import ConvergenceTracker
from boundtv_cli.solver.exact.finishes import Finishes
from boundtv_cli.solver.problem import Callback, Problem, Settings, Solution, State

RELAXATION = 1.8  # tuned on maps; ADMM converges for any value below 2
DIRECT_CELLS = 400  # up to here the m-step's matrix is factored; tuned on profiles
CHECK_EVERY = 100  # the most steps between proofs, and so between callbacks; a judgement
# Up to this many cells, each of the first steps is measured in full for the history, and where
# early proofs are too costly, these few are. Judgements of what a user will not notice.
WATCHED_CELLS, WATCHED_STEPS, FEW_WATCHED = 2000, 25, (3, 12)
SKETCH_GAP = 10.0  # within this many times the tolerance, a sketch saves no steps; tuned on maps
# Single precision is used from this many cells on, while rounding is magnified by less than the
# second number, and down to this gap or for this many steps. All were tuned on maps.
SINGLE_CELLS, SINGLE_STIFFNESS, SINGLE_GAP, SINGLE_STEPS = 2000, 3e4, 2e-6, 3000
# A diagonal only preconditions conjugate gradients above this unevenness, or once a gap is still
# open after so many steps, as large holes in the data cause. Tuned on wide maps with holes.
MOST_UNEVEN, STALLS = 4.0, ((100, 2e-2), (300, 3e-3), (1000, 0.0))


def minimise(
    problem: Problem,
    settings: Settings,
    start: State | None = None,
    callback: Callback | None = None,
) -> Solution:
    """Solve the problem, from zero, from `{"m": model}`, or from an earlier solution's state."""
    start = start or {"m": np.zeros(problem.shape)}
    with sharing_cores(problem.shape):
        return _Run(_tidy(problem), settings, start, callback).solve()


def estimate(problem: Problem, steps: int, start: State | None = None) -> State:
    """The state after this many steps, with no proof. Its "y" is the model, within the bounds.

    It serves studies that compare many rough solves, and can start another of them.
    """
    settings = Settings(max_iterations=steps, finish=False)
    return _Run(_tidy(problem), settings, start or {"m": np.zeros(problem.shape)}, None).estimate()


def _tidy(problem: Problem) -> Problem:
    """Constraints on single cells become bounds, and the others get rows of unit length."""
    if problem.constraints is None:
        return problem
    bounds = (np.broadcast_to(bound, problem.shape) for bound in (problem.lower, problem.upper))
    rest, lower, upper = problem.constraints.fold(*bounds)
    constraints = None if rest is None else rest.normalised()
    return replace(problem, lower=lower, upper=upper, constraints=constraints)


class _Run:
    """One solve: the splitting, the schedule that steers it, and the exact finishes."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        start: State,
        callback: Callback | None,
    ) -> None:
        self.problem, self.settings, self.start = problem, settings, start
        keep_temporaries()
        self.tracker = ConvergenceTracker(problem, settings, callback, start)
        self.finishes = Finishes(problem, settings, self.tracker)
        self.proofs = Proofs(problem, settings, self.tracker)
        self._cells = math.prod(problem.shape)
        self._form = self._form_for(float(start["penalties"][2]) if "penalties" in start else 1.0)
        self.penalties = Penalties(self._form.problem, settings, start)
        self.penalties.chained = self._form.monotone is not None
        self._cold = "p" not in start
        self._swings = problem.variation.isotropic and settings.lambda_ is None
        self._spent = self.tracker.iterations * step_seconds(problem)
        """About the seconds that the steps have taken, from fixed guesses of their costs."""
        self._may_sketch = True

    def _form_for(self, stretch: float) -> ScaledProblem:
        """The form of the problem in which Φ's time rows have this stretch."""
        return ScaledProblem(
            self.problem, stretch, factored=suits_direct(self.problem, DIRECT_CELLS)
        )

    def _split(self, state: State) -> None:
        """Start a splitting from this state, with the m-step that suits the problem by now."""
        form, problem = self._form, self._form.problem
        inverse = precondition(problem, DIRECT_CELLS, form.held, self._spent)
        price = problem.operator.sketch_work
        self._may_sketch = isinstance(inverse, Diagonal) and self._spent < price
        linear = LinearStep(problem, inverse, self.settings.memory)
        if isinstance(inverse, Diagonal):
            known = problem.operator.rough is not problem.operator
            linear.approximate_hessian = known and inverse.unevenness < MOST_UNEVEN
        self.penalties.firm = isinstance(inverse, Diagonal) and linear.approximate_hessian
        self.penalties.floor = problem.alpha * inverse.mean if isinstance(inverse, Diagonal) else 0
        self._schedule(linear)
        lam, delta = self.penalties.values(self.tracker.iterations)
        linear.tune(lam, delta)
        self.splitting = Splitting(
            problem, linear, state, lam, delta, self._precision(linear), form
        )
        self.steering = GradientRefresh(self.splitting)

    def _schedule(self, linear: LinearStep) -> None:
        """Begin the first phase, or end the ramps of one if this m-step is slow to tune."""
        phase, quick = self.penalties.phase, linear.quick_to_tune and self.settings.delta is None
        if not phase.end:
            opens = quick and self._cold
            phase = Phase.first(
                self.tracker.iterations, self.settings.tolerance, swings=self._swings, opens=opens
            )
        self.penalties.phase = phase if quick else phase.level()

    def _state(self) -> State:
        return self.splitting.state() | {"penalties": self.penalties.centre}

    def solve(self) -> Solution:
        """Iterate, with a proof at the end of each phase of the penalties."""
        tracker, proofs = self.tracker, self.proofs
        if tracker.history and tracker.check_stop() != "running":  # resumed with nothing left to do
            return tracker.solution(self.start)
        self._split(self.start)
        phase = self.penalties.phase
        if phase.aim == "start" and phase.end < self.settings.max_iterations and not proofs.cheap:
            self._take_steps(phase.end - tracker.iterations)
            self._adapt()
        while True:
            self._take_steps(self._next_proof() - tracker.iterations - 1)
            solution = self._proven_step()
            if proofs.bounded:
                solution = self.finishes.attempt(solution, self._work_left())
            if solution.status != "running":
                return solution
            del solution  # its copy of the state is a third of the memory
            self._adapt()

    def estimate(self) -> State:
        """Take all the steps allowed, with no proof."""
        tracker, steps = self.tracker, self.settings.max_iterations
        self._cold = self._swings = False
        self._split(self.start)
        while True:
            self._take_steps(min(self.penalties.phase.end, steps) - tracker.iterations)
            if tracker.iterations >= steps:
                return self._state()
            self._adapt()

    def _adapt(self) -> None:
        """Bring the penalties, the stand-in and the precision up to date."""
        penalties, done = self.penalties, self.tracker.iterations
        if done >= penalties.phase.end:
            penalties.advance(self.splitting, done)
        if penalties.stretch != self._form.stretch or self._sketch_is_due():
            state, self._form = self.splitting.state(), self._form_for(penalties.stretch)
            self._split(state)
        else:
            stalled = any(done >= steps and self.tracker.gap > gap for steps, gap in STALLS)
            if penalties.firm and stalled:
                penalties.firm = False
                self.steering.switch_to_cg()
                self._schedule(self.splitting.linear)
            self._tune()
            self.splitting.use(self._precision(self.splitting.linear))

    def _tune(self) -> None:
        """Give the next step its penalties."""
        self.splitting.tune(*self.penalties.values(self.tracker.iterations))

    def _next_proof(self) -> int:
        """The iteration at which the gap is next measured."""
        done = self.tracker.iterations
        due = min(self.penalties.phase.end, done + CHECK_EVERY, self.settings.max_iterations)
        if done < self.finishes.first_attempt:
            due = min(due, self.finishes.first_attempt)
        if self._cold and self.proofs.cheap and done < 8:
            due = min(due, 4 * done or 2)
        return due

    def _sketch_is_due(self) -> bool:
        """Whether the diagonal has cost as much as a sketch would, with as much again to come."""
        price = self.problem.operator.sketch_work
        near = self.tracker.gap < SKETCH_GAP * self.settings.tolerance
        open_ = self._may_sketch and (self.proofs.bounded or not self._swings) and not near
        return open_ and price <= min(self._spent, self._work_left() / 2)

    def _precision(self, linear: LinearStep) -> DTypeLike:
        """Single where it is enough. CG keeps to double, but may then apply the rough operator."""
        enough = (
            self._cells >= SINGLE_CELLS
            and linear.stiffness < SINGLE_STIFFNESS
            and not self.tracker.gap <= SINGLE_GAP  # it is NaN before the first proof
            and self.tracker.iterations < SINGLE_STEPS
            and all(1e-12 < penalty < 1e12 for penalty in self.penalties.centre[:2])
        )
        operator = self.problem.operator
        linear.operator = operator.rough if enough and not linear.approximate_hessian else operator
        return np.float32 if enough and linear.approximate_hessian else np.float64

    def _take_steps(self, count: int) -> None:
        """Take relaxed steps, each with its row of the history."""
        splitting, tracker, steering = self.splitting, self.tracker, self.steering
        cycles = self.settings.inner_iterations
        relaxation = RELAXATION if cycles == 1 else 1.0
        for _ in range(count):
            before = splitting.before() if self._is_watched(tracker.iterations + 1) else None
            self._tune()
            splitting.advance(cycles, relaxation, measured=steering.wants_energy)
            steering.after_step()
            tracker.iterations += 1
            if before is None:
                tracker.add_row(splitting.cheap_measures())
            else:
                tracker.update_primal(splitting.at.m, splitting.mu)  # y overshoots when relaxed
                tracker.add_row(splitting.measures(*before))
        self._spent += count * self._step_seconds()

    def _is_watched(self, step: int) -> bool:
        """Whether this step, which ends with no proof, is measured in full for the history."""
        if not self._cold:
            return False
        if not self.proofs.cheap:
            return step in FEW_WATCHED
        return self._cells <= WATCHED_CELLS and step <= WATCHED_STEPS

    def _proven_step(self) -> Solution:
        """Take one step unrelaxed, so that the multipliers match the model, and measure the gap."""
        splitting, tracker = self.splitting, self.tracker
        self._tune()
        before = splitting.before()
        splitting.advance(self.settings.inner_iterations, 1.0, measured=True)
        measures = splitting.measures(*before)
        del before
        tracker.iterations += 1
        state = self._state()
        self.proofs.offer(splitting, self.steering, state["p"], self.penalties.phase.aim)
        return tracker.report(state, measures)

    def _step_seconds(self) -> float:
        """About the time of one step as they are now taken."""
        linear = self.splitting.linear
        products = 2 / self.steering.lag if linear.approximate_hessian else 7
        solves = (1 if self.splitting.single else 2.5) if linear.approximate_hessian else 8
        operator = self.problem.operator.rough if self.splitting.single else self.problem.operator
        return solves * step_seconds(self.problem) + products * operator.work

    def _work_left(self) -> float:
        """About the seconds that the splitting still needs, from fixed guesses of its costs."""
        done = self.tracker.iterations
        shortfall = self.tracker.gap / max(self.settings.tolerance, 1e-12)
        return done * self._step_seconds() * min(max(1, shortfall**0.5 - 1), done / 10)
