"""Markets that return given forwards and discount factors."""

from dataclasses import replace

import numpy as np

from engines.errors import NoSolution
from engines.market.curves import Curve
from engines.market.market import Dividends, Market
from engines.numerics.arrays import FloatArray


def with_discounts(market: Market, times: FloatArray, discounts: FloatArray) -> Market:
    return replace(market, rates=Curve.from_log_discounts(times, np.log(discounts)))


def with_forwards(market: Market, times: FloatArray, forwards: FloatArray) -> Market:
    """The yield is what the forwards leave once the rates and dividends are accounted for."""
    logs = np.log(forwards / market.spot) + market.rates.log_discount(times)
    plain = replace(market, yields=Curve.from_log_discounts(times, logs), dividends=Dividends())
    if not market.dividends.times.size:
        return plain
    for _ in range(200):
        trial = replace(plain, yields=Curve.from_log_discounts(times, logs))
        trial = replace(trial, dividends=market.dividends)
        # F = growth (spot - paid), and `paid` falls as the growth rises: a contraction.
        gross = market.spot * trial.growth(times)
        steps = np.log1p((forwards - trial.forward(times)) / gross)
        if np.abs(steps).max() < 1e-15:
            break
        logs = logs + steps
    if not np.abs(steps).max() < 1e-10:
        raise NoSolution("market: no yield curve gives these forwards with these dividends.")
    return trial
