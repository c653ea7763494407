"""Brownian paths built from the outside in, so that the first draws decide the most."""

import bisect
import heapq
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import BoolArray, FloatArray, IntArray
from engines.numerics.jit import lean_kernel


class Bridge(NamedTuple):
    """Draw k sets a node from the two that surround it. Node 0 is today."""

    nodes: IntArray  # (draws, 3): the node, the one on its left and the one on its right
    weights: FloatArray  # (draws, 2): the weight of the right one, and the standard deviation


def build_bridge(times: FloatArray, important: BoolArray) -> Bridge:
    """Split the longest gap first, near its middle, and at an important node if it has one."""
    clock, marked, last = times.tolist(), np.flatnonzero(important).tolist(), times.size - 1
    marked_clock = times[important].tolist()
    nodes = [(last, 0, 0)]
    gaps = [(-clock[last], 0, last)]
    while gaps:
        _, left, right = heapq.heappop(gaps)
        if right - left < 2:
            continue
        middle = 0.5 * (clock[left] + clock[right])
        low, high = bisect.bisect_right(marked, left), bisect.bisect_left(marked, right)
        if low < high:
            node = marked[_nearest(marked_clock, middle, low, high)]
        else:
            node = _nearest(clock, middle, left + 1, right)
        nodes.append((node, left, right))
        # Rounded, so that equal gaps keep their order when the expiry is bumped.
        for start, end in (left, node), (node, right):
            heapq.heappush(gaps, (round((clock[start] - clock[end]) / clock[last], 9), start, end))
    order = np.array(nodes, dtype=np.int64)
    now, before, after = times[order[1:]].T
    share = (now - before) / (after - before)
    variance = np.append(clock[last], share * (after - now))
    return Bridge(order, np.column_stack([np.append(0.0, share), np.sqrt(variance)]))


def _nearest(values: list[float], target: float, low: int, high: int) -> int:
    index = bisect.bisect_left(values, target, low, high - 1)
    return index - (index > low and target - values[index - 1] <= values[index] - target)


@lean_kernel
def fill_brownian(
    bridge: Bridge, normals: FloatArray, factor: int, factors: int, path: FloatArray
) -> None:
    """Fill path[node, i] for one of several factors, which take the draws in turn."""
    for i in range(path.shape[1]):
        path[0, i] = 0.0
    for k in range(bridge.nodes.shape[0]):
        node, left, right = bridge.nodes[k, 0], bridge.nodes[k, 1], bridge.nodes[k, 2]
        row, before, after = path[node], path[left], path[right]
        normal = normals[k * factors + factor]
        share, std_dev = bridge.weights[k, 0], bridge.weights[k, 1]
        for i in range(row.size):
            row[i] = before[i] + share * (after[i] - before[i]) + std_dev * normal[i]


@lean_kernel
def fill_increments(path: FloatArray, nodes: IntArray, increments: FloatArray) -> None:
    """The changes of a path from each of `nodes` to the next."""
    for k in range(increments.shape[0]):
        row, before, after = increments[k], path[nodes[k]], path[nodes[k + 1]]
        for i in range(row.size):
            row[i] = after[i] - before[i]


def walk_increments(bridge: Bridge, normals: Callable[[int], FloatArray]) -> Iterator[FloatArray]:
    """The increments of the same paths in order of time, for when they do not fit in memory.

    `normals(k)` gives draw k of every path.
    """
    draws = {(left, right): k for k, (_, left, right) in enumerate(bridge.nodes.tolist()) if k}
    gaps = [(0, int(bridge.nodes[0, 0]), bridge.weights[0, 1] * normals(0))]
    while gaps:
        left, right, change = gaps.pop()
        if (k := draws.get((left, right))) is None:
            yield change
            continue
        early = bridge.weights[k, 0] * change + bridge.weights[k, 1] * normals(k)
        node = int(bridge.nodes[k, 0])
        gaps += (node, right, change - early), (left, node, early)
