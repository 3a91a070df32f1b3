"""Threads for kernels. Work is split so that results never depend on how many there are."""

import functools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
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


class Background:
    """Jobs that run in order beside the caller's work, or at once if `threads` allows no more.

    Leaving the `with` block waits for them, and raises what they raised.
    """

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._last: Future[None] | None = None

    def __enter__(self) -> "Background":
        return self

    def __exit__(self, *_: object) -> None:
        if self._last:
            self._last.result()

    def run(self, job: Callable[[], object]) -> None:
        before = self._last

        def in_turn() -> None:
            if before:
                before.result()
            job()

        if self._threads < 2:
            job()
        else:
            self._last = _pool(os.getpid()).submit(in_turn)


class Backlog:
    """Jobs that run in order while the caller goes on, or at once if `threads` allows no more.

    Unlike `Background`, it outlasts a call. What a job raises comes out of a later call, and the
    jobs after it stay due. Use an instance from one thread at a time.
    """

    def __init__(self, threads: int, most: int) -> None:
        """The caller waits while more than `most` jobs are due."""
        self._threads, self._most = threads, most
        self._due: deque[Callable[[], object]] = deque()
        self._running: Future[None] | None = None

    def add(self, job: Callable[[], object]) -> None:
        self._due.append(job)
        if self._threads < 2:
            self.finish()
        elif not self._running or self._running.done() or len(self._due) > self._most:
            self._join()
            self._running = _pool(os.getpid()).submit(self._work_off)

    def finish(self) -> None:
        self._join()
        self._work_off()

    def _join(self) -> None:
        if running := self._running:
            wait([running])  # If this is interrupted, it is still known to be running.
            self._running = None
            running.result()

    def _work_off(self) -> None:
        while self._due:
            self._due.popleft()()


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


def mapped(job: Callable[[A], B], items: Iterable[A], threads: int) -> Iterator[B]:
    """Like `map`, but up to `threads` jobs run ahead. Those that are not asked for are wasted."""
    if threads < 2:
        yield from map(job, items)
        return
    running: deque[Future[B]] = deque()
    try:
        for item in items:
            running.append(_pool(os.getpid()).submit(job, item))
            if len(running) == threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        wait(running)


def in_parts(job: Callable[[int, int], A], count: int, threads: int) -> list[A]:
    """Run `job(start, stop)` on `threads` consecutive parts of range(count)."""
    edges = [count * part // threads for part in range(threads + 1)]
    futures = [_pool(os.getpid()).submit(job, *edges[i : i + 2]) for i in range(1, threads)]
    return [job(edges[0], edges[1]), *(future.result() for future in futures)]
