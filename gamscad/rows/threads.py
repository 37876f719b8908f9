"""Threads: ours for the passes over the rows, and one for BLAS, whose own would mostly wait."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ContextDecorator
from functools import cache, reduce
from itertools import islice
from operator import add, iadd
from threading import Lock, current_thread, get_ident
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from gamscad._cached import cached_property
from gamscad._typing import Total

Chunk = TypeVar("Chunk")
Answer = TypeVar("Answer")
POOL_NAME = "gamscad"
MOST_GROUPS = 8
MANY_ROWS = 20_000  # for which work on one column is worth a thread


class _OneThread(ContextDecorator):
    """The thread that lowers the limit also restores it, as threadpoolctl needs.

    A fit that finds BLAS at one thread already leaves it alone, so fits may overlap in any order.
    """

    def __init__(self) -> None:
        self._lock, self._limits = Lock(), dict[int, list[Any]]()  # by thread, the innermost last

    @cached_property
    def _pools(self) -> ThreadpoolController:
        import scipy.linalg  # noqa: F401, which has a BLAS of its own

        return ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self._lock:
            limits = self._limits.setdefault(get_ident(), [])
            is_needed = not limits and any(p.num_threads != 1 for p in self._pools.lib_controllers)
            limits.append(self._pools.limit(limits=1).__enter__() if is_needed else None)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            limits = self._limits[get_ident()]
            if limit := limits.pop():
                limit.__exit__(None, None, None)
            if not limits:
                del self._limits[get_ident()]

    def after_fork(self) -> None:
        """The other threads are gone, and will never restore what they have lowered."""
        self._lock = Lock()
        for thread in self._limits.keys() - {get_ident()}:
            for limit in filter(None, self._limits.pop(thread)):
                with limit:
                    pass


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
    os.register_at_fork(after_in_child=one_thread.after_fork)


def in_threads(work: Callable[[Chunk], Answer], parts: Sequence[Chunk]) -> Iterator[Answer]:
    """The answers in order. The parts must be large enough to be worth a thread."""
    # One of the pool's own threads could wait for ever on the others.
    if len(parts) < 2 or thread_count() < 2 or current_thread().name.startswith(POOL_NAME):
        return map(work, parts)
    try:
        return _pool(thread_count()).map(work, parts)
    except RuntimeError:  # no thread can be started, as once the main one has ended
        return map(work, parts)


@one_thread
def total_in_threads(
    summarise: Callable[[Sequence[Chunk]], Total], chunks: Sequence[Chunk]
) -> Total:
    """The groups of chunks and the order of the sum are fixed, so any count of threads agrees."""
    count = max(min(len(chunks), MOST_GROUPS), 1)
    groups = [
        chunks[i * len(chunks) // count : (i + 1) * len(chunks) // count] for i in range(count)
    ]
    answers = in_threads(summarise, groups)
    # The sum of the first two is a new object, so the others can be added to it in place.
    return reduce(iadd, answers, reduce(add, islice(answers, 2)))
