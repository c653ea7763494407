"""The spellings of tenors and dates."""

import calendar
import datetime
import functools
import math
import re
import unicodedata
from typing import Any

_EPOCH = datetime.date(1899, 12, 30).toordinal()
_FIRST_SERIAL, _LAST_SERIAL = 10_000, 120_000  # 1927 to 2228

_NAMED_TENORS = {"on": 1, "o/n": 1, "overnight": 1, "tn": 2, "t/n": 2, "sw": 7, "s/w": 7}  # days
_TENOR_PART = r"(\d+(?:[.,]\d+)?|\.\d+)-?(d(?:ays?)?|w(?:(?:ee)?ks?)?|m(?:(?:o|th|on|onth)s?)?|y(?:(?:ea)?rs?)?)"  # noqa: E501
_TENOR = re.compile(f"(?:{_TENOR_PART})+")
_PER_YEAR = {"d": (1, 365), "w": (7, 365), "m": (1, 12), "y": (1, 1)}

# Spelt out, as the `calendar` module's names follow the machine's locale.
_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? *")
_CLOCK = re.compile(r"(?:t|,? +(?:at +)?)\d\d?:\d\d.*$")
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b|\bof\b|[年月日]")
_YEAR_LAST = re.compile(r"(\d\d?)([/.-]) ?(\d\d?)\2 ?(\d{4}|\d\d)")


@functools.lru_cache(maxsize=4096)
def tenor_years(text: str) -> float | None:
    """D = 1/365, W = 7/365, M = 1/12. Parts add up: 1Y6M."""
    text = "".join(unicodedata.normalize("NFKC", text[:40]).lower().split())
    if text in _NAMED_TENORS:
        return _NAMED_TENORS[text] / 365
    if not _TENOR.fullmatch(text):
        return None
    parts = [(count, *_PER_YEAR[unit[0]]) for count, unit in re.findall(_TENOR_PART, text)]
    return sum(float(count.replace(",", ".")) * above / below for count, above, below in parts)


def is_serial(number: float) -> bool:
    return _FIRST_SERIAL <= number <= _LAST_SERIAL


def iso_date(serial: float) -> str:
    return datetime.date.fromordinal(int(serial) + _EPOCH).isoformat()


def serial_of(cell: Any, day_leads: bool) -> float | None:
    """The Excel serial of a date, or None. `day_leads` says how to read 01/02/2026."""
    if isinstance(cell, str):
        return _text_serial(cell, day_leads) if len(cell) <= 60 else None
    if isinstance(cell, datetime.date):
        return _serial(cell.year, cell.month, cell.day)
    if type(cell) is not float:
        return None
    if is_serial(cell):
        return float(math.floor(cell))
    if 1e7 < cell < 1e8 and cell.is_integer():  # yyyymmdd
        return _serial(int(cell) // 10_000, int(cell) // 100 % 100, int(cell) % 100)
    return None


def day_first(text: str) -> bool | None:
    """Whether a date shows that the day comes first, or the month; None if it shows neither."""
    first, second = serial_of(text, True), serial_of(text, False)
    return None if (first is None) == (second is None) else second is None


def _serial(year: int, month: int, day: int) -> float | None:
    if not (1900 < year < 3000 and 1 <= month <= 12):
        return None
    if not 1 <= day <= calendar.monthrange(year, month)[1]:
        return None
    serial = float(datetime.date(year, month, day).toordinal() - _EPOCH)
    return serial if is_serial(serial) else None


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (2000 if year < 80 else 1900)


def _month(word: str) -> int:
    """The month whose name starts with `word`, or 0."""
    found = {
        number
        for names in _MONTH_NAMES
        for number, name in enumerate(names.split(), 1)
        if name.startswith(word)
    }
    return found.pop() if len(found) == 1 and len(word) >= 3 else 0


@functools.lru_cache(maxsize=8192)
def _text_serial(text: str, day_leads: bool) -> float | None:
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text)).lower().strip("' ")
    text = _FILLER.sub(" ", _CLOCK.sub("", _WEEKDAY.sub("", text))).strip()
    if match := _YEAR_LAST.fullmatch(text):
        a, b = int(match[1]), int(match[3])
        day, month = (a, b) if day_leads or match[2] == "." else (b, a)  # dots mean day first
        return _serial(_year(match[4]), month, day)
    parts = re.findall(r"[0-9]+|[^\W\d]+", text)
    if len(parts) != 3 or re.search(r"[^\w\s,./'-]", text):
        return None
    digits = [part for part in parts if part.isascii() and part.isdigit()]
    if len(digits) == 3:
        return _serial(*map(int, digits)) if len(digits[0]) == 4 else None
    if len(digits) != 2 or parts[2] not in digits:
        return None
    month = _month(next(part for part in parts if part not in digits))
    days, years = digits[::-1] if len(digits[0]) == 4 else digits
    return _serial(_year(years), month, int(days)) if len(years) in (2, 4) else None
