"""Several reservoirs, against the objective of the manual as Clarabel solves it."""

import cvxpy as cp
import numpy as np
import pytest
from lab import assert_adjoint, axis, uplift_matrix
from reference import Reference, _least

from boundtv_cli.config.loader import load_config
from boundtv_cli.problem.stack.stacked_problem import inverse_problem
from boundtv_cli.workflows.inputs.assemble import read_inputs

START, DAYS, SIGMA, ALPHA = np.datetime64("2020-01-01"), np.array([0, 365, 730, 1095]), 2e-6, 30
X, Y = np.random.default_rng(1).uniform(-200, 3200, (2, 250))


class Layer:
    """A sheet with a block of depletion in it, and its part of the objective."""

    def __init__(self, name, depth, cells, span, compressibility):
        self.depth, self.shape, self.expansion = depth, cells[::-1], 0.01 * compressibility
        self.edges = [np.linspace(*span, count + 1) for count in cells]
        self.steps = [edges[1] - edges[0] for edges in self.edges]
        self.kernel = self.expansion * uplift_matrix(X, Y, *self.edges, depth)
        self.x, self.y = np.meshgrid(*[(edges[1:] + edges[:-1]) / 2 for edges in self.edges])
        self.truth = -1.0 * (np.hypot(self.x - 1000 - depth, self.y - 1400) < 300 + depth / 2)
        x, y = (axis(count, span[1], span[0]) for count in cells)
        self.entry = {"name": name, "geometry": "map", "depth": depth, "x": x, "y": y}
        self.entry |= {"thickness": 0.01, "rock": {"compressibility_per_mpa": compressibility}}

    def regulariser(self, first, *, weight=None, time=None, smoothness=0.0, **keys):
        """The reference that holds its unknowns and limits, and w e/e₁ (TV + k ∫|m − prior|)."""
        area, years = np.prod(self.steps), 365 / 365.25 if time == "rates" else 1.0
        shape = (3 + (time == "series"), *self.shape) if time else self.shape
        cost = area / 600 * (3 * years / 6 if time == "rates" else 1)
        own = Reference(
            np.zeros((1, np.prod(shape))), 0, 0, shape, [years * step for step in self.steps],
            time=time and (cost, keys.pop("direction", 0)),
            smoothness=smoothness * area * first.expansion / self.expansion, **keys,
        )  # fmt: skip
        shallowness = min(2 * (1 - self.depth / 600), 1)
        k = 1.75 * shallowness / 600
        total = own._tv(own.m - own._prior) + k * area * years * cp.norm1(own.m - own._prior)
        weight = weight or 1 + shallowness
        return own, weight * self.expansion / first.expansion * total


def layers(small=False):
    deep, shallow = ((7, 6), (8, 9)) if small else ((15, 14), (16, 17))
    return Layer("gas", 600, deep, (0, 3000), 4e-3), Layer("water", 120, shallow, (400, 2800), 1e-2)


def survey(lab, stack, history=None):
    """The observations' section, and their values."""
    clean = sum(layer.kernel @ layer.truth.ravel() for layer in stack)
    values = np.multiply.outer(1.0 if history is None else history, clean)
    values = values + SIGMA * np.random.default_rng(2).standard_normal(values.shape)
    if history is None:
        return {"file": lab.table("a.csv", x=X, y=Y, value=values), "sigma": SIGMA}, values
    columns = {str(START + day): row for day, row in zip(DAYS, values, strict=True)}
    keys = {"series": True, "sigma": SIGMA, "nuisance": "station"}
    return {"file": lab.table("a.csv", x=X, y=Y, **columns)} | keys, values


def check(result, references, penalties, residual, tolerance=1e-5):
    """The objective is that of the models, and within its stated gap of the optimum."""
    objective = sum(penalties) + ALPHA / 2 * cp.sum_squares(residual)
    best = _least(objective, [limit for one in references for limit in one.limits], (1e3, 1.0))
    for reference, found in zip(references, result.reservoirs, strict=True):
        reference.m.value = np.ravel(found.rates.values if found.rates else found.model)
        assert all(limit.violation().max() < 1e-4 for limit in reference.limits)
    summary = result.summary
    assert objective.value == pytest.approx(summary["objective"], rel=1e-6)
    assert -tolerance <= 1 - best / summary["objective"] <= summary["gap"] + 2e-7
    assert summary["gap"] <= tolerance


@pytest.mark.parametrize(
    "case", ["free", "bounded", "matrix-free", "weighted", "knowledge", "shallow first", "smooth"]
)
def test_a_survey_reaches_the_optimum(lab, case):
    stack = layers()[:: -1 if case == "shallow first" else 1]
    (spec, values), keys, inversion = survey(lab, stack), [{}, {}], {}
    sets, second = [spec], stack[1]
    if case != "free":
        for layer, own, lower in zip(stack, keys, (-0.9, -5), strict=True):
            own |= {"lower": lower, "upper": 0}
            layer.entry["bounds"] = dict(own)
    if case == "matrix-free":
        inversion["operator"] = case
    if case == "weighted":
        for layer, own, weight in zip(stack, keys, (2.0, 0.7), strict=True):
            layer.entry["weight"] = own["weight"] = weight
    if case == "smooth":
        inversion["smoothness"] = keys[0]["smoothness"] = keys[1]["smoothness"] = 1e-3
    if case == "knowledge":
        keys[1]["prior"] = prior = -0.3 * (second.x > 1500)
        second.entry["prior"] = {"file": lab.table("p.csv", x=second.x, y=second.y, model=prior)}
        second.entry["constraints"] = [{"of": "mean", "x": [400, 2800], "min": -0.1}]
        keys[1]["constraints"] = np.full((1, prior.size), 1 / prior.size), [-0.1], [np.inf]
        wells = lab.table("w.csv", x=second.x[5, 3], y=second.y[5, 3], value=-0.4)
        sets.insert(0, {"file": wells, "kind": "pressure", "sigma": 0.01, "reservoir": "water"})
    config = lab.config(reservoirs=[layer.entry for layer in stack], observations=sets)
    result = lab.invert(config, alpha=ALPHA, tolerance=1e-5, **inversion)

    pairs = zip(stack, keys, strict=True)
    references, penalties = zip(
        *(one.regulariser(stack[0], **own) for one, own in pairs), strict=True
    )
    motions = [layer.kernel @ one.m for layer, one in zip(stack, references, strict=True)]
    residual = (sum(motions) - values) / SIGMA
    if case == "knowledge":
        residual = cp.hstack([residual, (references[1].m[5 * 16 + 3] + 0.4) / 0.01])
    check(result, references, penalties, residual)
    for found, own in zip(result.reservoirs, keys, strict=True):
        assert found.model.min() >= own.get("lower", -np.inf)
    parts = np.array([motion.value for motion in motions])
    assert np.allclose(result.fits[-1].parts[..., 0], parts, atol=1e-3 * SIGMA)
    assert result.summary["operator"] == inversion.get("operator", "dense")


@pytest.mark.parametrize(("model", "direction"), [("rates", 0), ("rates", -1), ("series", -1)])
def test_a_series_reaches_the_optimum(lab, model, direction):
    stack = layers(small=True)
    spec, values = survey(lab, stack, np.array([0, 0.7, 1, 0.8]))
    time = {"direction": "falling" if direction else "any"}
    time |= {"model": "rates", "intervals": 3} if model == "rates" else {}
    sums = np.tri(4, 3, -1) * 365 / 365.25 if model == "rates" else np.eye(4)
    references, penalties, motion = [], [], 0
    for layer in stack:
        layer.entry["bounds"], cells = {"lower": -0.8, "upper": 0}, layer.truth.size
        if model == "rates":
            rows = np.kron(sums[1:], np.eye(cells))
            keys = {"constraints": (rows, np.full(len(rows), -0.8), np.zeros(len(rows)))}
            keys["upper"] = 0 if direction else np.inf
        else:
            keys = {"lower": np.c_[[0, -0.8, -0.8, -0.8]][:, None], "upper": 0}
            keys["direction"] = direction
        reference, penalty = layer.regulariser(stack[0], time=model, **keys)
        references.append(reference)
        penalties.append(penalty)
        motion = motion + np.kron(sums - sums.mean(axis=0), layer.kernel) @ reference.m
    entries = [layer.entry for layer in stack]
    config = lab.config(reservoirs=entries, observations=[spec], time=time)
    result = lab.invert(config, alpha=ALPHA, tolerance=1e-5)
    check(result, references, penalties, (motion - (values - values.mean(axis=0)).ravel()) / SIGMA)


@pytest.mark.parametrize("path", ["dense", "matrix-free"])
def test_the_operator_has_its_adjoint(lab, path):
    stack = layers()
    stack[0].entry["edge"] = "counted"
    wells = {"file": lab.table("w.csv", x=900, y=900, value=-1), "kind": "pressure", "sigma": 1}
    sets = [
        wells | {"reservoir": "water"},
        survey(lab, stack)[0] | {"nuisance": "ramp"},
        wells | {"name": "b"},
    ]
    config = lab.config(reservoirs=[layer.entry for layer in stack], observations=sets)
    inputs = read_inputs(load_config(config, [f"inversion.operator={path}"]))
    operator = inverse_problem(inputs).problem.operator
    assert_adjoint(operator.forward, operator.adjoint, operator.shape)
