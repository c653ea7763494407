"""A worksheet as blocks that follow one another down the page, or stand `beside` another."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from workbooks.layout.block import Block
from workbooks.layout.style import FORMAT_BY_NAME, HEAT, LEFT_ALIGNED, SIGNED_HEAT

MARGIN = 1  # the first column is left empty
Formats = Mapping[str, str] | str  # number formats by column name, or one for every column


@dataclass(frozen=True)
class Cell:
    value: Any  # text that starts with "=" is a formula
    style: str
    number_format: str = "General"
    span: int = 1  # columns merged
    left_aligned: bool = False


@dataclass(frozen=True)
class Series:
    name: str | Block
    x: Block
    y: Block
    look: Literal["line", "dashes", "dots", "bars"] = "line"
    colour: int | None = None  # an index into LINE_COLOURS; by default, the next one


@dataclass(frozen=True)
class Axis:
    title: str
    number_format: str = "General"
    low: float | None = None
    high: float | None = None
    log: bool = False
    even: bool = False  # one step for each row, so that the chart follows any values or labels


@dataclass(frozen=True)
class Chart:
    title: str
    series: tuple[Series, ...]
    x: Axis
    y: Axis
    area: Block


class Sheet:
    def __init__(self, name: str, title: str, about: str, width: int = 12) -> None:
        self.name, self.title, self.width = name, title, width
        self.cells: dict[tuple[int, int], Cell] = {(0, MARGIN): Cell(title, "title")}
        self.spills: list[tuple[Block, str]] = []
        self.names: dict[str, Block] = {}
        self.charts: list[Chart] = []
        self.colour_scales: dict[Block, dict[str, Any]] = {}
        self.drop_downs: list[tuple[Block, Sequence[str]]] = []
        self.frozen_rows = 1
        self.next_row = 1
        self.note(about)

    def note(self, text: str) -> None:
        """A paragraph across the page."""
        self.cells[self.next_row, MARGIN] = Cell(text, "note", span=self.width)
        self.next_row += 2

    def table(
        self,
        title: str,
        rows: Sequence[Sequence[Any]],
        formats: Formats = "",
        name: str = "",
        beside: Block | None = None,
        header: bool = True,
    ) -> Block:
        """Typed-in cells, marked as inputs, and formulas of one cell each.

        Without a `header`, the first column holds labels, and `formats` goes by label.
        """
        width = max(map(len, rows))
        columns = tuple(map(str, rows[0])) if header else ()
        caption = f"Named {name}" if name else ""
        block = self._place(title, caption, len(rows), width, beside, columns, name)
        for i, row in enumerate(rows):
            for j, value in enumerate([*row, *[None] * (width - len(row))]):
                label = columns[j] if header else str(row[0])
                if (i if header else j) == 0:
                    style = "header" if header else "axis"
                else:
                    style = "result" if str(value).startswith("=") else "input"
                left = label in LEFT_ALIGNED if header else j == 0
                cell = Cell(value, style, _format(formats, label), left_aligned=left)
                self.cells[block.top + i, block.left + j] = cell
        return block

    def result(
        self,
        title: str,
        formula: str,
        columns: Sequence[str],
        rows: int,
        formats: Formats = "",
        name: str = "",
        beside: Block | None = None,
    ) -> Block:
        """A formula that spills its own header, `columns`, and `rows` rows under it."""
        block = self._headed(title, formula, columns, rows, formats, name, beside)
        self.spills.append((block, formula))
        return block

    def array(
        self,
        title: str,
        formula: str,
        columns: Sequence[str],
        rows: int,
        formats: Formats = "",
        beside: Block | None = None,
    ) -> Block:
        """A formula that spills no header (`outputs=`, or sums on ranges), under `columns`."""
        block = self._headed(title, formula, columns, rows, formats, "", beside)
        self.spills.append((block[1:, :], formula))
        return block

    def pairs(
        self, title: str, formula: str, keys: Sequence[str], name: str, beside: Block | None = None
    ) -> Block:
        """A formula that spills `keys` and their values in two columns, such as a model."""
        block = self._place(title, formula, len(keys), 2, beside, (), name)
        for i, key in enumerate(keys, start=block.top):
            self.cells[i, block.left] = Cell(None, "axis", left_aligned=True)
            self.cells[i, block.left + 1] = Cell(None, "result", _format("", key))
        self.spills.append((block, formula))
        return block

    def grid(
        self,
        title: str,
        formula: str,
        shape: tuple[int, int],
        formats: tuple[str, str, str] = ("0.00%", "General", "0.00"),
        name: str = "",
        beside: Block | None = None,
        signed: bool = False,
    ) -> Block:
        """A formula that spills a grid of `shape` numbers with their axes, as a heat map.

        `formats` are those of the numbers, the axis down and the axis across.
        """
        block = self._place(title, formula, shape[0] + 1, shape[1] + 1, beside, (), name)
        self.paint(block.body, "result", formats[0])
        self.paint(block.down, "axis", formats[1])
        self.paint(block[0, :], "header", formats[2])
        self.colour_scales[block.body] = SIGNED_HEAT if signed else HEAT
        self.spills.append((block, formula))
        return block

    def chart(
        self,
        title: str,
        series: Sequence[Series],
        x: Axis,
        y: Axis,
        beside: Block | None = None,
        size: tuple[int, int] = (18, 6),
    ) -> Block:
        """A chart over `size` rows and columns."""
        area = self._place("", "", *size, beside, gap=1)
        self.charts.append(Chart(title, tuple(series), x, y, area))
        return area

    def put(self, cell: Block, value: Any) -> None:
        """Change what one cell holds, keeping its style."""
        self.cells[cell.top, cell.left] = replace(self.cells[cell.top, cell.left], value=value)

    def paint(self, block: Block, style: str, number_format: str = "General") -> None:
        """Give a block's cells a style, keeping what they hold."""
        for row in range(block.top, block.top + block.height):
            for column in range(block.left, block.left + block.width):
                cell = self.cells.get((row, column), Cell(None, style))
                self.cells[row, column] = replace(cell, style=style, number_format=number_format)

    def define(self, name: str, block: Block) -> Block:
        self.names[name] = replace(block, name=name)
        return self.names[name]

    def freeze(self, block: Block) -> None:
        """Keep everything down to a block's header in view."""
        self.frozen_rows = block.top + 1

    def _headed(
        self,
        title: str,
        formula: str,
        columns: Sequence[str],
        rows: int,
        formats: Formats,
        name: str,
        beside: Block | None,
    ) -> Block:
        caption = formula if "(" in formula else ""
        block = self._place(title, caption, rows + 1, len(columns), beside, tuple(columns), name)
        for j, label in enumerate(columns, start=block.left):
            left = label in LEFT_ALIGNED
            self.cells[block.top, j] = Cell(label, "header", left_aligned=left)
            for i in range(block.top + 1, block.top + block.height):
                self.cells[i, j] = Cell(None, "result", _format(formats, label), left_aligned=left)
        return block

    def _place(
        self,
        title: str,
        caption: str,
        height: int,
        width: int,
        beside: Block | None,
        header: tuple[str, ...] = (),
        name: str = "",
        gap: int = 0,
    ) -> Block:
        """The next free rectangle. One with no title joins the block that it is `beside`."""
        if beside is None:
            top, left = self.next_row + (2 if title else 0), MARGIN
        else:
            top, left = beside.top, beside.left + beside.width + (1 if title else gap)
        if title:
            self.cells[top - 2, left] = Cell(title, "heading")
            if caption:
                text = " " + re.sub(r",(?! )", ", ", caption)  # the space keeps a formula as text
                self.cells[top - 1, left] = Cell(text, "caption", span=width + 1)
        self.next_row = max(self.next_row, top + height + 1)
        block = Block(self.name, top, left, height, width, header)
        return self.define(name, block) if name else block


def _format(formats: Formats, label: str) -> str:
    given = formats if isinstance(formats, str) else formats.get(label)
    return given or FORMAT_BY_NAME.get(label, "General")
