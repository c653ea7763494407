"""What happens to the values at an instant. Each event returns them with its own transpose."""

import numpy as np

from engines.numerics.arrays import FloatArray
from engines.pde.smoothing import where_positive
from engines.pde.stepping import Outcome
from engines.products.contract import Payoff, State
from engines.products.payoffs import Basket, Contingent


def payoff_values(
    nodes: FloatArray, payoff: Payoff, spots: FloatArray, state: State = ()
) -> FloatArray:
    """The smoothed payoff, with one row for each row of the state."""
    if isinstance(payoff, Basket):
        rows = [amount * payoff_values(nodes, part, spots) for amount, part in payoff.parts]
        return np.sum(rows, axis=0)
    if not isinstance(payoff, Contingent):
        return np.atleast_2d(payoff.value(spots, state))
    gain = np.atleast_2d(payoff.gain(spots, state))
    return where_positive(nodes, gain, np.ones(gain.shape) if payoff.binary else gain)


def exercise(nodes: FloatArray, values: FloatArray, proceeds: FloatArray) -> Outcome:
    """The first layer becomes the larger of itself and `proceeds`."""
    excess = values[0] - proceeds
    values[0] = proceeds + where_positive(nodes, excess, excess)

    def transpose(weights: FloatArray) -> FloatArray:
        weights[0] = where_positive(nodes, excess, weights[0], transposed=True)
        return weights

    return values, transpose


def knock(
    nodes: FloatArray, values: FloatArray, room: FloatArray, rebate: FloatArray | None
) -> Outcome:
    """Where `room` is not positive, the last layer becomes the rebate, or else the first layer."""
    hit = values[0] if rebate is None else rebate
    values[-1] = hit + where_positive(nodes, room, values[-1] - hit)

    def transpose(weights: FloatArray) -> FloatArray:
        alive = where_positive(nodes, room, weights[-1], transposed=True)
        if rebate is None:
            weights[0] += weights[-1] - alive
        weights[-1] = alive
        return weights

    return values, transpose
