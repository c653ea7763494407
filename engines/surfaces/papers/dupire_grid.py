"""Local variance straight from a grid of call prices: Rivera and Chen (2017), section 4."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from engines.errors import InputError
from engines.market.black import black_price
from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.numerics.arrays import FloatArray

_LARGEST_GRID = 200_000
# Less convexity than this, as K² times the second derivative over the forward, is rounding.
_LEAST_CONVEXITY = 1e-8

# From offsets in strike and time, (..., 3) each, and prices (..., 3, 3), to C_K, C_KK and C_T.
Stencil = Callable[[FloatArray, FloatArray, FloatArray], tuple[FloatArray, ...]]


def finite_differences(k: FloatArray, t: FloatArray, prices: FloatArray) -> tuple[FloatArray, ...]:
    below = (prices[..., 0, 1] - prices[..., 1, 1]) / k[..., 0]
    above = (prices[..., 2, 1] - prices[..., 1, 1]) / k[..., 2]
    second = 2 * (above - below) / (k[..., 2] - k[..., 0])
    in_time = (prices[..., 1, 2] - prices[..., 1, 0]) / (t[..., 2] - t[..., 0])
    return above - 0.5 * second * k[..., 2], second, in_time


def local_regression(k: FloatArray, t: FloatArray, prices: FloatArray) -> tuple[FloatArray, ...]:
    """Least squares on 1, K, T, K², K T and T², over a point and its eight neighbours."""
    width, length = k[..., 2], t[..., 2]
    x, y = np.broadcast_arrays(
        (k / width[..., None])[..., :, None], (t / length[..., None])[..., None, :]
    )
    features = np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], axis=-1)
    normal = np.einsum("...ija,...ijb->...ab", features, features)
    right = np.einsum("...ija,...ij->...a", features, prices)
    fitted = np.linalg.solve(normal, right[..., None])[..., 0]
    return fitted[..., 1] / width, 2 * fitted[..., 3] / width**2, fitted[..., 2] / length


def grid_variances(
    stencil: Stencil, market: Market, quotes: Quotes, strikes: FloatArray, expiries: FloatArray
) -> FloatArray:
    """Bilinear between the inner points of the grid, and flat beyond. NaN where there is none."""
    levels, rows = np.unique(quotes.strikes, return_inverse=True)
    times, columns = np.unique(quotes.expiries, return_inverse=True)
    if min(levels.size, times.size) < 3 or levels.size * times.size > _LARGEST_GRID:
        raise InputError(
            "vols: this method needs quotes on a grid, with the same strikes at each expiry, and"
            " at least three of each."
        )
    moneyness = quotes.strikes / market.forward(quotes.expiries)
    prices = np.full((levels.size, times.size), np.nan)
    std_devs = np.nan_to_num(quotes.vols) * np.sqrt(quotes.expiries)
    prices[rows, columns] = black_price(1.0, 1.0, moneyness, std_devs)
    inner, middle = levels[1:-1, None], times[1:-1]
    first, second, in_time = stencil(
        (sliding_window_view(levels, 3) - inner)[:, None],
        sliding_window_view(times, 3) - middle[:, None],
        sliding_window_view(prices, (3, 3)),
    )
    drift = (market.carry(times[2:]) - market.carry(times[:-2])) / (times[2:] - times[:-2])
    variances = 2 * (in_time + drift * inner * first) / (inner**2 * second)
    variances[~((inner**2 * second > _LEAST_CONVEXITY) & (variances > 0))] = np.nan
    by_time = np.array([np.interp(expiries, middle, row) for row in variances])
    return np.column_stack([np.interp(strikes, inner[:, 0], column) for column in by_time.T])
