"""All that the add-in's VBA can call through xlwings: the formulas, and the ribbon's actions."""

from collections.abc import Callable
from typing import Any

import xlwings

from xladdin.excel import buttons
from xladdin.udfs import FORMULAS

_LONGEST_TEXT = 255  # one longer text in an array turns a formula's whole result into #VALUE!


def _formula_rows(result: Any) -> list[list[Any]]:
    rows = result if isinstance(result, list) else [[result]]
    return [[value if type(value) is float else _cell(value) for value in row] for row in rows]


def _cell(value: Any) -> Any:
    if value is None:
        return ""  # Excel would show an empty value as 0
    if isinstance(value, str):  # a message begins with the place and ends with the cure
        half = (_LONGEST_TEXT - 5) // 2
        return value if len(value) <= _LONGEST_TEXT else f"{value[:half]} ... {value[-half:]}"
    return value if isinstance(value, bool) else float(value)


def _action_rows(result: Any) -> list[list[Any]]:
    return [list(result) if isinstance(result, tuple) else [result]]


def _expose(name: str, function: Callable[..., Any], as_rows: Callable[[Any], Any]) -> None:
    def exposed(*arguments: Any) -> Any:
        return as_rows(function(*arguments))

    # "raw" skips xlwings' converters, which are slow and turn an error into an empty cell.
    exposed.__name__ = name
    globals()[name] = xlwings.ret("raw")(xlwings.arg("*arguments", "raw")(exposed))


for _formula in FORMULAS.values():
    _expose(_formula.name, _formula.call, _formula_rows)
for _action in buttons.ACTIONS:
    _expose(_action.__name__, _action, _action_rows)
