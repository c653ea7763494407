"""Option prices as vols, with what their rounding leaves unknown."""

from typing import NamedTuple

import numpy as np

from engines.market.black import implied_std_dev
from engines.market.market import Market
from engines.numerics.arrays import BoolArray, FloatArray

_NOISE = 16 * np.finfo(np.float64).eps  # of an intrinsic value, relative to forward or strike
_MAX_DECIMALS = 8
_ENOUGH = 12  # distinct prices, after which a coarse tick is no accident


class PriceVols(NamedTuple):
    vols: FloatArray  # NaN where the price rounds to its intrinsic value, or is out of bounds
    roundings: FloatArray  # as in `Quotes`
    too_low: BoolArray
    too_high: BoolArray


def price_tick(prices: FloatArray) -> float:
    """The step of which every price is a multiple, or 0 if they are not rounded."""
    distinct = np.unique(np.abs(prices))
    coarse = (1.0, 0.5, 0.25, 0.1, 0.05) if distinct.size >= _ENOUGH else ()
    # A few short prices, such as 2.5 and 8, still do not mean a tick that is most of their size.
    largest = np.inf if coarse else 0.011 * distinct.max(initial=0.0)
    for tick in (*coarse, *(10.0**-decimals for decimals in range(2, _MAX_DECIMALS + 1))):
        counts = distinct / tick
        if (
            tick <= largest
            and counts.max() < 1e11
            and np.abs(counts - np.rint(counts)).max() < 1e-4
        ):
            # Prices far below the tick would all round to 0 and pass for multiples.
            return tick if (np.rint(counts) > 0)[distinct > 1e-9 * tick].all() else 0.0
    return 0.0


def vols_from_prices(
    market: Market,
    signs: FloatArray,
    expiries: FloatArray,
    strikes: FloatArray,
    prices: FloatArray,
    tick: float = 0.0,
) -> PriceVols:
    """Inverts the time value, so that a price far out of the money keeps its digits."""
    forwards, discounts = market.forward(expiries), market.discount(expiries)
    intrinsic = np.maximum(signs * (forwards - strikes), 0.0)
    time_values = prices / discounts - intrinsic
    roundings = 0.5 * tick / discounts
    slack = roundings + _NOISE * np.maximum(forwards, strikes) * (intrinsic > 0)
    too_low, too_high = time_values < -slack, time_values >= np.minimum(forwards, strikes)
    sides = np.where(strikes >= forwards, 1.0, -1.0)
    known = (time_values > slack) & ~too_high
    std_devs = implied_std_dev(sides, forwards, strikes, np.where(known, time_values, np.nan))
    if tick:
        roundings = np.where(known, roundings, roundings + np.maximum(time_values, 0.0))
    return PriceVols(std_devs / np.sqrt(expiries), roundings, too_low, too_high)
