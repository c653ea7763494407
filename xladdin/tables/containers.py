"""What a Python caller may hand in, from arrays to frames and dictionaries, as rows of cells."""

import contextlib
import datetime
import numbers
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import chain
from typing import Any

import numpy as np

from engines.errors import InputError

# A cell is None where it is missing; else a float (possibly NaN), a bool, text or a date.
Row = Sequence[Any]
Rows = Sequence[Row]

MAX_CELLS = 5_000_000
MAX_ROWS = 500_000
MAX_TEXT = 32_767  # in one cell, as in Excel

_PLAIN_TYPES = {float, type(None), bool, datetime.datetime, datetime.date}
_BLANKS = " \t\r\n\xa0\u200b\u202f\u3000\ufeff"
_COPY_NUMBER = re.compile(r"(.+)\.\d+")  # pandas reads a second column "Bid" as "Bid.1"


def plain_rows(cells: Any, argument: str) -> Rows:
    """A rectangle of plain cells, with text trimmed. A flat list is one row."""
    rows = _without_empty_tail(_nested(cells, argument))
    if len(rows) > MAX_ROWS:
        raise InputError(f"{argument}: there are {len(rows):,} rows; the limit is {MAX_ROWS:,}.")
    widths = set(map(len, rows))
    width = max(widths, default=0)
    _check_size(width * len(rows), argument)
    if not width:
        return []
    if len(widths) > 1:
        rows = [[*row, *[None] * (width - len(row))] for row in rows]
    if len(rows) > 1 and _are_plain(rows[1:]):  # most tables need no work under their header
        return [[_plain(cell) for cell in rows[0]], *rows[1:]]
    return [
        [cell if type(cell) is float or cell is None else _plain(cell) for cell in row]
        for row in rows
    ]


def transposed(rows: Rows) -> Rows:
    return list(zip(*rows, strict=True))


def _without_empty_tail(rows: Rows) -> Rows:
    """Whole columns end in a million empty rows. One stays, as CHECK_CLOSE must see it."""
    end = len(rows)
    if end > 1 and all(cell is None for cell in rows[-1]):
        with contextlib.suppress(ValueError, TypeError):  # a cell that cannot be compared
            while end > 1 and rows[end - 2] == rows[-1]:
                end -= 1
    return rows[:end]


def _check_size(count: int, argument: str) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"{argument}: the range has {count:,} cells, and the limit is {MAX_CELLS:,}."
            " Point at the table, not at whole columns."
        )


def _is_collection(value: Any) -> bool:
    return (
        isinstance(value, Iterable)
        and not isinstance(value, (str, bytes))
        and getattr(value, "ndim", 1) > 0
    )


def _nested(cells: Any, argument: str) -> Rows:
    if isinstance(cells, str):
        return [[line] for line in cells.splitlines()]
    if not isinstance(cells, (list, tuple)):
        cells = _as_list(cells, argument)
    _check_size(len(cells), argument)
    kinds = set(map(type, cells))
    if kinds <= {list, tuple}:
        return cells
    if all(issubclass(kind, Mapping) for kind in kinds):
        keys = list(dict.fromkeys(chain.from_iterable(cells)))
        return [keys, *([record.get(key) for key in keys] for record in cells)]
    if not any(map(_is_collection, cells)):
        return [cells]
    return [list(row) if _is_collection(row) else [row] for row in cells]


def _as_list(cells: Any, argument: str) -> Sequence[Any]:
    if isinstance(cells, np.ndarray):
        return _array_rows(cells, argument)
    pandas = sys.modules.get("pandas")  # a caller who passes a frame has imported it
    if pandas and isinstance(cells, pandas.DataFrame):
        _check_size(cells.size, argument)
        return _frame_rows(cells)
    if pandas and isinstance(cells, pandas.Series) and cells.index.inferred_type == "string":
        return list(cells.items())
    if isinstance(cells, Mapping):
        return _mapping_rows(cells, argument)
    if isinstance(cells, range):
        _check_size(len(cells), argument)
    return list(cells) if _is_collection(cells) else [cells]


def _array_rows(array: np.ndarray, argument: str) -> Sequence[Any]:
    _check_size(array.size, argument)
    if array.dtype.names:
        return [array.dtype.names, *array.ravel().tolist()]
    if array.ndim > 2:
        raise InputError(f"{argument}: the array has {array.ndim} dimensions; a range has two.")
    if array.dtype.kind in "mM":  # `tolist` gives nanoseconds as integers
        array = array.astype(f"{array.dtype.kind}8[s]")
    return np.atleast_1d(array).tolist()


def _mapping_rows(mapping: Mapping[Any, Any], argument: str) -> Rows:
    """Columns under their names, or keys beside their values."""
    if not mapping or not all(map(_is_collection, mapping.values())):
        return list(mapping.items())
    columns = [list(column) for column in mapping.values()]
    if len(set(map(len, columns))) > 1:
        raise InputError(f"{argument}: the columns differ in length.")
    return [list(mapping), *transposed(columns)]


def _frame_rows(frame: Any) -> Rows:
    """The labels are cells too, unless they only count the rows or columns."""
    header, rows = list(frame.columns), frame.to_numpy(dtype=object).tolist()
    if header == list(range(len(header))):
        return rows
    words = [name for name in header if isinstance(name, str) and name[:1].isalpha()]
    copies = [match for match in map(_COPY_NUMBER.fullmatch, words) if match and match[1] in words]
    for match in copies:
        header[header.index(match[0])] = match[1]
    index = frame.index
    # Float labels are strikes, also under expiries that start with a letter, such as ON.
    is_pivot = index.dtype.kind == "f" or (not words and list(index) != list(range(len(index))))
    if any(index.names) or is_pivot:
        labels = index.to_frame().to_numpy(dtype=object).tolist()
        return [[*index.names, *header], *(a + b for a, b in zip(labels, rows, strict=True))]
    if index.inferred_type == "string" and len(header) <= 2:  # items or keys, beside their values
        return [[None, *header], *([a, *b] for a, b in zip(index, rows, strict=True))]
    return [header, *rows]


def _are_plain(rows: Rows) -> bool:
    cells = list(chain.from_iterable(rows))
    others = set(map(type, cells)) - _PLAIN_TYPES
    if others != {str}:
        return not others
    return all(_trimmed(cell) == cell for cell in set(cells) if type(cell) is str)


def _trimmed(text: str) -> str | None:
    return str(text[:MAX_TEXT]).strip(_BLANKS) or None


def _plain(cell: Any) -> Any:
    if isinstance(cell, str):
        return _trimmed(cell)
    if type(cell) is int:
        return float(cell) if abs(cell) < 1e308 else float("inf")
    if type(cell) in _PLAIN_TYPES:
        return cell
    if isinstance(cell, float):  # numpy's
        return float(cell)
    pandas = sys.modules.get("pandas")
    if cell is np.ma.masked or (pandas and (cell is pandas.NA or cell is pandas.NaT)):
        return None
    if isinstance(cell, np.datetime64):
        return _plain(cell.astype("datetime64[s]").item())
    if isinstance(cell, (datetime.timedelta, np.timedelta64)):
        days = np.timedelta64(cell) / np.timedelta64(1, "D")
        return f"{days:f}D" if days == days else None
    if isinstance(cell, (np.generic, np.ndarray)) and not cell.ndim:
        return float(cell) if cell.dtype.kind == "f" else _plain(cell.item())
    if isinstance(cell, datetime.date):
        return datetime.date(cell.year, cell.month, cell.day)
    if isinstance(cell, (numbers.Real, Decimal)):
        return float(cell)
    if isinstance(cell, bytes):
        return _trimmed(cell.decode(errors="replace"))
    if isinstance(cell, (list, tuple, np.ndarray)):  # such as the dates of a ticket
        parts = [_plain(part) for part in cell if not _is_collection(part)]
        return "; ".join(str(part) for part in parts if part is not None and part == part) or None
    return _trimmed(str(cell))
