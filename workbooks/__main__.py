"""`python -m workbooks` rebuilds every workbook and docs/functions.md, in a checkout.

Name some to build only those. A validation sheet's name builds that sheet alone, in a scratch
folder, and prints its claims.
"""

import argparse
import shutil
import sys
import tempfile
import time
from pathlib import Path

from workbooks import FOLDER, TEMPLATES, VALIDATION, validation
from workbooks.build import area_of, build, faults, sheets_of, values_of
from workbooks.layout.claims import ValidationSheet
from workbooks.pictures import render
from xladdin.excel.reference import markdown
from xladdin.headless.recalculate import ENGINES
from xladdin.headless.results import Calculation

REFERENCE = FOLDER.parent / "docs" / "functions.md"
# The pictures that the manual shows. --pictures renews them, when it builds in place.
_IMAGES = {
    "sx5e_quotes-Overview.png": "sx5e-fit.png",
    "slv_exotics-No_touch.png": "no-touch.png",
    "slv_exotics-Risk.png": "risk.png",
}
_BOOKS = {Path(file_name).stem: file_name for file_name in (*TEMPLATES, VALIDATION)}


def main() -> int:
    everything = [*_BOOKS, "reference"]
    known = [*everything, *validation.topics()]
    parser = argparse.ArgumentParser("python -m workbooks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="build there, not in place")
    parser.add_argument("--engine", choices=ENGINES, default="embedded")
    parser.add_argument("--pictures", action="store_true", help="also render each sheet as a PNG")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(known):
        parser.error(f"{', '.join(unknown)} is not one of: {', '.join(known)}")
    return max(_make(name, arguments) for name in arguments.names or everything)


def _make(name: str, arguments: argparse.Namespace) -> int:
    if name == "reference":
        path = arguments.out / REFERENCE.name if arguments.out else REFERENCE
        path.write_text(markdown(), encoding="utf-8", newline="\n")
        print(path)
        return 0
    scratch = arguments.out or Path(tempfile.gettempdir(), "volsheet-workbooks")
    scratch.mkdir(parents=True, exist_ok=True)
    if name in _BOOKS:
        sheets, path = sheets_of(_BOOKS[name]), (arguments.out or FOLDER) / _BOOKS[name]
    else:
        sheets, path = validation.sheets([name]), scratch / f"{name}.xlsx"
    started = time.process_time()
    calculation = build(sheets, path, arguments.engine)
    print(f"{path}: {time.process_time() - started:.1f} s of CPU")
    if isinstance(sheets[-1], ValidationSheet) and name not in _BOOKS:
        _print_claims(sheets[-1], calculation)
    problems = list(faults(sheets, calculation))
    pictures = render(sheets, values_of(calculation), scratch / name) if arguments.pictures else []
    for picture in pictures:
        if picture.name in _IMAGES and not arguments.out:
            shutil.copyfile(picture, REFERENCE.parent / "images" / _IMAGES[picture.name])
    for line in [*problems, *pictures]:
        print(f"  {line}")
    return 1 if problems else 0


def _print_claims(sheet: ValidationSheet, calculation: Calculation) -> None:
    for row in calculation.rows(sheet.name, area_of(sheet.claims).a1):
        actual, expected, tolerance, verdict = row[-4:]
        print(f"  {verdict}  {actual} against {expected}, within {tolerance}: {row[0]}")


if __name__ == "__main__":
    sys.exit(main())
