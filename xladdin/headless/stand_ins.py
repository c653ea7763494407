"""What is shown for a formula that an engine cannot evaluate."""

import math

from xladdin.headless.book import Book, FormulaCell, rows_of
from xladdin.headless.cells import NAME, Rows, Value


def agree(first: Value, second: Value) -> bool:
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=1e-12)
    return first == second or {first, second} == {None, ""}


def stand_in(book: Book, cell: FormulaCell, reason: str, is_stale: bool) -> tuple[Rows, str]:
    """What a formula that cannot be evaluated shows, and the warning that goes with it.

    The saved value is worth keeping, as for a market data feed, unless it is known to be wrong.
    """
    saved = rows_of({cell.area.sheet: book.sheets[cell.area.sheet].saved}, cell.area)
    is_missing = saved[0][0] is None or (not book.was_calculated and not saved[0][0])
    if is_missing or is_stale:
        cause = "the file holds no value for it" if is_missing else "its inputs have changed"
        shown: Rows = [[NAME] * cell.area.width] * cell.area.height
        return shown, f"not calculated: {reason}. It shows {NAME}, since {cause}."
    return saved, f"not calculated: {reason}. It keeps its saved value, which may be stale."
