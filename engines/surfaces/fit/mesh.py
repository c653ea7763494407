"""The mesh on which the fit solves Dupire's forward equation.

It depends on the vols only through rounded spacings, so a bump of them leaves it in place.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import FloatArray, floats
from engines.surfaces.dupire.strike_mesh import graded_mesh, reach, round_down

_GROWTH = 0.09
_PLACES = np.linspace(0.0, 1.0, 65)


class FitMesh(NamedTuple):
    nodes: FloatArray  # with one more at each end, where prices are zero
    money: int  # among the inner nodes, as are the windows
    windows: list[slice]  # on which each period is solved
    stages: list[int]  # in which each period is solved


def fit_mesh(
    pillars: FloatArray,
    points: list[FloatArray],
    log_vols: list[FloatArray],
    knots: list[FloatArray],
    per_knot: int,
) -> FitMesh:
    """From each pillar's quotes, by rising point, and its knots."""
    counts = np.array([own.size for own in points])
    firsts, all_points = counts.cumsum() - counts, np.concatenate(points)
    std_devs = np.exp(np.concatenate(log_vols)) * np.sqrt(pillars).repeat(counts)
    distances = np.abs(all_points) / std_devs
    lows = np.minimum(all_points[firsts], 0.0)
    highs = np.maximum(all_points[firsts + counts - 1], 0.0)

    # A price z standard deviations out changes by a factor of e over 1 / z of one. Each pillar's
    # spacing doubles from the money to its furthest quote.
    furthest = np.maximum(-lows, highs) + 1e-9
    needs = std_devs / np.maximum(distances, 3.0)
    needs /= 1 + np.abs(all_points) / furthest.repeat(counts)
    least = [round_down(0.65 * need) for need in np.minimum.reduceat(needs, firsts).tolist()]
    quoted = lows + (highs - lows) * _PLACES[:, None]
    first_std_dev = float(np.interp(0.0, points[0], std_devs[: counts[0]]))
    starts = np.concatenate([own[2:-3] for own in knots])
    gaps = np.concatenate([own[3:-2] for own in knots]) - starts
    places = np.zeros(1), quoted.ravel(), starts + 0.5 * gaps
    spacings = (
        floats(round_down(0.2 * first_std_dev)),
        ((1 + np.abs(quoted) / furthest) * least).ravel(),
        gaps / per_knot,
    )

    widest = np.maximum.reduceat(std_devs, firsts).tolist()
    margins = floats([_margin(std_dev) for std_dev in widest])
    lows, highs = np.minimum.accumulate(lows - margins), np.maximum.accumulate(highs + margins)
    nodes, money = graded_mesh(
        np.concatenate(places), np.concatenate(spacings), _GROWTH, lows[-1], highs[-1]
    )
    ends = nodes[1:-1].searchsorted(np.array([lows, highs]).T).tolist()
    windows = [slice(max(low - 3, 0), min(high + 3, nodes.size - 2)) for low, high in ends]
    times, outermost = [0.0, *pillars.tolist()], np.maximum.reduceat(distances, firsts).tolist()
    stages = [_stages(z, widest[j], 1 - times[j] / times[j + 1]) for j, z in enumerate(outermost)]
    return FitMesh(nodes, money - 1, windows, stages)


def _margin(std_dev: float) -> float:
    """How far the mesh goes on beyond the quotes, where the local vol may be well above theirs."""
    return min(reach((3.5 * std_dev) ** 2, 3.5), max(reach(std_dev**2, 6.0), 8.0))


def _stages(z: float, std_dev: float, share: float) -> int:
    """Over `share` of its life, a price z standard deviations out grows by exp(share z² / 2).

    Under a huge variance s², its distance from its upper bound falls by exp(share s² / 8).
    """
    growth, fall = min(z, 9.0) ** 2 / 4.4, min(std_dev, 12.0) ** 2 / 6.0
    return math.ceil(max(0.2 + 2.4 * share, share * max(growth, fall)))
