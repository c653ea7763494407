"""Recalculates a workbook with no Excel."""

import os
from pathlib import Path

from engines.errors import InputError
from xladdin.headless import embedded
from xladdin.headless.libreoffice import engine as libreoffice
from xladdin.headless.package import is_unedited_output
from xladdin.headless.reader import read_book
from xladdin.headless.results import Calculation
from xladdin.headless.writer import save

ENGINES = "embedded", "libreoffice"


def recalculate(
    book: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    engine: str = "embedded",
    force: bool = False,
    progress: embedded.Progress = iter,
) -> Calculation:
    """Calculates every formula of `book`, and saves the workbook with its new values as `out`.

    `out` replaces only an earlier output that nobody has edited, unless `force` is set, and never
    `book` itself. A file that cannot be used raises InputError; a formula that fails does not.
    """
    source = Path(book)
    if engine not in ENGINES:
        raise InputError(f"the engine is {engine!r}; it must be {' or '.join(ENGINES)}.")
    workbook = read_book(source)
    if out is not None:
        check_output(source, Path(out), force)
    if engine == "embedded":
        calculation = embedded.calculate(workbook, progress)
    else:
        calculation = libreoffice.calculate(workbook)
    if out is not None:
        check_output(source, Path(out), force)  # it may have been edited during a long run
        save(calculation, Path(out).resolve())
    return calculation


def check_output(book: Path, out: Path, force: bool) -> None:
    if out.exists() and book.exists() and out.samefile(book):
        raise InputError(
            f"{out} is the workbook itself, which is never overwritten. Name a new file."
        )
    if out.exists() and not out.is_file():
        raise InputError(
            f"{out} is not a file. Name the workbook to write, such as out{book.suffix}."
        )
    if not out.resolve().parent.is_dir():
        raise InputError(f"the folder {out.parent} does not exist. Create it, or name another.")
    if not os.access(out.resolve().parent, os.W_OK):
        raise InputError(f"the folder {out.parent} cannot be written to. Name another.")
    if out.suffix.lower() != book.suffix.lower() and book.suffix.lower().startswith(".xl"):
        raise InputError(
            f"{out} must end in {book.suffix}, as {book.name} does, for Excel to open it."
        )
    if out.exists() and out.stat().st_size and not (force or is_unedited_output(out)):
        raise InputError(
            f"{out} exists, and is not an unedited output of volsheet. Name another file, or add"
            " --force to replace it."
        )
