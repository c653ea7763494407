"""The variance axis of the two-dimensional equation.

The mesh moves with the mean m(t) of the driver's state y. Its nodes are values of u = y / m(t),
or of u = y - m(t) for a Gaussian state, and

    du = pull (u0 - u) dt + vol u^power dW.

So u starts on the middle node and reverts to it. No mass has to be carried across the mesh from
v0 to theta, central differences serve however small sigma is, and sigma = 0 is solved exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.models.drivers import Driver, driver_of
from engines.models.variance import VarianceProcess
from engines.numerics.arrays import FloatArray, floats

# The function of the variance in which the nodes are laid out, and its inverse.
_COORDINATES = {
    "plain": (np.positive, np.positive),
    "power": (np.sqrt, np.square),
    "log": (np.log, np.exp),
}
COORDINATES = tuple(_COORDINATES)

_REACH = 4.8  # standard deviations on each side of the middle node
_LEAST_SPREAD = 1e-4  # keeps the nodes apart as sigma vanishes
_WIDEST_LOG_VOL = 6.0  # the mesh spans at most this much of ln(vol) on each side
_LOWEST_ROOT = 0.005  # of u, where a logarithmic mesh stops short of zero
_CONCENTRATION = 1.5
_SPREAD_SAMPLES = 12


class VarianceGrid(NamedTuple):
    """Step k runs from times[k] to times[k + 1]; its coefficients are means over the step."""

    start: int  # the node of today's variance
    nodes: FloatArray  # (n,): u
    shapes: FloatArray  # (n,): u^power
    variances: FloatArray  # (steps, n): v on each node
    pulls: FloatArray  # (steps,)
    vols: FloatArray  # (steps,)
    correlations: FloatArray  # (steps,)
    speed: float  # how fast u would have to fall today for the variance to stay at v0


def variance_grid(
    process: VarianceProcess,
    times: FloatArray,
    intervals: int,
    coordinate: str | None = None,
    at_ends: bool = False,
) -> VarianceGrid:
    """The axis for steps between increasing `times`, among which are the process's jumps.

    `intervals` is rounded up to an even number, and doubling an even one nests the meshes. A
    variance with no noise gets three nodes. The default coordinate suits the driver. `at_ends`
    gives each step the coefficients at its end, for a fully implicit scheme.
    """
    driver = driver_of(process)
    nodes = _nodes(driver, float(times[-1]), intervals, coordinate)
    means, pulls, vols, correlations = _coefficients(driver, times, at_ends)
    drift = float(driver.drift(floats(driver.start), process.at(0.0))[0])
    return VarianceGrid(
        nodes.size // 2,
        nodes,
        nodes**driver.power,
        floats(_variances(driver, means[:, None], nodes)),
        pulls,
        vols,
        correlations,
        drift / driver.start if driver.power else drift,
    )


def middle_variances(process: VarianceProcess, times: FloatArray) -> FloatArray:
    """The variance on the middle node at increasing times."""
    driver = driver_of(process)
    return driver.variance(_mean_path(driver, times))


def _variances(driver: Driver, mean: FloatArray | float, nodes: FloatArray) -> FloatArray:
    return driver.variance(mean * nodes if driver.power else mean + nodes)


def _mean_decay(exponent: FloatArray) -> FloatArray:
    """(1 - exp(-x)) / x."""
    safe = np.where(exponent == 0.0, 1e-300, exponent)
    return -np.expm1(-safe) / safe


def _relax(
    start: FloatArray | float, inflow: FloatArray | float, kappa: float, time: FloatArray
) -> FloatArray:
    return start * np.exp(-kappa * time) + inflow * time * _mean_decay(kappa * time)


def _mean_path(driver: Driver, times: FloatArray) -> FloatArray:
    process = driver.process
    means, mean, begin = np.empty(times.size), driver.start, 0.0
    for end in (*(jump for jump in process.jumps if jump < times[-1]), times[-1]):
        period = process.at(0.5 * (begin + end))
        inside = (times >= begin) & (times <= end)
        elapsed = np.append(times[inside], end) - begin
        path = _relax(mean, driver.inflow(period), period.kappa, elapsed)
        means[inside], mean, begin = path[:-1], path[-1], end
    return means


def _coefficients(
    driver: Driver, times: FloatArray, at_ends: bool = False
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """For each step: the mean of m, and the pull, vol and correlation of u."""
    process = driver.process
    periods = [process.at(period.until) for period in process.periods]
    table = np.array([(driver.inflow(p), p.kappa, p.sigma, p.rho) for p in periods])
    which = np.searchsorted(process.jumps, 0.5 * (times[:-1] + times[1:]))
    inflows, kappas, sigmas, correlations = floats(table[which].T)
    # The mean of an exponential relaxation over a step lies this far from its start to its end.
    x = np.maximum(kappas * np.diff(times), 1e-4)
    share = -1.0 / np.expm1(-x) - 1.0 / x
    ends = _mean_path(driver, times)
    means = ends[1:] if at_ends else ends[:-1] + share * np.diff(ends)
    if not driver.power:
        return means, kappas, sigmas, correlations
    return means, inflows / means, sigmas * means ** (driver.power - 1.0), correlations


def _spread(driver: Driver, horizon: float) -> tuple[float, float]:
    """The largest variance of u up to the horizon, and the mean of m."""
    jumps = [jump for jump in driver.process.jumps if jump < horizon]
    times = np.union1d(horizon * np.linspace(0.0, 1.0, _SPREAD_SAMPLES + 1) ** 2, jumps)
    means, pulls, vols, _ = _coefficients(driver, times)
    steps = np.diff(times)
    exponents = np.maximum((2.0 * pulls - (driver.power == 1.0) * vols**2) * steps, -20.0)
    variance = largest = 0.0
    for decay, gain in zip(
        np.exp(-exponents), vols**2 * steps * _mean_decay(exponents), strict=True
    ):
        variance = min(variance * decay + gain, 1e100)
        largest = max(largest, variance)
    return largest, float(means @ steps) / horizon


def _ends(power: float, variance: float, coordinate: str) -> FloatArray:
    """The lowest, middle and highest u, from the function of u whose noise is constant."""
    if power == 1.0:
        variance = math.log1p(variance)
    reach = _REACH * math.sqrt(variance + _LEAST_SPREAD**2)
    if power == 0.5:
        lowest = _LOWEST_ROOT if coordinate == "log" else 0.0
        below = (1.0 - lowest) * math.tanh(0.5 * reach)
        return np.square([1.0 - below, 1.0, 1.0 + 0.55 * reach])
    reach = _WIDEST_LOG_VOL * math.tanh(reach / _WIDEST_LOG_VOL)
    ends = floats([-reach, 0.0, reach])
    return np.exp(ends) if power else ends


def _nodes(driver: Driver, horizon: float, intervals: int, coordinate: str | None) -> FloatArray:
    coordinate = coordinate or ("power" if driver.power == 0.5 else "log")
    variance, mean = _spread(driver, horizon)
    ends = _ends(driver.power, variance, coordinate)
    forward, inverse = _COORDINATES[coordinate]
    low, middle, high = forward(_variances(driver, mean, ends))
    half = (intervals + 1) // 2 if variance else 1
    even = np.sinh(_CONCENTRATION * np.linspace(-1.0, 1.0, 2 * half + 1)) / math.sinh(
        _CONCENTRATION
    )
    # An exponential through the three ends: the middle node stays put as the inputs move.
    skew = math.log((high - middle) / (middle - low)) or 1e-300
    laid = low + (high - low) * np.expm1(skew * (even + 1.0)) / math.expm1(2.0 * skew)
    states = driver.state(inverse(laid))
    nodes = states / mean if driver.power else states - mean
    nodes[[0, half, -1]] = ends
    return nodes
