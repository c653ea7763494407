"""Quotes as a list: expiry, strike, and a vol, a spread or a price."""

import numpy as np

from engines.errors import InputError
from engines.market.forwards import with_discounts, with_forwards
from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.numerics.arrays import SAME_TIME, FloatArray
from xladdin.tables.market import check_carry
from xladdin.tables.options import Options
from xladdin.tables.quote_rows import QuoteRows
from xladdin.tables.table import Table
from xladdin.tables.trade_fields import read_keyword
from xladdin.tables.vol_units import VOL_UNIT, percent_marks, scaled, vol_scale

_SAME_CURVE_VALUE = 1e-5  # relative: two rows of one expiry may be rounded differently


def read_quote_list(table: Table, market: Market, options: Options) -> tuple[Market, Quotes]:
    expiries = table.times()
    market = with_quoted_curves(table, market, expiries)
    units = table.heading("strike")
    strikes = table.numbers("strike", near=100.0 if units.relative_to else market.spot)
    table.require("strike", strikes > 0, "it must be positive")
    if not units.relative_to and percent_marks(table.cells("strike")).any():
        table.require(
            "strike",
            ~percent_marks(table.cells("strike")),
            "say in the header whether that is % of spot or % of forward",
        )
    rows = QuoteRows.plain(table.argument, np.add(table.positions, 1), expiries, strikes, strikes)
    if "weight" in table:
        rows.weights = np.nan_to_num(table.numbers("weight"), nan=1.0)
        table.require("weight", rows.weights >= 0, "it cannot be negative")
    has_vols = any(field in table for field in ("vol", "bid_vol", "ask_vol"))
    if has_vols:
        _fill_vols(rows, table, options)
    else:
        _fill_prices(rows, table, market)
    rows.drop_expired()
    rows.rescale_strikes(market, units.relative_to)
    if has_vols:
        rows.check_strikes(market, float(rows.vols.max()))
        rows.drop_in_the_money_twins(market)
    else:
        rows.check_strikes(market, 0.5)
        rows.convert_prices(market)
    return market, rows.quotes()


def read_signs(table: Table) -> FloatArray:
    signs = {"call": 1.0, "put": -1.0}
    return np.array(table.values("type", lambda cell: signs[read_keyword(cell, (*signs,))], 0.0))


def _fill_vols(rows: QuoteRows, table: Table, options: Options) -> None:
    fields = [field for field in ("vol", "bid_vol", "ask_vol") if field in table]
    typed = np.concatenate([table.numbers(field) for field in fields])
    marked = np.concatenate([percent_marks(table.cells(field)) for field in fields])
    says_percent = any(table.heading(field).percent for field in fields)
    scale = vol_scale(
        typed, marked, options.get(VOL_UNIT), says_percent, lambda i: table.place(i % len(table))
    )
    columns = dict(zip(fields, scaled(typed, marked, scale).reshape(len(fields), -1), strict=True))
    for field, column in columns.items():
        table.require(field, ~(column < 0), "a vol cannot be negative")
    vols, bids, asks = (columns.get(field, rows.bids) for field in ("vol", "bid_vol", "ask_vol"))
    if len(fields) > 1:
        table.require("bid_vol", ~(bids > asks) | (asks == 0), "that is above ask_vol. Swap them")
        has_spread = (bids >= 0) & (asks > 0)
        rows.bids, rows.asks = (np.where(has_spread, side, np.nan) for side in (bids, asks))
        vols = np.where(vols > 0, vols, np.where(bids > 0, 0.5 * (rows.bids + rows.asks), np.nan))
    rows.vols = vols
    if "type" in table:
        words = {cell: str(cell)[:1].lower() for cell in set(table.cells("type"))}
        rows.signs = np.array(
            [{"c": 1.0, "p": -1.0}.get(words[c], 0.0) for c in table.cells("type")]
        )
    rows.drop(~(vols > 0), "there is no vol, nor both a bid_vol and an ask_vol above 0")


def _fill_prices(rows: QuoteRows, table: Table, market: Market) -> None:
    """One `price` with its `type`, or a column for each of `call` and `put`."""
    near = 0.05 * market.spot
    if "price" in table:
        if "type" not in table:
            raise InputError(f"{table.argument}: prices need a column `type`, with call or put.")
        rows.vols, rows.signs = table.numbers("price", near), read_signs(table)
        table.require("type", (rows.signs != 0) | np.isnan(rows.vols), "it must be call or put")
        table.require("price", ~(rows.vols < 0), "a price cannot be negative")
        rows.drop(np.isnan(rows.vols), "there is no price")
        return
    prices = np.column_stack([table.numbers(side, near) for side in ("call", "put")])
    for side, column in zip(("call", "put"), prices.T, strict=True):
        table.require(side, ~(column < 0), "a price cannot be negative")
    if np.isnan(prices).all():
        raise InputError(f"{table.argument}: there are no prices.")
    index, is_put = np.nonzero(~np.isnan(prices))
    rows.take(index)
    rows.vols, rows.signs = prices[index, is_put], 1.0 - 2.0 * is_put


def with_quoted_curves(table: Table, market: Market, expiries: FloatArray) -> Market:
    """Columns `forward` and `discount` replace the market's curves. Its dividends stay."""
    times, discounts = _curve_column(table, "discount", expiries, 1.0)
    if times.size:
        market = with_discounts(market, times, discounts)
    times, forwards = _curve_column(table, "forward", expiries, market.spot)
    return with_forwards(market, times, forwards) if times.size else market


def _curve_column(
    table: Table, field: str, expiries: FloatArray, today_value: float
) -> tuple[FloatArray, FloatArray]:
    if field not in table:
        return np.empty(0), np.empty(0)
    values = table.numbers(field, near=today_value)
    table.require(field, ~(values <= 0), "it must be positive")
    given = np.flatnonzero((values > 0) & (expiries > SAME_TIME))
    times, first, groups = np.unique(expiries[given], return_index=True, return_inverse=True)
    pillars = given[first]
    agrees = np.ones(len(table), dtype=bool)
    agrees[given] = np.abs(values[given] / values[pillars][groups] - 1) <= _SAME_CURVE_VALUE
    table.require(field, agrees, f"an earlier row has another {field} for that expiry")
    for index, time, value in zip(pillars, times.tolist(), values[pillars].tolist(), strict=True):
        if abs(value / today_value - 1) > 0.2:
            check_carry(f"{table.place(index)} {field}", value, today_value, time)
    return times, values[pillars]
