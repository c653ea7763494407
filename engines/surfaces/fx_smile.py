"""A surface that itself meets the FX quotes."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from engines.market.fx_pillars import FxSlice, fx_slices, natural_spline, pillar_quotes, solved
from engines.market.fx_quotes import FxQuotes
from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.numerics.arrays import FloatArray
from engines.surfaces.surface import Surface

Fitted = TypeVar("Fitted", bound=Surface)

_MAX_FITS = 8
_SETTLED = 2e-6  # in vol: a fiftieth of a basis point


def fit_fx(
    market: Market, fx_quotes: FxQuotes, fit: Callable[[Quotes], Fitted]
) -> tuple[Fitted, Quotes]:
    """The surface, and the strike quotes that it was fitted to.

    A broker's strangle is priced between or beyond the pillars, where the surface and the spline
    of `FxSlice` differ. Each pass solves for the strangles again with that difference added.
    """
    slices = fx_slices(market, fx_quotes)
    strangles = [solved(piece) for piece in slices]
    for _ in range(_MAX_FITS):
        quotes = pillar_quotes(slices, strangles, fx_quotes.notes)
        surface = fit(quotes)
        before = strangles
        strangles = [
            solved(piece, start, _defects(surface, piece, start))
            for piece, start in zip(slices, before, strict=True)
        ]
        if np.abs(np.concatenate(strangles) - np.concatenate(before)).max(initial=0) < _SETTLED:
            break
    return surface, quotes


def _defects(surface: Surface, piece: FxSlice, strangles: FloatArray) -> FloatArray | float:
    """The surface less the spline through its own values at the pillars.

    What the fit leaves at the pillars is not chased: where quotes hold an arbitrage it never goes.
    """
    if not (piece.is_broker and piece.deltas.size):
        return 0.0
    nodes, points = piece.pillars(strangles)[0], piece.broker_legs[0]
    vols = surface.implied_vol(piece.forward * np.exp(np.append(nodes, points)), piece.expiry)
    return vols[nodes.size :] - natural_spline(nodes, points) @ vols[: nodes.size]
