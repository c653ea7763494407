"""A sheet's XML with new values, streamed a row at a time. Other cells pass through as they are."""

import functools
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from xml.sax.saxutils import escape, quoteattr

from lxml import etree

from xladdin.headless.book import FormulaCell, Sheet
from xladdin.headless.cells import Area, CellError, Value, column_letters
from xladdin.headless.package import Element, xml_bytes
from xladdin.headless.reader import numbered_cells, release
from xladdin.headless.results import Calculation

_UNSAFE = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_ROWS_GO_HERE = "volsheet rows"


def xml_safe(text: str) -> str:
    """With Excel's escapes for the characters that XML cannot hold."""
    return _UNSAFE.sub(lambda match: f"_x{ord(match[0]):04X}_", text)


def _typed(value: Value) -> tuple[str, str]:
    """A value's type attribute and its text."""
    if isinstance(value, float):
        return "", repr(value + 0.0).removesuffix(".0")
    if isinstance(value, bool):
        return ' t="b"', str(int(value))
    return ' t="e"' if isinstance(value, CellError) else ' t="str"', escape(xml_safe(value or ""))


class SheetWriter:
    def __init__(self, calculation: Calculation, sheet: Sheet, dynamic_mark: int) -> None:
        self._calculation, self._sheet, self._dynamic_mark = calculation, sheet, dynamic_mark
        self._values = calculation.values[sheet.name]
        # By row, the columns that a formula fills now or filled before.
        self._touched: dict[int, list[range]] = defaultdict(list)
        for cell in sheet.formulas.values():
            for area in {cell.area, calculation.filled[cell]}:
                for row in range(area.top, area.bottom + 1):
                    self._touched[row].append(range(area.left, area.right + 1))
        # An array formula cannot be shared, so the rest of its group get their own texts too.
        spilling = calculation.spilling.intersection(sheet.formulas.values())
        self._unshared = {cell.shared_group for cell in spilling} - {None}
        self._prefix = ""
        self._declarations: list[str] = []
        self._column_styles: dict[int, str] = {}

    def pieces(self) -> Iterator[bytes]:
        elements = self._calculation.book.package.stream(self._sheet.part, "row", "col")
        with tempfile.TemporaryFile() as rows:  # the XML around them is known only at the end
            rows.writelines(row.encode() for row in self._rows(elements))
            head, _, tail = self._frame(elements.root).partition(f"<!--{_ROWS_GO_HERE}-->".encode())
            yield head
            rows.seek(0)
            yield from iter(lambda: rows.read(2**20), b"")
            yield tail

    def _rows(self, elements: Iterator[tuple[str, Element]]) -> Iterator[str]:
        waiting, number = sorted(self._touched, reverse=True), 0
        for _, element in elements:
            if element.tag.endswith("}col"):
                self._note_column_style(element)
            elif element.getparent().tag.endswith("}sheetData"):
                if not number:
                    self._note_namespaces(element.getparent())
                number = int(element.get("r", number + 1))
                while waiting and waiting[-1] <= number:
                    if (new := waiting.pop()) < number:
                        yield self._row(new, etree.Element("row"))
                element.set("r", str(number))
                yield self._row(number, element) if number in self._touched else self._text(element)
                release(element)
        for new in reversed(waiting):
            yield self._row(new, etree.Element("row"))

    def _note_column_style(self, columns: Element) -> None:
        if style := columns.get("style"):
            last = min(int(columns.attrib["max"]), 2**14)
            self._column_styles.update(
                dict.fromkeys(range(int(columns.get("min")), last + 1), style)
            )

    def _note_namespaces(self, parent: Element) -> None:
        self._prefix = f"{parent.prefix}:" if parent.prefix else ""
        self._declarations = [
            f' xmlns{":" + prefix if prefix else ""}="{uri}"'
            for prefix, uri in parent.nsmap.items()
        ]

    def _text(self, element: Element) -> str:
        """An element without the namespace declarations that its sheet already makes."""
        start, close, rest = etree.tostring(element, encoding=str, with_tail=False).partition(">")
        for declaration in self._declarations:
            start = start.replace(declaration, "", 1)
        return start + close + rest

    def _row(self, number: int, row: Element) -> str:
        old = dict(numbered_cells(row))
        touched = {column for columns in self._touched[number] for column in columns}
        row_style = row.get("s") if row.get("customFormat") in ("1", "true") else None
        cells = []
        for column in sorted(touched | old.keys()):
            element = old.get(column)
            if column in touched and (number, column) not in self._sheet.constants:
                inherited = row_style or self._column_styles.get(column)
                style = inherited if element is None else element.get("s")
                cells.append(self._cell(number, column, style, element))
            elif element is not None:
                element.set("r", f"{column_letters(column)}{number}")
                cells.append(self._text(element))
        del row[:]
        row.text = None
        row.attrib.pop("spans", None)
        row.set("r", str(number))
        attributes = self._text(row).partition(" ")[2].removesuffix("/>")
        return f"<{self._prefix}row {attributes}>{''.join(cells)}</{self._prefix}row>"

    def _cell(self, row: int, column: int, style: str | None, old: Element) -> str:
        prefix, formula = self._prefix, ""
        start = f'<{prefix}c r="{column_letters(column)}{row}"'
        start += f" s={quoteattr(style)}" if style else ""
        if (row, column) not in self._values:
            return f"{start}/>" if style and old is not None else ""
        if cell := self._sheet.formulas.get((row, column)):
            formula = self._formula(cell, old.find("{*}f"))
            if cell in self._calculation.spilling:
                start += f' cm="{self._dynamic_mark}"'
        kind, text = _typed(self._values[row, column])
        return f"{start}{kind}>{formula}<{prefix}v>{text}</{prefix}v></{prefix}c>"

    def _formula(self, cell: FormulaCell, element: Element) -> str:
        spills = cell in self._calculation.spilling
        if spills or cell.shared_group in self._unshared:
            for name in "t", "ref", "si":
                element.attrib.pop(name, None)
            element.text = xml_safe(cell.text)
        if spills:
            element.set("t", "array")
        if element.get("t") == "array":
            element.set("ref", self._calculation.filled[cell].a1)
        return self._text(element)

    def _frame(self, root: Element) -> bytes:
        data = root.find("{*}sheetData")
        del data[:]
        data.append(etree.Comment(_ROWS_GO_HERE))
        if (dimension := root.find("{*}dimension")) is not None:
            stated = Area.parse(self._sheet.name, dimension.get("ref") or "A1")
            areas = [self._calculation.filled[cell] for cell in self._sheet.formulas.values()]
            dimension.set("ref", functools.reduce(Area.spanning, areas, stated).a1)
        return xml_bytes(root)
