"""The price, delta, gamma and theta of a contract, extrapolated from its lattices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import FloatArray, floats
from engines.pde.lattice import Lattice
from engines.pde.readout import greeks_matrix, readout_weights
from engines.pde.sweep import Sweep
from engines.products.payoffs import Vanilla

# Relative to the spot: the time value under which a node counts as exercised.
_EXERCISED = 1e-13
_NEAR_EXERCISE = 16  # nodes


class Solution(NamedTuple):
    price: float
    delta: float
    gamma: float
    theta: float
    correction: float  # what extrapolation added to the fine grid's price


def solve_contract(
    lattices: Sequence[Lattice], gradient: FloatArray | None = None, amount: float = 1.0
) -> Solution:
    """By a backward sweep. Adds `amount` times the price's gradient in the table to `gradient`."""
    matrix = greeks_matrix(lattices[0])
    figures, is_near_exercise = [], False
    for lattice in lattices:
        sweep = Sweep(lattice, gradient)
        values = sweep.run()
        held = _held_range(sweep, values)
        if held is None:
            figures.append(_exercised_today(lattice))
            if len(figures) == 1:
                return Solution._make([*figures[0], 0.0])
            continue
        weights = readout_weights(lattice, *held)
        if lattice is lattices[0] and sweep.obstacle.sign:
            today = int(np.searchsorted(sweep.nodes, 1.0))
            is_near_exercise = min(today - held[0], held[1] - today) < _NEAR_EXERCISE
        figures.append(matrix @ (weights.reshape(len(weights), -1) @ values.ravel()))
        if gradient is not None:
            sweep.pull_back(amount * lattice.share * weights[0])
    result = floats([lattice.share for lattice in lattices]) @ figures
    if is_near_exercise:  # the boundary hops from node to node, which extrapolation would magnify
        result[2:] = figures[0][2:]
    if lattices[0].contract.american:
        result = _bound_american(lattices[0], result, figures)
    return Solution._make([*result, result[0] - figures[0][0]])


def _held_range(sweep: Sweep, values: FloatArray) -> tuple[int, int] | None:
    """The nodes around the spot on which the value is smooth; None if it is exercised today."""
    first, last = sweep.spans[0].first, sweep.spans[0].last
    if not sweep.obstacle.sign or sweep.knocks_in:
        return first, last
    spot, nodes = sweep.lattice.dynamics.market.spot, sweep.nodes
    gain = sweep.obstacle.sign * (spot * nodes - sweep.obstacle.strike)
    exercised = (values[sweep.stepper.today] - gain <= _EXERCISED * spot) & (gain > 0)
    below, above = np.searchsorted(nodes, [1 + 1e-12, 1 - 1e-12]) - [1, 0]
    if exercised[below] and exercised[above]:
        return None
    stops = np.flatnonzero(exercised)
    low, high = stops[stops <= below].max(initial=first), stops[stops >= above].min(initial=last)
    return int(low), int(high)


def _exercised_today(lattice: Lattice) -> FloatArray:
    payoff = lattice.contract.payoff
    assert isinstance(payoff, Vanilla)
    return floats([payoff.sign * (lattice.dynamics.market.spot - payoff.strike), payoff.sign, 0, 0])


def _bound_american(lattice: Lattice, result: FloatArray, figures: list[FloatArray]) -> FloatArray:
    """Within a node of the exercise boundary the two grids may fall on its two sides. There is
    then nothing to extrapolate, and the fine grid stands."""
    if lattice.contract.barrier and lattice.contract.barrier.knock_in:
        return result
    intrinsic = _exercised_today(lattice)
    if result[0] < intrinsic[0] or np.array_equal(figures[-1], intrinsic):
        return figures[0] if figures[0][0] >= intrinsic[0] else intrinsic
    return result
