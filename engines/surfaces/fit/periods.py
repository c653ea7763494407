"""The bootstrap: one period's local vol after another."""

import math
from typing import NamedTuple

import numpy as np

from engines.errors import NoSolution
from engines.numerics.arrays import FloatArray
from engines.numerics.weights import Weights, combine, spline_weights
from engines.surfaces.dupire.forward_step import initial_prices, make_period, make_stencil
from engines.surfaces.fit.layout import quoted_knots, with_wings
from engines.surfaces.fit.mesh import fit_mesh
from engines.surfaces.fit.newton import Problem, minimise
from engines.surfaces.fit.prior import bounds, roughness
from engines.surfaces.fit.selection import Aims, Selection, make_aims
from engines.surfaces.fit.targets import noise_response

# Up to this many quotes, there is time for a knot between each two.
_FEW_QUOTES = 128


class Shape(NamedTuple):
    """What one period's quotes decide, apart from its targets."""

    knots: FloatArray
    centres: FloatArray  # of the coefficients
    quoted: tuple[float, float]  # the range of the quotes
    variance: float  # implied, at the money
    reference: FloatArray  # the log of the quoted vols, at the centres
    inheritance: Weights  # from the coefficients of the period before

    def roughness(self, inherited: FloatArray) -> tuple[FloatArray, FloatArray]:
        return roughness(self.centres, self.quoted, self.variance, inherited)


class Solved(NamedTuple):
    shape: Shape
    window: slice  # of the mesh
    problem: Problem
    theta: FloatArray
    iterations: int  # negative where the search did not converge


class Smiles(NamedTuple):
    """For each pillar, its quotes by rising strike."""

    pillars: list[float]
    points: list[FloatArray]
    log_vols: list[FloatArray]
    are_few: bool

    def knots(self, j: int) -> FloatArray:
        """The wings reach as far as the quotes of the neighbouring expiries."""
        around, time = self.points[max(j - 1, 0) : j + 2], self.pillars[j]
        low, high = min(0.0, *(own[0] for own in around)), max(0.0, *(own[-1] for own in around))
        inner = quoted_knots(self.points[j], time, 2 if self.are_few else 1)
        return with_wings(inner, time, low, high)

    def shape(self, j: int, before: Shape | None) -> Shape:
        knots, points, log_vols = self.knots(j), self.points[j], self.log_vols[j]
        centres = (knots[2:-4] + knots[3:-3] + knots[4:-2]) / 3
        inheritance = spline_weights(before.knots if before else knots, centres)
        inheritance.values[:] *= self.pillars[j - 1] / self.pillars[j] if before else 0.0
        variance = math.exp(2 * np.interp(0.0, points, log_vols)) * self.pillars[j]
        reference = np.interp(centres, points, log_vols)
        return Shape(knots, centres, (points[0], points[-1]), variance, reference, inheritance)


class Bootstrap(NamedTuple):
    selection: Selection
    smiles: Smiles
    nodes: FloatArray
    aims: Aims
    periods: list[Solved]


def bootstrap(selection: Selection) -> Bootstrap:
    quotes, pillars = selection.quotes, selection.pillars.tolist()
    points = [quotes.points[core] for core in selection.cores]
    log_vols = [np.log(quotes.vols[core]) for core in selection.cores]
    smiles = Smiles(pillars, points, log_vols, sum(map(len, points)) <= _FEW_QUOTES)
    shapes: list[Shape] = []
    for j in range(len(pillars)):
        shapes.append(smiles.shape(j, shapes[-1] if j else None))
    knots = [shape.knots for shape in shapes]
    mesh = fit_mesh(selection.pillars, points, log_vols, knots, 5 if smiles.are_few else 3)
    nodes, stencil, money = mesh.nodes[1:-1], make_stencil(mesh.nodes), mesh.money
    aims = make_aims(selection, nodes, mesh.windows)

    prices, periods = initial_prices(stencil, money), list[Solved]()
    for j, (start, end) in enumerate(zip([0.0, *pillars], pillars, strict=False)):
        shape, window, part = shapes[j], mesh.windows[j], aims.parts[j]
        inherited = combine(shape.inheritance, periods[-1].theta if j else shape.centres)
        problem = Problem(
            make_period(stencil[window], money - window.start, end - start, mesh.stages[j]),
            prices[window].copy(),
            spline_weights(shape.knots, nodes[window]),
            aims.readout_on(part, window),
            aims.intrinsic[part],
            aims.targets[part],
            *noise_response(points[j].size),
            *shape.roughness(inherited),
            bounds(shape.reference),
        )
        guess = _guess(shape, shapes[j - 1].variance if j else 0.0, start, end)
        theta, prices[window], iterations = solve(problem, guess, end)
        periods.append(Solved(shape, window, problem, theta, iterations))
    return Bootstrap(selection, smiles, nodes, aims, periods)


def _guess(shape: Shape, variance_before: float, start: float, end: float) -> FloatArray:
    """The forward vol at the money, with about twice the skew of the implied."""
    implied = shape.variance / end
    forward = max((shape.variance - variance_before) / (end - start), 0.2 * implied)
    return 0.5 * math.log(forward) + 1.8 * (shape.reference - 0.5 * math.log(implied))


def solve(problem: Problem, guess: FloatArray, expiry: float) -> tuple[FloatArray, FloatArray, int]:
    theta, prices, iterations = minimise(problem, guess)
    if not math.isfinite(theta.sum() + prices.sum()):
        raise NoSolution(
            f"quotes: no local vol fits expiry {expiry:.4g}. Check its vols and strikes."
        )
    return theta, prices, iterations
