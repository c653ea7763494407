"""Option chains as Cboe and Yahoo give them."""

from typing import Any

import numpy as np

from engines.errors import InputError, VolsheetError
from engines.market.chain import Chain, chain_vols, parity_market
from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.numerics.arrays import SAME_TIME, FloatArray
from xladdin.tables.cells import as_rows, is_omitted
from xladdin.tables.chain_text import Symbol, are_american, symbol_of, title_date, title_spot
from xladdin.tables.containers import Row, Rows
from xladdin.tables.dates import iso_date, serial_of
from xladdin.tables.headers import field_positions
from xladdin.tables.market import market_of
from xladdin.tables.market_layout import Entry, market_entries
from xladdin.tables.option import Option
from xladdin.tables.options import Options
from xladdin.tables.quote_list import read_signs
from xladdin.tables.quote_rows import MAX_QUOTES, QuoteRows
from xladdin.tables.spelling import placed
from xladdin.tables.table import Table
from xladdin.tables.words import vocabulary

CHAIN_EXERCISE = Option(
    "chain_exercise",
    "choice",
    "The exercise of a listed chain. Default: american for a symbol that is not a known index.",
    ("european", "american"),
)

_FIELDS = vocabulary(
    {
        "expiry": "expiration,expiration date,expiry date,maturity,tenor",
        "strike": "strike price",
        "symbol": "calls,puts,contract name,contract symbol,contract,option symbol",
        "type": "option type,call/put,put/call,c/p",
        "bid": "bid price,call bid,put bid",
        "ask": "ask price,offer,call ask,put ask",
        "traded": "last trade date",
    }
)
_NO_DIVIDENDS = "a continuous yield: if there are cash dividends, list them in the market"


def is_chain_header(row: Row) -> bool:
    """Bids and asks by strike, with something to tell the expiry, and calls from puts."""
    found = field_positions(row, _FIELDS)
    if not {"strike", "bid", "ask"} <= found.keys():
        return False
    return "symbol" in found or ("expiry" in found and ("type" in found or len(found["bid"]) > 1))


def read_chain(
    rows: Rows, header: int, market_cells: Any, options: Options, argument: str
) -> tuple[Market, Quotes]:
    layouts = _layouts(rows[header])
    tables = [Table(rows, header, columns, argument, None, MAX_QUOTES) for columns in layouts]
    notes: list[str] = []
    market = _market(market_cells, rows[:header], tables[0], notes)
    series, roots = _series(tables, market)
    series.notes = notes
    style, named = options.get(CHAIN_EXERCISE), set(roots.tolist()) - {""}
    is_american = style == "american" if style else are_american(named, rows[:header])
    if not style and not named:
        notes.append("taken as European: set chain_exercise=american if they are not")
    _keep_live_quotes(series, roots)
    try:
        market = parity_market(market, _chain(series), is_american)
    except VolsheetError as error:
        raise placed(error, f"{argument}:") from None
    _note_forwards(series)
    series.check_strikes(market, 1.0)
    if np.ptp(series.signs):
        series.drop(series.in_the_money(market), "in the money, and used only for the forward")
    series.vols, series.bids, series.asks = chain_vols(market, _chain(series), is_american)
    series.bids = np.nan_to_num(series.bids)  # a bid under the intrinsic value bounds nothing
    series.drop(np.isnan(series.vols + series.asks), "the price is outside its bounds")
    if is_american:
        basis = "the dividends" if market.dividends.times.size else _NO_DIVIDENDS
        series.notes.append(f"American quotes, converted to European vols with {basis}")
    series.take(np.lexsort((series.strikes, series.expiries)))
    return market, series.quotes()


def _layouts(header: Row) -> list[dict[str, int]]:
    """The columns of each series in a row: one, or a call and then a put."""
    positions = field_positions(header, _FIELDS)
    sides = (0, -1) if len(positions["bid"]) > 1 and len(positions["ask"]) > 1 else (0,)
    return [{field: found[side] for field, found in positions.items()} for side in sides]


def _market(cells: Any, titles: Rows, table: Table, notes: list[str]) -> Market:
    """The caller's spot and date, else those of the title rows."""
    rows = as_rows(cells, "market")
    entries = [] if is_omitted(rows) else market_entries(rows)
    spot, date = title_spot(titles), title_date(titles)
    if date is None and "traded" in table:
        date = max(
            filter(None, (serial_of(c, False) for c in set(table.cells("traded")))), default=None
        )
    if spot is None and not entries:
        raise InputError(
            f"market is empty, and the title rows of {table.argument} do not give the spot. Give a"
            " market with the spot and the date."
        )
    place = f"{table.argument}, title:"
    market = market_of(
        entries, [Entry("spot", None, spot, place), Entry("date", None, date, place)]
    )
    if date and market.date == date and title_date(titles) is None:
        notes.append(f"today is {iso_date(date)}, the date of the last trade")
    return market


def _series(tables: list[Table], market: Market) -> tuple[QuoteRows, np.ndarray]:
    columns, roots = [], []
    for side, table in enumerate(tables):
        table.spelling.today = market.date
        symbols = [symbol_of(cell) for cell in table.cells("symbol")]
        roots += [symbol.root if symbol else "" for symbol in symbols]
        strikes = table.numbers("strike", market.spot)
        table.require("strike", strikes > 0, "it must be positive")
        bids, asks = (table.numbers(field, 0.2 * market.spot) for field in ("bid", "ask"))
        signs = _signs(table, symbols, side if len(tables) > 1 else None)
        columns.append(
            [np.add(table.positions, 1), _expiries(table, symbols), strikes, signs, bids, asks]
        )
    numbers, expiries, strikes, signs, bids, asks = np.hstack(columns)
    series = QuoteRows.plain(tables[0].argument, numbers.astype(np.int64), expiries, strikes, bids)
    series.signs, series.bids, series.asks = signs, bids, asks
    return series, np.array(roots)


def _signs(table: Table, symbols: list[Symbol | None], side: int | None) -> FloatArray:
    signs = np.array([symbol.sign if symbol else 0.0 for symbol in symbols])
    if side is not None:
        names = " ".join(table.heading(f).words for f in ("bid", "symbol") if f in table)
        is_put = "put" in names or (side and "call" not in names)
        return np.where(signs == 0, -1.0 if is_put else 1.0, signs)
    signs = np.where(signs == 0, read_signs(table), signs)
    field = "symbol" if "symbol" in table else "type"
    table.require(field, signs != 0, "give a symbol such as SPY251001C00500000, or call or put")
    return signs


def _expiries(table: Table, symbols: list[Symbol | None]) -> FloatArray:
    """From the symbols, whose dates no spreadsheet can have turned round, else from the column."""
    if "expiry" in table and not all(symbols):
        return table.expiries()
    table.require("symbol", np.array([s is not None for s in symbols]), "it names no expiry")
    dates = [symbol.expiry for symbol in symbols if symbol]
    try:
        times = {date: table.spelling.time(date) for date in dict.fromkeys(dates)}
    except VolsheetError as error:
        raise placed(error, f"{table.argument}: the expiry of a symbol") from None
    return np.array([times[date] for date in dates])


def _keep_live_quotes(series: QuoteRows, roots: np.ndarray) -> None:
    """Where a series repeats, the tightest quote of its expiry's main root stands for it.

    SPX and SPXW settle hours apart, so taking the best of each strike would add noise.
    """
    is_live = (series.expiries > SAME_TIME) & (series.bids > 0) & (series.asks >= series.bids)
    series.drop_expired()
    series.drop(~(series.bids > 0), "zero bid")
    series.drop(~(series.asks >= series.bids), "no ask, or an ask below the bid")
    _, root_codes = np.unique(roots[is_live], return_inverse=True)
    families = series.expiries + 1j * root_codes
    _, members, sizes = np.unique(families, return_inverse=True, return_counts=True)
    keys = np.array([series.signs, series.strikes, series.expiries])
    order = np.lexsort((series.asks - series.bids, root_codes, -sizes[members], *keys))
    repeats = np.zeros(order.size, dtype=bool)
    repeats[order[1:]] = (keys[:, order[1:]] == keys[:, order[:-1]]).all(axis=0)
    series.drop(repeats, "a repeated series, merged with its twin")


def _chain(series: QuoteRows) -> Chain:
    return Chain(series.expiries, series.strikes, series.signs, series.bids, series.asks)


def _note_forwards(series: QuoteRows) -> None:
    paired = [series.expiries[calls[0]] for calls, _ in _chain(series).pairs()]
    if (alone := np.setdiff1d(series.expiries, paired)).size:
        source = "the other expiries" if paired else "the market"
        series.notes.append(
            f"no strike has both a call and a put at expiry {', '.join(f'{t:.4g}' for t in alone)}:"
            f" the forward comes from {source}"
        )
