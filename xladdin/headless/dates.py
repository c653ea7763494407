"""Workbooks that count their dates from 1904. Our formulas count from 1900, as most books do."""

from xladdin.headless.book import Book
from xladdin.headless.calls import functions_called
from xladdin.headless.cells import Area, Position, Rows, Value
from xladdin.headless.functions import RETURN_DATES
from xladdin.headless.operators import as_rows
from xladdin.headless.syntax import Call, Node
from xladdin.udfs import FORMULAS

_DAYS_FROM_1900_TO_1904 = 1462
_LIKELY_DATES = range(36_000, 60_000)  # 2002 to 2068


class DateShift:
    """A date is a cell that is formatted as one, or what a date function returns."""

    def __init__(self, book: Book) -> None:
        self._book = book
        self.doubts: dict[Area, str] = {}  # by calling cell

    def to_1900(
        self, cells: Value | Rows, source: Area | Node | None, caller: Area
    ) -> Value | Rows:
        rows = [list(row) for row in as_rows(cells)]
        for down, row in enumerate(rows):
            for across, value in enumerate(row):
                if not isinstance(value, float):
                    continue
                if self._is_date(source, down, across):
                    row[across] = value + _DAYS_FROM_1900_TO_1904
                elif value.is_integer() and int(value) in _LIKELY_DATES:
                    self.doubts[caller] = (
                        f"this workbook counts dates from 1904, and {value:.0f} is not formatted"
                        " as a date, so it was passed on as a plain number."
                    )
        return rows if isinstance(cells, list) else rows[0][0]

    def _is_date(self, source: Area | Node | None, down: int, across: int) -> bool:
        if isinstance(source, Area):
            return self._is_date_cell(source.sheet, (source.top + down, source.left + across))
        if not isinstance(source, Call):
            return False
        if source.name in ("+", "-"):
            first, second = (self._is_date(term, 0, 0) for term in source.arguments)
            return first != second
        return source.name in RETURN_DATES

    def _is_date_cell(self, name: str, position: Position) -> bool:
        sheet = self._book.sheets[name]
        if position in sheet.constants:
            return position in sheet.dates
        if cell := sheet.formulas.get(position):
            ours = functions_called(self._book, cell) & FORMULAS.keys()
            return position in sheet.dates and not ours
        return False
