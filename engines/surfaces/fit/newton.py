"""Newton's method for the local vol of one period.

The unknowns are the coefficients θ of its logarithm. With S the sum of the quotes' losses, it
minimises

    (S0 / p) (1 + S / S0) ** p + θ'Pθ - 2 b'θ + (a wall at the bounds).

The first term is S where the quotes can be met. Where they hold arbitrage it grows more slowly,
so that their noise buys less roughness.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import FloatArray
from engines.numerics.jit import inner_kernel, kernel, lean_inner_kernel
from engines.numerics.lanes import LANES, aligned, load, store
from engines.numerics.weights import Weights, combine, scatter
from engines.surfaces.dupire.forward_step import Period, Trace, advance, retreat, tangents

# The columns of a target. Its residual is r = ln(price + OFFSET) - CENTRE, and its loss is
# INNER r², plus OUTER times a smoothed square of how far r is below LOW or above HIGH.
OFFSET, CENTRE, INNER, OUTER, LOW, HIGH, RAMP = range(7)

WALL = 1e6
_ITERATIONS = 200
# Until a step is this short, Gauss's Hessian does better than Newton's, and costs less.
_NEAR = 0.1
# The last step is this short, and leaves an error of about its square. Against a wall or the edge
# of a spread a short step can still matter, so it must also promise next to nothing.
_LAST_STEP, _LAST_GAIN = 5e-4, 1e-4
_ROUNDING = 1e-10  # of the cost


class Problem(NamedTuple):
    period: Period
    start: FloatArray  # the prices at the start of the period
    basis: Weights  # from θ to the log local vol at the nodes
    readout: Weights  # from the nodes' prices to the targets'
    intrinsic: FloatArray  # added to the readout where it straddles the money
    targets: FloatArray
    noise: float  # S0
    power: float  # p
    roughness: FloatArray  # P
    pull: FloatArray  # b
    bounds: FloatArray  # rows: where the wall starts, below and above each of θ


class Point(NamedTuple):
    cost: float
    prices: FloatArray
    trace: Trace
    losses: FloatArray  # rows: r, dr / d(price), the loss's two derivatives in r, and the loss
    weight: float  # the cost's derivative in S
    bend: float  # its second


@lean_inner_kernel
def _ramp(excess: float, width: float) -> tuple[float, float, float]:
    """A square that sets in over `width` with a continuous curvature, and its derivatives."""
    if excess <= 0.0:
        return 0.0, 0.0, 0.0
    if excess < width:
        share = excess / width
        return share * excess * excess / 3.0, share * excess, 2.0 * share
    return excess * (excess - width) + width * width / 3.0, 2.0 * excess - width, 2.0


@kernel
def sum_losses(targets: FloatArray, prices: FloatArray, losses: FloatArray) -> float:
    total = 0.0
    for q in range(prices.size):
        # The logarithm goes on in a straight line where rounding could make a price negative.
        shifted = prices[q] + targets[q, OFFSET]
        safe = max(shifted, 0.5 * targets[q, OFFSET])
        r = math.log(safe) + (shifted - safe) / safe - targets[q, CENTRE]
        above = _ramp(r - targets[q, HIGH], targets[q, RAMP])
        below = _ramp(targets[q, LOW] - r, targets[q, RAMP])
        inner, outer = targets[q, INNER], targets[q, OUTER]
        losses[4, q] = inner * r * r + outer * (above[0] + below[0])
        total += losses[4, q]
        losses[0, q], losses[1, q] = r, 1.0 / safe
        losses[2, q] = 2.0 * inner * r + outer * (above[1] - below[1])
        losses[3, q] = 2.0 * inner + outer * (above[2] + below[2])
    return total


@lean_inner_kernel
def _add_prior(
    problem: Problem, theta: FloatArray, gradient: FloatArray, hessian: FloatArray
) -> float:
    """The cost of θ itself. Its derivatives are added to arrays that are not empty."""
    cost = 0.0
    for a in range(theta.size):
        product = 0.0
        for b in range(theta.size):
            product += problem.roughness[a, b] * theta[b]
        above = _ramp(theta[a] - problem.bounds[1, a], 1.0)
        below = _ramp(problem.bounds[0, a] - theta[a], 1.0)
        cost += theta[a] * (product - 2.0 * problem.pull[a]) + WALL * (above[0] + below[0])
        if gradient.size:
            gradient[a] += 2.0 * (product - problem.pull[a]) + WALL * (above[1] - below[1])
            hessian[a, a] += WALL * (above[2] + below[2])
            for b in range(theta.size):
                hessian[a, b] += 2.0 * problem.roughness[a, b]
    return cost


@kernel
def evaluate(problem: Problem, theta: FloatArray) -> Point:
    variances, prices = combine(problem.basis, theta), np.empty(problem.start.size)
    for i in range(prices.size):
        variances[i], prices[i] = math.exp(2.0 * variances[i]), problem.start[i]
    trace = advance(problem.period, variances, prices)
    quoted = combine(problem.readout, prices)
    for q in range(quoted.size):
        quoted[q] += problem.intrinsic[q]
    losses = np.empty((5, quoted.size))
    size = 1.0 + sum_losses(problem.targets, quoted, losses) / problem.noise
    weight = size ** (problem.power - 1.0)
    bend = (problem.power - 1.0) * weight / size / problem.noise
    prior = _add_prior(problem, theta, quoted[:0], losses)  # empty: no derivatives are wanted
    cost = problem.noise / problem.power * size * weight + prior
    return Point(cost, prices, trace, losses, weight, bend)


@lean_inner_kernel
def _fill_shapes(basis: Weights, block: int, work: FloatArray) -> None:
    """Zero `work`, but for one block of the basis's columns in its last layer."""
    for layer in range(work.shape[0]):
        for i in range(work.shape[1]):
            for lane in range(LANES):
                work[layer, i, lane] = 0.0
    for i in range(basis.columns.shape[0]):
        for j in range(basis.columns.shape[1]):
            lane = basis.columns[i, j] - block * LANES
            if 0 <= lane < LANES:
                work[-1, i + 1, lane] += basis.values[i, j]


@kernel
def linearise(
    problem: Problem, theta: FloatArray, point: Point, forces: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """The residuals' Jacobian, the cost's gradient, Gauss's Hessian, and what Newton's adds.

    `forces` estimate the cost's derivatives in the residuals at the optimum. With none, Newton's
    part is left at zero. The matrices have spare columns, up to a multiple of `LANES`.
    """
    count, losses, basis, readout = theta.size, point.losses, problem.basis, problem.readout
    quotes, nodes = problem.intrinsic.size, problem.start.size
    nodal, multipliers = forces[:0], losses[:0]
    if forces.size:
        scaled = np.empty(quotes)
        for q in range(quotes):
            scaled[q] = forces[q] * losses[1, q]
        nodal, multipliers = retreat(problem.period, point.trace, scatter(readout, scaled, nodes))

    width = (count + LANES - 1) // LANES * LANES
    jacobian, gradient = np.zeros((quotes, width)), np.zeros(count)
    gauss, newton = np.zeros((count, width)), np.zeros((count, width))
    work = aligned(4, nodes + 2)
    shapes, prices, mixed, blocks = work[3], work[0], work[1], width // LANES
    for block in range(blocks):
        _fill_shapes(basis, block, work)
        tangents(problem.period, point.trace, multipliers, shapes, work)
        for q in range(quotes):
            row = load(prices, 0)
            for j in range(readout.columns.shape[1]):
                row = row + readout.values[q, j] * load(prices, readout.columns[q, j] + 1)
            store(jacobian, q * blocks + block, losses[1, q] * row)
        for i in range(nodal.size):
            row = load(mixed, i + 1) - nodal[i] * load(shapes, i + 1)
            for j in range(basis.columns.shape[1]):
                at = basis.columns[i, j] * blocks + block
                store(newton, at, load(newton, at) + basis.values[i, j] * row)
    for q in range(quotes):
        force = forces[q] if forces.size else 0.0
        for a in range(count):
            gradient[a] += point.weight * losses[2, q] * jacobian[q, a]
            stiff, curved = point.weight * losses[3, q] * jacobian[q, a], force * jacobian[q, a]
            for block in range(blocks):
                at, row = a * blocks + block, load(jacobian, q * blocks + block)
                store(gauss, at, load(gauss, at) + stiff * row)
                store(newton, at, load(newton, at) - (0.5 * curved) * row)
    bend = point.bend / (point.weight * point.weight) if forces.size else 0.0
    for a in range(count):
        for b in range(a + 1):
            both = newton[a, b] + newton[b, a] + bend * gradient[a] * gradient[b]
            newton[a, b] = newton[b, a] = both
    _add_prior(problem, theta, gradient, gauss)
    return jacobian, gradient, gauss, newton


@lean_inner_kernel
def _cholesky(gauss: FloatArray, newton: FloatArray, share: float, factor: FloatArray) -> bool:
    """Factor gauss + share newton, and say whether it is positive definite."""
    for a in range(gauss.shape[0]):
        for b in range(a + 1):
            rest = gauss[a, b] + share * newton[a, b]
            for c in range(b):
                rest -= factor[a, c] * factor[b, c]
            if b < a:
                factor[a, b] = rest / factor[b, b]
            elif rest > 0.0 or share == 0.0:  # Gauss's can fail only by rounding
                factor[a, a] = math.sqrt(max(rest, 1e-14 * gauss[a, a]))
            else:
                return False
    return True


@lean_inner_kernel
def _descend(factor: FloatArray, vector: FloatArray) -> float:
    """Turn a gradient into Newton's step, and return the step's largest entry."""
    longest = 0.0
    for a in range(vector.size):
        rest = -vector[a]
        for b in range(a):
            rest -= factor[a, b] * vector[b]
        vector[a] = rest / factor[a, a]
    for a in range(vector.size - 1, -1, -1):
        for b in range(a + 1, vector.size):
            vector[a] -= factor[b, a] * vector[b]
        vector[a] /= factor[a, a]
        longest = max(longest, abs(vector[a]))
    return longest


@inner_kernel
def _moved(theta: FloatArray, length: float, step: FloatArray, turn: FloatArray) -> FloatArray:
    moved = np.empty(theta.size)
    for a in range(theta.size):
        moved[a] = theta[a] + length * (step[a] + length * turn[a])
    return moved


@kernel
def minimise(problem: Problem, theta: FloatArray) -> tuple[FloatArray, FloatArray, int]:
    """The best θ from a first guess, its prices, and the iterations taken (negative if in vain).

    Tight quotes and a weak penalty make a narrow, curved valley. So a step that disappoints is
    bent to keep the residuals on their predicted line, and the Hessian is weighted by the forces
    that the last step predicted, which a small miss of the valley's floor does not disturb.
    """
    count, quotes = theta.size, problem.intrinsic.size
    point, factor = evaluate(problem, theta), np.empty((count, count))
    forces, changes, taken = np.zeros(quotes), np.empty(quotes), math.inf
    for iteration in range(1, _ITERATIONS):
        is_near = taken < _NEAR
        known_forces = forces if is_near else forces[:0]
        jacobian, gradient, gauss, newton = linearise(problem, theta, point, known_forces)
        share = 1.0 if is_near else 0.0  # of Newton's part: as much as leaves a minimum
        while not _cholesky(gauss, newton, share, factor):
            share = 0.5 * share if share > 0.3 else 0.0
        turn = np.zeros(count)
        step = gradient.copy()
        longest, slope = _descend(factor, step), 0.0
        if not longest < math.inf:
            break
        for a in range(count):
            slope += gradient[a] * step[a]
        for q in range(quotes):
            changes[q] = 0.0
            for a in range(count):
                changes[q] += jacobian[q, a] * step[a]
        length = min(1.0, 1.0 / longest)
        is_last = longest < _LAST_STEP and -slope < _LAST_GAIN + _ROUNDING * abs(point.cost)
        for attempt in range(14):
            moved = _moved(theta, length, step, turn)
            trial = evaluate(problem, moved)
            if is_near and is_last:
                return moved, trial.prices, iteration
            wanted = (0.05 if attempt else 0.25) * length * slope
            if trial.cost - point.cost < wanted + _ROUNDING * abs(point.cost):
                break
            if attempt:
                length *= 0.5
                continue
            for q in range(quotes):  # the first disappointment: bend the step
                miss = (trial.losses[0, q] - point.losses[0, q]) / length - changes[q]
                for a in range(count):
                    turn[a] += point.weight * point.losses[3, q] * miss / length * jacobian[q, a]
            if not _descend(factor, turn) * length < 2.0 * longest:
                turn, length = np.zeros(count), 0.5 * length
        else:
            break
        for q in range(quotes):
            predicted = point.losses[2, q] + point.losses[3, q] * changes[q]
            forces[q] = min(trial.weight, point.weight * 3.0) * predicted
        theta, point, taken = moved, trial, length * longest
    return theta, point.prices, -iteration
