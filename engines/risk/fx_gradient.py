"""Risk taken back from a fitted surface to the FX quotes that its strike quotes stand for."""

from dataclasses import replace

import numpy as np

from engines.market.fx_pillars import FxSlice, fx_slices
from engines.market.fx_quotes import FxQuotes
from engines.numerics.arrays import FloatArray, floats
from engines.surfaces.fit.surface import FittedSurface
from engines.surfaces.pure_quotes import pure_quotes

_BUMP = 1e-6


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

    def vega(pillar: int, piece: FxSlice, quote: int, size: float) -> float:
        group = np.flatnonzero(quotes.expiries == piece.expiry)
        if not by_vol[group].any():
            return 0.0
        fitted = np.searchsorted(group, surface.fit.selection.cores[pillar])
        moved = _bumped(piece, quote, size).points(strangles[pillar])
        strikes = piece.forward * np.exp(moved.log_strikes)
        change = by_vol[group] @ (moved.vols - quotes.vols[group])
        change += by_strike[group] @ np.log(strikes / quotes.strikes[group])
        points = np.log(market.pure_level(strikes[fitted], piece.expiry))
        return (float(change) + adjoint.layout_change(pillar, points)) / size

    slices = fx_slices(market, fx_quotes)
    strangles = [piece.smile_strangles() for piece in slices]
    return floats(
        [
            np.mean([vega(pillar, piece, quote, size) for size in _sizes(piece)])
            for pillar, piece in enumerate(slices)
            for quote in range(1 + 2 * piece.deltas.size)
        ]
    )


def _sizes(piece: FxSlice) -> tuple[float, ...]:
    """With no skew a broker's leg lies on a pillar, and either may become the outermost quote."""
    has_kink = (np.abs(piece.risk_reversals) < 10 * _BUMP).any()
    return (_BUMP, -_BUMP) if has_kink else (_BUMP,)


def _bumped(piece: FxSlice, quote: int, size: float) -> FxSlice:
    moves = size * (np.arange(1 + 2 * piece.deltas.size) == quote)
    return replace(
        piece,
        atm=piece.atm + moves[0],
        risk_reversals=piece.risk_reversals + moves[1::2],
        butterflies=piece.butterflies + moves[2::2],
    )
