"""What a path does between its nodes, where it is a Brownian bridge."""

import math
from typing import NamedTuple

from engines.montecarlo.spot_steps import Paths
from engines.numerics.arrays import FloatArray, IntArray
from engines.numerics.jit import inline_kernel, lean_kernel
from engines.numerics.vector_math import fast_exp, fast_log

NO_LEVEL = 1e30


class Corridor(NamedTuple):
    """The steps on which a barrier is watched. A date is a step that starts with no level."""

    steps: IntArray
    lowers: FloatArray  # (n, 2): in x, at the start and the end of the step
    uppers: FloatArray
    discounts: FloatArray  # (n, 2), likewise


@inline_kernel
def _between(variance: float, skew: float, distance: float) -> float:
    """The variance half way to a level at this distance from the middle of the step."""
    variance = max(variance, 1e-200)
    return min(max(variance + 2.0 * skew * distance, 0.25 * variance), 3.0 * variance)


@inline_kernel
def _delay(start: float, end: float, variance: float) -> float:
    """The mean share of a step gone at the hit, from the distances to the level at its ends.

    It is exactly start / s times Mills's ratio at (start + |end|) / s; the ratio is Boyd's bound.
    """
    reach = start + abs(end)
    root = math.sqrt(reach * reach + 2.0 * math.pi * variance)
    return math.pi * start / ((math.pi - 1.0) * reach + root)


@lean_kernel
def watch_corridor(
    corridor: Corridor, paths: Paths, timed: bool, alive: FloatArray, paid: FloatArray
) -> None:
    """Multiply `alive` by the chance of no hit. If `timed`, add a hit's, discounted, to `paid`.

    Chances, unlike drawn hits, leave the payoff continuous in the draws, which Sobol points need.
    """
    for k in range(corridor.steps.size):
        step = corridor.steps[k]
        now, following = paths.logs[step], paths.logs[step + 1]
        row = min(step, paths.variances.shape[0] - 1)  # a date needs no variance
        variances, skews = paths.variances[row], paths.skews[row]
        discount = corridor.discounts[k, 0]
        fall = corridor.discounts[k, 1] - discount
        for side in range(2):
            levels, sign = (corridor.lowers, 1.0) if side == 0 else (corridor.uppers, -1.0)
            early, late = levels[k, 0], levels[k, 1]
            if sign * late == -NO_LEVEL:
                continue
            for i in range(alive.size):
                start, end = max(sign * (now[i] - early), 0.0), sign * (following[i] - late)
                variance = _between(variances[i], skews[i], late - 0.5 * (now[i] + following[i]))
                hit = alive[i] * fast_exp(max(-2.0 * start * max(end, 0.0) / variance, -60.0))
                if timed:
                    paid[i] += hit * (discount + fall * _delay(start, end, variance))
                left = alive[i] - hit
                alive[i] = left if left > 1e-12 else 0.0


@lean_kernel
def draw_extreme(
    paths: Paths,
    uniforms: FloatArray,
    frame: FloatArray,
    first: int,
    last: int,
    sign: float,
    extreme: FloatArray,
) -> None:
    """Raise `extreme` to sign times the spot's extreme from node `first` to node `last`.

    At node k the spot is frame[0, k] + exp(frame[1, k] + x).
    """
    for step in range(first, last):
        now, following = paths.logs[step], paths.logs[step + 1]
        variances, skews = paths.variances[step], paths.skews[step]
        early, late, draws = frame[1, step], frame[1, step + 1], uniforms[step]
        floor, rise = frame[0, step], frame[0, step + 1] - frame[0, step]
        for i in range(extreme.size):
            start, end = now[i] + early, following[i] + late
            excess = -2.0 * fast_log(draws[i])
            span = math.sqrt((end - start) ** 2 + excess * max(variances[i], 0.0))
            variance = _between(variances[i], skews[i], 0.5 * sign * span)
            span = math.sqrt((end - start) ** 2 + excess * variance)
            # The extreme lies nearer to the end that it is closer to in level.
            when = 0.5 + 0.5 * sign * (end - start) / span
            spot = floor + when * rise + fast_exp(0.5 * (start + end + sign * span))
            extreme[i] = max(extreme[i], sign * spot)
