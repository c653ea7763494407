"""Every kind of `vols` as a list of strike quotes."""

import numpy as np

from engines.market.fx_pillars import strike_quotes
from engines.market.fx_quotes import FxQuotes
from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.numerics.arrays import floats
from xladdin.tables.axes import default_expiries
from xladdin.tables.options import NO_OPTIONS, Options
from xladdin.tables.vols import VolInput
from xladdin.udfs.surface_inputs import build_surface

_STD_DEVS = np.linspace(-2.0, 2.0, 9)


def strike_quotes_of(market: Market, vol_input: VolInput, options: Options = NO_OPTIONS) -> Quotes:
    """Quotes as they are; the pillars of FX quotes; else the surface, sampled at each pillar."""
    if isinstance(vol_input, Quotes):
        return vol_input
    if isinstance(vol_input, FxQuotes):
        return strike_quotes(market, vol_input)
    surface = build_surface(market, vol_input, options)
    columns = []
    for expiry in default_expiries(vol_input).tolist():
        std_dev = surface.implied_vol(floats(market.forward(expiry)), expiry)[0] * expiry**0.5
        strikes = market.spot_level(np.exp(std_dev * _STD_DEVS), expiry)
        columns.append(
            [np.full(strikes.size, expiry), strikes, surface.implied_vol(strikes, expiry)]
        )
    return Quotes.from_vols(*np.hstack(columns))
