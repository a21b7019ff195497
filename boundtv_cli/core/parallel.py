"""Sharing loops over large arrays among threads.

NumPy and the compiled loops release the interpreter's lock, so plain threads share the work. Their
number is SciPy's for the FFT, which `scipy.fft.set_workers` sets.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from scipy import fft

Item = TypeVar("Item")
Value = TypeVar("Value")


def each(
    work: Callable[[Item], Value], items: Sequence[Item], *, threaded: bool = True
) -> list[Value]:
    """Apply `work` to each item, on as many threads as the FFT may use, and keep their order."""
    threads = min(fft.get_workers(), len(items))
    if threads == 1 or not threaded:
        return [work(item) for item in items]
    ends = [len(items) * index // threads for index in range(threads + 1)]

    def share(index: int) -> list[Value]:
        return [work(item) for item in items[ends[index] : ends[index + 1]]]

    pool = _pool(os.getpid(), fft.get_workers() - 1)
    others = [pool.submit(share, index) for index in range(1, threads)]
    return share(0) + [value for other in others for value in other.result()]


@cache
def _pool(_process: int, threads: int) -> ThreadPoolExecutor:
    """The helper threads. A forked process does not inherit them, so it gets its own."""
    return ThreadPoolExecutor(threads, "boundtv")
