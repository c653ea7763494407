"""What the ribbon's buttons do in Python. vba/VolsheetRibbon.bas does their work in Excel."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from engines.errors import InputError
from workbooks import FOLDER, TEMPLATES, VALIDATION
from xladdin import cache
from xladdin.excel.reference import html_page
from xladdin.excel.windows import help_path
from xladdin.files import atomic_file
from xladdin.headless.cells import Area
from xladdin.tables.cells import error_name

# For each sheet: its name, its used range's first row and column, and that range's values and
# formulas, as rows or, for a single cell, bare.
Contents = Sequence[Sequence[Any]]
Outcome = tuple[bool, str]  # whether all is well, and what to say

_CHECK = re.compile(r"\bCHECK_CLOSE\(", re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')
_LONGEST_REPORT = 950  # a message box cuts its text at about 1,024 characters


class _Row(NamedTuple):
    start: Area
    values: Sequence[Any]
    formulas: Sequence[Any]

    def label(self, offset: int) -> str:
        return Area.at(self.start.sheet, self.start.top, self.start.left + offset).label


def drop_cache() -> bool:
    cache.clear()
    return True


def recalibration_report(contents: Contents, seconds: float) -> Outcome:
    failures = list(_errors(contents))
    verdict = f"Rows with a failed cell: {len(failures):,}." if failures else "No cell failed."
    return not failures, _listing(f"Recalibrated in {seconds:.2f} s. {verdict}", failures)


def has_checks(contents: Contents) -> bool:
    return any(_checks(contents))


def validation_report(contents: Contents, book: str) -> Outcome:
    """As `volsheet validate`: a FAIL, an error cell or no check at all is a failure."""
    checks, errors = list(_checks(contents)), list(_errors(contents))
    failed = [f"{label}: FAIL" for label, verdict in checks if verdict != "PASS"]
    headline = f"{book}: {len(checks) - len(failed):,} of {len(checks):,} checks pass."
    if errors:
        headline += f" Rows with a failed cell: {len(errors):,}."
    return bool(checks) and not failed and not errors, _listing(headline, failed + errors)


def template_path(file_name: str) -> str:
    if file_name not in (*TEMPLATES, VALIDATION):
        raise InputError(f"there is no template {file_name}. Close Excel and run: volsheet install")
    return str(FOLDER / file_name)


def help_page() -> str:
    """Writes the reference for the formulas that are installed, and returns its path."""
    path = help_path()
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_file(path) as file:
        file.write(html_page().encode())
    return str(path)


ACTIONS = (
    drop_cache,
    recalibration_report,
    has_checks,
    validation_report,
    template_path,
    help_page,
)


def _rows(contents: Contents) -> Iterator[_Row]:
    for sheet, top, left, values, formulas in contents:
        if not isinstance(values, tuple):
            values, formulas = ((values,),), ((formulas,),)
        for row, cells in enumerate(zip(values, formulas, strict=True), start=top):
            yield _Row(Area.at(sheet, row, left), *cells)


def _checks(contents: Contents) -> Iterator[tuple[str, Any]]:
    for row in _rows(contents):
        for offset, text in enumerate(row.formulas):
            if str(text).startswith("=") and _CHECK.search(_QUOTED.sub("", text)):
                yield row.label(offset), row.values[offset]


def _errors(contents: Contents) -> Iterator[str]:
    """The first error of each row, with the message that follows it."""
    for row in _rows(contents):
        for offset, value in enumerate(row.values):
            if type(value) is int and (name := error_name(value)):
                after = next((v for v in row.values[offset:] if type(v) is not int), None)
                yield f"{row.label(offset)}: {name}" + (f" {after}" if type(after) is str else "")
                break


def _listing(headline: str, lines: Sequence[str]) -> str:
    text = headline
    for shown, line in enumerate(lines):
        if len(text) + len(line) > _LONGEST_REPORT:
            return f"{text}\n\n... and {len(lines) - shown:,} more."
        text += f"\n\n{line}"
    return text
