"""Grids of vols, prices or local vols: expiries across and strikes down, or on their side."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from engines.errors import InputError, VolsheetError
from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.numerics.arrays import FloatArray
from engines.surfaces.local_vol_grid import LocalVolGrid
from xladdin.tables.cells import Rows, error_name, filled, show, transposed
from xladdin.tables.options import Options
from xladdin.tables.quote_rows import MAX_QUOTES, QuoteRows
from xladdin.tables.spelling import (
    MAX_YEARS,
    Spelling,
    has_percent_sign,
    is_blank,
    is_number,
    is_tenor_or_date,
    is_word,
    placed,
    refusal,
)
from xladdin.tables.table import heading, merged_times, time_reader, top_rows
from xladdin.tables.vol_units import VOL_UNIT, percent_marks, scaled, vol_scale
from xladdin.tables.words import squash

_TIME, _STRIKE = "expir|tenor|matur|time|^t$", "strike|^k$"
_CONTENTS = {  # the first that matches
    "leverage|density|error|vega|bp$|change|varian|delta": None,
    "local|dupire|^lv$|largestep": "local vol",
    "call": "call price",
    "put": "put price",
    "price|premium": "price",
}


class _Grid(NamedTuple):
    corner: str
    across: Sequence[Any]
    down: Sequence[Any]
    body: Rows
    rows: list[int]  # the row in the range of each label in `down`
    top: int  # and that of `across`
    turned: bool = False

    def on_its_side(self) -> "_Grid":
        return self._replace(
            across=self.down, down=self.across, body=transposed(self.body), turned=True
        )

    def row(self, down: Any, across: Any) -> Any:
        return np.take(self.rows, across if self.turned else down)


def read_grid(
    rows: Rows, market: Market, options: Options, argument: str
) -> Quotes | LocalVolGrid | None:
    """None if the cells are not laid out as a grid."""
    grid = _find_grid(rows)
    if grid is None:
        return None
    content, units = _content(grid.corner, argument), heading(grid.corner)
    spelling = Spelling(rows, market.date)
    centres = (1.0, 100.0) if units.relative_to else (market.spot,)
    if _lies_on_its_side(grid, spelling, centres, argument):
        grid = grid.on_its_side()

    def read_strike(cell: Any) -> float:
        if has_percent_sign(cell) and not units.relative_to:
            raise refusal(cell, "say in the corner whether that is % of spot or % of forward")
        if (strike := spelling.number(cell, centres[-1])) <= 0:
            raise refusal(cell, "it must be positive")
        return strike

    tops, sides = [grid.top] * max(len(grid.across), len(grid.down)), grid.rows
    read_time = time_reader(spelling, units.per_year)
    expiries = _axis(grid.across, read_time, sides if grid.turned else tops, f"{argument}|expiry")
    strikes = _axis(grid.down, read_strike, tops if grid.turned else sides, f"{argument}|strike")
    values = _values(grid, spelling, 0.05 * market.spot if "price" in content else 1.0, argument)
    across, down = np.nonzero(values.T > 0)
    if not down.size:
        raise InputError(f"{argument}: the grid holds no {content}.")
    if down.size > MAX_QUOTES and content != "local vol":
        raise InputError(
            f"{argument}: there are {down.size:,} quotes; the limit is {MAX_QUOTES:,}."
        )
    quotes = QuoteRows.plain(
        argument,
        grid.row(down, across),
        merged_times(expiries)[across],
        strikes[down],
        values[down, across],
    )
    if "price" not in content:
        marked = np.array([percent_marks(row) for row in grid.body])[down, across]
        says_percent = units.percent and not units.relative_to
        scale = vol_scale(quotes.vols, marked, options.get(VOL_UNIT), says_percent, quotes.place)
        quotes.vols = scaled(quotes.vols, marked, scale)
    if content == "local vol":
        return _local_vol_grid(quotes, market, units.relative_to)
    quotes.drop_expired()
    quotes.rescale_strikes(market, units.relative_to)
    quotes.check_strikes(market, 0.5 if "price" in content else float(quotes.vols.max()))
    if "price" in content:
        quotes.signs = np.full(quotes.vols.size, 1.0 if content == "call price" else -1.0)
        quotes.convert_prices(market)
    return quotes.quotes()


def _is_label(cell: Any) -> bool:
    return type(cell) is float or not (is_blank(cell) or is_word(cell) or type(cell) is bool)


def _find_grid(rows: Rows) -> _Grid | None:
    """The header is the first row of labels with labels down its left."""
    titles = []
    for top in top_rows(rows):
        columns = [i for i, cell in enumerate(rows[top]) if _is_label(cell) and not is_blank(cell)]
        if columns and _is_label(rows[top][0]) and rows[top][0] == 0:  # an empty corner
            columns.pop(0)
        lines = [
            position
            for position in range(top + 1, len(rows) if columns and columns[0] else 0)
            if any(
                not is_blank(rows[position][i]) and not is_word(rows[position][i]) for i in columns
            )
        ]
        side = (
            max((i for i in range(columns[0]) if not is_blank(rows[lines[0]][i])), default=None)
            if lines
            else None
        )
        if side is None or not _is_label(rows[lines[0]][side]):
            titles += [cell for cell in rows[top] if is_word(cell)]
            continue
        last = max(i for i, cell in enumerate(rows[top]) if not is_blank(cell))
        columns = [
            i for i in range(side + 1, last + 1) if i in columns or not is_blank(rows[top][i])
        ]
        lines = [position for position in lines if list(rows[position]) != list(rows[top])]
        corner = " ".join(cell for cell in filled(rows[top][: side + 1]) if isinstance(cell, str))
        return _Grid(
            corner or " ".join(title for title in titles if _says_content(title)),
            [rows[top][i] for i in columns],
            [rows[position][side] for position in lines],
            [[rows[position][i] for i in columns] for position in lines],
            [position + 1 for position in lines],
            top + 1,
        )
    return None


def _says_content(title: str) -> bool:
    return bool(re.search("localvol|(call|put)price", squash(title)) or heading(title).relative_to)


def _content(corner: str, argument: str) -> str:
    words = squash(corner).replace("input", "").replace("output", "").replace("strikeprice", "")
    content = next((v for k, v in _CONTENTS.items() if re.search(k, words)), "implied vol")
    if content is None:
        raise InputError(
            f"{argument}: the grid's corner says {show(corner)}, which is not a surface of vols or"
            " prices. Give a grid of implied vol, local vol, call price or put price."
        )
    if content != "local vol" and re.search("vol|^iv", words):
        return "implied vol"
    if content == "price":
        raise InputError(f"{argument}: the grid's corner must say call price or put price.")
    if "moneyness" in words and not heading(corner).relative_to:
        raise InputError(f"{argument}: the grid's corner must say % of spot or % of forward.")
    return content


def _lies_on_its_side(
    grid: _Grid, spelling: Spelling, centres: Sequence[float], argument: str
) -> bool:
    """Told by tenors or dates among the labels, else by the corner, else by their sizes."""
    spelt = [
        any(is_tenor_or_date(cell) and not is_number(cell) for cell in labels)
        for labels in (grid.across, grid.down)
    ]
    if any(spelt):
        return not spelt[0]
    first, mark, second = (squash(part) for part in grid.corner.replace("/", "\\").partition("\\"))
    said = None
    if mark and re.search(_STRIKE, first) and re.search(_TIME, second):
        said = False
    elif mark and re.search(_TIME, first) and re.search(_STRIKE, second):
        said = True
    upright = _strangeness(grid.down, grid.across, spelling, centres, grid.corner)
    turned = _strangeness(grid.across, grid.down, spelling, centres, grid.corner)
    if upright > 0.5 and turned < upright / 3:
        if said is None and upright < 0.8:
            raise InputError(
                f"{argument}: the expiries could run across or down. Type them as tenors, or put"
                " strike \\ expiry in the corner if the strikes run down, else expiry \\ strike."
            )
        return said is not False or upright > 1.5
    return bool(said) and turned < 3 * upright + 0.5


def _strangeness(
    strikes: Sequence[Any],
    times: Sequence[Any],
    spelling: Spelling,
    centres: Sequence[float],
    corner: str,
) -> float:
    """How far the strikes are from the money, in logs; infinite if the labels cannot be these."""
    try:
        years = list(map(time_reader(spelling, heading(corner).per_year), times))
        levels = np.array([spelling.number(cell, centres[-1]) for cell in strikes])
    except VolsheetError:
        return np.inf
    if levels.min() <= 0 or max(years) > MAX_YEARS:
        return np.inf
    logs = np.log(levels)
    return min(float(np.sqrt(np.mean((logs - np.log(centre)) ** 2))) for centre in centres)


def _axis(
    labels: Sequence[Any], read: Callable[[Any], float], rows: list[int], names: str
) -> FloatArray:
    values = []
    for label, row in zip(labels, rows, strict=False):
        try:
            values.append(read(label))
        except VolsheetError as error:
            raise placed(error, names.replace("|", f", row {row}: ")) from None
    return np.array(values)


def _values(grid: _Grid, spelling: Spelling, near: float, argument: str) -> FloatArray:
    """NaN or 0 where there is no quote."""
    if all(set(map(type, row)) <= {float, type(None)} for row in grid.body):
        values = np.array(grid.body, dtype=np.float64)
        if not ((values < 0) | (values == np.inf)).any():
            return values
    values = np.zeros((len(grid.down), len(grid.across)))
    for i, row in enumerate(grid.body):
        for j, cell in enumerate(row):
            try:
                if error_name(cell) or not is_blank(cell):
                    values[i, j] = spelling.number(cell, near)
                if values[i, j] < 0:
                    raise refusal(cell, "it cannot be negative")
            except VolsheetError as error:
                where = f"strike {show(grid.down[i])} and expiry {show(grid.across[j])}"
                raise placed(
                    error, f"{argument}, row {grid.row(i, j)}: the cell at {where}"
                ) from None
    return values


def _local_vol_grid(cells: QuoteRows, market: Market, relative_to: str | None) -> LocalVolGrid:
    if cells.expiries.min() < 0:
        raise InputError(f"{cells.argument}: a column of the local vol grid lies in the past.")
    expiries, across = np.unique(cells.expiries, return_inverse=True)
    cells.rescale_strikes(market, relative_to)
    strikes, down = np.unique(cells.strikes, return_inverse=True)
    if strikes.size * expiries.size > 25 * MAX_QUOTES:
        raise InputError(f"{cells.argument}: the grid is too large for strikes in % of forward.")
    vols = np.full((strikes.size, expiries.size), np.nan)
    vols[down, across] = cells.vols
    for index in np.flatnonzero(vols[down, across] != cells.vols):
        raise InputError(
            f"{cells.place(index)} strike {cells.strikes[index]:g} has two local vols at expiry"
            f" {cells.expiries[index]:g}. Keep one."
        )
    cells.expiries = np.maximum(cells.expiries, 1.0)
    cells.check_strikes(market, float(cells.vols.max()))
    return LocalVolGrid(expiries, strikes, vols)
