"""What each quote asks of the fit."""

import math
from typing import NamedTuple

import numpy as np

from engines.market.black import log_otm_price
from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.numerics.arrays import SAME_TIME, BoolArray, FloatArray, IntArray
from engines.numerics.normal import normal_pdf
from engines.surfaces.fit_newton import CENTRE, HIGH, INNER, LOW, OFFSET, OUTER, RAMP

DEFAULT_TOLERANCE = 1e-4
# Prices are over min(K, 1). None is asked to be met more closely than this.
SMALLEST_PRICE = 1e-17

# An error of this share of the tolerance costs as much as a unit of roughness. Up to the default
# tolerance the loss is a plain square, so that risk is linear, and must be steep to keep the fit
# inside. From 4 bp it is gentle, and the steep square starts only near the tolerance's edge.
_STEEP, _GENTLE, _EDGE = 0.017, 0.3, 0.6
# That square has less room to work in, so it is up to this many times as steep.
_STIFFEST = 3.0
# The same share for a price's rounding, which is noise and nothing else.
_ROUNDING = 1.3
# A ceiling only guides the smile where it has no quote.
_CEILING = 3.0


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


def noise_response(count: int) -> tuple[float, float]:
    """S0 and p of `fit_newton`, for an expiry with `count` quotes.

    Errors beyond about the tolerance are taken as noise. Among few quotes the smoothing then grows
    nearly as the noise's variance. Among many, whose noise holds more arbitrage and takes more
    roughness to follow, it grows as its standard deviation.
    """
    crowding = min(max((count - 20) / 50, 0.0), 1.0)
    return count * (0.8 / _STEEP) ** 2, 0.1 + 0.4 * crowding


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


def make_targets(quotes: PureQuotes, ceilings: BoolArray) -> FloatArray:
    """Residuals are in the logarithm of the price, which is close to linear in the vol even far
    in the wings. For a ceiling, only a price that is too high has a cost."""
    prices, vegas = quotes.prices(quotes.vols), quotes.vegas()
    tolerances, blur = np.minimum(quotes.below, quotes.above), quotes.roundings + SMALLEST_PRICE
    targets = np.empty((prices.size, 7))
    targets[:, OFFSET] = offsets = 30 * blur
    shifted = prices + offsets
    targets[:, CENTRE] = np.log(shifted)

    def unit(share: FloatArray | float, share_of_blur: float) -> FloatArray:
        return np.hypot(share * tolerances * vegas, share_of_blur * blur) / shifted

    widths = tolerances / DEFAULT_TOLERANCE
    shares = (_STEEP * widths**2).clip(_STEEP, _GENTLE)
    gentle = unit(shares, _ROUNDING)
    steep = unit(_STEEP / widths.clip(1.0, _STIFFEST), 0.1 * _ROUNDING)
    targets[:, INNER] = np.where(ceilings, 0.0, gentle**-2)
    targets[:, OUTER] = np.where(ceilings, unit(_CEILING, _ROUNDING) ** -2, steep**-2 - gentle**-2)
    targets[:, INNER : OUTER + 1] *= quotes.weights[:, None] ** 2
    targets[:, RAMP] = unit(np.where(ceilings, _CEILING, 0.2), 0.5)
    for column, sign, distances in (LOW, -1, quotes.below), (HIGH, 1, quotes.above):
        moved = vegas * distances
        if shares.max() > _STEEP:  # a wide spread is not linear
            moved = np.abs(quotes.prices((quotes.vols + sign * distances).clip(0.0)) - prices)
        targets[:, column] = np.log1p(sign * np.hypot(_EDGE * moved, blur) / shifted)
    targets[ceilings, LOW] = -math.inf
    return targets
