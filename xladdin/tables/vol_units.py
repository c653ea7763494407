"""Whether vols are decimals (0.253) or points (25.3)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from engines.errors import InputError
from engines.numerics.arrays import BoolArray, FloatArray
from xladdin.tables.option import Option
from xladdin.tables.spelling import has_percent_sign

VOL_UNIT = Option(
    "vol_unit",
    "choice",
    "Whether vols are typed as 0.253 (decimal) or 25.3 (points). Default: told by their size.",
    ("decimal", "points"),
)
MIN_VOL, MAX_VOL = 1e-8, 20.0  # in a table
_LARGEST_DECIMAL, _SMALLEST_POINTS = 3.0, 5.0  # of a typical vol; between them we ask


def percent_marks(cells: Sequence[Any]) -> BoolArray:
    if str in set(map(type, cells)) and (marked := set(filter(has_percent_sign, set(cells)))):
        return np.array([cell in marked for cell in cells], dtype=bool)
    return np.zeros(len(cells), dtype=bool)


def vol_scale(
    vols: FloatArray,
    marked: BoolArray,
    unit: str | None,
    says_points: bool,
    place: Callable[[int], str],
) -> float:
    """1 or 0.01, for those vols that are not `marked` with their own percent sign."""
    is_bare = (vols > 0) & ~marked
    bare = np.sort(vols[is_bare])
    if not bare.size:
        return 1.0
    low, typical, high = bare[0], bare[bare.size // 2], bare[-1]

    def refuse(vol: float, problem: str) -> InputError:
        return InputError(
            f"{place(int(np.argmax(is_bare & (vols == vol))))} the vol {vol:g} {problem}. Type all"
            " the vols one way, or set vol_unit to decimal or points."
        )

    if unit is not None:
        scale = 0.01 if unit == "points" else 1.0
    # A header's % is no proof: cells that are formatted as percentages hold decimals.
    elif (
        typical >= _SMALLEST_POINTS
        or (typical > 1 and says_points)
        or (typical > _LARGEST_DECIMAL and high >= _SMALLEST_POINTS)
    ):
        scale = 0.01
        if low < 1 and low < typical / 20:
            raise refuse(low, f"looks like a decimal among vols in points such as {typical:g}")
    elif typical > _LARGEST_DECIMAL:
        raise refuse(typical, f"may be {typical:g}% or {100 * typical:g}%")
    else:
        scale = 1.0
        # Wings of 500% are real at short expiries, but they are reached without a jump.
        jumps = (
            high >= _SMALLEST_POINTS
            and (bare[1:] > 5 * bare[:-1])[bare[1:] >= _SMALLEST_POINTS].any()
        )
        if jumps:
            raise refuse(high, f"looks like points among decimals such as {typical:g}")
    if high * scale > MAX_VOL:
        raise refuse(high, f"is above the limit of {MAX_VOL:.0%}")
    if low * scale < MIN_VOL:
        raise refuse(low, f"is below the limit of {MIN_VOL:g}")
    return scale


def scaled(values: FloatArray, marked: BoolArray, scale: float) -> FloatArray:
    return values if scale == 1 else np.where(marked, values, values / 100)
