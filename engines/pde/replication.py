"""Contracts as portfolios of those that one sweep can price. The identities hold in any model."""

import functools
import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from engines.errors import InputError
from engines.models.dynamics import Dynamics
from engines.numerics.arrays import floats
from engines.pde.extent import measure_extent
from engines.products.contract import Barrier, Contract, Payoff
from engines.products.payoffs import (
    Asian,
    Cash,
    Cliquet,
    ForwardReturn,
    ForwardStart,
    Lookback,
    Vanilla,
)
from engines.products.settlement import known_amount, remaining

_TOUCH_LEVELS = 24
# With one factor, and with two: a few seconds of work.
_MOST_FIXINGS = 1000, 60
_MOST_PERIODS = 60, 12


class Portfolio(NamedTuple):
    parts: list[tuple[float, Contract]]
    cash: float = 0.0  # paid at the expiry
    cash_now: float = 0.0


def replicate(contract: Contract, dynamics: Dynamics) -> Portfolio:
    contract = remaining(contract, dynamics.market.spot)
    if (amount := known_amount(contract)) is not None:
        return Portfolio([], cash=amount) if contract.expiry else Portfolio([], cash_now=amount)
    barrier = contract.barrier
    if barrier is None:
        return _by_payoff(contract.payoff, contract, dynamics)
    if not barrier.knock_in or contract.has_early_exercise:
        return Portfolio([(1.0, contract)])
    # In plus out is the plain option, and one of the two pays the rebate at the expiry.
    plain = replace(contract, barrier=None)
    out = replace(contract, barrier=replace(barrier, knock_in=False))
    return Portfolio([(1.0, plain), (-1.0, out)], cash=barrier.rebate)


def _needs_simulation(what: str) -> InputError:
    return InputError(f"{what} is not practical on a finite-difference grid. Use PRICE_MC.")


def _check_count(payoff: Payoff, what: str, limits: tuple[int, int], dynamics: Dynamics) -> None:
    most = limits[1] if dynamics.variance else limits[0]
    if len(payoff.fixings) > most:
        model = " under stochastic volatility" if dynamics.variance else ""
        raise _needs_simulation(f"{what} with over {most} dates{model}")


def _carried(dynamics: Dynamics, start: float, end: float) -> float:
    """What 1 paid at `end` is worth at `start`."""
    return float(dynamics.market.discount(end) / dynamics.market.discount(start))


@functools.singledispatch
def _by_payoff(payoff: Payoff, contract: Contract, dynamics: Dynamics) -> Portfolio:
    if payoff.fixings:
        raise _needs_simulation("this product")
    return Portfolio([(1.0, contract)])


@_by_payoff.register
def _forward_start(payoff: ForwardStart, contract: Contract, dynamics: Dynamics) -> Portfolio:
    if payoff.fixings:
        return Portfolio([(1.0, contract)])
    struck = Vanilla(payoff.sign, payoff.moneyness * dynamics.market.spot)
    return Portfolio([(1.0, replace(contract, payoff=struck))])


@_by_payoff.register
def _asian(payoff: Asian, contract: Contract, dynamics: Dynamics) -> Portfolio:
    """It is known on its last fixing."""
    if not payoff.fixings:
        spot = floats(dynamics.market.spot)
        return Portfolio([], float(payoff.value(spot, (floats(payoff.start(spot[0])),))[0]))
    _check_count(payoff, "an Asian", _MOST_FIXINGS, dynamics)
    known = payoff.fixings[-1]
    return Portfolio([(_carried(dynamics, known, contract.expiry), Contract(known, payoff))])


@_by_payoff.register
def _cliquet(payoff: Cliquet, contract: Contract, dynamics: Dynamics) -> Portfolio:
    """A bounded return is its floor and a call spread, so a sum of them is a sum of spreads."""
    if payoff.is_globally_bounded:
        raise _needs_simulation("a cliquet with a global floor or cap")
    _check_count(payoff, "a cliquet", _MOST_PERIODS, dynamics)
    floor, cap = payoff.least_return, payoff.local_cap
    parts, spot = [], payoff.start(dynamics.market.spot)[0]
    for start, end in pairwise((0.0, *payoff.dates)):
        for side, bound in (1.0, floor), (-1.0, cap):
            weight = side * _carried(dynamics, end, contract.expiry)
            if bound < math.inf and start > 0:
                parts.append((weight, Contract(end, ForwardReturn(1.0, 1.0 + bound, start))))
            elif bound < math.inf:
                parts.append((weight / spot, Contract(end, Vanilla(1.0, (1.0 + bound) * spot))))
    return Portfolio(parts, len(payoff.dates) * floor)


@_by_payoff.register
def _lookback(payoff: Lookback, contract: Contract, dynamics: Dynamics) -> Portfolio:
    """What the extreme gains beyond a level is the integral of one touches beyond that level."""
    market, expiry, direction = dynamics.market, contract.expiry, payoff.direction
    (extreme,) = payoff.start(market.spot)
    parts: list[tuple[float, Contract]] = []
    if payoff.strike is not None:
        cash = max(direction * (extreme - payoff.strike), 0.0)
        level = payoff.strike + direction * cash
    elif payoff.dates[-1] < expiry:
        raise _needs_simulation("a floating lookback whose last date is before its expiry")
    else:
        cash, level = direction * extreme, extreme
        parts.append((-direction, Contract(expiry, Vanilla(1.0, 0.0))))
    extent = measure_extent(dynamics, expiry)
    reach = extent.high if direction > 0 else -extent.low
    furthest = direction * np.log(market.forward(np.linspace(0, expiry, 9)) / level)
    distance = reach + float(furthest.max())
    if distance <= 0:
        return Portfolio(parts, cash)
    width = max(extent.std_dev, distance - reach) / (1.0 + extent.dispersion)
    points, weights = np.polynomial.legendre.leggauss(_TOUCH_LEVELS)
    half = 0.5 * math.asinh(distance / width)
    for angle, weight in zip(half * (points + 1), half * weights, strict=True):
        touched = level * math.exp(direction * width * math.sinh(angle))
        levels = ((math.inf, touched),)
        barrier = Barrier(
            lower=levels if direction < 0 else (),
            upper=levels if direction > 0 else (),
            rebate=1.0,
            dates=() if payoff.continuous else payoff.dates,
        )
        size = weight * width * math.cosh(angle) * touched
        parts.append((size, Contract(expiry, Cash(0.0), barrier)))
    return Portfolio(parts, cash)
