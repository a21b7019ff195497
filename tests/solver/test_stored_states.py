"""Solves that version 1.1.0 stopped after 20 iterations carry on to that version's answer."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import boundtv_cli
from boundtv_cli.solver.convergence import History

STORED = Path(__file__).parent / "checkpoints-1.1.0"


def resumed(lab, method):
    shutil.copytree(STORED, lab.folder, dirs_exist_ok=True)
    shutil.copy(STORED / f"{method}.h5", lab.folder / "checkpoint.h5")
    flags = "-o", ".", "--no-plots", "--resume", "--set", f"inversion.method={method}"
    assert "Resuming" in lab.run("invert", "config.yaml", *flags)
    history = boundtv_cli.load_result(".").history
    assert len(history["stage"]) == len(history["iteration"])
    assert history["stage"][:21].tolist() == [0] * 21
    return lab.summary(".")


def test_the_splitting_reaches_the_same_optimum(lab):
    assert resumed(lab, "bound-tv")["objective"] == pytest.approx(7608.739, rel=1e-4)


def test_the_printed_algorithm_takes_the_same_steps_resumed_or_not(lab):
    for summary in (resumed(lab, "paper"), lab.invert("config.yaml", method="paper").summary):
        assert summary["iterations"] == 68
        assert summary["objective"] == pytest.approx(7857.213985638, rel=1e-8)


def test_a_finish_stored_without_stages_is_not_taken_for_the_splitting():
    table = np.ones((9, 3))
    table[3:8, 2] = np.nan
    assert History({"history": table}).columns["stage"] == [0, 0, -1]
