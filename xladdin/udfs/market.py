"""Formulas that assemble a market, and that show quotes as they were understood."""

from itertools import zip_longest
from typing import Any

import numpy as np

from xladdin.tables.market_parts import market_rows
from xladdin.tables.options import read_options
from xladdin.tables.results import OUTPUTS, table_result
from xladdin.tables.vols import read_market_and_vols
from xladdin.udfs.quote_inputs import strike_quotes_of
from xladdin.udfs.registry import formula
from xladdin.udfs.surface_inputs import SURFACE_OPTIONS

_QUOTE_OPTIONS = (*SURFACE_OPTIONS, OUTPUTS)


@formula(
    arguments={
        "spot": "Today's spot.",
        "rates": "A flat zero rate, or two columns: tenor and rate. Under the header discount, the"
        " values are discount factors.",
        "yields": "A flat dividend yield or foreign rate, or two columns: tenor and yield. Under"
        " the header forward, the values are forwards.",
        "dividends": "Two columns: ex-date and cash amount. A third column holds proportional"
        " dividends.",
        "as_of": "Today's date, which any other date needs.",
    }
)
def MARKET_TABLE(
    spot: Any, rates: Any = None, yields: Any = None, dividends: Any = None, as_of: Any = None
) -> Any:
    """A market for the other formulas, from separate ranges: rows of item, when and value.

    Rates and yields are continuously compounded zero rates. In the result `when` is in years, and
    the date is an Excel serial.
    """
    return market_rows(spot, rates, yields, dividends, as_of)


@formula(options=_QUOTE_OPTIONS)
def VOL_QUOTES(market: Any, vols: Any, options: Any = None) -> Any:
    """The quotes as they were understood: expiry in years, strike, vol, forward and discount.

    Prices, grids, FX quotes and listed chains all come out as this one list, which is valid as
    `vols`. The columns `bid_vol` and `ask_vol`, and `weight`, appear where the input has them. If
    anything was dropped, merged or converted, the column `note` says so, from its first row.
    A flat vol, a SABR table or a local vol grid is sampled at each pillar, from -2 to 2 standard
    deviations.
    """
    settings = read_options(options, _QUOTE_OPTIONS)
    curves, vol_input = read_market_and_vols(market, vols, settings)
    quotes = strike_quotes_of(curves, vol_input, settings)
    columns = {
        "expiry": quotes.expiries,
        "strike": quotes.strikes,
        "vol": quotes.vols,
        "forward": curves.forward(quotes.expiries),
        "discount": curves.discount(quotes.expiries),
    }
    if not np.isnan(quotes.ask_vols).all():
        columns |= {"bid_vol": quotes.bid_vols, "ask_vol": quotes.ask_vols}
    if (quotes.weights != 1).any():
        columns["weight"] = quotes.weights
    has_vol, notes = ~np.isnan(quotes.vols), list(quotes.notes)
    if not has_vol.all():
        notes.append(
            f"{(~has_vol).sum()} prices round to their intrinsic value: they bound the fit, but"
            " have no vol to list"
        )
    table = np.column_stack([*columns.values()])[has_vol]
    rows = [[cell if cell == cell else None for cell in row] for row in table.tolist()]
    if not notes:
        return table_result([*columns], rows, settings)
    if len(notes) > len(rows):
        notes = ["; ".join(notes)]
    noted = [[*row, note] for row, note in zip_longest(rows, notes)]
    return table_result([*columns, "note"], noted, settings)
