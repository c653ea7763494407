"""Contracts under a constant vol, wherever a formula is exact for the market's curves."""

import functools
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from engines.errors import InputError, VolsheetError
from engines.market.market import Market
from engines.models.black_terms import (
    Term,
    Terms,
    Walk,
    excess_terms,
    hit_terms,
    option_terms,
    sum_terms,
    survival_terms,
)
from engines.models.closed_forms import ClosedForm, carry_theta, no_closed_form, settle
from engines.numerics.arrays import SAME_TIME, floats
from engines.products.contract import Barrier, Contract, Payoff
from engines.products.payoffs import Asian, Cash, Cliquet, Digital, ForwardStart, Lookback, Vanilla

# Rates count as constant where their integral strays by less than this from a straight line.
_STRAIGHT = 1e-9
_VOL_BUMP = 1e-4  # relative


class Setting(NamedTuple):
    market: Market
    vol: float
    expiry: float
    discount: float
    forward: float

    @property
    def std_dev(self) -> float:
        return self.vol * math.sqrt(self.expiry)

    def walk(self, what: str, paid_early: bool = False) -> Walk:
        """For a formula that needs a constant carry, and with `paid_early` a constant rate."""
        market = self.market
        if market.dividends.proportional[: market.dividends.count_paid(self.expiry)].any():
            raise no_closed_form(f"{what} on a spot that drops by dividends")
        if market.rates.pillars.size or market.yields.pillars.size:
            times = np.concatenate([market.rates.pillars, market.yields.pillars, [self.expiry]])
            times = times[times <= self.expiry]
            curves = [market.carry(times), market.rates.log_discount(times)][: 1 + paid_early]
            if any(np.abs(c - c[-1] * times / self.expiry).max() > _STRAIGHT for c in curves):
                raise no_closed_form(f"{what} under rates that change before its expiry")
        return Walk(math.log(self.forward / market.spot) - 0.5 * self.std_dev**2, self.std_dev)


def black_closed_forms(
    market: Market, contracts: Sequence[Contract], vols: Sequence[float], with_vega: bool = False
) -> list[ClosedForm | VolsheetError]:
    """One result per contract, each under its own vol."""
    scales = (1.0, 1.0 + _VOL_BUMP, 1.0 - _VOL_BUMP) if with_vega else (1.0,)
    curves = functools.cache(lambda t: (float(market.discount(t)), float(market.forward(t))))
    sums: list[list[Term]] = []
    settled: list[Contract | VolsheetError] = []
    for contract, vol in zip(contracts, vols, strict=True):
        try:
            left = settle(market, contract)
            if not vol > 0:
                raise InputError("the surface has no positive vol at this strike.")
            settings = [Setting(market, vol * x, left.expiry, *curves(left.expiry)) for x in scales]
            sums += [list(_contract_terms(left, setting)) for setting in settings]
            settled.append(left)
        except VolsheetError as error:
            sums += [[]] * len(scales)
            settled.append(error)
    totals = sum_terms(sums).reshape(-1, len(scales), 3).tolist()
    return [
        entry if isinstance(entry, VolsheetError) else _with_greeks(market, entry, vol, total)
        for entry, vol, total in zip(settled, vols, totals, strict=True)
    ]


def _with_greeks(
    market: Market, contract: Contract, vol: float, totals: list[list[float]]
) -> ClosedForm:
    (price, first, second), *bumped = totals
    if price < 0 and not contract.payoff.can_be_negative:
        price = 0.0  # the rounding of terms that cancel
    delta, gamma = first / market.spot, (second - first) / market.spot**2
    theta = carry_theta(market, price, delta) - 0.5 * vol * vol * (second - first)
    vega = (bumped[0][0] - bumped[1][0]) / (2 * _VOL_BUMP * vol) if bumped else 0.0
    return ClosedForm(price, delta, gamma, theta if contract.expiry else 0.0, vega)


def _contract_terms(contract: Contract, setting: Setting) -> Terms:
    barrier, payoff = contract.barrier, contract.payoff
    if barrier is None:
        yield from _payoff_terms(payoff, setting)
        return
    corridor = _corridor(barrier, setting)
    walk = setting.walk("a barrier", barrier.rebate_at_hit and barrier.rebate > 0)
    side = -1.0 if barrier.knock_in else 1.0
    if barrier.knock_in:
        yield from _payoff_terms(payoff, setting)
    yield from _surviving(payoff, side * setting.discount, walk, corridor, setting.market.spot)
    if not barrier.rebate:
        return
    paid = barrier.rebate * setting.discount
    if barrier.knock_in:
        yield from survival_terms(paid, 0.0, walk, corridor, *corridor)
    elif barrier.rebate_at_hit:
        yield from hit_terms(barrier.rebate, walk, corridor, -math.log(setting.discount))
    else:
        yield from hit_terms(paid, walk, corridor, 0.0)


def _corridor(barrier: Barrier, setting: Setting) -> tuple[float, float]:
    if barrier.dates:
        raise no_closed_form("a barrier that is watched on dates")
    if barrier.start > 0 or barrier.end < setting.expiry - SAME_TIME:
        raise no_closed_form("a window barrier")
    lower, upper = barrier.corridor(0.0)
    times = [time for time in barrier.changes if time < setting.expiry] + [setting.expiry]
    if any(barrier.corridor(time) != (lower, upper) for time in times):
        raise no_closed_form("a step barrier")
    spot = setting.market.spot
    return math.log(lower / spot) if lower > 0 else -math.inf, math.log(upper / spot)


def _surviving(
    payoff: Payoff, size: float, walk: Walk, corridor: tuple[float, float], spot: float
) -> Terms:
    if isinstance(payoff, Vanilla):
        level = math.log(payoff.strike / spot)
        paying = (level, math.inf) if payoff.sign > 0 else (-math.inf, level)
        yield from survival_terms(size * payoff.sign * spot, 1.0, walk, corridor, *paying)
        yield from survival_terms(-size * payoff.sign * payoff.strike, 0.0, walk, corridor, *paying)
    elif not isinstance(payoff, Cash):
        raise no_closed_form("this payoff with a barrier")
    elif payoff.amount:
        yield from survival_terms(size * payoff.amount, 0.0, walk, corridor, *corridor)


@functools.singledispatch
def _payoff_terms(payoff: Payoff, setting: Setting) -> Terms:
    raise no_closed_form("this product", "PRICE_MC")


@_payoff_terms.register
def _cash(payoff: Cash, setting: Setting) -> Terms:
    yield Term(payoff.amount * setting.discount)


@_payoff_terms.register
def _vanilla(payoff: Vanilla, setting: Setting) -> Terms:
    _, _, _, discount, forward = setting
    return option_terms(discount, payoff.sign, forward, payoff.strike, setting.std_dev)


@_payoff_terms.register
def _digital(payoff: Digital, setting: Setting) -> Terms:
    s = setting.std_dev
    d2 = math.log(setting.forward / payoff.strike) / s - 0.5 * s
    yield Term(setting.discount, argument=payoff.sign * d2, slope=payoff.sign / s)


def _return_terms(
    size: float, sign: float, strike: float, start: float, end: float, setting: Setting
) -> Terms:
    """An option on S(end) / S(start). Today's fixing does not move with the spot."""
    early, late = setting.market.growth([start, end]).tolist()
    std_dev = setting.vol * math.sqrt(end - start)
    return option_terms(size, sign, late / early, strike, std_dev, 0.0 if start else 1.0)


@_payoff_terms.register
def _forward_start(payoff: ForwardStart, setting: Setting) -> Terms:
    """An option on the return, times the spot at the start."""
    start = payoff.start_time
    size = setting.discount * float(setting.market.forward(start))
    for term in _return_terms(size, payoff.sign, payoff.moneyness, start, setting.expiry, setting):
        yield term._replace(power=1.0) if start else term


@_payoff_terms.register
def _cliquet(payoff: Cliquet, setting: Setting) -> Terms:
    """A bounded return is its floor and a call spread."""
    count, floor, cap = len(payoff.dates), payoff.least_return, payoff.local_cap
    if count == 1:
        floor, cap = np.clip([floor, cap], payoff.global_floor, payoff.global_cap).tolist()
    elif payoff.is_globally_bounded:
        raise no_closed_form("a cliquet with a global floor or cap", "PRICE_MC")
    yield Term(setting.discount * count * min(floor, cap))
    for period in pairwise((0.0, *payoff.dates)) if floor < cap else ():
        yield from _return_terms(setting.discount, 1.0, 1.0 + floor, *period, setting)
        if cap < math.inf:
            yield from _return_terms(-setting.discount, 1.0, 1.0 + cap, *period, setting)


@_payoff_terms.register
def _asian(payoff: Asian, setting: Setting) -> Terms:
    """A geometric average is lognormal, as is one last fixing."""
    market, times = setting.market, floats(payoff.fixings)
    (known,) = payoff.start(market.spot)
    count = payoff.fixed_count + times.size
    share = times.size / count
    if not times.size:
        return option_terms(setting.discount, payoff.sign, known, payoff.strike, 0.0, 0.0)
    weights = np.arange(times.size, 0, -1) / count
    std_dev = setting.vol * math.sqrt(weights**2 @ np.diff(times, prepend=0.0))
    if payoff.geometric:
        logs = np.log(market.forward(times)) - 0.5 * setting.vol**2 * times
        forward = known ** (1 - share) * math.exp(logs.sum() / count + 0.5 * std_dev**2)
        return option_terms(setting.discount, payoff.sign, forward, payoff.strike, std_dev, share)
    if times.size > 1:
        raise no_closed_form("an arithmetic Asian", "PRICE_FD or PRICE_MC")
    forward, strike = share * float(market.forward(times[0])), payoff.strike - (1 - share) * known
    return option_terms(setting.discount, payoff.sign, forward, strike, std_dev * count)


@_payoff_terms.register
def _lookback(payoff: Lookback, setting: Setting) -> Terms:
    """What is locked in, and what the extreme will add to it."""
    if not payoff.continuous:
        raise no_closed_form("a lookback that is watched on dates", "PRICE_FD or PRICE_MC")
    walk, direction, discount = setting.walk("a lookback"), payoff.direction, setting.discount
    spot = setting.market.spot
    (level,) = payoff.start(spot)
    sign = -direction if payoff.strike is None else direction
    if payoff.strike is not None:
        locked = max(direction * (level - payoff.strike), 0.0)
        level = level if locked else payoff.strike
        yield Term(discount * locked)
    yield from option_terms(discount, sign, setting.forward, level, walk.std_dev)
    yield from excess_terms(discount * spot, direction, walk, math.log(level / spot))
