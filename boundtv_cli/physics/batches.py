"""Cutting a long loop into batches whose temporary arrays stay in the cache."""

BATCH_ENTRIES = 1 << 16  # the usual number of array entries in one batch; a judgement


def batches(count: int, size: int) -> list[slice]:
    """Consecutive slices that cover `count` items, `size` at a time, or singly if that is 0."""
    size = max(1, size)
    return [slice(first, first + size) for first in range(0, count, size)]
