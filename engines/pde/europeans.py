"""Many vanillas and digitals from one forward sweep of the readout's weights.

That is the transpose of the backward sweep, so each price is the one it would give on this lattice.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import cast

import numpy as np

from engines.numerics.arrays import SAME_TIME, FloatArray, floats
from engines.pde.interpolation import spot_jump
from engines.pde.lattice import Lattice
from engines.pde.readout import greeks_matrix, readout_weights
from engines.pde.smoothing import where_positive
from engines.pde.stepping import Span
from engines.pde.sweep import spots_and_landings
from engines.products.contract import Contract
from engines.products.payoffs import Struck


def solve_europeans(
    lattices: Sequence[Lattice], contracts: Sequence[Contract], greeks: bool
) -> FloatArray:
    """A row of `Solution` for each contract. They come in order of expiry, each one an event."""
    strips = {
        expiry: _terms(list(strip)) for expiry, strip in groupby(contracts, lambda one: one.expiry)
    }
    readouts = []
    for lattice in lattices:
        nodes, rows = lattice.stepper.grid.nodes, []
        states = _state_prices(lattice, list(strips), greeks)
        for (signs, strikes, binary), (spots, weights) in zip(strips.values(), states, strict=True):
            gains = signs * (spots - strikes)
            amounts = np.where(binary, 1.0, gains) if binary.any() else gains
            rows.append(where_positive(nodes, gains, amounts) @ weights.T)
        readouts.append(np.concatenate(rows))
    mixed = floats(sum(one.share * rows for one, rows in zip(lattices, readouts, strict=True)))
    figures = mixed @ greeks_matrix(lattices[0])[:, : mixed.shape[1]].T
    return np.column_stack([figures, mixed[:, 0] - readouts[0][:, 0]])


def _terms(contracts: Sequence[Contract]) -> FloatArray:
    """Three columns: the signs, the strikes, and whether each is binary."""
    payoffs = [cast(Struck, contract.payoff) for contract in contracts]
    return floats([(one.sign, one.strike, one.binary) for one in payoffs]).T[:, :, None]


def _state_prices(
    lattice: Lattice, expiries: list[float], greeks: bool
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """At each expiry: each node's spot, and what 1 paid there adds to each readout."""
    nodes, line = lattice.stepper.grid.nodes, lattice.stepper.grid.timeline
    last, waiting = nodes.size - 1, expiries[::-1]
    weights = readout_weights(lattice, 0, last)[: None if greeks else 1]
    for begin, end in pairwise(lattice.event_levels):
        lattice.stepper.forward(weights, Span(begin, end, 0, last))
        spots, landings = spots_and_landings(lattice, end)
        while waiting and waiting[-1] <= line.times[end] + SAME_TIME:
            waiting.pop()
            yield spots, weights.sum(axis=1) * line.discounts[end]
        if waiting and landings is not None:
            weights = spot_jump(nodes, landings, [(0, last)] * len(weights)).transpose(weights)
