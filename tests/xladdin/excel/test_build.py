"""The .xlam as other readers see it."""

import re
import subprocess
import sys
import warnings
import zipfile

import pytest
import pyvbaanalysis
from lxml import etree
from pyopenvba import ExcelFile

from engines.errors import InputError
from tests.xladdin.excel.conftest import PYTHON
from workbooks import FOLDER, TEMPLATES
from xladdin.excel.build import build_addin, is_current
from xladdin.excel.target import SERVER_ARGUMENTS, first_in_code_page, target_at
from xladdin.udfs import FORMULAS


@pytest.fixture(scope="module")
def sources(addin):
    with warnings.catch_warnings(action="ignore"):  # it uses names that pyparsing deprecates
        from oletools.olevba import VBA_Parser
    parser = VBA_Parser(str(addin))
    found = {name: code for _, _, name, code in parser.extract_macros()}
    parser.close()
    return found


def test_the_package_is_a_sound_add_in(addin):
    with zipfile.ZipFile(addin) as archive, ExcelFile(addin) as file:
        assert archive.testzip() is None
        assert b"ms-excel.addin.macroEnabled" in archive.read("[Content_Types].xml")
        for name in archive.namelist():
            if name.endswith((".xml", ".rels")):
                etree.fromstring(archive.read(name))
        assert file.validate() == []


def test_the_linter_finds_nothing(addin):
    found = pyvbaanalysis.analyze_office_file(str(addin))
    assert "Formulas" in found
    assert [(module, p.message) for module, problems in found.items() for p in problems] == []


def test_a_cell_can_call_the_formulas_and_nothing_else(sources):
    standard = "".join(code for name, code in sources.items() if name.endswith(".bas"))
    assert set(re.findall(r"(?m)^(?:Public )?Function (\w+)", standard)) == set(FORMULAS)


def test_the_vba_reads_no_settings_and_runs_no_shell(sources):
    code = "".join(sources.values())
    assert code.isascii()
    assert not re.search(r"GetConfig|RunPython|\.conf\b|Environ|cmd\.exe|Shell|VBProject", code)


def test_the_ribbon_and_its_callbacks_match(addin, sources):
    with zipfile.ZipFile(addin) as archive:
        assert b"customUI/customUI.xml" in archive.read("_rels/.rels")
        ribbon = etree.fromstring(archive.read("customUI/customUI.xml"))
    callbacks = re.findall(
        r"Public Sub (\w+)\(control As IRibbonControl\)", sources["VolsheetRibbon.bas"]
    )
    assert set(ribbon.xpath("//@onAction")) == {f"VolsheetRibbon.{name}" for name in callbacks}
    assert {"Recalibrate", "Validate", "New from template", "Help"} < set(ribbon.xpath("//@label"))
    assert ribbon.xpath("//@tag") == list(TEMPLATES)
    identifiers = ribbon.xpath("//@id")
    assert len(identifiers) == len(set(identifiers))


def test_an_add_in_knows_which_python_it_was_built_for(addin):
    assert is_current(addin, target_at(PYTHON))
    assert not is_current(addin, target_at(r"C:\Python313\python.exe"))


@pytest.mark.parametrize("python", ["python", r".\python.exe", r'C:\a"b\p.exe', r"C:\$(X)\p.exe"])
def test_an_interpreter_that_cannot_be_started_safely_is_refused(python):
    with pytest.raises(InputError, match="python:"):
        target_at(python)


def test_a_path_outside_the_code_page_takes_its_short_name():
    assert first_in_code_page((r"C:\Zoë\python.exe", "short"), "cp1252") == r"C:\Zoë\python.exe"
    assert first_in_code_page((r"C:\東京\python.exe", "short"), "cp1252") == "short"
    with pytest.raises(InputError, match="code page"):
        first_in_code_page((r"C:\東京\python.exe", ""), "cp1252")


@pytest.mark.parametrize("name", ["book.xlsx", "absent/volsheet.xlam"])
def test_a_wrong_output_is_refused(tmp_path, name):
    with pytest.raises(InputError):
        build_addin(tmp_path / name, target_at(PYTHON))
    assert list(tmp_path.iterdir()) == []


def test_the_server_imports_nothing_from_a_workbooks_folder(tmp_path):
    (tmp_path / "xlwings.py").write_text("raise SystemExit('imported from the folder')")
    start = f"import sys; sys.path.append({str(FOLDER.parent)!r}); import xladdin.excel.serve as s;"
    start += "import os; s.main([]); print(os.getcwd() == sys.prefix)"
    flags = SERVER_ARGUMENTS[: SERVER_ARGUMENTS.index("-m")]
    run = subprocess.run(
        [sys.executable, *flags, "-c", start],
        cwd=tmp_path,
        env={"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert (run.stdout, run.stderr) == ("True\n", "")
