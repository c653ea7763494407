"""The entries of a `market`, wherever they stand among the cells."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from engines.errors import InputError
from xladdin.tables.cells import (
    error_name,
    filled,
    handed_error,
    is_missing,
    only_cell,
    place,
    show,
    split_lines,
)
from xladdin.tables.containers import Row, Rows, transposed
from xladdin.tables.headers import field_of, field_positions, heading
from xladdin.tables.pairs import NO_VALUE, text_pairs
from xladdin.tables.spelling import is_word
from xladdin.tables.words import misspelt, squash, vocabulary

MAX_ROWS = 20_000

_SYNONYMS = {
    "spot": "s,s0,spot price,spot rate,underlying price",
    "date": "as of,as of date,today,valuation date,pricing date,market date",
    "rate": "r,rd,rates,domestic,domestic rate,zero rate,zero rates,interest rate,risk free rate",
    "yield": "q,yields,foreign,foreign rate,dividend yield,div yield",
    "discount": "df,dfs,discounts,discount factor,discount factors",
    "forward": "fwd,fwds,forwards,forward price,forward prices,outright,outrights",
    "dividend": "div,dividends,cash,cash dividend,cash dividends",
    "proportional dividend": "proportional,fraction,prop dividend,proportional dividends",
}
ITEM_NAMES = tuple(_SYNONYMS)
ITEMS = vocabulary(_SYNONYMS)
_HEADS = vocabulary(
    {
        "item": "key,name,field,parameter",
        "when": "t,tenor,time,maturity,expiry,pillar,term,ex date,date,years,months,days",
        "value": "values,amount,level,quote",
    }
)


class Entry(NamedTuple):
    item: Any
    when: Any
    value: Any
    place: str
    per_year: float | None = None  # where the header says that `when` counts days or months


class _Columns(NamedTuple):
    item: int
    when: int | None
    value: int


def market_entries(rows: Rows) -> list[Entry]:
    lone = only_cell(rows)
    if lone is not None and not is_word(lone):
        return [Entry("spot", None, lone, "market:")]
    if all(isinstance(cell, str) and "=" in cell for row in rows for cell in filled(row)):
        text = ";".join(cell for row in rows for cell in filled(row))
        return [_text_entry(key, value) for key, value, _ in text_pairs(text)]
    if lone is not None:
        raise InputError(f"market: {show(lone)} is neither a spot nor a table of item and value.")
    return list(_table_entries(split_lines(rows, "market")))


def _text_entry(key: str, value: Any) -> Entry:
    """As "rate=5%", or "rate 1Y=5%" for a pillar."""
    item, _, when = key.rpartition(" ")
    if squash(key) in ITEMS or squash(item) not in ITEMS:
        item, when = key, ""
    return Entry(item, when or None, None if value is NO_VALUE else value, "market:")


def _table_entries(rows: Rows) -> Iterator[Entry]:
    lines = [(number, row) for number, row in enumerate(rows, 1) if filled(row)]
    if len(lines) > MAX_ROWS:
        raise InputError(f"market: there are {len(lines):,} rows; the limit is {MAX_ROWS:,}.")
    if len(lines) > 1 and _items_run_across(lines[-2][1], lines[-1][1]):
        lines = [(0, column) for column in transposed([row for _, row in lines[-2:]])]
    columns, per_year = _layout([row for _, row in lines])
    item = None
    for number, row in lines:
        name, when, value = (
            None if at is None or at >= len(row) or is_missing(row[at]) else row[at]
            for at in columns
        )
        if error_name(name):
            raise handed_error([row], f"market, row {number}") or InputError("market")
        if squash(name) not in ITEMS:
            is_remark = when is value is None and (name is None or is_word(name))
            is_text = all(map(is_word, filled(row))) and not misspelt(name, ITEM_NAMES)
            if is_remark or (is_text and (item is None or field_of(value, _HEADS))):
                continue  # or a title, or a header
        if name is not None or when is None:  # else another pillar of the item above
            item = name
        yield Entry(item, when, value, place("market", number), per_year)


def _items_run_across(names: Row, values: Row) -> bool:
    has_spot = any(ITEMS.get(squash(cell)) == "spot" for cell in names)
    return has_spot and all(map(is_word, filled(names))) and not any(map(is_word, values))


def _layout(rows: Rows) -> tuple[_Columns, float | None]:
    """From the header, else from the first item; and the unit of `when`."""
    for row in rows[:10]:
        heads = {head: found[0] for head, found in field_positions(row, _HEADS).items()}
        if "item" in heads and "value" in heads:
            item, when, value = heads["item"], heads.get("when"), heads["value"]
            if when is None and value == item + 2 and any(_is_value(r[item + 1]) for r in rows):
                when = item + 1  # under another name
            name = None if when is None else row[when]
            if isinstance(name, str) and heading(name).is_foreign:
                raise InputError(f"market: {show(name)} is not known. Give years, tenors or dates.")
            return _Columns(item, when, value), heading(name).per_year if is_word(name) else None
    at = next((i for row in rows for i, cell in enumerate(row) if squash(cell) in ITEMS), 0)
    listed = [row for row in rows if squash(row[at]) in ITEMS]
    used = [i for i in range(at + 1, len(rows[0])) if any(_is_value(row[i]) for row in listed)]
    if len(used) > 1:
        return _Columns(at, used[0], used[1]), None
    if used or not at:
        return _Columns(at, None, used[0] if used else 1), None
    return _Columns(at, None, at - 1), None  # the values stand left of their names


def _is_value(cell: Any) -> bool:
    return not (is_missing(cell) or is_word(cell))
