"""The `market` argument: a spot, or rows of item | when | value."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from engines.errors import InputError, VolsheetError
from engines.market.curves import Curve
from engines.market.forwards import with_forwards
from engines.market.market import Dividends, Market
from engines.numerics.arrays import SAME_TIME, floats
from xladdin.cache import memoised_reader
from xladdin.tables.cells import (
    Rows,
    as_rows,
    error_name,
    filled,
    handed_error,
    is_missing,
    only_cell,
    show,
    split_lines,
    transposed,
)
from xladdin.tables.pairs import place, text_pairs
from xladdin.tables.spelling import Spelling, has_percent_sign, is_number, is_word, placed, refusal
from xladdin.tables.words import misspelt, squash, suggestion, vocabulary

MAX_ROWS = 20_000

_SYNONYMS = {
    "spot": "s,s0,spot price,spot rate,underlying price",
    "date": "as of,as of date,today,valuation date,pricing date,market date",
    "rate": "r,rd,rates,domestic,domestic rate,zero rate,interest rate,risk free rate",
    "yield": "q,yields,foreign,foreign rate,dividend yield,div yield",
    "discount": "df,discounts,discount factor",
    "forward": "fwd,forwards,forward price,outright",
    "dividend": "div,dividends,cash dividend",
    "proportional dividend": "proportional,prop dividend,proportional dividends",
}
_ITEMS = vocabulary(_SYNONYMS)
_HEADS = vocabulary(
    {
        "item": "key,name,field,parameter",
        "when": "tenor,time,maturity,expiry,pillar,term,ex date,date",
        "value": "values,amount,level,quote",
    }
)
_NO_RATE, _NO_DIVIDENDS = Curve.flat(0.0), Dividends()


class Entry(NamedTuple):
    item: Any
    when: Any
    value: Any
    place: str


@memoised_reader
def read_market(cells: Any) -> Market:
    return market_of(market_entries(as_rows(cells, "market")))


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
    if squash(key) in _ITEMS or squash(item) not in _ITEMS:
        item, when = key, ""
    return Entry(item, when or None, None if value is ... else value, "market:")


def _table_entries(rows: Rows) -> Iterator[Entry]:
    lines = [(number, row) for number, row in enumerate(rows, 1) if filled(row)]
    if len(lines) > MAX_ROWS:
        raise InputError(f"market: there are {len(lines):,} rows; the limit is {MAX_ROWS:,}.")
    if len(lines) > 1 and len({_ITEMS.get(squash(c)) for c in lines[-2][1]} & {"spot", "rate"}) > 1:
        lines = [(0, column) for column in transposed([row for _, row in lines[-2:]])]
    columns, started, item = _columns([row for _, row in lines]), False, None
    for number, row in lines:
        name, when, value = (
            None if at is None or at >= len(row) or is_missing(row[at]) else row[at]
            for at in columns
        )
        if error_name(name):
            raise handed_error([row], f"market, row {number}") or InputError("market")
        if squash(name) not in _ITEMS:
            is_text = all(map(is_word, filled(row))) and not misspelt(name, _SYNONYMS)
            if is_text and (not started or when is value is None or _HEADS.get(squash(value))):
                continue  # a title, a header or a remark
            if name is when is value is None:
                continue
        started, item = True, item if name is None and when is not None else name
        yield Entry(item, when, value, place("market", number))


def _columns(rows: Rows) -> tuple[int, int | None, int]:
    """The positions of item, when and value: from the header, else from the first item."""
    for row in rows[:10]:
        heads = {_HEADS.get(squash(cell)): at for at, cell in enumerate(row)}
        if "item" in heads and "value" in heads:
            return heads["item"], heads.get("when"), heads["value"]
    at = next((i for row in rows for i, cell in enumerate(row) if squash(cell) in _ITEMS), 0)
    listed = [row for row in rows if squash(row[at]) in _ITEMS]
    used = [
        i
        for i in range(at + 1, len(rows[0]) if rows else 0)
        if any(not (is_missing(row[i]) or is_word(row[i])) for row in listed)
    ]
    if at and not used:  # the values stand left of their names
        return at, None, at - 1
    return (at, used[0], used[1]) if len(used) > 1 else (at, None, used[0] if used else at + 1)


def market_of(entries: list[Entry], defaults: Sequence[Entry] = ()) -> Market:
    items: dict[str, list[Entry]] = defaultdict(list)
    for entry in entries:
        item = _ITEMS.get(squash(entry.item))
        if item is None:
            raise InputError(
                f"{entry.place} the item is {show(entry.item)}; it must be one of:"
                f" {', '.join(_SYNONYMS)}. {suggestion(entry.item, _SYNONYMS)}"
            )
        if entry.value is not None or entry.when is not None:
            items[item].append(entry._replace(item=item))
    for entry in defaults:
        if entry.value is not None and not items[entry.item]:
            items[entry.item].append(entry)
    spelling = Spelling([(entry.when, entry.value) for entry in entries])
    spelling.today = _single(items["date"], spelling.date)
    spot = _single(items["spot"], spelling.number)
    if spot is None:
        raise InputError("market: there is no spot. Give a number, or a table with a row `spot`.")
    for a, b in ("rate", "discount"), ("yield", "forward"):
        if items[a] and items[b]:
            raise InputError(f"{items[b][0].place} there is both {a} and {b}. Keep one of them.")
    rates = _zero_curve(items["rate"], spelling)
    if items["discount"]:
        times, discounts = _pillars(items["discount"], spelling, today_value=1.0)
        rates = Curve.from_log_discounts(times, np.log(discounts))
    yields = _zero_curve(items["yield"], spelling)
    dividends = _dividends(items["dividend"], items["proportional dividend"], spelling)
    market = Market(spot, rates, yields, dividends, spelling.today)
    if items["forward"]:
        times, forwards = _pillars(items["forward"], spelling, today_value=spot)
        market = with_forwards(market, floats(times), floats(forwards))
    return market


def _read(entry: Entry, read: Callable[[Any], float], cell: Any, name: str = "") -> float:
    try:
        return read(cell)
    except VolsheetError as error:
        raise placed(error, f"{entry.place} {name or entry.item}") from None


def _single(entries: list[Entry], read: Callable[[Any], float]) -> float | None:
    values = [_read(e, read, e.when if e.value is None else e.value) for e in entries]
    for entry, value in zip(entries, values, strict=True):
        if value != values[0]:
            raise InputError(f"{entry.place} {entry.item} is given twice. Keep one.")
    return values[0] if values else None


def _rate(spelling: Spelling, cell: Any) -> float:
    rate = spelling.number(cell, near=0.1)
    if abs(rate) >= (5 if has_percent_sign(cell) else 1):
        raise refusal(cell, f"that is {100 * rate:g}% a year. Type 5% as 5% or as 0.05")
    return rate


def _zero_curve(entries: list[Entry], spelling: Spelling) -> Curve:
    if not entries:
        return _NO_RATE
    if all(entry.when is None for entry in entries):
        return Curve.flat(_single(entries, lambda cell: _rate(spelling, cell)) or 0.0)
    return Curve.from_zero_rates(*_pillars(entries, spelling))


def _when(entry: Entry, spelling: Spelling) -> float:
    return _read(entry, spelling.time, entry.when, f"`when` of the {entry.item}")


def _pillars(
    entries: list[Entry], spelling: Spelling, today_value: float | None = None
) -> tuple[list[float], list[float]]:
    """Zero rates; or discounts or forwards, which today are `today_value`."""

    def level(cell: Any) -> float:
        if today_value is None:
            return _rate(spelling, cell)
        value = spelling.number(cell, near=today_value)
        if value <= 0:
            raise refusal(cell, "it must be positive")
        return value

    pillars: dict[float, float] = {}
    for entry in entries:
        time, value = _when(entry, spelling), _read(entry, level, entry.value)
        if time < 0:
            raise InputError(f"{entry.place} the pillar {show(entry.when)} is in the past.")
        if today_value is not None:
            check_carry(f"{entry.place} {entry.item}", value, today_value, time)
        if time > SAME_TIME and pillars.setdefault(time, value) != value:
            raise InputError(
                f"{entry.place} the {entry.item} at {show(entry.when)} is given twice. Keep one."
            )
    if not pillars:
        raise InputError(f"{entries[0].place} the {entries[0].item} needs a pillar after today.")
    return sorted(pillars), [pillars[time] for time in sorted(pillars)]


def check_carry(what: str, value: float, today_value: float, time: float) -> None:
    """Refuses forward points, percentages and another underlying's spot."""
    if abs(math.log(value) - math.log(today_value)) > min(0.25 + time, 2 + 0.6 * time):
        raise InputError(
            f"{what} is {value:g} at {time:g} years, which is too far from today's"
            f" {today_value:g}. Check the spot and the units: forwards are outright, not points."
        )


def _dividends(cash: list[Entry], proportional: list[Entry], spelling: Spelling) -> Dividends:
    """An ex-date of today or earlier is already out of the spot. A repeated row counts once."""
    if not cash and not proportional:
        return _NO_DIVIDENDS
    paid: dict[float, list[float]] = defaultdict(lambda: [0.0, 0.0])
    seen = set()
    for entry in cash + proportional:
        is_cash = entry.item == "dividend"
        if entry.when is None and is_number(entry.value) and spelling.number(entry.value, 1.0) == 0:
            continue
        if is_cash and (entry.when is None or has_percent_sign(entry.value)):
            raise InputError(
                f"{entry.place} a dividend is a cash amount with an ex-date in `when`. For"
                f" {show(entry.value)}, did you mean yield or proportional dividend?"
            )
        time = _when(entry, spelling)
        amount = _read(entry, spelling.number, entry.value)
        if amount < 0 or (amount >= 1 and not is_cash):
            rule = "0 or more" if is_cash else "a fraction from 0 to below 1, such as 2%"
            raise InputError(f"{entry.place} {entry.item} is {amount:g}; it must be {rule}.")
        if time > SAME_TIME and amount and (time, is_cash, amount) not in seen:
            seen.add((time, is_cash, amount))
            amounts = paid[time]
            amounts[not is_cash] += amount if is_cash else amount * (1 - amounts[1])
    times = sorted(paid)
    return Dividends(
        *map(floats, (times, [paid[t][0] for t in times], [paid[t][1] for t in times]))
    )
