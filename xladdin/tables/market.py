"""The `market` argument: a spot, or rows of item | when | value."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from engines.errors import InputError, VolsheetError
from engines.market.curves import Curve
from engines.market.forwards import with_forwards
from engines.market.market import Dividends, Market
from engines.numerics.arrays import SAME_TIME, floats
from xladdin.cache import memoised_reader
from xladdin.tables.cells import as_rows, show
from xladdin.tables.market_layout import ITEM_NAMES, ITEMS, Entry, market_entries
from xladdin.tables.spelling import (
    Spelling,
    has_percent_sign,
    is_number,
    is_tenor_or_date,
    placed,
    refusal,
)
from xladdin.tables.words import squash, suggestion

_NO_RATE, _NO_DIVIDENDS = Curve.flat(0.0), Dividends()
_LARGEST_SPOT = 1e50
_LARGEST_RATE, _LARGEST_MARKED_RATE = 1.0, 5.0  # without and with a percent sign


@memoised_reader
def read_market(cells: Any) -> Market:
    return market_of(market_entries(as_rows(cells, "market")))


def market_of(entries: list[Entry], defaults: Sequence[Entry] = ()) -> Market:
    items = _by_item(entries, defaults)
    spelling = spelling_of(entries)
    spelling.today = _single(items["date"], spelling.date)
    spot = _single(items["spot"], spelling.number)
    if spot is None:
        raise InputError("market: there is no spot. Give a number, or a table with a row `spot`.")
    if spot > 0 and not 1 / _LARGEST_SPOT < spot < _LARGEST_SPOT:
        raise InputError(f"market: the spot is {spot:g}, which is out of range. Check its unit.")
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


def _by_item(entries: list[Entry], defaults: Sequence[Entry]) -> dict[str, list[Entry]]:
    """A row with nothing but its name is left out. For the rate, that would pass for 0."""
    items: dict[str, list[Entry]] = defaultdict(list)
    empty_rate = None
    for entry in entries:
        item = ITEMS.get(squash(entry.item))
        if item is None:
            raise InputError(
                f"{entry.place} the item is {show(entry.item)}; it must be one of:"
                f" {', '.join(ITEM_NAMES)}. {suggestion(entry.item, ITEM_NAMES)}"
            )
        if entry.value is not None or entry.when is not None:
            items[item].append(entry._replace(item=item))
        elif item == "rate":
            empty_rate = entry
    if empty_rate and not (items["rate"] or items["discount"]):
        raise InputError(f"{empty_rate.place} rate is empty. Fill it in, with 0 for none.")
    for a, b in ("rate", "discount"), ("yield", "forward"):
        if items[a] and items[b]:
            raise InputError(f"{items[b][0].place} there is both {a} and {b}. Keep one of them.")
    for entry in defaults:
        if entry.value is not None and not items[entry.item]:
            items[entry.item].append(entry)
    return items


def spelling_of(entries: list[Entry], today: float | None = None) -> Spelling:
    return Spelling([(entry.when, entry.value) for entry in entries], today)


def read_when(entry: Entry, spelling: Spelling) -> float:
    try:
        return spelling.time(entry.when, entry.per_year)
    except VolsheetError as error:
        raise placed(error, f"{entry.place} `when` of the {entry.item}") from None


def read_value(entry: Entry, spelling: Spelling, spot: float = 1.0) -> float:
    """Of a curve's pillar or a dividend."""
    cell = entry.value
    try:
        if cell is None:
            raise refusal(cell, f"{show(entry.when)} is its `when`, so it needs a value after that")
        if entry.item in ("rate", "yield"):
            return _rate(cell, spelling)
        near = {"forward": spot, "dividend": None}.get(entry.item, 1.0)
        value = spelling.number(cell, near)
        if entry.item in ("discount", "forward") and value <= 0:
            raise refusal(cell, "it must be positive")
        if entry.item == "proportional dividend" and not 0 <= value < 1:
            raise refusal(cell, "it must be a fraction from 0 to below 1, such as 2%")
        if value < 0:
            raise refusal(cell, "it must be 0 or more")
        return value
    except VolsheetError as error:
        raise placed(error, f"{entry.place} {entry.item}") from None


def _rate(cell: Any, spelling: Spelling) -> float:
    rate = spelling.number(cell, near=0.1)
    if abs(rate) >= (_LARGEST_MARKED_RATE if has_percent_sign(cell) else _LARGEST_RATE):
        raise refusal(cell, f"that is {100 * rate:g}% a year. Type 5% as 5% or as 0.05")
    return rate


def _single(entries: list[Entry], read: Callable[[Any], float]) -> float | None:
    """The spot or the date, which may stand in either column."""
    values = []
    for item, when, value, place, _ in entries:
        if value is not None and is_number(when) and when != 0 and not is_tenor_or_date(when):
            raise InputError(
                f"{place} {item} has two numbers, {show(when)} and {show(value)}. The columns are"
                " item, when and value: leave out any other."
            )
        try:
            values.append(read(when if value is None else value))
        except VolsheetError as error:
            raise placed(error, f"{place} {item}") from None
    return _agreed(entries, values) if entries else None


def _agreed(entries: list[Entry], values: list[float]) -> float:
    for entry, value in zip(entries, values, strict=True):
        if value != values[0]:
            raise InputError(f"{entry.place} {entry.item} is given twice. Keep one.")
    return values[0]


def _zero_curve(entries: list[Entry], spelling: Spelling) -> Curve:
    """A formula that refers to an empty `when` gives 0, which is flat too."""
    if not entries:
        return _NO_RATE
    if all(entry.when is None or entry.when == 0 for entry in entries):
        return Curve.flat(_agreed(entries, [read_value(entry, spelling) for entry in entries]))
    return Curve.from_zero_rates(*_pillars(entries, spelling))


def _pillars(
    entries: list[Entry], spelling: Spelling, today_value: float | None = None
) -> tuple[list[float], list[float]]:
    """Zero rates; or discounts or forwards, which today are `today_value`."""
    pillars: dict[float, float] = {}
    for entry in entries:
        time, value = read_when(entry, spelling), read_value(entry, spelling, today_value or 1.0)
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
    payments = set()
    for entry in cash + proportional:
        if entry.when is None and is_number(entry.value) and spelling.number(entry.value, 1.0) == 0:
            continue
        if entry.item == "dividend" and (entry.when is None or has_percent_sign(entry.value)):
            raise InputError(
                f"{entry.place} a dividend is a cash amount with an ex-date in `when`. For"
                f" {show(entry.value)}, did you mean yield or proportional dividend?"
            )
        time, amount = read_when(entry, spelling), read_value(entry, spelling)
        if time > SAME_TIME and amount:
            payments.add((time, entry.item, amount))
    times = sorted({time for time, _, _ in payments})
    amounts, fractions = dict.fromkeys(times, 0.0), dict.fromkeys(times, 0.0)
    for time, item, amount in sorted(payments):
        if item == "dividend":
            amounts[time] += amount
        else:
            fractions[time] += amount * (1 - fractions[time])
    return Dividends(floats(times), floats([*amounts.values()]), floats([*fractions.values()]))
