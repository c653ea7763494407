"""Static arbitrage among quotes, on the prices of the pure process."""

from typing import NamedTuple

import numpy as np

from engines.market.black import black_price, implied_std_dev
from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.numerics.arrays import BoolArray, FloatArray, IntArray
from engines.numerics.splitting import split_groups
from engines.surfaces.pure_quotes import pure_quotes

# How many expiries back a quote looks for one that covers its moneyness.
_LOOK_BACK = 8


class Arbitrage(NamedTuple):
    kind: str
    expiry: float
    strike: float
    size: float  # the undiscounted price by which the quote is out of line
    detail: str


class _Slice(NamedTuple):
    expiry: float
    scale: float  # the forward less the dividend floor: the unit of the prices
    strikes: FloatArray
    levels: FloatArray  # X at the strikes, rising
    prices: FloatArray  # out of the money


def find_arbitrage(market: Market, quotes: Quotes) -> list[Arbitrage]:
    """By expiry and strike. Quotes with a spread count at their mid."""
    pure = pure_quotes(market, quotes, None)
    prices = pure.prices(pure.vols)
    found = [
        Arbitrage(
            "bound",
            float(quotes.expiries[q]),
            float(quotes.strikes[q]),
            _excess_over_floor(market, quotes, int(q)),
            "the put is worth more than its strike less the cash dividends after expiry",
        )
        for q in np.flatnonzero(~(prices < 1) & (pure.vols > 0))
    ]
    order = np.lexsort((pure.points, pure.expiries))
    order = order[prices[order] < 1]
    slices: list[_Slice] = []
    for group in split_groups(order, pure.expiries):
        piece = _make_slice(market, quotes, float(pure.expiries[group[0]]), group, prices)
        found += _across_strikes(piece) + _calendars(piece, slices[-_LOOK_BACK:], market)
        slices.append(piece)
    return sorted(found, key=lambda entry: (entry.expiry, entry.strike))


def _excess_over_floor(market: Market, quotes: Quotes, q: int) -> float:
    expiry, strike = quotes.expiries[q], quotes.strikes[q]
    put = black_price(-1, market.forward(expiry), strike, quotes.vols[q] * np.sqrt(expiry))
    return float(put - max(strike - market.floor(expiry), 0.0))


def _make_slice(
    market: Market, quotes: Quotes, expiry: float, group: IntArray, prices: FloatArray
) -> _Slice:
    """A repeated strike counts at its mean price."""
    strikes, inverse, counts = np.unique(
        quotes.strikes[group], return_inverse=True, return_counts=True
    )
    levels = market.pure_level(strikes, expiry)
    means = np.bincount(inverse, prices[group]) / counts * np.minimum(levels, 1.0)
    scale = float(market.forward(expiry) - market.floor(expiry))
    return _Slice(expiry, scale, strikes, levels, means)


def _counts(excess: FloatArray, prices: FloatArray) -> BoolArray:
    """Whether an excess is more than the rounding of the arithmetic."""
    return excess > 1e-9 * prices + 1e-14


def _across_strikes(piece: _Slice) -> list[Arbitrage]:
    levels, prices, strikes = piece.levels, piece.prices, piece.strikes
    calls, puts = prices + (1 - levels).clip(0.0), prices + (levels - 1).clip(0.0)
    shares = (levels[1:-1] - levels[:-2]) / (levels[2:] - levels[:-2])
    put_flies, call_flies = (p[1:-1] - p[:-2] - shares * (p[2:] - p[:-2]) for p in (puts, calls))
    # The lowest put is a butterfly with the put struck at zero. Elsewhere that would repeat one.
    ratios = np.append(levels[:1] / levels[1:2], np.ones(max(levels.size - 2, 0)))
    tests = (
        ("butterfly", 1, np.where(levels[1:-1] < 1, put_flies, call_flies), (-1, 1)),
        ("call spread", 1, calls[1:] - calls[:-1], (-1,)),
        ("put spread", 0, puts[:-1] - ratios * puts[1:], (1,)),
    )
    return [
        Arbitrage(
            kind,
            piece.expiry,
            float(strikes[k + first]),
            float(excess[k] * piece.scale),
            "too dear against " + " and ".join(f"{strikes[k + first + n]:.6g}" for n in others),
        )
        for kind, first, excess, others in tests
        for k in np.flatnonzero(_counts(excess, prices[first : first + excess.size]))
    ]


def _calendars(piece: _Slice, earlier: list[_Slice], market: Market) -> list[Arbitrage]:
    """At a fixed X. Each strike is held against the latest expiry that is quoted around it."""
    found, unsettled = [], np.ones(piece.levels.size, bool)
    for before in reversed(earlier):
        shortfalls = _estimate(before, piece.levels, -1) - piece.prices
        cheap = unsettled & _counts(shortfalls, piece.prices)
        levels, sizes = piece.levels[cheap], shortfalls[cheap]
        if before is earlier[-1]:  # a dear quote between two later strikes that are both in line
            excess = before.prices - _estimate(piece, before.levels, 1)
            after, padded = np.searchsorted(piece.levels, before.levels), np.pad(cheap, 1)
            dear = _counts(excess, before.prices) & ~padded[after] & ~padded[after + 1]
            levels, sizes = np.append(levels, before.levels[dear]), np.append(sizes, excess[dear])
        strikes = market.spot_level(levels, piece.expiry).tolist()
        found += [
            Arbitrage(
                "calendar",
                piece.expiry,
                float(f"{strike:.12g}"),
                size * piece.scale,
                f"expiry {piece.expiry:.6g} is cheaper than expiry {before.expiry:.6g} at the same"
                f" K/F, where that has the strike {market.spot_level(level, before.expiry):.6g}",
            )
            for strike, level, size in zip(strikes, levels, sizes.tolist(), strict=True)
        ]
        unsettled &= ~cheap & ~_covered(before, piece.levels)
        if not unsettled.any():
            break
    return found


def _covered(piece: _Slice, levels: FloatArray) -> BoolArray:
    return (levels > piece.levels[0] * (1 - 1e-12)) & (levels < piece.levels[-1] * (1 + 1e-12))


def _estimate(piece: _Slice, levels: FloatArray, way: int) -> FloatArray:
    """A low (-1) or high (1) estimate of a slice's prices, so that interpolation accuses no quote.

    Between quotes the implied standard deviation is linear, give or take twice what its curvature
    suggests. Beyond them, calls fall and puts rise with the strike.
    """
    own, points = np.log(piece.levels), np.log(levels)
    std_devs = implied_std_dev(np.where(own < 0, -1, 1), 1.0, piece.levels, piece.prices)
    guess = np.interp(points, own, std_devs)
    if own.size > 2:
        slopes = np.diff(std_devs) / np.diff(own)
        bends = np.pad(np.abs(2 * np.diff(slopes) / (own[2:] - own[:-2])), 1, "edge")
        after = np.searchsorted(own, points).clip(1, own.size - 1)
        spans = ((points - own[after - 1]) * (own[after] - points)).clip(0.0)
        guess = (guess + way * np.maximum(bends[after - 1], bends[after]) * spans).clip(0.0)
    between = black_price(np.where(points < 0, -1, 1), 1.0, levels, guess)

    nearest = np.where(points < own[0], 0, -1)
    sign = way * np.where(points < own[0], -1, 1)  # the type of option that the bound is on
    beyond = piece.prices[nearest] + (sign * (1 - piece.levels[nearest])).clip(0.0)
    return np.where(_covered(piece, levels), between, beyond - (sign * (1 - levels)).clip(0.0))
