"""The compiled loops take the same steps as NumPy, and neither is needed for the other."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import random_problem

from boundtv_cli.compiled import build, library
from boundtv_cli.solver import minimise as run
from boundtv_cli.solver.admm import bands
from boundtv_cli.solver.problem import Settings

pytestmark = pytest.mark.skipif(not library.library(float), reason="the C loops are not built")

MAP, SERIES = (23, 21), (7, 9, 8)
CASES = {
    "a map": (MAP, {}),
    "one row": ((1, 450), {}),
    "one column": ((450, 1), {}),
    "anisotropic, with faults": (MAP, {"isotropic": False, "faults": True, "bounds": "cells"}),
    "faults and smoothness": (MAP, {"faults": True, "features": ["smoothness"], "bounds": "lower"}),
    "a prior": (MAP, {"features": ["prior", "huber"], "constrained": True, "bounds": "none"}),
    "a series": (SERIES, {"time": (0.3, 0), "features": ["prior"], "bounds": "pinned"}),
    "rising": (SERIES, {"time": (0.3, 1)}),
    "falling": (SERIES, {"time": (0.3, -1), "isotropic": False, "features": ["smoothness"]}),
    "few dates, falling": ((3, 13, 12), {"time": (0.3, -1)}),
}


@pytest.mark.parametrize("name", CASES)
def test_both_versions_take_the_same_steps_and_prove_the_same_bound(name, monkeypatch):
    shape, options = CASES[name]
    problem = random_problem(4, shape, alpha=1.0, **options)[0]
    settings = Settings(0, 44, finish=False, inner_iterations=1 + (name == "a map"))
    monkeypatch.setattr(bands, "BAND_CELLS", 150)
    monkeypatch.setattr(bands, "LEAST_ROWS", 2)
    compiled = run.minimise(problem, settings)
    monkeypatch.setenv("BOUNDTV_COMPILED", "0")
    plain = run.minimise(problem, settings)
    assert plain.state["bound"] > 0
    for key in ("m", "x", "y", "p", "nu", "bound"):
        size = np.abs(plain.state[key]).max()
        assert_allclose(compiled.state[key], plain.state[key], atol=1e-7 * size, err_msg=key)
    assert_allclose(compiled.history["model_change"], plain.history["model_change"], rtol=1e-5)


@pytest.mark.parametrize("switch", ["0", "1"])
def test_single_precision_with_alternating_proofs_reaches_the_dense_optimum(switch, monkeypatch):
    problem, reference = random_problem(6, MAP, "lower", alpha=1.0)
    monkeypatch.setenv("BOUNDTV_COMPILED", switch)
    monkeypatch.setattr(run, "SINGLE_CELLS", 0)
    monkeypatch.setattr(run, "CHEAP_PROOF_CELLS", 0)
    found = run.minimise(problem, Settings(finish=False))
    assert found.status == "converged" and found.state["m"].dtype == np.float32
    reference.check(found.model, found.objective, found.gap, 1e-4)


def test_an_array_of_the_wrong_kind_never_reaches_c():
    loops = library.library(np.float32)
    for wrong in (np.zeros(4), np.zeros((4, 4), np.float32)[:, ::2]):
        with pytest.raises(TypeError, match="contiguous float32"):
            loops.address(wrong)


def test_a_failed_build_leaves_numpy_and_says_so(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("CC", str(tmp_path / "no-compiler"))
    assert build.build(tmp_path) == []
    assert "NumPy alone" in capsys.readouterr().err


def test_a_library_built_from_other_sources_is_not_found(tmp_path, monkeypatch):
    folder = shutil.copytree(build.FOLDER, tmp_path / "copy")
    monkeypatch.setattr(build, "FOLDER", folder)
    assert build.library_path("float32", folder).exists()
    with (folder / "common.h").open("a") as header:
        header.write("\n")
    assert not build.library_path("float32", folder).exists()
