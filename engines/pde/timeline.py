"""The time steps of a solve, and the market along them.

The mesh is in z = S / scale(t). In the forward frame the scale is F(t), and z has no drift. In
the spot frame it is today's spot, so that a barrier stays on its node.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import SAME_TIME, BoolArray, FloatArray, IntArray
from engines.numerics.jit import inner_kernel, kernel

# Steps after a kink or a jump that a scheme may damp: Rannacher's two.
_DAMPED_STEPS = 2


class Timeline(NamedTuple):
    """Step k runs from level k to level k + 1."""

    times: FloatArray  # per level
    discounts: FloatArray  # per level
    scales: FloatArray  # per level, after any dividend
    end_scales: FloatArray  # per step, at its end and before any dividend
    drifts: FloatArray  # per step: the growth rate of z
    forwards: FloatArray  # per step: F / scale at its middle
    floors: FloatArray  # per step: D / scale at its middle
    damped: BoolArray  # per step


class Grading(NamedTuple):
    """How much the steps shrink towards each end: 0 is uniform, and 1 is as a square root."""

    today: float
    event: float
    # A jump of the coefficients turns the error of a kink that is still sharp into one that lasts.
    # So a period between jumps takes at least `period` steps, and up to `kink` before an event.
    period: float = 1.0
    kink: float = 1.0


@inner_kernel
def _angles(grading: Grading, from_today: bool) -> tuple[float, float]:
    """Time runs as -cos(angle) between these two, so an angle of 0 or pi is fully graded."""
    start = grading.today if from_today else 0.0
    return 0.5 * math.pi * (1.0 - start) - 1e-3 * (start == 0), 0.5 * math.pi * (1 + grading.event)


@kernel
def graded_times(
    events: FloatArray, counts: IntArray, jumps: FloatArray, grading: Grading, refinement: int
) -> tuple[FloatArray, IntArray]:
    """The levels, and the level of each event.

    `events` run from today to the expiry, and `counts` steps lie between each and the next. A
    level also falls on each of the coefficients' `jumps`, at the cost of a step if need be.
    Every step is then cut into `refinement` parts.
    """
    total = (jumps.size + counts.size) * int(max(grading.period, grading.kink) + 1.0)
    for count in counts:
        total += count
    times = np.zeros(total * refinement + 1)
    levels = np.zeros(events.size, np.int64)
    level = jump = 0
    for k in range(counts.size):
        start, end = events[k], events[k + 1]
        low, high = _angles(grading, k == 0)
        origin = math.cos(low)
        speed = (end - start) / (origin - math.cos(high))
        angle, done = low, 0
        while times[level] < end:
            while jump < jumps.size and jumps[jump] < times[level] + SAME_TIME:
                jump += 1
            stop, next_angle = end, high
            if jump < jumps.size and jumps[jump] < end - SAME_TIME:
                stop = jumps[jump]
                next_angle = math.acos(origin - (stop - start) / speed)
            due = int(counts[k] * (next_angle - low) / (high - low) + 0.5)
            sharpness = 1.0 - math.sqrt((end - stop) / (end - times[level]))
            is_whole = times[level] == start and stop == end
            least = 1.0 if is_whole else max(grading.kink * sharpness, grading.period)
            steps = max(due - done, int(least + 0.5)) * refinement
            for j in range(1, steps):
                between = angle + (next_angle - angle) * j / steps
                times[level + j] = start + speed * (origin - math.cos(between))
            level += steps
            times[level] = stop
            angle, done = next_angle, max(due, done)
        levels[k + 1] = level
    return times[: level + 1], levels


@kernel
def follow_market(
    path: FloatArray, event_levels: IntArray, stride: int, forward_frame: bool
) -> Timeline:
    """The timeline on every `stride`-th level.

    The rows of `path` are the times, discounts, integrated carry, forwards and floors.
    """
    steps = (path.shape[1] - 1) // stride
    times, discounts, scales = np.empty(steps + 1), np.empty(steps + 1), np.empty(steps + 1)
    for k in range(steps + 1):
        times[k], discounts[k] = path[0, k * stride], path[1, k * stride]
        scales[k] = path[3, k * stride if forward_frame else 0]
    end_scales, drifts = np.empty(steps), np.empty(steps)
    forwards, floors, damped = np.empty(steps), np.empty(steps), np.empty(steps, np.bool_)
    event = 0
    for k in range(steps):
        i = k * stride
        carry = path[2, i + stride] - path[2, i]
        drift = 0.0 if forward_frame else carry
        end_scales[k] = scales[k] * math.exp(carry - drift)
        drifts[k] = drift / (times[k + 1] - times[k])
        forwards[k] = path[3, i] / scales[k] * math.exp(0.5 * drift)
        floors[k] = path[4, i] / scales[k] * math.exp(0.5 * drift)
        while event_levels[event] <= i:
            event += 1
        damped[k] = event_levels[event] - i <= _DAMPED_STEPS * stride
    return Timeline(times, discounts, scales, end_scales, drifts, forwards, floors, damped)
