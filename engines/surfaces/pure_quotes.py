"""Quotes as prices of the pure process, each with its tolerance."""

from typing import NamedTuple

import numpy as np

from engines.market.black import log_otm_price
from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.numerics.arrays import SAME_TIME, BoolArray, FloatArray, IntArray
from engines.numerics.normal import normal_pdf

DEFAULT_TOLERANCE = 1e-4


class PureQuotes(NamedTuple):
    """Quotes on the pure process. `vols` and their like are still on the market's forward."""

    expiries: FloatArray
    points: FloatArray  # ln X at the strike
    log_moneyness: FloatArray  # ln(K / F)
    log_units: FloatArray  # ln of min(X, 1) (F - D) / F: prices over F, divided by it, are ours
    vols: FloatArray  # 0 where the price rounds to its intrinsic value
    below: FloatArray  # the tolerance, in vol, either side
    above: FloatArray
    roundings: FloatArray
    weights: FloatArray

    def take(self, indices: IntArray | BoolArray) -> "PureQuotes":
        return PureQuotes(*(column[indices] for column in self))

    def prices(self, vols: FloatArray) -> FloatArray:
        return np.exp(log_otm_price(self.log_moneyness, vols * self.expiries**0.5) - self.log_units)

    def vegas(self) -> FloatArray:
        root = np.sqrt(self.expiries)
        std_devs = np.maximum(self.vols * root, 1e-100)
        d1 = 0.5 * std_devs - np.abs(self.log_moneyness) / std_devs
        return normal_pdf(d1) * root * np.exp(np.minimum(self.log_moneyness, 0) - self.log_units)


def _merge_times(expiries: FloatArray) -> FloatArray:
    """Expiries that differ only by rounding become the first of them."""
    times, inverse = np.unique(expiries, return_inverse=True)
    new = np.append(True, times[1:] - times[:-1] > SAME_TIME)
    return times[new][np.cumsum(new) - 1][inverse]


def pure_quotes(market: Market, quotes: Quotes, tolerance: float | None) -> PureQuotes:
    """The point is NaN for a strike that is not above the dividend floor."""
    expiries = _merge_times(quotes.expiries)
    forwards, floors = market.forward(expiries), market.floor(expiries)
    levels = (quotes.strikes - floors) / (forwards - floors)
    points = np.log(np.where(levels > 0, levels, np.nan))
    log_units = np.minimum(points, 0.0) + np.log1p(-floors / forwards)
    vols = np.where(quotes.vols > 0, quotes.vols, 0.0)
    if tolerance is None:  # fmax ignores the NaN of a missing side
        below = np.fmax(vols - quotes.bid_vols, DEFAULT_TOLERANCE)
        above = np.fmax(quotes.ask_vols - vols, DEFAULT_TOLERANCE)
        below, above = (
            np.where(np.isnan(quotes.bid_vols), above, below),
            np.where(np.isnan(quotes.ask_vols), below, above),
        )
    else:
        below = above = np.full(vols.size, max(tolerance, 0.1 * DEFAULT_TOLERANCE))
    weights = quotes.weights
    if weights.max() > weights.min():
        weights = weights / np.median(weights[weights > 0])
    elif weights[0] > 0:
        weights = np.ones(weights.size)
    roundings = quotes.roundings / forwards / np.exp(log_units)
    log_moneyness = np.log(quotes.strikes / forwards)
    return PureQuotes(
        expiries, points, log_moneyness, log_units, vols, below, above, roundings, weights
    )
