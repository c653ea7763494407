"""The LibreOffice engine, against the embedded one."""

import subprocess
import tempfile

import psutil
import pytest

import workbooks
from engines.errors import VolsheetError
from tests.xladdin.headless.books import differences, make_book, require_libreoffice
from xladdin.headless.calls import Calls
from xladdin.headless.libreoffice import link
from xladdin.headless.libreoffice.link import Link
from xladdin.headless.recalculate import recalculate
from xladdin.headless.validate import verdicts


@pytest.fixture(autouse=True)
def _libreoffice():
    require_libreoffice()


@pytest.fixture
def book(tmp_path, toy_formulas):
    cells = {
        "A1": [[1 / 3, "é😀 =x"], [None, "x" * 30_000], ["=1/0", 0]],
        "C1": True,
        "D1": "#=[1]!TEST_GRID(3,2)",
        "D5": "=TEST_ECHO(D2:E4)",
        "G1": "#=TEST_SPELL(Inputs,)",
        "G2": "#=TEST_SPELL(A3,A2)",
        "G3": '#=TEST_FAIL("num")',
        "G4": "=SUM(G3:H3)",
        "G5": "#=SUM(_xlfn.ANCHORARRAY(D1))",
        "G6": "#=A1>0",
        "G7": "#=TEST_GRID(TEST_FAIL(1),{1,2})",
        "G8": "#=CHECK_CLOSE(C1,1,0)",
        "G9": "#=CHECK_CLOSE(G3,1,0)",
        "G10": "#=CHECK_CLOSE(MAX(ABS(D1:E3-1)),3001,0)",
        "G11": "#=TEST_GRID(2,2)",
        "H12": "in the way",
        "G13": "=IFERROR(G11,-1)",
        "G14": "#=1/0",
        "J1": "#=TEST_ECHO(A1:B3)",
    }
    return make_book(tmp_path / "a.xlsx", {"S": cells}, {"Inputs": "=S!$A$1:$A$4"})


@pytest.mark.parametrize("name", [*workbooks.TEMPLATES, workbooks.VALIDATION])
def test_every_shipped_workbook_has_the_same_values_in_both_engines(name):
    ours = recalculate(workbooks.FOLDER / name)
    theirs = recalculate(workbooks.FOLDER / name, engine="libreoffice")
    assert theirs.errors == theirs.warnings == []
    assert differences(ours, theirs, tolerance=1e-9) == []
    assert [v.passed for v in verdicts(ours)] == [v.passed for v in verdicts(theirs)]


def test_spills_errors_and_texts_cross_the_link(book, tmp_path):
    theirs = recalculate(book, tmp_path / "b.xlsx", engine="libreoffice")
    assert differences(recalculate(book), theirs) == []
    assert theirs.rows("S", "G8:G11") == [["FAIL"], ["FAIL"], ["PASS"], ["#SPILL!"]]
    assert differences(recalculate(tmp_path / "b.xlsx"), theirs) == []


def test_macros_and_functions_that_reach_out_are_not_run(tmp_path):
    formulas = ["VOLSHEET_SERVE()", "MYMACRO()", '_xlfn.WEBSERVICE("")', 'DDE("","","")', "[1]S!A1"]
    cells = {"A1": [[f"={formula}" for formula in formulas] + ["=1+1"]]}
    result = recalculate(make_book(tmp_path / "a.xlsx", {"S": cells}), engine="libreoffice")
    assert result.rows("S", "A1:F1") == [["#NAME?"] * 5 + [2]] and len(result.warnings) == 5


def test_the_link_is_private_and_an_interruption_leaves_nothing(book, tmp_path, monkeypatch):
    (scratch := tmp_path / "a folder é").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    before, started = set(psutil.Process().children(recursive=True)), []

    def interrupt(*_):
        started.extend(set(psutil.Process().children(recursive=True)) - before)
        (folder,) = scratch.iterdir()
        assert folder.stat().st_mode & 0o777 == 0o700
        assert not [port for process in started for port in process.net_connections("inet")]
        raise KeyboardInterrupt

    monkeypatch.setattr(Calls, "result", interrupt)
    with pytest.raises(KeyboardInterrupt):
        recalculate(book, engine="libreoffice")
    _, alive = psutil.wait_procs(started, timeout=2)
    assert started and all(process.status() == psutil.STATUS_ZOMBIE for process in alive)
    assert not list(scratch.iterdir())


def test_our_output_opens_in_libreoffice_and_what_that_saves_recalculates(book, tmp_path):
    ours = recalculate(book, tmp_path / "b.xlsx")
    command = [link.find_soffice(), f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"]
    command += ["--headless", "--convert-to", "xlsx", "--outdir", "saved", "b.xlsx"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, timeout=300)
    again = recalculate(tmp_path / "saved" / "b.xlsx")
    for address in "D1#", "D5#", "G3#", "G4", "G5", "G10":
        assert again.rows("S", address) == ours.rows("S", address)


def test_a_missing_libreoffice_is_a_clear_error(book, monkeypatch):
    monkeypatch.setattr(link, "find_soffice", lambda: None)
    with pytest.raises(VolsheetError, match="libreoffice-calc"):
        recalculate(book, engine="libreoffice")


def test_a_fault_in_the_link_is_an_error_and_not_a_hang(tmp_path, monkeypatch):
    answer = Link.answer

    def answer_with_nothing(link, rows):
        if rows != [["PASS"]]:
            return answer(link, rows)
        (request,) = link.folder.glob("request-*")  # it must stay until LibreOffice has its answer
        return request.with_name(request.name.replace("request", "answer")).touch()

    monkeypatch.setattr(Link, "answer", answer_with_nothing)
    book = make_book(tmp_path / "book.xlsx", {"Sheet": {"A1": "=CHECK_CLOSE(1,1,1)"}})
    with pytest.raises(VolsheetError, match="could not calculate"):
        recalculate(book, engine="libreoffice")
