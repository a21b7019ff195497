"""How many threads a run may use, and holding the numerical libraries to that number."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager

PARALLEL_CELLS = 50_000  # below this, threads cost more than they save; tuned on maps


def allowed_threads(requested: int | None = None) -> int:
    """The threads to use: `requested` or else OMP_NUM_THREADS, within the CPU affinity."""
    cores = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    variable = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    default = int(variable) if variable.isdigit() else 0
    return min(requested or default or cores, cores)


def threads_for(shape: tuple[int, ...], requested: int | None) -> int:
    """The threads worth using on a model of this shape."""
    return allowed_threads(requested) if math.prod(shape) >= PARALLEL_CELLS else 1


@contextmanager
def limited(threads: int) -> Iterator[None]:
    """Hold BLAS and the FFT to this many threads. `core.parallel` follows the FFT's number."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
    from scipy import fft
    from threadpoolctl import threadpool_limits

    with threadpool_limits(threads), fft.set_workers(threads):
        yield
