"""One verdict in the summary, the exit code, the sweep's table and the terminal."""

import csv
import json
import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from lab import axis

import boundtv_cli
from boundtv_cli.cli.main import main
from boundtv_cli.problem.summary import findings_of, verdict_of

SUBSIDENCE = ("--set", "observations.0.file=down.csv")  # assumed-sign, known before any solve
TINY_SIGMA = ("--set", "observations.0.sigma=1e-5")  # poor-fit
ACCEPT = ("--set", "output.accept=assumed-sign")
ALPHAS = ("--over", "inversion.alpha=1000,3000")


@pytest.fixture(autouse=True)
def survey(lab):
    x = np.linspace(-300, 2300, 60)
    edges = np.arctan((1300 - x) / 150) - np.arctan((700 - x) / 150)
    uplift = 0.01 * edges + np.random.default_rng(0).normal(0, 1e-3, 60)
    lab.table("down.csv", x=x, subsidence=uplift)
    lab.config(
        reservoir={"geometry": "strip", "depth": 150, "x": axis(20)},
        observations=[{"file": lab.table("up.csv", x=x, uplift=uplift), "sigma": 1e-3}],
        regions=[{"name": "west", "x": [0, 1000]}, {"name": "east", "x": [1000, 2000]}],
        inversion={"alpha": 1000},
    )


def run(command, *arguments, code=0, plots=False):
    arguments = [command, "run.yaml", *arguments, *([] if plots else ["--no-plots"])]
    done = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done


def codes(summary):
    return [finding["code"] for finding in summary["findings"]]


def table():
    with Path("out/sweep.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("arguments", "verdict", "code"),
    [
        ((), "ok", 0),
        (SUBSIDENCE, "doubtful", 4),
        ((*SUBSIDENCE, *ACCEPT), "ok", 0),
        ((*SUBSIDENCE, *ACCEPT, *TINY_SIGMA), "unusable", 4),
        (("--set", "inversion={alpha: 1000, max_iterations: 1, finish: false}"), "unusable", 3),
    ],
)
def test_the_files_the_terminal_and_the_exit_code_agree(lab, arguments, verdict, code):
    output = run("invert", "--strict", *arguments, code=code).stdout
    summary = lab.summary("out")
    assert summary["verdict"] == boundtv_cli.load_result("out").summary["verdict"] == verdict
    assert f"Verdict: {verdict}" in output
    assert [finding["message"] for finding in summary["findings"]] == summary["warnings"]
    for finding in summary["findings"]:
        assert f"Warning: {finding['message']} [{finding['code']}]\n" in output
    run("invert", *arguments, code=0 if code == 4 else code)


def test_a_severe_finding_can_be_accepted_and_is_still_shown(lab):
    found = codes(boundtv_cli.invert("run.yaml", overrides=TINY_SIGMA[1:]).summary)
    output = run("invert", "--strict", *TINY_SIGMA, "--set", f"output.accept={found}").stdout
    assert f"Verdict: ok. Accepted: {', '.join(found)}." in output
    assert "error" in [finding["severity"] for finding in lab.summary("out")["findings"]]


def test_a_misspelt_code_is_refused():
    done = run("check", "--set", "output.accept=[unseen-cell]", code=2)
    assert "Did you mean unseen-cells?" in done.stderr


def test_a_finding_made_while_writing_reaches_the_report_and_the_exit_code(lab):
    run("invert")
    Path("out/model.csv").write_text("my own notes")
    run("invert", "--strict", code=4, plots=True)
    summary = lab.summary("out")
    assert (codes(summary), summary["verdict"]) == (["file-kept-aside"], "doubtful")
    assert "Verdict: doubtful" in Path("out/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("status", "warnings", "verdict"),
    [
        ("converged", [], "ok"),
        ("converged", ["odd"], "doubtful"),
        ("interrupted", [], "unusable"),
        ("converged", ["gnss is fitted to χ² = 512 per value."], "unusable"),
    ],
)
def test_a_result_stored_without_codes_has_a_verdict(status, warnings, verdict):
    stored = {"status": status, "warnings": warnings}
    assert verdict_of(stored) == verdict
    assert [finding["message"] for finding in findings_of(stored)] == warnings


@pytest.mark.parametrize("command", [["invert"], ["check"], ["sweep", *ALPHAS]])
def test_json_and_quiet(lab, command):
    assert run(*command, "--quiet", "--strict").output == ""
    quiet = run(*command, *SUBSIDENCE, "--quiet")
    assert quiet.stdout == "" and re.fullmatch(r"(Warning: .*\[assumed-sign]\n)+", quiet.stderr)
    summary = json.loads(run(*command, *SUBSIDENCE, "--json", "--strict", code=4).stdout)
    assert (set(codes(summary)), summary["verdict"]) == ({"assumed-sign"}, "doubtful")
    if command == ["invert"]:
        assert summary == lab.summary("out")
    run(*command, *SUBSIDENCE, *ACCEPT, "--strict")


def test_forward_judges_the_model_against_values_but_not_against_places(lab):
    run("invert")
    model = ("--model", "out/result.h5", "--strict", "--json")
    assert json.loads(run("forward", *model).stdout)["verdict"] == "ok"
    assert codes(json.loads(run("forward", *model, *TINY_SIGMA, code=4).stdout)) == ["poor-fit"]
    wrong = ("--set", "observations.0={file: up.csv, sign: -1}")
    assert codes(json.loads(run("forward", *model, *wrong, code=4).stdout)) == ["opposite-sign"]
    run("forward", *model, "--set", f"observations.0.file={lab.table('at.csv', x=[5, 900])}")


def test_a_sweep_is_judged_by_the_present_accept_without_solving_again(lab):
    run("sweep", *ALPHAS, *SUBSIDENCE, "--strict", code=4)
    first, before = table()[0], lab.summary("out/alpha=1000")
    assert list(first)[-4:] == ["message", "verdict", "mean_west", "mean_east"]
    assert first["verdict"] == "doubtful"
    assert float(first["mean_east"]) == before["regions"][1]["mean"]
    for mode in (["--gather"], ["--task", "0"], []):
        run("sweep", *ALPHAS, *SUBSIDENCE, *ACCEPT, "--strict", *mode)
    assert [row["verdict"] for row in table()] == ["ok", "ok"]
    assert lab.summary("out/alpha=1000") == before | {"accept": ["assumed-sign"], "verdict": "ok"}
    for mode in (["--gather"], ["--task", "0"], []):
        run("sweep", *ALPHAS, *SUBSIDENCE, "--strict", *mode, code=4)
    assert lab.summary("out/alpha=1000") == before


def test_a_sweep_runs_again_for_what_a_newly_accepted_slip_hid():
    slips = ("--set", "reservoir.depth=600", "--set", "observations.0.sigma=1")
    slips += ("--set", "bounds.lower=0")
    run("sweep", *ALPHAS, *slips, "--strict", code=4)
    assert "The sigmas of" not in table()[0]["message"]
    run("sweep", *ALPHAS, *slips, "--set", "output.accept=too-deep", "--strict", code=4)
    assert "The sigmas of" in table()[0]["message"]


@pytest.mark.parametrize(
    ("over", "verdicts", "code"),
    [
        ("output.accept=[assumed-sign],[]", ["ok", "doubtful"], 4),
        ("reservoir.depth=150,-1", ["doubtful", "unusable"], 1),
    ],
)
def test_a_sweep_has_the_worst_verdict_of_its_runs(over, verdicts, code):
    done = run("sweep", "--over", over, *SUBSIDENCE, "--strict", "--json", code=code)
    summary = json.loads(done.stdout)
    assert [entry["verdict"] for entry in summary["runs"]] == verdicts
    assert [row["verdict"] for row in table()] == verdicts
    assert summary["verdict"] == verdicts[1]


COMMAND = [sys.executable, "-m", "boundtv_cli", "invert", "run.yaml", "--no-plots", *SUBSIDENCE]
AUTO = ("--set", "inversion.alpha=auto")


def on_terminal(*arguments, **variables):
    """What the command prints on a pseudo-terminal 50 columns wide."""
    termios = pytest.importorskip("termios")
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 50))
    environment = os.environ | {"TERM": "xterm", "NO_COLOR": "", "COLUMNS": ""} | variables
    shown = b""
    with subprocess.Popen(
        [*COMMAND, *arguments], stdout=terminal, stderr=terminal, env=environment
    ):
        os.close(terminal)
        with suppress(OSError):  # which is how Linux says that the command has ended
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    return re.sub(r"[^\n]*\r\x1b\[K", "", shown.decode()).replace("\r\n", "\n")


def test_a_terminal_gets_colour_and_whole_words_and_each_line_once(lab):
    shown = on_terminal(*AUTO)
    assert shown.count("\x1b[33m\x1b[1mWarning:\x1b[0m") == shown.count("α = ") == 1
    plain = re.sub(r"\x1b\[\d+m", "", shown)
    assert max(len(line) for line in plain.splitlines() if " " in line.strip()) <= 50
    assert lab.summary("out")["warnings"][0] in " ".join(plain.split())
    assert on_terminal("--set", "bounds=3").startswith("\x1b[31m\x1b[1mError:")


@pytest.mark.parametrize("variables", [{"NO_COLOR": "1"}, {"TERM": "dumb"}])
def test_colour_can_be_declined(variables):
    shown = on_terminal(**variables)
    assert "Warning:" in shown and "\x1b" not in shown


def test_a_log_of_both_streams_has_each_line_once_and_each_stream_alone_has_it_too(lab):
    with Path("log").open("w") as log:
        subprocess.run([*COMMAND, *AUTO], stdout=log, stderr=log, check=True)
    apart = run("invert", *SUBSIDENCE, *AUTO)
    for text in (Path("log").read_text("utf-8"), apart.stdout, apart.stderr):
        assert text.count(lab.summary("out")["warnings"][0]) == text.count("α = ") == 1
        assert "\x1b" not in text


def test_the_next_command_keeps_what_was_set():
    done = run("check", "--set", "title=North block")
    assert "Next: boundtv invert run.yaml --set 'title=North block'\n" in done.stdout
