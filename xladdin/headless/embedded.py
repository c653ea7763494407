"""The embedded engine: evaluates each formula after those that it reads, and lays out spills.

A formula finds out what it reads by trying: a cell that is still to be calculated suspends it.
Each formula is expected to fill the cells that it filled last. If a spill outgrows them, another
formula may have read its new cells too early, so the workbook gets another pass.
"""

import bisect
import contextlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

from engines.errors import NoSolution
from xladdin.headless.book import Book, FormulaCell, Values, rows_of
from xladdin.headless.calls import Calls
from xladdin.headless.cells import REF, SPILL, Area, Rows, Unsupported, Value
from xladdin.headless.dates import DateShift
from xladdin.headless.evaluation import Evaluation
from xladdin.headless.library import Library
from xladdin.headless.operators import as_rows, stretch
from xladdin.headless.results import Calculation, Remark
from xladdin.headless.spills import MAX_PASSES, can_spill, obstacle
from xladdin.headless.stand_ins import agree, stand_in
from xladdin.headless.syntax import Token, walk

_KEPT_TABLES = 64
Progress = Callable[[list[FormulaCell]], Iterable[FormulaCell]]  # such as a tqdm bar


def calculate(book: Book, progress: Progress = iter) -> Calculation:
    calls = Calls()
    dynamic = {cell for cell in book.formulas if can_spill(book, cell)}
    expected = {cell: cell.area for cell in book.formulas}
    for _ in range(MAX_PASSES):
        attempt = _Pass(book, calls, dynamic, expected)
        result = attempt.run(progress)
        if attempt.misread is None:
            return result
        expected = result.filled
    raise NoSolution(
        f"the size of the spill at {attempt.misread} never settles. Does it feed its own inputs?"
    )


class _Waiting(Exception):
    def __init__(self, cells: list[FormulaCell]) -> None:
        self.cells = cells


class _Pending:
    """The formulas still to be calculated, by the cells that they are expected to fill."""

    def __init__(self, expected: dict[FormulaCell, Area]) -> None:
        self.areas: dict[FormulaCell, Area] = {}
        # By sheet and column: (bottom, top, formula), in order and with no overlap.
        self._runs: dict[str, dict[int, list]] = defaultdict(lambda: defaultdict(list))
        for cell in expected:
            self._add(cell, cell.anchor)
        for cell, area in expected.items():
            if area.size > 1 and self.within(area) == [cell]:
                self.remove(cell)
                self._add(cell, area)

    def _add(self, cell: FormulaCell, area: Area) -> None:
        self.areas[cell] = area
        for column in range(area.left, area.right + 1):
            bisect.insort(self._runs[area.sheet][column], (area.bottom, area.top, cell))

    def remove(self, cell: FormulaCell) -> Area:
        area = self.areas.pop(cell)
        for column in range(area.left, area.right + 1):
            runs = self._runs[area.sheet][column]
            del runs[bisect.bisect_left(runs, (area.bottom,))]
        return area

    def within(self, area: Area) -> list[FormulaCell]:
        found: dict[FormulaCell, None] = {}
        columns = self._runs[area.sheet]
        for column in range(area.left, area.right + 1):
            runs = columns.get(column, ())
            index = bisect.bisect_left(runs, (area.top,))
            while index < len(runs) and runs[index][1] <= area.bottom:
                found[runs[index][2]] = None
                index += 1
        return list(found)


class _Pass:
    def __init__(
        self, book: Book, calls: Calls, dynamic: set[FormulaCell], expected: dict[FormulaCell, Area]
    ) -> None:
        self.book, self.calls, self._dynamic = book, calls, dynamic
        self.values: Values = {name: dict(sheet.constants) for name, sheet in book.sheets.items()}
        self.library = Library(self.values, book.is_1904)
        self.dates = DateShift(book)
        self.misread: str | None = None  # a spill that grew over cells that had been read
        self._result = Calculation(book, self.values)
        self._pending = _Pending(expected)
        self._tables: dict[Area, Rows] = {}
        self._read: dict[str, set[Area]] = defaultdict(set)
        self._height, self._width = book.extent(expected.values())

    def run(self, progress: Progress) -> Calculation:
        # Spills go first, so that fewer of their readers come too early.
        for cell in progress(sorted(self.book.formulas, key=lambda c: c not in self._dynamic)):
            self._settle(cell)
        self._result.notes += [Remark(*doubt) for doubt in self.dates.doubts.items()]
        return self._result

    def require(self, area: Area) -> None:
        if cells := self._pending.within(area):
            raise _Waiting(cells)
        if area.size > 1 or area.corner not in self.values[area.sheet]:
            self._read[area.sheet].add(area)

    def trim(self, area: Area) -> Area:
        return area.trimmed(self._height, self._width)

    def table(self, area: Area) -> Rows:
        if area not in self._tables:
            self.require(area)
            rows = rows_of(self.values, self.trim(area))
            while len(rows) < area.height and len(rows) > 2 and {*rows[-1], *rows[-2]} == {None}:
                rows.pop()  # whole columns were trimmed to the longest sheet, not to this one
            if len(self._tables) >= _KEPT_TABLES:
                self._tables.clear()
            self._tables[area] = rows
        return self._tables[area]

    def spill(self, anchor: Area) -> Area | None:
        if cell := self.book.sheets[anchor.sheet].formulas.get(anchor.corner):
            self.require(cell.anchor)
            return self._result.filled[cell]
        return None

    def _settle(self, first: FormulaCell) -> None:
        """Depth first, on a stack of our own: chains of formulas outrun Python's."""
        stack, suspended = [first], set()
        while stack:
            cell = stack[-1]
            if cell not in self._pending.areas:
                suspended.discard(stack.pop())
                continue
            try:
                self._place(cell, self._evaluate(cell))
            except _Waiting as waiting:
                suspended.add(cell)
                if loop := next((other for other in waiting.cells if other in suspended), None):
                    self._result.causes[cell] = (
                        f"a circular reference, through {loop.anchor.label}."
                    )
                    self._place(cell, REF)
                else:
                    stack += reversed(waiting.cells)

    def _evaluate(self, cell: FormulaCell) -> Value | Rows:
        is_dynamic = cell in self._dynamic
        caller = cell.anchor if is_dynamic else cell.area
        evaluation = Evaluation(self, caller, on_arrays=is_dynamic or cell.is_array)
        try:
            value = evaluation.value(cell.tree)
        except (Unsupported, RecursionError) as error:
            reason = str(error) if isinstance(error, Unsupported) else "it is nested too deeply"
            is_stale = any(self._has_changed(area) for area in self._inputs(cell))
            rows, self._result.unevaluated[cell] = stand_in(self.book, cell, reason, is_stale)
            return rows
        if evaluation.checks:
            self._result.checks[cell] = evaluation.checks
        if is_dynamic and evaluation.used_arrays:
            self._result.spilling.add(cell)
        return value

    def _inputs(self, cell: FormulaCell) -> Iterator[Area]:
        evaluation = Evaluation(self, cell.anchor, on_arrays=True)
        with contextlib.suppress(Unsupported):
            for token in (node for node in walk(cell.tree) if isinstance(node, Token)):
                with contextlib.suppress(Unsupported, RecursionError):
                    if isinstance(area := evaluation.operand(token), Area):
                        yield area

    def _has_changed(self, area: Area) -> bool:
        self.require(area)
        sheet, values = self.book.sheets[area.sheet], self.values[area.sheet]
        return any(
            position not in sheet.constants
            and not agree(values.get(position), sheet.saved.get(position))
            for position in self.trim(area).positions()
        )

    def _place(self, cell: FormulaCell, value: Value | Rows) -> None:
        result, expected = self._result, self._pending.remove(cell)
        if cell in self._dynamic:
            rows = as_rows(value)
            area = cell.anchor.resized(len(rows), len(rows[0]))
            if cell.is_array or area.size > 1:
                result.spilling.add(cell)
        else:
            area, rows = cell.area, stretch(value, cell.area.height, cell.area.width)
        if cause := obstacle(self.book, self.values, area):
            area, rows, result.causes[cell] = cell.anchor, [[SPILL]], cause
        result.filled[cell] = area
        shown = (0.0 if item is None else item for row in rows for item in row)
        self.values[area.sheet].update(zip(area.positions(), shown, strict=True))
        if area.overlap(expected) != area:
            self._height = max(self._height, area.bottom + 1)
            self._width = max(self._width, area.right + 1)
            if self.misread is None and any(map(area.overlap, self._read[area.sheet])):
                self.misread = cell.anchor.label
