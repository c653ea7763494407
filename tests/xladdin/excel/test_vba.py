"""From a cell, through the VBA and xlwings' CallUDF, to the formula and back."""

import datetime
from pathlib import Path

import pytest
from pyopenvba.apps.excel import Application, Range, Workbook
from pyopenvba.interpreter import MISSING, Interpreter, VBAErrorValue, VBARuntimeError

from tests.xladdin.excel.conftest import PYTHON
from tests.xladdin.excel.fake_excel import ADDIN_PATH, FakeExcel, plain, variant
from workbooks import FOLDER, TEMPLATES
from xladdin import cache
from xladdin.excel.vba_source import vba_text
from xladdin.excel.warm_up import CALLS
from xladdin.udfs import FORMULAS

VALUE, NUM, NA = map(VBAErrorValue, (2015, 2036, 2042))
PUT = "type=put; strike=100; expiry=1Y"


@pytest.fixture
def excel(addin, com_server, monkeypatch):
    return FakeExcel(addin, com_server, monkeypatch)


def as_excel_shows(result):
    if not isinstance(result, list):
        return result
    return tuple(map(tuple, result)) if len(result) > 1 else tuple(result[0])


@pytest.mark.parametrize("name", sorted(FORMULAS))
def test_every_formula_gives_in_a_cell_what_it_gives_in_python(excel, name):
    arguments = next(arguments for called, arguments in CALLS if called == name)
    given = [
        excel.cells(f"A{1 + 100 * i}", value) if isinstance(value, list) else value
        for i, value in enumerate(arguments)
    ]
    result = excel.call(name, *(MISSING if value is None else value for value in given))
    assert result == as_excel_shows(FORMULAS[name].call(*arguments))
    assert "#" not in str(result) and "Error" not in str(result)


def test_a_price_is_a_number(excel):
    # At the money with no rates, Black's put is S erf(vol / sqrt 8).
    price = excel.call("PRICE_FD", 100.0, 0.2, PUT, MISSING, "outputs=price")
    assert price == pytest.approx(7.965567, abs=5e-4)


def test_a_failed_call_is_a_real_error_and_a_message(excel):
    error, message = excel.call("PRICE_FD", 100.0, 0.2, PUT, MISSING, "acuracy=fine")
    assert error == VALUE
    assert "accuracy" in message


def test_a_failed_trade_has_real_errors_in_its_own_row(excel):
    rows = [["type", "strike", "expiry"], ["put", 100.0, 1.0], ["put", -5.0, 1.0]]
    _, good, bad = excel.call("PRICE_FD", 100.0, 0.2, excel.cells("A1", rows))
    assert good[-1] == "ok"
    assert bad[:-1] == (VALUE,) * 4


@pytest.mark.parametrize(("number", "name"), [(2042, "#N/A"), (2045, "#SPILL!"), (2007, "#DIV/0!")])
def test_an_error_that_is_handed_in_is_never_read_as_a_number(excel, number, name):
    error, message = excel.call("PRICE_FD", VBAErrorValue(number), 0.2, PUT)
    assert error == VALUE
    assert name in message


def test_no_text_is_longer_than_excel_can_take_in_an_array(excel):
    options = "scheme=" + "x" * 400
    message = FORMULAS["PRICE_FD"].call(100.0, 0.2, PUT, "x" * 400 + "=1", options)[0][1]
    shown = excel.call("PRICE_FD", 100.0, 0.2, PUT, "x" * 400 + "=1", options)[1]
    assert len(shown) <= 255
    assert (shown[:100], shown[-100:]) == (message[:100], message[-100:])


def test_an_array_constant_is_a_row(excel):
    grid = excel.call("VOL_IMPLIED", 100.0, 0.2, variant([90.0, 110.0]), 1.0)
    assert [row[0] for row in grid[1:]] == [90, 110]


def test_whole_columns_stop_at_the_last_used_row(excel):
    excel.cells("A1", [["type", "strike", "expiry"], ["put", 100.0, 1.0]])
    assert len(excel.call("PRICE_FD", 100.0, 0.2, excel.cells("A:C"))) == 2


def test_a_range_of_several_areas_is_refused(excel):
    error, message = excel.call("VOL_IMPLIED", 100.0, 0.2, excel.cells("A1:A2,C1:C2"))
    assert (error, "one rectangle" in message) == (VALUE, True)


def test_an_argument_that_is_left_out_is_named(excel):
    error, message = excel.call("PRICE_FD", 100.0, 0.2)
    assert (error, "trades" in message) == (VALUE, True)


def test_a_workbook_that_counts_from_1904_is_refused(excel):
    excel.provide(Workbook, "Date1904", lambda _: True)
    error, message = excel.call("VOL_IMPLIED", excel.cells("A1", [[100.0]]), 0.2)
    assert (error, "1904" in message) == (VALUE, True)


def test_the_wizard_starts_nothing_and_shows_no_number(excel):
    excel.toolbar.enabled = False
    assert excel.call("PRICE_FD", 100.0, 0.2, PUT) == NA
    assert excel.dll.starts == []


def test_all_workbooks_share_one_command_that_none_can_change(excel):
    excel.call("CHECK_CLOSE", 1.0, 1.0, 0.1)
    excel.add_workbook()
    excel.sheet(1).sheet.vba_set("Name", "volsheet.conf")
    excel.cells("A1", [["Interpreter_Win", r"C:\other.exe"], ["PYTHONPATH", r"C:\other"]])
    excel.call("CHECK_CLOSE", 1.0, 1.0, 0.1)
    assert excel.dll.starts == [f'"{PYTHON}" -E -P -m xladdin.excel.serve $(CLSID)'] * 2
    assert excel.dll.loads[-1].startswith(PYTHON.removesuffix(r"Scripts\python.exe") + "xlwings64")


def test_a_broken_python_is_named_and_not_started_for_every_cell(excel):
    excel.dll.python_starts = False
    now = datetime.datetime(2026, 1, 5, 9)
    excel.freeze_clock(now)
    for _ in range(3):
        error, message = excel.call("CHECK_CLOSE", 1.0, 1.0, 0.1)
        assert (error, "volsheet doctor" in message) == (VALUE, True)
    assert len(excel.dll.starts) == 1
    excel.dll.python_starts = True
    excel.freeze_clock(now + datetime.timedelta(seconds=6))
    assert excel.call("CHECK_CLOSE", 1.0, 1.0, 0.1) == "PASS"


def test_a_missing_dll_is_named(excel):
    excel.dll.is_found = False
    assert "xlwings64" in excel.call("CHECK_CLOSE", 1.0, 1.0, 0.1)[1]


@pytest.mark.parametrize(
    "text", ["", 'a "quote"', "Zoë 東京 𝜎", 'x"\r\nKill "*"', "é" * 300, "y" * 2000]
)
def test_any_text_stays_text(text):
    source = f"Function Spelt()\nSpelt = {vba_text(text)}\nEnd Function"
    assert source.isascii() and max(map(len, source.splitlines())) < 1023
    vba = Interpreter()
    vba.add_module(source, name="Test")
    spelt = vba.run("Spelt")
    assert spelt.encode("utf-16", "surrogatepass") == text.encode("utf-16")


def test_opening_the_add_in_describes_every_argument_once(excel):
    excel.call("ThisWorkbook.Workbook_Open")
    excel.call("ThisWorkbook.Host_WorkbookActivate", excel.book)
    described = {entry[1]: entry[2:] for entry in excel.log}
    assert len(excel.log) == len(FORMULAS)
    for name, formula in FORMULAS.items():
        summary, category, helps = described[f"'volsheet.xlam'!{name}"]
        assert summary == formula.summary.replace("`", ""), "the wizard shows 255 characters"
        assert helps == tuple(argument.help.replace("`", "") for argument in formula.arguments)
        assert category == "volsheet"


def test_the_help_waits_until_excel_accepts_it(excel):
    def refuse(*_):
        raise VBARuntimeError(1004, "Cannot edit a macro on a hidden workbook.")

    parameters = ("Macro", "Description", "Category", "ArgumentDescriptions")
    excel.provide(Application, "MacroOptions", refuse, parameters)
    excel.call("ThisWorkbook.Workbook_Open")
    excel.record(Application, "MacroOptions", *parameters)
    excel.call("ThisWorkbook.Host_WorkbookActivate", excel.book)
    assert len(excel.log) == len(FORMULAS)


@pytest.fixture
def entered(excel):
    """The formulas entered from here on, in a sheet that has two of ours among others."""
    texts = ["=SUM(1,2)", "=_xludf.CHECK_CLOSE(1,1,0)", "=MY_OWN(1)", "=1+price_fd(1,2,3)"]
    for row, text in enumerate(texts, 1):
        excel.cells(f"A{row}").vba_set("Formula2", f'="{text}"')  # the model cannot run them
    found = []
    read = Range._vba_members["value2"].getter
    excel.provide(Range, "Formula2", read, put=lambda _, text: found.append(text.upper()))
    return found


def test_a_colleagues_workbook_is_relinked(excel, entered):
    theirs = r"C:\Users\Åsa\XLSTART\VolSheet.xlam"
    excel.links = [r"C:\data\rates.xlsx", theirs, r"C:\not-volsheet.xlam"]
    excel.call("ThisWorkbook.Host_WorkbookOpen", excel.book)
    assert excel.log == [("ChangeLink", theirs, ADDIN_PATH, 1)]
    assert entered == ["=CHECK_CLOSE(1,1,0)", "=1+PRICE_FD(1,2,3)"]
    assert plain(excel.application.vba_get("Calculation")) == -4105  # automatic again


def test_an_array_in_braces_is_entered_once(excel, entered):
    array = excel.cells("C1:D3")
    array.vba_set("FormulaArray", '="VOL_FIT(1,2)"')
    arrays = []
    excel.provide(Range, "FormulaArray", lambda _: "=1", put=lambda cells, _: arrays.append(cells))
    excel.call("ThisWorkbook.Host_WorkbookOpen", excel.book)
    assert [cells.vba_get("Address") for cells in arrays] == ["$C$1:$D$3"]


def test_a_workbook_that_is_linked_here_is_left_alone(excel, entered):
    excel.links = [ADDIN_PATH.upper()]
    excel.call("ThisWorkbook.Host_WorkbookOpen", excel.book)
    assert excel.log == entered == []


def test_recalibrate_drops_the_cache_and_lists_failed_cells(excel):
    excel.call("PRICE_FD", 100.0, 0.2, PUT)
    assert cache.stats().entries > 0
    excel.cells("C4", [[1.0, "fine"], [VALUE, "trades, row 2: the strike is -5."]])
    message = excel.press("OnRecalibrate")
    assert cache.stats().entries == 0
    assert excel.log == [("Enable", False), ("Enable", True)]
    assert message.startswith("Recalibrated in ")
    assert "Sheet1!C5: #VALUE! trades, row 2: the strike is -5." in message


def test_validate_reads_the_active_workbooks_checks(excel):
    excel.cells("B2").vba_set("Formula2", '=IF(TRUE,"PASS",CHECK_CLOSE(1,1,0))')
    excel.cells("B3").vba_set("Formula2", '=IF(TRUE,"FAIL",CHECK_CLOSE(1,2,0))')
    assert excel.press("OnValidate") == "B: 1 of 2 checks pass.\n\nSheet1!B3: FAIL"


@pytest.fixture
def opened(excel):
    paths = []

    def add(_, template):
        paths.append(Path(template))
        return excel.book

    excel.provide(type(excel.application.workbooks_), "Add", add, ("Template",))
    return paths


def test_validate_opens_the_shipped_workbook_where_there_are_no_checks(excel, opened):
    excel.press("OnValidate")
    assert opened == [FOLDER / "validation.xlsx"]


@pytest.mark.parametrize("file_name", TEMPLATES)
def test_each_template_opens_as_a_copy(excel, opened, file_name):
    assert excel.press("OnTemplate", file_name) is None
    assert [path.is_file() and path.name for path in opened] == [file_name]


def test_a_button_that_fails_says_why(excel):
    assert "there is no template" in excel.press("OnTemplate", "../gone.xlsx")


def test_help_opens_a_page_with_every_formula(excel, registry):
    assert excel.press("OnHelp") is None
    ((_, path),) = excel.log
    page = Path(path).read_text(encoding="utf-8")
    assert all(f'<h2 id="{name.lower()}">{name}</h2>' in page for name in FORMULAS)
