"""Risk taken back from a fitted surface to the FX quotes that its strike quotes stand for."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from engines.errors import NoSolution
from engines.market.fx_pillars import FxSlice, fx_slices
from engines.market.fx_quotes import DELTAS, FxQuotes
from engines.market.quotes import Quotes
from engines.numerics.arrays import FloatArray, IntArray
from engines.numerics.local_table import LocalTable
from engines.surfaces.fit import FittedSurface

Fit = Callable[[Quotes], FittedSurface]

_BUMP = 1e-6
_SLIDE = 2e-3  # in standard deviations
# A slide that adds a knot or a ceiling measures a jump. Then the next of these is tried.
_SLIDE_SCALES = (1.0, -1.0, 0.1, -0.1, 0.01, -0.01)


def fx_pull_back(
    surface: FittedSurface, fx_quotes: FxQuotes, table_gradient: FloatArray, fit: Fit
) -> FloatArray:
    """From d(value)/d(surface.table.values) to the gradient in the FX quotes.

    The result has a row per expiry and the columns atm, rr25, bf25, rr10, bf10, with NaN where
    there is no quote. A strike moves with its vol: that is a move off the smile, which the fit's
    adjoint values, and a slide along it.
    """
    slices, quotes = fx_slices(surface.market, fx_quotes), surface.quotes
    groups = [np.flatnonzero(quotes.expiries == piece.expiry) for piece in slices]
    slopes = np.concatenate(
        [_slopes(surface, piece, group) for piece, group in zip(slices, groups, strict=True)]
    )
    by_vol = surface.pull_back(table_gradient)
    by_strike = _slides(surface, slices, groups, slopes, table_gradient, fit) - by_vol * slopes
    result = np.full((len(slices), 1 + 2 * len(DELTAS)), np.nan)
    for row, (piece, group) in enumerate(zip(slices, groups, strict=True)):
        if not by_vol[group].any():
            result[row, [column for column, _ in _bumps(piece)]] = 0.0
            continue
        strikes, vols, strangles = piece.points()
        for column, bumped in _bumps(piece):
            moved = bumped.points(strangles)
            change = by_vol[group] @ (moved.vols - vols)
            change += by_strike[group] @ (moved.log_strikes - strikes)
            result[row, column] = change / _BUMP
    return result


def _bumps(piece: FxSlice) -> Iterator[tuple[int, FxSlice]]:
    yield 0, replace(piece, atm=piece.atm + _BUMP)
    for delta, bump in zip(piece.deltas, _BUMP * np.eye(piece.deltas.size), strict=True):
        column = 1 + 2 * DELTAS.index(delta)
        yield column, replace(piece, risk_reversals=piece.risk_reversals + bump)
        yield column + 1, replace(piece, butterflies=piece.butterflies + bump)


def _step(piece: FxSlice) -> float:
    return _SLIDE * piece.atm * piece.expiry**0.5


def _slopes(surface: FittedSurface, piece: FxSlice, group: IntArray) -> FloatArray:
    """Of the smile in the log of the strike, at the fitted quotes."""
    around = np.outer(np.exp([_step(piece), -_step(piece)]), surface.quotes.strikes[group])
    up, down = surface.implied_vol(around.ravel(), piece.expiry).reshape(2, -1)
    return (up - down) / (2 * _step(piece))


def _slides(
    surface: FittedSurface,
    slices: list[FxSlice],
    groups: list[IntArray],
    slopes: FloatArray,
    table_gradient: FloatArray,
    fit: Fit,
) -> FloatArray:
    """The value's gradient in each quote's log strike, as the quote slides along the smile.

    Inner quotes change next to nothing. The outermost say where the wings level off, which shows
    on their side of their own period and of the next. So one fit serves both wings of every other
    expiry, and two fits serve all.
    """
    quotes, table = surface.quotes, surface.table
    result = np.zeros(quotes.vols.size)
    periods = np.arange(table.times.size) // 2  # each has a row for its start and its end
    for parity in 0, 1:
        moves, wings = np.zeros(result.size), []
        for period in range(parity, len(slices), 2):
            group, rows = groups[period], (periods == period) | (periods == period + 1)
            if group.size > 1 and table_gradient[rows].any():
                for way in -1, 1:
                    outermost = group[np.argmax(way * quotes.strikes[group])]
                    moves[outermost] = way * _step(slices[period])
                    wings.append((outermost, rows[:, None] & (way * table.nodes > 0)))
        if not wings:
            continue
        for scale in _SLIDE_SCALES:
            moved = scale * moves
            strikes, vols = quotes.strikes * np.exp(moved), quotes.vols + slopes * moved
            slid = fit(replace(quotes, strikes=strikes, vols=vols))
            if _shape(slid) == _shape(surface):
                break
        else:
            raise NoSolution("vols: the fit has no smooth sensitivity here. Use method=bump.")
        changes = table_gradient * _change(table, slid.table)
        for index, region in wings:
            result[index] = changes[region].sum() / moved[index]
    return result


def _shape(surface: FittedSurface) -> list[tuple[int, int]]:
    """The number of knots and of targets in each period."""
    return [(period.knots.size, period.problem.intrinsic.size) for period in surface.fit.periods]


def _change(old: LocalTable, new: LocalTable) -> FloatArray:
    """In the local variance at the old nodes, which the new ones are very near."""
    changes = np.empty_like(old.values)
    for row, (nodes, values) in enumerate(zip(old.nodes, old.values, strict=True)):
        drift = np.gradient(values, nodes) * (new.nodes[row] - nodes)
        changes[row] = new.values[row] - values - drift
    return changes
