"""A header and the rows under it, read column by column."""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from engines.errors import InputError, VolsheetError
from engines.numerics.arrays import SAME_TIME, BoolArray, FloatArray, IntArray
from xladdin.tables.cells import place, show
from xladdin.tables.containers import Row, Rows
from xladdin.tables.headers import Heading, body_rows, heading
from xladdin.tables.spelling import (
    MAX_YEARS,
    Spelling,
    is_blank,
    is_number,
    is_word,
    placed,
    refusal,
)

_NUMBERS = {float, type(None)}
_LARGEST_PLAIN = 2e9  # the codes of Excel's errors lie beyond
_LONGEST_USUAL = 50.0  # years


class Table:
    """Rows that hold only words, such as subtitles and footnotes, are not part of it."""

    def __init__(
        self,
        rows: Rows,
        header: int,
        columns: dict[str, int],
        argument: str,
        today: float | None,
        limit: int,
    ) -> None:
        self.argument, self.columns, self.header = argument, columns, rows[header]
        self.spelling = Spelling(rows, today)
        key = columns.get("strike", min(columns.values()))  # one number settles most rows
        self.positions = [
            position
            for position in body_rows(rows, header)
            if (type(cell := rows[position][key]) is float and cell == cell)
            or is_number(cell)
            or _has_values(rows[position], columns)
        ]
        if not self.positions:
            raise InputError(f"{argument}: there are no rows under the header.")
        if len(self.positions) > limit:
            raise InputError(
                f"{argument}: there are {len(self.positions):,} rows; the limit is {limit:,}."
            )
        body = [rows[position] for position in self.positions]
        self._cells = {field: list(map(itemgetter(at), body)) for field, at in columns.items()}

    def __contains__(self, field: str) -> bool:
        return field in self.columns

    def __len__(self) -> int:
        return len(self.positions)

    def place(self, index: Any) -> str:
        return place(self.argument, self.positions[index] + 1)

    def heading(self, field: str) -> Heading:
        return heading(self.header[self.columns[field]])

    def cells(self, field: str) -> Sequence[Any]:
        return self._cells[field] if field in self else [None] * len(self)

    def values(self, field: str, read: Callable[[Any], Any], blank: Any = None) -> list[Any]:
        """Reads each distinct cell once."""
        cells = self.cells(field)
        # As keys, flags would pass for 1 or 0.
        flags = [cell for cell in cells if type(cell) is bool]
        known = {}
        for cell in *dict.fromkeys(cells), *flags:
            try:
                known[cell] = blank if is_blank(cell) else read(cell)
            except VolsheetError as error:
                index = next(at for at, other in enumerate(cells) if other is cell)
                raise placed(error, f"{self.place(index)} {field}") from None
        return [known[cell] for cell in cells]

    def numbers(self, field: str, near: float = 1.0) -> FloatArray:
        """NaN where a cell is missing."""
        if field not in self:
            return np.full(len(self), np.nan)
        plain = self._plain_numbers(field, _LARGEST_PLAIN)
        if plain is not None:
            return plain
        return np.array(self.values(field, lambda cell: self.spelling.number(cell, near), np.nan))

    def _plain_numbers(self, field: str, bound: float) -> FloatArray | None:
        cells = self.cells(field)
        if set(map(type, cells)) <= _NUMBERS:
            numbers = np.array(cells, dtype=np.float64)
            if not (np.abs(numbers) > bound).any():
                return numbers
        return None

    def expiries(self) -> FloatArray:
        """Years from today, which every row must have."""
        per_year = self.heading("expiry").per_year
        times = None if per_year else self._plain_numbers("expiry", MAX_YEARS)
        if times is None:
            years = self.values("expiry", lambda cell: self.spelling.time(cell, per_year), np.nan)
            times = np.array(years)
        self.require("expiry", ~np.isnan(times), "every row needs one")
        return checked_expiries(times, self.cells("expiry"), self.argument)

    def one_per_expiry(self, columns: FloatArray, wanted: BoolArray) -> IntArray:
        """The wanted rows in order of expiry, which is the first of the columns, each once."""
        rows = np.flatnonzero(wanted)
        _, first, groups = np.unique(columns[0, rows], return_index=True, return_inverse=True)
        values = np.nan_to_num(columns[:, rows], nan=-1.0)
        agrees = np.ones(len(self), dtype=bool)
        agrees[rows] = (values == values[:, first[groups]]).all(axis=0)
        self.require("expiry", agrees, "an earlier row has other values for that expiry. Keep one")
        return rows[first]

    def require(self, field: str, holds: Any, rule: str) -> None:
        if not holds.all():
            index = int(np.argmin(holds))
            raise placed(refusal(self.cells(field)[index], rule), f"{self.place(index)} {field}")


def _has_values(row: Row, columns: dict[str, int]) -> bool:
    return not all(is_blank(row[at]) or is_word(row[at]) for at in columns.values())


def checked_expiries(times: FloatArray, cells: Row, argument: str) -> FloatArray:
    """Refuses days that would pass for years. 1M and 0.0833333333 become one expiry."""
    ordered = np.sort(times)
    if ordered[0] >= 5 and ordered[-1] > _LONGEST_USUAL and (times == np.round(times)).all():
        longest, cell = f"{ordered[-1]:g}", cells[int(times.argmax())]
        if cell in (ordered[-1], longest):
            raise InputError(
                f"{argument}: the expiry {show(cell)} may be days or years. Type it as {longest}D"
                f" or {longest}Y, or put days in the header."
            )
    gaps = ordered[1:] - ordered[:-1]
    if not ((gaps > 0) & (gaps <= SAME_TIME)).any():
        return times
    distinct = ordered[np.append(True, gaps > SAME_TIME)]
    return distinct[np.searchsorted(distinct, times, side="right") - 1]


def listed_rows(numbers: Sequence[int]) -> str:
    distinct = list(dict.fromkeys(numbers))
    shown = ", ".join(map(str, distinct[:6])) + (", ..." if len(distinct) > 6 else "")
    return f"rows {shown}" if len(distinct) > 1 else f"row {shown}"
