"""A market table from separate ranges of rates, yields and dividends."""

from collections.abc import Iterator
from typing import Any

from engines.errors import InputError
from xladdin.tables.cells import (
    Rows,
    as_rows,
    filled,
    is_missing,
    is_omitted,
    only_cell,
    transposed,
)
from xladdin.tables.market import Entry, market_of
from xladdin.tables.spelling import Spelling, has_percent_sign, is_tenor_or_date, is_word
from xladdin.tables.words import squash

# What a header may say that the values are, instead of the usual.
_OTHER_ITEMS = {
    "rate": ("discount", ("discount", "discountfactor", "df")),
    "yield": ("forward", ("forward", "forwards", "fwd", "outright")),
    "dividend": ("proportional dividend", ("proportional", "proportionaldividend", "fraction")),
}


def market_rows(spot: Any, rates: Any, yields: Any, dividends: Any, as_of: Any) -> list[list[Any]]:
    entries = [_single(spot, "spot", "spot")]
    if not is_omitted(as_rows(as_of, "as_of")):
        entries.append(_single(as_of, "as_of", "date"))
    for cells, item in (rates, "rate"), (yields, "yield"), (dividends, "dividend"):
        entries += _curve(as_rows(cells, f"{item}s"), item)
    market = market_of(entries)  # which checks every entry
    spelling = Spelling([(entry.when, entry.value) for entry in entries], market.date)
    rows: list[list[Any]] = [["item", "when", "value"], ["spot", "", market.spot]]
    if market.date is not None:
        rows.append(["date", "", market.date])
    for item, when, value, _ in entries[len(rows) - 1 :]:
        near = {"forward": market.spot, "rate": 0.1, "yield": 0.1}.get(item, 1.0)
        time = "" if when is None else spelling.time(when)
        rows.append([item, time, spelling.number(value, None if item == "dividend" else near)])
    return rows


def _single(cells: Any, argument: str, item: str) -> Entry:
    cell = only_cell(as_rows(cells, argument))
    if cell is None:
        raise InputError(f"{argument} must be one filled cell.")
    return Entry(item, None, cell, f"{argument}:")


def _curve(rows: Rows, item: str) -> Iterator[Entry]:
    argument = f"{item}s"
    if is_omitted(rows):
        return
    if (lone := only_cell(rows)) is not None:
        yield Entry(item, None, lone, f"{argument}:")
        return
    rows = transposed([column for column in transposed(rows) if filled(column)])
    word = "row"
    if len(rows) == 2 and _runs_across(rows, item):
        rows, word = transposed(rows), "column"
    if len(rows[0]) not in ((2, 3) if item == "dividend" else (2,)):
        raise InputError(f"{argument}: give one number, or two columns: when and value.")
    other, names = _OTHER_ITEMS[item]
    items = [item, other]
    for number, (when, *values) in enumerate(rows, 1):
        if all(map(is_word, filled([when, *values]))):
            if squash(values[0]) in names:
                items = [other, item]
            continue
        given = [(name, v) for name, v in zip(items, values, strict=False) if not is_missing(v)]
        for name, value in given or [(item, None)]:
            name = other if name == "dividend" and has_percent_sign(value) else name
            yield Entry(
                name, None if is_missing(when) else when, value, f"{argument}, {word} {number}:"
            )


def _runs_across(rows: Rows, item: str) -> bool:
    """Two rows may be two pillars, or the tenors above their values."""
    if len(rows[0]) < 2 or is_word(rows[0][1]):
        return False
    return is_tenor_or_date(rows[0][1]) or len(rows[0]) > (3 if item == "dividend" else 2)
