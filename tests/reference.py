"""The objective and its optimum, written from the definition and solved by Clarabel."""

import warnings

import cvxpy as cp
import numpy as np
from scipy import sparse


def differences(shape, axis):
    """Forward differences along one axis, zero past the last cell."""
    factors = [sparse.eye(size) for size in shape]
    step = sparse.eye(shape[axis], k=1) - sparse.eye(shape[axis])
    factors[axis] = sparse.diags((np.arange(shape[axis]) < shape[axis] - 1) * 1.0) @ step
    matrix = factors[0]
    for factor in factors[1:]:
        matrix = sparse.kron(matrix, factor)
    return sparse.csr_matrix(matrix)


class Reference:
    """TV(m) + alpha/2 |Am + Nc - d|^2. `time` is (cost, direction) of a leading axis."""

    def __init__(self, matrix, data, alpha, shape, weights, *, isotropic=True, lower=-np.inf,
                 upper=np.inf, constraints=None, time=None, nuisance=None):  # fmt: skip
        self.m = m = cp.Variable(int(np.prod(shape)))
        first = 1 if time else 0
        jumps = [
            cp.multiply(np.broadcast_to(weight, shape).ravel(), differences(shape, axis) @ m)
            for axis, weight in enumerate(weights, first)
        ]
        if isotropic and len(jumps) > 1:
            tv = cp.sum(cp.norm(cp.vstack(jumps), axis=0))
        else:
            tv = sum(cp.norm1(jump) for jump in jumps)
        self.limits = []
        if time:
            change = differences(shape, 0) @ m
            tv += time[0] * cp.norm1(change)
            if time[1]:
                self.limits.append(time[1] * change[: -int(np.prod(shape[1:]))] >= 0)
        if nuisance is not None:
            keep = np.eye(len(data)) - nuisance @ np.linalg.pinv(nuisance)
            matrix, data = keep @ matrix, keep @ data
        self.objective = tv + alpha / 2 * cp.sum_squares(matrix @ m - data)
        self._limit(m, *(np.broadcast_to(bound, shape).ravel() for bound in (lower, upper)))
        if constraints:
            self._limit(constraints[0] @ m, *map(np.asarray, constraints[1:]))

    def _limit(self, values, low, high):
        equal = low == high
        if equal.any():
            self.limits.append(values[equal] == low[equal])
        for sign, limit in ((1, low), (-1, high)):
            if (rows := np.isfinite(limit) & ~equal).any():
                self.limits.append(sign * values[rows] >= sign * limit[rows])

    def value(self, model):
        self.m.value = np.ravel(model)
        return float(self.objective.value)

    def optimum(self):
        problem = cp.Problem(cp.Minimize(self.objective), self.limits)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # "inaccurate" at these tolerances is still 1e-8
            problem.solve(cp.CLARABEL, tol_gap_abs=1e-13, tol_gap_rel=1e-10, tol_feas=1e-10)
        assert problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
        return float(problem.value)

    def check(self, model, objective, gap, tolerance):
        """The objective is that of the model, and within its stated gap of the optimum."""
        best = self.optimum()
        assert abs(self.value(model) - objective) <= 1e-7 * objective + 1e-12
        assert gap <= tolerance
        assert -max(tolerance, 1e-7) <= (objective - best) / objective <= gap + 2e-8
