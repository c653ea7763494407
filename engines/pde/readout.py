"""The price and Greeks today, as weights on the grid."""

import numpy as np

from engines.numerics.arrays import FloatArray, floats
from engines.numerics.lagrange import lagrange_weights
from engines.pde.diffusion import diffusion_today
from engines.pde.lattice import Lattice

_TODAY = floats(1.0)  # z
_NODES = 6


def readout_weights(lattice: Lattice, first: int, last: int) -> FloatArray:
    """Weights for U, U_z, U_zz and, with two factors, the operator's terms in the variance.

    Only the nodes from `first` to `last` are read: next to a barrier or an exercise boundary
    the derivatives are one-sided.
    """
    stepper = lattice.stepper
    nodes = stepper.grid.nodes
    starts, weights = lagrange_weights(nodes[first : last + 1], _TODAY, _NODES)
    result = np.zeros((3, stepper.variance_nodes, nodes.size))
    start = first + starts[0]
    result[:, stepper.today, start : start + weights.shape[2]] = weights[:, 0]
    terms = stepper.variance_terms(result[:2, stepper.today])
    return result if terms is None else np.concatenate([result, terms[None]])


def greeks_matrix(lattice: Lattice) -> FloatArray:
    """From the readouts to the price, delta, gamma and theta, which the equation itself gives."""
    market, stepper = lattice.dynamics.market, lattice.stepper
    spot, rate = market.spot, market.rates.short_rate
    diffusion = diffusion_today(stepper.grid) * stepper.variance_today
    matrix = [
        [1.0, 0.0, 0.0, 0.0],
        [0.0, 1.0 / spot, 0.0, 0.0],
        [0.0, 0.0, spot**-2, 0.0],
        [rate, market.yields.short_rate - rate, -0.5 * diffusion, -1.0],
    ]
    return floats(matrix)[:, : 3 if stepper.variance_nodes == 1 else 4]
