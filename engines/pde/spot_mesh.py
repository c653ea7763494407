"""The nodes in the spot."""

import math
from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import FloatArray
from engines.numerics.mesh import concentrated_mesh

_WIDENING = 1.1  # of the intervals beyond the last pin
_ROUNDING = 1e-9


class MeshShape(NamedTuple):
    """In ln z."""

    pins: FloatArray  # from one end of the mesh to the other
    reach: tuple[float, float]  # where that is further than the pins, more nodes lie beyond them
    centres: FloatArray
    widths: FloatArray
    core: float  # beyond this distance the nodes thin out faster still


def spot_mesh(shape: MeshShape, intervals: int, refinement: int) -> FloatArray:
    """In ln z. Fat tails reach very far, and need few nodes there."""
    pins, centres = np.arcsinh(shape.pins / shape.core), np.arcsinh(shape.centres / shape.core)
    widths = shape.widths / np.hypot(shape.core, shape.centres)
    mesh = concentrated_mesh(pins, centres, widths, intervals, refinement)
    low, high = (math.asinh(end / shape.core) for end in shape.reach)
    if low < mesh[0] - _ROUNDING:
        mesh = -_extended(-mesh[::-1], -low, refinement)[::-1]
    if high > mesh[-1] + _ROUNDING:
        mesh = _extended(mesh, high, refinement)
    return shape.core * np.sinh(mesh)


def _extended(mesh: FloatArray, end: float, refinement: int) -> FloatArray:
    """With whole coarse intervals added, each wider than the last, up to just past `end`."""
    nodes, gap = [float(mesh[-1])], float(mesh[-1] - mesh[-2])
    while nodes[-1] < end:
        for _ in range(refinement):
            gap *= _WIDENING ** (1 / refinement)
            nodes.append(nodes[-1] + gap)
    return np.append(mesh, nodes[1:])
