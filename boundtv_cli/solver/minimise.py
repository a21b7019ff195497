"""`bound-tv`: run the splitting until the duality gap is within the tolerance."""

from dataclasses import astuple, replace

import numpy as np

from boundtv_cli.core import costs
from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.admm.bands import keep_temporaries, sharing_cores
from boundtv_cli.solver.admm.linear_step import LinearStep
from boundtv_cli.solver.admm.penalties import PenaltyRule, Phase
from boundtv_cli.solver.admm.preconditioner import Preconditioner, precondition, suits_direct
from boundtv_cli.solver.admm.refine_dual import refine_dual
from boundtv_cli.solver.admm.scaled_problem import ScaledProblem
from boundtv_cli.solver.admm.splitting import Splitting
from boundtv_cli.solver.certificate import DualPoint
from boundtv_cli.solver.convergence import ConvergenceTracker
from boundtv_cli.solver.exact.finishes import Finishes
from boundtv_cli.solver.packed.packing import PackedOperator
from boundtv_cli.solver.packed.preconditioner import Coupled
from boundtv_cli.solver.problem import Callback, Problem, Settings, Solution, State

RELAXATION = 1.8  # tuned on maps; ADMM converges for any value below 2
DIRECT_CELLS = 400  # up to here the m-step's matrix is factored; tuned on profiles
SKETCH_GAP = 10.0  # within this many times the tolerance, a sketch saves no steps; tuned on maps
# (steps, gap): with a gap this wide after so many steps, the diagonal has stalled and conjugate
# gradients take over. Tuned on wide maps with large holes in their data.
STALLS = (100, 2e-2), (300, 3e-3), (1000, 0.0)
# Low precision is used from this many cells on, while rounding is magnified by less than the second
# number, and down to this gap or for this many steps. All were tuned on maps.
SINGLE_CELLS, SINGLE_STIFFNESS, SINGLE_GAP, SINGLE_STEPS = 2000, 3e4, 2e-6, 3000

CHECK_EVERY = 100  # the most steps between proofs, and so between callbacks; a judgement
# Above this many cells a proof is costly, and for this many steps it measures the objective and the
# lower bound by turns. Both are judgements.
CHEAP_PROOF_CELLS, ALTERNATING_STEPS = 30_000, 150
REFINE_GAP = 50.0  # in tolerances: a gap so small is worth `refine_dual` out of turn; tuned on maps
REFINE_AGAIN_GAP = 1.5  # in tolerances: a gap so small is worth its second round; tuned on maps
# Up to this many cells, so many first steps are measured in full for the history. Where proofs are
# costly, only these few are. Judgements of what a user will not notice.
MEASURED_CELLS, MEASURED_STEPS, FEW_MEASURED_STEPS = 2000, 25, (3, 12)


def minimise(
    problem: Problem,
    settings: Settings,
    start: State | None = None,
    callback: Callback | None = None,
) -> Solution:
    """Solve the problem, from zero, from `{"m": model}`, or from an earlier solution's state."""
    with sharing_cores(problem.shape):
        return _Run(problem, settings, start, callback).solve()


def estimate(problem: Problem, steps: int, start: State | None = None) -> State:
    """The state after this many steps, with no proof. Its "y" is the model, within the bounds.

    It serves studies that compare many approximate solves, and can start another of them.
    """
    settings = Settings(max_iterations=steps, finish=False)
    return _Run(problem, settings, start, None, proven=False).estimate()


def _with_simple_constraints(problem: Problem) -> Problem:
    """Constraints on single cells become bounds, and the others get rows of unit length."""
    if problem.constraints is None:
        return problem
    if problem.bounded_sums:  # its projection takes no bounds on single rates
        return replace(problem, constraints=problem.constraints.normalised())
    rest, lower, upper = problem.constraints.fold(*problem.cell_bounds())
    constraints = None if rest is None else rest.normalised()
    return replace(problem, lower=lower, upper=upper, constraints=constraints)


class _Run:
    """One solve, and the one owner of its state.

    That is the splitting's variables, the penalties and their phase, and the tracker's best model
    and bound. `PenaltyRule`, `refine_dual` and `Finishes` only return values, which it applies.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        start: State | None,
        callback: Callback | None,
        *,
        proven: bool = True,
    ) -> None:
        keep_temporaries()
        self.problem = problem = _with_simple_constraints(problem)
        self.settings = settings
        self.start = start = start or {"m": np.zeros(problem.shape)}
        self.tracker = ConvergenceTracker(problem, settings, callback, start)
        self.finishes = Finishes(problem, settings, self.tracker.certificate)
        self.scaled = self._scale(float(start["penalties"][2]) if "penalties" in start else 1.0)
        self.rule = PenaltyRule(self.scaled, settings, start)
        self.penalties, self.phase = self.rule.initial, Phase(None, 0, 0)
        self._cold_start = proven and "p" not in start
        self._swings = proven and problem.variation.isotropic and settings.lambda_ is None
        self._cheap_proofs = problem.cells <= CHEAP_PROOF_CELLS
        self._has_bound = False
        self._seconds_spent = self.tracker.iterations * costs.splitting_step(problem.cells)

    def solve(self) -> Solution:
        """Iterate, with a proof at the end of each phase of the penalties."""
        tracker = self.tracker
        if tracker.history and tracker.check_stop() != "running":  # resumed with nothing left to do
            return tracker.solution(self.start)
        self._start_splitting(self.start)
        skips_first_proof = self.phase.target == "start" and not self._cheap_proofs
        if skips_first_proof and self.phase.end < self.settings.max_iterations:
            self._step_until(self.phase.end)
            self._adapt()
        while True:
            self._step_until(self._next_proof() - 1)
            solution = self._step_and_prove()
            if self._has_bound:
                solution = self._try_finishes(solution)
            if solution.status != "running":
                return solution
            del solution  # its copy of the state is a third of the memory
            self._adapt()

    def estimate(self) -> State:
        """Take all the steps allowed, with no proof."""
        self._start_splitting(self.start)
        while True:
            self._step_until(min(self.phase.end, self.settings.max_iterations))
            if self.tracker.iterations >= self.settings.max_iterations:
                return self._state()
            self._adapt()

    def _state(self) -> State:
        return self.splitting.state() | {"penalties": np.array(astuple(self.penalties))}

    # Stepping

    def _step_until(self, iteration: int) -> None:
        """Take over-relaxed steps, each with its row of the history."""
        splitting, tracker, cycles = self.splitting, self.tracker, self.settings.inner_iterations
        count = iteration - tracker.iterations
        for _ in range(count):
            old = splitting.snapshot() if self._is_measured(tracker.iterations + 1) else None
            splitting.set_penalties(*self._step_penalties(splitting.linear))
            splitting.step(cycles, RELAXATION if cycles == 1 else 1.0)
            splitting.refresh_if_due()
            tracker.count_iteration()
            if old is not None:  # m is judged, since y overshoots when it is relaxed
                tracker.update_primal(splitting.variables.m, splitting.mu)
            tracker.add_row(splitting.measures(old))
        self._seconds_spent += count * splitting.step_seconds()

    def _step_penalties(self, linear: LinearStep) -> tuple[float, float]:
        return self.rule.for_step(self.penalties, self.phase, self.tracker.iterations, linear)

    def _is_measured(self, step: int) -> bool:
        """Whether this step, which ends with no proof, is measured in full for the history."""
        if not self._cold_start:
            return False
        if not self._cheap_proofs:
            return step in FEW_MEASURED_STEPS
        return self.problem.cells <= MEASURED_CELLS and step <= MEASURED_STEPS

    # Proving

    def _next_proof(self) -> int:
        """The iteration at which the gap is next measured."""
        done = self.tracker.iterations
        due = min(self.phase.end, done + CHECK_EVERY, self.settings.max_iterations)
        if done < self.finishes.first_iteration:
            due = min(due, self.finishes.first_iteration)
        if self._cold_start and self._cheap_proofs and done < 8:  # at iterations 2 and 8
            due = min(due, max(4 * done, 2))
        return due

    def _step_and_prove(self) -> Solution:
        """Take one step unrelaxed, so that the multipliers match the model, and measure the gap."""
        splitting = self.splitting
        splitting.set_penalties(*self._step_penalties(splitting.linear))
        old = splitting.snapshot()
        splitting.step(self.settings.inner_iterations, 1.0, before_refresh=True)
        measures = splitting.measures(old)
        del old
        self.tracker.count_iteration()
        state = self._state()
        self._evaluate_duality_gap(state["p"])
        return self.tracker.report(state, measures)

    def _evaluate_duality_gap(self, p: Array) -> None:
        """Give the tracker the model, the multipliers or both, and refresh the gradient.

        Where proofs are costly, only the half of the gap that this phase improves is measured.
        """
        splitting, tracker, target = self.splitting, self.tracker, self.phase.target
        alternates = (
            target is not None
            and splitting.single_precision
            and not self._cheap_proofs
            and self.problem.constraints is None
            and tracker.iterations < min(self.settings.max_iterations, ALTERNATING_STEPS)
        )
        if alternates and target != "multipliers":
            model = tracker.update_primal(splitting.variables.y)
            splitting.refresh_from(model, tracker.residual)
            return
        if alternates and tracker.objective < np.inf:
            splitting.refresh()
            self._refine_dual(p)
        else:
            r, adjoint_residual = splitting.refresh_exactly()
            model = tracker.update_primal(splitting.variables.y, splitting.mu)
            if tracker.check_stop() != "converged":
                dual = DualPoint(p, r, adjoint_residual, splitting.mu, nu=splitting.nu)
                tracker.update_dual_bound(model, dual)
            if self._is_worth_refining():
                self._refine_dual(p)
        self._has_bound = True

    def _is_worth_refining(self) -> bool:
        tracker, settings, target = self.tracker, self.settings, self.phase.target
        if not tracker.gap > settings.tolerance:
            return False
        near = tracker.gap < REFINE_GAP * settings.tolerance
        if target is None:
            return near
        last = tracker.iterations >= settings.max_iterations
        return target == "multipliers" or last or (near and not self._has_bound)

    def _refine_dual(self, p: Array) -> None:
        tracker, tolerance = self.tracker, self.settings.tolerance
        for dual in refine_dual(self.problem, self.splitting, tracker.model, p, tracker.iterations):
            tracker.update_dual_bound(tracker.model, dual)
            if not tolerance < tracker.gap < REFINE_AGAIN_GAP * tolerance:
                return

    def _try_finishes(self, solution: Solution) -> Solution:
        """Run each exact method that is due, until one of them ends the solve."""
        seconds_left = self._seconds_left()
        for stage, method in self.finishes.methods(solution.iterations).items():
            if solution.status != "running":
                break
            for candidate in method(solution, seconds_left):
                solution = self.tracker.report_candidate(candidate, stage, solution.state)
                if solution.status != "running":
                    break
        return solution

    # Adapting

    def _adapt(self) -> None:
        """Bring the penalties, the m-step and the precision up to date."""
        splitting, done = self.splitting, self.tracker.iterations
        if done >= self.phase.end:
            self.phase = self.phase.following(done)
            self.penalties = self.rule.adapted(self.penalties, splitting)
        if self.penalties.stretch != self.scaled.stretch or self._sketch_is_due():
            state, self.scaled = splitting.state(), self._scale(self.penalties.stretch)
            self._start_splitting(state)
            return
        stalled = any(done >= steps and self.tracker.gap > gap for steps, gap in STALLS)
        if stalled and splitting.linear.diagonal_hessian:
            splitting.switch_to_cg()
            self.phase = self._phase_for(splitting.linear)
        splitting.set_penalties(*self._step_penalties(splitting.linear))
        splitting.set_precision(low=self._low_precision_suffices(splitting.linear))

    def _scale(self, stretch: float) -> ScaledProblem:
        factored = suits_direct(self.problem, DIRECT_CELLS)
        return ScaledProblem(self.problem, stretch, factored=factored)

    def _start_splitting(self, state: State) -> None:
        """Start from this state, with the m-step that suits the time spent so far."""
        problem, spent = self.scaled.problem, self._seconds_spent
        preconditioner: Preconditioner
        if isinstance(problem.operator, PackedOperator) and not suits_direct(problem, DIRECT_CELLS):
            preconditioner = Coupled(problem, self.scaled.fixed_dates)
        else:
            preconditioner = precondition(problem, DIRECT_CELLS, self.scaled.fixed_dates, spent)
        linear = LinearStep(problem, preconditioner, self.settings.memory)
        self._may_sketch = linear.diagonal is not None and spent < problem.operator.sketch_seconds
        self.phase = self._phase_for(linear)
        linear.set_penalties(*self._step_penalties(linear))
        low = self._low_precision_suffices(linear)
        self.splitting: Splitting = Splitting(self.scaled, linear, state, low_precision=low)

    def _phase_for(self, linear: LinearStep) -> Phase:
        """The first or present phase, without ramps if this m-step is slow to change penalties."""
        phase, ramps = self.phase, linear.quick_to_tune and self.settings.delta is None
        if not phase.end:
            done, tolerance = self.tracker.iterations, self.settings.tolerance
            warms_up = ramps and self._cold_start
            phase = Phase.first(done, tolerance, swings=self._swings, warms_up=warms_up)
        return phase if ramps else phase.without_ramps()

    def _sketch_is_due(self) -> bool:
        """Whether to switch from the diagonal preconditioner to the low-rank one.

        True once the iterations so far have cost more than building it, and the estimated work left
        is at least twice that cost.
        """
        if not self._may_sketch or (self._swings and not self._has_bound):
            return False
        if self.tracker.gap < SKETCH_GAP * self.settings.tolerance:
            return False
        affordable = min(self._seconds_spent, self._seconds_left() / 2)
        return self.problem.operator.sketch_seconds <= affordable

    def _low_precision_suffices(self, linear: LinearStep) -> bool:
        return (
            self.problem.cells >= SINGLE_CELLS
            and linear.stiffness < SINGLE_STIFFNESS
            and not self.tracker.gap <= SINGLE_GAP  # it is NaN before the first proof
            and self.tracker.iterations < SINGLE_STEPS
            and all(1e-12 < value < 1e12 for value in (self.penalties.lam, self.penalties.delta))
        )

    def _seconds_left(self) -> float:
        """A guess of what the splitting still needs, for a gap that falls as 1/iterations²."""
        done = self.tracker.iterations
        shortfall = self.tracker.gap / max(self.settings.tolerance, 1e-12)
        return done * self.splitting.step_seconds() * min(max(1, shortfall**0.5 - 1), done / 10)
