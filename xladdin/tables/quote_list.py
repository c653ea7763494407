"""Quotes as a list: expiry, strike, and a vol, a spread or a price."""

import numpy as np

from engines.errors import InputError
from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.numerics.arrays import FloatArray
from xladdin.tables.keywords import choice_of, read_choice
from xladdin.tables.options import Options
from xladdin.tables.quote_rows import QuoteRows
from xladdin.tables.quoted_curves import with_quoted_curves
from xladdin.tables.table import Table
from xladdin.tables.vol_units import VOL_UNIT, percent_marks, scaled, vol_scale

_VOL_FIELDS = ("vol", "bid_vol", "ask_vol")
_TYPES = ("call", "put")
_SIGNS = {"call": 1.0, "put": -1.0}


def read_quote_list(table: Table, market: Market, options: Options) -> tuple[Market, Quotes]:
    expiries = table.expiries()
    market = with_quoted_curves(table, market, expiries)
    strikes = _strikes(table, market)
    rows = QuoteRows.plain(table.argument, np.add(table.positions, 1), expiries, strikes, strikes)
    if "weight" in table:
        rows.weights = np.nan_to_num(table.numbers("weight"), nan=1.0)
        table.require("weight", rows.weights >= 0, "it cannot be negative")
    has_vols = any(field in table for field in _VOL_FIELDS)
    if has_vols:
        _fill_vols(rows, table, options)
    else:
        _fill_prices(rows, table, market)
    return market, rows.finish(market, table.heading("strike").relative_to, not has_vols)


def _strikes(table: Table, market: Market) -> FloatArray:
    units = table.heading("strike")
    strikes = table.numbers("strike", near=100.0 if units.relative_to else market.spot)
    table.require("strike", strikes > 0, "it must be positive")
    if not units.relative_to:
        is_relative = units.percent or units.words == "moneyness"
        rule = "say in the header whether that is % of spot or % of forward"
        table.require("strike", ~(percent_marks(table.cells("strike")) | is_relative), rule)
    return strikes


def read_signs(table: Table) -> FloatArray:
    """+1 for a call, -1 for a put, 0 where `type` is empty."""
    return np.array(table.values("type", lambda cell: _SIGNS[read_choice(cell, _TYPES)], 0.0))


def _fill_vols(rows: QuoteRows, table: Table, options: Options) -> None:
    fields = [field for field in _VOL_FIELDS if field in table]
    typed = np.concatenate([table.numbers(field) for field in fields])
    marked = np.concatenate([percent_marks(table.cells(field)) for field in fields])
    says_points = any(table.heading(field).in_points for field in fields)
    scale = vol_scale(
        typed, marked, options.get(VOL_UNIT), says_points, lambda i: table.place(i % len(table))
    )
    columns = dict(zip(fields, scaled(typed, marked, scale).reshape(len(fields), -1), strict=True))
    for field, column in columns.items():
        table.require(field, ~(column < 0), "a vol cannot be negative")
    vols, bids, asks = (columns.get(field, rows.bids) for field in _VOL_FIELDS)
    if len(fields) > 1:
        table.require("bid_vol", ~(bids > asks) | (asks == 0), "that is above ask_vol. Swap them")
        has_spread = (bids >= 0) & (asks > 0)
        rows.bids, rows.asks = (np.where(has_spread, side, np.nan) for side in (bids, asks))
        vols = np.where(vols > 0, vols, np.where(bids > 0, 0.5 * (rows.bids + rows.asks), np.nan))
    rows.vols = vols
    if "type" in table:
        # A vol needs no type, so the column may hold anything else too.
        types = table.values("type", lambda cell: choice_of(cell, _TYPES))
        rows.signs = np.array([_SIGNS.get(name, 0.0) for name in types])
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
    prices = np.column_stack([table.numbers(side, near) for side in _TYPES])
    for side, column in zip(_TYPES, prices.T, strict=True):
        table.require(side, ~(column < 0), "a price cannot be negative")
    if np.isnan(prices).all():
        raise InputError(f"{table.argument}: there are no prices.")
    index, is_put = np.nonzero(~np.isnan(prices))
    rows.take(index)
    rows.vols, rows.signs = prices[index, is_put], 1.0 - 2.0 * is_put
