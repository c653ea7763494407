"""What a listed chain says in words: its title rows, and the symbols of its series."""

import re
from typing import Any, NamedTuple

from xladdin.tables.cells import filled
from xladdin.tables.containers import Rows
from xladdin.tables.dates import serial_of
from xladdin.tables.spelling import is_number, is_word

_SYMBOL = re.compile(r"[.^-]?([A-Z][A-Z0-9.]{0,6}?) *(\d\d)(\d\d)(\d\d)([CP])\d{8}(?:-\w+)?")
_EUROPEAN_ROOT = re.compile(
    r"(SPX|XSP|NDX|NQX|XND|RUT|MRUT|RUI|DJX|VIX|XEO|MXEA|MXEF|NANOS)[WPQ]?M?"
)
_LAST = re.compile(r"last ?: ?(.+)", re.IGNORECASE)
_DATE = re.compile(r"(?:date ?: ?)?(.+?)(?: @.*)?", re.IGNORECASE)


class Symbol(NamedTuple):
    root: str
    expiry: str
    sign: float


def title_spot(titles: Rows) -> Any:
    for cells in map(filled, titles):
        for cell in cells:
            if isinstance(cell, str) and (match := _LAST.fullmatch(cell)):
                return match[1]
        if len(cells) > 1 and is_word(cells[0]) and "(" in cells[0] and is_number(cells[1]):
            return cells[1]  # the older layout: name, last, change
    return None


def title_date(titles: Rows) -> float | None:
    for cells in filter(None, map(filled, titles)):
        # Split at its comma, "October 1, 2025" lies in two cells.
        for cell in cells[0], ", ".join(map(str, cells[:2])):
            match = _DATE.fullmatch(cell) if isinstance(cell, str) else None
            if serial := serial_of(match[1] if match else cell, False):
                return serial
    return None


def symbol_of(cell: Any) -> Symbol | None:
    """As the Options Clearing Corporation spells a series: SPX260417C01200000."""
    match = _SYMBOL.fullmatch(cell.upper()) if isinstance(cell, str) else None
    if match is None:
        return None
    return Symbol(match[1], f"20{match[2]}-{match[3]}-{match[4]}", 1.0 if match[5] == "C" else -1.0)


def are_american(roots: set[str], titles: Rows) -> bool:
    """Options on an index are European, but for those on the S&P 100."""
    names = (str(cells[0]).lower() for cells in map(filled, titles) if cells)
    is_index = any(re.search(r"\bindex$", name) for name in names)
    return not (all(map(_EUROPEAN_ROOT.fullmatch, roots)) or (is_index and "OEX" not in roots))
