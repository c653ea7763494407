"""The validation workbook: a summary, then one sheet for each module of this package.

A module has `NAME` (the tab), `TITLE`, `ORDER` (its place among the tabs), a docstring that is
printed under the title, and `build(sheet: ValidationSheet)`.
"""

import importlib
import pkgutil
from collections.abc import Sequence
from types import ModuleType

from workbooks.layout.block import Block
from workbooks.layout.claims import ValidationSheet, write_header, write_row
from workbooks.layout.sheet import Cell, Sheet

_ABOUT = (
    "Each sheet states its claims, the independent reference for each, a tolerance and a verdict,"
    " above the live formulas that produce them. Change any blue input and the verdicts follow."
    " To recalculate: Validate on the volsheet tab, or the command volsheet validate."
)


def topics() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__)]


def sheets(wanted: Sequence[str] = ()) -> list[Sheet]:
    """The workbook, or its summary and the topics `wanted`."""
    modules = [importlib.import_module(f"{__name__}.{topic}") for topic in wanted or topics()]
    parts = [_topic_sheet(module) for module in sorted(modules, key=lambda module: module.ORDER)]
    return [_summary(parts), *parts]


def _topic_sheet(module: ModuleType) -> ValidationSheet:
    def build(room: int) -> ValidationSheet:
        about = " ".join((module.__doc__ or "").split())
        sheet = ValidationSheet(module.NAME, module.TITLE, about, room)
        module.build(sheet)
        return sheet

    # The claims stand above their workings, so a first pass counts them.
    return build(build(0).claim_count)


def _summary(parts: Sequence[ValidationSheet]) -> Sheet:
    sheet = Sheet("Summary", "volsheet: model validation", _ABOUT, width=11)
    spans = {"Sheet": 2, "Subject": 6, "Claims": 1, "Passed": 1, "Verdict": 1}
    *_, claims, passed, _ = write_header(sheet, spans)

    def add(row: int, labels: list[Cell], count: str, passes: str, style: str) -> None:
        counted, good = (Block(sheet.name, row, column.left, 1, 1) for column in (claims, passed))
        verdict = Cell(f'=IF({good}={counted},"PASS","FAIL")', "verdict")
        write_row(sheet, row, [*labels, Cell(count, style), Cell(passes, style), verdict])

    first = claims.top + 1
    for row, part in enumerate(parts, start=first):
        labels = [Cell(part.name, "link", span=2), Cell(part.title, "text", span=6)]
        add(row, labels, f"=ROWS({part.verdicts})", f'=COUNTIF({part.verdicts},"PASS")', "result")
    counts, passes = (Block(sheet.name, first, at.left, len(parts), 1) for at in (claims, passed))
    total = [Cell("All sheets", "axis", span=8, left_aligned=True)]
    add(first + len(parts), total, f"=SUM({counts})", f"=SUM({passes})", "axis")
    return sheet
