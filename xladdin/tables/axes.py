"""Lists of strikes, times and shifts, and their defaults."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from engines.errors import InputError, VolsheetError
from engines.market.fx_quotes import FxQuotes
from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.numerics.arrays import SAME_TIME, FloatArray, floats
from engines.surfaces.local_vol_grid import LocalVolGrid
from engines.surfaces.sabr.table import SabrTable
from xladdin.tables.cells import as_rows, filled, is_omitted
from xladdin.tables.spelling import Spelling, has_percent_sign, is_word, placed, refusal, split_list
from xladdin.tables.vols import VolInput

MAX_RESULT_CELLS = 2_000_000
MAX_AXIS = 100_000

_FLAT_EXPIRIES = (1 / 12, 0.25, 0.5, 1.0, 2.0, 3.0, 5.0)
_STRIKE_COUNT = 24  # at most, before rounding outwards
# Round numbers whose steps grow with them, for a range too wide for equal steps.
_DECADES = ((1, 1.1, 1.2, 1.3, 1.4, 1.5, 1.75, 2, 2.25, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 9),
            (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8), (1, 2, 5), (1,))  # fmt: skip


def check_size(rows: int, columns: int) -> None:
    if rows * columns > MAX_RESULT_CELLS:
        raise InputError(
            f"the result would have {rows:,} by {columns:,} cells; the limit is"
            f" {MAX_RESULT_CELLS:,}. Ask for fewer."
        )


def read_axes(
    market: Market,
    vol_input: VolInput,
    level_cells: Any,
    time_cells: Any,
    names: tuple[str, str] = ("strikes", "expiries"),
    allow_zero: bool = False,
) -> tuple[FloatArray, FloatArray]:
    """The levels down a grid and the times across it, with defaults for those that are omitted."""
    times = read_times(time_cells, market, names[1], allow_zero)
    times = default_expiries(vol_input) if times is None else times
    levels = read_levels(level_cells, names[0], near=market.spot)
    levels = default_strikes(market, vol_input, times) if levels is None else levels
    check_size(levels.size, times.size)
    return levels, times


def read_levels(cells: Any, argument: str, near: float | None = None) -> FloatArray | None:
    """Positive numbers in the order given. `near`, the spot, settles "2,400"."""

    def read(spelling: Spelling, cell: Any) -> float:
        level = spelling.number(cell, near)
        if not 1e-100 < level < 1e100 or has_percent_sign(cell):
            raise refusal(cell, "it must be a positive level")
        return level

    return _read_axis(cells, argument, read)


def read_times(
    cells: Any, market: Market, argument: str, allow_zero: bool = False
) -> FloatArray | None:
    """Years in the order given. A lone 0 is a skipped range, also with `allow_zero`."""

    def read(spelling: Spelling, cell: Any) -> float:
        time = spelling.time(cell)
        if time < 0 or (time <= SAME_TIME and not allow_zero):
            raise refusal(cell, f"it must be {'today or later' if allow_zero else 'after today'}")
        return time

    return _read_axis(cells, argument, read, market.date)


def read_numbers(cells: Any, argument: str) -> FloatArray | None:
    """Any numbers, such as shifts. Here a lone 0 is a value."""
    if type(cells) is not bool and is_omitted(rows := as_rows(cells, argument)):
        return np.zeros(1) if any(map(filled, rows)) else None
    return _read_axis(cells, argument, lambda spelling, cell: spelling.number(cell, near=1.0))


def _read_axis(
    cells: Any, argument: str, read: Callable[[Spelling, Any], float], today: float | None = None
) -> FloatArray | None:
    rows = as_rows(cells, argument)
    if is_omitted(rows):
        return None
    lines = [line for row in rows if (line := filled(row))]
    if len(lines) > 1 and max(map(len, lines)) > 1:
        raise InputError(f"{argument}: the range has several rows and columns. Give one of either.")
    entries = [cell for line in lines for cell in line]
    if len(entries) == 1 and isinstance(entries[0], str):
        entries = split_list(entries[0])
    elif is_word(entries[0]) and not any(map(str.isdigit, entries[0])):
        del entries[0]  # a heading
    if len(entries) > MAX_AXIS:
        raise InputError(f"{argument}: there are {len(entries):,}; the limit is {MAX_AXIS:,}.")
    spelling, values = Spelling([entries], today), []
    for number, entry in enumerate(entries, 1):
        try:
            values.append(read(spelling, entry))
        except VolsheetError as error:
            raise placed(error, f"{argument}: entry {number}") from None
    return floats(values)


def default_expiries(vol_input: VolInput) -> FloatArray:
    if isinstance(vol_input, (float, int)):
        return floats(_FLAT_EXPIRIES)
    expiries = np.unique(vol_input.expiries)
    return expiries[expiries > 0] if expiries[-1] > 0 else floats(_FLAT_EXPIRIES)


def default_strikes(market: Market, vol_input: VolInput, expiries: FloatArray) -> FloatArray:
    """Round levels that cover the quotes, or else two standard deviations at a middle expiry."""
    low, high = math.inf, 0.0
    if isinstance(vol_input, (Quotes, LocalVolGrid)):
        low, high = float(vol_input.strikes.min()), float(vol_input.strikes.max())
    if high < 1.01 * low:
        time = float(np.max(expiries) if isinstance(vol_input, FxQuotes) else np.median(expiries))
        time = max(time, 1 / 52)
        reach = min(max(2 * _typical_vol(market, vol_input, time) * math.sqrt(time), 0.01), 3.0)
        ends = market.spot, float(market.forward(time))
        low, high = min(low, min(ends) * math.exp(-reach)), max(high, max(ends) * math.exp(reach))
    levels = _round_levels(low, high)
    # Under the value of the cash dividends to come, an option has no vol.
    above = levels[levels > 1.001 * market.floor(np.append(expiries, 0.0)).max()]
    return above if above.size else floats(market.spot)


def _typical_vol(market: Market, vol_input: VolInput, time: float) -> float:
    if isinstance(vol_input, SabrTable):
        vols = vol_input.alpha * market.spot ** (vol_input.beta - 1)
        return float(np.interp(time, vol_input.expiries, vols))
    if isinstance(vol_input, FxQuotes):
        return float(np.interp(time, vol_input.expiries, vol_input.atm))
    return float(vol_input if isinstance(vol_input, (float, int)) else np.nanmedian(vol_input.vols))


def _round_levels(low: float, high: float) -> FloatArray:
    least = (high - low) / _STRIKE_COUNT
    unit = 10.0 ** math.floor(math.log10(least))
    step = next(unit * factor for factor in (1, 2, 2.5, 5, 10) if unit * factor >= least * 0.999)
    if step <= low:
        levels = step * np.arange(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)
    else:
        powers = 10.0 ** np.arange(math.floor(math.log10(low)) - 1, math.log10(high) + 2)
        for decade in _DECADES:
            ladder = np.outer(powers, decade).ravel()
            levels = ladder[
                np.searchsorted(ladder, low, "right") - 1 : np.searchsorted(ladder, high) + 1
            ]
            if levels.size <= 1.5 * _STRIKE_COUNT:
                break
    return floats([float(f"{level:.12g}") for level in levels])
