"""One contract, rolled back from its expiry through its events, with one factor or two.

A knock-in has two layers: the option that it becomes, and then itself. Within an instant the
order is: an American holder's last chance before the dividend, the dividend, the fixing, the
barrier's check, and Bermudan exercise. The sweep meets these in reverse.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from engines.numerics.arrays import SAME_TIME, FloatArray, IntArray
from engines.pde.events import exercise, knock, payoff_values
from engines.pde.interpolation import spot_jump
from engines.pde.lattice import Lattice
from engines.pde.state_layers import StateLayers
from engines.pde.stepping import Edges, Obstacle, Outcome, Span, Transpose, empty_edges
from engines.products.payoffs import Vanilla

# A dividend larger than the spot leaves this fraction of it, which keeps returns finite.
_RUIN = 1e-10
_ON_NODE = 1e-12


def spots_and_landings(lattice: Lattice, level: int) -> tuple[FloatArray, FloatArray | None]:
    """Each node's spot just after a level and, on an ex-date, the z at which it lands."""
    grid, dividends = lattice.stepper.grid, lattice.dynamics.market.dividends
    line = grid.timeline
    spots = grid.nodes * line.end_scales[level - 1]
    if not dividends.times.size:
        return spots, None
    paid = range(*dividends.count_paid(line.times[[_event_before(lattice, level), level]]))
    due = [k for k in paid if dividends.cash[k] or dividends.proportional[k]]
    for k in due:
        spots = np.maximum(
            spots * (1 - dividends.proportional[k]) - dividends.cash[k], _RUIN * spots
        )
    return spots, spots / line.scales[level] if due else None


def _event_before(lattice: Lattice, level: int) -> int:
    return lattice.event_levels[bisect_left(lattice.event_levels, level) - 1]


def _is_among(time: float, dates: tuple[float, ...]) -> bool:
    index = bisect_left(dates, time - SAME_TIME)
    return index < len(dates) and dates[index] <= time + SAME_TIME


class Sweep:
    """Given a `gradient`, it keeps a tape, and `pull_back` adds the gradient in the table to it."""

    def __init__(self, lattice: Lattice, gradient: FloatArray | None = None) -> None:
        self.lattice, self.contract, self.stepper = lattice, lattice.contract, lattice.stepper
        self.nodes, self.line = self.stepper.grid.nodes, self.stepper.grid.timeline
        self.barrier = self.contract.barrier
        self.knocks_in = self.barrier is not None and self.barrier.knock_in
        self.gradient = gradient
        self.tape: list[Transpose] = []
        self.spans = [self._span(*levels) for levels in pairwise(lattice.event_levels)]
        self.obstacle = self._obstacle()
        self.layers: StateLayers | None = None
        if fixings := self.contract.payoff.fixings:
            event = max(bisect_left(lattice.layout.events, fixings[0] - SAME_TIME), 1)
            spots = spots_and_landings(lattice, lattice.event_levels[event])[0]
            self.layers = StateLayers(lattice, spots)

    def run(self) -> FloatArray:
        """Today's values, of the shape (variance nodes, spot nodes)."""
        values, later = np.empty(0), None
        for span in reversed(self.spans):
            values = self._cross_instant(values, span, later)
            values = self._keep(self._roll(values, span))
            later = span
        return values[-1]

    def pull_back(self, readout: FloatArray) -> None:
        """`readout` holds the weights that make the price from the result of `run`."""
        weights = np.zeros((2 if self.knocks_in else 1, *readout.shape))
        weights[-1] = readout
        while self.tape:
            weights = self.tape.pop()(weights)

    def _keep(self, outcome: Outcome) -> FloatArray:
        if self.gradient is not None:
            self.tape.append(outcome[1])
        return outcome[0]

    def _span(self, begin: int, end: int) -> Span:
        last = self.nodes.size - 1
        if self.barrier is None or self.barrier.dates:
            return Span(begin, end, 0, last)
        middle = 0.5 * (self.line.times[begin] + self.line.times[end])
        lower, upper = (level / self.line.scales[0] for level in self.barrier.corridor(middle))
        low = int(np.searchsorted(self.nodes, lower * (1 + _ON_NODE))) - 1
        high = int(np.searchsorted(self.nodes, upper * (1 - _ON_NODE)))
        first = min(max(low, 0), last - 1)
        return Span(begin, end, first, max(min(high, last), first + 1), low >= 0, high <= last)

    def _obstacle(self) -> Obstacle:
        payoff, market = self.contract.payoff, self.lattice.dynamics.market
        if not (self.contract.american and isinstance(payoff, Vanilla)):
            return Obstacle()
        # With a negative rate or yield, exercise may pay only between two boundaries.
        is_usual = market.rates.is_never_negative and market.yields.is_never_negative
        is_cut = self.barrier is not None or market.dividends.times.size > 0
        return Obstacle(payoff.sign, payoff.strike, is_usual and not is_cut)

    def _rebate(self, levels: int | slice) -> FloatArray:
        """Today's value of what a knock-out pays if it is hit at these levels."""
        assert self.barrier is not None
        paid = levels if self.barrier.rebate_at_hit else -1
        return self.barrier.rebate * self.line.discounts[paid]

    def _cross_instant(self, values: FloatArray, span: Span, later: Span | None) -> FloatArray:
        """From just after the end of `span` to just before it."""
        level, time = span.end, float(self.line.times[span.end])
        discount = self.line.discounts[level]
        spots, landings = spots_and_landings(self.lattice, level)
        if later is None:
            values = self._terminal(spots, time, discount)
        else:
            if landings is not None:
                whole = (0, self.nodes.size - 1)
                ranges = [*[whole] * (len(values) - 1), (later.first, later.last)]
                values = self._keep(spot_jump(self.nodes, landings, ranges).apply(values))
            if self.layers and (fixing := self.layers.fixing_at(time)) is not None:
                values = self._keep(self.layers.update(fixing, spots).apply(values))
            if _is_among(time, self.contract.exercise_dates):
                values = self._exercise(values, spots, discount)
        room = self._room(spots, level, later, jumped=landings is not None)
        if self.knocks_in and room is not None:
            values = self._keep(knock(self.nodes, values, room, None))
        before = self.nodes * self.line.end_scales[level - 1]
        if self.obstacle.sign and landings is not None:
            values = self._exercise(values, before, discount)
        if not self.knocks_in and room is not None:
            rebate = self._rebate(level)
            if landings is None:
                rebate = rebate * self._earliness(room / spots, level)
            rebate = self._or_exercise(rebate, before, discount)
            values = self._keep(knock(self.nodes, values, room, rebate))
        return values

    def _or_exercise(self, rebate: FloatArray, spots: FloatArray, discount: float) -> FloatArray:
        """An American holder who is about to be knocked out exercises first, if that pays more."""
        if not self.obstacle.sign:
            return rebate
        return np.maximum(rebate, discount * self.contract.payoff.value(spots))

    def _terminal(self, spots: FloatArray, expiry: float, discount: float) -> FloatArray:
        state = self.layers.at_expiry(expiry, spots) if self.layers else ()
        rows = discount * payoff_values(self.nodes, self.contract.payoff, spots, state)
        if self.knocks_in:
            rows = np.vstack([rows, np.full(spots.size, self._rebate(-1))])
        return np.repeat(rows[:, None, :], self.stepper.variance_nodes, axis=1)

    def _exercise(self, values: FloatArray, spots: FloatArray, discount: float) -> FloatArray:
        assert isinstance(self.contract.payoff, Vanilla)
        return self._keep(exercise(self.nodes, values, discount * self.contract.payoff.gain(spots)))

    def _room(
        self, spots: FloatArray, level: int, later: Span | None, jumped: bool
    ) -> FloatArray | None:
        """How far each spot is inside a barrier that is checked now, if one is.

        A continuous barrier is the edge of a span, and only a dividend can jump across it.
        """
        time, barrier = float(self.line.times[level]), self.barrier
        if barrier is None or not (_is_among(time, barrier.dates) if barrier.dates else jumped):
            return None
        corridors = {barrier.corridor(time)}
        if later and not barrier.dates:
            corridors.add(barrier.corridor(0.5 * (time + self.line.times[later.end])))
        lower, upper = max(pair[0] for pair in corridors), min(pair[1] for pair in corridors)
        if math.isinf(lower) and math.isinf(upper):
            return None
        return np.minimum(spots - lower, upper - spots)

    def _earliness(self, room: FloatArray, level: int) -> FloatArray | float:
        """Where dates stand in for a continuous barrier, the overshoot tells how much earlier the
        drift brought the hit. This is what a rebate gains by that, and it gives the delta."""
        assert self.barrier is not None
        if not (self.lattice.layout.dates_stand_in and self.barrier.rebate_at_hit):
            return 1.0
        line, previous = self.line, _event_before(self.lattice, level)
        travel = abs(math.log(line.end_scales[level - 1] / line.scales[previous]))
        share = np.clip(-room / (travel + 1e-300), -1.0, 2.0)
        return (line.discounts[previous] / line.discounts[level]) ** share

    def _roll(self, values: FloatArray, span: Span) -> Outcome:
        edges = empty_edges(span, self.stepper.variance_nodes)
        is_cut = span.low_absorbs or span.high_absorbs
        if self.knocks_in:
            return self._roll_knock_in(values, span, edges)
        if is_cut:
            edges.given.T[...] = self._rebate(slice(span.begin, span.end + 1))
        transpose = self._step(values, span, edges, self.obstacle)
        if is_cut and span.begin:  # an earlier span may reach the nodes that are dead in this one
            dead, level = self._dead_nodes(span), span.begin
            spots = self.nodes[dead] * self.line.scales[level]
            values[:, :, dead] = self._or_exercise(
                self._rebate(level), spots, self.line.discounts[level]
            )

        def transposed(weights: FloatArray) -> FloatArray:
            weights[:, :, : span.first] = weights[:, :, span.last + 1 :] = 0.0
            transpose(weights, empty_edges(span, self.stepper.variance_nodes))
            return weights

        return values, transposed

    def _dead_nodes(self, span: Span) -> IntArray:
        return np.r_[: span.first, span.last + 1 : self.nodes.size]

    def _roll_knock_in(self, values: FloatArray, span: Span, edges: Edges) -> Outcome:
        whole = Span(span.begin, span.end, 0, self.nodes.size - 1)
        dead = self._dead_nodes(span)
        taps = (span.first, span.last)
        option = self._step(values[:1], whole, edges._replace(taps=taps), self.obstacle)
        waiting = self._step(values[1:], span, Edges(edges.tapped, edges.given, taps), Obstacle())
        values[1][:, dead] = values[0][:, dead]

        def transposed(weights: FloatArray) -> FloatArray:
            weights[0][:, dead] += weights[1][:, dead]
            weights[1][:, dead] = 0.0
            absorbed = empty_edges(span, self.stepper.variance_nodes)
            waiting(weights[1:], absorbed)
            option(weights[:1], Edges(absorbed.tapped, absorbed.given, taps))
            return weights

        return values, transposed

    def _step(
        self, values: FloatArray, span: Span, edges: Edges, obstacle: Obstacle
    ) -> Callable[[FloatArray, Edges], None]:
        record = self.stepper.backward(values, span, edges, obstacle, self.gradient is not None)

        def transposed(weights: FloatArray, edges: Edges) -> None:
            assert self.gradient is not None
            self.stepper.adjoint(weights, span, edges, obstacle, record, self.gradient)

        return transposed
