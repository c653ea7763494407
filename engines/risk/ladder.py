"""What a scenario of spot and vol does to the market, the vols and the trades.

A vol shift is added to every implied vol. Under a spot shift the vols stay with their strikes
(sticky strike) or with their K / F (sticky moneyness). Curves and dividends stay as they are.
"""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engines.errors import InputError
from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.models.variance import VarianceProcess
from engines.numerics.arrays import SAME_TIME, FloatArray, floats
from engines.products.contract import Contract, Payoff
from engines.products.payoffs import Asian, Cash, Cliquet, ForwardStart, Lookback, Vanilla
from engines.surfaces.surface import Surface

# Where a surface is sampled, in at-the-money standard deviations. The wings count for less.
_SAMPLED = 1.6 * np.sinh(np.linspace(-1.6, 1.6, 23))
_SAMPLE_WEIGHTS = np.where(np.abs(_SAMPLED) > 2.5, 0.2, 1.0)
# Of one sampled expiry to the one before.
_LEAST_RATIO, _MOST_RATIO = 1.1, 1.5


class Scenario(NamedTuple):
    spot_shift: float  # relative
    vol_shift: float  # absolute
    sticky_strike: bool

    def market(self, today: Market) -> Market:
        return replace(today, spot=today.spot * (1.0 + self.spot_shift))

    def strike_factors(self, today: Market, expiries: FloatArray) -> FloatArray:
        """What the strike that has a given vol is multiplied by."""
        if self.sticky_strike:
            return np.ones(expiries.shape)
        return self.market(today).forward(expiries) / today.forward(expiries)

    def vols(self, vols: FloatArray) -> FloatArray:
        if (lowest := vols.min()) + self.vol_shift <= 0:
            raise InputError(
                f"the lowest vol, {lowest:.2%}, would not stay positive. Use a smaller vol shift."
            )
        return vols + self.vol_shift

    def quotes(self, today: Market, quotes: Quotes) -> Quotes:
        """A price that rounds to its intrinsic value has no vol to shift, and is left out."""
        kept = ~np.isnan(quotes.vols)
        expiries = quotes.expiries[kept]
        return Quotes(
            expiries,
            quotes.strikes[kept] * self.strike_factors(today, expiries),
            self.vols(quotes.vols[kept]),
            quotes.weights[kept],
            np.maximum(quotes.bid_vols[kept] + self.vol_shift, 0.0),
            quotes.ask_vols[kept] + self.vol_shift,
            quotes.roundings[kept],
        )

    def sampled_quotes(self, surface: Surface, needed: FloatArray) -> Quotes:
        """The shifted vols of a surface that has no strike quotes, around the shifted forward.

        Shifting its own parameters would not do: SABR and delta quotes carry the smile along with
        the spot, and a local vol grid carries it the other way. `needed` are the trades' expiries.
        """
        market, columns = self.market(surface.market), []
        times = _sample_times(surface.pillars, needed)
        for time, factor in zip(times, self.strike_factors(surface.market, times), strict=True):
            (money,) = self.vols(surface.implied_vol(floats(market.forward(time) / factor), time))
            strikes = market.spot_level(np.exp(money * math.sqrt(time) * _SAMPLED), time)
            vols = surface.implied_vol(strikes / factor, time)
            known = vols > 0  # else under the dividend floor
            column = np.array([np.full(vols.size, time), strikes, vols, _SAMPLE_WEIGHTS])
            columns.append(column[:, known])
        expiries, strikes, vols, weights = np.hstack(columns)
        return replace(
            Quotes.from_vols(expiries, strikes, self.vols(vols)), weights=floats(weights)
        )

    def variance(self, process: VarianceProcess) -> VarianceProcess:
        """A model with no surface: the shift is added to today's vol and to the long-run vols."""
        if not self.vol_shift:
            return process
        levels = floats([process.v0, *(period.theta for period in process.periods)])
        v0, *thetas = (self.vols(np.sqrt(levels)) ** 2).tolist()
        periods = (
            p._replace(theta=theta) for p, theta in zip(process.periods, thetas, strict=True)
        )
        return replace(process, v0=v0, periods=tuple(periods))


def _sample_times(pillars: FloatArray, expiries: FloatArray) -> FloatArray:
    """The expiries and the pillars before them, thinned where dense, filled in where sparse."""
    wanted = np.union1d(expiries, pillars[(pillars > SAME_TIME) & (pillars < expiries.max())])
    times = [float(wanted[-1])]
    for time in [*wanted[::-1], wanted[0] / _MOST_RATIO**2]:
        if _LEAST_RATIO * time <= times[-1]:
            count = math.ceil(math.log(times[-1] / time, _MOST_RATIO) - 1e-6)
            times += np.geomspace(times[-1], time, count + 1)[1:].tolist()
    return floats(times[::-1])


def as_booked(contract: Contract, spot: float) -> Contract:
    """With its fixings of today made at `spot`, so that a spot shift does not strike it anew."""
    return replace(contract, payoff=_fixed(contract.payoff, spot))


@functools.singledispatch
def _fixed(payoff: Payoff, spot: float) -> Payoff:
    return payoff


@_fixed.register
def _(payoff: ForwardStart, spot: float) -> Payoff:
    return payoff if payoff.fixings else Vanilla(payoff.sign, payoff.moneyness * spot)


@_fixed.register
def _(payoff: Lookback, spot: float) -> Payoff:
    return replace(payoff, extreme_so_far=payoff.start(spot)[0])


@_fixed.register
def _(payoff: Cliquet, spot: float) -> Payoff:
    return replace(payoff, first_fixing=payoff.start(spot)[0])


@_fixed.register
def _(payoff: Asian, spot: float) -> Payoff:
    (average,) = payoff.start(spot)
    if not payoff.fixings:
        return Cash(float(payoff.value(floats(spot), (floats(average),))[0]))
    if payoff.fixings == payoff.dates:
        return payoff
    return replace(
        payoff, dates=payoff.fixings, average_so_far=average, fixings_so_far=payoff.fixed_count
    )
