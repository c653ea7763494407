"""A header and the rows under it, read column by column."""

import functools
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from engines.errors import InputError, VolsheetError
from engines.numerics.arrays import SAME_TIME, FloatArray
from xladdin.tables.cells import Rows, filled, show
from xladdin.tables.spelling import MAX_YEARS, Spelling, is_blank, is_word, placed, refusal
from xladdin.tables.words import squash

HEADER_DEPTH = 40  # the filled rows among which a header is sought

_UNITS = re.compile(r"[(\[].*?[)\]]|%|\b(?:in|of|pct|percent|pts|points|years?|yrs?|days|months)\b")
_PERCENT_OF = re.compile(
    r"(?:%|pct|percent(?:age)?|fraction|/)(?:of)?(?:the)?(spot|forward|fwd|s\b|f\b)"
)
_NUMBERS = {float, type(None)}


class Heading(NamedTuple):
    """What the text of a header says."""

    words: str  # squashed, without units
    percent: bool
    relative_to: str | None  # "spot" or "forward"
    per_year: float | None  # 365 for days, 12 for months


@functools.lru_cache(maxsize=4096)
def heading(text: str) -> Heading:
    whole = squash(text[:200])
    spaced = text[:200].lower().replace("_", " ")
    base = _PERCENT_OF.search(re.sub(r"[\s_-]", "", spaced))
    relative_to = base and ("spot" if base[1].startswith("s") else "forward")
    if base:
        spaced = re.sub(r"\b(spot|forward|fwd|the|fraction)\b|/ ?(?:[sf]\b)?", "", spaced)
    per_year = 365.0 if re.search("days|^dte$", whole) else 12.0 if "months" in whole else None
    percent = bool(re.search("%|pct|percent|pts|points", whole))
    return Heading(squash(_UNITS.sub("", spaced)), percent, relative_to, per_year)


def field_of(cell: Any, fields: Mapping[str, str]) -> str | None:
    if not isinstance(cell, str):
        return None
    return fields.get(squash(cell)) or fields.get(heading(cell).words)


def top_rows(rows: Rows) -> list[int]:
    """The positions of the rows that may be a header."""
    found = []
    for position, row in enumerate(rows):
        if (row[0] is not None and row[0] == row[0]) or filled(row):
            found.append(position)
            if len(found) == HEADER_DEPTH:
                break
    return found


def header_columns(row: Sequence[Any], fields: Mapping[str, str], place: str) -> dict[str, int]:
    """The position of each field. Its own name wins over a synonym; two alike are refused."""
    claims: dict[str, list[int]] = {}
    for position, cell in enumerate(row):
        if field := field_of(cell, fields):
            claims.setdefault(field, []).append(position)
    for field, positions in claims.items():
        if len(positions) > 1:
            own = [at for at in positions if squash(row[at]) == squash(field)]
            if len(own) != 1:
                raise InputError(
                    f"{place} the columns {show(row[positions[0]])} and {show(row[positions[1]])}"
                    f" both give the {field}. Rename or remove one."
                )
            claims[field] = own
    return {field: positions[0] for field, positions in claims.items()}


def body_rows(rows: Rows, header: int) -> list[int]:
    """The positions of the rows under a header, less empty ones and repeats of the header."""
    names = list(rows[header])
    at = next(position for position, cell in enumerate(names) if isinstance(cell, str))
    name = names[at]
    return [
        position
        for position, row in enumerate(rows[header + 1 :], header + 1)
        if ((cell := row[at]) is not None and cell == cell and cell != name)
        or (filled(row) and list(row) != names)
    ]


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
        at = columns.get("strike", min(columns.values()))
        self.positions = [
            position
            for position in body_rows(rows, header)
            if (type(cell := rows[position][at]) is float and cell == cell)
            or not all(
                is_blank(rows[position][i]) or is_word(rows[position][i]) for i in columns.values()
            )
        ]
        if not self.positions:
            raise InputError(f"{argument}: there are no rows under the header.")
        if len(self.positions) > limit:
            raise InputError(
                f"{argument}: there are {len(self.positions):,} rows; the limit is {limit:,}."
            )
        self._cells = list(zip(*(rows[position] for position in self.positions), strict=True))

    def __contains__(self, field: str) -> bool:
        return field in self.columns

    def __len__(self) -> int:
        return len(self.positions)

    def place(self, index: Any) -> str:
        return f"{self.argument}, row {self.positions[index] + 1}:"

    def heading(self, field: str) -> Heading:
        return heading(self.header[self.columns[field]])

    def cells(self, field: str) -> Sequence[Any]:
        return self._cells[self.columns[field]] if field in self else (None,) * len(self)

    def values(self, field: str, read: Callable[[Any], Any], blank: Any = None) -> list[Any]:
        """Reads each distinct cell once."""
        cells = self.cells(field)
        known = {}
        for cell in dict.fromkeys(cells):
            try:
                known[cell] = blank if is_blank(cell) else read(cell)
            except VolsheetError as error:
                raise placed(error, f"{self.place(cells.index(cell))} {field}") from None
        return [known[cell] for cell in cells]

    def numbers(self, field: str, near: float = 1.0) -> FloatArray:
        """NaN where a cell is missing."""
        if field not in self:
            return np.full(len(self), np.nan)
        plain = self._plain_numbers(field, 2e9)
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

    def times(self, field: str = "expiry") -> FloatArray:
        """Years from today, which every row must have."""
        per_year = self.heading(field).per_year
        times = None if per_year else self._plain_numbers(field, MAX_YEARS)
        if times is None:
            times = np.array(self.values(field, time_reader(self.spelling, per_year), np.nan))
        self.require(field, ~np.isnan(times), "every row needs one")
        return merged_times(times)

    def require(self, field: str, holds: Any, rule: str) -> None:
        if not holds.all():
            index = int(np.argmin(holds))
            raise placed(refusal(self.cells(field)[index], rule), f"{self.place(index)} {field}")


def time_reader(spelling: Spelling, per_year: float | None) -> Callable[[Any], float]:
    """Under a header that says days or months, a bare number counts those."""

    def read(cell: Any) -> float:
        if per_year and not (isinstance(cell, str) and cell[-1].isalpha()):
            years = spelling.number(cell) / per_year
            if years > MAX_YEARS:
                raise refusal(cell, f"the limit is {MAX_YEARS:g} years from today")
            return years
        return spelling.time(cell)

    return read


def merged_times(times: FloatArray) -> FloatArray:
    """Times that differ only by rounding, such as 1M and 0.0833333333, become one."""
    ordered = np.sort(times)
    gaps = ordered[1:] - ordered[:-1]
    if not ((gaps > 0) & (gaps <= SAME_TIME)).any():
        return times
    distinct = ordered[np.append(True, gaps > SAME_TIME)]
    return distinct[np.searchsorted(distinct, times, side="right") - 1]


def listed_rows(numbers: Sequence[int]) -> str:
    shown = ", ".join(map(str, list(dict.fromkeys(numbers))[:6]))
    return f"row{'s' * (len(set(numbers)) > 1)} {shown}{', ...' * (len(set(numbers)) > 6)}"
