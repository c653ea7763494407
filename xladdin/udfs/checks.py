"""CHECK_CLOSE."""

import math
from typing import Any

import numpy as np

from engines.errors import InputError, VolsheetError
from engines.numerics.arrays import FloatArray
from xladdin.tables.cells import as_rows, error_name
from xladdin.udfs.registry import formula

# In binary, 1.1 - 1.0 is a hair more than 0.1. A gap that is typed as the tolerance passes.
_ROUNDING = 1e-9


@formula(
    arguments={
        "actual": "The number to check, or a range of them.",
        "expected": "The reference: one number, or a range of the same shape.",
        "tolerance": "The largest absolute difference that passes: one number, or one per cell.",
    }
)
def CHECK_CLOSE(actual: Any, expected: Any, tolerance: Any) -> str:
    """PASS if actual is within the tolerance of expected, else FAIL. An error, a text, a boolean
    or an empty cell never passes.

    Ranges are compared cell by cell and give one verdict, PASS only if every cell passes. A single
    number is compared with every cell, and a row may be compared with a column of its length.
    `volsheet validate` lists every cell that holds this formula.
    """
    arrays = [array for array in map(_numbers, (actual, expected, tolerance)) if array is not None]
    if len(arrays) < 3:
        return "FAIL"
    if len({array.shape for array in arrays if array.size > 1}) > 1:
        shapes = [" x ".join(map(str, array.shape or (1,))) for array in arrays]
        raise InputError(
            f"actual has {shapes[0]} cells, expected {shapes[1]} and tolerance {shapes[2]}. Give"
            " ranges of one shape, or single numbers."
        )
    with np.errstate(over="ignore"):
        gaps = np.abs(arrays[0] - arrays[1])
    return "PASS" if (gaps * (1 - _ROUNDING) <= arrays[2]).all() else "FAIL"


def _numbers(cells: Any) -> FloatArray | None:
    """None unless every cell is a finite number."""
    try:
        rows = as_rows(cells, "CHECK_CLOSE")
    except VolsheetError:
        return None
    if rows and all(_is_number(cell) for row in rows for cell in row):
        return np.array(rows, dtype=np.float64).squeeze()
    return None


def _is_number(cell: Any) -> bool:
    return type(cell) in (float, int) and math.isfinite(cell) and not error_name(cell)
