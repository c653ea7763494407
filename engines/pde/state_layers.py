"""A payoff's memory of the path, as layers of values: one for each node of its state."""

import math

import numpy as np

from engines.numerics.arrays import SAME_TIME, FloatArray, floats
from engines.numerics.mesh import concentrated_mesh
from engines.pde.interpolation import Gather, state_reset, state_update
from engines.pde.lattice import Lattice
from engines.products.contract import State
from engines.products.payoffs import Contingent


class StateLayers:
    """For a state of one variable, in units of the spot.

    A payoff with no strike of its own has one fixing, which resets the state to the spot. Its
    layers are then some of the spot nodes. Otherwise they are a mesh around the strike.
    """

    def __init__(self, lattice: Lattice, spots_at_first_fixing: FloatArray) -> None:
        self.payoff = lattice.contract.payoff
        self.nodes = lattice.stepper.grid.nodes
        self.today = floats(self.payoff.start(lattice.dynamics.market.spot))
        if self.payoff.kinks:
            self.chosen, self.states = None, _mesh_around_strike(lattice, self.today[0])
        else:
            coarse = lattice.refinement // lattice.stride
            intervals = (self.nodes.size - 1) // coarse
            chosen = np.rint(np.linspace(0, intervals, min(lattice.state_steps, intervals) + 1))
            self.chosen = coarse * chosen.astype(np.int64)
            self.states = spots_at_first_fixing[self.chosen]

    def fixing_at(self, time: float) -> int | None:
        index = int(np.searchsorted(self.payoff.fixings, time - SAME_TIME))
        is_due = index < len(self.payoff.fixings) and self.payoff.fixings[index] < time + SAME_TIME
        return index if is_due else None

    def after(self, fixing: int, spots: FloatArray) -> State:
        """The state after a fixing, for each layer before it and each spot node."""
        before = self.states if fixing else self.today
        return self.payoff.observe(fixing, spots[None, :], (before[:, None],))

    def at_expiry(self, expiry: float, spots: FloatArray) -> State:
        """A fixing at the expiry goes straight into the payoff, so no kink is interpolated."""
        fixing = self.fixing_at(expiry)
        return (self.states[:, None],) if fixing is None else self.after(fixing, spots)

    def update(self, fixing: int, spots: FloatArray) -> Gather:
        if self.chosen is not None:
            assert isinstance(self.payoff, Contingent)
            units = self.payoff.gain(2 * spots, (spots,)) - self.payoff.gain(spots, (spots,))
            return state_reset(self.chosen, units)
        return state_update(self.states, self.after(fixing, spots)[0])


def _mesh_around_strike(lattice: Lattice, today: float) -> FloatArray:
    """It spans what the state can reach: little, where most of an average is already fixed."""
    market, extent, payoff = lattice.dynamics.market, lattice.layout.extent, lattice.contract.payoff
    levels = market.spot, float(market.forward(lattice.contract.expiry))
    spots = floats([min(levels) * math.exp(extent.low), max(levels) * math.exp(extent.high)])
    state: State = (np.full(2, today),)
    for fixing in range(len(payoff.fixings)):
        state = payoff.observe(fixing, spots, state)
    low, high = math.log(min(state[0][0], today)), math.log(max(state[0][1], today))
    mobility = math.log(state[0][1] / state[0][0]) / math.log(spots[1] / spots[0])
    strike = math.log(payoff.kinks[0])
    pins = floats([low, strike, high] if low < strike < high else [low, high])
    centres = floats([min(max(strike, low), high), math.log(today)])
    width = 0.8 * mobility * extent.std_dev / math.sqrt(len(payoff.fixings) + 8)
    refinement = lattice.refinement
    intervals = lattice.state_steps // refinement
    mesh = concentrated_mesh(pins, centres, floats([width, 3.0 * width]), intervals, refinement)
    return np.exp(mesh[:: lattice.stride])
