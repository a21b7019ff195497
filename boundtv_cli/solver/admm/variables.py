"""The splitting's variables, their stored form, and the residuals of a step."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.parallel import each
from boundtv_cli.solver.admm.bands import Band, bands_of
from boundtv_cli.solver.problem import Problem, State
from boundtv_cli.solver.variation import Variation


@dataclass
class Variables:
    """The model m, the copies x of Φm and y of m, and their scaled multipliers b and c."""

    m: Array
    x: Array
    b: Array
    y: Array
    c: Array

    @classmethod
    def from_state(
        cls, state: State, problem: Problem, lam: float, delta: float, dtype: DTypeLike = float
    ) -> "Variables":
        """Copies of the stored variables. Missing ones start as x = Φm, y = Π(m) and b = c = 0."""
        m = np.array(state["m"], dtype=dtype, order="C")
        x = np.array(state["x"], dtype=dtype) if "x" in state else problem.variation.apply(m)
        b = state["p"].astype(float) / lam if "p" in state else np.zeros_like(x)
        y = np.clip(state.get("y", m), problem.lower, problem.upper)
        c = state["nu"].astype(float) / -delta if "nu" in state else np.zeros_like(m)
        return cls(m, x, b, y, c).astype(dtype)

    def to_state(self, lam: float, delta: float) -> State:
        """A copy with the multipliers unscaled, p = λb and ν = −δc, so that it suits any λ, δ."""
        copies: State = {"m": self.m.copy(), "x": self.x.copy(), "y": self.y.copy()}
        return copies | {"p": lam * self.b, "nu": -delta * self.c, "mu": np.zeros(0)}

    def astype(self, dtype: DTypeLike) -> "Variables":
        """The variables in this precision and in C order, copied only where they must be."""
        return Variables(*(np.ascontiguousarray(array, dtype) for array in vars(self).values()))


def measure_step(
    variation: Variation, old: tuple[Array, Array, Array], new: Variables, lam: float, delta: float
) -> dict[str, float]:
    """The history's columns for a step from the `old` m, x and y.

    The primal residual is ‖(Φm − x, m − y)‖, and the dual one ‖λΦᵀΔx + δΔy‖.
    """
    old_m, old_x, old_y = old

    def squares(band: Band) -> list[float]:
        weights = [band.padded(weight) for weight in variation.weights_for(old_m)]
        dual = band.trimmed(variation.adjoint(band.padded(new.x) - band.padded(old_x), weights))
        dual = dual + delta / lam * (band(new.y) - band(old_y))
        m, gradient = band(new.m), band.trimmed(variation.apply(band.padded(new.m), weights))
        parts = gradient - band(new.x), m - band(new.y), dual, m - band(old_m), band(old_m)
        return [float(np.vdot(part, part)) for part in parts]

    bands = bands_of(variation.shape, len(variation.space_shape))
    *primal, dual, change, size = np.sqrt(np.sum(each(squares, bands), axis=0))
    return {
        "primal_residual": math.hypot(*primal),
        "dual_residual": lam * dual,
        "model_change": relative_change(change, size),
        "lambda": lam,
        "delta": delta,
    }


def relative_change(change: float, size: float) -> float:
    """‖Δm‖/‖m‖ from the two lengths. It is NaN for a first step away from m = 0."""
    if size:
        return change / size
    return np.nan if change else 0.0
