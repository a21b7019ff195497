"""The m-step: solve (αAᵀA + λΦᵀΦ + δI + CᵀΓC) s = residual, as closely as is worth while."""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.admm.preconditioner import Diagonal, Preconditioner, precondition
from boundtv_cli.solver.problem import Problem

# The most constraints, and entries of their rows, that enter the inverse exactly. Both are
# judgements, which keep the correction within a few times the cost of a step.
FEW_CONSTRAINTS, FEW_CONSTRAINT_ENTRIES = 300, 2e7
CONSTRAINT_GRIP = 10.0  # a constraint's penalty over the rest of the curvature along it; tuned
MEMORY_BYTES = 6e8  # the most that carried CG directions may take; a judgement
# Up to this size an accurate m-step is factored, and beyond it CG solves it. A judgement.
EXACT_CELLS = 2500

Solve = Callable[[Array, Array], Array]
"""A `Preconditioner.solve`: (residual, slope) to the step, with the slope moved along."""


class LowRankUpdate:
    """The inverse of M + RᵀΓR for a few rows R, from that of M, by Woodbury's identity.

    `rows` is (rows, dates, ...) in M's basis. With a `gamma`, they are rows of the data, and each
    date's part is a row by itself. Without one they are constraints, which span the dates, and Γ is
    set here.
    """

    def __init__(self, solve: Solve, rows: Array, gamma: float | None = None) -> None:
        self._solve, self._of_data = solve, gamma is not None
        images = np.array([solve(row.copy(), np.zeros_like(row)) for row in rows])
        shape = len(rows), rows.shape[1] if self._of_data else 1, -1
        rows, images = (array.reshape(shape).swapaxes(0, 1) for array in (rows, images))
        overlap = rows @ images.swapaxes(1, 2)
        own = np.einsum("gii->gi", overlap)
        if gamma is None:
            self.gamma = CONSTRAINT_GRIP / np.where(own > 0, own, own.max() or 1.0)
        else:
            self.gamma = np.full(own.shape, gamma)
        self.stiffness = float((own * self.gamma).max())
        own += 1 / self.gamma
        self._cast = {rows.dtype: (rows, np.linalg.inv(overlap) @ images)}

    def __call__(self, residual: Array, slope: Array) -> Array:
        """As `Preconditioner.solve`."""
        if residual.dtype not in self._cast:
            rows, gains = self._cast[np.dtype(float)]
            self._cast[residual.dtype] = rows.astype(residual.dtype), gains.astype(residual.dtype)
        rows, gains = self._cast[residual.dtype]
        weights = gains @ (residual - slope).reshape(len(rows), -1, 1)
        taken = (weights.swapaxes(1, 2) @ rows).reshape(residual.shape)
        if self._of_data:
            slope += taken
        else:
            residual -= taken
        return self._solve(residual, slope)


class LinearStep:
    """Gives the step s, and keeps the data's gradient αAᵀ(Am − d), the slope, in step with m.

    While `approximate_hessian`, the preconditioner's Ĥ stands in for AᵀA and A is never applied, so the caller
    corrects the slope now and then. Otherwise a few steps of conjugate gradients are taken, whose
    directions are carried from one outer iteration to the next.
    """

    def __init__(self, problem: Problem, preconditioner: Preconditioner, memory: int) -> None:
        self._problem, self.preconditioner = problem, preconditioner
        self.approximate_hessian = True
        self.reduction, self.most_steps = 0.3, 12
        """CG stops when it has cut the residual by this factor, or after this many steps."""
        self.operator = problem.operator
        """The operator that CG applies."""
        self._cells = math.prod(problem.shape)
        self._memory = min(memory, int(MEMORY_BYTES / 24 / self._cells))
        # Directions that are orthonormal under the step's matrix H, each with Hp and αAᵀAp.
        self._kept = np.empty((3, 0, self._cells))
        self._count = 0
        self._data_rows = self._constraint_rows = None
        constraints = problem.constraints
        if (rows := preconditioner.rows) is not None:
            shape = self._cells // rows.shape[2], rows.shape[2]
            self._data_rows = self._encoded(
                np.broadcast_to(rows.swapaxes(0, 1), (rows.shape[1], *shape))
            )
        if constraints and len(constraints) <= min(
            FEW_CONSTRAINTS, FEW_CONSTRAINT_ENTRIES / self._cells
        ):
            self._constraint_rows = self._encoded(constraints.matrix.toarray())
        self.gamma = np.zeros(0)
        """Each constraint's penalty."""
        self.slope = np.zeros(0)
        """In the preconditioner's basis while `approximate_hessian`, and flat otherwise."""

    @property
    def quick_to_tune(self) -> bool:
        """Whether any new penalties take less time to set than a step does."""
        rows = self._data_rows is not None or self._constraint_rows is not None
        return self.approximate_hessian and isinstance(self.preconditioner, Diagonal) and not rows

    def _encoded(self, rows: Array) -> Array:
        return np.array([self.preconditioner.encode(row) for row in rows])

    def tune(self, lam: float, delta: float) -> None:
        """Set the penalties."""
        self._lam, self._delta = lam, delta
        constraints, alpha, extra = self._problem.constraints, self._problem.alpha, 0.0
        if constraints is not None and self._constraint_rows is None:
            # They are too many to invert, so CᵀΓC is bounded by a multiple of the identity.
            sizes = abs(constraints.matrix)
            self.gamma = np.full(len(constraints), delta)
            extra = float((sizes.T @ (self.gamma * sizes.sum(axis=1))).max())
        self.preconditioner.tune(alpha, lam, delta + extra)
        self._solve: Solve = self.preconditioner.solve
        self.stiffness = self.preconditioner.stiffness
        if self._data_rows is not None:
            self._solve = with_data = LowRankUpdate(self._solve, self._data_rows, alpha)
            self.stiffness = max(self.stiffness, with_data.stiffness)
        if self._constraint_rows is not None:
            self._solve = with_constraints = LowRankUpdate(self._solve, self._constraint_rows)
            self.gamma = with_constraints.gamma[0]
        self._renew_directions()

    def set_slope(self, slope: Array) -> None:
        """Replace the slope by one given in cells."""
        self.slope = (
            self.preconditioner.encode(slope) if self.approximate_hessian else slope.flatten()
        )

    def energy(self, force: Array) -> float:
        """f·M⁻¹f, for a force in the preconditioner's basis."""
        return float(np.vdot(force, self._solve(force.copy(), np.zeros_like(force))))

    def precondition(self, residual: Array) -> tuple[Array, None]:
        """M⁻¹ residual, in cells, with the few rows and the constraints' penalty included."""
        encoded = self.preconditioner.encode(residual)
        step = self._solve(encoded, np.zeros_like(encoded))
        return self.preconditioner.decode(step).reshape(residual.shape), None

    def solve(self, force: Array, *, measured: bool = False) -> tuple[Array, float]:
        """The step under the penalties' `force` and the slope, and if `measured`, s·Ms.

        It may overwrite `force`, and return the step in its place.
        """
        if not self.approximate_hessian:
            step, pull = self._conjugate_gradients(force.ravel() - self.slope)
            self.slope += pull
            return step.reshape(force.shape), np.nan
        encoded = self.preconditioner.encode(force, overwrite=True)
        residual = encoded - self.slope if measured else None
        step = self._solve(encoded, self.slope)
        energy = np.nan if residual is None else float(np.vdot(step, residual))
        return self.preconditioner.decode(step).reshape(force.shape), energy

    def solve_accurately(self, residual: Array) -> Array:
        """H⁻¹ residual, by the factored matrix or else by CG."""
        if self.preconditioner.exact:
            return self.precondition(residual)[0]
        return self._conjugate_gradients(residual.flatten())[0].reshape(residual.shape)

    def _penalties(self, direction: Array) -> Array:
        """H without its data term, applied to a flat direction."""
        variation, constraints = self._problem.variation, self._problem.constraints
        image = variation.adjoint(variation.apply(direction.reshape(variation.shape))).ravel()
        image = self._lam * image + self._delta * direction
        if constraints is not None:
            image += constraints.matrix.T @ (self.gamma * (constraints.matrix @ direction))
        return image

    def _renew_directions(self) -> None:
        """Make the kept directions conjugate under new penalties, without applying A."""
        kept = self._kept[:, : self._count]
        if not kept.shape[1]:
            return
        kept[1] = kept[2] + [self._penalties(direction) for direction in kept[0]]
        try:
            factor = np.linalg.cholesky(kept[0] @ kept[1].T)
        except np.linalg.LinAlgError:
            self._count = 0
            return
        for vectors in kept:
            vectors[:] = linalg.solve_triangular(factor, vectors, lower=True)

    def _conjugate_gradients(self, left: Array) -> tuple[Array, Array]:
        """The flat step for this residual, and the change that it makes in the slope."""
        problem, capacity = self._problem, max(self._memory, 1)
        if self._kept.shape[1] != capacity:
            self._kept = np.empty((3, capacity, self._cells))
        if not self._memory:
            self._count = 0

        def smoothed() -> Array:
            return self.precondition(left.reshape(problem.shape))[0].ravel()

        direction = smoothed()
        target = self.reduction**2 * float(left @ direction)
        step, pull = np.zeros_like(left), np.zeros_like(left)
        if self._count:
            directions, images, pulls = self._kept[:, : self._count]
            weights = directions @ left
            step, pull = weights @ directions, weights @ pulls
            left -= weights @ images
            direction = smoothed()
        for _ in range(self.most_steps):
            if left @ direction <= target:
                break
            directions, images, _ = self._kept[:, : self._count]
            direction -= (images @ direction) @ directions
            shaped = direction.reshape(problem.shape)
            data = self.operator.adjoint(self.operator.forward(shaped)).ravel()
            data = problem.alpha * data.astype(float, copy=False)
            image = data + self._penalties(direction)
            curvature = float(direction @ image)
            if curvature <= 0:
                break
            length = float(direction @ left) / curvature
            step += length * direction
            pull += length * data
            left -= length * image
            slot = self._kept[:, self._count % capacity]
            for place, vector in zip(slot, (direction, image, data), strict=True):
                np.multiply(vector, curvature**-0.5, out=place)
            self._count += 1
            direction = smoothed()
        return step, pull


def accurate_step(problem: Problem, lam: float, delta: float) -> LinearStep:
    """The m-step at fixed penalties, for the methods that call `solve_accurately`."""
    linear = LinearStep(problem, precondition(problem, EXACT_CELLS), memory=0)
    linear.reduction, linear.most_steps = 1e-6, 200
    linear.tune(lam, delta)
    return linear
