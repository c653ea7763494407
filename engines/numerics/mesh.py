"""Meshes that are dense where the solution bends (Tavella & Randall, 2000, ch. 5)."""

import math

import numpy as np

from engines.numerics.arrays import FloatArray
from engines.numerics.jit import inner_kernel, kernel


@inner_kernel
def _stretch(point: float, centres: FloatArray, widths: FloatArray) -> tuple[float, float]:
    """The coordinate in which the mesh is uniform, a sum of asinh terms, and its slope."""
    value = slope = 0.0
    for k in range(centres.size):
        distance = (point - centres[k]) / widths[k]
        root = math.sqrt(1.0 + distance * distance)
        value += math.copysign(math.log(abs(distance) + root), distance)
        slope += 1.0 / (root * widths[k])
    return value, slope


@inner_kernel
def _invert(
    target: float, guess: float, low: float, high: float, centres: FloatArray, widths: FloatArray
) -> float:
    """Newton's method inside a bracket."""
    point = guess
    for _ in range(100):
        if not low < point < high:
            point = 0.5 * (low + high)
        value, slope = _stretch(point, centres, widths)
        if value < target:
            low = point
        else:
            high = point
        point += (target - value) / slope
        if abs(target - value) < 1e-5:  # so the step just taken leaves about 1e-10
            break
    return point


@kernel
def concentrated_mesh(
    pins: FloatArray, centres: FloatArray, widths: FloatArray, intervals: int, refinement: int
) -> FloatArray:
    """Nodes from `pins[0]` to `pins[-1]`, through every pin, dense within a width of each centre.

    The pins share `intervals` among them, at least one each, and every interval is then cut
    into `refinement` parts. So `mesh[::refinement]` is the coarse mesh, pins and all.
    """
    marks = np.empty(pins.size)
    for k in range(pins.size):
        marks[k] = _stretch(pins[k], centres, widths)[0]
    nodes = np.empty((intervals + pins.size) * refinement + 1)
    nodes[0] = pins[0]
    done = 0
    for k in range(1, pins.size):
        due = int(intervals * (marks[k] - marks[0]) / (marks[-1] - marks[0]) + 0.5)
        count = max(due - done // refinement, 1) * refinement
        for j in range(1, count):
            i = done + j
            guess = nodes[i - 1]
            if j > 2:
                guess = 3.0 * (nodes[i - 1] - nodes[i - 2]) + nodes[i - 3]
            target = marks[k - 1] + (marks[k] - marks[k - 1]) * j / count
            nodes[i] = _invert(target, guess, nodes[i - 1], pins[k], centres, widths)
        done += count
        nodes[done] = pins[k]
    return nodes[: done + 1]
