"""What the benchmark modules share. Each `bench_*.py` has `figures()`, which yields rows."""

import time
from typing import NamedTuple


class Figure(NamedTuple):
    what: str  # the case and how it is measured
    target: str
    measured: str
    met: bool


def best_time(job, repeats=5, before=None):
    """The shortest wall time of `job` in seconds, and its last result.

    `before` runs untimed ahead of each repeat: pass `xladdin.cache.clear` to defeat the cache.
    """
    best = float("inf")
    for _ in range(repeats):
        if before:
            before()
        start = time.perf_counter()
        result = job()
        best = min(best, time.perf_counter() - start)
    return best, result
