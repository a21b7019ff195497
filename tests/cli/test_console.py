"""Progress, and keeping to the cores that were given."""

import os
import sys

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import boundtv_cli
from boundtv_cli.cli import console
from boundtv_cli.runtime import threads
from boundtv_cli.solver.problem import Solution

HISTORY = {"seconds": [1.0, 2.0, 3.0, 4.0], "gap": [1.0, 1 / 4, 1 / 9, 1 / 16]}


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_rewritten_on_a_terminal_and_plain_in_a_log(terminal, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(console, "TERMINAL_SECONDS", 0)
    monkeypatch.setattr(console, "LOG_SECONDS", 0)
    monitor = console.Console()
    for _ in range(2):
        monitor.progress(Solution(np.zeros(1), "running", 5, 1, 8, 1 / 16, 99, HISTORY, {}), 0.01)
    output = capsys.readouterr()
    assert output.out == ""
    assert output.err.count("gap 6.2% of 1%, about 3 s left") == 2
    assert (output.err.count("\n"), "\r" in output.err) == ((0, True) if terminal else (2, False))


@pytest.mark.parametrize("gap", [np.nan, np.inf, 1.0, 2e-4, 0.0])
def test_no_time_is_estimated_far_from_the_tolerance_or_close_to_it(gap):
    assert console.seconds_left(gap, 1e-4, 80) is None
    assert console.seconds_left(gap, 0, 80) is None
    assert console.seconds_left(8e-4, 1e-4, 80) == pytest.approx(80)


@pytest.mark.parametrize(
    ("variable", "flag", "expected"), [("", None, 4), ("2", None, 2), ("2", 3, 3), ("64", None, 4)]
)
def test_threads_follow_the_affinity_the_variable_and_the_flag(
    monkeypatch, variable, flag, expected
):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 2, 4, 6}, raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", variable)
    assert threads.allowed_threads(flag) == expected


def test_the_limit_reaches_blas_during_a_solve(monkeypatch):
    monkeypatch.setattr(threads, "PARALLEL_CELLS", 0)
    counts = set()

    def look(_):
        counts.update(pool["num_threads"] for pool in threadpool_info())

    boundtv_cli.solve(np.eye(9), np.arange(9.0), 1, callback=look, threads=1)
    assert counts == {1}
