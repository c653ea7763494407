"""Quotes on their way in from a list, a grid or a chain: checked, thinned and noted."""

from dataclasses import dataclass, field

import numpy as np

from engines.errors import InputError
from engines.market.market import Market
from engines.market.price_quotes import price_tick, vols_from_prices
from engines.market.quotes import Quotes
from engines.numerics.arrays import SAME_TIME, BoolArray, FloatArray, IntArray
from xladdin.tables.cells import place
from xladdin.tables.table import listed_rows

MAX_QUOTES = 200_000
_COLUMNS = ("rows", "expiries", "strikes", "vols", "weights", "bids", "asks", "signs", "roundings")
# Distances from the forward, in the log of the strike.
_NEAR, _FAR, _TENFOLD, _ABSURD = 0.2, 1.1, 2.3, 30.0


@dataclass
class QuoteRows:
    argument: str
    rows: IntArray  # in the range, from 1
    expiries: FloatArray
    strikes: FloatArray
    vols: FloatArray  # or prices, until `finish`
    weights: FloatArray
    bids: FloatArray
    asks: FloatArray
    signs: FloatArray  # +1 for a call, -1 for a put, 0 if not said
    roundings: FloatArray
    notes: list[str] = field(default_factory=list)

    @classmethod
    def plain(
        cls,
        argument: str,
        rows: IntArray,
        expiries: FloatArray,
        strikes: FloatArray,
        vols: FloatArray,
    ) -> "QuoteRows":
        ones, unknown, zeros = np.ones(rows.size), np.full(rows.size, np.nan), np.zeros(rows.size)
        return cls(argument, rows, expiries, strikes, vols, ones, unknown, unknown, zeros, zeros)

    def place(self, index: int | np.integer) -> str:
        return place(self.argument, self.rows[index])

    def drop(self, unwanted: BoolArray, reason: str) -> None:
        if not unwanted.any():
            return
        if unwanted.all():
            raise InputError(f"{self.place(0)} no quote is left: {reason}.")
        count, rows = int(unwanted.sum()), listed_rows(self.rows[unwanted].tolist())
        self.notes.append(f"dropped {count} quote{'s' * (count > 1)} ({rows}): {reason}")
        self.take(np.flatnonzero(~unwanted))

    def take(self, indices: IntArray) -> None:
        for name in _COLUMNS:
            setattr(self, name, getattr(self, name)[indices])

    def finish(self, market: Market, relative_to: str | None, are_prices: bool) -> Quotes:
        """From the strikes and the vols or prices of a list or a grid, as they were typed."""
        self.drop_expired()
        self.rescale_strikes(market, relative_to)
        self.check_strikes(market, 0.5 if are_prices else float(self.vols.max()))
        tick = price_tick(self.vols) if are_prices else None
        self._drop_in_the_money_twins(market)
        if tick is not None:
            self._convert_prices(market, tick)
        return self.quotes()

    def drop_expired(self) -> None:
        self.drop(self.expiries <= SAME_TIME, "expired, as the expiry is not after today")

    def rescale_strikes(self, market: Market, relative_to: str | None) -> None:
        """From % of the spot or the forward, typed as 95 or as 0.95."""
        if relative_to:
            base = market.spot if relative_to == "spot" else market.forward(self.expiries)
            self.strikes = self.strikes * base / (100 if np.median(self.strikes) > 10 else 1)

    def check_strikes(self, market: Market, typical_vol: float) -> None:
        """Refuses strikes that are all far from the forward, or that lie far from the others."""
        forwards = market.forward(self.expiries)
        distances = np.abs(np.log(self.strikes) - np.log(forwards))
        if distances.max() < 1 and distances.min() < _NEAR:
            return
        index = _misplaced(distances, distances / (typical_vol * np.sqrt(self.expiries)))
        if index is not None:
            strike, forward = self.strikes[index], forwards[index]
            raise InputError(
                f"{self.place(index)} strike {strike:g} is {100 * strike / forward:.3g}% of the"
                f" forward {forward:g}. If strikes are in % of spot, say so in the header; else"
                " check the spot."
            )

    def _convert_prices(self, market: Market, tick: float) -> None:
        prices = self.vols
        found = vols_from_prices(market, self.signs, self.expiries, self.strikes, prices, tick)
        self.vols, self.roundings = found.vols, found.roundings
        outside = found.too_low | found.too_high
        if 3 * outside.sum() > outside.size:
            index = int(outside.argmax())
            bound = "below its intrinsic value" if found.too_low[index] else "above its upper bound"
            raise InputError(
                f"{self.place(index)} the price {prices[index]:g} at strike"
                f" {self.strikes[index]:g} is {bound}, and {outside.sum()} of the {outside.size}"
                " prices are out of bounds. Check the spot, the rates, and call against put."
            )
        self.drop(outside, "the price is below its intrinsic value or above its upper bound")
        if np.isnan(self.vols).all():
            raise InputError(f"{self.argument}: no price has any time value, so none gives a vol.")
        self.drop(np.isnan(self.vols) & (self.roundings == 0), "the price has no time value")

    def in_the_money(self, market: Market) -> BoolArray:
        return self.signs == np.where(self.strikes >= market.forward(self.expiries), -1.0, 1.0)

    def _drop_in_the_money_twins(self, market: Market) -> None:
        if not (self.signs > 0).any() or not (self.signs < 0).any():
            return
        inside, points = self.in_the_money(market), self.expiries + 1j * self.strikes
        twins = inside & np.isin(points, points[~inside & (self.signs != 0)])
        self.drop(twins, "in the money, and the other side is quoted")

    def _drop_repeats(self) -> None:
        points = self.expiries + 1j * self.strikes
        ordered = np.sort(points)
        if (ordered[1:] != ordered[:-1]).all():
            return
        values = np.nan_to_num([self.expiries, self.strikes, self.vols, self.bids, self.asks])
        repeats = np.ones(points.size, dtype=bool)
        repeats[np.unique(values, axis=1, return_index=True)[1]] = False
        self.drop(repeats, "it repeats an earlier one")
        _, groups, counts = np.unique(points[~repeats], return_inverse=True, return_counts=True)
        if (counts > 1).any():
            rows = listed_rows(self.rows[counts[groups] > 1].tolist())
            self.notes.append(f"{rows}: different quotes share an expiry and strike; all are kept")

    def quotes(self) -> Quotes:
        self._drop_repeats()
        if not self.weights.any():
            raise InputError(f"{self.argument}: every weight is 0. Give some quote a weight.")
        columns = self.vols, self.weights, self.bids, self.asks, self.roundings
        return Quotes(self.expiries, self.strikes, *columns, tuple(self.notes))


def _misplaced(distances: FloatArray, std_devs: FloatArray) -> int | None:
    """The strike that best shows a wrong unit or a wrong spot, if there is one."""
    order = np.argsort(distances)
    nearest, farthest = int(order[0]), int(order[-1])
    if distances[nearest] > _NEAR and std_devs.min() > (2 if distances[nearest] > _FAR else 6):
        return nearest
    if distances[farthest] > _ABSURD:
        return farthest
    strays = order[(np.diff(distances[order], prepend=0.0) > _TENFOLD) & (std_devs[order] > 10)]
    return int(strays[0]) if strays.size else None
