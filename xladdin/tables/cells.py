"""Ranges as rows of plain cells, and the errors that cells can hold."""

import csv
import datetime
import re
from typing import Any

from engines.errors import InputError, NoSolution, VolsheetError
from xladdin.tables.containers import Row, Rows, plain_rows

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


def place(argument: str, row: int) -> str:
    """How a message starts. Rows count from 1; text has none, and gives 0."""
    return f"{argument}, row {row}:" if row else f"{argument}:"


def error_name(cell: Any) -> str | None:
    if isinstance(cell, str):
        return cell if cell[:1] in "#E" and _ERROR_TEXT.fullmatch(cell) else None
    return _ERROR_CODES.get(cell)


def error_kind(name: str) -> type[VolsheetError]:
    return NoSolution if name == NoSolution.code else InputError


def handed_error(rows: Rows, argument: str) -> VolsheetError | None:
    """The first error among the cells, with the message of the formula of ours that made it."""
    for number, row in enumerate(rows, 1):
        for position, cell in enumerate(row):
            if name := error_name(cell):
                kind = error_kind(name)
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
    rows = [[cells]] if type(cells) is float else plain_rows(cells, argument)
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
    is_long = type(cells) in (list, tuple) and len(cells) > 2
    if is_long and not is_omitted(as_rows(cells[:2], argument)):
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


def split_lines(rows: Rows, argument: str) -> Rows:
    """Lines of a CSV file that were pasted into one column, split into cells."""
    if len(rows) < 2 or any(len(filled(row)) > 1 for row in rows):
        return rows
    lines = ["".join(map(str, filled(row))).replace("\n", " ").replace("\r", " ") for row in rows]
    if lines[0].startswith("sep="):  # a file's hint to Excel
        lines[0] = ""
    for delimiter in "\t;|,":
        if 2 * sum(delimiter in line for line in lines) > sum(map(bool, lines)):
            return plain_rows(
                [next(csv.reader([one], delimiter=delimiter)) for one in lines], argument
            )
    return rows
