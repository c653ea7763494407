"""The bootstrap: one period's local vol after another."""

import math
from typing import NamedTuple

import numpy as np

from engines.errors import NoSolution
from engines.numerics.arrays import FloatArray, IntArray, floats
from engines.numerics.weights import Weights, combine, spline_weights
from engines.surfaces.fit_layout import needed_spacings, quoted_knots, with_wings
from engines.surfaces.fit_newton import Problem, minimise
from engines.surfaces.fit_prior import bounds, roughness
from engines.surfaces.fit_selection import Aims, Selection, make_aims
from engines.surfaces.fit_targets import noise_response
from engines.surfaces.forward_step import initial_prices, make_period, make_stencil
from engines.surfaces.strike_mesh import graded_mesh, reach, round_down

# Up to this many quotes, there is time for a knot between each two.
_FEW_QUOTES = 128
_MESH_GROWTH = 0.09


class Solved(NamedTuple):
    """One period."""

    knots: FloatArray
    centres: FloatArray  # of the coefficients
    quoted: tuple[float, float]  # the range of the quotes
    window: slice  # of the mesh
    variance: float  # implied, at the money
    inheritance: Weights  # from the coefficients of the period before
    problem: Problem
    theta: FloatArray
    iterations: int  # negative where the search did not converge


class Bootstrap(NamedTuple):
    selection: Selection
    nodes: FloatArray
    aims: Aims
    periods: list[Solved]


def bootstrap(selection: Selection) -> Bootstrap:
    quotes, pillars = selection.quotes, selection.pillars.tolist()
    points = [quotes.points[core] for core in selection.cores]
    log_vols = [np.log(quotes.vols[core]) for core in selection.cores]
    std_devs = [
        np.exp(logs) * math.sqrt(time) for logs, time in zip(log_vols, pillars, strict=True)
    ]
    few = sum(map(len, points)) <= _FEW_QUOTES
    knots = _knots(points, pillars, 2 if few else 1)
    mesh, money, windows = _mesh(points, std_devs, knots, 5 if few else 3)
    nodes, stencil = mesh[1:-1], make_stencil(mesh)
    aims = make_aims(selection, nodes, windows)

    prices, periods = initial_prices(stencil, money), list[Solved]()
    for j, (start, end) in enumerate(zip([0.0, *pillars], pillars, strict=False)):
        window, part, quoted = windows[j], aims.parts[j], (points[j][0], points[j][-1])
        centres = (knots[j][2:-4] + knots[j][3:-3] + knots[j][4:-2]) / 3
        level = float(np.interp(0.0, points[j], log_vols[j]))
        variance, reference = math.exp(2 * level) * end, np.interp(centres, points[j], log_vols[j])
        inheritance = spline_weights(knots[max(j - 1, 0)], centres)
        inheritance.values[:] *= start / end
        inherited = combine(inheritance, periods[-1].theta if j else centres)
        stages = _stages(points[j] / std_devs[j], 1 - start / end)
        problem = Problem(
            make_period(stencil[window], money - window.start, end - start, stages),
            prices[window].copy(),
            spline_weights(knots[j], nodes[window]),
            Weights(aims.readout.columns[part] - window.start, aims.readout.values[part]),
            aims.intrinsic[part],
            aims.targets[part],
            *noise_response(points[j].size),
            *roughness(centres, quoted, variance, inherited),
            bounds(reference),
        )
        # The local vol has about twice the skew of the implied.
        forward = (variance - (periods[-1].variance if j else 0.0)) / (end - start)
        guess = 0.5 * math.log(max(forward, 0.2 * variance / end)) + 1.8 * (reference - level)
        theta, prices[window], iterations = solve(problem, guess, end)
        periods.append(
            Solved(
                knots[j], centres, quoted, window, variance, inheritance, problem, theta, iterations
            )
        )
    return Bootstrap(selection, nodes, aims, periods)


def solve(problem: Problem, guess: FloatArray, expiry: float) -> tuple[FloatArray, FloatArray, int]:
    theta, prices, iterations = minimise(problem, guess)
    if not math.isfinite(theta.sum() + prices.sum()):
        raise NoSolution(
            f"quotes: no local vol fits expiry {expiry:.4g}. Check its vols and strikes."
        )
    return theta, prices, iterations


def _knots(points: list[FloatArray], pillars: list[float], split: int) -> list[FloatArray]:
    """Wings reach as far as the quotes of the neighbouring expiries."""
    ends = [(min(own[0], 0.0), max(own[-1], 0.0)) for own in points]
    covers = [ends[max(j - 1, 0) : j + 2] for j in range(len(ends))]
    return [
        with_wings(
            quoted_knots(own, time, split), time, min(cover)[0], max(end for _, end in cover)
        )
        for own, time, cover in zip(points, pillars, covers, strict=True)
    ]


def _mesh(
    points: list[FloatArray], std_devs: list[FloatArray], knots: list[FloatArray], per_knot: int
) -> tuple[FloatArray, int, list[slice]]:
    """The mesh, and among its inner nodes the money and each period's window."""
    first = float(np.interp(0.0, points[0], std_devs[0]))
    places, spacings = [np.zeros(1)], [floats(round_down(0.2 * first))]
    limits, low, high = [], 0.0, 0.0
    for own, spreads, its_knots in zip(points, std_devs, knots, strict=True):
        gaps = its_knots[3:-2] - its_knots[2:-3]
        where, needed = needed_spacings(own, spreads)
        places += [where, its_knots[2:-3] + 0.5 * gaps]
        spacings += [needed, gaps / per_knot]
        beyond = min(
            reach((3.5 * spreads.max()) ** 2, 3.5), max(reach(spreads.max() ** 2, 6.0), 8.0)
        )
        low = min(low, min(own[0], 0.0) - beyond)
        high = max(high, max(own[-1], 0.0) + beyond)
        limits.append((low, high))
    mesh, money = graded_mesh(
        np.concatenate(places), np.concatenate(spacings), _MESH_GROWTH, low, high
    )
    ends: IntArray = np.searchsorted(mesh[1:-1], limits)
    windows = [slice(max(low - 3, 0), min(high + 3, mesh.size - 2)) for low, high in ends.tolist()]
    return mesh, money - 1, windows


def _stages(distances: FloatArray, share: float) -> int:
    """Over `share` of its life, a price z standard deviations out grows by exp(share z² / 2)."""
    return math.ceil(max(1.2 + 1.7 * share, share * min(np.abs(distances).max(), 9.0) ** 2 / 4.4))
