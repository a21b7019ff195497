import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from boundtv_cli.core.errors import BoundTVError, InputError
from boundtv_cli.output.files.directory import claim, publish, replace_file

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def put(directory, joining=None, **files):
    with publish(directory, joining=joining) as staging:
        for name, text in files.items():
            (staging / name).write_text(text)


def visible(directory):
    return {path.name: path.read_text() for path in directory.glob("[!.]*")}


def leftovers(directory):
    return [*directory.glob(".boundtv-staging-*"), *directory.glob(".boundtv-ready-*")]


def test_a_second_job_is_refused_until_the_first_ends(tmp_path):
    with claim(tmp_path / "out"):
        for _ in range(2):  # a refusal must not break the lock
            with pytest.raises(BoundTVError, match="another boundtv job"), claim(tmp_path / "out"):
                pass
    put(tmp_path / "out", a="1")
    assert visible(tmp_path / "out") == {"a": "1"}


@posix
def test_sigkill_releases_the_claim(tmp_path):
    code = (
        "import sys, pathlib; from boundtv_cli.output.files.directory import publish\n"
        "with publish(pathlib.Path(sys.argv[1])) as staging:\n"
        "    (staging / 'half').write_text(''); print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, tmp_path], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(BoundTVError, match="another boundtv job"):
            put(tmp_path, a="1")
        holder.kill()
    put(tmp_path, a="2")
    assert visible(tmp_path) == {"a": "2"}
    assert not leftovers(tmp_path)


def test_a_failure_before_any_write_leaves_nothing(tmp_path):
    for directory in (tmp_path / "new" / "deep", tmp_path):
        with pytest.raises(InputError, match="bad data"), claim(directory):
            raise InputError("bad data")
        assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("place", ["file", "file/below"])
def test_an_impossible_directory_is_an_input_error(tmp_path, place):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="a file is in the way"), claim(tmp_path / place):
        pass
    assert visible(tmp_path) == {"file": "mine"}


def test_only_unedited_files_of_the_superseded_set_are_removed(tmp_path):
    put(tmp_path, data="from another command")
    put(tmp_path, summary="1", stale="1", edited="1")
    put(tmp_path, joining="summary", redrawn="1")
    assert set(visible(tmp_path)) == {"data", "summary", "stale", "edited", "redrawn"}
    for name in ("edited", "model.png", "checkpoint.h5"):
        (tmp_path / name).write_text("mine")
    put(tmp_path, summary="2")
    assert set(visible(tmp_path)) == {"data", "summary", "edited", "model.png", "checkpoint.h5"}


def test_a_directory_in_a_files_place_stops_the_whole_set(tmp_path):
    put(tmp_path, a="1")
    (tmp_path / "b").mkdir()
    with pytest.raises(InputError, match="is a directory"):
        put(tmp_path, a="2", b="2")
    assert (tmp_path / "a").read_text() == "1"


def test_a_failed_write_keeps_the_earlier_files(tmp_path):
    put(tmp_path, a="1")
    for writer in (publish(tmp_path), replace_file(tmp_path / "a")):
        with pytest.raises(BoundTVError, match="No space left"), writer as path:
            (path / "a" if path.is_dir() else path).write_text("half")
            raise OSError(errno.ENOSPC, "full")
        assert visible(tmp_path) == {"a": "1"}
        assert not leftovers(tmp_path)
    with replace_file(tmp_path / "a") as path:
        path.write_text("2")
    assert visible(tmp_path) == {"a": "2"}


KILLED_AT_A_MOVE = """
import os, pathlib, signal, sys
from boundtv_cli.output.files.directory import publish
left, replace = int(sys.argv[2]), pathlib.Path.replace
def counted(*paths):
    global left
    if (left := left - 1) < 0:
        os.kill(os.getpid(), signal.SIGKILL)
    return replace(*paths)
pathlib.Path.replace = counted
with publish(pathlib.Path(sys.argv[1])) as staging:
    for name in ("a", "summary.json", "z"):
        (staging / name).write_text("new")
"""


@posix
@pytest.mark.parametrize("moves", range(4))
def test_a_kill_among_the_moves_is_rolled_forward(tmp_path: Path, moves):
    old = dict.fromkeys(("a", "summary.json", "z", "stale"), "old")
    put(tmp_path, **old)
    run = subprocess.run([sys.executable, "-c", KILLED_AT_A_MOVE, tmp_path, str(moves)])
    assert run.returncode == -signal.SIGKILL
    assert (tmp_path / "summary.json").exists() == (visible(tmp_path) == old) == (moves == 0)
    with claim(tmp_path):
        new = dict.fromkeys(("a", "summary.json", "z"), "new")
        assert visible(tmp_path) == (new if moves else old)
    assert not leftovers(tmp_path)
