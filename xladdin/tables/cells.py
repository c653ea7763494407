"""Whatever a caller hands in, as rows of plain cells, and the errors that cells can hold."""

import csv
import datetime
import numbers
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import chain
from typing import Any

import numpy as np

from engines.errors import InputError, NoSolution, VolsheetError

# A cell is None where it is missing; else a float (possibly NaN), a bool, text or a date.
Row = Sequence[Any]
Rows = Sequence[Row]

MAX_CELLS = 5_000_000
MAX_TEXT = 32_767  # in one cell, as in Excel

# COM hands over Excel's error n as the integer 0x800A0000 + n.
_ERROR_CODES = {
    -2146828288 + number: name
    for number, name in {
        2000: "#NULL!",
        2007: "#DIV/0!",
        2015: "#VALUE!",
        2023: "#REF!",
        2029: "#NAME?",
        2036: "#NUM!",
        2042: "#N/A",
        2043: "#GETTING_DATA",
        2045: "#SPILL!",
        2046: "#CONNECT!",
        2047: "#BLOCKED!",
        2048: "#UNKNOWN!",
        2049: "#FIELD!",
        2050: "#CALC!",
        2051: "#BUSY!",
    }.items()
}
_ERROR_TEXT = re.compile(r"#(N/A\b.*|GETTING_DATA|[A-Z/0]+[!?])|Err:\d{3}")
_CLEAN = {float, type(None), bool, datetime.datetime, datetime.date}
_BLANKS = " \t\r\n\xa0\u200b\u202f\u3000\ufeff"


def is_missing(cell: Any) -> bool:
    return cell is None or cell != cell


def filled(row: Row) -> list[Any]:
    return [cell for cell in row if cell is not None and cell == cell]


def show(cell: Any) -> str:
    """A cell as a message quotes it."""
    if is_missing(cell):
        return "empty"
    if isinstance(cell, str):
        return f'"{cell}"' if len(cell) <= 60 else f'"{cell[:57]}..."'
    if isinstance(cell, datetime.date):
        return cell.isoformat()[:10]
    return f"{cell:.10g}" if isinstance(cell, float) else str(cell)


def error_name(cell: Any) -> str | None:
    if isinstance(cell, str):
        return cell if cell[:1] in "#E" and _ERROR_TEXT.fullmatch(cell) else None
    return _ERROR_CODES.get(cell)


def handed_error(rows: Rows, argument: str) -> VolsheetError | None:
    """The first error among the cells, with the message of the formula of ours that made it."""
    for number, row in enumerate(rows, 1):
        for position, cell in enumerate(row):
            if name := error_name(cell):
                kind = NoSolution if name == NoSolution.code else InputError
                after = [cell for cell in filled(row[position:]) if not error_name(cell)]
                if len(after) == 1 and isinstance(after[0], str) and position == 0:
                    return kind(after[0])
                where = argument if len(rows) == 1 else f"{argument}, row {number}"
                return kind(f"{where}: a cell holds the error {name}. Mend that cell first.")
    return None


def as_rows(cells: Any, argument: str, row_errors: bool = False) -> Rows:
    """A rectangle of plain cells, with text trimmed. A flat list is one row.

    The spill of a failed formula raises its error again, unless `row_errors` and it has more rows.
    """
    if cells is None:
        return []
    if type(cells) is float:
        rows: Rows = [[cells]]
    else:
        rows = _tidy(_nested(cells, argument), argument)
    if rows and error_name(rows[0][0]) and not (row_errors and any(map(filled, rows[1:]))):
        raise handed_error(rows[:1], argument) or InputError(argument)
    return rows


def is_omitted(rows: Rows) -> bool:
    """An optional range that is skipped arrives as nothing, as empty cells or as 0."""
    if len(rows) == 1 and len(rows[0]) == 1 and rows[0][0] == 0:
        return True
    return not any(map(filled, rows))


def is_skipped(cells: Any, argument: str) -> bool:
    """`is_omitted` for cells as they are handed in, without the cost of tidying a large table."""
    if (
        type(cells) in (list, tuple)
        and len(cells) > 2
        and not is_omitted(as_rows(cells[:2], argument))
    ):
        return False
    return is_omitted(as_rows(cells, argument))


def only_cell(rows: Rows) -> Any:
    """The one filled cell, or None if there are more or none."""
    found: list[Any] = []
    for row in rows:
        found += filled(row)
        if len(found) > 1:
            return None
    return found[0] if found else None


def transposed(rows: Rows) -> Rows:
    return list(zip(*rows, strict=True))


def split_lines(rows: Rows, argument: str) -> Rows:
    """Lines of a CSV file that were pasted into one column, split into cells."""
    if len(rows) < 2 or any(len(filled(row)) > 1 for row in rows):
        return rows
    lines = ["".join(map(str, filled(row))).replace("\n", " ").replace("\r", " ") for row in rows]
    for delimiter in "\t;|,":
        if 2 * sum(delimiter in line for line in lines) > sum(map(bool, lines)):
            return _tidy(
                [next(csv.reader([line], delimiter=delimiter)) for line in lines], argument
            )
    return rows


def _nested(cells: Any, argument: str) -> Rows:
    if isinstance(cells, str):
        return [[line] for line in cells.splitlines()]
    if not isinstance(cells, (list, tuple)):
        cells = _unpacked(cells, argument)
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


def _is_collection(value: Any) -> bool:
    return (
        isinstance(value, Iterable)
        and not isinstance(value, (str, bytes))
        and getattr(value, "ndim", 1) > 0
    )


def _unpacked(cells: Any, argument: str) -> Sequence[Any]:
    """Arrays, frames, series, dictionaries and scalars as lists."""
    if isinstance(cells, np.ndarray):
        _check_size(cells.size, argument)
        if cells.dtype.names:
            return [cells.dtype.names, *cells.ravel().tolist()]
        if cells.ndim > 2:
            raise InputError(f"{argument}: the array has {cells.ndim} dimensions; a range has two.")
        dated = cells.astype("datetime64[s]") if cells.dtype.kind == "M" else cells
        return np.atleast_1d(dated).tolist()
    pandas = sys.modules.get("pandas")  # a caller who passes a frame has imported it
    if pandas and isinstance(cells, pandas.DataFrame):
        _check_size(cells.size, argument)
        return _frame_rows(cells)
    if pandas and isinstance(cells, pandas.Series) and cells.index.inferred_type == "string":
        return list(cells.items())
    if isinstance(cells, Mapping):
        if cells and all(map(_is_collection, cells.values())):
            return [list(cells), *_columns_as_rows(list(map(list, cells.values())), argument)]
        return list(cells.items())
    if isinstance(cells, range):
        _check_size(len(cells), argument)
    return list(cells) if _is_collection(cells) else [cells]


def _columns_as_rows(columns: Rows, argument: str) -> Rows:
    if len(set(map(len, columns))) > 1:
        raise InputError(f"{argument}: the columns differ in length.")
    return transposed(columns)


def _frame_rows(frame: Any) -> Rows:
    """The labels are cells too, unless they only count the rows or columns."""
    header, rows = list(frame.columns), frame.to_numpy(dtype=object).tolist()
    if header == list(range(len(header))):
        return rows
    index = frame.index
    has_words = any(isinstance(name, str) and name[:1].isalpha() for name in header)
    if any(index.names) or (not has_words and list(index) != list(range(len(index)))):
        labels = index.to_frame().to_numpy(dtype=object).tolist()
        return [[*index.names, *header], *(a + b for a, b in zip(labels, rows, strict=True))]
    if index.inferred_type == "string" and len(header) <= 2:  # items or keys, beside their values
        return [[None, *header], *([a, *b] for a, b in zip(index, rows, strict=True))]
    return [header, *rows]


def _check_size(count: int, argument: str) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"{argument}: the range has {count:,} cells, and the limit is {MAX_CELLS:,}."
            " Point at the table, not at whole columns."
        )


def _tidy(rows: Rows, argument: str) -> Rows:
    widths = set(map(len, rows))
    width = max(widths, default=0)
    _check_size(width * len(rows), argument)
    if not width:
        return []
    if len(widths) > 1:
        rows = [[*row, *[None] * (width - len(row))] for row in rows]
    # Most tables need no work under their header.
    body = list(chain.from_iterable(rows[1:]))
    kinds = set(map(type, body))
    if kinds <= _CLEAN or (
        kinds <= _CLEAN | {str} and all(_plain(c) == c for c in set(body) if type(c) is str)
    ):
        return [[_plain(cell) for cell in rows[0]], *rows[1:]]
    return [
        [cell if type(cell) is float or cell is None else _plain(cell) for cell in row]
        for row in rows
    ]


def _plain(cell: Any) -> Any:
    if isinstance(cell, str):
        return str(cell[:MAX_TEXT]).strip(_BLANKS) or None
    if type(cell) is int:
        return float(cell) if abs(cell) < 1e308 else float("inf")
    if type(cell) in _CLEAN:
        return cell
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
        return _plain(cell.decode(errors="replace"))
    if isinstance(cell, (list, tuple, np.ndarray)):  # such as the dates of a ticket
        parts = [None if _is_collection(part) else _plain(part) for part in cell]
        return "; ".join(str(part) for part in filled(parts)) or None
    return _plain(str(cell))
