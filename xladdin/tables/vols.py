"""The `vols` argument: a number, or a table that its header identifies."""

from typing import Any

import numpy as np

from engines.errors import InputError, VolsheetError
from engines.market.fx_quotes import FxQuotes
from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.surfaces.local_vol_grid import LocalVolGrid
from engines.surfaces.sabr.table import SabrTable
from xladdin.cache import memoised_reader
from xladdin.tables.cells import (
    as_rows,
    filled,
    handed_error,
    is_omitted,
    only_cell,
    show,
    split_lines,
)
from xladdin.tables.containers import Row, Rows, transposed
from xladdin.tables.fx_table import CONVENTIONS, PAIR, read_fx
from xladdin.tables.headers import field_of, fields_in, header_columns, heading, top_rows
from xladdin.tables.listed_chain import CHAIN_EXERCISE, is_chain_header, read_chain
from xladdin.tables.market import read_market
from xladdin.tables.options import NO_OPTIONS, Options
from xladdin.tables.quote_grid import read_grid
from xladdin.tables.quote_list import read_quote_list
from xladdin.tables.quote_rows import MAX_QUOTES
from xladdin.tables.sabr_table import read_sabr
from xladdin.tables.spelling import Spelling, has_percent_sign, is_word, placed, refusal
from xladdin.tables.table import Table
from xladdin.tables.vol_units import MAX_VOL, VOL_UNIT, vol_scale
from xladdin.tables.words import misspelt, squash, vocabulary

MAX_PILLARS = 1_000  # of a SABR or FX table

VolInput = float | SabrTable | Quotes | FxQuotes | LocalVolGrid
VOLS_OPTIONS = (VOL_UNIT, PAIR, *CONVENTIONS, CHAIN_EXERCISE)

_SYNONYMS = {
    "expiry": "t,tenor,maturity,expiration,term,time,expiries,years,days,dte,ttm,time to expiry,"
    "time to maturity,days to expiry,expiry date,maturity date,expiration date,year fraction",
    "strike": "k,strikes,strike price,moneyness",
    "vol": "vols,iv,volatility,implied vol,implied volatility,imp vol,impl vol,ivol,sigma,mid vol,"
    "vol mid,mid iv,black vol,market vol",
    "bid_vol": "vol bid,bid iv,iv bid,bid volatility,bid implied vol",
    "ask_vol": "vol ask,ask iv,iv ask,ask volatility,ask implied vol,offer vol",
    "price": "premium,option price,mid price",
    "type": "call/put,put/call,c/p,p/c,call put,put call,option type,cp",
    "call": "call price,calls",
    "put": "put price,puts",
    "weight": "weights",
    "forward": "fwd,forwards,forward price",
    "discount": "df,discount factor",
    "alpha": "α",
    "beta": "β",
    "rho": "ρ,correlation",
    "nu": "ν,vol of vol,volvol,vov",
    "atm": "atm vol,at the money",
    "pair": "currency pair,ccy pair",
    **dict.fromkeys((option.key for option in CONVENTIONS), ""),
    **{
        f"{name}{delta}": ",".join(
            spelling
            for word in words
            for mark in ("", "d", "delta", "δ")
            for spelling in (f"{word}{delta}{mark}", f"{delta}{mark}{word}")
        )
        for name, words in (
            ("rr", ("rr", "riskreversal")),
            ("bf", ("bf", "fly", "butterfly", "str", "strangle")),
        )
        for delta in (25, 10)
    },
}
_MOST_COLUMNS = 100
_LEAST_FLAT_VOL = 1e-20  # the pricers take the limit of no vol, but its square must not underflow
_FIELDS = vocabulary(_SYNONYMS)
# The columns that each kind of table needs, the first that fits deciding, and its reader.
_LAYOUTS = (
    ({"expiry", "alpha", "rho", "nu"}, read_sabr, MAX_PILLARS),
    ({"expiry", "strike", "vol"}, read_quote_list, MAX_QUOTES),
    ({"expiry", "strike", "bid_vol", "ask_vol"}, read_quote_list, MAX_QUOTES),
    ({"expiry", "strike", "price"}, read_quote_list, MAX_QUOTES),
    ({"expiry", "strike", "call"}, read_quote_list, MAX_QUOTES),
    ({"expiry", "strike", "put"}, read_quote_list, MAX_QUOTES),
    ({"expiry", "atm", "rr25", "bf25"}, read_fx, MAX_PILLARS),
)


def read_market_and_vols(
    market_cells: Any, vols_cells: Any, options: Options = NO_OPTIONS, argument: str = "vols"
) -> tuple[Market, VolInput]:
    """The market has the curves of the quotes, where they carry their own."""
    return _read(market_cells, vols_cells, options.only(VOLS_OPTIONS), argument)


@memoised_reader
def _read(
    market_cells: Any, cells: Any, options: Options, argument: str
) -> tuple[Market, VolInput]:
    rows = split_lines(as_rows(cells, argument), argument)
    if is_omitted(rows):
        raise InputError(
            f"{argument} is empty or 0. Give a flat vol, or a table of quotes or SABR parameters."
        )
    if (lone := _lone_vol(rows)) is not None:
        return read_market(market_cells), _flat_vol(lone, options, argument)
    with np.errstate(all="ignore"):  # absurd sizes are refused by the checks that follow them
        found = _read_headed(rows, market_cells, options, argument)
        if found is None and len(rows) <= _MOST_COLUMNS:  # the names may run down the side
            found = _read_headed(transposed(rows), market_cells, options, argument)
        if found is not None:
            return found
        market = read_market(market_cells)
        grid = read_grid(rows, market, options, argument)
    if grid is None:
        raise handed_error(rows, argument) or _unknown_layout(rows, argument)
    return market, grid


def _lone_vol(rows: Rows) -> Any:
    """One cell, alone or with the label vol."""
    if len(rows) <= 2:
        rows = [[cell for cell in row if field_of(cell, _FIELDS) != "vol"] for row in rows]
    return only_cell(rows)


def _flat_vol(cell: Any, options: Options, argument: str) -> float:
    try:
        vol = Spelling().number(cell, near=1.0)
        if vol < _LEAST_FLAT_VOL or (vol > MAX_VOL and has_percent_sign(cell)):
            raise refusal(cell, f"a flat vol must be from {_LEAST_FLAT_VOL:g} to {MAX_VOL:.0%}")
    except VolsheetError as error:
        raise placed(error, argument) from None
    if vol <= 1 and options.get(VOL_UNIT) != "points":
        return vol
    marked, unit = np.array([has_percent_sign(cell)]), options.get(VOL_UNIT)
    scale = vol_scale(np.array([vol]), marked, unit, False, lambda _: f"{argument}:")
    return vol if scale == 1 else vol / 100


def _read_headed(
    rows: Rows, market_cells: Any, options: Options, argument: str
) -> tuple[Market, VolInput] | None:
    for position in top_rows(rows):
        header, where = rows[position], f"{argument}, row {position + 1}:"
        fields = fields_in(header, _FIELDS)
        if is_chain_header(header) and not {"bid_vol", "forward"} & fields:
            return read_chain(rows, position, market_cells, options, argument)
        for needed, read, limit in _LAYOUTS:
            if needed <= fields:
                market, columns = read_market(market_cells), header_columns(header, _FIELDS, where)
                _check_other_columns(header, columns, where)
                table = Table(rows, position, columns, argument, market.date, limit)
                return read(table, market, options)
    return None


def _check_other_columns(header: Row, columns: dict[str, int], where: str) -> None:
    for cell in header:
        if not isinstance(cell, str) or field_of(cell, _FIELDS):
            continue
        absent = [name for name in _SYNONYMS if name not in columns]
        if meant := misspelt(heading(cell).words, absent):
            raise InputError(f"{where} {show(cell)} is not a known column. Did you mean {meant}?")


def _unknown_layout(rows: Rows, argument: str) -> InputError:
    """Names what the likeliest header lacks."""
    counts = {at: fields_in(rows[at], _FIELDS) for at in top_rows(rows)}
    position = max(counts, key=lambda at: len(counts[at]))
    needed = max((layout[0] for layout in _LAYOUTS), key=lambda n: len(n & counts[position]))
    if not needed & counts[position]:
        return InputError(
            f"{argument}: no header says what the table is. Start it with expiry, strike, vol; with"
            " expiry, alpha, rho, nu; or with expiry, atm, rr25, bf25. A grid has expiries across"
            " its first row and strikes down its first column."
        )
    others = [c for c in filled(rows[position]) if is_word(c) and not field_of(c, _FIELDS)]
    unknown = f" These are not known: {', '.join(map(show, others[:6]))}." if others else ""
    if {"bid", "ask"} <= set(map(squash, others)):
        unknown = " Vols go under bid_vol and ask_vol; prices need a column `type`."
    return InputError(
        f"{argument}, row {position + 1}: the header lacks"
        f" {' and '.join(sorted(needed - counts[position]))}.{unknown}"
    )
