"""A rectangle of cells. In an f-string it is its address, or its defined name."""

from dataclasses import dataclass

from xlsxwriter.utility import quote_sheetname, xl_range_abs

Index = int | slice


@dataclass(frozen=True)
class Block:
    sheet: str
    top: int
    left: int
    height: int
    width: int
    header: tuple[str, ...] = ()  # the names in its first row, if it has such a row
    name: str = ""

    def __str__(self) -> str:
        return self.name or self.address

    @property
    def bounds(self) -> tuple[int, int, int, int]:
        return self.top, self.left, self.top + self.height - 1, self.left + self.width - 1

    @property
    def address(self) -> str:
        return f"{quote_sheetname(self.sheet)}!{xl_range_abs(*self.bounds)}"

    @property
    def size(self) -> int:
        return self.height * self.width

    def __getitem__(self, where: str | tuple[Index, Index | str]) -> "Block":
        """`block["price"]` is a column and `block[2, "price"]` one of its cells, counted from 0
        under the header. `block[1:, 0]` indexes the whole rectangle, as numpy would."""
        row, column = (slice(None), where) if isinstance(where, str) else where
        if isinstance(column, str):
            return self[1:, self.header.index(column)][row, 0]
        rows, columns = _span(row, self.height), _span(column, self.width)
        return Block(
            self.sheet, self.top + rows[0], self.left + columns[0], len(rows), len(columns)
        )

    @property
    def body(self) -> "Block":
        """A grid's numbers, without its axes."""
        return self[1:, 1:]

    @property
    def down(self) -> "Block":
        return self[1:, 0]

    @property
    def across(self) -> "Block":
        return self[0, 1:]


def _span(index: Index, length: int) -> range:
    picked = range(length)[index]
    return range(picked, picked + 1) if isinstance(picked, int) else picked


# Excel's aggregates skip empty cells, so a formula that failed to spill would look perfect.
# Each expression below is #N/A unless its cells all hold numbers.


def if_numbers(expression: str, *blocks: Block) -> str:
    counts = "+".join(f"COUNT({block})" for block in blocks)
    return f"IF({counts}={sum(block.size for block in blocks)},{expression},NA())"


def max_abs(block: Block, gaps: bool = False) -> str:
    """The largest size. With `gaps`, some cells may be empty, but not all."""
    largest = f"MAX(MAX({block}),-MIN({block}))"
    return f"IF(COUNT({block})>0,{largest},NA())" if gaps else if_numbers(largest, block)


def max_gap(first: Block, second: Block | float) -> str:
    """The largest difference, cell by cell."""
    blocks = [block for block in (first, second) if isinstance(block, Block)]
    return if_numbers(f"MAX(ABS({first}-{second}))", *blocks)


def rms(block: Block) -> str:
    return if_numbers(f"SQRT(SUMSQ({block})/{block.size})", block)
