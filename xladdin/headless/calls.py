"""Calls of volsheet's formulas from a sheet: what they are handed, and what their cells show."""

import hashlib
import math
import pickle
from collections.abc import Iterator, Sequence
from typing import Any

from xladdin.headless.book import Book, FormulaCell
from xladdin.headless.cells import ERRORS, NUM, VALUE, CellError, Rows, Unsupported, Value
from xladdin.headless.operators import MAX_TEXT, as_rows
from xladdin.headless.syntax import Call, Node, Token, parse, walk
from xladdin.udfs.registry import FORMULAS, Formula


def functions_called(book: Book, cell: FormulaCell) -> set[str]:
    """The names of the functions in a formula, and in the defined names that it uses."""
    seen: set[str] = set()

    def calls(tree: Node) -> Iterator[str]:
        for node in walk(tree):
            if isinstance(node, Call):
                yield node.name
            elif isinstance(node, Token) and node.kind == "name" and node.text not in seen:
                seen.add(node.text)
                if "(" in (definition := book.definition(node.text, cell.area.sheet) or ""):
                    yield from calls(parse(definition))

    try:
        return set(calls(cell.tree))
    except (Unsupported, RecursionError):
        return set()


class Calls:
    """Remembers each call, since a cell may be evaluated again before its inputs are final."""

    def __init__(self) -> None:
        self._made: dict[bytes, Rows] = {}

    def result(self, name: str, arguments: Sequence[Value | Rows]) -> Rows:
        key = hashlib.sha256(pickle.dumps((name, arguments))).digest()
        if key not in self._made:
            self._made[key] = self._run(FORMULAS[name], arguments)
        return self._made[key]

    def _run(self, formula: Formula, arguments: Sequence[Value | Rows]) -> Rows:
        declared = formula.arguments
        if (
            not sum(not argument.optional for argument in declared)
            <= len(arguments)
            <= len(declared)
        ):
            names = ", ".join(f"[{a.name}]" if a.optional else a.name for a in declared)
            return [[VALUE, f"{formula.name} takes ({names}), not {len(arguments)} arguments."]]
        rows = as_rows(formula.call(*arguments))
        width = max(map(len, rows), default=0)
        if not width:
            return [[""]]
        return [[*map(_shown, row), *[""] * (width - len(row))] for row in rows]


def _shown(value: Any) -> Value:
    if isinstance(value, str):
        return CellError(value) if value in ERRORS else value[:MAX_TEXT]
    if value is None or isinstance(value, bool):
        return "" if value is None else value
    return float(value) if math.isfinite(value) else NUM
