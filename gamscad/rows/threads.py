"""Threads: ours for the passes over the rows, and one for BLAS, whose own would mostly wait."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ContextDecorator
from functools import cache, reduce
from operator import add
from threading import Lock, current_thread
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from gamscad._cached import cached_property
from gamscad._typing import Total

Chunk = TypeVar("Chunk")
Answer = TypeVar("Answer")
POOL_NAME = "gamscad"
MOST_GROUPS = 8
MANY_ROWS = 20_000  # for which work on one column is worth a thread


class _OneThread(ContextDecorator):
    """Counts its users, so that fits in several Python threads restore the setting only once."""

    def __init__(self) -> None:
        self._lock, self._users = Lock(), 0

    @cached_property
    def _pools(self) -> ThreadpoolController:
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = self._pools.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


one_thread = _OneThread()


def thread_count() -> int:
    """joblib's workers are given their share of the cores through OMP_NUM_THREADS."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(int(asked), cores) if asked.isdecimal() and int(asked) else cores


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    """Kept, as a new thread often shares its parent's core for as long as a pass takes."""
    return ThreadPoolExecutor(threads, POOL_NAME)


if hasattr(os, "register_at_fork"):  # a forked process has none of its parent's threads
    os.register_at_fork(after_in_child=_pool.cache_clear)


def in_threads(work: Callable[[Chunk], Answer], parts: Sequence[Chunk]) -> Iterator[Answer]:
    """The answers in order. The parts must be large enough to be worth a thread."""
    # One of the pool's own threads could wait for ever on the others.
    if len(parts) < 2 or thread_count() < 2 or current_thread().name.startswith(POOL_NAME):
        yield from map(work, parts)
        return
    with one_thread:
        yield from _pool(thread_count()).map(work, parts)


@one_thread
def total_in_threads(
    summarise: Callable[[Sequence[Chunk]], Total], chunks: Sequence[Chunk]
) -> Total:
    """The groups of chunks and the order of the sum are fixed, so any count of threads agrees."""
    count = max(min(len(chunks), MOST_GROUPS), 1)
    groups = [
        chunks[i * len(chunks) // count : (i + 1) * len(chunks) // count] for i in range(count)
    ]
    return reduce(add, in_threads(summarise, groups))
