"""Seeded random problems, each with its independent reference."""

import numpy as np
from reference import Reference
from scipy import sparse

from boundtv_cli.solver.constraints import Constraints
from boundtv_cli.solver.operators import Dense
from boundtv_cli.solver.problem import Problem
from boundtv_cli.solver.variation import TimeAxis, Variation

BOUNDS = ("both", "lower", "upper", "none", "cells", "pinned")


def bounds_of(kind, shape, generator):
    lower, upper = np.asarray(0.0), np.asarray(0.8)
    if kind in ("upper", "none"):
        lower = np.asarray(-np.inf)
    if kind in ("lower", "none"):
        upper = np.asarray(np.inf)
    if kind in ("cells", "pinned"):
        lower = np.where(
            generator.random(shape) < 0.2, -np.inf, generator.uniform(-0.3, 0.2, shape)
        )
        upper = np.where(generator.random(shape) < 0.2, np.inf, generator.uniform(0.5, 1.2, shape))
    if kind == "pinned":
        fixed = generator.random(shape) < 0.1
        lower, upper = np.where(fixed, 0.3, lower), np.where(fixed, 0.3, upper)
    return lower, upper


def random_problem(seed, shape, bounds="both", *, alpha=None, isotropic=True, faults=False,
                   constrained=False, time=None):  # fmt: skip
    """A blurred, blocky model seen at scattered points."""
    generator = np.random.default_rng(seed)
    cells = int(np.prod(shape))
    centres = np.stack(np.meshgrid(*(np.linspace(0, 1, n) for n in shape), indexing="ij"), -1)
    centres = centres.reshape(cells, -1)
    points = generator.uniform(-0.1, 1.1, (generator.integers(15, 160), len(shape)))
    depth = generator.uniform(0.04, 0.3)
    matrix = (1 + ((points[:, None] - centres) ** 2).sum(-1) / depth**2) ** -1.5
    truth = np.zeros(cells)
    for _ in range(4):
        middle = generator.random(len(shape))
        truth[(abs(centres - middle) < generator.uniform(0.1, 0.3)).all(1)] = generator.random()
    matrix /= 0.05 * max((matrix @ truth).max(), 1)
    data = matrix @ truth + generator.normal(size=len(points))
    alpha = alpha or 10 ** generator.uniform(-2, 2)
    space = shape[1:] if time else shape
    weights = [generator.uniform(0.5, 2) for _ in space]
    if faults:
        weights = [w * generator.choice([1, 1, 1, 1, 1, 0.3, 0], space) for w in weights]
        weights[-1][..., space[-1] // 2] = 0
    lower, upper = (
        np.broadcast_to(bound, shape) if bound.ndim else bound
        for bound in bounds_of(bounds, space, generator)
    )
    rows = constraints = None
    if constrained:
        table = np.zeros((4, cells))
        table[0] = 1 / cells
        table[1, : cells // 3] = 3 / cells
        table[2] = generator.normal(size=cells) * (generator.random(cells) < 0.3)
        table[3, cells // 2] = 1
        at = table @ np.full(cells, 0.3)
        rows = table, at + np.array([0, -np.inf, -0.2, 0]), at + np.array([0, 0.02, 0.1, 0])
        constraints = Constraints(sparse.csr_array(table), *rows[1:])
    variation = Variation(shape, weights, isotropic=isotropic, time=time and TimeAxis(*time))
    problem = Problem(Dense(matrix, shape), data, alpha, variation, lower, upper, constraints)
    return problem, Reference(
        matrix, data, alpha, shape, weights, isotropic=isotropic, lower=lower, upper=upper,
        constraints=rows, time=time,
    )  # fmt: skip
