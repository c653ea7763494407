"""Dupire's forward equation across one period of constant local variance, and its derivatives.

The unknown is u = (out-of-the-money price) / sqrt(K) at y = ln K, on a forward of 1, so that tiny
wing prices keep their digits. It solves (2 / a) u_t = u_yy - u / 4 + δ(y), and on a mesh

    B (2 / a) u_t = D u + e.

D is the second difference in K, e is 1 at the money, and Numerov's B makes the error fourth order.

An Andreasen-Huge step of length τ adds Δ to u, where (B m - D) Δ = D u + e and m = 2 / (a τ). Each
further step adds the solution of (B m - D) Δ' = B m Δ, from the same factorisation. A *stage* adds
a weighted sum of such increments: one with weight 1 is the paper's step, and `EXTRAPOLATED` cancels
the error of the steps' length up to the fifth order.
"""

from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import FloatArray, floats
from engines.numerics.jit import inner_kernel, kernel
from engines.numerics.weights import Weights


class Stage(NamedTuple):
    step: float  # τ over the length of the stage
    weights: FloatArray  # of the increments


def _extrapolated(step: float, steps: int, order: int) -> Stage:
    """Mix the results of the last `order + 1` steps so as to match exp(z) up to z ** order.

    k implicit steps give (1 - τ z) ** -k, whose j-th derivative is k (k + 1) ... (k + j - 1) τ ** j.
    """
    counts = np.arange(steps - order, steps + 1)
    derivatives = [np.prod((counts[:, None] + np.arange(j)) * step, 1) for j in range(order + 1)]
    mix = np.append(np.zeros(steps - order - 1), np.linalg.solve(derivatives, np.ones(order + 1)))
    return Stage(step, floats(np.cumsum(mix[::-1])[::-1]))


IMPLICIT = Stage(1.0, np.ones(1))
# With this step the mixture is positive for every z < 1 / τ, and so are the far wings.
EXTRAPOLATED = _extrapolated(0.14, steps=8, order=5)


class Period(NamedTuple):
    """Nodes outside the stencil hold zero."""

    stencil: FloatArray  # (n, 6): a row of B, then a row of D
    money: int  # the node at y = 0
    step: float  # τ, in years
    stages: int
    weights: FloatArray


class Trace(NamedTuple):
    """What the derivatives need of a solve."""

    masses: FloatArray  # m
    lu: FloatArray  # (n, 3): lower / pivot, 1 / pivot, upper / pivot
    increments: FloatArray  # (stages * steps, n + 2), with a zero at each end


def make_period(
    stencil: FloatArray, money: int, length: float, stages: int, stage: Stage = EXTRAPOLATED
) -> Period:
    return Period(stencil, int(money), float(stage.step * length / stages), stages, stage.weights)


def make_stencil(mesh: FloatArray, compact: bool = True) -> FloatArray:
    """The rows of B and D at the inner nodes of `mesh`. B is diagonal unless `compact`."""
    gaps = mesh[1:] - mesh[:-1]
    below, above = gaps[:-1], gaps[1:]
    links, halves = 0.5 / np.sinh(0.5 * gaps), np.tanh(0.25 * gaps)
    stencil = np.zeros((below.size, 6))
    if compact:
        stencil[:, 0] = (below + above - above * above / below) / 12
        stencil[:, 2] = (below + above - below * below / above) / 12
    stencil[:, 1] = 2 * (halves[:-1] + halves[1:]) - stencil[:, 0] - stencil[:, 2]
    stencil[:, 3], stencil[:, 5] = links[:-1], links[1:]
    stencil[:, 4] = -links[:-1] - links[1:] - 0.5 * (halves[:-1] + halves[1:])
    return stencil


def initial_prices(stencil: FloatArray, money: int) -> FloatArray:
    """Zero, but for the term at the money with which B integrates the payoff's kink exactly."""
    prices = np.zeros(len(stencil))
    prices[money] = 0.5 * (stencil[money, 0] + stencil[money, 2])
    return prices


@inner_kernel
def _factor(period: Period, variances: FloatArray) -> Trace:
    stencil, n = period.stencil, variances.size
    masses, lu = np.zeros(n + 2), np.empty((n, 3))
    for i in range(n):
        masses[i + 1] = 2.0 / (variances[i] * period.step)
    ratio = 0.0
    for i in range(n):
        lower = stencil[i, 0] * masses[i] - stencil[i, 3]
        inverse = 1.0 / (stencil[i, 1] * masses[i + 1] - stencil[i, 4] - lower * ratio)
        ratio = (stencil[i, 2] * masses[i + 2] - stencil[i, 5]) * inverse
        lu[i, 0], lu[i, 1], lu[i, 2] = lower * inverse, inverse, ratio
    return Trace(masses, lu, np.empty((period.stages * period.weights.size, n + 2)))


@kernel
def advance(period: Period, variances: FloatArray, prices: FloatArray) -> Trace:
    """Overwrite `prices` with those at the end of the period."""
    trace = _factor(period, variances)
    stencil, masses, lu, n = period.stencil, trace.masses, trace.lu, prices.size
    source = np.zeros(n + 2)  # u on a stage's first step, then m Δ
    for k in range(trace.increments.shape[0]):
        step, increment = k % period.weights.size, trace.increments[k]
        first, money = (3, period.money) if step == 0 else (0, -1)
        if step == 0:
            for i in range(n):
                source[i + 1] = prices[i]
        carried = 0.0
        for i in range(n):
            right = (
                stencil[i, first] * source[i]
                + stencil[i, first + 1] * source[i + 1]
                + stencil[i, first + 2] * source[i + 2]
            )
            scaled = (right + 1.0 if i == money else right) * lu[i, 1]
            carried = scaled - lu[i, 0] * carried
            increment[i + 1] = carried
        carried, weight = 0.0, period.weights[step]
        for i in range(n - 1, -1, -1):
            carried = increment[i + 1] - lu[i, 2] * carried
            increment[i + 1] = carried
            source[i + 1] = masses[i + 1] * carried
            prices[i] += weight * carried
    return trace


@kernel
def retreat(period: Period, trace: Trace, seed: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The adjoint of `advance`. `seed`, a gradient in the last prices, becomes that in the first.

    Returns the gradient in the log local vols, and the multiplier of each increment in it.
    """
    stencil, masses, lu, n = period.stencil, trace.masses, trace.lu, seed.size
    multipliers, gradient = np.empty((trace.increments.shape[0], n)), np.zeros(n)
    dual, later = np.zeros(n + 2), np.zeros(n)
    for k in range(trace.increments.shape[0] - 1, -1, -1):
        step = k % period.weights.size
        carried, weight = 0.0, period.weights[step]
        for i in range(n):
            carried = weight * seed[i] + later[i] - (lu[i - 1, 2] if i else 0.0) * carried
            dual[i + 1] = carried
        carried = 0.0
        for i in range(n - 1, -1, -1):
            carried = dual[i + 1] - (lu[i + 1, 0] if i < n - 1 else 0.0) * carried
            dual[i + 1] = carried * lu[i, 1]
        for i in range(n):
            now = masses[i + 1] * (
                stencil[max(i - 1, 0), 2] * dual[i]
                + stencil[i, 1] * dual[i + 1]
                + stencil[min(i + 1, n - 1), 0] * dual[i + 2]
            )
            multipliers[k, i] = 2.0 * (now - later[i])
            gradient[i] += multipliers[k, i] * trace.increments[k, i + 1]
            later[i] = now
        if step == 0:
            for i in range(n):
                later[i] = 0.0
                seed[i] += (
                    stencil[i, 3] * dual[i]
                    + stencil[i, 4] * dual[i + 1]
                    + stencil[i, 5] * dual[i + 2]
                )
    return gradient, multipliers


@inner_kernel
def tangents(
    period: Period, trace: Trace, basis: Weights, count: int, multipliers: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The derivatives of the prices in `count` coefficients of the log local vol, as columns.

    `basis` gives the log local vol at the nodes. The second result is the sum of multiplier times
    derivative over the increments, the core of the Hessian. Both have a zero row at each end.
    """
    stencil, masses, lu, n = period.stencil, trace.masses, trace.lu, trace.lu.shape[0]
    width = (count + 7) // 8 * 8  # whole vectors
    prices, mixed = np.zeros((n + 2, width)), np.zeros((n + 2, width))
    source, change = np.zeros((n + 2, width)), np.zeros((n + 2, width))
    for k in range(trace.increments.shape[0]):
        step = k % period.weights.size
        for i in range(n):
            earlier = trace.increments[k - 1, i + 1] if step else 0.0
            push = 2.0 * masses[i + 1] * (trace.increments[k, i + 1] - earlier)
            for j in range(basis.columns.shape[1]):
                source[i + 1, basis.columns[i, j]] += push * basis.values[i, j]
        for i in range(n):
            inverse, lower = lu[i, 1], lu[i, 0]
            a, b, c = stencil[i, 0] * inverse, stencil[i, 1] * inverse, stencil[i, 2] * inverse
            for j in range(width):
                right = a * source[i, j] + b * source[i + 1, j] + c * source[i + 2, j]
                change[i + 1, j] = right - lower * change[i, j]
            if step == 0 and k > 0:
                a, b, c = stencil[i, 3] * inverse, stencil[i, 4] * inverse, stencil[i, 5] * inverse
                for j in range(width):
                    change[i + 1, j] += (
                        a * prices[i, j] + b * prices[i + 1, j] + c * prices[i + 2, j]
                    )
        weight, goes_on = period.weights[step], step < period.weights.size - 1
        for i in range(n - 1, -1, -1):
            upper, multiplier = lu[i, 2], multipliers[k, i]
            mass = masses[i + 1] if goes_on else 0.0
            for j in range(width):
                value = change[i + 1, j] - upper * change[i + 2, j]
                change[i + 1, j] = value
                prices[i + 1, j] += weight * value
                mixed[i + 1, j] += multiplier * value
                source[i + 1, j] = mass * value
    return prices, mixed
