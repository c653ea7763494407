"""Keys and their values: two columns, two rows, or text such as "a=1; b=2"."""

import re
from collections.abc import Mapping
from itertools import pairwise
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


def read_pairs(rows: Rows, argument: str, known: Mapping[str, str]) -> list[Pair]:
    """`known` leads from each squashed key to its spelling. Titles and headers are left out."""
    lines = [(number, row) for number, row in enumerate(rows, 1) if filled(row)]
    if len(lines) > 1 and _keys_run_across(lines[-2][1], lines[-1][1], known):
        lines = [(0, pair) for pair in transposed([lines[-2][1], lines[-1][1]]) if filled(pair)]
    pairs = []
    for number, row in lines:
        key, *others = filled(row)
        if error_name(key):
            raise handed_error([[key, *others]], argument) or InputError(argument)
        if not isinstance(key, str):
            raise InputError(
                f"{place(argument, number if len(rows) > 1 else 0)} {show(key)} has no key. Give"
                ' two columns, key and value, or text such as "a=1; b=2".'
            )
        is_known = squash(key) in known
        if "=" in key or (len(lines) == 1 and not others and not is_known):
            pairs += [pair for cell in (key, *others) for pair in text_pairs(str(cell))]
        elif is_known or (others and squash(others[0]) not in _VALUE_HEADS):
            pairs += _row_pairs(row, number, known)
        elif not others and not pairs and number == lines[-1][0]:  # nothing but titles
            pairs.append(Pair(key, NO_VALUE, number))
    return pairs


def _row_pairs(row: Row, number: int, known: Mapping[str, str]) -> list[Pair]:
    """The first key, and any others that stand beside it in further blocks of columns."""
    first, *others = (at for at, cell in enumerate(row) if not is_missing(cell))
    after = filled(row[first + 1 :])
    if squash(row[first]) == "outputs" and all(is_word(c) and " " not in c for c in after):
        return [Pair(row[first], ",".join(after) or None, number)]
    starts = [first]
    for at, following in pairwise(others):
        is_key = squash(row[at]) in known or misspelt(row[at], known.values())
        if is_key and at > starts[-1] + 1 and following == at + 1:
            starts.append(at)
    blocks = pairwise([*starts, len(row)])
    return [Pair(row[start], _value(row[start + 1 : end]), number) for start, end in blocks]


def _value(cells: Row) -> Any:
    """The first filled cell, unless it lies past an empty one and reads like a remark."""
    value = next(iter(filled(cells)), None)
    is_remark = is_word(value) and is_missing(cells[0]) and str(value).count(" ") > 1
    return None if is_remark else value


def _keys_run_across(head: Row, values: Row, known: Mapping[str, str]) -> bool:
    has_keys = sum(squash(cell) in known for cell in head) > 1
    return has_keys and all(map(is_word, filled(head))) and squash(filled(values)[0]) not in known
