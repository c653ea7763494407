"""What each quote asks of the fit."""

import math

import numpy as np

from engines.numerics.arrays import BoolArray, FloatArray
from engines.surfaces.fit.newton import CENTRE, HIGH, INNER, LOW, OFFSET, OUTER, RAMP
from engines.surfaces.pure_quotes import DEFAULT_TOLERANCE, PureQuotes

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


def noise_response(count: int) -> tuple[float, float]:
    """S0 and p of `newton`, for an expiry with `count` quotes.

    Errors beyond about the tolerance are taken as noise. Among few quotes the smoothing then grows
    nearly as the noise's variance. Among many, whose noise holds more arbitrage and takes more
    roughness to follow, it grows as its standard deviation.
    """
    crowding = min(max((count - 20) / 50, 0.0), 1.0)
    return count * (0.8 / _STEEP) ** 2, 0.1 + 0.4 * crowding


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
