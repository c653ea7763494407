"""Sends the pricers' jobs to workers for as long as a batch run lasts.

The jobs are the ones that `calc` runs on threads, so the numbers are the same to the last bit.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from engines.numerics.spread import SPREADER
from engines.numerics.threads import thread_count
from xladdin.headless.batch.cluster import ClusterWorkers
from xladdin.headless.batch.local import LocalWorkers
from xladdin.headless.batch.tasks import pack, reporting_failures, unpack
from xladdin.headless.console import progress_bar

# Enough to balance the load and to lose little with a worker; each one carries its own model.
_TASKS_PER_WORKER = 16

Workers = LocalWorkers | ClusterWorkers


@contextlib.contextmanager
def batch(scheduler: str | None = None, workers: int | None = None) -> Iterator[None]:
    """Inside this, formulas use a Dask cluster, or else local processes: by default one a core."""
    with reporting_failures():
        pool = ClusterWorkers(scheduler) if scheduler else LocalWorkers(workers or thread_count())
        token = SPREADER.set(functools.partial(_spread, pool))
        try:
            yield
        finally:
            SPREADER.reset(token)
            pool.close()


def _spread(pool: Workers, job: Callable[[Any], Any], items: Sequence[Any], noun: str) -> list[Any]:
    size = math.ceil(len(items) / (_TASKS_PER_WORKER * max(pool.count, 1)))
    chunks = [items[start : start + size] for start in range(0, len(items), size)]
    outcomes = {}
    with progress_bar(noun, len(items)) as progress:
        for index, outcome in pool.run([pack(job, chunk) for chunk in chunks]):
            outcomes[index] = outcome
            progress.update(len(chunks[index]))
    return [result for index in range(len(chunks)) for result in unpack(outcomes[index])]
