"""FILTER, UNIQUE and the like, with which people cut a blotter to size for our formulas.

formualizer's own filter no columns, pass over errors and take no skipped argument.
"""

from collections.abc import Callable
from typing import Any

from xladdin.headless.cells import CALC, NA, VALUE, Rows, Value
from xladdin.headless.operators import Failure, as_rows, rank, to_number, to_truth

Array = Value | Rows


def _turned(rows: Rows) -> Rows:
    return [list(column) for column in zip(*rows, strict=True)]


def _unless_empty(rows: Rows) -> Array:
    return rows if rows and rows[0] else CALC


def _single(argument: Array) -> Value:
    if isinstance(argument, list):
        raise Failure(VALUE)
    return argument


def _lines_and_keys(array: Array, keys: Array) -> tuple[Rows, list[Value], Callable[[Rows], Rows]]:
    """The array's rows or columns, whichever have a key each, and what puts them together again."""
    rows, marks = as_rows(array), as_rows(keys)
    if len(marks[0]) == 1 and len(marks) == len(rows):
        return rows, _turned(marks)[0], list
    if len(marks) == 1 and len(marks[0]) == len(rows[0]):
        return _turned(rows), marks[0], _turned
    raise Failure(VALUE)


def _filter(array: Array, include: Array, if_empty: Array = None) -> Array:
    lines, marks, restored = _lines_and_keys(array, include)
    kept = [line for line, mark in zip(lines, marks, strict=True) if to_truth(mark)]
    return restored(kept) if kept else CALC if if_empty is None else if_empty


def _sort_by(array: Array, *keys_and_orders: Array) -> Array:
    lines, _, restored = _lines_and_keys(array, keys_and_orders[0] if keys_and_orders else None)
    order = list(range(len(lines)))
    for at in reversed(range(0, len(keys_and_orders), 2)):  # stable sorts, the first key last
        keys, direction = (*keys_and_orders, None)[at : at + 2]
        _, marks, along = _lines_and_keys(array, keys)
        if along is not restored or direction not in (None, 1, -1):
            return VALUE
        ranks = [rank(mark, None) for mark in marks]
        order.sort(key=ranks.__getitem__, reverse=direction == -1)
        order.sort(key=[mark is None for mark in marks].__getitem__)  # gaps go last
    return restored([lines[index] for index in order])


def _unique(array: Array, by_column: Array = None, only_once: Array = None) -> Array:
    restored: Callable[[Rows], Rows] = _turned if to_truth(_single(by_column)) else list
    alike: dict[tuple, Rows] = {}
    for line in restored(as_rows(array)):
        key = tuple((type(c), c.lower() if isinstance(c, str) else c) for c in line)
        alike.setdefault(key, []).append(line)
    repeated_too = not to_truth(_single(only_once))
    return _unless_empty(restored([g[0] for g in alike.values() if repeated_too or len(g) == 1]))


def _cutting(part: Callable[[int], slice]) -> Callable[..., Array]:
    def cut(array: Array, rows: Array, columns: Array = None) -> Array:
        down, across = (
            slice(None) if count is None else part(int(to_number(_single(count))))
            for count in (rows, columns)
        )
        return _unless_empty([row[across] for row in as_rows(array)[down]])

    return cut


def _stacked(first: Array, *others: Array) -> Rows:
    rows = [row for array in (first, *others) for row in as_rows(array)]
    width = max(map(len, rows))
    return [row + [NA] * (width - len(row)) for row in rows]


RESHAPING: dict[str, Callable[..., Any]] = {
    "FILTER": _filter,
    "SORTBY": _sort_by,
    "UNIQUE": _unique,
    "TAKE": _cutting(lambda count: slice(count) if count >= 0 else slice(count, None)),
    "DROP": _cutting(lambda count: slice(count, None) if count >= 0 else slice(count)),
    "VSTACK": _stacked,
    "HSTACK": lambda *arrays: _turned(_stacked(*(_turned(as_rows(array)) for array in arrays))),
}
