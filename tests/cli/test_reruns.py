"""A finished result outlives every rerun that does not finish."""

import csv
import multiprocessing
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from lab import line, square, uplift_matrix
from launch import signalled

import boundtv_cli
from boundtv_cli.cli.console import Console
from boundtv_cli.runtime.executor import SerialExecutor, WorkersLostError
from boundtv_cli.study import inversion

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
OUT, QUICK = Path("out"), ("-o", "out", "--no-plots")
SHORT = "--set", "inversion.max_iterations=2"
STAGES = (
    "workflows.invert.read_inputs",
    "study.inversion.estimate_variance_components",
    "study.inversion.calibrate",
    "study.inversion.choose_alpha",
    "study.inversion._solve",
    "study.appraisal.appraise.find_ranges",
    "study.appraisal.resolution.recovery",
)
ENDINGS = [("SIGINT", 3), ("SIGTERM", 3), ("SIGKILL", -9), ("SIGINT SIGINT", 1)]


def run_signalled(function, names, *arguments, passing=0):
    """The exit code of a command in a process of its own, which gets these signals."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["boundtv_cli.workflows.invert", "boundtv_cli.cli.main"])
    signals = [getattr(signal, name) for name in names.split()]
    process = context.Process(
        target=signalled, args=(list(map(str, arguments)), function, signals, passing)
    )
    process.start()
    process.join()
    return process.exitcode


def files(folder=OUT):
    found = (path for path in folder.glob("[!.]*") if path.name != "checkpoint.h5")
    return {path.name: path.read_bytes() for path in found if path.is_file()}


def visible():
    return {path.name for path in OUT.glob("[!.]*")}


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def interrupt(config, *overrides):
    """A run through the Python API, which is stopped at its first step."""
    return boundtv_cli.invert(
        config, overrides=overrides, directory=OUT, plots=False, callback=lambda _: True
    )


@pytest.fixture
def config(lab):
    """A quick config, whose finished result is in `out`."""
    x = np.linspace(0, 2000, 30)
    data = lab.table("up.csv", x=x, value=100 * np.exp(-(((x - 900) / 300) ** 2)), sigma=5)
    config = lab.config(
        reservoir=line(20),
        observations={"file": data},
        inversion={"alpha": 1},
        regions=[{"name": "west", "x": [0, 1000]}],
    )
    lab.run("invert", config, *QUICK)
    return config


@pytest.mark.parametrize(("signals", "code"), ENDINGS)
def test_a_signal_in_each_stage_leaves_the_result_and_resume_replaces_it(lab, signals, code):
    random, edges = np.random.default_rng(0), np.linspace(0, 2000, 5)
    x, y = random.uniform(0, 2000, (2, 30))
    pressure = np.repeat([-5.0, -5.0, -1.0, -1.0], 4)
    uplift = uplift_matrix(x, y, edges, edges) @ pressure * 0.01 + random.normal(0, 1e-3, 30)
    wells = lab.table("wells.csv", x=[700, 1200, 800], y=[300, 700, 1700], value=[-5, -5, -1])
    rock = {"compressibility_per_mpa": 2e-4, "calibrate": True}
    config = lab.config(
        reservoir=square(4, thickness=100, rock=rock),
        observations=[
            {"file": lab.table("up.csv", x=x, y=y, value=uplift), "sigma": "auto"},
            {"file": wells, "kind": "pressure", "sigma": 0.2},
        ],
        uncertainty={"samples": 20},
        resolution={"sizes": [1000], "contrasts": [-3]},
    )
    lab.run("invert", config, *QUICK)
    before, unbroken = files(), lab.summary("out")
    for stage in STAGES:
        arguments = "invert", config, *QUICK, "--resume"
        assert run_signalled(f"boundtv_cli.{stage}", signals, *arguments) == code, stage
        assert files() == before, stage
        if code == 3:
            assert lab.summary("out/unfinished")["status"] == "interrupted"
    lab.run("invert", config, *QUICK, "--resume")
    resumed = lab.summary("out")
    assert visible() == before.keys() and resumed["seconds"] != unbroken["seconds"]
    for key in ("alpha", "objective", "calibration", "uncertainty"):
        assert resumed[key] == pytest.approx(unbroken[key], rel=1e-3)
    assert resumed["resolution"] == unbroken["resolution"]


@pytest.mark.parametrize(("signals", "code"), ENDINGS)
def test_a_signal_while_drawing_leaves_one_whole_result(lab, config, signals, code):
    before = files()
    stage = "_write_tables" if code == 3 else "_write_report"  # real pictures take seconds
    arguments = "invert", config, *(QUICK if code == 3 else QUICK[:2]), "--set", "inversion.alpha=2"
    ended = run_signalled(f"boundtv_cli.output.write.{stage}", signals, *arguments)
    if code == 3:  # the run has finished, so there is nothing left to stop
        assert (ended, lab.summary("out")["alpha"], visible()) == (0, 2, before.keys())
    else:
        assert (ended, files()) == (code, before)


@pytest.mark.parametrize(("signals", "code"), ENDINGS)
def test_a_signal_among_the_moves_leaves_no_summary_over_a_mix(lab, config, signals, code):
    before, arguments = files(), ("invert", config, *QUICK, "--set", "inversion.alpha=2")
    ended = run_signalled("pathlib.Path.replace", signals, *arguments, passing=3)
    assert ended == (0 if code == 3 else code)
    if signals == "SIGKILL":
        assert "summary.json" not in visible() and files()["model.csv"] != before["model.csv"]
        interrupt(config)  # which first finishes the moves, and then spares that result
    assert lab.summary("out")["alpha"] == boundtv_cli.load_result(OUT).summary["alpha"] == 2
    assert not files().items() & before.items()


def test_the_terminal_names_the_folder_whose_tables_are_marked(lab, config, monkeypatch):
    monkeypatch.setattr(Console, "stop_requested", lambda _: True)
    assert f"Results are in {OUT / 'unfinished'}" in lab.run("invert", config, *QUICK, code=3)
    for table in OUT.glob("*.csv"):
        final, provisional = rows(table), rows(OUT / "unfinished" / table.name)
        assert list(provisional[0]) == [*final[0], "provisional"]
        assert {row["provisional"] for row in provisional} == {"1"}
    lab.run("forward", config, "--model", "out/unfinished/model.csv", "-o", "again", "--no-plots")
    assert lab.summary("again")["model"] == lab.summary("out/unfinished")["model"]


def test_without_a_finished_result_an_interrupted_run_takes_the_directory(lab, config):
    shutil.rmtree(OUT)
    for alpha in (2, 3):
        interrupt(config, f"inversion.alpha={alpha}")
        assert lab.summary("out")["alpha"] == alpha and "unfinished" not in visible()


@pytest.mark.parametrize("lost", ["summary.json", "result.h5", ".boundtv-files.json"])
def test_a_result_that_lacks_a_file_is_spared_too(config, lost):
    (OUT / lost).unlink()
    before = files()
    assert str(OUT / "unfinished") in interrupt(config).summary["warnings"][-1]
    assert files() == before


def test_max_iterations_takes_the_directory_and_keeps_the_converged_result(lab, config):
    before = files()
    assert str(OUT / "last-converged") in lab.run("invert", config, *QUICK, *SHORT, code=3)
    lab.run("invert", config, *QUICK, *SHORT, code=3)
    interrupt(config)
    assert lab.summary("out")["status"] == "max_iterations"
    assert files(OUT / "last-converged") == before
    lab.run("invert", config, *QUICK, "--resume")
    assert visible() == before.keys()


def test_forward_keeps_the_inversion_that_it_replaces(lab, config):
    before = files()
    for _ in range(2):
        lab.run("forward", config, "--model", shutil.copy(OUT / "model.csv", "."), *QUICK)
        assert lab.summary("out")["method"] == "forward"
        assert files(OUT / "last-converged") == before


def test_tidying_spares_the_users_files_and_results(lab, config):
    interrupt(config)
    for name in ("notes.txt", "model.csv"):
        (OUT / "unfinished" / name).write_text("mine")
    lab.run("invert", config, *QUICK)
    assert files(OUT / "unfinished") == {"notes.txt": b"mine", "model.csv": b"mine"}
    lab.run("invert", config, "-o", "out/unfinished", "--no-plots")
    theirs = files(OUT / "unfinished")
    interrupt(config)
    lab.run("invert", config, *QUICK)
    assert files(OUT / "unfinished") == theirs


def test_lost_workers_leave_the_result(lab, config, monkeypatch):
    def lose(*_, **__):
        raise WorkersLostError("the workers were lost.")

    before = files()
    monkeypatch.setattr(SerialExecutor, "map_unordered", lose)
    lab.run("invert", config, *QUICK, "--set", "uncertainty.samples=20", code=1)
    assert files() == before


def test_the_printed_algorithm_is_unfinished_until_its_gap_is_known(lab, config, monkeypatch):
    before, gap = files(), inversion.with_optimality_gap

    def signalled_gap(*arguments):
        signal.raise_signal(signal.SIGTERM)
        return gap(*arguments)

    monkeypatch.setattr(inversion, "with_optimality_gap", signalled_gap)
    paper = "--set", "inversion={method: paper, alpha: 1, tolerance: 0.01}"
    lab.run("invert", config, *QUICK, *paper, code=3)
    assert files() == before


def test_a_sweep_shows_the_interrupted_run_and_not_the_stale_result(lab, config):
    sweep = "sweep", config, "--over", "inversion.alpha=1", "-o", "runs", "--no-plots"
    run, table = Path("runs/alpha=1").absolute(), Path("runs/sweep.csv")
    lab.run(*sweep)
    before, (stale,) = files(run), rows(table)
    sweep += "--set", "reservoir.depth=90"
    assert run_signalled("boundtv_cli.study.inversion._solve", "SIGTERM", *sweep) == 3
    for _ in range(2):
        (row,) = rows(table)
        assert (row["status"], row["directory"]) == ("interrupted", str(run / "unfinished"))
        assert float(row["objective"]) == lab.summary(row["directory"])["objective"]
        lab.run(*sweep, "--gather", code=3)
    assert {name for name, _ in files(run).items() ^ before.items()} == {"run.json"}
    lab.run(*sweep)
    (row,) = rows(table)
    assert (row["status"], row["directory"]) == ("converged", str(run))
    assert row["objective"] != stale["objective"] and not (run / "unfinished").exists()
