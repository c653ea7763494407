"""Cell values and addresses."""

import functools
import re
from collections.abc import Iterator
from typing import NamedTuple

LAST_ROW, LAST_COLUMN = 1_048_576, 16_384
MAX_CELLS = 10_000_000  # in a workbook, in one range and in one result


class CellError(str):
    """An error value such as #NUM!, as opposed to a text that is spelt the same."""

    __slots__ = ()


NULL, DIV0, VALUE, REF, NAME, NUM, NA, SPILL, CALC = ERRORS = tuple(
    CellError(f"#{name}")
    for name in ("NULL!", "DIV/0!", "VALUE!", "REF!", "NAME?", "NUM!", "N/A", "SPILL!", "CALC!")
)

Value = float | bool | str | None
Rows = list[list[Value]]
Position = tuple[int, int]  # row and column, from 1

_LONG, _WIDE = 50_000, 5_000
_CORNER = re.compile(r"\$?([A-Za-z]{1,3})?\$?(\d{1,7})?")


class Unsupported(Exception):
    """A formula that the engine cannot evaluate. The message says which part of it."""


@functools.cache
def column_number(letters: str) -> int:
    return functools.reduce(lambda number, letter: number * 26 + ord(letter) % 32, letters, 0)


@functools.cache
def column_letters(number: int) -> str:
    rest, last = divmod(number - 1, 26)
    return (column_letters(rest) if rest else "") + chr(ord("A") + last)


def quote_sheet(name: str) -> str:
    return "'" + name.replace("'", "''") + "'"


class Area(NamedTuple):
    """A rectangle of cells, its edges included."""

    sheet: str
    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def parse(cls, sheet: str, text: str) -> "Area":
        """From B2, B2:C5, B:C or 2:5. Raises ValueError for anything else."""
        first, _, second = text.partition(":")
        start, end = _CORNER.fullmatch(first), _CORNER.fullmatch(second or first)
        if not (start and end and start.lastindex and end.lastindex):
            raise ValueError(f"{text!r} is not a range")
        top, bottom = sorted((int(start[2] or 1), int(end[2] or LAST_ROW)))
        left, right = sorted((column_number(start[1] or "A"), column_number(end[1] or "XFD")))
        area = cls(sheet, top, left, bottom, right)
        if not area.is_on_sheet:
            raise ValueError(f"{text!r} is off the sheet")
        return area

    @classmethod
    def at(cls, sheet: str, row: int, column: int, height: int = 1, width: int = 1) -> "Area":
        return cls(sheet, row, column, row + height - 1, column + width - 1)

    @property
    def height(self) -> int:
        return self.bottom - self.top + 1

    @property
    def width(self) -> int:
        return self.right - self.left + 1

    @property
    def size(self) -> int:
        return self.height * self.width

    @property
    def corner(self) -> Position:
        return self.top, self.left

    @property
    def is_on_sheet(self) -> bool:
        return (
            0 < self.top <= self.bottom <= LAST_ROW and 0 < self.left <= self.right <= LAST_COLUMN
        )

    @property
    def a1(self) -> str:
        first = f"{column_letters(self.left)}{self.top}"
        return first if self.size == 1 else f"{first}:{column_letters(self.right)}{self.bottom}"

    @property
    def label(self) -> str:
        """The address as a user would type it."""
        return f"{self.sheet if self.sheet.isidentifier() else quote_sheet(self.sheet)}!{self.a1}"

    def resized(self, height: int, width: int) -> "Area":
        return Area.at(self.sheet, self.top, self.left, height, width)

    def trimmed(self, height: int, width: int) -> "Area":
        """Cut to this size, along the sides that are so long as to mean "to the end"."""
        return self.resized(
            min(self.height, height) if self.height > _LONG else self.height,
            min(self.width, width) if self.width > _WIDE else self.width,
        )

    def holds(self, row: int, column: int) -> bool:
        return self.top <= row <= self.bottom and self.left <= column <= self.right

    def overlap(self, other: "Area") -> "Area | None":
        top, left = max(self.top, other.top), max(self.left, other.left)
        bottom, right = min(self.bottom, other.bottom), min(self.right, other.right)
        shared = Area(self.sheet, top, left, bottom, right)
        return shared if self.sheet == other.sheet and shared.is_on_sheet else None

    def spanning(self, other: "Area") -> "Area":
        top, left = min(self.top, other.top), min(self.left, other.left)
        bottom, right = max(self.bottom, other.bottom), max(self.right, other.right)
        return Area(self.sheet, top, left, bottom, right)

    def positions(self) -> Iterator[Position]:
        columns = range(self.left, self.right + 1)
        return ((row, column) for row in range(self.top, self.bottom + 1) for column in columns)
