"""The states of the workers' batch jobs, from SLURM or PBS and from the jobs' own logs."""

import re
import shlex
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

COMMAND_SECONDS = 60.0  # for sbatch, squeue and their like to answer; a judgement
SHOWN_LINES = 15  # of a job's output; a judgement
_END_MARKER = "boundtv: the job ended with exit code"
_SLURM_RUNNING = ("RUNNING", "SIGNALING", "RESIZING", "COMPLETING")
_SLURM_QUEUED = ("PENDING", "CONFIGURING", "SUSPENDED", "REQUEUE", "RESV_DEL_HOLD", "STOPPED")
_NEVER_STARTS = re.compile(
    r"Partition(TimeLimit|Config)|BadConstraints|NeverSatisfied|Invalid|NotAllowed"
    r"|PerJob|PerNode|MaxMemPerLimit|JobHeldAdmin|JobHoldMaxRequeue|launch.failed|Can Never Run"
)
"""The reasons for which a queued job will not start however long one waits. PartitionNodeLimit is
not among them, since SLURM also gives it while nodes are down or drained."""
_CURES = {
    "TIMEOUT": "Raise cluster.walltime",
    "OUT_OF_MEMORY": "Raise cluster.memory, or lower cluster.cores",
}


@dataclass(frozen=True)
class JobState:
    """One job's phase, and in `words` the batch system's own state or reason, if it gave one."""

    phase: Literal["queued", "running", "ended", "unknown"]
    words: str = ""


def logging_prologue(log: str) -> list[str]:
    """The start of a job script that copies its output, and then its exit code, to this file."""
    return [
        f"exec > >(tee {shlex.quote(log)}) 2>&1",
        f"trap 'echo \"{_END_MARKER} $?\"; sleep 0.2' EXIT",  # the pause lets tee write the line
    ]


class Jobs:
    """The submitted jobs. `logs` has the file of each job's output, by its number.

    `clusters` names the SLURM clusters that took them, if `sbatch` said so.
    """

    def __init__(self, kind: str, logs: Mapping[str, Path], clusters: Sequence[str] = ()) -> None:
        self._kind, self._logs, self._clusters = kind, logs, clusters
        self._ended: dict[str, JobState] = {}

    def states(self) -> dict[str, JobState]:
        """Each job's state. Without squeue or qstat, it is inferred from the job's log."""
        live = [job for job in self._logs if job not in self._ended]
        if live and self._kind == "slurm" and shutil.which("squeue"):
            found = _query_slurm(live, self._clusters)
        elif self._kind == "pbs" and shutil.which("qstat"):
            found = _query_pbs(live)
        else:
            found = {job: self._state_from_log(job) for job in live}
        self._ended |= {job: state for job, state in found.items() if state.phase == "ended"}
        return found | self._ended

    def describe(self, job: str, state: JobState) -> str:
        """A message on a job's state, with the cure if one is known, and its log's last lines."""
        if state.words.startswith("cannot start"):
            return f"Job {job} {state.words}. Change the cluster section to what the queue allows."
        verb = "ended" if state.phase == "ended" else f"is {state.phase}"
        text = f"Job {job} {verb} ({state.words})." if state.words else f"Job {job} {verb}."
        if cure := _CURES.get(state.words):
            text += f" {cure}."
        if lines := self._tail(job)[-SHOWN_LINES:]:
            return "\n  ".join([f"{text} Its last lines:", *lines])
        return f"{text} It left no output in {self._logs[job].parent.parent}."

    def _state_from_log(self, job: str) -> JobState:
        if any(line.startswith(_END_MARKER) for line in self._tail(job)):
            return JobState("ended")
        return JobState("running" if self._logs[job].exists() else "queued")

    def _tail(self, job: str) -> list[str]:
        try:
            with self._logs[job].open("rb") as file:
                file.seek(max(0, self._logs[job].stat().st_size - 2**14))
                text = file.read().decode(errors="replace")
        except OSError:
            return []
        return [line for line in text.splitlines() if line.strip()]


def _query_slurm(jobs: list[str], clusters: Sequence[str]) -> dict[str, JobState]:
    where = ["-M", ",".join(clusters)] if clusters else []
    answered, text = run_command(
        "squeue", "-h", "-t", "all", "-o", "%i|%T|%r", "-j", ",".join(jobs), *where
    )
    if not answered and "Invalid job id" not in text:
        return dict.fromkeys(jobs, JobState("unknown", text))
    states = dict.fromkeys(jobs, JobState("ended"))  # SLURM forgets a job soon after its end
    for job, state, reason in re.findall(r"(?m)^\s*(\d+)\|(\w+)\|(.*)$", text):
        if state.startswith(_SLURM_QUEUED):
            states[job] = _queued_state(reason)
        elif state in _SLURM_RUNNING:
            states[job] = JobState("running")
        else:
            states[job] = JobState("ended", state)
    return states


def _query_pbs(jobs: list[str]) -> dict[str, JobState]:
    states = {}
    for job in jobs:
        _, text = run_command("qstat", "-f", job)
        fields = dict(re.findall(r"(?m)^\s*(job_state|comment) = (.*)$", text))
        letter = fields.get("job_state", "").strip()
        if letter in ("C", "F", "X") or re.search("Unknown Job|has finished", text):
            states[job] = JobState("ended")
        elif letter in ("R", "E", "B"):
            states[job] = JobState("running")
        elif letter:
            states[job] = _queued_state(fields.get("comment", ""))
        else:
            states[job] = JobState("unknown", text)
    return states


def _queued_state(reason: str) -> JobState:
    if _NEVER_STARTS.search(reason):
        return JobState("ended", f"cannot start: {reason}")
    return JobState("queued", "" if reason == "None" else reason)


def run_command(*command: str) -> tuple[bool, str]:
    """Whether one of the batch system's commands succeeded in time, and what it printed."""
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=COMMAND_SECONDS,
        )
    except subprocess.TimeoutExpired:
        return False, f"{command[0]} gave no answer within {COMMAND_SECONDS:g} s"
    except OSError as error:
        return False, str(error)
    return done.returncode == 0, (done.stdout + done.stderr).strip()
