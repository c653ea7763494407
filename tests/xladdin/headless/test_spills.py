import openpyxl
import pytest
from lxml import etree
from openpyxl.worksheet.formula import ArrayFormula

from tests.xladdin.headless.books import make_book, parts, rewrite
from xladdin.headless.cells import CellError
from xladdin.headless.recalculate import recalculate

pytestmark = pytest.mark.usefixtures("toy_formulas")
SHEET = "xl/worksheets/sheet1.xml"


def saved(path):
    return openpyxl.load_workbook(path, data_only=True).worksheets[0]


def set_number(path, old, new):
    return rewrite(path, {SHEET: lambda x: x.replace(b"<v>%d</v>" % old, b"<v>%d</v>" % new, 1)})


def test_a_spill_grows_and_shrinks_and_its_readers_follow(tmp_path):
    cells = {"A1": 3, "A2": "=SUM(D:D)", "A3": "#=ROWS(_xlfn.ANCHORARRAY(C1))", "A4": "=D5"}
    path = make_book(tmp_path / "0.xlsx", {"S": {**cells, "C1": "#=TEST_GRID(A1,2)"}})
    for old, height in (3, 3), (3, 6), (6, 2), (2, 1):
        out = tmp_path / f"{height}.xlsx"
        recalculate(set_number(path, old, height), out)
        sheet, path = saved(out), out
        expected = [1000 * row + 2 if row <= height else None for row in range(1, 8)]
        assert [sheet.cell(row, 4).value for row in range(1, 8)] == expected
        assert sheet["A2"].value == sum(filter(None, expected))
        assert (sheet["A3"].value, sheet["A4"].value) == (height, expected[4] or 0)
        assert openpyxl.load_workbook(out)["S"]["C1"].value.ref == f"C1:D{height}"


def test_spills_that_read_later_spills_by_plain_ranges(tmp_path):
    cells = {
        "A1": "#=TEST_ECHO(C2:C4)",
        "C1": "#=TEST_ECHO(E2:E5)",
        "E1": "#=TEST_GRID(5,1)",
        "G1": "#=SUM(A1:A9)",
    }
    result = recalculate(make_book(tmp_path / "a.xlsx", {"S": cells}))
    assert result.rows("S", "A1#") == [[3001], [4001], [5001]]
    assert result.value("S", "G1") == 12003


@pytest.mark.parametrize("blocker", ["mine", 0, "=1+1", "#=TEST_GRID(1,1)"])
def test_a_blocked_spill_says_so_and_keeps_the_blocker(tmp_path, blocker):
    path = make_book(tmp_path / "a.xlsx", {"S": {"A1": "#=TEST_GRID(3,2)", "B3": blocker}})
    for out in tmp_path / "b.xlsx", tmp_path / "c.xlsx":
        result, path = recalculate(path, out), out
        (error,) = result.errors
        assert "S!A1: #SPILL!" in str(error) and "B3 is not empty" in str(error)
        assert (saved(out)["A1"].value, saved(out)["B1"].value) == ("#SPILL!", None)
        assert saved(out)["B3"].value in ("mine", 0, 2, 1001)


def test_merged_cells_other_spills_and_the_edge_block_too(tmp_path):
    cells = {"A1": "#=TEST_GRID(3,2)", "F1": "#=TEST_GRID(3,1)", "E2": "#=TEST_GRID(1,3)"}
    path = make_book(
        tmp_path / "a.xlsx",
        {"S": {**cells, "XFD1": "#=TEST_GRID(1,2)"}},
        finish=lambda book: book.worksheets()[0].merge_range("B2:C2", ""),
    )
    assert sorted(error.cell.a1 for error in recalculate(path).errors) == ["A1", "E2", "XFD1"]


def test_openpyxl_formulas_become_dynamic_arrays(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = "=TEST_GRID(2,2)"
    book.active["D1"] = ArrayFormula("D1:D9", "=TEST_GRID(3,1)")
    book.active["F1"] = "=TEST_ECHO(B2)"
    book.active["H1"] = ArrayFormula("H1:H3", "=A1:A2*2")
    book.save(tmp_path / "a.xlsx")
    recalculate(tmp_path / "a.xlsx", tmp_path / "b.xlsx")
    out = parts(tmp_path / "b.xlsx")
    cells = {cell.get("r"): cell for cell in etree.fromstring(out[SHEET]).iter("{*}c")}
    marks = {
        name: (cells[name].get("cm"), cells[name][0].get("ref"))
        for name in ("A1", "D1", "F1", "H1")
    }
    assert marks == {
        "A1": ("1", "A1:B2"),
        "D1": ("1", "D1:D3"),
        "F1": (None, None),
        "H1": (None, "H1:H3"),
    }
    assert [cell.value for (cell,) in saved(tmp_path / "b.xlsx")["H1:H3"]] == [2002, 4002, "#N/A"]
    assert b"metadata.xml" in out["[Content_Types].xml"]
    assert b"metadata.xml" in out["xl/_rels/workbook.xml.rels"]

    def outline(xml):
        return [(element.tag, dict(element.attrib)) for element in etree.fromstring(xml).iter()]

    reference = parts(make_book(tmp_path / "c.xlsx", {"S": {"A1": "#=1"}}))
    assert outline(out["xl/metadata.xml"]) == outline(reference["xl/metadata.xml"])


def test_recalculating_an_output_changes_nothing(tmp_path):
    cells = {"A1": "=TEST_GRID(3,2)", "D1": '#=TEST_FAIL("num")', "D2": "=SUM(B1:B9)"}
    recalculate(make_book(tmp_path / "a.xlsx", {"S": cells}), tmp_path / "b.xlsx")
    recalculate(tmp_path / "b.xlsx", tmp_path / "c.xlsx")
    assert parts(tmp_path / "b.xlsx") == parts(tmp_path / "c.xlsx")


def test_failures_are_real_errors_with_their_message_passed_on(tmp_path):
    cells = {
        "A1": '#=TEST_FAIL("num")',
        "A2": "=SUM(A1:B1)",
        "A3": '=IFERROR(A1,"caught")',
        "A4": "#=TEST_GRID(_xlfn.ANCHORARRAY(A1),1)",
        "A5": '#=TEST_GRID(TEST_FAIL("value"),1)',
        "A6": "#=TEST_GRID(1)",
    }
    result = recalculate(make_book(tmp_path / "a.xlsx", {"S": cells}), tmp_path / "b.xlsx")
    sheet, message = saved(tmp_path / "b.xlsx"), "cells: that will not do."
    assert [sheet[f"A{row}"].data_type for row in range(1, 7)] == list("eeseee")
    assert result.rows("S", "A4:B5") == [["#NUM!", message], ["#VALUE!", message]]
    assert isinstance(result.value("S", "A2"), CellError)
    assert "takes (height, width)" in sheet["B6"].value
    assert str(result.errors[0]) == f"S!A1: #NUM! {message}"


def test_a_million_cells_spill_and_are_read(tmp_path):
    cells = {"A1": "=SUM(C1:ALN1000)", "A2": "=ALN1000", "C1": "#=TEST_GRID(1000,1000)"}
    result = recalculate(make_book(tmp_path / "a.xlsx", {"S": cells}), tmp_path / "b.xlsx")
    assert result.rows("S", "A1:A2") == [[1001 * 1000 * 500_500], [1_001_000]]
    assert (
        b'<c r="ALN1000"><v>1001000</v></c></row></sheetData>' in parts(tmp_path / "b.xlsx")[SHEET]
    )


def test_a_long_chain_against_the_order_of_the_sheet(tmp_path):
    cells = {f"A{row}": f"=A{row + 1}+1" for row in range(1, 3001)}
    assert recalculate(make_book(tmp_path / "a.xlsx", {"S": cells})).value("S", "A1") == 3000


def test_a_circular_reference_is_an_error_that_says_so(tmp_path):
    cells = {"A1": "=B1+1", "B1": "=A1", "C1": "=ROWS(C1:C3)"}
    result = recalculate(make_book(tmp_path / "a.xlsx", {"S": cells}))
    assert result.rows("S", "A1:C1") == [["#REF!", "#REF!", 3]]
    assert any("circular" in error.text for error in result.errors)
