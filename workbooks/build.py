"""Described sheets to a finished workbook, whose cached values are those of its formulas."""

import importlib
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from workbooks import VALIDATION, validation
from workbooks.layout.block import Block
from workbooks.layout.sheet import Sheet
from workbooks.layout.writer import Values, workbook_bytes
from xladdin.files import atomic_file
from xladdin.headless.cells import Area
from xladdin.headless.recalculate import recalculate
from xladdin.headless.results import Calculation


def sheets_of(file_name: str) -> list[Sheet]:
    if file_name == VALIDATION:
        return validation.sheets()
    return importlib.import_module(f"workbooks.templates.{Path(file_name).stem}").sheets()


def build(sheets: Sequence[Sheet], out: Path, engine: str = "embedded") -> Calculation:
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, out.name)
        draft.write_bytes(workbook_bytes(sheets))
        calculation = recalculate(draft, engine=engine)
    with atomic_file(out) as file:
        file.write(workbook_bytes(sheets, values_of(calculation)))
    return calculation


def values_of(calculation: Calculation) -> Values:
    return {
        (sheet, row - 1, column - 1): value
        for sheet, cells in calculation.values.items()
        for (row, column), value in cells.items()
    }


def faults(sheets: Sequence[Sheet], calculation: Calculation) -> Iterator[str]:
    """Errors, failed claims, and results that do not have the size or header described."""
    yield from map(str, (*calculation.errors, *calculation.warnings))
    filled = {cell.anchor: area for cell, area in calculation.filled.items()}
    for sheet in sheets:
        for block, formula in sheet.spills:
            described = area_of(block)
            found = filled[described.resized(1, 1)]
            header = tuple(calculation.rows(sheet.name, found.a1)[0])
            if found != described:
                yield (
                    f"{described.label}: described as {block.height} x {block.width} cells, but"
                    f" {formula} fills {found.height} x {found.width}, from {header}"
                )
            elif block.header and header != block.header:
                yield f"{described.label}: the header is {header}, not {block.header}"
        for (row, column), cell in sheet.cells.items():
            place = Area.at(sheet.name, row + 1, column + 1)
            if cell.style == "verdict" and calculation.value(sheet.name, place.a1) != "PASS":
                yield f"{place.label}: {calculation.value(sheet.name, place.a1)}"


def area_of(block: Block) -> Area:
    return Area.at(block.sheet, block.top + 1, block.left + 1, block.height, block.width)
