"""Numbers, dates and times, however they are typed.

The errors raised here say what is wrong with a value. The caller puts its place and name in front.
"""

import datetime
import math
import re
import unicodedata
from functools import cached_property
from typing import Any

from engines.errors import InputError, VolsheetError
from xladdin.tables.cells import error_kind, error_name, is_missing, show
from xladdin.tables.containers import Rows
from xladdin.tables.dates import day_first, is_serial, serial_of, tenor_years
from xladdin.tables.words import squash

MAX_YEARS = 100.0

_DECIMAL = re.compile(r"-?\d+(\.\d+)?")
_DECORATED = re.compile(r"([+-]?)[$€£¥]? ?([+-]?)([\d.,][\d.,' ]*?)(e[+-]?\d+)? ?(%|bps?|[$€£¥])?")
_POINT = re.compile(r"(\d*|[1-9]\d{0,2}(?:[,' ]\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.(\d*))?")
_COMMA = re.compile(r"(\d*|[1-9]\d{0,2}(?:[.' ]\d{3})+)(?:,(\d*))?")
_LIST_MARKS = re.compile(r"[;|\n]|,(?=\s)|(?<=[^\d\s]),")
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_SHIFTS = {"%": -2, "bp": -4, "bps": -4}
_NO_VALUE = {"", "n/a", "na", "nan", "none", "null"}  # dashes squash to nothing


def is_blank(cell: Any) -> bool:
    """Missing, or the dash or n/a that people type for it."""
    return squash(cell) in _NO_VALUE if isinstance(cell, str) else is_missing(cell)


def has_percent_sign(cell: Any) -> bool:
    return isinstance(cell, str) and ("%" in cell or "\uff05" in cell)


def readings(text: str) -> tuple[float | None, float | None]:
    """The number that text spells with a decimal point, and with a decimal comma."""
    if len(text) > 60:
        return None, None
    text = unicodedata.normalize("NFKC", text).translate(_SIGNS).lower().lstrip("'").strip()
    if text[:1] == "(" and text[-1:] == ")":  # an accountant's minus
        text = "-" + text[1:-1]
    elif text[-1:] == "-":  # a ledger's
        text = "-" + text[:-1]
    match = _DECORATED.fullmatch(text)
    if not match or (match[1] and match[2]):
        return None, None
    exponent = int(match[4][1:] if match[4] else 0) + _SHIFTS.get(match[5], 0)

    def read(pattern: re.Pattern[str]) -> float | None:
        parts = pattern.fullmatch(match[3])
        if not parts or not (parts[1] or parts[2]):
            return None
        whole = re.sub(r"\D", "", parts[1])
        return float(f"{match[1] or match[2]}0{whole}.{parts[2] or 0}e{exponent}")

    return read(_POINT), read(_COMMA)


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(_DECIMAL.fullmatch(cell)) or readings(cell) != (None, None)
    return type(cell) is float and cell == cell


def is_tenor_or_date(cell: Any) -> bool:
    if isinstance(cell, str):
        return tenor_years(cell) is not None or any(
            serial_of(cell, first) for first in (True, False)
        )
    return isinstance(cell, datetime.date) or (type(cell) is float and is_serial(cell))


def is_word(cell: Any) -> bool:
    """Text that is no value: a title, a label or a remark."""
    return isinstance(cell, str) and not (
        error_name(cell) or is_number(cell) or is_tenor_or_date(cell)
    )


def split_list(text: str) -> list[str]:
    """Values that are separated by spaces, commas or semicolons, and may hold them too."""
    is_sum = len(re.findall(r"\d\s?[dwmy]\b", text.lower())) > 1  # "3M 6M" is not nine months
    if (is_tenor_or_date(text) and not is_sum) or (" " not in text and is_number(text)):
        return [text]
    for pieces in _LIST_MARKS.split(text), text.split(), text.split(","):
        kept = [piece.strip() for piece in pieces if piece.strip()]
        if len(kept) > 1:
            return [part for piece in kept for part in split_list(piece)]
    return [text.strip(",;| ")]


def refusal(cell: Any, cure: str) -> VolsheetError:
    if name := error_name(cell):
        return error_kind(name)(f"holds the error {name}. Mend that cell first.")
    return InputError(f"is {show(cell)}; {cure}.")


def check_for_error(cell: Any) -> None:
    if error_name(cell):
        raise refusal(cell, "")


def placed(error: VolsheetError, place: str) -> VolsheetError:
    return type(error)(f"{place} {error}")


class Spelling:
    """Reads the values of one range, whose other cells settle "1,234" and "01/02/2026"."""

    def __init__(self, rows: Rows = (), today: float | None = None) -> None:
        self.rows = rows
        self.today = today

    @cached_property
    def _texts(self) -> set[str]:
        return {cell for row in self.rows for cell in row if isinstance(cell, str)}

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks of those cells that can be read in only one way."""
        both = {readings(text) for text in self._texts if "," in text or "." in text}
        return {"," if a is None else "." for a, b in both if (a is None) != (b is None)}

    @cached_property
    def _has_commas(self) -> bool:
        return any("," in text for text in self._texts)

    @cached_property
    def _day_orders(self) -> set[bool]:
        return {order for order in map(day_first, self._texts) if order is not None}

    def number(self, cell: Any, near: float | None = None) -> float:
        """`near` is the size to expect, which settles a comma that may mark thousands."""
        value = self._from_text(cell, near) if isinstance(cell, str) else cell
        if type(value) is not float or not math.isfinite(value):
            raise refusal(cell, "it must be a number")
        if value < -2e9:  # where the codes of Excel's errors lie
            check_for_error(value)
        return value

    def _from_text(self, text: str, near: float | None) -> float | None:
        if "_" not in text and not (text[-4:-3] == "." and self._has_commas):
            try:
                return float(text)
            except ValueError:
                pass
        point, comma = readings(text)
        if point is None or comma is None or point == comma:
            return comma if point is None else point
        if near and point and comma:  # the two readings are a factor of 1,000 apart
            nearer = min(point, comma, key=lambda value: abs(math.log(abs(value) / near)))
            if "," in text or "," in self._decimal_marks:
                return nearer
        if self._decimal_marks == {","}:
            return comma
        if self._decimal_marks == {"."} or "," not in text:
            return point
        raise refusal(text, f"that may be {point:g} or {comma:g}. Type it without the comma")

    def date(self, cell: Any) -> float:
        """An Excel serial, in whole days."""
        serial = self._serial(cell)
        if serial is None and is_number(cell):
            serial = self._serial(self.number(cell, near=46_000.0))
        if serial is None:
            raise refusal(cell, "it must be a date, such as 2026-03-20")
        return serial

    def _serial(self, cell: Any) -> float | None:
        first, second = serial_of(cell, True), serial_of(cell, False)
        if first is None or second is None or first == second:
            return first or second
        if len(self._day_orders) == 1:
            return first if True in self._day_orders else second
        raise refusal(
            cell, "the day and the month could be either way round. Type it as yyyy-mm-dd"
        )

    def time(self, cell: Any, per_year: float | None = None) -> float:
        """Years from today, negative for the past.

        Under a header that says days or months, a bare number counts `per_year` to the year.
        """
        if type(cell) is float and -MAX_YEARS <= cell <= MAX_YEARS and not per_year:
            return cell
        years = tenor_years(cell) if isinstance(cell, str) else None
        if years is None and is_number(cell) and not has_percent_sign(cell):
            if per_year:
                years = self.number(cell) / per_year
            elif isinstance(cell, str):
                # "46,100" may be a serial, so its size must not settle it as 46.1 years.
                may_be_date = "," in cell and is_serial(readings(cell)[0] or 0.0)
                return self.time(self.number(cell, None if may_be_date else 10.0))
        if years is None:
            years = self._years_to(cell)
        if years > MAX_YEARS:
            raise refusal(cell, f"the limit is {MAX_YEARS:g} years from today")
        return years

    def _years_to(self, cell: Any) -> float:
        serial = self._serial(cell)
        if serial is None:
            if type(cell) is float and 0 < cell < math.inf:
                raise refusal(
                    cell, f"that is too many years and not a date. For days, type {cell:g}D"
                )
            raise refusal(cell, "it must be years (0.5), a tenor (6M) or a date (2026-03-20)")
        if self.today is None:
            raise refusal(cell, "that is a date, so the market needs today's `date`")
        return (serial - self.today) / 365.0
