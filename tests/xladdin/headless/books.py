"""Small workbooks for the tests, and formulas whose results are plain to see."""

import math
import os
import zipfile

import pytest
import xlsxwriter

from engines.errors import InputError, NoSolution
from xladdin.headless.libreoffice.link import find_soffice
from xladdin.tables.cells import as_rows
from xladdin.udfs.registry import FORMULAS, formula


def TEST_GRID(height, width):
    """Each cell is 1000 times its row plus its column."""
    as_rows(height, "height")
    return [[1000.0 * i + j for j in range(1, int(width) + 1)] for i in range(1, int(height) + 1)]


def TEST_ECHO(cells, other=None):
    """What it is handed."""
    return cells


def TEST_SPELL(cells, other=None):
    """What it is handed, as Python would print it."""
    return repr((cells, other))


def TEST_FAIL(cells):
    """Fails in either way."""
    raise (NoSolution if cells == "num" else InputError)("cells: that will not do.")


@pytest.fixture
def toy_formulas():
    helps = dict.fromkeys(("height", "width", "cells", "other"), "")
    functions = TEST_GRID, TEST_ECHO, TEST_SPELL, TEST_FAIL
    for function in functions:
        formula(arguments=helps)(function)
    yield
    for function in functions:
        del FORMULAS[function.__name__]


def make_book(path, sheets, names=None, options=None, finish=None):
    """`sheets` is {name: {address: value}}. "=..." is a plain formula, "#=..." one that spills."""
    with xlsxwriter.Workbook(path, options) as book:
        for name, cells in sheets.items():
            sheet = book.add_worksheet(name)
            for address, value in cells.items():
                if isinstance(value, list):
                    row, column = xlsxwriter.utility.xl_cell_to_rowcol(address)
                    for down, values in enumerate(value):
                        sheet.write_row(row + down, column, values)
                elif str(value).startswith("#="):
                    sheet.write_dynamic_array_formula(address, value[1:])
                else:
                    sheet.write(address, value)
        for name, definition in (names or {}).items():
            book.define_name(name, definition)
        if finish:
            finish(book)
    return path


def parts(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rewrite(path, changes):
    """Replaces parts by bytes, or by a function of their bytes. None leaves one out."""
    contents = parts(path)
    for name, change in changes.items():
        contents[name] = change(contents[name]) if callable(change) else change
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in contents.items():
            if content is not None:
                archive.writestr(name, content)
    return path


def require_libreoffice():
    if find_soffice() is None and os.environ.get("CI") != "true":
        pytest.skip("needs LibreOffice Calc: soffice is not on the PATH")


def differences(first, second, tolerance=1e-11):
    """The cells in which two calculations differ, in value or in kind."""

    def same(a, b):
        if type(a) is type(b) is float:
            return math.isclose(a, b, rel_tol=tolerance, abs_tol=tolerance)
        return a == b and type(a) is type(b)

    return [
        (sheet, position, a, b)
        for sheet, cells in first.values.items()
        for position in sorted(cells.keys() | second.values[sheet].keys())
        if not same(a := cells.get(position), b := second.values[sheet].get(position))
    ]
