"""Risk taken back from a fitted surface to the FX quotes that its strike quotes stand for."""

from dataclasses import replace

import numpy as np

from engines.market.fx_pillars import FxSlice, fx_slices
from engines.market.fx_quotes import FxQuotes
from engines.numerics.arrays import FloatArray, floats
from engines.surfaces.fit import FittedSurface
from engines.surfaces.fit_targets import pure_quotes

_BUMP = 1e-7


def fx_pull_back(
    surface: FittedSurface, fx_quotes: FxQuotes, table_gradient: FloatArray
) -> FloatArray:
    """From d(value)/d(surface.table.values) to the gradient in the FX quotes.

    They run by expiry, and in each as atm, rr25, bf25, rr10, bf10, where quoted. A quote moves the
    vols and the strikes of its expiry, and with the strikes the knots of the fit.
    """
    market, quotes, adjoint = surface.market, surface.quotes, surface.adjoint(table_gradient)
    up, down = (
        pure_quotes(market, replace(quotes, strikes=quotes.strikes * np.exp(x)), surface.tolerance)
        for x in (_BUMP, -_BUMP)
    )
    by_vol, by_strike = adjoint.by_vol(), adjoint.strike_changes(up, down) / (2 * _BUMP)

    def vega(pillar: int, piece: FxSlice, quote: int) -> float:
        group = np.flatnonzero(quotes.expiries == piece.expiry)
        if not by_vol[group].any():
            return 0.0
        fitted = np.searchsorted(group, surface.fit.selection.cores[pillar])
        moved = _bumped(piece, quote).points(strangles[pillar])
        strikes = piece.forward * np.exp(moved.log_strikes)
        change = by_vol[group] @ (moved.vols - quotes.vols[group])
        change += by_strike[group] @ np.log(strikes / quotes.strikes[group])
        points = np.log(market.pure_level(strikes[fitted], piece.expiry))
        return (float(change) + adjoint.layout_change(pillar, points)) / _BUMP

    slices = fx_slices(market, fx_quotes)
    strangles = [piece.smile_strangles() for piece in slices]
    return floats(
        [
            vega(pillar, piece, quote)
            for pillar, piece in enumerate(slices)
            for quote in range(1 + 2 * piece.deltas.size)
        ]
    )


def _bumped(piece: FxSlice, quote: int) -> FxSlice:
    moves = _BUMP * (np.arange(1 + 2 * piece.deltas.size) == quote)
    return replace(
        piece,
        atm=piece.atm + moves[0],
        risk_reversals=piece.risk_reversals + moves[1::2],
        butterflies=piece.butterflies + moves[2::2],
    )
