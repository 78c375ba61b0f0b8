"""Sharing the rows of a batch between threads. Kernels release the GIL, and no row depends on another."""

import functools
import itertools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numpy as np

from mavp_gym.errors import ConfigError

MAX_THREADS = 256
T = TypeVar("T")


def check_threads(threads: Any) -> int:
    if (
        isinstance(threads, bool)
        or not isinstance(threads, int | np.integer)
        or not 1 <= threads <= MAX_THREADS
    ):
        raise ConfigError(f"threads must be a whole number from 1 to {MAX_THREADS}, not {threads!r:.40}.")
    return int(threads)


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(MAX_THREADS, "mavp-gym")


def share_rows(work: Callable[[int, int, int], T], count: int, threads: int, least: int) -> list[T]:
    """The results of `work(first, end, thread)` for blocks that cover `count` rows, in no set order.

    Whichever thread is free takes the next block. They shrink to `least` rows, so that all finish together.
    """
    if threads == 1 or count <= least:
        return [work(0, count, 0)]
    edges = [0]
    while edges[-1] < count:
        edges.append(min(edges[-1] + max((count - edges[-1]) // (threads + 1), least), count))
    blocks = iter(list(itertools.pairwise(edges)))
    results = list[T]()

    def take_blocks(thread: int) -> None:
        for first, end in blocks:
            results.append(work(first, end, thread))

    others = [
        _pool(os.getpid()).submit(take_blocks, thread) for thread in range(1, min(threads, len(edges) - 1))
    ]
    try:
        take_blocks(0)
        for other in others:
            other.result()
    except BaseException:  # even after Ctrl-C, nothing may still be writing
        wait(others)
        raise
    return results
