"""Quotes on their way in from a list, a grid or a chain: checked, thinned and noted."""

from dataclasses import dataclass, field

import numpy as np

from engines.errors import InputError
from engines.market.market import Market
from engines.market.price_quotes import price_tick, vols_from_prices
from engines.market.quotes import Quotes
from engines.numerics.arrays import SAME_TIME, BoolArray, FloatArray, IntArray
from xladdin.tables.table import listed_rows

MAX_QUOTES = 200_000
_COLUMNS = ("rows", "expiries", "strikes", "vols", "weights", "bids", "asks", "signs", "roundings")


@dataclass
class QuoteRows:
    argument: str
    rows: IntArray  # in the range, from 1
    expiries: FloatArray
    strikes: FloatArray
    vols: FloatArray  # or prices, until `convert_prices`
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
        return f"{self.argument}, row {self.rows[index]}:"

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

    def drop_expired(self) -> None:
        self.drop(self.expiries <= SAME_TIME, "expired, as the expiry is not after today")

    def rescale_strikes(self, market: Market, relative_to: str | None) -> None:
        """From % of the spot or the forward, typed as 95 or as 0.95."""
        if relative_to:
            base = market.spot if relative_to == "spot" else market.forward(self.expiries)
            self.strikes = self.strikes * base / (100 if np.median(self.strikes) > 10 else 1)

    def check_strikes(self, market: Market, typical_vol: float) -> None:
        """Refuses strikes that are all far from the forward, and one that is far from the rest."""
        forwards = market.forward(self.expiries)
        distances = np.abs(np.log(self.strikes) - np.log(forwards))
        if distances.max() < 1 and distances.min() < 0.2:
            return
        std_devs = distances / (typical_vol * np.sqrt(self.expiries))
        index, farthest = int(distances.argmin()), int(distances.argmax())
        nearest = distances[index]
        if not ((nearest > 1.1 and std_devs.min() > 2) or (nearest > 0.2 and std_devs.min() > 6)):
            others = distances[self.strikes != self.strikes[farthest]]
            is_alone = distances[farthest] > others.max(initial=0.0) + 2.3
            if not (distances[farthest] > 30 or (is_alone and std_devs[farthest] > 10)):
                return
            index = farthest
        strike, forward = self.strikes[index], forwards[index]
        raise InputError(
            f"{self.place(index)} strike {strike:g} is {100 * strike / forward:.3g}% of the forward"
            f" {forward:g}. If strikes are in % of spot, say so in the header; else check the spot."
        )

    def convert_prices(self, market: Market) -> None:
        prices = self.vols
        self.drop_in_the_money_twins(market)
        tick, prices = price_tick(prices), self.vols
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

    def drop_in_the_money_twins(self, market: Market) -> None:
        if not (self.signs > 0).any() or not (self.signs < 0).any():
            return
        sides = np.where(self.strikes >= market.forward(self.expiries), 1.0, -1.0)
        points = self.expiries + 1j * self.strikes
        twins = (self.signs == -sides) & np.isin(points, points[self.signs == sides])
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
