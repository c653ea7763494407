"""The functions that choose among their arguments, or that take or give references."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from xladdin.headless.cells import NA, NULL, REF, VALUE, Area, CellError, Rows, Unsupported, Value
from xladdin.headless.operators import (
    OPERATORS,
    Failure,
    as_rows,
    broadcast,
    to_number,
    to_text,
    to_truth,
)
from xladdin.headless.syntax import Call, Constant, Node, Token, parse

if TYPE_CHECKING:
    from xladdin.headless.evaluation import Evaluation


@dataclass(frozen=True)
class Areas:
    """A union such as (A1,C1), or a span of sheets."""

    areas: list[Area]


Operand = Value | Rows | Area | Areas
Argument = Node | None
# By name: the function, and the fewest and the most arguments that it takes.
FORMS: dict[str, tuple[Callable[..., Operand], int, int]] = {}
_SUBTOTALS = "AVERAGE COUNT COUNTA MAX MIN PRODUCT STDEV STDEVP SUM VAR VARP"


def _form(name: str, fewest: int, most: int = 255) -> Callable[[Any], Any]:
    return lambda function: FORMS.setdefault(name, (function, fewest, most))[0]


def _area(at: "Evaluation", node: Argument) -> Area:
    operand = at.operand(node)
    if not isinstance(operand, Area):
        raise Failure(operand if isinstance(operand, CellError) else VALUE)
    return operand


def _integer(at: "Evaluation", node: Argument, default: int = 0) -> int:
    if isinstance(value := at.value(node), list):
        raise Unsupported("the embedded engine lacks references made from an array of numbers")
    return default if node is None else int(to_number(value))


def _select(at: "Evaluation", key: Value | Rows, pick: Any, *choices: Argument) -> Operand:
    """The choice whose index is `pick(key)`. The others are evaluated only for an array of keys."""
    if not isinstance(key, list):
        return at.operand(choices[pick(key)] or Constant(0.0))
    values = [at.value(choice or Constant(0.0)) for choice in choices]
    return broadcast(lambda cell, *options: options[pick(cell)], [key, *values])


@_form("IF", 2, 3)
def _if(at: "Evaluation", test: Argument, *branches: Argument) -> Operand:
    choices = (*branches, Constant(False))[:2]
    return _select(at, at.value(test), lambda cell: int(not to_truth(cell)), *choices)


@_form("IFS", 2)
def _ifs(at: "Evaluation", test: Argument, then: Argument, *rest: Argument) -> Operand:
    return _if(at, test, then, Call("IFS", rest) if rest else Constant(NA))


@_form("CHOOSE", 2)
def _choose(at: "Evaluation", index: Argument, *choices: Argument) -> Operand:
    def pick(cell: Value) -> int:
        if not 1 <= (number := int(to_number(cell))) <= len(choices):
            raise Failure(VALUE)
        return number - 1

    return _select(at, at.value(index), pick, *choices)


@_form("SWITCH", 3)
def _switch(at: "Evaluation", key: Argument, case: Argument, *rest: Argument) -> Operand:
    value = at.value(key)
    default = rest[1] if len(rest) == 2 else Constant(NA)
    others = Call("SWITCH", (Constant(value), *rest[1:])) if len(rest) > 2 else default
    return _if(at, Constant(broadcast(OPERATORS["="], [value, at.value(case)])), rest[0], others)


def _catch(caught: Callable[[Value], bool]) -> Callable[..., Operand]:
    def catch(at: "Evaluation", attempt: Argument, fallback: Argument) -> Operand:
        value = at.value(attempt)
        if not any(caught(cell) for row in as_rows(value) for cell in row):
            return value
        return _select(at, value, caught, Constant(value), fallback)

    return catch


FORMS["IFERROR"] = _catch(lambda cell: isinstance(cell, CellError)), 2, 2
FORMS["IFNA"] = _catch(lambda cell: isinstance(cell, CellError) and cell == NA), 2, 2


@_form("LET", 3)
def _let(at: "Evaluation", *arguments: Argument) -> Operand:
    outer, at.variables = at.variables, dict(at.variables)
    try:
        for name, definition in zip(arguments[:-1:2], arguments[1::2], strict=False):
            if not isinstance(name, Token):
                raise Unsupported("LET needs a name before each value")
            at.variables[name.text.lower()] = at.operand(definition)
        return at.operand(arguments[-1])
    finally:
        at.variables = outer


@_form(":", 2)
def _span(at: "Evaluation", first: Argument, second: Argument) -> Operand:
    start, end = _area(at, first), _area(at, second)
    return start.spanning(end) if start.sheet == end.sheet else VALUE


@_form(" ", 2)
def _intersection(at: "Evaluation", first: Argument, second: Argument) -> Operand:
    return _area(at, first).overlap(_area(at, second)) or NULL


@_form(",", 2)
def _union(at: "Evaluation", *members: Argument) -> Operand:
    return Areas([_area(at, member) for member in members])


@_form("ANCHORARRAY", 1, 1)
def _spill(at: "Evaluation", anchor: Argument) -> Operand:
    return at.grid.spill(_area(at, anchor)) or REF


@_form("SINGLE", 1, 1)
def _single(at: "Evaluation", node: Argument) -> Operand:
    operand = at.operand(node)
    return at.intersect(operand) if isinstance(operand, Area) else as_rows(at.read(operand))[0][0]


def _shape(at: "Evaluation", source: Operand) -> tuple[int, int]:
    if isinstance(source, CellError):
        raise Failure(source)
    if isinstance(source, Areas):
        raise Unsupported("the embedded engine lacks this use of several areas at once")
    if isinstance(source, Area):
        return source.height, source.width
    return len(as_rows(source)), len(as_rows(source)[0])


FORMS["ROWS"] = lambda at, node: float(_shape(at, at.array_operand(node))[0]), 1, 1
FORMS["COLUMNS"] = lambda at, node: float(_shape(at, at.array_operand(node))[1]), 1, 1
FORMS["ISREF"] = lambda at, node: isinstance(at.operand(node), Area | Areas), 1, 1


@_form("ROW", 0, 1)
def _row(at: "Evaluation", node: Argument = None) -> Operand:
    area = at.grid.trim(_area(at, node)) if node else at.caller
    rows: Rows = [[float(row)] for row in range(area.top, area.bottom + 1)]
    return rows if at.on_arrays else rows[0][0]


@_form("COLUMN", 0, 1)
def _column(at: "Evaluation", node: Argument = None) -> Operand:
    area = _area(at, node) if node else at.caller
    rows: Rows = [[float(column) for column in range(area.left, area.right + 1)]]
    return rows if at.on_arrays else rows[0][0]


@_form("INDEX", 2, 3)
def _index(at: "Evaluation", node: Argument, *indices: Argument) -> Operand:
    source = at.array_operand(node)
    height, width = _shape(at, source)

    def part(down: Value, across: Value = None) -> Operand:
        row, column = int(to_number(down)), int(to_number(across))
        if len(indices) == 1 and height == 1:
            row, column = 1, row
        if not (0 <= row <= height and 0 <= column <= width):
            return VALUE if min(row, column) < 0 else REF
        rows = range(row - 1, row) if row else range(height)
        columns = range(column - 1, column) if column else range(width)
        if isinstance(source, Area):
            top, left = source.top + rows.start, source.left + columns.start
            return Area.at(source.sheet, top, left, len(rows), len(columns))
        cells = as_rows(at.read(source))
        return [cells[index][columns.start : columns.stop] for index in rows]

    keys: list[Any] = [at.value(index) for index in indices]
    if any(isinstance(key, list) for key in keys):
        return broadcast(lambda *cell: at.read(part(*cell)), keys)
    return part(*keys)


@_form("OFFSET", 3, 5)
def _offset(at: "Evaluation", node: Argument, *numbers: Argument) -> Operand:
    start = _area(at, node)
    defaults = 0, 0, start.height, start.width
    down, across, height, width = map(_integer, [at] * 4, (*numbers, None, None), defaults)
    if min(height, width) < 0:
        raise Unsupported("the embedded engine lacks OFFSET with a negative size")
    area = Area.at(start.sheet, start.top + down, start.left + across, height, width)
    return area if area.is_on_sheet else REF


@_form("INDIRECT", 1, 2)
def _indirect(at: "Evaluation", node: Argument, a1_style: Argument = None) -> Operand:
    address = at.value(node)
    if isinstance(address, list) or not _integer(at, a1_style, default=1):
        raise Unsupported("the embedded engine lacks INDIRECT of an array or in R1C1 style")
    try:
        tree = parse(to_text(address))
    except Unsupported:
        return REF
    is_address = isinstance(tree, Token) or (isinstance(tree, Call) and tree.name == "ANCHORARRAY")
    return area if is_address and isinstance(area := at.operand(tree), Area) else REF


@_form("SUBTOTAL", 2)
def _subtotal(at: "Evaluation", kind: Argument, *nodes: Argument) -> Operand:
    """Leaves out other subtotals and filtered rows, and from 101 on all hidden rows."""
    with_hidden, index = divmod(_integer(at, kind) - 1, 100)
    if with_hidden not in (0, 1) or index >= len(_SUBTOTALS.split()):
        return VALUE
    kept: Rows = [[None]]
    for area in (at.grid.trim(_area(at, node)) for node in nodes):
        sheet = at.grid.book.sheets[area.sheet]
        hidden = sheet.hidden_rows if with_hidden or sheet.is_filtered else ()
        at.grid.require(area)
        for position in area.positions():
            cell = sheet.formulas.get(position)
            if position[0] not in hidden and not (cell and re.search(r"(?i)SUBTOTAL\(", cell.text)):
                kept.append([at.grid.values[area.sheet].get(position)])
    return at.grid.library.call(_SUBTOTALS.split()[index], [kept])
