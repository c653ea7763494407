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
from engines.numerics.jit import any_int, inline_kernel, kernel, lean_inner_kernel, unsigned
from engines.numerics.lanes import load, store

# Band b of a transpose, in the order of `Trace.bands`, is this band, this far along.
_TRANSPOSED = (2, 1, 0, 5, 4, 3, 7, 6)
_SHIFTS = (-1, 0, 1, -1, 0, 1, -1, 1)


class Stage(NamedTuple):
    step: float  # τ over the length of the stage
    weights: FloatArray  # of the increments


def _extrapolated(step: float, steps: int, order: int) -> Stage:
    """Mix the results of the last `order + 1` steps so as to match exp(z) up to z ** order.

    k implicit steps give (1 - τ z) ** -k, with the j-th derivative
    k (k + 1) ... (k + j - 1) τ ** j.
    """
    counts = np.arange(steps - order, steps + 1)
    derivatives = [np.prod((counts[:, None] + np.arange(j)) * step, 1) for j in range(order + 1)]
    mix = np.append(np.zeros(steps - order - 1), np.linalg.solve(derivatives, np.ones(order + 1)))
    return Stage(step, floats(np.cumsum(mix[::-1])[::-1]))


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

    masses: FloatArray  # m, with a zero at each end
    # (8, n): the three bands of B, those of D, and the outer two of B m - D, over its pivots.
    bands: FloatArray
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


@inline_kernel
def _recur(factors: FloatArray, values: FloatArray, first: int, way: int) -> None:
    """x[i] = values[i] - factors[i] x[i - way], in place, from the index `first`.

    Each node would wait for the one before. So four at a time are expressed in the last x.
    """
    carried, n = 0.0, values.size
    for block in range(n // 4):
        at = first + 4 * way * block
        i, j = unsigned(at), unsigned(at + way)
        k, m = unsigned(at + 2 * way), unsigned(at + 3 * way)
        second, gain = values[j] - factors[j] * values[i], factors[j] * factors[i]
        fourth, later_gain = values[m] - factors[m] * values[k], factors[m] * factors[k]
        values[i] -= factors[i] * carried
        values[j] = second + gain * carried
        values[k] -= factors[k] * values[j]
        values[m] = carried = (fourth + later_gain * second) + (later_gain * gain) * carried
    for rest in range(n - n % 4, n):
        i = unsigned(first + way * rest)
        values[i] = carried = values[i] - factors[i] * carried


@lean_inner_kernel
def _eliminate(forwards: FloatArray, backwards: FloatArray, values: FloatArray) -> None:
    """The two recurrences of a solve, alone in their loops so that all else can vectorise."""
    _recur(forwards, values, any_int(0), any_int(1))
    _recur(backwards, values, values.size - 1, any_int(-1))


@kernel
def advance(period: Period, variances: FloatArray, prices: FloatArray) -> Trace:
    """Overwrite `prices` with those at the end of the period."""
    stencil, steps, n = period.stencil, period.weights.size, prices.size
    masses, source, bands = np.zeros(n + 2), np.zeros(n + 2), np.empty((8, n))
    increments = np.empty((period.stages * steps, n + 2))
    for i in range(n):
        masses[i + 1] = 2.0 / (variances[i] * period.step)
    ratio = at_the_money = 0.0
    for i in range(n):
        lower = stencil[i, 0] * masses[i] - stencil[i, 3]
        inverse = 1.0 / (stencil[i, 1] * masses[i + 1] - stencil[i, 4] - lower * ratio)
        ratio = (stencil[i, 2] * masses[i + 2] - stencil[i, 5]) * inverse
        for band in range(6):
            bands[band, i] = stencil[i, band] * inverse
        bands[6, i], bands[7, i] = lower * inverse, ratio
        at_the_money = inverse if i == period.money else at_the_money

    for k in range(increments.shape[0]):
        first = 0 if k % steps else 3  # a stage starts from D u + e, and goes on from B m Δ
        a, b, c, increment = bands[first], bands[first + 1], bands[first + 2], increments[k, 1:-1]
        increments[k, 0] = increments[k, n + 1] = 0.0
        if first:
            for i in range(n):
                source[i + 1] = prices[i]
        for i in range(n):
            increment[i] = a[i] * source[i] + b[i] * source[i + 1] + c[i] * source[i + 2]
        if first:
            increment[period.money] += at_the_money
        _eliminate(bands[6], bands[7], increment)
        weight = period.weights[k % steps]
        for i in range(n):
            source[i + 1] = masses[i + 1] * increment[i]
            prices[i] += weight * increment[i]
    return Trace(masses, bands, increments)


@kernel
def retreat(period: Period, trace: Trace, seed: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The adjoint of `advance`. `seed`, a gradient in the last prices, becomes that in the first.

    Returns the gradient in the log local vols, and the multiplier of each increment in it.
    """
    masses, steps, n = trace.masses, period.weights.size, seed.size
    turned = np.zeros((8, n))  # the bands of the transposes
    for band in range(8):
        other, shift = _TRANSPOSED[band], _SHIFTS[band]
        for i in range(max(-shift, 0), n - max(shift, 0)):
            turned[band, i] = trace.bands[other, i + shift]
    multipliers, gradient = np.empty((trace.increments.shape[0], n)), np.zeros(n)
    dual, later = np.zeros(n + 2), np.zeros(n)
    for k in range(trace.increments.shape[0] - 1, -1, -1):
        weight = period.weights[k % steps]
        increment, multiplier = trace.increments[k], multipliers[k]
        for i in range(n):
            dual[i + 1] = weight * seed[i] + later[i]
        _eliminate(turned[6], turned[7], dual[1:-1])
        a, b, c = turned[0], turned[1], turned[2]
        for i in range(n):
            now = masses[i + 1] * (a[i] * dual[i] + b[i] * dual[i + 1] + c[i] * dual[i + 2])
            multiplier[i] = 2.0 * (now - later[i])
            later[i] = now
        for i in range(n):
            gradient[i] += multiplier[i] * increment[i + 1]
        if k % steps == 0:
            a, b, c = turned[3], turned[4], turned[5]
            for i in range(n):
                seed[i] += a[i] * dual[i] + b[i] * dual[i + 1] + c[i] * dual[i + 2]
                later[i] = 0.0
    return gradient, multipliers


@lean_inner_kernel
def tangents(
    period: Period, trace: Trace, multipliers: FloatArray, shapes: FloatArray, work: FloatArray
) -> None:
    """The derivatives along `LANES` moves of the log local vol, the columns of `shapes`.

    `work`, of shape (3, n + 2, LANES), comes zeroed. Its first layer gets the derivatives of the
    prices, and its second the sum of multiplier times derivative over the increments, the core of
    the Hessian, unless there are no `multipliers`. The layers and `shapes` have a row of zeros at
    each end.
    """
    masses, bands, n = trace.masses, trace.bands, trace.bands.shape[1]
    prices, mixed, source = work[0], work[1], work[2]
    zero, steps, last = load(prices, 0), period.weights.size, trace.increments.shape[0] - 1
    for i in range(1, n + 1):
        store(source, i, (2.0 * masses[i] * trace.increments[0, i]) * load(shapes, i))
    for k in range(last + 1):
        step = k % steps
        carried, below, here = zero, zero, load(source, 1)
        for i in range(n):
            above = load(source, i + 2)
            right = bands[0, i] * below + bands[1, i] * here + bands[2, i] * above
            if step == 0:
                right = right + bands[3, i] * load(prices, i) + bands[4, i] * load(prices, i + 1)
                right = right + bands[5, i] * load(prices, i + 2)
            carried = right - bands[6, i] * carried
            store(source, i + 1, carried)
            below, here = here, above
        carried, weight, kept = zero, period.weights[step], 1.0 if step < steps - 1 else 0.0
        now, following = trace.increments[k, 1:], trace.increments[min(k + 1, last), 1:]
        inner, upper = masses[1:], bands[7]
        for j in range(n):
            i, row = unsigned(n - 1 - j), n - j
            carried = load(source, row) - upper[i] * carried
            store(prices, row, load(prices, row) + weight * carried)
            if multipliers.size:
                store(mixed, row, load(mixed, row) + multipliers[k, i] * carried)
            push = 2.0 * (following[i] - kept * now[i])
            store(source, row, inner[i] * (kept * carried + push * load(shapes, row)))
