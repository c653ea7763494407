"""What the commands print."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

from tqdm import tqdm

from xladdin.headless.book import FormulaCell
from xladdin.headless.cells import Rows, Value
from xladdin.headless.results import Calculation, Remark

_MAX_LISTED = 20
_LOG_SECONDS = 10.0  # between lines of progress, where they go to a file


def say(line: str, *, warning: bool = False) -> None:
    """A workbook's text is printed without the control characters that a terminal would obey."""
    shown = "".join(character if character.isprintable() else " " for character in line)
    print(shown, file=sys.stderr if warning else sys.stdout, flush=True)


def progress_bar(
    noun: str, total: int, items: Iterable[Any] | None = None, shown: bool = True
) -> Any:
    layout = "{desc}: {percentage:.0f}% ({n}/{total}) after {elapsed}"
    if sys.stderr.isatty():
        style = {"bar_format": layout + " {bar}", "leave": False}
    else:  # in a log, each report is a line of its own
        style = {"bar_format": layout + "\n", "position": 0, "mininterval": _LOG_SECONDS}
    return tqdm(items, noun, total, miniters=1, disable=not shown, **style)


def formula_progress(cells: Sequence[FormulaCell]) -> Iterable[FormulaCell]:
    return progress_bar("formulas", len(cells), cells)


def terminal_progress(cells: Sequence[FormulaCell]) -> Iterable[FormulaCell]:
    """A bar for whoever is watching, as kernels compile, and nothing for a log."""
    return formula_progress(cells) if sys.stderr.isatty() else cells


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def brief(value: Value | Rows) -> str:
    if isinstance(value, list):
        return f"{len(value)} x {len(value[0])} cells"
    if isinstance(value, float):
        return f"{value:.8g}"
    return "empty" if value in (None, "") else str(value)[:24]


def list_remarks(kind: str, remarks: Sequence[Remark]) -> None:
    for remark in remarks[:_MAX_LISTED]:
        say(f"{kind}: {remark}", warning=True)
    if len(remarks) > _MAX_LISTED:
        say(f"{kind}: and {len(remarks) - _MAX_LISTED:,} more.", warning=True)


def report_problems(calculation: Calculation) -> str:
    """Lists the errors and warnings, and sums them up. Empty if there are none."""
    errors, missed = calculation.errors, len(calculation.unevaluated)
    list_remarks("error", errors)
    list_remarks("warning", calculation.warnings)
    counts = [f"{len(errors):,} with errors"] * bool(errors)
    return ", ".join(counts + [f"{missed:,} not calculated"] * bool(missed))
