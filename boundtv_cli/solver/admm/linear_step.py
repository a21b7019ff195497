"""The m-step: solve Hs = rhs − αAᵀ(Am − d) for the move s, with H = αAᵀA + λΦᵀΦ + δI + CᵀΓC."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.admm.preconditioner import Diagonal, Preconditioner, precondition
from boundtv_cli.solver.operators import Operator
from boundtv_cli.solver.problem import Problem

# The most constraints, and entries of their rows, that enter the inverse exactly. Both are
# judgements, which keep the correction within a few times the cost of a step.
FEW_CONSTRAINTS, FEW_CONSTRAINT_ENTRIES = 300, 2e7
CONSTRAINT_PENALTY = 10.0  # a constraint's penalty over the rest of the curvature along it; tuned
MOST_UNEVEN = 4.0  # above this `Diagonal.unevenness`, CG is needed; tuned on wide maps with holes
MEMORY_BYTES = 6e8  # the most that carried CG directions may take; a judgement
# CG stops when it has cut the residual by this factor, or after this many steps. Judgements.
LOOSE_CG, ACCURATE_CG = (0.3, 12), (1e-6, 200)
EXACT_CELLS = 2500  # up to here `accurate_step` factors H; a judgement

Solve = Callable[[Array, Array], Array]
"""A function like `Preconditioner.solve`."""


class LowRankUpdate:
    """The inverse of M + RᵀΓR for a few rows R, from that of M, by Woodbury's identity.

    `rows` is (rows, dates, ...) in M's basis. With `by_date`, each date's part is a row by itself.
    Rows of the data come with their `gamma`. Without one they are constraints, and Γ is set here.
    """

    def __init__(
        self, solve: Solve, rows: Array, gamma: float | None = None, *, by_date: bool = False
    ) -> None:
        self._solve, self._of_data = solve, gamma is not None
        images = np.array([solve(row.copy(), np.zeros_like(row)) for row in rows])
        shape = len(rows), rows.shape[1] if by_date else 1, -1
        rows, images = (array.reshape(shape).swapaxes(0, 1) for array in (rows, images))
        capacitance = rows @ images.swapaxes(1, 2)
        diagonal = np.einsum("gii->gi", capacitance)
        if gamma is None:
            self.gamma = CONSTRAINT_PENALTY / np.where(diagonal > 0, diagonal, diagonal.max() or 1)
        else:
            self.gamma = np.full(diagonal.shape, gamma)
        self.stiffness = float((diagonal * self.gamma).max())
        diagonal += 1 / self.gamma
        self._by_dtype = {rows.dtype: (rows, np.linalg.inv(capacitance) @ images)}

    def __call__(self, rhs: Array, gradient: Array) -> Array:
        """As `Preconditioner.solve`."""
        if rhs.dtype not in self._by_dtype:
            rows, gains = self._by_dtype[np.dtype(float)]
            self._by_dtype[rhs.dtype] = rows.astype(rhs.dtype), gains.astype(rhs.dtype)
        rows, gains = self._by_dtype[rhs.dtype]
        weights = gains @ (rhs - gradient).reshape(len(rows), -1, 1)
        correction = (weights.swapaxes(1, 2) @ rows).reshape(rhs.shape)
        if self._of_data:
            gradient += correction
        else:
            rhs -= correction
        return self._solve(rhs, gradient)


class LinearStep:
    """Solves for the move, in one of two ways.

    With `approximate_hessian`, the preconditioner M takes the place of H and A is never applied.
    Otherwise a few steps of conjugate gradients (CG) are taken, and the last `memory` directions
    are carried from one outer iteration to the next.
    """

    def __init__(self, problem: Problem, preconditioner: Preconditioner, memory: int) -> None:
        self._problem, self._preconditioner = problem, preconditioner
        self.diagonal = preconditioner if isinstance(preconditioner, Diagonal) else None
        # A diagonal needs frequent refreshes, and so a cheap operator to make them with.
        self.approximate_hessian = self.diagonal is None or (
            problem.operator.low_precision is not problem.operator
            and self.diagonal.unevenness < MOST_UNEVEN
        )
        self.gamma = np.zeros(0)
        """Each constraint's penalty."""
        self._memory = min(memory, int(MEMORY_BYTES / 24 / problem.cells))
        # Directions p that are orthonormal under H, each with Hp and αAᵀAp.
        self._carried, self._count = np.empty((3, 0, problem.cells)), 0
        self._data_rows = self._constraint_rows = None
        if (rows := preconditioner.rows) is not None:
            shape = rows.shape[1], problem.cells // rows.shape[2], rows.shape[2]
            self._rows_by_date = rows.shape[2] < problem.cells
            self._data_rows = self._rows_in_basis(np.broadcast_to(rows.swapaxes(0, 1), shape))
        few = min(FEW_CONSTRAINTS, FEW_CONSTRAINT_ENTRIES / problem.cells)
        if problem.constraints and len(problem.constraints) <= few:
            self._constraint_rows = self._rows_in_basis(problem.constraints.matrix.toarray())

    def _rows_in_basis(self, rows: Array) -> Array:
        return np.array([self._preconditioner.to_basis(row) for row in rows])

    @property
    def diagonal_hessian(self) -> bool:
        """Whether a diagonal stands in for AᵀA, and does not merely precondition CG."""
        return self.approximate_hessian and self.diagonal is not None

    @property
    def quick_to_tune(self) -> bool:
        """Whether any new penalties take less time to set than a step does."""
        return self.diagonal_hessian and self._data_rows is None and self._constraint_rows is None

    def set_penalties(self, lam: float, delta: float) -> None:
        """Set λ and δ, and with them Γ and `stiffness`. It must precede any solve."""
        self.lam, self.delta = lam, delta
        constraints, alpha, extra = self._problem.constraints, self._problem.alpha, 0.0
        if constraints is not None and self._constraint_rows is None:
            # They are too many to invert, so CᵀΓC is bounded by a multiple of the identity.
            sizes = abs(constraints.matrix)
            self.gamma = np.full(len(constraints), delta)
            extra = float((sizes.T @ (self.gamma * sizes.sum(axis=1))).max())
        self._preconditioner.set_weights(alpha, lam, delta + extra)
        self._solve: Solve = self._preconditioner.solve
        self.stiffness = self._preconditioner.stiffness
        if self._data_rows is not None:
            rows, by_date = self._data_rows, self._rows_by_date
            self._solve = with_data = LowRankUpdate(self._solve, rows, alpha, by_date=by_date)
            self.stiffness = max(self.stiffness, with_data.stiffness)
        if self._constraint_rows is not None:
            self._solve = with_constraints = LowRankUpdate(self._solve, self._constraint_rows)
            self.gamma = with_constraints.gamma[0]
        self._reconjugate()

    def raise_diagonal(self, factor: float) -> None:
        """Multiply the diagonal that stands in for AᵀA."""
        assert self.diagonal is not None
        self.diagonal.multiply(factor)
        self.set_penalties(self.lam, self.delta)

    def switch_to_cg(self) -> None:
        """Use conjugate gradients from here on. That changes the basis of `to_basis`."""
        self.approximate_hessian = False

    def to_basis(self, gradient: Array) -> Array:
        """A copy of a gradient over the cells, in the form that `solve` takes."""
        if self.approximate_hessian:
            return self._preconditioner.to_basis(gradient)
        return gradient.flatten()

    def energy(self, gradient: Array) -> float:
        """g·M⁻¹g, for a gradient g in the preconditioner's basis."""
        return float(np.vdot(gradient, self._solve(gradient.copy(), np.zeros_like(gradient))))

    def precondition(self, residual: Array) -> Array:
        """M⁻¹ residual over the cells, with the exact rows and the constraints included."""
        rhs = self._preconditioner.to_basis(residual)
        move = self._solve(rhs, np.zeros_like(rhs))
        return self._preconditioner.from_basis(move).reshape(residual.shape)

    def solve(
        self, rhs: Array, gradient: Array, operator: Operator, measured: bool
    ) -> tuple[Array, float]:
        """The move s, and s·Ms if it is `measured`, or else NaN. CG applies `operator` as A.

        The misfit's `gradient`, from `to_basis`, is advanced in place to that at m + s. `rhs` may
        be overwritten, and s returned in its place.
        """
        if not self.approximate_hessian:
            move, change = self._conjugate_gradients(rhs.ravel() - gradient, operator, *LOOSE_CG)
            gradient += change
            return move.reshape(rhs.shape), np.nan
        in_basis = self._preconditioner.to_basis(rhs, overwrite=True)
        residual = in_basis - gradient if measured else None
        move = self._solve(in_basis, gradient)
        energy = np.nan if residual is None else float(np.vdot(move, residual))
        return self._preconditioner.from_basis(move).reshape(rhs.shape), energy

    def solve_accurately(self, residual: Array) -> Array:
        """H⁻¹ residual over the cells, by the factored matrix or else by many steps of CG."""
        if self._preconditioner.exact:
            return self.precondition(residual)
        move, _ = self._conjugate_gradients(
            residual.flatten(), self._problem.operator, *ACCURATE_CG
        )
        return move.reshape(residual.shape)

    def _penalty_terms(self, direction: Array) -> Array:
        """(λΦᵀΦ + δI + CᵀΓC) times a flat direction."""
        variation, constraints = self._problem.variation, self._problem.constraints
        image = variation.adjoint(variation.apply(direction.reshape(variation.shape))).ravel()
        image = self.lam * image + self.delta * direction
        if constraints is not None:
            image += constraints.matrix.T @ (self.gamma * (constraints.matrix @ direction))
        return image

    def _reconjugate(self) -> None:
        """Make the carried directions conjugate under new penalties, without applying A."""
        carried = directions, images, data_images = self._carried[:, : self._count]
        if not len(directions):
            return
        images[:] = data_images + [self._penalty_terms(direction) for direction in directions]
        try:
            factor = np.linalg.cholesky(directions @ images.T)
        except np.linalg.LinAlgError:
            self._count = 0
            return
        for vectors in carried:
            vectors[:] = linalg.solve_triangular(factor, vectors, lower=True)

    def _conjugate_gradients(
        self, residual: Array, operator: Operator, reduction: float, most_steps: int
    ) -> tuple[Array, Array]:
        """The move s for this flat `residual`, which is overwritten, and αAᵀAs."""
        problem, capacity = self._problem, max(self._memory, 1)
        if self._carried.shape[1] != capacity:
            self._carried = np.empty((3, capacity, problem.cells))
        if not self._memory:
            self._count = 0
        direction = self.precondition(residual)
        target = reduction**2 * float(residual @ direction)
        move, change = np.zeros_like(residual), np.zeros_like(residual)
        if self._count:  # begin with the best move among the carried directions
            directions, images, data_images = self._carried[:, : self._count]
            weights = directions @ residual
            move, change = weights @ directions, weights @ data_images
            residual -= weights @ images
            direction = self.precondition(residual)
        for _ in range(most_steps):
            if residual @ direction <= target:
                break
            directions, images, _ = self._carried[:, : self._count]
            direction -= (images @ direction) @ directions
            data_image = operator.adjoint(operator.forward(direction.reshape(problem.shape)))
            data_image = problem.alpha * data_image.ravel().astype(float, copy=False)
            image = data_image + self._penalty_terms(direction)
            curvature = float(direction @ image)
            if curvature <= 0:
                break
            length = float(direction @ residual) / curvature
            move += length * direction
            change += length * data_image
            residual -= length * image
            slot = self._carried[:, self._count % capacity]
            for place, vector in zip(slot, (direction, image, data_image), strict=True):
                np.multiply(vector, curvature**-0.5, out=place)
            self._count += 1
            direction = self.precondition(residual)
        return move, change


def accurate_step(problem: Problem, lam: float, delta: float) -> LinearStep:
    """The m-step at fixed penalties, for the methods that call `solve_accurately`."""
    linear = LinearStep(problem, precondition(problem, EXACT_CELLS), memory=0)
    linear.set_penalties(lam, delta)
    return linear
