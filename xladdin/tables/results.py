"""Grids and tables as rows of cells. NaN and infinity stop here."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from engines.errors import InputError, NoSolution, VolsheetError
from engines.numerics.arrays import floats
from xladdin.tables.option import Option
from xladdin.tables.options import NO_OPTIONS, Options
from xladdin.tables.words import squash, suggestion

OUTPUTS = Option(
    "outputs",
    "words",
    "The columns wanted, such as price, delta. Given, the header row is left out. Default: all.",
)


def grid_result(label: str, down: ArrayLike, across: ArrayLike, values: ArrayLike) -> list[Any]:
    """`values[i, j]` belongs to `down[i]` and `across[j]`."""
    side, top = floats(down), floats(across)
    body = floats(values).reshape(side.size, top.size)
    if not np.isfinite(body).all():
        i, j = np.argwhere(~np.isfinite(body))[0]
        raise NoSolution(
            f"there is no finite {label} at {side[i]:g} down and {top[j]:g} across."
            " Ask for a narrower grid."
        )
    return [[label, *top.tolist()], *np.column_stack([side, body]).tolist()]


def table_result(
    columns: Sequence[str],
    rows: Sequence[Sequence[Any] | VolsheetError],
    options: Options = NO_OPTIONS,
) -> Any:
    """A header and the rows, or only the columns that `outputs` names.

    Where the last column is `status`, a row that leaves it out or empty gets "ok". None is an
    empty cell. A result of one cell is a scalar; if that cell failed, the whole call fails.
    """
    has_status = columns[-1] == "status"
    table = [_cells(row, columns, has_status) for row in rows]
    wanted = options.get(OUTPUTS)
    if wanted is None:
        return [list(columns), *table]
    positions = output_positions(columns, wanted)
    if len(table) == 1 and len(positions) == 1:
        cell = table[0][positions[0]]
        if cell in (InputError.code, NoSolution.code):
            return [[cell, table[0][-1] if has_status else str(rows[0])]]
        return cell
    return [[row[position] for position in positions] for row in table] or ""


def output_positions(columns: Sequence[str], wanted: Sequence[str]) -> list[int]:
    names = [squash(column) for column in columns]
    words, positions = [squash(word) for word in wanted], []
    while words:
        word = words.pop(0)
        if words and word + words[0] in names:  # "bid vol" for bid_vol
            word += words.pop(0)
        if word not in names:
            raise InputError(
                f'options: outputs names "{word[:60]}", but the columns are {", ".join(columns)}.'
                f" {suggestion(word, columns)}"
            )
        positions.append(names.index(word))
    return positions


def _cells(
    row: Sequence[Any] | VolsheetError, columns: Sequence[str], has_status: bool
) -> list[Any]:
    count = len(columns) - has_status
    if isinstance(row, VolsheetError):
        return [row.code] * count + [str(row)] * has_status
    cells = list(row[:count])
    status = (row[count] if len(row) > count else "") or "ok"
    for position, cell in enumerate(cells):
        if type(cell) is not float:
            cell = cell.item() if isinstance(cell, (np.generic, np.ndarray)) else cell
            cells[position] = "" if cell is None else cell
        if type(cell) is float and not math.isfinite(cell):
            cells[position] = NoSolution.code
            status = f"the {columns[position]} has no finite value. Check the inputs' sizes."
    return [*cells, status] if has_status else cells
