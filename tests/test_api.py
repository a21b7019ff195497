"""The public functions, and the examples in the docs."""

import inspect
import re
import shutil

import numpy as np
import pylops
import pytest
from lab import ROOT, distance, line
from reference import Reference
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import boundtv_cli
from boundtv_cli import InputError, NonlinearOperator, solve

FORMS = {
    "array": lambda matrix: matrix,
    "sparse": sparse.csr_matrix,
    "scipy": aslinearoperator,
    "pylops": pylops.MatrixMult,
    "function": lambda a: NonlinearOperator(
        lambda m: a @ m.ravel(), lambda _, v: a @ v.ravel(), lambda _, w: a.T @ w
    ),
}


def problem(shape):
    generator = np.random.default_rng(0)
    matrix = generator.standard_normal((40, np.prod(shape)))
    truth = np.indices(shape).sum(axis=0) > sum(shape) / 2
    return matrix, matrix @ truth.ravel() + generator.standard_normal(40)


@pytest.mark.parametrize("shape", [(60,), (8, 7), (3, 4, 5)])
@pytest.mark.parametrize("form", FORMS)
def test_any_operator_in_any_dimension(form, shape, capsys):
    (matrix, data), spacing = problem(shape), np.array([2.0, 1.0, 0.5][: len(shape)])
    keys = {"lower": 0, "upper": 1}
    found = solve(
        FORMS[form](matrix), data, 4, shape=shape, sigma=2, spacing=spacing, tolerance=1e-6, **keys
    )
    assert (found.status, found.model.shape) == ("converged", shape)
    reference = Reference(matrix / 2, data / 2, 4, shape, spacing.prod() / spacing, **keys)
    reference.check(
        found.model, found.objective, found.optimality if form == "function" else found.gap, 1e-6
    )
    assert capsys.readouterr() == ("", "")


def test_constraints():
    matrix, data = problem((60,))
    rows = np.ones((1, 60)), np.array([20.0]), np.array([20.0])
    found = solve(matrix, data, 1, lower=0, constraints=rows, tolerance=1e-6)
    Reference(matrix, data, 1, (60,), [1], lower=0, constraints=rows).check(
        found.model, found.objective, found.gap, 1e-6
    )
    with pytest.raises(InputError, match="rows 0 and the bounds"):
        solve(matrix, data, 1, upper=0.1, constraints=rows)


def test_wrong_derivatives_are_caught():
    matrix, data = problem((60,))
    wrong = LinearOperator(matrix.shape, matrix.__matmul__, lambda r: 1.01 * r @ matrix)
    with pytest.raises(InputError, match="not the adjoint"):
        solve(wrong, data, 1)
    double = NonlinearOperator(
        lambda m: 2 * matrix @ m, lambda _, v: matrix @ v, lambda _, w: w @ matrix
    )
    with pytest.raises(InputError, match="not the derivative"):
        solve(double, data, 1, shape=60)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"lower": 1, "upper": 0}, "lower is above upper"),
        ({"shape": (7, 7)}, "need"),
        ({"sigma": 0}, "sigma must be above 0"),
        ({"start": np.nan}, "start is nan"),
        ({"huber": 0}, "huber must be above 0"),
        ({"smoothness": -1}, "smoothness must be 0 or more"),
        ({"sigma": np.ma.masked_all(40)}, "sigma has masked values"),
    ],
)
def test_bad_arguments(keys, words):
    with pytest.raises(InputError, match=words):
        solve(*problem((60,)), 1, **keys)


WRONG = ["words", object(), [[1, 2], [3]], {"a": 1}, 1j, [None]]


@pytest.mark.parametrize("name", inspect.signature(solve).parameters)
def test_an_argument_of_the_wrong_type_is_an_input_error(name):
    matrix, data = problem((60,))
    for wrong in WRONG:
        with pytest.raises(InputError):
            solve(**{"operator": matrix, "data": data, "alpha": 1, name: wrong})


@pytest.mark.parametrize("name", ["config", "overrides", "directory", "callback", "threads"])
def test_invert_names_an_argument_of_the_wrong_type(name):
    for wrong in (object(), 1j, [None]):
        with pytest.raises(InputError, match=name.rstrip("s")):
            boundtv_cli.invert(**{"config": {}, name: wrong})
    with pytest.raises(InputError, match="path"):
        boundtv_cli.load_result(3)


@pytest.mark.parametrize("form", ["array", "function"])
def test_huber_smoothness_and_prior(form):
    (matrix, data), spacing = problem((8, 7)), np.array([2.0, 3.0])
    data[3] += 100
    keys = {"lower": 0, "prior": np.linspace(0, 1, 7)}
    found = solve(FORMS[form](matrix), data, 4, shape=(8, 7), spacing=spacing, huber=2,
                  smoothness=0.05, tolerance=1e-6, **keys)  # fmt: skip
    Reference(
        matrix, data, 4, (8, 7), 6 / spacing, huber=np.full(40, 2.0), smoothness=0.3, **keys
    ).check(found.model, found.objective, found.gap or found.optimality or 0, 1e-6)


def test_two_constraints_that_contradict_are_found_among_ten_thousand():
    cells = 10_000
    rows = sparse.eye(cells, format="csr")[np.append(np.arange(cells), 77)]
    values = np.append(np.zeros(cells), 1.0)
    with pytest.raises(InputError, match="rows 77, 10000: they"):
        solve(sparse.eye(cells), np.ones(cells), 1, constraints=(rows, values, values))


def test_a_callback_sees_the_progress_and_can_stop_it():
    gaps = []
    found = solve(
        *problem((8, 7)),
        1,
        shape=(8, 7),
        tolerance=0,
        callback=lambda s: gaps.append(s.gap) or len(gaps) == 2,
    )
    assert (found.status, found.gap) == ("interrupted", gaps[1])


def test_invert_writes_only_when_asked(lab, capsys):
    config = lab.simulate(line())
    result = boundtv_cli.invert(config)
    assert not (config.parent / "out").exists()
    mapping = {
        "reservoir": line(),
        "observations": "data/observations.csv",
        "bounds": {"lower": 0, "upper": 1},
    }
    boundtv_cli.invert(mapping, directory="kept", plots=False)
    assert distance(boundtv_cli.load_result("kept").model, result.model) == 0
    assert capsys.readouterr() == ("", "")


EXAMPLES = re.findall(
    r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text("utf-8"), re.S
)


@pytest.mark.parametrize("index", range(len(EXAMPLES)))
def test_the_docs_examples_run(lab, index):
    for folder in ("configs", "sample_data"):
        shutil.copytree(ROOT / folder, folder)
    assert "\nassert " in EXAMPLES[index]
    exec(EXAMPLES[index], {})


def test_a_far_limit_neither_loosens_a_constraint_nor_hides_a_contradiction():
    matrix, data = problem((60,))
    mean = np.full((1, 60), 1 / 60)
    found = solve(matrix, data, 1, lower=0, upper=1, constraints=(mean, 0.9, 1e6))
    assert found.model.mean() == pytest.approx(0.9, rel=1e-4)
    with pytest.raises(InputError, match="rows 0, 1: they"):
        solve(matrix, data, 1, constraints=(mean.repeat(2, axis=0), [0.9, -1e6], [1e6, 0.89]))
