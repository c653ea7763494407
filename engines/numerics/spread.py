"""Jobs that may leave the process. They run on threads, unless a batch run has workers for them."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, TypeVar

from engines.numerics.threads import map_threads

Item = TypeVar("Item")
Result = TypeVar("Result")
# From a job, its items and what they are called, to the results in order.
Spreader = Callable[[Callable[[Any], Any], Sequence[Any], str], list[Any]]

MANY = 16
SPREADER: ContextVar[Spreader | None] = ContextVar("spreader", default=None)


def spread(
    job: Callable[[Item], Result], items: Sequence[Item], noun: str, large: bool | None = None
) -> list[Result]:
    """As `map_threads`, for a job, items and results that can be pickled.

    `noun` names the items on a progress bar. Only `large` work is worth sending away: by default,
    that of `MANY` items.
    """
    spreader = SPREADER.get()
    if spreader is None or not items or not (len(items) >= MANY if large is None else large):
        return map_threads(job, items)
    return spreader(job, items, noun)
