"""Steps of the variance, which turn Brownian increments into the shocks of the spot.

The variance does not depend on the spot, so a whole block of it is stepped first.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.models.drivers import Heston, driver_of
from engines.models.variance import VarianceProcess
from engines.montecarlo.spot_steps import Shocks
from engines.numerics.arrays import FloatArray, floats
from engines.numerics.jit import kernel
from engines.numerics.vector_math import fast_exp, fast_log, fast_log_tail

VARIANCE_SCHEMES = ("qe", "euler")
_SWITCH = 1.5  # Andersen's critical psi
_CHUNK = 2**13  # path steps in one call of a driver's map: larger temporaries cost page faults


class Coefficients(NamedTuple):
    """Of dy = (inflow - kappa y) dt + sigma y^power dW, one entry for each step."""

    lengths: FloatArray
    inflows: FloatArray
    kappas: FloatArray
    sigmas: FloatArray
    rhos: FloatArray


class VarianceSteps:
    """`qe` is Andersen's scheme for Heston's driver, and a splitting of order two for the others.

    `euler` is Euler's scheme with full truncation.
    """

    def __init__(self, process: VarianceProcess, times: FloatArray, scheme: str = "qe") -> None:
        self.driver, self._scheme = driver_of(process), scheme
        periods = [process.at(time) for time in 0.5 * (times[1:] + times[:-1])]
        inflow = {period: self.driver.inflow(period) for period in set(periods)}
        rows = [(inflow[p], p.kappa, p.sigma, p.rho) for p in periods]
        self._coefficients = Coefficients(np.diff(times), *floats(np.transpose(rows)))

    def typical_clocks(self) -> FloatArray:
        """The integral of v over each step, along the mean path of the state."""
        lengths, inflows, kappas = self._coefficients[:3]
        states = [self.driver.start]
        for length, inflow, kappa in zip(lengths, inflows, kappas, strict=True):
            states.append((states[-1] + inflow * length) / (1.0 + kappa * length))
        variances = np.maximum(self.driver.variance(floats(states)), 1e-8)
        return 0.5 * (variances[1:] + variances[:-1]) * lengths

    def advance(self, state: FloatArray, own: FloatArray, shocks: Shocks, first: int = 0) -> None:
        """Take len(own) steps from step `first`, updating `state`.

        `own` holds the increments of the variance's Brownian motion. `shocks.moves` comes with
        those of an independent one.
        """
        if self._scheme == "euler":
            self._euler_steps(self._steps(first, len(own)), state, own, shocks)
        elif isinstance(self.driver, Heston):
            _qe_steps(self._steps(first, len(own)), state, own, shocks)
        else:
            count = max(_CHUNK // state.size, 1)
            for k in range(0, len(own), count):
                part = own[k : k + count]
                steps = self._steps(first + k, len(part))
                states = np.empty((len(part) + 1, 3, state.size))
                states[0] = state
                _split_steps(steps, self.driver.power > 0, part, states)
                state[:] = states[-1, 0]
                _mix(steps, self.driver.variance(states), part, Shocks(*(a[k:] for a in shocks)))

    def _steps(self, first: int, count: int) -> Coefficients:
        return Coefficients(*(column[first : first + count] for column in self._coefficients))

    def _euler_steps(
        self, steps: Coefficients, state: FloatArray, own: FloatArray, shocks: Shocks
    ) -> None:
        power = self.driver.power
        for k, (length, inflow, kappa, sigma, rho) in enumerate(zip(*steps, strict=True)):
            level = np.maximum(state, 0.0) if power else state
            variance = self.driver.variance(level)
            mixed = rho * own[k] + math.sqrt(1.0 - rho * rho) * shocks.moves[k]
            shocks.moves[k] = np.sqrt(variance) * mixed
            shocks.clocks[k] = shocks.expected[k] = variance * length
            shocks.skews[k] = 0.0
            state += (inflow - kappa * level) * length + sigma * level**power * own[k]


@kernel
def _qe_steps(steps: Coefficients, state: FloatArray, own: FloatArray, shocks: Shocks) -> None:
    """Andersen (2008), with his quadratic written so that it holds at sigma = 0.

    The integrals of v dt and sqrt(v) dW are their regressions on the surprise in v.
    """
    surprises = np.empty(state.size)  # v less its mean, over sigma
    for k in range(own.shape[0]):
        length, inflow = steps.lengths[k], steps.inflows[k]
        sigma, rho = steps.sigmas[k], steps.rhos[k]
        rate = max(steps.kappas[k] * length, 1e-12)
        decay, span = math.exp(-rate), -math.expm1(-rate) / rate * length
        lag = length * ((length - span) / rate if rate > 1e-5 else 0.5 * length)
        weight = span / (1.0 + decay)
        gain = 1.0 + rate / length * weight
        apart = math.sqrt(max(1.0 - 2.0 * rho * rho * weight / length, 0.0) / length)
        to_normal, increments = 1.0 / math.sqrt(length), own[k]
        moves, clocks = shocks.moves[k], shocks.clocks[k]
        expected, skews = shocks.expected[k], shocks.skews[k]
        for i in range(state.size):
            z, mean = increments[i] * to_normal, state[i] * decay + inflow * span + 1e-30
            spread = span * (state[i] * decay + 0.5 * inflow * span)
            half_psi = 0.5 * sigma * sigma * spread / (mean * mean)
            root = math.sqrt(max(1.0 - half_psi, 0.0))
            bend = 0.5 * sigma * spread / (mean * (1.0 + root))
            surprises[i] = math.sqrt(2.0 * spread * root / (1.0 + root)) * z + bend * (z * z - 1.0)
            clocks[i] = half_psi
        if sigma > 0.0:
            for i in range(state.size):
                z, mean = increments[i] * to_normal, state[i] * decay + inflow * span + 1e-30
                stretch = clocks[i] + 0.5  # one over the chance that v is not zero
                tail = max(-fast_log(stretch) - fast_log_tail(max(z, -1.0)), 0.0)
                exponential = mean * (stretch * tail - 1.0) / sigma
                surprises[i] = exponential if clocks[i] > 0.5 * _SWITCH else surprises[i]
        for i in range(state.size):
            mean_clock = state[i] * span + inflow * lag
            change = sigma * surprises[i]
            clock = max(mean_clock + weight * change, 0.0)
            moves[i] = rho * gain * surprises[i] + apart * math.sqrt(clock) * moves[i]
            clocks[i], expected[i], skews[i] = clock, mean_clock, 0.25 * rho * sigma * length
            state[i] = max(state[i] * decay + inflow * span + change, 0.0)


@kernel
def _split_steps(steps: Coefficients, lognormal: bool, own: FloatArray, states: FloatArray) -> None:
    """Half the drift, the noise and the other half, each exact.

    states[k, 1] and [k, 2] are where the step would end on a draw of +1 and of -1.
    """
    for k in range(own.shape[0]):
        length, sigma = steps.lengths[k], steps.sigmas[k]
        rate = max(0.5 * steps.kappas[k] * length, 1e-12)
        decay, inflow = math.exp(-rate), -math.expm1(-rate) / rate * 0.5 * length * steps.inflows[k]
        std_dev, convexity = sigma * math.sqrt(length), 0.5 * sigma * sigma * length
        rise, fall = math.exp(std_dev - convexity), math.exp(-std_dev - convexity)
        now, increments = states[k, 0], own[k]
        following, ups, downs = states[k + 1, 0], states[k + 1, 1], states[k + 1, 2]
        for i in range(now.size):
            half, noise = (now[i] * decay + inflow) * decay, sigma * increments[i]
            if lognormal:
                following[i] = half * fast_exp(noise - convexity) + inflow
                ups[i], downs[i] = half * rise + inflow, half * fall + inflow
            else:
                following[i] = half + decay * noise + inflow
                ups[i], downs[i] = half + decay * std_dev + inflow, half - decay * std_dev + inflow


@kernel
def _mix(steps: Coefficients, variances: FloatArray, own: FloatArray, shocks: Shocks) -> None:
    """The shocks from the variances of `_split_steps`, with Milstein's term in sqrt(v) dW."""
    for k in range(own.shape[0]):
        length, rho = steps.lengths[k], steps.rhos[k]
        to_normal, apart = 1.0 / math.sqrt(length), math.sqrt((1.0 - rho * rho) / length)
        now, increments = variances[k, 0], own[k]
        following, ups, downs = variances[k + 1, 0], variances[k + 1, 1], variances[k + 1, 2]
        moves, clocks = shocks.moves[k], shocks.clocks[k]
        expected, skews = shocks.expected[k], shocks.skews[k]
        for i in range(now.size):
            clocks[i] = 0.5 * length * (now[i] + following[i])
            expected[i] = 0.25 * length * (2.0 * now[i] + ups[i] + downs[i]) + 1e-300
        for i in range(now.size):
            z, skew = increments[i] * to_normal, 0.125 * length * (ups[i] - downs[i]) / expected[i]
            shape = (1.0 - skew * skew) * z + skew * (z * z - 1.0)
            along = rho * math.sqrt(expected[i])
            moves[i] = along * shape + apart * math.sqrt(clocks[i]) * moves[i]
            skews[i] = along * skew
