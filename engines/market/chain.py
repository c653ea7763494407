"""A listed chain of bids and asks: the curves that it implies, and its European vols."""

from dataclasses import dataclass, replace

import numpy as np

from engines.errors import InputError
from engines.market.american_premium import exercise_premiums
from engines.market.forwards import with_discounts, with_forwards
from engines.market.market import Market
from engines.market.parity import Parity, implied_curves
from engines.market.price_quotes import vols_from_prices
from engines.numerics.arrays import FloatArray, IntArray, floats

# Standard errors of a prior rate: any rate, the forwards' growth, and the caller's own.
_RATE_ERROR, _YIELD_ERROR, _KNOWN = 0.05, 0.012, 1e-7
_HIGHEST_PRIOR = 0.1
_SHORT_SLOPE_ERROR = 0.005  # in D, from the skew and settlement lags, which the tree ignores
_AMERICAN_PAIRS = 30  # per expiry: those nearest the money
_AMERICAN_PASSES = 6
_PREMIUM_ERROR = 0.3  # of an exercise premium, as the dividends may be unknown
_DAYS_AWAY = 0.05  # years


@dataclass(frozen=True, eq=False)
class Chain:
    """One entry per series, each once, with a bid above 0 and an ask no lower."""

    expiries: FloatArray
    strikes: FloatArray
    signs: FloatArray
    bids: FloatArray
    asks: FloatArray

    def pairs(self) -> list[tuple[IntArray, IntArray]]:
        """The calls and puts that share a strike, for each expiry that has any."""
        found = []
        for expiry in np.unique(self.expiries):
            here = np.flatnonzero(self.expiries == expiry)
            calls, puts = here[self.signs[here] > 0], here[self.signs[here] < 0]
            _, i, j = np.intersect1d(self.strikes[calls], self.strikes[puts], return_indices=True)
            if i.size:
                found.append((calls[i], puts[j]))
        return found

    def parity(self, calls: IntArray, puts: IntArray) -> Parity:
        bids, asks, strikes = self.bids, self.asks, self.strikes[calls]
        differences = 0.5 * (bids[calls] + asks[calls] - bids[puts] - asks[puts])
        errors = 0.5 * np.hypot(asks[calls] - bids[calls], asks[puts] - bids[puts])
        return Parity(self.expiries[calls[0]], strikes, differences, errors + 1e-6 * strikes)


def parity_market(market: Market, chain: Chain, is_american: bool) -> Market:
    """The market with the chain's curves, or as it is if no strike has both a call and a put."""
    pairs = chain.pairs()
    if not pairs:
        return market
    if is_american:
        return _american_market(market, chain, pairs)
    parities = [chain.parity(*pair) for pair in pairs]
    times = floats([parity.expiry for parity in parities])
    rates = -market.rates.log_discount(times) / times
    return _with_curves(market, times, *implied_curves(parities, rates, _RATE_ERROR))


def _american_market(
    market: Market, chain: Chain, pairs: list[tuple[IntArray, IntArray]]
) -> Market:
    """Parity holds once the exercise premiums are off, which depend on the curves: so iterate.

    The premiums are a model's, and over a few weeks their error swamps the discounting. The
    market's own rates are therefore kept; without any, the prior is the forwards' growth.
    """
    nearest = [np.argsort(np.abs(chain.parity(*pair).differences)) for pair in pairs]
    nearest = [order[:_AMERICAN_PAIRS] for order in nearest]
    pairs = [(calls[near], puts[near]) for (calls, puts), near in zip(pairs, nearest, strict=True)]
    parities = [chain.parity(*pair) for pair in pairs]
    times = floats([parity.expiry for parity in parities])
    rates, has_rates = -market.rates.log_discount(times) / times, market.rates.log_discounts.any()
    slope_errors = _SHORT_SLOPE_ERROR / (1 + 4 * times)
    implied = _with_curves(market, times, *implied_curves(parities, rates, _KNOWN))
    for _ in range(_AMERICAN_PASSES):
        live = _at_live_spot(implied, times[0])
        if not has_rates:
            start = times[0] if times[0] < min(_DAYS_AWAY, times[-1]) else 0.0
            growth = (implied.carry(times[-1]) - implied.carry(start)) / (times[-1] - start)
            rates = np.full(times.size, np.clip(growth, 0.0, _HIGHEST_PRIOR))
        parities = [_european_parity(live, chain, *pair) for pair in pairs]
        curves = implied_curves(
            parities, rates, _KNOWN if has_rates else _YIELD_ERROR, slope_errors
        )
        implied = _with_curves(market, times, *curves)
    return implied


def _with_curves(
    market: Market, times: FloatArray, discounts: FloatArray, forwards: FloatArray
) -> Market:
    for index in np.flatnonzero(~(np.abs(np.log(forwards / market.spot)) < 0.25 + times)):
        raise InputError(
            f"put-call parity gives the forward {forwards[index]:.6g} at {times[index]:.4g} years,"
            f" which is too far from the spot {market.spot:g}. Check the spot."
        )
    return with_forwards(with_discounts(market, times, discounts), times, forwards)


def _at_live_spot(market: Market, first_expiry: float) -> Market:
    """A spot that is a little stale would pass for a huge yield over a few days."""
    if first_expiry > _DAYS_AWAY:
        return market
    times = market.yields.times[1:-1]
    spot = market.spot * float(market.yields.discount(first_expiry))
    return with_forwards(replace(market, spot=spot), times, market.forward(times))


def _european_parity(market: Market, chain: Chain, calls: IntArray, puts: IntArray) -> Parity:
    parity = chain.parity(calls, puts)
    expiry, strikes = parity.expiry, parity.strikes
    outside = np.where(strikes >= market.forward(expiry), calls, puts)
    mids = 0.5 * (chain.bids[outside] + chain.asks[outside])
    vols = _european_vols(market, expiry, chain.signs[outside], strikes, mids, passes=1)[0]
    signs = np.repeat([1.0, -1.0], strikes.size)
    both = exercise_premiums(market, expiry, signs, np.tile(strikes, 2), np.tile(vols, 2))
    premiums = np.nan_to_num(both[: strikes.size] - both[strikes.size :])
    errors = np.hypot(parity.errors, _PREMIUM_ERROR * premiums)
    return Parity(expiry, strikes, parity.differences - premiums, errors)


def _european_vols(
    market: Market,
    expiry: float,
    signs: FloatArray,
    strikes: FloatArray,
    prices: FloatArray,
    passes: int,
) -> tuple[FloatArray, FloatArray]:
    """Vols of American prices, and the premiums, which hardly move with the vol."""
    expiries, premiums = np.full(strikes.size, expiry), np.zeros(strikes.size)
    vols = vols_from_prices(market, signs, expiries, strikes, prices).vols
    for _ in range(passes):
        premiums = exercise_premiums(market, expiry, signs, strikes, vols)
        vols = vols_from_prices(market, signs, expiries, strikes, prices - premiums).vols
    return vols, premiums


def chain_vols(market: Market, chain: Chain, is_american: bool) -> FloatArray:
    """Three rows: the European vols of the mids, bids and asks. NaN outside the bounds."""
    mids, premiums = 0.5 * (chain.bids + chain.asks), np.zeros(chain.strikes.size)
    if is_american:
        live = _at_live_spot(market, chain.expiries.min()) if chain.pairs() else market
        for expiry in np.unique(chain.expiries):
            here = np.flatnonzero(chain.expiries == expiry)
            series = chain.signs[here], chain.strikes[here], mids[here]
            premiums[here] = _european_vols(live, expiry, *series, passes=3)[1]
    prices = np.array([mids, chain.bids, chain.asks]) - premiums
    return vols_from_prices(market, chain.signs, chain.expiries, chain.strikes, prices).vols
