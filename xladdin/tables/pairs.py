"""Keys and their values: two columns, two rows, or text such as "a=1; b=2"."""

import re
from collections.abc import Container
from typing import Any, NamedTuple

from engines.errors import InputError
from xladdin.tables.cells import Rows, error_name, filled, handed_error, show, transposed
from xladdin.tables.spelling import is_word
from xladdin.tables.words import misspelt, squash

_NEXT_KEY = re.compile(r"[,\s](?=[^\W\d][\w-]{0,30}\s{0,3}=)")
_VALUE_HEADS = {"value", "values", "setting", "input"}


class Pair(NamedTuple):
    key: Any  # as typed
    value: Any  # None where it is missing
    row: int  # 0 in text


def place(argument: str, row: int) -> str:
    return f"{argument}, row {row}:" if row else f"{argument}:"


def text_pairs(text: str) -> list[Pair]:
    """A part without "=" is a key with the value ..., which each caller treats in its own way."""
    pairs = []
    for part in text.replace("\n", ";").split(";"):
        for piece in _NEXT_KEY.split(part) if part.count("=") > 1 else (part,):
            key, mark, value = piece.partition("=" if "=" in piece else ":")
            if mark:
                pairs.append(Pair(key.strip(), value.strip(" \t\r\xa0,\"'") or None, 0))
            elif key.strip(" \t\r\xa0,"):
                pairs.append(Pair(key.strip(), ..., 0))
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
            pairs.append(Pair(key, _value(rows[number - 1] if number else cells, cells), number))
        elif len(cells) == 1 and not pairs and number == lines[-1][0]:
            pairs.append(Pair(key, ..., number))
    return pairs


def _value(row: Any, cells: list[Any]) -> Any:
    """The next filled cell, unless it lies past an empty one and reads like a remark."""
    if len(cells) < 2:
        return None
    beside = row[list(row).index(cells[0]) + 1]
    if squash(cells[0]) == "outputs" and all(
        isinstance(c, str) and " " not in c for c in cells[1:]
    ):
        return ",".join(cells[1:])
    is_remark = beside != cells[1] and is_word(cells[1]) and cells[1].count(" ") > 1
    return None if is_remark else cells[1]


def _keys_run_across(head: list[Any], values: list[Any], known: Container[str]) -> bool:
    return sum(squash(cell) in known for cell in head) > 1 and squash(values[0]) not in known


def _is_heading(cells: list[Any]) -> bool:
    return len(cells) == 1 or squash(cells[1]) in _VALUE_HEADS
