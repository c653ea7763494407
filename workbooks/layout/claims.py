"""A validation sheet: its claims at the top, and under them the workings that they rest on."""

from collections.abc import Sequence

from workbooks.layout.block import Block
from workbooks.layout.sheet import MARGIN, Cell, Sheet

Operand = Block | str | float  # one cell, an expression with no "=", or a number

_COLUMNS = {
    "Claim": 4,
    "Independent reference, and its source": 4,
    "volsheet": 1,
    "Reference": 1,
    "Tolerance": 1,
    "Verdict": 1,
}


def write_row(sheet: Sheet, row: int, cells: Sequence[Cell]) -> list[Block]:
    """Cells of any span, side by side. Returns where each begins."""
    column, places = MARGIN, []
    for cell in cells:
        sheet.cells[row, column] = cell
        places.append(Block(sheet.name, row, column, 1, 1))
        column += cell.span
    return places


def write_header(sheet: Sheet, spans: dict[str, int]) -> list[Block]:
    cells = [Cell(text, "header", span=span, left_aligned=span > 1) for text, span in spans.items()]
    return write_row(sheet, sheet.next_row, cells)


class ValidationSheet(Sheet):
    def __init__(self, name: str, title: str, about: str, room: int) -> None:
        """`room` is the number of claims to leave rows for."""
        super().__init__(name, title, about, width=sum(_COLUMNS.values()))
        self.claim_count = 0
        self._header = write_header(self, _COLUMNS)
        self.next_row += room + 2

    @property
    def claims(self) -> Block:
        return Block(self.name, self._header[0].top + 1, MARGIN, self.claim_count, self.width)

    @property
    def verdicts(self) -> Block:
        return self.claims[:, -1]

    def claim(
        self,
        text: str,
        actual: Operand,
        expected: Operand,
        tolerance: Operand,
        source: str,
        number_format: str = "0.0000",
    ) -> None:
        """Claim that `actual` is within `tolerance` of `expected`, which comes from `source`."""
        self.claim_count += 1
        row = self._header[0].top + self.claim_count
        figures = [
            Cell(f"={operand}", "result", number_format)
            if isinstance(operand, Block | str)
            else Cell(operand, "input", number_format)
            for operand in (actual, expected, tolerance)
        ]
        if isinstance(tolerance, float) and 0 < tolerance < 1e-6:  # else it may show as 0.0000
            figures[-1] = Cell(tolerance, "input", "0.0E+00")
        places = [Block(self.name, row, header.left, 1, 1) for header in self._header[2:5]]
        verdict = Cell("=CHECK_CLOSE({},{},{})".format(*places), "verdict")
        words = [Cell(text, "text", span=4), Cell(source, "text", span=4)]
        write_row(self, row, [*words, *figures, verdict])
