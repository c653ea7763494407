"""Excel's operators on single values, its conversions, and its broadcasting over arrays."""

import math
import operator
import re
from collections.abc import Callable, Sequence
from typing import Any

from xladdin.headless.cells import (
    DIV0,
    MAX_CELLS,
    NA,
    NUM,
    VALUE,
    CellError,
    Rows,
    Unsupported,
    Value,
)

MAX_TEXT = 32_767
_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(%?)\s*")


class Failure(Exception):
    """Carries an error value out of a calculation on single values."""

    def __init__(self, error: CellError) -> None:
        self.error = error


def to_number(value: Value) -> float:
    if isinstance(value, CellError):
        raise Failure(value)
    if not isinstance(value, str):
        return float(value or 0.0)
    if (match := _NUMBER.fullmatch(value)) and math.isfinite(float(match[1])):
        return float(match[1]) / (100.0 if match[2] else 1.0)
    if re.search(r"\d[-/:,]\d|\d[- ][A-Za-z]{3}|[$€£]\d", value):
        raise Unsupported(f"what the text {value[:20]!r} is as a number depends on the locale")
    raise Failure(VALUE)


def to_text(value: Value) -> str:
    if isinstance(value, CellError):
        raise Failure(value)
    if isinstance(value, bool):
        return str(value).upper()
    if not isinstance(value, float):
        return value or ""
    digits = f"{value + 0.0:.15G}"
    mantissa, _, exponent = digits.partition("E")
    if exponent and -10 < int(exponent) < 0:  # Excel writes these out, if they fit
        decimals = len(mantissa.lstrip("-").replace(".", "")) - 1 - int(exponent)
        return f"{value:.{decimals}f}" if decimals <= 18 else digits
    return f"{float(digits):.0f}" if exponent and 0 < int(exponent) < 20 else digits


def to_truth(value: Value) -> bool:
    if type(value) is str:
        if value.upper() not in ("TRUE", "FALSE"):
            raise Failure(VALUE)
        return value.upper() == "TRUE"
    return bool(to_number(value))


def _arithmetic(operation: Callable[[float, float], Any]) -> Callable[[Value, Value], Value]:
    def apply(left: Value, right: Value) -> Value:
        try:
            result = operation(to_number(left), to_number(right))
        except ZeroDivisionError:
            return DIV0
        except OverflowError:
            return NUM
        return result if isinstance(result, float) and math.isfinite(result) else NUM

    return apply


def rank(value: Value, other: Value) -> tuple[int, Any]:
    """Numbers, to 15 digits, come before texts, and those before booleans."""
    if isinstance(value, CellError):
        raise Failure(value)
    if value is None:  # an empty cell is the zero of whatever it is compared with
        value = False if isinstance(other, bool) else "" if isinstance(other, str) else 0.0
    if isinstance(value, bool):
        return 2, value
    return (1, value.lower()) if isinstance(value, str) else (0, float(f"{value:.15g}"))


def _comparison(holds: Callable[[Any, Any], bool]) -> Callable[[Value, Value], Value]:
    return lambda left, right: holds(rank(left, right), rank(right, left))


def _join(left: Value, right: Value) -> Value:
    text = to_text(left) + to_text(right)
    return text if len(text) <= MAX_TEXT else VALUE


OPERATORS: dict[str, Callable[[Value, Value], Value]] = {
    "+": _arithmetic(operator.add),
    "-": _arithmetic(operator.sub),
    "*": _arithmetic(operator.mul),
    "/": _arithmetic(operator.truediv),
    "^": _arithmetic(lambda base, power: base**power if base or power else math.nan),
    "&": _join,
    "=": _comparison(operator.eq),
    "<>": _comparison(operator.ne),
    "<": _comparison(operator.lt),
    ">": _comparison(operator.gt),
    "<=": _comparison(operator.le),
    ">=": _comparison(operator.ge),
}


def as_rows(value: Value | Rows) -> Rows:
    return value if isinstance(value, list) else [[value]]


def stretch(value: Value | Rows, height: int, width: int) -> Rows:
    """Repeats a single row or column to this shape. Past the end of others stands #N/A."""
    if height * width > MAX_CELLS:
        raise Unsupported(f"it makes an array of more than {MAX_CELLS:,} cells")
    rows = as_rows(value)
    if len(rows[0]) != width:
        rows = [row * width if len(row) == 1 else (row + [NA] * width)[:width] for row in rows]
    beyond: Rows = [[NA] * width]
    return rows * height if len(rows) == 1 else (rows + beyond * height)[:height]


def broadcast(function: Callable[..., Any], arguments: Sequence[Any]) -> Value | Rows:
    """`function` of single values, applied cell by cell where an argument is an array."""

    def guarded(*values: Value) -> Any:
        try:
            return function(*values)
        except Failure as failure:
            return failure.error

    arrays = [argument for argument in arguments if isinstance(argument, list)]
    if not arrays:
        return guarded(*arguments)
    height, width = max(map(len, arrays)), max(len(array[0]) for array in arrays)
    stretched = [stretch(argument, height, width) for argument in arguments]
    return [
        [as_rows(result)[0][0] for result in map(guarded, *rows)]
        for rows in zip(*stretched, strict=True)
    ]
