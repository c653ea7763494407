"""`volsheet demo`: the templates, recalculated in a folder of the user's."""

import time
from pathlib import Path

import workbooks
from engines.errors import InputError
from xladdin import cache
from xladdin.headless.cells import Area, Value
from xladdin.headless.console import report_problems, say, terminal_progress
from xladdin.headless.package import Package, is_unedited_output
from xladdin.headless.recalculate import recalculate
from xladdin.headless.references import sheet_areas
from xladdin.headless.results import Calculation
from xladdin.headless.syntax import tokenize

# The cells that the templates name for the demo.
_FIGURES = {
    "Fit_error_bp": "worst fit error, surface against quotes",
    "Clean_fit_error_bp": "worst fit error, at the expiries whose quotes hold no arbitrage",
    "Round_trip_error_bp": "worst round-trip error, PRICE_FD against surface",
}


def run_demo(folder: Path) -> bool:
    """True if every template recalculated with no error."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name a folder for the demo's workbooks.")
    folder.mkdir(parents=True, exist_ok=True)
    say("The first run compiles the kernels, which can take a minute. Later runs reuse them.")
    outcomes = [_show(name, folder / name) for name in workbooks.TEMPLATES]
    say("")
    say(f"The workbooks are in {folder.resolve()}. Edit one, then: volsheet calc BOOK --out OUT")
    return all(outcomes)


def _show(name: str, target: Path) -> bool:
    template = workbooks.FOLDER / name
    say("")
    say(f"{target}: {workbooks.TEMPLATES[name]}")
    is_ours = not target.is_symlink() and (not target.exists() or is_unedited_output(target))
    if not is_ours:
        say("  this file has been edited, so it is left as it is")
    if name not in workbooks.DEMO:
        if is_ours:
            Package(template).save(target, {})
            say("  copied, with its saved values")
        return True
    start = time.perf_counter()
    calculation = recalculate(template, target if is_ours else None, progress=terminal_progress)
    what = "recalculated" if is_ours else "recalculated the original template"
    say(f"  {what} in {time.perf_counter() - start:.1f} s")
    for cell_name, meaning in _FIGURES.items():
        if isinstance(value := _named_value(calculation, cell_name), float):
            say(f"  {meaning}: {value:.3f} bp")
    cache.clear()
    return not report_problems(calculation)


def _named_value(calculation: Calculation, name: str) -> Value:
    if (definition := calculation.book.definition(name, None)) is None:
        return None
    (area,) = sheet_areas(calculation.book, tokenize(definition)[0], Area.at("", 1, 1))
    return calculation.value(area.sheet, area.a1)
