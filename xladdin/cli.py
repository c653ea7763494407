"""The `volsheet` command. Each subcommand imports what it needs, so that --help is quick."""

import argparse
import contextlib
import importlib.metadata
import io
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from engines.errors import VolsheetError
from xladdin.excel.commands import add_commands

FAILED, REFUSED = 1, 2
MAX_WORKERS = 256
_EXIT_CODES = """exit codes: 0 done; 1 a check or, with --strict, a formula failed; 2 the command or
its files could not be used, and nothing was written; 130 and 143 interrupted."""


class _Interrupted(KeyboardInterrupt):
    """Raised by a signal, so that drafts are removed and child processes are ended."""


def _write(options: argparse.Namespace, **how: Any) -> int:
    from xladdin.headless.console import counted, report_problems, say
    from xladdin.headless.recalculate import recalculate

    calculation = recalculate(options.book, options.out, force=options.force, **how)
    problems = report_problems(calculation)
    formulas = counted(len(calculation.filled), "formula")
    say(f"Wrote {options.out}: {formulas}, {problems or 'no errors'}.")
    return FAILED if problems and options.strict else 0


def _calc(options: argparse.Namespace) -> int:
    from xladdin.headless.console import terminal_progress

    return _write(options, engine=options.engine, progress=terminal_progress)


def _batch(options: argparse.Namespace) -> int:
    from xladdin.headless.batch.session import batch
    from xladdin.headless.console import formula_progress

    with batch(options.scheduler, options.workers):
        return _write(options, progress=formula_progress)


def _validate(options: argparse.Namespace) -> int:
    import workbooks
    from xladdin.headless.console import terminal_progress
    from xladdin.headless.recalculate import recalculate
    from xladdin.headless.validate import report_validation

    book = options.book or workbooks.FOLDER / workbooks.VALIDATION
    calculation = recalculate(
        book, options.out, engine=options.engine, force=options.force, progress=terminal_progress
    )
    return 0 if report_validation(calculation) else FAILED


def _demo(options: argparse.Namespace) -> int:
    from xladdin.headless.demo import run_demo

    return 0 if run_demo(options.folder) else FAILED


def _add_output(parser: argparse.ArgumentParser, required: bool) -> None:
    parser.add_argument(
        "-o", "--out", type=Path, required=required, help="the workbook to write, with new values"
    )
    parser.add_argument(
        "--force",
        action="store_true",
        help="replace OUT even if it is not an unedited earlier output",
    )


def _add_book(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("book", type=Path, metavar="BOOK", help=".xlsx or .xlsm; never changed")
    _add_output(parser, required=True)
    parser.add_argument(
        "--strict", action="store_true", help="exit 1 if a formula fails or is not calculated"
    )


def _add_engine(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--engine",
        choices=("embedded", "libreoffice"),
        default="embedded",
        help="what evaluates the sheets (default: embedded)",
    )


def _add_workers(parser: argparse.ArgumentParser) -> None:
    def count(text: str) -> int:
        if not 1 <= int(text) <= MAX_WORKERS:
            raise argparse.ArgumentTypeError(f"it must be from 1 to {MAX_WORKERS}")
        return int(text)

    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=count, metavar="N", help="local processes (default: one for each core)"
    )
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="use this Dask scheduler, such as tcp://host:8786"
    )


def _version() -> str:
    try:
        return importlib.metadata.version("volsheet")
    except importlib.metadata.PackageNotFoundError:
        return "(not installed)"


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="volsheet",
        description="Excel formulas for local and stochastic-local volatility."
        " Start with: volsheet demo",
        epilog=_EXIT_CODES,
    )
    parser.add_argument("--version", action="version", version=f"volsheet {_version()}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")

    def command(name: str, run: Any, summary: str) -> argparse.ArgumentParser:
        child = commands.add_parser(name, help=summary, description=summary, epilog=_EXIT_CODES)
        child.set_defaults(run=run)
        return child

    demo = command("demo", _demo, "copy the templates, recalculate two and print their fit errors")
    demo.add_argument(
        "folder",
        type=Path,
        nargs="?",
        default=Path("volsheet-demo"),
        metavar="DIR",
        help="where the workbooks go (default: volsheet-demo); edited ones are left alone",
    )
    calc = command("calc", _calc, "recalculate a workbook without Excel")
    _add_book(calc)
    _add_engine(calc)
    validate = command(
        "validate", _validate, "recalculate a workbook and list its CHECK_CLOSE cells"
    )
    validate.add_argument(
        "book",
        type=Path,
        nargs="?",
        metavar="BOOK",
        help="default: the shipped validation workbook",
    )
    _add_output(validate, required=False)
    _add_engine(validate)
    batch = command("batch", _batch, "calc, with ladders and large books spread over processes")
    _add_book(batch)
    _add_workers(batch)
    add_commands(commands)
    return parser


@contextlib.contextmanager
def _signals_interrupt() -> Iterator[None]:
    names = "SIGINT", "SIGTERM", "SIGHUP"
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    # One that is ignored, as under nohup, stays so.
    numbers = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]
    if threading.current_thread() is not threading.main_thread():
        numbers = []

    def interrupt(number: int, _frame: object) -> None:
        for other in numbers:  # a second Ctrl-C must not cut the cleaning short
            signal.signal(other, signal.SIG_IGN)
        raise _Interrupted(number)

    before = {number: signal.signal(number, interrupt) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _fail(message: object, code: int = REFUSED) -> int:
    shown = "".join(c if c.isprintable() or c == "\n" else " " for c in str(message))
    print(f"volsheet: {shown}", file=sys.stderr)
    return code


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    parser = build_parser()
    options = parser.parse_args(arguments)
    if "run" not in options:
        parser.print_help()
        return REFUSED
    debug = bool(os.environ.get("VOLSHEET_DEBUG"))
    if not debug:  # a formula's internal error is reported with its cell, not as a traceback
        logging.getLogger("volsheet").addHandler(logging.NullHandler())
    try:
        with _signals_interrupt():
            return options.run(options)
    except KeyboardInterrupt as interruption:
        return _fail("interrupted.", 128 + next(iter(interruption.args), signal.SIGINT))
    except VolsheetError as error:
        return _fail(error)
    except BrokenPipeError:  # as in `volsheet validate | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except OSError as error:
        path = error.filename2 or error.filename
        return _fail(f"{path}: {error.strerror}." if path else error)
    except Exception as error:
        if debug:
            raise
        return _fail(f"internal error: {error!r}. Set VOLSHEET_DEBUG=1 to see where it arose.")
