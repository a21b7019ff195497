"""Commands whose output goes to a stream that lacks Greek letters, as under a Windows pipe."""

import os
import subprocess
import sys

import pytest

from boundtv_cli.cli.main import main

EVERY_COMMAND = """
import shlex, sys
from boundtv_cli.cli.main import main
for line in sys.argv[1:]:
    assert not main(shlex.split(line), standalone_mode=False), line
"""


def run(encoding, *arguments):
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True)
    return done.returncode, (done.stdout + done.stderr).decode(encoding)


def test_every_command_ends_well_and_spells_out_greek(lab):
    lines = ["--help", *(f"{name} --help" for name in main.commands), "init", "simulate -o Δ"]
    lines += ["check Δ/config.yaml", "invert Δ/config.yaml --no-plots", "report Δ/out"]
    lines += ["forward Δ/config.yaml --model Δ/truth.csv --no-plots -o forward"]
    lines += ["sweep Δ/config.yaml --over inversion.alpha=1,2 -o sweep"]
    code, text = run("cp1252", "-c", EVERY_COMMAND, *lines)
    assert code == 0, text
    assert "TV(m) + alpha/2 · misfit" in text and "N1" in text and "Delta" in text


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [("cp1252", r"\u6c34-10^-4.yaml"), ("shift_jis", "水-10^-4.yaml"), ("utf-8", "水-10⁻⁴.yaml")],
)
def test_an_error_names_a_file_in_any_script(lab, encoding, shown):
    code, text = run(encoding, "-m", "boundtv_cli", "check", "水-10⁻⁴.yaml")
    assert code == 2
    assert shown in text
