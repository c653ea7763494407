"""How well the forward equation holds the stationary law of Heston's variance."""

import math
from typing import NamedTuple

import numpy as np

from engines.errors import InputError
from engines.models.variance import Period, VarianceProcess
from engines.numerics.arrays import floats
from engines.pde.adi import MODIFIED_CRAIG_SNEYD, adi_workspace, step_transposed
from engines.pde.adi_operator import StepTerms
from engines.pde.variance_grid import variance_grid

_STEPS = 100


class StationaryErrors(NamedTuple):
    probability_lost: float
    variance: float  # the mean variance less theta
    vol: float  # the mean vol less that of the gamma law


def evolve_stationary(
    period: Period, time: float, intervals: int, coordinate: str
) -> StationaryErrors:
    """Start from the gamma law's probability of each cell, and step it on by `time`."""
    from scipy.special import gammainc

    _, kappa, theta, sigma, _, _ = period
    if not (kappa > 1e-6 and sigma > 1e-6):
        raise InputError("model: a stationary density needs a positive kappa, sigma and mixing.")
    shape = 2.0 * kappa * theta / sigma**2
    process = VarianceProcess.constant(theta, kappa, theta, sigma, 0.0)
    grid = variance_grid(process, floats([0.0, 20.0 / kappa]), intervals, coordinate)
    below = gammainc(shape, shape * 0.5 * (grid.nodes[1:] + grid.nodes[:-1]))
    density = np.zeros((grid.nodes.size, 3))
    density[:, 1] = np.diff(below, prepend=0.0, append=1.0)
    still = StepTerms(0, time / _STEPS, floats([1, 2, 3]), np.zeros(3), 0.0, 0, 2, False, False)
    work = adi_workspace(*density.shape)
    for _ in range(_STEPS):
        step_transposed(MODIFIED_CRAIG_SNEYD, grid, still, work, density)
    masses, variances = density.sum(axis=1), grid.variances[0]
    mean_vol = math.sqrt(theta / shape) * math.exp(math.lgamma(shape + 0.5) - math.lgamma(shape))
    return StationaryErrors(
        1.0 - masses.sum(), masses @ variances - theta, masses @ np.sqrt(variances) - mean_vol
    )
