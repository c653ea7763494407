"""What early exercise adds to a listed option's price, so that it can be taken off the quote."""

import math

import numpy as np

from engines.market.market import Market
from engines.numerics.arrays import SAME_TIME, FloatArray, floats
from engines.numerics.jit import kernel

_STEPS = 120


def exercise_premiums(
    market: Market, expiry: float, signs: FloatArray, strikes: FloatArray, vols: FloatArray
) -> FloatArray:
    """The American price less the European on one binomial tree, whose errors mostly cancel.

    The dividends up to the expiry are set aside from the spot, so that `vols` are Black vols.
    """
    times = np.linspace(0.0, expiry, _STEPS + 1)
    for ex_date in market.dividends.times[: market.dividends.count_paid(expiry)]:
        nearest = min(round(_STEPS * ex_date / expiry), _STEPS - 1)
        times[nearest] = max(ex_date - 4 * SAME_TIME, 0.0)  # when a call is exercised
    growths, floors = market.growth(times), market.floor(times)
    set_aside = floors - floors[-1] * growths / growths[-1]
    discounts = market.discount(times)
    scales = discounts * (market.forward(times) - set_aside)
    premiums = np.zeros(strikes.size)
    std_devs = floats(vols * math.sqrt(expiry))
    _fill_premiums(
        scales, discounts * set_aside, discounts, floats(signs), floats(strikes), std_devs, premiums
    )
    return premiums


@kernel
def _fill_premiums(
    scales: FloatArray,
    shifts: FloatArray,
    discounts: FloatArray,
    signs: FloatArray,
    strikes: FloatArray,
    std_devs: FloatArray,
    premiums: FloatArray,
) -> None:
    """The discounted spot at step n is scales[n] X + shifts[n], for a martingale X from 1."""
    steps = scales.size - 1
    levels, american, european = np.empty(steps + 1), np.empty(steps + 1), np.empty(steps + 1)
    for option in range(strikes.size):
        sign, strike = signs[option], strikes[option]
        move = std_devs[option] / math.sqrt(steps)
        up = math.exp(move)
        chance = 1.0 / (1.0 + up)
        level = math.exp(-steps * move)
        for node in range(steps + 1):
            levels[node] = level
            level *= up * up
            payoff = sign * (scales[steps] * levels[node] - discounts[steps] * strike)
            american[node] = european[node] = max(payoff, 0.0)
        for step in range(steps - 1, -1, -1):
            slope = sign * scales[step]
            offset = sign * (shifts[step] - discounts[step] * strike)
            for node in range(step + 1):
                levels[node] *= up
                european[node] += chance * (european[node + 1] - european[node])
                held = american[node] + chance * (american[node + 1] - american[node])
                american[node] = max(held, slope * levels[node] + offset)
        premiums[option] = american[0] - european[0]
