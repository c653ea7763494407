"""`volsheet validate`: the verdict of every CHECK_CLOSE in a workbook."""

from collections.abc import Iterator
from typing import NamedTuple

from xladdin.headless.book import FormulaCell
from xladdin.headless.calls import functions_called
from xladdin.headless.cells import CellError
from xladdin.headless.console import brief, counted, list_remarks, report_problems, say
from xladdin.headless.results import CHECK, Calculation

_SHORTEST_CLAIM = 8  # shorter texts in a row are units, tenors and the like


class Verdict(NamedTuple):
    cell: FormulaCell
    passed: bool
    figures: str


def verdicts(calculation: Calculation) -> Iterator[Verdict]:
    """One for each call, so that a FAIL counts even where its cell turns it into something else."""
    for cell in calculation.book.formulas:
        for arguments, passed in calculation.checks.get(cell, ()):
            named = zip(("actual", "expected", "tolerance"), map(brief, arguments), strict=False)
            yield Verdict(cell, passed, ", ".join(map(" ".join, named)))
        if cell not in calculation.checks and CHECK in functions_called(calculation.book, cell):
            shown = calculation.values[cell.area.sheet][cell.area.corner]
            if cell in calculation.unevaluated or isinstance(shown, CellError):
                yield Verdict(cell, False, "not calculated")
            elif shown in ("PASS", "FAIL"):
                yield Verdict(cell, shown == "PASS", "")


def _claim(calculation: Calculation, cell: FormulaCell) -> str:
    """The first text in the check's row, which is where people say what it checks."""
    values = calculation.values[cell.area.sheet]
    row = (values.get((cell.area.top, column)) for column in range(1, cell.area.left))
    return next((v for v in row if type(v) is str and len(v) >= _SHORTEST_CLAIM), "")[:80]


def report_validation(calculation: Calculation) -> bool:
    """Prints every check. True if there are some, all pass, and no cell holds an error."""
    found = list(verdicts(calculation))
    for cell, passed, figures in found:
        words = _claim(calculation, cell), f"({figures})" * bool(figures)
        say("  ".join(filter(None, ("PASS" if passed else "FAIL", cell.anchor.label, *words))))
    problems = report_problems(calculation)
    pasted = calculation.pasted_errors
    list_remarks("error", pasted)
    failed = sum(not verdict.passed for verdict in found)
    if not found:
        say(f"{calculation.book.package.path} has no {CHECK} cell, so nothing was validated.")
        return False
    summary = f"{counted(len(found), 'check')}: {len(found) - failed:,} passed"
    summary += f", {failed:,} failed" * bool(failed) + f"; formulas: {problems}" * bool(problems)
    say(summary + f"; {counted(len(pasted), 'pasted error')}" * bool(pasted) + ".")
    return not (failed or problems or pasted)
