"""Reads a Book from its file, a row at a time."""

import datetime
import math
import re
from collections.abc import Iterator
from pathlib import Path

from engines.errors import InputError
from xladdin.headless.book import Book, FormulaCell, Sheet, Table
from xladdin.headless.cells import (
    LAST_COLUMN,
    LAST_ROW,
    MAX_CELLS,
    Area,
    CellError,
    Position,
    Unsupported,
    Value,
    column_number,
)
from xladdin.headless.package import Element, Package
from xladdin.headless.syntax import Token, shift, tokenize

_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_BUILT_IN_DATE_FORMATS = {*range(14, 18), 22, *range(27, 37), *range(50, 59)}
_FORMAT_LITERAL = re.compile(r'"[^"]*"|\\.|\[[^]]*\]')


def read_book(path: Path) -> Book:
    package = Package(path)
    with package.refusing_damage():
        part = next(iter(package.related("", "officeDocument")), "")
        if not part.endswith(".xml") or not (root := package.xml(part)).tag.endswith("}workbook"):
            raise package.damaged("it holds no workbook in XML, as .xlsb and .ods files do not")
        book = _outline(package, part, root)
        reader = _SheetReader(book)
        for sheet in book.sheets.values():
            reader.read(sheet)
    return book


def _flag(element: Element, name: str) -> bool:
    return element is not None and element.get(name) in ("1", "true")


def _unescape(text: str) -> str:
    if "_x" not in text:
        return text
    units = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text)
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _outline(package: Package, part: str, root: Element) -> Book:
    relations = {relation.id: relation for relation in package.relations(part)}
    tabs, sheets = [], {}
    for tab in root.iterfind("{*}sheets/{*}sheet"):
        tabs.append(name := _unescape(tab.attrib["name"]))
        link = relations.get(next((v for k, v in tab.items() if k.endswith("}id")), ""))
        if link and link.kind == "worksheet":
            sheets[name] = Sheet(name, link.part)
    if not sheets or len({sheet.part for sheet in sheets.values()}) < len(sheets):
        raise package.damaged("its list of sheets is broken")
    names = {}
    for entry in root.iterfind("{*}definedNames/{*}definedName"):
        scope = tabs[int(entry.get("localSheetId"))] if entry.get("localSheetId") else None
        names[scope, entry.attrib["name"].lower()] = entry.text or "#REF!"
    is_1904 = _flag(root.find("{*}workbookPr"), "date1904")
    was_calculated = not _flag(root.find("{*}calcPr"), "fullCalcOnLoad")
    return Book(package, part, sheets, names, {}, is_1904, was_calculated)


def _rich_text(element: Element) -> str:
    """The text of a string's runs, without their phonetic guides."""
    runs = (*element.iterfind("{*}t"), *element.iterfind("{*}r/{*}t"))
    return _unescape("".join(run.text or "" for run in runs))


def _shared_strings(book: Book) -> Iterator[str]:
    for part in book.package.related(book.part, "sharedStrings"):
        for _, item in book.package.stream(part, "si"):
            yield _rich_text(item)
            item.clear()


def _date_styles(book: Book) -> Iterator[str]:
    for part in book.package.related(book.part, "styles"):
        root, formats = book.package.xml(part), set(_BUILT_IN_DATE_FORMATS)
        for custom in root.iterfind("{*}numFmts/{*}numFmt"):
            if re.search("[dy]|mmm", _FORMAT_LITERAL.sub("", custom.get("formatCode")).lower()):
                formats.add(int(custom.get("numFmtId")))
        for index, style in enumerate(root.iterfind("{*}cellXfs/{*}xf")):
            if int(style.get("numFmtId", 0)) in formats:
                yield str(index)


def numbered_cells(row: Element) -> Iterator[tuple[int, Element]]:
    """A row's cells with their columns. A cell with no address follows the one before."""
    column = 0
    for cell in row.iterchildren("{*}c"):
        address = cell.get("r")
        column = column_number(address.rstrip("0123456789")) if address else column + 1
        yield column, cell


def release(row: Element) -> None:
    """Frees a streamed row, so that a large sheet is never whole in memory."""
    row.clear()
    while row.getprevious() is not None:
        del row.getparent()[0]


class _SheetReader:
    def __init__(self, book: Book) -> None:
        self._book = book
        self._strings = list(_shared_strings(book))
        self._date_styles = set(_date_styles(book)) if book.is_1904 else set()
        self._cell_count = 0

    def read(self, sheet: Sheet) -> None:
        number = 0
        for _, element in self._book.package.stream(sheet.part, "row", "mergeCell", "filterColumn"):
            if element.tag.endswith("}mergeCell"):
                sheet.merged.append(Area.parse(sheet.name, element.attrib["ref"]))
            elif element.tag.endswith("}filterColumn"):
                sheet.is_filtered = True
            elif element.getparent().tag.endswith("}sheetData"):
                previous, number = number, int(element.get("r", number + 1))
                if not previous < number <= LAST_ROW:
                    raise ValueError(f"row {number} of {sheet.name} is out of place")
                self._read_row(sheet, number, element)
                release(element)
        _expand_shared_formulas(sheet)
        for cell in sheet.formulas.values():
            self._count(cell.area.size - 1)
            for position in cell.area.positions():
                if position in sheet.constants:
                    sheet.saved[position] = sheet.constants.pop(position)
        for part in self._book.package.related(sheet.part, "table"):
            self._read_table(sheet, self._book.package.xml(part))

    def _count(self, cells: int) -> None:
        self._cell_count += cells
        if self._cell_count > MAX_CELLS:
            path = self._book.package.path
            raise InputError(f"{path} is too large: it has more than {MAX_CELLS:,} cells.")

    def _read_row(self, sheet: Sheet, number: int, row: Element) -> None:
        self._count(len(row))
        if _flag(row, "hidden"):
            sheet.hidden_rows.add(number)
        for column, cell in numbered_cells(row):
            if not 0 < column <= LAST_COLUMN:
                raise ValueError(f"the cell {cell.get('r')} of {sheet.name} is off the sheet")
            position = number, column
            if self._date_styles and cell.get("s") in self._date_styles:
                sheet.dates.add(position)
            for child in cell:
                tag = str(child.tag)
                if tag.endswith("}v") and (child.text or cell.get("t") == "str"):
                    sheet.constants[position] = self._value(cell.get("t"), child.text or "")
                elif tag.endswith("}is"):
                    sheet.constants[position] = _rich_text(child)
                elif tag.endswith("}f") and (child.text or child.get("t", "normal") != "normal"):
                    sheet.formulas[position] = _formula(sheet.name, position, cell, child)

    def _value(self, kind: str | None, text: str) -> Value:
        if kind is None or kind == "n":
            if not math.isfinite(number := float(text)):
                raise ValueError(f"a cell holds the number {text}")
            return number
        if kind == "s":
            return self._strings[int(text)]
        if kind == "b":
            return text.strip() in ("1", "true")
        if kind == "e":
            return CellError(text)
        if kind == "d":
            return _serial(text, self._book.is_1904)
        return _unescape(text)

    def _read_table(self, sheet: Sheet, root: Element) -> None:
        columns = root.iterfind("{*}tableColumns/{*}tableColumn")
        self._book.tables[(root.get("displayName") or root.attrib["name"]).lower()] = Table(
            Area.parse(sheet.name, root.attrib["ref"]),
            tuple(_unescape(column.attrib["name"]).lower() for column in columns),
            int(root.get("headerRowCount", 1)),
            int(root.get("totalsRowCount", 0)),
        )
        sheet.is_filtered |= root.find(".//{*}filterColumn") is not None


def _serial(iso: str, is_1904: bool) -> float:
    """A date or a time of day that the file spells out."""
    epoch = datetime.datetime(1904, 1, 1) if is_1904 else datetime.datetime(1899, 12, 30)
    if "-" not in iso:
        iso = f"{epoch.date()}T{iso.removeprefix('T')}"
    moment = datetime.datetime.fromisoformat(iso).replace(tzinfo=None)
    return (moment - epoch) / datetime.timedelta(days=1)


def _formula(sheet: str, position: Position, cell: Element, formula: Element) -> FormulaCell:
    kind, area = formula.get("t"), Area.at(sheet, *position)
    is_array = kind in ("array", "dataTable")
    if is_array and (stated := Area.parse(sheet, formula.get("ref", area.a1))).corner == position:
        area = stated
    return FormulaCell(
        area,
        _unescape(formula.text or ""),
        is_array,
        is_array and cell.get("cm", "0") != "0",
        formula.get("si") if kind == "shared" else None,
    )


def _expand_shared_formulas(sheet: Sheet) -> None:
    """Gives each member of a shared formula its own text."""
    masters: dict[str, tuple[Area, list[Token]]] = {}
    for cell in sheet.formulas.values():
        if cell.shared_group is not None and cell.text:
            try:
                masters[cell.shared_group] = cell.area, tokenize(cell.text)
            except Unsupported:
                continue  # each member is reported when it is evaluated
    for cell in sheet.formulas.values():
        if cell.shared_group in masters and not cell.text:
            origin, tokens = masters[cell.shared_group]
            cell.text = shift(tokens, cell.area.top - origin.top, cell.area.left - origin.left)
