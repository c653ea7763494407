"""The copy of a workbook that LibreOffice opens: its cells, and nothing else.

It has no macros, links or embedded objects, so none can run or reach out. Formulas keep their
text, without add-in prefixes, and with names, tables and spills written out as addresses.
"""

import warnings
from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any

import xlsxwriter

from xladdin.headless.book import Book, FormulaCell
from xladdin.headless.cells import (
    ERRORS,
    Area,
    CellError,
    Position,
    Unsupported,
    Value,
    quote_sheet,
)
from xladdin.headless.references import local_sheet, sheet_areas, table_area
from xladdin.headless.results import CHECK
from xladdin.headless.syntax import Call, Token, parse, shift, tokenize
from xladdin.udfs import FORMULAS

_REACH_OUT = {"DDE", "WEBSERVICE"}


def as_matrix(expression: str) -> str:
    """Calc does not call a Basic function with a range that holds an error, but does with this."""
    return f"IF({{1}},{expression})"


class Translator:
    def __init__(
        self, book: Book, known: Container[str], filled: Mapping[FormulaCell, Area]
    ) -> None:
        self._book, self._known, self._filled = book, known, filled
        self._height = book.extent(filled.values())[0]
        self._open_names: list[str] = []

    def text(self, cell: FormulaCell) -> str:
        """Raises Unsupported for a formula that Calc must not, or could not, evaluate."""
        return self._whole(cell.text, cell.anchor, is_handed=False)

    def _whole(self, formula: str, caller: Area, is_handed: bool) -> str:
        parse(formula)
        tokens = [*tokenize(formula.strip().removeprefix("=")), Token("mark", "", ")")]
        return ",".join(self._arguments(tokens[::-1], caller, is_handed))

    def _expression(self, tokens: list[Token], caller: Area, is_handed: bool) -> str:
        """Takes tokens off the end of the list, up to the end of an argument."""
        words: list[str] = []
        while tokens and not (tokens[-1].kind == "mark" and tokens[-1].text in ",)}"):
            token = tokens.pop()
            if token.kind == "function":
                words.append(self._call(token, tokens, caller, is_handed))
            elif token.kind == "mark" and token.text in "({":
                inside = ",".join(self._arguments(tokens, caller, is_handed))
                words.append(f"({inside})" if token.text == "(" else f"{{{inside}}}")
            elif token.kind == "mark" and token.text == "#":
                words[-1] = self._spill(words[-1], caller)
            elif token.kind == "mark" and token.text == "@":
                raise Unsupported("LibreOffice lacks the operator @")
            elif token.kind in ("area", "name", "table"):
                words.append(self._reference(token, caller, is_handed))
            else:
                words.append(token.text)
        return "".join(words).strip()

    def _arguments(self, tokens: list[Token], caller: Area, is_handed: bool) -> list[str]:
        arguments = [self._expression(tokens, caller, is_handed)]
        while tokens.pop().text == ",":
            arguments.append(self._expression(tokens, caller, is_handed))
        return arguments

    def _call(self, token: Token, tokens: list[Token], caller: Area, is_handed: bool) -> str:
        name = token.function_name
        arguments = self._arguments(tokens, caller, is_handed or name in FORMULAS)
        if name in FORMULAS:
            if len(arguments) > len(FORMULAS[name].arguments):
                raise Unsupported(f"{name} has too many arguments")
            if name == CHECK:  # else Calc would hand over a TRUE as 1
                arguments = [_spelt_if_boolean(argument) for argument in arguments]
            handed = (as_matrix(argument) if argument else '""' for argument in arguments)
            return f"{name}({','.join(handed)})"
        if name == "ANCHORARRAY":
            return self._spill(arguments[0], caller)
        if name in _REACH_OUT:
            raise Unsupported(f"{name} reaches outside the workbook")
        if name not in self._known or token.place:
            raise Unsupported(f"this LibreOffice lacks the function {name}")
        if name == "SUBTOTAL" and self._book.sheets[caller.sheet].is_filtered:
            arguments[0] = f"100+MOD({arguments[0]},100)"  # the copy hides rows, but has no filter
        return f"{token.text}({','.join(arguments)})"

    def _reference(self, token: Token, caller: Area, is_handed: bool) -> str:
        sheet = self._book.sheet_name(local_sheet(token)) or caller.sheet
        definition = self._book.definition(token.text, sheet) if token.kind == "name" else None
        if definition is not None:
            return self._name(token.text, definition, caller, is_handed)
        if (
            token.kind == "area"
            and is_handed
            and len(areas := sheet_areas(self._book, token, caller)) == 1
        ):
            # Basic would take minutes to copy the empty end of whole columns.
            return _address(areas[0].trimmed(self._height, areas[0].width))
        if token.kind == "table" or token.text.lower() in self._book.tables:
            area = table_area(self._book, token.text + "[]" * (token.kind == "name"), caller)
            return _address(area) if isinstance(area, Area) else area
        return str(token)

    def _name(self, name: str, definition: str, caller: Area, is_handed: bool) -> str:
        """A name is written out where it is used, since its meaning depends on the place."""
        if name.lower() in self._open_names:
            raise Unsupported(f"the name {name} is defined by itself")
        self._open_names.append(name.lower())
        try:
            here = shift(tokenize(definition), caller.top - 1, caller.left - 1)
            text = self._whole(here, caller, is_handed)
        finally:
            self._open_names.pop()
        if len(text) > 2**16:
            raise Unsupported(f"the name {name} is too long when it is written out")
        return text if isinstance(parse(text), Token) else f"({text})"

    def _spill(self, anchor: str, caller: Area) -> str:
        token = parse(anchor)
        if not (isinstance(token, Token) and token.kind == "area"):
            raise Unsupported("LibreOffice lacks references to a spill at a calculated address")
        for area in sheet_areas(self._book, token, caller):
            if cell := self._book.sheets[area.sheet].formulas.get(area.corner):
                return _address(self._filled[cell])
        return "#REF!"


def _spelt_if_boolean(argument: str) -> str:
    if argument and isinstance(parse(argument), Call):
        return argument
    return argument and f'IF(ISLOGICAL({argument}),"TRUE",{argument})'


def _address(area: Area) -> str:
    return f"{quote_sheet(area.sheet)}!{area.a1}"


def write_copy(
    path: Path,
    book: Book,
    formulas: Mapping[FormulaCell, tuple[str, Area | None]],
    values: Mapping[str, Mapping[Position, Value]],
) -> None:
    """`formulas` gives each one's text, and its area if it is an array formula."""
    with warnings.catch_warnings(action="ignore"):
        copy = xlsxwriter.Workbook(path, {"date_1904": book.is_1904, "tmpdir": path.parent})
        for sheet in book.sheets.values():
            page = copy.add_worksheet(sheet.name)
            for row in sheet.hidden_rows:
                page.set_row(row - 1, options={"hidden": True})
            for (row, column), value in values[sheet.name].items():
                _write_value(page, row - 1, column - 1, value)
            for cell in filter(formulas.__contains__, sheet.formulas.values()):
                text, area = formulas[cell]
                if area:
                    page.write_array_formula(area.a1, f"{{={text}}}")
                else:
                    page.write_formula(cell.anchor.a1, f"={text}")
        copy.close()


def _write_value(page: Any, row: int, column: int, value: Value) -> None:
    if isinstance(value, CellError):
        page.write_formula(row, column, f"={value if value in ERRORS[:7] else '#VALUE!'}")
    elif isinstance(value, str):
        page.write_string(row, column, value)
    elif value is not None:
        page.write(row, column, value)
