"""Estimates of the memory that a run needs and has, so that one too large fails at once."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from boundtv_cli.core.errors import InputError

# Bytes, fitted to the peak memory of `invert` on maps and series of 10⁵ to 10⁷ unknowns, with
# gridded and scattered data. The operator's own memory comes on top.
BASE = 200e6  # the interpreter, its libraries and the plots
PER_CELL = 260  # the variables of the splitting, of the duality gap and of the result
PER_VALUE = 210  # the observations, their weights and their residuals
PER_DATED_VALUE = 800  # the same under rates, fitted on series of 2·10⁵ to 10⁶ values


def available() -> float:
    """Bytes that this process may use: the machine's, or the job's limit if that is less."""
    process = psutil.Process()
    limits = [float(psutil.virtual_memory().available + process.memory_info().rss)]
    with suppress(ImportError):
        import resource

        if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            limits.append(address_space)
    return min([*limits, *_cgroup_limits()])


def _cgroup_limits() -> Iterator[float]:
    """The memory limits, in bytes, of this process's Linux control groups and their parents."""
    root = Path("/sys/fs/cgroup")
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[-1].lstrip("/"))
            for folder in (group, *group.parents):
                version_1 = root / "memory" / folder / "memory.limit_in_bytes"
                for file in (root / folder / "memory.max", version_1):
                    with suppress(OSError, ValueError):
                        yield float(file.read_text())


def describe(size: float) -> str:
    """A number of bytes as text, in MB or GB."""
    return f"{size / 1e6:.0f} MB" if size < 1e9 else f"{size / 1e9:,.1f} GB"


def check(needed: float, source: Path, cause: str, cure: str) -> None:
    """Raise an `InputError` about the config file `source`, unless `needed` bytes are free."""
    if needed > (limit := available()):
        raise InputError(
            f"{source}: {cause} would need about {describe(needed)} of memory, and "
            f"{describe(limit)} is available. {cure}"
        )
