"""VOL_FROM_PRICE."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from engines.errors import InputError, NoSolution, VolsheetError
from engines.market.black import implied_std_dev
from engines.market.market import Market
from engines.market.price_quotes import price_tick
from engines.numerics.arrays import floats
from engines.products.payoffs import Vanilla
from xladdin.tables.market import read_market
from xladdin.tables.options import read_options
from xladdin.tables.results import OUTPUTS, table_result
from xladdin.tables.trades import Trade, read_trades
from xladdin.udfs.registry import formula


@formula(
    options=(OUTPUTS,),
    arguments={"trades": "European vanillas, as for PRICE_FD, each with its price."},
)
def VOL_FROM_PRICE(market: Any, trades: Any, options: Any = None) -> Any:
    """The Black implied vol of each European call or put, from its price.

    The price is that of the whole trade, as the pricers give it: times `notional`. A price at its
    lower bound, to the digits that are typed, has a vol of 0. One outside its bounds fails its
    row, and the status names the bound.
    """
    settings, curves = read_options(options, (OUTPUTS,)), read_market(market)
    book = [_european(trade) for trade in read_trades(trades, curves, needs_price=True)]
    vols = iter(_implied_vols(curves, [trade for trade in book if isinstance(trade, Trade)]))
    rows = [next(vols) if isinstance(trade, Trade) else trade for trade in book]
    return table_result(("vol", "status"), rows, settings)


def _european(trade: Trade | VolsheetError) -> Trade | VolsheetError:
    if isinstance(trade, VolsheetError):
        return trade
    contract = trade.contract
    if type(contract.payoff) is not Vanilla or contract.barrier or contract.has_early_exercise:
        return InputError(f"{trade.place} only a European vanilla has a Black implied vol.")
    if not trade.notional:
        return InputError(f"{trade.place} notional is 0, so the price says nothing of the vol.")
    return trade


def _implied_vols(market: Market, trades: Sequence[Any]) -> list[Any]:
    terms = [
        (t.contract.payoff.sign, t.contract.payoff.strike, t.contract.expiry, t.price / t.notional)
        for t in trades
    ]
    signs, strikes, expiries, prices = np.reshape(terms, (-1, 4)).T
    with np.errstate(all="ignore"):
        forwards, discounts = market.forward(expiries), market.discount(expiries)
        vols = implied_std_dev(signs, forwards, strikes, prices / discounts) / np.sqrt(expiries)
        lowers = discounts * np.maximum(signs * (forwards - strikes), 0.0)
        uppers = discounts * np.where(signs > 0, forwards, strikes)
    rows = []
    for trade, vol, lower, upper in zip(
        trades, vols.tolist(), lowers.tolist(), uppers.tolist(), strict=True
    ):
        gap = abs(trade.price - lower * trade.notional)
        if vol == 0 or (lower and gap <= 0.005 and gap <= 0.5 * price_tick(floats(trade.price))):
            rows.append([0.0])
        else:
            rows.append([vol] if vol > 0 else _out_of_bounds(trade, lower, upper))
    return rows


def _out_of_bounds(trade: Any, lower: float, upper: float) -> Any:
    price = trade.price / trade.notional
    side, bound = ("below its lower", lower) if price < lower else ("not below its upper", upper)
    close = min(0.1 * abs(price - bound), 1e-3 * bound)
    digits = next(
        (count for count in range(2, 12) if abs(round(bound, count) - bound) <= close), 12
    )
    return NoSolution(
        f"{trade.place} the price {price:.10g}{' per unit' * (trade.notional != 1)} is {side} bound"
        f" {bound:.{digits}f}, so no vol gives it. Check the price, the spot and the rates."
    )
