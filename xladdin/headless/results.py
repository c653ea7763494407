"""What an engine hands back."""

from dataclasses import dataclass, field
from typing import NamedTuple

from xladdin.headless.book import Book, FormulaCell, Values, rows_of
from xladdin.headless.cells import Area, CellError, Rows, Value

CHECK = "CHECK_CLOSE"


class Check(NamedTuple):
    """One call of CHECK_CLOSE, whatever its cell then made of the verdict."""

    arguments: list[Value | Rows]
    passed: bool


class Remark(NamedTuple):
    cell: Area
    text: str

    def __str__(self) -> str:
        return f"{self.cell.label}: {self.text}"


@dataclass(eq=False)
class Calculation:
    book: Book
    values: Values  # of every cell, constant or calculated; an error is a CellError
    filled: dict[FormulaCell, Area] = field(default_factory=dict)
    spilling: set[FormulaCell] = field(default_factory=set)  # to be saved as dynamic arrays
    unevaluated: dict[FormulaCell, str] = field(default_factory=dict)  # why, and what it shows
    causes: dict[FormulaCell, str] = field(default_factory=dict)  # of #SPILL! and of cycles
    checks: dict[FormulaCell, list[Check]] = field(default_factory=dict)
    notes: list[Remark] = field(default_factory=list)

    def rows(self, sheet: str, address: str) -> Rows:
        """The values of a range such as "B2:D9", or of the spill "B2#"."""
        area = Area.parse(sheet, address.removesuffix("#"))
        if address.endswith("#"):
            area = self.filled[self.book.sheets[sheet].formulas[area.corner]]
        return rows_of(self.values, area)

    def value(self, sheet: str, address: str) -> Value:
        return self.rows(sheet, address)[0][0]

    @property
    def warnings(self) -> list[Remark]:
        """The formulas that were not calculated, and other doubts."""
        return [Remark(cell.anchor, why) for cell, why in self.unevaluated.items()] + self.notes

    @property
    def errors(self) -> list[Remark]:
        """The first error that each calculated formula shows, with its message."""
        found = (self._error(cell) for cell in self.book.formulas if cell not in self.unevaluated)
        return [remark for remark in found if remark]

    @property
    def pasted_errors(self) -> list[Remark]:
        return [
            Remark(Area.at(sheet.name, *position), f"{value}, with no formula.")
            for sheet in self.book.sheets.values()
            for position, value in sheet.constants.items()
            if isinstance(value, CellError)
        ]

    def _error(self, cell: FormulaCell) -> Remark | None:
        area, values = self.filled[cell], self.values[cell.area.sheet]
        failed = [place for place in area.positions() if isinstance(values.get(place), CellError)]
        if not failed:
            return None
        row, column = failed[0]
        beside = (values.get((row, right)) for right in range(area.right, column, -1))
        message = self.causes.get(cell) or next((t for t in beside if t and type(t) is str), "")
        rows = len({row for row, _ in failed})
        more = f"(and errors in {rows - 1:,} more of its rows)" if rows > 1 else ""
        text = " ".join(filter(None, (str(values[row, column]), message, more)))
        return Remark(Area.at(area.sheet, row, column), text)
