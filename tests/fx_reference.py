"""How far VOL_IMPLIED misses FX quotes, with QuantLib's strikes and prices and none of our own."""

import math
from typing import NamedTuple

import QuantLib as ql
from scipy.optimize import brentq

from xladdin.udfs import VOL_IMPLIED

_QUOTE = ql.DeltaVolQuote
QL_DELTAS = {
    "spot": _QUOTE.Spot,
    "forward": _QUOTE.Fwd,
    "spot_pa": _QUOTE.PaSpot,
    "forward_pa": _QUOTE.PaFwd,
}
QL_ATMS = {"dns": _QUOTE.AtmDeltaNeutral, "forward": _QUOTE.AtmFwd}
BF_TYPES = ("market", "smile")
CONVENTIONS = [(delta, atm, bf) for delta in QL_DELTAS for atm in QL_ATMS for bf in BF_TYPES]


class Misses(NamedTuple):
    """In bp of vol."""

    atm: float
    risk_reversal: float
    strangle: float


TARGETS = Misses(1.5, 3.0, 1.5)
REAL_QUOTES = {
    "EURUSD": ("market/eurusd_2008_fx.csv", 1.3465),
    "EURTRY": ("market/eurtry_2022_fx.csv", 19.3483),
}


def skewed_table(delta_type, atm_type, bf_type):
    """Made-up quotes like those of USDJPY, for a spot of 110."""
    names = "expiry atm rr25 bf25 rr10 bf10 delta_type atm_type bf_type forward discount"
    rows = [
        [0.02, 0.12, -0.01, 0.003, None, None],
        [0.25, 0.11, -0.018, 0.003, -0.034, 0.01],
        [1.0, 0.115, -0.03, 0.002, -0.058, 0.012],
        [3.0, 0.125, -0.04, 0.001, -0.08, 0.014],
    ]
    for row in rows:
        row += [delta_type, atm_type, bf_type]
        row += [110 * math.exp(-0.035 * row[0]), math.exp(-0.005 * row[0])]
    return [names.split(), *rows]


def worst_misses(spot, table):
    """Over the rows of a table that has its conventions and curves as columns."""
    header, *rows = table
    misses = [
        _row_misses(spot, table, dict(zip(header, row, strict=True)), delta)
        for row in rows
        for delta in (25, 10)
        if row[header.index(f"rr{delta}")] is not None
    ]
    return Misses(*(1e4 * max(map(abs, column)) for column in zip(*misses, strict=True)))


def _row_misses(spot, table, row, delta):
    expiry, forward, discount, atm = (row[key] for key in ("expiry", "forward", "discount", "atm"))
    if isinstance(expiry, str):
        expiry = float(expiry[:-1]) / {"M": 12, "Y": 1}[expiry[-1]]
    root, rr, bf = math.sqrt(expiry), row[f"rr{delta}"], row[f"bf{delta}"]

    def smile(strike):
        return VOL_IMPLIED(spot, table, strike, expiry)[1][1]

    def calculator(sign, vol):
        kind, foreign = QL_DELTAS[row["delta_type"]], forward * discount / spot
        return ql.BlackDeltaCalculator(sign, kind, spot, discount, foreign, vol * root)

    def strike_at(sign, vol):
        return calculator(sign, vol).strikeFromDelta(sign * delta / 100)

    def vol_at(sign):
        guess = atm + bf + sign * rr / 2
        return brentq(lambda vol: smile(strike_at(sign, vol)) - vol, 0.6 * guess, 1.3 * guess)

    put, call = vol_at(-1), vol_at(1)
    strangle = (call + put) / 2 - atm
    if row["bf_type"] == "market":
        strikes = {sign: strike_at(sign, atm + bf) for sign in (-1, 1)}

        def price(vol_of):
            return sum(ql.blackFormula(s, k, forward, vol_of(k) * root) for s, k in strikes.items())

        strangle = brentq(lambda vol: price(lambda _: vol) - price(smile), atm / 2, 3 * atm) - atm
    at_the_money = smile(calculator(1, atm).atmStrike(QL_ATMS[row["atm_type"]]))
    return at_the_money - atm, call - put - rr, strangle - bf
