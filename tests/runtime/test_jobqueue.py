"""The jobs that dask-jobqueue submits. Shell scripts stand in for the scheduler's commands."""

import operator
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from lab import square

from boundtv_cli.config.schema import Cluster
from boundtv_cli.core.errors import BoundTVError, InputError
from boundtv_cli.runtime import jobs, watchdog
from boundtv_cli.runtime.clusters import job_cluster
from boundtv_cli.runtime.workers import open_executor

pytestmark = pytest.mark.usefixtures("dask_garbage")
LOOPBACK = "lo" if "lo" in psutil.net_if_addrs() else "lo0"
DIRECTIVES = {
    "slurm": ["-p short", "-A geo", "--cpus-per-task=4", "--mem=8G", "-t 02:00:00", "--extra"],
    "pbs": [
        "-q short",
        "-A geo",
        "-l select=1:ncpus=4:mem=8192MB",
        "-l walltime=02:00:00",
        "--extra",
    ],
}


def opened(kind="slurm", **settings):
    cluster = Cluster(kind=kind, interface=LOOPBACK, **settings)
    return open_executor(workers=None, scheduler=None, cluster=cluster)


@pytest.mark.parametrize(("kind", "mark"), [("slurm", "#SBATCH"), ("pbs", "#PBS")])
def test_the_job_script_asks_for_what_the_config_says(kind, mark, tmp_path):
    settings = Cluster(
        kind=kind,
        cores=4,
        memory="8GiB",
        walltime="02:00:00",
        queue="short",
        account="geo",
        interface=LOOPBACK,
        directives=("--extra",),
        prologue=("module load python",),
    )
    with job_cluster(settings, tmp_path) as cluster:
        lines = cluster.job_script().strip().splitlines()
    for directive in DIRECTIVES[kind]:
        assert any(line.startswith(f"{mark} {directive}") for line in lines), directive
    assert {"export OMP_NUM_THREADS=1", "module load python"} <= set(lines[:-1])
    assert "--nthreads 1" in lines[-1] and "--nworkers 4" in lines[-1]


@pytest.fixture
def batch(command, tmp_path, monkeypatch):
    """A batch system that runs a job at once, and has no command that reports on it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(watchdog, "PROBING", 1e-3)
    monkeypatch.setattr(jobs, "shutil", SimpleNamespace(which=lambda n: Path("bin", n).exists()))
    for submit, cancel in (("sbatch", "scancel"), ("qsub", "qdel")):
        command(submit, 'cp "$1" $$.sh; set -m; bash $$.sh >$$.log 2>&1 & echo "Submitted $!"')
        command(cancel, 'touch cancelled; kill -- "-$1"')


def test_the_submitted_script_runs_a_worker_until_the_job_ends(batch, tmp_path):
    with opened() as executor:
        assert dict(executor.map_unordered(operator.mul, [1, 2], shared=10)) == {0: 10, 1: 20}
        pausing = executor.client.run(
            lambda dask_worker: dask_worker.memory_manager.memory_pause_fraction
        )
        assert list(pausing.values()) == [False]
        while executor.client.nthreads():  # Dask declines while the worker still holds a result
            executor.client.retire_workers(list(pausing), close_workers=True)
        with pytest.raises(BoundTVError, match=r"(?s)every worker has ended.*exit code"):
            list(executor.map_unordered(operator.mul, [1], shared=10))
    assert (tmp_path / "cancelled").exists()
    assert not list(tmp_path.glob(".boundtv-jobs-*"))


def test_a_job_that_fails_before_it_connects_ends_the_command_with_its_last_lines(batch, lab):
    section = f"cluster={{kind: slurm, interface: {LOOPBACK}, prologue: [echo no python, exit 7]}}"
    output = lab.run("invert", lab.simulate(square(8)), "--set", section, code=1)
    assert "no python" in output and "exit code 7" in output


@pytest.mark.parametrize(
    ("kind", "answer", "words"),
    [
        ("slurm", "echo '5|TIMEOUT|TimeLimit'", r"cluster\.walltime"),
        ("slurm", "echo '5|OUT_OF_MEMORY|None'", r"cluster\.memory"),
        ("slurm", "echo '5|PENDING|PartitionTimeLimit'", "cannot start: PartitionTimeLimit"),
        ("slurm", "echo 'Invalid job id specified'; exit 1", "Job 5 ended"),
        ("slurm", "echo 'Unable to contact slurm controller'; exit 1", "Unable to contact"),
        ("slurm", "echo '5|RUNNING|None'", "(?s)no worker has connected.*Job 5 is running"),
        ("pbs", "echo 'qstat: 5.server Job has finished'; exit 35", "Job 5 ended"),
        ("pbs", "echo ' job_state = Q'; echo ' comment = Can Never Run: ncpus'", "Can Never Run"),
    ],
)
def test_the_batch_systems_word_gives_the_cause(batch, command, monkeypatch, kind, answer, words):
    monkeypatch.setattr(watchdog, "PATIENCE_SECONDS", 0.3)
    for name in ("sbatch", "qsub"):
        command(name, "echo 5")
    for name in ("squeue", "qstat", "scancel", "qdel"):
        command(name, answer)
    with opened(kind) as executor, pytest.raises(BoundTVError, match=words):
        list(executor.map_unordered(operator.mul, [1], shared=10))


def test_a_job_on_another_cluster_is_watched_and_cancelled_there(batch, command):
    command("sbatch", "echo Submitted batch job 5 on cluster west")
    command("scancel", 'echo "$@" >cancelled')
    command("squeue", """[[ $* == *"-M west" ]] && printf 'CLUSTER: west\\n5|TIMEOUT|None'""")
    with opened() as executor, pytest.raises(BoundTVError, match=r"cluster\.walltime"):
        list(executor.map_unordered(operator.mul, [1], shared=10))
    assert Path("cancelled").read_text() == "-M west 5\n"


@pytest.mark.parametrize("reason", ["Priority", "PartitionNodeLimit"])
def test_a_queued_job_is_waited_for(batch, command, monkeypatch, reason):
    command("sbatch", "echo 5")
    command("scancel", "true")
    command("squeue", f"echo >>asked; echo '5|PENDING|{reason}'")
    monkeypatch.setattr(watchdog, "PATIENCE_SECONDS", 0.3)
    Path("asked").touch()

    def asked_often():
        return Path("asked").stat().st_size > 10

    with opened() as executor:
        assert not list(executor.map_unordered(operator.mul, [1], shared=10, stop=asked_often))


def test_a_submission_that_hangs_is_given_up(batch, command, monkeypatch):
    command("sbatch", "exec sleep 1")
    monkeypatch.setattr(jobs, "COMMAND_SECONDS", 0.2)
    with pytest.raises(BoundTVError, match="no answer"), opened():
        pass


def test_a_refused_job_is_an_error_and_not_an_endless_wait(command):
    command("sbatch", "echo 'invalid partition' >&2; exit 1")
    with pytest.raises(BoundTVError, match="invalid partition"), opened(jobs=2):
        pass


def test_bad_settings_name_the_cure(command, monkeypatch, tmp_path):
    command("sbatch", "exit 1")
    with pytest.raises(InputError, match=r"cluster\.memory"), opened(memory="plenty"):
        pass
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="sbatch is not on the PATH"), opened():
        pass
