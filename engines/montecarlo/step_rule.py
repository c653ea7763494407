"""How many steps keep the bias under the sampling error, and how much bias two levels show."""

import math

import numpy as np

from engines.models.drivers import driver_of
from engines.models.dynamics import Dynamics
from engines.models.variance import VarianceProcess
from engines.montecarlo.estimator import Sample
from engines.montecarlo.settings import PATHS, McSettings
from engines.numerics.arrays import floats

# Steps are equal in t^(1 / GRADING): a smile is at its steepest while the paths are still close.
GRADING = 1.5
_STEPS_IN_A_YEAR = 128
_MOST_FIRST_STEPS = 1024
# Under a constant vol a bridge is exact for one level. These steps keep a path from meeting both
# sides of a corridor in one of them, and follow the discounting and the dividend floor.
CONSTANT_VOL_STEPS = 32


def has_constant_vol(dynamics: Dynamics) -> bool:
    return dynamics.variance is None and bool(np.ptp(dynamics.table.values) == 0)


def is_first_order(dynamics: Dynamics, watched: bool, settings: McSettings) -> bool:
    """A bridge freezes the vol over its step, which costs any scheme its second order."""
    euler = dynamics.variance is not None and settings.variance_scheme == "euler"
    return watched or euler or settings.scheme != "second order"


def first_steps(dynamics: Dynamics, expiry: float, paths: int) -> int:
    """The steps to try first: a multiple of 16, and twice as many for eight times the paths."""
    steps = _STEPS_IN_A_YEAR * max(expiry, 1.0) ** 0.25
    if dynamics.variance is not None:
        steps = max(steps, 4.0 * _turnovers(dynamics.variance, expiry))
    steps = min(steps, _MOST_FIRST_STEPS) * max(paths / PATHS["desk"], 0.125) ** (1 / 3)
    return 16 * round(steps / 16)


def _turnovers(process: VarianceProcess, expiry: float) -> float:
    """How often before the expiry the variance reverts, or is shaken by its own size."""
    driver, total, start, level = driver_of(process), 0.0, 0.0, process.v0
    for end in (*(jump for jump in process.jumps if jump < expiry), expiry):
        period, length = process.at(end), end - start
        rate = max(period.kappa * length, 1e-9)
        mean = period.theta + (level - period.theta) * -math.expm1(-rate) / rate
        state = driver.state(floats(mean))
        moved = driver.variance(state + 1e-6 * driver.diffusion(state, period))[0]
        total += max(((moved / mean - 1.0) * 1e6) ** 2 * length, rate)
        start, level = end, period.theta + (level - period.theta) * math.exp(-rate)
    return total


def proven_gap(sample: Sample) -> float:
    """How far apart the two levels are, beyond what noise explains."""
    gap, noise = sample.estimate((1.0, -1.0))
    return max(abs(gap) - 2.0 * noise, 0.0)
