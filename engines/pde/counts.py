"""From a layout's resolution and the user's settings to whole numbers of nodes and steps."""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from engines.errors import InputError
from engines.numerics.arrays import SAME_TIME, FloatArray, IntArray
from engines.pde.layout import Layout
from engines.pde.settings import FdSettings
from engines.pde.timeline import Grading

_ACCURACY = {"draft": 0.5, "desk": 1.0, "fine": 2.0, "reference": 3.0}
# Nodes times steps: some seconds of work.
_MOST_WORK = 2e9
_MOST_NODES = 1e7
# Schemes of order one, or damped by steps of order one, need more to come near the default.
_MORE_STEPS = {"implicit": 2, "douglas": 3, "craig sneyd": 2, "hundsdorfer verwer": 2}
_FEWEST_STEPS = 3  # between two events


class Counts(NamedTuple):
    """On the coarse grid."""

    space: int
    steps: IntArray  # between each event and the next
    variance: int
    state: int
    grading: Grading


def count_grid(
    layout: Layout, settings: FdSettings, refinement: int, time_refinement: int, more_steps: float
) -> Counts:
    factor = _ACCURACY[settings.accuracy] * 2 / refinement
    space, time, variance, state, period, kink = (count * factor for count in layout.resolution)
    if settings.scheme == "crank-nicolson":  # it damps a kink only on steps near the nodes' gaps
        time = max(time, space)
    time *= _MORE_STEPS.get(settings.scheme or "", 1)
    grading = Grading(0.0, 0.0) if settings.scheme == "explicit" else layout.grading
    if not settings.time_steps:
        grading = Grading(grading.today, grading.event, max(period, 1.0), kink)
    steps = _span_steps(layout, time, settings.time_steps, time_refinement) * more_steps
    if settings.space_steps:
        given = math.ceil(settings.space_steps / refinement)
        space, variance, state = given, variance * (given / space) ** 0.5, state * given / space
    if settings.variance_steps:
        variance = math.ceil(settings.variance_steps / refinement)
    return Counts(
        round(space),
        np.ceil(steps).astype(np.int64),
        2 * max(round(variance / 2), 1) if variance else 0,
        max(round(state), 4) if state else 0,
        grading,
    )


def _span_steps(layout: Layout, time: float, given: int | None, refinement: int) -> FloatArray:
    """The steps from each event to the next. Its error falls with the root of that span."""
    ends, spans = layout.events[1:], layout.events[1:] - layout.events[:-1]
    shares = np.sqrt(spans / layout.first_expiry)
    if given:
        levels = np.rint(math.ceil(given / refinement) * np.cumsum(shares) / shares.sum())
        return np.maximum(np.diff(levels, prepend=0.0), 1)
    count = bisect_left(ends, layout.first_expiry - SAME_TIME) + 1
    # An early event meets paths that are still close together, and so counts for more.
    shares = np.maximum(np.maximum(shares, np.sqrt(spans / ends) / 3), 1 / count)
    shares[count - 1] = max(shares[count - 1], 1 / 3)  # where the payoff's kink spreads
    shares[count:] = np.maximum(spans[count:] / ends[count:], 1 / 5)  # on to later expiries
    return np.maximum(np.rint(time * shares), _FEWEST_STEPS)


def check_work(counts: Counts, refinement: int, time_refinement: int) -> None:
    sizes = [counts.space, counts.variance, counts.state]
    nodes = math.prod(size * refinement for size in sizes if size)
    steps = int(counts.steps.sum()) * time_refinement
    if nodes * steps > _MOST_WORK or nodes > _MOST_NODES:
        raise InputError(
            f"options: {nodes:,} nodes by {steps:,} time steps is past the limit of"
            f" {_MOST_NODES:,.0f} nodes and {_MOST_WORK:,.0f} in all. Use fewer steps."
        )
