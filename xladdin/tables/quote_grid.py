"""Grids of implied vols, prices or local vols."""

import functools
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from engines.errors import InputError, VolsheetError
from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.numerics.arrays import BoolArray, FloatArray
from engines.surfaces.local_vol_grid import LocalVolGrid
from xladdin.tables.cells import place, show
from xladdin.tables.containers import MAX_CELLS, Row, Rows
from xladdin.tables.grid_layout import Grid, find_grid, upright
from xladdin.tables.headers import heading
from xladdin.tables.options import Options
from xladdin.tables.quote_rows import MAX_QUOTES, QuoteRows
from xladdin.tables.spelling import Spelling, has_percent_sign, is_blank, placed, refusal
from xladdin.tables.table import checked_expiries
from xladdin.tables.vol_units import VOL_UNIT, percent_marks, scaled, vol_scale
from xladdin.tables.words import squash

_FALSE_FRIENDS = re.compile("input|output|comput|exchange|strikeprice")  # of the words below
_NO_SURFACE = re.compile(
    "leverage|density|error|vega|change|varian|delta|conditional|^levels?$|(?<!of)(forward|fwd)vol"
)
_CONTENTS = {  # the first that matches
    "local|dupire|^lv$": "local vol",
    "vol|^iv": "implied vol",
    "call": "call price",
    "put": "put price",
    "price|premium": "price",
}
# A title counts only where it cannot be about anything but the values in the grid.
_TITLES = {
    r"localvol(atility|atilities|s)?(surface|grid)?": "local vol",
    r"(?!.*(vol|put)).*callprice.*": "call price",
    r"(?!.*(vol|call)).*putprice.*": "put price",
}
_RELATIVE_STRIKES = re.compile(r"moneyness|(strikes?|^k)[(\[]?(in)?(%|pct|percent)")
_SAY_THE_BASE = "say in the corner whether strikes are in % of spot or % of forward"


def read_grid(
    rows: Rows, market: Market, options: Options, argument: str
) -> Quotes | LocalVolGrid | None:
    """None if the cells are not laid out as a grid."""
    grid = find_grid(rows)
    if grid is None:
        return None
    content, relative_to = _content(grid, argument), _strike_base(grid, argument)
    spelling = Spelling(rows, market.date)
    quotes, marked = _points(grid, spelling, market.spot, content, bool(relative_to), argument)
    if content != "local vol" and quotes.vols.size > MAX_QUOTES:
        raise InputError(
            f"{argument}: there are {quotes.vols.size:,} quotes; the limit is {MAX_QUOTES:,}."
        )
    if content.endswith("price"):
        quotes.signs = np.full(quotes.vols.size, 1.0 if content == "call price" else -1.0)
    else:
        says_points = heading(grid.corner).in_points and not relative_to
        scale = vol_scale(quotes.vols, marked, options.get(VOL_UNIT), says_points, quotes.place)
        quotes.vols = scaled(quotes.vols, marked, scale)
    if content == "local vol":
        return _local_vol_grid(quotes, market, relative_to)
    return quotes.finish(market, relative_to, are_prices=content.endswith("price"))


def _content(grid: Grid, argument: str) -> str:
    words = _FALSE_FRIENDS.sub("", squash(grid.corner))
    if _NO_SURFACE.search(words) or heading(grid.corner).is_foreign:
        raise InputError(
            f"{argument}: the grid's corner says {show(grid.corner)}, which is not a surface of"
            " vols or prices. Give a grid of Black implied vol, local vol, call price or put price."
        )
    said = [content for pattern, content in _CONTENTS.items() if re.search(pattern, words)]
    for title in grid.titles:
        said += [name for pattern, name in _TITLES.items() if re.fullmatch(pattern, squash(title))]
    if said[:1] == ["price"]:
        raise InputError(f"{argument}: the grid's corner must say call price or put price.")
    return said[0] if said else "implied vol"


def _strike_base(grid: Grid, argument: str) -> str | None:
    """Whether the strikes are in % of the "spot" or of the "forward"."""
    if base := heading(grid.corner).relative_to:
        return base
    for title in grid.titles:
        if re.search("strike|moneyness", squash(title)) and heading(title).relative_to:
            return heading(title).relative_to
    if _RELATIVE_STRIKES.search(squash(grid.corner)):
        raise InputError(f"{argument}: the corner is {show(grid.corner)}; {_SAY_THE_BASE}.")
    return None


def _points(
    grid: Grid, spelling: Spelling, spot: float, content: str, is_relative: bool, argument: str
) -> tuple[QuoteRows, BoolArray]:
    """The filled cells by expiry, as typed, and which of them have a percent sign."""
    centres = (1.0, 100.0) if is_relative else (spot,)

    def read_strike(cell: Any) -> float:
        if has_percent_sign(cell) and not is_relative:
            raise refusal(cell, _SAY_THE_BASE)
        if (strike := spelling.number(cell, centres[-1])) <= 0:
            raise refusal(cell, "it must be positive")
        return strike

    read_time = functools.partial(spelling.time, per_year=heading(grid.corner).per_year)
    grid = upright(grid, read_time, read_strike, centres, argument)
    expiries = _labels(grid.across, grid.across_rows, read_time, argument, "expiry")
    expiries = checked_expiries(expiries, grid.across, argument)
    strikes = _labels(grid.down, grid.down_rows, read_strike, argument, "strike")
    near = 0.05 * spot if content.endswith("price") else 1.0
    values, marked = _values(grid, spelling, near, argument)
    across, down = np.nonzero(values.T > 0)
    if not down.size:
        raise InputError(f"{argument}: the grid holds no {content}.")
    columns = grid.row(down, across), expiries[across], strikes[down], values[down, across]
    return QuoteRows.plain(argument, *columns), marked[down, across]


def _labels(
    cells: Row, rows: list[int], read: Callable[[Any], float], argument: str, name: str
) -> FloatArray:
    values = []
    for cell, row in zip(cells, rows, strict=True):
        try:
            values.append(read(cell))
        except VolsheetError as error:
            raise placed(error, f"{place(argument, row)} {name}") from None
    return np.array(values)


def _values(
    grid: Grid, spelling: Spelling, near: float, argument: str
) -> tuple[FloatArray, BoolArray]:
    """NaN or 0 where there is no quote; and which cells have a percent sign."""
    if all(set(map(type, row)) <= {float, type(None)} for row in grid.body):
        values = np.array(grid.body, dtype=np.float64)
        if not ((values < 0) | (values == np.inf)).any():
            return values, np.zeros(values.shape, dtype=bool)
    values = np.zeros((len(grid.down), len(grid.across)))
    for i, row in enumerate(grid.body):
        for j, cell in enumerate(row):
            try:
                values[i, j] = 0.0 if is_blank(cell) else spelling.number(cell, near)
                if values[i, j] < 0:
                    raise refusal(cell, "it cannot be negative")
            except VolsheetError as error:
                where = f"the cell at strike {show(grid.down[i])} and expiry {show(grid.across[j])}"
                raise placed(error, f"{place(argument, grid.row(i, j))} {where}") from None
    return values, np.array([percent_marks(row) for row in grid.body])


def _local_vol_grid(cells: QuoteRows, market: Market, relative_to: str | None) -> LocalVolGrid:
    if cells.expiries.min() < 0:
        raise InputError(f"{cells.argument}: a column of the local vol grid lies in the past.")
    expiries, across = np.unique(cells.expiries, return_inverse=True)
    cells.rescale_strikes(market, relative_to)
    strikes, down = np.unique(cells.strikes, return_inverse=True)
    if strikes.size * expiries.size > MAX_CELLS:
        raise InputError(f"{cells.argument}: the grid is too large for strikes in % of forward.")
    vols = np.full((strikes.size, expiries.size), np.nan)
    vols[down, across] = cells.vols
    if (clashes := vols[down, across] != cells.vols).any():
        index = clashes.argmax()
        raise InputError(
            f"{cells.place(index)} strike {cells.strikes[index]:g} has two local vols at expiry"
            f" {cells.expiries[index]:g}. Keep one."
        )
    # Unlike quotes, a grid has its widest strikes at its shortest times too, even today.
    cells.expiries = np.maximum(cells.expiries, 1.0)
    cells.check_strikes(market, float(cells.vols.max()))
    return LocalVolGrid(expiries, strikes, vols)
