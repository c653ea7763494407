"""Keys and their values: two columns, two rows, or text such as "a=1; b=2"."""

import re
from collections.abc import Container, Iterator
from typing import Any, NamedTuple

from engines.errors import InputError
from xladdin.tables.cells import error_name, filled, handed_error, is_missing, place, show
from xladdin.tables.containers import Row, Rows, transposed
from xladdin.tables.spelling import is_word
from xladdin.tables.words import misspelt, squash

NO_VALUE = object()  # of a word that stands alone in text, unlike a key whose value is empty

_NEXT_KEY = re.compile(r"[,\s](?=[^\W\d][\w-]{0,30}\s{0,3}=)")
_VALUE_HEADS = {"value", "values", "setting", "input"}


class Pair(NamedTuple):
    key: Any  # as typed
    value: Any  # None where it is missing
    row: int  # 0 in text


def text_pairs(text: str) -> list[Pair]:
    pairs = []
    for part in text.replace("\n", ";").split(";"):
        for piece in _NEXT_KEY.split(part) if part.count("=") > 1 else (part,):
            key, mark, value = piece.partition("=" if "=" in piece else ":")
            if mark:
                pairs.append(Pair(key.strip(), value.strip(" \t\r\xa0,\"'") or None, 0))
            elif key.strip(" \t\r\xa0,"):
                pairs.append(Pair(key.strip(), NO_VALUE, 0))
    return pairs


def read_pairs(rows: Rows, argument: str, known: Container[str], names: list[str]) -> list[Pair]:
    """`known` holds the squashed keys, and `names` their spellings. Titles are left out."""
    lines = [(number, cells) for number, row in enumerate(rows, 1) if (cells := filled(row))]
    if len(lines) >= 2 and _keys_run_across(lines[-2][1], lines[-1][1], known):
        columns = transposed([rows[lines[-2][0] - 1], rows[lines[-1][0] - 1]])
        lines = [(0, cells) for column in columns if (cells := filled(column))]
    pairs = []
    for number, cells in lines:
        key = cells[0]
        if error_name(key):
            raise handed_error([cells], argument) or InputError(argument)
        if not isinstance(key, str):
            raise InputError(
                f"{place(argument, number if len(rows) > 1 else 0)} {show(key)} has no key. Give"
                ' two columns, key and value, or text such as "a=1; b=2".'
            )
        if "=" in key or (len(lines) == 1 and len(cells) == 1 and squash(key) not in known):
            pairs += [pair for cell in cells for pair in text_pairs(str(cell))]
        elif squash(key) in known or misspelt(key, names) or not _is_heading(cells):
            pairs += _row_pairs(rows[number - 1] if number else cells, number, known)
        elif len(cells) == 1 and not pairs and number == lines[-1][0]:
            pairs.append(Pair(key, NO_VALUE, number))
    return pairs


def _row_pairs(row: Row, number: int, known: Container[str]) -> Iterator[Pair]:
    """The first key, and any others that stand beside it in a second block of columns."""
    used = [at for at, cell in enumerate(row) if not is_missing(cell)]
    key, after = row[used[0]], row[used[0] + 1 :]
    if squash(key) == "outputs" and all(is_word(c) and " " not in c for c in filled(after)):
        yield Pair(key, ",".join(filled(after)) or None, number)
        return
    next_key = next(
        (
            at
            for at in used[:-1]
            if at > used[0] + 1 and squash(row[at]) in known and at + 1 in used
        ),
        len(row),
    )
    yield Pair(key, _value(row[used[0] + 1 : next_key]), number)
    if next_key < len(row):
        yield from _row_pairs(row[next_key:], number, known)


def _value(cells: Row) -> Any:
    """The first filled cell, unless it lies past an empty one and reads like a remark."""
    value = next(iter(filled(cells)), None)
    is_remark = is_word(value) and is_missing(cells[0]) and str(value).count(" ") > 1
    return None if is_remark else value


def _keys_run_across(head: list[Any], values: list[Any], known: Container[str]) -> bool:
    return sum(squash(cell) in known for cell in head) > 1 and squash(values[0]) not in known


def _is_heading(cells: list[Any]) -> bool:
    return len(cells) == 1 or squash(cells[1]) in _VALUE_HEADS
