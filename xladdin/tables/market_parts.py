"""A market table from separate ranges of rates, yields and dividends."""

from collections.abc import Iterator
from typing import Any

from engines.errors import InputError
from xladdin.tables.cells import as_rows, filled, is_missing, is_omitted, only_cell, show
from xladdin.tables.containers import Row, Rows, transposed
from xladdin.tables.headers import field_of, heading
from xladdin.tables.market import market_of, read_value, read_when, spelling_of
from xladdin.tables.market_layout import ITEMS, Entry
from xladdin.tables.spelling import has_percent_sign, is_tenor_or_date, is_word

# What a header may say that the values are, instead of the usual.
_OTHER_ITEMS = {"rate": "discount", "yield": "forward", "dividend": "proportional dividend"}


def market_rows(spot: Any, rates: Any, yields: Any, dividends: Any, as_of: Any) -> list[list[Any]]:
    singles = [_single(spot, "spot", "spot")]
    if not is_omitted(as_rows(as_of, "as_of")):
        singles.append(_single(as_of, "as_of", "date"))
    parts = (rates, "rate"), (yields, "yield"), (dividends, "dividend")
    entries = [entry for cells, item in parts for entry in _entries(cells, item)]
    market = market_of(singles + entries)  # which checks every entry
    spelling = spelling_of(singles + entries, market.date)
    rows: list[list[Any]] = [["item", "when", "value"], ["spot", "", market.spot]]
    if market.date is not None:
        rows.append(["date", "", market.date])
    for entry in entries:
        when = "" if entry.when is None else read_when(entry, spelling)
        rows.append([entry.item, when, read_value(entry, spelling, market.spot)])
    return rows


def _single(cells: Any, argument: str, item: str) -> Entry:
    cell = only_cell(as_rows(cells, argument))
    if cell is None:
        raise InputError(f"{argument} must be one filled cell.")
    return Entry(item, None, cell, f"{argument}:")


def _entries(cells: Any, item: str) -> Iterator[Entry]:
    argument, other = f"{item}s", _OTHER_ITEMS[item]
    rows, word = as_rows(cells, argument), "row"
    if is_omitted(rows):
        return
    if (lone := only_cell(rows)) is not None:
        yield Entry(item, None, lone, f"{argument}:")
        return
    rows = _used_columns(rows, item)
    if len(rows) == 2 and _runs_across(rows[0], item):
        rows, word = transposed(rows), "column"
    if len(rows[0]) not in ((2, 3) if item == "dividend" else (2,)):
        raise InputError(f"{argument}: give one number, or two columns: when and value.")
    items, per_year = [item, other], None
    for number, (when, *values) in enumerate(rows, 1):
        place = f"{argument}, {word} {number}:"
        if all(map(is_word, filled([when, *values]))):
            if is_word(when) and is_word(values[0]):  # the header
                _check_header(when, values[0], item, place)
                per_year = heading(when).per_year
            if field_of(values[0], ITEMS) == other:
                items = [other, item]
            continue
        given = [(name, v) for name, v in zip(items, values, strict=False) if not is_missing(v)]
        for name, value in given or [(items[0], None)]:
            name = other if name == "dividend" and has_percent_sign(value) else name
            yield Entry(name, None if is_missing(when) else when, value, place, per_year)


def _used_columns(rows: Rows, item: str) -> Rows:
    """A third column of dividends is the proportional ones, even if the second is empty."""
    columns = transposed(rows)
    used = [at for at, column in enumerate(columns) if filled(column)]
    has_header = any(map(is_word, columns[used[-1]]))
    if item == "dividend" and used == [used[0], used[0] + 2] and not has_header:
        used.insert(1, used[0] + 1)
    return transposed([columns[at] for at in used])


def _runs_across(first: Row, item: str) -> bool:
    """Two rows may be two pillars, or the tenors above their values."""
    if len(first) < 2 or is_word(first[1]):
        return False
    return is_tenor_or_date(first[1]) or len(first) > (3 if item == "dividend" else 2)


def _check_header(when: str, value: str, item: str, place: str) -> None:
    """Refuses one that names values which this range cannot hold."""
    named = field_of(value, ITEMS)
    if heading(when).is_foreign:
        raise InputError(f"{place} {show(when)} is not known. Give years, tenors or dates.")
    is_points = named == "forward" and heading(value).in_points
    is_misplaced = named in ("discount", "forward") and named != _OTHER_ITEMS[item]
    if (
        is_points
        or is_misplaced
        or heading(value).is_foreign
        or (named, item) == ("yield", "dividend")
    ):
        raise InputError(
            f"{place} the header is {show(value)}, but this range holds the {item} or the"
            f" {_OTHER_ITEMS[item]}, as a plain number."
        )
