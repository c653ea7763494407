"""What a workbook holds that bears on its values."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, field

from xladdin.headless.cells import MAX_CELLS, Area, Position, Rows, Unsupported, Value
from xladdin.headless.package import Package
from xladdin.headless.syntax import Node, parse

Values = dict[str, dict[Position, Value]]  # by sheet


@dataclass(eq=False)
class FormulaCell:
    area: Area  # the cells that it filled when the file was saved
    text: str
    is_array: bool = False
    is_dynamic: bool = False  # an array that the file marks as one that spills
    shared_group: str | None = None

    @property
    def anchor(self) -> Area:
        return self.area.resized(1, 1)

    @functools.cached_property
    def tree(self) -> Node:
        return parse(self.text)


@dataclass(frozen=True)
class Table:
    area: Area
    columns: tuple[str, ...]  # in lower case
    header_rows: int
    totals_rows: int


@dataclass(eq=False)
class Sheet:
    name: str
    part: str
    constants: dict[Position, Value] = field(default_factory=dict)
    formulas: dict[Position, FormulaCell] = field(default_factory=dict)
    saved: dict[Position, Value] = field(default_factory=dict)  # the formulas' values in the file
    dates: set[Position] = field(default_factory=set)  # formatted so; kept only for 1904 books
    merged: list[Area] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    is_filtered: bool = False


@dataclass(eq=False)
class Book:
    package: Package
    part: str
    sheets: dict[str, Sheet]
    names: dict[tuple[str | None, str], str]  # by sheet (None: all) and lower-case name
    tables: dict[str, Table]  # by lower-case name
    is_1904: bool
    was_calculated: bool  # else its writer saved placeholders for the formulas' values

    @property
    def formulas(self) -> list[FormulaCell]:
        return [cell for sheet in self.sheets.values() for cell in sheet.formulas.values()]

    @functools.cached_property
    def _spellings(self) -> dict[str, str]:
        return {name.lower(): name for name in self.sheets}

    def extent(self, filled: Iterable[Area]) -> tuple[int, int]:
        """A row and a column past every constant and past these areas, on any sheet."""
        ends = [(area.bottom, area.right) for area in filled]
        ends += [position for sheet in self.sheets.values() for position in sheet.constants]
        rows, columns = zip((0, 0), *ends, strict=True)
        return max(rows) + 1, max(columns) + 1

    def sheet_name(self, spelling: str) -> str | None:
        return self._spellings.get(spelling.lower())

    def definition(self, name: str, sheet: str | None) -> str | None:
        return self.names.get((sheet, name.lower())) or self.names.get((None, name.lower()))


def rows_of(values: Values, area: Area) -> Rows:
    if area.size > MAX_CELLS:
        raise Unsupported(f"the range {area.label} has more than {MAX_CELLS:,} cells")
    get, columns = values[area.sheet].get, range(area.left, area.right + 1)
    return [[get((row, column)) for column in columns] for row in range(area.top, area.bottom + 1)]
