"""Which formulas spill, and whether there is room for them."""

from xladdin.headless.book import Book, FormulaCell, Values
from xladdin.headless.calls import functions_called
from xladdin.headless.cells import Area
from xladdin.headless.functions import SPILLING
from xladdin.udfs import FORMULAS

MAX_PASSES = 100  # over a workbook whose spills change their sizes


def can_spill(book: Book, cell: FormulaCell) -> bool:
    """openpyxl and LibreOffice lose the mark of a dynamic array, so we also go by its functions."""
    return cell.is_dynamic or any(
        name in FORMULAS or name in SPILLING for name in functions_called(book, cell)
    )


def obstacle(book: Book, values: Values, area: Area) -> str | None:
    """Why a result cannot spill over `area`, given the cells that are filled so far."""
    if area.size == 1:
        return None
    sheet, filled = book.sheets[area.sheet], values[area.sheet]
    shape = f"the result has {area.height:,} rows and {area.width:,} columns"
    if not area.is_on_sheet:
        return f"{shape}, and would run off the sheet. Move the formula."
    if merged := next((other for other in sheet.merged if other.overlap(area)), None):
        return f"{shape}, but the merged cells {merged.a1} are in its way. Unmerge them."
    if table := next((t for t in book.tables.values() if t.area.overlap(area)), None):
        return f"{shape}, and cannot spill inside the table at {table.area.a1}. Move the formula."
    for position in area.positions():
        if (position in filled or position in sheet.formulas) and position != area.corner:
            blocker = Area.at(area.sheet, *position).a1
            return f"{shape} and needs {area.a1}, but {blocker} is not empty. Clear it."
    return None
