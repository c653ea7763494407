"""Where a grid's labels and values lie among the cells, and which way round it is."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from engines.errors import InputError, VolsheetError
from engines.numerics.arrays import FloatArray
from xladdin.tables.cells import filled
from xladdin.tables.containers import Row, Rows, transposed
from xladdin.tables.headers import heading, top_rows
from xladdin.tables.spelling import is_blank, is_number, is_tenor_or_date, is_word
from xladdin.tables.words import squash

_TIME = re.compile("expir|tenor|matur|time|date|days|years|^t$")
_STRIKE = re.compile("strike|moneyness|^k$")
_CONTENT = re.compile("^(implied|local|call|put|vol|iv)")
# How far the strikes lie from the money, in logs, when the grid is read as it stands.
_DOUBTFUL, _UNLIKELY, _ABSURD = 0.5, 0.8, 1.5


class Grid(NamedTuple):
    """Expiries across and strikes down, once it is `upright`."""

    corner: str
    titles: list[str]
    across: Row
    down: Row
    body: Rows
    across_rows: list[int]  # the row in the range of each label, from 1
    down_rows: list[int]

    def turned(self) -> "Grid":
        return self._replace(
            across=self.down,
            down=self.across,
            body=transposed(self.body),
            across_rows=self.down_rows,
            down_rows=self.across_rows,
        )

    def row(self, down: Any, across: Any) -> Any:
        """Of cells in the body: that of whichever of their two labels is not in the header."""
        return np.maximum(np.take(self.down_rows, down), np.take(self.across_rows, across))


def find_grid(rows: Rows) -> Grid | None:
    """The header is the first row of labels that has labels down its left."""
    for top in top_rows(rows):
        columns = _label_columns(rows[top])
        if not columns or not columns[0]:
            continue
        lines = [
            position
            for position in range(top + 1, len(rows))
            if any(_is_label(rows[position][i]) for i in columns)
            and list(rows[position]) != list(rows[top])
        ]
        sides = [i for i in range(columns[0]) if any(_is_label(rows[at][i]) for at in lines[:3])]
        if sides and _is_first_line(rows[lines[0]], sides[0], columns):
            return _cut(rows, top, lines, sides)
    return None


def _is_label(cell: Any) -> bool:
    """Or a value: anything that is filled, and neither a word nor a flag."""
    if type(cell) is float:
        return cell == cell
    return not (is_blank(cell) or is_word(cell) or type(cell) is bool)


def _label_columns(row: Row) -> list[int]:
    """A 0 in the first column is an empty corner."""
    return [i for i, cell in enumerate(row) if _is_label(cell) and (i or cell != 0)]


def _names_an_axis(cell: Any) -> bool:
    word = squash(cell)
    return bool(word and (_STRIKE.search(word) or _TIME.search(word) or heading(cell).relative_to))


def _is_spelt_as_time(labels: Row) -> bool:
    return any(is_tenor_or_date(cell) and not is_number(cell) for cell in labels)


def _is_first_line(row: Row, side: int, columns: list[int]) -> bool:
    """Whether the row holds values, and is not itself the header under a title with numbers.

    One whose label is damaged must count, or its values would be taken for the expiries.
    """
    if _is_label(row[side]):
        return True
    is_header = (
        _names_an_axis(row[side])
        or _CONTENT.search(squash(row[side]))
        or any(is_tenor_or_date(row[i]) for i in columns)
    )
    return len(columns) > 1 and set(_label_columns(row)) <= set(columns) and not is_header


def _cut(rows: Rows, top: int, lines: list[int], sides: list[int]) -> Grid:
    """Of several columns of labels, such as strike and % of spot, the first that is named counts.

    A column of values is kept even if its label is damaged, so that the label is refused.
    """
    header = rows[top]
    named = [i for i in sides if _names_an_axis(header[i])]
    side = (named or sides)[0]
    columns = [
        i
        for i in range(side + 1, len(header))
        if i not in named and any(_is_label(rows[at][i]) for at in (top, *lines))
    ]
    return Grid(
        " ".join(cell for cell in filled(header[: side + 1]) if isinstance(cell, str)),
        [cell for row in rows[:top] for cell in row if is_word(cell)],
        [header[i] for i in columns],
        [rows[at][side] for at in lines],
        [[rows[at][i] for i in columns] for at in lines],
        [top + 1] * len(columns),
        [at + 1 for at in lines],
    )


def upright(
    grid: Grid,
    read_time: Callable[[Any], float],
    read_strike: Callable[[Any], float],
    centres: Sequence[float],
    argument: str,
) -> Grid:
    """Told by tenors or dates among the labels, else by the corner and the labels' sizes.

    `centres` are the values that a strike at the money may have.
    """

    def log_moneyness(strikes: Row, times: Row) -> FloatArray:
        """Infinite if the labels cannot be these."""
        try:
            logs = np.log([read_strike(cell) for cell in strikes])
            for cell in times:
                read_time(cell)
        except VolsheetError:
            return np.array([np.inf])
        return min((logs - np.log(centre) for centre in centres), key=_size)

    if _is_spelt_as_time(grid.across):
        return grid
    if _is_spelt_as_time(grid.down):
        return grid.turned()
    said = _times_run_down(grid.corner)
    down, across = log_moneyness(grid.down, grid.across), log_moneyness(grid.across, grid.down)
    if not (_size(down) > _DOUBTFUL and _size(across) < _size(down) / 3):
        return grid.turned() if said and _size(across) < 3 * _size(down) + _DOUBTFUL else grid
    # On a spot near 1, wide strikes and an expiry near a year look like a grid on its side.
    spans_the_money = down.min() <= 0 <= down.max()
    if said is not None:
        return grid.turned() if said or (_size(down) > _ABSURD and not spans_the_money) else grid
    if spans_the_money and across.size < 3:
        return grid
    if _size(down) < _UNLIKELY or (spans_the_money and grid.corner):
        raise InputError(
            f"{argument}: the expiries could run across or down. Type them as tenors, or put"
            " strike \\ expiry in the corner if the strikes run down, else expiry \\ strike."
        )
    return grid.turned()


def _size(logs: FloatArray) -> float:
    return float(np.sqrt(np.mean(logs**2)))


def _times_run_down(corner: str) -> bool | None:
    """From a corner such as "expiry \\ strike", which names the labels below it first."""
    below, _, beside = (squash(part) for part in corner.replace("/", "\\").partition("\\"))
    if _STRIKE.search(below) and not _TIME.search(below) and _TIME.search(beside):
        return False
    if _TIME.search(below) and not _STRIKE.search(below) and _STRIKE.search(beside):
        return True
    return None
