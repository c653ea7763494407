"""A table of trades through a pricer: what every pricing formula does around its engine."""

from collections.abc import Callable, Sequence
from typing import Any

from engines.errors import VolsheetError
from engines.products.contract import Contract
from xladdin.tables.trades import Trade

# One result per contract: its figures for one unit and then a tuple of notes, or its failure.
Pricer = Callable[[list[Contract]], Sequence[Sequence[Any] | VolsheetError]]


def status(notes: Sequence[str]) -> str:
    return "; ".join(["ok", *dict.fromkeys(notes)])


def book_rows(
    trades: Sequence[Trade | VolsheetError], pricer: Pricer, unsigned: Sequence[int] = ()
) -> list[Sequence[Any] | VolsheetError]:
    """Each trade's figures times its notional, then its status.

    The figures at the positions `unsigned`, such as a standard error, take the notional's size.
    """
    results = iter(pricer([trade.contract for trade in trades if isinstance(trade, Trade)]))
    rows: list[Sequence[Any] | VolsheetError] = []
    for trade in trades:
        result = next(results) if isinstance(trade, Trade) else trade
        if isinstance(result, VolsheetError) or isinstance(trade, VolsheetError):
            rows.append(result)
            continue
        *figures, notes = result
        row = [trade.notional * figure + 0.0 for figure in figures]  # + 0.0: no "-0" in a cell
        for position in unsigned:
            row[position] = abs(row[position])
        rows.append([*row, status(notes)])
    return rows
