"""The committed workbooks and reference are what `python -m workbooks` builds."""

import functools
import re

import openpyxl
import pytest

from workbooks import FOLDER, TEMPLATES, VALIDATION
from workbooks.__main__ import REFERENCE
from workbooks.build import area_of, faults, sheets_of
from workbooks.layout.writer import workbook_bytes
from xladdin.excel.reference import markdown
from xladdin.headless.reader import read_book
from xladdin.headless.recalculate import recalculate
from xladdin.udfs import FORMULAS

BOOKS = [*TEMPLATES, VALIDATION]


@functools.cache
def recalculated(file_name):
    return recalculate(FOLDER / file_name)


def contents(path):
    book = read_book(path)
    formulas = {(cell.area, cell.text) for cell in book.formulas}
    return book.names, formulas, {name: sheet.constants for name, sheet in book.sheets.items()}


def last_digit(number_format):
    """One unit of the last digit that a cell shows."""
    if number_format == "General" or "E+" in number_format:
        return 1e-7
    decimals = re.search(r"\.(0+)", number_format)
    return 10.0 ** -((len(decimals[1]) if decimals else 0) + 2 * ("%" in number_format))


def test_the_function_reference_is_current():
    assert REFERENCE.read_text(encoding="utf-8") == markdown()


@pytest.mark.parametrize("file_name", BOOKS)
def test_the_file_has_the_codes_inputs_and_formulas(file_name, tmp_path):
    fresh = tmp_path / file_name
    fresh.write_bytes(workbook_bytes(sheets_of(file_name)))
    names, formulas, constants = contents(FOLDER / file_name)
    new_names, new_formulas, new_constants = contents(fresh)
    assert (names, formulas) == (new_names, new_formulas)
    for sheet, cells in new_constants.items():
        near = {
            place: pytest.approx(cell, rel=1e-9) if isinstance(cell, float) else cell
            for place, cell in cells.items()
        }
        assert constants[sheet] == near


@pytest.mark.parametrize("file_name", BOOKS)
def test_it_recalculates_with_no_fault_and_its_cached_values_are_current(file_name):
    calculation, sheets = recalculated(file_name), sheets_of(file_name)
    assert list(faults(sheets, calculation)) == []
    for sheet in sheets:
        for (row, column), saved in calculation.book.sheets[sheet.name].saved.items():
            value = calculation.values[sheet.name].get((row, column))
            if isinstance(saved, float):  # other processors round differently
                shown = last_digit(sheet.cells[row - 1, column - 1].number_format)
                saved = pytest.approx(saved, rel=1e-4, abs=shown)
            assert value == saved or not (value or saved), (sheet.name, row, column)


@pytest.mark.parametrize("file_name", TEMPLATES)
def test_a_template_reads_well_before_any_recalculation(file_name):
    book = openpyxl.load_workbook(FOLDER / file_name, data_only=True)
    for sheet in sheets_of(file_name):
        assert book[sheet.name].freeze_panes
        for block, _ in sheet.spills:
            assert book[sheet.name][area_of(block).resized(1, 1).a1].value not in (None, "")
    assert not set(map(str.upper, book.defined_names)) & set(FORMULAS), "a name hides a formula"
    assert any(sheet._charts for sheet in book)
    assert any(sheet.data_validations.count for sheet in book)


def test_the_usdjpy_calls_have_the_prices_of_hagans_formula():
    calculation = recalculated("usdjpy_sabr.xlsx")
    prices = next(s for s in sheets_of("usdjpy_sabr.xlsx") if s.name == "Prices").names["Prices"]
    found = calculation.rows("Prices", area_of(prices[:2, "price"]).a1)
    assert [row[0] for row in found] == pytest.approx([2.9632, 0.1610], abs=2e-4)


def test_a_quote_that_is_added_with_openpyxl_reaches_the_headline_error(tmp_path):
    book = openpyxl.load_workbook(FOLDER / "sx5e_quotes.xlsx")  # which drops the marks of spills
    ((sheet, cells),) = book.defined_names["Quotes"].destinations
    left, top, right, bottom = openpyxl.utils.range_boundaries(cells)
    expiry, strike, vol = (book[sheet].cell(bottom, at).value for at in range(left, right + 1))
    for at, value in enumerate((expiry, strike + 1, vol + 0.05), left):  # a gross arbitrage
        book[sheet].cell(bottom + 1, at, value)
    book.defined_names["Quotes"].attr_text = f"{sheet}!$B${top}:$D${bottom + 1}"
    book.save(tmp_path / "edited.xlsx")
    calculation = recalculate(tmp_path / "edited.xlsx")
    errors = [abs(row[4]) for row in calculation.rows(sheet, f"F{top}#")[1:]]
    ((overview, headline),) = book.defined_names["Fit_error_bp"].destinations
    assert calculation.errors == [] and len(errors) == 156
    assert calculation.value(overview, headline) == max(errors) > 100


def test_the_workbooks_show_every_formula():
    texts = " ".join(cell.text for name in BOOKS for cell in read_book(FOLDER / name).formulas)
    assert [name for name in FORMULAS if f"{name}(" not in texts] == []
