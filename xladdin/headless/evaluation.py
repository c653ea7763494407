"""The value of one formula, given cells that are already calculated."""

import functools
from collections.abc import Sequence
from typing import Any, Protocol

from xladdin.headless import functions
from xladdin.headless.book import Book, Values, rows_of
from xladdin.headless.calls import Calls
from xladdin.headless.cells import NAME, NUM, REF, VALUE, Area, CellError, Rows, Unsupported, Value
from xladdin.headless.dates import DateShift
from xladdin.headless.forms import FORMS, Areas, Operand
from xladdin.headless.library import SKIPPED, Library
from xladdin.headless.operators import OPERATORS, Failure, as_rows, broadcast, to_text
from xladdin.headless.own_functions import OWN, format_text
from xladdin.headless.references import local_sheet, sheet_areas, table_area
from xladdin.headless.results import CHECK, Check
from xladdin.headless.syntax import Call, Constant, Node, Token, parse, shift, tokenize
from xladdin.udfs import FORMULAS


class Grid(Protocol):
    """The workbook in the course of a calculation."""

    book: Book
    values: Values
    library: Library
    calls: Calls
    dates: DateShift

    def require(self, area: Area) -> None:
        """Returns only if these cells hold their final values."""

    def trim(self, area: Area) -> Area:
        """Whole columns or rows, without most of their empty end."""

    def table(self, area: Area) -> Rows:
        """The rows of a range that is handed to our formulas, shared by all that ask for it."""

    def spill(self, anchor: Area) -> Area | None:
        """The cells that the formula in `anchor` fills."""


@functools.lru_cache(maxsize=4096)
def _name_tree(definition: str, rows: int, columns: int) -> Node:
    return parse(shift(tokenize(definition), rows, columns))


@functools.lru_cache(maxsize=4096)
def _is_relative(definition: str) -> bool:
    tokens = tokenize(definition)
    return shift(tokens, 1, 1) != shift(tokens, 0, 0)


class Evaluation:
    def __init__(self, grid: Grid, caller: Area, on_arrays: bool) -> None:
        self.grid = grid
        self.caller = caller
        # Outside array formulas, a range in place of a value means its cell in the caller's line.
        self.on_arrays = on_arrays
        self.used_arrays = False  # whether that made a difference
        self.variables: dict[str, Operand] = {}
        self.checks: list[Check] = []

    def operand(self, node: Node | None) -> Operand:
        """A value, an array, or a reference whose cells have not been read."""
        if node is None:
            return None
        if isinstance(node, Constant):
            return node.value
        if isinstance(node, Token):
            return self._reference(node)
        try:
            return self._call(node)
        except Failure as failure:
            return failure.error

    def array_operand(self, node: Node | None) -> Operand:
        before, self.on_arrays = self.on_arrays, True
        try:
            return self.operand(node)
        finally:
            self.on_arrays = before

    def read(self, operand: Operand) -> Value | Rows:
        """The value of a single cell, or the rows of several."""
        if isinstance(operand, Areas):
            return VALUE
        if isinstance(operand, Area):
            self.grid.require(operand)
            operand = rows_of(self.grid.values, self.grid.trim(operand))
        if isinstance(operand, list) and len(operand) == len(operand[0]) == 1:
            return operand[0][0]
        return operand

    def value(self, node: Node | None) -> Value | Rows:
        """An argument in whose place one value is expected."""
        operand = self.operand(node)
        if isinstance(operand, Area) and operand.size > 1:
            if not self.on_arrays:
                return self.read(self.intersect(operand))
            self.used_arrays = True
        return self.read(operand)

    def intersect(self, area: Area) -> Area | CellError:
        row = area.top if area.height == 1 else self.caller.top
        column = area.left if area.width == 1 else self.caller.left
        return Area.at(area.sheet, row, column) if area.holds(row, column) else VALUE

    def _reference(self, token: Token) -> Operand:
        book = self.grid.book
        if token.kind == "area":
            areas = sheet_areas(book, token, self.caller)
            return Areas(areas) if len(areas) > 1 else areas[0] if areas else REF
        sheet = book.sheet_name(local_sheet(token)) or self.caller.sheet
        if token.kind == "table":
            return table_area(book, token.text, self.caller)
        if token.text.lower() in self.variables:
            return self.variables[token.text.lower()]
        if definition := book.definition(token.text, sheet):
            # A relative address in a name is stored as it reads from A1.
            row, column = self.caller.corner if _is_relative(definition) else (1, 1)
            return self.array_operand(_name_tree(definition, row - 1, column - 1))
        if token.text.lower() in book.tables:
            return table_area(book, f"{token.text}[]", self.caller)
        return NAME

    def _call(self, call: Call) -> Operand:
        name, arguments = call
        if name in OPERATORS:
            return broadcast(OPERATORS[name], [self.value(node) for node in arguments])
        if name in FORMULAS:
            return self._ours(name, [self._handed(node) for node in arguments])
        if name in FORMS:
            form, fewest, most = FORMS[name]
            if not fewest <= len(arguments) <= most:
                raise Unsupported(f"{name} has the wrong number of arguments")
            return form(self, *arguments)
        if name not in functions.RANGE_ARGUMENTS:
            raise Unsupported(f"the embedded engine lacks the function {name}")
        return self._built_in(name, arguments)

    def _ours(self, name: str, arguments: list[Value | Rows]) -> Value | Rows:
        result = self.read(self.grid.calls.result(name, arguments))
        if name == CHECK:
            self.checks.append(Check(arguments, result == "PASS"))
        return result

    def _handed(self, node: Node | None) -> Value | Rows:
        """An argument of one of our formulas."""
        operand = self.array_operand(node)
        if isinstance(operand, Area) and operand.size > 1:
            cells: Value | Rows = self.grid.table(operand)
        else:
            cells = self.read(operand)
        if not self.grid.book.is_1904:
            return cells
        source = operand if isinstance(operand, Area) else node
        return self.grid.dates.to_1900(cells, source, self.caller)

    def _built_in(self, name: str, nodes: Sequence[Node | None]) -> Value | Rows:
        arguments: list[Any] = []
        singles = []  # the positions of the arguments that take one value
        for position, node in enumerate(nodes):
            if node is None:
                arguments.append(SKIPPED)
            elif position in functions.RANGE_ARGUMENTS[name]:
                arguments += self._ranges(name, node)
            else:
                singles.append(len(arguments))
                arguments.append(self.value(node))
        if name in ("SUMIF", "AVERAGEIF") and len(arguments) == 3:
            arguments[2] = self._sized_like(arguments[2], arguments[0])

        def apply(*values: Value) -> Value | Rows:
            for position, value in zip(singles, values, strict=True):
                arguments[position] = value
            return self._compute(name, arguments)

        return broadcast(apply, [arguments[position] for position in singles])

    def _ranges(self, name: str, node: Node) -> list[Operand]:
        forced = name in functions.ON_ARRAYS or name == "LOOKUP"
        operand = self.array_operand(node) if forced else self.operand(node)
        if isinstance(operand, Areas) and name not in functions.AGGREGATES:
            raise Unsupported(f"the embedded engine lacks {name} of several areas at once")
        if not isinstance(operand, Area | Areas):
            return [operand]
        areas = operand.areas if isinstance(operand, Areas) else [operand]
        for area in areas:
            self.grid.require(area)
        return [area if name == "COUNTBLANK" else self.grid.trim(area) for area in areas]

    def _sized_like(self, summed: Operand, tested: Operand) -> Operand:
        """SUMIF takes only the corner of the range that it sums."""
        if isinstance(summed, Area) and isinstance(tested, Area):
            summed = summed.resized(tested.height, tested.width)
            self.grid.require(summed)
        return summed

    def _compute(self, name: str, arguments: list[Any]) -> Value | Rows:
        if name in OWN:
            values = [None if a is SKIPPED else self.read(a) for a in arguments]
            try:
                return OWN[name](*values)
            except TypeError:
                raise Unsupported(f"{name} has the wrong number or kind of arguments") from None
        if name == "TEXT" and (text := format_text(*arguments[:2])) is not None:
            return text
        days = (abs(a) for a in arguments[:2] if isinstance(a, float))
        if name in functions.COUNT_DAYS and max(days, default=0) > functions.LAST_DAY:
            return NUM
        if name in functions.ON_TEXT:
            arguments = [self._spelt(argument) for argument in arguments]
        if name in functions.CONDITIONAL_TOTALS and len(arguments) > 1:
            self._fail_on_chosen_error(name, arguments)
        return self.grid.library.call(name, arguments)

    def _fail_on_chosen_error(self, name: str, arguments: list[Any]) -> None:
        """A total of prices must not leave out a trade that failed."""
        if name.endswith("IFS"):
            summed, *criteria = arguments
        else:
            summed, criteria = arguments[2 if len(arguments) > 2 else 0], arguments[:2]
        if not isinstance(self.grid.library.call("SUM", [summed]), CellError):
            return
        rows = as_rows(self.read(summed))
        for error in dict.fromkeys(c for row in rows for c in row if isinstance(c, CellError)):
            marks: Rows = [[float(cell == error) for cell in row] for row in rows]
            if self.grid.library.call("SUMIFS", [marks, *criteria]):
                raise Failure(error)

    def _spelt(self, argument: Any) -> Any:
        def spell(value: Value) -> Value:
            return to_text(value) if isinstance(value, float) and value % 1 else value

        return argument if argument is SKIPPED else broadcast(spell, [self.read(argument)])
