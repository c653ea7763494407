import re
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest

import workbooks
from tests.xladdin.headless.books import make_book
from xladdin.cli import main

PASS, FAIL = "=CHECK_CLOSE(1,1,0)", "=CHECK_CLOSE(1,2,0)"


def run(capsys, *arguments):
    code = main([str(argument) for argument in arguments])
    return code, "".join(capsys.readouterr())


def test_the_module_is_the_command():
    command = [sys.executable, "-m", "xladdin", "--version"]
    done = subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.startswith("volsheet ")


def test_help_lists_every_command(capsys):
    code, printed = run(capsys)
    commands = "demo", "calc", "validate", "batch", "build-addin", "install", "uninstall", "doctor"
    assert code == 2 and all(command in printed for command in commands)


def test_calc_lists_errors_and_fails_on_them_only_if_strict(tmp_path, capsys):
    cells = {
        "A1": "=PRICE_FD(100,0.2,A8)",
        "A8": "type=\x1bc; strike=1; expiry=1",
        "A9": "=MYMACRO()",
    }
    arguments = (
        "calc",
        make_book(tmp_path / "a.xlsx", {"My book": cells}),
        "--out",
        tmp_path / "b.xlsx",
    )
    code, printed = run(capsys, *arguments)
    assert code == 0 and "2 formulas, 1 with errors, 1 not calculated" in printed
    assert "error: 'My book'!A2: #VALUE! trades" in printed and "\x1b" not in printed
    assert "warning: 'My book'!A9: not calculated" in printed
    assert run(capsys, *arguments, "--strict")[0] == 1


@pytest.mark.parametrize(
    ("book", "out", "words"),
    [
        ("none.xlsx", "b.xlsx", "does not exist"),
        ("a.xlsx", "no/b.xlsx", "does not exist"),
        ("a.xlsx", ".", "not a file"),
        (".", "b.xlsx", "not a file"),
        ("a.xlsx", "b" * 300 + ".xlsx", "too long"),
    ],
)
def test_a_refusal_is_one_line_and_exit_code_2(tmp_path, capsys, book, out, words):
    make_book(tmp_path / "a.xlsx", {"S": {"A1": "=1"}})
    code, printed = run(capsys, "calc", tmp_path / book, "--out", tmp_path / out)
    assert code == 2 and words in printed and printed.count("\n") == 1


@pytest.mark.parametrize(
    ("cells", "code", "words"),
    [
        ([PASS, PASS], 0, "2 checks: 2 passed"),
        ([PASS, FAIL], 1, "FAIL  S!C1  the claim  (actual 1, expected 2, tolerance 0)"),
        ([PASS, f'=IF({FAIL[1:]}="PASS","good","poor")'], 1, "1 failed"),
        ([PASS, "=CHECK_CLOSE(Z9,0,1)"], 1, "actual empty"),
        ([PASS, "=CHECK_CLOSE(MYMACRO(),0,1)"], 1, "1 failed"),
        ([PASS, "=1/0"], 1, "S!C1: #DIV/0!"),
        ([PASS, "=MYMACRO()"], 1, "not calculated"),
        (["PASS", '="PASS"'], 1, "no CHECK_CLOSE"),
    ],
)
def test_validate(tmp_path, capsys, cells, code, words):
    book = make_book(tmp_path / "a.xlsx", {"S": {"A1": [["the claim", *cells]]}})
    outcome = run(capsys, "validate", book)
    assert outcome[0] == code and words in outcome[1]


def test_validate_fails_on_a_pasted_error(tmp_path, capsys):
    book = openpyxl.Workbook()
    book.active.append([PASS, "#N/A"])
    book.save(tmp_path / "a.xlsx")
    code, printed = run(capsys, "validate", tmp_path / "a.xlsx")
    assert code == 1 and "B1: #N/A" in printed


def test_the_demo_prints_its_errors_and_spares_an_edited_workbook(tmp_path, capsys):
    code, printed = run(capsys, "demo", tmp_path / "demo")
    assert code == 0 and "compiles" in printed
    assert {path.name for path in (tmp_path / "demo").iterdir()} == set(workbooks.TEMPLATES)
    fits, trips = (re.findall(rf"{kind} error.*: ([\d.]+) bp", printed) for kind in ("fit", "trip"))
    assert fits and max(map(float, fits)) < 15
    assert len(trips) == len(workbooks.DEMO) and max(map(float, trips)) < 2

    edited = tmp_path / "demo" / workbooks.DEMO[0]
    openpyxl.load_workbook(edited).save(edited)
    before = edited.read_bytes()
    code, printed = run(capsys, "demo", tmp_path / "demo")
    assert code == 0 and printed.count("left as it is") == 1 and edited.read_bytes() == before
