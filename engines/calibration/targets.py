"""Quotes as the targets of a parametric fit."""

from typing import NamedTuple

import numpy as np

from engines.errors import InputError
from engines.market.black import black_vega
from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.numerics.arrays import FloatArray, IntArray

WEIGHTINGS = ("vega", "bid ask", "price")
# A price whose rounding is worth this much vol counts half as much as an exact one.
_COARSE_ROUNDING = 0.002


class Targets(NamedTuple):
    expiries: FloatArray
    log_strikes: FloatArray  # ln(K / F)
    vols: FloatArray
    weights: FloatArray  # multiply the vol errors; their squares sum to 1

    def take(self, rows: IntArray) -> "Targets":
        weights = self.weights[rows] / np.linalg.norm(self.weights[rows])
        return Targets(self.expiries[rows], self.log_strikes[rows], self.vols[rows], weights)

    def by_expiry(self) -> list[IntArray]:
        """The rows of each expiry, in order of strike."""
        order = np.lexsort((self.log_strikes, self.expiries))
        return np.split(order, np.flatnonzero(np.diff(self.expiries[order])) + 1)

    def at_the_money(self, rows: IntArray) -> float:
        """The vol at the forward, from one entry of `by_expiry`."""
        return float(np.interp(0.0, self.log_strikes[rows], self.vols[rows]))


def quote_targets(market: Market, quotes: Quotes, weighting: str = "vega") -> Targets:
    """`weighting` says what divides a price error: the vega, the spread, or nothing.

    Quotes with no weight, or whose price rounds to the intrinsic value, take no part.
    """
    used = np.flatnonzero((quotes.weights > 0) & ~np.isnan(quotes.vols))
    if not used.size:
        raise InputError("quotes: none has both a vol and a weight above 0.")
    expiries, strikes, vols = quotes.expiries[used], quotes.strikes[used], quotes.vols[used]
    forwards, roots = market.forward(expiries), np.sqrt(expiries)
    vegas = np.maximum(black_vega(forwards, strikes, vols * roots) * roots, 1e-100)
    weights = quotes.weights[used] / np.hypot(1, quotes.roundings[used] / vegas / _COARSE_ROUNDING)
    if weighting == "price":
        weights = weights * vegas * market.discount(expiries)
    elif weighting == "bid ask":
        weights = weights / _spreads(quotes)[used]
    targets = Targets(expiries, np.log(strikes / forwards), vols, weights / weights.max())
    return targets.take(np.flatnonzero(targets.weights > 1e-100))


def _spreads(quotes: Quotes) -> FloatArray:
    """A quote without a spread counts as the widest does, and a locked one as the tightest."""
    spreads = quotes.ask_vols - quotes.bid_vols
    known = spreads[(spreads > 0) & np.isfinite(spreads)]
    if not known.size:
        raise InputError("options: weights=bid ask needs quotes with bid_vol and ask_vol.")
    return np.clip(np.nan_to_num(spreads, nan=known.max()), known.min(), known.max())


def spread_out(count: int, most: int) -> IntArray:
    """At most `most` evenly spread indices below `count`, with both ends."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)
