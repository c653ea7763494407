"""The surface that a grid of local vols implies."""

import numpy as np

from engines.market.market import Market
from engines.numerics.arrays import SAME_TIME, BoolArray, FloatArray, floats
from engines.numerics.local_table import LocalTable
from engines.numerics.splitting import split_steps
from engines.surfaces.dupire.table_surface import TableSurface
from engines.surfaces.local_vol_grid import LocalVolGrid

# A table is linear in variance and in log-moneyness, so it needs more nodes than the grid has.
_NODES, _ROWS = 600, 300  # about the most that are added
_CHORD_ERROR = 1e-4  # relative, in variance
_LARGEST_DRIFT = 0.004  # of the log-forward, from row to row
_LARGEST_CHANGE = 0.03  # of the logarithm of a vol, from row to row
_LAST_TIME = 100.0


class LocalVolSurface(TableSurface):
    """A monotone cubic in strike, linear in time, and flat outside the grid.

    If `stepped`, each column holds over the period that ends at its expiry.
    """

    def __init__(self, market: Market, grid: LocalVolGrid, stepped: bool = False) -> None:
        self.grid = grid
        strikes, columns = _finer_strikes(grid)
        times, sides = _row_times(market, grid, stepped)
        places = np.interp(times + sides, grid.expiries, np.arange(grid.expiries.size))
        places = np.ceil(places) if stepped else places
        earlier = np.floor(places).astype(int)
        later = np.minimum(earlier + 1, grid.expiries.size - 1)
        vols = columns[earlier] + (places - earlier)[:, None] * (columns[later] - columns[earlier])
        if market.has_cash_dividends:
            nodes, vols = _in_pure_terms(market, times + sides, strikes, vols)
        else:
            nodes = np.log(strikes / market.forward(times + sides)[:, None])
        super().__init__(
            market, LocalTable(times, nodes, vols**2), grid.expiries[grid.expiries > 0]
        )


def _finer_strikes(grid: LocalVolGrid) -> tuple[FloatArray, FloatArray]:
    """More strikes where the variance bends, and the vols there of each expiry."""
    known = grid.strikes if grid.strikes.size > 1 else grid.strikes * [1.0, 2.0]
    ends, middles = (_columns_at(grid, at) ** 2 for at in (known, np.sqrt(known[1:] * known[:-1])))
    chord_errors = np.abs(0.5 * (ends[:, 1:] + ends[:, :-1]) / middles - 1).max(axis=0)
    counts = np.minimum(np.sqrt(chord_errors / _CHORD_ERROR), 32)
    strikes = split_steps(known, counts * min(1.0, _NODES / (counts.sum() + 1)))
    return strikes, _columns_at(grid, strikes)


def _columns_at(grid: LocalVolGrid, strikes: FloatArray) -> FloatArray:
    """Gaps are bridged."""
    from scipy.interpolate import PchipInterpolator

    def interpolated(known: BoolArray, vols: FloatArray) -> FloatArray:
        levels, given = grid.strikes[known], vols[known]
        if levels.size == 1:
            return np.repeat(given, strikes.size, axis=0)
        return floats(PchipInterpolator(levels, given)(strikes.clip(levels[0], levels[-1])))

    known = ~np.isnan(grid.vols)
    if known.all():
        return interpolated(known[:, 0], grid.vols).T
    return floats([interpolated(*pair) for pair in zip(known.T, grid.vols.T, strict=True)])


def _row_times(market: Market, grid: LocalVolGrid, stepped: bool) -> tuple[FloatArray, FloatArray]:
    """The rows' times, and a small offset to the side of a jump that each one describes."""
    last = max(grid.expiries[-1], 1 / 12)
    later = last * 1.5 ** np.arange(np.ceil(np.log(_LAST_TIME / last) / np.log(1.5)) + 1)
    knots = np.union1d(np.append(0.0, grid.expiries), later)
    # Fixed strikes slide across the table's moneyness as the forward grows.
    counts = np.abs(np.diff(market.carry(knots))) / _LARGEST_DRIFT
    counts = np.where(knots[1:] > last, np.minimum(counts, 8), counts)
    if not stepped:
        changes = np.nan_to_num(np.abs(np.diff(np.log(grid.vols), axis=1))).max(axis=0)
        spans = np.searchsorted(knots, grid.expiries[:-1])
        counts[spans] = np.maximum(counts[spans], np.minimum(changes / _LARGEST_CHANGE, 8))
    times = split_steps(knots, counts * min(1.0, _ROWS / (counts.sum() + 1)))
    jumps = np.union1d(market.dividends.times, grid.expiries[:-1] if stepped else [])
    jumps = jumps[(jumps > 0) & (np.diff(jumps, prepend=-1.0) > 10 * SAME_TIME)]
    nudge = 4 * SAME_TIME
    times = times[np.searchsorted(jumps, times - nudge) == np.searchsorted(jumps, times + nudge)]
    sides = np.repeat([0.0, -nudge, nudge], [times.size, jumps.size, jumps.size])
    times = np.concatenate([times, jumps, jumps])
    order = np.argsort(times + sides)
    return times[order], sides[order]


def _in_pure_terms(
    market: Market, times: FloatArray, strikes: FloatArray, vols: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The spot's vol times the spot is the pure vol times the spot's excess over the floor."""
    logs = 0.15 * np.sinh(np.linspace(-4.0, 4.0, _NODES + 1))
    spots = market.spot_level(np.exp(logs), times[:, None])
    found = np.array([np.interp(at, strikes, row) for at, row in zip(spots, vols, strict=True)])
    return np.tile(logs, (times.size, 1)), found * spots / (spots - market.floor(times)[:, None])
