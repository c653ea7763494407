"""The functions of Excel's that we compute ourselves.

formualizer lacks them, leaves their size unbounded, does them in ASCII only, or treats text, gaps
or errors as Excel does not. A few are here because whole grids go through them, a cell at a time.
"""

import itertools
import math
import random
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from xladdin.headless.cells import (
    CALC,
    MAX_CELLS,
    NA,
    NUM,
    VALUE,
    CellError,
    Rows,
    Unsupported,
    Value,
)
from xladdin.headless.operators import OPERATORS, Failure, as_rows, to_number, to_text
from xladdin.headless.reshaping import RESHAPING

_SCIENTIFIC = re.compile(r"0(?:\.(0+))?([eE])\+(0+)")
_FAITHFUL_FORMAT = re.compile(r"(?:#,##)?0+(?:\.0+)?%?|(?:yyyy|yy|m{1,4}|d{1,4}|[-/ ])+|@")


def format_text(value: Value = None, pattern: Value = None) -> Value:
    """TEXT in scientific notation; None for the patterns that formualizer gets right."""
    if not isinstance(value, float) or type(pattern) is not str:
        return None
    if match := _SCIENTIFIC.fullmatch(pattern):
        mantissa, _, exponent = f"{value:.{len(match[1] or '')}e}".partition("e")
        return f"{mantissa}{match[2]}{int(exponent):+0{len(match[3]) + 1}d}"
    if not _FAITHFUL_FORMAT.fullmatch(pattern.lower()):
        raise Unsupported(f"the embedded engine lacks the TEXT format {pattern!r}")
    return None


def _matrix(value: Value | Rows) -> Any:
    for row in as_rows(value):
        for cell in row:
            if not isinstance(cell, float):
                raise Failure(cell if isinstance(cell, CellError) else VALUE)
    return np.array(as_rows(value))


def _on_matrices(function: Callable[..., Any]) -> Callable[..., Any]:
    def apply(*matrices: Value | Rows) -> Any:
        try:
            result = function(*map(_matrix, matrices))
        except np.linalg.LinAlgError:
            return NUM
        except (ValueError, TypeError):
            return VALUE
        return result.tolist() if np.isfinite(result).all() else NUM

    return apply


def _random_between(low: Value, high: Value) -> Value:
    first, last = math.ceil(to_number(low)), math.floor(to_number(high))
    return float(random.randint(first, last)) if first <= last else NUM


def _sequence(*arguments: Value) -> Rows:
    numbers = [1.0 if value is None else to_number(value) for value in (*arguments, *[None] * 4)]
    (height, width), (start, step) = map(int, numbers[:2]), numbers[2:4]
    if min(height, width) < 1:
        raise Failure(CALC if min(height, width) == 0 else VALUE)
    if height * width > MAX_CELLS:
        raise Unsupported(f"it makes an array of more than {MAX_CELLS:,} cells")
    if not math.isfinite(start + step * height * width):
        raise Failure(NUM)
    return [[start + step * (i * width + j) for j in range(width)] for i in range(height)]


def _cells(value: Value | Rows) -> list[Value]:
    return [cell for row in as_rows(value) for cell in row]


def _sum_over_numbers(term: Callable[..., float], mismatch: CellError) -> Callable[..., Value]:
    """The sum of `term` of the arrays' cells, over the places where they all hold a number."""

    def total(*arrays: Value | Rows) -> Value:
        columns = [_cells(array) for array in arrays]
        for cell in itertools.chain(*columns):
            if isinstance(cell, CellError):
                return cell
        if len({len(column) for column in columns}) != 1:
            return mismatch
        places = zip(*columns, strict=True)
        result = sum((term(*at) for at in places if {*map(type, at)} == {float}), 0.0)
        return result if math.isfinite(result) else NUM

    return total


def _lookup(key: Value, among: Value | Rows, *found: Value | Rows) -> Value:
    """Cells of other kinds are passed over, errors too: LOOKUP(2,1/(...),...) relies on it."""
    if isinstance(key, CellError):
        return key
    lines: Any = as_rows(among)
    if len(lines) >= len(lines[0]):
        lines = list(zip(*lines, strict=True))
    results = _cells(found[0]) if found else lines[-1]
    for index in reversed(range(len(lines[0]))):
        cell = lines[0][index]
        if key is not None and type(cell) is type(key) and OPERATORS["<="](cell, key):
            return results[index] if index < len(results) else NA
    return NA


OWN: dict[str, Callable[..., Any]] = {
    **RESHAPING,
    "MMULT": _on_matrices(np.matmul),
    "MINVERSE": _on_matrices(np.linalg.inv),
    "MDETERM": _on_matrices(np.linalg.det),
    "SUMPRODUCT": _sum_over_numbers(lambda *factors: math.prod(factors), VALUE),
    "SUMXMY2": _sum_over_numbers(lambda x, y: (x - y) * (x - y), NA),
    "SUMX2MY2": _sum_over_numbers(lambda x, y: x * x - y * y, NA),
    "SUMX2PY2": _sum_over_numbers(lambda x, y: x * x + y * y, NA),
    "LOOKUP": _lookup,
    "SEQUENCE": _sequence,
    "RAND": random.random,
    "RANDBETWEEN": _random_between,
    "ABS": lambda value: abs(to_number(value)),
    "UPPER": lambda text: to_text(text).upper(),
    "LOWER": lambda text: to_text(text).lower(),
    "PROPER": lambda text: to_text(text).title(),
    "ISBLANK": lambda value: value is None,
    "ISERROR": lambda value: isinstance(value, CellError),
    "ISNUMBER": lambda value: isinstance(value, float),
}
