"""Independent jobs on every core. Kernels release the GIL, so threads are enough."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_worker = threading.local()


def thread_count() -> int:
    """The usable cores, or NUMBA_NUM_THREADS where it is set."""
    if (setting := os.environ.get("NUMBA_NUM_THREADS", "")).isdigit():
        return max(1, int(setting))
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def map_threads(job: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`job` of each item, in order. A call from inside a job runs on that job's thread."""
    items = list(items)
    count = min(thread_count(), len(items))
    if count < 2 or getattr(_worker, "busy", False):
        return [job(item) for item in items]
    with ThreadPoolExecutor(count, initializer=setattr, initargs=(_worker, "busy", True)) as pool:
        return list(pool.map(job, items))
