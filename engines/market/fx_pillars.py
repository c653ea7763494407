"""The strikes and vols that one expiry's FX quotes stand for.

The ATM and the risk reversals fix the pillars once the smile's own strangles are known. A broker's
strangle fixes only a price: that of a call and a put, both struck and valued at atm + bf. So the
smile's strangles are solved for, with a natural spline through the pillars as the smile.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engines.errors import InputError, NoSolution, VolsheetError
from engines.market.black import black_price, black_vega
from engines.market.fx_deltas import atm_log_strike, delta_log_strike
from engines.market.fx_quotes import DELTAS, FxQuotes
from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.numerics.arrays import FloatArray, floats

_BUMP = 1e-6


@dataclass(frozen=True, eq=False)
class FxSlice:
    """Strikes are ln(K / F). Legs run from the farthest put to the farthest call."""

    expiry: float
    forward: float
    foreign_discount: float
    delta_type: str
    atm_type: str
    is_broker: bool
    deltas: FloatArray  # those that are quoted, from 25 outwards
    atm: float
    risk_reversals: FloatArray
    butterflies: FloatArray

    def _legs(self, puts: FloatArray, calls: FloatArray) -> tuple[FloatArray, FloatArray]:
        vols = np.concatenate([puts[::-1], calls])
        if not (vols > 0).all():
            raise InputError(
                f"a wing's vol would be {vols.min():.4g}. Check the size and units of rr and bf."
            )
        deltas, root = np.concatenate([-self.deltas[::-1], self.deltas]), math.sqrt(self.expiry)
        strikes = [
            delta_log_strike(delta, self.delta_type, vol * root, self.foreign_discount)
            for delta, vol in zip(deltas.tolist(), vols.tolist(), strict=True)
        ]
        return floats(strikes), vols

    def pillars(self, strangles: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The strikes and vols of the legs, with the ATM in their middle."""
        middles, halves, at = self.atm + strangles, 0.5 * self.risk_reversals, self.deltas.size
        strikes, vols = self._legs(middles - halves, middles + halves)
        centre = atm_log_strike(self.atm_type, self.delta_type, self.atm * math.sqrt(self.expiry))
        return (
            np.concatenate([strikes[:at], [centre], strikes[at:]]),
            np.concatenate([vols[:at], [self.atm], vols[at:]]),
        )

    @cached_property
    def broker_legs(self) -> tuple[FloatArray, FloatArray]:
        return self._legs(self.atm + self.butterflies, self.atm + self.butterflies)

    def _strangle_sums(self, legs: FloatArray) -> FloatArray:
        return legs[: self.deltas.size][::-1] + legs[self.deltas.size :]

    def _strangle_prices(self, vols: FloatArray) -> FloatArray:
        signs, strikes = np.repeat([-1.0, 1.0], self.deltas.size), np.exp(self.broker_legs[0])
        std_devs = np.maximum(vols, 0.0) * math.sqrt(self.expiry)
        return self._strangle_sums(black_price(signs, 1.0, strikes, std_devs))

    @cached_property
    def _broker_prices_and_vegas(self) -> tuple[FloatArray, FloatArray]:
        (strikes, vols), root = self.broker_legs, math.sqrt(self.expiry)
        vegas = root * black_vega(1.0, np.exp(strikes), vols * root)
        return self._strangle_prices(vols), self._strangle_sums(vegas)

    def strangle_errors(self, vols: FloatArray) -> FloatArray:
        """By how much vol the brokers' strangles are mispriced, given `vols` at their strikes."""
        prices, vegas = self._broker_prices_and_vegas
        return (self._strangle_prices(vols) - prices) / vegas

    def spline_vols(self, strangles: FloatArray) -> FloatArray:
        """The spline's vols at the brokers' strikes."""
        strikes, vols = self.pillars(strangles)
        return natural_spline(strikes, self.broker_legs[0]) @ vols

    def solve(
        self, start: FloatArray | None = None, defects: FloatArray | float = 0.0
    ) -> FloatArray:
        """The smile's strangles. `defects` is the true smile less the spline, at `broker_legs`."""
        if not (self.is_broker and self.deltas.size):
            return self.butterflies
        strangles = self._first_guess() if start is None else start
        errors = self.strangle_errors(self.spline_vols(strangles) + defects)
        for _ in range(40):
            if np.abs(errors).max() < 1e-10:
                return strangles
            bumped = [
                self.strangle_errors(self.spline_vols(strangles + bump) + defects)
                for bump in _BUMP * np.eye(errors.size)
            ]
            step = np.linalg.lstsq((np.array(bumped) - errors).T / _BUMP, errors)[0]
            lowest_vols = self.atm + strangles - 0.5 * np.abs(self.risk_reversals)
            strangles = strangles - step / max(1.0, 2 * (np.abs(step) / lowest_vols).max())
            errors = self.strangle_errors(self.spline_vols(strangles) + defects)
        raise NoSolution(
            "no smile meets these risk reversals and broker strangles. Check them, and bf_type."
        )

    def _first_guess(self) -> FloatArray:
        return np.maximum(self.butterflies, 0.5 * np.abs(self.risk_reversals) - 0.7 * self.atm)


def natural_spline(nodes: FloatArray, points: FloatArray) -> FloatArray:
    """From values at the nodes to their natural cubic spline, straight beyond them, at points."""
    scale, count = np.abs(nodes).max(), nodes.size
    at = np.concatenate([nodes, points]) / scale
    basis = np.column_stack([np.abs(at[:, None] - at[:count]) ** 3, np.ones(at.size), at])
    system = np.zeros((count + 2, count + 2))
    system[:count] = basis[:count]
    system[count:, :count] = basis[:count, count:].T
    try:
        return basis[count:] @ np.linalg.inv(system)[:, :count]
    except np.linalg.LinAlgError:
        raise NoSolution("two of the deltas have the same strike. Check delta_type.") from None


def fx_slices(market: Market, quotes: FxQuotes) -> list[FxSlice]:
    forwards = market.forward(quotes.expiries)
    foreign_discounts = forwards * market.discount(quotes.expiries) / market.spot
    return [
        FxSlice(
            float(quotes.expiries[i]),
            float(forwards[i]),
            float(foreign_discounts[i]),
            quotes.delta_types[i],
            quotes.atm_types[i],
            quotes.bf_types[i] == "market",
            floats(DELTAS)[given],
            float(quotes.atm[i]),
            quotes.risk_reversals[i, given],
            quotes.butterflies[i, given],
        )
        for i, given in enumerate(~np.isnan(quotes.risk_reversals))
    ]


def solved(
    piece: FxSlice, start: FloatArray | None = None, defects: FloatArray | float = 0.0
) -> FloatArray:
    """`FxSlice.solve`, with the expiry named in a failure."""
    try:
        strangles = piece.solve(start, defects)
        if np.abs(piece.pillars(strangles)[0]).max() > 30:
            raise InputError("the strikes are too far from the forward. Check the vols' units.")
    except VolsheetError as error:
        raise type(error)(f"FX quotes at expiry {piece.expiry:.4g}: {error}") from None
    return strangles


def pillar_quotes(
    slices: Sequence[FxSlice], strangles: Sequence[FloatArray], notes: tuple[str, ...]
) -> Quotes:
    columns = []
    for piece, strangle in zip(slices, strangles, strict=True):
        strikes, vols = piece.pillars(strangle)
        columns.append([np.full(vols.size, piece.expiry), piece.forward * np.exp(strikes), vols])
    return replace(Quotes.from_vols(*np.hstack(columns)), notes=notes)


def strike_quotes(market: Market, quotes: FxQuotes) -> Quotes:
    """The pillars, by expiry and from put to call, for a caller that fits no surface to them."""
    slices = fx_slices(market, quotes)
    return pillar_quotes(slices, [solved(piece) for piece in slices], quotes.notes)
