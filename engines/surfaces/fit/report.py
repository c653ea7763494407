"""How closely a surface meets each quote, and why not more closely."""

import numpy as np

from engines.market.quotes import Quotes
from engines.numerics.arrays import FloatArray
from engines.numerics.splitting import split_groups
from engines.surfaces.arbitrage import Arbitrage, find_arbitrage
from engines.surfaces.pure_quotes import DEFAULT_TOLERANCE, PureQuotes, pure_quotes
from engines.surfaces.surface import Surface


def vols_at(surface: Surface, expiries: FloatArray, strikes: FloatArray) -> FloatArray:
    vols, order = np.empty(strikes.size), np.argsort(expiries, kind="stable")
    for group in split_groups(order, expiries):
        vols[group] = surface.implied_vol(strikes[group], float(expiries[group[0]]))
    return vols


def fit_statuses(
    surface: Surface, quotes: Quotes, fitted: FloatArray, tolerance: float | None
) -> list[str]:
    """Empty for a quote that is met within its tolerance."""
    pure = pure_quotes(surface.market, quotes, tolerance)
    misses, statuses = _misses(pure, fitted), [""] * fitted.size
    prices = pure.prices(pure.vols)
    left_out = ~(prices < 1) | (pure.weights == 0)
    left_out |= (misses > 1) & ~np.isin(pure.expiries, surface.pillars)
    missed = np.flatnonzero((misses > 1) & ~left_out)
    by_expiry: dict[float, list[Arbitrage]] = {}
    for entry in find_arbitrage(surface.market, quotes) if missed.size else ():
        by_expiry.setdefault(entry.expiry, []).append(entry)

    missed = missed[np.argsort(pure.expiries[missed], kind="stable")]
    for group in split_groups(missed, pure.expiries):
        expiry = float(pure.expiries[group[0]])
        if entries := by_expiry.get(expiry):
            causes = _nearest(entries, quotes.strikes[group])
        else:
            causes = [_distant_cause(surface.pillars, expiry, by_expiry)] * group.size
        for q, cause in zip(group.tolist(), causes, strict=True):
            statuses[q] = f"outside {_limit(quotes, q, tolerance)}: {cause}"
        if entries:
            statuses[group[np.argmax(misses[group])]] += ". Check this quote first"
    for q in np.flatnonzero(left_out).tolist():
        reason = "every price of its expiry is next to nothing"
        if not prices[q] < 1:
            reason = "the put is worth more than its strike less the cash dividends after expiry"
        statuses[q] = f"not fitted: {reason if pure.weights[q] else 'its weight is 0'}"
    return statuses


def _misses(quotes: PureQuotes, fitted: FloatArray) -> FloatArray:
    """Each error over its allowance: in vol, or in price where a rounding allows more."""
    errors = fitted - quotes.vols
    allowed = np.maximum(np.where(errors > 0, quotes.above, quotes.below), 0.5 * DEFAULT_TOLERANCE)
    gaps = np.abs(quotes.prices(fitted) - quotes.prices(quotes.vols))
    # The true price is within half the last digit. A fitted one may be as far off again.
    in_price = np.divide(
        gaps, 2 * quotes.roundings, out=np.full(gaps.size, np.inf), where=quotes.roundings > 0
    )
    return np.minimum(np.abs(errors) / allowed, in_price)


def _limit(quotes: Quotes, q: int, tolerance: float | None) -> str:
    if tolerance is None and quotes.ask_vols[q] > quotes.bid_vols[q]:
        return "the spread"
    return "the rounding" if quotes.roundings[q] > 0 and tolerance is None else "the tolerance"


def _distant_cause(
    pillars: FloatArray, expiry: float, by_expiry: dict[float, list[Arbitrage]]
) -> str:
    """For an expiry with no arbitrage of its own. Each is fitted on top of the one before."""
    cause = "no smooth, arbitrage-free surface meets it and the quotes around it"
    earlier = pillars[pillars < expiry]
    if earlier.size and float(earlier[-1]) in by_expiry:
        return f"{cause}. Expiry {earlier[-1]:.6g}, just before, holds arbitrage"
    return cause


def _nearest(entries: list[Arbitrage], strikes: FloatArray) -> list[str]:
    """The nearest arbitrage of the expiry to each strike."""
    places = np.array([entry.strike for entry in entries])
    nearest = np.rint(np.interp(strikes, places, np.arange(places.size))).astype(int)
    return [
        f"{entry.kind} arbitrage at this strike"
        if abs(entry.strike - strike) <= 1e-9 * strike
        else f"moved by the {entry.kind} at {entry.strike:.6g}"
        for entry, strike in zip((entries[k] for k in nearest), strikes.tolist(), strict=True)
    ]
