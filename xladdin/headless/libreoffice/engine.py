"""Has LibreOffice calculate a working copy, again with new sizes until every spill fits."""

from collections.abc import Container

from engines.errors import InputError, NoSolution
from xladdin.headless.book import Book, FormulaCell, Values
from xladdin.headless.calls import Calls, functions_called
from xladdin.headless.cells import SPILL, Area, Rows, Unsupported, Value
from xladdin.headless.libreoffice.link import START_SECONDS, Link, libreoffice
from xladdin.headless.libreoffice.working_copy import Translator, as_matrix, write_copy
from xladdin.headless.operators import OPERATORS, to_number
from xladdin.headless.results import Calculation
from xladdin.headless.spills import MAX_PASSES, can_spill, obstacle
from xladdin.headless.stand_ins import stand_in
from xladdin.headless.syntax import Call
from xladdin.udfs import FORMULAS

_LOGICAL = {"=", "<>", "<", ">", "<=", ">=", "AND", "OR", "NOT", "ISERROR", "ISNUMBER", "ISTEXT"}


def calculate(book: Book) -> Calculation:
    if book.is_1904 and any(functions_called(book, c) & FORMULAS.keys() for c in book.formulas):
        raise InputError(
            f"{book.package.path} counts its dates from 1904, and LibreOffice does not tell our"
            " formulas which numbers are dates. Use the embedded engine."
        )
    calls = Calls()
    dynamic = {cell for cell in book.formulas if can_spill(book, cell)}
    wanted = {cell: cell.area for cell in book.formulas}
    with libreoffice() as link:
        known = {str(name) for [[name]] in link.receive(START_SECONDS)[1]}
        for _ in range(MAX_PASSES):
            result = _lay_out(book, wanted)
            formulas = _translate(result, known, dynamic)
            found = _run(link, calls, result, formulas) if formulas else {}
            sizes = {cell: area for cell, area in found.items() if cell in dynamic}
            if all(wanted[cell] == area for cell, area in sizes.items()):
                result.spilling = {c for c in sizes if c.is_array or wanted[c].size > 1}
                return result
            wanted |= sizes
    raise NoSolution("the sizes of the spills never settle. Does one feed its own inputs?")


def _lay_out(book: Book, wanted: dict[FormulaCell, Area]) -> Calculation:
    taken: Values = {name: dict(sheet.constants) for name, sheet in book.sheets.items()}
    result = Calculation(book, {name: dict(values) for name, values in taken.items()})
    for cell, area in wanted.items():
        if cause := obstacle(book, taken, area):
            area, result.causes[cell] = cell.anchor, cause
        result.filled[cell] = area
        taken[area.sheet].update(dict.fromkeys(area.positions()))
    return result


def _fill(result: Calculation, cell: FormulaCell, rows: Rows) -> None:
    area = result.filled[cell]
    shown = [[SPILL]] if cell in result.causes else rows
    cells = (0.0 if value is None else value for row in shown for value in row)
    result.values[area.sheet].update(zip(area.positions(), cells, strict=True))


def _translate(
    result: Calculation, known: Container[str], dynamic: set[FormulaCell]
) -> dict[FormulaCell, tuple[str, Area | None]]:
    """The formulas for LibreOffice. Those that it cannot have are given their stand-in values."""
    translator = Translator(result.book, known, result.filled)
    formulas: dict[FormulaCell, tuple[str, Area | None]] = {}
    for cell, area in result.filled.items():
        try:
            text = translator.text(cell)
        except (Unsupported, RecursionError) as error:
            rows, result.unevaluated[cell] = stand_in(result.book, cell, str(error), is_stale=False)
            _fill(result, cell, rows)
            continue
        if cell in dynamic:
            shown = "#VALUE!" if cell in result.causes else text
            # Where the size cannot be reported, the result is a single error.
            text = f"IF(IFERROR(VOLSHEET_SIZE({len(formulas) + 1},{as_matrix(text)}),1),{shown})"
        formulas[cell] = text, area if cell in dynamic or cell.is_array else None
    return formulas


def _run(
    link: Link,
    calls: Calls,
    result: Calculation,
    formulas: dict[FormulaCell, tuple[str, Area | None]],
) -> dict[FormulaCell, Area]:
    """Fills in the values, and returns the area that each result needs."""
    write_copy(link.folder / "book.xlsx", result.book, formulas, result.values)
    order = {name: index for index, name in enumerate(result.book.sheets)}
    areas = [result.filled[cell] for cell in formulas]
    link.answer([[order[a.sheet], a.left - 1, a.top - 1, a.right - 1, a.bottom - 1] for a in areas])
    subject, tables = link.receive()
    while subject != "values":
        link.answer(calls.result(subject, [_handed(table) for table in tables]))
        subject, tables = link.receive()
    needed = {}
    for index, cell in enumerate(formulas):
        [[height]], [[breadth]], rows = tables[3 * index : 3 * index + 3]
        _fill(result, cell, _retyped(cell, rows))
        needed[cell] = cell.anchor.resized(int(to_number(height)), int(to_number(breadth)))
    return needed


def _retyped(cell: FormulaCell, rows: Rows) -> Rows:
    """To Calc a boolean is a number with a format, which arrays lose and sums inherit."""
    last = cell.tree.name if isinstance(cell.tree, Call) else ""
    if last not in _LOGICAL and last not in OPERATORS:
        return rows
    kind: type = bool if last in _LOGICAL else float
    return [[kind(v) if isinstance(v, float | bool) else v for v in row] for row in rows]


def _handed(table: Rows) -> Value | Rows:
    """A matrix holds an empty cell as an empty text."""
    rows = [[None if cell == "" else cell for cell in row] for row in table]
    return rows[0][0] if len(rows) == len(rows[0]) == 1 else rows
