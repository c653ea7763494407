"""Described sheets to an .xlsx file."""

import io
import re
import textwrap
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import xlsxwriter
from xlsxwriter.utility import quote_sheetname

from workbooks.layout.charts import draw
from workbooks.layout.sheet import MARGIN, Cell, Sheet
from workbooks.layout.style import FAILED, FONT, PASSED, STYLES

Values = Mapping[tuple[str, int, int], Any]  # by sheet, row and column, counted from 0

_COLUMN_WIDTH = 11.0  # in characters
_LETTERS_PER_DIGIT = 1.15  # widths are counted in digits, which are wider than most letters
_CAPTION_SLACK = 2  # in columns
_LINE_HEIGHT = 13.5  # in points
_EXCEL_365_CALC_ID = 191029  # Excel recalculates on opening a file with an older one
_FIXED_POINT = re.compile(r"(#,##)?0(?:\.(0+))?(%)?")
_CREATED = datetime(2026, 1, 1)  # fixed, so that the same workbook is the same bytes


def workbook_bytes(
    sheets: Sequence[Sheet], values: Values | None = None, formulas: bool = True
) -> bytes:
    """The workbook, with `values` as the cached results of its formulas and charts."""
    file = io.BytesIO()
    options = {"in_memory": True, "default_format_properties": FONT}
    with xlsxwriter.Workbook(file, options) as workbook:
        workbook.set_properties({"title": sheets[0].title, "created": _CREATED})
        workbook.set_size(2400, 1400)
        workbook.set_calc_mode("auto", _EXCEL_365_CALC_ID)
        workbook.calc_on_load = values is None
        for sheet in sheets:
            _SheetWriter(workbook, sheet, values or {}, formulas).write()
            for name, block in sheet.names.items():
                workbook.define_name(name, f"={block.address}")
    return file.getvalue()


class _SheetWriter:
    def __init__(self, workbook: Any, sheet: Sheet, values: Values, formulas: bool) -> None:
        self.workbook, self.sheet, self.values, self.formulas = workbook, sheet, values, formulas
        self.worksheet = workbook.add_worksheet(sheet.name)
        self.formats: dict[tuple[str, str, bool], Any] = {}
        self.widths: dict[int, float] = defaultdict(lambda: _COLUMN_WIDTH)
        self.own_prefix = re.compile(rf"(?<![\w']){re.escape(quote_sheetname(sheet.name))}!")

    def write(self) -> None:
        sheet, worksheet = self.sheet, self.worksheet
        self._set_widths()
        cells = {place: self._widened(*place, cell) for place, cell in sheet.cells.items()}
        self._set_heights(cells)
        for (row, column), cell in cells.items():
            self._write_cell(row, column, cell)
        for block, formula in sheet.spills:
            self._write_formula(block.bounds, formula)
        for block, scale in sheet.colour_scales.items():
            worksheet.conditional_format(*block.bounds, dict(scale))
        for block, choices in sheet.drop_downs:
            rule = {"validate": "list", "source": list(choices), "error_type": "warning"}
            worksheet.data_validation(*block.bounds, rule)
        for chart in sheet.charts:
            drawing, area = draw(self.workbook, chart), chart.area
            characters = sum(self.widths[area.left + j] for j in range(area.width))
            drawing.set_size({"width": 7 * characters + 5 * area.width, "height": 20 * area.height})
            worksheet.insert_chart(area.top, area.left, drawing, {"description": chart.title})
        if not self.formulas:  # a picture is cropped to the filled cells, so these are its margins
            last = max(column + cell.span for (_, column), cell in cells.items())
            last = max([last, *(chart.area.left + chart.area.width for chart in sheet.charts)])
            worksheet.write_string(0, 0, " ")
            worksheet.write_string(sheet.next_row - 1, last, " ")
            worksheet.set_column(last, last, self.widths[0])
        worksheet.hide_gridlines(2)
        worksheet.freeze_panes(sheet.frozen_rows, 0)
        worksheet.ignore_errors({"formula_range": "A1:XFD1048576"})
        worksheet.set_paper(9)
        worksheet.set_landscape()
        worksheet.set_margins(0.4, 0.4, 0.4, 0.4)
        worksheet.fit_to_pages(1, 0)

    def _set_widths(self) -> None:
        """Widens each column to its longest label or number."""
        self.widths[MARGIN - 1] = 1.5
        for (row, column), cell in self.sheet.cells.items():
            value = self.values.get((self.sheet.name, row, column), cell.value)
            if cell.span == 1:
                self.widths[column] = max(self.widths[column], _room(value, cell))
        for column in range(max(self.widths) + 24):
            self.worksheet.set_column(column, column, self.widths[column])

    def _widened(self, row: int, column: int, cell: Cell) -> Cell:
        """A caption takes a few of the free cells to its right, rather than wrap."""
        last = column + cell.span + _CAPTION_SLACK
        while cell.style == "caption" and self._line_count(column, cell) > 1:
            beyond = column + cell.span
            if beyond == last or (row, beyond) in self.sheet.cells:
                break
            cell = replace(cell, span=cell.span + 1)
        return cell

    def _line_count(self, column: int, cell: Cell) -> int:
        room = sum(self.widths[column + j] for j in range(cell.span))
        return len(textwrap.wrap(self._local(cell.value), int(_LETTERS_PER_DIGIT * room)))

    def _set_heights(self, cells: Mapping[tuple[int, int], Cell]) -> None:
        """Deepens each row to its wrapped text."""
        lines: dict[int, int] = defaultdict(int)
        for (row, column), cell in cells.items():
            if STYLES[cell.style].get("text_wrap") and _is_text(cell.value):
                lines[row] = max(lines[row], self._line_count(column, cell))
        for row, count in lines.items():
            self.worksheet.set_row(row, _LINE_HEIGHT * count + 3)
        self.worksheet.set_row(0, 32)

    def _write_cell(self, row: int, column: int, cell: Cell) -> None:
        look = self._format(cell)
        if cell.span > 1:
            self.worksheet.merge_range(row, column, row, column + cell.span - 1, "", look)
        if cell.style == "link":
            target = f"internal:{quote_sheetname(cell.value)}!A1"
            self.worksheet.write_url(row, column, target, look, cell.value)
        elif cell.style == "caption":
            self._write_value(row, column, self._local(cell.value).strip(), look)
        elif isinstance(cell.value, str) and not _is_text(cell.value):
            self._write_formula((row, column, row, column), cell.value)
        else:
            self._write_value(row, column, cell.value, look)
        if cell.style == "verdict":
            for word, colours in (("PASS", PASSED), ("FAIL", FAILED)):
                rule = {"type": "cell", "criteria": "==", "value": f'"{word}"'}
                rule["format"] = self.workbook.add_format(colours)
                self.worksheet.conditional_format(row, column, row, column, rule)

    def _write_formula(self, bounds: tuple[int, int, int, int], formula: str) -> None:
        top, left, bottom, right = bounds
        for row in range(top, bottom + 1):
            for column in range(left, right + 1):
                value = self.values.get((self.sheet.name, row, column))
                cell = self.sheet.cells[row, column]
                if (row, column) != (top, left) or not self.formulas:
                    self._write_value(row, column, value, self._format(cell))
                    continue
                arguments = (
                    self._local(formula),
                    self._format(cell),
                    "" if value is None else value,
                )
                if cell.span > 1:  # Excel allows no array formula in merged cells
                    self.worksheet.write_formula(row, column, *arguments)
                else:
                    self.worksheet.write_dynamic_array_formula(*bounds, *arguments)

    def _write_value(self, row: int, column: int, value: Any, look: Any) -> None:
        if isinstance(value, str) and value:
            self.worksheet.write_string(row, column, value, look)
        else:
            self.worksheet.write(row, column, value, look)

    def _local(self, formula: str) -> str:
        """A formula as a person would type it, without its own sheet's name."""
        return self.own_prefix.sub("", formula)

    def _format(self, cell: Cell) -> Any:
        key = (cell.style, cell.number_format, cell.left_aligned)
        if key not in self.formats:
            look = {**FONT, **STYLES[cell.style], "num_format": cell.number_format}
            if cell.left_aligned:
                look |= {"align": "left", "indent": 1}
            self.formats[key] = self.workbook.add_format(look)
        return self.formats[key]


def _room(value: Any, cell: Cell) -> float:
    """The width that a value needs. Headings and messages run on into the next cells."""
    if isinstance(value, float | int) and (fixed := _FIXED_POINT.fullmatch(cell.number_format)):
        commas, decimals, percent = fixed.groups("")
        return len(format(value, f"{',' * bool(commas)}.{len(decimals)}{percent or 'f'}")) + 1
    if _is_text(value) and cell.style in ("header", "axis", "input"):
        return 0.92 * len(value) + 1 + cell.left_aligned
    return 0


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and not value.startswith("=")
