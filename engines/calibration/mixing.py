"""The mixing with which a stochastic-local volatility model meets quoted exotics.

Each trial recalibrates the leverage. Prices are smooth in the mixing, though not always monotone,
so the trials are interpolated over the whole range, and the next goes where that fits best.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engines.errors import InputError, NoSolution, VolsheetError
from engines.models.dynamics import SlvModel
from engines.models.variance import VarianceProcess
from engines.numerics.arrays import SAME_TIME, FloatArray, floats
from engines.numerics.lagrange import lagrange_weights
from engines.numerics.threads import map_threads
from engines.pde.jobs import is_european
from engines.pde.pricer import price_contracts
from engines.pde.settings import FdSettings
from engines.products.contract import Contract

_SPACING = 1e-4  # of the candidate mixings
_SETTLED = 2e-3  # this near a trial, the interpolation is as good as another
_MOST_TRIALS = 12
# As shares of the payout or the spot: what the pricer cannot tell apart, and a wide spread.
_PRICING_ERROR = 1e-4
_GROSS_ERROR = 1e-2


class ExoticQuote(NamedTuple):
    name: str  # for messages
    contract: Contract
    price: float
    notional: float = 1.0


class MixingFit(NamedTuple):
    process: VarianceProcess
    price_error: float  # the largest, in size
    notes: tuple[str, ...]


class _Trial(NamedTuple):
    prices: FloatArray
    notes: tuple[str, ...]


def fit_mixing(
    build: Callable[[VarianceProcess], SlvModel],
    process: VarianceProcess,
    quotes: Sequence[ExoticQuote],
    ends: Sequence[float],
    highest: float,
    settings: FdSettings,
) -> MixingFit:
    """One mixing up to each of the increasing `ends`, fitted in turn to the quotes that expire in
    that period. A period with none shares the mixing of the next, and the last holds for ever."""
    for quote in quotes:
        if is_european(quote.contract):
            raise InputError(
                f"{quote.name}: the leverage gives a European option the same price at every"
                " mixing. Quote a touch or a barrier."
            )
    if process.mixing_rho:
        highest = min(highest, 1 / max(1e-9, *(abs(period.rho) for period in process.periods)))
    places = np.searchsorted(ends[:-1], [quote.contract.expiry - SAME_TIME for quote in quotes])
    spot = build(process).surface.market.spot
    fitted, start, error, notes = process, 0.0, 0.0, list[str]()
    for place in np.unique(places).tolist():
        group = [quote for quote, at in zip(quotes, places, strict=True) if at == place]
        price = functools.partial(_price, build, fitted, start, group, settings)
        search = _Search(price, group, spot, highest)
        best, group_notes = search.solve(process.period(group[0].contract.expiry).mixing)
        fitted = _with_mixing(fitted, start, float(search.mixings[best]))
        start, notes = ends[place], notes + group_notes
        error = max(error, float(np.abs(search.curves()[best] - search.targets).max()))
    return MixingFit(fitted, error, tuple(dict.fromkeys(notes)))


def _with_mixing(process: VarianceProcess, start: float, mixing: float) -> VarianceProcess:
    """The process with `mixing` from `start` on."""
    last = process.periods[-1]
    periods = [*process.periods[:-1], last._replace(until=math.inf)]
    if start and all(abs(start - jump) > SAME_TIME for jump in process.jumps):
        at = next(k for k, period in enumerate(periods) if period.until > start)
        periods.insert(at, periods[at]._replace(until=start))
    if last.until > start + SAME_TIME:
        periods[-1] = last
    mixed = (p._replace(mixing=mixing) if p.until > start + SAME_TIME else p for p in periods)
    return replace(process, periods=tuple(mixed))


def _price(
    build: Callable[[VarianceProcess], SlvModel],
    process: VarianceProcess,
    start: float,
    quotes: Sequence[ExoticQuote],
    settings: FdSettings,
    mixing: float,
) -> _Trial:
    model = build(_with_mixing(process, start, mixing))
    contracts = [quote.contract for quote in quotes]
    results = price_contracts(model, model.surface.market, contracts, settings)
    prices, notes = [], list[str]()
    for quote, result in zip(quotes, results, strict=True):
        if isinstance(result, VolsheetError):
            raise type(result)(f"{quote.name}: {result}")
        prices.append(quote.notional * result.price)
        notes += result.notes
    return _Trial(floats(prices), tuple(notes))


class _Search:
    """For one mixing. Errors count as shares of the payout, or for an option of the spot."""

    def __init__(
        self,
        price: Callable[[float], _Trial],
        quotes: Sequence[ExoticQuote],
        spot: float,
        highest: float,
    ) -> None:
        self.price, self.quotes = price, quotes
        self.targets = floats([quote.price for quote in quotes])
        pay_one = [quote.contract.payoff.is_relative for quote in quotes]
        self.sizes = np.abs([quote.notional for quote in quotes]) * np.where(pay_one, 1.0, spot)
        self.mixings = np.round(_SPACING * np.arange(int(highest / _SPACING + 1e-6) + 1), 4)
        self.trials: dict[float, _Trial] = {}

    def solve(self, preferred: float) -> tuple[int, list[str]]:
        """The place of the best of `mixings`, and notes."""
        top = float(self.mixings[-1])
        self._try([top, 0.5 * top, 0.0])
        while True:
            candidates = self._candidates()
            best = min(candidates, key=lambda k: abs(self.mixings[k] - preferred))
            wanted = [float(self.mixings[best])]
            if self._misses()[best].max() > _PRICING_ERROR:  # a better fit may lie between trials
                wanted += [0.25 * top, 0.75 * top]
            if len(self.trials) >= _MOST_TRIALS or not self._try(wanted):
                break
        notes = self._check_reach()
        others = [m for m in self.mixings[candidates] if abs(m - self.mixings[best]) > 0.02]
        if others:
            notes.append(f"a mixing of about {others[0]:.2f} fits as well")
        nearest = min(self.trials, key=lambda mixing: abs(mixing - self.mixings[best]))
        return best, [*notes, *self.trials[nearest].notes]

    def curves(self) -> FloatArray:
        """The prices at every mixing, by cubics through the nearest trials."""
        tried = sorted(self.trials)
        prices = floats([self.trials[mixing].prices for mixing in tried])
        starts, weights = lagrange_weights(floats(tried), self.mixings, 4)
        terms = [weights[0, :, k, None] * prices[starts + k] for k in range(weights.shape[2])]
        return np.sum(terms, axis=0)

    def _try(self, mixings: Sequence[float]) -> bool:
        """Price at those mixings that are new. Returns whether any was."""
        new: list[float] = []
        for mixing in mixings:
            if all(abs(mixing - tried) > _SETTLED for tried in (*self.trials, *new)):
                new.append(mixing)
        self.trials.update(zip(new, map_threads(self.price, new), strict=True))
        return bool(new)

    def _misses(self) -> FloatArray:
        return np.abs(self.curves() - self.targets) / self.sizes

    def _candidates(self) -> list[int]:
        """The local minima of the error that are as good as the lowest."""
        errors = np.sqrt((self._misses() ** 2).mean(axis=1))
        around = np.pad(errors, 1, constant_values=np.inf)
        lowest = (errors < around[:-2]) & (errors <= around[2:])
        return np.flatnonzero(lowest & (errors < errors.min() + 0.1 * _PRICING_ERROR)).tolist()

    def _check_reach(self) -> list[str]:
        """Notes on quotes a little out of reach. Raises where no mixing can be told from them."""
        curves = self.curves()
        lows, highs = curves.min(axis=0), curves.max(axis=0)
        beyond = np.maximum(lows - self.targets, self.targets - highs) / self.sizes
        messages = {
            k: f"{self.quotes[k].name}: the price {self.targets[k]:.6g} is out of reach. Mixings"
            f" from 0 to {self.mixings[-1]:g} give a range of {lows[k]:.6g} to {highs[k]:.6g}"
            for k in np.flatnonzero(beyond > _PRICING_ERROR).tolist()
        }
        if len(messages) == beyond.size or beyond.max() > _GROSS_ERROR:
            raise NoSolution(
                f"{messages[int(beyond.argmax())]}. Check the price, or raise sigma or max_mixing."
            )
        if ((highs - lows) / self.sizes).max() < 0.2 * _PRICING_ERROR:
            raise NoSolution(
                f"{self.quotes[0].name}: the price is {highs[0]:.6g} at every mixing. Quote a"
                " trade whose barriers are nearer the spot, and check that sigma is not 0."
            )
        return list(messages.values())
