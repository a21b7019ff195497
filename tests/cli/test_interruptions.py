"""Signals, a full disk, checkpoints and `--resume`."""

import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from lab import line, square
from launch import command

import boundtv_cli
from boundtv_cli.cli.console import Console, console
from boundtv_cli.cli.main import main
from boundtv_cli.output.files import checkpoint
from boundtv_cli.problem.inverse_problem import InverseProblem

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
OFTEN = "--no-plots", "-o", "out", "--set", "output.checkpoint_seconds=0"
STORED = Path(__file__).parent / "checkpoints"


def start(*arguments, file_size=None):
    """`boundtv invert` in a process of its own, which has already imported everything."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["boundtv_cli.workflows.invert", "boundtv_cli.cli.main"])
    process = context.Process(target=command, args=(["invert", *map(str, arguments)], file_size))
    process.start()
    return process


def wait_for(path, process):
    while not path.exists() and process.is_alive():
        time.sleep(0.002)


def assert_whole(folder):
    """Whatever is there opens."""
    if (folder / "checkpoint.h5").exists():
        assert checkpoint.load(folder / "checkpoint.h5").pieces
    result = boundtv_cli.load_result(folder)
    assert np.isfinite(result.model).all()
    assert len((folder / "model.csv").read_text().splitlines()) == result.model.size + 1


@pytest.fixture
def config(lab):
    return lab.simulate(square(32), sections={"inversion": {"finish": False, "tolerance": 1e-5}})


def test_sigkill_at_twenty_moments_damages_nothing(lab, config):
    start(config, *OFTEN).join()
    began = time.monotonic()
    start(config, *OFTEN).join()
    seconds, unbroken, out = time.monotonic() - began, lab.summary("out"), lab.folder / "out"
    killed = resumable = 0
    for share in np.random.default_rng(0).permutation(np.linspace(0.02, 1, 30)):
        process = start(config, *OFTEN)
        process.join(share * seconds)
        process.kill()
        process.join()
        assert_whole(out)
        killed += process.exitcode == -signal.SIGKILL
        if (out / "checkpoint.h5").exists() and (resumable := resumable + 1) % 4 == 1:
            lab.run("invert", config, *OFTEN, "--resume")
            resumed = lab.summary("out")
            assert resumed["alpha"] == pytest.approx(unbroken["alpha"], rel=1e-6)
            assert resumed["objective"] == pytest.approx(unbroken["objective"], rel=1e-5)
        if killed == 20:
            break
        seconds *= 1 if process.exitcode else 0.5  # the machine is quicker than it was
    assert (killed, resumable > 0) == (20, True)


@pytest.mark.parametrize("size", [100, 20_000, 90_000])
def test_a_full_disk_keeps_the_earlier_result(lab, config, size):
    lab.run("invert", config, *OFTEN)
    unbroken = lab.summary("out")["objective"]
    before = (lab.folder / "out" / "result.h5").read_bytes()
    process = start(config, *OFTEN, file_size=size)
    process.join()
    assert process.exitcode == 1
    assert (lab.folder / "out" / "result.h5").read_bytes() == before
    assert_whole(lab.folder / "out")
    lab.run("invert", config, *OFTEN, "--resume")
    assert lab.summary("out")["objective"] == pytest.approx(unbroken, rel=1e-5)


@pytest.mark.parametrize("number", ["SIGTERM", "SIGINT"])
def test_a_signal_while_choosing_alpha_leaves_a_model_to_resume_from(lab, config, number):
    process = start(config, *OFTEN)
    wait_for(lab.folder / "out" / "checkpoint.h5", process)
    os.kill(process.pid, getattr(signal, number))
    process.join()
    assert (process.exitcode, lab.summary("out")["status"]) == (3, "interrupted")
    assert_whole(lab.folder / "out")
    assert "Resuming" in lab.run("invert", config, *OFTEN, "--resume")
    assert lab.summary("out")["objective"] == pytest.approx(
        lab.invert(config).summary["objective"], rel=1e-5
    )
    assert not (lab.folder / "out" / "checkpoint.h5").exists()


def test_a_signal_in_any_stage_leads_to_the_unbroken_result(lab, monkeypatch):
    studies = {
        "uncertainty": {"samples": 40, "depth": 10},
        "resolution": {"sizes": [900], "contrasts": [0.5, 1]},
    }
    config = lab.simulate(square(8), sections=studies)
    unbroken, stages = lab.invert(config).summary, []

    def hang_up_once(monitor, stage, *counts):
        stage = stage if isinstance(stage, str) else "Solving"
        if stage not in stages and not monitor.stop_requested():
            stages.append(stage)
            signal.raise_signal((signal.SIGHUP, signal.SIGTERM)[len(stages) % 2])

    for method in ("count", "progress"):
        monkeypatch.setattr(Console, method, hang_up_once)
    arguments = ["invert", str(config), "--no-plots", "-o", "out", "--resume"]
    while (code := CliRunner().invoke(main, arguments, catch_exceptions=False).exit_code) == 3:
        assert lab.summary("out")["status"] == "interrupted"
        assert_whole(lab.folder / "out")
    assert code == 0
    assert {"Choosing α", "Solving", "Plausible models", "Resolution tests"} <= set(stages)
    resumed = lab.summary("out")
    assert (resumed["alpha"], resumed["resolution"]) == (unbroken["alpha"], unbroken["resolution"])
    assert resumed["uncertainty"] == pytest.approx(unbroken["uncertainty"], rel=0.01)


def test_nohup_is_honoured():
    earlier = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        with console() as monitor:
            signal.raise_signal(signal.SIGHUP)
        assert not monitor.stop_requested()
    finally:
        signal.signal(signal.SIGHUP, earlier)


@pytest.mark.parametrize("closed", [True, False])
def test_a_good_run_exits_0_though_nobody_reads_its_output(lab, closed):
    run = [sys.executable, "-m", "boundtv_cli", "invert", lab.simulate(line()), *OFTEN]
    reading, writing = os.pipe()
    os.close(reading)
    shell = ["sh", "-c", '"$@" 2>&-' if closed else '"$@"', "sh"]
    code = subprocess.run([*shell, *run], stdout=writing, stderr=writing).returncode
    os.close(writing)
    assert (code, lab.summary("out")["status"]) == (0, "converged")


def test_resume_refuses_changed_inputs_by_name(lab):
    config = lab.simulate(line(), sections={"inversion": {"alpha": 1, "max_iterations": 3}})
    lab.run("invert", config, *OFTEN, code=3)
    message = lab.run("invert", config, *OFTEN, "--resume", "--set", "reservoir.depth=90", code=2)
    assert "reservoir.depth (was 100" in message
    with (lab.folder / "data" / "observations.csv").open("a") as file:
        file.write("5,1,1\n")
    assert "observations.csv" in lab.run("invert", config, *OFTEN, "--resume", code=2)


@pytest.mark.parametrize(("tolerance", "kept"), [("1e-4", True), ("1e-6", False)])
def test_a_stored_lower_bound_serves_only_its_own_tolerance(lab, monkeypatch, tolerance, kept):
    stated = {"alpha": 1, "max_iterations": 3, "tolerance": 1e-4}
    config = lab.simulate(line(), sections={"inversion": stated})
    lab.run("invert", config, *OFTEN, code=3)
    solve, has_bound = InverseProblem.solve, []

    def watched(inverse, alpha, start, *others):
        has_bound.append("bound" in start)
        return solve(inverse, alpha, start, *others)

    monkeypatch.setattr(InverseProblem, "solve", watched)
    lab.run("invert", config, *OFTEN, "--resume", f"--set=inversion.tolerance={tolerance}", code=3)
    assert has_bound == [kept]


@pytest.mark.parametrize("version", range(1, checkpoint.FORMAT_VERSION + 1))
def test_a_stored_checkpoint_of_each_format_is_carried_on(lab, version):
    shutil.copytree(STORED, lab.folder, dirs_exist_ok=True)
    shutil.copy(STORED / f"format-{version}.h5", lab.folder / "checkpoint.h5")
    unbroken = lab.invert("config.yaml").summary
    assert "Resuming" in lab.run("invert", "config.yaml", "-o", ".", "--no-plots", "--resume")
    history = boundtv_cli.load_result(".").history
    stored = checkpoint.load(STORED / f"format-{version}.h5").pieces["solve"]["history"]
    assert np.isin(stored[8], history["seconds"]).all()  # so its steps were not taken again
    assert lab.summary(".")["objective"] == pytest.approx(unbroken["objective"], rel=1e-4)
