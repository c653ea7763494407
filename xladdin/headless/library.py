"""Excel's built-in functions, computed by formualizer one call at a time.

Results come back through a callback, not through cells, so its cap on spills never applies.
"""

import math
from collections.abc import Sequence
from typing import Any

import formualizer

from xladdin.headless import cells
from xladdin.headless.book import Values
from xladdin.headless.cells import Area, CellError, Rows, Unsupported, Value

SKIPPED: Any = object()  # an argument that was left out
_SCRATCH = "scratch"
_KINDS = "Null", "Div", "Value", "Ref", "Name", "Num", "Na", "Spill", "Calc"
_ERROR_KINDS = dict(zip(_KINDS, cells.ERRORS, strict=True))
_ERROR_NAMES = {error: kind for kind, error in _ERROR_KINDS.items()}


def _encode(value: Any) -> Any:
    if isinstance(value, list):
        return [_encode(item) for item in value]
    if isinstance(value, CellError):
        return {"type": "Error", "kind": _ERROR_NAMES.get(value, "Value")}
    return value


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return [_decode(item) for item in value] or cells.CALC
    if isinstance(value, dict):
        if value.get("kind") not in _ERROR_KINDS:
            raise Unsupported("the embedded engine lacks this use of one of its functions")
        return _ERROR_KINDS[value["kind"]]
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if math.isfinite(value) else cells.NUM
    return value


class Library:
    """Every range that is passed to `call` must already hold its final values."""

    def __init__(self, values: Values, is_1904: bool) -> None:
        settings = formualizer.EvaluationConfig()
        settings.enable_parallel = False
        settings.date_system = "1904" if is_1904 else "1900"
        self._engine = formualizer.Workbook(
            config=formualizer.WorkbookConfig(eval_config=settings, enable_changelog=False)
        )
        self._engine.set_temporal_egress("serial")
        self._values = values
        self._mirrors = {name: f"copy_{index}" for index, name in enumerate(values)}
        self._copied: dict[tuple[str, int], range] = {}  # the rows of each column that are there
        self._arguments: dict[float, Any] = {}
        self._results: list[Any] = []
        for name in _SCRATCH, *self._mirrors.values():
            self._engine.add_sheet(name)
        # The callbacks run no Python code, in which formualizer would swallow a Ctrl-C.
        self._engine.register_function("ARGUMENT", self._arguments.get, max_args=1, volatile=True)
        self._engine.register_function("RESULT", self._results.append, max_args=1)

    def call(self, name: str, arguments: Sequence[Value | Rows | Area]) -> Value | Rows:
        self._arguments.clear()
        self._results.clear()
        formula = f"=RESULT({name}({','.join(map(self._spell, arguments))}))"
        try:
            self._engine.set_formula(_SCRATCH, 1, 1, formula)
            outcome = self._engine.evaluate_cell(_SCRATCH, 1, 1)
        except BaseException as error:  # a panic in Rust is not an Exception
            if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
                raise
            raise Unsupported(f"the embedded engine failed on {name}: {error}") from None
        result = _decode(self._results[-1] if self._results else outcome)
        if result is cells.NAME and not self._results:
            raise Unsupported(f"the embedded engine lacks the function {name}")
        return result

    def _spell(self, argument: Value | Rows | Area) -> str:
        if argument is SKIPPED:
            return ""
        if isinstance(argument, Area):
            self._copy(argument)
            return f"{self._mirrors[argument.sheet]}!{argument.a1}"
        self._arguments[len(self._arguments)] = _encode(argument)
        return f"ARGUMENT({len(self._arguments) - 1})"

    def _copy(self, area: Area) -> None:
        """Copies only the new rows, so that a column of running totals takes linear time."""
        if area.size > cells.MAX_CELLS:
            raise Unsupported(f"the range {area.label} has more than {cells.MAX_CELLS:,} cells")
        values, mirror = self._values[area.sheet], self._mirrors[area.sheet]
        for column in range(area.left, area.right + 1):
            done = self._copied.get((area.sheet, column), range(0))
            if area.top > done.stop or area.bottom < done.start - 1:
                done = range(area.top, area.top)
            for rows in range(area.top, done.start), range(done.stop, area.bottom + 1):
                if rows:
                    block = [[_encode(values.get((row, column)))] for row in rows]
                    self._engine.set_values_batch(mirror, rows.start, column, block)
            self._copied[area.sheet, column] = range(
                min(done.start, area.top), max(done.stop, area.bottom + 1)
            )
