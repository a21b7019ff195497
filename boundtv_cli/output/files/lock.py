"""Keeping a second job out of an output directory, in a way that ends with the first job.

The operating system's lock is used where the file system has one. Elsewhere, as on Lustre mounted
without `flock`, a job holds a lease: a file that names its process, and that it keeps touching.
"""

import errno
import json
import os
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from boundtv_cli.core.errors import BoundTVError

LOCK = ".boundtv-lock"
LEASE = ".boundtv-lease"
# Judgements: a lease is touched this often, and is stale once it has gone untouched this long.
TOUCH_SECONDS, STALE_SECONDS = 2.0, 30.0
_NO_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL}


class DirectoryBusyError(BoundTVError):
    """Another job holds the directory."""

    def __init__(self, directory: Path) -> None:
        super().__init__(
            f"{directory}: another boundtv job is writing there. "
            "Wait for it to end, or give this one its own directory with -o."
        )


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    """Hold the directory, or raise `DirectoryBusyError`."""
    if not _has_locks(directory):
        with _leased(directory / LEASE):
            yield
        return
    lock = FileLock(directory / LOCK, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise DirectoryBusyError(directory) from None
    try:
        yield
    finally:
        lock.release()


def _has_locks(directory: Path) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=directory) as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in _NO_LOCKS:
                return False
            raise
    return True


@contextmanager
def _leased(path: Path) -> Iterator[None]:
    if path.exists() and _is_stale(path):
        path.unlink(missing_ok=True)
    holder = json.dumps([socket.gethostname(), os.getpid(), psutil.Process().create_time()])
    try:
        with path.open("x", encoding="ascii") as file:
            file.write(holder)
    except FileExistsError:
        raise DirectoryBusyError(path.parent) from None
    released = threading.Event()

    def touch() -> None:
        while not released.wait(TOUCH_SECONDS):
            with suppress(OSError):
                os.utime(path)

    threading.Thread(target=touch, daemon=True).start()
    try:
        yield
    finally:
        released.set()
        with suppress(OSError):
            if path.read_text(encoding="ascii") == holder:
                path.unlink()


def _is_stale(path: Path) -> bool:
    """Whether the lease's holder has ended. One on another machine is watched for a touch."""
    with suppress(OSError, ValueError, TypeError):
        host, pid, began = json.loads(path.read_bytes())
        if host == socket.gethostname():
            return not _is_running(pid, began)
    try:
        touched = _touched(path)
        with tempfile.TemporaryFile(dir=path.parent) as probe:  # the file server's own clock
            age = max(os.fstat(probe.fileno()).st_mtime - touched, 0.0)
        deadline = time.monotonic() + STALE_SECONDS - age
        while time.monotonic() < deadline:
            time.sleep(TOUCH_SECONDS / 10)
            if _touched(path) != touched:
                return False
    except FileNotFoundError:  # released meanwhile
        return False
    return True


def _touched(path: Path) -> float:
    with path.open("rb") as file:  # opening a file makes NFS refresh its times
        return os.fstat(file.fileno()).st_mtime


def _is_running(pid: int, began: float) -> bool:
    """Whether this process is alive, and is not a later one with the same id."""
    try:
        process = psutil.Process(pid)
        return process.status() != psutil.STATUS_ZOMBIE and abs(process.create_time() - began) < 2
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True
