"""Threads for kernels. Work is split so that results never depend on how many there are."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

A = TypeVar("A")
B = TypeVar("B")


def thread_count(setting: int) -> int:
    """The `threads` setting, with 0 resolved to the cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return setting or min(cores or 1, 4)


@functools.cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One pool a process: a forked child inherits the object but not its threads."""
    return ThreadPoolExecutor(max_workers=64, thread_name_prefix=f"psu-{process_id}")


def both(first: Callable[[], A], second: Callable[[], B], threads: int) -> tuple[A, B]:
    """Run two independent jobs, side by side if `threads` allows it."""
    if threads < 2:
        return first(), second()
    future = _pool(os.getpid()).submit(second)
    try:
        result = first()
    finally:
        wait([future])
    return result, future.result()


def in_parts(job: Callable[[int, int], A], count: int, threads: int) -> list[A]:
    """Run `job(start, stop)` on `threads` consecutive parts of range(count)."""
    edges = [count * part // threads for part in range(threads + 1)]
    futures = [_pool(os.getpid()).submit(job, *edges[i : i + 2]) for i in range(1, threads)]
    return [job(edges[0], edges[1]), *(future.result() for future in futures)]
