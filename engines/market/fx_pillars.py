"""The strikes and vols that one expiry's FX quotes stand for.

The ATM and the risk reversals fix the pillars once the smile's own strangles are known. A broker's
strangle fixes only a price: that of a call and a put, both struck and valued at atm + bf. So the
smile's strangles are solved for, with a natural spline through the pillars as the smile.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engines.errors import InputError, NoSolution, VolsheetError
from engines.market.black import black_price, black_vega
from engines.market.fx_deltas import atm_log_strike, delta_log_strike
from engines.market.fx_quotes import DELTAS, FxQuotes
from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.numerics.arrays import FloatArray, floats

_BUMP = 1e-6
_MOST_GIVEN = 0.04  # of the ATM vol


class FxPoints(NamedTuple):
    """Strikes and vols that fix every quote: the pillars, then the brokers' legs if any."""

    log_strikes: FloatArray
    vols: FloatArray
    strangles: FloatArray  # the smile's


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

    def _spline_vols(self, strangles: FloatArray) -> FloatArray:
        """The smile at the brokers' strikes, which a steep skew must not take to zero."""
        strikes, vols = self.pillars(strangles)
        return np.maximum(_natural_spline(strikes, vols, self.broker_legs[0]), 0.5 * vols.min())

    def _errors(self, strangles: FloatArray) -> FloatArray:
        return self.strangle_errors(self._spline_vols(strangles))

    def smile_strangles(self, start: FloatArray | None = None) -> FloatArray:
        """Those with which the spline prices the brokers' strangles, or else comes nearest."""
        if not self.has_broker_legs:
            return self.butterflies
        lowest = 0.5 * np.abs(self.risk_reversals) - self.atm  # where a wing's vol is zero
        guess = np.maximum(self.butterflies, lowest + 0.3 * self.atm)
        strangles, before, jacobian = guess if start is None else start, np.inf, None
        for _ in range(30):
            errors = self._errors(strangles)
            if (size := np.abs(errors).max()) < 1e-12:
                return strangles
            if size >= before:
                break
            if jacobian is None or size > 0.02 * before:
                bumped = [self._errors(strangles + bump) for bump in _BUMP * np.eye(errors.size)]
                jacobian = (np.array(bumped) - errors).T / _BUMP
            step, before = np.linalg.lstsq(jacobian, errors)[0], size
            strangles = strangles - step / max(1.0, 2 * (np.abs(step) / (strangles - lowest)).max())
        from scipy.optimize import least_squares

        bounds = lowest + 0.1 * self.atm, guess + self.atm
        return least_squares(
            self._errors, guess, bounds=bounds, xtol=1e-14, ftol=1e-15, gtol=1e-15
        ).x

    @property
    def has_broker_legs(self) -> bool:
        return self.is_broker and self.deltas.size > 0

    def points(self, start: FloatArray | None = None) -> FxPoints:
        try:
            return self._points(self.smile_strangles(start))
        except VolsheetError as error:
            raise type(error)(f"FX quotes at expiry {self.expiry:.4g}: {error}") from None

    def _points(self, strangles: FloatArray) -> FxPoints:
        strikes, vols = self.pillars(strangles)
        if np.abs(strikes).max() > 30:
            raise InputError("the strikes are too far from the forward. Check the vols' units.")
        if not self.has_broker_legs:
            return FxPoints(strikes, vols, strangles)
        legs = self._spline_vols(strangles)
        for _ in range(100):  # both legs give way by what the spline cannot meet
            errors = self.strangle_errors(legs)
            if not 1e-11 < np.abs(errors).max() < _MOST_GIVEN * self.atm:
                break
            legs = legs - 0.8 * np.append(errors[::-1], errors)
        if not np.abs(errors).max() < 1e-7:
            raise NoSolution(
                "no smile meets these risk reversals and broker strangles. Check them, and bf_type."
            )
        return FxPoints(np.append(strikes, self.broker_legs[0]), np.append(vols, legs), strangles)


def _natural_spline(nodes: FloatArray, values: FloatArray, points: FloatArray) -> FloatArray:
    """As a line plus a sum of |x - node|³, which is straight beyond the nodes."""
    at, count = np.concatenate([nodes, points]) / np.abs(nodes).max(), nodes.size
    basis = np.column_stack([np.abs(at[:, None] - at[:count]) ** 3, np.ones(at.size), at])
    system = np.zeros((count + 2, count + 2))
    system[:count] = basis[:count]
    system[count:, :count] = basis[:count, count:].T
    try:
        return basis[count:] @ np.linalg.solve(system, np.append(values, (0.0, 0.0)))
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


def strike_quotes(market: Market, quotes: FxQuotes, with_legs: bool = False) -> Quotes:
    """The pillars, by expiry and from put to call. `with_legs` adds the brokers' after each."""
    columns = []
    for piece in fx_slices(market, quotes):
        strikes, vols, _ = piece.points()
        column = np.array([np.full(vols.size, piece.expiry), piece.forward * np.exp(strikes), vols])
        columns.append(column if with_legs else column[:, : 1 + 2 * piece.deltas.size])
    return replace(Quotes.from_vols(*np.hstack(columns)), notes=quotes.notes)
