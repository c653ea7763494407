"""How far the spot can travel by an expiry, which sizes the mesh."""

import math
from typing import NamedTuple

import numpy as np

from engines.market.market import Market
from engines.models.dynamics import Dynamics
from engines.models.variance import VarianceProcess
from engines.numerics.arrays import FloatArray
from engines.numerics.cell_means import cell_means, row_means
from engines.numerics.jit import kernel, lean_inner_kernel
from engines.numerics.local_table import LocalTable

# Standard deviations on either side. The ends are linear, as prices are, so the error is that
# of paths which reach an end and then come back across the strike.
_REACH = 6.5
# A mesh much narrower than this would lose its second differences to rounding.
_LEAST_STD_DEV = 2e-5
_FARTHEST = 18.0
_PROBES = 24
_TIME_SAMPLES = 4
_MOST_ROUGH_ROWS = 48
_CARRY_SAMPLES = np.linspace(0.0, 1.0, 9)
# Past this many standard deviations of drift, no affordable mesh can stand still in the spot.
_DRIFT_DOMINATES = 25.0
CORE_WIDTH = 3.0  # standard deviations, which hold nearly all the paths


class Extent(NamedTuple):
    """In ln(S / F), at the expiry."""

    std_dev: float
    low: float
    high: float
    plain: tuple[float, float]  # low and high, were the vol the same at every level
    dispersion: float  # roughly the standard deviation of the variance over its mean
    agitation: float  # the same, were it never to revert
    roughness: float  # the table's ups and downs, in logs: under 10 for a smooth smile


class Travel(NamedTuple):
    """How the forward moves across a mesh that stands still in the spot, as ln(F / S)."""

    down: float
    up: float
    drift_ratio: float  # the range of the carry alone, in standard deviations
    landings: tuple[float, ...]  # where dividends put it that are large next to the vol


def measure_extent(dynamics: Dynamics, expiry: float) -> Extent:
    mean, dispersion, agitation = _variance_moments(dynamics.variance, expiry)
    reach = _REACH * (1.0 + 0.7 * dispersion)
    std_dev, low, high, roughness = _survey(dynamics.table, expiry, mean, reach)
    half = min(std_dev * (reach + 0.5 * std_dev), _FARTHEST)
    market, plain = dynamics.market, (-half, half)
    if market.has_cash_dividends and not dynamics.floored:
        # The whole spot diffuses, and the dividends then come off what is left.
        gearing = float(market.spot * market.growth(expiry) / market.forward(expiry))
        left = gearing * math.expm1(low) + 1.0
        low = math.log(max(left, 0.002 * math.exp(low)))
        std_dev, high = std_dev * math.sqrt(gearing), math.log1p(gearing * math.expm1(high))
        plain = low, high
    return Extent(std_dev, low, high, plain, dispersion, agitation, roughness)


def measure_travel(market: Market, expiry: float, extent: Extent) -> Travel | None:
    """None where the drift dominates."""
    path = market.carry(expiry * _CARRY_SAMPLES).tolist()
    drift_ratio = (max(path) - min(path)) / extent.std_dev
    if drift_ratio > _DRIFT_DOMINATES:
        return None
    landings = [0.0]
    if market.dividends.times.size:
        times = market.dividends.times[: market.dividends.count_paid(expiry)]
        levels = np.log(market.forward(np.append(times, expiry)) / market.spot).tolist()
        for level in levels:
            if landings[-1] - level > CORE_WIDTH * extent.std_dev * max(1.0, drift_ratio):
                landings.append(level)
        path += levels
    return Travel(min(path), max(path), drift_ratio, tuple(landings[1:]))


def _variance_moments(process: VarianceProcess | None, expiry: float) -> tuple[float, float, float]:
    """The mean variance up to `expiry`, its dispersion and agitation, by Heston's formulas."""
    if process is None:
        return 1.0, 0.0, 0.0
    mean = spread = noise = 0.0
    for period, length, level in process.stretches(expiry):
        mean += level * length / expiry
        spread += period.sigma**2 * length / (1.0 + period.kappa * expiry)
        noise += period.sigma**2 * length
    scale = mean if process.driver == "heston" else 0.25
    return mean, min(math.sqrt(spread / scale), 4.0), min(math.sqrt(noise / scale), 25.0)


@lean_inner_kernel
def _roughness(table: LocalTable, expiry: float, half_width: float) -> float:
    """The largest total variation of a row's log, within `half_width` of the money."""
    times, largest = table.times, 0.0
    for row in range(0, times.size, 1 + times.size // _MOST_ROUGH_ROWS):
        if row and times[row - 1] >= expiry:
            break
        nodes, values, total = table.nodes[row], table.values[row], 0.0
        for j in range(nodes.size - 1):
            if abs(nodes[j]) < half_width:
                total += 2.0 * abs(values[j + 1] - values[j]) / (values[j + 1] + values[j])
        largest = max(largest, total)
    return largest


@lean_inner_kernel
def _total_near_the_money(
    table: LocalTable, expiry: float, scale: float, window: FloatArray, means: FloatArray
) -> float:
    """The integrated variance. Each row is averaged over where the spot then is, as a fitted
    local vol may have a spike just at the money."""
    times, total, before, value = table.times, 0.0, 0.0, 0.04 / scale
    for row in range(times.size):
        time, previous = min(times[row], expiry), value
        ahead = (min(times[row + 1], expiry) if row + 1 < times.size else expiry) - before
        for _ in range(1 if row else 3):
            half = math.sqrt(0.5 * scale * (total + value * max(ahead, 1e-6 * expiry)))
            window[0], window[1] = -half, half
            row_means(table, row, window, means)
            value = 2.0 / (1.0 / means[0] + 1.0 / means[1])
        total += (time - before) * (0.5 * (previous + value) if row else value)
        before = time
        if time >= expiry:
            break
    return scale * (total + (expiry - before) * value)


@kernel
def _survey(
    table: LocalTable, expiry: float, scale: float, reach: float
) -> tuple[float, float, float, float]:
    """The standard deviation; where the integral of dy / (vol sqrt(T)) comes to ±`reach`; and the
    roughness."""
    size = 2 * _PROBES + 1
    probes, means, totals = np.empty(size), np.empty(size), np.zeros(size)
    total = _total_near_the_money(table, expiry, scale, probes[:2], means)
    std_dev = max(math.sqrt(total), _LEAST_STD_DEV)
    for i in range(size):
        probes[i] = std_dev * math.sinh(0.28 * (i - _PROBES))
    for sample in range(_TIME_SAMPLES):
        cell_means(table, probes, expiry * (sample + 0.5) / _TIME_SAMPLES, means)
        for i in range(size):
            totals[i] += means[i]
    central = 0.0
    for i in range(_PROBES - 2, _PROBES + 3):
        central += 0.2 / totals[i]
    low = high = 0.0
    for side in (-1, 1):
        i, left, distance = _PROBES, reach, 0.0
        while left > 0.0 and 0 < i < size - 1:
            # Not below half the vol at the money: that may be a wall which paths do pass.
            ratio = max(0.5 * (totals[i] + totals[i + side]) * central, 0.25)
            local = std_dev * math.sqrt(ratio)
            length = min(abs(probes[i + side] - probes[i]), left * local)
            distance += length
            left -= length / local + 1e-12
            i += side
        distance = min(distance + 0.5 * std_dev * std_dev, _FARTHEST)
        if side < 0:
            low = -distance
        else:
            high = distance
    return std_dev, low, high, _roughness(table, expiry, 2.5 * std_dev)
